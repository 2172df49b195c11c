"""Credible sets and inclusion probabilities beside susieR's, on real genotypes.

    python -m benchmarks.selection.sets DATA_FOLDER [--traits 100] [--first 0] [--defaults]

susieR runs through Rscript, and is timed inside R. Gibbs runs two chains of 150 + 500 draws, or
its own defaults. Only `score` sees the truth.
"""

import argparse
import logging
import shutil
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

SHORT = {"draws": 500, "tune": 150, "chains": 2}
BINS = [0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 1]


class Answer(NamedTuple):
    probability: np.ndarray
    sets: list
    seconds: float
    warned: bool = False


def ours(X, y, seed, options):
    started = time.perf_counter()
    with eg.SparseRegression(X, y), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        idata = eg.sample_gibbs(**options, cores=1, random_seed=seed, progressbar=False)
        probability = eg.inclusion_probability(idata, progressbar=False)
        sets = eg.credible_sets(idata, progressbar=False)["features"]
    sets = [probability.index.get_indexer(features) for features in sets]
    return Answer(probability.to_numpy(), sets, time.perf_counter() - started, bool(caught))


def susie(X, responses, effects=10):
    if not shutil.which("Rscript"):
        print("susieR is skipped: there is no Rscript.")
        return []
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/{name}" for name in ("X", "Y.csv", "out.csv")]
        np.asarray(X, float).T.tofile(files[0])
        np.savetxt(files[1], np.transpose(responses), delimiter=",")
        script = Path(__file__).with_name("susie.R")
        subprocess.run(["Rscript", script, *files, str(effects)], check=True)
        table = pd.read_csv(files[2], dtype={"sets": str}, keep_default_na=False)
    answers = []
    for _, rows in table.groupby("response"):
        member = rows["sets"].str.get_dummies(";")
        sets = [np.flatnonzero(member[name]) for name in member if name]
        answers.append(Answer(rows["probability"].to_numpy(), sets, rows["seconds"].iloc[0]))
    return answers


def score(answers, truths):
    """Return a row per trait, and every feature's probability beside whether it is real."""
    rows, pairs = [], []
    for answer, true in zip(answers, truths, strict=True):
        real = np.isin(np.arange(len(answer.probability)), true)
        rows.append(
            {
                "sets": len(answer.sets),
                "covering": sum(real[members].any() for members in answer.sets),
                "effects": len(true),
                "found": sum(any(j in members for members in answer.sets) for j in true),
                "brier": np.sum((answer.probability - real) ** 2),
            }
        )
        pairs.append(pd.DataFrame({"probability": answer.probability, "real": real}))
    return pd.DataFrame(rows), pd.concat(pairs)


def report(found, truths):
    scores = {name: score(answers, truths) for name, answers in found.items() if answers}
    print("| Method | Sets | Coverage | Power | Median size | Brier | Median seconds | Warned |")
    for name, (rows, _) in scores.items():
        total, answers = rows.sum(), found[name]
        print(
            f"| {name} | {total.sets:.0f} | {total.covering / total.sets:.3f} "
            f"| {total.found / total.effects:.3f} "
            f"| {np.median([len(s) for answer in answers for s in answer.sets]):g} "
            f"| {total.brier:.1f} | {np.median([answer.seconds for answer in answers]):.1f} "
            f"| {sum(answer.warned for answer in answers)} |"
        )
    if len(scores) == 2:
        gaps = scores["epgig"][0] - scores["susieR"][0]
        for column in "found", "brier":
            error = gaps[column].std() * len(gaps) ** 0.5
            print(f"epgig less susieR, {column}: {gaps[column].sum():.1f} +- {error:.1f}")
    for name, (_, pairs) in scores.items():
        bins = pairs.groupby(pd.cut(pairs["probability"], BINS, include_lowest=True), observed=True)
        print(name, bins.mean().assign(features=bins.size()).round(4), sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--traits", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--defaults", action="store_true")
    options = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    table, given = genotypes(options.folder)
    X, names = table.to_numpy(), table.columns
    ours(X[:, :20], given["y1"], 0, SHORT)  # compiles

    seeds = range(options.first, options.first + options.traits)
    responses, truths = zip(*(trait(X, seed) for seed in seeds), strict=True)
    chain = {} if options.defaults else SHORT
    found = {"susieR": susie(X, responses)}
    found["epgig"] = [ours(X, y, seed, chain) for y, seed in zip(responses, seeds, strict=True)]
    report(found, truths)

    effects = pd.read_csv(options.folder / "n3finemapping_truth.csv")
    found = {"susieR": susie(X, given.T), "epgig": [ours(X, given[y], 0, {}) for y in given]}
    for method, answers in found.items():
        for y, answer in zip(given, answers, strict=False):
            real = np.flatnonzero(effects[f"coef_{y}"])
            held = [(len(s), list(names[np.intersect1d(s, real)])) for s in answer.sets]
            print(f"{y}, {method}, {answer.seconds:.1f} s: {held}; truth {list(names[real])}")


if __name__ == "__main__":
    main()
