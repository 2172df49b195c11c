"""With every term unpenalized: the MAP and the posterior sd beside R's coxph, polr and glm.

    python -m benchmarks.families.published RAW_FOLDER

R and `from_formula` get the same formula. Factors are coded beforehand, so that the columns agree.
"""

import io
import logging
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import epgig_pymc as eg

QUIET = {"progressbar": False}
PARTY = "strDem weakDem indDem indind indRep weakRep strRep".split()  # noqa: SIM905
USE = ["Never Used", "Used over a Decade Ago"]
USE += [f"Used in Last {period}" for period in ("Decade", "Year", "Month", "Week", "Day")]
# The family, the response, any stratum, and the predictors.
TABLES = {
    "rossi": ("cox", "start stop event", None, "fin age race wexp mar paro prio employed"),
    "cgd": ("cox", "tstart tstop status", "center", "treat sex age height inherit steroids"),
    "rectal_trial": ("cox", "DFStime DFSevent", "zentrum", "randarm strat_t strat_n age gewicht"),
    "nes96": ("ordinal", "PID", None, "popul TVnews selfLR age educ"),
    "cannabis": ("ordinal", "Cannabis", None, "Gender Country Nscore Oscore Cscore Impulsive SS"),
    "cran_check_times": ("gamma", "check_time", None, "imports suggests gh r_count doc_count"),
}
CALLS = {
    "cox": "coxph({}, d)",
    "ordinal": "MASS::polr({}, transform(d, y0 = ordered(y0)), Hess = TRUE, control = tight)",
    "gamma": "glm({}, Gamma('log'), d, epsilon = 1e-12, maxit = 200)",
}
CURVE = "summary(survfit(fit, d[1, ]), times = {}, extend = TRUE)$surv"


def read(folder, name):
    family, response, stratum, columns = TABLES[name]
    response, columns, stratum = response.split(), columns.split(), [stratum] if stratum else []
    table = pd.read_csv(folder / f"{name}.csv.gz")[response + columns + stratum].dropna()
    X = pd.get_dummies(table[columns], drop_first=True, dtype=float)
    X = X.set_axis(features := [f"x{j}" for j in range(X.shape[1])], axis=1)
    y = table[response].set_axis([f"y{j}" for j in range(len(response))], axis=1)
    if family == "ordinal":
        y["y0"] = pd.Categorical(y["y0"], PARTY if name == "nes96" else USE).codes
    left = f"Surv({', '.join(y)})" if family == "cox" else "y0"
    right = features + [f"strata({each})" for each in stratum]
    return family, f"{left} ~ {' + '.join(right)}", X.join([y, table[stratum]]), features


def in_r(family, formula, table, result):
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "table"), index=False)
        lines = ["library(survival)", "d <- read.csv('table')", "tight <- list(reltol = 1e-14)"]
        lines += [f"fit <- {CALLS[family].format(formula)}", f"write.csv({result})"]
        found = subprocess.check_output(["Rscript", "-e", ";".join(lines)], cwd=folder, text=True)
    return pd.read_csv(io.StringIO(found), index_col=0)


def compare(family, formula, table, features):
    peer = in_r(family, formula, table, "cbind(coef(fit), sqrt(diag(vcov(fit)))[names(coef(fit))])")
    slopes, errors = peer.loc[features].to_numpy().T
    with eg.SparseRegression.from_formula(formula, table, family=family, unpenalized=features):
        fit = eg.find_map(**QUIET)
        idata = eg.sample_gibbs(target_ess=400, tune=200, cores=1, random_seed=0, **QUIET)
    ratios = idata.posterior["coef"].values.std(axis=(0, 1)) / errors
    cells = [f"{np.abs((fit.coef - slopes) / errors).max():.1g}"]
    cells += [f"{ratios.min():.2f} to {ratios.max():.2f}", ""]
    if family == "cox":
        times = table[table.filter(like="y").columns[-2]].quantile([0.1, 0.3, 0.5]).tolist()
        curve = CURVE.format(f"c{tuple(times)}")
        gap = (
            fit.predict_survival(table.head(1), times)
            - in_r(family, formula, table, curve).values.T
        )
        cells[-1] = f"{np.abs(gap.to_numpy()).max():.1g}"
    return cells


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    print(
        "| Data | Family | Largest gap in standard errors | Posterior sd over them | Curve's gap |"
    )
    for name in sys.argv[2:] or TABLES:
        case = read(Path(sys.argv[1]), name)
        print("", name, case[0], *compare(*case), "", sep=" | ", flush=True)
