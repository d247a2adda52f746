"""The other objectives of Melo et al., as changes to the load-shedding problem. docs/ac.md says what each finds.

A MW of shed costs at least as much as 100 MW or 1,000 Mvar of an objective, so load is served first unless shedding it
gains more than that. Each objective is a subclass of `Objective`, which `objective_of` chooses by name. The *source*
and the *sink* are the sides that `--from` and `--to` name.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gpurel.errors import InputError, listed, nearest
from gpurel.networks.ac.circuit import P_FAR, P_NEAR, Circuit, Extras
from gpurel.networks.ac.problems import Problems, without_early_stop
from gpurel.networks.ac.states import TINY, Pieces
from gpurel.networks.dc.grid import BASE_MVA, Grid
from gpurel_kernels.interior_point import Problem, Solution

# The weights of a MW and of an Mvar in an objective, beside 1 for a MW of shed.
_MW_WEIGHT = 0.01
_MVAR_WEIGHT = _MW_WEIGHT / 10
_MOST_ADDED_REACTIVE = 20.0  # per unit, at a bus
_UNLIMITED_MULTIPLE = 20  # times a state's supply and load together, for a finite bound that should not bind
_UNLIMITED_SHARE = 0.5  # an optimum beyond this share of that bound has no limit in the network
_LEAST_UNITS = 1e-3  # the least divisor, for a plant with no unit in service


class Side(NamedTuple):
    """The buses that `--from` or `--to` names."""

    inside: np.ndarray  # bool[buses]
    named: np.ndarray  # bool[buses]: given by name, and not only as part of an area
    share: np.ndarray  # [buses], of a MW: equal for each name, and by load within an area


def side_of(grid: Grid, names: tuple[str, ...], flag: str) -> Side:
    """Return the side that is made of those areas and buses. `flag` is the option that an `InputError` names."""
    inside = np.zeros(grid.buses, bool)
    named = np.zeros(grid.buses, bool)
    share = np.zeros(grid.buses)
    for name in names:
        kind, _, bare_name = _qualified_name(grid, name, flag).partition(":")
        if kind == "bus":
            bus = grid.bus_number[bare_name]
            named[bus] = True
            share[bus] += 1
        else:
            area = grid.case.areas.index(bare_name)
            in_area = grid.in_area[:, area]
            weight = grid.load_share[area].clip(0) if grid.load_share[area].any() else in_area
            inside |= in_area > 0
            share += weight / max(weight.sum(), TINY)
    return Side(inside=inside | named, named=named, share=share / max(share.sum(), TINY))


def _qualified_name(grid: Grid, name: str, flag: str) -> str:
    """Return `area:NAME` or `bus:NAME` for a name that is given with or without that prefix."""
    bare_names = {f"area:{area}": area for area in grid.case.areas} | {f"bus:{bus}": bus for bus in grid.bus_number}
    matches = [qualified for qualified, bare in bare_names.items() if bare == name]
    if len(matches) > 1:
        raise InputError(f"{flag}: '{name}' names both an area and a bus; write {' or '.join(matches)}")
    if matches:
        return matches[0]
    if name not in bare_names:
        raise InputError(f"{flag}: '{name}' names no area or bus{nearest(name, bare_names.values())}")
    return name


def _unlimited_power(pieces: Pieces) -> np.ndarray:
    """Return a power far beyond each piece's load and generation, [n, 1]."""
    states = pieces.states
    return np.asarray(_UNLIMITED_MULTIPLE * (states.load.sum(1) + states.available.sum(1) + 1)[:, None])


class Objective(ABC):
    """An optimum to find in each state.

    Attributes:
        circuit: The circuit, with the variables and rows that the objective adds.
    """

    def __init__(self, circuit: Circuit, source: Side, sink: Side) -> None:
        self.circuit = circuit
        self._source = source
        self._sink = sink

    def offered(self) -> np.ndarray:
        """Return [buses], which is above 0 where the objective itself supplies power."""
        return np.zeros(self.circuit.grid.buses)

    def posed(self, pieces: Pieces, problem: Problem) -> Problem:
        """Return the load-shedding `problem` of `pieces` with this objective added. Its arrays change in place."""
        self._add_to(problem, pieces)
        return without_early_stop(problem)

    @abstractmethod
    def _add_to(self, problem: Problem, pieces: Pieces) -> None:
        """Set the bounds, costs and injections of the objective's variables."""

    @abstractmethod
    def value(self, problem: Problem, solution: Solution) -> np.ndarray:
        """Return each state's optimum, [n]: in MW, in Mvar, or as the cost of an hour."""

    def is_unlimited(self, problem: Problem, solution: Solution) -> np.ndarray:
        """Return bool[n]: whether nothing in the network limits the optimum."""
        return np.zeros(len(solution.variables), bool)

    def interchange(self, solution: Solution) -> np.ndarray:
        """Return the MW from the source to each area, measured where they leave the source: [n, areas]."""
        grid = self.circuit.grid
        inside = self._source.inside
        link_flow = solution.variables[:, self.circuit.links]
        branch_flows = solution.flows[:, : grid.branches]
        near, far = grid.ends
        into_near_end = np.hstack([branch_flows[..., P_NEAR], link_flow])
        into_far_end = np.hstack([branch_flows[..., P_FAR], -link_flow])
        leaving_forward = (into_near_end * (inside[near] & ~inside[far])) @ grid.in_area[far]
        leaving_in_reverse = (into_far_end * (inside[far] & ~inside[near])) @ grid.in_area[near]
        return np.asarray(BASE_MVA * np.sum([leaving_forward, leaving_in_reverse], 0))


class _MostPower(Objective):
    """An objective that maximises the first wide variable of `Extras`, which is a power."""

    def value(self, problem: Problem, solution: Solution) -> np.ndarray:
        return np.asarray(solution.variables[:, self.circuit.wide.start] * BASE_MVA)

    def is_unlimited(self, problem: Problem, solution: Solution) -> np.ndarray:
        power = solution.variables[:, self.circuit.wide.start]
        bound = problem.high[:, self.circuit.wide.start]
        return np.asarray((bound > 0) & (power > _UNLIMITED_SHARE * bound))

    def _injections(self, problem: Problem) -> np.ndarray:
        """Return a view of what the wide variables of `Extras` inject, [n, those variables, rows].

        In `problem.wide` they follow the links and the slack.
        """
        return np.asarray(problem.wide[:, self.circuit.wide.start - self.circuit.links.start :])


class _Transfer(_MostPower):
    """`transfer`: the most MW that both leave the source and enter the sink, if there is one.

    Each side has a row: the power across its boundary is the transfer plus a surplus, which is not below 0. The wide
    variables are the transfer and then the surpluses. A bus that is named is an unlimited source or sink.
    """

    def __init__(self, grid: Grid, source: Side, sink: Side, linear: bool) -> None:
        if source.inside.all():
            raise InputError("--from holds every bus, so nothing is left to take the power; name a bus or fewer areas")
        sides = [1.0 * source.inside]
        if sink.inside.any():
            sides.append(-1.0 * sink.inside)
        self._named_buses = np.flatnonzero(source.named | sink.named)
        extras = Extras(free_mw_buses=self._named_buses.tolist(), wide_variables=1 + len(sides), sides=np.array(sides))
        super().__init__(Circuit(grid, linear, extras), source, sink)

    def offered(self) -> np.ndarray:
        return self._source.named.astype(float)

    def _add_to(self, problem: Problem, pieces: Pieces) -> None:
        circuit = self.circuit
        transfer = circuit.wide.start
        unlimited = _unlimited_power(pieces)
        problem.low[:, [transfer]] = -unlimited
        problem.high[:, circuit.wide] = unlimited
        problem.cost[:, transfer] = -_MW_WEIGHT

        in_side_rows = self._injections(problem)[:, :, 2 * circuit.grid.buses :]
        in_side_rows[:, 0] = 1  # the transfer enters every side's row, and each surplus only its own
        in_side_rows[:, 1:] = np.eye(len(circuit.sides))

        most_injection = unlimited * pieces.live[:, self._named_buses]
        problem.low[:, circuit.free_mw] = -most_injection * self._sink.named[self._named_buses]
        problem.high[:, circuit.free_mw] = most_injection * self._source.named[self._named_buses]


class _Injection(_MostPower):
    """`wheeling` and `injection`: the most MW put in at the source, and taken out at the sink if there is one."""

    def __init__(self, grid: Grid, source: Side, sink: Side, linear: bool) -> None:
        super().__init__(Circuit(grid, linear, Extras(wide_variables=1)), source, sink)

    def _direction(self, pieces: Pieces) -> np.ndarray:
        """Return what a unit of the objective injects, [n, P or Q, buses]: nothing, if any of its buses is dead."""
        shares = self._source.share - self._sink.share
        all_live = (pieces.live | (shares == 0)).all(1)
        return np.asarray(np.array([shares, 0 * shares]) * all_live[:, None, None])

    def _add_to(self, problem: Problem, pieces: Pieces) -> None:
        power = self.circuit.wide.start
        direction = self._direction(pieces).reshape(len(pieces.state), -1)
        self._injections(problem)[:, 0] = direction
        problem.high[:, power] = _unlimited_power(pieces)[:, 0] * direction.any(1)
        problem.cost[:, power] = -_MW_WEIGHT


class _Loadability(_Injection):
    """`loadability`: the most load that can be added at the sink, or everywhere, in proportion to the load there."""

    def _direction(self, pieces: Pieces) -> np.ndarray:
        states = pieces.states
        growing = self._sink.inside & pieces.live if self._sink.inside.any() else pieces.live
        load = states.load * growing
        # A named bus without load takes it at unity power factor.
        active = np.where(load.any(1, keepdims=True), load, self._sink.share * pieces.live)
        reactive = states.reactive_load * (load > 0)
        return np.asarray(-np.stack([active, reactive], 1) / np.maximum(active.sum(1), TINY)[:, None, None])


class _ReactiveSupport(Objective):
    """`reactive`: the least Mvar that must be added or absorbed at the sink, or at the loads."""

    def __init__(self, grid: Grid, source: Side, sink: Side, linear: bool) -> None:
        if linear:
            raise InputError("--objective reactive needs --network ac")
        self._buses = np.flatnonzero(sink.inside) if sink.inside.any() else grid.sinks
        super().__init__(Circuit(grid, linear, Extras(free_mvar_buses=self._buses.tolist())), source, sink)

    def _add_to(self, problem: Problem, pieces: Pieces) -> None:
        problem.high[:, self.circuit.free_mvar] = _MOST_ADDED_REACTIVE * np.tile(pieces.live[:, self._buses], 2)
        problem.cost[:, self.circuit.free_mvar] = _MVAR_WEIGHT

    def value(self, problem: Problem, solution: Solution) -> np.ndarray:
        return np.asarray(solution.variables[:, self.circuit.free_mvar].sum(1) * BASE_MVA)


class _GenerationCost(Objective):
    """`cost`: the least cost of an hour's generation.

    The costs are scaled by the highest marginal cost of any unit, so that none of them comes near that of shed.

    If `redispatch` is not among the controls, the plants' variables are fixed and the slack moves for losses and shed.
    A plant then gives its fixed output plus its share of the slack, so the slack bears the change in their costs.
    """

    def __init__(self, grid: Grid, source: Side, sink: Side, linear: bool) -> None:
        plants = grid.case.generators
        without_cost = [plant.name for plant in plants if plant.cost_per_mwh is None and plant.capacity_mw]
        if without_cost:
            raise InputError(f"--objective cost: there is no cost for {listed(without_cost)}; give cost_per_mwh")
        super().__init__(Circuit(grid, linear), source, sink)
        self._problems = Problems(self.circuit)
        self._cost_per_mwh = np.array([plant.cost_per_mwh or 0 for plant in plants], float)
        self._cost_per_mw2h = np.array([plant.cost_per_mw2h for plant in plants], float)
        self._units = np.array([plant.count for plant in plants], float)
        unit_mw = np.array([plant.capacity_mw for plant in plants], float)
        marginal_cost = np.abs(self._cost_per_mwh) + 2 * self._cost_per_mw2h * unit_mw
        self._cost_scale = float(marginal_cost.max(initial=0)) or 1.0

    def _add_to(self, problem: Problem, pieces: Pieces) -> None:
        plants = self.circuit.plants
        units = np.maximum(self._units * pieces.states.in_service, _LEAST_UNITS)  # those in service share the output
        problem.cost[:, plants] = _MW_WEIGHT * self._cost_per_mwh / self._cost_scale
        problem.curvature[:, plants] = _MW_WEIGHT * 2 * self._cost_per_mw2h * BASE_MVA / units / self._cost_scale

        schedule = self._problems.schedule(pieces.states)
        output = schedule.output[:, : len(self._units)]
        share = schedule.participation[:, : len(self._units)]
        marginal_cost = problem.cost[:, plants] + problem.curvature[:, plants] * output
        problem.cost[:, self.circuit.slack] = (marginal_cost * share).sum(1, keepdims=True)
        problem.curvature[:, self.circuit.slack] = (problem.curvature[:, plants] * share**2).sum(1, keepdims=True)

    def value(self, problem: Problem, solution: Solution) -> np.ndarray:
        by_variable = (problem.cost + problem.curvature * solution.variables / 2) * solution.variables
        scaled_cost = by_variable[:, self.circuit.plants].sum(1) + by_variable[:, self.circuit.slack].sum(1)
        return np.asarray(scaled_cost * self._cost_scale / _MW_WEIGHT * BASE_MVA)


def objective_of(name: str, grid: Grid, source: Side, sink: Side, linear: bool) -> Objective:
    """Return the objective of that name in `OBJECTIVES`, under the DC power flow if `linear`.

    Raises:
        InputError: If the sides, the network or the case do not suit it.
    """
    if (source.inside & sink.inside).any():
        raise InputError("--from and --to share a bus; name separate areas or buses")
    if name == "transfer":
        return _Transfer(grid, source, sink, linear)
    if name == "loadability":
        return _Loadability(grid, source, sink, linear)
    if name == "reactive":
        return _ReactiveSupport(grid, source, sink, linear)
    if name == "cost":
        return _GenerationCost(grid, source, sink, linear)
    return _Injection(grid, source, sink, linear)
