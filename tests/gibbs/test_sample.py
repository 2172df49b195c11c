"""sample_gibbs as a user meets it."""

import enum
import gc
import logging
import os
import pickle
import signal
import tempfile
import tracemalloc
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import sparse, stats

import epgig_pymc as eg
from epgig_pymc._linalg import gaussian
from epgig_pymc.gibbs._chains import run, sharing, workers
from epgig_pymc.gibbs._chains.chain import Chain
from epgig_pymc.gibbs._chains.diagnostics import warn_if_unconverged
from epgig_pymc.gibbs._target import density

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(40, 4)) * [1, 100, 1, 1] + 5, columns=list("abcd"))
Y = 20 + 2 * X["a"] - 0.03 * X["b"] + 0.5 * rng.normal(size=40)


def sample(model, draws=200, **options):
    defaults = {"tune": 50, "chains": 1, "random_seed": 1, "progressbar": False}
    return eg.sample_gibbs(draws, model=model, **defaults | options)


def mean(idata, name):
    return idata.posterior[name].values.mean(axis=(0, 1))


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.WARNING, "pymc")
    return caplog


def test_draws_are_labelled_in_the_users_units_and_nothing_is_compiled(monkeypatch):
    monkeypatch.setattr(pytensor, "function", None)
    idata = sample(eg.SparseRegression(X.assign(constant=7.0), Y), chains=2)
    coef = idata.posterior["coef"]
    assert dict(coef.sizes) == {"chain": 2, "draw": 200, "feature": 5}
    assert list(coef["feature"].values) == [*"abcd", "constant"]
    np.testing.assert_allclose(mean(idata, "coef")[:2], [2, -0.03], rtol=0.1)
    assert not coef.values[..., 4].any()
    assert mean(idata, "sigma") == pytest.approx(0.5, rel=0.3)
    assert idata.posterior.attrs["tuning_steps"] == 50
    assert idata.sample_stats["n_sweeps"].shape == (2, 200)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_log_likelihood_predictive_and_added_deterministics(tmp_path):
    with eg.SparseRegression(X, Y) as model:
        pm.Deterministic("total", model["coef"].sum())
        idata = sample(None, chains=2)
        pm.compute_log_likelihood(idata, progressbar=False)
        predictive = pm.sample_posterior_predictive(idata, random_seed=0, progressbar=False)
    draws = {name: values.values for name, values in idata.posterior.data_vars.items()}
    np.testing.assert_allclose(draws["total"], draws["coef"].sum(-1))
    fitted = draws["coef"] @ X.to_numpy().T + draws["intercept"][..., None]
    expected = stats.norm(fitted, draws["sigma"][..., None]).logpdf(Y.to_numpy())
    np.testing.assert_allclose(idata.log_likelihood["y"], expected)
    assert az.loo(idata, pointwise=True).pareto_k.shape == (40,)
    noise = (predictive.posterior_predictive["y"].values - fitted) / draws["sigma"][..., None]
    assert noise.std() == pytest.approx(1, abs=0.03)
    idata.to_netcdf(tmp_path / "draws.nc")


def test_a_seed_fixes_the_draws_whatever_the_cores():
    model = eg.SparseLogisticRegression(X, Y.median() < Y)
    serial, parallel = (sample(model, 30, chains=3, cores=cores) for cores in (1, 2))
    coef = serial.posterior["coef"].values
    np.testing.assert_array_equal(coef, parallel.posterior["coef"].values)
    assert len(np.unique(coef[:, -1, 0])) == 3
    assert sample(model, 30, random_seed=2).posterior["coef"].values[0, -1, 0] != coef[0, -1, 0]


def test_labels_that_a_worker_cannot_import():
    colour = enum.Enum("Colour", "RED BLUE", module="__main__")
    model = eg.SparseLogisticRegression(X, np.where(Y.median() < Y[::-1], colour.RED, colour.BLUE))
    serial, parallel = (sample(model, 30, chains=2, cores=cores).posterior for cores in (1, 2))
    np.testing.assert_array_equal(serial["coef"], parallel["coef"])


# joblib's own thread can stumble over a queued job while it kills the workers.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_an_error_in_a_worker_arrives_alone(monkeypatch):
    def broken(chain, target):  # the copy that is sent fails on its next draw
        chain = on(chain, target)
        chain.sweep = chain.sweep if target else None
        return chain

    on = Chain.on
    monkeypatch.setattr(Chain, "on", broken)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with pytest.raises(AttributeError, match="NoneType"):
            sample(eg.SparseRegression(X, Y), 30, chains=3, cores=2)
        gc.collect()
    assert not [each for each in caught if "cancelled" in str(each.message)]


def test_threads_give_the_same_draws_as_one(monkeypatch):
    monkeypatch.setattr(workers, "_THREADED", (1, 0))
    monkeypatch.setattr(run, "processes", None)
    model = eg.SparseRegression(np.random.default_rng(7).normal(size=(40, 120)), Y.to_numpy())
    serial, threaded = (sample(model, 30, chains=3, cores=cores).posterior for cores in (1, 2))
    for name, values in serial.data_vars.items():
        np.testing.assert_array_equal(values, threaded[name])


def test_the_draws_do_not_depend_on_the_length_of_the_rounds(monkeypatch):
    rng = np.random.default_rng(8)
    model = eg.SparseRegression(rng.normal(size=(40, 37)) + 100, Y)
    whole = sample(model, 50).posterior
    monkeypatch.setattr(run, "_MOST_DRAWS", 3)
    for name, values in sample(model, 50).posterior.data_vars.items():
        np.testing.assert_array_equal(values, whole[name])


def test_shared_arrays_are_mapped_and_private_and_leave_no_file():
    arrays = {"c": np.arange(1e5), "f": np.ones((7, 3)).T, "odd": np.int8([1]), "none": np.empty(0)}
    arrays["sparse"] = sparse.eye_array(1000, format="csc")
    with sharing.share(arrays) as shared:
        assert len(pickle.dumps(shared)) < 2000
        shared.load()["c"][:] = 0
        loaded = shared.load()
    assert not shared.path.parent.exists()
    assert (loaded.pop("sparse") != arrays["sparse"]).nnz == 0
    for name, values in loaded.items():
        np.testing.assert_array_equal(values, arrays[name], strict=True)
        assert values.flags.aligned
    assert loaded["f"].flags.f_contiguous


def test_without_a_temporary_folder_the_arrays_are_sent(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with sharing.share(np.arange(3)) as shared:
        assert shared.load().tolist() == [0, 1, 2]


@pytest.mark.parametrize("names", [["coef", "intercept", "sigma"], "sigma", ("eta",), ["total"]])
def test_var_names_keeps_those_draws_and_no_others(names):
    with eg.SparseRegression(X, Y) as model:
        pm.Deterministic("total", model["coef"].sum())
    whole, part = sample(model, 100).posterior, sample(model, 100, var_names=names).posterior
    assert set(part.data_vars) == set(np.atleast_1d(names))
    for name in part.data_vars:
        np.testing.assert_array_equal(part[name], whole[name])


def test_the_reported_variables_are_enough_for_predictions_and_reports():
    model = eg.SparseRegression(X, Y)
    whole, part = (sample(model, 400, var_names=v) for v in (None, ["coef", "intercept", "sigma"]))
    np.testing.assert_array_equal(model.predict(X, part), model.predict(X, whole))
    for report in eg.select_features, eg.credible_sets:
        assert report(part, model=model).equals(report(whole, model=model))
    with pytest.raises(ValueError, match=r"sigma.*var_names"):
        eg.select_features(sample(model, 400, var_names="coef"), model=model)


@pytest.mark.long
def test_the_peak_memory_is_near_that_of_the_draws(monkeypatch):
    monkeypatch.setattr(run, "_MOST_DRAWS", 5)
    model = eg.SparseRegression(np.random.default_rng(9).normal(size=(10, 3000)), Y[:10].to_numpy())
    sample(model, 100, tune=0, sweeps=1)  # loading the kernels and ArviZ allocates too
    tracemalloc.start()
    coef = sample(model, 1000, sweeps=1, var_names="coef").posterior["coef"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * coef.nbytes


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(("at", "cores"), [(20, 1), (400, 1), (400, 2)])
def test_ctrl_c_returns_the_draws_so_far(monkeypatch, log, at, cores):
    monkeypatch.setattr(run, "suits_threads", lambda _: True)
    model, draw, calls = eg.SparseRegression(X, Y), Chain.draw, iter(range(10**6))

    def interrupted(chain, tune):
        if next(calls) == at:
            os.kill(os.getpid(), signal.SIGINT)
        return draw(chain, tune)

    monkeypatch.setattr(Chain, "draw", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        if at < 100:
            with pytest.raises(KeyboardInterrupt, match="warm-up"):
                sample(model, 5000, chains=2, cores=1)
            return
        short = sample(model, 5000, chains=2, cores=cores).posterior["coef"]
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert 150 - 100 * (cores - 1) <= short.sizes["draw"] < 300  # a chain can be a round ahead
    assert "Interrupted" in log.text
    whole = sample(model, short.sizes["draw"], chains=2, cores=1).posterior["coef"]
    xr.testing.assert_equal(short, whole)


def test_the_progress_bar_can_be_turned_off(capsys):
    sample(eg.SparseRegression(X, Y), 100, progressbar=True)
    assert "150/150" in capsys.readouterr().err
    sample(eg.SparseRegression(X, Y), 100)
    assert "150/150" not in capsys.readouterr().err


@pytest.mark.parametrize("fault", [None, "shifted", "wider"])
def test_one_stuck_coefficient_among_many_is_reported(log, fault):
    coef = np.random.default_rng(2).standard_t(2, size=(4, 1000, 300))
    if fault:
        coef[0, :, 123] = coef[0, :, 123] + 1 if fault == "shifted" else coef[0, :, 123] * 3
    names = {"feature": [f"x{j}" for j in range(300)]}
    warn_if_unconverged(xr.Dataset({"coef": (("chain", "draw", "feature"), coef)}, names), [])
    assert ("rhat" in log.text and "coef[x123]" in log.text) if fault else not log.text


def test_a_short_run_is_reported(log):
    sample(eg.SparseRegression(X, Y), 20)
    assert "Only 20 draws" in log.text


@pytest.mark.parametrize("p", [3, 70])
def test_without_penalized_columns_it_is_least_squares(p):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(150, p))
    y = X[:, 0] + rng.normal(size=150)
    idata = sample(eg.SparseRegression(X, y, unpenalized=range(p), sigma=1.0), 400)
    centred = X - X.mean(axis=0)
    error = np.sqrt(np.diag(np.linalg.inv(centred.T @ centred)))
    z = (idata.posterior["coef"].values[0] - np.linalg.lstsq(centred, y)[0]) / error
    assert np.abs(z.mean(axis=0)).max() < 0.3
    assert z.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("noise", [1e-5, 0.0])
@pytest.mark.parametrize("p", [8, 80])
def test_nearly_noiseless_data(p, noise):
    rng = np.random.default_rng(4)
    X, truth = rng.normal(size=(40, p)), np.r_[3, -2, 1, np.zeros(p - 3)]
    y = X @ truth + noise * rng.normal(size=40)
    idata = sample(eg.SparseRegression(X, y, unpenalized=[0]), tune=200)
    np.testing.assert_allclose(mean(idata, "coef"), truth, atol=2e-5)
    assert 0.3 * noise < mean(idata, "sigma") < 2 * noise + 1e-5


@pytest.mark.filterwarnings("ignore:.*are exactly dependent")
def test_a_tiny_known_sigma_with_more_columns_than_rows_interpolates():
    rng = np.random.default_rng(7)
    X, y = rng.normal(size=(15, 40)), rng.normal(size=15)
    X[:, 1] = X[:, 0]
    draws = sample(eg.SparseRegression(X, y, sigma=1e-8, unpenalized=[0, 1]), 100).posterior
    residuals = draws["coef"].values[0] @ X.T + draws["intercept"].values.T - y
    assert residuals.std() == pytest.approx(1e-8, rel=0.15)


def test_duplicate_columns_take_turns():
    rng = np.random.default_rng(5)
    X = rng.normal(size=(50, 400))
    X[:, 300] = X[:, 0]
    coef = sample(eg.SparseRegression(X, 3 * X[:, 0] + rng.normal(size=50))).posterior["coef"]
    first = coef.values[0, :, 0] > coef.values[0, :, 300]
    assert np.count_nonzero(np.diff(first)) > 40


@pytest.mark.parametrize(
    "prior",
    [
        {"q": 0.1},
        {"q": 1.999},
        {"prior": "bridge"},
        {"prior": "epgamma", "gamma": 0.01},
        {"prior": "gt", "tau": 0.02},
        {"gamma": 0.0, "alpha": 1e-8, "beta": 1e-8},
        {"gamma": 1.5, "alpha": 1.0, "beta": 0.0, "standardize": False, "noise_prior": "flat"},
    ],
    ids=str,
)
def test_extreme_priors_still_find_strong_signals(prior):
    idata = sample(eg.SparseRegression(X, Y, **prior))
    np.testing.assert_allclose(mean(idata, "coef")[:2], [2, -0.03], rtol=0.15)
    assert all(np.isfinite(values).all() for values in idata.posterior.data_vars.values())


def test_a_wide_design_is_built_and_drawn_from_without_a_second_copy(monkeypatch):
    monkeypatch.setattr(density, "_BLOCK", 1 << 14)
    monkeypatch.setattr(gaussian, "_BLOCK", 1 << 14)
    monkeypatch.setattr("epgig_pymc._leastsquares.collinear._PAIR_OPERATIONS", 0)
    monkeypatch.setattr(density.TargetDensity, "_find_starts", lambda *_: None)
    rng = np.random.default_rng(10)
    X = rng.normal(size=(200, 4000))
    problem = eg.SparseRegression(X, X[:, 0], weights=rng.uniform(1, 2, 200))._problem
    assert len(problem.penalized) == 4000  # the scaling is not what is measured
    tracemalloc.start()
    design = density.TargetDensity(problem).design
    v = rng.lognormal(size=4001)
    evidence = design.posterior(v, 1.0).log_evidence
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * X.nbytes
    marginal = stats.multivariate_normal(cov=design.Xt.T * v @ design.Xt + np.eye(200))
    assert evidence - 100 * np.log(2 * np.pi) == pytest.approx(marginal.logpdf(design.y))


def test_many_classes_recover_their_effects():
    rng = np.random.default_rng(11)
    X, effects = rng.normal(size=(400, 2)), np.linspace(-2, 2, 16)
    y = np.argmax(X[:, :1] * effects + rng.gumbel(size=(400, 16)), axis=1)
    coef = sample(eg.SparseRegression(X, y, family="multinomial"), 60, tune=30).posterior["coef"]
    coef = (coef - coef.mean("class")).values[0]
    assert np.abs((coef[:, 0].mean(axis=0) - effects) / coef[:, 0].std(axis=0)).max() < 4.5
    assert coef[:, 0].std(axis=0).max() < 0.5 and np.abs(coef[:, 1].mean(axis=0)).max() < 0.3


def test_a_large_sparse_matrix_is_never_made_dense():
    rng = np.random.default_rng(6)
    X = sparse.random_array((3000, 3000), density=0.005, rng=rng, format="csc")
    model = eg.SparseRegression(X, 5 + 10 * X[:, [7]].toarray()[:, 0] + 0.3 * rng.normal(size=3000))
    sample(model, 1, tune=0)  # loading the kernels allocates too
    tracemalloc.start()
    idata = sample(model, 20, tune=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 4
    assert mean(idata, "coef")[7] == pytest.approx(10, abs=0.6)
    assert mean(idata, "intercept") == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"draws": 0}, ValueError, "draws must be at least 1"),
        ({"tune": -1}, ValueError, "tune must be at least 0"),
        ({"chains": 1.5}, TypeError, "chains must be an integer"),
        ({"cores": 0}, ValueError, "cores"),
        ({"sweeps": True}, TypeError, "sweeps"),
        ({"random_seed": -1}, ValueError, "random_seed"),
        ({"var_names": ["coefs"]}, ValueError, "var_names must name some of .*'coef'.*'coefs'"),
        ({"var_names": []}, ValueError, "var_names"),
        ({"var_names": 3}, ValueError, "var_names"),
        ({"draws": 10**12}, MemoryError, "Lower draws"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        sample(eg.SparseRegression(X, Y), **options)


def test_models_that_it_cannot_sample():
    with pytest.raises(ValueError, match="improper"):
        sample(eg.SparseRegression(X, Y, "jeffreys"))
    with pytest.raises(ValueError, match="improper"):
        sample(eg.SparseRegression(X[:2], Y[:2], noise_prior="flat"))
    with pytest.raises(TypeError, match="needs a SparseRegression"):
        sample(pm.Model())
    with eg.SparseRegression(X, Y) as model:
        with pytest.raises(TypeError, match="model="):
            eg.sample_gibbs(model)
        pm.Potential("extra", -model["coef"].sum())
        with pytest.raises(ValueError, match="extra"):
            sample(None)
