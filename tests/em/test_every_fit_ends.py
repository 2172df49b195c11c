"""Inputs on which a search could go on for ever."""

import numpy as np
import pytest

import epgig_pymc as eg
from epgig_pymc._leastsquares.newton import Rows, newton


def test_a_contrast_may_hold_a_column_that_is_constant_in_a_fold():
    rng = np.random.default_rng(0)
    before, change = rng.normal(size=(2, 200))
    rare = np.arange(200) == 0
    X = np.c_[before, before + 0.01 * change + 3 * rare, rare, rng.normal(size=(200, 5))]
    fit = eg.SparseRegression(X, change + 0.1 * rng.normal(size=200)).find_map(progressbar=False)
    np.testing.assert_allclose(fit.coef[:3], [-100, 100, -300], rtol=0.05)


def test_newtons_method_refuses_a_nan():
    X = np.random.default_rng(0).normal(size=(20, 2))
    rows = Rows.of(eg.SparseRegression(X, X[:, 0])._problem)
    with pytest.raises(FloatingPointError, match="not finite"):
        newton(rows, X, np.array([1.0, np.nan]))
