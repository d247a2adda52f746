"""How far a sampler's distribution is from the true one, as two histograms that a report can draw."""

import numpy as np

from gpurel.execution.streams import COMPARISON_BLOCK, MAIN_STAGE, TRAINING_STAGE, host_draws
from gpurel.results.run import Densities
from gpurel.samplers.base import Sampler
from gpurel.system.outage_tables import cumulative
from gpurel_kernels.states import BLOCK

_BINS = 32
_MOST_CELLS = 1 << 21  # states x terms


def _densities(original: np.ndarray, chance: np.ndarray | None, sampled: np.ndarray) -> Densities:
    edges = np.histogram_bin_edges(np.append(original, sampled).round(6), _BINS)
    counts = (
        np.histogram(values.round(6), edges, weights=own)[0] for values, own in ((original, chance), (sampled, None))
    )
    return Densities(edges.tolist(), *((count / count.sum()).round(7).tolist() for count in counts))


def compared(sampler: Sampler, seed: int) -> dict[str, Densities] | None:
    """From the first block. None if states keep their true distribution."""
    if sampler.max_weight == 1 or sampler.screen:
        return None
    space, system = sampler.network.space, sampler.network.system
    states, log_weight, _ = next(sampler.draw(0, min(BLOCK, sampler.block_size)))
    units = np.flatnonzero(system.place < system.areas)
    count = min(len(log_weight), int(np.clip(_MOST_CELLS // max(len(units), 1), 256, 2048)))
    rows = space.conditions_of(states, host_draws(seed, MAIN_STAGE, 0))[0][:count]
    rng, load = host_draws(seed, TRAINING_STAGE, COMPARISON_BLOCK), system.load.sum(1)
    true_rows = np.searchsorted(cumulative(system.row_probability), rng.random(count))
    true_levels = [np.searchsorted(cdf, rng.random(count), "right") for cdf in cumulative(system.probability[units])]

    def on_outage(rows: np.ndarray, level: np.ndarray) -> np.ndarray:
        lost, varying = system.values[units, level], np.isin(units, system.varying)
        return np.asarray(
            lost @ system.constant_scale[units] + (lost[:, varying] * system.scale(rows, units[varying])).sum(1)
        )

    true = on_outage(true_rows, np.array(true_levels, int).reshape(len(units), count).T)
    return {
        "load_mw": _densities(load, system.row_probability, load[rows]),
        "outage_mw": _densities(true, None, on_outage(rows, np.asarray(states.level)[:count, units])),
    }
