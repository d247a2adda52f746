"""MATPOWER cases."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..components import Bus, Generator, Line
from ..errors import InputError
from .limits import check_limit
from .matlab import read_matrices
from .power_flows import PowerFlowCase

# The columns that are used, from 0.
_COLUMNS = {
    "bus": {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "QD": 3, "GS": 4, "BS": 5, "BUS_AREA": 6, "VMAX": 11, "VMIN": 12},
    "gen": {"GEN_BUS": 0, "PG": 1, "QG": 2, "QMAX": 3, "QMIN": 4, "VG": 5, "MBASE": 6, "GEN_STATUS": 7, "PMAX": 8},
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
    return {"q_min_mvar": least, "q_max_mvar": most, "voltage_pu": set_point, "dispatch_mw": unit["PG"]} | (
        {"mva": unit["MBASE"]} if unit["MBASE"] >= 1e-6 else {}
    )


def _costs(table: np.ndarray, unit: int) -> dict[str, Any]:
    """Only a polynomial up to a square, without its constant."""
    row = table[unit].tolist() if unit < len(table) and table.ndim == 2 and table.shape[1] > 4 else []
    if not row or row[0] != _POLYNOMIAL or row[3] not in (1, 2, 3) or len(row) < 4 + row[3]:
        return {}
    square, linear, _ = [0.0, 0.0, *row[4 : 4 + int(row[3])]][-3:]
    return {"cost_per_mwh": linear, "cost_per_mw2h": square} if 0 <= square < 1e15 and abs(linear) < 1e15 else {}


def read_matpower(path: Path, warnings: list[str]) -> PowerFlowCase:
    """A component is named after its row."""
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
    return PowerFlowCase(list(buses.values()), generators, lines, idle, len(isolated), [], None)
