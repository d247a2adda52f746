"""MATPOWER cases, with the switches and stores that PowerModels adds to the format."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpurel.case.components import Bus, Generator, Line, Store
from gpurel.case.limits import check_limit
from gpurel.errors import InputError
from gpurel.readers.matpower.fields import read_fields
from gpurel.readers.matpower.statements import Field
from gpurel.readers.power_flows import LEAST_REACTANCE, UNLIMITED_UNIT_MW, PowerFlowCase, Remarks

Row = dict[str, float]


def _columns(names: str) -> dict[str, int]:
    """From 0. A dash stands for a column that no study uses."""
    return {name: at for at, name in enumerate(names.split()) if name != "-"}


_COLUMNS = {
    "bus": _columns("BUS_I BUS_TYPE PD QD GS BS BUS_AREA - - - - VMAX VMIN"),
    "gen": _columns("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2"),
    "branch": _columns("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B - TAP SHIFT BR_STATUS ANGMIN ANGMAX"),
    "dcline": _columns("F_BUS T_BUS BR_STATUS - - - - - - PMIN PMAX - - - - LOSS0 LOSS1"),
    "switch": _columns("f_bus t_bus - - state thermal_rating status"),
    "storage": _columns(
        "storage_bus - - energy energy_rating charge_rating discharge_rating charge_efficiency discharge_efficiency "
        "thermal_rating qmin qmax r x p_loss q_loss status"
    ),
}
_REQUIRED_TABLES = ("bus", "gen", "branch")
# The columns that a table may lack; they are then 0.
_OPTIONAL = {"gen": ("PMIN", "PC1", "PC2"), "branch": ("ANGMIN", "ANGMAX"), "dcline": ("LOSS0", "LOSS1")}
_MAY_BE_INFINITE = "RATE_A RATE_B PMIN PMAX QMAX QMIN VMAX VMIN ANGMIN ANGMAX thermal_rating qmin qmax".split()
_USED = (*_COLUMNS, "baseMVA", "gencost", "genfuel", "if.map", "if.lims")
# Names, the areas' reference buses, the costs of links, the length of a step, and what a solver has left behind.
_IRRELEVANT = "version bus_name gentype areas dclinecost time_elapsed et success f iterations order".split()
_MOST_MVAR = 1e5  # stands for no limit
_LOAD_BUS, _ISOLATED, _POLYNOMIAL = 1, 4, 2


def _rows(path: Path, fields: dict[str, Field], name: str) -> list[Row]:
    columns, matrix = _COLUMNS[name], fields.get(name, np.empty((0, 0)))
    if name in _REQUIRED_TABLES and (name not in fields or isinstance(matrix, list)):
        raise InputError(f"{path}: has no matrix mpc.{name}, so it is not a MATPOWER case")
    if isinstance(matrix, list) or not matrix.size:
        return []
    needed = max(at for column, at in columns.items() if column not in _OPTIONAL.get(name, ())) + 1
    if matrix.ndim != 2 or matrix.shape[1] < needed:
        raise InputError(f"{path}, {name}: has {matrix.shape[-1]} columns, and needs {needed} or more")
    check_limit(f"{path}, {name}", "rows of components", len(matrix))
    matrix = np.pad(matrix, ((0, 0), (0, max(max(columns.values()) + 1 - matrix.shape[1], 0))))
    for column, index in columns.items():
        values = matrix[:, index]
        bad = np.isnan(values) if column in _MAY_BE_INFINITE else ~(np.abs(values) < 1e15)
        bad |= (values < 0) & (column.startswith(("RATE", "energy")) or column.endswith("rating"))
        bad |= ~((0 < values) & (values <= 1)) & column.endswith("efficiency")
        if bad.any():
            row = int(bad.argmax())
            raise InputError(
                f"{path}, {name} row {row + 1}, column {column}: is {values[row]:g}; give a finite number, in range"
            )
    return [dict(zip(columns, row)) for row in matrix[:, list(columns.values())].tolist()]


def _reactive(bus: Row) -> dict[str, Any]:
    limits = (
        {"v_min_pu": bus["VMIN"], "v_max_pu": bus["VMAX"]}
        if 0 <= bus["VMIN"] <= bus["VMAX"] <= 2 and bus["VMAX"] >= 0.01
        else {}
    )
    return {"load_mvar": bus["QD"], "shunt_mw": bus["GS"], "shunt_mvar": bus["BS"], **limits}


def _regulation(unit: Row, holds_voltage: bool) -> dict[str, Any]:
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


def _limited(line: Line, least_mw: float, most_mw: float) -> Line:
    """With a further range for its flow under the DC network. Only what is tighter than its ratings is kept."""
    rating = max(line.capacity_mw, line.emergency_mw or 0)
    forward = min(max(most_mw, 0.0), math.inf if line.dc_limit_mw is None else line.dc_limit_mw)
    reverse = min(max(-least_mw, 0.0), math.inf if line.dc_reverse_limit_mw is None else line.dc_reverse_limit_mw)
    return replace(
        line,
        dc_limit_mw=forward if forward < rating else None,
        dc_reverse_limit_mw=reverse if reverse < rating else None,
    )


def _within_angles(line: Line, row: Row) -> Line:
    """A branch's flow is (angle - shift) / (x tap). As in MATPOWER, a whole turn is no limit, nor are two zeros."""
    if not line.x_pu or row["ANGMIN"] == row["ANGMAX"] == 0:
        return line
    least = row["ANGMIN"] if row["ANGMIN"] > -360 else -math.inf
    most = row["ANGMAX"] if row["ANGMAX"] < 360 else math.inf
    flows = (100 * math.radians(angle - line.shift_deg) / line.x_pu / (line.tap or 1) for angle in (least, most))
    return _limited(line, *sorted(flows))


class _Record(NamedTuple):
    """A row that is in service."""

    name: str
    number: int  # from 0
    buses: list[str]
    row: Row


class _Network:
    def __init__(self, path: Path) -> None:
        self._path, self.fields = path, read_fields(path)
        self.buses: dict[str, Bus] = {}
        self.isolated: set[str] = set()
        self.idle: set[str] = set()
        self.remarks = Remarks(path)
        self._holds_voltage: set[str] = set()
        self._read_buses()
        base = self._matrix("baseMVA")
        if base.size != 1 or not 1e-9 < base.item() < 1e9:
            raise InputError(f"{path}: needs one number above 0 as mpc.baseMVA")
        self._to_100_mva = 100 / base.item()

    def _matrix(self, name: str) -> np.ndarray:
        found = self.fields.get(name)
        return found if isinstance(found, np.ndarray) else np.empty((0, 0))

    def _read_buses(self) -> None:
        for number, row in enumerate(_rows(self._path, self.fields, "bus"), 1):
            if (name := f"{row['BUS_I']:.15g}") in self.buses or name in self.isolated:
                raise InputError(f"{self._path}, bus row {number}: bus {name} is there twice; give each its own number")
            if row["BUS_TYPE"] == _ISOLATED:
                self.isolated.add(name)
                continue
            self.buses[name] = bus = Bus(name, f"{row['BUS_AREA']:.15g}", row["PD"], **_reactive(row))
            if row["BUS_TYPE"] != _LOAD_BUS:
                self._holds_voltage.add(name)
            if (bus.v_min_pu, bus.v_max_pu) != (row["VMIN"], row["VMAX"]):
                self.remarks.add(
                    "the voltage limits of buses {} are not from 0 to 2 pu, so 0.95 to 1.05 stands in", name
                )
            if bus.shunt_mw:
                self.remarks.add("the MW that the shunts at buses {} draw (GS) count only under --network ac", name)
        if not self.buses:
            raise InputError(f"{self._path}, bus: has no bus in service")

    def _in_service(self, table: str, prefix: str, statuses: tuple[str, ...], *ends: str) -> list[_Record]:
        found = []
        for number, row in enumerate(_rows(self._path, self.fields, table)):
            name, at, where = f"{prefix}{number + 1}", [f"{row[end]:.15g}" for end in ends], f"{table} row {number + 1}"
            if min(row[status] for status in statuses) <= 0 or self.isolated.intersection(at):
                self.idle.add(name)
            elif unknown := [bus for bus in at if bus not in self.buses]:
                raise InputError(f"{self._path}, {where}: bus {unknown[0]} does not exist; correct it")
            elif len(set(at)) < len(at):
                raise InputError(f"{self._path}, {where}: both ends are bus {at[0]}; correct one")
            else:
                found.append(_Record(name, number, at, row))
        return found

    def _add_load(self, name: str, mw: float, mvar: float) -> None:
        bus = self.buses[name]
        self.buses[name] = replace(bus, load_mw=bus.load_mw + mw, load_mvar=(bus.load_mvar or 0) + mvar)

    def generators(self) -> list[Generator]:
        """A dispatchable load among them goes to its bus."""
        generators, fuels = [], self.fields.get("genfuel", [])
        for name, number, (bus,), row in self._in_service("gen", "G", ("GEN_STATUS",), "GEN_BUS"):
            if row["PMAX"] <= 0 and math.isinf(row["PMIN"] if row["PMAX"] == 0 else row["PMAX"]):
                raise InputError(f"{self._path}, gen row {number + 1}: is a load without a limit; give PMIN and PMAX")
            if row["PMIN"] < 0 == row["PMAX"]:
                mvar = row["QMIN"] or row["QMAX"]  # its power factor is that of PMIN and the limit that is not 0
                self._add_load(bus, -row["PMIN"], -mvar if math.isfinite(mvar) else 0.0)
                self.remarks.add("{} are dispatchable loads, and all that they can take (PMIN) counts as demand", name)
                row = row | {"QMIN": 0.0, "QMAX": 0.0, "QG": 0.0, "PG": 0.0}
            elif row["PMAX"] < 0:
                self._add_load(bus, -row["PMAX"], 0.0)
                self.remarks.add("{} have a PMAX below 0, which is taken as load", name)
            if row["PMAX"] > UNLIMITED_UNIT_MW:
                self.remarks.add(f"{{}} have no limit on PMAX, and get {UNLIMITED_UNIT_MW:,.0f} MW", name)
            if row["PC1"] != row["PC2"]:
                self.remarks.add("the capability curves of {} are left out, so their reactive range is a box", name)
            capacity = min(max(row["PMAX"], 0.0), UNLIMITED_UNIT_MW)
            more = _regulation(row, bus in self._holds_voltage) | _costs(self._matrix("gencost"), number)
            if isinstance(fuels, list) and number < len(fuels):
                more["resource_class"] = fuels[number].strip() or None
            rate = math.nan if capacity else 0.0
            generators.append(Generator(name, self.buses[bus].area, capacity, 1, rate, bus=bus, **more))
        return generators

    def _branches(self) -> dict[str, Line]:
        lines = {}
        for name, _, (source, target), row in self._in_service("branch", "L", ("BR_STATUS",), "F_BUS", "T_BUS"):
            line = Line(
                name,
                source,
                target,
                capacity_mw=row["RATE_A"] or math.inf,
                reverse_capacity_mw=row["RATE_A"] or math.inf,
                forced_outage_rate=0.0,
                emergency_mw=row["RATE_B"] or None,
                x_pu=row["BR_X"] * self._to_100_mva,
                r_pu=row["BR_R"] * self._to_100_mva,
                b_pu=row["BR_B"] / self._to_100_mva,
                tap=row["TAP"] or None,
                shift_deg=row["SHIFT"],
            )
            lines[name] = _within_angles(line, row)
        return lines

    def _limit_interfaces(self, branches: dict[str, Line]) -> None:
        """An interface is a sum of branches' flows, each counted backwards if its number is below 0."""
        members, limits = self._matrix("if.map"), self._matrix("if.lims")
        if not limits.size:
            return
        if members.shape[1:] != (2,) or limits.shape[1:] != (3,) or np.isnan(limits).any():
            self.remarks.add("{} is left out, as it needs if.map with 2 columns and if.lims with 3", "mpc.if")
            return
        by_interface: dict[float, list[float]] = {}
        for interface, branch in members.tolist():
            by_interface.setdefault(interface, []).append(branch)
        for interface, least, most in limits.tolist():
            working = [one for one in by_interface.get(interface, []) if f"L{abs(one):.15g}" in branches]
            if len(working) == 1:
                name = f"L{abs(working[0]):.15g}"
                branches[name] = _limited(branches[name], *((least, most) if working[0] > 0 else (-most, -least)))
            elif working:
                self.remarks.add(
                    "the limits of interfaces {} are left out, as each spans several branches", f"{interface:g}"
                )

    def lines(self) -> list[Line]:
        branches = self._branches()
        self._limit_interfaces(branches)
        lines = list(branches.values())
        for name, _, (source, target), row in self._in_service("switch", "S", ("state", "status"), "f_bus", "t_bus"):
            rating = row["thermal_rating"] or math.inf
            lines.append(Line(name, source, target, rating, rating, 0.0, x_pu=LEAST_REACTANCE, r_pu=0.0))
        for name, _, (source, target), row in self._in_service("dcline", "DC", ("BR_STATUS",), "F_BUS", "T_BUS"):
            lines.append(Line(name, source, target, max(row["PMAX"], 0.0), max(-row["PMIN"], 0.0), 0.0, kind="dc"))
            if row["LOSS0"] or row["LOSS1"]:
                self.remarks.add("the losses of the DC lines {} are left out", name)
            if row["PMIN"] > 0 or row["PMAX"] < 0:
                self.remarks.add("the least flows of the DC lines {} are left out, so they may carry nothing", name)
        return lines

    def stores(self) -> list[Store]:
        stores = []
        for name, _, (bus,), row in self._in_service("storage", "ST", ("status",), "storage_bus"):
            converter = row["thermal_rating"] or math.inf
            store = Store(
                name,
                self.buses[bus].area,
                power_mw=min(row["discharge_rating"], converter),
                energy_mwh=row["energy_rating"],
                charge_efficiency=row["charge_efficiency"],
                discharge_efficiency=row["discharge_efficiency"],
                initial_soc=min(row["energy"] / row["energy_rating"], 1.0) if row["energy_rating"] else 0.0,
                charge_mw=min(row["charge_rating"], converter),
                bus=bus,
            )
            stores.append(store)
            if any(row[column] for column in ("qmin", "qmax", "r", "x", "p_loss", "q_loss")):
                self.remarks.add("the reactive range, impedance and standby losses of the stores {} are left out", name)
        return stores


def read_matpower(path: Path, warnings: list[str]) -> PowerFlowCase:
    """A component is named after its row."""
    network = _Network(path)
    generators, lines, stores = network.generators(), network.lines(), network.stores()
    for name, field in network.fields.items():
        unread_table = name in (*_COLUMNS, "if.map", "if.lims") and isinstance(field, list)
        if unread_table or not (name in _USED or name.partition(".")[0] in _IRRELEVANT):
            network.remarks.add("the fields {} are not used", name)
    warnings += network.remarks.warnings()
    return PowerFlowCase(list(network.buses.values()), generators, lines, network.idle, len(network.isolated), stores)
