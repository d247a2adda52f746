"""From windows to their losses: what any simulator does, and the one that does it all in one CPU kernel."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.windows.sampler import WindowSampler
from gpurel_kernels.cpu import windows as kernel
from gpurel_kernels.cpu.chains import OUTAGE
from gpurel_kernels.cpu.system import Workspace

if TYPE_CHECKING:  # it is slow to import, and areas have no items
    from scipy import sparse

_SPARE_LOSSES = 1 << 14  # of room in the buffers, beyond the whole year's that the kernel needs to start a window


class WindowLosses(NamedTuple):
    """The steps of the loss-of-load events that start in some windows, in order of window and step."""

    losses: np.ndarray  # LOSS[losses]
    shed: np.ndarray  # [losses, areas] in MW
    short: np.ndarray  # bool[losses, areas]
    items: "sparse.csr_array | None" = None  # [losses, items]: the network's own breakdown, as in `Evaluation`

    def where(self, kept: np.ndarray) -> "WindowLosses":
        """Returns the losses with the indices `kept`."""
        return WindowLosses(
            losses=self.losses[kept],
            shed=self.shed[kept],
            short=self.short[kept],
            items=None if self.items is None else self.items[kept],
        )


class Simulator(Protocol):
    """Draws the windows' histories, dispatches the stores through them, and finds the load that is lost."""

    def __call__(self, sampler: WindowSampler, windows: np.ndarray, by_area: bool) -> WindowLosses:
        """Returns the losses of `windows`, which are WINDOW records and are changed in place.

        Each window that loses load gets its `weight`, and any may get a longer `run_in`. Without `by_area`, the shed
        need not be split among the areas.
        """


def with_more_outage_room(work: Workspace) -> Workspace:
    """Returns the workspace with room for twice as many outages, for a history that did not fit."""
    return work._replace(outages=np.empty(2 * len(work.outages), OUTAGE))


def concatenate_losses(parts: list[WindowLosses]) -> WindowLosses:
    """Joins one or more parts, in their order."""
    items = None
    if parts[0].items is not None:
        from scipy import sparse  # slow to import

        items = sparse.vstack([part.items for part in parts], "csr")
    return WindowLosses(
        losses=np.concatenate([part.losses for part in parts]),
        shed=np.concatenate([part.shed for part in parts]),
        short=np.concatenate([part.short for part in parts]),
        items=items,
    )


class CpuSimulator:
    """A `Simulator` over areas, whose kernel draws, runs in, dispatches and weighs each window in turn."""

    def __init__(self, tables: CpuTables) -> None:
        self._tables = tables

    def __call__(
        self, sampler: WindowSampler, windows: np.ndarray, by_area: bool, squares: np.ndarray | None = None
    ) -> WindowLosses:
        """Simulates `windows`. A pilot run also gives `squares`, which is added to as `LossBuffers.squares` says."""
        system = self._tables.system
        work = self._tables.workspace(sampler.most_tilts)
        room = system.steps + _SPARE_LOSSES
        area_columns = len(work.areas) if by_area else 0
        buffers = kernel.LossBuffers(
            losses=np.empty(room, kernel.LOSS),
            shed=np.empty((room, area_columns)),
            short=np.empty((room, area_columns), bool),
            squares=np.empty((0, 2)) if squares is None else squares,
        )

        # The kernel returns early when the buffers are full or a history does not fit. It is called even for no
        # windows, which compiles it and gives a result of the right shape.
        parts: list[WindowLosses] = []
        done = 0
        while done < len(windows) or not parts:
            window_count, loss_count = kernel.simulate(
                system, sampler.chains, sampler.tilts, work, windows[done:], buffers
            )
            part = WindowLosses(
                losses=buffers.losses[:loss_count].copy(),
                shed=buffers.shed[:loss_count].copy(),
                short=buffers.short[:loss_count].copy(),
            )
            part.losses["window"] += done  # the kernel counts from the first window that it was given
            parts.append(part)
            done += window_count
            if window_count == 0:  # the buffers were empty, so it is the history that did not fit
                work = with_more_outage_room(work)
        return concatenate_losses(parts)
