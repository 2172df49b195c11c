"""Survival, ordered and skewed responses in real tables, beside R's coxph, polr and glm.

    python -m benchmarks.families.tables RAW_FOLDER [TABLE ...] [--draws 250]

Every column is unpenalized. With --draws 0 only the MAP is compared.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import epgig_pymc as eg

TABLES = {  # the family, the response, any strata, and columns that are left out
    "rossi": ("cox", ["start", "stop", "event"], None, ["id"]),
    "cgd": ("cox", ["tstart", "tstop", "status"], "center", ["id", "random", "hos.cat", "enum"]),
    "rectal_trial": ("cox", ["DFStime", "DFSevent"], "zentrum", []),
    "nes96": ("ordinal", ["PID"], None, ["vote"]),
    "cannabis": ("ordinal", ["Cannabis"], None, ["Race"]),
    "cran_check_times": ("gamma", ["check_time"], None, ["package"]),
}
USE = "over a Decade Ago", *(f"in Last {t}" for t in ("Decade", "Year", "Month", "Week", "Day"))
LEVELS = {
    "nes96": ["strDem", "weakDem", "indDem", "indind", "indRep", "weakRep", "strRep"],
    "cannabis": ["Never Used", *(f"Used {when}" for when in USE)],
}
CALLS = {
    "cox": """library(survival)
        outcome <- do.call(Surv, unname(as.data.frame(y)))
        rows <- data.frame(X, s)
        fit <- coxph(reformulate(c(colnames(X), if (any(s > 0)) "strata(s)"), "outcome"), rows)
        curves <- sapply(seq(1, nrow(X), 20), function(i)
          summary(survfit(fit, rows[i, ], se.fit = FALSE), times, extend = TRUE)$surv)
        write.table(t(curves), "curves", row.names = FALSE, col.names = FALSE)
        writeLines(format(fit$concordance[["concordance"]], digits = 15), "concordance")""",
    "ordinal": """fit <- MASS::polr(factor(y) ~ X, Hess = TRUE,
          control = list(reltol = 1e-14, maxit = 5000, ndeps = rep(1e-5, ncol(X) + max(y))))""",
    "gamma": """fit <- glm(y ~ X, Gamma("log"), start = c(log(mean(y)), 0 * X[1, ]), maxit = 5000,
          epsilon = 1e-14)""",
}
# For the gamma family these are the errors at the dispersion's maximum likelihood.
REPORT = """
    b <- c(coef(fit), fit$zeta)
    V <- vcov(fit, dispersion = if (inherits(fit, "glm")) MASS::gamma.dispersion(fit))
    keep <- names(b) != "(Intercept)"
    write.table(cbind(b, sqrt(diag(V)))[keep, ], "fit", row.names = FALSE, col.names = FALSE)"""


def in_r(family, **values):
    """Return the tables that R writes."""
    with tempfile.TemporaryDirectory() as folder:
        for name, table in values.items():
            np.savetxt(Path(folder, name), table)
        lines = [f"{name} <- drop(as.matrix(read.table('{name}')))" for name in values]
        Path(folder, "run.R").write_text("\n".join([*lines, CALLS[family], REPORT]))
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True)
        paths = (Path(folder, name) for name in ("fit", "curves", "concordance"))
        return [np.loadtxt(path) for path in paths if path.exists()]


def compare(folder, name, draws):
    family, response, stratum, unused = TABLES[name]
    table = pd.read_csv(folder / f"{name}.csv.gz").drop(columns=unused).dropna()
    y = table[response].to_numpy().squeeze()
    if name in LEVELS:
        y = pd.Categorical(y, LEVELS[name], ordered=True).codes
    strata = pd.factorize(table.pop(stratum))[0] if stratum else np.zeros(len(y))
    X = pd.get_dummies(table.drop(columns=response), drop_first=True, dtype=float)
    X = np.log1p(X) if family == "gamma" else X
    if family == "ordinal":  # polr's pseudo-inverse gives wrong errors for columns of unlike sizes
        X /= X.abs().max()
    times = np.quantile(y[:, -2], [0.1, 0.3, 0.5, 0.9]) if family == "cox" else np.zeros(1)
    found, *survival = in_r(family, X=X, y=y, s=strata, times=times)
    options = {"family": family, "unpenalized": list(X)} | ({"strata": "s"} if stratum else {})
    X = X.assign(s=strata) if stratum else X
    model = eg.SparseRegression(X, y, **options)
    fit, (slopes, errors) = model.find_map(progressbar=False), found.T
    ours = np.append(fit.coef, fit.cutpoints if family == "ordinal" else [])
    cells = [name, family, f"{np.abs((ours - slopes) / errors).max():.0e}", "", "", ""]
    if draws:
        idata = eg.sample_gibbs(draws, model=model, cores=1, random_seed=0, progressbar=False)
        parts = [idata.posterior[key] for key in ("coef", "cutpoints") if key in idata.posterior]
        ratios = np.concatenate([part.values.std(axis=(0, 1)) for part in parts]) / errors
        ratios = ratios[errors < 100]  # the others have no finite best value
        cells[3] = f"{ratios.min():.2f} to {ratios.max():.2f}"
    if survival:
        curves = fit.predict_survival(X.iloc[::20], times).to_numpy()
        gaps = np.abs(curves - survival[0]).max(), abs(fit.concordance - survival[1])
        cells[4:] = (f"{gap:.0e}" for gap in gaps)
    print("", *cells, "", sep=" | ", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", default=list(TABLES))
    parser.add_argument("--draws", type=int, default=250)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "The data (of a stratum )?end at")
    print("| Data | Family | Gap in standard errors | sd ratio | Gap in curves | In concordance |")
    for name in options.tables:
        compare(options.data, name, options.draws)
