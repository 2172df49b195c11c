"""Log densities against SciPy, quadrature of the mixture, and the paper's results."""

import functools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.logprob.utils import ParameterValueError
from pymc.testing import Domain, R, check_logp
from scipy import integrate, stats
from scipy.special import kv

from epgig_pymc.distributions import EPGIG, GIG, EPGamma, ExponentialPower, GeneralizedT

POSITIVE = Domain([0, 0.3, 1, 2.5, np.inf])
NON_NEGATIVE = Domain([0.3, 1, 2.5], edges=(0, np.inf))
ORDERS = Domain([-np.inf, -2.3, -0.5, 0, 0.7, 1.5, np.inf])
EXPONENTS = Domain([0, 0.5, 1, 2, 3.3, np.inf])
B = np.array([-3, -0.4, 1e-3, 0.9, 6])
# Parameters in order, at a point where none is special.
POINTS = {
    ExponentialPower: (0.2, 0.8, 1.3),
    GIG: (-0.7, 0.6, 0.9),
    EPGIG: (0.9, 0.6, -0.7, 1.3),
    GeneralizedT: (3.1, 0.7, 1.3, 0.2),
    EPGamma: (0.9, 1.2, 1.3),
}


@functools.cache
def compiled(dist):
    inputs = [pt.dvector() for _ in range(1 + len(POINTS[dist]))]
    logp = pm.logp(dist.dist(*inputs[1:]), inputs[0])
    return pytensor.function(inputs, [logp, *pt.grad(logp.sum(), inputs)])


def logp_and_slopes(dist, *arguments):
    return np.array(
        compiled(dist)(*np.array(np.broadcast_arrays(*np.atleast_1d(*arguments)), float))
    )


def logp(dist, *arguments):
    return logp_and_slopes(dist, *arguments)[0]


def ep_logpdf(value, mu, eta, q):
    return stats.gennorm.logpdf(value, q, mu, (2 * eta) ** (1 / q))


def gig_logpdf(value, gamma, beta, alpha):
    if beta == 0:
        return stats.gamma.logpdf(value, gamma, scale=2 / alpha)
    if alpha == 0:
        return stats.invgamma.logpdf(value, -gamma, scale=beta / 2)
    return stats.geninvgauss.logpdf(value, gamma, np.sqrt(alpha * beta), 0, np.sqrt(beta / alpha))


def mixture_logpdf(value, alpha, beta, gamma, q):
    u = np.linspace(-60, 60, 2401)
    eta = np.exp(u)
    joint = ep_logpdf(value, 0, eta, q) + gig_logpdf(eta, gamma, beta, alpha) + u
    return np.log(integrate.trapezoid(np.exp(joint), u))


AWAY_FROM_ZERO = Domain([-np.inf, -4, -0.1, 0.01, 1, 2.1, np.inf])


@pytest.mark.parametrize(
    ("dist", "values", "parameters", "reference"),
    [
        (ExponentialPower, R, {"mu": R, "eta": POSITIVE, "q": EXPONENTS}, ep_logpdf),
        (GIG, POSITIVE, {"gamma": ORDERS, "beta": NON_NEGATIVE, "alpha": NON_NEGATIVE}, gig_logpdf),
        (
            EPGIG,
            R,
            {"alpha": NON_NEGATIVE, "beta": NON_NEGATIVE, "gamma": ORDERS, "q": EXPONENTS},
            mixture_logpdf,
        ),
        (
            GeneralizedT,
            R,
            {"tau": POSITIVE, "lam": POSITIVE, "q": EXPONENTS, "mu": R},
            lambda value, tau, lam, q, mu: mixture_logpdf(value - mu, 0, tau / lam, -tau / 2, q),
        ),
        (
            EPGamma,
            AWAY_FROM_ZERO,
            {"alpha": POSITIVE, "gamma": POSITIVE, "q": EXPONENTS},
            lambda value, alpha, gamma, q: mixture_logpdf(value, alpha, 0, gamma, q),
        ),
    ],
    ids=["ExponentialPower", "GIG", "EPGIG", "GeneralizedT", "EPGamma"],
)
def test_logp_on_a_grid(dist, values, parameters, reference):
    check_logp(dist, values, parameters, reference, decimal=9, n_samples=-1)


@pytest.mark.parametrize(
    ("dist", "point"), [*POINTS.items(), (GIG, (1.5, 6.0, 4.0)), (EPGIG, (2.0, 3.0, 1.5, 1.0))]
)
def test_gradients_in_the_value_and_every_parameter(dist, point):
    for value in (0.4, 2.5) if dist is GIG else (-2.5, 0.4):
        x = np.array([value, *point])
        steps = 1e-5 * np.eye(len(x))
        numeric = (logp(dist, *(x + steps).T) - logp(dist, *(x - steps).T)) / 2e-5
        assert_allclose(logp_and_slopes(dist, *x)[1:, 0], numeric, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("q", [0.5, 1, 1.3, 2])
def test_gradients_at_the_centre_are_finite(q):
    for dist, point in [
        (ExponentialPower, (0, 0.8, q)),
        (GeneralizedT, (3, 0.7, q, 0)),
        (EPGIG, (0.9, 0.6, -0.7, q)),
        (EPGamma, (0.9, 0.3 + 1 / q, q)),
    ]:
        result = logp_and_slopes(dist, 0, *point)
        assert np.isfinite(result).all(), dist
        assert result[1] == 0


def test_constant_parameters_give_the_same_density_and_gradient():
    # Constants take shorter graphs: q of 1/2, 1 or 2, a zero scale, and repeated orders.
    free = pt.dscalar()
    orders = np.array([0.5, 1.2, 0.5, 0.5])
    x = np.array([0, 1e-100, 0.4, 3])
    cases = [
        (ExponentialPower, x, (0, None, 0.5)),
        (ExponentialPower, x, (0, None, 1)),
        (ExponentialPower, x, (0, None, 2)),
        (EPGamma, x, (None, 1.5, 1)),
        (EPGIG, x, (0, None, -0.5, 2)),
        (GIG, x + 0.1, (orders, None, 3)),
        (GIG, x + 1e-120, (np.full(4, 0.3), 0, None)),
        (GIG, x + 0.1, (-0.3, None, 0)),
    ]
    values, outputs = [pt.dvector() for _ in cases], []
    for value, (dist, _, point) in zip(values, cases, strict=True):
        density = pm.logp(dist.dist(*(free if p is None else p for p in point)), value)
        outputs += [density, *pt.grad(density.sum(), [value, free])]
    rewritten_only = pytensor.compile.Mode("py", "fast_run").excluding("fusion", "inplace")
    function = pytensor.function([free, *values], outputs, mode=rewritten_only)
    results = iter(function(0.8, *(case[1] for case in cases)))
    for dist, x, point in cases:
        expected = logp_and_slopes(dist, x, *(0.8 if p is None else p for p in point))
        slope = expected[2 + [p is None for p in point].index(True)].sum()
        for target in expected[0], expected[1], slope:
            assert_allclose(next(results), target, rtol=1e-11, equal_nan=False)


def test_limits_at_zero_scales():
    x = np.abs(B)
    assert_allclose(logp(GIG, x, 1.7, 0, 3), gig_logpdf(x, 1.7, 0, 3))
    assert_allclose(logp(GIG, x, -1.7, 3, 0), gig_logpdf(x, -1.7, 3, 0))
    assert_allclose(logp(EPGIG, B, 2, 0, 0.4, 1.3), logp(EPGamma, B, 2, 0.4, 1.3))
    assert_allclose(logp(EPGIG, B, 0, 1.5, -1.5, 1.3), logp(GeneralizedT, B, 3, 2, 1.3, 0))
    assert_allclose(logp(GeneralizedT, B, 3, 4, 2, 1), stats.t.logpdf(B, 3, 1, 0.5))
    # The density and its gradients are continuous up to the boundary.
    for dist, edge, near in [
        (GIG, (3.5, 0, 2), (3.5, 1e-14, 2)),
        (GIG, (-3.5, 2, 0), (-3.5, 2, 1e-14)),
        (EPGIG, (2, 0, 3.7, 1), (2, 1e-14, 3.7, 1)),
    ]:
        assert_allclose(
            logp_and_slopes(dist, x, *edge), logp_and_slopes(dist, x, *near), 1e-8, 1e-12
        )
    assert logp(EPGamma, 0, 1, 0.5, 1) == np.inf
    assert np.all(logp(GIG, [-1, 0, np.inf], 2, 1, 1) == -np.inf)
    assert np.all(logp(EPGIG, [-np.inf, np.inf], 1, 1, 2, 1) == -np.inf)


@pytest.mark.parametrize("gig", [(0, 0, 1), (-1, 0, 1), (0, 1, 0), (1, 0, 0), (np.nan, 1, 1)])
def test_improper_parameters_are_refused(gig):
    gamma, beta, alpha = gig
    with pytest.raises(ParameterValueError, match="beta > 0"):
        logp(GIG, 1, *gig)
    with pytest.raises(ParameterValueError, match="beta > 0"):
        logp(EPGIG, 1, alpha, beta, gamma, 1)


def test_concentrated_gig_keeps_its_digits():
    psi = 1e14
    x = 1 + np.array([-2, 0, 1]) / np.sqrt(psi)
    inverse_gaussian = np.log(psi / (2 * np.pi * x**3)) / 2 - psi * (x - 1) ** 2 / (2 * x)
    assert_allclose(logp(GIG, x, -0.5, psi, psi), inverse_gaussian, atol=1e-8, rtol=0)


@pytest.mark.parametrize("number", range(1, 9))
def test_the_papers_examples(number):
    alpha, beta = 1.7, 0.4
    gamma, q = [(0.5, 1), (1.5, 1), (-0.5, 1), (0, 2), (1, 2), (-1, 2), (1.5, 0.5), (2.5, 0.5)][
        number - 1
    ]
    s, psi = beta + np.abs(B) ** q, np.sqrt(alpha * beta)
    z = np.sqrt(alpha * s)
    factor = [
        np.sqrt(alpha / s) * np.exp(psi) / 4,
        alpha * np.exp(psi) / (4 * (psi + 1)),
        np.sqrt(beta) * np.exp(psi) * (1 + z) / (4 * s**1.5),
        1 / (2 * kv(0, psi) * np.sqrt(s)),
        1 / (2 * kv(1, psi) * np.sqrt(beta)),
        np.sqrt(beta / alpha) * (1 + z) / (2 * kv(1, psi) * s**1.5),
        alpha**1.5 * np.exp(psi) / (16 * (1 + psi) * np.sqrt(s)),
        alpha**2 * np.exp(psi) / (16 * (3 + 3 * psi + psi**2)),
    ][number - 1]
    assert_allclose(logp(EPGIG, B, alpha, beta, gamma, q), np.log(factor) - z, rtol=1e-12)


@pytest.mark.parametrize("q", [0.5, 1, 2])
def test_limit_theorems(q):
    # Each error falls as 1 / n, with no floor from rounding.
    for n in 1e4, 1e8, 1e12:
        for result, eta in [
            (logp(EPGIG, B, n * 0.8, 0.3, n, q), 2 / 0.8),
            (logp(EPGIG, B, 0.8, n * 3, -n, q), 3 / 2),
            (logp(EPGIG, B, n / 2, n * 2, 0.3, q), 2),  # sqrt(beta / alpha); the paper inverts it
            (logp(GeneralizedT, B, n, 0.4, q, 0), 1 / 0.4),
            (logp(EPGamma, B, 0.4 * n, n / 2, q), 1 / 0.4),
        ]:
            assert_allclose(result, ep_logpdf(B, 0, eta, q), atol=100 / n, rtol=0)


@pytest.mark.parametrize("q", [0.5, 1, 1.4, 2, 4])
def test_mixing_halves_the_exponent(q):
    expected = logp(ExponentialPower, B, 0, 1 / (2 * np.sqrt(1.7)), q / 2)
    assert_allclose(logp(EPGamma, B, 1.7, 0.5 + 1 / q, q), expected, rtol=1e-12)


@pytest.mark.parametrize("q", [0.5, 1, 2])
@pytest.mark.parametrize("gig", [(0.3, 0.4, 1.7), (-2, 1, 0), (1.5, 0, 2)])
def test_conjugacy(gig, q):
    gamma, beta, alpha = gig
    eta, t = np.array([0.1, 0.5, 1, 3, 20]), np.abs(B) ** q
    joint = logp(ExponentialPower, B, 0, eta, q) + logp(GIG, eta, *gig)
    marginal, slope = logp_and_slopes(EPGIG, B, alpha, beta, gamma, q)[:2]
    assert_allclose(joint - marginal, logp(GIG, eta, gamma - 1 / q, beta + t, alpha), rtol=1e-11)
    # The penalty's slope in |b|^q is half the posterior mean of 1 / eta.
    u = np.linspace(-30, 60, 1801)
    for i, b in enumerate(B):
        density = np.exp(gig_logpdf(np.exp(u), gamma - 1 / q, beta + t[i], alpha))
        assert -slope[i] * b / (q * t[i]) == pytest.approx(
            integrate.trapezoid(density, u) / 2, 1e-9
        )
