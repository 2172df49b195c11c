"""Labels as JSON that keeps their types. Reading never imports or runs what a file names."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import pandas as pd

from epgig_pymc.data.labels import plain


class _Codec(NamedTuple):
    kind: type
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


def encode(label: Any) -> Any:
    """Return `label` itself if JSON has its type, and otherwise ``{tag: value}``."""
    label = plain(label)
    kind = type(label)
    if label is None or kind in (str, int, bool) or (kind is float and math.isfinite(label)):
        return label
    for tag, codec in _CODECS.items():
        if kind is codec.kind:
            return {tag: codec.write(label)}
    raise TypeError(
        f"Cannot save the label {label!r}, of type {kind.__name__}. Use strings, numbers, dates "
        "or tuples of them for columns, groups, categories and classes."
    )


def decode(value: Any) -> Any:
    """Return the label that `encode` wrote."""
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    return _CODECS[tag].read(content)


def encode_all(labels: Any) -> list[Any]:
    """Return a list of encoded labels."""
    return [encode(label) for label in labels]


def decode_all(values: list[Any]) -> tuple[Any, ...]:
    """Return a tuple of labels."""
    return tuple(map(decode, values))


_CODECS = {
    "tuple": _Codec(tuple, encode_all, decode_all),
    "float": _Codec(float, str, float),
    "bytes": _Codec(bytes, bytes.hex, bytes.fromhex),
    "decimal": _Codec(Decimal, str, Decimal),
    "date": _Codec(dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": _Codec(dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "datetime": _Codec(dt.datetime, dt.datetime.isoformat, dt.datetime.fromisoformat),
    "timestamp": _Codec(pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
    "timedelta": _Codec(pd.Timedelta, lambda x: x.value, pd.Timedelta),
    "period": _Codec(pd.Period, lambda x: [str(x.start_time), x.freqstr], lambda v: pd.Period(*v)),
    "interval": _Codec(
        pd.Interval,
        lambda x: encode_all([x.left, x.right, x.closed]),
        lambda v: pd.Interval(*decode_all(v)),
    ),
}
