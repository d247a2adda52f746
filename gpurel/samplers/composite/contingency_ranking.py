"""The outages of a line and a few units that are likeliest to overload another line.

There are too many such combinations to meet by chance, and together they can matter.
"""

import numpy as np
from scipy.special import log_ndtr

from gpurel.networks.power_flow import PowerFlowNetwork

_MOST_SUSPECTS = 1200
_FURTHEST = 6.0  # standard deviations from a rating
_OUTAGES_AT_ONCE, _LINES_FOR_EACH = 256, 3
_MOST_UNITS = 4


def ranked_contingencies(network: PowerFlowNetwork, row: int, load_factor: float) -> list[tuple[int, ...]]:
    """Terms to take out together, likeliest first, by the flows under one share of every unit."""
    system, grid, ptdf = network.system, network.grid, network.dc_solver.screen.ptdf
    units = np.flatnonzero((system.place < system.areas) & (system.levels > 1))
    if ptdf is None or not len(units):
        return []
    sizes, chances = system.values[units] * system.scale(np.array([row]), units).T, system.probability[units]
    mean, bus = (sizes * chances).sum(1), system.place[units]
    supply, load = system.capacity[row] - np.bincount(bus, mean, system.areas), system.load[row] * load_factor
    shares = supply / max(supply.sum(), 1e-9)
    flow = (shares * load.sum() - load) @ ptdf + network.dc_solver.intact.fixed_shift_flows
    # [units, branches]: the others make up what a unit loses.
    effect = (shares @ ptdf - ptdf[bus]) * min(load.sum() / max(supply.sum(), 1e-9), 1)
    spread = effect * np.sqrt((sizes**2 * chances).sum(1) - mean**2)[:, None]
    variance, (forward, reverse) = (spread**2).sum(0), grid.ratings(np.array([row]))[:, 0, : grid.branches]
    outage_tables = np.flatnonzero((system.place >= system.areas) & (system.place < system.areas + grid.branches))
    found: list[tuple[float, tuple[int, ...]]] = []
    for some in [
        np.array([-1]),
        *np.split(outage_tables, range(_OUTAGES_AT_ONCE, len(outage_tables), _OUTAGES_AT_ONCE)),
    ]:
        out = np.where(some < 0, 0, system.place[some] - system.areas)
        transfer = ptdf[grid.ends[0, out]] - ptdf[grid.ends[1, out]]
        elsewhere = 1 - transfer[np.arange(len(out)), out, None]
        factor = transfer * (some >= 0)[:, None] / np.where(np.abs(elsewhere) < 1e-7, np.inf, elsewhere)
        after = flow + factor * flow[out, None]
        deviation = np.sqrt(
            np.maximum(variance + factor * (2 * spread[:, out].T @ spread + factor * variance[out, None]), 1e-9)
        )
        distance = np.minimum(forward - after, reverse + after) / deviation
        # A line that the outage hardly loads further belongs to the case without it.
        distance[(some >= 0)[:, None] & (np.abs(after) < 1.02 * np.abs(flow))] = np.inf
        distance[np.flatnonzero(some >= 0), out[some >= 0]] = np.inf
        nearest = np.argsort(distance, axis=1)[
            :, : _LINES_FOR_EACH if some.min(initial=0) >= 0 else _MOST_SUSPECTS // 8
        ]
        for index, line in ((index, line) for index, lines in enumerate(nearest) for line in lines):
            if distance[index, line] < _FURTHEST:
                harm = (
                    np.sign(after[index, line])
                    * (effect[:, line] + factor[index, line] * effect[:, out[index]])
                    * sizes[:, 0]
                )
                worst = np.argsort(-harm)[:_MOST_UNITS]
                own = () if some[index] < 0 else (int(some[index]),)
                likelihood = np.log(system.probability[list(own), 0]).sum() + log_ndtr(-distance[index, line])
                found.append((likelihood, (*own, *units[worst[harm[worst] > 0]].tolist())))
    return list(dict.fromkeys(outage_tables for _, outage_tables in sorted(found, reverse=True)))[:_MOST_SUSPECTS]
