"""The short form of benchmarks/posterior/jax_agreement.py.

JAX runs in one other process: its threads would make later forks of this one unsafe.
"""

import importlib
import importlib.util
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from joblib import wrap_non_picklable_objects as portable
from scipy import stats

import epgig_pymc as eg

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("jax"), reason="needs the jax extra")

MODE = "FAST_COMPILE"  # needs no compiler, and calls the same Numba kernels as the other backends


@pytest.fixture(scope="module")
def run():
    """Return a function that applies another to the benchmark's module, in the other process."""

    def start():
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # the benchmark runs with them
        pytensor.config.mode = MODE
        variable = eg.GIG.dist(0.3, 1, 2)
        pm.logp(variable, pm.draw(variable)).eval()
        return "jax" in sys.modules

    def apply(function):
        return function(importlib.import_module("benchmarks.posterior.jax_agreement"))

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert not pool.submit(portable(start)).result(), "JAX was loaded before it was used"
        yield lambda function: pool.submit(portable(apply), portable(function)).result()


@pytest.mark.parametrize(
    ("name", "step"), [("EPGIG", 13), ("EPGamma", 1), ("ExponentialPower, q=1", 1)]
)
def test_distributions_agree(run, name, step):
    assert max(run(lambda checks: checks.compare_distribution(name, MODE, step))) < 1e-8


def test_a_model_agrees(run):
    assert max(run(lambda checks: checks.compare_model("sparse, weights, offset", MODE))) < 1e-8


def test_an_improper_density_is_rejected(run):
    gamma = pt.dscalar()
    logp = pm.logp(eg.EPGIG.dist(alpha=0, beta=1, gamma=gamma), 1.0)
    assert run(lambda checks: float(checks.get_jaxified_graph([gamma], [logp])(0.5)[0])) == -np.inf


def test_draws_follow_the_law(run):
    draws = run(lambda _: pm.draw(eg.GIG.dist(0.3, 1, 4, size=50), 40, random_seed=0, mode="JAX"))
    assert len(np.unique(draws)) == 2000
    assert stats.kstest(draws.ravel(), stats.geninvgauss(0.3, 2, scale=0.5).cdf).pvalue > 1e-4


@pytest.mark.parametrize("sampler", ["numpyro", "blackjax"])
def test_samplers_find_a_known_posterior(run, sampler):
    assert run(lambda checks: checks.distance_from_truth(sampler)) < 4


def test_the_samplers_refuse_coxs_pointwise_likelihood(run):
    def sample(_):
        rng = np.random.default_rng(0)
        X, y = rng.normal(size=(20, 1)), np.column_stack([rng.random(20), np.ones(20)])
        options = {"nuts_sampler": "numpyro", "idata_kwargs": {"log_likelihood": True}}
        with eg.SparseRegression(X, y, family="cox", unpenalized=[0]):
            pm.sample(5, tune=5, chains=1, random_seed=0, progressbar=False, **options)

    with pytest.raises(ValueError, match="LOO and WAIC have no meaning"):
        run(sample)
