"""The fields of a MATPOWER case, from a .m or a .mat file. A .m file is parsed, never run."""

import io
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gpurel.case.limits import LIMITS, check_limit
from gpurel.errors import InputError, as_input_error
from gpurel.readers.files.text import opened
from gpurel.readers.matpower.statements import Field, parsed_fields

MATRICES = ("baseMVA", "bus", "gen", "branch", "dcline", "gencost", "switch", "storage", "if.map", "if.lims")
TEXTS = ("genfuel",)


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

            from gpurel.readers.files.hdf import array_in

            with h5py.File(io.BytesIO(data)) as saved:
                group = next((one for one in saved.values() if isinstance(one, h5py.Group) and "bus" in one), saved)
                most = LIMITS["bytes unpacked"] // 8
                filled = [name for name in group if name[0] != "#" and not group[name].attrs.get("MATLAB_empty")]
                return dict.fromkeys(filled, []) | {
                    name: array_in(path, group, name, most).T
                    for name in MATRICES
                    if name in filled and isinstance(group[name], h5py.Dataset)
                }
        from scipy.io import loadmat

        _check_unpacked_size(path, data)
        saved = loadmat(io.BytesIO(data), simplify_cells=True)
        cases = [one for one in saved.values() if isinstance(one, dict) and "bus" in one]
        if len(cases) > 1:
            raise InputError(f"{path}: holds {len(cases)} cases; save one to a file")
        if not cases:  # version 1, among any other variables
            return {name: value for name, value in saved.items() if name in MATRICES}
        nested = {name: inner for name, inner in cases[0].items() if isinstance(inner, dict)}
        flat = {f"{name}.{key}": value for name, inner in nested.items() for key, value in inner.items()}
        return flat | {name: value for name, value in cases[0].items() if name not in nested}


def read_fields(path: Path) -> dict[str, Field]:
    """Every field of the case. Those of `MATRICES` have two axes, and any that is not read is an empty list."""
    if path.suffix.lower() == ".m":
        return parsed_fields(path, (*MATRICES, *TEXTS))

    def field(name: str, value: Any) -> Field:
        if name in MATRICES and not isinstance(value, list):
            return np.array(value, float, ndmin=2)
        return [str(text) for text in np.ravel(value)] if name in TEXTS else []

    saved = _loaded(path)
    with as_input_error(path, "a MATPOWER case"):
        return {name: field(name, value) for name, value in saved.items()}
