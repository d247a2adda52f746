"""Running the dispatch kernel over a timeline, whose runs are packed end to end into lanes."""

from collections.abc import Callable

import numpy as np

from gpurel.execution.devices import to_device
from gpurel.methods.chronology.timeline import Timeline
from gpurel_kernels import storage as kernel

_MOMENTS_A_CALL = 64
_LANES = 256, 32, 4
_FEW_SEGMENTS = 1024  # not worth compiling another width for
_MOST_CELLS = 1 << 16  # stores x lanes


# (memory, moments, the timeline's segments behind the moments that count) -> the memory after them, and their dispatch
Advance = Callable[[kernel.StoreState, kernel.Segments, np.ndarray], tuple[kernel.StoreState, kernel.Dispatch]]


def dispatch(advance: Advance, timeline: Timeline, charge: np.ndarray) -> kernel.Dispatch:
    """As NumPy arrays, [stores, segments]. `charge[stores, runs]` holds at the start of each run."""
    count, fresh = len(timeline.key), timeline.starts_run
    starts = np.append(np.flatnonzero(fresh), count)
    # Lanes wait for the longest run, so a few long runs get few lanes.
    useful = min(
        4 * count / max(np.diff(starts).max(), _MOMENTS_A_CALL) if count > _FEW_SEGMENTS else np.inf,
        _MOST_CELLS / len(charge),
    )
    lanes = next(width for width in _LANES if width <= max(useful, _LANES[-1]))
    edges = starts[np.searchsorted(starts, np.linspace(0, count, lanes + 1))]
    run, last = np.cumsum(fresh) - 1, timeline.step == timeline.layout.steps - 1
    found = np.empty((4, len(charge), count + 1))
    memory = to_device(kernel.StoreState, *np.zeros((3, len(charge), lanes)))
    for done in range(0, np.diff(edges).max(), _MOMENTS_A_CALL):
        wanted = edges[:-1] + np.arange(done, done + _MOMENTS_A_CALL)[:, None]
        at = np.minimum(wanted, count - 1)
        wide = (values.swapaxes(0, 1) for values in (charge.take(run[at], 1), timeline.store_out.take(at, 1)))
        moments, real = (
            kernel.Segments(timeline.row[at], timeline.steps[at], last[at], fresh[at], *wide),
            np.diff(edges).max() - done,
        )
        memory, result = advance(memory, moments, at[:real])
        target = np.where(wanted < edges[1:], wanted, count)[:real]
        for whole, part in zip(found, result):
            whole[:, target] = np.asarray(part)[:real].swapaxes(0, 1)
    return kernel.Dispatch(*found[:, :, :count])
