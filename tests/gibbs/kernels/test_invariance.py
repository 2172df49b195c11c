"""The short form of benchmarks/posterior/geweke.py."""

import inspect

import numpy as np
import pytest

from benchmarks.posterior.geweke import ALONE, CASES, FAULTS, MODELS, _target, parts, z_scores
from epgig_pymc.gibbs._kernels.base import Cycle, Kernel
from epgig_pymc.gibbs._kernels.information import RowAverages

LIMIT = 4.5  # by chance, 1 in 200 for some 700 statistics together


@pytest.mark.parametrize("case", CASES)
def test_a_step_keeps_the_joint_distribution(case):
    assert np.abs(z_scores(case, 300, turns=2 if case in ALONE else 3)).max() < LIMIT


def test_every_kernel_that_moves_is_tested_alone():
    def kinds(kind):
        return {kind}.union(*map(kinds, kind.__subclasses__()))

    rng, tested = np.random.default_rng(0), {Cycle, RowAverages}
    for model, make in ALONE.values():
        tested |= set(map(type, parts(make(_target(rng, **MODELS[model])[0]))))
    assert {kind for kind in kinds(Kernel) if not inspect.isabstract(kind)} <= tested


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_conditional_is_caught(fault):
    case, plant = FAULTS[fault]
    with plant():
        assert np.abs(z_scores(case, 300, turns=3)).max() > LIMIT
