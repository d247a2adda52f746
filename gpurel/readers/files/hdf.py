"""Datasets of an HDF5 file, read only from that file and only up to a size."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpurel.errors import InputError

if TYPE_CHECKING:
    import h5py


def member_of(path: Path, group: "h5py.Group", name: str) -> "h5py.Group | h5py.Dataset":
    """Return a member of a group in the file at `path`. One that could lead to another file is refused."""
    import h5py  # slow to import

    where = f"{path}, {group.name.strip('/')}/{name}".replace(", /", ", ")
    if name not in group:
        raise InputError(f"{where}: is missing")
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise InputError(f"{where}: is a link; store the data itself there")
    member = group[name]
    if isinstance(member, h5py.Dataset) and (member.is_virtual or member.external):
        raise InputError(f"{where}: keeps its data in another file; store it in this one")
    return member


def array_in(path: Path, group: "h5py.Group", name: str, most_values: int) -> np.ndarray:
    """Read a whole dataset, unless it would take more memory than `most_values` values of 8 bytes."""
    dataset = member_of(path, group, name)
    # A chunk is unpacked whole, and may be larger than its dataset.
    elements = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
    values = elements * max(dataset.dtype.itemsize // 8, 1)
    if values > most_values:
        raise InputError(f"{path}, {dataset.name[1:]}: has {values:,} values, and the limit is {most_values:,}")
    return np.asarray(dataset[()])
