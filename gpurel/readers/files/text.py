"""Files as text, whatever their encoding and line ends."""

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

_PIECE = 1 << 22
_MARKS = {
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
# Bytes that are no UTF-8, as `surrogateescape` leaves them, in Windows-1252.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def tidy(cell: str) -> str:
    """One spelling for names that look the same."""
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell.replace("\xa0", " ")).strip()


def count_of(byte: bytes, data: bytes) -> int:
    """Several times quicker than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == byte[0]))


def check_path(path: Path) -> None:
    if "\0" in str(path):
        raise InputError(f"{str(path)!r}: a path cannot hold a NUL character; remove it")


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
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
    lines: int

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        with opened(self.path) if self.recoded is None else io.BytesIO(self.recoded) as file:
            if file.read(3) != codecs.BOM_UTF8:
                file.seek(0)
            yield file


def _plain_lines(file: BinaryIO) -> int | None:
    """None unless the file can be used as it is."""
    decoder, lines = codecs.getincrementaldecoder("utf-8")(), 1
    while piece := file.read(_PIECE):
        piece += file.read(piece.endswith(b"\r"))
        if any(byte in piece for byte in _FORBIDDEN) or (b"\r" in piece and piece.count(b"\r") != piece.count(b"\r\n")):
            return None
        try:
            if not piece.isascii() or decoder.getstate()[0]:
                decoder.decode(piece)
        except UnicodeDecodeError:
            return None
        lines += count_of(b"\n", piece)
    return None if decoder.getstate()[0] else lines


def _decoded(path: Path, data: bytes, encoding: str | None, warnings: list[str]) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    for name, high_bytes in (("utf-16-le", data[1:400:2]), ("utf-16-be", data[0:400:2])):
        if not marked and high_bytes.count(0) > 0.8 * len(high_bytes) and data[:400].count(0) < 1.2 * len(high_bytes):
            marked = name
    try:
        return data.decode(marked or "utf-8-sig")
    except UnicodeDecodeError as error:
        where = f"{path}, row {len(data[: error.start + 1].splitlines())}"
    if marked or encoding:
        try:
            return data.decode(marked or encoding or "")
        except UnicodeError:
            raise InputError(f"{where}: the text is neither UTF-8 nor {marked or encoding}; save it as UTF-8") from None
    warnings.append(
        f"{where}: the text is not UTF-8, so it is read as Windows-1252; if names look wrong, save it as UTF-8, "
        'or name its code page in case.toml, as in encoding = "cp1251"'
    )
    return data.decode("utf-8-sig", "surrogateescape").translate(_WESTERN)


def as_utf8(path: Path, limit: str, encoding: str | None, warnings: list[str]) -> Utf8:
    with opened(path) as file:
        check_limit(path, limit, size := path.stat().st_size)
        if (lines := _plain_lines(file)) is not None:
            return Utf8(path, None, lines)
        check_limit(path, "bytes of text that is not UTF-8", size)
        file.seek(0)
        data = re.sub(rb"\r\r\n|\r\n?", b"\n", _decoded(path, file.read(), encoding, warnings).encode(errors="replace"))
    for byte, words in _FORBIDDEN.items():
        if byte in data:
            row = data.count(b"\n", 0, data.index(byte)) + 1
            raise InputError(f"{path}, row {row}: holds {words}")
    return Utf8(path, data, data.count(b"\n") + 1)


def read_text(path: Path, warnings: list[str] | None = None) -> str:
    with as_utf8(path, "bytes in a table of components", None, [] if warnings is None else warnings).open() as file:
        return file.read().decode()
