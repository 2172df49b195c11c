"""Look for answers that are both wrong and silent, on designs that are made to hurt.

    python benchmarks/hard_problems.py [DESIGN ...] [--methods map gibbs nuts] [--seeds 0]

The samplers run two chains, otherwise at their defaults.

Error is the mean squared error of the mean of y on 2000 new rows, over the noise variance. A fit is
wrong if that exceeds twice the better peer's by more than 0.15. It is also wrong if sigma is below
0.6, or above 1.5 times what the better peer leaves unexplained. The true sigma is 1.
"""

import argparse
import logging
import warnings
import zlib
from collections import Counter
from contextlib import contextmanager

import numpy as np
import pymc as pm
from hard_designs import DESIGNS
from scipy.special import expit
from sklearn.linear_model import LassoCV, LogisticRegressionCV, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import epgig_pymc as eg

MODELS = "linear", "grouped", "logistic"
METHODS = "map", "gibbs", "nuts"
NEW_ROWS = 2000


class Collector(logging.Handler):
    def __init__(self, messages):
        super().__init__(logging.WARNING)
        self.emit = lambda record: messages.append(record.getMessage())


@contextmanager
def complaints():
    """Collect what a user would be told, by warnings or by PyMC's logger."""
    messages, logger = [], logging.getLogger("pymc")
    kept, logger.handlers, logger.propagate = logger.handlers, [Collector(messages)], False
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield messages
    logger.handlers = kept
    messages[:0] = [
        str(warning.message) for warning in caught if "BLAS" not in str(warning.message)
    ]


def peers(X, y, new, classes):
    """Return the predictions of the lasso and of ridge regression, both cross-validated."""
    fits = LassoCV(cv=5, max_iter=5000), RidgeCV(np.logspace(-14, 5, 39), gcv_mode="svd")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if classes:
            common = {"cv": 5, "scoring": "neg_log_loss", "random_state": 0}
            fits = (
                LogisticRegressionCV(
                    Cs=np.logspace(-2, 1.5, 8), l1_ratios=[1], solver="liblinear", **common
                ),
                LogisticRegressionCV(Cs=np.logspace(-4, 8, 13), solver="newton-cholesky", **common),
            )
        fits = [make_pipeline(StandardScaler(), fit).fit(X, y) for fit in fits]
    return [fit.predict_proba(new)[:, 1] if classes else fit.predict(new) for fit in fits]


def ours(model, method, new, classes, seed):
    """Return the predictions and sigma."""
    if method == "map":
        fit = model.find_map(progressbar=False, random_seed=seed)
        return np.asarray(fit.predict_proba(new))[:, 1] if classes else fit.predict(new), fit.sigma
    sample = eg.sample_gibbs if method == "gibbs" else pm.sample
    draws = sample(model=model, chains=2, cores=1, random_seed=seed, progressbar=False).posterior
    linear = draws["coef"].values[:, ::4] @ new.T + draws["intercept"].values[:, ::4, None]
    if classes:
        return expit(linear).mean(axis=(0, 1)), None
    return linear.mean(axis=(0, 1)), float(draws["sigma"].median())


def run(name, kind, methods, seed):
    """Print a row for each method, and yield the method and its verdict."""
    design, classes = DESIGNS[name], kind == "logistic"
    rng, n = np.random.default_rng([seed, zlib.crc32(name.encode())]), design.n
    X, mean = design.make(rng, n + NEW_ROWS)
    y, noise = mean[:n] + rng.normal(size=n), 1.0
    if classes:
        mean = expit(mean - np.median(mean))
        y, noise = rng.random(n) < mean[:n], max(np.mean(mean * (1 - mean)), 0.05)
    X, new, mean = X[:n], X[n:], mean[n:]
    lasso, ridge = (np.mean((fit - mean) ** 2) / noise for fit in peers(X, y, new, classes))
    best = min(lasso, ridge)
    for method in methods:
        with complaints() as messages:
            family = eg.SparseLogisticRegression if classes else eg.SparseRegression
            model = family(X, y, groups=np.arange(X.shape[1]) // 3 if kind == "grouped" else None)
            predicted, sigma = ours(model, method, new, classes, seed)
        error = np.mean((predicted - mean) ** 2) / noise
        wrong = error > 2 * best + 0.15 or not (classes or 0.6 < sigma < 1.5 * np.sqrt(1 + best))
        verdict = "wrong" if wrong else "right"
        if messages:
            verdict += ", warned on an easy one" if design.easy else ", warned"
        elif wrong:
            verdict += " and silent"
        cells = [name, kind, seed, method, *(f"{e:.3g}" for e in (error, lasso, ridge))]
        cells += ["" if classes else f"{sigma:.2f}", verdict, "; ".join(m[:48] for m in messages)]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        yield method, verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    options, counts = parser.parse_args(), Counter()
    print("| Design | Model | Seed | Method | Error | Lasso | Ridge | sigma | Verdict | Warnings |")
    for seed in options.seeds:
        for name in options.designs:
            for kind in options.models:
                counts.update(run(name, kind, options.methods, seed))
    for (method, verdict), count in sorted(counts.items()):
        print(f"{method}: {count} {verdict}")


if __name__ == "__main__":
    main()
