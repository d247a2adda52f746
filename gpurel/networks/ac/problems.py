"""States as the kernels take them: cut into pieces, dispatched for a power flow, or posed as optimal power flows.

Everything is per unit. The optimal power flow finds the least load shed, for one of two aims (docs/ac.md):

    solvability   a solution of the power flow, without the branches' ratings, the voltage limits or the supply's limit;
                  the links' ratings and the plants' most reactive output still apply
    feasibility   a solution within all the limits

The shed is weighted: a MW costs 1 at the buses of the lowest priority, and 1 more for each higher priority.

`Circuit` lists its variables, and `gpurel_kernels.interior_point` gives its equations.
"""

from typing import NamedTuple

import numpy as np

from gpurel.networks.ac.circuit import Circuit
from gpurel.networks.ac.islanding import Islanding, links_carrying
from gpurel.networks.ac.states import TINY, AcStates, Pieces
from gpurel.networks.dc.grid import BASE_MVA
from gpurel_kernels.ac_network import PowerFlowInput
from gpurel_kernels.interior_point import Problem

# The bounds on a voltage when the aim is only solvability. Where plants hold it, the upper one is theirs instead.
_LOWEST_SOLVABLE_VOLTAGE = 0.05
_HIGHEST_SOLVABLE_VOLTAGE = 2.0
_LEAST_RATING = 1e-3  # the kernel takes a rating's inverse
_LEAST_HEADROOM_SHARE = 1e-9  # of capacity, so that sources which are all at their limits still share the slack
_UNLIMITED_MULTIPLE = 10  # times a piece's supply and load together, for a finite bound that does not bind
_NEGLIGIBLE_SHED_COST = 2e-5  # a feasible point that costs no more than this above the floor ends the search


class GenerationSchedule(NamedTuple):
    """How the sources meet the load. Both fields are [n, plants and then other sources]."""

    output: np.ndarray
    participation: np.ndarray  # each one's share of any change, which goes by its headroom


class _Bounds(NamedTuple):
    """The bounds of the variables of n optimal power flows while they are filled in. Both are [n, variables]."""

    low: np.ndarray
    high: np.ndarray

    def set(self, variables: slice, low: np.ndarray | float, high: np.ndarray | float) -> None:
        self.low[:, variables] = low
        self.high[:, variables] = high


def _in_proportion(need: np.ndarray, offer: np.ndarray) -> np.ndarray:
    """Return the same share of each offer: that which meets the need, but between none and all.

    `need` is [n, 1], and `offer` and the result are [n, sources].
    """
    return np.asarray(offer * np.clip(need / np.maximum(offer.sum(1, keepdims=True), TINY), 0, 1))


class Problems:
    """Makes the inputs of the power flow and of the optimal power flow for the states of one `Circuit`.

    Attributes:
        shed_cost: The cost of a MW of shed, [sinks].
    """

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._grid = circuit.grid
        self._islanding = Islanding(circuit)
        priority = np.array([self._grid.case.buses[bus].priority for bus in self._grid.sinks])
        _, priority_rank = np.unique(priority, return_inverse=True)
        self.shed_cost = 1.0 + priority_rank

    def supply(self, states: AcStates) -> np.ndarray:
        """Return the most active power that each bus can give, [n, buses]."""
        return np.asarray(states.available @ self._circuit.at_bus + states.other)

    def capacity(self, states: AcStates) -> np.ndarray:
        """Return the most active power that each source can give, [n, plants and then other sources]."""
        return np.hstack([states.available, states.other[:, self._grid.sources]])

    def reactive(self, states: AcStates) -> np.ndarray:
        """Return the limits of the reactive power of each bus's plants, [n, least or most, buses]."""
        circuit = self._circuit
        return np.stack([(states.in_service * limit) @ circuit.at_bus for limit in circuit.reactive_limits], 1)

    def ratings(self, rows: np.ndarray) -> np.ndarray:
        """Return the circuits' ratings in n rows of the case, [forward or reverse, n, circuits]."""
        return np.broadcast_to(self._grid.ratings(rows) / BASE_MVA, (2, len(rows), len(self._grid.circuits)))

    def pieces(self, states: AcStates, offered: np.ndarray | float = 0.0, whole: bool = False) -> Pieces:
        """Cut `states` into the pieces that are solved.

        Args:
            states: The states to cut.
            offered: Any further supply at each bus, such as that of stores, [n, buses] or [buses].
            whole: Whether each state is to be one piece, which then keeps its islands without load.
        """
        reactive_range = np.diff(self.reactive(states), axis=1)[:, 0]
        if self._circuit.linear:  # the DC power flow needs nothing to hold a voltage
            reactive_range = np.ones_like(reactive_range)
        return self._islanding.pieces(states, self.supply(states) + offered, reactive_range, whole)

    def islands(self, pieces: Pieces) -> Pieces:
        """Return each island of `pieces` on its own, as in `Islanding.separate_islands`."""
        return self._islanding.separate_islands(pieces)

    def supply_deficit(self, states: AcStates) -> np.ndarray:
        """Return the load beyond the supply, without losses, shared in proportion to load: [n, sinks]."""
        share = np.clip(1 - self.supply(states).sum(1) / np.maximum(states.load.sum(1), TINY), 0, 1)
        return np.asarray(share[:, None] * states.load[:, self._grid.sinks])

    def schedule(self, states: AcStates, losses: np.ndarray | float = 0.0) -> GenerationSchedule:
        """Return the outputs that meet the load, the losses in the settings, and any further `losses`, which is [n, 1].

        The sources run as in the settings, scaled down to the load or raised towards their capacity, but not beyond it.
        """
        capacity = self.capacity(states)
        base_output = capacity * states.settings.loading
        demand = (states.load.sum(1) + states.settings.losses)[:, None] + losses
        beyond_base = demand - base_output.sum(1, keepdims=True)
        output = _in_proportion(demand, base_output) + _in_proportion(beyond_base, capacity - base_output)
        headroom = capacity - output + _LEAST_HEADROOM_SHARE * capacity
        participation = headroom / np.maximum(headroom.sum(1, keepdims=True), TINY)
        return GenerationSchedule(output=output, participation=participation)

    def _sum_by_bus(self, by_source: np.ndarray) -> np.ndarray:
        """Return [n, buses] from [n, plants and then other sources]."""
        plants = len(self._circuit.plant_bus)
        by_bus = np.asarray(by_source[:, :plants] @ self._circuit.at_bus)
        by_bus[:, self._grid.sources] += by_source[:, plants:]
        return by_bus

    def _by_element(self, by_branch: np.ndarray) -> np.ndarray:
        """Return [n, elements] from [n, branches], with 0 or False for the shunts."""
        return np.pad(by_branch, ((0, 0), (0, len(self._circuit.shunts))))

    def _working(self, pieces: Pieces) -> np.ndarray:
        """Return [n, elements], which is 1 for those in service and in the piece, and otherwise 0."""
        out = self._by_element(pieces.states.out[:, : self._grid.branches])
        near_bus, _ = self._circuit.ends
        return np.asarray(~out & pieces.live[:, near_bus], float)

    def dispatched(self, pieces: Pieces, start: np.ndarray, losses: np.ndarray | float = 0.0) -> PowerFlowInput:
        """Return the input of each piece's power flow, with its generation scheduled and its supply deficit shed.

        `start` holds the network's variables at which they all start, and `losses` is as in `schedule`.
        """
        circuit = self._circuit
        states = pieces.states
        schedule = self.schedule(states, losses)
        net_load = states.load - self._sum_by_bus(schedule.output) - circuit.link_injections(states.settings.link_flow)
        demand = np.stack([net_load, states.reactive_load], 1)
        shed = self.supply_deficit(states)
        demand[:, :, self._grid.sinks] -= np.stack([shed, shed * circuit.power_factor], 1)
        first_point = np.tile(start, (len(shed), 1))
        first_point[:, circuit.controls] = states.settings.controls
        return PowerFlowInput(
            working=self._working(pieces),
            live=pieces.live,
            reference=pieces.reference,
            demand=demand,
            participation=self._sum_by_bus(schedule.participation),
            reactive=self.reactive(states),
            set_point=states.settings.set_point,
            start=first_point,
        )

    def shedding(
        self, pieces: Pieces, start: np.ndarray, floor: np.ndarray, controls: frozenset[str], held: np.ndarray | None
    ) -> Problem:
        """Return the optimal power flow that finds each piece's least shed.

        The stores and the variables of `Extras` are fixed at 0, for a caller to free.

        Args:
            pieces: The n pieces.
            start: The network's variables to start from: one set for each piece, or one for all.
            floor: The shed that is already decided, [n, sinks].
            controls: The names of the controls that may move.
            held: 1 where generators are at their most reactive output, -1 at their least, and otherwise 0, [n, buses].
                With it the aim is feasibility, and with None only solvability.
        """
        circuit = self._circuit
        states = pieces.states
        shape = (len(pieces.live), circuit.size)
        within_limits = held is not None
        schedule = self.schedule(states)
        least_mvar, most_mvar = self.reactive(states).swapaxes(0, 1)
        regulated = most_mvar > least_mvar

        first_point = np.zeros(shape)
        first_point[:, circuit.network] = start
        first_point[:, circuit.sources] = schedule.output
        first_point[:, circuit.reactive] = ((least_mvar + most_mvar) / 2)[:, circuit.regulating]

        bounds = _Bounds(low=np.zeros(shape), high=np.zeros(shape))
        self._bound_angles(bounds, pieces, first_point[:, circuit.angle])
        self._bound_voltages(bounds, pieces, regulated, "voltage" in controls, held)
        self._bound_controls(bounds, states, controls)
        self._bound_active_power(bounds, pieces, schedule.output, "redispatch" in controls, within_limits)
        if not within_limits:  # too much reactive power is no collapse, so plants may absorb well beyond their limit
            least_mvar = least_mvar - regulated * (1 + most_mvar - least_mvar)
        bounds.set(circuit.reactive, least_mvar[:, circuit.regulating], most_mvar[:, circuit.regulating])
        bounds.set(circuit.shed, floor, states.load[:, self._grid.sinks])

        cost = np.zeros(shape)
        cost[:, circuit.shed] = self.shed_cost
        working = self._working(pieces)
        side_rows = (len(pieces.live), len(circuit.sides))
        return Problem(
            working=working,
            inverse_rating=self._inverse_ratings(states) * working if within_limits else np.zeros_like(working),
            demand=np.hstack([states.load, states.reactive_load, np.zeros(side_rows)]),
            counted=np.hstack([pieces.live, self._has_voltage(pieces), np.ones(side_rows, bool)]),
            wide=self._wide_injections(schedule.participation),
            low=bounds.low,
            high=bounds.high,
            start=first_point,
            cost=cost,
            curvature=np.zeros(shape),
            enough=floor @ self.shed_cost + _NEGLIGIBLE_SHED_COST,
        )

    def _has_voltage(self, pieces: Pieces) -> np.ndarray:
        """Return bool[n, buses]: whether the bus has a voltage to solve for, and a balance of reactive power."""
        return np.zeros_like(pieces.live) if self._circuit.linear else pieces.live

    def _inverse_ratings(self, states: AcStates) -> np.ndarray:
        """Return 1 over each branch's rating, and 0 for the shunts: [n, elements]."""
        forward, _ = self.ratings(states.row)
        return self._by_element(1 / np.maximum(forward[:, : self._grid.branches], _LEAST_RATING))

    def _wide_injections(self, participation: np.ndarray) -> np.ndarray:
        """Return what a unit of each link's flow, and of the slack, injects: [n, wide variables, rows]."""
        circuit = self._circuit
        links = len(circuit.by_link)
        wide = np.zeros((len(participation), circuit.plants.start - circuit.links.start, circuit.rows))
        wide[:, :links] = circuit.by_link
        wide[:, links, : self._grid.buses] = self._sum_by_bus(participation)
        return wide

    def _bound_angles(self, bounds: _Bounds, pieces: Pieces, first_angle: np.ndarray) -> None:
        """Fix the angles of the reference buses and of the buses outside the piece, and leave the others free."""
        fixed = pieces.reference | ~pieces.live
        bounds.set(self._circuit.angle, np.where(fixed, first_angle, -np.inf), np.where(fixed, first_angle, np.inf))

    def _bound_voltages(
        self, bounds: _Bounds, pieces: Pieces, regulated: np.ndarray, set_points_move: bool, held: np.ndarray | None
    ) -> None:
        """Bound the voltages. `regulated`, bool[n, buses], marks those that plants hold; `held` is as in `shedding`."""
        set_point = pieces.states.settings.set_point
        lowest, highest = self._circuit.voltage_limits
        if held is None:
            highest_set_point = np.maximum(highest, set_point) if set_points_move else set_point
            low = np.full(regulated.shape, _LOWEST_SOLVABLE_VOLTAGE)
            high = np.where(regulated, highest_set_point, _HIGHEST_SOLVABLE_VOLTAGE)
        elif set_points_move:
            low = lowest
            high = highest
        else:  # a fixed set-point gives way only where the power flow found its generators at a limit
            low = np.where(regulated, np.where(held > 0, np.minimum(lowest, set_point), set_point), lowest)
            high = np.where(regulated, np.where(held < 0, np.maximum(highest, set_point), set_point), highest)
        has_voltage = self._has_voltage(pieces)
        bounds.set(self._circuit.voltage, np.where(has_voltage, low, 1.0), np.where(has_voltage, high, 1.0))

    def _bound_controls(self, bounds: _Bounds, states: AcStates, controls: frozenset[str]) -> None:
        """Give the taps, phase shifters and shunts among `controls` their range, and fix the others as they are set."""
        circuit = self._circuit
        moves = np.where(circuit.is_tap, "taps" in controls, "shunts" in controls)
        lowest, highest = circuit.control_limits
        setting = states.settings.controls
        bounds.set(circuit.controls, np.where(moves, lowest, setting), np.where(moves, highest, setting))

    def _bound_active_power(
        self, bounds: _Bounds, pieces: Pieces, output: np.ndarray, redispatch: bool, within_limits: bool
    ) -> None:
        """Bound the sources, the slack and the links. `output` is the scheduled one of each source."""
        circuit = self._circuit
        capacity = self.capacity(pieces.states)
        unlimited = _UNLIMITED_MULTIPLE * (capacity.sum(1, keepdims=True) + pieces.states.load.sum(1, keepdims=True))
        if redispatch:
            bounds.set(circuit.sources, 0, capacity)
            bounds.set(circuit.slack, 0, 0 if within_limits else unlimited)
        else:  # all the sources move together, down to nothing or up to their limits
            headroom = (capacity - output).sum(1, keepdims=True)
            bounds.set(circuit.sources, output, output)
            bounds.set(circuit.slack, -output.sum(1, keepdims=True), headroom if within_limits else unlimited)
        self._bound_links(bounds, pieces, redispatch, unlimited)

    def _bound_links(self, bounds: _Bounds, pieces: Pieces, redispatch: bool, unlimited: np.ndarray) -> None:
        """Free the links up to their ratings, with `redispatch` or in a piece of several islands; else fix their flow.

        `unlimited`, of shape [n, 1], caps the ratings.
        """
        states = pieces.states
        # Links alone can feed an island, so they are free wherever they join several.
        is_free = redispatch | (pieces.island_count > 1)[:, None]
        carrying = links_carrying(self._grid, states, pieces.live)
        forward, reverse = np.minimum(self.ratings(states.row)[:, :, self._grid.branches :], unlimited)
        bounds.set(
            self._circuit.links,
            np.where(is_free, -reverse * carrying, states.settings.link_flow),
            np.where(is_free, forward * carrying, states.settings.link_flow),
        )


def without_early_stop(problem: Problem) -> Problem:
    """Return `problem` so that it is solved to its optimum, and not only until its shed is negligible."""
    return problem._replace(enough=np.full(len(problem.enough), -np.inf))
