"""The RTS-GMLC folder, as it is published."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Bus, Generator, Line, Store
from gpurel.errors import InputError, listed
from gpurel.readers.files.delimited import csv_sheet
from gpurel.readers.files.tables import Notes, Row
from gpurel.readers.settings import Settings
from gpurel.readers.time_series.calendars import read_calendar
from gpurel.readers.time_series.labels import check_same_rows
from gpurel.readers.time_series.profiles import Profiles
from gpurel.readers.time_series.series import Series
from gpurel.readers.time_series.tables import read_series

_SIMULATION = "DAY_AHEAD"
_REACTIVE = {"MVAR Load": "load_mvar", "MW Shunt G": "shunt_mw", "MVAR Shunt B": "shunt_mvar"}
_REACTIVE |= {"QMin MVAR": "q_min_mvar", "QMax MVAR": "q_max_mvar", "V Setpoint p.u.": "voltage_pu"}
_SERIES_USED = ("MW Load", "PMax MW", "Natural_Inflow")
_SERIES_IRRELEVANT = ("PMin MW", "Requirement")  # there is no unit commitment, and no reserve
_STORED_TYPES = ("STORAGE", "CSP")
_TEXT_ENDINGS = ("ID", "Bus", "Area", "Type", "Storage", "position")


def _find(folder: Path, relative: str) -> Path | None:
    """Whatever the letter case, in which the pointers differ from the folders."""
    try:
        for part in PurePosixPath(relative.replace("\\", "/")).parts:
            alike = (path for path in sorted(folder.iterdir()) if path.name.lower() == part.lower())
            folder = folder / part if (folder / part).exists() else next(alike)
    except (OSError, StopIteration, ValueError):
        return None
    return folder


def gmlc_folder(path: Path) -> Path | None:
    """SourceData, if `path` is that or a folder above it, and no case folder."""
    found = (_find(path, f"{inner}/timeseries_pointers.csv") for inner in (".", "SourceData", "RTS_Data/SourceData"))
    return None if _find(path, "generators.csv") else next((pointers.parent for pointers in found if pointers), None)


class _Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.notes, self._files = path, Notes([], []), dict[Path, Series]()
        columns = "Simulation", "Category", "Object", "Parameter", "Data File"
        rows = [row for row in self.rows("timeseries_pointers.csv", *columns) if row.text("Simulation") == _SIMULATION]
        self.pointers = {(row.text("Object"), row.text("Parameter")): row for row in rows}

    def rows(self, name: str, *columns: str, optional: bool = False) -> list[Row]:
        if not (path := _find(self.path, name)):
            if optional:
                return []
            raise InputError(f"{self.path / name}: is missing from the RTS-GMLC folder")
        table = csv_sheet(path, lambda name: name in columns, False, self.notes)
        if missing := [column for column in columns if column not in table.header]:
            raise InputError(f"{path}, column {missing[0]}: is missing; add it")
        numeric = [name in columns and not name.endswith(_TEXT_ENDINGS) for name in table.header]
        table.learn_decimal_mark(numeric, (cells for _, cells in table.records))
        rows, seen = [table.row(*record) for record in table.records], set()
        for row in rows if columns[0].endswith("ID") and name != "storage.csv" else ():
            if (key := row.text(columns[0], required=True)) in seen:
                row.report(columns[0], f"'{key}' is there twice; names must differ")
            seen.add(key)
        return rows

    @property
    def first_series(self) -> Series:
        return next(iter(self._files.values()))

    def series(self, pointer: Row, *names: str) -> np.ndarray:
        """MW, from the column that has one of `names`."""
        where, relative = f"{pointer.table.source}, row {pointer.position}", pointer.text("Data File")
        path = _find(self.path, relative)
        if path is None or not path.resolve().is_relative_to(self.path.resolve().parent):
            raise InputError(f"{where}: {relative} is not in the RTS-GMLC folder; put it there, or correct the pointer")
        if path not in self._files:
            self._files[path] = read_series(partial(csv_sheet, path), (), lambda _: (0, math.inf, "mw"), self.notes)
            check_same_rows(self._files[path], self.first_series, Settings(), self.notes.problems)
        values = self._files[path].values
        if self.notes.problems or not (found := [values[name] for name in names if len(values.get(name, ()))]):
            raise InputError(*self.notes.problems or [f"{where}: {path} has no values for {names[0]}; add them"])
        return found[0]


def _bus(row: Row, column: str, buses: dict[str, Bus]) -> Bus:
    if (name := row.text(column)) not in buses:
        raise InputError(f"{row.table.source}, row {row.position}, column {column}: unknown bus '{name}'; see bus.csv")
    return buses[name]


def _figure(row: Row, column: str, low: float = 0.0, high: float = 1e12) -> float:
    return row.number(column, low, high, required=True) or 0.0


def _line(row: Row, buses: dict[str, Bus], rating: str, rate: str, duration: str) -> Line:
    hours_out, mw = _figure(row, rate) * _figure(row, duration), _figure(row, rating)
    ends = (_bus(row, column, buses).name for column in ("From Bus", "To Bus"))
    return Line(row.text("UID"), *ends, mw, mw, hours_out / (8760 + hours_out), _figure(row, duration) or None)  # type: ignore[call-arg, arg-type]


def _reactive(row: Row) -> dict[str, Any]:
    return {
        name: value for column, name in _REACTIVE.items() if (value := row.number(column, low=-math.inf)) is not None
    }


def _lines(folder: _Folder, buses: dict[str, Bus]) -> list[Line]:
    ends, ac, dc = (
        ("UID", "From Bus", "To Bus"),
        ("Cont Rating", "Perm OutRate", "Duration"),
        ("MW Load", "Line FOR Perm", "MTTR Line Hours"),
    )
    lines = [
        replace(
            _line(row, buses, *ac),
            x_pu=_figure(row, "X", -1e12),
            tap=_figure(row, "Tr Ratio") or None,
            emergency_mw=row.number("LTE Rating"),
            r_pu=row.number("R", low=-math.inf),
            b_pu=row.number("B", low=-math.inf) or 0.0,
        )
        for row in folder.rows("branch.csv", *ends, *ac, "X", "Tr Ratio")
    ]
    return lines + [
        replace(_line(row, buses, *dc), kind="dc") for row in folder.rows("dc_branch.csv", *ends, *dc, optional=True)
    ]


def _store(folder: _Folder, row: Row, unit: Generator, reservoir: Row | None, profiles: Profiles) -> Store:
    if reservoir is None:
        raise InputError(f"{folder.path / 'storage.csv'}: has no head storage for {unit.name}; add its row")
    volume, initial = (1000 * _figure(reservoir, f"{which} Volume GWh") for which in ("Max", "Initial"))
    fields = {"initial_soc": min(initial / volume, 1) if volume else 0.0, "forced_outage_rate": unit.forced_outage_rate}
    store = Store(unit.name, unit.area, unit.capacity_mw, volume, mttr_h=unit.mttr_h, bus=unit.bus, **fields)  # type: ignore[arg-type]
    store = replace(store, resource_class=unit.resource_class)
    names = unit.name, reservoir.text("Storage")
    if pointer := next(filter(None, (folder.pointers.get((name, "Natural_Inflow")) for name in names)), None):
        inflow, profile = profiles.split(unit.name, folder.series(pointer, *names))
        return replace(
            store, inflow_mw=inflow, grid_charge_mw=0.0, profiles=(("inflow_mw", profile),) if profile else ()
        )
    one_way = math.sqrt(_figure(row, "Storage Roundtrip Efficiency", 0, 100) / 100) or 1.0
    return replace(
        store, charge_mw=_figure(row, "Pump Load MW"), charge_efficiency=one_way, discharge_efficiency=one_way
    )


def read_gmlc(path: Path) -> Case:
    folder, profiles = _Folder(path), Profiles()
    buses = {
        row.text("Bus ID"): Bus(
            row.text("Bus ID"), row.text("Area", required=True), _figure(row, "MW Load", -1e12), **_reactive(row)
        )
        for row in folder.rows("bus.csv", "Bus ID", "Area", "MW Load")
    }
    areas = tuple(dict.fromkeys(bus.area for bus in buses.values()))
    if lacking := [area for area in areas or ("any area",) if (area, "MW Load") not in folder.pointers]:
        raise InputError(
            f"{path / 'timeseries_pointers.csv'}: has no {_SIMULATION} MW Load for area '{lacking[0]}'; add it"
        )
    load = np.column_stack([folder.series(folder.pointers[area, "MW Load"], area) for area in areas])
    columns = "GEN UID", "Storage", "Max Volume GWh", "Initial Volume GWh", "position"
    heads = {
        row.text("GEN UID"): row
        for row in folder.rows("storage.csv", *columns, optional=True)
        if row.text("position") == "head"
    }
    generators, stores, raised = [], [], list[str]()
    for row in folder.rows("gen.csv", "GEN UID", "Bus ID", "Unit Type", "PMax MW", "FOR", "MTTR Hr"):
        name, bus, rate = row.text("GEN UID"), _bus(row, "Bus ID", buses), _figure(row, "FOR", 0, 1)
        unit = Generator(
            name,
            bus.area,
            _figure(row, "PMax MW"),
            1,
            rate,
            (),
            bus.name,
            _figure(row, "MTTR Hr") or None,
            **_reactive(row),
            resource_class=row.text("Unit Type") or None,
        )
        if row.text("Unit Type") in _STORED_TYPES:
            stores.append(_store(folder, row, unit, heads.get(name), profiles))
            continue
        if pointer := folder.pointers.get((name, "PMax MW")):
            mw = folder.series(pointer, name)
            capacity, profile = profiles.split(name, mw, max(unit.capacity_mw, float(mw.max())))
            raised += [name] * (capacity > unit.capacity_mw)
            unit = replace(unit, capacity_mw=capacity, profile=profile)
        generators.append(unit)
    lines, (problems, warnings, *_) = _lines(folder, buses), folder.notes
    if unknown := [name for _, name in folder.pointers if name not in _SERIES_USED + _SERIES_IRRELEVANT]:
        warnings.append(
            f"{path / 'timeseries_pointers.csv'}: the series of {listed(sorted(set(unknown)))} are not used"
        )
    if raised:
        warnings.append(
            f"{path / 'gen.csv'}: the series of {listed(raised)} rise above PMax MW, and are used as they are; "
            "scale a series to change its unit's size"
        )
    calendar = read_calendar(folder.first_series, None, Settings(), warnings)
    if problems or calendar.scenarios:
        raise InputError(*problems or [f"{folder.first_series.source}: needs the columns Year, Month, Day and Period"])
    return Case(
        "RTS-GMLC",
        areas,
        load,
        tuple(generators),
        tuple(lines),
        tuple(buses.values()),
        calendar.step_hours,
        warnings=tuple(warnings),
        profiles=profiles.by_name,
        times=calendar.times,
        stores=tuple(stores),
    )
