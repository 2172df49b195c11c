"""GIG and exponential power variates against their densities."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import integrate, stats

from epgig_pymc.special import draw_exponential_power, draw_gig, kernels

N = 100_000
# About 40 Kolmogorov-Smirnov tests: a correct sampler fails one for under 1 seed in 200.
LEVEL = 1e-4


def gig_cdf(draws, gamma, beta, alpha):
    """The distribution function, by integrating the density of log(eta) on a fine grid."""
    logs = np.log(draws)
    margin = np.ptp(logs) / 2
    u = np.linspace(logs.min() - margin, logs.max() + margin, 200_001)
    with np.errstate(over="ignore"):
        gap = np.exp((np.log(alpha) + u) / 2) - np.exp((np.log(beta) - u) / 2)
        log_density = gamma * u - gap**2 / 2
    area = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), u, initial=0)
    return np.interp(logs, u, area / area[-1])


@pytest.mark.parametrize(
    "gig",
    [
        (0.75, 1e-8, 1e-8),
        (250, 1.8, 1.8),
        (-0.5, 1.0, 1e-16),  # an inverse Gaussian with mean 1e8
        (0.5, 1e-16, 1.0),
        (0.5, 3.0, 0.4),
        (-0.5, 1e14, 1e10),
        (-0.5, 1e-200, 1e100),
        (0, 1e-300, 1e-300),
        (1e-3, 1e-280, 1e-280),
        (-0.02, 1e-30, 1e-3),
        (0, 1, 1),
        (0.3, 0.05, 0.1),
        (-1.5, 2, 0.7),
        (1, 30, 4),
        (20, 60, 60),
        (-1e4, 1e-300, 1e-300),
        (1e7, 1e5, 1e9),
        (0.2, 1e16, 1e12),
        (3, 1e-150, 1e150),
    ],
    ids=str,
)
def test_gig_distribution(gig):
    draws = draw_gig(np.random.default_rng(0), *gig, size=N)
    assert stats.kstest(gig_cdf(draws, *gig), "uniform").pvalue > LEVEL


@pytest.mark.parametrize("shape", [0.02, 0.5, 1, 7.5, 1e6])
def test_gig_limits(shape):
    rng = np.random.default_rng(1)
    assert (
        stats.kstest(draw_gig(rng, shape, 0, 4, N), stats.gamma(shape, 0, 0.5).cdf).pvalue > LEVEL
    )
    draws = draw_gig(rng, -shape, 4, 0, N)
    assert stats.kstest(draws, stats.invgamma(shape, 0, 2).cdf).pvalue > LEVEL


def test_gig_tails_through_its_moments():
    # Kolmogorov-Smirnov is blind to the tails; high and negative moments are not.
    draws = draw_gig(np.random.default_rng(2), -0.7, 1.3, 1.3, 1_000_000)
    for power in -3, -1, 1, 3:
        values = draws**power
        expected = stats.geninvgauss(-0.7, 1.3).expect(lambda x, power=power: x**power)
        assert abs(values.mean() - expected) < 4 * stats.sem(values)


def test_each_element_has_its_own_parameters():
    rng = np.random.default_rng(3)
    beta, alpha = 10 ** rng.uniform(-3, 2, (2, N))
    draws = draw_gig(rng, -0.5, beta, alpha)
    uniform = stats.invgauss.cdf(draws, 1 / np.sqrt(alpha * beta), scale=beta)
    assert stats.kstest(uniform, "uniform").pvalue > LEVEL


def test_gig_is_finite_with_bounded_work_everywhere():
    orders = [0, 1e-310, 1e-9, 0.01, 0.3, 0.5, 0.75, 1, 3, 250, 1e9, 1e300]
    scales = [0, 1e-320, 1e-300, 1e-69, 1e-3, 0.1, 1, 30, 1e69, 1e300]
    for order, sign, beta, alpha in itertools.product(orders, (1, -1), scales, scales):
        gamma = sign * order
        if (beta == 0 and gamma <= 0) or (alpha == 0 and gamma >= 0):
            continue
        rng = np.random.default_rng(4)
        draws = draw_gig(rng, gamma, beta, alpha, 300)
        assert np.all((draws > 0) & np.isfinite(draws)), (gamma, beta, alpha)
        # A proposal takes two or three uniforms; find how many the draws used up.
        assert rng.random() in np.random.default_rng(4).random(5 * 300), (gamma, beta, alpha)


@pytest.mark.parametrize("q", [0.05, 0.5, 1, 2, 3.7, 50])
def test_exponential_power_distribution(q):
    draws = draw_exponential_power(np.random.default_rng(5), 0.7, q, N)
    assert stats.kstest(draws, stats.gennorm(q, scale=1.4 ** (1 / q)).cdf).pvalue > LEVEL


def test_exponential_power_becomes_uniform():
    # A gamma variate of shape 1 / q underflows here, so the draw must stay on the log scale.
    draws = draw_exponential_power(np.random.default_rng(6), 0.5, 1e5, N)
    assert stats.kstest(draws, stats.uniform(-1, 2).cdf).pvalue > LEVEL


def test_shapes_and_seeding():
    rng = np.random.default_rng
    assert isinstance(draw_gig(rng(0), 1, 1, 1), float)
    assert draw_gig(rng(0), [[1], [2]], [1, 2, 3], 1).shape == (2, 3)
    assert draw_exponential_power(rng(0), [1, 2], 1, size=(0, 2)).shape == (0, 2)
    stream = rng(0)
    one_by_one = [kernels.draw_gig(stream, 0.3, 1.0, 2.0) for _ in range(5)]
    assert_array_equal(draw_gig(rng(0), 0.3, 1, 2, size=5), one_by_one)
    with pytest.raises(ValueError, match=r"beta has shape \(2,\).*size=3"):
        draw_gig(rng(0), 1, [1, 2], 1, size=3)
    with pytest.raises(TypeError, match="default_rng"):
        draw_gig(0, 1, 1, 1)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("draw_gig", (0.0, 0.0, 1.0), "beta"),
        ("draw_gig", (0.5, 1.0, 0.0), "alpha"),
        ("draw_gig", (np.nan, 1.0, 1.0), "gamma"),
        ("draw_gig", (1.0, -1.0, 1.0), "beta"),
        ("draw_gig", (1.0, 1.0, np.inf), "alpha"),
        ("draw_exponential_power", (0.0, 1.0), "eta"),
        ("draw_exponential_power", (1.0, -1.0), "q"),
    ],
)
def test_invalid_parameters(name, arguments, message):
    for function in globals()[name], getattr(kernels, name):
        with pytest.raises(ValueError, match=message):
            function(np.random.default_rng(0), *arguments)
