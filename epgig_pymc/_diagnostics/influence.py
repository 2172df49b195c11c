"""Name the far values that decide whether a feature is kept."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_triangular

from epgig_pymc._leastsquares.columns import with_intercept
from epgig_pymc._leastsquares.newton import Rows
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import name_observations
from epgig_pymc._utils.types import Floats
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.labels import listing
from epgig_pymc.data.matrix import dense_column
from epgig_pymc.data.outliers import Outliers

LONE = 0.9  # the share of a feature's information from which it rests on one row
_FAINT = 4.0  # a squared z-score
_HIDDEN = 0.5  # an effect in all rows, over that in the rows that are not far
_GAP = 3.0  # a distance from the centre, over the next smaller one
_MOST_ELEMENTS = 1 << 25  # of the dense columns held
_NAMED = 3


def isolated_values(problem: Problem) -> list[Outliers]:
    """Return the far values that a gap parts from all others. A skewed tail has no such gap."""
    data, found = problem.observations, []
    for each in data.outliers:
        distances = np.abs(dense_column(data.X, each.column) - np.mean(each.limits))
        far, distances[each.rows] = distances[each.rows], 0.0
        steps = np.append(distances[data.weights > 0].max(), np.sort(far))
        if len(gaps := np.flatnonzero(steps[1:] > _GAP * steps[:-1])):
            found.append(each._replace(rows=each.rows[far > steps[gaps[0]]]))
    return found


def warn_of_far_values(
    problem: Problem, suspects: list[Outliers], b: Floats, linear: Floats, variance: float
) -> None:
    """Warn where a working fit drops a feature, or keeps one, because of far values alone.

    Each suspect column is split into its far rows and the rest. One Newton step from the fit,
    beside all kept columns, gives the effect in the rest.
    """
    data, width = problem.observations, problem.by_class.count if problem.by_class else 1
    kept = np.union1d(np.flatnonzero(b), problem.free)
    if len(kept) * len(linear) > _MOST_ELEMENTS:  # the others stay as they are
        kept = np.sort(kept[np.argsort(-np.abs(b[kept]))[: _MOST_ELEMENTS // len(linear)]])
    rows, fitted = Rows.of(problem), linear - problem.offset
    metric = rows.metric(fitted)
    Z, residual = metric.whiten(with_intercept(problem, kept)), metric.residual(rows.score(fitted))
    ridge = np.diag(1e-8 * np.linalg.norm(Z, axis=0) + 1e-100)
    Q, R = np.linalg.qr(np.vstack([Z, ridge]))
    Q, inverse = Q[: len(Z)], solve_triangular(R, np.eye(len(R)))
    step = inverse @ (residual @ Q)

    def effect_of(added: Floats, start: Floats | float, own: Floats) -> tuple[Floats, Floats]:
        """Return each `added` column's effect plus its `own` kept one's, and that z squared."""
        rest = added - Q @ (inside := Q.T @ added)
        squares = np.maximum((rest**2).sum(axis=0), 1e-16 * (added**2).sum(axis=0) + 1e-300)
        left = 1 - np.einsum("ck,kc->c", own @ inverse, inside)
        effects = start + own @ step + left * (residual @ rest) / squares
        return effects, effects**2 / (
            ((own @ inverse) ** 2).sum(axis=1) + left**2 / squares
        ) / variance

    bar = 2 * math.log(len(b)) + math.log(max(problem.n, 8.0))
    faults = []
    for each in suspects:
        feature = np.arange(width) + width * each.column
        columns = problem.columns(feature)
        bulk = columns.reshape(-1, width, width).copy()
        near = np.abs(dense_column(data.X, each.column) - each.mean)
        bulk[each.rows] = bulk[np.where(data.weights, near, np.inf).argmin()]
        own, columns = (
            (kept == feature[:, None]) @ np.eye(len(kept), len(R)),
            metric.whiten(columns),
        )
        effects, scores = effect_of(metric.whiten(bulk.reshape(-1, width)), b[feature], own)
        whole = np.where(
            own.any(axis=1), b[feature] + own @ step, effect_of(columns, 0.0, 0 * own)[0]
        )
        information, k = (columns**2).reshape(len(near), -1).sum(axis=1), scores.argmax()
        if scores[k] > bar and max(whole[k] / effects[k], b[feature[k]] / effects[k]) < _HIDDEN:
            faults.append((scores[k], each, "hides a clear effect in the other rows"))
        elif b[feature].any() and feature[0] not in problem.free and scores[k] < _FAINT:
            single = (information / np.maximum(data.weights, 1.0))[each.rows]
            if single.max() > LONE * information.sum():
                lone = each._replace(rows=each.rows[[single.argmax()]])
                faults.append((scores[k], lone, "is all that speaks for that feature"))
    if faults:
        faults.sort(key=lambda fault: -fault[0])
        told = " ".join(_describe(problem, *fault[1:]) for fault in faults[:_NAMED])
        others = [data.schema.feature_names[fault[1].column] for fault in faults[_NAMED:]]
        warn(
            f"Far values decide a feature's fate. {told}"
            + f" The like holds for {listing(others)}." * bool(others)
            + " Correct or drop a value that is a mistake or a code for a gap. If it is real, "
            "transform the column, as by its logarithm."
        )


def _describe(problem: Problem, each: Outliers, effect: str) -> str:
    data = problem.observations
    values = dense_column(data.X, each.column)
    rows = each.rows[np.argsort(-np.abs(values[each.rows] - each.mean), kind="stable")]
    return (
        f"Column {data.schema.feature_names[each.column]!r} has {values[rows[0]]:g}"
        f"{' and the like' * (len(rows) > 1)} in {name_observations(problem, rows)}, "
        f"which {effect}."
    )
