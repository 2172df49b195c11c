"""Give each text column a reference level that does not depend on how its levels are spelt.

The prior shrinks every level toward the reference, so the choice matters. Coefficients are still
reported as differences from the first level.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._utils.types import Floats, Ints, Matrix, Tensor
from epgig_pymc.data.dataset import UNPENALIZED, Dataset
from epgig_pymc.data.matrix import freeze, require_dense
from epgig_pymc.data.scaling import column_moments

_TIED = 1e-9


class References(NamedTuple):
    """Levels that trade places with the first of their column: the dummy of one becomes its own."""

    given: Dataset
    spans: list[slice]  # each such column's dummies
    dummies: Ints  # and that of its reference
    has_intercept: bool

    @classmethod
    def of(cls, data: Dataset, has_intercept: bool) -> References | None:
        """Choose the commonest levels, and return None if they are all first already."""
        spans, dummies = [], []
        for j, each in data.schema.categories.items():
            span = slice(*data.schema.starts[j : j + 2].tolist())
            groups = set(data.groups[span].tolist())
            symmetric = has_intercept and len(each.levels) == 2
            # Whoever singles out a dummy means it as it is named.
            if each.declared or not each.reference or symmetric or len(groups) > 1:
                continue
            if groups != {UNPENALIZED} and (level := _commonest(data, span)):
                spans.append(span)
                dummies.append(span.start + level - 1)
        return cls(data, spans, np.array(dummies), has_intercept) if spans else None

    def data(self) -> Dataset:
        """Return the data in which these levels are the references."""
        data, schema = self.given, self.given.schema
        categories = {j: replace(each, declared=True) for j, each in schema.categories.items()}
        for span, dummy in zip(self.spans, self.dummies, strict=True):
            j, k = (
                int(np.searchsorted(schema.starts, span.start, "right")) - 1,
                dummy - span.start + 1,
            )
            levels = list(categories[j].levels)
            levels[0], levels[k] = levels[k], levels[0]
            categories[j] = replace(categories[j], levels=tuple(levels))
        return replace(
            data, X=freeze(self.recode(data.X)), schema=replace(schema, categories=categories)
        )

    def recode(self, X: Matrix) -> Floats:
        """Return a copy of rows in the other coding."""
        require_dense(*X.shape)
        X = X.toarray() if sparse.issparse(X) else X.copy(order="K")
        for span, dummy in zip(self.spans, self.dummies, strict=True):
            X[:, dummy] = 1 - X[:, span].sum(axis=1)
            if reduced := self.given.reduced:
                X[:, dummy] -= reduced.origin[span].sum() + reduced.origin[dummy]
        return X

    def swap(self, coef: Tensor, intercept: Tensor) -> tuple[Tensor, Tensor]:
        """Return the same fit in the other coding, whichever it is in: arrays or tensors."""
        schema, per_class = self.given.schema, self.given.likelihood.per_class
        source, times = np.arange(len(schema.feature_names)), np.zeros(len(schema.feature_names))
        for span, dummy in zip(self.spans, self.dummies, strict=True):
            source[span], times[span], times[dummy] = dummy, 1, 2
        coef = coef.swapaxes(-1, -2) if per_class else coef
        shift = coef[..., self.dummies].sum(axis=-1)
        coef = coef - coef[..., source] * times
        if not self.has_intercept:  # the first categorical column's dummies stand in for it
            j, features = next(iter(schema.categories)), np.arange(len(source))
            coef += shift[..., None] * (np.searchsorted(schema.starts, features, "right") == j + 1)
        elif per_class:
            intercept = intercept + shift - shift.mean(axis=-1, keepdims=True)
        else:
            intercept = intercept + shift
        return coef.swapaxes(-1, -2) if per_class else coef, intercept


def _commonest(data: Dataset, span: slice) -> int:
    """Return the commonest level. Of several, that whose responses are nearest to the average."""
    share = data.weights / data.weights.sum()
    dummies = data.X[:, span] + (data.reduced.origin[span] if data.reduced else 0.0)
    dummies = np.column_stack([1 - dummies.sum(axis=1), dummies])
    sizes = share @ dummies
    tied = np.flatnonzero(sizes > (1 - _TIED) * sizes.max())
    if len(tied) > 1:
        y = data.y.reshape(len(share), -1)
        if data.likelihood.per_class:
            y = 1.0 * (y == np.unique(y))
        mean, sd = column_moments(y, data.weights)
        gaps = (share * dummies[:, tied].T) @ (y - mean) / np.where(sd > 0, sd, 1.0)
        distances = np.linalg.norm(gaps, axis=1)
        tied = tied[distances <= distances.min() + _TIED * sizes.max()]
    return int(tied[np.argmin(np.argmax(dummies[data.weights > 0][:, tied], axis=0))])
