"""Files in format 1 load for ever. Never write the fixtures again: add new ones beside them.

They are the models of `linear`, `labelled` and `logistic` below, and the MAP results of the first
and the last. The logistic ones were saved under PyMC 6 and the others under PyMC 5.
"""

import datetime as dt
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit

import epgig_pymc as eg

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROWS = np.arange(40)
X = np.array([ROWS**2 * k % 41 - 20 for k in (3, 7, 11)]).T // (1 + ROWS[:, None] % 3) / 8
NOISE = (ROWS**3 % 17 - 8) / 8
TABLE = pd.DataFrame(X, columns=["größe", 7, ("a", 1)]).assign(site=np.resize(list("uvww"), 40))
LABELS = (
    *(("a", None), float("inf"), b"\xff", Decimal("1.50"), dt.date(2020, 1, 2), dt.time(1, 2)),
    *(dt.datetime(2020, 1, 2, 3), pd.Timestamp("2021-01-02"), pd.Timedelta(days=1)),
    *(pd.Period("2020Q3"), pd.Interval(0.5, 2.0)),
)


def linear():
    y = 3 * X[:, 0] + 2 * (TABLE["site"] == "v") + NOISE + ROWS / 4
    return eg.GroupSparseRegression(
        TABLE,
        y,
        {"pair": [7, ("a", 1)]},
        gamma=[-0.5, 0.5, 0.5],
        q=1,
        weights=ROWS % 3,
        offset=ROWS / 4,
    )


def labelled():
    wide = np.ascontiguousarray(np.tile(X, 4))
    options = {"standardize": False, "fit_intercept": False, "noise_prior": "flat", "sigma": 2.0}
    return eg.SparseRegression(
        wide, NOISE, "gt", tau=3, q=2, groups=[*LABELS, None], unpenalized=[11], **options
    )


def logistic():
    y = np.where(X[:, 1] + NOISE > 0, "yes", "no")
    return eg.SparseLogisticRegression(sparse.csr_array(X * (X > 0)), y, "gdp", tau=1, lam=2)


@pytest.mark.parametrize("make", [linear, labelled, logistic])
def test_models(make):
    loaded, fresh = eg.load(FIXTURES / f"format1-{make.__name__}-model.nc"), make()
    assert type(loaded) is type(fresh)
    a, b = loaded._problem, fresh._problem
    for name in "prior", "standardize", "fit_intercept", "sigma", "noise_prior":
        assert getattr(a, name) == getattr(b, name)
    assert a.data.schema == b.data.schema
    assert repr(a.data.group_names) == repr(b.data.group_names)
    assert_array_equal(*(sparse.csc_array(each.data.X).toarray() for each in (a, b)))
    for name in "y", "weights", "offset", "groups", "classes":
        assert_array_equal(getattr(a.data, name), getattr(b.data, name))


def test_linear_fit():
    fit = eg.load(FIXTURES / "format1-linear-fit.nc")
    expected = 2.657604146554832 * X[:, 0] + 1.219605406145253 * (ROWS % 4 == 1)
    assert_allclose(fit.predict(TABLE, offset=1), expected + 1.1122910145328958)
    assert fit.support == ["größe", "site[v]"] and fit.kept_groups == ("größe", "site")
    assert (fit.sigma, fit.mode_variance) == (0.6168278143493294, 0.6086513296391768)
    assert fit.converged and fit.needs_offset and fit.n_iter == len(fit.log_posterior) == 8
    assert fit.hyperparameters == {
        "gamma": (-0.5, 0.5, 0.5),
        "q": 1,
        "alpha": 109.58774736590249,
        "beta": 1.4404591483591778,
    }
    assert (fit.selection.rule, fit.selection.n_folds) == ("cv1se", 10)
    chosen = fit.selection.to_frame().query("chosen")
    columns = ["concavity", "threshold", "n_nonzero", "score", "standard_error", "unconverged"]
    assert_allclose(
        chosen[columns].astype(float).loc[73], [0.079592, 0.130281, 2, 0.435341, 0.063841, 0], 1e-5
    )


def test_logistic_fit():
    fit = eg.load(FIXTURES / "format1-logistic-fit.nc")
    expected = expit(4.0770348275683075 * X[:, 1] - 1.0043586236534314)
    assert_allclose(fit.predict_proba(X)[:, 1], expected)
    assert_array_equal(fit.predict(X), np.where(expected > 0.5, "yes", "no"))
    assert fit.selection is None and fit.sigma is None and fit.prior.name == "gdp"
