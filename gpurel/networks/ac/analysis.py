"""Finds the load that each of a batch of states sheds under the AC network: steps 4 to 8 of Melo et al.

1. Islands. A state is cut into pieces. The load outside them is lost, and each sheds what its supply lacks.
2. A Newton-Raphson power flow with reactive limits is run on each piece.
3. Solvability. Where it does not converge, an optimal power flow finds the least shed that gives it a solution.
4. Operating limits. Where one is broken, another finds the least further shed that clears them all.

The shed of step 3, which is called a *collapse*, stays in step 4. A piece of several islands that links join skips
step 3. A state is *unsettled* if every solver fails on one of its optimal power flows. docs/ac.md has the rest.
Quantities are per unit unless their name or comment says otherwise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpurel.errors import InputError
from gpurel.networks.ac.circuit import P_FAR, P_NEAR, Q_FAR, Q_NEAR, Circuit
from gpurel.networks.ac.duals import plain_duals
from gpurel.networks.ac.problems import Problems, without_early_stop
from gpurel.networks.ac.solvers import Solvers, where
from gpurel.networks.ac.states import TINY, AcStates, Pieces, state_keys
from gpurel.networks.dc.grid import BASE_MVA
from gpurel.options import CONTROLS, NetworkOptions
from gpurel_kernels.ac_network import PowerFlowResult
from gpurel_kernels.interior_point import Problem, Solution

# The interior-point method leaves a trace of shed at every bus. Up to these it is no loss: in a piece, and at a bus.
TOLERANCE_MW = 0.01
_BUS_TOLERANCE_MW = 1e-3
_LIMIT_TOLERANCE = 1e-6  # a limit is broken once it is exceeded by more
_ONE_PERCENT_VOLTAGE = 0.01

# The size of the cache of outcomes, and an estimate of what a state takes in it.
_MOST_CACHE_BYTES = 1 << 26
_CACHE_BYTES_A_BUS = 170
_CACHE_BYTES_A_STATE = 1000

# The weights of the squared distance from the schedule, beside 1 for shed. A plant's is divided by its size.
_PLANT_MOVE_WEIGHT = 0.02
_SETTING_MOVE_WEIGHT = 0.1
_LEAST_PLANT_SIZE = 1e-3

CAUSE_COUNT = 3
ISLANDING, SOLVABILITY, OPERATING_LIMITS = range(CAUSE_COUNT)


class AcOutcome(NamedTuple):
    """What the analysis finds in n states.

    The duals are those of the shed in plain MW, but for `weighted_dual`.
    """

    shed: np.ndarray  # [n, cause, buses] in MW; of an unsettled state, only what is certain
    unsolvable: np.ndarray  # bool[n]: the power flow of a piece that is one island did not converge
    has_problem: np.ndarray  # bool[n]: it did not converge, a limit was broken, or load is shed
    unsettled_mw: np.ndarray  # [n]: the MW of load of which no solver settled whether it is served
    bus_dual: np.ndarray  # [n, MW or Mvar, buses]: MW more shed for a unit more load
    voltage_dual: np.ndarray  # [n, buses]: MW less shed for 0.01 pu more range
    rating_dual: np.ndarray  # [n, circuits]: MW less shed for an MVA more
    in_reverse: np.ndarray  # bool[n, circuits]: it is a link, and its reverse rating is the one that limits
    weighted_dual: np.ndarray  # like `bus_dual`, but of the shed as `problems` weights it, which decides what is shed

    def where(self, kept: np.ndarray) -> "AcOutcome":
        """Return the outcomes of the states `kept`."""
        return AcOutcome._make(field[kept] for field in self)


class CheckedFlow(NamedTuple):
    """The power flows of n pieces before any remedy."""

    flow: PowerFlowResult
    needs_remedy: np.ndarray  # bool[n]: it failed, or it breaks a limit


@dataclass
class _Remedies:
    """What the optimal power flows have found so far in n pieces. The duals are as in `AcOutcome`."""

    deficit: np.ndarray  # [n, sinks]: the shed for lack of supply
    collapse: np.ndarray  # [n, sinks]: the further shed that restores solvability
    settled: np.ndarray  # bool[n]: no solver has failed on it
    bus_dual: np.ndarray
    voltage_dual: np.ndarray
    rating_dual: np.ndarray
    in_reverse: np.ndarray
    weighted_dual: np.ndarray


def distinct_states(states: AcStates, *more: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of one state of each kind, and each state's kind. States of a kind have equal `state_keys`."""
    _, first, kind = np.unique(state_keys(states, *more), return_index=True, return_inverse=True)
    return first, kind


def without_traces(shed: np.ndarray) -> np.ndarray:
    """Return `shed`, of shape [n, sinks], without the traces that the interior-point method leaves."""
    significant = shed * (shed > _BUS_TOLERANCE_MW / BASE_MVA)
    is_loss = significant.sum(1, keepdims=True) > TOLERANCE_MW / BASE_MVA
    return np.asarray(significant * is_loss)


class Analysis:
    """Analyses the states of one `Circuit`. Call `start_from` once, and then the object itself with any states.

    Attributes:
        for_solvability: The names of the controls that may move to restore solvability.
        controls: The names of those that may move to clear the operating limits.
        start: The network's variables from which every power flow starts.
        losses_mw: The losses in the state given to `start_from`, over its single islands whose power flow converged.
    """

    def __init__(self, circuit: Circuit, options: NetworkOptions) -> None:
        self.circuit = circuit
        self.problems = Problems(circuit)
        self.solvers = Solvers(circuit)
        free_controls = options.free_controls()
        self.for_solvability = free_controls.for_solvability
        self.controls = free_controls.for_limits
        self.start = circuit.at_rest
        self.losses_mw = 0.0
        self._cache: dict[bytes, tuple[np.ndarray, ...]] = {}  # one state's fields of `AcOutcome`, by `state_keys`

    def start_from(self, state: AcStates) -> None:
        """Solve `state`, the intact one at the peak, and make its angles and voltages the start of every other.

        Islands that links join are left out, and keep the start `Circuit.at_rest`.

        Raises:
            InputError: If it has no solution without shedding more than its supply lacks.
        """
        pieces = self.problems.pieces(state)
        pieces = pieces.where(pieces.island_count == 1)
        if not len(pieces.state):
            return
        flow = self.solvers.power_flows(self.problems.dispatched(pieces, self.start))
        self.losses_mw = float(np.where(flow.converged, flow.slack, 0).sum() * BASE_MVA)
        failed = np.flatnonzero(~flow.converged)
        if len(failed):
            flow.variables[failed] = self._solvable_base_case(pieces.where(failed))

        self.start = self.start.copy()
        for live, variables in zip(pieces.live, flow.variables):
            for kind in (self.circuit.angle, self.circuit.voltage):
                self.start[kind][live] = variables[kind][live]

    def _solvable_base_case(self, pieces: Pieces) -> np.ndarray:
        """Return the network's variables at a solution without shed of each of `pieces`, or raise `InputError`."""
        all_controls = self.for_solvability | self.controls
        # A base case may also be adjusted by the controls that clear violations, if the others are not enough.
        for controls in (self.for_solvability, all_controls):
            shed, _, solution = self._least_shed_for_solvability(pieces, controls)
            if solution.solved.all() and not shed.any():
                return np.asarray(solution.variables[:, self.circuit.network])

        how = f"unless {shed.sum() * BASE_MVA:,.1f} MW are shed" if solution.solved.all() else "that any solver found"
        fixed = [name for name in CONTROLS if name not in all_controls]
        remedy = f"free {','.join(fixed)} with --controls, " if fixed else ""
        raise InputError(
            f"--network ac: the base case, with everything in service at the peak load, has no power flow "
            f"solution {how}; {remedy}check the reactive limits, voltage limits and impedances, or lower "
            "--load-scale"
        )

    def violated(self, pieces: Pieces, flow: PowerFlowResult, losses: np.ndarray | float = 0.0) -> np.ndarray:
        """Return bool[n]: whether the power flow breaks a voltage limit, a rating or the limit of the supply.

        `losses` are those with which `flow` was dispatched.
        """
        states = pieces.states
        branches = self.circuit.grid.branches
        voltage = flow.variables[:, self.circuit.voltage]
        lowest, highest = self.circuit.voltage_limits
        voltage_excess = np.maximum(voltage - highest, lowest - voltage) * pieces.live

        branch_flows = flow.flows[:, :branches]
        near_mva = np.hypot(branch_flows[..., P_NEAR], branch_flows[..., Q_NEAR])
        far_mva = np.hypot(branch_flows[..., P_FAR], branch_flows[..., Q_FAR])
        rating, _ = self.problems.ratings(states.row)
        rating_excess = np.maximum(near_mva, far_mva) - rating[:, :branches]

        generation = self.problems.schedule(states, losses).output.sum(1) + flow.slack
        supply_excess = np.maximum(states.load.sum(1), generation) - self.problems.supply(states).sum(1)

        worst_excess = np.hstack([voltage_excess, rating_excess, supply_excess[:, None]]).max(1)
        return np.asarray(~(worst_excess <= _LIMIT_TOLERANCE))  # so that NaN is a violation

    def checked_flow(self, pieces: Pieces) -> CheckedFlow:
        """Run each piece's power flow, and check it against the limits.

        Islands that only links join are checked by a power flow each, and their piece's `flow` has no meaning.
        """
        flow = self.solvers.power_flows(self.problems.dispatched(pieces, self.start))
        needs_remedy = ~flow.converged | self.violated(pieces, flow)
        joined = np.flatnonzero(pieces.island_count > 1)
        if len(joined):
            islands = self.problems.islands(pieces.where(joined))
            needs_remedy[joined] = np.bincount(islands.state, self.checked_flow(islands).needs_remedy) > 0
        return CheckedFlow(flow=flow, needs_remedy=needs_remedy)

    def _feasibility_problem(
        self, pieces: Pieces, flow: PowerFlowResult, usable: np.ndarray, floor: np.ndarray
    ) -> Problem:
        """Return the problem of the least shed above `floor`, which is [n, sinks], that keeps within the limits.

        It starts from `flow` in the pieces that the mask `usable` marks. In the others it starts from `self.start`, and
        any voltage may fall below its set-point.
        """
        start = np.where(usable[:, None], flow.variables, self.start)
        held = np.where(usable[:, None], flow.held, 1)  # 1: as if the plants were at their most reactive output
        return self.problems.shedding(pieces, start, floor, self.controls, held)

    def nearest_point(self, pieces: Pieces, flow: PowerFlowResult, scheduled: np.ndarray) -> Problem:
        """Return the problem of the least move that brings each piece within the limits.

        The move is a weighted sum of squares, from the case's own settings and the outputs `scheduled`, [n, plants].
        Load may still be shed, at its usual cost.
        """
        circuit = self.circuit
        no_shed = np.zeros((len(pieces.state), len(circuit.grid.sinks)))
        problem = self._feasibility_problem(pieces, flow, flow.converged, no_shed)
        target = np.zeros_like(problem.cost)
        target[:, circuit.network] = circuit.at_rest
        target[:, circuit.plants] = scheduled
        weight = np.zeros_like(problem.cost)
        weight[:, circuit.plants] = _PLANT_MOVE_WEIGHT / np.maximum(pieces.states.available, _LEAST_PLANT_SIZE)
        weight[:, circuit.voltage.start + circuit.regulating] = _SETTING_MOVE_WEIGHT
        weight[:, circuit.controls] = _SETTING_MOVE_WEIGHT
        # This adds weight (x - target)² / 2 to the objective, but for a constant.
        return without_early_stop(problem._replace(cost=problem.cost - weight * target, curvature=weight))

    def __call__(self, states: AcStates) -> AcOutcome:
        """Return the outcome of each state. Like states are solved once.

        The cache keeps the first states that are solved, until it is full: they are the likeliest to come again.
        """
        if not len(states.row):
            return self._analyse(states)
        grid = self.circuit.grid
        keys = state_keys(states, grid.rating_series[states.row])
        unique_keys, first_state, kind = np.unique(keys, return_index=True, return_inverse=True)
        kind_keys = unique_keys.tolist()
        outcomes = {key: self._cache[key] for key in kind_keys if key in self._cache}
        unsolved = {key: state for key, state in zip(kind_keys, first_state) if key not in outcomes}
        if unsolved:
            outcome = self._analyse(states.where(np.array(list(unsolved.values()))))
            solved = dict(zip(unsolved, zip(*outcome)))
            outcomes |= solved
            bytes_a_state = _CACHE_BYTES_A_BUS * grid.buses + _CACHE_BYTES_A_STATE
            if (len(self._cache) + len(solved)) * bytes_a_state < _MOST_CACHE_BYTES:
                self._cache.update(solved)
        fields = zip(*(outcomes[key] for key in kind_keys))
        return AcOutcome._make(map(np.array, fields)).where(kind)

    def _analyse(self, states: AcStates) -> AcOutcome:
        """Add up the outcomes of each state's pieces, and the load outside them."""
        count = len(states.row)
        buses = self.circuit.grid.buses
        total = AcOutcome(
            shed=np.zeros((count, CAUSE_COUNT, buses)),
            unsolvable=np.zeros(count),  # these two count pieces, until the end
            has_problem=np.zeros(count),
            unsettled_mw=np.zeros(count),
            bus_dual=np.zeros((count, 2, buses)),
            voltage_dual=np.zeros((count, buses)),
            rating_dual=np.zeros(states.out.shape),
            in_reverse=np.zeros(states.out.shape, bool),
            weighted_dual=np.zeros((count, 2, buses)),
        )
        live = np.zeros((count, buses), bool)
        pieces = self.problems.pieces(states)
        if len(pieces.state):
            for of_states, of_pieces in zip(total, self._analyse_pieces(pieces)):
                np.add.at(of_states, pieces.state, of_pieces)
            np.add.at(live, pieces.state, pieces.live)
        total.shed[:, ISLANDING] += states.load * ~live * BASE_MVA
        for duals in (total.bus_dual, total.weighted_dual):
            duals[:, 0] += (states.load > 0) & ~live  # a MW more at a dead bus is a MW more shed
        return total._replace(
            unsolvable=total.unsolvable > 0, has_problem=(total.has_problem > 0) | total.shed.any((1, 2))
        )

    def _analyse_pieces(self, pieces: Pieces) -> AcOutcome:
        """Return the outcome of each piece, by steps 2 to 4 of the module's docstring."""
        grid = self.circuit.grid
        count = len(pieces.state)
        checked = self.checked_flow(pieces)
        unsolvable = ~checked.flow.converged & (pieces.island_count == 1)
        deficit = self.problems.supply_deficit(pieces.states)
        remedies = _Remedies(
            deficit=deficit,
            collapse=np.zeros_like(deficit),
            settled=np.ones(count, bool),
            bus_dual=np.zeros((count, 2, grid.buses)),
            voltage_dual=np.zeros((count, grid.buses)),
            rating_dual=np.zeros((count, len(grid.circuits))),
            in_reverse=np.zeros((count, len(grid.circuits)), bool),
            weighted_dual=np.zeros((count, 2, grid.buses)),
        )
        self._restore_solvability(pieces, np.flatnonzero(unsolvable), remedies)
        shed = self._clear_violations(pieces, checked, remedies)
        return AcOutcome(
            shed=self._mw_by_cause(shed, remedies),
            unsolvable=unsolvable,
            has_problem=checked.needs_remedy,
            unsettled_mw=~remedies.settled * (pieces.states.load.sum(1) - shed.sum(1)) * BASE_MVA,
            bus_dual=remedies.bus_dual,
            voltage_dual=remedies.voltage_dual,
            rating_dual=remedies.rating_dual,
            in_reverse=remedies.in_reverse,
            weighted_dual=remedies.weighted_dual,
        )

    def _least_shed_for_solvability(
        self, pieces: Pieces, controls: frozenset[str]
    ) -> tuple[np.ndarray, Problem, Solution]:
        """Return the shed beyond the supply deficit that gives a power flow, [n, sinks], its problem and solution."""
        deficit = self.problems.supply_deficit(pieces.states)
        problem = self.problems.shedding(pieces, self.start, deficit, controls, held=None)
        solution = self.solvers.optima(problem)
        further = np.where(solution.solved[:, None], solution.variables[:, self.circuit.shed] - deficit, 0)
        return without_traces(further), problem, solution

    def _restore_solvability(self, pieces: Pieces, unsolvable: np.ndarray, remedies: _Remedies) -> None:
        """Step 3: record in `remedies` the least shed that gives the pieces numbered `unsolvable` a power flow."""
        if not len(unsolvable):
            return
        collapse, problem, solution = self._least_shed_for_solvability(pieces.where(unsolvable), self.for_solvability)
        remedies.collapse[unsolvable] = collapse
        remedies.settled[unsolvable] = solution.solved

        collapses = collapse.any(1)
        solution = where(solution, collapses)
        plain = plain_duals(self.circuit, self.solvers, where(problem, collapses), solution)
        by_bus = (-1, 2, self.circuit.grid.buses)
        remedies.bus_dual[unsolvable[collapses]] = plain.prices.reshape(by_bus)
        remedies.weighted_dual[unsolvable[collapses]] = solution.prices.reshape(by_bus)

    def _clear_violations(self, pieces: Pieces, checked: CheckedFlow, remedies: _Remedies) -> np.ndarray:
        """Step 4: return each piece's whole shed, [n, sinks], and record its duals and any failure in `remedies`."""
        shed = remedies.deficit + remedies.collapse
        pending = np.flatnonzero(checked.needs_remedy & remedies.settled)
        if not len(pending):
            return np.asarray(shed)
        floor = shed * remedies.collapse.any(1, keepdims=True)  # only a collapse fixes where the deficit is shed
        has_flow = checked.flow.converged & (pieces.island_count == 1)
        problem = self._feasibility_problem(
            pieces.where(pending), where(checked.flow, pending), has_flow[pending], floor[pending]
        )
        solution = self.solvers.optima(problem)
        remedies.settled[pending] = solution.solved

        solved = pending[solution.solved]
        problem = where(problem, solution.solved)
        solution = where(solution, solution.solved)
        further = without_traces(solution.variables[:, self.circuit.shed] - floor[solved])
        shed[solved] = floor[solved] + further
        sheds_further = further.any(1)
        self._record_duals(
            remedies, solved[sheds_further], where(problem, sheds_further), where(solution, sheds_further)
        )
        return np.asarray(shed)

    def _record_duals(self, remedies: _Remedies, shedding: np.ndarray, problem: Problem, solution: Solution) -> None:
        """Record the duals of step 4's `problem` and `solution` for the pieces numbered `shedding`."""
        circuit = self.circuit
        plain = plain_duals(circuit, self.solvers, problem, solution)
        # A collapse's duals count as far as its shed, taken to grow in proportion, still binds.
        collapse = remedies.collapse[shedding]
        for bus_dual, duals, shed_cost in (
            (remedies.bus_dual, plain, 1.0),
            (remedies.weighted_dual, solution, self.problems.shed_cost),
        ):
            binding = np.minimum(np.abs(duals.by_bound[:, circuit.shed]) / shed_cost, 1) * collapse
            binding_share = binding.sum(1) / np.maximum(collapse.sum(1), TINY)
            bus_dual[shedding] *= binding_share[:, None, None]
            bus_dual[shedding] += duals.prices.reshape(-1, 2, circuit.grid.buses)

        # The weighted dual tells which bound limits. Easing it can add plain MW, if it serves a higher priority.
        at_lower_bound = solution.by_bound < 0
        by_wider_bound = np.where(at_lower_bound, -plain.by_bound, plain.by_bound)
        remedies.voltage_dual[shedding] = by_wider_bound[:, circuit.voltage] * _ONE_PERCENT_VOLTAGE * BASE_MVA
        branches = circuit.grid.branches
        remedies.rating_dual[shedding] = np.hstack([plain.by_rating[:, :branches], by_wider_bound[:, circuit.links]])
        remedies.in_reverse[shedding, branches:] = at_lower_bound[:, circuit.links]

    def _mw_by_cause(self, shed: np.ndarray, remedies: _Remedies) -> np.ndarray:
        """Split `shed`, of shape [n, sinks], into MW by cause, [n, cause, buses].

        Of what is not shed for a collapse, as much as the supply lacks counts as islanding, at each bus in proportion.
        """
        grid = self.circuit.grid
        beside_collapse = shed - remedies.collapse
        deficit_share = np.minimum(remedies.deficit.sum(1) / np.maximum(beside_collapse.sum(1), TINY), 1)
        islanding = beside_collapse * deficit_share[:, None]
        by_cause = np.zeros((len(shed), CAUSE_COUNT, grid.buses))
        by_cause[:, ISLANDING, grid.sinks] = islanding * BASE_MVA
        by_cause[:, SOLVABILITY, grid.sinks] = remedies.collapse * BASE_MVA
        by_cause[:, OPERATING_LIMITS, grid.sinks] = (beside_collapse - islanding) * BASE_MVA
        return by_cause
