"""Reproduce a table of the paper, beside its own figures.

    python -m benchmarks.paper.tables simulation
    python -m benchmarks.paper.tables grouped
    python -m benchmarks.paper.tables regression DATA_FOLDER
    python -m benchmarks.paper.tables classification DATA_FOLDER

Finished work is kept in benchmarks/results, so an interrupted run resumes. Delete that folder
after changing the package.
"""

import argparse
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from rich.console import Console
from rich.progress import track

from benchmarks.map.problems import Case, split, toy
from benchmarks.paper import figures as paper_figures
from benchmarks.paper.methods import OURS, fit

TOYS = {"n=60, noise 3": (60, 3), "n=120, noise 3": (120, 3), "n=120, noise 1": (120, 1)}
COOKIE = ["fat", "sucrose", "flour", "water"]
# Columns, methods, the paper's figures, and replications
EXPERIMENTS = {
    "simulation": (
        list(TOYS),
        [*OURS, "SCAD", "Adaptive lasso", "Ridge", "Lasso"],
        paper_figures.SIMULATION,
        1000,
    ),
    "grouped": (
        list(TOYS),
        [*OURS, "Group lasso", "Adaptive lasso", "Lasso"],
        paper_figures.GROUPED,
        1000,
    ),
    "regression": (
        ["pyrim", "triazines", *COOKIE],
        [*OURS, "SCAD", "Adaptive lasso", "Ridge", "Lasso"],
        paper_figures.REGRESSION,
        10,
    ),
    "classification": (
        ["ionosphere", "spambase", "sonar", "australian", "heart"],
        [*OURS, "Bridge", "SCAD", "Lasso"],
        paper_figures.CLASSIFICATION,
        10,
    ),
}


def draw_case(experiment, column, replication, folder):
    """Return the same data for every method."""
    rng = np.random.default_rng([replication, zlib.crc32(column.encode())])
    if column in TOYS:
        return toy(rng, *TOYS[column], grouped=experiment == "grouped")
    if column in COOKIE:
        table = pd.read_csv(folder / "cookie.csv")
        X, y = table.iloc[:, 1:-4].to_numpy(float), table[column].to_numpy(float)
        train = (table["split"] == "train").to_numpy()
        return Case(X[train], y[train], X[~train], y[~train])
    table = pd.read_csv(folder / f"{column}.csv").to_numpy(float)
    return split(rng, table[:, :-1], table[:, -1], experiment == "classification")


def score(case, result):
    """Return the paper's error, the correct and incorrect zeros, and whether the fit converged."""
    predicted, zero = case.X_test @ result.coef + result.intercept, result.coef == 0
    if case.truth is not None:
        counts = np.sum(zero & (case.truth == 0)), np.sum(zero & (case.truth != 0))
        return np.mean((predicted - case.target) ** 2), *counts, result.converged
    if case.classes:
        return 100 * np.mean((predicted > 0) != case.target), 0, 0, result.converged
    return np.mean(np.abs(predicted / case.target - 1)), 0, 0, result.converged


def score_rows(case, result):
    """Score each test row apart, which gives a single split a standard error."""
    rows = zip(case.X_test[:, None], case.target, strict=True)
    scores = np.array([score(case._replace(X_test=x, target=y), result) for x, y in rows])
    scores[1:, 3] = True  # it is one fit
    return scores


def run_block(path, experiment, column, method, replications, folder, raw):
    cases = (draw_case(experiment, column, r, folder) for r in replications)
    unfinished = path.with_suffix(".part")
    judge = score_rows if column in COOKIE else score
    np.savetxt(unfinished, np.vstack([judge(case, fit(method, case, raw)) for case in cases]))
    unfinished.replace(path)


def print_table(column, scores, reported):
    """Print Markdown. The standard error of a ratio uses the pairing of the data sets."""
    lasso, zeros = scores["Lasso"][:, 0], column in TOYS
    header = ["Method", "Error", "Paper", "Ratio to lasso", "Paper's ratio"]
    header += ["Zeros right, wrong", "Paper's zeros"] * zeros
    print(f"\n### {column}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for method, values in scores.items():
        error, paper = values[:, 0], reported.get(method)
        ratio = error.mean() / lasso.mean()
        cells = [method, f"{error.mean():.4g}", "", f"{ratio:.2f}", ""] + ["", ""] * zeros
        if len(error) > 1:
            root = np.sqrt(len(error))
            cells[1] += f" ± {error.std(ddof=1) / root:.2g}"
            cells[3] += f" ± {np.std(error - ratio * lasso, ddof=1) / root / lasso.mean():.2f}"
        if paper:
            cells[2], cells[4] = f"{paper[0]:g}", f"{paper[0] / reported['Lasso'][0]:.2f}"
        if zeros:
            cells[5] = "{:.2f}, {:.2f}".format(*values[:, 1:3].mean(axis=0))
            cells[6] = "{:.2f}, {:.2f}".format(*paper[1:]) if paper else ""
        if failed := int(np.sum(values[:, 3] == 0)):
            cells[0] += f" ({failed} unconverged)"
        print(f"| {' | '.join(cells)} |")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("experiment", choices=EXPERIMENTS)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--replications", type=int)
    parser.add_argument("--methods", nargs="+", help="a subset; the lasso always runs")
    parser.add_argument("--columns", nargs="+", help="a subset of the data sets or settings")
    parser.add_argument("--raw", action="store_true", help="regression: no scaling, no intercept")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--results", type=Path, default=Path(__file__).parents[1] / "results")
    parser.add_argument("--no-progress", action="store_true")
    options = parser.parse_args()
    columns, methods, figures, count = EXPERIMENTS[options.experiment]
    simulated = columns[0] in TOYS
    for given, known in (options.methods, methods), (options.columns, columns):
        if unknown := set(given or ()) - set(known):
            parser.error(f"unknown: {sorted(unknown)}; choose from {known}")
    if options.raw and options.experiment != "regression":
        parser.error("--raw is for the regression experiment")
    if options.replications is not None and options.replications < 1:
        parser.error("--replications must be at least 1")
    chosen = options.columns or columns
    files = set() if simulated else {"cookie.csv" if c in COOKIE else f"{c}.csv" for c in chosen}
    if missing := [
        f for f in sorted(files) if not (options.folder and (options.folder / f).exists())
    ]:
        parser.error(f"give a folder that holds {', '.join(missing)}; see docs/benchmarks.md")
    methods = [name for name in methods if name in {"Lasso", *(options.methods or methods)}]
    count, step = options.replications or count, 50 if simulated else 1

    results = options.results / (options.experiment + "-raw" * options.raw)
    results.mkdir(parents=True, exist_ok=True)
    blocks = {}
    for start in range(0, count, step):
        replications = range(start, min(start + step, count))
        for column in chosen:
            if column in COOKIE and start:  # the cookies come with one fixed split
                continue
            for method in methods:
                name = f"{column} {method} {start}-{replications.stop}.txt"
                blocks[results / name] = column, method, replications
    tasks = [
        delayed(run_block)(path, options.experiment, *block, options.folder, options.raw)
        for path, block in blocks.items()
        if not path.exists()
    ]
    finished = Parallel(options.jobs, return_as="generator_unordered")(tasks)
    bar = {"console": Console(stderr=True), "disable": options.no_progress}
    for _ in track(finished, options.experiment, len(tasks), **bar):
        pass

    width = 3 if simulated else 1
    for column in chosen:
        j = columns.index(column)
        scores = {
            method: np.vstack(
                [np.loadtxt(p) for p, b in blocks.items() if b[:2] == (column, method)]
            )
            for method in methods
        }
        reported = {name: row[width * j : width * (j + 1)] for name, row in figures.items()}
        print_table(column, scores, reported)


if __name__ == "__main__":
    main()
