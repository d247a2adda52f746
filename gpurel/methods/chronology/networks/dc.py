"""The DC network as the chronological methods use it.

Work is spared in two ways. A bound on the flows of the intact network clears whole stretches, and the solver's own
screen clears most of the segments that remain. Only the others need a linear program.
"""

import itertools

import jax
import numpy as np
from scipy import sparse

from gpurel.execution.interrupts import still_working
from gpurel.methods.chronology.networks.power_flow import PowerFlowOverTime, joined_batches, merit_rank
from gpurel.methods.chronology.networks.protocol import (
    MOST_LANES,
    LinearConstraints,
    Range,
    SegmentShed,
    Shortage,
    StretchExtreme,
)
from gpurel.methods.chronology.networks.unscreened import flow_demands, unsatisfiable_branch
from gpurel.methods.chronology.timeline import Timeline
from gpurel.networks.dc.network import DcNetwork
from gpurel.networks.dc.power_flow_network import AreaShed, circuits_out
from gpurel.networks.dc.program import BusStates, Program
from gpurel.networks.dc.screening import MOST_FACTORS
from gpurel_kernels import power_flow, storage, stretches

_ANGLE_UNITS_PER_RADIAN = 100  # in `linear_constraints`, whose coefficients are then susceptances in per unit


class DcOverTime(PowerFlowOverTime):
    """The DC network as a `NetworkOverTime`, a `DispatchingNetwork` and a `LinearNetwork`."""

    most_lanes = MOST_LANES

    def __init__(self, network: DcNetwork) -> None:
        super().__init__(network)
        self._network = network
        self._dispatch_program = Program(network.grid, True, dispatching=True)

    def screening(
        self, extreme: StretchExtreme, quantum_mw: float
    ) -> tuple[power_flow.LoadPatterns, stretches.Demands]:
        """Returns the screen's tables. They clear nothing if the intact network is split, or its PTDF is too large."""
        grid = self._grid
        system = self._network.system
        intact = self._network.dc_solver.intact
        demands = flow_demands(grid.case, system, extreme, quantum_mw)
        if intact.islands != 1 or grid.buses * grid.branches > MOST_FACTORS:
            return unsatisfiable_branch(grid.case, system), demands

        branches = np.arange(grid.branches)
        ptdf = intact.ptdf(branches)
        forward, reverse = grid.lowest_ratings[:, branches]
        flow_by_load = np.vstack([grid.load_share, self._at_bus]) @ ptdf.T
        patterns = power_flow.LoadPatterns(
            ptdf=ptdf,
            by_load=flow_by_load[..., None],
            fixed_shift_flows=intact.fixed_shift_flows[branches][:, None],
            forward=forward[:, None],
            reverse=reverse[:, None],
        )
        return jax.device_put(patterns), demands

    def _bus_states(self, timeline: Timeline, segments: np.ndarray) -> BusStates:
        """Returns the supply and load at each bus in some segments, without the stores."""
        row = timeline.row[segments]
        load = self._network.system.load[row] * timeline.load_factor[segments, None]
        out = circuits_out(self._grid, timeline.tie_out[:, segments].T > 0.5)  # a line's share out is 0 or 1
        return BusStates(row=row, supply=load - timeline.deficit[:, segments].T, load=load, out=out)

    def shortage(self, timeline: Timeline) -> Shortage:
        solver = self._network.dc_solver
        program = self._network.program
        segments = np.arange(len(timeline.key))
        shed = np.zeros(len(segments))
        for batch in self._batches(len(segments)):
            states = self._bus_states(timeline, segments[batch])
            uncleared = solver.uncleared(program, states)
            for solution in solver.solve(program, states.where(uncleared)):
                shed[batch.start + uncleared[solution.states]] = solution.values[:, program.shed].sum(1)
        return Shortage.of(shed)

    def may_be_short(self, timeline: Timeline) -> np.ndarray:
        """Returns bool[segments], which is False where the screen proves that the load is served without the stores."""
        segments = np.arange(len(timeline.key))
        is_uncleared = np.zeros(len(segments), bool)
        for batch in self._batches(len(segments)):
            still_working()
            uncleared = self._network.dc_solver.screen(self._bus_states(timeline, segments[batch]))
            is_uncleared[batch][uncleared] = True
        return is_uncleared

    def can_charge(self, timeline: Timeline, segments: np.ndarray, passed: np.ndarray, want: np.ndarray) -> np.ndarray:
        """Returns bool[n]: whether the screen proves that the stores can take any power up to `want`.

        One store's charging can relieve a circuit for another's, so serving the most is no proof for less. But the
        powers that can be served are a convex set, so it is enough to try every corner of the box from 0 to `want`.

        Args:
            timeline: the timeline.
            segments: [n], the indices of segments that are served without the stores.
            passed: [n, stores], the MW of inflow that the stores send to the grid.
            want: [n, stores], the most MW that they would charge.
        """
        states = self._bus_states(timeline, segments)
        states = states._replace(supply=states.supply + passed @ self._at_bus)
        want_by_bus = want @ self._at_bus
        store_buses = np.flatnonzero(want_by_bus.any(0))
        is_proved = np.ones(len(segments), bool)
        for corner in itertools.product((True, False), repeat=len(store_buses)):
            if not any(corner):
                continue  # the segments are known to be served while nothing charges
            is_charging = np.isin(np.arange(self._grid.buses), store_buses[list(corner)])
            # Where one of these buses wants nothing, this corner is the same as another.
            to_try = np.flatnonzero(is_proved & (want_by_bus[:, is_charging] > 0).all(1))
            for batch in self._batches(len(to_try)):
                tried = to_try[batch]
                before = states.where(tried)
                charging = before._replace(load=before.load + want_by_bus[tried] * is_charging)
                is_proved[tried[self._network.dc_solver.screen(charging)]] = False
        return is_proved

    def _evaluate_batch(self, timeline: Timeline, segments: np.ndarray, stores: storage.Dispatch | None) -> AreaShed:
        network = self._network
        states = self._bus_states(timeline, segments)
        if stores is not None:
            supply = states.supply + stores.output.T @ self._at_bus
            states = states._replace(supply=supply, absorb=stores.taken.T @ self._at_bus)
        listed, table = network.item_table(states, states.out)
        if stores is None or not stores.defaulted.any():
            return network.area_shed(len(segments), listed, table)

        # A debt can be defaulted on in a segment that the network serves, so every segment gets a row.
        full_table = np.zeros((len(segments), network.items.size))
        full_table[listed] = table
        network.items.add_unpaid(full_table, stores.defaulted.T @ self._at_bus)
        return network.area_shed(len(segments), np.arange(len(segments)), full_table)

    def evaluate(self, timeline: Timeline, suspect: np.ndarray, stores: storage.Dispatch | None) -> SegmentShed:
        by_batch = []
        for batch in self._batches(len(suspect)):
            still_working()
            batch_stores = None if stores is None else storage.Dispatch._make(field[:, batch] for field in stores)
            by_batch.append(self._evaluate_batch(timeline, suspect[batch], batch_stores))
        return joined_batches(by_batch)

    def _store_powers(
        self, timeline: Timeline, segments: np.ndarray, offers: storage.Offers
    ) -> tuple[np.ndarray, np.ndarray]:
        solver = self._network.dc_solver
        program = self._dispatch_program
        states = self._bus_states(timeline, segments)
        states = states._replace(
            supply=states.supply + offers.passed.T @ self._at_bus, offer=offers.offer.T, want=offers.want.T
        )

        # Where the screen shows that the load and all the charging can be served, no store need discharge.
        discharge = np.zeros(offers.offer.shape)
        charge = offers.want.copy()
        active = np.flatnonzero((offers.offer + offers.want).any(0))
        all_charging = states._replace(load=states.load + charge.T @ self._at_bus)
        uncleared = active[solver.screen(all_charging.where(active))]

        for solution in solver.solve(program, states.where(uncleared), merit_rank(offers.slack.T[uncleared])):
            lanes = uncleared[solution.states]
            discharge[:, lanes] = solution.values[:, program.discharge].T
            charge[:, lanes] = solution.values[:, program.charge].T
        return discharge, charge

    def linear_constraints(self, timeline: Timeline, segments: np.ndarray) -> LinearConstraints:
        """Returns the DC power flow as constraints. Its own variables are the circuits' MW, and then the buses' angles.

        At each bus, shed + imports + the stores' output lies between load - supply and the load (or 0, if that is
        negative). On each branch in service, flow = susceptance x (angle difference - phase shift).
        """
        grid = self._grid
        buses = grid.buses
        branches = grid.branches
        states = self._bus_states(timeline, segments)

        imports = sparse.hstack([-grid.incidence.T, sparse.csr_array((buses, buses))])
        balance_limits = Range(low=(states.load - states.supply).T, high=np.maximum(states.load, 0).T)

        by_angle = -sparse.diags_array(grid.susceptance) @ grid.incidence[:branches] / _ANGLE_UNITS_PER_RADIAN
        flow_law = sparse.hstack([sparse.eye_array(branches, len(grid.circuits)), by_angle])
        fixed_shift_mw = (grid.susceptance * grid.shift)[:, None]
        shift_range = np.radians([line.shift_range_deg for line in grid.circuits[:branches]])
        shift_range_mw = np.abs(grid.susceptance) * shift_range
        # A branch that is out does not bind the angles at its ends.
        leeway_mw = np.where(states.out.T[:branches], np.inf, shift_range_mw[:, None])
        flow_law_limits = Range(low=-fixed_shift_mw - leeway_mw, high=-fixed_shift_mw + leeway_mw)

        forward, reverse = (np.where(states.out, 0, ratings).T for ratings in grid.ratings(states.row))
        any_angle = np.full((buses, len(segments)), np.inf)
        store_count = len(self._at_bus)
        return LinearConstraints(
            by_shed=sparse.vstack([sparse.eye_array(buses), sparse.csr_array((branches, buses))]),
            by_own=sparse.vstack([imports, flow_law]),
            by_store=sparse.vstack([sparse.csr_array(self._at_bus.T), sparse.csr_array((branches, store_count))]),
            limits=Range(
                low=np.vstack([balance_limits.low, flow_law_limits.low]),
                high=np.vstack([balance_limits.high, flow_law_limits.high]),
            ),
            bounds=Range(low=np.vstack([-reverse, -any_angle]), high=np.vstack([forward, any_angle])),
        )
