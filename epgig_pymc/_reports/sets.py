"""Credible sets: correlated features of which one, surely, has an effect."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epgig_pymc._leastsquares.columns import products
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._reports.inclusion import Evidence, or_else, read_evidence
from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.types import Bools, Draws, Floats, Ints

_LARGEST = 500  # features in a set, copies aside
_COPY = 1 - 1e-7  # the correlation of two columns that only rounding tells apart
_BLOCK = 1 << 20  # elements of a temporary array


class CredibleSet(NamedTuple):
    """Columns, likeliest first."""

    columns: Ints
    probability: float
    purity: float


def credible_sets(
    idata: Draws,
    prob: float = 0.95,
    *,
    min_purity: float = 0.5,
    model: Any = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    r"""Return, for each separate signal, a small set of correlated features that holds it.

    A set :math:`S` has :math:`P(\text{some } j \in S \text{ is included} \mid y) \ge` `prob`,
    in the sense of `inclusion_probability`. Sets share no feature, copies of a column share a
    set, and unpenalized columns are in none.

    Parameters
    ----------
    idata, model, progressbar
        As in `inclusion_probability`.
    prob : float, default 0.95
    min_purity : float, default 0.5
        The smallest absolute correlation allowed between two features of a set.

    Returns
    -------
    pandas.DataFrame
        A row per set: its ``features`` (a list, likeliest first), ``probability`` and
        ``purity``, the smallest absolute correlation inside it.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 6))
    >>> X[:, 5] = X[:, 0]
    >>> with eg.SparseRegression(X, X[:, 0] + rng.normal(size=200)):
    ...     idata = eg.sample_gibbs(500, chains=1, random_seed=0, progressbar=False)
    ...     [sorted(features) for features in eg.credible_sets(idata)["features"]]
    [['x0', 'x5']]
    """
    prob = check_number("prob", prob, "between 0 and 1", example=0.95)
    min_purity = check_number("min_purity", min_purity, "in [0, 1]", example=0.5)
    evidence = read_evidence(idata, "feature", model, progressbar, "credible_sets")
    sets = find_sets(evidence, prob, min_purity)
    table = pd.DataFrame(
        {
            "features": pd.Series([list(evidence.index[s.columns]) for s in sets], dtype=object),
            "probability": np.array([s.probability for s in sets], float),
            "purity": np.array([s.purity for s in sets], float),
        }
    ).rename_axis("set")
    return or_else(
        table,
        f"No set of features with a purity of {min_purity:g} holds a signal with "
        f"probability {prob:g}.",
    )


def find_sets(evidence: Evidence, prob: float = 0.95, min_purity: float = 0.5) -> list[CredibleSet]:
    """Grow a set from each feature that none holds yet, likeliest first."""
    signals, correlations = evidence.signals, _Correlations(evidence.problem)
    probability, floor = signals.mean(axis=0), min(min_purity, _COPY)
    available, tried = evidence.penalized & correlations.varies, np.zeros(len(probability), bool)
    order, sets = np.argsort(-probability, kind="stable"), []
    seeds = order[available[order] & (probability[order] >= prob / _LARGEST)]
    for seed, near in correlations.rows(seeds):
        pool = np.flatnonzero(available & (near >= floor) & (probability > 0))
        if tried[seed] or not available[seed] or probability[pool].sum() < prob:
            continue
        grown = _grow(seed, pool, signals, correlations, prob, floor)
        tried[grown] = True
        if signals[:, grown].any(axis=1).mean() < prob:
            continue
        core, held, lowest = _prune(grown, signals, prob), np.zeros_like(tried), np.ones(len(near))
        for _, row in correlations.rows(core):
            held |= available & (row >= _COPY)
            lowest = np.minimum(lowest, row)
        held[core] = True
        available &= ~held
        tried[:] = False
        columns, purity = order[held[order]], float(lowest[held].min())
        covered = float(signals[:, columns].any(axis=1).mean())
        sets.append(CredibleSet(columns, covered, 1.0 if purity >= _COPY else purity))
    return sets


class _Correlations:
    """Absolute correlations of some columns with all, which are never held for all pairs."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._share = problem, problem.data.weights / problem.n
        sds = problem.data.extent.sd / problem.scaling.x_scale
        self.varies = sds > 0
        self._sds = np.where(self.varies, sds, np.inf)

    def rows(self, which: Ints) -> Iterator[tuple[int, Floats]]:
        """Yield each of these columns with its correlations."""
        step = max(1, _BLOCK // max(self._problem.data.X.shape))
        for start in range(0, len(which), step):
            part = which[start : start + step]
            block = self._problem.columns(part)
            block = (block - self._share @ block) / self._sds[part]
            found = np.abs(products(self._problem, block.T * self._share)) / self._sds
            yield from zip(part, found, strict=True)


def _grow(
    seed: int, pool: Ints, signals: Bools, correlations: _Correlations, prob: float, floor: float
) -> Ints:
    """Add from `pool` until the set holds a signal in `prob` of the draws, or nothing can help."""
    members, missed, among = [seed], ~signals[:, seed], signals[:, pool]
    totals, allowed = among.sum(axis=0), np.ones(len(pool), bool)
    while 1 - missed.mean() < prob and len(members) < _LARGEST:
        rest = among[missed] & allowed
        if 1 - (missed.sum() - rest.any(axis=1).sum()) / len(missed) < prob - 1e-12:
            break
        # Stand-ins for one signal exclude each other. Another signal's features come and go freely.
        gains = rest.sum(axis=0)
        if not gains.any():
            break
        best = pool[np.argmax(gains**2 / totals)]
        members.append(best)
        missed &= ~signals[:, best]
        allowed &= next(correlations.rows(np.array([best])))[1][pool] >= floor
    return np.array(members)


def _prune(members: Ints, signals: Bools, prob: float) -> Ints:
    """Drop members, the least needed first, while the set keeps its probability."""
    among = signals[:, members]
    for _ in range(len(members) - 1):
        counts = among.sum(axis=1)
        alone = among[counts == 1].sum(axis=0)
        if (np.count_nonzero(counts) - alone.min()) / len(counts) < prob:
            break
        weakest = np.argmin(alone)
        members, among = np.delete(members, weakest), np.delete(among, weakest, axis=1)
    return members
