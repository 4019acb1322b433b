"""Handing numpy arrays to the core."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvheadroom._core import ffi

Floats = NDArray[np.float64]
Bits = NDArray[np.uint32]

_DOUBLES = ffi.typeof("double[]")
_WORDS = ffi.typeof("uint32_t[]")


def floats(values: ArrayLike) -> Floats:
    """Contiguous doubles, copied only if they must be."""
    return np.ascontiguousarray(values, dtype=np.float64)


def broadcast(*values: ArrayLike) -> list[Floats]:
    """Contiguous doubles of one common shape; scalars keep the shape ()."""
    arrays = np.broadcast_arrays(*(np.asarray(value, dtype=np.float64) for value in values))
    return [np.require(array, requirements=["C", "A"]) for array in arrays]


def doubles(array: Floats | None) -> Any:
    """`double *` into an array from `floats`, `broadcast` or `np.empty`; NULL for None."""
    return ffi.NULL if array is None else ffi.from_buffer(_DOUBLES, array)


def words(array: Bits) -> Any:
    """`uint32_t *` into the array."""
    return ffi.from_buffer(_WORDS, array)
