"""A case's electrical data in per unit, and the places of the variables and rows of its optimal power flow."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from gpurel.case.case import HIDDEN, Case
from gpurel.errors import InputError, listed
from gpurel.networks.ac.patterns import PatternBuilder, gather_table, sparse_from
from gpurel.networks.dc.grid import BASE_MVA, Grid
from gpurel_kernels.ac_network import Elements, SparsePattern
from gpurel_kernels.interior_point import Layout

MOST_DENSE_BUSES = 120


class Extras(NamedTuple):
    """What a study of transfers adds to the load-shedding problem."""

    active: Sequence[int] = ()  # buses with a free injection
    reactive: Sequence[int] = ()
    wide: int = 0
    sides: Any = None  # [rows, buses]: each further row is the MW that leaves the buses marked 1, or enters those -1


def check_reactive_data(case: Case) -> None:
    plants, branches = (
        [one for one in case.generators if not one.name.startswith(HIDDEN)],
        [one for one in case.lines if one.kind == "ac"],
    )
    if all(one.q_max_mvar is None for one in plants) or all(bus.load_mvar is None for bus in case.buses):
        raise InputError(
            f"--network ac: {case.name} has no reactive data; give load_mvar in buses.csv, q_min_mvar and q_max_mvar "
            "in generators.csv, and r_pu and b_pu in lines.csv, or use --network dc"
        )
    faults = {
        "generators.csv, column q_max_mvar: is blank for {}; give it, or 0 for no reactive output": [
            one.name for one in plants if one.q_max_mvar is None
        ],
        "lines.csv, column r_pu: is blank for {}; give the resistance, or 0": [
            one.name for one in branches if one.r_pu is None
        ],
    }
    if problems := [f"--network ac: {words.format(listed(names))}" for words, names in faults.items() if names]:
        raise InputError(*problems)


def _slices(*sizes: int) -> list[slice]:
    edges = np.cumsum([0, *sizes]).tolist()
    return list(map(slice, edges, edges[1:]))


class Circuit:
    """Elements are the branches, then the shunts. With `linear`, they follow the DC power flow."""

    def __init__(self, grid: Grid, linear: bool = False, extras: Extras | None = None) -> None:
        self.grid, self.linear, self.extras = grid, linear, (extras := extras or Extras())
        case, buses, branches = grid.case, grid.buses, grid.circuits[: grid.branches]
        if uneven := [
            one.name
            for one in branches
            if (one.capacity_mw, one.profile) != (one.reverse_capacity_mw, one.reverse_profile)
        ]:
            raise InputError(
                f"lines.csv: an optimal power flow takes one rating for both ways; {listed(uneven)} have two"
            )
        self.plant_bus = np.array([grid.bus_number[unit.bus or ""] for unit in case.generators], int)
        self.reactive_limits = (
            np.array([(one.q_min_mvar or 0, one.q_max_mvar or 0) for one in case.generators]).reshape(-1, 2).T
        )
        self.reactive_limits = self.reactive_limits * [one.count for one in case.generators] * (not linear) / BASE_MVA
        self.regulating = np.unique(self.plant_bus[self.reactive_limits.any(0)])
        self.voltage_limits = np.array([(bus.v_min_pu, bus.v_max_pu) for bus in case.buses]).T
        self.set_point = np.ones(buses)
        for at, unit in reversed(list(zip(self.plant_bus, case.generators))):
            self.set_point[at] = unit.voltage_pu or self.set_point[at]
        mw, mvar = np.array([(bus.load_mw, (bus.load_mvar or 0) * (not linear)) for bus in case.buses]).T
        totals = mw @ grid.in_area
        # [areas, buses]: Mvar for a MW of the area's load; in an area without load they are constant.
        self.reactive_share = grid.in_area.T * mvar / np.where(totals, totals, np.inf)[:, None]
        self.constant_mvar = mvar * (grid.in_area @ (totals == 0))
        self.power_factor = (mvar / np.where(mw, mw, np.inf))[grid.sinks]  # as a tangent

        self.shunts = np.flatnonzero(
            [not linear and any((bus.shunt_mw, bus.shunt_mvar, *bus.shunt_range)) for bus in case.buses]
        )
        if not grid.branches + len(self.shunts):  # the kernels need an element, and an empty shunt changes nothing
            self.shunts = np.zeros(1, int)
        self.ends = np.hstack([grid.ends[:, : grid.branches], np.tile(self.shunts, (2, 1))]).astype(int)
        shunted = [case.buses[at] for at in self.shunts]
        self._settings = np.array(
            [*(one.tap or 1.0 for one in branches), *(bus.shunt_mvar / BASE_MVA for bus in shunted)]
        )
        ranges = [*(one.tap_range for one in branches), *(np.array(bus.shunt_range) / BASE_MVA for bus in shunted)]
        ranges_of = np.array(ranges).reshape(-1, 2).T
        self._adjustable = np.flatnonzero((ranges_of[1] > ranges_of[0]) & (not linear))
        shift, play = grid.shift[grid.shifters], np.radians([branches[at].shift_range_deg for at in grid.shifters])
        self.control_limits = np.hstack([ranges_of[:, self._adjustable], [shift - play, shift + play]])
        self.at_rest = np.concatenate([np.zeros(buses), self.set_point, self._settings[self._adjustable], shift])
        self.control_bus = self.ends[0, np.append(self._adjustable, grid.shifters).astype(int)]
        self.is_tap = np.append(self._adjustable < grid.branches, np.ones(len(shift), bool))

        stores, links = len(grid.store_bus), len(grid.circuits) - grid.branches
        self.angle, self.voltage, self.controls, self.links, self.slack, self.wide, *local = _slices(
            *(buses, buses, len(self.is_tap), links, 1, extras.wide),
            *(len(self.plant_bus), len(grid.sources), stores, stores, len(extras.active), len(grid.sinks)),
            *(len(self.regulating), 2 * len(extras.reactive)),
        )
        (
            self.plants,
            self.others,
            self.discharge,
            self.charge,
            self.free_mw,
            self.shed,
            self.reactive,
            self.free_mvar,
        ) = local
        self.size, self.sides = self.free_mvar.stop, np.empty((0, buses)) if extras.sides is None else extras.sides
        self.rows, self.dense = 2 * buses + len(self.sides), buses <= MOST_DENSE_BUSES

    @cached_property
    def at_bus(self) -> sparse.csr_array:
        """[plants, buses]"""
        return sparse_from(np.arange(len(self.plant_bus)), self.plant_bus, 1, (len(self.plant_bus), self.grid.buses))

    @cached_property
    def injects(self) -> sparse.csr_array:
        """[rows, local variables]"""
        grid, extras, count = self.grid, self.extras, self.size - self.plants.start
        active = np.concatenate(
            [self.plant_bus, grid.sources, grid.store_bus, grid.store_bus, extras.active, grid.sinks]
        )
        reactive = np.concatenate([grid.sinks, self.regulating, extras.reactive, extras.reactive])
        signs = np.ones(self.size)
        signs[self.charge], signs[self.size - len(extras.reactive) :] = -1, -1
        by_mvar = np.append(self.power_factor, signs[self.reactive.start :])
        return sparse_from(
            active, np.arange(len(active)), signs[self.plants.start : self.shed.stop], (self.rows, count)
        ) + sparse_from(grid.buses + reactive, np.arange(count - len(reactive), count), by_mvar, (self.rows, count))

    @cached_property
    def by_link(self) -> np.ndarray:
        """[links, rows]: what a MW along each injects."""
        leaving = self.grid.incidence[self.grid.branches :].toarray()
        return -np.hstack([leaving, 0 * leaving, leaving @ self.sides.T])

    @cached_property
    def balance(self) -> sparse.csr_array:
        """[rows, elements x 4]"""
        (near, far), buses, flow = self.ends, self.grid.buses, 4 * np.arange(self.ends.shape[1])
        shape = self.rows, 4 * len(flow)
        found = sparse_from(np.array([near, buses + near, far, buses + far]), flow + np.arange(4)[:, None], 1, shape)
        for row, side in enumerate(self.sides, 2 * buses):  # measured at the side's own end of each tie
            found += sparse_from(row, [flow, flow + 2], side[self.ends] * (side[near] != side[far]), shape)
        return found

    @cached_property
    def elements(self) -> Elements:
        grid, count, network = self.grid, self.ends.shape[1], self.controls.stop
        branches, figures = grid.circuits[: grid.branches], np.zeros((6, count))
        if self.linear:
            figures[3, : grid.branches] = grid.susceptance / BASE_MVA
        else:
            series = 1 / np.array([complex(one.r_pu or 0, one.x_pu or 0) for one in branches], complex)
            figures[:3, : grid.branches] = series.real, series.imag, [one.b_pu for one in branches]
            figures[4:, grid.branches :] = (
                [grid.case.buses[at].shunt_mw / BASE_MVA for at in self.shunts],
                1 + 0 * self.shunts,
            )
        setting, shift = network + np.arange(2 * count).reshape(2, count)
        setting[self._adjustable], shift[grid.shifters] = np.split(
            np.arange(self.controls.start, network), [len(self._adjustable)]
        )
        at = np.array([*self.ends, *(self.ends + grid.buses), setting, shift], np.int32)
        constants = np.concatenate([self._settings, grid.shift, np.zeros(len(self.shunts))])
        return Elements(figures, at, constants, gather_table(self.balance))

    def _by_own(self, variables: int, size: int) -> sparse.csr_array:
        """[size, elements x 4]: the own variables' derivatives by the first of the network's."""
        own = 4 * np.arange(self.ends.shape[1]) + np.array([[0], [0], [1], [2], [3], [0]])
        signs = np.array([[1], [-1], [1], [1], [1], [-1]]) * (self.elements.at < variables)
        return sparse_from(self.elements.at, own, signs, (size, own.size // 6 * 4))

    def _pairs(self, left: Any, right: Any) -> tuple[Any, Any]:
        """For a part that holds a 4 x 4 block for each element."""
        element, within = np.divmod(np.arange(16 * self.ends.shape[1]), 16)
        return sparse.csc_array(left)[:, 4 * element + within // 4], sparse.csc_array(right)[
            :, 4 * element + within % 4
        ]

    @cached_property
    def jacobian(self) -> SparsePattern:
        buses, size = self.grid.buses, 2 * self.grid.buses + 1
        entries, each = PatternBuilder(size), np.arange(buses)
        rows = sparse.vstack([self.balance[: 2 * buses], sparse.csr_array((1, self.balance.shape[1]))])
        by_bus, last = sparse_from(each, each, 1, (size, buses)), sparse_from(size - 1, each, 1, (size, buses))
        entries.part(16 * self.ends.shape[1], [self._pairs(rows, self._by_own(2 * buses, size))])
        entries.part(buses, [(by_bus, last)])
        entries.part(buses, [(last, by_bus)])
        return jax.device_put(entries.matrix(self.dense))  # type: ignore[no-any-return]

    @cached_property
    def layout(self) -> Layout:
        network, kept = self.controls.stop, self.plants.start
        size, blocks, wide = kept + self.rows, 16 * self.ends.shape[1], np.arange((kept - network) * self.rows)
        entries, by_own = PatternBuilder(size), self._by_own(network, size)

        def below(matrix: Any) -> Any:
            return sparse.vstack([sparse.csr_array((kept, matrix.shape[1])), matrix])

        entries.part(blocks, [self._pairs(by_own, by_own)])
        entries.part(blocks, [self._pairs(below(self.balance), by_own)], mirrored=True)
        ends = (
            sparse_from(at, wide, 1, (size, len(wide))) for at in (network + wide // self.rows, kept + wide % self.rows)
        )
        entries.part(len(wide), [tuple(ends)], mirrored=True)  # type: ignore[list-item]
        entries.part(self.injects.shape[1], [(below(self.injects), below(self.injects))])
        entries.part(size, [(sparse.eye_array(size), sparse.eye_array(size))])
        sums = map(gather_table, (by_own[:network], self.balance.T, self.injects, self.injects.T))
        return jax.device_put(Layout(self.elements, entries.matrix(self.dense), *sums))  # type: ignore[no-any-return]
