"""Data in which the effect of the first column, the treatment, is known."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

EFFECT = 0.5
DESIGNS = (
    "dense",
    "weak",
    "decaying",
    "real",
    "wide",
    "binary",
    "heteroscedastic",
    "unconfounded",
    "faint",
)


class Data(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    bound: float  # the sd of the regression of true residual on true residual


@cache
def real_columns(folder):
    table = pd.read_csv(Path(folder) / "suite" / "communities.csv.gz").iloc[:, :-1]
    return ((table - table.mean()) / table.std()).to_numpy()


def chained(rng, n, p, correlation=0.5):
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    return X


def controls(name, rng, folder, n=200):
    """Return them, and their effects on the treatment and on y."""
    p = {"dense": 100, "weak": 300, "wide": 600}.get(name, 200)
    first = 1.0 * (np.arange(p) < 5)
    if name == "dense":
        g = np.full(p, p**-0.5)
        return rng.normal(size=(n, p)), g, rng.normal(-g / 2, p**-0.5)
    if name == "weak":
        return rng.normal(size=(n, p)), 0.8 * first, 0.2 * first
    if name == "faint":
        return rng.normal(size=(n, p)), 0.25 * first, 0.25 * first
    if name == "unconfounded":
        return rng.normal(size=(n, p)), 0 * first, first
    if name == "real":
        X = rng.permutation(real_columns(folder))[:n]
        g, b = np.zeros((2, X.shape[1]))
        some = rng.choice(X.shape[1], 10, replace=False)
        g[some] = rng.normal(0, 0.4, 10)
        b[some] = g[some] / 2 + rng.normal(0, 0.2, 10)
        return X, g, b
    if name == "wide":
        return chained(rng, n, p), 0.5 * first, 0.3 * first + 0.5 * np.roll(first, 20)
    decay = 1 / np.arange(1, p + 1) ** (1 if name == "decaying" else 2)
    return chained(rng, n, p), 0.7 * decay, 0.7 * decay


def simulate(name, seed, folder=None):
    rng = np.random.default_rng([seed, DESIGNS.index(name)])
    X, g, b = controls(name, rng, folder)
    mean, v, sd = X @ g, rng.normal(size=len(X)), np.ones(len(X))
    if name == "binary":
        mean = expit(2 * mean)
        v = (rng.random(len(X)) < mean) - mean
    if name == "heteroscedastic":
        sd = np.sqrt((1 + (mean + v) ** 2) / 3)
    y = EFFECT * (mean + v) + X @ b + sd * rng.normal(size=len(X))
    return Data(np.column_stack([mean + v, X]), y, np.linalg.norm(v * sd) / (v @ v))
