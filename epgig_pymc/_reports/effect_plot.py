"""A picture of what one variable does, through all the terms that hold it."""

from __future__ import annotations

from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from epgig_pymc._model.draws import check_same_family, flat_draws
from epgig_pymc._reports.reading import by_class, check_same_data, posterior_of, problem_behind
from epgig_pymc._utils.axes import given_or_new, shorten
from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.types import Draws, Floats
from epgig_pymc.data import Dataset
from epgig_pymc.data import columns as kinds
from epgig_pymc.data.formula.design import Formula, evaluate
from epgig_pymc.data.groups import Finder
from epgig_pymc.data.labels import listing
from epgig_pymc.data.matrix import dense_column
from epgig_pymc.data.scaling import column_moments

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _ROWS = 100, 1000  # of a curve, and of the rows that it averages over and marks
_SCALES = {"odds_ratio": "log odds", "rate_ratio": "log rate", "mean_ratio": "log mean"}


class _Grid(NamedTuple):
    """A variable's `values`, the mean of the features at each, and its value in some rows."""

    name: Any
    values: Any  # a list of levels, or an array along a curve
    rows: Floats
    seen: pd.Series


def plot_effect(
    idata: Draws, variable: Any, *, prob: float = 0.9, model: Any = None, ax: Axes | None = None
) -> Axes:
    r"""Draw one variable's fitted curve, or its levels, with a band and a rug.

    The curve is the linear predictor with the variable set to :math:`v` in every training row,

    .. math:: f(v) = b_0 + \frac1n \sum_i x_i(v)^\top b,

    so every term of a formula that holds the variable counts. Offsets and the effects of clusters
    are 0. For "cox" and "ordinal", which have no intercept, the average row is at 0.

    Parameters
    ----------
    idata : InferenceData or DataTree
    variable : label
        A column of the formula's table, or of X.
    prob : float, default 0.9
        The probability of the band, which is pointwise and has equal tails.
    model : optional
        The model that was sampled. The default is the open one.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, pandas as pd, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> table = pd.DataFrame(rng.normal(size=(200, 2)), columns=["dose", "age"])
    >>> table["y"] = np.sin(2 * table.dose) + 0.3 * rng.normal(size=200)
    >>> with eg.SparseRegression.from_formula("y ~ ns(dose, df=5) + age", table):
    ...     idata = eg.sample_gibbs(500, chains=1, random_seed=0, progressbar=False)
    ...     ax = eg.plot_effect(idata, "dose")
    """
    prob = check_number("prob", prob, "between 0 and 1", example=0.9)
    posterior, problem = posterior_of(idata, "idata"), problem_behind(model, "plot_effect")
    data, family = problem.data, problem.family
    check_same_family(posterior, problem)
    check_same_data(idata, problem)
    _, classes, found = by_class({"idata": posterior}, data.schema)
    coef = found["idata"].reshape(len(found["idata"]), -1, data.X.shape[1])
    mean = column_moments(data.X, data.weights)[0]
    mean = mean + data.reduced.origin[:-1] if data.reduced else mean
    formula = data.schema.formula
    grid = _of_terms(data, formula, variable, mean) if formula else _of_column(data, variable, mean)
    relative = family.has_cutpoints or not family.has_intercept
    curves = coef @ (grid.rows - relative * mean).T  # class, draw, value
    if problem.has_intercept and not relative:
        curves += flat_draws(posterior, "intercept").T.reshape(len(coef), -1, 1)
    ax = given_or_new(ax, (6, 4))
    _draw(ax, grid, curves, classes, prob)
    response = formula.text.partition("~")[0].strip() if formula else "y"
    scale = _SCALES.get(family.ratio, "log hazard" if family.ratio else shorten(response))
    scale += " against the average row" if relative else ""
    ax.set_xlabel(shorten(str(grid.name)), parse_math=False)
    ax.set_ylabel(f"{scale}\n(mean, {100 * prob:g}% interval)", parse_math=False)
    return ax


def _some_rows(weights: Floats) -> tuple[Any, Floats]:
    """Return rows that stand for all, and their weights. They are the same in every call."""
    if len(rows := np.flatnonzero(weights)) <= _ROWS:
        return rows, weights[rows]
    points = np.arange(1, _ROWS + 1) * (5**0.5 - 1) / 2 % 1  # even, and in step with no period
    return np.searchsorted(np.cumsum(weights), points * weights.sum()), np.ones(_ROWS)


def _along(column: pd.Series, n_levels: int = 0) -> Any:
    """Return the levels of a column that has few, or else points across its range."""
    distinct = kinds.sort_labels(column.drop_duplicates().tolist())
    if len(distinct) <= max(n_levels, 2) or not kinds.is_numeric(column.dtype):
        return distinct
    return np.linspace(distinct[0], distinct[-1], _POINTS)


def _of_column(data: Dataset, variable: Any, mean: Floats) -> _Grid:
    schema, (rows, _) = data.schema, _some_rows(data.weights)
    span = Finder(schema).find([variable], "variable")
    if not span or span[0] >= schema.starts[-1]:
        raise ValueError(f"{variable!r} groups the rows or marks gaps, and has no curve to draw.")
    j = int(np.searchsorted(schema.starts, span[0], "right")) - 1
    span, known, mean = list(Finder(schema).span(j)), data.weights > 0, mean.copy()
    if j in schema.gaps:
        mark = schema.starts[-1] + schema.gaps.index(j)
        known, mean[mark] = known & (dense_column(data.X, mark) == 0), 0.0
    block = np.column_stack([dense_column(data.X, k) for k in span])
    rows = rows[known[rows]] if not data.reduced else rows[:0]
    if each := schema.categories.get(j):
        values, coded = list(each.levels), np.eye(len(each.levels))[:, each.reference :]
        codes = block[rows] @ np.arange(each.reference, len(values))
        seen = pd.Series([values[k] for k in codes.round().astype(int)], dtype=object)
    else:
        column = block[known, 0]
        if data.reduced:  # it has no rows
            column = mean[span[0]] + data.extent.sd[span[0]] * np.array([-2.0, 0.0, 2.0])
        values, seen = _along(pd.Series(column)), pd.Series(block[rows, 0])
        coded = np.array(values)[:, None]
    features = np.tile(mean, (len(values), 1))
    features[:, span] = coded
    return _Grid(schema.columns[j], values, features, seen)


def _of_terms(data: Dataset, formula: Formula, variable: Any, mean: Floats) -> _Grid:
    schema, raw = data.schema, pd.DataFrame(data.raw)
    name = variable if variable in raw.columns else str(variable).strip("`")
    holding = {k for k, factor in enumerate(formula.factors) if name in factor.variables}
    if not (terms := [term for term in formula.terms if holding.intersection(term)]):
        names = [v for term in formula.terms for k in term for v in formula.factors[k].variables]
        close = get_close_matches(name, names := list(dict.fromkeys(names)), 1, 0.3)
        raise ValueError(
            f"variable must be a column of the table that a term holds; got {variable!r}. "
            + (f"Did you mean {close[0]!r}?" if close else f"There are {listing(names, 10)}.")
        )
    place = {label: j for j, label in enumerate(schema.columns)}
    known = raw[(data.weights > 0) & ~kinds.is_blank(raw[name])].infer_objects()
    values = _along(known[name])
    for k in holding & set().union(*terms):
        factor = formula.factors[k]
        if each := formula.categories.get(k) or schema.categories.get(place.get(factor.text, -1)):
            # In the model's own order, if each value has a level to itself.
            pairs = pd.DataFrame({"value": known[name].to_numpy(dtype=object)})
            pairs["level"] = evaluate(factor, known)[factor.text].to_numpy(dtype=object)
            if len(pairs := pairs.dropna().drop_duplicates()) == len(each.levels):
                values = pairs.set_index("level")["value"][list(each.levels)].drop_duplicates()
                values = values.tolist()
    rows, weights = _some_rows(data.weights)
    sample = raw.iloc[rows][
        list({v: 0 for t in terms for k in t for v in formula.factors[k].variables})
    ]
    features = np.tile(mean, (len(values), 1))
    if name in formula.gaps:
        features[:, schema.starts[place[f"{name}[missing]"]]] = 0.0
    for row, value in zip(features, values, strict=True):
        try:
            columns = formula.columns(sample.assign(**{name: value}), terms)[0]
        except ValueError as error:
            raise ValueError(
                f"plot_effect sets {name!r} to {value} in every row, and a term then has no value. "
                "Make that term a column of the table, and draw it."
            ) from error
        for label, column in columns.items():
            if each := schema.categories.get(j := place[label]):
                block = each.indicators(column, repr(label), False)[:, each.reference :]
            else:
                block = kinds.as_numbers(pd.Series(column), repr(label))[:, None]
            if (whole := ~np.isnan(block[:, 0])).any():  # another variable may have a gap
                row[schema.starts[j] : schema.starts[j + 1]] = np.average(
                    block[whole], 0, weights[whole]
                )
    return _Grid(name, values, features, sample[name][~kinds.is_blank(sample[name])])


def _draw(ax: Axes, grid: _Grid, curves: Floats, classes: list[Any], prob: float) -> None:
    has_levels = isinstance(grid.values, list)
    x = np.arange(len(grid.values)) if has_levels else grid.values
    for k, draws in enumerate(curves):
        lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        at = x + 0.4 * has_levels * ((k + 0.5) / len(curves) - 0.5)
        label = shorten(str(classes[k])) if classes else None
        (line,) = ax.plot(at, draws.mean(axis=0), "o" if has_levels else "-", label=label)
        if has_levels:
            ax.vlines(at, lower, upper, color=line.get_color())
        else:
            ax.fill_between(at, lower, upper, color=line.get_color(), alpha=0.25, linewidth=0)
    rug = grid.seen.tolist()
    if has_levels:  # side by side, so that a level's width shows its share of the rows
        counts = [rug.count(level) for level in grid.values]
        step = 0.7 / max(*counts, 1)
        rug = np.concatenate(
            [k + step * (np.arange(c) - (c - 1) / 2) for k, c in enumerate(counts)]
        )
        labels = [shorten(f"{v:g}" if isinstance(v, float) else str(v)) for v in grid.values]
        crowded = len(labels) * max(map(len, labels)) > 50
        side = "right" if crowded else "center"
        ax.set_xticks(x, labels, rotation=45 * crowded, ha=side, parse_math=False)
        ax.set_xlim(-0.5, len(x) - 0.5)
    ax.margins(y=0.1)
    style: Any = {"color": "0.3", "alpha": 0.4, "transform": ax.get_xaxis_transform()}
    ax.plot(rug, np.full(len(rug), 0.015), "|", scaley=False, **style)
    if classes:
        for text in ax.legend(title="class").get_texts():
            text.set_parse_math(False)
