"""The tables of a PyPSA network, from its netCDF file, its folder of CSV files or the object itself."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from gpurel.case.limits import LIMITS, check_limit
from gpurel.errors import InputError, as_input_error
from gpurel.readers.files.dates import times_of
from gpurel.readers.files.delimited import csv_sheet
from gpurel.readers.files.hdf import array_in
from gpurel.readers.files.tables import Notes
from gpurel.readers.files.text import opened
from gpurel.readers.time_series.tables import read_series

IN_MEMORY = "the PyPSA network"
KINDS = (
    *("buses", "generators", "loads", "lines", "transformers", "links", "storage_units", "stores", "line_types"),
    *("transformer_types", "carriers", "shunt_impedances", "global_constraints", "processes", "shapes", "sub_networks"),
    *("investment_periods", "scenarios"),
)
_SECONDS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1, "milliseconds": 1e-3, "nanoseconds": 1e-9}
_TRUTHS = {"true": 1.0, "false": 0.0}
Columns = dict[str, np.ndarray]  # by component, each [snapshots]


@runtime_checkable
class PypsaNetwork(Protocol):
    """A `pypsa.Network`, told by what it has, so that PyPSA need not be installed."""

    snapshots: Any
    snapshot_weightings: Any


@dataclass
class ComponentTable:
    """One kind of component. A series is read when it is first used, as a solved network holds many."""

    source: str
    names: list[str] = field(default_factory=list)
    static: dict[str, Sequence[Any]] = field(default_factory=dict)
    series: dict[str, Callable[[], Columns]] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)
    _read: dict[str, Columns] = field(default_factory=dict)

    def __iter__(self) -> Iterator["Component"]:
        return (Component(self, at, name) for at, name in enumerate(self.names))

    def columns(self, attribute: str) -> Columns:
        if attribute not in self._read:
            self._read[attribute] = self.series.get(attribute, dict)()
        return self._read[attribute]


class Component(NamedTuple):
    table: ComponentTable
    at: int
    name: str

    def fault(self, attribute: str, words: str) -> InputError:
        return InputError(f"{self.table.source}, '{self.name}', {attribute}: {words}")

    def text(self, attribute: str) -> str:
        self.table.used.add(attribute)
        cell = self.table.static[attribute][self.at] if attribute in self.table.static else ""
        return "" if cell is None or str(cell) in ("nan", "<NA>") else str(cell).strip()

    def number(self, attribute: str, default: float, least: float = -1e15, most: float = 1e15) -> float:
        """True is 1."""
        if not (text := self.text(attribute)):
            return default
        try:
            value = _TRUTHS[text.lower()] if text.lower() in _TRUTHS else float(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise self.fault(attribute, f"is '{text[:40]}'; give a number from {least:g} to {most:g}")
        return value

    def by_snapshot(self, attribute: str, default: float, least: float = -1e15, most: float = 1e15) -> np.ndarray:
        """[snapshots], or [1] if it has no series."""
        self.table.used.add(attribute)
        if (values := self.table.columns(attribute).get(self.name)) is None:
            return np.array([self.number(attribute, default, least, most)])
        if not (within := (least <= values) & (values <= most)).all():
            at = int(within.argmin())
            raise self.fault(
                attribute, f"is {values[at]:g} in snapshot {at + 1}; give a number from {least:g} to {most:g}"
            )
        return values


class NetworkTables(NamedTuple):
    source: str
    name: str
    snapshots: ComponentTable  # with the weightings
    times: np.ndarray | None  # datetime64
    tables: dict[str, ComponentTable]  # every one of `KINDS`
    others: list[str]  # the files or datasets that belong to none


def _empty_tables(source: object) -> dict[str, ComponentTable]:
    return {kind: ComponentTable(f"{source}, {kind}") for kind in KINDS}


def _times(labels: list[str]) -> np.ndarray | None:
    clock = times_of(labels, day_first=True).clock if labels else np.array([math.nan])
    return clock.astype(np.int64).astype("datetime64[s]") if np.isfinite(clock).all() else None


def _columns(source: str, names: list[str], values: np.ndarray, snapshots: int) -> Columns:
    if values.shape != (snapshots, len(names)) or values.dtype.kind not in "fiub":
        raise InputError(f"{source}: needs a number for each of {snapshots:,} snapshots and {len(names):,} names")
    return dict(zip(names, values.astype(float, copy=False).T))


def _cells(values: np.ndarray) -> list[Any]:
    """Text that is stored as rows of characters is joined."""
    cells = [b"".join(row) for row in values.tolist()] if values.ndim == 2 else values.tolist()
    return [cell.decode() if isinstance(cell, bytes) else cell for cell in cells]


def _names(values: np.ndarray) -> list[str]:
    return [str(cell).strip() for cell in _cells(values)]


def _netcdf_times(path: Path, file: Any, name: str) -> np.ndarray | None:
    values = array_in(path, file, name, LIMITS["rows of series"])
    units = _names(np.atleast_1d(file[name].attrs.get("units", "")))[0]
    if not (found := re.fullmatch(rf"({'|'.join(_SECONDS)}) since (.*)", units)):
        return _times(_names(values)) if values.dtype.kind in "OS" else None
    seconds, origin = np.round(values * float(_SECONDS[found[1]])), _times([found[2]])
    return origin + seconds.astype(np.int64) if origin is not None and (np.abs(seconds) < 1e11).all() else None


def _netcdf_series(path: Path, name: str, snapshots: int) -> Columns:
    import h5py

    with opened(path) as raw, as_input_error(path, "a PyPSA network"), h5py.File(raw) as file:
        names = _names(array_in(path, file, f"{name}_i", LIMITS["rows of components"] * 8))
        values = array_in(path, file, name, LIMITS["values in a table of series"])
        return _columns(f"{path}, {name}", names, values, snapshots)


def in_netcdf(path: Path, _: list[str]) -> NetworkTables:
    """The datasets are KIND_i for the names, KIND_ATTRIBUTE, and KIND_t_ATTRIBUTE with its own _i."""
    import h5py

    tables, others = _empty_tables(path), []
    with opened(path) as raw, as_input_error(path, "a PyPSA network in netCDF 4"), h5py.File(raw) as file:

        def cells(name: str) -> list[Any]:
            return _cells(array_in(path, file, name, LIMITS["rows of series"]))

        if "buses_i" not in file or "snapshots" not in file:
            raise InputError(f"{path}: has no buses_i or no snapshots, so it is not a PyPSA network with buses")
        snapshots = ComponentTable(f"{path}, snapshots", [str(at) for at in range(len(cells("snapshots")))])
        for name in file:
            kind = next((kind for kind in (*KINDS, "snapshots") if f"{name}_".startswith(f"{kind}_")), "")
            table, attribute = tables.get(kind, snapshots), name[len(kind) + 1 :]
            if name in ("scenario", "scenarios", "investment_periods"):
                tables["scenarios" if name == "scenario" else name].names = list(map(str, cells(name)))
            elif not kind:
                others.append(name)
            elif attribute == "i":
                table.names = [str(cell).strip() for cell in cells(name)]
            elif attribute.startswith("t_") and f"{name}_i" in file:
                table.series[attribute[2:]] = partial(_netcdf_series, path, name, len(snapshots.names))
            elif attribute and not attribute.startswith("t_") and "scenario" not in file:
                table.static[attribute] = cells(name)
            elif attribute and not attribute.endswith("_i"):
                others.append(name)
        times = _netcdf_times(path, file, "snapshots_snapshot" if "snapshots_snapshot" in file else "snapshots")
        name = _names(np.atleast_1d(file.attrs["network_name"]))[0] if "network_name" in file.attrs else ""
    return NetworkTables(str(path), name, snapshots, times, tables, others)


def is_csv_folder(path: Path) -> bool:
    own = (path / "case.toml").exists() or any(path.glob("load.*"))
    return (
        not own
        and (path / "buses.csv").exists()
        and any((path / f"{name}.csv").exists() for name in ("network", "snapshots"))
    )


def _csv_table(path: Path, notes: Notes) -> ComponentTable:
    """The names are in the column `name`, or else in the first."""
    table = csv_sheet(path, lambda heading: heading in ("name", "bus", "bus0", "snapshot"), False, notes)
    rows = [table.row(*record).cells for record in table.records]
    at = table.header.index("name") if "name" in table.header else 0
    static: dict[str, Sequence[Any]] = {
        heading: [row.get(heading, "") for row in rows]
        for heading in table.header
        if heading not in ("", table.header[at])
    }
    if table.marks.decimal == ",":
        static = {
            heading: [re.sub(r"^(-?\d+),(?=[\deE+-]+$)", r"\1.", cell) for cell in cells]
            for heading, cells in static.items()
        }
    return ComponentTable(str(path), ["".join(cells[at : at + 1]) for _, cells in table.records], static)


def _csv_series(path: Path, table: ComponentTable, snapshots: ComponentTable, notes: Notes) -> Columns:
    series = read_series(partial(csv_sheet, path), table.names, lambda _: (-math.inf, math.inf, None), notes)
    if notes.problems:
        raise InputError(*notes.problems)
    labels = series.labels.get("time", snapshots.names)
    if len(series.rows) != len(snapshots.names) or labels not in (snapshots.names, snapshots.static.get("snapshot")):
        raise InputError(f"{path}: its rows are not those of snapshots.csv; give both the same, in the same order")
    return series.values


def in_csv_folder(path: Path, warnings: list[str]) -> NetworkTables:
    """The files are KIND.csv and KIND-ATTRIBUTE.csv."""
    notes, tables, others = Notes([], warnings), _empty_tables(path), []
    files = {file.stem: file for file in sorted(path.glob("*.csv")) if not file.name.startswith(".")}
    about, snapshots = (
        _csv_table(files.pop(name), notes) if name in files else ComponentTable(str(path), [""])
        for name in ("network", "snapshots")
    )
    tables |= {kind: _csv_table(files.pop(kind), notes) for kind in KINDS if kind in files}
    for name, file in files.items():
        kind, _, attribute = name.partition("-")
        if kind in tables:
            tables[kind].series[attribute] = partial(_csv_series, file, tables[kind], snapshots, notes)
        else:
            others.append(file.name)
    if notes.problems:
        raise InputError(*notes.problems)
    times = _times(list(snapshots.static.get("snapshot", snapshots.names)))
    return NetworkTables(str(path), "".join(about.names[:1]), snapshots, times, tables, others)


def _frame_table(kind: str, frame: Any) -> ComponentTable:
    static = {str(heading): frame[heading].tolist() for heading in frame.columns}
    return ComponentTable(f"{IN_MEMORY}, {kind}", [str(name).strip() for name in frame.index], static)


def _frame_series(source: str, frame: Any, snapshots: Any) -> Columns:
    with as_input_error(source, "a table of numbers"):
        names = [str(name).strip() for name in frame.columns]
        return _columns(source, names, frame.reindex(snapshots).to_numpy(float), len(snapshots))


def in_memory(network: Any, _: list[str]) -> NetworkTables:
    import pandas as pd

    tables = _empty_tables(IN_MEMORY)
    with as_input_error(IN_MEMORY, "a network"):
        for kind in KINDS:
            held: Any = getattr(network, kind, ())
            if isinstance(held, pd.DataFrame):
                static, series = held, getattr(network, f"{kind}_t", {})
            elif hasattr(held, "static"):  # PyPSA's newer interface
                static, series = held.static, held.dynamic
            else:
                static, series = pd.DataFrame(index=list(held)), {}
            tables[kind] = table = _frame_table(kind, static)
            table.series = {
                attribute: partial(_frame_series, f"{table.source}, {attribute}", frame, network.snapshots)
                for attribute, frame in series.items()
                if len(frame.columns)
            }
        snapshots = _frame_table("snapshots", network.snapshot_weightings)
        return NetworkTables(
            IN_MEMORY, str(getattr(network, "name", "")), snapshots, _times(snapshots.names), tables, []
        )


def check_tables(network: NetworkTables) -> None:
    periods = "period" in network.snapshots.static or "timestep" in network.snapshots.static
    if periods or network.tables["investment_periods"].names:
        raise InputError(f"{network.source}: has investment periods; export a network of one period, with its assets")
    if network.tables["scenarios"].names:
        raise InputError(f"{network.source}: has scenarios; export one of them, as from network.get_scenario(name)")
    if not network.snapshots.names or (
        network.times is not None and network.times.shape != (len(network.snapshots.names),)
    ):
        raise InputError(f"{network.snapshots.source}: needs at least one, and a time for each if any has one")
    for table in (network.snapshots, *network.tables.values()):
        if table is not network.snapshots:
            check_limit(table.source, "rows of components", len(table.names))
            if "" in table.names or len(set(table.names)) < len(table.names):
                raise InputError(f"{table.source}: a name is blank or there twice; give each component its own")
        for attribute, cells in table.static.items():
            if not isinstance(cells, list) or len(cells) != len(table.names):
                raise InputError(f"{table.source}, {attribute}: needs one value for each of {len(table.names):,} names")
