"""Every family's PyMC graph against its Gibbs sampler, in Monte Carlo standard errors."""

import numpy as np
import pymc as pm
import pytest

import epgig_pymc as eg
from benchmarks.families.posterior import z_scores
from benchmarks.families.problems import simulate
from epgig_pymc.likelihoods import FAMILIES

ONE_CHAIN = {"chains": 1, "random_seed": 0, "progressbar": False}


@pytest.mark.parametrize("family", FAMILIES)
def test_both_samplers_draw_from_one_posterior(family):
    """So few rows leave the priors, of the family's own parameter too, something to say."""
    like = {"gaussian": "student", "bernoulli": "binomial"}.get(family, family)
    X, y, options, _ = simulate(like, 40, 3, signals=2)
    if like != family:
        y, options = y if like == "student" else y > 1, {"family": family}
    with eg.SparseRegression(X, y, alpha=1.0, beta=0.2, **options):
        nuts = pm.sample(600, tune=200, compute_convergence_checks=False, **ONE_CHAIN)
        gibbs = eg.sample_gibbs(1000, tune=100, **ONE_CHAIN)
    assert np.abs(z_scores(gibbs, nuts)).max() < 4.5
