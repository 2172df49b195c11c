"""The latent variates, against their Laplace transforms."""

import math

import numba
import numpy as np
import pytest
from scipy import stats

from epgig_pymc.gibbs._loops.mixture import draw_log_mixer, draw_log_mixer_given
from epgig_pymc.priors.mixing import ep_log_variance
from epgig_pymc.special._polya_gamma import draw_polya_gamma

N = 40_000


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4.5 * values.std() / math.sqrt(len(values))


@numba.njit
def mixers(rng, q, tilt):
    out = np.empty(N)
    for i in range(N):
        out[i] = draw_log_mixer(rng, q) if tilt < 0 else draw_log_mixer_given(rng, q, tilt)
    return np.exp(out)


@pytest.mark.parametrize("q", [0.15, 0.5, 1.0, 1.4, 1.99, 2.0])
def test_the_normal_mixture_is_the_exponential_power(q):
    rng = np.random.default_rng(0)
    law = stats.gennorm(q, scale=2 ** (1 / q))
    b = np.sqrt(mixers(rng, q, -1.0)) * rng.normal(size=N)
    assert stats.kstest(b, law.cdf).pvalue > 1e-4
    assert ep_log_variance(q) == pytest.approx(math.log(law.var()))


@pytest.mark.parametrize("tilt", [1e-3, 1.4, 1.6, 10.0, 1e6])
@pytest.mark.parametrize("q", [0.15, 1.0, 1.4, 1.99])
def test_the_mixer_given_a_coefficient_is_tilted_stable(q, tilt):
    a = q / 2
    stable = 2 ** (2 / q - 1) / mixers(np.random.default_rng(1), q, tilt)
    for drop in 0.3, 2.0:
        # E exp(-s S) = exp(t**a - (t + s)**a), where t**a is the tilt.
        s = tilt ** (1 / a) * math.expm1(math.log1p(drop / tilt) / a)
        assert_mean(np.exp(-s * stable), math.exp(-drop))


@pytest.mark.parametrize("z", [0.0, -2.0, 49.0, 300.0, 1e5])
@pytest.mark.parametrize("h", [0.02, 0.5, 1.0, 3.7])
def test_polya_gamma_is_exact_for_real_shapes_and_large_tilts(h, z):
    draws = draw_polya_gamma(np.random.default_rng(2), np.full(N, h), np.full(N, z))
    mean = h * math.tanh(z / 2) / (2 * z) if z else h / 4
    assert_mean(draws, mean)
    for s in 0.5 / mean, 3 / mean:
        half, shifted = z / 2, math.sqrt(z * z / 4 + s / 2)
        log_cosh_ratio = np.logaddexp(half, -half) - np.logaddexp(shifted, -shifted)
        assert_mean(np.exp(-s * draws), math.exp(h * log_cosh_ratio))
