"""Gibbs as a step method of pm.sample."""

import multiprocessing

import arviz as az
import numpy as np
import pymc as pm
import pytest

import epgig_pymc as eg

rng = np.random.default_rng(0)
X = rng.normal(size=(30, 5))
Y = 3 + 2 * X[:, 0] - X[:, 3] + rng.normal(size=30)
OPTIONS = {"chains": 2, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}


def build():
    return eg.SparseRegression(X, Y, groups=[0, 1, 2, 0, 1], unpenalized=[2])


@pytest.fixture(scope="module")
def sampled():
    with build() as model:
        step = eg.Gibbs()
        return model, step, pm.sample(400, tune=50, step=step, cores=1, **OPTIONS)


def test_it_is_used_and_agrees_with_sample_gibbs(sampled):
    model, _, idata = sampled
    direct = eg.sample_gibbs(400, tune=50, chains=2, random_seed=2, progressbar=False, model=model)
    assert set(direct.sample_stats.data_vars) == set(idata.sample_stats.data_vars)
    assert set(direct.posterior.data_vars) == set(idata.posterior.data_vars)
    for name, values in direct.posterior.data_vars.items():
        assert values.coords.equals(idata.posterior[name].coords)
        pair = [x.to_dataset() for x in (values, idata.posterior[name])]
        pair = [np.log(x) for x in pair] if (values > 0).all() else pair
        gap = (pair[0] - pair[1]).mean(("chain", "draw")) / np.hypot(*map(az.mcse, pair))
        assert np.abs(gap[name].values).max() < 4.5, name


@pytest.mark.parametrize("context", ["fork", pytest.param("spawn", marks=pytest.mark.long)])
def test_a_seed_fixes_the_draws_in_any_process(sampled, context):
    if context not in multiprocessing.get_all_start_methods():
        pytest.skip(f"no {context} on this platform")
    model, step, idata = sampled
    again = pm.sample(20, tune=50, step=step, cores=2, mp_ctx=context, model=model, **OPTIONS)
    coef = again.posterior["coef"].values
    np.testing.assert_array_equal(coef, idata.posterior["coef"].values[:, :20])
    assert not np.allclose(coef[0], coef[1])


def test_a_chain_resumes_from_its_sampling_state_and_follows_a_new_point(sampled):
    model, step, _ = sampled
    start = model.initial_point()
    point, _ = step.step(start)
    saved = step.sampling_state
    expected, _ = step.step(point)
    step.step(expected)
    step.sampling_state = saved
    np.testing.assert_equal(step.step(point)[0], expected)
    step.sampling_state = saved
    assert step.step(start)[0]["variance_log__"] != expected["variance_log__"]


def test_what_it_cannot_honour_is_an_error():
    with pm.Model(), pytest.raises(TypeError, match="needs a SparseRegression"):
        eg.Gibbs()
    with build() as model:
        with pytest.raises(ValueError, match="all free variables"):
            eg.Gibbs([model["b"]])
        with pytest.raises(ValueError, match="blocked"):
            eg.Gibbs(blocked=False)
        step = eg.Gibbs(model.free_RVs)
        pm.Potential("extra", -model["coef"].sum())
        with pytest.raises(ValueError, match="extra"):
            eg.Gibbs()
        with pytest.raises(ValueError, match="extra"):
            pm.sample(5, tune=0, step=step, cores=1, **OPTIONS)
