"""The order in which stores discharge and charge, which is the merit order of PRAS.

A store's time-to-go is the energy that it can deliver over its power. The longest time-to-go discharges first, and the
shortest charges first. Demand response ranks below every store, by the steps left in its payback window: it borrows
after the stores have discharged, longest window first, and is paid back before they charge, shortest window first.

The orders are rows of the table `orders`, of shape [ORDER_ROWS, stores], and each must start as a permutation of the
stores. It is kept from step to step: an order changes little in one step, so sorting the last one again is quick.
"""

import numpy as np

from gpurel_kernels.cpu.compiling import Records, inlined, routine
from gpurel_kernels.cpu.store_state import TINY

# The rows of the table of orders.
DISCHARGING = 0
CHARGING = 1
_MERGE_BUFFER = 2
ORDER_ROWS = 3

_MAX_TIME_TO_GO_H = 1e6
_TICKS_PER_HOUR = 1e9  # time-to-go is rounded to whole ticks, so that rounding error does not break a tie
_INSERTION_SORT_LENGTH = 16


@inlined
def _precedes(stores: Records, store: int, other: int) -> bool:
    """Returns whether `store` is served before `other`. A tie goes to the first in the case's table."""
    if stores[store].priority == stores[other].priority:
        return store < other
    return stores[store].priority < stores[other].priority


@routine
def _sort_by_priority(stores: Records, orders: np.ndarray, row: int) -> None:
    """Sorts a row of `orders` in place, by a bottom-up merge sort. NumPy's sorts would allocate memory."""
    count = len(stores)

    # Sort short runs by insertion.
    for start in range(0, count, _INSERTION_SORT_LENGTH):
        for position in range(start + 1, min(start + _INSERTION_SORT_LENGTH, count)):
            store = orders[row, position]
            gap = position
            while gap > start and _precedes(stores, store, orders[row, gap - 1]):
                orders[row, gap] = orders[row, gap - 1]
                gap -= 1
            orders[row, gap] = store

    # Merge pairs of runs, until one run is left.
    run_length = _INSERTION_SORT_LENGTH
    while run_length < count:
        for start in range(0, count - run_length, 2 * run_length):
            middle = start + run_length
            end = min(middle + run_length, count)
            if _precedes(stores, orders[row, middle - 1], orders[row, middle]):
                continue  # the two are in order already
            for position in range(start, middle):
                orders[_MERGE_BUFFER, position] = orders[row, position]
            left = start
            right = middle
            while left < middle:  # whatever then remains of the right run is in place
                position = left + right - middle
                if right < end and _precedes(stores, orders[row, right], orders[_MERGE_BUFFER, left]):
                    orders[row, position] = orders[row, right]
                    right += 1
                else:
                    orders[row, position] = orders[_MERGE_BUFFER, left]
                    left += 1
        run_length *= 2


@routine
def rank_stores(stores: Records, orders: np.ndarray, row: int) -> None:
    """Brings the row `DISCHARGING` or `CHARGING` of `orders` up to date with the stores' present energy."""
    for store in stores:
        if store.borrows:
            steps_left = store.payback_steps if store.steps_until_due < 0 else store.steps_until_due
            slack = -1 / (1 + steps_left)  # rises with the window, and is below any time-to-go
        else:
            power = max(min(store.discharge, store.output), TINY)
            time_to_go = min(store.energy * store.discharge_efficiency / power, _MAX_TIME_TO_GO_H)
            slack = np.rint(time_to_go * _TICKS_PER_HOUR)
        store.priority = slack if row == CHARGING else -slack
    _sort_by_priority(stores, orders, row)
