"""One step of the stores' policy, and a lower bound on the charge that it leaves.

The policy is that of `gpurel_kernels.storage`. The powers that the ties can carry form a polymatroid, so serving the
stores greedily in their order of priority gives the least-cost flow, and one residual network serves them all.
"""

import math

import numpy as np

from gpurel_kernels.cpu.compiling import Records, inlined, record, routine
from gpurel_kernels.cpu.transport import EXPORT, IMPORT, NOISE_MW, exchange, restore_flows, save_flows, serve_load

_LONGEST_TO_GO_H = 1e6
_PAID_MWH = 1e-9
_SORTED_BY_INSERTION = 16

STORE = record(
    # The fields of `gpurel_kernels.storage.Ratings`, in their order.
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
    # What it remembers from step to step.
    energy=np.float64,  # MWh; below 0, the debt of demand response
    discharged=np.float64,  # MW in the last step
    due=np.float64,  # steps left to pay back in; below 0 without a debt
    # Within a step, in MW.
    passed=np.float64,  # of inflow that goes to the grid
    own_charge=np.float64,  # of inflow that only the store can take
    most_discharge=np.float64,  # whatever it holds
    offer=np.float64,  # of discharge that it has left to give
    want=np.float64,  # of charge from the grid
    taken=np.float64,
    defaulted=np.float64,  # of debt left unserved
    hours=np.float64,  # for which those powers count
    priority=np.float64,  # the lowest is served first
    area=np.uint32,
    switch=np.int32,  # its column among the outages, or -1 if it never fails
    borrows=np.bool_,
    working=np.bool_,
)
# The rows of the table of orders. An order changes little from step to step, so it is kept.
DISCHARGING, CHARGING, _MERGING = range(3)
ORDERS = 3


@inlined
def _precedes(stores: Records, one: int, other: int) -> bool:
    """A tie goes to the first in the table."""
    if stores[one].priority == stores[other].priority:
        return one < other
    return stores[one].priority < stores[other].priority


@routine
def _sort(stores: Records, orders: np.ndarray, which: int) -> None:
    """Sorts a row of `orders` by priority: short runs by insertion, and then by merging them."""
    count = len(stores)
    for start in range(0, count, _SORTED_BY_INSERTION):
        for place in range(start + 1, min(start + _SORTED_BY_INSERTION, count)):
            store = orders[which, place]
            while place > start and _precedes(stores, store, orders[which, place - 1]):
                orders[which, place] = orders[which, place - 1]
                place -= 1
            orders[which, place] = store
    length = _SORTED_BY_INSERTION
    while length < count:
        for start in range(0, count - length, 2 * length):
            middle = start + length
            end = min(middle + length, count)
            if _precedes(stores, orders[which, middle - 1], orders[which, middle]):
                continue
            for place in range(start, middle):
                orders[_MERGING, place] = orders[which, place]
            left = start
            right = middle
            while left < middle:
                place = left + right - middle
                if right < end and _precedes(stores, orders[which, right], orders[_MERGING, left]):
                    orders[which, place] = orders[which, right]
                    right += 1
                else:
                    orders[which, place] = orders[_MERGING, left]
                    left += 1
        length *= 2


@routine
def _rank(stores: Records, orders: np.ndarray, which: int) -> None:
    """The longest time-to-go discharges first and the shortest charges first. Demand response ranks below any."""
    for store in stores:
        if store.borrows:
            slack = -1 / (1 + (store.payback_steps if store.due < 0 else store.due))
        else:
            power = max(min(store.discharge, store.output), 1e-300)
            hours_to_go = min(store.energy * store.discharge_efficiency / power, _LONGEST_TO_GO_H)
            slack = np.rint(hours_to_go * 1e9)  # so that float noise does not break a tie
        store.priority = slack if which == CHARGING else -slack
    _sort(stores, orders, which)


@inlined
def _begin(areas: Records, stores: Records, step_hours: float, steps: float) -> float:
    """Ages each store over a segment `steps` long, adds its inflow to its area, and finds what it would charge.

    Returns the MW that demand response would pay back, which the areas' `wanted` leaves out.
    """
    owed = 0.0
    for area in areas:
        area.wanted = 0.0
    for store in stores:
        kept = store.kept
        store.hours = step_hours * steps
        if steps != 1 and kept < 1:  # so that the parts of a step add up to the whole step
            rate = math.log(max(kept, 1e-300))
            kept = math.exp(rate * steps)
            store.hours = step_hours * math.expm1(rate * steps) / math.expm1(rate)
        if store.borrows:
            due = (store.payback_steps if store.due < 1 else store.due) - 1
            store.due = due if store.energy < -_PAID_MWH else -1.0
            store.defaulted = max(store.floor - kept * store.energy, 0.0) / step_hours
            store.taken = 0.0
        store.energy = min(max(kept * store.energy, store.floor), store.ceiling)
        if store.working:
            room = min(store.charge, (store.ceiling - store.energy) / (store.charge_efficiency * store.hours))
            store.passed = min(store.inflow, store.output)
            store.own_charge = min(store.inflow - store.passed, room)
            store.want = min(room - store.own_charge, store.passed + store.draw)
            store.most_discharge = min(store.discharge, store.output - store.passed)
            areas[store.area].spare += store.passed
            if store.borrows:
                owed += store.want
            else:
                areas[store.area].wanted += store.want
        else:
            store.passed = store.own_charge = store.want = store.most_discharge = 0.0
    return owed


@inlined
def _discharge(
    areas: Records, arcs: Records, stores: Records, orders: np.ndarray, unserved: float, steps: float
) -> float:
    """Sets each store's `discharged` and `offer`, and returns the MW that are still unserved."""
    _rank(stores, orders, DISCHARGING)
    for place in range(len(stores)):
        store = stores[orders[DISCHARGING, place]]
        ramped = store.discharged + store.ramp * steps
        deliverable = (store.energy - store.floor) * store.discharge_efficiency / store.hours
        store.offer = min(store.most_discharge, ramped, deliverable)
        store.discharged = 0.0
        if unserved > NOISE_MW and areas[store.area].no_import:
            store.discharged = exchange(areas, arcs, store.area, store.offer, EXPORT)
            store.offer -= store.discharged
            unserved -= store.discharged
    return unserved if unserved > NOISE_MW else 0.0


@routine
def _draw_on_stores(areas: Records, arcs: Records, stores: Records, orders: np.ndarray, area: int, mw: float) -> float:
    """Brings up to `mw` to an area from what the stores have left to give, and returns the MW brought.

    A store that has any left can reach no unserved load, so this is the only demand that it can meet.
    """
    for other in areas:
        other.no_export = False
    areas[area].spare -= mw
    unmet = mw
    for place in range(len(stores)):
        store = stores[orders[DISCHARGING, place]]
        if unmet > NOISE_MW and not store.borrows:
            sent = exchange(areas, arcs, store.area, min(store.offer, unmet), EXPORT)
            store.offer -= sent
            store.discharged += sent
            unmet -= sent
    areas[area].spare += unmet
    return mw - unmet


@routine
def _pay_back(areas: Records, arcs: Records, stores: Records, orders: np.ndarray) -> None:
    """Sets the `taken` of demand response: from spare generation, and then from the stores. It follows `_discharge`."""
    _rank(stores, orders, CHARGING)
    for place in range(len(stores)):
        store = stores[orders[CHARGING, place]]
        if store.borrows:
            store.taken = exchange(areas, arcs, store.area, store.want, IMPORT)
            if store.want - store.taken > NOISE_MW:
                store.taken += _draw_on_stores(areas, arcs, stores, orders, store.area, store.want - store.taken)


@inlined
def _unmet_wants(areas: Records, arcs: Records) -> float:
    """Charges the stores area by area, and returns the MW of `wanted` that are not met.

    An area that then can still import gives its stores all that they want, in any order of charging.
    """
    unmet = 0.0
    for index in range(len(areas)):
        wanted = areas[index].wanted
        unmet += wanted - exchange(areas, arcs, index, wanted, IMPORT)
    return unmet


@inlined
def _charge(areas: Records, arcs: Records, stores: Records, orders: np.ndarray) -> None:
    """Sets the `taken` of each store proper. The order matters only where they cannot all have what they want."""
    local = True
    for area in areas:
        area.wanted *= not area.no_import
        local &= area.wanted <= max(area.spare, 0.0)
    if not local:
        save_flows(areas, arcs)
    if local or _unmet_wants(areas, arcs) == 0:
        for store in stores:
            if not store.borrows:
                store.taken = store.want if areas[store.area].wanted > 0 else 0.0
        return
    restore_flows(areas, arcs)
    _rank(stores, orders, CHARGING)
    for place in range(len(stores)):
        store = stores[orders[CHARGING, place]]
        if not store.borrows:
            store.taken = exchange(areas, arcs, store.area, store.want, IMPORT)


@inlined
def _settle(store: Records) -> bool:
    """Moves the step's energy in or out. Returns whether the store is then full."""
    gain = (store.taken + store.own_charge) * store.charge_efficiency
    if store.discharged > 0:
        gain -= store.discharged / store.discharge_efficiency
    energy = max(store.energy + store.hours * gain, store.floor)
    full = energy >= store.ceiling * (1 - 1e-14) - 1e-12
    store.energy = store.ceiling if full else energy
    return full


@routine
def dispatch_step(
    areas: Records, arcs: Records, stores: Records, orders: np.ndarray, step_hours: float, steps: float, last: bool
) -> tuple[float, float, bool]:
    """Dispatches a segment `steps` long, from each area's `spare` and each arc's `room`. `last` ends the horizon.

    Returns the MW of load unserved, the MW of debt that demand response defaults on, and whether the stores are at
    rest: full, and sure to stay so while their ratings do and nothing is short.
    """
    owed = _begin(areas, stores, step_hours, steps)
    unserved = serve_load(areas, arcs)
    at_rest = unserved == 0 and owed == 0
    if unserved > 0 or owed > 0:
        unserved = _discharge(areas, arcs, stores, orders, unserved, steps)
    else:
        for store in stores:
            store.discharged = 0.0
    if owed > 0:
        _pay_back(areas, arcs, stores, orders)
    _charge(areas, arcs, stores, orders)
    defaulted = 0.0
    for store in stores:
        at_rest &= _settle(store) and (store.kept == 1 or store.ceiling == 0)
        if store.borrows:
            at_rest &= store.due < 0
            if (store.due == 0 or last) and store.energy < 0:
                store.defaulted -= store.energy / step_hours
                store.energy = 0.0
            defaulted += store.defaulted
    return unserved, defaulted, at_rest


@inlined
def _in_debt(stores: Records) -> bool:
    in_debt = False
    for store in stores:
        in_debt |= store.borrows and store.energy < 0
    return in_debt


@routine
def bound_step(areas: Records, arcs: Records, stores: Records, step_hours: float) -> tuple[bool, bool]:
    """Takes a lower bound on each store's `energy` through a step. It holds for any order of the stores.

    A store behind a limiting cut gives at most what is unserved without the stores, and one that spare generation
    cannot reach gives at most what demand response owes besides. A store wants less the more it holds, so it gets at
    least its want less what is unmet when all want the most. Each bound rises with the one before.

    Returns whether the step may lose load, and whether every store is now known to be full and idle.
    """
    in_debt = _in_debt(stores)
    owed = _begin(areas, stores, step_hours, 1.0)
    unserved = serve_load(areas, arcs)
    if owed > 0:
        for store in stores:
            areas[store.area].wanted += store.want if store.borrows else 0.0
    for area in areas:
        area.short = area.no_import
        area.wanted *= not area.no_import
    unmet = _unmet_wants(areas, arcs)
    known = unserved == 0
    for store in stores:
        area = areas[store.area]
        for_payback = owed if area.no_import and not store.borrows else 0.0
        store.discharged = min(store.most_discharge, for_payback + (unserved if area.short else 0.0))
        store.taken = 0.0 if area.short else max(store.want - unmet, 0.0) if area.no_import else store.want
        known &= _settle(store) and store.discharged == 0
    return unserved > 0 or in_debt, known


@routine
def bound_step_of_any_network(
    areas: Records, stores: Records, step_hours: float, may_be_short: bool, can_charge: bool
) -> tuple[bool, bool, bool]:
    """As `bound_step`, where all that is known is whether load may go unserved and whether every store can charge.

    Also returns whether any store may want to.
    """
    in_debt = _in_debt(stores)
    owed = _begin(areas, stores, step_hours, 1.0)
    may_pay_back = owed > 0 and not can_charge
    known = not (may_be_short or may_pay_back)
    wanting = False
    for store in stores:
        wanting |= store.want > 0
        store.discharged = store.most_discharge if may_be_short or (may_pay_back and not store.borrows) else 0.0
        store.taken = store.want if can_charge and not may_be_short else 0.0
        known &= _settle(store)
    return may_be_short or in_debt, known, wanting


@inlined
def start_with(store: Records, energy: float) -> None:
    """Gives a store that much energy, and no memory of discharge or of a debt's age."""
    store.energy = energy
    store.discharged = 0.0
    store.due = -1.0
