"""What the DC and the AC network both offer, beyond any network: buses, circuits and dual values."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpurel.case.case import TOLERANCE_MW
from gpurel.networks.dc.curtailment import CurtailmentSolver
from gpurel.networks.dc.grid import Grid
from gpurel.networks.dc.program import BusStates
from gpurel.networks.protocol import Network
from gpurel.system.state_space import StateSpace
from gpurel_kernels.tables import Table


class NetworkFailure(NamedTuple):
    """A state that has enough supply, and that the network causes to lose load."""

    state: int  # its place among the states that were searched
    bus_dual: np.ndarray  # [buses]: MW more shed for a MW more load
    shed_mw: float


class SearchStep(NamedTuple):
    """Some progress in a search for network failures: states that are about to be evaluated, or a failure."""

    evaluated: int = 0
    failure: NetworkFailure | None = None


class MarginalValues(NamedTuple):
    """How the shed of n states changes with a MW more of something.

    They are the dual values, after allowing that more supply can be left unused and more load can be shed. Under a
    power flow the lines are `Grid.circuits`.
    """

    supply: np.ndarray  # [n, nodes]: MW less shed
    load: np.ndarray  # [n, nodes]: MW more shed
    rating: np.ndarray  # [n, lines]: MW less shed
    in_reverse: np.ndarray  # bool[n, lines]: the reverse rating is the one that limits; False if there is only one


class AreaShed(NamedTuple):
    """The fields of `Evaluation` that come from a table of items."""

    shed: np.ndarray
    short: np.ndarray
    items: sparse.csr_array


def read_bus_states(
    space: StateSpace, grid: Grid, rows: np.ndarray, load_factor: np.ndarray, level: Table
) -> BusStates:
    """A sampler's levels as the supply and load at each bus, and the circuits that are out."""
    nodes = space.supply_and_load(rows, load_factor, level)
    return BusStates(rows, nodes.supply, nodes.load, circuits_out(grid, nodes.line_out))


def circuits_out(grid: Grid, outages: np.ndarray) -> np.ndarray:
    """Which circuits are out, bool[n, circuits], from `outages`, which is bool[n, circuits and then common modes]."""
    if grid.case.common_modes:
        return np.asarray(outages @ grid.taken_out > 0)
    return outages


class PowerFlowNetwork(Network):
    """A network of buses. In its `System`, the nodes are the buses, and the lines are the circuits and common modes.

    `dc_solver` finds the least shed under the DC power flow. Under AC it guides the samplers and serves the control
    variate.
    """

    def __init__(self, space: StateSpace, grid: Grid, dc_solver: CurtailmentSolver) -> None:
        super().__init__(space)
        self.grid = grid
        self.dc_solver = dc_solver

    @property
    @abstractmethod
    def bus_items(self) -> slice:
        """The columns of `Evaluation.items` that hold the MW shed at each bus."""

    @property
    def losses_mw(self) -> float:
        """A low estimate of the transmission losses at the time when load is about to be shed."""
        return 0.0

    @property
    def has_area_control(self) -> bool:
        """Whether the area model is its control variate, and so knows most shortages of the whole system already."""
        return False

    @cached_property
    def most_load(self) -> np.ndarray:
        return self.system.most_load @ self.grid.in_area

    @cached_property
    def always_fails(self) -> bool:
        forecast = self.system.forecast
        least_load = self.system.load.sum(1) * forecast.factor(forecast.low[0])
        return bool((least_load > self.system.capacity.sum(1) + TOLERANCE_MW).all())

    def bus_states(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> BusStates:
        return read_bus_states(self.space, self.grid, rows, load_factor, level)

    def reactive_margin(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> np.ndarray | None:
        """[n, buses]: the range of reactive supply less the reactive load, per unit. None if it has no such thing."""
        return None

    def area_shed(self, count: int, listed: np.ndarray, table: np.ndarray) -> AreaShed:
        """The shed by area, and the sparse items, of `count` states.

        `table` has the shape [len(listed), items], and `listed` holds its states' indices in rising order. The other
        states shed nothing. An item within `TOLERANCE_MW` of 0 is dropped.
        """
        shed = np.zeros((count, len(self.grid.case.areas)))
        shed[listed] = table[:, self.bus_items] @ self.grid.in_area
        table_row, item = np.divmod(np.flatnonzero(np.abs(table) > TOLERANCE_MW), table.shape[1])
        row_starts = np.searchsorted(listed[table_row], np.arange(count + 1))
        items = sparse.csr_array((table[table_row, item], item, row_starts), (count, table.shape[1]))
        # No cut of areas limits a power flow, so its causes are among the items.
        return AreaShed(shed=shed, short=np.zeros((count, 1), bool), items=items)

    @abstractmethod
    def system_loses_load(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> np.ndarray:
        """bool[n]: whether each state loses load. It need not find how much or where, so it may beat `evaluate`."""

    def loses_load(self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray, asked: np.ndarray) -> np.ndarray:
        lost = self.system_loses_load(rows[asked], load_factor[asked], level[asked])
        return np.column_stack([lost, lost])  # the second column stands for every area

    @abstractmethod
    def search_failures(
        self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray, most_programs: int
    ) -> Iterator[SearchStep]:
        """Look among those states for network failures, until about `most_programs` linear programs have been solved.

        Several failures may have the same dual values.
        """

    @abstractmethod
    def marginal_values(self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray) -> MarginalValues:
        """The dual values of each state's least shed."""
