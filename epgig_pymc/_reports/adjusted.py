"""`adjusted_effect`: an interval for one effect that allows for confounding by the controls."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betainc, stdtrit

from epgig_pymc._diagnostics.dependence import Units
from epgig_pymc._leastsquares.separation import separating_columns
from epgig_pymc._linalg.spectrum import orthonormal_basis
from epgig_pymc._posterior.lookup import problem_of
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._reports.adjusted_fits import Outcome, Regression, gap_marks
from epgig_pymc._reports.adjusted_linear import EXACT, Slope, fit_slope, sandwich
from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.progress import Progress
from epgig_pymc._utils.types import Ints, RandomSeed
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.groups import find_columns
from epgig_pymc.data.labels import as_index, listing

_NEARLY = 0.01  # the share of a feature's variance that the controls leave
_CHANCE = 0.01  # the level of the test that filled controls predict the feature
_FEWEST = 4  # degrees of freedom beside the controls


class _Effect(NamedTuple):
    """One row of the table, with the reason to distrust it. The defaults say nothing."""

    estimate: float = math.nan
    sd: float = math.inf
    df: float = math.inf
    note: str = ""
    cure: str = ""


def adjusted_effect(
    model: Any,
    features: Any,
    *,
    prob: float = 0.95,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    r"""Estimate the effects of a few features, allowing for confounding by all other columns.

    A prior that shrinks the controls leaves their confounding in the effect of a feature
    :math:`d`, even an unpenalized one. So :math:`d` is modelled too:

    .. math::
        \eta = \theta d + X \beta, \qquad d = X \gamma + v.

    Each equation gets a sparse fit with a background. A column that either keeps, or that shows
    in the two together, is not shrunk at all. The other columns have normal effects that may be
    correlated between the equations, and whose variances are integrated out. The estimate is then
    linear in the working response, :math:`\hat\theta = w'z`. Its variance is the sandwich
    :math:`\sum_i w_i^2 e_i^2`, by cluster if there are 20 or more, plus what is unknown of those
    small effects. No method adjusts for a confounder that is not in the table.

    Parameters
    ----------
    model : SparseRegression, GroupSparseRegression or SparseLogisticRegression
        Gives the data, family, weights, offset, clusters, groups and unpenalized columns. Its
        prior, `sigma` and `background` play no part. None is the model of the enclosing ``with``.
    features : name, position or list of them
        As for `unpenalized`. Each is adjusted for all other columns, the named ones included.
        The rows in which ``missing="impute"`` filled a feature are left out for it.
    prob : float, default 0.95
        The intervals' coverage, each on its own.
    random_seed : int or Generator, optional
        Accepted as in the other methods. Nothing here is random, so every seed gives one result.
    progressbar : bool, default True
        Show a bar if the work takes more than a second.

    Returns
    -------
    pandas.DataFrame
        `estimate`, `sd`, `lower` and `upper` by feature, in the units of ``coef``. A category has
        a row per level but the first. If the data say little or nothing of some effect, a column
        `note` tells why; with nothing, the estimate is NaN and the interval is infinite.

    Warns
    -----
    UserWarning
        With each note: the controls determine the feature, it separates the outcomes, or it is
        related to controls whose gaps were filled.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 50))
    >>> X[:, 0] += X[:, 1:6].sum(axis=1)
    >>> y = 0.5 * X[:, 0] + 0.2 * X[:, 1:6].sum(axis=1) + rng.normal(size=200)
    >>> effect = adjusted_effect(eg.SparseRegression(X, y), "x0", progressbar=False)
    >>> bool(effect.loc["x0", "lower"] < 0.5 < effect.loc["x0", "upper"])
    True
    """
    given = problem_of(model, "adjusted_effect")
    prob, schema = check_number("prob", prob, "between 0 and 1", 0.95), given.data.schema
    np.random.default_rng(random_seed)  # refuses what is no seed
    _check(given)
    columns = find_columns(schema, features, "features")
    aside = {schema.columns[j] for j in schema.aside}.difference(schema.owners)
    if not columns or (isinstance(features, list | tuple) and aside.intersection(features)):
        raise ValueError("features must name a column of X that is no cluster or stratum.")
    effects: dict[int, _Effect] = {}
    with Progress("Adjusting for the controls", progressbar) as progress:
        progress.total = 2 * len(columns)
        for owner in dict.fromkeys(schema.owners[j] for j in columns):
            # The other levels of a category must not be shrunk toward the reference.
            together = [j for j, each in enumerate(schema.owners) if each == owner]
            problem, asked = Outcome.problem_for(given, together), set(together) & set(columns)
            separating = separating_columns(problem)
            outcome = Outcome.of(problem)
            progress.done += len(asked)
            for j in asked:
                effects[j] = _separated(problem) if j in separating else _effect(outcome, j)
                progress.done += 1
    index = as_index([schema.feature_names[j] for j in columns], "feature")
    found = pd.DataFrame([effects[j] for j in columns], index)
    for name, note, cure in found.loc[found["note"] != "", ["note", "cure"]].itertuples():
        warn(f"{name!r} {note}. {cure}")
    half = stdtrit(found["df"], (1 + prob) / 2) * found["sd"]
    middle = found["estimate"].fillna(0.0)
    table = found[["estimate", "sd"]].assign(lower=middle - half, upper=middle + half)
    return table.assign(note=found["note"]) if (found["note"] != "").any() else table


def _check(given: Problem) -> None:
    if given.family.per_class or given.family.has_cutpoints:
        raise ValueError(
            f"adjusted_effect does not support family={given.family.name!r}. Merge the classes "
            "into two, and use SparseLogisticRegression."
        )
    if given.data.reduced:
        raise ValueError(
            "adjusted_effect needs each row's residual, but this model holds only summary "
            "statistics. Construct it from a table in memory."
        )


def _separated(problem: Problem) -> _Effect:
    cure = "The data put no limit on its effect. Merge rare levels, or drop it if it leaks y."
    return _Effect(note=f"can separate {problem.family.separates}", cure=cure)


def _effect(outcome: Outcome, j: int) -> _Effect:
    """Return the effect of column `j`, which the outcome's fit left unpenalized."""
    problem = outcome.problem
    if j not in problem.free:
        return _Effect(note="is constant", cure="The data say nothing of its effect.")
    rows = Regression.of(outcome, j)
    if rows.dims < _FEWEST:
        cure = "Use more rows, or fewer unpenalized columns."
        return _Effect(note="has too few rows left beside the controls", cure=cure)
    left, columns = _own_share(rows)
    cure = "Drop one of those columns, or ask about a feature that varies on its own."
    if left < EXACT:
        note = f"is determined exactly by {rows.determinants(j, columns)}"
        return _Effect(note=note, cure=f"The data cannot tell their effects apart. {cure}")
    slope = fit_slope(rows.controls, rows.d, rows.y, rows.dims, rows.dims_d)
    variance, df = _variance(rows, slope)
    unit = problem.scaling.y_scale / problem.scaling.x_scale[j]
    found = _Effect(unit * slope.estimate, unit * math.sqrt(variance), df)
    if left < _NEARLY:
        note = f"is nearly determined by {rows.determinants(j, columns)}"
        cure = f"Its effect rests on {left:.2g} of its variance. {cure}"
        return found._replace(note=note, cure=cure)
    if filled := _filled_predictors(problem, j):
        cure = "A fill can leave their confounding in. Compare with the rows that have no gaps."
        return found._replace(note=f"is related to {filled}, whose gaps were filled", cure=cure)
    return found


def _filled_predictors(problem: Problem, column: int) -> str:
    """Name the controls that have gaps, if together they predict this `column` beyond chance."""
    X, schema, used = problem.data.X, problem.data.schema, problem.data.weights > 0
    features = range(X.shape[1]) if schema.filled else ()
    filled = [j for j in features if any(X[used, k].any() for k in gap_marks(schema, j))]
    if not filled:
        return ""
    Z = problem.columns(np.array([column, *filled]))[used]
    Z = Z - Z.mean(axis=0)
    B = orthonormal_basis(Z[:, 1:], EXACT)
    share, spare = np.sum((Z[:, 0] @ B) ** 2) / np.sum(Z[:, 0] ** 2), len(Z) - 1 - B.shape[1]
    if spare > 0 and betainc(spare / 2, B.shape[1] / 2, max(1 - share, 0)) > _CHANCE:  # an F test
        return ""
    return listing(dict.fromkeys(schema.owners[j] for j in filled))


def _own_share(rows: Regression) -> tuple[float, Ints]:
    """Return the share of the treatment's variance that some controls leave, and those controls."""
    along, rest = rows.controls.split(rows.d)
    spare = rows.dims_d - len(along)
    # What random effects take is still the treatment's own.
    size = rows.size if rows.clusters.freedom == math.inf else rows.d @ rows.d
    left = float((along @ along + rest @ rest) / size)
    if left < EXACT or spare < _FEWEST:  # enough columns fit anything
        return left, rows.free
    by_all = float(rest @ rest / size * rows.dims_d / spare)
    if left < _NEARLY and by_all >= EXACT:
        return left, rows.free
    return by_all, np.append(rows.free, rows.shrunk)


def _variance(rows: Regression, slope: Slope) -> tuple[float, float]:
    """Return the slope's variance in working units, and the degrees of freedom of that."""
    problem, clusters = rows.problem, rows.clusters
    count = np.count_nonzero(problem.data.weights)
    units, left = clusters.units(problem), 1.0
    if not units:
        units, left = Units.all_of(problem), 1 - clusters.absorbed / count
    variance, df = max(sandwich(rows.controls, slope, each, left) for each in units)
    if not problem.family.has_noise:  # rare events leave residuals that are small by chance
        variance = max(variance, float(slope.weights @ slope.weights))
    total = variance + slope.doubt
    df *= (total / max(variance, 1e-6 * total, 1e-300)) ** 2
    return total, max(min(df, rows.dims - 1, clusters.freedom), 1.0)
