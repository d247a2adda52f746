"""The fields of a MATPOWER case, from a .m or a .mat file. A .m file is parsed, never run."""

import io
import struct
import warnings
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from gpurel.case.limits import LIMITS, check_limit
from gpurel.errors import InputError, as_input_error
from gpurel.readers.files.text import opened
from gpurel.readers.matpower.script import Field, parse_fields

# The fields whose values are read.
MATRICES = ("baseMVA", "bus", "gen", "branch", "dcline", "gencost", "switch", "storage", "if.map", "if.lims")
TEXTS = ("genfuel",)

# A .mat file before version 7.3 is a header and then data elements, each after a tag with its type and its length.
_HEADER_BYTES = 128
_BYTE_ORDER_MARK = slice(126, 128)
_LITTLE_ENDIAN_MARK = b"IM"
_TAG_BYTES = 8
_COMPRESSED_TYPE = 15
_PEEK_BYTES = 4096  # how much of a compressed element is looked at, to find the tag inside
_BYTES_PER_NUMBER = 8


def _check_unpacked_size(path: Path, data: bytes) -> None:
    """Refuse a .mat file whose compressed elements declare too large a size, before they are unpacked."""
    tag_format = "<II" if data[_BYTE_ORDER_MARK] == _LITTLE_ENDIAN_MARK else ">II"
    position = _HEADER_BYTES
    unpacked_bytes = 0
    while position + _TAG_BYTES <= len(data):
        element_type, length = struct.unpack_from(tag_format, data, position)
        position += _TAG_BYTES
        if element_type == _COMPRESSED_TYPE:
            start = data[position : position + min(length, _PEEK_BYTES)]
            inner_tag = zlib.decompressobj().decompress(start, _TAG_BYTES)
            _, inner_length = struct.unpack(tag_format, inner_tag)
            unpacked_bytes += inner_length
            check_limit(path, "bytes unpacked", unpacked_bytes)
        position += length


def _check_is_one_case(path: Path, cases: int) -> None:
    if cases > 1:
        raise InputError(f"{path}: holds {cases} cases; save one to a file")


def _load_hdf5_mat(path: Path, data: bytes) -> dict[str, ArrayLike]:
    """Load the case in a .mat file of version 7.3, which is HDF5.

    Only the `MATRICES` that are fields of the case itself get their values. Text, and the inner struct `if`, are
    unread.
    """
    import h5py  # slow to import, and needed for this version only

    from gpurel.readers.files.hdf import array_in

    max_numbers = LIMITS["bytes unpacked"] // _BYTES_PER_NUMBER
    with h5py.File(io.BytesIO(data)) as file:
        cases = [item for item in file.values() if isinstance(item, h5py.Group) and "bus" in item]
        _check_is_one_case(path, len(cases))
        case = cases[0] if cases else file  # version 1 of the case format has plain variables
        # Names that start with # are MATLAB's own bookkeeping.
        names = [name for name in case if name[0] != "#" and not case[name].attrs.get("MATLAB_empty")]
        fields: dict[str, ArrayLike] = {name: [] for name in names}
        for name in MATRICES:
            if name in fields and isinstance(case[name], h5py.Dataset):
                fields[name] = array_in(path, case, name, max_numbers).T  # MATLAB stores column by column
        return fields


def _load_classic_mat(path: Path, data: bytes) -> dict[str, ArrayLike]:
    """Load the case in a .mat file before version 7.3. The fields of an inner struct get names like `if.map`."""
    from scipy.io import loadmat  # slow to import

    _check_unpacked_size(path, data)
    variables = loadmat(io.BytesIO(data), simplify_cells=True)
    cases = [value for value in variables.values() if isinstance(value, dict) and "bus" in value]
    _check_is_one_case(path, len(cases))
    if not cases:  # version 1 of the case format has plain variables, which may lie among any others
        return {name: value for name, value in variables.items() if name in MATRICES}
    fields: dict[str, ArrayLike] = {}
    for name, value in cases[0].items():
        if isinstance(value, dict):
            fields |= {f"{name}.{key}": inner_value for key, inner_value in value.items()}
        else:
            fields[name] = value
    return fields


def _load_mat(path: Path) -> dict[str, ArrayLike]:
    with opened(path) as file, as_input_error(path, "a MATLAB file"), warnings.catch_warnings(action="ignore"):
        check_limit(path, "bytes in a table of components", path.stat().st_size)
        data = file.read()
        if data.startswith(b"MATLAB 7.3"):
            return _load_hdf5_mat(path, data)
        return _load_classic_mat(path, data)


def _as_field(name: str, value: ArrayLike) -> Field:
    """Give a value from a .mat file the form that it would have from a .m file."""
    is_unread = isinstance(value, list)  # as above, or a cell array in place of a matrix
    if name in MATRICES and not is_unread:
        return np.array(value, float, ndmin=2)
    if name in TEXTS:
        return [str(text) for text in np.ravel(value)]
    return []


def read_fields(path: Path) -> dict[str, Field]:
    """Return every field of the case, by name.

    Those in `MATRICES` are arrays [rows, columns], and those in `TEXTS` are lists of strings. Any other field is an
    empty list, and so is one of those that could not be read, so that a warning can name it.
    """
    if path.suffix.lower() == ".m":
        return parse_fields(path, (*MATRICES, *TEXTS))
    values = _load_mat(path)
    with as_input_error(path, "a MATPOWER case"):
        return {name: _as_field(name, value) for name, value in values.items()}
