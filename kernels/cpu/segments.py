"""The stores' dispatch over segments whose outages are given, as `gpurel_kernels.storage.dispatch` finds it."""

from typing import NamedTuple

import numpy as np

from .compiling import kernel
from .storage import dispatch_step
from .system import System, Workspace, set_ratings, start_stores


class Segments(NamedTuple):
    """Runs of consecutive segments, end to end."""

    row: np.ndarray
    steps: np.ndarray  # each one's length
    starts_run: np.ndarray  # bool
    deficit: np.ndarray  # [segments, areas] in MW, without the stores
    arc_out: np.ndarray  # [segments, arcs]: the share of the rating that is not there
    store_out: np.ndarray  # [segments, stores]


@kernel
def dispatch_segments(
    system: System, work: Workspace, segments: Segments, energy: np.ndarray, found: np.ndarray
) -> None:
    """`energy[runs, stores]` holds at each run's start. `found[4, segments, stores]` gets the fields of `Dispatch`."""
    run = -1
    for number in range(len(segments.row)):
        row = segments.row[number]
        if segments.starts_run[number]:
            run += 1
            start_stores(work, energy, run)
        for area in range(len(work.areas)):
            work.areas[area].spare = -segments.deficit[number, area]
        for arc in range(len(work.arcs)):
            work.arcs[arc].room = work.arcs[arc].rating * (1 - segments.arc_out[number, arc])
        set_ratings(system, work, row)
        for index in range(len(work.stores)):
            work.stores[index].working = segments.store_out[number, index] < 0.5
            found[2, number, index] = work.stores[index].energy
        last = row % system.steps == system.steps - 1
        dispatch_step(work.areas, work.arcs, work.stores, work.orders, system.step_hours, segments.steps[number], last)
        for index in range(len(work.stores)):
            store = work.stores[index]
            found[0, number, index] = store.passed + store.discharged
            found[1, number, index] = store.defaulted
            found[3, number, index] = store.taken
