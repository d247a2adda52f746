"""The breakdown of a state's curtailment by bus, by cause, and by the circuits behind it.

The three causes add up to the shed. The generation deficit is what a single node would shed, islanding is what the
islands add to that, and overload is the rest. All the load of a state that could not be solved counts as overload.
"""

from collections.abc import Callable

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.networks.dc.curtailment import Curtailments
from gpurel.networks.dc.grid import Grid
from gpurel.networks.dc.program import BusStates, consecutive_slices
from gpurel.results.estimates import Estimate, indices_of
from gpurel.results.run import NetworkFindings

CAUSES = ("generation_deficit", "islanding", "overload")
_MOST_LISTED_CIRCUITS = 100

# From a column and the most MW that it can hold, to its LOLP and EPNS.
_ColumnEstimator = Callable[[int, float], tuple[Estimate, ...]]


def worst_circuits(total_mw: np.ndarray, while_limiting: slice, while_out: slice) -> np.ndarray:
    """Return the circuits that are blamed for any shed, the worst first, up to the most that are listed.

    `total_mw` has each item's sum, and is empty if no state had any. The slices are the items of the MW shed while
    each circuit limits, and while it is out.
    """
    if not len(total_mw):
        return np.empty(0, int)
    blame = total_mw[while_limiting] + total_mw[while_out]
    return np.argsort(-blame, kind="stable")[: min(np.count_nonzero(blame), _MOST_LISTED_CIRCUITS)]


class CurtailmentBreakdown:
    """The layout of a table with a row for each state and columns of MW, which an accumulator sums beside the areas.

    Each circuit has two columns: the overload shed while its rating limits, and the islanding and overload shed while
    it is out. Several circuits can be blamed for the same MW.

    Attributes:
        buses: The columns of the shed at each bus.
        causes: The columns of the shed by each of `CAUSES`.
        beyond_control: For the control variate, the column of the shed beyond that of the area model.
        only_here: For the control variate, the column of the shed in states where the area model has none.
        unsolved: The column of the load that counts as shed because the state could not be solved.
        size: The number of columns.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        circuits = len(grid.circuits)
        slices = consecutive_slices(grid.buses, len(CAUSES), circuits, circuits)
        self.buses, self.causes, self._while_limiting, self._while_out = slices
        self.beyond_control: int = self._while_out.stop
        self.only_here = self.beyond_control + 1
        self.unsolved = self.only_here + 1
        self.size = self.unsolved + 1

    def _cause_column(self, cause: str) -> int:
        return int(self.causes.start + CAUSES.index(cause))

    def fill(self, table: np.ndarray, states: BusStates, settled: Curtailments, shed: np.ndarray) -> None:
        """Fill in the rows `settled.states` of `table`, in place.

        `table` is [n, size], with a row for each of `states`. `shed` is in MW, [len(settled.states), sinks].
        """
        rows = settled.states
        total = shed.sum(1)
        table[rows[:, None], self._grid.sinks] = shed
        if settled.topology is None or settled.solved is None:
            table[rows, self.unsolved] = total
            table[rows, self._cause_column("overload")] = total
            return

        bus_deficit = states.load[rows] - states.supply[rows]
        system_deficit = np.minimum(np.maximum(bus_deficit.sum(1), 0), total)
        island = settled.topology.linked_island
        if island.any():  # there is more than one
            in_island = island[:, None] == np.arange(island.max() + 1)
            island_deficits = np.minimum(np.maximum(bus_deficit @ in_island, 0).sum(1), total)
        else:
            island_deficits = system_deficit
        overload = total - island_deficits
        table[rows, self.causes] = np.array([system_deficit, island_deficits - system_deficit, overload]).T

        due_to_network = total - system_deficit
        if (due_to_network > TOLERANCE_MW).any():
            circuits_out = np.flatnonzero(settled.topology.out)
            table[rows[:, None], self._while_limiting.start + settled.solved.limiting] = overload[:, None]
            table[rows[:, None], self._while_out.start + circuits_out] = due_to_network[:, None]

    def add_unpaid(self, table: np.ndarray, mw: np.ndarray) -> None:
        """Add to `table` the `mw`, [n, buses], that demand response fails to pay back, as a generation deficit."""
        table[:, self.buses] += mw
        table[:, self._cause_column("generation_deficit")] += mw.sum(1)

    def findings(self, estimate: _ColumnEstimator, seen: np.ndarray, most_mw: np.ndarray) -> NetworkFindings:
        """Return the fields `buses`, `shed_by_cause` and `circuits` of `Findings`.

        Args:
            estimate: Returns the LOLP and EPNS of a column, given its index and the most MW that it can hold.
            seen: The sum of each column over the sample, by which the circuits are ranked. It may be empty.
            most_mw: The highest load of each bus, [buses].
        """
        case = self._grid.case
        most_total_mw = float(most_mw.sum())

        def indices(column: int, most_column_mw: float) -> dict[str, Estimate]:
            lolp, epns = estimate(column, most_column_mw)
            return indices_of(lolp, epns, case.horizon_h)

        circuits = {
            self._grid.circuits[circuit].name: self._circuit_indices(circuit, estimate, most_total_mw)
            for circuit in worst_circuits(seen, self._while_limiting, self._while_out)
        }
        return {
            "buses": {case.buses[bus].name: indices(bus, float(most_mw[bus])) for bus in self._grid.sinks},
            "shed_by_cause": {cause: indices(self._cause_column(cause), most_total_mw) for cause in CAUSES},
            "circuits": circuits,
        }

    def _circuit_indices(self, circuit: int, estimate: _ColumnEstimator, most_mw: float) -> dict[str, Estimate]:
        indices = {}
        for role, columns in (("limiting", self._while_limiting), ("out", self._while_out)):
            lolp, epns = estimate(columns.start + circuit, most_mw)
            indices[f"lolp_{role}"] = lolp
            indices[f"epns_mw_{role}"] = epns
        return indices
