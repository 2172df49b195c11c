"""Responses of every family, simulated from a linear predictor."""

import numpy as np
from scipy.special import expit

FAMILIES = "student", "binomial", "poisson", "negbinomial", "multinomial", "cox", "ordinal", "gamma"
CASES = *FAMILIES, "start-stop"


def respond(family, linear, rng):
    """Return y and the model's keywords. For "multinomial", `linear` has a column per class."""
    n, options = len(linear), {"family": family}
    if family == "student":  # 8% gross outliers, all on one side
        y = linear + rng.normal(size=n) + (rng.random(n) < 0.08) * rng.normal(30, 10, n)
    elif family == "binomial":
        options["trials"] = rng.integers(1, 10, n)
        y = rng.binomial(options["trials"], expit(linear))
    elif family == "poisson":
        y = rng.poisson(np.exp(linear))
    elif family == "negbinomial":
        y = rng.poisson(np.exp(linear) * rng.gamma(2, 1 / 2, n))
    elif family == "multinomial":
        y = np.array(list("abcdefgh"))[np.argmax(linear + rng.gumbel(size=linear.shape), axis=1)]
    elif family == "ordinal":
        y = np.digitize(linear + rng.logistic(size=n), [-1.5, -0.5, 0.3, 1.5])
    elif family == "gamma":
        y = rng.gamma(2, np.exp(linear) / 2)
    elif family == "start-stop":  # each row is followed from its own day on
        start, options["family"] = rng.integers(0, 100, n), "cox"
        days, end = np.ceil(30 * rng.exponential(np.exp(-linear))), rng.integers(1, 100, n)
        y = np.column_stack([start, start + np.minimum(days, end), days <= end])
    elif family == "cox":  # about a third censored, and rounded so that there are ties
        time, end = rng.exponential(np.exp(-linear)), rng.exponential(2, n)
        y = np.column_stack([np.log(np.minimum(time, end)).round(1) + 100, time < end])
    else:
        raise NotImplementedError(f"Add a way to simulate {family}.")
    return y, options


def simulate(family, n=200, p=8, signals=3, size=0.6, level=1.0, seed=0):
    """Return X, y, the keywords and the coefficients. The first `signals` columns matter."""
    rng, coef = np.random.default_rng(seed), np.zeros(p)
    X = rng.normal(size=(n, p))
    coef[:signals] = size * (-1.0) ** np.arange(signals)
    if family == "multinomial":
        coef = 2.5 * coef[:, None] * (np.arange(p)[:, None] % 3 == np.arange(3))
    coef = coef * (2 if family in ("student", "ordinal") else 1)
    counts = family in ("poisson", "negbinomial")
    return X, *respond(family, X @ coef + level * counts, rng), coef
