"""Running the dispatch kernel over a timeline, whose runs are packed end to end into lanes."""

import numpy as np

from gpurel_kernels import storage as kernel
from gpurel_kernels.shed import Grid

from ..evaluator import to_device
from .timeline import Timeline

_MOMENTS_A_CALL = 64
_LANES = 256, 32, 4
_FEW_SEGMENTS = 1024  # not worth compiling another width for
_MOST_PAIRS = 1 << 16  # the kernel ranks every pair of stores in each lane


def dispatch(grid: Grid, stores: kernel.Stores, timeline: Timeline, charge: np.ndarray) -> kernel.Dispatch:
    """As NumPy arrays, [stores, segments]. `charge[stores, runs]` holds at the start of each run."""
    count, fresh = len(timeline.key), timeline.starts_run
    starts = np.append(np.flatnonzero(fresh), count)
    # Lanes wait for the longest run, so a few long runs get few lanes.
    useful = min(
        4 * count / max(np.diff(starts).max(), _MOMENTS_A_CALL) if count > _FEW_SEGMENTS else np.inf,
        _MOST_PAIRS / len(charge) ** 2,
    )
    lanes = next(width for width in _LANES if width <= max(useful, _LANES[-1]))
    edges = starts[np.searchsorted(starts, np.linspace(0, count, lanes + 1))]
    run, last = np.cumsum(fresh) - 1, timeline.step == timeline.layout.steps - 1
    found = np.empty((3, len(charge), count + 1))
    memory = to_device(kernel.Memory, *np.zeros((3, len(charge), lanes)))
    for done in range(0, np.diff(edges).max(), _MOMENTS_A_CALL):
        wanted = edges[:-1] + np.arange(done, done + _MOMENTS_A_CALL)[:, None]
        at = np.minimum(wanted, count - 1)
        wide = (
            charge.take(run[at], 1),
            *(values.take(at, 1) for values in (timeline.deficit, timeline.tie_out, timeline.store_out)),
        )
        moments = kernel.Moments(
            timeline.row[at],
            timeline.steps[at],
            last[at],
            fresh[at],
            *(values.swapaxes(0, 1) for values in wide),
        )
        memory, result = kernel.dispatch(grid, stores, memory, moments, timeline.layout.components.whole_steps)
        target = np.where(wanted < edges[1:], wanted, count)
        for whole, part in zip(found, result):
            whole[:, target] = np.asarray(part).swapaxes(0, 1)
    return kernel.Dispatch(*found[:, :, :count])
