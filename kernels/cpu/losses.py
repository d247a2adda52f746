"""The dispatch of a history from one loss of load to the next, and the split of a loss among the areas.

The history's outages must be in the workspace's `unavailable` and `switched_off` already.
"""

from typing import NamedTuple

from gpurel_kernels.cpu.compiling import routine
from gpurel_kernels.cpu.sharing import share_shed
from gpurel_kernels.cpu.storage import dispatch_step
from gpurel_kernels.cpu.system import System, Workspace, next_shortage, set_balance, set_stores, set_ties
from gpurel_kernels.cpu.transport import serve_load

TOLERANCE_MW = 1e-6  # a step loses load if it is short by more than this


class NextLoss(NamedTuple):
    """Where `next_loss` stopped."""

    step: int  # that loses load; the end of the span if none does
    unserved_mw: float  # of load
    defaulted_mw: float  # of the debt of demand response
    steps_dispatched: int  # on the way, not counting those that were skipped


@routine
def next_loss(system: System, work: Workspace, weather_year: int, step: int, end: int, load_factor: float) -> NextLoss:
    """Dispatches the stores from `step` on, through the first step that loses load, or else up to `end`.

    The stores start from their state in `work`, and are left there as the last dispatched step leaves them.
    """
    first_row = weather_year * system.steps
    steps_dispatched = 0
    while step < end:
        row = first_row + step
        set_balance(system, work, row, step, load_factor)
        set_ties(system, work, row, step)
        set_stores(system, work, row, step)
        ends_horizon = step == system.steps - 1
        outcome = dispatch_step(work.areas, work.arcs, work.stores, work.orders, system.step_hours, 1.0, ends_horizon)
        steps_dispatched += 1
        if outcome.unserved_mw + outcome.defaulted_mw > TOLERANCE_MW:
            return NextLoss(
                step=step,
                unserved_mw=outcome.unserved_mw,
                defaulted_mw=outcome.defaulted_mw,
                steps_dispatched=steps_dispatched,
            )
        step += 1
        # Full stores with constant ratings do nothing until the next shortage, so the steps before it are skipped.
        if outcome.at_rest and len(system.varying) == 0:
            step = next_shortage(system, work, first_row, step, end, load_factor)
    return NextLoss(step=end, unserved_mw=0.0, defaulted_mw=0.0, steps_dispatched=steps_dispatched)


@routine
def split_shed(system: System, work: Workspace, row: int, step: int, load_factor: float, unserved_mw: float) -> None:
    """Sets each area's `shed` and `short` for the step that has just been dispatched and left `unserved_mw` of load.

    The flow is found again with each store's output counted as its area's capacity, and the sharing rule is applied to
    that. A debt that demand response defaults on is shed in its own area.
    """
    areas = work.areas
    set_balance(system, work, row, step, load_factor)
    set_ties(system, work, row, step)
    for store in work.stores:
        areas[store.area].surplus += store.inflow_to_grid_mw + store.discharge_mw
    for index in range(len(areas)):
        area = areas[index]
        area.load = max(system.load[row * len(areas) + index] * load_factor, 0.0)
        if system.full_sharing:
            area.max_shed = area.load
        else:
            own_deficit = max(-area.surplus, 0.0)
            area.max_shed = min(own_deficit, area.load)
    serve_load(areas, work.arcs)
    share_shed(areas, work.arcs)

    # Where the loss is a default alone, no area is short for rounding error.
    for area in areas:
        area.short &= unserved_mw > TOLERANCE_MW
    for store in work.stores:
        if store.defaulted_mw > 0:
            areas[store.area].shed += store.defaulted_mw
            areas[store.area].short = True
