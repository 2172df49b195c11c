"""A saved model keeps its prior. Never write the fixtures again: add new ones beside them.

Both files hold the model of `make`. That of format 1 has the prior in which the first level is the
reference, and a column is scaled by its sd.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import epgig_pymc as eg

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROWS = np.arange(120)
TABLE = pd.DataFrame({"x": np.append(60, (ROWS[1:] ** 2 * 3 % 41 - 20) / 10)})
TABLE["site"] = np.array(list("abbbcc"))[ROWS % 6]
Y = TABLE["x"] + 2 * (TABLE["site"] == "c") + (ROWS**3 % 17 - 8) / 4 > 0


def make():
    return eg.SparseLogisticRegression(TABLE, Y, alpha=0.5, beta=1.0)


def test_a_model_keeps_its_prior(tmp_path):
    fit, made = eg.load(FIXTURES / "format3-logistic-fit.nc"), make()
    eg.save(made, tmp_path / "model.nc")
    with xr.open_dataset(tmp_path / "model.nc", engine="h5netcdf") as dataset:
        assert dataset.attrs["format_version"] == 3
    for model in (
        made,
        eg.load(tmp_path / "model.nc"),
        eg.load(FIXTURES / "format3-logistic-model.nc"),
    ):
        assert_allclose(model.find_map(progressbar=False).coef, fit.coef, atol=1e-5)
    with pytest.warns(UserWarning, match="far outside"):
        fit.predict(TABLE * [9, 1])


def test_an_older_model_keeps_its_own(tmp_path, assert_mode):
    older = eg.load(FIXTURES / "format1-far-model.nc")
    eg.save(older, tmp_path / "model.nc")
    dummies = pd.get_dummies(TABLE, drop_first=True).to_numpy(float)
    for model in older, eg.load(tmp_path / "model.nc"):
        fit = model.find_map(progressbar=False)
        assert_mode(
            fit.coef, fit.intercept, None, fit.prior, dummies, 1.0 * Y.to_numpy(), groups=[0, 1, 1]
        )
        assert not np.allclose(fit.coef, make().find_map(progressbar=False).coef, atol=0.05)
