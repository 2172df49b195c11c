"""Designs that are made to hurt. Each gives X and the mean of y, whose noise has sd 1."""

from typing import NamedTuple

import numpy as np
from scipy.stats import zscore

from benchmarks.map.problems import correlated


class Design(NamedTuple):
    make: object  # from a generator and a number of rows to X and the mean
    n: int
    easy: bool


DESIGNS = {}


def design(n, easy=False, **variants):
    """Register a function, or one variant of it for each keyword: a name and its arguments."""

    def register(make):
        for name, arguments in (variants or {make.__name__: ()}).items():
            DESIGNS[name] = Design(lambda rng, rows, a=arguments: make(rng, rows, *a), n, easy)
        return make

    return register


def few(X):
    return zscore(X[:, [0, 4, 7]]) @ [2.0, -1.5, 1.0]


def among_noise(rng, columns, p):
    columns = np.column_stack(columns)
    return np.hstack([columns, rng.normal(size=(len(columns), p - columns.shape[1]))])


@design(200, easy=True, tall=(30, 0.0), correlated=(60, 0.7), wide=(300, 0.3))
def plain(rng, n, p, rho):
    X = correlated(rng, n, p, rho)
    return X, few(X)


@design(200, easy=True)
def mixed_units(rng, n):
    X = rng.normal(size=(n, 24)) * np.logspace(-6, 6, 24) + np.logspace(-5, 8, 24)
    return X, few(X)


@design(200, easy=True, noise_tall=(30,))
@design(40, noise_wide=(200,))
def noise(rng, n, p):
    return rng.normal(size=(n, p)), np.zeros(n)


@design(200, raw_square=(2, 2014, 2024), raw_cubic=(3, 2014, 2024), raw_quartic=(4, 20, 70))
def polynomial(rng, n, degree, low, high):
    t = rng.uniform(-1, 1, n)
    x = (low + high) / 2 + (high - low) / 2 * t
    X = among_noise(rng, [x**k for k in range(1, degree + 1)], 21)
    return X, 2.5 * zscore(np.polynomial.Legendre.basis(degree)(t)) + X[:, 7]


@design(200)
def raw_interaction(rng, n):
    u, v = rng.normal(size=(2, n))
    height, age = 170 + 5 * u, 50 + 2 * v
    return among_noise(rng, [height, age, height * age], 24), 2 * u * v


@design(200)
def all_interactions(rng, n):
    Z = rng.normal(size=(n, 8))
    i, j = np.triu_indices(8)
    return np.hstack([Z + 5, (Z[:, i] + 5) * (Z[:, j] + 5)]), 2 * Z[:, 0] * Z[:, 1] + Z[:, 2]


@design(200, before_and_after=(51,), pair_among_600=(600,))
def pair(rng, n, p):
    before, change = rng.normal(size=(2, n))
    X = among_noise(rng, [before, before + 0.01 * change], p)
    return X, 2 * change + X[:, 7]


@design(200)
def total_and_parts(rng, n):
    parts, rest = rng.normal(size=(n, 4)), rng.normal(size=n)
    return among_noise(rng, [parts, parts.sum(axis=1) + 0.02 * rest], 30), 2 * rest


@design(200)
def differenced_series(rng, n):
    X = np.cumsum(rng.normal(size=(n, 30)), axis=1) + 30 * rng.normal(size=(n, 1))
    return X, 2 * (X[:, 12] - X[:, 11]) - (X[:, 22] - X[:, 21])


@design(300)
def rare_levels(rng, n):
    chances = 1 / np.arange(1, 31) ** 1.5
    level = rng.choice(30, n, p=chances / chances.sum())
    X = among_noise(rng, [np.eye(30)[level]], 39)
    return X, 2 * X[:, 1] - 3 * X[:, 5] + 4 * X[:, 20] + X[:, 33]


@design(150)
def exact_copies(rng, n):
    X = rng.normal(size=(n, 10))
    return np.hstack([X, -3 * X, X[:, :4] + X[:, 4:8]]), few(X)


@design(150, blocks_tall=(10,), blocks_wide=(40,))
def blocks(rng, n, count):
    shared = rng.normal(size=(n, count))
    X = np.sqrt(0.999) * np.repeat(shared, 6, axis=1) + 0.001**0.5 * rng.normal(size=(n, 6 * count))
    return X, X[:, [0, 13, 40]] @ [2, -1.5, 1]


@design(120, one_factor=(1.0,), factor_masks_effects=(0.0,))
def factor(rng, n, effect):
    shared = rng.standard_t(4, size=(n, 1))
    own = 0.44 * rng.normal(size=(n, 200))
    X = 0.9 * shared * rng.choice([-1, 1], 200) + own
    if effect:
        return X, 2 * (shared[:, 0] + X[:, :8] @ rng.normal(0, 0.2, 8))
    return X, 3 * own[:, :3].sum(axis=1)


@design(100)
def smooth_spectra(rng, n):
    peaks = np.exp(-(((np.arange(150) - rng.uniform(0, 150, (12, 1))) / 15) ** 2))
    amounts = rng.normal(size=(n, 12))
    return amounts @ peaks + 1e-3 * rng.normal(size=(n, 150)), 2 * amounts[:, 0]


@design(300)
def clustered_rows(rng, n):
    subject = np.arange(n) // 10
    X = rng.normal(size=(n // 10, 39))[subject] + 0.5 * rng.normal(size=(n, 39))
    return X, few(X)


@design(200)
def heavy_tailed_columns(rng, n):
    X = rng.standard_t(2.5, size=(n, 60))
    return X, X[:, [0, 4, 7]] @ [1, -1, 0.5]


@design(200)
def skewed_columns(rng, n):
    X = np.exp(correlated(rng, n, 60, 0.6))
    return X, X[:, [0, 4, 7]] @ [1, -1, 0.5]


@design(300)
def sparse_columns(rng, n):
    X = (rng.random((n, 150)) < 0.03) * 1.0
    return X, X[:, :6] @ [4, -4, 3, -3, 5, 2]


@design(200, dominant_term=(1e6, 1.0, 0.5), spread_of_sizes=(1e3, 1e2, 10, 1, 0.5, 0.1))
def sizes(rng, n, *effects):
    X = rng.normal(size=(n, 30))
    return X, X[:, : 4 * len(effects) : 4] @ effects


@design(300, dense_weak_tall=(60,))
@design(100, dense_weak_wide=(201,))
def dense(rng, n, p):
    X = correlated(rng, n, p, 0.3)
    return X, X @ rng.normal(0, np.sqrt(2 / p), p)


@design(60)
def as_many_columns_as_rows(rng, n):
    X = correlated(rng, n, 60, 0.5)
    return X, few(X)
