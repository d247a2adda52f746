"""The load-shedding program: its variables, its rows and its objectives. States change only its bounds."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpurel.networks.dc.grid import Grid
from gpurel.networks.dc.topology import MOST_DENSE_BUSES, Topology


class BusStates(NamedTuple):
    row: np.ndarray
    supply: np.ndarray  # [n, buses]
    load: np.ndarray  # [n, buses]; below 0, it is supply
    out: np.ndarray  # bool[n, circuits]
    absorb: np.ndarray | None = None  # [n, buses]: MW that stores may take, if that helps
    offer: np.ndarray | None = None  # [n, stores]: MW of discharge, where the stores are to be dispatched
    want: np.ndarray | None = None  # and of charge

    def where(self, kept: np.ndarray | slice) -> "BusStates":
        return BusStates(*(None if part is None else part[kept] for part in self))  # type: ignore[arg-type]


class Bounds(NamedTuple):
    low: np.ndarray  # [n, variables]
    high: np.ndarray
    load: np.ndarray  # [n, buses], not below 0
    own_deficit: np.ndarray  # [n, areas with a row]
    forward: np.ndarray  # [n or 1, branches]
    reverse: np.ndarray

    def where(self, kept: np.ndarray | list[int]) -> "Bounds":
        return Bounds(*(part[kept] if len(part) == len(self.low) else part for part in self))


class Program:
    """The variables are generation, shed, links, shifters, each area's shed beyond its own deficit, discharge, charge.

    With `dispatching` it finds the stores' power, and otherwise where the shed falls.
    """

    def __init__(self, grid: Grid, full_sharing: bool, dispatching: bool) -> None:
        self.grid, self.dispatching, areas = grid, dispatching, len(grid.case.areas)
        self.areas = areas * (areas > 1 and not (full_sharing or dispatching))
        stores, links = grid.store_bus if dispatching else np.empty(0, int), len(grid.circuits) - grid.branches
        sizes = len(grid.sources), len(grid.sinks), links, len(grid.shifters), self.areas, len(stores), len(stores)
        edges = np.cumsum([0, *sizes]).tolist()
        self.generation, self.shed, self.links, self.shifters, self.excess, self.discharge, self.charge = map(
            slice, edges, edges[1:]
        )
        self.size, bus = edges[-1], sparse.eye_array(grid.buses, format="csr")
        nothing = sparse.csr_array((len(grid.shifters) + self.areas, grid.buses))
        parts = bus[grid.sources], bus[grid.sinks], -grid.incidence[grid.branches :], nothing, bus[stores], -bus[stores]
        injects = sparse.vstack(parts, "csr")  # [variables, buses]
        self.injects = injects.toarray() if grid.buses <= MOST_DENSE_BUSES else injects
        self._range = np.array([grid.circuits[index].shift_range_deg for index in grid.shifters])

    def _cost(self, *outage_tables: tuple[slice, np.ndarray | float]) -> np.ndarray:
        cost = np.zeros(self.size)
        for variables, weights in outage_tables:
            cost[variables] = weights
        return cost

    def objectives(self, order: tuple[int, ...]) -> list[np.ndarray]:
        """Each is minimised among the best solutions of those before it. `order` ranks the stores by need."""
        least = self._cost((self.shed, 1.0))
        if self.dispatching:
            rank = len(order) - np.array(order, float)
            borrows = np.array([store.payback_h is not None for store in self.grid.case.stores])
            # Demand response borrows only for load, and is paid back even if that takes the stores' charge.
            in_merit_order = (
                cost
                for kind in (borrows, ~borrows)
                for cost in (self._cost((self.discharge, rank * kind)), self._cost((self.charge, -rank * kind)))
            )
            return [least, *(cost for cost in in_merit_order if cost.any())]
        priority = np.array([self.grid.case.buses[bus].priority for bus in self.grid.sinks])
        later = self._cost((self.excess, 1.0)), self._cost((self.shed, np.unique(priority, return_inverse=True)[1]))
        return [least, *(cost for cost in later if cost.any())]

    def bounds(self, states: BusStates) -> Bounds:
        grid, (forward, reverse) = self.grid, self.grid.ratings(states.row)
        load, (low, high) = np.maximum(states.load, 0), np.zeros((2, len(states.row), self.size))
        high[:, self.generation] = np.maximum(states.supply + load - states.load, 0)[:, grid.sources]
        high[:, self.shed] = load[:, grid.sinks]
        if states.absorb is not None:
            low[:, self.generation] = -states.absorb[:, grid.sources]
        # A link need never carry more than all the load and supply, so that is as good as unlimited.
        most = (high.sum(1, keepdims=True) + 1) * 10
        for bound, rating, sign in ((low, reverse, -1), (high, forward, 1)):
            bound[:, self.links] = sign * np.minimum(rating[:, grid.branches :], most) * ~states.out[:, grid.branches :]
            bound[:, self.shifters] = sign * self._range
        high[:, self.excess] = most
        if self.dispatching:
            high[:, self.discharge], high[:, self.charge] = states.offer, states.want
        own_deficit = np.maximum((states.load - states.supply) @ grid.in_area[:, : self.areas], 0)
        return Bounds(low, high, load, own_deficit, forward[:, : grid.branches], reverse[:, : grid.branches])

    def flows(self, topology: Topology, values: np.ndarray, bounds: Bounds) -> np.ndarray:
        return topology.flows(values @ self.injects - bounds.load, values[:, self.shifters])


class Rows:
    """The balance of each island, each area's own deficit, then the ratings of some branches."""

    def __init__(self, program: Program, topology: Topology, branches: np.ndarray) -> None:
        self.branches, self._islands, grid = branches, topology.islands, program.grid
        self.first_branch, self._at_rest = topology.islands + program.areas, topology.at_rest[branches]
        balances = 1.0 * (np.arange(topology.islands)[:, None] == topology.island)
        self.by_bus = np.vstack([balances, np.zeros((program.areas, grid.buses)), topology.by_bus(branches)])
        self.matrix = np.ascontiguousarray((program.injects @ self.by_bus.T).T)
        areas = self.matrix[topology.islands : self.first_branch]
        areas[:, program.shed], areas[:, program.excess] = (
            grid.in_area[grid.sinks, : program.areas].T,
            -np.eye(program.areas),
        )
        if len(grid.shifters):
            self.matrix[self.first_branch :, program.shifters] = topology.by_shifter[:, branches].T

    def limits(self, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest of each row, [n, rows]."""
        low = bounds.load @ self.by_bus.T
        high, first = low.copy(), self.first_branch
        low[:, self._islands : first], high[:, self._islands : first] = -np.inf, bounds.own_deficit
        low[:, first:] -= bounds.reverse[:, self.branches] + self._at_rest
        high[:, first:] += bounds.forward[:, self.branches] - self._at_rest
        return low, high
