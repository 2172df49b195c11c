"""The coordinates that NUTS moves in must leave the posterior as it is."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

from epgig_pymc._model import woodbury
from epgig_pymc._model.geometry import LocalScale, TypicalScale
from epgig_pymc._model.whitening import Conditional, Quadratic, Standardised, Whitened

rng = np.random.default_rng(0)


def compiled(transform, *inputs):
    """Return the function from coordinates to the value, the coordinates and the log Jacobian."""
    u = pt.dvector("u")
    inputs = [None, None, *(pt.as_tensor(value, dtype="float64") for value in inputs)]
    value = transform.backward(u, *inputs)
    outputs = [value, transform.forward(value, *inputs), transform.log_jac_det(u, *inputs)]
    return pytensor.function([u], outputs, mode=pytensor.compile.Mode("py", None))


def check_bijection(evaluate, at):
    _, back, log_jacobian = evaluate(at)
    np.testing.assert_allclose(back, at, rtol=1e-7)
    steps = 1e-6 * np.eye(len(at))
    slopes = [(evaluate(at + step)[0] - evaluate(at - step)[0]) / 2e-6 for step in steps]
    assert log_jacobian.sum() == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)


@pytest.mark.parametrize(
    ("gamma", "beta", "alpha"),
    [(-0.5, 1e-4, 2), (-2, 3, 0), (1.5, 0, 4), (0, 1, 1e-3), (np.linspace(-1, 4, 6), 0.1, 50)],
)
@pytest.mark.parametrize("origins", [np.zeros(6), np.array([2, 0, 0.1, 0, 7, 0])])
def test_local_scales(gamma, beta, alpha, origins):
    transform = LocalScale(gamma, beta * alpha > 0, lambda: origins)
    evaluate = compiled(transform, 0.3, gamma, beta, alpha)
    check_bijection(evaluate, np.array([-40.0, -2.0, -1e-3, 0.3, 5.0, 30.0]))


@pytest.mark.parametrize("order", [0.0, 2.0])
def test_hyperparameters(order):
    check_bijection(compiled(TypicalScale(order), 0.3), np.array([-9.0, 0.2, 6.0]))


def test_unpenalized_coefficients():
    known = Conditional(*(rng.normal(size=size) for size in (3, (3, 2), (3, 3))), rng.random(3))
    check_bijection(compiled(Standardised(lambda: known), 0.4, [1, -2], 0, 1), rng.normal(size=3))


def test_whitening_is_exact_under_a_normal_prior():
    F, target, diagonal, pull = rng.normal(size=(4, 2)), rng.normal(size=2), *rng.random((2, 4))
    eta, variance = np.logspace(-2, 2, 4), 0.3
    known = Quadratic(diagonal, pull, F, target)
    evaluate = compiled(Whitened(2, 4, lambda: known, lambda: eta > 1), variance, 0, eta, 2)
    check_bijection(evaluate, rng.normal(size=4))
    covariance = np.linalg.inv((np.diag(diagonal) + F @ F.T) / variance + np.diag(1 / eta))
    mean = evaluate(np.zeros(4))[0]
    np.testing.assert_allclose(mean, covariance @ (pull + F @ target) / variance)
    root = np.array([evaluate(unit)[0] - mean for unit in np.eye(4)])
    np.testing.assert_allclose(root.T @ root, covariance)


@pytest.mark.parametrize("q", [0.5, 1, 1.4])
@pytest.mark.parametrize("clear", [False, True])
def test_the_mixing_variables_integrate_out(q, clear):
    # For a given b, the "Jacobian" over the true one is a density of the further coordinates.
    grid = np.linspace(-14, 30, 221), np.linspace(-14, 14, 57)
    mixers = np.reshape(np.meshgrid(*grid[: 1 if q == 1 else 2]), (1 if q == 1 else 2, -1))
    p = mixers.shape[1]
    known = Quadratic.independent(np.full(p, 2.0))._replace(slope=np.full(p, 0.7))
    evaluate = compiled(Whitened(q, p, lambda: known, lambda: np.full(p, clear)), 0.5, 0, 0.8, q)
    zero, one = (evaluate(np.append(np.full(p, z), mixers))[0] for z in (0.0, 1.0))
    for b in 0.4, -3.0:
        slope = np.maximum(one - zero, 1e-300)
        density = np.exp(evaluate(np.append((b - zero) / slope, mixers))[2]) / slope
        total = integrate.trapezoid(density.reshape(-1, len(grid[0])), grid[0])
        assert (total[0] if q == 1 else integrate.trapezoid(total, grid[1])) == pytest.approx(
            1, 1e-3
        )


def test_the_kernels_match_their_graph_in_value_and_gradient():
    F, weights = pt.constant(rng.normal(size=(7, 3))), rng.normal(size=3)
    inputs, outputs = pt.dvectors("v", "g", "w"), []
    for function in woodbury.Woodbury(), woodbury.graph:
        x, log_det, _ = function(F, *inputs)
        outputs += [x, log_det, *pytensor.grad(x @ weights + 0.7 * log_det, list(inputs))]
    at = stats.lognorm.rvs(3, size=7, random_state=rng), *rng.normal(size=(2, 3))
    found = pytensor.function(list(inputs), outputs, mode=pytensor.compile.Mode("py", None))(*at)
    for ours, expected in zip(found[:5], found[5:], strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-9)
