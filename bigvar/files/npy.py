"""Opening .npy files."""

import numpy as np

from bigvar.arrays import Array
from bigvar.errors import InputError
from bigvar.files.location import Location


def load_npy(location: Location) -> Array:
    path = location.local("a .npy file")
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError):
        raise InputError(f"{location} is truncated, or not a .npy file of numbers") from None
