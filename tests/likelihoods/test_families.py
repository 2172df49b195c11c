"""Every family against PyMC's density, and against its own derivatives."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest

import epgig_pymc as eg
from benchmarks.families.problems import FAMILIES, simulate
from epgig_pymc import likelihoods
from epgig_pymc._leastsquares.newton import Rows
from epgig_pymc._posterior.units import to_user, to_working

STEP = 1e-5
KNOWN = {"nu": 3, "sigma": 2, "dispersion": 2}


@pytest.fixture(params=["gaussian", "bernoulli", *FAMILIES])
def problem(request):
    like = {"gaussian": "student", "bernoulli": "binomial"}.get(request.param, request.param)
    X, y, options, _ = simulate(like, 12, 3)
    if like != request.param:
        y, options = y if like == "student" else y > 1, {"family": request.param}
    if like == "cox":
        y[:, 0] = y[:, 0].round()
    if (kind := likelihoods.FAMILIES[request.param]).own:
        options |= {name: KNOWN[name] for name in kind.arguments}
    return eg.SparseRegression(X, y, weights=1 + np.arange(12) % 3, **options)._problem


def test_the_loss_is_that_of_the_observed_variable(problem):
    flat, data, rng = problem.flat, problem.data, np.random.default_rng(0)
    rows, gaps = Rows.of(flat), []
    given = {name: value or flat.scaling.y_scale for name, value in problem.parameters.items()}
    if problem.family.has_cutpoints:
        given["cutpoints"] = flat.likelihood.shape
    given |= problem.family.per_row(data.y)
    for _ in range(2):
        b = rng.normal(size=flat.data.X.shape[1])
        fitted = flat.columns(np.arange(len(b))) @ b
        coef, intercept = to_user(flat, b, 0.0)
        fitted += to_working(flat, coef, intercept)[1]
        linear = pm.math.constant(data.X @ coef + intercept)
        kind, parameters, y = problem.family.observed(data.y, data.weights, linear, **given)
        with pm.Model():
            terms = pm.logp(kind("y", **parameters, observed=y), y).eval(mode="FAST_COMPILE")
        logp = terms.sum() if problem.family.pools_rows else data.weights @ terms
        gaps.append(rows.loss(fitted) / (flat.known_variance or 1) + 2 * logp)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-8)


def test_score_and_metric_are_the_derivatives_of_the_loss(problem):
    rows = Rows.of(problem.flat)
    if problem.family.pools_rows:  # the metric is exact without ties
        y = problem.data.y + np.arange(12)[:, None] * [1e-3, 0]
        rows = Rows.of(replace(problem, data=replace(problem.data, y=y, weights=np.ones(12))))
    steps = STEP * np.eye(len(rows.weights))
    fitted = np.random.default_rng(0).normal(size=len(steps))
    if problem.family.name == "student":  # and where the loss is convex
        fitted = rows.y + 0.3 * rows.likelihood.variance**0.5 * fitted
    slope = [(rows.loss(fitted - step) - rows.loss(fitted + step)) / (4 * STEP) for step in steps]
    np.testing.assert_allclose(rows.score(fitted), slope, atol=1e-6)
    bend = [(rows.score(fitted - step) - rows.score(fitted + step)) / (2 * STEP) for step in steps]
    metric = rows.metric(fitted)
    np.testing.assert_allclose(metric.adjoint(metric.whiten(steps / STEP)), bend, atol=1e-6)
    root = metric.whiten(steps / STEP)
    np.testing.assert_allclose(root.T @ root, bend, atol=1e-6)
    np.testing.assert_allclose(metric.residual(rows.score(fitted)) @ root, slope, atol=1e-6)


@pytest.mark.parametrize("problem", ["bernoulli", "student", "ordinal"], indirect=True)
def test_the_working_model_has_the_score_on_average(problem):
    family = problem.likelihood
    y, linear = (np.tile(x, 4000) for x in (problem.y, np.linspace(-4, 4, 12)))
    weights, response = family.working(np.random.default_rng(1), y, np.full(len(y), 1.5), linear)
    gaps = (weights * (response - linear) - family.score(y, 1.5, linear)).reshape(4000, 12)
    assert (np.abs(gaps.mean(axis=0)) <= 4 * gaps.std(axis=0) / 4000**0.5 + 1e-12).all()


@pytest.mark.parametrize(
    "problem", [k for k, kind in likelihoods.FAMILIES.items() if kind.is_categorical], indirect=True
)
def test_a_loss_of_classes_takes_probabilities(problem):
    rows = Rows.of(problem.flat)
    fitted, other = np.random.default_rng(0).normal(size=len(rows.y)), rows.y[::-1]
    ends = [rows._replace(y=y) for y in (rows.y, other, 0.3 * rows.y + 0.7 * other)]
    for values in [each.loss(fitted) for each in ends], [each.score(fitted) for each in ends]:
        np.testing.assert_allclose(values[2], 0.3 * values[0] + 0.7 * values[1])
