"""What is stored of a `Schema`. Every key and array name here is part of the format."""

from __future__ import annotations

import numpy as np

from epgig_pymc._storage import formulas
from epgig_pymc._storage.container import Arrays, Record
from epgig_pymc._storage.labels import decode, decode_all, encode, encode_all
from epgig_pymc.data import Schema
from epgig_pymc.data.columns import Categories
from epgig_pymc.data.gaps import Filler
from epgig_pymc.data.grouping import Grouping
from epgig_pymc.data.level_gaps import LevelFiller

_FILLER = "mean", "sd", "partners", "precision"


def needs_format_4(schema: Schema) -> bool:
    """Tell whether an older reader would take new rows for something else."""
    return bool(schema.aside or schema.average or schema.filler or schema.formula)


def write_schema(schema: Schema) -> tuple[Record, Arrays]:
    """Return its entries of a file's metadata and arrays."""
    record: Record = {"columns": encode_all(schema.columns), "named": schema.named}
    record["categories"] = [
        {
            "column": j,
            "levels": encode_all(each.levels),
            "reference": each.reference,
            "declared": each.declared,
            **({"shares": list(each.shares)} if schema.average else {}),
        }
        for j, each in schema.categories.items()
    ]
    optional = {
        "clusters": list(map(_write_grouping, schema.clusters)),
        "strata": schema.strata and _write_grouping(schema.strata),
        "average": schema.average,
        "gaps": list(schema.gaps),
        "filled": schema.filled,
        "formula": schema.formula and formulas.write_formula(schema.formula),
        "terms": schema.terms and encode_all(schema.terms),
        "notes": list(schema.notes),
    }
    record |= {key: value for key, value in optional.items() if value}
    arrays = _write_filler("filler", schema.filler) if schema.filler else {}
    if each := schema.level_filler:
        arrays |= {"level_centres": each.centres, "level_shifts": each.shifts}
        arrays |= {"level_groupings": each.groupings} | _write_filler("within", each.within)
    return record, arrays


def read_schema(record: Record, arrays: Arrays) -> Schema:
    """Return the inverse of `write_schema`."""
    categories = {
        each["column"]: Categories(
            decode_all(each["levels"]),
            each["reference"],
            each.get("declared", True),
            tuple(each.get("shares", ())),
        )
        for each in record["categories"]
    }
    by_level = None
    if within := _read_filler("within", arrays):
        which = arrays["level_groupings"].astype(np.intp)
        by_level = LevelFiller(which, arrays["level_centres"], arrays["level_shifts"], within)
    return Schema(
        decode_all(record["columns"]),
        record["named"],
        categories,
        clusters=tuple(map(_read_grouping, record.get("clusters", ()))),
        strata=_read_grouping(record["strata"]) if "strata" in record else None,
        average=record.get("average", False),
        filler=_read_filler("filler", arrays),
        level_filler=by_level,
        gaps=tuple(record.get("gaps", ())),
        filled=record.get("filled", 0),
        formula=formulas.read_formula(record["formula"]) if "formula" in record else None,
        terms=decode_all(record["terms"]) if "terms" in record else None,
        notes=tuple(record.get("notes", ())),
    )


def _write_filler(prefix: str, filler: Filler) -> Arrays:
    return {f"{prefix}_{name}": values for name, values in zip(_FILLER, filler, strict=True)}


def _read_filler(prefix: str, arrays: Arrays) -> Filler | None:
    if f"{prefix}_mean" not in arrays:
        return None
    mean, sd, partners, precision = (arrays[f"{prefix}_{name}"] for name in _FILLER)
    return Filler(mean, sd, partners.astype(np.intp), precision)


def _write_grouping(each: Grouping) -> Record:
    record = {"name": encode(each.name), "columns": list(each.columns), "slope": each.slope}
    return record | {"levels": encode_all(each.levels)}


def _read_grouping(each: Record) -> Grouping:
    levels = decode_all(each["levels"])
    return Grouping(decode(each["name"]), tuple(each["columns"]), each["slope"], levels)
