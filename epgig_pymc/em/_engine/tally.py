"""The distinct arguments of the E-step and the penalty.

Most groups are zero, and those with the same prior share one weight. So the special functions cost
in proportion to the nonzero groups, however large the working set.
"""

from __future__ import annotations

import numpy as np

from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.em._engine.descent import kernel


@kernel
def tally(
    b: Floats, group: Ints, precision: Floats, gamma: Floats, size: Floats, q: float
) -> tuple[Floats, Floats, Floats, Floats, Ints]:
    """Return each entry's sum of ``|b|**q``, gamma, size and count, and each column's entry."""
    groups = len(gamma)
    sums, gammas, sizes = np.empty(groups), np.empty(groups), np.empty(groups)
    counts, entry_of, entries = (
        np.empty(groups),
        np.empty(groups, np.intp),
        np.empty(len(b), np.intp),
    )
    for i in range(groups):
        sums[i] = 0.0
    for j in range(len(b)):
        if b[j] != 0 and precision[j] == 0:
            sums[group[j]] += abs(b[j]) ** q
    k, zero = 0, -1
    for i in range(groups):
        if sums[i] == 0 and zero >= 0 and gamma[i] == gammas[zero] and size[i] == sizes[zero]:
            entry_of[i] = zero
            counts[zero] += 1
        else:
            sums[k], gammas[k], sizes[k], counts[k], entry_of[i] = sums[i], gamma[i], size[i], 1, k
            zero = k if sums[k] == 0 else zero
            k += 1
    for j in range(len(b)):
        entries[j] = entry_of[group[j]]
    return sums[:k], gammas[:k], sizes[:k], counts[:k], entries
