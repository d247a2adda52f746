"""A lower bound on the stores' charge, followed through one step.

A window of a history does not know what the stores held before it. It takes them as empty some time earlier, and
follows a bound that holds for any order of charging and discharging. Once the bound shows every store full, the true
charge no longer depends on the past. Dispatching from an empty start would not give such a bound, as more charge in one
store can mean less in another. See "A known charge" in docs/daily-storage.md.

Here a store's `energy` is the bound, its `discharge_mw` the most that it may give, and its `grid_charge_mw` the least
that it gets.
"""

from typing import NamedTuple

from gpurel_kernels.cpu.compiling import Records, inlined, routine
from gpurel_kernels.cpu.storage import serve_charging_demand
from gpurel_kernels.cpu.store_state import begin_segment, update_energy
from gpurel_kernels.cpu.transport import serve_load


class BoundOutcome(NamedTuple):
    """What the bound shows of one step, under a network that is evaluated elsewhere."""

    may_lose_load: bool
    ends_full: bool  # every store surely ends the step full, and has not discharged in it
    may_charge: bool  # some store may ask to charge


@inlined
def _any_debt(stores: Records) -> bool:
    """Returns whether any demand response has a debt, on which it could default."""
    any_debt = False
    for store in stores:
        any_debt |= store.borrows and store.energy < 0
    return any_debt


@routine
def bound_step(areas: Records, arcs: Records, stores: Records, step_hours: float) -> tuple[bool, bool]:
    """Takes the bound through a step over areas, which are set up as for `storage.dispatch_step`.

    - A store behind a limiting cut gives at most the load that is unserved without the stores.
    - A store that spare generation cannot reach gives at most what demand response would pay back, besides.
    - A store asks for less the more it holds. So it gets at least what it asks for, less what is left unmet when
      every store asks for the most that it can.

    A higher bound before the step gives a higher one after it.
    Returns whether the step may lose load, and whether every store is now surely full and has not discharged.
    """
    may_default = _any_debt(stores)
    payback_mw = begin_segment(areas, stores, step_hours, 1.0)
    unserved_mw = serve_load(areas, arcs)

    # Payback competes with charging for the spare generation.
    if payback_mw > 0:
        for store in stores:
            if store.borrows:
                areas[store.area].charging_demand += store.charging_demand_mw
    for area in areas:
        area.short = area.no_import
        area.charging_demand = 0.0 if area.short else area.charging_demand
    # From here on, `no_import` also marks the areas in which charging has used up the spare generation.
    unmet_mw = serve_charging_demand(areas, arcs)

    ends_full = unserved_mw == 0
    for store in stores:
        area = areas[store.area]
        for_payback_mw = payback_mw if area.no_import and not store.borrows else 0.0
        for_load_mw = unserved_mw if area.short else 0.0
        store.discharge_mw = min(store.max_discharge_mw, for_payback_mw + for_load_mw)
        if area.short:
            store.grid_charge_mw = 0.0
        elif area.no_import:
            store.grid_charge_mw = max(store.charging_demand_mw - unmet_mw, 0.0)
        else:
            store.grid_charge_mw = store.charging_demand_mw
        is_full = update_energy(store)
        ends_full &= is_full and store.discharge_mw == 0
    may_lose_load = unserved_mw > 0 or may_default
    return may_lose_load, ends_full


@routine
def bound_step_of_any_network(
    areas: Records, stores: Records, step_hours: float, may_be_short: bool, can_charge: bool
) -> BoundOutcome:
    """Takes the bound through a step of a network of which only two things are known.

    `may_be_short` says that load may go unserved without the stores, and `can_charge` that every store gets all that it
    asks for. A store that may be needed is taken to discharge at full power, and one that may not get all, to get none.
    """
    may_default = _any_debt(stores)
    payback_mw = begin_segment(areas, stores, step_hours, 1.0)
    stores_may_pay_back = payback_mw > 0 and not can_charge
    surely_charges = can_charge and not may_be_short
    ends_full = not (may_be_short or stores_may_pay_back)
    may_charge = False
    for store in stores:
        may_charge |= store.charging_demand_mw > 0
        may_be_needed = may_be_short or (stores_may_pay_back and not store.borrows)
        store.discharge_mw = store.max_discharge_mw if may_be_needed else 0.0
        store.grid_charge_mw = store.charging_demand_mw if surely_charges else 0.0
        ends_full &= update_energy(store)
    return BoundOutcome(may_lose_load=may_be_short or may_default, ends_full=ends_full, may_charge=may_charge)
