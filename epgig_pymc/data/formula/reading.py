"""From a formula and its training rows to the arguments of a model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._utils.types import Bools, Floats
from epgig_pymc.data import columns as kinds
from epgig_pymc.data.formula.design import Expanded, Formula, evaluate
from epgig_pymc.data.formula.expressions import Expression
from epgig_pymc.data.formula.parsing import Cluster, Parsed, fault, parse
from epgig_pymc.data.grouping import Grouping
from epgig_pymc.data.labels import listing
from epgig_pymc.data.named import look_up, names_in
from epgig_pymc.data.tables import as_frame, read_table
from epgig_pymc.data.tall.partitions import load
from epgig_pymc.data.vectors import read_weights

_PER_ROW = "weights", "offset", "trials"


def read_formula(text: Any, data: Any, options: dict[str, Any], context: Mapping) -> dict[str, Any]:
    """Return `options` with `X`, `y` and whatever else the formula states."""
    if given := [key for key in ("X", "y") if key in options]:
        raise TypeError(f"from_formula takes no {given[0]}=: the formula finds it in data.")
    if as_frame(data := load(data, "data")) is None:
        raise TypeError(f"data must be a table with named columns; got {type(data).__name__}.")
    frame = read_table(data)[0]
    frame = frame.rename(columns=str)
    named = {key: _listed(options.get(key)) for key in ("clusters", "strata")}
    taken = [name for key in _PER_ROW for name in names_in(options.get(key), key)]
    taken += named["clusters"] + named["strata"]
    parsed = parse(text, list(frame.columns), len(frame), taken, context)
    for key, names in named.items():
        for name in names:
            look_up(frame, str(name), key)
        columns = [Expression(str(name), False) for name in names]
        getattr(parsed, key).extend(
            columns if key == "strata" else [Cluster((c,), None) for c in columns]
        )
    if len(parsed.response) > 1 and "Surv(" not in text and options.get("family") != "cox":
        message = "A model has one response. Write I(a + b) for a sum, or Surv(time, event)."
        raise fault(text, "+", message)
    if not parsed.terms:
        raise fault(text, "~", "The formula has no predictor, so there is nothing to select.")
    options = options | {
        key: look_up(frame, options[key], key) for key in _PER_ROW if key in options
    }
    weights = read_weights(options.get("weights"), len(frame), frame.index)
    used = None if weights.all() else weights > 0
    if not weights.any():
        raise ValueError("data has no rows of positive weight. Check the filter that made it.")
    impute = options.get("missing", "raise") != "raise"  # the model checks its value
    formula, clusters = _learn(text, parsed, frame, weights, impute)
    table, terms = formula.table(frame, used, impute=impute)
    stated = _response(parsed, frame, used)
    stated |= {"offset": formula.offset(frame)} if parsed.offsets else {}
    stated |= {} if parsed.has_intercept else {"fit_intercept": False}
    for key, value in stated.items():
        if options.get(key) is not None and options[key] is not value:
            raise ValueError(f"The formula states {key} itself, so leave out {key}=.")
    place = {name: j for j, name in enumerate(table.columns)}
    aside = {formula.factors[k]: place[name] for name, k in formula.aside.items()}
    stated["clusters"] = [
        Grouping(name, tuple(aside[factor] for factor in by), aside[slope] if slope else None)
        for name, (by, slope) in clusters.items()
    ]
    stated["strata"] = [table.columns[aside[factor]] for factor in parsed.strata] or None
    family = "cox" if len(parsed.response) > 1 else "binomial" if "trials" in stated else None
    expanded = Expanded(formula, table, terms, frame[formula.variables].copy())
    return ({"family": family} if family else {}) | options | stated | {"X": expanded}


def _listed(names: Any) -> list[Any]:
    return [] if names is None else [names] if np.isscalar(names) else list(names)


def _response(parsed: Parsed, frame: pd.DataFrame, used: Bools | None) -> dict[str, Any]:
    def table(factors: list[Any]) -> pd.DataFrame:
        columns = {k: v for each in factors for k, v in evaluate(each, frame, used).items()}
        return pd.DataFrame(columns).set_axis(frame.index)

    y = table(parsed.response)
    found = {"y": y.iloc[:, 0] if y.shape[1] == 1 else y}
    if other := parsed.trials or parsed.failures:
        found["trials"] = table([other]).iloc[:, 0]
        if parsed.failures:
            counts = [kinds.as_numbers(found[key], "cbind()") for key in ("y", "trials")]
            found["trials"] = np.add(*counts)
    return found


def _learn(
    text: str, parsed: Parsed, frame: pd.DataFrame, weights: Floats, impute: bool
) -> tuple[Formula, dict[str, Cluster]]:
    """Return the formula with its knots and levels, and its clusters by name."""
    used, clusters = weights > 0, {}
    for cluster in parsed.clusters:
        name = ":".join(factor.text for factor in cluster.by)
        clusters[f"{cluster.slope.text} | {name}" if cluster.slope else name] = cluster
    inside = dict.fromkeys(factor for term in parsed.terms for factor in term)
    apart = [f for each in clusters.values() for f in (*each.by, each.slope) if f] + parsed.strata
    place = {f: k for k, f in enumerate(dict.fromkeys([*inside, *apart, *parsed.offsets]))}
    joint, categories = {f for term in parsed.terms for f in term if len(term) > 1}, {}
    present = set(map(frozenset, parsed.terms))
    # As in R, a boolean gets a column per value where the term without it is absent.
    whole = {f for term in present for f in term if len(term) > 1 and term - {f} not in present}
    variables = dict.fromkeys(name for factor in inside for name in factor.variables)
    blank = {name: kinds.is_blank(frame[name])[used] for name in variables}
    if empty := [name for name in blank if blank[name].all()]:
        raise fault(text, empty[0], f"data has no values at all in {listing(empty)}. Leave it out.")
    for factor, k in place.items():
        values = evaluate(factor, frame, used)
        if factor.is_code:
            _check_row_by_row(text, factor, frame, used, values)
        (column, *_), what = values.values(), factor.text
        coded = factor in joint and not kinds.is_numeric(column.dtype)
        if coded and (found := kinds.find_levels(column[used], what)):
            categories[k] = found.with_shares(column, weights)
        elif factor in whole and pd.api.types.infer_dtype(column) == "boolean":
            categories[k] = kinds.Categories((False, True)).with_shares(column, weights)
    features = {factor.text for factor in inside}
    return Formula(
        text,
        tuple(place),
        tuple(tuple(place[factor] for factor in term) for term in parsed.terms),
        {f"({f.text})" if f.text in features else f.text: place[f] for f in apart},
        tuple(place[factor] for factor in parsed.offsets),
        categories,
        tuple(name for name in variables if impute and blank[name].any()),
    ), clusters


def _check_row_by_row(
    text: str, factor: Expression, frame: pd.DataFrame, used: Bools, values: dict[str, Any]
) -> None:
    """Raise if a row's value depends on which rows come with it."""
    first = next(iter(values.values())).dropna()
    present = first.index.to_numpy()
    # Both halves can share a minimum or a mode, which rows of different values alone cannot.
    alone = first.drop_duplicates().index.to_numpy()[:3, None]
    for rows in present[: (len(present) + 1) // 2], *alone:
        again = evaluate(factor, frame.iloc[rows], used[rows])
        for name, column in values.items():
            before, after = column.iloc[rows].to_numpy(), again[name].to_numpy()
            close = kinds.is_numeric(again[name].dtype) and np.allclose(
                before.astype(float), after, 1e-7, 1e-12
            )
            if not (close or np.array_equal(before, after)):
                message = (
                    "This depends on the other rows, so new rows would get other values. Use "
                    "center(), scale() or a spline, which keep what they learn, or fixed numbers."
                )
                raise fault(text, factor.text, message)
