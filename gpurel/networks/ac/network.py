"""The AC network: a power flow for each state, then optimal power flows that restore a solution and clear violations.

It holds a DC network of the same grid, whose dual values guide the samplers and which serves as the control variate.
docs/ac.md gives the method.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.networks.ac.analysis import SOLVABILITY, AcOutcome, Analysis
from gpurel.networks.ac.analysis import TOLERANCE_MW as AC_TOLERANCE_MW
from gpurel.networks.ac.base_cases import BaseCases
from gpurel.networks.ac.breakdown import AcCurtailmentBreakdown
from gpurel.networks.ac.circuit import Circuit, check_reactive_data
from gpurel.networks.ac.ipopt import is_installed
from gpurel.networks.ac.reading import AcStateReader
from gpurel.networks.ac.states import AcStates
from gpurel.networks.dc.grid import BASE_MVA, grid_of
from gpurel.networks.dc.network import DcNetwork, bus_state_space
from gpurel.networks.dc.power_flow_network import MarginalValues, NetworkFailure, PowerFlowNetwork, SearchStep
from gpurel.networks.kinds import NetworkRequest
from gpurel.networks.protocol import ControlItems, CountedEvent, Evaluation, ItemEstimator
from gpurel.options import NetworkOptions
from gpurel.results.run import NetworkFindings
from gpurel_kernels.tables import Table

# A small grid has dense matrices, and its states are solved side by side. A large one takes far longer for each.
_DENSE_STATES_AT_ONCE = 1024
_SPARSE_STATES_AT_ONCE = 32
# The AC states that a search may evaluate for each DC program in its budget.
_DENSE_STATES_A_PROGRAM = 2.5
_SPARSE_STATES_A_PROGRAM = 0.05
_BATCHES_A_CALL = 4  # of `states_at_once`, in one call of `Analysis`
_LEAST_LOSSES = 0.8  # the share of the peak's losses that the samplers' cuts allow for; tuning, which biases no result
_PLANTS_TRIED = 4  # in a state, on average, for the derivatives by capacity
_NUDGE_MW = 0.25  # half the width of a difference in `capacity_slopes`


class CapacitySlopes(NamedTuple):
    """The derivatives of shed by each plant's MW, in the states whose shed depends on the plants' schedule."""

    states: np.ndarray  # int[m]: their indices in the evaluation
    slopes: np.ndarray  # [m, plants]: MW more shed for a MW more


def states_at_once(circuit: Circuit) -> int:
    return _DENSE_STATES_AT_ONCE if circuit.dense else _SPARSE_STATES_AT_ONCE


class AcNetwork(PowerFlowNetwork):
    """Buses and circuits under the AC power flow. Its items are laid out by `AcCurtailmentBreakdown`.

    With `dc_is_control`, they also hold how each state's shed differs from that under `dc`.

    Even a unit can hurt here: the power flow shares the load among the plants in service, so a distant one can bring a
    voltage collapse.
    """

    def __init__(self, dc: DcNetwork, options: NetworkOptions, dc_is_control: bool) -> None:
        super().__init__(dc.space, dc.grid, dc.dc_solver)
        self.dc = dc
        self._dc_is_control = dc_is_control
        self.solver_failures = np.zeros(2, np.int64)  # the states that no solver settled, and all that were evaluated
        circuit = Circuit(dc.grid)
        self.analysis = Analysis(circuit, options)
        self.read = AcStateReader(dc.space, circuit)
        self.analysis.start_from(self.read.peak())
        self.base_cases = BaseCases(self.analysis, self.read, self.system.load.sum(1))

    @cached_property
    def items(self) -> AcCurtailmentBreakdown:
        return AcCurtailmentBreakdown(self.grid)

    @property
    def bus_items(self) -> slice:
        return self.items.buses

    @property
    def control_items(self) -> ControlItems:
        return ControlItems(added_mw=self.items.beyond_control, loses_only_here=self.items.only_here)

    @property
    def states_at_once(self) -> int:
        return states_at_once(self.analysis.circuit)

    @property
    def losses_mw(self) -> float:
        return _LEAST_LOSSES * self.analysis.losses_mw

    def outcomes(self, states: AcStates) -> AcOutcome:
        """Analyse each state, with the settings of its row's base case in place of its own."""
        if len(states.row):
            states = states._replace(settings=self.base_cases(states.row))
        size = self.states_at_once * _BATCHES_A_CALL
        starts = range(0, max(len(states.row), 1), size)
        parts = [self.analysis(states.where(slice(start, start + size))) for start in starts]
        return AcOutcome(*map(np.concatenate, zip(*parts)))

    def _deficit_mw(self, states: AcStates) -> np.ndarray:
        """[n]: the system's load beyond its supply, without losses."""
        return np.asarray((states.load - self.analysis.problems.supply(states)).sum(1) * BASE_MVA)

    def item_table(self, outcome: AcOutcome, states: AcStates) -> np.ndarray:
        """The items of these states, [n, items]. It also adds them to the counts in `solver_failures`."""
        table = self.items.table(outcome, states.out, self._deficit_mw(states))
        self.solver_failures[:] += np.array([np.count_nonzero(outcome.unsettled_mw), len(table)])
        return table

    def begin(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> Callable[[], Evaluation]:
        """Do the AC solves, which threads can share. What is returned updates the counts and runs the DC network."""
        states = self.read(rows, load_factor, level)
        outcome = self.outcomes(states)

        def finish() -> Evaluation:
            table = self.item_table(outcome, states)
            if self._dc_is_control:
                ac_mw = table[:, self.bus_items].sum(1)
                dc_mw = self.dc.evaluate(rows, load_factor, level).shed.sum(1)
                table[:, self.items.beyond_control] = ac_mw - dc_mw
                table[:, self.items.only_here] = 1.0 * (ac_mw > 0) - (dc_mw > TOLERANCE_MW)
            shed, short, items = self.area_shed(len(rows), np.arange(len(rows)), table)
            return Evaluation(
                shed=shed,
                short=short,
                row=rows,
                load_factor=load_factor,
                items=items,
                unsettled=outcome.unsettled_mw > 0,
            )

        return finish

    def evaluate(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> Evaluation:
        return self.begin(rows, load_factor, level)()

    def system_loses_load(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> np.ndarray:
        states = self.read(rows, load_factor, level)
        lost = self._deficit_mw(states) > AC_TOLERANCE_MW
        lost[~lost] = self.outcomes(states.where(~lost)).shed.any((1, 2))
        return lost

    def reactive_margin(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> np.ndarray:
        states = self.read(rows, load_factor, level)
        reactive_range = np.diff(self.analysis.problems.reactive(states), axis=1)[:, 0]
        return np.asarray(reactive_range - states.reactive_load)

    def _collapses(self, states: AcStates) -> np.ndarray:
        """bool[n]: whether load must be shed for the power flow to have a solution."""
        return np.asarray(self.outcomes(states).shed[:, SOLVABILITY].any(1))

    @property
    def counted_event(self) -> CountedEvent:
        return CountedEvent(
            item=self.items.collapses,
            shed_of=lambda evaluation: self.items.collapsed(evaluation.items).toarray(),
            occurs=lambda rows, load_factor, level: self._collapses(self.read(rows, load_factor, level)),
        )

    def search_failures(
        self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray, most_programs: int
    ) -> Iterator[SearchStep]:
        """First the DC network's failures, with the losses added to their shed; then those of a few states under AC."""
        for step in self.dc.search_failures(rows, load_factor, level, most_programs):
            if step.failure:
                shed_for_losses = self.losses_mw * float(step.failure.bus_dual.mean())
                step = SearchStep(failure=step.failure._replace(shed_mw=step.failure.shed_mw + shed_for_losses))
            yield step

        states_a_program = _DENSE_STATES_A_PROGRAM if self.analysis.circuit.dense else _SPARSE_STATES_A_PROGRAM
        count = min(int(most_programs * states_a_program), len(rows))
        states = self.read(rows[:count], load_factor[:count], level[:count])
        # Only states with supply to spare after the losses, so that a failure is the network's.
        supplied = np.flatnonzero(self._deficit_mw(states) < -2 * self.losses_mw)
        outcome = self.outcomes(states.where(supplied))
        yield SearchStep(evaluated=len(supplied))
        for failing in np.flatnonzero(outcome.bus_dual.any((1, 2))):
            # Rounded, so that like failures give one cut.
            bus_dual = self._load_duals(outcome.bus_dual)[failing].clip(0, 1).round(1)
            shed_mw = float(outcome.shed[failing].sum())
            yield SearchStep(failure=NetworkFailure(int(supplied[failing]), bus_dual, shed_mw))

    def _load_duals(self, bus_dual: np.ndarray) -> np.ndarray:
        """[n, buses]: the dual of a MW more load together with its Mvar, from `bus_dual[n, MW or Mvar, buses]`."""
        real, reactive = bus_dual[:, 0], bus_dual[:, 1]
        duals = real.copy()
        duals[:, self.grid.sinks] += reactive[:, self.grid.sinks] * self.analysis.circuit.power_factor
        return duals

    def marginal_values(self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray) -> MarginalValues:
        outcome = self.outcomes(self.read(rows, load_factor, level))
        sheds = outcome.shed.sum((1, 2))[:, None] > 0
        # By the weighted shed, more supply is used only if it helps, and more load is shed if serving it costs more.
        is_used = sheds & (outcome.weighted_dual[:, 0] > 0)
        sinks = self.grid.sinks
        is_shed = self._load_duals(outcome.weighted_dual)[:, sinks] > self.analysis.problems.shed_cost
        if_served = self._load_duals(outcome.bus_dual)
        by_load = np.minimum(if_served, 1)
        by_load[:, sinks] = np.where(is_shed, 1, if_served[:, sinks])
        return MarginalValues(
            supply=np.where(is_used, outcome.bus_dual[:, 0], 0),
            load=by_load,
            rating=outcome.rating_dual,
            in_reverse=outcome.in_reverse,
        )

    def capacity_slopes(self, evaluation: Evaluation, level: np.ndarray, rng: np.random.Generator) -> CapacitySlopes:
        """The derivatives of shed by each plant's MW, in the states whose shed is found without redispatch.

        There a MW more of a plant changes the schedule, which can do harm and which the dual values leave out. So these
        are central differences, or forward ones for a plant near 0 MW. Each state tries a few plants at random,
        weighted to stand for all.
        """
        states = self.read(evaluation.row, evaluation.load_factor, level)
        fixed_for_solvability = "redispatch" not in self.analysis.for_solvability
        fixed_for_limits = "redispatch" not in self.analysis.controls
        scheduled = np.flatnonzero((self._collapses(states) & fixed_for_solvability) | fixed_for_limits)

        plants = states.available.shape[1]
        chance = min(_PLANTS_TRIED / max(plants, 1), 1.0)
        state, plant = np.nonzero(rng.random((len(scheduled), plants)) < chance)
        trials = states.where(scheduled[state])
        trial = np.arange(len(state))

        def shed_with(available: np.ndarray) -> np.ndarray:
            trials.available[trial, plant] = available
            return np.asarray(self.outcomes(trials).shed.sum((1, 2)))

        less = np.maximum(trials.available[trial, plant] - _NUDGE_MW / BASE_MVA, 0)
        shed_with_less = shed_with(less)
        shed_with_more = shed_with(less + 2 * _NUDGE_MW / BASE_MVA)
        slopes = np.zeros((len(scheduled), plants))
        slopes[state, plant] = (shed_with_more - shed_with_less) / (2 * _NUDGE_MW * chance)
        return CapacitySlopes(states=scheduled, slopes=slopes)

    def item_findings(self, estimate: ItemEstimator, total_mw: np.ndarray) -> NetworkFindings:
        findings = self.items.findings(estimate, total_mw, self.system.most_load.max(0))
        unsettled, _ = self.solver_failures
        findings["unsolved_states"] = int(unsettled)
        return findings

    def warnings(self) -> list[str]:
        warnings = []
        unsettled, evaluated = self.solver_failures
        if unsettled:
            remedy = "" if is_installed() else '; Ipopt may settle them, after `pip install ".[ac]"`'
            warnings.append(
                f"no solver settled {unsettled:,} of {evaluated:,} states, where no shedding may clear the limits; "
                f"they are counted apart, and widen the bounds of LOLP and EPNS{remedy}"
            )
        if self.analysis.solvers.has_approximate_duals:
            warnings.append(
                "in some states that shed load of several priorities, the duals and the derivatives by MW are "
                "approximate; the indices are not affected"
            )
        return warnings


def build(request: NetworkRequest) -> AcNetwork:
    grid = grid_of(request.case, "ac")
    dc = DcNetwork(bus_state_space(grid, request), grid, request.options.full_sharing)
    check_reactive_data(request.case)
    return AcNetwork(dc, request.options, dc_is_control=request.control_variate)
