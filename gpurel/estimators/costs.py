"""The cost of interruptions: energy blocks, each priced by its own duration (González-Fernández, Eqs. 1 and 2)."""

import numpy as np

from gpurel.case.components import ConsumerClass


def _nearest_shallower(mw: np.ndarray, first: np.ndarray, passes_equal: bool) -> np.ndarray:
    """For each segment, the nearest one before it in its event that sheds less, or else the one before the event."""
    opening = np.flatnonzero(first)[np.cumsum(first) - 1]
    nearest, active = np.arange(len(mw)) - 1, np.flatnonzero(~first)
    while len(active):
        other = mw[nearest[active]]
        active = active[other >= mw[active] if passes_equal else other > mw[active]]
        nearest[active] = nearest[nearest[active]]
        active = active[nearest[active] >= opening[active]]
    return nearest


def _mw_of(consumer: ConsumerClass, depth: np.ndarray) -> np.ndarray:
    """The class's part of a curtailment from 0 to `depth`."""
    edges, shares = np.array(consumer.shares).T
    band = np.searchsorted(edges, depth, "right") - 1
    return np.append(0, np.cumsum(shares[:-1] * np.diff(edges)))[band] + shares[band] * (depth - edges[band])


def event_costs(
    consumers: tuple[ConsumerClass, ...], first: np.ndarray, hours: np.ndarray, mw: np.ndarray
) -> np.ndarray:
    """For each event; `first` marks the segments that start one.

    A segment tops the block that reaches as far as its depth does on both sides, down to the deeper of its two ends.
    """
    event, count = np.cumsum(first) - 1, len(mw)
    before = _nearest_shallower(mw, first, True)
    after = count - 1 - _nearest_shallower(mw[::-1], np.roll(first, -1)[::-1], False)[::-1]
    ends = [np.where(np.append(event, -1)[side] == event, np.append(mw, 0)[side], 0.0) for side in (before, after)]
    elapsed = np.append(0, np.cumsum(hours))
    duration, bottom = elapsed[after] - elapsed[before + 1], np.maximum(*ends)
    cost = sum(
        (_mw_of(consumer, mw) - _mw_of(consumer, bottom)) * duration * np.interp(duration, *np.array(consumer.costs).T)
        for consumer in consumers
    )
    return np.bincount(event, cost)
