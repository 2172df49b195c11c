"""The short form of benchmarks/posterior_geweke.py."""

import numpy as np
import pytest

from benchmarks.posterior_geweke import CASES, FAULTS, z_scores

LIMIT = 4.5  # by chance, 1 in 600 for the 250 statistics together


@pytest.mark.parametrize("case", CASES)
def test_a_sweep_keeps_the_joint_distribution(case):
    assert np.abs(z_scores(case, 300, turns=3)).max() < LIMIT


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_conditional_is_caught(fault):
    case, plant = FAULTS[fault]
    with plant():
        assert np.abs(z_scores(case, 300, turns=3)).max() > LIMIT
