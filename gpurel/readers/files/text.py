"""Files as text, whatever their encoding and line ends.

A file that is UTF-8 already is only scanned, and read from disk later. Any other, and one with lines that end in a
lone CR, is converted in memory.
"""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from gpurel.case.limits import check_limit
from gpurel.errors import InputError

_BYTES_AT_ONCE = 1 << 22
_SNIFFED_BYTES = 400  # in which UTF-16 without a byte order mark is recognized
# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A terminal would obey an escape code when a name is printed.
_FORBIDDEN = {
    b"\x1b": "a terminal escape code; remove it",
    b"\0": "a NUL byte, so it is not plain text; save it as CSV",
}
# `surrogateescape` leaves a byte that is not UTF-8 as 0xDC00 + byte. This maps each to its character in Windows-1252.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def tidy(cell: str) -> str:
    """Strip a cell and normalize its Unicode, so that names that look the same are the same."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell.replace("\xa0", " ")).strip()


def count_of(byte: bytes, data: bytes) -> int:
    """Count how often one byte occurs in `data`, as `bytes.count` does, but with NumPy for speed."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == byte[0]))


def check_path(path: Path) -> None:
    """Refuse a path that the operating system cannot take."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r}: a path cannot hold a NUL character; remove it")


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """Open a regular file to read bytes. A failure to open or to read it raises `InputError`."""
    check_path(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a regular file")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


class Utf8(NamedTuple):
    """A file as UTF-8 whose lines end in LF or CR LF."""

    path: Path
    recoded: bytes | None  # None where the file is that already, so that a long one need not be held
    lines: int  # one more than the number of line ends

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """Open the text, after any byte order mark."""
        with opened(self.path) if self.recoded is None else io.BytesIO(self.recoded) as file:
            if file.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
                file.seek(0)
            yield file


def _count_lines_if_plain(file: BinaryIO) -> int | None:
    """Return the number of lines, or None if the file is not UTF-8, or has a forbidden byte or a lone CR."""
    decoder = codecs.getincrementaldecoder("utf-8")()

    def is_within_a_character() -> bool:
        pending_bytes, _ = decoder.getstate()
        return bool(pending_bytes)

    lines = 1
    while piece := file.read(_BYTES_AT_ONCE):
        if piece.endswith(b"\r"):
            piece += file.read(1)  # keeps a CR LF together
        if any(byte in piece for byte in _FORBIDDEN):
            return None
        if b"\r" in piece and piece.count(b"\r") != piece.count(b"\r\n"):
            return None
        try:
            if not piece.isascii() or is_within_a_character():
                decoder.decode(piece)
        except UnicodeDecodeError:
            return None
        lines += count_of(b"\n", piece)
    return None if is_within_a_character() else lines


def _wide_encoding(data: bytes) -> str | None:
    """Return the name of the encoding if the data is UTF-16 or UTF-32."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return name
    # In UTF-16 text that is mostly ASCII, nearly every high byte is 0 and few of the others are.
    start = data[:_SNIFFED_BYTES]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[0::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and start.count(0) < 1.2 * len(high_bytes):
            return name
    return None


def _decode(path: Path, data: bytes, encoding: str | None, warnings: list[str]) -> str:
    """Decode a file as Unicode, or else in the user's `encoding`, or else, with a warning, as Windows-1252."""
    wide_encoding = _wide_encoding(data)
    try:
        return data.decode(wide_encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        where = f"{path}, row {len(data[: error.start + 1].splitlines())}"
    encoding = wide_encoding or encoding
    if encoding:
        try:
            return data.decode(encoding)
        except UnicodeError:
            raise InputError(f"{where}: the text is neither UTF-8 nor {encoding}; save it as UTF-8") from None
    warnings.append(
        f"{where}: the text is not UTF-8, so it is read as Windows-1252; if names look wrong, save it as UTF-8, "
        'or name its code page in case.toml, as in encoding = "cp1251"'
    )
    return data.decode("utf-8-sig", "surrogateescape").translate(_WINDOWS_1252)


def as_utf8(path: Path, limit: str, encoding: str | None, warnings: list[str]) -> Utf8:
    """Return a text file as UTF-8. `limit` is the key in `LIMITS` that bounds its size."""
    with opened(path) as file:
        size = path.stat().st_size
        check_limit(path, limit, size)
        lines = _count_lines_if_plain(file)
        if lines is not None:
            return Utf8(path=path, recoded=None, lines=lines)
        check_limit(path, "bytes of text that is not UTF-8", size)
        file.seek(0)
        data = _decode(path, file.read(), encoding, warnings).encode(errors="replace")
    data = re.sub(rb"\r\r\n|\r\n?", b"\n", data)
    for byte, problem in _FORBIDDEN.items():
        if byte in data:
            row = data.count(b"\n", 0, data.index(byte)) + 1
            raise InputError(f"{path}, row {row}: holds {problem}")
    return Utf8(path=path, recoded=data, lines=data.count(b"\n") + 1)


def read_text(path: Path, warnings: list[str] | None = None) -> str:
    """Return a whole text file. A guess at its encoding is noted in `warnings`."""
    text = as_utf8(path, "bytes in a table of components", None, [] if warnings is None else warnings)
    with text.open() as file:
        return file.read().decode()
