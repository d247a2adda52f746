"""The reader of the RTS-GMLC test system, from its folder as it is published.

Buses, branches and units come from the tables in SourceData. The load of each area, the capacity of hydro, wind and
solar units, and the inflow of stores come from the day-ahead series. docs/files.md says how each type of unit is
treated.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Bus, Generator, Line, Store
from gpurel.errors import InputError, listed
from gpurel.readers.files.tables import Row
from gpurel.readers.gmlc_files import POINTERS_FILE, SIMULATION, SourceData, find_ignoring_case
from gpurel.readers.settings import Settings
from gpurel.readers.time_series.calendars import read_calendar
from gpurel.readers.time_series.profiles import Profiles

_HOURS_PER_YEAR = 8760
_MWH_PER_GWH = 1000
_LARGEST_NUMBER = 1e12

# The optional columns for the AC network, with the field of `Bus` or of `Generator` that each one fills.
_AC_FIELDS = {
    "MVAR Load": "load_mvar",
    "MW Shunt G": "shunt_mw",
    "MVAR Shunt B": "shunt_mvar",
    "QMin MVAR": "q_min_mvar",
    "QMax MVAR": "q_max_mvar",
    "V Setpoint p.u.": "voltage_pu",
}
_USED_SERIES = ("MW Load", "PMax MW", "Natural_Inflow")
_IRRELEVANT_SERIES = ("PMin MW", "Requirement")  # there is no unit commitment, and no reserve
_STORAGE_UNIT_TYPES = ("STORAGE", "CSP")


class _BranchColumns(NamedTuple):
    """The headings that differ between the tables of AC and of DC branches."""

    rating_mw: str
    outages_per_year: str
    repair_hours: str


_BRANCH_NAME_AND_ENDS = ("UID", "From Bus", "To Bus")
_AC_COLUMNS = _BranchColumns(rating_mw="Cont Rating", outages_per_year="Perm OutRate", repair_hours="Duration")
_DC_COLUMNS = _BranchColumns(rating_mw="MW Load", outages_per_year="Line FOR Perm", repair_hours="MTTR Line Hours")


class _Units(NamedTuple):
    """What the rows of gen.csv become."""

    generators: list[Generator]
    stores: list[Store]
    above_nameplate: list[str]  # the generators whose series rise above their PMax MW


def gmlc_folder(path: Path) -> Path | None:
    """Return the SourceData folder if `path` is that, RTS_Data or the whole download, and otherwise None."""
    if find_ignoring_case(path, "generators.csv"):  # a gpurel case folder
        return None
    for subfolder in (".", "SourceData", "RTS_Data/SourceData"):
        pointers_file = find_ignoring_case(path, f"{subfolder}/{POINTERS_FILE}")
        if pointers_file:
            return pointers_file.parent
    return None


def read_gmlc(path: Path) -> Case:
    """Read the case from the SourceData folder at `path`."""
    folder = SourceData(path)
    profiles = Profiles()
    buses = _read_buses(folder)
    areas = tuple(dict.fromkeys(bus.area for bus in buses.values()))
    load_mw = _read_load(folder, areas)
    units = _read_units(folder, buses, profiles)
    lines = _read_lines(folder, buses)
    _warn_about_series(folder, units.above_nameplate)

    calendar = read_calendar(folder.first_series, None, Settings(), folder.notes.warnings)
    if folder.notes.problems:
        raise InputError(*folder.notes.problems)
    if calendar.scenarios:
        raise InputError(f"{folder.first_series.source}: needs the columns Year, Month, Day and Period")
    return Case(
        name="RTS-GMLC",
        areas=areas,
        load_mw=load_mw,
        generators=tuple(units.generators),
        lines=tuple(lines),
        buses=tuple(buses.values()),
        step_hours=calendar.step_hours,
        warnings=tuple(folder.notes.warnings),
        profiles=profiles.by_name,
        times=calendar.times,
        stores=tuple(units.stores),
    )


def _required_number(row: Row, column: str, low: float = 0.0, high: float = _LARGEST_NUMBER) -> float:
    """Return a cell's number. A blank or bad cell is noted as a problem, and read as 0 so that reading can go on."""
    return row.number(column, low, high, required=True) or 0.0


def _bus_named_in(row: Row, column: str, buses: dict[str, Bus]) -> Bus:
    name = row.text(column)
    if name not in buses:
        raise InputError(f"{row.table.source}, row {row.position}, column {column}: unknown bus '{name}'; see bus.csv")
    return buses[name]


def _ac_fields(row: Row) -> dict[str, Any]:
    """Return the reactive powers, shunts and voltage that a row gives, as keywords for `Bus` or `Generator`."""
    fields = {}
    for column, field in _AC_FIELDS.items():
        value = row.number(column, low=-math.inf)
        if value is not None:
            fields[field] = value
    return fields


def _read_buses(folder: SourceData) -> dict[str, Bus]:
    buses = {}
    for row in folder.rows("bus.csv", ("Bus ID", "Area", "MW Load"), key="Bus ID"):
        name = row.text("Bus ID")
        buses[name] = Bus(
            name=name,
            area=row.text("Area", required=True),
            load_mw=_required_number(row, "MW Load", low=-_LARGEST_NUMBER),
            **_ac_fields(row),
        )
    return buses


def _read_load(folder: SourceData, areas: tuple[str, ...]) -> np.ndarray:
    """Return the load in MW, [steps, areas]."""
    for area in areas or ("any area",):  # a system without buses is refused here too
        if (area, "MW Load") not in folder.pointers:
            raise InputError(f"{folder.path / POINTERS_FILE}: has no {SIMULATION} MW Load for area '{area}'; add it")
    return np.column_stack([folder.series_mw(folder.pointers[area, "MW Load"], area) for area in areas])


def _read_units(folder: SourceData, buses: dict[str, Bus], profiles: Profiles) -> _Units:
    """Read gen.csv, and add the units' profiles to `profiles`.

    A generator with a series of PMax MW follows it. Its capacity is the larger of its nameplate and the series' peak.
    """
    reservoirs = _read_head_reservoirs(folder)
    units = _Units(generators=[], stores=[], above_nameplate=[])
    columns = ("GEN UID", "Bus ID", "Unit Type", "PMax MW", "FOR", "MTTR Hr")
    for row in folder.rows("gen.csv", columns, key="GEN UID"):
        unit = _generator(row, buses)
        if row.text("Unit Type") in _STORAGE_UNIT_TYPES:
            units.stores.append(_store(folder, row, unit, reservoirs.get(unit.name), profiles))
            continue
        pointer = folder.pointers.get((unit.name, "PMax MW"))
        if pointer is not None:
            available_mw = folder.series_mw(pointer, unit.name)
            peak_mw = max(unit.capacity_mw, float(available_mw.max()))
            capacity_mw, profile = profiles.split(unit.name, available_mw, peak_mw)
            if capacity_mw > unit.capacity_mw:
                units.above_nameplate.append(unit.name)
            unit = replace(unit, capacity_mw=capacity_mw, profile=profile)
        units.generators.append(unit)
    return units


def _read_head_reservoirs(folder: SourceData) -> dict[str, Row]:
    """Return the row of storage.csv for each unit's head (upper) storage, by the name of the unit."""
    columns = ("GEN UID", "Storage", "Max Volume GWh", "Initial Volume GWh", "position")
    rows = folder.rows("storage.csv", columns, optional=True)
    return {row.text("GEN UID"): row for row in rows if row.text("position") == "head"}


def _generator(row: Row, buses: dict[str, Bus]) -> Generator:
    bus = _bus_named_in(row, "Bus ID", buses)
    return Generator(
        name=row.text("GEN UID"),
        area=bus.area,
        bus=bus.name,
        forced_outage_rate=_required_number(row, "FOR", high=1),
        capacity_mw=_required_number(row, "PMax MW"),
        mttr_h=_required_number(row, "MTTR Hr") or None,  # 0 is taken to mean that none is given
        resource_class=row.text("Unit Type") or None,
        **_ac_fields(row),
    )


def _store(folder: SourceData, row: Row, unit: Generator, reservoir: Row | None, profiles: Profiles) -> Store:
    """Return a unit with its head reservoir as a store. `row` is the unit's row of gen.csv.

    One with a series of inflow, such as a concentrating solar plant, cannot charge from the grid. Any other charges
    at its pump load, and has the square root of its round-trip efficiency each way.
    """
    if reservoir is None:
        raise InputError(f"{folder.path / 'storage.csv'}: has no head storage for {unit.name}; add its row")
    energy_mwh = _MWH_PER_GWH * _required_number(reservoir, "Max Volume GWh")
    initial_mwh = _MWH_PER_GWH * _required_number(reservoir, "Initial Volume GWh")
    store = Store(
        name=unit.name,
        area=unit.area,
        power_mw=unit.capacity_mw,
        energy_mwh=energy_mwh,
        initial_soc=min(initial_mwh / energy_mwh, 1) if energy_mwh else 0.0,
        forced_outage_rate=unit.forced_outage_rate,
        mttr_h=unit.mttr_h,
        bus=unit.bus,
        resource_class=unit.resource_class,
    )

    # The pointer and the column of the inflow may each have the name of the unit or that of its reservoir.
    names = (unit.name, reservoir.text("Storage"))
    for name in names:
        pointer = folder.pointers.get((name, "Natural_Inflow"))
        if pointer is not None:
            inflow_mw, profile = profiles.split(unit.name, folder.series_mw(pointer, *names))
            inflow_profiles = (("inflow_mw", profile),) if profile else ()
            return replace(store, inflow_mw=inflow_mw, grid_charge_mw=0.0, profiles=inflow_profiles)

    round_trip_percent = _required_number(row, "Storage Roundtrip Efficiency", high=100)
    efficiency = math.sqrt(round_trip_percent / 100) or 1.0  # 0 is taken to mean that none is given
    charge_mw = _required_number(row, "Pump Load MW")
    return replace(store, charge_mw=charge_mw, charge_efficiency=efficiency, discharge_efficiency=efficiency)


def _read_lines(folder: SourceData, buses: dict[str, Bus]) -> list[Line]:
    """Read the AC branches, and then the DC ones."""
    lines = []
    for row in folder.rows("branch.csv", (*_BRANCH_NAME_AND_ENDS, *_AC_COLUMNS, "X", "Tr Ratio"), key="UID"):
        line = replace(
            _line(row, buses, _AC_COLUMNS),
            x_pu=_required_number(row, "X", low=-_LARGEST_NUMBER),
            tap=_required_number(row, "Tr Ratio") or None,  # 0 for a branch that is no transformer
            emergency_mw=row.number("LTE Rating"),
            r_pu=row.number("R", low=-math.inf),
            b_pu=row.number("B", low=-math.inf) or 0.0,
        )
        lines.append(line)
    for row in folder.rows("dc_branch.csv", (*_BRANCH_NAME_AND_ENDS, *_DC_COLUMNS), key="UID", optional=True):
        lines.append(replace(_line(row, buses, _DC_COLUMNS), kind="dc"))
    return lines


def _line(row: Row, buses: dict[str, Bus], columns: _BranchColumns) -> Line:
    """Return a branch with its rating and outage data.

    With a rate of outages per year and a duration in hours, it is out for rate x duration / (8760 + rate x duration)
    of the time.
    """
    outage_hours = _required_number(row, columns.outages_per_year) * _required_number(row, columns.repair_hours)
    rating_mw = _required_number(row, columns.rating_mw)
    return Line(
        name=row.text("UID"),
        source=_bus_named_in(row, "From Bus", buses).name,
        target=_bus_named_in(row, "To Bus", buses).name,
        capacity_mw=rating_mw,
        reverse_capacity_mw=rating_mw,
        forced_outage_rate=outage_hours / (_HOURS_PER_YEAR + outage_hours),
        mttr_h=_required_number(row, columns.repair_hours) or None,
    )


def _warn_about_series(folder: SourceData, above_nameplate: list[str]) -> None:
    """Warn of the parameters whose series are not used, and of the units whose series exceed their size."""
    warnings = folder.notes.warnings
    unused = {parameter for _, parameter in folder.pointers} - {*_USED_SERIES, *_IRRELEVANT_SERIES}
    if unused:
        warnings.append(f"{folder.path / POINTERS_FILE}: the series of {listed(sorted(unused))} are not used")
    if above_nameplate:
        warnings.append(
            f"{folder.path / 'gen.csv'}: the series of {listed(above_nameplate)} rise above PMax MW, and are used as "
            "they are; scale a series to change its unit's size"
        )
