"""The components of a MATPOWER case, with the switches and stores that PowerModels adds to the format.

A bus is named by its number. Any other component is named by its row: G1, G2, ... in `gen`, L1 in `branch`, S1 in
`switch`, DC1 in `dcline` and ST1 in `storage`. Warnings name the unknown fields, and most of what is changed or left
out. There is none, for instance, for the columns that are not in `TABLES`, a generator's least output, an implausible
VG, or a cost that is no convex polynomial of degree 2 at most.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpurel.case.components import Bus, Generator, Line, Store
from gpurel.errors import InputError
from gpurel.readers.matpower.columns import IDX_COST, ISOLATED_BUS, POLYNOMIAL_COST, PQ_BUS
from gpurel.readers.matpower.fields import MATRICES, TEXTS, read_fields
from gpurel.readers.matpower.flow_limits import apply_interface_limits, with_angle_limits
from gpurel.readers.matpower.tables import MAX_MAGNITUDE, TABLES, Row, read_rows
from gpurel.readers.power_flows import (
    BASE_MVA,
    LEAST_REACTANCE,
    MAX_VOLTAGE_PU,
    MIN_MACHINE_MVA,
    UNLIMITED_UNIT_MW,
    PowerFlowCase,
    ReaderWarnings,
    is_plausible_base,
    is_plausible_voltage,
)

# Fields that need no warning: the version, names and types, the areas' reference buses, the costs of DC lines, the
# length of a step, and what a solver has left behind.
_IRRELEVANT_FIELDS = "version bus_name gentype areas dclinecost time_elapsed et success f iterations order".split()
_UNLIMITED_MVAR = 1e5  # reactive limits are clipped to this either way, so that they are finite


class _Component(NamedTuple):
    """A row of a table, for a component that is in service."""

    name: str
    row_index: int  # from 0
    buses: list[str]  # its one bus, or its from and its to bus
    row: Row


class _Cost(NamedTuple):
    """The linear and the quadratic coefficient of a generator's cost."""

    per_mwh: float | None = None
    per_mw2h: float = 0.0


def _label(number: float) -> str:
    """Return the name of a bus or an area, which is its number without a decimal point."""
    return f"{number:.15g}"


def _bus_of(row: Row) -> Bus:
    """Return the bus of a row. It keeps the default voltage limits if the row's are not plausible."""
    has_limits = 0 <= row["VMIN"] <= row["VMAX"] <= MAX_VOLTAGE_PU and is_plausible_voltage(row["VMAX"])
    return Bus(
        name=_label(row["BUS_I"]),
        area=_label(row["BUS_AREA"]),
        load_mw=row["PD"],
        load_mvar=row["QD"],
        shunt_mw=row["GS"],
        shunt_mvar=row["BS"],
        v_min_pu=row["VMIN"] if has_limits else Bus.v_min_pu,
        v_max_pu=row["VMAX"] if has_limits else Bus.v_max_pu,
    )


def _reactive_range(row: Row, holds_voltage: bool) -> tuple[float, float]:
    """Return a generator's least and most Mvar. One that holds no voltage is fixed at its output QG."""
    limits = sorted((row["QMIN"], row["QMAX"])) if holds_voltage else [row["QG"], row["QG"]]
    min_mvar, max_mvar = np.clip(limits, -_UNLIMITED_MVAR, _UNLIMITED_MVAR).tolist()
    return min_mvar, max_mvar


def _cost_of(gencost: np.ndarray, row_index: int) -> _Cost:
    """Return a generator's cost, without its constant, if it is a convex polynomial of degree 2 at most.

    Any other cost, or a missing one, gives an empty `_Cost`.
    """
    first_coefficient = IDX_COST["COST"] - 1
    if row_index >= len(gencost) or gencost.ndim != 2 or gencost.shape[1] <= first_coefficient:
        return _Cost()
    row = gencost[row_index].tolist()
    model = row[IDX_COST["MODEL"] - 1]
    count = row[IDX_COST["NCOST"] - 1]
    coefficients = row[first_coefficient:]  # from the highest power down
    if model != POLYNOMIAL_COST or count not in (1, 2, 3) or len(coefficients) < count:
        return _Cost()
    quadratic, linear, _constant = [0.0, 0.0, *coefficients[: int(count)]][-3:]
    if 0 <= quadratic < MAX_MAGNITUDE and abs(linear) < MAX_MAGNITUDE:
        return _Cost(per_mwh=linear, per_mw2h=quadratic)
    return _Cost()


class _CaseReader:
    """Turns the tables of one file into components. The buses are read at once, since every other table needs them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._fields = read_fields(path)
        self.buses: dict[str, Bus] = {}  # those in service
        self.isolated_buses: set[str] = set()
        self.out_of_service: set[str] = set()  # the names of other components
        self.remarks = ReaderWarnings(path)
        self._voltage_controlled_buses: set[str] = set()
        self._read_buses()
        base_mva = self._matrix("baseMVA")
        if base_mva.size != 1 or not is_plausible_base(base_mva.item()):
            raise InputError(f"{path}: needs one number above 0 as mpc.baseMVA")
        self._impedance_scale = BASE_MVA / base_mva.item()

    def _matrix(self, name: str) -> np.ndarray:
        """Return a field, or an empty matrix if the field is missing or is no matrix."""
        field = self._fields.get(name)
        return field if isinstance(field, np.ndarray) else np.empty((0, 0))

    def _read_buses(self) -> None:
        for number, row in enumerate(read_rows(self._path, self._fields, "bus"), 1):
            name = _label(row["BUS_I"])
            if name in self.buses or name in self.isolated_buses:
                raise InputError(f"{self._path}, bus row {number}: bus {name} is there twice; give each its own number")
            if row["BUS_TYPE"] == ISOLATED_BUS:
                self.isolated_buses.add(name)
                continue
            bus = _bus_of(row)
            self.buses[name] = bus
            if row["BUS_TYPE"] != PQ_BUS:
                self._voltage_controlled_buses.add(name)
            if (bus.v_min_pu, bus.v_max_pu) != (row["VMIN"], row["VMAX"]):
                self.remarks.add(
                    "the voltage limits of buses {} are not from 0 to 2 pu, so 0.95 to 1.05 stands in", name
                )
            if bus.shunt_mw:
                self.remarks.add("the MW that the shunts at buses {} draw (GS) count only under --network ac", name)
        if not self.buses:
            raise InputError(f"{self._path}, bus: has no bus in service")

    def _in_service(self, table: str, prefix: str, statuses: list[str], ends: list[str]) -> list[_Component]:
        """Return a table's components that are in service, and note the names of the others.

        A name is `prefix` and the row's number. `statuses` names the columns that must all be above 0, and `ends`
        those that hold buses. A component at an isolated bus is out of service.
        """
        components = []
        for index, row in enumerate(read_rows(self._path, self._fields, table)):
            name = f"{prefix}{index + 1}"
            buses = [_label(row[column]) for column in ends]
            if any(row[column] <= 0 for column in statuses) or self.isolated_buses.intersection(buses):
                self.out_of_service.add(name)
                continue
            for bus in buses:
                if bus not in self.buses:
                    raise InputError(f"{self._path}, {table} row {index + 1}: bus {bus} does not exist; correct it")
            if len(set(buses)) < len(buses):
                raise InputError(f"{self._path}, {table} row {index + 1}: both ends are bus {buses[0]}; correct one")
            components.append(_Component(name=name, row_index=index, buses=buses, row=row))
        return components

    def _add_load(self, bus_name: str, mw: float, mvar: float) -> None:
        bus = self.buses[bus_name]
        self.buses[bus_name] = replace(bus, load_mw=bus.load_mw + mw, load_mvar=(bus.load_mvar or 0) + mvar)

    def _move_load_to_bus(self, unit: _Component) -> Row:
        """If a row of `gen` only takes power, add that to the load of its bus. Return what is left of the row."""
        row = unit.row
        (bus,) = unit.buses
        is_dispatchable_load = row["PMAX"] == 0 and row["PMIN"] < 0
        if row["PMAX"] == -math.inf or (row["PMAX"] == 0 and math.isinf(row["PMIN"])):
            place = f"{self._path}, gen row {unit.row_index + 1}"
            raise InputError(f"{place}: is a load without a limit; give PMIN and PMAX")
        if is_dispatchable_load:
            mvar = row["QMIN"] or row["QMAX"]  # its power factor is that of PMIN and the limit that is not 0
            self._add_load(bus, -row["PMIN"], -mvar if math.isfinite(mvar) else 0.0)
            self.remarks.add("{} are dispatchable loads, and all that they can take (PMIN) counts as demand", unit.name)
            return row | {"QMIN": 0.0, "QMAX": 0.0, "QG": 0.0, "PG": 0.0}
        if row["PMAX"] < 0:
            self._add_load(bus, -row["PMAX"], 0.0)
            self.remarks.add("{} have a PMAX below 0, which is taken as load", unit.name)
        return row

    def _fuel_of(self, row_index: int) -> str | None:
        fuels = self._fields.get("genfuel", [])
        if isinstance(fuels, list) and row_index < len(fuels):
            return fuels[row_index].strip() or None
        return None

    def _generator(self, unit: _Component) -> Generator:
        """Return the generator of a row of `gen`. Any load that the row stands for is added to `self.buses`."""
        row = self._move_load_to_bus(unit)
        if row["PMAX"] > UNLIMITED_UNIT_MW:
            self.remarks.add(f"{{}} have no limit on PMAX, and get {UNLIMITED_UNIT_MW:,.0f} MW", unit.name)
        if row["PC1"] != row["PC2"]:
            self.remarks.add("the capability curves of {} are left out, so their reactive range is a box", unit.name)
        (bus,) = unit.buses
        capacity_mw = min(max(row["PMAX"], 0.0), UNLIMITED_UNIT_MW)
        holds_voltage = bus in self._voltage_controlled_buses
        min_mvar, max_mvar = _reactive_range(row, holds_voltage)
        cost = _cost_of(self._matrix("gencost"), unit.row_index)
        return Generator(
            name=unit.name,
            area=self.buses[bus].area,
            capacity_mw=capacity_mw,
            # NaN asks the user for outage data. A unit without capacity needs none.
            forced_outage_rate=math.nan if capacity_mw else 0.0,
            bus=bus,
            q_min_mvar=min_mvar,
            q_max_mvar=max_mvar,
            voltage_pu=row["VG"] if holds_voltage and is_plausible_voltage(row["VG"]) else None,
            dispatch_mw=row["PG"],
            cost_per_mwh=cost.per_mwh,
            cost_per_mw2h=cost.per_mw2h,
            mva=row["MBASE"] if row["MBASE"] >= MIN_MACHINE_MVA else None,
            resource_class=self._fuel_of(unit.row_index),
        )

    def read_generators(self) -> list[Generator]:
        """Return the generators. A load among them goes to its bus, and stays as a generator of 0 MW."""
        units = self._in_service("gen", prefix="G", statuses=["GEN_STATUS"], ends=["GEN_BUS"])
        return [self._generator(unit) for unit in units]

    def read_branches(self) -> list[Line]:
        """Return the lines and transformers, with the limits that their angles and interfaces put on them."""
        lines = {}
        for branch in self._in_service("branch", prefix="L", statuses=["BR_STATUS"], ends=["F_BUS", "T_BUS"]):
            row = branch.row
            source, target = branch.buses
            rating_mw = row["RATE_A"] or math.inf  # 0 is no limit
            line = Line(
                name=branch.name,
                source=source,
                target=target,
                capacity_mw=rating_mw,
                reverse_capacity_mw=rating_mw,
                forced_outage_rate=0.0,
                emergency_mw=row["RATE_B"] or None,
                x_pu=row["BR_X"] * self._impedance_scale,
                r_pu=row["BR_R"] * self._impedance_scale,
                b_pu=row["BR_B"] / self._impedance_scale,
                tap=row["TAP"] or None,  # 0 for a branch that is no transformer
                shift_deg=row["SHIFT"],
            )
            lines[branch.name] = with_angle_limits(line, row["ANGMIN"], row["ANGMAX"])
        apply_interface_limits(lines, self._matrix("if.map"), self._matrix("if.lims"), self.remarks)
        return list(lines.values())

    def read_switches(self) -> list[Line]:
        """Return the closed switches, as lines of next to no reactance."""
        lines = []
        for switch in self._in_service("switch", prefix="S", statuses=["state", "status"], ends=["f_bus", "t_bus"]):
            source, target = switch.buses
            rating_mw = switch.row["thermal_rating"] or math.inf  # 0 is no limit
            line = Line(
                name=switch.name,
                source=source,
                target=target,
                capacity_mw=rating_mw,
                reverse_capacity_mw=rating_mw,
                forced_outage_rate=0.0,
                x_pu=LEAST_REACTANCE,
                r_pu=0.0,
            )
            lines.append(line)
        return lines

    def read_dc_lines(self) -> list[Line]:
        """Return the DC lines, without their losses and their least flows."""
        lines = []
        for link in self._in_service("dcline", prefix="DC", statuses=["BR_STATUS"], ends=["F_BUS", "T_BUS"]):
            row = link.row
            source, target = link.buses
            line = Line(
                name=link.name,
                source=source,
                target=target,
                capacity_mw=max(row["PMAX"], 0.0),
                reverse_capacity_mw=max(-row["PMIN"], 0.0),
                forced_outage_rate=0.0,
                kind="dc",
            )
            lines.append(line)
            if row["LOSS0"] or row["LOSS1"]:
                self.remarks.add("the losses of the DC lines {} are left out", link.name)
            if row["PMIN"] > 0 or row["PMAX"] < 0:
                self.remarks.add(
                    "the least flows of the DC lines {} are left out, so they may carry nothing", link.name
                )
        return lines

    def read_stores(self) -> list[Store]:
        """Return the stores. The thermal rating is that of the converter, so it limits both directions."""
        stores = []
        for unit in self._in_service("storage", prefix="ST", statuses=["status"], ends=["storage_bus"]):
            row = unit.row
            (bus,) = unit.buses
            converter_mw = row["thermal_rating"] or math.inf  # 0 is no limit
            store = Store(
                name=unit.name,
                area=self.buses[bus].area,
                power_mw=min(row["discharge_rating"], converter_mw),
                energy_mwh=row["energy_rating"],
                charge_efficiency=row["charge_efficiency"],
                discharge_efficiency=row["discharge_efficiency"],
                initial_soc=min(row["energy"] / row["energy_rating"], 1.0) if row["energy_rating"] else 0.0,
                charge_mw=min(row["charge_rating"], converter_mw),
                bus=bus,
            )
            stores.append(store)
            if any(row[column] for column in ("qmin", "qmax", "r", "x", "p_loss", "q_loss")):
                self.remarks.add(
                    "the reactive range, impedance and standby losses of the stores {} are left out", unit.name
                )
        return stores

    def warn_of_unused_fields(self) -> None:
        """Name the fields that are unknown, and the tables that the file does not give as matrices."""
        for name, field in self._fields.items():
            is_unread_table = name in (*TABLES, "if.map", "if.lims") and isinstance(field, list)
            is_unread_text = name in TEXTS and not len(field)
            is_known = name in (*MATRICES, *TEXTS) or name.partition(".")[0] in _IRRELEVANT_FIELDS
            if is_unread_table or is_unread_text or not is_known:
                self.remarks.add("the fields {} are not used", name)


def read_matpower(path: Path, warnings: list[str]) -> PowerFlowCase:
    """Read a .m or a .mat file, and add to `warnings` what is left out or changed."""
    reader = _CaseReader(path)
    generators = reader.read_generators()
    lines = [*reader.read_branches(), *reader.read_switches(), *reader.read_dc_lines()]
    stores = reader.read_stores()
    reader.warn_of_unused_fields()
    warnings += reader.remarks.warnings()
    return PowerFlowCase(
        buses=list(reader.buses.values()),
        generators=generators,
        lines=lines,
        idle=reader.out_of_service,
        isolated=len(reader.isolated_buses),
        stores=stores,
    )
