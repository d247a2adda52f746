"""Loading the tables of a PyPSA network from its netCDF file, its folder of CSV files or the object itself.

`in_netcdf`, `in_csv_folder` and `in_memory` each take a source and a list to add warnings to, and return the same
`NetworkTables`. h5py and pandas are slow to import, so only the functions that need them import them.
"""

import math
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from gpurel.case.limits import LIMITS
from gpurel.errors import InputError, as_input_error
from gpurel.readers.files.dates import times_of
from gpurel.readers.files.delimited import csv_sheet
from gpurel.readers.files.hdf import array_in
from gpurel.readers.files.tables import Notes
from gpurel.readers.files.text import opened
from gpurel.readers.pypsa.components import KINDS, ComponentTable, NetworkTables, SeriesByName
from gpurel.readers.time_series.tables import read_series

if TYPE_CHECKING:
    import h5py
    import pandas as pd

IN_MEMORY = "the PyPSA network"  # stands for the path in messages about a network that has no file

# netCDF stores times as numbers, with units such as "hours since 2030-01-01 00:00:00".
_SECONDS_IN = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1, "milliseconds": 1e-3, "nanoseconds": 1e-9}
_TIME_UNITS = re.compile(rf"(?P<unit>{'|'.join(_SECONDS_IN)}) since (?P<origin>.*)")
_MAX_SECONDS_FROM_ORIGIN = 1e11  # about 3,000 years

_HEADER_WORDS = ("name", "bus", "bus0", "snapshot")  # by which the header row of a CSV file is recognised
_DECIMAL_COMMA = re.compile(r"^(-?\d+),(?=[\deE+-]+$)")  # in a cell that is a number, so that names keep their commas


@runtime_checkable
class PypsaNetwork(Protocol):
    """A `pypsa.Network`, recognised by its attributes so that PyPSA need not be installed."""

    snapshots: "pd.Index"
    snapshot_weightings: "pd.DataFrame"


def _empty_tables(source: Path | str) -> dict[str, ComponentTable]:
    return {kind: ComponentTable(source=f"{source}, {kind}") for kind in KINDS}


def _parse_times(labels: list[str]) -> np.ndarray | None:
    """Return the labels as datetime64, or None unless all of them are times."""
    if not labels:
        return None
    seconds = times_of(labels, day_first=True).clock
    if not np.isfinite(seconds).all():
        return None
    return seconds.astype(np.int64).astype("datetime64[s]")


def _series_by_name(source: str, names: list[str], values: np.ndarray, snapshot_count: int) -> SeriesByName:
    """Split `values`, which must be numbers of shape [snapshots, names], into one series for each name."""
    if values.shape != (snapshot_count, len(names)) or values.dtype.kind not in "fiub":
        raise InputError(f"{source}: needs a number for each of {snapshot_count:,} snapshots and {len(names):,} names")
    return dict(zip(names, values.astype(float, copy=False).T))


# The netCDF file


def in_netcdf(path: Path, _warnings: list[str]) -> NetworkTables:
    """Load a netCDF 4 file, which is an HDF5 file.

    The dataset KIND_i holds the names of the components, and KIND_ATTRIBUTE a static attribute. A series is in
    KIND_t_ATTRIBUTE, and the names of the components that have it are in KIND_t_ATTRIBUTE_i.
    """
    import h5py

    tables = _empty_tables(path)
    unrecognised = []
    with opened(path) as raw, as_input_error(path, "a PyPSA network in netCDF 4"), h5py.File(raw) as file:
        if "buses_i" not in file or "snapshots" not in file:
            raise InputError(f"{path}: has no buses_i or no snapshots, so it is not a PyPSA network with buses")
        snapshot_count = len(_netcdf_cells(path, file, "snapshots"))
        snapshots = ComponentTable(source=f"{path}, snapshots", names=[str(row) for row in range(snapshot_count)])

        for dataset in file:
            kind = _kind_of_dataset(dataset)
            table = tables.get(kind, snapshots)  # "snapshots" is the one kind that is not in `tables`
            attribute = dataset[len(kind) + 1 :]
            is_series = attribute.startswith("t_")
            if dataset in ("scenario", "scenarios", "investment_periods"):
                # Only their names are read, by which `check_tables` refuses the network.
                table = tables["scenarios" if dataset == "scenario" else dataset]
                table.names = [str(cell) for cell in _netcdf_cells(path, file, dataset)]
            elif not kind:
                unrecognised.append(dataset)
            elif attribute == "i":
                table.names = [str(cell).strip() for cell in _netcdf_cells(path, file, dataset)]
            elif is_series and f"{dataset}_i" in file:
                load = partial(_netcdf_series, path, dataset, len(snapshots.names))
                table.series_loaders[attribute.removeprefix("t_")] = load
            elif attribute and not is_series and "scenario" not in file:
                table.static[attribute] = _netcdf_cells(path, file, dataset)
            elif attribute and not attribute.endswith("_i"):
                unrecognised.append(dataset)

        times = _netcdf_times(path, file)
        name = _decoded_names(np.atleast_1d(file.attrs["network_name"]))[0] if "network_name" in file.attrs else ""
    return NetworkTables(
        source=str(path), name=name, snapshots=snapshots, times=times, tables=tables, unrecognised=unrecognised
    )


def _kind_of_dataset(dataset: str) -> str:
    """Return the table that a dataset's name starts with, or "" if there is none."""
    for kind in (*KINDS, "snapshots"):
        if dataset == kind or dataset.startswith(f"{kind}_"):
            return kind
    return ""


def _decoded_cells(values: np.ndarray) -> list[object]:
    """Return a dataset's values as a list, with bytes decoded. Text that is stored as rows of characters is joined."""
    cells = values.tolist()
    if values.ndim == 2:
        cells = [b"".join(characters) for characters in cells]
    return [cell.decode() if isinstance(cell, bytes) else cell for cell in cells]


def _decoded_names(values: np.ndarray) -> list[str]:
    return [str(cell).strip() for cell in _decoded_cells(values)]


def _netcdf_cells(path: Path, file: "h5py.File", dataset: str) -> list[object]:
    return _decoded_cells(array_in(path, file, dataset, LIMITS["rows of series"]))


def _netcdf_times(path: Path, file: "h5py.File") -> np.ndarray | None:
    """Return the time of each snapshot, whether stored as text or as an offset from an origin. None if it has none."""
    dataset = "snapshots_snapshot" if "snapshots_snapshot" in file else "snapshots"
    values = array_in(path, file, dataset, LIMITS["rows of series"])
    units_text = _decoded_names(np.atleast_1d(file[dataset].attrs.get("units", "")))[0]
    units = _TIME_UNITS.fullmatch(units_text)
    if not units:
        is_text = values.dtype.kind in "OS"
        return _parse_times(_decoded_names(values)) if is_text else None
    seconds = np.round(values * float(_SECONDS_IN[units["unit"]]))
    origin = _parse_times([units["origin"]])
    if origin is None or not (np.abs(seconds) < _MAX_SECONDS_FROM_ORIGIN).all():
        return None
    return origin + seconds.astype(np.int64)


def _netcdf_series(path: Path, dataset: str, snapshot_count: int) -> SeriesByName:
    """Open the file again, and load one series."""
    import h5py

    with opened(path) as raw, as_input_error(path, "a PyPSA network"), h5py.File(raw) as file:
        # `array_in` counts in values of 8 bytes, so this allows 64 bytes a name at the most rows.
        names = _decoded_names(array_in(path, file, f"{dataset}_i", LIMITS["rows of components"] * 8))
        values = array_in(path, file, dataset, LIMITS["values in a table of series"])
        return _series_by_name(f"{path}, {dataset}", names, values, snapshot_count)


# The folder of CSV files


def is_csv_folder(path: Path) -> bool:
    """Return whether a folder is PyPSA's export, rather than a gpurel case, which may have a buses.csv too."""
    is_gpurel_case = (path / "case.toml").exists() or any(path.glob("load.*"))
    if is_gpurel_case or not (path / "buses.csv").exists():
        return False
    return (path / "network.csv").exists() or (path / "snapshots.csv").exists()


def in_csv_folder(path: Path, warnings: list[str]) -> NetworkTables:
    """Load a folder in which KIND.csv holds the static attributes, and KIND-ATTRIBUTE.csv a series."""
    notes = Notes(problems=[], warnings=warnings)
    unread_files = {file.stem: file for file in sorted(path.glob("*.csv")) if not file.name.startswith(".")}

    def table_or_blank_row(stem: str) -> ComponentTable:
        """A missing file is one row of defaults: a network without a name, or a single snapshot."""
        if stem in unread_files:
            return _csv_table(unread_files.pop(stem), notes)
        return ComponentTable(source=str(path), names=[""])

    description = table_or_blank_row("network")
    snapshots = table_or_blank_row("snapshots")
    tables = _empty_tables(path)
    for kind in KINDS:
        if kind in unread_files:
            tables[kind] = _csv_table(unread_files.pop(kind), notes)

    unrecognised = []
    for stem, file in unread_files.items():
        kind, _, attribute = stem.partition("-")
        if kind in tables:
            tables[kind].series_loaders[attribute] = partial(_csv_series, file, tables[kind], snapshots, notes)
        else:
            unrecognised.append(file.name)
    if notes.problems:
        raise InputError(*notes.problems)

    time_labels = snapshots.static.get("snapshot", snapshots.names)
    return NetworkTables(
        source=str(path),
        name=description.names[0] if description.names else "",
        snapshots=snapshots,
        times=_parse_times([str(label) for label in time_labels]),
        tables=tables,
        unrecognised=unrecognised,
    )


def _csv_table(path: Path, notes: Notes) -> ComponentTable:
    """Load the static attributes of one kind. The names are in the column `name`, or else in the first."""
    table = csv_sheet(path, lambda heading: heading in _HEADER_WORDS, False, notes)
    rows = [table.row(*record).cells for record in table.records]
    name_column = table.header.index("name") if "name" in table.header else 0
    names = [cells[name_column] if name_column < len(cells) else "" for _, cells in table.records]

    static: dict[str, Sequence[object]] = {}
    for heading in table.header:
        if heading in ("", table.header[name_column]):
            continue
        column = [row.get(heading, "") for row in rows]
        if table.marks.decimal == ",":
            column = [_DECIMAL_COMMA.sub(r"\1.", cell) for cell in column]
        static[heading] = column
    return ComponentTable(source=str(path), names=names, static=static)


def _csv_series(path: Path, table: ComponentTable, snapshots: ComponentTable, notes: Notes) -> SeriesByName:
    """Load one series. If its rows are labelled, they must have the names or the times of the snapshots."""
    # No range is checked here: `Component.by_snapshot` knows that of each attribute.
    series = read_series(partial(csv_sheet, path), table.names, lambda _: (-math.inf, math.inf, None), notes)
    if notes.problems:
        raise InputError(*notes.problems)
    labels = series.labels.get("time", snapshots.names)
    if len(series.rows) != len(snapshots.names) or labels not in (snapshots.names, snapshots.static.get("snapshot")):
        raise InputError(f"{path}: its rows are not those of snapshots.csv; give both the same, in the same order")
    return series.values


# The network in memory


def in_memory(network: Any, _warnings: list[str]) -> NetworkTables:
    """Take the tables from the DataFrames of a `PypsaNetwork`."""
    with as_input_error(IN_MEMORY, "a network"):
        tables = {kind: _table_in_memory(network, kind) for kind in KINDS}
        snapshots = _frame_table("snapshots", network.snapshot_weightings)
        return NetworkTables(
            source=IN_MEMORY,
            name=str(getattr(network, "name", "")),
            snapshots=snapshots,
            times=_parse_times(snapshots.names),
            tables=tables,
            unrecognised=[],
        )


def _table_in_memory(network: PypsaNetwork, kind: str) -> ComponentTable:
    import pandas as pd

    components: Any = getattr(network, kind, ())
    if isinstance(components, pd.DataFrame):
        static = components
        series = getattr(network, f"{kind}_t", {})
    elif hasattr(components, "static"):  # PyPSA's newer interface
        static = components.static
        series = components.dynamic
    else:  # names without attributes, or nothing
        static = pd.DataFrame(index=list(components))
        series = {}

    table = _frame_table(kind, static)
    for attribute, frame in series.items():
        if len(frame.columns):
            source = f"{table.source}, {attribute}"
            table.series_loaders[attribute] = partial(_frame_series, source, frame, network.snapshots)
    return table


def _frame_table(kind: str, frame: "pd.DataFrame") -> ComponentTable:
    static = {str(heading): frame[heading].tolist() for heading in frame.columns}
    names = [str(name).strip() for name in frame.index]
    return ComponentTable(source=f"{IN_MEMORY}, {kind}", names=names, static=static)


def _frame_series(source: str, frame: "pd.DataFrame", snapshots: "pd.Index") -> SeriesByName:
    with as_input_error(source, "a table of numbers"):
        names = [str(name).strip() for name in frame.columns]
        return _series_by_name(source, names, frame.reindex(snapshots).to_numpy(float), len(snapshots))
