"""The cost of interruptions, by energy blocks (González-Fernández and Leite da Silva, Eqs. 1 and 2).

An event is a run of segments, each with a constant shortfall. Its plot of MW against time is cut into horizontal
blocks, and each reaches as far in time as the shortfall stays that deep. A block's energy is priced at its duration:

    cost = sum over blocks and consumer classes of (the class's MW in the block) x duration x unit cost(duration).
"""

import numpy as np

from gpurel.case.components import ConsumerClass


def _nearest_shallower(mw: np.ndarray, starts_event: np.ndarray, skips_equal: bool) -> np.ndarray:
    """Return, for each segment, the nearest earlier one of its event that sheds less, or the one before the event.

    Unless `skips_equal`, a segment that sheds just as much also ends the search. All segments search at once, by
    pointer jumping: one whose candidate is too deep takes that candidate's own candidate.
    """
    event_start = np.flatnonzero(starts_event)[np.cumsum(starts_event) - 1]
    nearest = np.arange(len(mw)) - 1
    searching = np.flatnonzero(~starts_event)
    while len(searching):
        candidate_mw = mw[nearest[searching]]
        too_deep = candidate_mw >= mw[searching] if skips_equal else candidate_mw > mw[searching]
        searching = searching[too_deep]
        nearest[searching] = nearest[nearest[searching]]
        searching = searching[nearest[searching] >= event_start[searching]]
    return nearest


def _curtailed_mw(consumer: ConsumerClass, depth_mw: np.ndarray) -> np.ndarray:
    """Return the class's part of a curtailment from 0 to `depth_mw`. Its share is constant in each band of depth."""
    band_start_mw, shares = np.array(consumer.shares).T
    mw_below_band = np.append(0, np.cumsum(shares[:-1] * np.diff(band_start_mw)))
    band = np.searchsorted(band_start_mw, depth_mw, "right") - 1
    return mw_below_band[band] + shares[band] * (depth_mw - band_start_mw[band])


def _block_costs(consumer: ConsumerClass, bottom_mw: np.ndarray, top_mw: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Return what each block costs one class of consumers. The unit cost is flat beyond the ends of their curve."""
    curve_hours, curve_costs = np.array(consumer.costs).T
    mw = _curtailed_mw(consumer, top_mw) - _curtailed_mw(consumer, bottom_mw)
    return mw * hours * np.interp(hours, curve_hours, curve_costs)


def event_costs(
    consumers: tuple[ConsumerClass, ...], starts_event: np.ndarray, hours: np.ndarray, mw: np.ndarray
) -> np.ndarray:
    """Return the cost of each event, from its segments in order. The three arrays have one entry a segment.

    Each segment is the top of one block. That block reaches to the nearest shallower segment on each side, and down to
    the deeper of those two. Where segments of one depth share a block, the last gets it, and the others get none.
    """
    event = np.cumsum(starts_event) - 1
    ends_event = np.roll(starts_event, -1)
    before = _nearest_shallower(mw, starts_event, skips_equal=True)
    after_in_reverse = _nearest_shallower(mw[::-1], ends_event[::-1], skips_equal=False)
    after = len(mw) - 1 - after_in_reverse[::-1]

    def depth_of(neighbour: np.ndarray) -> np.ndarray:
        """Return the neighbours' MW, or 0 outside the event. The appended entry is read beyond either end."""
        in_same_event = np.append(event, -1)[neighbour] == event
        return np.where(in_same_event, np.append(mw, 0)[neighbour], 0.0)

    bottom_mw = np.maximum(depth_of(before), depth_of(after))
    start_time = np.append(0, np.cumsum(hours))
    block_hours = start_time[after] - start_time[before + 1]
    cost = sum(_block_costs(consumer, bottom_mw, mw, block_hours) for consumer in consumers)
    return np.bincount(event, cost)
