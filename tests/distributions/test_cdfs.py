"""Distribution and quantile functions against SciPy and quadrature of the density."""

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.testing import Domain, R, check_icdf, check_logcdf
from scipy import integrate, stats

from epgig_pymc.distributions import EPGIG, GIG, EPGamma, ExponentialPower, GeneralizedT
from epgig_pymc.special import epgig_penalty, log_gig_integral

POSITIVE = Domain([0, 0.3, 1, 2.5, np.inf])
EXPONENTS = Domain([0, 0.5, 1, 2, 3.3, np.inf])
# The many special cases share their Ops, which the two grids below compile in the default mode.
UNCOMPILED = pytensor.compile.Mode("py", None)


def gennorm(mu, eta, q):
    return stats.gennorm(q, mu, (2 * eta) ** (1 / q))


def test_exponential_power_on_a_grid():
    parameters = {"mu": Domain([-np.inf, -1, 0, np.inf]), "eta": POSITIVE, "q": EXPONENTS}
    check_logcdf(ExponentialPower, R, parameters, lambda value, **p: gennorm(**p).logcdf(value))
    check_icdf(
        ExponentialPower, {"mu": R, "eta": POSITIVE}, lambda q, **p: gennorm(q=1, **p).ppf(q)
    )


def test_generalized_t_on_a_grid():
    def reference(value, tau, lam, q, mu):
        tail = stats.betaprime.sf(lam / tau * abs(value - mu) ** q, 1 / q, tau / 2) / 2
        return np.log(tail) if value < mu else np.log1p(-tail)

    parameters = {"tau": POSITIVE, "lam": POSITIVE, "q": EXPONENTS, "mu": R}
    check_logcdf(GeneralizedT, R, parameters, reference)


@pytest.mark.parametrize("q", [0.5, 1, 2, 3.3])
def test_quantiles_invert_the_distribution_function(q):
    levels = np.array([1e-12, 0.01, 0.3, 0.4999, 0.5, 0.9])
    for dist in ExponentialPower.dist(0.5, 0.8, q), GeneralizedT.dist(3, 0.8, q, 0.5):
        round_trip = pm.logcdf(dist, pm.icdf(dist, levels))
        assert_allclose(round_trip.eval(mode=UNCOMPILED), np.log(levels), rtol=1e-9)


@pytest.mark.parametrize("q", [0.05, 0.7, 2])
def test_far_tails_do_not_underflow(q):
    z = np.array([150, 250, 320, 800, 1e6])
    expected = [float(mp.log(mp.gammainc(1 / q, value, regularized=True) / 2)) for value in z]
    result = pm.logcdf(ExponentialPower.dist(0, 0.5, q), -(z ** (1 / q)))
    assert_allclose(result.eval(mode=UNCOMPILED), expected, rtol=1e-13)


def epgig_density(alpha, beta, gamma, q):
    return lambda b: np.exp(-epgig_penalty(np.abs(b) ** q, 1, gamma, beta, alpha, q))


def gig_density(gamma, beta, alpha):
    constant = log_gig_integral(gamma, beta, alpha)
    return lambda x: x ** (gamma - 1) * np.exp(-(alpha * x + beta / x) / 2 - constant)


@pytest.mark.parametrize(
    ("dist", "point", "density"),
    [
        (ExponentialPower, (0, 0.7, 1.3), gennorm(0, 0.7, 1.3).pdf),
        (GeneralizedT, (3, 2, 1), epgig_density(0, 1.5, -1.5, 1)),
        (GeneralizedT, (3, 4, 2), stats.t(3, 0, 0.5).pdf),
        *[(EPGIG, p, epgig_density(*p)) for p in [(2, 0.3, -0.7, 1), (2, 1, 1.2, 1 / 3)]],
        (EPGIG, (0, 2, -1.2, 1.4), epgig_density(0, 2, -1.2, 1.4)),
        (EPGamma, (2, 2.7, 0.5), epgig_density(2, 0, 2.7, 0.5)),
        (EPGamma, (4, 1, 2), stats.laplace(0, 0.5).pdf),
        *[
            (GIG, p, gig_density(*p))
            for p in [(-0.5, 2, 0.7), (0.5, 2, 0.7), (2.2, 0, 3), (-2.2, 3, 0)]
        ],
    ],
)
def test_closed_forms_integrate_the_density(dist, point, density):
    value = pt.dvector()
    rv = dist.dist(*point)
    logcdf = pm.logcdf(rv, value)
    outputs = [logcdf, pm.logccdf(rv, value), pt.grad(logcdf.sum(), value)]
    function = pytensor.function([value], outputs, mode=UNCOMPILED)
    x, lowest = (np.array([0.05, 1, 30]), 0) if dist is GIG else (np.array([-8, 0, 0.3]), -np.inf)

    def area(a, b):  # older SciPy evaluates the density even on an empty interval
        return integrate.quad(density, a, b, epsabs=0, epsrel=1e-11, limit=200)[0] if a < b else 0

    below = np.array([area(lowest, min(v, 0)) + area(0, max(v, 0)) for v in x])
    above = np.array([area(min(v, 0), 0) + area(max(v, 0), np.inf) for v in x])
    logcdf, logccdf, slope = function(x)
    assert_allclose(np.exp([logcdf, logccdf]), [below, above], rtol=1e-8)
    assert_allclose(slope, density(x) / below, rtol=1e-8)
    assert_allclose(function([-np.inf, np.inf])[:2], [[-np.inf, 0], [0, -np.inf]])


@pytest.mark.parametrize(
    "rv", [GIG.dist(0.3, 1, 1), EPGIG.dist(1, 1, 1, 2), EPGamma.dist(1, 2, pt.dscalar())]
)
def test_no_closed_form_says_which_cases_have_one(rv):
    with pytest.raises(NotImplementedError, match="closed form only"):
        pm.logcdf(rv, 1.0)
