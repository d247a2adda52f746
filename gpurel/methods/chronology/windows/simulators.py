"""From windows to their losses, all in one CPU kernel."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.windows.proposal import WindowSampler
from gpurel_kernels.cpu import windows as kernel
from gpurel_kernels.cpu.chains import OUTAGE
from gpurel_kernels.cpu.system import Workspace

_SPARE_LOSSES = 1 << 14


class WindowLosses(NamedTuple):
    """The steps of the events that start in some windows, in order."""

    losses: np.ndarray  # LOSS
    shed: np.ndarray  # [losses, areas] in MW
    short: np.ndarray  # bool[losses, areas]
    items: Any = None  # as in `Judged`

    def where(self, kept: np.ndarray) -> "WindowLosses":
        """`kept` holds indices."""
        items = None if self.items is None else self.items[kept]
        return WindowLosses(self.losses[kept], self.shed[kept], self.short[kept], items)


class Simulator(Protocol):
    def __call__(self, sampler: WindowSampler, windows: np.ndarray, by_area: bool) -> WindowLosses:
        """Also sets the `weight` of each window that loses load. Without `by_area`, the shed need not be split."""


def with_more_outages(work: Workspace) -> Workspace:
    return work._replace(outages=np.empty(2 * len(work.outages), OUTAGE))


def joined(parts: list[WindowLosses]) -> WindowLosses:
    losses, shed, short, items = zip(*parts)
    joined_items = None
    if items[0] is not None:
        from scipy import sparse

        joined_items = sparse.vstack(items, "csr")
    return WindowLosses(np.concatenate(losses), np.concatenate(shed), np.concatenate(short), joined_items)


class CpuSimulator:
    """Draws, bounds, dispatches and weighs each window in one call."""

    def __init__(self, tables: CpuTables) -> None:
        self._tables = tables

    def __call__(
        self, sampler: WindowSampler, windows: np.ndarray, by_area: bool, squares: np.ndarray | None = None
    ) -> WindowLosses:
        """`squares` is as in `Found`."""
        system, work = self._tables.system, self._tables.workspace(sampler.most_tilts)
        shape = system.steps + _SPARE_LOSSES, len(work.areas) * by_area
        found = kernel.LossBuffers(
            losses=np.empty(shape[0], kernel.LOSS),
            shed=np.empty(shape),
            short=np.empty(shape, bool),
            squares=np.empty((0, 2)) if squares is None else squares,
        )
        parts: list[WindowLosses] = []
        done = 0
        while done < len(windows) or not parts:
            more, count = kernel.simulate(system, sampler.chains, sampler.tilts, work, windows[done:], found)
            parts.append(WindowLosses(*(values[:count].copy() for values in found[:3])))
            parts[-1].losses["window"] += done
            done += more
            if not more:
                work = with_more_outages(work)
        return joined(parts)
