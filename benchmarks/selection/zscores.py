"""Fine-mapping from z-scores beside susieR's susie_rss, with real genotypes as the population.

    python -m benchmarks.selection.zscores sets DATA_FOLDER [--traits 30] [--panels 0 300 1000 5000]
    python -m benchmarks.selection.zscores time DATA_FOLDER
    python -m benchmarks.selection.zscores memory

A panel of 0 is the study's own LD. Gibbs runs two short chains. Only `score` sees the truth.
"""

import argparse
import logging
import resource
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import epgig_pymc as eg
from benchmarks.selection.problems import genotypes, trait
from benchmarks.selection.sets import Answer, score

SHORT = {"draws": 300, "tune": 100, "chains": 2, "sweeps": 1, "cores": 1, "progressbar": False}


class Region(NamedTuple):
    z: np.ndarray
    R: np.ndarray
    n: int
    panel: int | None
    true: np.ndarray


def t_statistics(r, n):
    return r * np.sqrt((n - 2) / (1 - r**2))


def standardized(X, counts):
    """Return the rows of a sample in which each person appears so many times, and its LD."""
    share = counts / counts.sum()
    X = X - share @ X
    X *= np.sqrt(share[:, None] / (share @ X**2))
    return X, X.T @ X


def region(population, panel, seed, p, n=50_000):
    """Draw a study and a panel with replacement. 1 to 3 causes each add 5 to 30 to their z."""
    rng, people = np.random.default_rng(seed), len(population)
    X = population[:, rng.integers(population.shape[1] - p + 1) :][:, :p]
    if not panel:  # the people themselves are the study, as in the benchmark from rows
        y, true = trait(X, seed)
        C = np.corrcoef(X.T, y)
        return Region(t_statistics(C[-1, :-1], people), C[:-1, :-1].round(4), people, None, true)
    study, reference = (rng.multinomial(size, np.full(people, 1 / people)) for size in (n, panel))
    X = X[:, np.ptp(X[reference > 0], axis=0) > 0]
    rows, ld = standardized(X, study)
    true = rng.choice(len(ld), 1 + seed % 3, replace=False)
    sizes = rng.uniform(5, 30, len(true)) * rng.choice([-1, 1], len(true))
    signal = rows[:, true] @ sizes
    r = (signal + np.sqrt(1 - signal @ signal / n) * rng.normal(size=people)) @ rows / np.sqrt(n)
    return Region(t_statistics(r, n), standardized(X, reference)[1].round(4), n, panel, true)


def ours(case, seed):
    started = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model = eg.SparseRegression.from_zscores(case.z, case.R, case.n, n_reference=case.panel)
        warned = bool(caught)
        idata = eg.sample_gibbs(**SHORT, random_seed=seed, model=model)
        sets = eg.credible_sets(idata, model=model, progressbar=False)["features"]
    sets = [np.array([int(name[1:]) for name in features]) for features in sets]
    return Answer(np.zeros(len(case.z)), sets, time.perf_counter() - started, warned)


def susie(cases):
    with tempfile.TemporaryDirectory() as folder:
        for k, case in enumerate(cases, 1):
            np.vstack([case.z, case.R]).tofile(f"{folder}/{k}.float64")
        sizes = [(len(case.z), case.n, int(not case.panel)) for case in cases]
        pd.DataFrame(sizes, columns=["p", "n", "own"]).to_csv(f"{folder}/regions.csv")
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        table = pd.read_csv(f"{folder}/out.csv", dtype={"sets": str}, keep_default_na=False)
    for _, rows in table.groupby("response"):
        member = rows["sets"].str.get_dummies(";")
        sets = [np.flatnonzero(member[name]) for name in member if name]
        yield Answer(rows["probability"].to_numpy(), sets, rows["seconds"].iloc[0])


def compare_sets(options):
    mice = pd.read_csv(options.folder / "mice.csv.gz", usecols=range(1000)).to_numpy(float)
    populations = genotypes(options.folder)[0].to_numpy(), mice
    seeds = range(options.first, options.first + options.traits)
    print("| LD | Method | Sets | True sets | Coverage | Power | Median size | Warned |")
    for panel in options.panels:
        cases = [region(populations[seed % 2], panel, seed, options.variants) for seed in seeds]
        found = {"susieR": list(susie(cases)), "ours": list(map(ours, cases, seeds))}
        for name, answers in found.items():
            total = score(answers, [case.true for case in cases])[0].sum()
            print(
                f"| {panel or 'own'} | {name} | {total.sets:.0f} | {total.covering:.0f} "
                f"| {total.covering / total.sets:.2f} | {total.found / total.effects:.2f} "
                f"| {np.median([len(s) for answer in answers for s in answer.sets]):g} "
                f"| {sum(answer.warned for answer in answers)} |",
                flush=True,
            )


def compare_times(options):
    population = genotypes(options.folder)[0].to_numpy()
    ours(region(population, 500, 0, 50), 0)  # compiles
    for panel in 0, 500:
        cases, modes = [region(population, panel, seed, 1000) for seed in range(3)], []
        for z, R, n, size, _ in cases:
            started = time.perf_counter()
            eg.SparseRegression.from_zscores(z, R, n, n_reference=size).find_map(progressbar=False)
            modes.append(time.perf_counter() - started)
        theirs = np.median([answer.seconds for answer in susie(cases)])
        sets = np.median([ours(case, 0).seconds for case in cases])
        print(
            f"1000 variants, LD {panel or 'own'}: susieR {theirs:.2f} s; our sets {sets:.1f} s, "
            f"{sets / theirs:.0f} times that (the aim is 5); our MAP {np.median(modes):.1f} s"
        )


def measure_memory(options, p=5000, panel=500):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4 * panel, p))
    for j in range(1, p):
        X[:, j] = 0.95 * X[:, j - 1] + np.sqrt(1 - 0.95**2) * X[:, j]
    z = (12 * X[:, p // 2] / np.sqrt(len(X)) + rng.normal(size=len(X))) @ X / np.sqrt(len(X))
    R = np.corrcoef(X[:panel].T).round(4)
    del X
    sets = ours(Region(z, R, 50_000, panel, np.array([p // 2])), 0).sets
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # as Linux counts it
    print(f"{p} variants: {peak:.2f} GB at the peak; the cause is {p // 2}, and the sets {sets}")


def main():
    tasks = {"sets": compare_sets, "time": compare_times, "memory": measure_memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    parser.add_argument("--traits", type=int, default=30)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--variants", type=int, default=200)
    parser.add_argument("--panels", type=int, nargs="+", default=[0, 300, 1000, 5000])
    options = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    tasks[options.task](options)


if __name__ == "__main__":
    main()
