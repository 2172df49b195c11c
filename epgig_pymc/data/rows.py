"""Rows to predict or to score, checked and encoded as the training rows were."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from epgig_pymc._utils.types import Floats, Ints, Matrix
from epgig_pymc.data import vectors
from epgig_pymc.data.extent import Extent
from epgig_pymc.data.grouping import Memberships
from epgig_pymc.data.labels import listing, name_rows
from epgig_pymc.data.named import look_up
from epgig_pymc.data.response import Response
from epgig_pymc.data.schema import Schema
from epgig_pymc.data.tables import row_index
from epgig_pymc.data.tall.partitions import load_together
from epgig_pymc.likelihoods import Likelihood, check_family


class NewRows(NamedTuple):
    """The features and the offset; and, if the model has them, the clusters and strata."""

    X: Matrix
    offset: Floats
    members: Memberships | None = None
    strata: Ints | None = None
    variances: Matrix | None = None  # of the values that were filled

    def response(self, family: Likelihood, X: Any, y: Any, trials: Any) -> Any:
        """Return their `y` as `family.log_density` takes it. `X` is the table as it was given."""
        check_family(family.name, trials=trials)
        if trials is None and "trials" in family.arguments:
            raise ValueError("log_score needs each row's trials=, beside its successes as y.")
        X, y, trials = load_together(X=X, y=y, trials=trials)
        y, trials = look_up(X, y, "y"), look_up(X, trials, "trials")
        index, n = vectors.check_same_index(X=X, y=y, trials=trials), len(self.offset)
        if not n:
            raise ValueError("X has no rows to score.")
        given = Response(y, n, index, None, None, trials, self.strata, training=False)
        if family.classes is not None:
            return given.places_among(family.classes)
        return family.prepare(family.read(given)[0], np.ones(n))


def new_rows(
    schema: Schema,
    X: Any,
    offset: Any = None,
    needs_offset: bool = False,
    classes: Any = None,
    extent: Extent | None = None,
    any_stratum: bool = False,
) -> NewRows:
    """Check and encode rows to predict. Their offset, for any `classes` too, is 0 by default."""
    X, offset = load_together(X=X, offset=offset)
    table, index = schema.align(X), row_index(X)
    rows, variances = schema.numbers(table, index, None, schema.filler is not None), None
    if schema.filler:
        rows, variances = schema.fill(rows, schema.indicators(table, index, None))
    offset = look_up(X, offset, "offset")
    if extent:
        extent.warn_if_far(rows, schema.feature_names)
    if offset is None and schema.formula and schema.formula.offsets:
        offset = schema.formula.offset(X)
    offset = 0.0 if offset is None and not needs_offset else offset
    shift: Any = vectors.check_offset(offset, rows.shape[0], True, X=X, classes=classes)
    strata = None
    if known := schema.strata:
        strata = known.codes(table, index, None)
        if not any_stratum and len(new := np.flatnonzero(strata >= len(known.levels))):
            raise ValueError(
                f"Column {known.name!r} has a stratum unseen in the fit, in {name_rows(new, index)}"
                f", so there is no baseline hazard. The known ones are {listing(known.levels, 10)}."
            )
    members = Memberships.of(schema.clusters, table, index, None)
    return NewRows(rows, shift, members, strata, variances)
