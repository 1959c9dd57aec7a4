"""Lines of a text file, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import tempfile
import zlib
from collections.abc import Iterator
from typing import Any

from bigvar.errors import InputError
from bigvar.files.location import Location

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_FETCH_BYTES = 32 << 20
_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class TextFile:
    def __init__(self, path: Location) -> None:
        self.path = path
        self.warnings: list[str] = []

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number, counted from 1."""
        try:
            with self._open() as raw, _unpacked(raw) as binary:
                encoding = _encoding(binary.read(256))
                binary.seek(0)
                text = io.TextIOWrapper(binary, encoding, errors="surrogateescape")
                for number, line in enumerate(text, 1):
                    if "\0" in line:
                        raise InputError(f"{self.path} is not a text table")
                    yield number, line if line.isascii() else self._mended(number, line)
        except (OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {self.path}: {reason}") from error

    def _open(self) -> Any:
        if not self.path.is_remote:
            return self.path.open()
        file = tempfile.TemporaryFile()  # noqa: SIM115
        for offset in range(0, self.path.size(), _FETCH_BYTES):  # each piece has its own retries
            file.write(self.path.read(offset, _FETCH_BYTES))
        return file

    def _mended(self, number: int, line: str) -> str:
        try:
            line.encode()
        except UnicodeEncodeError:
            if not self.warnings:
                self.warnings.append(
                    f"{self.path}, line {number} is not UTF-8 and was read as Windows-1252; "
                    "numbers are unaffected, but save the file as UTF-8 if names look wrong"
                )
            line = line.encode(errors="surrogateescape").decode("cp1252", "backslashreplace")
        return line.replace("\ufeff", "")


def _unpacked(raw: Any) -> Any:
    raw.seek(0)
    start = raw.read(8)
    raw.seek(0)
    opener = next((how for magic, how in _OPENERS.items() if start.startswith(magic)), None)
    return opener(raw, "rb") if opener else raw


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if min(even, odd) == 0 and max(even, odd) > len(start) // 4:
        return "utf-16-be" if even else "utf-16-le"
    return "utf-8"
