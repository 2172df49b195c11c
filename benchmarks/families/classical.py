"""With every column unpenalized: the MAP and the posterior sd beside R's glm, glm.nb and coxph.

python -m benchmarks.families.classical DATA_FOLDER
"""

import io
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import epgig_pymc as eg
from benchmarks.families.glmnet import REAL, real
from benchmarks.families.problems import simulate

CALLS = {
    "binomial": "glm(cbind(y, trials - y) ~ X, binomial)",
    "poisson": "glm(y ~ X, poisson, offset = offset)",
    "negbinomial": "MASS::glm.nb(y ~ X)",
    "cox": "survival::coxph(survival::Surv(y[, 1], y[, 2]) ~ X, weights = weights, robust = FALSE)",
}


def classical(family, rows):
    """Return the slopes and their standard errors."""
    with tempfile.TemporaryDirectory() as folder:
        lines = ["offset <- weights <- NULL"]
        for name, values in rows.items():
            np.savetxt(Path(folder, name), values)
            lines.append(f"{name} <- drop(as.matrix(read.table('{name}')))")
        lines.append(f"write.csv(tail(coef(summary(fit <- {CALLS[family]})), ncol(X)))")
        found = subprocess.check_output(["Rscript", "-e", ";".join(lines)], cwd=folder, text=True)
    table = pd.read_csv(io.StringIO(found), index_col=0)
    return table.iloc[:, 0].to_numpy(), table.iloc[:, 2 if family == "cox" else 1].to_numpy()


def cases(folder):
    for name in "nmes1988", "insurance", "nmes1988, negbinomial", "veteran":
        family, rows, _ = real(folder, *REAL[name], 0)
        yield name, family, rows
    yield "veteran, weighted", family, rows | {"weights": np.linspace(0.5, 1.5, len(rows["y"]))}
    X, y, options, _ = simulate("binomial")
    yield "simulated", "binomial", {"X": X, "y": y, "trials": options["trials"]}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "y is overdispersed")
    print("| Data | Family | Largest gap in standard errors | Posterior sd over standard error |")
    for name, family, rows in cases(Path(sys.argv[1])):
        slopes, errors = classical(family, rows)
        with eg.SparseRegression(**rows, family=family, unpenalized=range(len(slopes))):
            gap = np.abs((eg.find_map(progressbar=False).coef - slopes) / errors).max()
            draws = eg.sample_gibbs(cores=1, random_seed=0, progressbar=False).posterior["coef"]
        ratios = draws.values.std(axis=(0, 1)) / errors
        cells = name, family, f"{gap:.1g}", f"{ratios.min():.2f} to {ratios.max():.2f}"
        print("", *cells, "", sep=" | ", flush=True)
