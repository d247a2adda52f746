"""One step of the dispatch of stores and demand response over areas.

The policy is set out under "Storage" in docs/chronology.md. `gpurel_kernels.storage` is the same policy in JAX, so a
change to one is a change to both. In each step:

1. Generation and inflow serve as much load as the ties allow.
2. Stores discharge against what is left, and then demand response borrows.
3. Demand response is paid back, from spare generation and then from what the stores can still give.
4. The spare generation that is left charges the stores.
5. A debt that is unpaid when its window or the horizon ends is unserved.

The powers that the ties can carry form a polymatroid, so serving the stores greedily in their merit order gives the
least-cost flow, and one residual network serves them all.
"""

from typing import NamedTuple

import numpy as np

from gpurel_kernels.cpu.compiling import Records, inlined, routine
from gpurel_kernels.cpu.merit_order import CHARGING, DISCHARGING, rank_stores
from gpurel_kernels.cpu.store_state import begin_segment, update_energy
from gpurel_kernels.cpu.transport import EXPORT, IMPORT, NOISE_MW, exchange, restore_flows, save_flows, serve_load


class StepOutcome(NamedTuple):
    """What the dispatch of one step leaves."""

    unserved_mw: float  # of load
    defaulted_mw: float  # of the debt of demand response
    at_rest: bool  # every store is full, and sure to stay so while its ratings hold and nothing is short


@inlined
def _discharge(
    areas: Records, arcs: Records, stores: Records, orders: np.ndarray, unserved_mw: float, steps: float
) -> float:
    """Discharges the stores in merit order against the unserved load, and returns the MW that are still unserved.

    It sets each store's `discharge_mw`, and leaves what more the store could give in its `offer_mw`.
    """
    rank_stores(stores, orders, DISCHARGING)
    for position in range(len(stores)):
        store = stores[orders[DISCHARGING, position]]
        ramp_limit_mw = store.discharge_mw + store.ramp * steps
        energy_limit_mw = (store.energy - store.floor) * store.discharge_efficiency / store.hours
        store.offer_mw = min(store.max_discharge_mw, ramp_limit_mw, energy_limit_mw)
        store.discharge_mw = 0.0
        # From an area that spare generation can reach, that generation would have served the load already.
        if unserved_mw > NOISE_MW and areas[store.area].no_import:
            store.discharge_mw = exchange(areas, arcs, store.area, store.offer_mw, EXPORT)
            store.offer_mw -= store.discharge_mw
            unserved_mw -= store.discharge_mw
    return unserved_mw if unserved_mw > NOISE_MW else 0.0


@routine
def _draw_on_stores(areas: Records, arcs: Records, stores: Records, orders: np.ndarray, area: int, mw: float) -> float:
    """Brings up to `mw` to an area from what the stores have left to give, and returns the MW brought.

    The demand is entered as unserved load for the stores to export to. A store that has anything left to give can
    reach no other unserved load, so this is the only demand that it can meet.
    """
    for other in areas:
        other.no_export = False
    areas[area].surplus -= mw
    unmet_mw = mw
    for position in range(len(stores)):
        store = stores[orders[DISCHARGING, position]]
        if unmet_mw > NOISE_MW and not store.borrows:
            sent_mw = exchange(areas, arcs, store.area, min(store.offer_mw, unmet_mw), EXPORT)
            store.offer_mw -= sent_mw
            store.discharge_mw += sent_mw
            unmet_mw -= sent_mw
    areas[area].surplus += unmet_mw
    return mw - unmet_mw


@routine
def _pay_back(areas: Records, arcs: Records, stores: Records, orders: np.ndarray) -> None:
    """Sets the `grid_charge_mw` of demand response: from spare generation, and then from the stores.

    It must follow `_discharge`, which finds what the stores have left to give.
    """
    rank_stores(stores, orders, CHARGING)
    for position in range(len(stores)):
        store = stores[orders[CHARGING, position]]
        if store.borrows:
            store.grid_charge_mw = exchange(areas, arcs, store.area, store.charging_demand_mw, IMPORT)
            unmet_mw = store.charging_demand_mw - store.grid_charge_mw
            if unmet_mw > NOISE_MW:
                store.grid_charge_mw += _draw_on_stores(areas, arcs, stores, orders, store.area, unmet_mw)


@inlined
def serve_charging_demand(areas: Records, arcs: Records) -> float:
    """Imports each area's `charging_demand` as a whole, and returns the MW that cannot be met.

    An area that then can still import gives its stores all that they ask for, in any order of charging.
    """
    unmet_mw = 0.0
    for index in range(len(areas)):
        demand_mw = areas[index].charging_demand
        unmet_mw += demand_mw - exchange(areas, arcs, index, demand_mw, IMPORT)
    return unmet_mw


@inlined
def _charge(areas: Records, arcs: Records, stores: Records, orders: np.ndarray) -> None:
    """Sets the `grid_charge_mw` of each store that is not demand response.

    The merit order matters only where the stores cannot all have what they ask for. So this first tries each area's
    own surplus, then one flow for each area, and only then one flow for each store.
    """
    met_locally = True
    for area in areas:
        area.charging_demand = 0.0 if area.no_import else area.charging_demand
        met_locally &= area.charging_demand <= max(area.surplus, 0.0)
    if not met_locally:
        save_flows(areas, arcs)
    if met_locally or serve_charging_demand(areas, arcs) == 0:
        for store in stores:
            if not store.borrows:
                store.grid_charge_mw = store.charging_demand_mw if areas[store.area].charging_demand > 0 else 0.0
        return

    restore_flows(areas, arcs)
    rank_stores(stores, orders, CHARGING)
    for position in range(len(stores)):
        store = stores[orders[CHARGING, position]]
        if not store.borrows:
            store.grid_charge_mw = exchange(areas, arcs, store.area, store.charging_demand_mw, IMPORT)


@routine
def dispatch_step(
    areas: Records,
    arcs: Records,
    stores: Records,
    orders: np.ndarray,
    step_hours: float,
    steps: float,
    ends_horizon: bool,
) -> StepOutcome:
    """Dispatches the stores over one step, or a part of one, and updates their energy.

    Args:
        areas: AREA[areas], with each one's `surplus` without the stores.
        arcs: ARC[arcs], with the capacity that each one has in this step as its `residual`.
        stores: STORE[stores], with this step's ratings and `available`.
        orders: the table of `merit_order`, which is sorted in place.
        step_hours: the length of a whole step, in hours.
        steps: the length of this segment, in steps.
        ends_horizon: whether this is the last step, at which every debt is due.
    """
    payback_mw = begin_segment(areas, stores, step_hours, steps)
    unserved_mw = serve_load(areas, arcs)
    at_rest = unserved_mw == 0 and payback_mw == 0
    if unserved_mw > 0 or payback_mw > 0:
        unserved_mw = _discharge(areas, arcs, stores, orders, unserved_mw, steps)
    else:
        for store in stores:
            store.discharge_mw = 0.0
    if payback_mw > 0:
        _pay_back(areas, arcs, stores, orders)
    _charge(areas, arcs, stores, orders)

    defaulted_mw = 0.0
    for store in stores:
        is_full = update_energy(store)
        # With self-discharge, a store that holds anything does not stay full.
        at_rest &= is_full and (store.kept == 1 or store.ceiling == 0)
        if store.borrows:
            at_rest &= store.steps_until_due < 0
            is_due = store.steps_until_due == 0 or ends_horizon
            if is_due and store.energy < 0:
                store.defaulted_mw -= store.energy / step_hours
                store.energy = 0.0
            defaulted_mw += store.defaulted_mw
    return StepOutcome(unserved_mw=unserved_mw, defaulted_mw=defaulted_mw, at_rest=at_rest)
