"""Random effects beside lme4 and nutpie.

    python -m benchmarks.clusters.lme4 {agreement,nutpie} DATA_FOLDER
    python -m benchmarks.clusters.lme4 scale [ROWS ...]

Times are CPU seconds on one thread, without compiling.
"""

import logging
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd

import epgig_pymc as eg

QUIET = {"progressbar": False}
REPORTED = ["coef", "intercept", "sigma", "cluster_sd"]


def lme4(X, y, clusters, family, profile=False):
    terms = [f"(1 | {name})" if name in clusters else name for name in X]
    with tempfile.TemporaryDirectory() as folder:
        X.assign(y=y).to_csv(f"{folder}/table", index=False)
        given = [f"{folder}/table", f"y ~ {' + '.join(terms)}", family, f"{folder}/out"]
        subprocess.run(
            ["Rscript", Path(__file__).with_suffix(".R"), *given, *["1"] * profile], check=True
        )
        return pd.read_csv(f"{folder}/out", index_col=0)


def crossed(n, levels, p, family="gaussian"):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    X = X.assign(a=rng.integers(levels[0], size=n), b=rng.integers(levels[1], size=n))
    X["x2"] = rng.normal(size=levels[1])[X["b"]]
    linear = 0.3 * (X["x0"] - X["x1"] + X["x2"]).to_numpy()
    linear += rng.normal(0, 0.4, levels[0])[X["a"]] + rng.normal(0, 0.6, levels[1])[X["b"]]
    return X, rng.poisson(np.exp(linear)) if family == "poisson" else linear + rng.normal(size=n)


def real(folder):
    """Yield each problem's name, X, y, clusters and family."""
    table = pd.read_csv(folder / "raw" / "wagepan.csv.gz")
    names = ["educ", "black", "hisp", "exper", "expersq", "married", "union", "nr"]
    yield "wagepan", table[names], table["lwage"], ["nr"], "gaussian"
    table = pd.read_csv(folder / "raw" / "guimmun.csv.gz")
    X = (table[["kid2p", "mom25p", "rural", "momWork"]] == "Y") * 1
    X = X.join(table[["pcInd81", "mom", "comm"]])
    yield "guimmun", X, (table["immun"] == "Y") * 1, ["mom", "comm"], "binomial"


def agreement(folder):
    problems = [
        *real(folder),
        ("crossed", *crossed(1500, (60, 25), 3, "poisson"), ["a", "b"], "poisson"),
    ]
    for name, X, y, clusters, family in problems:
        features, peer = X.columns.drop(clusters), lme4(X, y, clusters, family, profile=True)
        with eg.SparseRegression(X, y, family=family, clusters=clusters, unpenalized=features):
            fit = eg.find_map(**QUIET)
            posterior = eg.sample_gibbs(
                500, tune=200, chains=2, cores=1, sweeps=1, random_seed=0, **QUIET
            ).posterior
        coef, fixed = posterior["coef"].stack(s=("chain", "draw")), peer.loc[features]
        print(
            f"{name}: the MAP is within {((fit.coef - fixed.estimate).abs() / fixed.se).max():.3f} "
            "standard errors, and the mean within "
            f"{abs((coef.mean('s') - fixed.estimate.values) / fixed.se.values).max():.2f};"
            f" sds over lme4's {(coef.std('s') / fixed.se.values).values.round(2)}"
        )
        sds = {"MAP": fit.cluster_sd, "posterior": posterior["cluster_sd"].mean(("chain", "draw"))}
        print(peer.loc[clusters, ["estimate", "lower", "upper"]].assign(**sds).round(3), flush=True)


def timed(work):
    started = time.process_time()
    return work(), time.process_time() - started


def least_ess(idata):
    names = [name for name in REPORTED if name in idata.posterior]
    return min(float(each.min()) for each in az.ess(idata, var_names=names).data_vars.values())


def scale(sizes):
    small = eg.SparseRegression(*crossed(500, (30, 10), 20), clusters=["a", "b"])
    small.find_map(**QUIET), eg.sample_gibbs(10, tune=10, chains=1, model=small, **QUIET)
    for n in sizes:
        X, y = crossed(n, (3000, 1000), 20)
        with eg.SparseRegression(X, y, clusters=["a", "b"]):
            fit, seconds = timed(lambda: eg.find_map(**QUIET))
            print(
                f"{n} rows: MAP {seconds:.1f} s, {fit.support}, {fit.cluster_sd.values.round(3)}",
                flush=True,
            )
            options = (
                {"target_ess": 400} if n == sizes[0] else {"draws": 20, "tune": 20, "chains": 1}
            )
            idata, seconds = timed(
                lambda o=options: eg.sample_gibbs(cores=1, random_seed=0, **o, **QUIET)
            )
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(
            f"Gibbs {options}: {seconds:.0f} s, ESS {least_ess(idata):.0f}, peak {peak:.2f} GB",
            flush=True,
        )
        if n == sizes[0]:
            print(lme4(X, y, ["a", "b"], "gaussian").tail(2))


def against_nutpie(folder):
    import nutpie

    wagepan = pd.read_csv(folder / "raw" / "wagepan.csv.gz")
    problems = [("wagepan", wagepan.drop(columns="lwage"), wagepan["lwage"], ["nr"], "gaussian")]
    for name, X, y, clusters, family in [*problems, list(real(folder))[1]]:
        model = eg.SparseRegression(X, y, family=family, clusters=clusters)
        eg.sample_gibbs(10, tune=10, chains=1, model=model, **QUIET)
        compiled, common = nutpie.compile_pymc_model(model), {"chains": 2, "cores": 1}
        runs = {
            "Gibbs": timed(
                lambda m=model, c=common: eg.sample_gibbs(model=m, random_seed=0, **c, **QUIET)
            ),
            "nutpie": timed(
                lambda m=compiled, c=common: nutpie.sample(m, seed=0, progress_bar=False, **c)
            ),
        }
        for method, (idata, seconds) in runs.items():
            sds = idata.posterior["cluster_sd"].values.mean(axis=(0, 1)).round(3)
            print(f"{name}, {method}: ESS {least_ess(idata):.0f} in {seconds:.1f} s; sds {sds}")
        print(int(runs["nutpie"][0].sample_stats["diverging"].sum()), "divergences", flush=True)


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    task, *rest = sys.argv[1:]
    if task == "scale":
        scale(list(map(int, rest)) or [75_000, 750_000])
    else:
        {"agreement": agreement, "nutpie": against_nutpie}[task](Path(rest[0]))
