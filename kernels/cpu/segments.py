"""The stores over segments whose outages are given: their dispatch, and a bound on their charge."""

from typing import NamedTuple

import numpy as np

from gpurel_kernels.cpu.compiling import Records, kernel, record
from gpurel_kernels.cpu.storage import bound_step_of_any_network, dispatch_step
from gpurel_kernels.cpu.system import System, Workspace, set_ratings, start_stores

# A whole step under a network that is judged elsewhere.
BOUNDED = record(
    row=np.int64,
    starts_run=np.bool_,
    may_be_short=np.bool_,  # without the stores
    can_charge=np.bool_,  # the stores get whatever they want
    # What the bound shows.
    may_lose_load=np.bool_,
    ends_full=np.bool_,  # every store is surely full and idle
    may_want=np.bool_,  # some store may want to charge
)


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
    """As `gpurel_kernels.storage.dispatch`, from `energy[runs, stores]` at each run's start.

    `found[4, segments, stores]` gets the fields of `Dispatch`.
    """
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


@kernel
def bound_steps(system: System, work: Workspace, steps: Records, store_out: np.ndarray, energy: np.ndarray) -> None:
    """Takes a lower bound on the charge through `steps`, from `energy[runs, stores]` at each run's start."""
    run = -1
    for number in range(len(steps)):
        step = steps[number]
        if step.starts_run:
            run += 1
            start_stores(work, energy, run)
        set_ratings(system, work, step.row)
        for index in range(len(work.stores)):
            work.stores[index].working = store_out[number, index] < 0.5
        step.may_lose_load, step.ends_full, step.may_want = bound_step_of_any_network(
            work.areas, work.stores, system.step_hours, step.may_be_short, step.can_charge
        )
