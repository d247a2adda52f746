"""Dispatching the stores through a timeline with a kernel that works on many lanes at once.

The segments of a run must be dispatched in order, but runs are independent. So whole runs are packed end to end into
lanes of about equal length, and each call of the kernel takes the next few segments of every lane.
"""

from collections.abc import Callable

import jax
import numpy as np

from gpurel.methods.chronology.timeline import Timeline
from gpurel_kernels.storage import Dispatch, Segments, StoreState

_SEGMENTS_PER_CALL = 64  # of each lane
_LANE_COUNTS = (256, 32, 4)  # the kernel is compiled once for each
_FEW_SEGMENTS = 1024  # not worth compiling another number of lanes for
_MOST_CELLS = 1 << 16  # stores x lanes
_MOST_PADDING = 4  # limits lanes x the longest run to so many times the timeline's segments, down to the fewest lanes

# Dispatches the next segments of every lane. It takes the stores' state, those segments, and their indices
# [time, lanes] in the timeline, which stop short of any padding at the end. It returns the new state and the dispatch.
Advance = Callable[[StoreState, Segments, np.ndarray], tuple[StoreState, Dispatch]]


def _lane_edges(starts_run: np.ndarray, store_count: int) -> np.ndarray:
    """Returns [lanes + 1]: the first segment of each lane, and then the number of segments. No run is split."""
    segment_count = len(starts_run)
    run_edges = np.append(np.flatnonzero(starts_run), segment_count)
    most_lanes = _MOST_CELLS / store_count
    if segment_count > _FEW_SEGMENTS:
        # Lanes wait for the longest run, so a few long runs get few lanes.
        longest_run = max(np.diff(run_edges).max(), _SEGMENTS_PER_CALL)
        most_lanes = min(most_lanes, _MOST_PADDING * segment_count / longest_run)
    lanes = next((count for count in _LANE_COUNTS if count <= most_lanes), _LANE_COUNTS[-1])
    return run_edges[np.searchsorted(run_edges, np.linspace(0, segment_count, lanes + 1))]


def dispatch(advance: Advance, timeline: Timeline, charge: np.ndarray) -> Dispatch:
    """Dispatches the stores from `charge[stores, runs]`, in MWh at the start of each run.

    The fields of the result are NumPy arrays [stores, segments].
    """
    segment_count = len(timeline.key)
    store_count = len(charge)
    lane_edges = _lane_edges(timeline.starts_run, store_count)
    longest_lane = np.diff(lane_edges).max()
    run = np.cumsum(timeline.starts_run) - 1
    in_last_step = timeline.step == timeline.layout.steps - 1

    # One more column than there are segments takes what a lane computes after its own end.
    fields = np.empty((len(Dispatch._fields), store_count, segment_count + 1))
    lanes = len(lane_edges) - 1
    # The zeros only give the shape: each lane begins with a run, at whose start the kernel takes `Segments.charge`.
    memory = jax.device_put(StoreState._make(np.zeros((store_count, lanes)) for _ in StoreState._fields))
    for done in range(0, longest_lane, _SEGMENTS_PER_CALL):
        position = lane_edges[:-1] + np.arange(done, done + _SEGMENTS_PER_CALL)[:, None]  # [time, lanes]
        index = np.minimum(position, segment_count - 1)
        segments = Segments(
            row=timeline.row[index],
            steps=timeline.steps[index],
            last=in_last_step[index],
            fresh=timeline.starts_run[index],
            charge=charge.take(run[index], 1).swapaxes(0, 1),
            store_out=timeline.store_out.take(index, 1).swapaxes(0, 1),
        )
        left = longest_lane - done
        memory, dispatched = advance(memory, segments, index[:left])
        column = np.where(position < lane_edges[1:], position, segment_count)[:left]
        for field, values in zip(fields, dispatched):
            field[:, column] = np.asarray(values)[:left].swapaxes(0, 1)
    return Dispatch._make(fields[:, :, :segment_count])
