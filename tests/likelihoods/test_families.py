"""Every family against PyMC's density, and against its own derivatives."""

import numpy as np
import pymc as pm
import pytest

from epgig_pymc.likelihoods import FAMILIES

pytestmark = pytest.mark.parametrize("family", [kind() for kind in FAMILIES.values()], ids=FAMILIES)
LINEAR, STEP = np.linspace(-4, 4, 9), 1e-4


def responses(family):
    return family.draw(LINEAR, 1.0, np.random.default_rng(0))


def test_the_deviance_is_that_of_the_observed_variable(family):
    def gap(linear):
        kind, parameters, y = family.observed(responses(family), linear, 1.0)
        logp = pm.logp(kind.dist(**parameters), y).eval(mode="FAST_COMPILE")
        return family.deviance(y, linear) + 2 * logp

    np.testing.assert_allclose(gap(LINEAR), gap(1 - LINEAR), atol=1e-9)


def test_score_and_curvature_are_the_derivatives_of_the_loss(family):
    y, weights = responses(family), np.arange(1.0, 10)
    up, down = ([family.loss(y, weights, LINEAR + h * e) for e in np.eye(9)] for h in (STEP, -STEP))
    slope = np.subtract(down, up) / (4 * STEP)
    np.testing.assert_allclose(family.score(y, weights, LINEAR), slope, atol=1e-6)
    bend = family.score(y, weights, LINEAR - STEP) - family.score(y, weights, LINEAR + STEP)
    np.testing.assert_allclose(weights * family.curvature(LINEAR), bend / (2 * STEP), atol=1e-6)
    assert family.curvature(LINEAR).max() <= family.max_curvature


def test_the_safe_parabola_lies_above_the_loss(family):
    y, steps = responses(family), np.linspace(-9, 9, 50)[:, None]
    parabola = family.deviance(y, LINEAR) - 2 * family.score(y, 1.0, LINEAR) * steps
    parabola += family.safe_curvature(LINEAR) * steps**2
    assert (parabola >= family.deviance(y, LINEAR + steps) - 1e-7).all()


def test_the_working_model_has_the_score_on_average(family):
    y, linear = (np.tile(x, 4000) for x in (responses(family), LINEAR))
    weights, response = family.working(np.random.default_rng(1), y, np.full(len(y), 1.5), linear)
    gaps = (weights * (response - linear) - family.score(y, 1.5, linear)).reshape(4000, 9)
    assert (np.abs(gaps.mean(axis=0)) <= 4 * gaps.std(axis=0) / 4000**0.5 + 1e-12).all()
