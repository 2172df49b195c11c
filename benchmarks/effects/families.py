"""The coverage of adjusted_effect for other responses, and with clusters.

    python -m benchmarks.effects.families [KIND ...] [--repeats 50] [--first 0]

Five of 40 controls drive the treatment, and have weak effects on y. Bias and width are in units of
the estimates' own sd.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.special import expit

import epgig_pymc as eg
from benchmarks.effects.designs import EFFECT

KINDS = (
    "logistic",
    "poisson",
    "overdispersed",
    "cox",
    "cox, strata",
    "confounding clusters",
    "treated clusters",
    "logistic, clusters",
)


def simulate(kind, seed, n=400, p=40):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    common, site, options = X.iloc[:, :5].sum(axis=1).to_numpy(), np.arange(n) % 40, {}
    d, linear, u = 0.4 * common + rng.normal(size=n), -0.15 * common, rng.normal(size=40)[site]
    if kind == "treated clusters":
        d = 1.0 * (site % 2)
    if "clusters" in kind or "strata" in kind:
        X["site"], linear = site, linear + 0.7 * u
        d = d if kind == "treated clusters" else d + 0.7 * u
        options = {"strata" if "strata" in kind else "clusters": "site"}
    X["d"], linear = d, linear + EFFECT * d
    if kind.startswith("logistic"):
        return eg.SparseLogisticRegression(X, rng.random(n) < expit(linear), **options)
    if kind.startswith("cox"):
        time, end = rng.exponential(np.exp(-linear)), rng.exponential(2, n)
        y = np.column_stack([np.minimum(time, end), time < end])
        return eg.SparseRegression(X, y, family="cox", **options)
    if kind in ("poisson", "overdispersed"):
        frailty = 1 if kind == "poisson" else rng.gamma(2, 0.5, n)
        return eg.SparseRegression(X, rng.poisson(frailty * np.exp(linear)), family="poisson")
    return eg.SparseRegression(X, linear + rng.normal(size=n), **options)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("kinds", nargs="*", default=KINDS)
    parser.add_argument("--repeats", type=int, default=50)
    parser.add_argument("--first", type=int, default=0)
    args = parser.parse_args()
    for kind in args.kinds:
        seeds = range(args.first, args.first + args.repeats)
        found = pd.concat(
            eg.adjusted_effect(simulate(kind, s), "d", progressbar=False) for s in seeds
        )
        covered, sd = (found["lower"] < EFFECT) & (found["upper"] > EFFECT), found["estimate"].std()
        print(
            f"{kind:21} coverage {covered.mean():.2f}  "
            f"bias {(found['estimate'].mean() - EFFECT) / sd:5.2f}  "
            f"width {(found['upper'] - found['lower']).mean() / 3.92 / sd:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
