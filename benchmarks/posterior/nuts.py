"""Diagnostics of a bare pm.sample(): four chains at PyMC's defaults.

    python -m benchmarks.posterior.nuts DATA_FOLDER [CASE ...] [--sampler pymc] [--seed 0]

A case is a problem with optional settings, such as ``wide`` or ``diabetes,q=0.5``.
"""

import argparse
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import epgig_pymc as eg
from benchmarks.hard.designs import DESIGNS
from benchmarks.posterior.common import diagnose, simulate

CASES = [
    *(
        f"{problem}{prior}"
        for problem in ("diabetes", "toy", "noiseless", "wide", "one_factor", "triazines", "pyrim")
        for prior in ("", ",gamma=1.5")
    ),
    *("diabetes,q=0.5", "diabetes,q=2", "birthwt", "heart", "sonar"),
]
TOY = (3, 1.5, 0, 0, 2, 0, 0, 0)


def build(problem, folder, seed, **prior):
    if problem == "wide":
        return eg.SparseRegression(*simulate(100, 200, rho=0.5, seed=seed)[:2], **prior)
    if problem == "one_factor":
        X, mean = DESIGNS[problem].make(rng := np.random.default_rng(seed), DESIGNS[problem].n)
        return eg.SparseRegression(X, mean + rng.normal(size=len(mean)), **prior)
    if problem in ("toy", "noiseless"):
        X, y, coef = simulate(60, 8, TOY, rho=0.5, seed=seed)
        noise = (3 if problem == "toy" else 1e-3) * (y - X @ coef)
        return eg.SparseRegression(X, X @ coef + noise, **prior)
    table = pd.read_csv(folder / f"{problem}.csv")
    if problem == "birthwt":
        groups = pd.read_csv(folder / "birthwt_groups.csv", index_col="column")["group_name"]
        return eg.GroupSparseRegression(table[groups.index], table["bwt"], list(groups), **prior)
    model = eg.SparseLogisticRegression if problem in ("heart", "sonar") else eg.SparseRegression
    return model(table.iloc[:, :-1], table.iloc[:, -1], **prior)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--sampler", choices=["pymc", "nutpie"], default="pymc")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cores", type=int, default=1)
    options = parser.parse_args()

    print(
        f"PyMC {pm.__version__}, {options.sampler}. R-hat and ESS: coef and sigma (all variables)"
    )
    print("| Case | Divergences | Steps per draw | Largest R-hat | Smallest bulk ESS |")
    for case in options.cases:
        problem, *settings = case.split(",")
        prior = {name: float(value) for name, value in (item.split("=") for item in settings)}
        with build(problem, options.folder, options.seed, **prior):
            idata = pm.sample(
                chains=4,
                cores=options.cores,
                nuts_sampler=options.sampler,
                random_seed=options.seed,
                progressbar=False,
                compute_convergence_checks=False,
            )
        draws, stats = idata.posterior, idata.sample_stats
        ess, rhat = diagnose(draws["coef"], draws["sigma" if "sigma" in draws else "intercept"])
        all_rhat = max(np.max(values.values) for values in az.rhat(idata).data_vars.values())
        all_ess = min(np.min(values.values) for values in az.ess(idata).data_vars.values())
        print(
            f"| {case} | {int(stats['diverging'].sum())} | {float(stats['n_steps'].mean()):.0f} "
            f"| {rhat:.3f} ({all_rhat:.3f}) | {ess:.0f} ({all_ess:.0f}) |",
            flush=True,
        )


if __name__ == "__main__":
    main()
