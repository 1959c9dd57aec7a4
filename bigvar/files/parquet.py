"""Opening Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from bigvar.errors import InputError
from bigvar.files.location import Location


@contextmanager
def open_file(location: Location, metadata: Any = None) -> Iterator[Any]:
    try:
        with location.open() as file:
            yield pq.ParquetFile(file, metadata=metadata)
    except pa.ArrowInvalid as error:
        raise InputError(f"{location} is not a Parquet file that can be read: {error}") from None


def read_frame(location: Location) -> Any:
    def read() -> Any:
        with open_file(location) as file:
            return file.read().to_pandas()

    return location.attempt(read)
