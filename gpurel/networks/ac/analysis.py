"""Steps 4 to 8 of Melo et al. for a batch of states: islands, the power flow, solvability, then feasibility."""

from typing import Any, NamedTuple

import numpy as np

from gpurel.errors import InputError
from gpurel.networks.ac.circuit import Circuit
from gpurel.networks.ac.problems import AcStates, Pieces, Problems
from gpurel.networks.ac.solvers import Solvers, where
from gpurel.networks.dc.grid import BASE_MVA
from gpurel.options import CONTROLS, NetworkOptions
from gpurel_kernels.ac_network import PowerFlowResult
from gpurel_kernels.interior_point import Problem, Solution

TOLERANCE_MW = 0.01  # the interior-point method leaves a trace of shed at every bus
_TRACE_MW = 1e-3
_VIOLATION = 1e-6
_MOST_BYTES, _BYTES_A_BUS = 1 << 26, 150  # of remembered states and outcomes
# Of the squared distance from the schedule, beside 1 for shed: of a plant as a share of its size, and of a setting.
_PLANT_PULL, _SETTING_PULL = 0.02, 0.1
ISLANDING, SOLVABILITY, OPERATION = range(3)


class Outcome(NamedTuple):
    shed: np.ndarray  # [n, cause, buses] in MW; of an unsettled state, only what is certain
    unsolvable: np.ndarray  # bool[n]: the power flow did not converge
    troubled: np.ndarray  # bool[n]: that, a violation, or any shed
    doubt: np.ndarray  # [n]: the MW whose fate no solver settled
    prices: np.ndarray  # [n, MW or Mvar, buses]: MW more shed for a unit more load
    by_voltage: np.ndarray  # [n, buses]: MW less shed for 0.01 pu more range
    by_rating: np.ndarray  # [n, circuits]: MW less shed for an MVA more

    def where(self, kept: np.ndarray) -> "Outcome":
        return Outcome(*(part[kept] for part in self))


def state_keys(states: AcStates, *more: np.ndarray) -> np.ndarray:
    """Equal for the states that are alike but for their rows."""
    table = np.ascontiguousarray(np.column_stack([*more, *states[1:-1], *states.settings]), float)
    return table.view(f"V{8 * table.shape[1]}").ravel()


def distinct(states: AcStates, *more: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One state of each kind, and every state's kind. `more` is whatever else tells them apart, but for their rows."""
    return np.unique(state_keys(states, *more), return_index=True, return_inverse=True)[1:]


def cleaned(shed: np.ndarray) -> np.ndarray:
    """[n, sinks], without the traces."""
    kept = shed * (shed > _TRACE_MW / BASE_MVA)
    return np.asarray(kept * (kept.sum(1, keepdims=True) > TOLERANCE_MW / BASE_MVA))


class Analysis:
    def __init__(self, circuit: Circuit, options: NetworkOptions) -> None:
        self.circuit, self.problems, self.solvers = circuit, Problems(circuit), Solvers(circuit)
        self.for_solvability, self.controls = options.free_controls()
        self.start, self.losses_mw = circuit.at_rest, 0.0
        self._remembered: dict[bytes, tuple[Any, ...]] = {}

    def start_from(self, state: AcStates) -> None:
        """`state` is the base case at the peak. Its solution is where every other starts from."""
        circuit, pieces = self.circuit, self.problems.pieces(state)
        pieces = pieces.where(pieces.reference.sum(1) == 1)
        if not len(pieces.state):
            return
        flow = self.solvers.power_flows(self.problems.dispatched(pieces, self.start))
        variables, self.losses_mw = flow.variables, float(np.where(flow.converged, flow.slack, 0).sum() * BASE_MVA)
        if len(failed := np.flatnonzero(~flow.converged)):
            needed, found = self._made_solvable(pieces.where(failed), self.for_solvability)
            if needed.any() or not found.solved.all():  # the base case is then adjusted, by what clears violations
                needed, found = self._made_solvable(pieces.where(failed), self.for_solvability | self.controls)
            variables[failed], settled = found.variables[:, : circuit.controls.stop], found.solved
            if needed.any() or not settled.all():
                how = f"unless {needed.sum() * BASE_MVA:,.1f} MW are shed" if settled.all() else "that any solver found"
                fixed = [name for name in CONTROLS if name not in self.for_solvability | self.controls]
                remedy = f"free {','.join(fixed)} with --controls, " if fixed else ""
                raise InputError(
                    f"--network ac: the base case, with everything in service at the peak load, has no power flow "
                    f"solution {how}; {remedy}check the reactive limits, voltage limits and impedances, or lower "
                    "--load-scale"
                )
        self.start = self.start.copy()
        for live, own in zip(np.tile(pieces.live, 2), variables):
            self.start[: circuit.voltage.stop][live] = own[: circuit.voltage.stop][live]

    def violated(self, pieces: Pieces, flow: PowerFlowResult, losses: Any = 0.0) -> np.ndarray:
        circuit, states = self.circuit, pieces.states
        voltage, (lowest, highest) = flow.variables[:, circuit.voltage], circuit.voltage_limits
        mva = np.hypot(flow.flows[..., ::2], flow.flows[..., 1::2]).max(2)[:, : circuit.grid.branches]
        output = self.problems.schedule(states, losses)[0].sum(1) + flow.slack
        excesses = (
            np.maximum(voltage - highest, lowest - voltage) * pieces.live,
            mva - self.problems.ratings(states.row)[0, :, : circuit.grid.branches],
            (np.maximum(states.load.sum(1), output) - self.problems.supply(states).sum(1))[:, None],
        )
        return np.asarray(~(np.hstack(excesses).max(1) <= _VIOLATION))

    def checked_flow(self, pieces: Pieces) -> tuple[PowerFlowResult, np.ndarray]:
        """The power flow, and bool[n]: whether it fails or breaks a limit.

        Islands that only links join have a power flow each, which tells the second alone.
        """
        flow = self.solvers.power_flows(self.problems.dispatched(pieces, self.start))
        troubled = ~flow.converged | self.violated(pieces, flow)
        if len(joined := np.flatnonzero(pieces.reference.sum(1) > 1)):
            islands = self.problems.islands(pieces.where(joined))
            troubled[joined] = np.bincount(islands.state, self.checked_flow(islands)[1]) > 0
        return flow, troubled

    def nearest_point(self, pieces: Pieces, flow: PowerFlowResult, scheduled: np.ndarray) -> Problem:
        """The least move within the limits, from the case's own settings and the outputs `scheduled[n, plants]`."""
        circuit, converged = self.circuit, flow.converged[:, None]
        no_shed = np.zeros((len(converged), len(circuit.grid.sinks)))
        start = np.where(converged, flow.variables, self.start)
        problem = self.problems.shedding(pieces, start, no_shed, self.controls, np.where(converged, flow.held, 1))
        wanted, pull = np.zeros_like(problem.cost), problem.curvature
        wanted[:, : circuit.controls.stop] = circuit.at_rest
        wanted[:, circuit.plants] = scheduled
        pull[:, circuit.plants] = _PLANT_PULL / np.maximum(pieces.states.available, 1e-3)
        pull[:, circuit.voltage.start + circuit.regulating] = pull[:, circuit.controls] = _SETTING_PULL
        return problem._replace(cost=problem.cost - pull * wanted, enough=np.full(len(converged), -np.inf))

    def _made_solvable(self, pieces: Pieces, controls: frozenset[str]) -> tuple[np.ndarray, Solution]:
        """The shed that it takes beyond what the supply lacks."""
        circuit, floor = self.circuit, self.problems.least_shed(pieces.states)
        found = self.solvers.optima(self.problems.shedding(pieces, self.start, floor, controls, None))
        needed = cleaned(np.where(found.solved[:, None], found.variables[:, circuit.shed] - floor, 0))
        return needed, found

    def _of_pieces(self, pieces: Pieces) -> Outcome:
        circuit, grid, problems, count = self.circuit, self.circuit.grid, self.problems, len(pieces.state)
        flow, troubled = self.checked_flow(pieces)
        lacking = problems.least_shed(pieces.states)
        converged = flow.converged & (pieces.reference.sum(1) == 1)
        unsolvable, settled = ~flow.converged & (pieces.reference.sum(1) == 1), np.ones(count, bool)
        collapse = 0 * lacking
        prices, by_voltage = np.zeros((count, 2, grid.buses)), np.zeros((count, grid.buses))
        by_rating = np.zeros((count, len(grid.circuits)))
        if len(at := np.flatnonzero(unsolvable)):
            collapse[at], found = self._made_solvable(pieces.where(at), self.for_solvability)
            settled[at] = found.solved
            prices[at] = np.where(collapse[at].any(1, keepdims=True), found.prices, 0).reshape(-1, 2, grid.buses)
        # Only a collapse fixes where the lack of supply is shed.
        floor, shed = (lacking + collapse) * collapse.any(1, keepdims=True), lacking + collapse
        if len(at := np.flatnonzero(troubled & settled)):
            start = np.where(converged[at, None], flow.variables[at], self.start)
            held = np.where(converged[at, None], flow.held[at], 1)
            found = self.solvers.optima(problems.shedding(pieces.where(at), start, floor[at], self.controls, held))
            settled[at], at, found = found.solved, at[found.solved], where(found, found.solved)
            further = cleaned(found.variables[:, circuit.shed] - floor[at])
            shed[at], priced = floor[at] + further, further.any(1)
            at, found = at[priced], where(found, priced)
            # A collapse's prices count as far as its shed, growing in proportion, still binds.
            binding = np.minimum(np.abs(found.by_bound[:, circuit.shed]), 1) * collapse[at]
            prices[at] *= (binding.sum(1) / np.maximum(collapse[at].sum(1), 1e-300))[:, None, None]
            prices[at] += found.prices.reshape(-1, 2, grid.buses)
            by_voltage[at] = np.abs(found.by_bound[:, circuit.voltage]) * 0.01 * BASE_MVA
            by_rating[at] = np.hstack([found.by_rating[:, : grid.branches], np.abs(found.by_bound[:, circuit.links])])
        rest, by_cause = shed - collapse, np.zeros((count, 3, grid.buses))
        islanding = rest * np.minimum(lacking.sum(1) / np.maximum(rest.sum(1), 1e-300), 1)[:, None]
        by_cause[:, :, grid.sinks] = np.stack([islanding, collapse, rest - islanding], 1) * BASE_MVA
        doubt = ~settled * (pieces.states.load.sum(1) - shed.sum(1)) * BASE_MVA
        return Outcome(by_cause, unsolvable, troubled, doubt, prices, by_voltage, by_rating)

    def __call__(self, every: AcStates) -> Outcome:
        """The first states that are solved are remembered: they are the likeliest to come again."""
        if not len(every.row):
            return self._solve(every)
        keys = state_keys(every, self.circuit.grid.rating_series[every.row])
        names, first, kind = np.unique(keys, return_index=True, return_inverse=True)
        outcomes: dict[bytes, Any] = {name: self._remembered.get(name) for name in names.tolist()}
        new = {name: at for (name, known), at in zip(outcomes.items(), first) if known is None}
        if new:
            fresh = dict(zip(new, zip(*self._solve(every.where(np.array(list(new.values())))))))
            outcomes |= fresh
            if (len(self._remembered) + len(new)) * (_BYTES_A_BUS * self.circuit.grid.buses + 1000) < _MOST_BYTES:
                self._remembered.update(fresh)
        return Outcome(*map(np.array, zip(*outcomes.values()))).where(kind)

    def _solve(self, states: AcStates) -> Outcome:
        grid, count = self.circuit.grid, len(states.row)
        pieces, by_bus = self.problems.pieces(states), (count, grid.buses)
        shapes: Any = (count, 3, grid.buses), count, count, count, (count, 2, grid.buses), by_bus, states.out.shape
        found, live = Outcome(*map(np.zeros, shapes)), np.zeros(by_bus, bool)
        if len(pieces.state):
            for whole, part in zip((*found, live), (*self._of_pieces(pieces), pieces.live)):
                np.add.at(whole, pieces.state, part)
        found.shed[:, ISLANDING] += states.load * ~live * BASE_MVA
        found.prices[:, 0] += (states.load > 0) & ~live
        return found._replace(unsolvable=found.unsolvable > 0, troubled=(found.troubled > 0) | found.shed.any((1, 2)))
