"""The distributions as parts of a PyMC model: draws, shapes, transforms and sampling."""

import os
import subprocess
import sys

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.testing import assert_support_point_is_expected
from pytensor.graph.traversal import ancestors
from scipy import integrate, stats

from epgig_pymc.distributions import EPGIG, GIG, EPGamma, ExponentialPower, GeneralizedT
from epgig_pymc.special import epgig_penalty


def epgig_cdf(alpha, beta, gamma, q):
    u = np.linspace(-40, 15, 5501)
    density = np.exp(u - epgig_penalty(np.exp(q * u), 1, gamma, beta, alpha, q))
    area = integrate.cumulative_trapezoid(density, u, initial=0)
    return lambda b: 0.5 + np.sign(b) * np.interp(np.log(np.abs(b)), u, area)


# Parameters, then the distribution function.
CASES = {
    ExponentialPower: ((1, 0.7, 1.3), stats.gennorm(1.3, 1, 1.4 ** (1 / 1.3)).cdf),
    GIG: ((-0.5, 2, 0.5), stats.invgauss(1, scale=2).cdf),
    EPGIG: ((2, 0.3, -0.7, 0.8), epgig_cdf(2, 0.3, -0.7, 0.8)),
    GeneralizedT: ((3, 4, 2, 1), stats.t(3, 1, 0.5).cdf),
    EPGamma: ((2, 0.8, 1), epgig_cdf(2, 0, 0.8, 1)),
}


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
@pytest.mark.parametrize("dist", CASES)
def test_draws(dist, mode):
    point, cdf = CASES[dist]
    inputs = [pt.dscalar() for _ in point]
    draw = pm.compile(inputs, dist.dist(*inputs, size=20_000), random_seed=0, mode=mode)
    first, second = draw(*point), draw(*point)
    assert stats.kstest(first, cdf).pvalue > 1e-4
    assert not np.any(first == second)
    for i in range(len(point)):
        with pytest.raises(ValueError, match="finite"):
            draw(*point[:i], np.nan, *point[i + 1 :])


@pytest.mark.parametrize("dist", CASES)
def test_every_parameter_broadcasts(dist):
    point, _ = CASES[dist]
    for i, value in enumerate(point):
        parameters = *point[:i], np.full((2, 1), value), *point[i + 1 :]
        for size, shape in (None, (2, 1)), ((4, 2, 3), (4, 2, 3)):
            rv = dist.dist(*parameters, size=size)
            draws = pm.draw(rv, random_seed=0, mode="FAST_COMPILE")
            assert draws.shape == shape
            assert len(np.unique(draws)) == draws.size
        assert pm.logp(dist.dist(*parameters), np.ones(3)).type.shape == (2, 3)


@pytest.mark.parametrize(
    ("dist", "point", "size", "expected"),
    [
        (ExponentialPower, (2, [1, 3], 0.5), None, [2, 2]),
        (GeneralizedT, (1, 1, 1, [-1, 4]), (2, 2), [[-1, 4], [-1, 4]]),
        (GIG, ([0, 3, -0.5], [8, 0, 2], [2, 2, 0]), None, [2, 3, 2]),
        (EPGIG, (1, [1, 2], -0.5, 1), None, [0, 0]),
        (EPGamma, (2, [0.5, 1.5], 1), None, [1, 0]),  # not at the pole
    ],
)
def test_support_points(dist, point, size, expected):
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        with pm.Model() as model:
            dist("x", *point, size=size)
        assert_support_point_is_expected(model, np.array(expected))


def test_dims_transforms_and_printing():
    with pm.Model(coords={"group": list("abc")}) as model:
        eta = GIG("eta", gamma=1, beta=2, alpha=3, dims="group")
        ExponentialPower("b", eta=eta, dims="group")
    assert [value.name for value in model.value_vars] == ["eta_log__", "b"]
    assert "GIG(1, 2, 3)" in model.str_repr()


def test_constant_orders_cost_one_bessel_function_each():
    alpha, beta = pt.dscalars(2)
    logp = pm.logp(GIG.dist(np.repeat([-0.5, 1.2], 500), beta, alpha), np.ones(1000))
    graph = ancestors([logp, *pt.grad(logp.sum(), [alpha, beta])])
    ops = [(getattr(v.owner.op, "scalar_op", None), v.type.shape) for v in graph if v.owner]
    kernels = {(op.kernel, shape) for op, shape in ops if hasattr(op, "kernel")}
    assert kernels == {("log_scaled_integral", (2,)), ("gig_inverse_mean", (2,))}


@pytest.mark.long
def test_a_pickled_model_samples_its_known_posterior():
    arviz = pytest.importorskip("arviz")
    nutpie = pytest.importorskip("nutpie")
    b, y = np.array([0.3, -1.2, 2.0]), np.array([0.1, -0.5, 4.0, 0.02])
    with pm.Model() as model:
        eta = GIG("eta", gamma=0.3, beta=1, alpha=2)
        ExponentialPower("b", eta=eta, q=1, observed=b)
        gamma = pm.Normal("gamma")
        EPGIG("y", alpha=1, beta=0.5, gamma=gamma, q=1, observed=y)
    compiled = nutpie.compile_pymc_model(cloudpickle.loads(cloudpickle.dumps(model)))
    draws = nutpie.sample(compiled, chains=2, cores=1, seed=0, progress_bar=False).posterior

    grid = np.linspace(-6, 6, 241)
    weights = stats.norm.pdf(grid) * np.exp(
        -epgig_penalty(abs(y), 1, grid[:, None], 0.5, 1, 1).sum(1)
    )
    means = {
        "eta": stats.geninvgauss(0.3 - 3, 3, scale=1.5).mean(),  # GIG(0.3 - 3, 1 + 3.5, 2)
        "gamma": np.average(grid, weights=weights),
    }
    for name, mean in means.items():
        values = draws[name].to_numpy()
        assert abs(values.mean() - mean) < 4 * arviz.mcse(values)


def test_censoring_and_truncation():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        normal = ExponentialPower.dist(1, 4, 2)
        censored = pm.logp(pm.Censored.dist(normal, lower=0, upper=5), [0, 5]).eval()
        truncated = pm.draw(pm.Truncated.dist(normal, lower=0, size=5000), random_seed=0)
    assert_allclose(censored, stats.norm.logcdf([-0.5, -2]))
    assert stats.kstest(truncated, stats.truncnorm(-0.5, np.inf, 1, 2).cdf).pvalue > 1e-4


SECOND_PROCESS = """
import pytensor, pytensor.tensor as pt
from numba.core import event
from epgig_pymc.special.tensor import log_bessel_k

x = pt.dvector("x")
with event.install_recorder("numba:compile") as recorder:
    for mode in "NUMBA", "FAST_RUN":
        print(pytensor.function([x], log_bessel_k(0.5, x) + x, mode=mode)([2.0])[0])
print(len(recorder.buffer))
"""


@pytest.mark.long
def test_a_second_process_compiles_nothing(capsys):
    exec(SECOND_PROCESS, {})
    capsys.readouterr()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    output = subprocess.check_output([sys.executable, "-c", SECOND_PROCESS], env=environment)
    assert_allclose(np.array(output.split(), float), [np.log(np.pi / 4) / 2] * 2 + [0])
