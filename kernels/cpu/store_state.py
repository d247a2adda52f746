"""A store's record, and what happens to it in a segment of time before and after the network is dispatched.

`begin_segment` applies the self-discharge and finds how much each store could give and take. The dispatch, or the bound
on it, then chooses each store's `discharge_mw` and `grid_charge_mw`, and `update_energy` moves that energy.

Demand response is a store that *borrows*: its energy is a debt below 0, and it charges to pay the debt back.
"""

import math

import numpy as np

from gpurel_kernels.cpu.compiling import Record, Records, inlined, record

NO_DEBT = -1.0  # the `steps_until_due` of a store that owes nothing
TINY = 1e-300  # stands in for 0 in a logarithm or a divisor
_NEGLIGIBLE_DEBT_MWH = 1e-9
# A store that is within rounding error of its ceiling is set to it, so that "full" is one exact state.
_FULL_SHARE = 1 - 1e-14
_FULL_TOLERANCE_MWH = 1e-12

STORE = record(
    # The fields of `gpurel_kernels.store_ratings.Ratings`. They must come first and in that order, because
    # `system.set_ratings` writes them by position.
    floor=np.float64,
    ceiling=np.float64,
    output=np.float64,
    draw=np.float64,
    charge=np.float64,
    discharge=np.float64,
    charge_efficiency=np.float64,
    discharge_efficiency=np.float64,
    kept=np.float64,
    inflow=np.float64,
    ramp=np.float64,
    payback_steps=np.float64,
    # What it carries from one segment to the next.
    energy=np.float64,  # MWh; below 0, the debt of demand response
    discharge_mw=np.float64,  # in the segment last dispatched, from which the next one ramps
    steps_until_due=np.float64,  # left to pay the debt back in, or `NO_DEBT`
    # What holds within one segment.
    inflow_to_grid_mw=np.float64,
    inflow_to_store_mw=np.float64,  # what the store takes of the inflow that cannot go to the grid
    max_discharge_mw=np.float64,  # by its power ratings, whatever energy it holds
    offer_mw=np.float64,  # the discharge that it has left to give
    charging_demand_mw=np.float64,  # what it would take from the grid
    grid_charge_mw=np.float64,  # what it does take
    defaulted_mw=np.float64,  # debt that becomes unserved load
    hours=np.float64,  # for which those powers count towards its energy
    priority=np.float64,  # the lowest is served first
    area=np.uint32,
    outage_column=np.int32,  # its column in the table of outages, or -1 if it never fails
    borrows=np.bool_,  # it is demand response
    available=np.bool_,  # it is not on outage
)


@inlined
def reset_store(store: Record, energy: float) -> None:
    """Gives a store `energy` MWh, and no memory of an earlier discharge or of a debt's age."""
    store.energy = energy
    store.discharge_mw = 0.0
    store.steps_until_due = NO_DEBT


@inlined
def begin_segment(areas: Records, stores: Records, step_hours: float, steps: float) -> float:
    """Ages each store over a segment `steps` long, and finds how much it could give and take in it.

    Each area's `surplus` gains its stores' inflow, and its `charging_demand` is set to that of its stores. Demand
    response is left out of the latter: the MW that it would pay back, over all areas, are returned instead.
    """
    payback_mw = 0.0
    for area in areas:
        area.charging_demand = 0.0
    for store in stores:
        # Self-discharge. Within a step it is continuous, so that the parts of a step add up to the whole step.
        kept = store.kept
        store.hours = step_hours * steps
        if steps != 1 and kept < 1:
            log_kept = math.log(max(kept, TINY))
            kept = math.exp(log_kept * steps)
            store.hours = step_hours * math.expm1(log_kept * steps) / math.expm1(log_kept)

        # A debt comes a step nearer to being due, whatever `steps` is, so demand response needs whole steps. Any of
        # the debt beyond the store's present limit is defaulted on.
        if store.borrows:
            steps_left = store.payback_steps if store.steps_until_due < 1 else store.steps_until_due
            store.steps_until_due = steps_left - 1 if store.energy < -_NEGLIGIBLE_DEBT_MWH else NO_DEBT
            store.defaulted_mw = max(store.floor - kept * store.energy, 0.0) / step_hours
            store.grid_charge_mw = 0.0
        store.energy = min(max(kept * store.energy, store.floor), store.ceiling)

        # Inflow goes to the grid as far as it can, and only the rest goes straight into the store.
        if store.available:
            max_charge_mw = min(store.charge, (store.ceiling - store.energy) / (store.charge_efficiency * store.hours))
            store.inflow_to_grid_mw = min(store.inflow, store.output)
            store.inflow_to_store_mw = min(store.inflow - store.inflow_to_grid_mw, max_charge_mw)
            store.charging_demand_mw = min(
                max_charge_mw - store.inflow_to_store_mw, store.inflow_to_grid_mw + store.draw
            )
            store.max_discharge_mw = min(store.discharge, store.output - store.inflow_to_grid_mw)
            areas[store.area].surplus += store.inflow_to_grid_mw
            if store.borrows:
                payback_mw += store.charging_demand_mw
            else:
                areas[store.area].charging_demand += store.charging_demand_mw
        else:
            store.inflow_to_grid_mw = 0.0
            store.inflow_to_store_mw = 0.0
            store.charging_demand_mw = 0.0
            store.max_discharge_mw = 0.0
    return payback_mw


@inlined
def update_energy(store: Record) -> bool:
    """Moves the segment's charge and discharge into and out of a store. Returns whether the store is then full."""
    net_mw = (store.grid_charge_mw + store.inflow_to_store_mw) * store.charge_efficiency
    if store.discharge_mw > 0:
        net_mw -= store.discharge_mw / store.discharge_efficiency
    energy = max(store.energy + store.hours * net_mw, store.floor)
    is_full = energy >= store.ceiling * _FULL_SHARE - _FULL_TOLERANCE_MWH
    store.energy = store.ceiling if is_full else energy
    return is_full
