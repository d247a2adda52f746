"""The adequacy test of independent states by augmenting paths, for networks of hundreds of areas."""

import numpy as np

from gpurel_kernels.cpu.compiling import Records, kernel
from gpurel_kernels.cpu.transport import serve_load, share_shed


@kernel
def judge(
    areas: Records,
    arcs: Records,
    deficit: np.ndarray,
    share: np.ndarray,
    most_shed: np.ndarray,
    tie_out: np.ndarray,
    shed: np.ndarray,
    short: np.ndarray,
) -> None:
    """Fills `shed` and `short`, which start at 0. An arc's `switch` is its column of `tie_out[states, ties]`.

    The other arrays are [states, areas]. The short areas shed in proportion to `share`, each up to `most_shed`.
    """
    for state in range(len(deficit)):
        for index in range(len(areas)):
            areas[index].spare = -deficit[state, index]
            areas[index].load = share[state, index]
            areas[index].most_shed = most_shed[state, index]
            areas[index].distance = 0  # so that no state's rounding depends on those before it
        for arc in arcs:
            arc.room = arc.rating * (1 - tie_out[state, arc.switch])
        if serve_load(areas, arcs) > 0:
            share_shed(areas, arcs)
            for index in range(len(areas)):
                shed[state, index] = areas[index].shed
                short[state, index] = areas[index].short
