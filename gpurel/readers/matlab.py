"""The fields of a MATPOWER case, from a .m or a .mat file. A .m file is parsed, never run."""

import io
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, as_input_error
from .limits import LIMITS, check_limit
from .text import opened, read_text

MATRICES = ("baseMVA", "bus", "gen", "branch", "dcline", "gencost")
_STRING = r"'[^'\n]*'|\"[^\"\n]*\""
_COMMENT = re.compile(rf"({_STRING})|[%#][^\n]*|(\.\.\.[^\n]*\n)")
_STATEMENT = re.compile(
    rf"(?:(?P<struct>\w+)\.)?(?P<field>[\w.]++)[ \t]*=[ \t]*"
    rf"(?P<value>\[[^\]]*+\]|\{{(?:{_STRING}|[^}}'\"])*+\}}|(?:{_STRING})++|[-+.\w/]++)"
    r"[ \t]*(?=[;\n,]|$)|function\b[^\n]*|(?:end|return|endfunction)\b"
)
_RESULT = re.compile(r"function\s*\[?\s*(\w+)\s*\]?\s*=")
_ROW = re.compile(r"[^;\s,\[\]][^;\n]*")
_GAP = re.compile(r"[\s;,]*")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?|Inf|inf|NaN|nan)", re.ASCII)
_JOINED = "\v"  # stands for a continued line, so that lines can still be counted


def _without_comments(text: str) -> str:
    lines, depth = text.replace("\r", "").split("\n"), 0
    for index, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            lines[index], depth = "", depth - (line.strip() == "%}")
    return _COMMENT.sub(lambda found: found[1] or _JOINED * bool(found[2]), "\n".join(lines))


def _matrix(path: Path, field: str, text: str, first_line: int) -> np.ndarray:
    check_limit(f"{path}, {field}", "rows of components", sum(1 for _ in _ROW.finditer(text)))
    rows: list[list[float]] = []
    for line in text.strip("[]").split("\n"):
        for cells in filter(None, (row.replace(",", " ").split() for row in line.split(";"))):
            if bad := next((cell for cell in cells if not _NUMBER.fullmatch(cell)), None):
                raise InputError(
                    f"{path}, line {first_line}: '{bad[:40]}' in {field} is not a plain number; write its value"
                )
            if rows and len(cells) != len(rows[0]):
                raise InputError(
                    f"{path}, line {first_line}: has {len(cells)} numbers, and the rows of {field} have {len(rows[0])}"
                )
            rows.append([float(cell.lower().replace("d", "e")) for cell in cells])
        first_line += 1 + line.count(_JOINED)
    return np.array(rows, ndmin=2)


def _statements(path: Path) -> Iterator[tuple[re.Match[str], int]]:
    """Those that would run, each with its line."""
    text, at, line = _without_comments(read_text(path)), 0, 1
    while True:
        start = _GAP.match(text, at).end()  # type: ignore[union-attr]
        line += text.count("\n", at, start) + text.count(_JOINED, at, start)
        if start == len(text):
            return
        if not (found := _STATEMENT.match(text, start)):
            code = text[start : start + 60].partition("\n")[0]
            raise InputError(
                f"{path}, line {line}: `{code}` is not a plain assignment, and this file is parsed, never run; "
                "load it in MATPOWER and write it again with savecase"
            )
        if not found["field"] and (found[0] == "return" or (at and found[0].startswith("function"))):
            return
        yield found, line
        at, line = found.end(), line + found[0].count("\n") + found[0].count(_JOINED)


def _parsed(path: Path) -> dict[str, np.ndarray]:
    """The fields of the struct that the function returns. Version 1 has plain variables instead."""
    statements = list(_statements(path))
    holders = {found["struct"] or "" for found, _ in statements if found["field"] == "bus"}
    returned = _RESULT.match(statements[0][0][0]) if statements else None
    name = returned[1] if returned else holders.pop() if len(holders) == 1 else "mpc"
    fields: dict[str, np.ndarray] = {}
    for found, line in statements:
        if (found["struct"] or "") == name and found["field"] in MATRICES:
            fields[found["field"]] = _matrix(path, found["field"], found["value"], line)
        elif not found["struct"] and found["field"] == name and (fields or found["value"] not in ("struct", "[]")):
            raise InputError(
                f"{path}, line {line}: sets {name} as a whole, and this file is parsed, never run; "
                "load it in MATPOWER and write it again with savecase"
            )
    return fields


def _check_unpacked_size(path: Path, data: bytes) -> None:
    order, at, size = "<" if data[126:128] == b"IM" else ">", 128, 0
    while at + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        if kind == 15:  # compressed; the element inside starts with its own length
            start = zlib.decompressobj().decompress(data[at + 8 : at + 8 + min(length, 4096)], 8)
            check_limit(path, "bytes unpacked", size := size + struct.unpack(f"{order}II", start)[1])
        at += 8 + length


def _loaded(path: Path) -> dict[str, Any]:
    with opened(path) as file, as_input_error(path, "a MATLAB file"), warnings.catch_warnings(action="ignore"):
        check_limit(path, "bytes in a table of components", path.stat().st_size)
        data = file.read()
        if data.startswith(b"MATLAB 7.3"):
            import h5py

            from .hdf import array_in

            with h5py.File(io.BytesIO(data)) as saved:
                group = next((one for one in saved.values() if isinstance(one, h5py.Group) and "bus" in one), saved)
                most = LIMITS["bytes unpacked"] // 8
                return {
                    name: array_in(path, group, name, most).T
                    for name in MATRICES
                    if name in group and not group[name].attrs.get("MATLAB_empty")
                }
        from scipy.io import loadmat

        _check_unpacked_size(path, data)
        saved = loadmat(io.BytesIO(data), simplify_cells=True)
        cases = [one for one in saved.values() if isinstance(one, dict) and "bus" in one]
        if len(cases) > 1:
            raise InputError(f"{path}: holds {len(cases)} cases; save one to a file")
        return cases[0] if cases else saved


def read_matrices(path: Path) -> dict[str, np.ndarray]:
    """Those of `MATRICES` that the file has, each with two axes."""
    if path.suffix.lower() == ".m":
        return _parsed(path)
    saved = _loaded(path)
    with as_input_error(path, "a MATPOWER case"):
        return {name: np.array(saved[name], float, ndmin=2) for name in MATRICES if name in saved}
