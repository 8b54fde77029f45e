"""Aliases for the arrays that travel between layers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Keys: TypeAlias = NDArray[np.uint64]
Mask: TypeAlias = NDArray[np.bool_]

# A float32 or float64 array of shape (n, d), or a SciPy CSR array.
Matrix: TypeAlias = Any
