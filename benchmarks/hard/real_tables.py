"""Fit random subsets of the rows of real tables, and count hangs, errors and warnings.

Usage: python -m benchmarks.hard.real_tables FOLDER [--subsets 20] [--jobs 2] [--only NAME ...]

FOLDER has index.csv, with the columns name and family, and NAME.csv.gz for each. The response is
the column y, or time and event. Each run is printed as a line of JSON, and the counts follow.
"""

import argparse
import json
import logging
import multiprocessing
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import epgig_pymc as eg

PATIENCE = 300  # seconds for one run
QUIET = {"progressbar": False}
SHORT_RUN = "effective draws", "too few for"  # what so short a chain rightly warns of
read = cache(pd.read_csv)


def run(path, family, seed):
    logging.getLogger("pymc").setLevel(logging.ERROR)
    table, rng = read(path), np.random.default_rng(seed)
    table = table.sample(frac=rng.uniform(0.1, 0.7), random_state=rng)
    response = ["time", "event"] if family == "cox" else "y"
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with eg.SparseRegression(table.drop(columns=response), table[response], family=family):
            fit = eg.find_map(random_seed=seed, **QUIET)
            idata = eg.sample_gibbs(30, tune=20, chains=1, sweeps=1, random_seed=seed, **QUIET)
            eg.select_features(idata, **QUIET)
    assert np.isfinite(fit.coef).all(axis=None) and np.isfinite(idata.posterior["coef"]).all()
    said = {str(each.message) for each in caught}
    said = sorted(text for text in said if not any(words in text for words in SHORT_RUN))
    return {"rows": len(table), "seconds": round(time.perf_counter() - start, 1), "warnings": said}


def run_all(tasks):
    """Return the results of one worker, which is replaced if it hangs."""
    results, pool = [], (context := multiprocessing.get_context("spawn")).Pool(1)
    for task in tasks:
        try:
            result = pool.apply_async(run, task).get(PATIENCE)
        except multiprocessing.TimeoutError:
            pool.terminate()
            result, pool = {"fault": "hang"}, context.Pool(1)
        except Exception as error:
            result = {"fault": repr(error)}
        results.append({"table": task[0].name, "seed": task[2]} | result)
        print(json.dumps(results[-1]), flush=True)
    pool.terminate()
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--subsets", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", nargs="*")
    given = parser.parse_args()
    tasks = [
        (given.folder / f"{row.name}.csv.gz", row.family, given.first_seed + seed)
        for seed in range(given.subsets)
        for row in pd.read_csv(given.folder / "index.csv").itertuples()
        if not given.only or row.name in given.only
    ]
    with ThreadPoolExecutor(given.jobs) as threads:
        queue = iter(tasks)
        results = [each for part in threads.map(run_all, [queue] * given.jobs) for each in part]
    print(len(results), "runs; faults:", [each for each in results if "fault" in each])
    kinds = Counter(
        " ".join(text.split()[:3]) for each in results for text in each.get("warnings", [])
    )
    print(*(f"{number} x {kind}" for kind, number in kinds.most_common()), sep="\n")
