"""The dispatch of the stores, and the bound on their charge, over outages that were drawn elsewhere.

A *segment* is a step, or a part of one, in which nothing changes. A *run* is a series of consecutive segments of one
history, over which the stores carry their charge. The runs are laid end to end, and each starts from a given charge.
"""

from typing import NamedTuple

import numpy as np

from gpurel_kernels.cpu.charge_bound import bound_step_of_any_network
from gpurel_kernels.cpu.compiling import Records, kernel, record
from gpurel_kernels.cpu.storage import dispatch_step
from gpurel_kernels.cpu.system import System, Workspace, reset_stores, set_ratings

# The fields of `gpurel_kernels.storage.Dispatch`, in their order, as indices into the result of `dispatch_segments`.
_OUTPUT = 0
_DEFAULTED = 1
_ENERGY_AT_START = 2
_GRID_CHARGE = 3

_OUT_THRESHOLD = 0.5  # a store's outage is given as a float that is 0 or 1

# A whole step under a network that is evaluated elsewhere.
BOUNDED_STEP = record(
    row=np.int64,
    starts_run=np.bool_,
    may_be_short=np.bool_,  # without the stores
    can_charge=np.bool_,  # the stores get whatever they ask for
    # Set by `bound_steps`.
    may_lose_load=np.bool_,
    ends_full=np.bool_,  # every store surely ends the step full, and has not discharged in it
    may_charge=np.bool_,  # some store may ask to charge
)


class Segments(NamedTuple):
    """Runs of consecutive segments, end to end."""

    row: np.ndarray  # [segments]: of the system's tables
    steps: np.ndarray  # [segments]: each one's length, in steps
    starts_run: np.ndarray  # bool[segments]; the first must be True
    deficit: np.ndarray  # [segments, areas]: load less available capacity in MW, without the stores
    arc_out: np.ndarray  # [segments, arcs]: the share of the rating that is unavailable
    store_out: np.ndarray  # [segments, stores]: 1 for a store on outage, and otherwise 0


@kernel
def dispatch_segments(
    system: System, work: Workspace, segments: Segments, energy: np.ndarray, dispatch: np.ndarray
) -> None:
    """Dispatches the stores through `segments`, as `gpurel_kernels.storage.dispatch` does in JAX.

    `energy`, of shape [runs, stores], holds the MWh at each run's start. `dispatch`, of shape [4, segments, stores],
    receives the fields of `gpurel_kernels.storage.Dispatch`.
    """
    run = -1
    for segment in range(len(segments.row)):
        row = segments.row[segment]
        if segments.starts_run[segment]:
            run += 1
            reset_stores(work, energy, run)

        for area in range(len(work.areas)):
            work.areas[area].surplus = -segments.deficit[segment, area]
        for arc in range(len(work.arcs)):
            work.arcs[arc].residual = work.arcs[arc].rating * (1 - segments.arc_out[segment, arc])
        set_ratings(system, work, row)
        for index in range(len(work.stores)):
            work.stores[index].available = segments.store_out[segment, index] < _OUT_THRESHOLD
            dispatch[_ENERGY_AT_START, segment, index] = work.stores[index].energy

        length = segments.steps[segment]
        ends_horizon = row % system.steps == system.steps - 1
        dispatch_step(work.areas, work.arcs, work.stores, work.orders, system.step_hours, length, ends_horizon)

        for index in range(len(work.stores)):
            store = work.stores[index]
            dispatch[_OUTPUT, segment, index] = store.inflow_to_grid_mw + store.discharge_mw
            dispatch[_DEFAULTED, segment, index] = store.defaulted_mw
            dispatch[_GRID_CHARGE, segment, index] = store.grid_charge_mw


@kernel
def bound_steps(system: System, work: Workspace, steps: Records, store_out: np.ndarray, energy: np.ndarray) -> None:
    """Follows a lower bound on the stores' charge through `steps`, and writes what it shows into their records.

    `steps` holds BOUNDED_STEP records, of which the first must start a run. `store_out`, of shape [steps, stores], is 1
    for a store on outage. `energy`, of shape [runs, stores], holds the bound in MWh at each run's start.
    """
    run = -1
    for number in range(len(steps)):
        step = steps[number]
        if step.starts_run:
            run += 1
            reset_stores(work, energy, run)
        set_ratings(system, work, step.row)
        for index in range(len(work.stores)):
            work.stores[index].available = store_out[number, index] < _OUT_THRESHOLD
        bound = bound_step_of_any_network(
            work.areas, work.stores, system.step_hours, step.may_be_short, step.can_charge
        )
        step.may_lose_load = bound.may_lose_load
        step.ends_full = bound.ends_full
        step.may_charge = bound.may_charge
