"""Files in format 2 load for ever. Never write the fixtures again: add new ones beside them.

They are the models of `make` and their MAP results, with the predictions that those gave.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import epgig_pymc as eg

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROWS = np.arange(40)
X = np.array([ROWS**2 * k % 41 - 20 for k in (3, 7)]).T / 10
SIGNAL = X[:, 0] + (ROWS**3 % 17 - 8) / 8
RESPONSES = {
    "student": {"y": SIGNAL + 40 * (ROWS % 13 == 0), "nu": 3},
    "binomial": {"y": np.clip(SIGNAL.round() + 2, 0, 4), "trials": 4 + ROWS % 2},
    "negbinomial": {"y": np.exp(SIGNAL + 2).round(), "offset": ROWS / 40},
    "multinomial": {"y": np.array(["oak", "ash", "elm"])[np.digitize(SIGNAL, [-0.7, 0.7])]},
    "cox": {"y": np.column_stack([(5 - SIGNAL).round(1), ROWS % 4 > 0])},
}


def make(family):
    return eg.SparseRegression(X, **RESPONSES[family], family=family, alpha=1.0, beta=0.1)


def results(fit):
    offset = {"offset": 0.5} if fit.needs_offset else {}
    predict = fit.predict_proba if fit.coef.ndim == 2 else fit.predict
    curves = fit.predict_survival(X[:2], [4, 6]).to_numpy() if fit.family == "cox" else []
    return [*np.ravel(predict(X[:2], **offset)), *np.ravel(curves), fit.nu or fit.dispersion or 0]


@pytest.mark.parametrize("family", RESPONSES)
def test_models_and_fits(family):
    a, b = eg.load(FIXTURES / f"format2-{family}-model.nc")._problem, make(family)._problem
    assert (a.data.family, a.prior, a.parameters) == (family, b.prior, b.parameters)
    for name in "X", "y", "weights", "offset", "classes":
        assert_array_equal(getattr(a.data, name), getattr(b.data, name))
    fit = eg.load(FIXTURES / f"format2-{family}-fit.nc")
    assert_allclose(results(fit), json.loads((FIXTURES / "format2.json").read_text())[family])
    assert_array_equal(fit.classes, b.data.classes)
