"""Problems with known effects, for the benchmarks of feature selection."""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.map.problems import correlated


class Regime(NamedTuple):
    n: int
    p: int
    rho: float  # the correlation of neighbouring columns
    effects: int
    classes: bool = False
    group_size: int = 1
    by: str = "feature"


REGIMES = {
    "tall": Regime(500, 50, 0.0, 10),
    "wide": Regime(100, 300, 0.3, 8),
    "dense": Regime(400, 80, 0.3, 40),
    "correlated": Regime(300, 100, 0.9, 10),
    "null": Regime(150, 100, 0.3, 0),
    "logistic": Regime(500, 50, 0.3, 10, classes=True),
    "nearly_full": Regime(200, 40, 0.3, 32),
    "wide_and_dense": Regime(100, 300, 0.3, 40),
    "groups": Regime(400, 200, 0.3, 10, group_size=5, by="group"),
    "inside_groups": Regime(300, 60, 0.0, 3, group_size=10),
}


def regime(name, seed):
    """Return X, y and the true columns. Effects are 2 to 8 standard errors in size."""
    n, p, rho, count, classes, _, _ = REGIMES[name]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    X, true = correlated(rng, n, p, rho), rng.choice(p, count, replace=False)
    error = np.sqrt((1 + rho**2) / (1 - rho**2) / n) * (2.5 if classes else 1)
    mean = X[:, true] @ (rng.uniform(2, 8, count) * rng.choice([-1, 1], count) * error)
    return X, (rng.random(n) < expit(mean)) * 1.0 if classes else mean + rng.normal(size=n), true


def genotypes(folder):
    """Return the genotypes, and the two responses that come with them."""
    table = pd.read_csv(folder / "n3finemapping.csv.gz")
    return table.iloc[:, :-2], table.iloc[:, -2:]


def trait(X, seed):
    """Return y and its 1 to 5 true columns, whose normal effects explain 10 to 40% of it."""
    rng = np.random.default_rng(seed)
    true = rng.choice(X.shape[1], 1 + seed % 5, replace=False)
    mean, share = X[:, true] @ rng.normal(size=len(true)), rng.uniform(0.1, 0.4)
    return mean / mean.std() * np.sqrt(share / (1 - share)) + rng.normal(size=len(X)), true
