"""The linear program that finds the least load curtailment of a state under the DC power flow (CORAL 2.3).

**Variables**, in this order, in MW unless said otherwise:

    generation  at each source bus        -absorb <= generation <= supply
    shed        at each sink bus                0 <= shed       <= load
    links       the flow on each link    -reverse <= flow       <= forward; 0 if it is out
    shifters    in degrees                 -range <= angle      <= range
    excess      of each area                    0 <= excess     (its shed beyond its own deficit)
    discharge   of each store                   0 <= discharge  <= offer
    charge      of each store                   0 <= charge     <= want

The excess is there only under `--sharing own-first` with several areas, and the stores only in a program that
dispatches them. There are no angles among the variables: flows follow from the net injection at each bus,

    injection = generation + shed + link flows in - link flows out + discharge - charge - load.

**Constraints** (`Rows`), in this order. They are the *rows* of the matrix, not to be taken for the case's rows of time:

    for each island          the sum of its injections = 0
    for each area            the sum of its shed - excess <= max(its load - its supply, 0)
    for each watched branch  -reverse <= PTDF injection + shifter factors angle + flow of fixed shifts <= forward

The areas have rows only where there is an excess. PTDF is the power transfer distribution factors (`topology`). Few
ratings bind, so a branch is *watched*, and has a row, only if it was at its rating in a recent state or once a solution
of this one has overloaded it.

**Objectives** (`Program.objectives`). The first is the total shed. Each later one is minimised among the optima of
those before it.

**Duals.** Let y be the rows' dual values for the total shed: its derivative by each row's limit. The load enters those
limits through `Rows.bus_coefficients`, so that

    bus dual    = y of the bus's island + the sum over branches of y PTDF    (MW more shed for a MW more load)
    branch dual = -y of the branch                                           (MW less shed for a MW more rating)

and a link's dual is minus its reduced cost. With one topology, a state changes only the variables' bounds and the rows'
limits. So the duals of one state are feasible for all, which is what `certificates` builds on.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpurel.networks.dc.grid import Grid
from gpurel.networks.dc.topology import MOST_DENSE_BUSES, Topology


class BusStates(NamedTuple):
    """A batch of n states, as what is available and what is wanted at each bus, in MW."""

    row: np.ndarray  # [n]: the row of the case's time series, which sets the ratings
    supply: np.ndarray  # [n, buses]
    load: np.ndarray  # [n, buses]; below 0, it is supply
    out: np.ndarray  # bool[n, circuits]
    absorb: np.ndarray | None = None  # [n, buses]: what stores may take, if that helps
    offer: np.ndarray | None = None  # [n, stores]: the most discharge, where the stores are to be dispatched
    want: np.ndarray | None = None  # [n, stores]: the most charge, likewise

    def where(self, kept: np.ndarray | slice) -> "BusStates":
        """Return the states that `kept` selects."""
        return BusStates(*(None if field is None else field[kept] for field in self))  # type: ignore[arg-type]


class Bounds(NamedTuple):
    """All that differs between the programs of n states with one topology."""

    low: np.ndarray  # [n, variables]
    high: np.ndarray  # [n, variables]
    load: np.ndarray  # [n, buses], not below 0
    own_deficit: np.ndarray  # [n, areas with a row]: what each area's own supply lacks
    forward: np.ndarray  # [n or 1, branches]: the ratings
    reverse: np.ndarray  # [n or 1, branches]

    def where(self, kept: np.ndarray | list[int]) -> "Bounds":
        """Return the bounds of the states that `kept` selects. Ratings that all states share stay as they are."""
        return Bounds(*(field[kept] if len(field) == len(self.low) else field for field in self))

    def overload(self, flows: np.ndarray) -> np.ndarray:
        """Return the MW by which `flows` exceed their ratings, or below 0 if within them. Both are [n, branches]."""
        return np.maximum(flows - self.forward, -flows - self.reverse)


def consecutive_slices(*sizes: int) -> list[slice]:
    """Return slices of those sizes that follow each other from 0."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]


class Program:
    """The variables and objectives of the curtailment program, which are the same for every topology and state.

    After the least total shed, it finds the stores' power with `dispatching`, and otherwise where the shed falls.

    Attributes:
        generation, shed, links, shifters, excess, discharge, charge: The slice of the variables that each kind takes.
        size: The number of variables.
        areas: The number of areas that have an excess and a row: all of them, or none.
        injection: The MW that a unit of each variable injects at each bus, [variables, buses].
    """

    def __init__(self, grid: Grid, full_sharing: bool, dispatching: bool) -> None:
        self.grid = grid
        self.dispatching = dispatching
        own_first = len(grid.case.areas) > 1 and not (full_sharing or dispatching)
        self.areas = len(grid.case.areas) if own_first else 0
        store_bus = grid.store_bus if dispatching else np.empty(0, int)

        at_bus = sparse.eye_array(grid.buses, format="csr")
        blocks = [
            at_bus[grid.sources],
            at_bus[grid.sinks],
            -grid.incidence[grid.branches :],
            sparse.csr_array((len(grid.shifters), grid.buses)),
            sparse.csr_array((self.areas, grid.buses)),
            at_bus[store_bus],
            -at_bus[store_bus],
        ]
        slices = consecutive_slices(*(block.shape[0] for block in blocks))
        self.generation, self.shed, self.links, self.shifters, self.excess, self.discharge, self.charge = slices
        self.size: int = self.charge.stop
        injection = sparse.vstack(blocks, "csr")
        self.injection = injection.toarray() if grid.buses <= MOST_DENSE_BUSES else injection
        self._shift_range_deg = np.array([grid.circuits[branch].shift_range_deg for branch in grid.shifters])

    def _cost(self, variables: slice, weights: np.ndarray | float) -> np.ndarray:
        """Return the cost vector with `weights` on `variables`, and 0 on all others."""
        cost = np.zeros(self.size)
        cost[variables] = weights
        return cost

    def objectives(self, order: tuple[int, ...]) -> list[np.ndarray]:
        """Return the cost vectors, each to be minimised among the optima of those before it.

        The first is the total shed. Where the stores are dispatched, `order` is each one's rank by need: 0 is neediest.
        """
        tie_breaks = self._merit_order_costs(order) if self.dispatching else self._allocation_costs()
        return [self._cost(self.shed, 1.0), *(cost for cost in tie_breaks if cost.any())]

    def _merit_order_costs(self, order: tuple[int, ...]) -> list[np.ndarray]:
        """Return costs by which the neediest store discharges last and charges first."""
        weight = len(order) - np.array(order, float)
        is_demand_response = np.array([store.payback_h is not None for store in self.grid.case.stores])
        costs = []
        # Demand response borrows only for load, and is paid back even if that takes the stores' charge.
        for is_of_kind in (is_demand_response, ~is_demand_response):
            costs.append(self._cost(self.discharge, weight * is_of_kind))
            costs.append(self._cost(self.charge, -weight * is_of_kind))
        return costs

    def _allocation_costs(self) -> list[np.ndarray]:
        """Return costs by which areas shed least beyond their own deficits, and buses of low priority shed first."""
        priority = np.array([self.grid.case.buses[bus].priority for bus in self.grid.sinks])
        _, priority_rank = np.unique(priority, return_inverse=True)
        return [self._cost(self.excess, 1.0), self._cost(self.shed, priority_rank)]

    def bounds(self, states: BusStates) -> Bounds:
        """Return the bounds of the variables, and what the rows' limits are made from, for each state."""
        grid = self.grid
        forward, reverse = grid.ratings(states.row)
        load = np.maximum(states.load, 0)
        low, high = np.zeros((2, len(states.row), self.size))

        supply = states.supply + load - states.load  # a negative load adds to it
        high[:, self.generation] = np.maximum(supply, 0)[:, grid.sources]
        if states.absorb is not None:
            low[:, self.generation] = -states.absorb[:, grid.sources]
        high[:, self.shed] = load[:, grid.sinks]

        # Certificates need finite bounds. Nothing need exceed all the load and supply, so this is as good as none.
        unlimited = (high.sum(1, keepdims=True) + 1) * 10
        link_in_service = ~states.out[:, grid.branches :]
        low[:, self.links] = -np.minimum(reverse[:, grid.branches :], unlimited) * link_in_service
        high[:, self.links] = np.minimum(forward[:, grid.branches :], unlimited) * link_in_service
        low[:, self.shifters] = -self._shift_range_deg
        high[:, self.shifters] = self._shift_range_deg
        high[:, self.excess] = unlimited
        if self.dispatching:
            high[:, self.discharge] = states.offer
            high[:, self.charge] = states.want
        return Bounds(
            low=low,
            high=high,
            load=load,
            own_deficit=np.maximum((states.load - states.supply) @ grid.in_area[:, : self.areas], 0),
            forward=forward[:, : grid.branches],
            reverse=reverse[:, : grid.branches],
        )

    def flows(self, topology: Topology, values: np.ndarray, bounds: Bounds) -> np.ndarray:
        """Return the MW on every branch, [n, branches], for the variables' `values[n, variables]`."""
        return topology.flows(values @ self.injection - bounds.load, values[:, self.shifters])


class Rows:
    """The constraints of the program for one topology: low <= matrix @ values <= high.

    Attributes:
        branches: The watched branches, in the order of their rows.
        island_rows, area_rows, branch_rows: The slice of the rows that each kind takes.
        bus_coefficients: What a MW injected at each bus adds to each row, [rows, buses].
        matrix: What a unit of each variable adds to each row, [rows, variables].
    """

    def __init__(self, program: Program, topology: Topology, branches: np.ndarray) -> None:
        grid = program.grid
        self.branches = branches
        slices = consecutive_slices(topology.islands, program.areas, len(branches))
        self.island_rows, self.area_rows, self.branch_rows = slices
        self._fixed_shift_flows = topology.fixed_shift_flows[branches]

        in_island = (np.arange(topology.islands)[:, None] == topology.island).astype(float)
        ptdf = topology.ptdf(branches)
        self.bus_coefficients = np.vstack([in_island, np.zeros((program.areas, grid.buses)), ptdf])
        self.matrix = np.ascontiguousarray((program.injection @ self.bus_coefficients.T).T)
        self.matrix[self.area_rows, program.shed] = grid.in_area[grid.sinks, : program.areas].T
        self.matrix[self.area_rows, program.excess] = -np.eye(program.areas)
        if len(grid.shifters):
            self.matrix[self.branch_rows, program.shifters] = topology.shifter_factors[:, branches].T

    def limits(self, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and the upper limit of each row in each state, both [n, rows]."""
        low = bounds.load @ self.bus_coefficients.T  # the load is constant, so it moves to the limits' side
        high = low.copy()
        low[:, self.area_rows] = -np.inf
        high[:, self.area_rows] = bounds.own_deficit
        low[:, self.branch_rows] -= bounds.reverse[:, self.branches] + self._fixed_shift_flows
        high[:, self.branch_rows] += bounds.forward[:, self.branches] - self._fixed_shift_flows
        return low, high
