"""The false share and the power of select_features at fdr=0.1.

    python -m benchmarks.families.fdr [FAMILY ...] [--repeats 30] [--strength 1]

Each data set is 200 x 40, with eight effects near the limit of detection. Gibbs runs one chain.
"""

import argparse
import logging
import warnings

import numpy as np
from scipy import stats

import epgig_pymc as eg
from benchmarks.families.problems import simulate

SIGNALS = 8


def shares(family, strength, seed):
    size = strength * (0.15 if family == "gamma" else 0.25)
    X, y, options, _ = simulate(family, 200, 40, SIGNALS, size, seed=seed)
    if family == "start-stop":  # in four centres
        X, options["strata"] = np.column_stack([X, np.arange(200) % 4]), 40
    with eg.SparseRegression(X, y, **options):
        idata = eg.sample_gibbs(
            300, tune=100, chains=1, sweeps=1, random_seed=seed, progressbar=False
        )
        chosen = eg.select_features(idata, 0.1, progressbar=False).index
    true = sum(int(name[1:]) < SIGNALS for name in chosen)
    return (len(chosen) - true) / max(len(chosen), 1), true / SIGNALS


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=["ordinal", "gamma", "start-stop"])
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--strength", type=float, default=1.0)
    options = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    print("| Family | False share | Power |")
    for family in options.families:
        found = np.array(
            [shares(family, options.strength, seed) for seed in range(options.repeats)]
        )
        cells = (f"{part.mean():.3f} ± {stats.sem(part):.3f}" for part in found.T)
        print("", family, *cells, "", sep=" | ", flush=True)
