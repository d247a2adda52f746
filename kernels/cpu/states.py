"""The adequacy test of independent states by augmenting paths, for networks of hundreds of areas."""

import numpy as np

from gpurel_kernels.cpu.compiling import Records, kernel
from gpurel_kernels.cpu.sharing import share_shed
from gpurel_kernels.cpu.transport import serve_load


@kernel
def evaluate_states(
    areas: Records,
    arcs: Records,
    deficit: np.ndarray,
    load: np.ndarray,
    max_shed: np.ndarray,
    tie_out: np.ndarray,
    shed: np.ndarray,
    short: np.ndarray,
) -> None:
    """Finds the load that each area sheds in each state, and the areas that are short.

    Args:
        areas: AREA[areas], used as scratch space.
        arcs: ARC[arcs], likewise. Each one's `outage_column` is its column of `tie_out`.
        deficit: [states, areas], load less available capacity in MW.
        load: [states, areas] in MW, in proportion to which the short areas shed.
        max_shed: [states, areas], the most MW that each area may shed.
        tie_out: [states, ties], the share of each rating that is unavailable. If any rating has a profile, each
            direction of a tie has a column.
        shed: [states, areas], receives the MW shed. It must start as zeros.
        short: bool[states, areas], receives the areas behind the limiting cuts. It must start as False.
    """
    for state in range(len(deficit)):
        for index in range(len(areas)):
            areas[index].surplus = -deficit[state, index]
            areas[index].load = load[state, index]
            areas[index].max_shed = max_shed[state, index]
            areas[index].distance = 0  # so that no state's rounding depends on those before it
        for arc in arcs:
            arc.residual = arc.rating * (1 - tie_out[state, arc.outage_column])
        if serve_load(areas, arcs) > 0:
            share_shed(areas, arcs)
            for index in range(len(areas)):
                shed[state, index] = areas[index].shed
                short[state, index] = areas[index].short
