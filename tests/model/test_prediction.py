"""Prediction from draws, against the definition and against PyMC's own route."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import sparse, special

import epgig_pymc as eg

FAST = {"mode": "FAST_COMPILE"}
QUICK = {"tune": 100, "chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}


def table(n, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"dose": rng.normal(50, 9, n), "age": rng.normal(size=n)})
    X["site"] = np.resize(["a", "b", "c"], n)
    encoded = np.column_stack([X["dose"], X["age"], X["site"] == "b", X["site"] == "c"])
    return X, encoded, encoded @ [0.2, 0, 1, 0] - 10, rng.normal(size=n)


def linear_draws(idata, encoded):
    coef, intercept = (idata.posterior[name].to_numpy() for name in ("coef", "intercept"))
    return (coef @ encoded.T + intercept[..., None]).reshape(-1, len(encoded))


@pytest.fixture(scope="module")
def fitted():
    X, _, signal, noise = table(80, 0)
    offset = np.linspace(0, 3, 80)
    model = eg.SparseRegression(X, signal + offset + noise, offset=offset, weights=X.index % 4)
    return model, eg.sample_gibbs(500, model=model, **QUICK)


def test_mean_and_interval_match_columns_by_name(fitted):
    model, idata = fitted
    X, encoded, _, offset = table(7, 1)
    draws = linear_draws(idata, encoded) + offset
    X = X[["site", "age", "dose"]].set_axis(list("abcdefg"))
    np.testing.assert_allclose(model.predict(X, idata, offset=offset), draws.mean(axis=0))
    interval = model.predict_interval(X, idata, prob=0.8, offset=offset)
    np.testing.assert_allclose(interval[["lower", "upper"]].T, np.quantile(draws, [0.1, 0.9], 0))
    assert list(interval.index) == list("abcdefg")


def test_intervals_for_observations_cover_new_data(fitted):
    model, idata = fitted
    X, _, signal, noise = table(5000, 2)  # more than one block
    bounds = model.predict_interval(X, idata, kind="observation", offset=0, random_seed=0)
    assert np.mean((bounds["lower"] < signal + noise) & (signal + noise < bounds["upper"])) > 0.82
    assert np.median(bounds["upper"] - bounds["lower"]) < 4.2  # 3.29 with everything known


def assert_normal_around(draws, mean, idata):
    z = (draws.to_numpy().reshape(mean.shape) - mean) / idata.posterior["sigma"].values.reshape(
        -1, 1
    )
    assert abs(z.mean()) < 4 / np.sqrt(z.size)
    assert abs(z.std() - 1) < 4 / np.sqrt(2 * z.size)


def test_pymc_takes_raw_new_rows_and_agrees(fitted):
    model, idata = fitted
    X, encoded, _, offset = table(7, 1)
    mean = linear_draws(idata, encoded) + offset
    assert_normal_around(model.predict_draws(X, idata, offset=offset, random_seed=0), mean, idata)
    with model.copy():
        pm.set_data(
            {"X": X[["site", "age", "dose"]], "offset": offset}, coords={"obs": list("abcdefg")}
        )
        new = pm.sample_posterior_predictive(
            idata, predictions=True, random_seed=0, progressbar=False, compile_kwargs=dict(FAST)
        )
    assert_normal_around(new.predictions["y"], mean, idata)
    assert list(new.predictions["obs"]) == list("abcdefg")


# PyTensor divides 0 by 0 for a log message when it finds that X has changed.
@pytest.mark.filterwarnings("ignore:invalid value encountered in divide")
def test_new_rows_never_reuse_the_old_offset(fitted):
    model, idata = fitted
    X, encoded, _, _ = table(60, 1)  # as many rows as the model has
    options = {"predictions": True, "random_seed": 0, "progressbar": False}
    with model.copy():
        pm.set_data({"offset": 0, "X": X[:5]})
        new = pm.sample_posterior_predictive(idata, **options, compile_kwargs=dict(FAST))
        assert_normal_around(new.predictions["y"], linear_draws(idata, encoded[:5]), idata)
    with model.copy():
        pm.set_data({"X": X})
        with pytest.raises(ValueError, match=r"Give both to pm\.set_data"):
            pm.sample_posterior_predictive(idata, **options, compile_kwargs=dict(FAST))


def test_pymc_takes_sparse_new_rows():
    _, X, signal, noise = table(80, 0)
    with eg.SparseRegression(sparse.csr_array(X), signal + noise):
        idata = eg.sample_gibbs(200, **QUICK)
        pm.set_data({"X": sparse.csr_array(X[:9])})
        new = pm.sample_posterior_predictive(
            idata, random_seed=0, progressbar=False, compile_kwargs=dict(FAST)
        )
    assert_normal_around(new.posterior_predictive["y"], linear_draws(idata, X[:9]), idata)


def test_class_probabilities_average_over_draws():
    X, _, signal, noise = table(80, 0)
    model = eg.SparseLogisticRegression(X, np.where(signal + noise > 0, "yes", "no"))
    idata = eg.sample_gibbs(300, model=model, **QUICK)
    X, encoded, _, _ = table(40, 1)
    expected = special.expit(linear_draws(idata, encoded)).mean(axis=0)
    np.testing.assert_allclose(model.predict_proba(X, idata), np.c_[1 - expected, expected])
    assert list(model.predict(X, idata)) == list(np.where(expected > 0.5, "yes", "no"))
    share = model.predict_draws(X, idata, random_seed=0).mean(("chain", "draw"))
    assert np.all(np.abs(share - expected) < 4.5 * 0.5 / np.sqrt(600))


def test_mistakes_are_named(fitted):
    model, idata = fitted
    X = table(4, 1)[0]
    with pytest.raises(ValueError, match="offset"):
        model.predict(X, idata)
    with pytest.raises(ValueError, match="age"):
        model.predict(X.drop(columns="age"), idata, offset=0)
    with pytest.raises(ValueError, match="moon"):
        model.predict(X.assign(site="moon"), idata, offset=0)
    with pytest.raises(TypeError, match=r"fit\.predict"):
        model.predict(X, model.find_map(progressbar=False), offset=0)
    with pytest.raises(ValueError, match="other features"):
        model.predict(X, idata.isel(feature=[1, 0, 2, 3], missing_dims="ignore"), offset=0)
    with pytest.raises(ValueError, match="has 'sigma' but this model has none"):
        eg.SparseLogisticRegression(X, [0, 1, 0, 1]).predict(X, idata)
    with pytest.raises(ValueError, match="prob must be"):
        model.predict_interval(X, idata, prob=90, offset=0)
