"""Names for the array types used in annotations, and a digest by which to tell arrays apart."""

from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Array = NDArray[Any]


def digest_of(*arrays: Array) -> bytes:
    """Of their shapes and contents."""
    digest = blake2b(repr([(a.shape, a.dtype.str) for a in arrays]).encode(), digest_size=16)
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()
