"""The special functions against mpmath, on NumPy arrays and in both PyTensor backends."""

import functools
import itertools
import math

import mpmath as mp
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special as sp

from epgig_pymc import special
from epgig_pymc.special import kernels, tensor

ORDERS = [0, 1e-12, 0.05, 0.5, 0.75, 1 - 1e-9, 1, 1.01, 2.5, 7.3, 39.5, 40.5, 200, 1234.56, 1e4]
ARGUMENTS = [1e-300, 1e-40, 1e-8, 0.01, 0.7, 3, 25, 400, 6e3, 1e5, 1e10, 1e40, 1e300]


def bessel_pair(nu, x):
    """K(nu - 1, x) and K(nu, x) for nu >= 0. mpmath's own series fail where nu is near x."""
    steps = int(nu) if 1 < x < 1e9 else 0
    order = nu - steps
    low, high = mp.besselk(order - 1, x), mp.besselk(order, x)
    for k in range(steps):
        low, high = high, low + 2 * (order + k) / x * high
    return low, high


@functools.cache
def reference(nu, x):
    """log K, its derivatives in nu and x, K(nu - 1) / K(nu) and K(nu + 1) / K(nu)."""
    with mp.workdps(50 + max(0, int(math.log10(x)))):
        nu, x, h = mp.mpf(nu), mp.mpf(x), mp.mpf(10) ** -18
        (low, left), (high, right) = (bessel_pair(abs(nu + step), x) for step in (-h, h))
        down = (low + high) / (left + right)
        up = down + 2 * nu / x
        values = (
            mp.log(left * right) / 2,
            mp.log(right / left) / (2 * h),
            -(down + up) / 2,
            down,
            up,
        )
        return tuple(map(float, values))


@pytest.fixture(scope="module")
def grid():
    """Orders of both signs, arguments, and the true log K, its two slopes and its ratio."""
    nu, x = np.array(list(itertools.product(ORDERS, ARGUMENTS))).T
    log_k, by_order, by_x, down, up = np.array(list(map(reference, nu, x))).T
    columns = (nu, -nu), (x, x), (log_k, log_k), (by_order, -by_order), (by_x, by_x), (down, up)
    return [np.concatenate(column) for column in columns]


def test_bessel_on_arrays(grid):
    nu, x, log_k, _, _, ratio = grid
    assert_allclose(special.log_bessel_k(nu, x), log_k, rtol=1e-11)
    assert_allclose(special.gig_inverse_mean(nu, x, x), ratio, rtol=1e-11)


@pytest.fixture(params=["CVM", "NUMBA"], scope="module")
def mode(request):
    if request.param == "CVM" and not pytensor.config.cxx:
        pytest.skip("no C++ compiler")
    return pytensor.compile.Mode("cvm", "fast_run") if request.param == "CVM" else "NUMBA"


def test_bessel_and_its_gradients_in_a_graph(grid, mode):
    # Object mode would warn, and warnings are errors.
    nu, x = pt.dvectors("nu", "x")
    log_k = tensor.log_bessel_k(nu, x)
    outputs = [log_k, *pt.grad(log_k.sum(), [nu, x]), tensor.gig_inverse_mean(nu, x, x)]
    results = pytensor.function([nu, x], outputs, mode=mode)(*grid[:2])
    for result, expected in zip(results, grid[2:], strict=True):
        assert_allclose(result, expected, rtol=1e-11, atol=1e-308)


def test_bessel_between_the_grid_points():
    rng = np.random.default_rng(0)
    nu, x = 10 ** rng.uniform(-3, 1.7, 20_000), 10 ** rng.uniform(-3, 4, 20_000)
    nu[:5000] = rng.integers(0, 50, 5000) + 0.5
    assert_allclose(special.log_bessel_k(nu, x), np.log(sp.kve(nu, x)) - x, rtol=1e-12, atol=1e-12)
    assert_allclose(special.gig_inverse_mean(nu, x, x), sp.kve(nu - 1, x) / sp.kve(nu, x), 1e-12)


def test_bessel_at_the_ends():
    assert_array_equal(
        special.log_bessel_k([[0], [0.5], [-3.2]], [0, np.inf]), [[np.inf, -np.inf]] * 3
    )
    for nu, x in itertools.product([0, 0.3, 2.5, 7], [5e-324, 1e-310, 1.7e308]):
        assert special.log_bessel_k(nu, x) == pytest.approx(float(mp.log(mp.besselk(nu, x))), 1e-12)


def log_integral(gamma, beta, alpha):
    gamma, beta, alpha = map(mp.mpf, (gamma, beta, alpha))
    if alpha == 0:
        return mp.loggamma(-gamma) + gamma * mp.log(beta / 2)
    if beta == 0:
        return mp.loggamma(gamma) - gamma * mp.log(alpha / 2)
    nu, x = abs(gamma), mp.sqrt(alpha * beta)
    if nu > 1e6:  # the series in small x, which mpmath does not reach for at such orders
        terms = np.cumprod([x**2 / (4 * k * (k - nu)) for k in range(1, 150)])
        log_2k = mp.loggamma(nu) - nu * mp.log(x / 2) + mp.log1p(sum(terms))
    else:
        log_2k = mp.log(2 * bessel_pair(nu, x)[1])
    return log_2k + gamma / 2 * mp.log(beta / alpha)


def penalty(t, size, gamma, beta, alpha, q):
    t, size, gamma, beta, alpha, q = map(mp.mpf, (t, size, gamma, beta, alpha, q))
    posterior = log_integral(gamma - size / q, beta + t, alpha)
    constant = size * (mp.log(2 / q) + mp.log(2) / q + mp.loggamma(1 / q))
    return constant + log_integral(gamma, beta, alpha) - posterior


GIGS = [
    (-0.5, 1e-6, 3.0),
    (1.5, 2.0, 0.3),
    (0.3, 1e-200, 1e-200),
    (2.7, 1e200, 1e-190),
    (-3.1, 1e-250, 1e250),
    (0.5, 1e8, 1e8),
    (1.3, 1e14, 1e12),
    (-2.2, 1e14, 1e12),
    (1e8 + 0.3, 1e-9, 1e8),
    (-1e8 - 0.3, 1e8, 1e-9),
    (0.01, 0.0, 2.0),
    (3.2, 0.0, 1e-30),
    (1e9, 0.0, 1e9),
    (-0.5, 2.0, 0.0),
    (-25.0, 1e30, 0.0),
    (-1e9, 1e9, 0.0),
]


@pytest.mark.parametrize("gig", GIGS, ids=str)
def test_integral_moments_and_penalty(gig):
    gamma, beta, alpha = gig
    with mp.workdps(60):
        exact = log_integral(*gig)
        assert special.log_gig_integral(*gig) == pytest.approx(float(exact), rel=1e-12)
        slope = (log_integral(gamma + mp.mpf(1e-20), beta, alpha) - exact) * 1e20
        assert kernels.gig_log_mean(*gig) == pytest.approx(float(slope), rel=1e-12, abs=1e-14)
        if beta > 0 or gamma > 1:
            inverse = mp.exp(log_integral(mp.mpf(gamma) - 1, beta, alpha) - exact)
            assert_allclose(special.gig_inverse_mean(*gig), float(inverse), rtol=1e-11)
        for case in (1e-7, 1, 1.0), (0.8, 1, 2.0), (40.0, 7, 0.7):
            t, size, q = case
            expected = float(penalty(t, size, *gig, q))
            assert special.epgig_penalty(t, size, *gig, q) == pytest.approx(expected, rel=1e-12)


def test_divergent_and_improper_limits():
    gamma, beta, alpha = np.array([(0, 0, 1), (-1, 0, 1), (0, 1, 0), (2, 1, 0), (1, 0, 0)]).T
    assert np.all(special.log_gig_integral(gamma, beta, alpha) == np.inf)
    assert_array_equal(
        special.gig_inverse_mean([-1, 0.5, 1, 1.5, 3], 0, 2), [np.inf] * 3 + [2, 0.5]
    )
    assert_array_equal(special.gig_inverse_mean([-1.5, 0, 2], 4, 0), [0.75, 0, 0])
    assert special.gig_inverse_mean(-1, 0, 0) == np.inf
    assert_array_equal(special.epgig_penalty([0, np.inf], 1, 0.5, 0, 1, 1), [-np.inf, np.inf])


@pytest.mark.parametrize("q", [0.5, 1, 2])
def test_jeffreys_penalty(q):
    # Integrating EP(b | eta) / eta over eta leaves q / (2 |b|).
    b = np.array([1e-100, 0.3, 1e100])
    assert_allclose(special.epgig_penalty(b**q, 1, 0, 0, 0, q), np.log(2 * b / q), rtol=1e-13)


def test_penalty_gradients_in_a_graph(mode):
    inputs = pt.dvectors(6)
    value = tensor.epgig_penalty(*inputs)
    function = pytensor.function(inputs, [value, *pt.grad(value.sum(), inputs)], mode=mode)
    points = [(0.8, 1, -0.5, 0.1, 2, 1), (3, 4, 2.2, 1.5, 0.4, 0.7), (0.1, 1, 80.3, 5, 70, 1.9)]
    results = np.array(function(*np.array(points).T)).T
    with mp.workdps(30):
        for point, result in zip(points, results, strict=True):
            slopes = [
                mp.diff(penalty, point, order, h=1e-9) for order in np.eye(6, dtype=int).tolist()
            ]
            expected = np.array([penalty(*point), *slopes], float)
            assert_allclose(result[:-1], expected[:-1], rtol=1e-10)
            # The slope in q has a term from PyTensor's digamma, good to 9 digits in its C code.
            assert_allclose(result[-1], expected[-1], rtol=1e-8)
    # Jeffreys, then parameters outside the domain.
    assert function([2.0], [1.0], [0.0], [0.0], [0.0], [1.0])[1] == pytest.approx(0.5)
    assert np.isnan(function([2.0], [1.0], [0.0], [-1.0], [1.0], [1.0])[0])


@pytest.mark.parametrize("point", [(0.3, 0.5, 2.0), (-4.5, 3.0, 0.1)])
def test_second_derivatives(point):
    x = pt.dvector("x")
    slopes = pt.grad(tensor.log_gig_integral(x[0], x[1], x[2]), x)
    rows = [pt.grad(slopes[i], x) for i in range(3)]
    result = pytensor.function([x], rows, mode=pytensor.compile.Mode("py", None))(point)
    unit = np.eye(3, dtype=int)
    with mp.workdps(25):
        for i, j in itertools.combinations_with_replacement(range(3), 2):
            expected = float(mp.diff(log_integral, point, (unit[i] + unit[j]).tolist(), h=1e-7))
            assert_allclose([result[i][j], result[j][i]], expected, rtol=1e-9)


def test_broadcasting_and_input_types():
    x = np.arange(1, 7, dtype=np.int16).reshape(2, 3).T
    x.flags.writeable = False
    nu = np.array([0.5, 2], np.float32)
    assert_allclose(special.log_bessel_k(nu, x), np.log(sp.kv([0.5, 2], x.astype(float))))
    assert isinstance(special.log_bessel_k(1, 2), float)
    assert special.epgig_penalty(np.empty((0, 3)), 1, 1, 1, 1, 1).shape == (0, 3)
    gamma = np.array([0.5, 1.2, -3])
    one_by_one = [special.epgig_penalty(2, 1, g, 1, 1, 1) for g in gamma]
    assert_array_equal(special.epgig_penalty(2, 1, gamma, 1, 1, 1), one_by_one)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (special.log_bessel_k, (1, [2, -1]), r"index \[1\]: nu=1.0, x=-1.0"),
        (special.log_bessel_k, (np.nan, 1), "nu=nan"),
        (special.log_bessel_k, (1.7e308, 1.7e308), "nu=1.7e"),
        (special.log_gig_integral, (1, np.inf, 1), "beta=inf"),
        (special.gig_inverse_mean, (0.5, 1, -1), "alpha=-1"),
        (special.epgig_penalty, (-1, 1, 1, 2, 1, 1), "t=-1"),
        (special.epgig_penalty, (1, 1, 1, 1, 1, 0), "q=0"),
    ],
)
def test_invalid_arguments(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
