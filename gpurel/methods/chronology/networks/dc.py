"""The DC network as the chronological methods use it."""

import itertools

import numpy as np
from scipy import sparse

from gpurel.execution.devices import to_device
from gpurel.execution.interrupts import still_working
from gpurel.methods.chronology.networks.power_flow import PowerFlowOverTime
from gpurel.methods.chronology.networks.protocol import MOST_LANES, Extreme, SegmentShed, Shortage, Window
from gpurel.methods.chronology.networks.unscreened import (
    flow_demands,
    unsatisfiable_branch,
)
from gpurel.methods.chronology.timeline import Timeline
from gpurel.networks.dc.network import DcNetwork
from gpurel.networks.dc.program import BusStates, Program
from gpurel.networks.dc.screening import MOST_FACTORS
from gpurel.networks.power_flow import circuits_out
from gpurel_kernels import power_flow, storage, stretches


class DcOverTime(PowerFlowOverTime):
    most_lanes = MOST_LANES

    def __init__(self, network: DcNetwork) -> None:
        super().__init__(network)
        self._network = network
        self._dispatching = Program(network.grid, True, dispatching=True)

    def screening(self, extreme: Extreme, quantum_mw: float) -> tuple[power_flow.LoadPatterns, stretches.Demands]:
        grid, whole, system = self._grid, self._network.dc_solver.intact, self._network.system
        demands = flow_demands(grid.case, system, extreme, quantum_mw)
        if whole.islands != 1 or grid.buses * grid.branches > MOST_FACTORS:
            return unsatisfiable_branch(grid.case, system), demands
        branches = np.arange(grid.branches)
        ptdf, fixed_shift_flows = whole.ptdf(branches), whole.fixed_shift_flows[branches]
        forward, reverse = grid.lowest_ratings[:, branches]
        by_load = np.vstack([grid.load_share, self._at_bus]) @ ptdf.T
        swings = to_device(
            power_flow.LoadPatterns,
            ptdf,
            by_load[..., None],
            fixed_shift_flows[:, None],
            forward[:, None],
            reverse[:, None],
        )
        return swings, demands

    def _states(self, timeline: Timeline, at: np.ndarray) -> BusStates:
        row = timeline.row[at]
        load = self._network.system.load[row] * timeline.load_factor[at, None]
        out = circuits_out(self._grid, timeline.tie_out[:, at].T > 0.5)
        return BusStates(row, load - timeline.deficit[:, at].T, load, out)

    def shortage(self, timeline: Timeline) -> Shortage:
        network, total = self._network, np.zeros(len(timeline.key))
        for some in self._batches(everything := np.arange(len(total))):
            states = self._states(timeline, everything[some])
            doubtful = network.dc_solver.uncleared(network.program, states)
            for settled in network.dc_solver.solve(network.program, states.where(doubtful)):
                total[some.start + doubtful[settled.states]] = settled.values[:, network.program.shed].sum(1)
        return Shortage.of(total)

    def may_be_short(self, timeline: Timeline) -> np.ndarray:
        """bool[segments]: False where the screen proves that the load is served without the stores."""
        doubtful = np.zeros(len(timeline.key), bool)
        for some in self._batches(everything := np.arange(len(doubtful))):
            still_working()
            doubtful[some][self._network.dc_solver.screen(self._states(timeline, everything[some]))] = True
        return doubtful

    def can_charge(self, timeline: Timeline, at: np.ndarray, passed: np.ndarray, want: np.ndarray) -> np.ndarray:
        """bool[n]: whether, in segments that are served without them, the stores can take any power up to `want`.

        `passed` and `want` are [n, stores] in MW. One store's charging can relieve a circuit for another's, so the
        most is no proof for less. The powers that can be served are a convex set, so every corner of the box is.
        """
        states, wanted = self._states(timeline, at), want @ self._at_bus
        states = states._replace(supply=states.supply + passed @ self._at_bus)
        buses, proved = np.flatnonzero(wanted.any(0)), np.ones(len(at), bool)
        for corner in itertools.product((True, False), repeat=len(buses)):
            charging = np.isin(np.arange(self._grid.buses), buses[list(corner)])
            some = np.flatnonzero(proved & (wanted[:, charging] > 0).all(1) & any(corner))
            for batch in self._batches(some):
                own = states.where(some[batch])
                loaded = own._replace(load=own.load + wanted[some[batch]] * charging)
                proved[some[batch][self._network.dc_solver.screen(loaded)]] = False
        return proved

    def evaluate(self, timeline: Timeline, suspect: np.ndarray, stores: storage.Dispatch | None) -> SegmentShed:
        network, parts = self._network, []
        for some in self._batches(suspect):
            still_working()
            states = self._states(timeline, suspect[some])
            if stores is not None:
                output, taken = stores.output[:, some].T @ self._at_bus, stores.taken[:, some].T @ self._at_bus
                states = states._replace(supply=states.supply + output, absorb=taken)
            doubtful, table = network.item_table(states, states.out)
            if stores is not None and stores.defaulted[:, some].any():
                whole, unpaid = (
                    np.zeros((len(states.row), network.items.size)),
                    stores.defaulted[:, some].T @ self._at_bus,
                )
                whole[doubtful] = table
                network.items.add_unpaid(whole, unpaid)
                doubtful, table = np.arange(len(whole)), whole
            parts.append(network.area_shed(len(states.row), doubtful, table))
        shed, short, items = zip(*parts)
        return SegmentShed(np.concatenate(shed), np.concatenate(short), sparse.vstack(items, "csr"))

    def _powers(self, timeline: Timeline, at: np.ndarray, offers: storage.Offers) -> tuple[np.ndarray, np.ndarray]:
        """Discharge and charge, [stores, lanes]: the least shed, then the policy's order."""
        program, solver, states = self._dispatching, self._network.dc_solver, self._states(timeline, at)
        states = states._replace(
            supply=states.supply + offers.passed.T @ self._at_bus, offer=offers.offer.T, want=offers.want.T
        )
        discharge, charge = np.zeros(offers.offer.shape), offers.want.copy()
        busy = np.flatnonzero((offers.offer + offers.want).any(0))
        doubtful = busy[solver.screen(states._replace(load=states.load + charge.T @ self._at_bus).where(busy))]
        order = np.argsort(np.argsort(offers.slack.T[doubtful], axis=1, kind="stable"), axis=1)
        for settled in solver.solve(program, states.where(doubtful), order):
            lanes = doubtful[settled.states]
            discharge[:, lanes], charge[:, lanes] = (
                settled.values[:, program.discharge].T,
                settled.values[:, program.charge].T,
            )
        return discharge, charge

    def window(self, timeline: Timeline, at: np.ndarray) -> Window:
        grid, states = self._grid, self._states(timeline, at)
        forward, reverse = (np.where(states.out, 0, ratings).T for ratings in grid.ratings(states.row))
        circuits, branches, working = len(grid.circuits), grid.branches, ~states.out.T[: grid.branches]
        # The variables are the flows, then the angles. A branch that is out is free of Ohm's law.
        balance = sparse.hstack([-grid.incidence.T, sparse.csr_array((grid.buses, grid.buses))])
        ohm = sparse.hstack(
            [
                sparse.eye_array(branches, circuits),
                -sparse.diags_array(grid.susceptance) @ grid.incidence[:branches] / 100,
            ]
        )
        ranges = np.abs(grid.susceptance) * np.radians([line.shift_range_deg for line in grid.circuits[:branches]])
        play, driven = np.where(working, ranges[:, None], np.inf), (grid.susceptance * grid.shift)[:, None]
        free, nothing = np.full((grid.buses, len(at)), np.inf), sparse.csr_array((branches, grid.buses))
        return Window(
            sparse.vstack([sparse.eye_array(grid.buses), nothing]),
            sparse.vstack([balance, ohm]),
            sparse.vstack([sparse.csr_array(self._at_bus.T), sparse.csr_array((branches, len(self._at_bus)))]),
            (
                np.vstack([(states.load - states.supply).T, -driven - play]),
                np.vstack([np.maximum(states.load, 0).T, -driven + play]),
            ),
            (np.vstack([-reverse, -free]), np.vstack([forward, free])),
        )
