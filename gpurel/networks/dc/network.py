"""The DC network: a state's load shed is the least that a linear program finds under the DC power flow.

Few states reach that program. A screen first proves most of them served by a simple dispatch, and the solver keeps the
certificates of the states that it has solved, which settle many others. docs/dc.md gives the method.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.networks.dc.breakdown import CurtailmentBreakdown
from gpurel.networks.dc.control import AreaControl
from gpurel.networks.dc.curtailment import CurtailmentSolver
from gpurel.networks.dc.grid import Grid, grid_of
from gpurel.networks.dc.power_flow_network import (
    MarginalValues,
    NetworkFailure,
    PowerFlowNetwork,
    SearchStep,
    circuits_out,
)
from gpurel.networks.dc.program import BusStates, Program
from gpurel.networks.kinds import NetworkRequest
from gpurel.networks.protocol import ControlItems, Evaluation, ItemEstimator, unit_resolution
from gpurel.results.run import NetworkFindings
from gpurel.system.arrays import build_system
from gpurel.system.state_space import StateSpace, space_by_system_risk
from gpurel_kernels.states import BLOCK
from gpurel_kernels.tables import Table

_CELLS_AT_ONCE = 1 << 23  # states x items
_FEWEST_STATES_AT_ONCE = 256
_MOST_STATES_AT_ONCE = 16 * BLOCK


class ItemTable(NamedTuple):
    """The MW by item of those states, among some, that may shed load."""

    states: np.ndarray  # int[m], rising
    mw: np.ndarray  # [m, items]


class DcNetwork(PowerFlowNetwork):
    """Buses and circuits under the DC power flow. Its items are laid out by `CurtailmentBreakdown`.

    With a `control`, they also hold how each state's shed differs from that under the area model.
    """

    # A plant can be turned down. A line cannot, and its flow may be what overloads another.
    units_never_hurt = True

    def __init__(self, space: StateSpace, grid: Grid, full_sharing: bool, control: AreaControl | None = None) -> None:
        super().__init__(space, grid, CurtailmentSolver(grid))
        self.solver_failures = self.dc_solver.solver_failures
        self._full_sharing = full_sharing
        self._control = control

    @cached_property
    def program(self) -> Program:
        return Program(self.grid, self._full_sharing, dispatching=False)

    @cached_property
    def items(self) -> CurtailmentBreakdown:
        return CurtailmentBreakdown(self.grid)

    @property
    def bus_items(self) -> slice:
        return self.items.buses

    @property
    def control_items(self) -> ControlItems:
        return ControlItems(added_mw=self.items.beyond_control, loses_only_here=self.items.only_here)

    @property
    def has_area_control(self) -> bool:
        return self._control is not None

    @property
    def states_at_once(self) -> int:
        """About as many as fit `_CELLS_AT_ONCE`: a large batch shares each certificate among more states."""
        affordable = _CELLS_AT_ONCE // self.items.size
        power_of_two = 1 << affordable.bit_length() >> 1
        return int(np.clip(power_of_two, _FEWEST_STATES_AT_ONCE, _MOST_STATES_AT_ONCE))

    @cached_property
    def possible(self) -> bool:
        """False if no state can lose load. If any line can fail, it is taken that any load can be lost.

        Otherwise shed is convex in load and worst with every unit out. So it is enough to try each distinct row with
        every unit out, at the lowest and the highest load factor.
        """
        system = self.system
        groups = self.space.groups
        if (system.place >= system.areas).any():  # the places beyond the nodes are lines
            return bool(system.most_load.any())
        rows = np.unique(groups.row if groups.pooled else groups.first_row)
        hardest_first = rows[np.argsort((system.capacity - system.load).sum(1)[rows])]
        # The hardest row goes alone, as it nearly always gives the answer.
        for batch in np.split(hardest_first, range(1, len(rows), self.states_at_once)):
            everything_out = np.zeros((len(batch), len(system.values)), np.int32)  # level 0 is the largest outage
            for error in {system.forecast.high[-1], system.forecast.low[0]}:
                load_factor = system.forecast.factor(np.full(len(batch), error))
                if self.evaluate(batch, load_factor, everything_out).shed.sum(1).max() > TOLERANCE_MW:
                    return True
        return False

    def item_table(self, states: BusStates, outages: np.ndarray, after_first_look: bool = False) -> ItemTable:
        """Solve the states that the screen cannot prove served.

        `outages[n, circuits and then common modes]` is for the control. `after_first_look` says that the screen's first
        look has been taken already.
        """
        items = self.items
        doubtful = self.dc_solver.uncleared(self.program, states, after_first_look)
        doubtful_states = states.where(doubtful)
        table = np.zeros((len(doubtful), items.size))
        for solutions in self.dc_solver.solve(self.program, doubtful_states):
            items.fill(table, doubtful_states, solutions, solutions.values[:, self.program.shed].clip(0))
        if self._control:
            shed_mw = table[:, items.buses].sum(1)
            control_mw = self._control.shed_mw(doubtful_states, outages[doubtful])
            table[:, items.beyond_control] = shed_mw - control_mw
            table[:, items.only_here] = shed_mw * (control_mw <= TOLERANCE_MW)
        return ItemTable(states=doubtful, mw=table)

    def begin(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> Callable[[], Evaluation]:
        """Take the screen's first look, which keeps no cache and so suits threads, and return the rest of the work."""
        nodes = self.space.supply_and_load(rows, load_factor, level)
        states = BusStates(rows, nodes.supply, nodes.load, circuits_out(self.grid, nodes.line_out))
        unproved = self.dc_solver.screen.first_look(states)
        unproved_states = states.where(unproved)
        unproved_outages = nodes.line_out[unproved]

        def finish() -> Evaluation:
            table = self.item_table(unproved_states, unproved_outages, after_first_look=True)
            shed, short, items = self.area_shed(len(rows), unproved[table.states], table.mw)
            return Evaluation(shed=shed, short=short, row=rows, load_factor=load_factor, items=items)

        return finish

    def evaluate(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> Evaluation:
        return self.begin(rows, load_factor, level)()

    def system_loses_load(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> np.ndarray:
        """bool[n]: whether each state loses load. A lack of supply, or a cached cut, proves it without a solve."""
        solver = self.dc_solver
        states = self.bus_states(rows, load_factor, level)
        lost = (states.load - states.supply).sum(1) > TOLERANCE_MW
        supplied = np.flatnonzero(~lost)
        doubtful = supplied[solver.uncleared(self.program, states.where(supplied))]
        lost[doubtful] = solver.proved_to_shed(self.program, states.where(doubtful))
        doubtful = doubtful[~lost[doubtful]]
        for solutions in solver.solve(self.program, states.where(doubtful)):
            lost[doubtful[solutions.states]] = solutions.values[:, self.program.shed].sum(1) > TOLERANCE_MW
        return lost

    def search_failures(
        self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray, most_programs: int
    ) -> Iterator[SearchStep]:
        solver = self.dc_solver
        last_program = solver.programs + most_programs
        for start in range(0, len(rows), self.states_at_once):
            batch = slice(start, start + self.states_at_once)
            states = self.bus_states(rows[batch], load_factor[batch], level[batch])
            yield SearchStep(evaluated=len(states.row))
            doubtful = solver.uncleared(self.program, states)
            supplied = doubtful[(states.supply - states.load)[doubtful].sum(1) >= 0]
            # The states of one solution share their dual values, so its first state stands for all.
            for solutions in solver.solve(self.program, states.where(supplied)):
                shed_mw = solutions.values[0, self.program.shed].sum()
                if solutions.solved and shed_mw > TOLERANCE_MW:
                    state = start + supplied[solutions.states[0]]
                    yield SearchStep(failure=NetworkFailure(state, solutions.solved.bus_dual, shed_mw))
                if solver.programs > last_program:
                    return

    def marginal_values(self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray) -> MarginalValues:
        bus_dual = np.zeros((len(rows), self.grid.buses))
        branch_dual = np.zeros((len(rows), len(self.grid.circuits)))
        for solutions in self.dc_solver.solve(self.program, self.bus_states(rows, load_factor, level)):
            if solved := solutions.solved:
                bus_dual[solutions.states] = solved.bus_dual
                branch_dual[solutions.states[:, None], solved.limiting] = solved.branch_dual
        return MarginalValues(
            supply=np.maximum(bus_dual, 0),
            load=np.minimum(bus_dual, 1),
            rating=np.abs(branch_dual),
            in_reverse=branch_dual < 0,
        )

    def item_findings(self, estimate: ItemEstimator, total_mw: np.ndarray) -> NetworkFindings:
        findings = self.items.findings(estimate, total_mw, self.system.most_load.max(0))
        unsolved, _ = self.solver_failures
        findings["unsolved_states"] = int(unsolved)
        return findings

    def warnings(self) -> list[str]:
        unsolved, unshared = self.solver_failures
        warnings = []
        if unsolved and self.grid.reactances_can_cancel:  # one count holds both causes
            warnings.append(
                f"{unsolved:,} states could not be solved; they count as losing all their load, so the indices are too "
                "high. Either their outages leave reactances of opposite sign that cancel, so that flows are undefined "
                "(check x_pu), or the solver failed, as it does where fixed phase shifts alone overload a line"
            )
        elif unsolved:
            warnings.append(
                f"the solver failed on {unsolved:,} states under three settings; they count as losing all "
                "their load, so the indices are too high. Fixed phase shifts that alone overload a line do this"
            )
        if unshared:
            warnings.append(f"in {unshared:,} states the total shed is exact, but its split by bus is the solver's own")
        return warnings


def bus_state_space(grid: Grid, request: NetworkRequest) -> StateSpace:
    """The states of a grid. An outage table may not span buses, and rows whose ratings differ are not alike."""
    system = build_system(grid.bus_case, unit_resolution(request), request.forecast)
    return space_by_system_risk(system, request.pool, grid.rating_series)


def build(request: NetworkRequest) -> DcNetwork:
    grid = grid_of(request.case, "dc")
    space = bus_state_space(grid, request)
    control = AreaControl(grid, request.forecast) if request.control_variate else None
    return DcNetwork(space, grid, request.options.full_sharing, control)
