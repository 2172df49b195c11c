"""The ways to read `y`, among which a likelihood chooses."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epgig_pymc._utils.types import Bools, Floats, Ints
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.columns import (
    declared_order,
    is_blank,
    refuse_lookalikes,
    refuse_missing_marks,
    sort_labels,
    tally,
)
from epgig_pymc.data.finite import finite_vector, not_finite
from epgig_pymc.data.labels import count, listing, name_rows, plain
from epgig_pymc.data.scaling import ROUNDING
from epgig_pymc.data.tables import NUMERIC_KINDS, as_array, as_frame
from epgig_pymc.data.vectors import check_same_index, read_column, read_numbers

USE_CLASSES = "For two classes use SparseLogisticRegression, and for more family='multinomial'."
_SMALLEST = 1e-150
_LARGEST_COUNT = 2.0**53
_MANY_CLASSES = 20
_ROUND_OFF = np.sqrt(np.finfo(float).eps)  # the tolerance of R's coxph
_RATES = "For rates, pass the counts themselves with offset=np.log(exposure)."
_PROPORTIONS = (
    "For proportions of n trials each, call SparseRegression(X, np.round(y * n), "
    "family='binomial', trials=n)."
)
_SHARES = "For shares of a row, use weights=."
_TIME_COLUMNS = (
    "family='cox' takes y as two columns, the time and whether it ended in the event, as in "
    "table[['time', 'event']]; or as three: start, stop and event"
)


class Response(NamedTuple):
    """What the user gave as `y`, with the rows' labels and those of positive weight."""

    y: Any
    n_rows: int
    labels: pd.Index | None
    used: Bools | None
    offset: Floats | None
    trials: Any = None
    strata: Ints | None = None
    training: bool = True  # rows that are only scored need not vary

    def varying_numbers(self) -> Floats:
        """Return a numeric response that varies."""
        y, n_rows, index, used, offset, *_ = self
        values = read_numbers(y, "y", n_rows, index, used, USE_CLASSES)
        if not self.training:
            return values
        net = values if offset is None else values - offset
        net = net if used is None else net[used]
        low, high = net.min(), net.max()
        if high - low <= ROUNDING * abs(high):
            raise ValueError(
                f"{'y' if offset is None else 'y - offset'} is constant: {high:g} in "
                f"{count(len(net), 'sample')}{'' if used is None else ' of positive weight'}. "
                "There is nothing to explain; check that y is the right column."
            )
        if high - low < _SMALLEST:
            raise ValueError(f"y varies by only {high - low:g}, too little to square. Rescale it.")
        return values

    def positive_numbers(self) -> Floats:
        """Return numbers above 0 that vary, with 1 in the rows that do not count."""
        values = self._replace(offset=None).varying_numbers()
        values = values if self.used is None else np.where(self.used, values, 1.0)
        cure = "Drop those rows, or model whether y is positive apart from how large it is."
        self._refuse(values <= 0, "y must be positive in this family, but is not", values, cure)
        return values

    def counts(self) -> Floats:
        """Return whole numbers, some of them positive."""
        values = self._whole(self.y, "y", _RATES)
        if self.training and not values.any():
            raise ValueError("y is 0 in every row. There is nothing to explain without a count.")
        return values

    def successes(self) -> Floats:
        """Return the successes and the trials, as two columns."""
        if as_array(self.y, "y").shape[1:] == (2,):
            raise ValueError(
                "y has two columns. Pass the successes as y, with trials=successes + failures."
            )
        successes, trials = self._whole(self.y, "y", _PROPORTIONS), self._numbers(1, "trials")
        if self.trials is not None:
            trials = self._whole(self.trials, "trials", _SHARES)
        cure = "Give each row's number of trials, successes included, as trials=."
        self._refuse(successes > trials, "y has more successes than trials", successes, cure)
        if self.training and not 0 < successes.sum() < trials.sum():
            kind = "successes" if successes.any() else "failures"
            raise ValueError(f"All trials are {kind}. Logistic regression needs both outcomes.")
        return np.column_stack([successes, trials])

    def times_and_events(self) -> Floats:
        """Return the times, and 1 where one ends in the event or 0 if it is censored.

        With late entry or strata there are two more columns: the start, or -1, and the stratum.
        """
        *entry, first, second = self._time_columns()
        rows = None if self.labels is None else self.labels.to_series()
        check_same_index(X=rows, time=first, event=second, start=entry[0] if entry else None)
        cure = "Code the event as 1 or True, and a censored time as 0 or False."
        time = self._numbers(first, "The time in y", "Give times as numbers, such as days.")
        event = self._numbers(second, "The event in y", cure)
        codes = set(np.unique(event if self.used is None else event[self.used]).tolist())
        if np.isin(time, (0, 1)).all() and len(codes) > 2:
            raise ValueError(f"y has its columns the wrong way round: {_TIME_COLUMNS}.")
        if codes == {1, 2}:
            raise ValueError(
                f"The event in y is coded 1 and 2. {cure} If 2 is the event, as in R's survival "
                "package, pass status == 2."
            )
        cure += " Of competing events, count one and treat the others as censored."
        self._refuse(~np.isin(event, (0, 1)), "The event in y is neither 0 nor 1", event, cure)
        self._refuse(time < 0, "The time in y is negative", time, "Count from each row's entry.")
        if self.training and not event.any():
            raise ValueError(
                "y has no events: every time is censored, which says nothing of the hazard. "
                "Check that the second column of y is 1 or True at an event."
            )
        if not entry and self.strata is None:
            return np.column_stack([_merge_ties(time), event])
        if self.training and self.strata is not None and np.bincount(self.strata + 1).max() == 1:
            raise ValueError(
                "Every stratum has one row, so no event has a row to be compared with. strata= "
                "takes a column of levels, such as centres: cut a measurement into a few."
            )
        start = np.full(len(time), -1.0)
        if entry:
            start = self._numbers(
                entry[0], "The start in y", "Give times as numbers, such as days."
            )
            self._refuse(
                start < 0, "The start in y is negative", start, "Count from an earlier day."
            )
        start, time = _merge_ties(np.append(start, time)).reshape(2, -1)
        cure = (
            "The columns are start, stop and event. Drop rows that last no time, or lengthen them."
        )
        early = (time <= start) & (True if self.used is None else self.used)
        self._refuse(early, "The stop in y is not after its start", time, cure)
        return np.column_stack(
            [time, event, start, 0 * time if self.strata is None else self.strata]
        )

    def _time_columns(self) -> list[Any]:
        if isinstance(self.y, tuple) and len(self.y) in {2, 3} - {self.n_rows}:
            return list(self.y)
        table = as_array(self.y, "y") if (frame := as_frame(self.y)) is None else frame
        if table.shape[1:] not in ((2,), (3,)):
            raise ValueError(f"y has shape {table.shape}, but {_TIME_COLUMNS}.")
        if frame is None:
            return list(table.T)
        columns = [frame.iloc[:, j] for j in range(table.shape[1])]
        for name in frame.columns:
            if "censored" in str(name).lower().replace("uncensored", ""):
                warn(
                    f"The column {name!r} of y is read as the event: 1 or True means that it "
                    "happened. If it marks censored rows instead, pass its opposite. To quiet "
                    "this warning, rename it."
                )
        if not isinstance(self.y, pd.DataFrame):
            columns = [column.to_numpy() for column in columns]
        # scikit-survival puts the event first.
        return columns[1:] + columns[:1] if columns[0].dtype.kind == "b" else columns

    def _numbers(self, values: Any, name: str, cure: str = "") -> Floats:
        """Return a number per row, with 0 in those that do not count. One number serves all."""
        if name != "y" and np.isscalar(values):
            values = np.full(self.n_rows, values)
        found = read_numbers(values, name, self.n_rows, self.labels, self.used, cure)
        return found if self.used is None else found * self.used

    def _whole(self, given: Any, name: str, cure: str) -> Floats:
        values = self._numbers(given, name, USE_CLASSES * (name == "y"))
        missing = "If that stands for a missing value, drop the row."
        self._refuse(values < 0, f"{name} must hold counts, but is negative", values, missing)
        fractional = np.abs(values - np.rint(values)) > 1e-9  # y * n is not quite whole
        self._refuse(fractional, f"{name} must hold counts, but is fractional", values, cure)
        huge = values > _LARGEST_COUNT
        self._refuse(huge, f"{name} is too large to count", values, "Model its logarithm instead.")
        return np.rint(values)

    def _refuse(self, bad: Bools, fault: str, values: Floats, cure: str) -> None:
        if bad.any():
            rows = name_rows(np.flatnonzero(bad), self.labels)
            raise ValueError(f"{fault} in {rows}: {listing(values[bad])}. {cure}")

    def two_classes(self) -> tuple[Floats, NDArray[Any]]:
        """Return `y` as 0 and 1, and the labels that those stand for."""
        values, classes = self._classes()
        if len(classes) > 2:
            raise ValueError(
                f"y has {len(classes)} classes{self._among}: {listing(classes)}. Only binary "
                "classification is supported here. Use SparseRegression: with "
                "family='multinomial' or 'ordinal' for more classes, 'binomial' and trials= for "
                "proportions, or as it is for a numeric y."
            )
        return values, classes

    def many_classes(self) -> tuple[Floats, NDArray[Any]]:
        """Return `y` as 0, 1, 2 and so on, and the labels that those stand for."""
        if getattr(self.y, "ndim", 1) == 2 and (width := self.y.shape[1]) > 1:
            raise ValueError(
                f"y has {width} columns, but must hold one label per row. For indicator "
                "columns pass y.argmax(axis=1), or y.idxmax(axis=1) from a DataFrame. For counts, "
                "repeat each row once per class, with its count in weights=."
            )
        values, classes = self._classes()
        measured = classes.dtype.kind == "f" and (classes % 1).any()
        if len(classes) > _MANY_CLASSES and (measured or 2 * len(classes) > self.n_rows):
            raise ValueError(
                f"y has {len(classes)} classes in {self.n_rows} rows: {listing(classes)}. For "
                "measurements or counts use another family, and otherwise merge the rare classes."
            )
        return values, classes

    def ordered_classes(self) -> tuple[Floats, NDArray[Any]]:
        """Return the same for numbers, or for the levels of an ordered categorical, used or not."""
        dtype = self._labels().dtype
        if getattr(dtype, "ordered", False):
            values, classes = self._classes()
            places = dtype.categories.get_indexer(classes)
            levels = [plain(level) for level in dtype.categories]
            return places[values.astype(np.intp)] * 1.0, np.fromiter(levels, classes.dtype)
        values, classes = self.many_classes()
        if classes.dtype.kind not in NUMERIC_KINDS:
            raise ValueError(
                f"y has labels with no declared order: {listing(classes)}. List them from lowest "
                "to highest, as in pd.Categorical(y, ['low', 'middle', 'high'], ordered=True)."
            )
        return values, classes

    def places_among(self, classes: NDArray[Any]) -> Floats:
        """Return each label's place among the `classes` of a fit."""
        labels = np.asarray(self._labels(), object)
        place = {plain(label): k for k, label in enumerate(classes)}
        values = np.array([place.get(plain(label), -1.0) for label in labels], float)
        cure = f"The classes are {listing(classes, 10)}. Drop or recode those rows."
        self._refuse(values < 0, "y has labels unseen in the fit", labels, cure)
        return values

    def _labels(self) -> Any:
        given = pd.Series(self.y) if isinstance(self.y, pd.Categorical) else self.y
        return read_column(given, "y", self.n_rows)

    @property
    def _among(self) -> str:
        return "" if self.used is None else " among the rows of positive weight"

    def _classes(self) -> tuple[Floats, NDArray[Any]]:
        """Return each row's place among the labels, which are in their own order or sorted."""
        column, (_, n_rows, index, used, *_) = self._labels(), self
        rows = np.arange(n_rows) if used is None else np.flatnonzero(used)
        if isinstance(column, pd.Series):
            if (blank := is_blank(column)[rows]).any():
                raise not_finite("y", name_rows(rows[blank], index), int(blank.sum()))
            labels = column.iloc[rows].to_numpy()
        else:
            labels = column[rows]
        if labels.dtype.kind == "f":
            full = np.zeros(n_rows)
            full[rows] = labels
            finite_vector(full, "y", index, None)
        found = sort_labels([plain(label) for label in pd.unique(labels)])
        if getattr(column.dtype, "ordered", False):
            found.sort(key=column.dtype.categories.get_loc)
        if len(found) == 1:
            raise ValueError(
                f"y has only one class{self._among}, {found[0]!r}. A model of classes needs two "
                "classes or more."
            )
        if labels.dtype.kind == "O":
            typed = not isinstance(column, pd.Series) or declared_order(column) is None
            if typed:
                refuse_missing_marks(tally(pd.Series(labels), "y"), "y")
            refuse_lookalikes(found, "y", typed)
        values = np.zeros(n_rows)
        codes, seen = pd.factorize(labels)
        place = {label: k for k, label in enumerate(found)}
        values[rows] = np.array([place[plain(label)] for label in seen])[codes]
        if labels.dtype.kind in NUMERIC_KINDS:
            return values, np.array(found, dtype=labels.dtype)
        if set(map(type, found)) in ({bool}, {int}, {float}):
            return values, np.array(found)
        return values, np.fromiter(found, object)


def _merge_ties(times: Floats) -> Floats:
    """Give times that differ only by round-off the earliest of their values."""
    values, place = np.unique(times, return_inverse=True)
    same = np.isclose(values[:-1], values[1:], _ROUND_OFF, _ROUND_OFF**2 * abs(np.median(values)))
    starts = np.append(True, ~same)
    return values[starts][np.cumsum(starts) - 1][place]


def read_trials(trials: Any, n_rows: int, X: Any = None) -> Floats:
    """Return the trials of new rows. One number serves all."""
    rows = Response(None, n_rows, check_same_index(X=X, trials=trials), None, None)
    return rows._whole(trials, "trials", _SHARES)
