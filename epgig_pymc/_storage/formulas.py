"""What is stored of a formula and of its raw rows. Every key here is part of the format."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._storage.container import Arrays, Record
from epgig_pymc._storage.labels import decode, decode_all, encode, encode_all
from epgig_pymc.data.columns import Categories
from epgig_pymc.data.formula.design import Formula
from epgig_pymc.data.formula.expressions import Expression


def write_formula(formula: Formula) -> Record:
    """Return it as JSON, or raise if predicting would need the user's code."""
    for factor in formula.factors:
        if part := factor.foreign():
            raise ValueError(
                f"Cannot save a formula that uses {part}, in {factor.text}: the file holds no "
                "code. Make that a column of the table first."
            )
    return {
        "text": formula.text,
        "factors": [
            {
                "text": each.text,
                "is_code": each.is_code,
                "state": _write_value(each.state),
                "constants": _write_value(dict(each.context)),
            }
            for each in formula.factors
        ],
        "terms": list(map(list, formula.terms)),
        "aside": list(map(list, formula.aside.items())),
        "offsets": list(formula.offsets),
        "categories": [
            {
                "factor": k,
                "levels": encode_all(each.levels),
                "declared": each.declared,
                "shares": list(each.shares),
            }
            for k, each in formula.categories.items()
        ],
        "gaps": list(formula.gaps),
    }


def read_formula(record: Record) -> Formula:
    """Return what `write_formula` was given, or raise ValueError. Nothing is evaluated."""
    try:
        factors = tuple(map(_read_factor, record["factors"]))
        place = {k: k for k in range(len(factors))}
        categories = {
            place[each["factor"]]: Categories(
                decode_all(each["levels"]), True, each["declared"], tuple(each["shares"])
            )
            for each in record["categories"]
        }
        return Formula(
            str(record["text"]),
            factors,
            tuple(tuple(place[k] for k in term) for term in record["terms"]),
            {name: place[k] for name, k in record["aside"]},
            tuple(place[k] for k in record["offsets"]),
            categories,
            tuple(record["gaps"]),
        )
    except (AttributeError, KeyError, RecursionError, SyntaxError, TypeError) as error:
        raise ValueError(f"the formula cannot be read: {error!r}") from error


def _read_factor(record: Record) -> Expression:
    state, constants = _read_value(record["state"]), _read_value(record["constants"])
    factor = Expression(str(record["text"]), bool(record["is_code"]), state, constants)
    if part := factor.foreign():
        raise ValueError(f"the formula uses {part}, which no saved formula may")
    if not all(state.get(i) for i in factor.learns):  # new rows would set them
        raise ValueError(f"the formula's {factor.text} lacks its knots or centre")
    return factor


def _write_value(value: Any) -> Any:
    if isinstance(value, dict):
        return {"items": [[encode(key), _write_value(each)] for key, each in value.items()]}
    if isinstance(value, np.ndarray):
        return {"array": _write_value(value.tolist())}
    return list(map(_write_value, value)) if isinstance(value, list | tuple) else encode(value)


def _read_value(value: Any) -> Any:
    if isinstance(value, dict) and "items" in value:
        return {decode(key): _read_value(each) for key, each in value["items"]}
    if isinstance(value, dict) and "array" in value:
        return np.array(_read_value(value["array"]))
    return list(map(_read_value, value)) if isinstance(value, list) else decode(value)


def write_raw(frame: pd.DataFrame) -> tuple[Record, Arrays]:
    """Return a table's columns as numbers, or as positions in their levels with -1 at a gap."""
    columns, arrays = [], {}
    for j, (name, column) in enumerate(frame.items()):
        levels = None
        if column.dtype.kind == "f":
            values = column.to_numpy(float, na_value=np.nan)
        elif column.dtype.kind == "i" and not column.hasnans:
            values = column.to_numpy(np.int64)
        else:
            values, found = pd.factorize(column.to_numpy(dtype=object))
            levels = encode_all(found)
        columns.append({"name": name, "levels": levels})
        arrays[f"raw_{j}"] = values
    return {"columns": columns}, arrays


def read_raw(record: Record, arrays: Arrays) -> pd.DataFrame:
    """Return the table that `write_raw` was given, without its index."""
    columns = {}
    for j, each in enumerate(record["columns"]):
        values = arrays[f"raw_{j}"]
        if each["levels"] is not None:
            values = np.fromiter([*decode_all(each["levels"]), np.nan], object)[values]
        columns[each["name"]] = values
    return pd.DataFrame(columns).infer_objects()
