"""MATPOWER cases, with the outage data and the load shape that they lack."""

import math
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..case import Bus, Case, Generator, Line
from ..errors import InputError, listed
from .assembly import Reading, Tables, completed, read_series
from .components import OUTAGE, Places, named_rows, outage_of, reference
from .containers import file_sheet
from .limits import check_limit
from .matlab import read_matrices
from .series import Series, read_load
from .tables import Notes, Sheet

# The columns that are used, from 0.
_COLUMNS = {
    "bus": {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "QD": 3, "GS": 4, "BS": 5, "BUS_AREA": 6, "VMAX": 11, "VMIN": 12},
    "gen": {"GEN_BUS": 0, "PG": 1, "QG": 2, "QMAX": 3, "QMIN": 4, "VG": 5, "GEN_STATUS": 7, "PMAX": 8},
    "branch": {
        "F_BUS": 0,
        "T_BUS": 1,
        "BR_R": 2,
        "BR_X": 3,
        "BR_B": 4,
        "RATE_A": 5,
        "RATE_B": 6,
        "TAP": 8,
        "SHIFT": 9,
        "BR_STATUS": 10,
    },
    "dcline": {"F_BUS": 0, "T_BUS": 1, "BR_STATUS": 2, "PMIN": 9, "PMAX": 10},
}
_MAY_BE_INFINITE = {("branch", "RATE_A"), ("branch", "RATE_B"), ("dcline", "PMIN"), ("dcline", "PMAX")}
_MAY_BE_INFINITE |= {("gen", "QMAX"), ("gen", "QMIN")}
_MOST_MVAR = 1e5  # stands for no limit
_LOAD_BUS, _ISOLATED, _POLYNOMIAL = 1, 4, 2
Component = TypeVar("Component", Generator, Line)


class Additions(NamedTuple):
    side_tables: Tables | None
    load_shape: Case | Path | None
    unit_outage_rate: float | None
    unit_mttr: float | None
    line_outage_rate: float | None
    line_mttr: float | None


def _rows(path: Path, matrices: dict[str, np.ndarray], name: str) -> list[dict[str, float]]:
    columns, matrix = _COLUMNS[name], matrices.get(name, np.empty((0, 0)))
    if name not in matrices and name != "dcline":
        raise InputError(f"{path}: has no mpc.{name}, so it is not a MATPOWER case")
    if not matrix.size:
        return []
    if matrix.ndim != 2 or matrix.shape[1] <= max(columns.values()):
        raise InputError(
            f"{path}, {name}: has {matrix.shape[-1]} columns, and needs {max(columns.values()) + 1} or more"
        )
    check_limit(f"{path}, {name}", "rows of components", len(matrix))
    for column, index in columns.items():
        values = matrix[:, index]
        bad = np.isnan(values) if (name, column) in _MAY_BE_INFINITE else ~(np.abs(values) < 1e15)
        bad |= (values < 0) & column.startswith("RATE")
        if bad.any():
            row = int(bad.argmax())
            raise InputError(
                f"{path}, {name} row {row + 1}, column {column}: is {values[row]:g}; give a finite number, in range"
            )
    return [dict(zip(columns, row)) for row in matrix[:, list(columns.values())].tolist()]


def _reactive(bus: dict[str, float]) -> dict[str, Any]:
    limits = (
        {"v_min_pu": bus["VMIN"], "v_max_pu": bus["VMAX"]}
        if 0 <= bus["VMIN"] <= bus["VMAX"] <= 2 and bus["VMAX"] >= 0.01
        else {}
    )
    return {"load_mvar": bus["QD"], "shunt_mw": bus["GS"], "shunt_mvar": bus["BS"], **limits}


def _regulation(unit: dict[str, float], holds_voltage: bool) -> dict[str, Any]:
    least, most = np.clip(
        sorted((unit["QMIN"], unit["QMAX"])) if holds_voltage else [unit["QG"]] * 2, -_MOST_MVAR, _MOST_MVAR
    ).tolist()
    set_point = unit["VG"] if holds_voltage and 0.01 <= unit["VG"] <= 2 else None
    return {"q_min_mvar": least, "q_max_mvar": most, "voltage_pu": set_point, "dispatch_mw": unit["PG"]}


def _costs(table: np.ndarray, unit: int) -> dict[str, Any]:
    """Only a polynomial up to a square, without its constant."""
    row = table[unit].tolist() if unit < len(table) and table.ndim == 2 and table.shape[1] > 4 else []
    if not row or row[0] != _POLYNOMIAL or row[3] not in (1, 2, 3) or len(row) < 4 + row[3]:
        return {}
    square, linear, _ = [0.0, 0.0, *row[4 : 4 + int(row[3])]][-3:]
    return {"cost_per_mwh": linear, "cost_per_mw2h": square} if 0 <= square < 1e15 and abs(linear) < 1e15 else {}


def _network(path: Path, warnings: list[str]) -> tuple[list[Bus], list[Generator], list[Line], set[str]]:
    """What is in service, and the names of what is not. A component is named after its row."""
    rows = partial(_rows, path, matrices := read_matrices(path))
    base = float(matrices["baseMVA"].flat[0]) if matrices.get("baseMVA", np.empty(0)).size == 1 else math.nan
    if rows("bus") and not 1e-9 < base < 1e9:
        raise InputError(f"{path}: needs one number above 0 as mpc.baseMVA")
    buses, isolated, idle = dict[str, Bus](), set[str](), set[str]()
    kinds, costs = dict[str, float](), matrices.get("gencost", np.empty((0, 0)))
    for number, row in enumerate(rows("bus"), 1):
        if (name := f"{row['BUS_I']:.15g}") in buses or name in isolated:
            raise InputError(f"{path}, bus row {number}: bus {name} is there twice; give each a number of its own")
        if row["BUS_TYPE"] == _ISOLATED:
            isolated.add(name)
        else:
            buses[name] = Bus(name, f"{row['BUS_AREA']:.15g}", row["PD"], **_reactive(row))
            kinds[name] = row["BUS_TYPE"]
    if not buses:
        raise InputError(f"{path}, bus: has no bus in service")

    def in_service(table: str, prefix: str, status: str, *ends: str) -> list[tuple[str, list[str], dict[str, float]]]:
        found = []
        for number, row in enumerate(rows(table), 1):
            at = [f"{row[end]:.15g}" for end in ends]
            if unknown := [bus for bus in at if bus not in buses and bus not in isolated]:
                raise InputError(f"{path}, {table} row {number}: bus {unknown[0]} does not exist; correct it")
            if len(set(at)) < len(at):
                raise InputError(f"{path}, {table} row {number}: both ends are bus {at[0]}; correct one")
            if row[status] > 0 and not isolated.intersection(at):
                found.append((f"{prefix}{number}", at, row))
            else:
                idle.add(f"{prefix}{number}")
        return found

    generators, lines = [], []
    for name, (bus,), row in in_service("gen", "G", "GEN_STATUS", "GEN_BUS"):
        if row["PMAX"] < 0:
            buses[bus] = replace(buses[bus], load_mw=buses[bus].load_mw - row["PMAX"])
            warnings.append(f"{path}: {name} has a PMAX of {row['PMAX']:g} MW, which is taken as load")
        capacity = max(row["PMAX"], 0.0)
        more = _regulation(row, kinds[bus] != _LOAD_BUS) | _costs(costs, int(name[1:]) - 1)
        generators.append(Generator(name, buses[bus].area, capacity, 1, math.nan if capacity else 0.0, bus=bus, **more))
    for name, (source, target), row in in_service("branch", "L", "BR_STATUS", "F_BUS", "T_BUS"):
        rating = row["RATE_A"] or math.inf
        electrical = {"emergency_mw": row["RATE_B"] or None, "shift_deg": row["SHIFT"], "tap": row["TAP"] or None}
        electrical |= {"r_pu": row["BR_R"] * (100 / base), "b_pu": row["BR_B"] / (100 / base)}
        lines.append(Line(name, source, target, rating, rating, 0.0, x_pu=row["BR_X"] * (100 / base), **electrical))  # type: ignore[arg-type]
    for name, (source, target), row in in_service("dcline", "DC", "BR_STATUS", "F_BUS", "T_BUS"):
        lines.append(Line(name, source, target, max(row["PMAX"], 0.0), max(-row["PMIN"], 0.0), 0.0, kind="dc"))
    if idle or isolated:
        warnings.append(
            f"{path}: {len(isolated)} buses and {len(idle)} units and lines are out of service, and left out"
        )
    return list(buses.values()), generators, lines, idle


def _assumed(kind: str, components: list[Component], rate: Any, mttr: Any) -> list[Component]:
    for flag, value, high in ((f"--{kind}-outage-rate", rate, 1), (f"--{kind}-mttr", mttr, 1e12)):
        if value is not None and not (isinstance(value, Real) and 0 <= float(value) <= high):
            raise InputError(f"{flag}: {value!r} is not a number from 0 to {high:g}")
    if rate is None and mttr is not None:
        raise InputError(f"--{kind}-mttr goes with --{kind}-outage-rate; add that, or drop it")
    return (
        components
        if rate is None
        else [replace(one, forced_outage_rate=float(rate), mttr_h=mttr) for one in components]
    )


def _with_side_table(
    sheet: Sheet, components: list[Component], idle: set[str], profiles: tuple[str, ...] | None, notes: Notes
) -> list[Component]:
    by_name = {one.name: one for one in components}
    units: bool = any(isinstance(one, Generator) for one in components)
    for name, row in named_rows(sheet, (), (*OUTAGE, *["profile"] * units), notes):
        if name.isdigit():
            name = f"{'G' if units else 'L'}{name}"
        if name in by_name:
            changes: dict[str, Any] = {}
            if any(map(row.text, OUTAGE)):
                changes["forced_outage_rate"], changes["mttr_h"] = outage_of(row, required=True)
            if row.text("profile"):
                changes["profile"] = reference(row, "profile", "profile", profiles)
            by_name[name] = replace(by_name[name], **changes)
        elif name not in idle:
            row.report("name", f"the case has no '{name}'; units are G1, G2, ... and lines L1, L2, ... by their rows")
    return list(by_name.values())


def _shape(shape: Case | Path, reading: Reading) -> Series:
    """The load that gives the shape. A case brings its own calendar to the settings."""
    if isinstance(shape, Path):
        load = read_load(file_sheet(shape), (), reading.notes)
        if len(load.values) > 1:
            reading.notes.warnings.append(
                f"{shape}: the load shape is the sum of the columns {listed(list(load.values))}; "
                "remove any that is not load"
            )
        return load
    calendar = {"step_hours": shape.step_hours, "start": shape.start, "scenario_weights": dict(shape.scenarios) or None}
    reading.settings = replace(reading.settings, **calendar)  # type: ignore[arg-type]
    labels = {"scenario": [name for name in shape.scenarios for _ in range(shape.steps)]} if shape.scenarios else {}
    labels |= {} if shape.times is None else {"time": np.datetime_as_string(shape.times).tolist()}
    return Series("--load-shape", {"load": shape.load_mw.sum(1)}, labels, np.arange(len(shape.load_mw)) + 2)


def _scaled(shape: Case, peaks: dict[str, float], problems: list[str]) -> Case:
    total = shape.load_mw.sum(1, keepdims=True)
    if total.max() <= 0:
        raise InputError(*problems, "--load-shape: has no load above 0; give one that does")
    return replace(shape, areas=tuple(peaks), load_mw=total / total.max() * list(peaks.values()))


def read_matpower(path: Path, added: Additions) -> Case:
    tables = added.side_tables or Tables("", lambda name: f"{path}, {name}")
    tables.name, reading = path.stem, Reading(tables)
    buses, generators, lines, idle = _network(path, tables.warnings)
    peaks: dict[str, float] = {}
    for bus in buses:
        peaks[bus.area] = peaks.get(bus.area, 0.0) + bus.load_mw
    check_limit(path, "areas", len(peaks))
    if "buses" in tables.sheets or ("load" in tables.sheets and added.load_shape is not None):
        raise InputError(f"{path}: side tables cannot hold buses, nor a load beside --load-shape; remove one of them")
    if added.load_shape is not None:
        case, profiles = read_series(reading, set(peaks), _shape(added.load_shape, reading))
        case = case and _scaled(case, peaks, tables.problems)
    elif "load" in tables.sheets or "profiles" in tables.sheets:
        case, profiles = read_series(reading, set(peaks))
        if case and set(case.areas) != set(peaks):
            tables.problems.append(f"{tables.place('load')}: needs the MW of just the case's areas, {', '.join(peaks)}")
    else:
        case, profiles = Case(path.stem, tuple(peaks), np.array([list(peaks.values())]), ()), ()
        tables.warnings.append(f"{path}: has no load shape, so the horizon is one hour at its load; see --load-shape")
    generators = _assumed("unit", generators, added.unit_outage_rate, added.unit_mttr)
    lines = _assumed("line", lines, added.line_outage_rate, added.line_mttr)
    generators = reading.read("generators", _with_side_table, generators, idle, profiles, absent=generators) or []
    lines = reading.read("lines", _with_side_table, lines, idle, profiles, absent=lines) or []
    if lines and added.line_outage_rate is None and "lines" not in tables.sheets:
        tables.warnings.append(f"{path}: has no outage data for lines, so they never fail; see --line-outage-rate")
    whole = case and replace(case, generators=tuple(generators), lines=tuple(lines), buses=tuple(buses))
    return completed(reading, whole, Places(tuple(peaks), {bus.name: bus.area for bus in buses}), profiles)
