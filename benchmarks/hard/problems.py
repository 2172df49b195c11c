"""Look for answers that are both wrong and silent, on designs that are made to hurt.

    python -m benchmarks.hard.problems [DESIGN ...] [--methods map gibbs nuts] [--seeds 0]

The samplers run two chains, otherwise at their defaults.

Error is the mean squared error of the mean of y on 2000 new rows, over the noise variance. A fit is
wrong if that exceeds twice the better peer's by more than 0.15. It is also wrong if sigma is below
0.6, or above 1.5 times what the better peer leaves unexplained. The true sigma is 1.

--models also takes the other families, and then needs R's glmnet. The error is the deviance above
that of the truth. The lasso and ridge are glmnet's, and an unpenalized fit replaces ridge where
it does better. For "student" the error is as above, and the peers get y without its outliers.
Its scale is about 0.75 of the sd of the other rows, so the lower limit for sigma is 0.45.
"""

import argparse
import logging
import warnings
import zlib
from collections import Counter
from contextlib import contextmanager, suppress

import numpy as np
import pymc as pm
from scipy.special import expit
from scipy.stats import nbinom
from sklearn.linear_model import LassoCV, LogisticRegressionCV, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import epgig_pymc as eg
from benchmarks.families.glmnet import glmnet
from benchmarks.families.glmnet import loss as usual_loss
from benchmarks.families.problems import FAMILIES, respond
from benchmarks.hard.designs import DESIGNS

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


def fitted(model, method, seed):
    """Return draws of the coefficients and the intercept, or the MAP as one draw; and sigma."""
    if method == "map":
        fit = model.find_map(progressbar=False, random_seed=seed)
        return fit.coef.to_numpy()[None], np.asarray(fit.intercept)[None], fit.sigma
    sample = eg.sample_gibbs if method == "gibbs" else pm.sample
    draws = sample(model=model, chains=2, cores=1, random_seed=seed, progressbar=False).posterior
    coef = np.concatenate(draws["coef"].values[:, ::4])
    intercept = np.concatenate(draws.get("intercept", 0 * draws["coef"][..., 0]).values[:, ::4])
    return coef, intercept, float(draws["sigma"].median()) if "sigma" in draws else None


def with_noise(kind, X, mean, n, rng):
    """Return the model's keywords, the peers' errors, and a function that gives a fit's error."""
    y, noise, classes = mean[:n] + rng.normal(size=n), 1.0, kind == "logistic"
    if classes:
        mean = expit(mean - np.median(mean))
        y, noise = rng.random(n) < mean[:n], max(np.mean(mean * (1 - mean)), 0.05)

    def error(coef, intercept):
        linear = coef @ X[n:].T + intercept[:, None]
        return (
            np.mean(((expit(linear) if classes else linear).mean(axis=0) - mean[n:]) ** 2) / noise
        )

    errors = [np.mean((fit - mean[n:]) ** 2) / noise for fit in peers(X[:n], y, X[n:], classes)]
    family = {"logistic": "bernoulli", "student": "student"}.get(kind, "gaussian")
    if kind == "student":
        y = y + (rng.random(n) < 0.08) * rng.normal(30, 10, n)
    groups = np.arange(X.shape[1]) // 3 if kind == "grouped" else None
    return {"y": y, "family": family, "groups": groups}, errors, error


def loss(kind, coef, intercept, X, y, **trials):
    if kind != "negbinomial":
        return usual_loss(kind, coef, intercept, X, y, **trials)
    return -2 * nbinom.logpmf(y, 2, expit(np.log(2) - X @ coef - intercept)).mean()


def without_noise(kind, X, mean, n, rng):
    """Return the same for counts, many classes or survival."""
    linear = (mean - np.median(mean)) / max(1, np.std(mean) / 1.5, np.ptp(mean) / 16)
    linear = np.outer(linear, [1.5, 0, -1.5]) if kind == "multinomial" else linear
    linear = linear + (kind in ("poisson", "negbinomial"))
    y, options = respond(kind, linear, rng)
    rows = {"X": X, "y": y} | {key: options[key] for key in options.keys() - {"family"}}
    train, test = (
        {key: each[part] for key, each in rows.items()} for part in (np.s_[:n], np.s_[n:])
    )
    least = loss(kind, np.zeros((X.shape[1], *linear.shape[1:])), linear[n:], **test)

    def error(coef, intercept):
        return loss(kind, coef.mean(axis=0), intercept.mean(axis=0), **test) - least

    errors = [loss(kind, *glmnet(kind, [train], a)[0][:2], **test) - least for a in (1, 0)]
    if X.shape[1] < n / 4:
        with complaints(), suppress(ValueError):  # columns can be collinear
            plain = eg.SparseRegression(**train, family=kind, unpenalized=range(X.shape[1]))
            errors[1] = min(errors[1], error(*fitted(plain, "map", 0)[:2]))
    del train["X"]
    return train | {"family": kind}, errors, error


def run(name, kind, methods, seed):
    """Print a row for each method, and yield the method and its verdict."""
    design = DESIGNS[name]
    rng, n = np.random.default_rng([seed, zlib.crc32(name.encode())]), design.n
    X, mean = design.make(rng, n + NEW_ROWS)
    make = with_noise if kind in (*MODELS, "student") else without_noise
    options, errors, error_of = make(kind, X, mean, n, rng)
    best = min(errors)
    for method in methods:
        with complaints() as messages:
            coef, intercept, sigma = fitted(eg.SparseRegression(X[:n], **options), method, seed)
        error, least = error_of(coef, intercept), 0.45 if kind == "student" else 0.6
        wrong = error > 2 * best + 0.15 or not (
            sigma is None or least < sigma < 1.5 * np.sqrt(1 + best)
        )
        verdict = "wrong" if wrong else "right"
        if messages:
            verdict += ", warned on an easy one" if design.easy else ", warned"
        elif wrong:
            verdict += " and silent"
        cells = [name, kind, seed, method, *(f"{e:.3g}" for e in (error, *errors))]
        cells += [f"{sigma:.2f}" if sigma else "", verdict, "; ".join(m[:48] for m in messages)]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        yield method, verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--models", nargs="+", choices=[*MODELS, *FAMILIES], default=MODELS)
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
