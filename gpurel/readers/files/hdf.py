"""Datasets of an HDF5 file, read only from that file and only up to a size."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from gpurel.errors import InputError


def member_of(path: Path, group: Any, name: str) -> Any:
    import h5py

    where = f"{path}, {group.name.strip('/')}/{name}".replace(", /", ", ")
    if name not in group:
        raise InputError(f"{where}: is missing")
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise InputError(f"{where}: is a link; store the data itself there")
    member = group[name]
    if isinstance(member, h5py.Dataset) and (member.is_virtual or member.external):
        raise InputError(f"{where}: keeps its data in another file; store it in this one")
    return member


def array_in(path: Path, group: Any, name: str, most_values: int) -> np.ndarray:
    dataset = member_of(path, group, name)
    values = max(math.prod(shape) for shape in (dataset.shape, dataset.chunks or ())) * max(
        dataset.dtype.itemsize // 8, 1
    )
    if values > most_values:
        raise InputError(f"{path}, {dataset.name[1:]}: has {values:,} values, and the limit is {most_values:,}")
    return np.asarray(dataset[()])
