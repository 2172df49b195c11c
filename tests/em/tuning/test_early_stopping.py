import math

import numpy as np
import pytest

import epgig_pymc as eg
from epgig_pymc.em._tuning import early_stopping


@pytest.mark.parametrize(("n", "p", "signals"), [(200, 900, 5), (300, 500, 45)])
def test_ending_lines_early_keeps_the_best_of_the_whole_grid(n, p, signals, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    model = eg.SparseRegression(X, X[:, :signals].sum(axis=1) + rng.normal(size=n))
    stopped = model.find_map(select="cv")
    monkeypatch.setattr(early_stopping, "_FIRST", math.inf)
    whole = model.find_map(select="cv")
    assert len(stopped.selection.scores) < len(whole.selection.scores)
    assert np.nanmin(stopped.selection.scores) == pytest.approx(
        np.nanmin(whole.selection.scores), rel=0.01
    )
    assert set(stopped.support) >= {f"x{j}" for j in range(signals)}
