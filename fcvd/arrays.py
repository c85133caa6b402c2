"""Array types, and the guard that stands before kernels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fcvd.errors import InputError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def finite_rows(values: ArrayLike, columns: int, name: str) -> Floats:
    """`values` as a contiguous (n, columns) array of doubles. Kernels check nothing themselves."""
    rows = np.ascontiguousarray(values, np.float64)
    if rows.size == 0:
        return rows.reshape(0, columns)
    if rows.shape[1:] != (columns,):
        raise InputError(f"{name} has shape {rows.shape}, need (n, {columns})")
    if not np.isfinite(rows).all():
        raise InputError(f"{name} holds a value that is not finite")
    return rows
