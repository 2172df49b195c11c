"""Two things that a PyMC user will type, and that would give a wrong answer in silence."""

import warnings

import numpy as np
import pymc as pm
import pytensor
import pytest

import epgig_pymc as eg

rng = np.random.default_rng(0)
X = rng.normal(size=(30, 3))
y = 3 * X[:, 0] + rng.normal(size=30)


@pytest.fixture(autouse=True)
def no_compiler():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def packaged():
    return eg.SparseRegression(X, y, alpha=1, beta=1, sigma=1)


def advice(function, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(progressbar=False, **keywords)
    return [each.filename for each in caught if "epgig_pymc.find_map" in str(each.message)]


def test_pymcs_optimizer_warns_once_at_the_users_line():
    with packaged() as model:
        assert advice(pm.find_MAP, tol=1e3) == [__file__]
    assert advice(pm.find_MAP, model=model, tol=1e3) == [__file__]


def test_sound_uses_are_silent():
    with packaged() as model:
        assert np.isfinite(model.compile_logp(jacobian=False)(model.initial_point()))
    unshrunk = eg.SparseRegression(X, y, unpenalized=range(3), sigma=1)
    assert not advice(pm.find_MAP, model=unshrunk, tol=1e3)


def test_a_model_refuses_to_be_part_of_another():
    with pm.Model() as outer:
        with pytest.raises(TypeError, match=r"SparseLogisticRegression .*sparse_coefficients"):
            eg.SparseLogisticRegression(X, y > 0)
        assert pm.modelcontext(None) is outer


def test_separate_fits_work_inside_an_open_model(tmp_path):
    with packaged() as model:
        assert eg.SparseRegression(X[:, :2], y).coords["feature"] == ("x0", "x1")
        idata = eg.sample_gibbs(20, tune=20, chains=1, random_seed=0, progressbar=False)
    eg.save(model, tmp_path / "model.nc")
    with pm.Model() as outer:
        for twin in model, model.copy(), eg.load(tmp_path / "model.nc"):
            assert "x0" in twin.find_map(progressbar=False).support
        assert eg.EPGIGRegressor(alpha=1, beta=1).fit(X, y).coef_[0] > 2
        assert "x0" in eg.sparse_summary(idata, model=model).support
    assert not outer.named_vars
