"""The model classes as PyMC models and as Python objects."""

import copy
import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import epgig_pymc as eg

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(30, 3)), columns=["age", "<b>dose</b>", "größe"])
y = 100 + 5 * X["age"] + rng.normal(size=30)
FAST = {"mode": "FAST_COMPILE"}


def test_a_map_fit_builds_no_graph():
    with eg.SparseRegression(X, y) as model:
        fits = [eg.find_map(progressbar=False), eg.find_map(model, progressbar=False)]
    repr(model)
    for fit in fits:
        pd.testing.assert_series_equal(fit.coef, model.find_map(progressbar=False).coef)
    assert "named_vars" not in vars(model)


def test_the_hierarchy_is_made_of_random_variables():
    model = eg.SparseRegression(X, y)
    assert isinstance(model, pm.Model)
    assert not model.potentials
    assert [variable.name for variable in model.observed_RVs] == ["y"]
    assert model.coords["feature"] == tuple(X.columns)
    source = pm.model_to_graphviz(model).source
    assert all(edge in source for edge in ("eta -> b", "b -> coef", "coef -> y", "sigma -> y"))


def test_prior_predictive_draws_follow_the_prior():
    with eg.SparseRegression(X, y, prior="gt", tau=4, lam=2, q=2, sigma=y.std(ddof=0)):
        idata = pm.sample_prior_predictive(1000, random_seed=0, compile_kwargs=dict(FAST))
    assert idata.prior_predictive["y"].shape == (1, 1000, 30)
    working = idata.prior["coef"].to_numpy() * X.std(ddof=0).to_numpy() / y.std(ddof=0)
    # The prior is Student's t with 4 degrees of freedom, whose upper quartile is 0.7407.
    inside = np.mean(np.abs(working) * np.sqrt(2) < 0.7407)
    assert abs(inside - 0.5) < 4 * 0.5 / np.sqrt(working.size)


def test_a_model_is_independent_of_an_enclosing_one():
    model = eg.SparseRegression(X, y)
    with pm.Model() as outer:
        assert "coef" in model.named_vars
    assert not outer.named_vars


def test_sampling_an_improper_prior_is_an_error_every_time():
    with eg.SparseRegression(X, y, prior="jeffreys") as model:
        for _ in range(2):
            with pytest.raises(ValueError, match="improper"):
                pm.sample()
        assert not hasattr(model, "shape")
        assert eg.find_map(progressbar=False).support == ["age"]


def test_changes_that_only_nuts_honours_are_refused():
    with eg.SparseRegression(X, y) as model:
        pm.Deterministic("total", model["coef"].sum())
        pm.set_data({"X": X[:5]})
        with pytest.raises(ValueError, match=r"X was replaced by pm\.set_data"):
            eg.find_map()
        pm.set_data({"X": X})
        assert eg.find_map(progressbar=False).converged
        pm.Potential("push", -model["coef"][0])
        with pytest.raises(ValueError, match=r"terms were added to the model \(push\)"):
            eg.find_map()
    with pytest.raises(TypeError, match="no model is open"):
        eg.find_map()


CLONES = [copy.copy, copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))]


@pytest.mark.parametrize("clone", CLONES)
def test_copies_keep_their_type_and_work(clone):
    model = eg.GroupSparseRegression(X, y, ["a", "b", "b"])
    assert model.free_RVs
    twin = clone(model)
    assert type(twin) is eg.GroupSparseRegression
    assert twin["b"] is not model["b"]
    fits = [each.find_map(progressbar=False) for each in (model, twin)]
    pd.testing.assert_series_equal(fits[0].coef, fits[1].coef)


@pytest.mark.parametrize("clone", CLONES[1:])
def test_copies_keep_what_the_user_added(clone):
    with eg.SparseRegression(X, y, weights=np.arange(30) % 3) as model:
        pm.Normal("extra", model["coef"][0], 1, observed=4.0)
    twin = clone(model)
    assert type(twin) is eg.SparseRegression
    point = {v.name: np.full(v.type.shape, 0.3) for v in model.value_vars}
    assert twin.compile_logp(**FAST)(point) == model.compile_logp(**FAST)(point)
    with pytest.raises(ValueError, match="extra"):
        twin.find_map()


def test_copies_keep_initial_values_and_coords():
    model = eg.SparseRegression(X, y)
    model.set_initval(model["b_intercept"], 3.0)
    model.add_coord("site", [1, 2])
    twin = copy.deepcopy(model)
    assert twin.rvs_to_initial_values[twin["b_intercept"]] == 3
    assert twin.coords["site"] == (1, 2)


def test_repr_tells_the_size_and_the_prior_and_keeps_names_as_text():
    model = eg.SparseRegression(X, y, alpha=2, unpenalized=["age"])
    assert "30 rows, 3 features, 1 unpenalized" in repr(model)
    assert "alpha=2.0, beta learned" in repr(model)
    assert "&lt;b&gt;dose" in model._repr_html_()
    assert "<b>" not in model._repr_html_()


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"sigma": 0}, ValueError, "sigma must be positive"),
        ({"gamma": pd.Series({"age": 1.0})}, TypeError, "not matched to groups by label"),
        ({"noise_prior": "wide"}, ValueError, "noise_prior must be"),
        ({"standardize": "no"}, TypeError, "standardize must be True or False"),
        ({"gamma": [1, 2]}, ValueError, "gamma has 2 values but there are 3"),
    ],
)
def test_bad_settings_are_named(keywords, error, message):
    with pytest.raises(error, match=message):
        eg.SparseRegression(X, y, **keywords)


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_a_column_beyond_the_range_of_squares_is_not_taken_for_a_constant(size):
    with pytest.raises(ValueError, match=r"'age'.*Rescale"):
        eg.SparseRegression(X.assign(age=X["age"] * size), y)


def test_a_posterior_predictive_check_leaves_the_model_as_it_was():
    with eg.SparseRegression(X, y) as model:
        idata = eg.sample_gibbs(5, tune=5, chains=1, random_seed=0, progressbar=False)
        pm.Deterministic("twice", 2 * model["coef"])  # so that the copy below holds the graph
    for each in model, model.copy():
        with each:
            pm.sample_posterior_predictive(idata, progressbar=False, compile_kwargs=dict(FAST))
        assert each.observed_RVs == [each["y"]]
        assert np.isfinite(each.compile_logp(**FAST)(each.initial_point()))


@pytest.mark.parametrize("sigma", [1e-170, 1e170])
def test_a_sigma_whose_square_leaves_the_floats_is_refused(sigma):
    X = np.random.default_rng(0).normal(size=(20, 3))
    with pytest.raises(ValueError, match="in the units of y"):
        eg.SparseRegression(X[:, 1:], X[:, 0], sigma=sigma).find_map()
