"""Compare the JAX backend with another, and sample with NumPyro and BlackJAX.

    python -m benchmarks.posterior.jax_agreement [MODE]

MODE is the PyTensor mode to compare with, NUMBA by default. An error is the difference divided by
the larger of 1 and the true value's size. JAX's gradients are its own, as the samplers take them.
The slope in a scale below 1e-6 is taken in its logarithm: in the scale itself it can be the small
difference of two terms the size of the reciprocal, which no backend gets to 1e-8.
"""

import itertools
import sys

import arviz as az
import jax
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.sampling.jax import get_jaxified_graph
from scipy import sparse, stats

import epgig_pymc as eg
from epgig_pymc.special import tensor

rng = np.random.default_rng(0)
X = rng.normal(size=(60, 5)) * (rng.random((60, 5)) < 0.7)
Y = X @ [3, -2, 0, 0, 0.3] + rng.normal(size=60)
ROWS = {"weights": np.arange(60) % 3, "offset": rng.normal(size=60)}


def own_model():
    with pm.Model() as model:
        b = eg.sparse_coefficients("b", groups=list("aabbc"), sigma=pm.HalfNormal("sigma"))
        pm.Poisson("y", pm.math.exp(X @ b / 10), observed=np.round(np.exp(Y / 5)))
    return model


def learned_shape():
    with pm.Model() as model:
        gamma, q = pm.Normal("gamma"), pm.Uniform("q", 0.5, 2)
        eg.EPGIG("y", alpha=1, beta=pm.HalfNormal("beta"), gamma=gamma, q=q, observed=Y)
    return model


MODELS = {
    "dense": lambda: eg.SparseRegression(X, Y),
    "sparse, weights, offset": lambda: eg.SparseRegression(sparse.csr_array(X), Y, **ROWS),
    "groups, q=2": lambda: eg.GroupSparseRegression(X, Y, list("aabbc"), q=2),
    "q=0.5, unpenalized": lambda: eg.SparseRegression(X, Y, gamma=0.3, q=0.5, unpenalized=[1]),
    "alpha=0": lambda: eg.SparseRegression(X, Y, "gt", noise_prior="flat"),
    "beta=0": lambda: eg.SparseRegression(X, Y, "epgamma"),
    "logistic, weights, offset": lambda: eg.SparseLogisticRegression(X, Y > 0, **ROWS),
    "sparse_coefficients": own_model,
    "learned gamma and q": learned_shape,
}

ORDERS = [-300.3, -20.5, -2.0, -1.0, -0.5, -0.01, 0.0, 0.3, 1.0, 1.5, 7.7, 1e3]
POSITIVE = [order for order in ORDERS if order > 0]
SCALES = [1e-12, 1e-3, 0.7, 40.0, 1e6]
VALUES = [-30.0, -1e-6, 0.0, 0.4, 1e3]
POWERS = [0.3, 0.5, 1.0, 1.4, 2.0]
# A list is a grid of values for a parameter that is differentiated; a number is a constant.
DISTRIBUTIONS = {
    "EPGIG": (eg.EPGIG, VALUES, SCALES, SCALES, ORDERS, POWERS),
    "EPGIG, q=1": (eg.EPGIG, VALUES, SCALES, SCALES, ORDERS, 1),
    "EPGIG, alpha=0": (eg.EPGIG, VALUES, 0, SCALES, [-300.3, -2.0, -0.01], POWERS),
    "EPGamma": (eg.EPGamma, [-30.0, -1e-6, 0.4], SCALES, POSITIVE, POWERS),
    "GIG": (eg.GIG, SCALES, ORDERS, SCALES, SCALES),
    "GIG, beta=0": (eg.GIG, SCALES, POSITIVE, 0, SCALES),
    "GIG, alpha=0": (eg.GIG, SCALES, [-300.3, -2.0, -0.01], SCALES, 0),
    "GeneralizedT": (eg.GeneralizedT, VALUES, POSITIVE, SCALES, POWERS, [0.0, 2.0]),
    "ExponentialPower": (eg.ExponentialPower, VALUES, [0.0, 2.0], SCALES, POWERS),
    "ExponentialPower, q=1": (eg.ExponentialPower, VALUES, [0.0, 2.0], SCALES, 1),
}


def error(ours, truth):
    """Return the largest error; it is infinite if only one of two numbers is finite."""
    ours, truth = (np.concatenate([np.ravel(part) for part in side]) for side in (ours, truth))
    same = (ours == truth) | (np.isnan(ours) & np.isnan(truth))
    with np.errstate(invalid="ignore"):
        errors = np.where(same, 0, np.abs(ours - truth) / np.maximum(1, np.abs(truth)))
    return np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max()


def compare(inputs, output, points, mode):
    """Return the largest errors of `output` and of its gradient."""
    outputs = [output, *pytensor.grad(output.sum(), inputs)]
    truth = pm.compile(inputs, outputs, mode=mode)
    function = get_jaxified_graph(inputs, [output])

    @jax.jit
    def ours(*point):
        value, pullback = jax.vjp(lambda *point: function(*point)[0], *point)
        return value, *pullback(jax.numpy.ones_like(value))

    def measure(function, point):
        value, *slopes = function(*point)
        return value, *(
            s * np.where((x > 0) & (x < 1e-6), x, 1) for s, x in zip(slopes, point, strict=True)
        )

    pairs = [(measure(ours, point), measure(truth, point)) for point in points]
    return tuple(max(error(a[i], b[i]) for a, b in pairs) for i in (slice(1), slice(1, None)))


def compare_model(name, mode):
    """Compare at the initial point, which lies on the prior's cusp, and at 20 points around it."""
    model, rng = MODELS[name](), np.random.default_rng(1)
    start = model.initial_point(0)
    start = [start[variable.name] for variable in model.value_vars]
    spreads = [0, *np.linspace(0.1, 3, 20)]
    points = [[x + spread * rng.normal(size=x.shape) for x in start] for spread in spreads]
    return compare(model.value_vars, model.logp(), points, mode)


def on_grid(function, arguments, mode, step=1):
    """Compare at every `step`th combination of the arguments that are lists."""
    variables = [pt.dvector() if isinstance(each, list) else each for each in arguments]
    grid = np.array(list(itertools.product(*(a for a in arguments if isinstance(a, list))))).T
    inputs = [variable for variable in variables if isinstance(variable, pt.TensorVariable)]
    return compare(inputs, function(*variables), [grid[:, ::step]], mode)


def compare_distribution(name, mode, step=1):
    family, *arguments = DISTRIBUTIONS[name]
    return on_grid(lambda x, *rest: pm.logp(family.dist(*rest), x), arguments, mode, step)


def distance_from_gibbs(name, sampler, draws=1000):
    """Return the largest difference of two means of `coef` in standard errors, and divergences."""
    options = {"chains": 2, "random_seed": 0, "progressbar": False}
    with MODELS[name]():
        gibbs = eg.sample_gibbs(4000, **options)
        nuts = pm.sample(draws, tune=draws, nuts_sampler=sampler, **options)
    means = [each.posterior["coef"].mean(("chain", "draw")) for each in (gibbs, nuts)]
    errors = [az.mcse(each, var_names="coef")["coef"] for each in (gibbs, nuts)]
    z = abs(means[0] - means[1]) / np.hypot(*errors)
    return float(z.max()), int(nuts.sample_stats["diverging"].sum())


def distance_from_truth(sampler):
    """Return the error of a posterior mean that is known exactly, in standard errors."""
    with pm.Model():
        eta = eg.GIG("eta", gamma=0.3, beta=1, alpha=2)
        eg.ExponentialPower("b", eta=eta, observed=[0.3, -1.2, 2.0])
        idata = pm.sample(chains=1, nuts_sampler=sampler, random_seed=0, progressbar=False)
    draws = idata.posterior["eta"].to_numpy()
    truth = stats.geninvgauss(0.3 - 3, 3, scale=1.5).mean()  # GIG(0.3 - 3, 1 + 3.5, 2)
    return float(abs(draws.mean() - truth) / np.squeeze(az.mcse(draws)))


def main(mode="NUMBA"):
    row = "{:28} {:8.0e} {:8.0e}".format
    print(f"{'':28} {'value':>8} gradient")
    for name in DISTRIBUTIONS:
        print(row(name, *compare_distribution(name, mode)), flush=True)
    for name in MODELS:
        print(row(name, *compare_model(name, mode)), flush=True)
    extremes = [1e-300, 1e-40, *SCALES, 1e40, 1e300]
    print(row("log_bessel_k", *on_grid(tensor.log_bessel_k, [ORDERS, extremes], mode)))
    for name in "dense", "sparse, weights, offset", "logistic, weights, offset":
        for sampler in "numpyro", "blackjax":
            z, divergences = distance_from_gibbs(name, sampler)
            print(f"{name}, {sampler}: {z:.1f} standard errors from Gibbs, {divergences} divergent")


if __name__ == "__main__":
    main(*sys.argv[1:])
