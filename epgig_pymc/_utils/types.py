"""Type aliases shared by the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any  # a float64 ndarray or a scipy.sparse.csc_array
Tensor: TypeAlias = Any  # a PyTensor variable, or anything that converts to one
Draws: TypeAlias = Any  # InferenceData under ArviZ 0.x, DataTree under ArviZ 1
RandomSeed: TypeAlias = int | np.random.Generator | None
