"""What a failing state's shed is split into: its buses, its causes, and the circuits behind it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.networks.dc.curtailment import Settled
from gpurel.networks.dc.grid import Grid
from gpurel.networks.dc.program import BusStates
from gpurel.results.estimates import Estimate, indices_of

CAUSES = ("generation_deficit", "islanding", "overload")
_MOST_RANKED = 100


class CurtailmentBreakdown:
    """Columns of MW, for a tally to sum beside the areas."""

    def __init__(self, grid: Grid) -> None:
        self._grid, circuits = grid, len(grid.circuits)
        edges = np.cumsum([0, grid.buses, len(CAUSES), circuits, circuits]).tolist()
        self.buses, self.causes, self._limiting, self._out = map(slice, edges, edges[1:])
        # For the control variate: the shed beyond that of the area model, and the shed where that model has none.
        self.beyond_control, self.only_here, self.unsolved, self.size = range(edges[-1], edges[-1] + 4)

    def fill(self, table: np.ndarray, states: BusStates, settled: Settled, shed: np.ndarray) -> None:
        """Sets the rows of `table` for `settled.states`, which shed `shed[states, sinks]`."""
        at, total = settled.states, shed.sum(1)
        table[at[:, None], self._grid.sinks] = shed
        if settled.topology is None or settled.solved is None:
            table[at, self.unsolved] = table[at, self.causes.start + CAUSES.index("overload")] = total
            return
        deficit, parts = states.load[at] - states.supply[at], settled.topology.parts
        whole = by_island = np.minimum(np.maximum(deficit.sum(1), 0), total)
        if parts.any():
            by_island = np.minimum(
                np.maximum(deficit @ (parts[:, None] == np.arange(parts.max() + 1)), 0).sum(1), total
            )
        table[at, self.causes] = np.array([whole, by_island - whole, total - by_island]).T
        if (total - whole > TOLERANCE_MW).any():
            table[at[:, None], self._limiting.start + settled.solved.limiting] = (total - by_island)[:, None]
            table[at[:, None], self._out.start + np.flatnonzero(settled.topology.out)] = (total - whole)[:, None]

    def add_unpaid(self, table: np.ndarray, mw: np.ndarray) -> None:
        """What demand response fails to pay back, [n, buses]."""
        table[:, self.buses] += mw
        table[:, self.causes.start] += mw.sum(1)

    def findings(
        self, estimate: Callable[[int, float], tuple[Estimate, ...]], seen: np.ndarray, most_mw: np.ndarray
    ) -> dict[str, Any]:
        """Fields of `Findings`. `estimate(item, most MW)` is LOLP and EPNS; `seen` ranks; `most_mw` is by bus."""
        grid, horizon, most = self._grid, self._grid.case.horizon_h, float(most_mw.sum())

        def indices(item: int, most: float) -> dict[str, Estimate]:
            lolp, epns = estimate(item, most)
            return indices_of(lolp, epns, horizon)

        blame = seen[self._limiting] + seen[self._out] if len(seen) else np.zeros(1)
        circuits = {
            grid.circuits[circuit].name: {
                f"{name}_{role}": value
                for role, items in (("limiting", self._limiting), ("out", self._out))
                for name, value in zip(("lolp", "epns_mw"), estimate(items.start + circuit, most))
            }
            for circuit in np.argsort(-blame, kind="stable")[: min(np.count_nonzero(blame), _MOST_RANKED)]
        }
        return {
            "buses": {grid.case.buses[bus].name: indices(bus, float(most_mw[bus])) for bus in grid.sinks},
            "shed_by_cause": {name: indices(self.causes.start + index, most) for index, name in enumerate(CAUSES)},
            "circuits": circuits,
        }
