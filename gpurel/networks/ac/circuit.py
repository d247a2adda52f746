"""A case's electrical data in per unit, and the order of the variables and rows of its optimal power flow.

A `Circuit` is the whole electrical model, whereas the `circuits` of its `Grid` are single branches and links.

The *elements* are the branches and then the shunts. `gpurel_kernels.ac_network` gives their equations, and
`gpurel_kernels.interior_point` the three kinds of variables. `Circuit` has a slice for each of these, in this order:

    network   angle, voltage     of each bus
              controls           the adjustable taps and shunts, then the phase shifters
    wide      links              the flow on each link
              slack              the generation beyond the schedule, which the sources share
              wide               those of `Extras`
    local     plants, others     the output of each plant, and the other supply at each source bus
              discharge, charge  of each store
              free_mw            the free injections of `Extras`
              shed               at each sink bus
              reactive           the plants' reactive output at each regulating bus
              free_mvar          the reactive power that `Extras` adds at its buses, then that which it absorbs

A *wide* variable may inject at many buses, and a *local* one injects at one.

The *rows* are the equality constraints: the balance of active power at each bus, that of reactive power, and then one
for each side of `Extras`.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpurel.case.case import HIDDEN, Case
from gpurel.case.components import Line
from gpurel.errors import InputError, listed
from gpurel.networks.ac.patterns import gather_table, sparse_from
from gpurel.networks.dc.grid import BASE_MVA, Grid
from gpurel.networks.dc.program import consecutive_slices
from gpurel_kernels.ac_network import Elements

MOST_DENSE_BUSES = 120  # a larger network is solved with sparse factors on the host

# The flows into an element, in the kernels' order. A branch's near end is where it starts, and its far end the other.
FLOWS = 4
P_NEAR, Q_NEAR, P_FAR, Q_FAR = range(FLOWS)


class Extras(NamedTuple):
    """What a study of transfers adds to the load-shedding problem."""

    free_mw_buses: Sequence[int] = ()  # those with a free injection of active power
    free_mvar_buses: Sequence[int] = ()  # likewise of reactive power
    wide_variables: int = 0  # how many; the objective sets what they inject
    # [sides, buses]: each is a further row, for the MW that leave the buses marked 1, or enter those marked -1.
    sides: np.ndarray | None = None


def check_reactive_data(case: Case) -> None:
    """Raise `InputError` if the case lacks data that the AC power flow needs beyond that of the DC one."""
    plants = [plant for plant in case.generators if not plant.name.startswith(HIDDEN)]
    if all(plant.q_max_mvar is None for plant in plants) or all(bus.load_mvar is None for bus in case.buses):
        raise InputError(
            f"--network ac: {case.name} has no reactive data; give load_mvar in buses.csv, q_min_mvar and q_max_mvar "
            "in generators.csv, and r_pu and b_pu in lines.csv, or use --network dc"
        )
    names_by_message = {
        "generators.csv, column q_max_mvar: is blank for {}; give it, or 0 for no reactive output": [
            plant.name for plant in plants if plant.q_max_mvar is None
        ],
        "lines.csv, column r_pu: is blank for {}; give the resistance, or 0": [
            line.name for line in case.lines if line.kind == "ac" and line.r_pu is None
        ],
    }
    problems = [message.format(listed(names)) for message, names in names_by_message.items() if names]
    if problems:
        raise InputError(*(f"--network ac: {problem}" for problem in problems))


def _check_one_rating(branches: Sequence[Line]) -> None:
    """Raise `InputError` if a branch has different ratings in its two directions."""
    with_two = [
        line.name
        for line in branches
        if line.capacity_mw != line.reverse_capacity_mw or line.profile != line.reverse_profile
    ]
    if with_two:
        raise InputError(
            f"lines.csv: an optimal power flow takes one rating for both ways; {listed(with_two)} have two"
        )


class Circuit:
    """The electrical model of a grid. With `linear` it follows the DC power flow, and has no reactive power.

    Attributes:
        plant_bus: The bus of each plant.
        reactive_limits: Of each plant with all its units in service, [least or most, plants].
        regulating: The buses with a plant that has reactive limits other than 0.
        voltage_limits: [lowest or highest, buses].
        set_point: The case's voltage set-point at each bus, or 1.
        reactive_share: The Mvar of load at each bus for a MW of an area's load, [areas, buses].
        constant_mvar: The Mvar of load at the buses of the areas that have no MW for it to follow, [buses].
        power_factor: The Mvar that go with a MW of load, which is tan(phi), [sinks].
        shunts: The bus of each shunt.
        ends: The buses of each element, [near or far, elements]. Both are the same for a shunt.
        control_limits: [lowest or highest, controls].
        control_bus: The near bus of each control's element.
        is_tap: True for a control that is a tap or a phase shifter, and False for a shunt.
        at_rest: The network's variables with angles of 0 and the case's own set-points and settings.
        network: The slice of the network's variables. The module's docstring has the slices of each kind.
        sources: The slice of `plants` and `others` together. It is not `Grid.sources`, which lists buses.
        sides: As in `Extras`, and empty if there are none.
        size: The number of variables.
        rows: The number of rows.
        dense: Whether it is small enough to be solved with dense matrices, in batches.
    """

    def __init__(self, grid: Grid, linear: bool = False, extras: Extras | None = None) -> None:
        self.grid = grid
        self.linear = linear
        self.extras = extras or Extras()
        self.dense = grid.buses <= MOST_DENSE_BUSES
        self._branches = grid.circuits[: grid.branches]
        _check_one_rating(self._branches)
        self.voltage_limits = np.array([(bus.v_min_pu, bus.v_max_pu) for bus in grid.case.buses]).T
        self._read_plants()
        self._read_reactive_load()
        self._read_elements()
        self._read_controls()
        self._place_variables()

    def _read_plants(self) -> None:
        plants = self.grid.case.generators
        self.plant_bus: np.ndarray = np.array([self.grid.bus_number[plant.bus or ""] for plant in plants], int)
        self.reactive_limits: np.ndarray = np.zeros((2, len(plants)))
        if not self.linear:
            unit_mvar = np.array([(plant.q_min_mvar or 0, plant.q_max_mvar or 0) for plant in plants]).reshape(-1, 2).T
            self.reactive_limits = unit_mvar * [plant.count for plant in plants] / BASE_MVA
        self.regulating: np.ndarray = np.unique(self.plant_bus[self.reactive_limits.any(0)])
        self.set_point: np.ndarray = np.ones(self.grid.buses)
        for bus, plant in reversed(list(zip(self.plant_bus, plants))):  # a bus takes the first that its plants give
            if plant.voltage_pu:
                self.set_point[bus] = plant.voltage_pu

    def _read_reactive_load(self) -> None:
        grid = self.grid
        mw, mvar = np.array([(bus.load_mw, bus.load_mvar or 0) for bus in grid.case.buses]).T
        if self.linear:
            mvar = np.zeros_like(mvar)
        area_mw = mw @ grid.in_area
        self.reactive_share: np.ndarray = grid.in_area.T * mvar / np.where(area_mw, area_mw, np.inf)[:, None]
        self.constant_mvar: np.ndarray = mvar * (grid.in_area @ (area_mw == 0))
        self.power_factor: np.ndarray = (mvar / np.where(mw, mw, np.inf))[grid.sinks]

    def _read_elements(self) -> None:
        grid = self.grid
        has_shunt = [
            not self.linear and any((bus.shunt_mw, bus.shunt_mvar, *bus.shunt_range)) for bus in grid.case.buses
        ]
        self.shunts: np.ndarray = np.flatnonzero(has_shunt)
        if not grid.branches + len(self.shunts):  # the kernels need an element, and an empty shunt changes nothing
            self.shunts = np.zeros(1, int)
        self.ends: np.ndarray = np.hstack([grid.ends[:, : grid.branches], np.tile(self.shunts, (2, 1))]).astype(int)

    def _read_controls(self) -> None:
        """Find the controls: the settings that have a range, unless `linear`, and then the phase shifters.

        An element's *setting* is its tap ratio or its susceptance.
        """
        grid = self.grid
        shunt_buses = [grid.case.buses[bus] for bus in self.shunts]
        taps = [line.tap or 1.0 for line in self._branches]
        susceptances = [bus.shunt_mvar / BASE_MVA for bus in shunt_buses]
        self._settings: np.ndarray = np.array([*taps, *susceptances])

        tap_ranges = [line.tap_range for line in self._branches]
        susceptance_ranges = [np.array(bus.shunt_range) / BASE_MVA for bus in shunt_buses]
        setting_limits = np.array([*tap_ranges, *susceptance_ranges]).reshape(-1, 2).T
        lowest, highest = setting_limits
        self._adjustable: np.ndarray = np.empty(0, int) if self.linear else np.flatnonzero(highest > lowest)

        shift = grid.shift[grid.shifters]
        shift_range = np.radians([self._branches[branch].shift_range_deg for branch in grid.shifters])
        shift_limits = np.array([shift - shift_range, shift + shift_range])
        self.control_limits: np.ndarray = np.hstack([setting_limits[:, self._adjustable], shift_limits])
        self.control_bus: np.ndarray = self.ends[0, np.append(self._adjustable, grid.shifters).astype(int)]
        self.is_tap: np.ndarray = np.append(self._adjustable < grid.branches, np.ones(len(shift), bool))
        angles = np.zeros(grid.buses)
        self.at_rest: np.ndarray = np.concatenate([angles, self.set_point, self._settings[self._adjustable], shift])

    def _place_variables(self) -> None:
        grid = self.grid
        extras = self.extras
        sizes = {
            "angle": grid.buses,
            "voltage": grid.buses,
            "controls": len(self.is_tap),
            "links": len(grid.circuits) - grid.branches,
            "slack": 1,
            "wide": extras.wide_variables,
            "plants": len(self.plant_bus),
            "others": len(grid.sources),
            "discharge": len(grid.store_bus),
            "charge": len(grid.store_bus),
            "free_mw": len(extras.free_mw_buses),
            "shed": len(grid.sinks),
            "reactive": len(self.regulating),
            "free_mvar": 2 * len(extras.free_mvar_buses),
        }
        slices = dict(zip(sizes, consecutive_slices(*sizes.values())))
        self.angle: slice = slices["angle"]
        self.voltage: slice = slices["voltage"]
        self.controls: slice = slices["controls"]
        self.links: slice = slices["links"]
        self.slack: slice = slices["slack"]
        self.wide: slice = slices["wide"]
        self.plants: slice = slices["plants"]
        self.others: slice = slices["others"]
        self.discharge: slice = slices["discharge"]
        self.charge: slice = slices["charge"]
        self.free_mw: slice = slices["free_mw"]
        self.shed: slice = slices["shed"]
        self.reactive: slice = slices["reactive"]
        self.free_mvar: slice = slices["free_mvar"]
        self.network: slice = slice(0, self.controls.stop)
        self.sources: slice = slice(self.plants.start, self.others.stop)
        self.size: int = self.free_mvar.stop
        self.sides: np.ndarray = np.empty((0, grid.buses)) if extras.sides is None else extras.sides
        self.rows: int = 2 * grid.buses + len(self.sides)

    @property
    def element_count(self) -> int:
        """The number of branches and shunts."""
        return int(self.ends.shape[1])

    @cached_property
    def at_bus(self) -> sparse.csr_array:
        """A matrix [plants, buses] that is 1 at each plant's bus."""
        plants = len(self.plant_bus)
        return sparse_from(np.arange(plants), self.plant_bus, 1, (plants, self.grid.buses))

    @cached_property
    def local_injections(self) -> sparse.csr_array:
        """What a unit of each local variable injects, [rows, local variables]. It is the kernel's matrix C."""
        grid = self.grid
        mvar_buses = self.extras.free_mvar_buses
        local_count = self.size - self.plants.start
        shape = (self.rows, local_count)
        sign = np.ones(self.size)
        sign[self.charge] = -1
        sign[self.size - len(mvar_buses) :] = -1  # the second half of `free_mvar` absorbs

        # The variables up to the shed inject active power, and those from the shed on inject reactive power.
        active_bus = np.concatenate(
            [self.plant_bus, grid.sources, grid.store_bus, grid.store_bus, self.extras.free_mw_buses, grid.sinks]
        )
        active = sparse_from(active_bus, np.arange(len(active_bus)), sign[self.plants.start : self.shed.stop], shape)
        reactive_bus = np.concatenate([grid.sinks, self.regulating, mvar_buses, mvar_buses])
        reactive_variable = np.arange(local_count - len(reactive_bus), local_count)
        mvar_per_unit = np.append(self.power_factor, sign[self.reactive.start :])
        return active + sparse_from(grid.buses + reactive_bus, reactive_variable, mvar_per_unit, shape)

    @cached_property
    def by_link(self) -> np.ndarray:
        """What a unit of flow along each link injects, [links, rows]. A link carries no reactive power."""
        leaving = self.grid.incidence[self.grid.branches :].toarray()
        return -np.hstack([leaving, 0 * leaving, leaving @ self.sides.T])

    def link_injections(self, link_flow: np.ndarray) -> np.ndarray:
        """Return the active power at each bus, [n, buses], that `link_flow`, of shape [n, links], injects."""
        return np.asarray(link_flow @ self.by_link[:, : self.grid.buses])

    @cached_property
    def balance(self) -> sparse.csr_array:
        """A matrix [rows, elements x 4] that adds the elements' flows up into the rows."""
        near, far = self.ends
        buses = self.grid.buses
        shape = (self.rows, FLOWS * self.element_count)
        first_flow = FLOWS * np.arange(self.element_count)
        row_of_flow = np.array([near, buses + near, far, buses + far])
        balance = sparse_from(row_of_flow, first_flow + np.arange(FLOWS)[:, None], 1, shape)
        for row, side in enumerate(self.sides, 2 * buses):  # measured at the side's own end of each tie
            is_tie = side[near] != side[far]
            balance += sparse_from(row, [first_flow + P_NEAR, first_flow + P_FAR], side[self.ends] * is_tie, shape)
        return balance

    @cached_property
    def elements(self) -> Elements:
        """The branches and shunts as the kernels take them."""
        grid = self.grid
        # A setting or a shift is among the constants, which follow the network's variables, unless it is a control.
        constants = np.concatenate([self._settings, grid.shift, np.zeros(len(self.shunts))])
        setting = self.network.stop + np.arange(self.element_count)
        shift = setting + self.element_count
        first_shifter = self.controls.start + len(self._adjustable)
        setting[self._adjustable] = np.arange(self.controls.start, first_shifter)
        shift[grid.shifters] = np.arange(first_shifter, self.controls.stop)
        return Elements(
            figures=self._element_parameters(),
            at=np.array([*self.ends, *(self.ends + grid.buses), setting, shift], np.int32),
            constants=constants,
            balance=gather_table(self.balance),
        )

    def _element_parameters(self) -> np.ndarray:
        """Return `Elements.figures`, [6, elements]."""
        grid = self.grid
        branches = slice(0, grid.branches)
        shunts = slice(grid.branches, None)
        parameters = np.zeros((6, self.element_count))
        series_g, series_b, charging, dc_susceptance, shunt_g, is_shunt = parameters  # views of its rows
        if self.linear:
            dc_susceptance[branches] = grid.susceptance / BASE_MVA
            return parameters
        admittance = 1 / np.array([complex(line.r_pu or 0, line.x_pu or 0) for line in self._branches], complex)
        series_g[branches] = admittance.real
        series_b[branches] = admittance.imag
        charging[branches] = [line.b_pu for line in self._branches]
        shunt_g[shunts] = [grid.case.buses[bus].shunt_mw / BASE_MVA for bus in self.shunts]
        is_shunt[shunts] = 1
        return parameters
