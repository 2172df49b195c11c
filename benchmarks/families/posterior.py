"""The samplers on every family.

    python -m benchmarks.families.posterior agree [FAMILY ...] [--sampler nutpie]
    python -m benchmarks.families.posterior speed [FAMILY ...] [--seed 0] [--shape 200 1000]

`agree` compares Gibbs with a bare pm.sample() at n=150, p=12, with a group, an unpenalized column,
weights and an offset. `speed` runs Gibbs at its defaults and nutpie on a regularised
horseshoe with the same likelihood, both on one core. With `--peer same`, nutpie gets our own model.
"""

import argparse
import time

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

import epgig_pymc as eg
from benchmarks.families.problems import CASES, simulate
from benchmarks.posterior.common import run_nutpie
from epgig_pymc.likelihoods.cox import Cox

REPORTED = "coef", "intercept", "sigma", "nu", "dispersion", "cutpoints"


def columns(idata):
    """Return all reported draws as one variable, in the layout that ArviZ reads fastest."""
    parts = [idata.posterior[name].values for name in REPORTED if name in idata.posterior]
    both = np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=-1)
    return xr.Dataset({"x": (("column", "chain", "draw"), both.transpose(2, 0, 1).copy())})


def diagnose(idata):
    draws = columns(idata)
    return float(az.ess(draws)["x"].min()), float(az.rhat(draws)["x"].max())


def z_scores(first, second):
    """Return the gaps in the means and the mean sizes, in Monte Carlo standard errors."""
    centre, scale = (
        f(columns(first)["x"].values, axis=(1, 2), keepdims=True) for f in (np.median, np.std)
    )
    found = []
    for statistic in np.tanh, lambda x: np.abs(np.tanh(x)):
        a, b = (statistic((columns(idata) - centre) / scale) for idata in (first, second))
        gap = (a.mean(("chain", "draw")) - b.mean(("chain", "draw")))["x"].values
        found.append(gap / np.hypot(az.mcse(a)["x"].values, az.mcse(b)["x"].values))
    return np.concatenate(found)


def small_model(family, seed=0):
    X, y, options, _ = simulate(family, 150, 12, seed=seed)
    X[:, 3] = X[:, 0] + 0.3 * X[:, 3]
    offset = np.random.default_rng(seed).normal(
        0, 0.1, (150, 3) if family == "multinomial" else 150
    )
    layout = {"groups": [0, 1, 2, 3, 4, 4, 4, 5, 6, 7, 8, 9], "unpenalized": [1]}
    weights = 1 + (np.arange(150) % 5 == 0)
    return eg.SparseRegression(X, y, weights=weights, offset=offset, **layout, **options)


def agree(family, options):
    with small_model(family, options.seed):
        common = {"random_seed": options.seed, "progressbar": False, "chains": 4, "cores": 1}
        gibbs, nuts = eg.sample_gibbs(**common), pm.sample(nuts_sampler=options.sampler, **common)
    z, (ess, rhat) = z_scores(gibbs, nuts), diagnose(nuts)
    divergences = int(nuts.sample_stats["diverging"].sum())
    return (
        divergences,
        f"{rhat:.3f}",
        round(ess),
        len(z),
        f"{np.abs(z).max():.1f}",
        f"{z.std():.2f}",
    )


def horseshoe(X, y, family, trials=None):
    """Piironen and Vehtari (2017), non-centred, expecting five signals."""
    (n, p), tail = X.shape, (3,) * (family == "multinomial")
    with pm.Model() as model:
        noise = pm.HalfNormal("sigma", 3.0) if family == "student" else 2.0 if tail else 1.0
        tau = pm.HalfCauchy("tau", 1.0) * 5 / (p - 5) * noise / np.sqrt(n)
        local, slab = pm.HalfCauchy("local", 1.0, shape=(p, *tail)), pm.InverseGamma("slab", 2, 8)
        sd = tau * local * pt.sqrt(slab / (slab + (tau * local) ** 2))
        linear = X @ pm.Deterministic("coef", sd * pm.Normal("z", shape=(p, *tail)))
        if family not in ("cox", "ordinal"):
            linear += (pm.ZeroSumNormal if tail else pm.Normal)("intercept", sigma=10, shape=tail)
        if family == "student":
            nu = pm.Wald("nu", 20, 6, alpha=1, transform=pm.distributions.transforms.Interval(1))
            pm.StudentT("y", nu=nu, mu=linear, sigma=noise, observed=y)
        elif family == "binomial":
            pm.Binomial("y", trials, logit_p=linear, observed=y)
        elif family == "poisson":
            pm.Poisson("y", pt.exp(linear), observed=y)
        elif family == "negbinomial":
            pm.NegativeBinomial("y", pt.exp(linear), pm.LogNormal("dispersion", 1, 3), observed=y)
        elif family == "multinomial":
            pm.Categorical("y", logit_p=linear, observed=np.unique(y, return_inverse=True)[1])
        elif family == "gamma":
            k = pm.LogNormal("dispersion", 1, 3)
            pm.Gamma("y", k, k * pt.exp(-linear), observed=y)
        elif family == "ordinal":
            order, first = pm.distributions.transforms.ordered, np.linspace(-1, 1, y.max())
            cuts = pm.Normal("cutpoints", 0, 10, shape=len(first), transform=order, initval=first)
            pm.OrderedLogistic("y", linear, cuts, compute_p=False, observed=y)
        else:
            y = y if y.shape[1] == 2 else np.column_stack([y[:, [1, 2, 0]], np.zeros(n)])
            pm.Potential("y", Cox().prepare(y, np.ones(n)).graph(linear))
    return model


def speed(family, options):
    import nutpie

    X, y, keywords, _ = simulate(family, *options.shape, signals=5, seed=options.seed)
    quick = {"chains": 1, "tune": 5, "progressbar": False}
    eg.sample_gibbs(5, model=eg.SparseRegression(X[:, :9], y, **keywords), **quick)  # compiles
    started, model = time.perf_counter(), eg.SparseRegression(X, y, **keywords)
    idata = eg.sample_gibbs(model=model, cores=1, random_seed=options.seed, progressbar=False)
    seconds, (ess, rhat) = time.perf_counter() - started, diagnose(idata)
    cells = [round(seconds), f"{rhat:.3f}", round(ess), f"{ess / seconds:.1f}"]
    if options.chains:
        compiled = nutpie.compile_pymc_model(
            model if options.peer == "same" else horseshoe(X, y, **keywords)
        )
        peer, spent = run_nutpie(
            compiled, chains=options.chains, seed=options.seed, target_accept=0.9
        )
        its, diverged = diagnose(peer)[0], int(peer.sample_stats["diverging"].sum())
        cells += [
            f"{its / spent:.1f}",
            diverged,
            f"{ess / seconds * spent / its:.1f}",
        ]
    return cells


HEADS = {
    agree: "NUTS divergences | R-hat | ESS | Statistics | Largest z | sd of z",
    speed: "Seconds | R-hat | ESS | Per second | Nutpie's | Divergences | Ratio",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["agree", "speed"])
    parser.add_argument("families", nargs="*", default=CASES)
    parser.add_argument("--sampler", default="pymc")
    parser.add_argument("--chains", type=int, default=4, help="of the horseshoe; 0 skips it")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--shape", type=int, nargs=2, default=[200, 1000])
    parser.add_argument("--peer", choices=["horseshoe", "same"], default="horseshoe")
    options = parser.parse_args()
    task = globals()[options.task]
    print(f"| Family | {HEADS[task]} |")
    for family in options.families:
        print("", family, *task(family, options), "", sep=" | ", flush=True)
