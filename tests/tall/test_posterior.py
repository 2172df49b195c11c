"""The posterior of reduced rows is that of the rows."""

from pathlib import Path

import arviz as az
import dask.dataframe as dd
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pytensor.graph.traversal import ancestors
from scipy import sparse, stats

import epgig_pymc as eg

COLUMNS = [*"abcdef", "clock", "site"]
QUIET = {"random_seed": 0, "progressbar": False, "chains": 2, "cores": 1}


def build(table, noise=1.0):
    y = table["mean"] + noise * table["noise"] + table["shift"]
    return eg.SparseRegression(table[COLUMNS], y, weights=table["w"], offset=table["shift"])


@pytest.fixture(scope="module")
def sampled(table):
    model = build(dd.from_pandas(table, 7))
    return model, eg.sample_gibbs(model=model, **QUIET)


def assert_agree(a, b):
    for name in "coef", "sigma":
        errors = [az.mcse(each, var_names=[name])[name].values for each in (a, b)]
        means = [each.posterior[name].mean(["chain", "draw"]).values for each in (a, b)]
        assert (np.abs(means[0] - means[1]) < 4.5 * np.hypot(*errors)).all(), name
        sds = [each.posterior[name].std(["chain", "draw"]).values for each in (a, b)]
        assert_allclose(*sds, rtol=0.25)


@pytest.mark.parametrize("noise", [pytest.param(1.0, marks=pytest.mark.long), 1e-5])
def test_gibbs(table, noise, monkeypatch):
    far = eg.sample_gibbs(model=build(dd.from_pandas(table, 7), noise), **QUIET)
    reduced = eg.sample_gibbs(model=build(table, noise), **QUIET)
    monkeypatch.setattr("epgig_pymc._posterior.reduction._TALL", np.inf)
    near = eg.sample_gibbs(model=build(table, noise), **QUIET | {"random_seed": 1})
    assert_agree(far, near)
    assert_agree(reduced, near)


@pytest.mark.long
@pytest.mark.parametrize("noise", [1.0, 1e-5])
@pytest.mark.parametrize("held", [True, False])
def test_nuts(table, noise, held):
    with build(table if held else dd.from_pandas(table, 7), noise):
        idata = pm.sample(**QUIET)
    if noise == 1:  # with next to none, PyMC's own NUTS has some, whether rows are held or not
        assert idata.sample_stats["diverging"].sum() <= 4
    assert_agree(idata, eg.sample_gibbs(model=build(table, noise), **QUIET))


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_the_summed_density_skips_the_rows_and_follows_set_data(simulate, container):
    X, y = simulate(1200, 5)
    weights, offset = np.arange(1200) % 7, np.linspace(0, 1, 1200)
    model = eg.SparseRegression(container(X), y, weights=weights, offset=offset)
    assert not set(model.data_vars) & set(ancestors([model.logp()]))
    shown = model.replace_rvs_by_values([model[name] for name in ("coef", "intercept", "sigma")])
    outputs = [model.logp([model["y"]]), *shown]
    function = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
    point = model.initial_point()
    X, y, weights, offset = (part[weights > 0] for part in (X, y, weights, offset))
    for rows, shift in (X, offset), (X[::-1], offset**2):
        pm.set_data({"X": container(rows), "offset": shift}, model=model)
        total, coef, intercept, sigma = function(point)
        expected = weights @ stats.norm.logpdf(y, rows @ coef + intercept + shift, sigma)
        assert total == pytest.approx(expected, rel=1e-10)
    assert model["offset"] in set(ancestors([model.logp()]))
    pm.set_data({"X": container(X[:5]), "offset": 0}, model=model)
    with pytest.raises(ValueError, match="as many rows"):
        function(point)


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_what_needs_rows_says_so(table, sampled):
    model, idata = sampled
    few = idata.isel(draw=slice(2))
    with pytest.warns(UserWarning, match="holds no rows.*LOO"):
        pm.compute_log_likelihood(few, model=model, progressbar=False)
    draw = few.posterior.isel(chain=0, draw=0)
    linear = model.predict(table, few.isel(chain=[0], draw=[0]), offset=0)
    expected = table["w"] @ stats.norm.logpdf(table["y"], linear, float(draw["sigma"]))
    assert float(few.log_likelihood["y"][0, 0]) == pytest.approx(expected, abs=1e-3)
    with pytest.raises(ValueError, match="holds no rows"):
        pm.set_data({"X": table}, model=model)
    with pytest.raises(ValueError, match="holds no rows"), model:
        pm.sample_posterior_predictive(few, progressbar=False)


def test_reports(table, sampled):
    model, idata = sampled
    real = {"a", "d", "clock", "site[hull]"}
    with model:
        assert set(eg.select_features(idata, fdr=0.01).index) == real
        assert {tuple(each) for each in eg.credible_sets(idata)["features"]} == {(f,) for f in real}
        summary = eg.sparse_summary(idata, progressbar=False)
    assert set(summary.support) == real | {"site[york]"}
    assert_allclose(summary.predict(table, offset=0), table["mean"], atol=0.25)
    with pytest.raises(ValueError, match="another model"):
        eg.select_features(idata, model=build(dd.from_pandas(table, 7), noise=2))


def test_a_saved_model_holds_no_rows(table, sampled, tmp_path):
    model, idata = sampled
    eg.save(model, path := tmp_path / "model.nc")
    loaded = eg.load(path)
    assert repr(loaded) == repr(model)
    again, before = loaded.find_map(), model.find_map()
    assert again.coef.equals(before.coef) and again.intercept == before.intercept
    assert len(eg.select_features(idata, model=loaded)) >= 4
    content = path.read_bytes()
    assert not any(value.tobytes() in content for value in table["a"].to_numpy())


def test_format_2():
    """The file is of XtX = 1000 [[1, .5], [.5, 1]], Xty = [2000, 1000], means (10, 20) and 3."""
    fit = eg.load(Path(__file__).parent.parent / "fixtures/format2-statistics-model.nc").find_map()
    assert_allclose([*fit.coef, fit.intercept, fit.sigma], [2, 0, -17, 1], atol=0.05)
