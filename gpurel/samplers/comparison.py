"""How far a sampler's proposal is from the true distribution, as histograms that a report can draw.

There is a pair for the system's load, before the load factor, and a pair for the generation on forced outage. The
sampled states are counted without their weights, as it is the proposal itself that is shown. Nothing here enters an
estimate.
"""

import numpy as np

from gpurel.execution.streams import COMPARISON_BLOCK, MAIN_STAGE, TRAINING_STAGE, host_draws
from gpurel.results.run import Densities
from gpurel.samplers.base import Sampler
from gpurel.system.arrays import System
from gpurel.system.outage_tables import cumulative
from gpurel_kernels.states import BLOCK

_BINS = 32
_MW_DECIMALS = 6  # values that differ only by rounding noise must share a bin
_PROBABILITY_DECIMALS = 7

# The more outage tables there are, the fewer states are counted.
_MOST_CELLS = 1 << 21  # states x tables
_FEWEST_STATES = 256
_MOST_STATES = 2048


def _histogram(mw: np.ndarray, edges: np.ndarray, weights: np.ndarray | None) -> list[float]:
    """Return the share of the values `mw` between each two edges."""
    counts, _ = np.histogram(mw.round(_MW_DECIMALS), edges, weights=weights)
    return (counts / counts.sum()).round(_PROBABILITY_DECIMALS).tolist()


def _densities(true_mw: np.ndarray, sampled_mw: np.ndarray, true_probability: np.ndarray | None = None) -> Densities:
    """Return both histograms, on the same bins. Without `true_probability`, the true values are equally likely."""
    edges = np.histogram_bin_edges(np.append(true_mw, sampled_mw).round(_MW_DECIMALS), _BINS)
    return Densities(
        edges=edges.tolist(),
        original=_histogram(true_mw, edges, true_probability),
        sampled=_histogram(sampled_mw, edges, None),
    )


def _outage_mw(system: System, unit_tables: np.ndarray, rows: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return the MW [n] on forced outage in n states. `level` has a column for each of `unit_tables`, and no other."""
    full_outage = system.values[unit_tables, level]  # before profiles and maintenance
    is_varying = np.isin(unit_tables, system.varying)
    constant_mw = full_outage @ system.constant_scale[unit_tables]
    varying_mw = (full_outage[:, is_varying] * system.scale(rows, unit_tables[is_varying])).sum(1)
    return np.asarray(constant_mw + varying_mw)


def _true_outage_mw(system: System, unit_tables: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Return the MW [count] on forced outage in states that are drawn from the true distribution."""
    rng = host_draws(seed, TRAINING_STAGE, COMPARISON_BLOCK)
    rows = np.searchsorted(cumulative(system.row_probability), rng.random(count))
    level_by_table = np.empty((len(unit_tables), count), int)
    for index, cdf in enumerate(cumulative(system.probability[unit_tables])):
        level_by_table[index] = np.searchsorted(cdf, rng.random(count), "right")
    return _outage_mw(system, unit_tables, rows, level_by_table.T)


def proposal_histograms(sampler: Sampler, seed: int) -> dict[str, Densities] | None:
    """Return the histograms `load_mw` and `outage_mw`, from the first states of the sampler's first block.

    It returns None if states keep their true distribution, or if a classifier screens them.
    """
    if sampler.max_weight == 1 or sampler.screen:
        return None
    system = sampler.network.system
    unit_tables = np.flatnonzero(system.place < system.areas)
    batch = next(sampler.draw(0, min(BLOCK, sampler.block_size)))
    affordable_states = _MOST_CELLS // max(len(unit_tables), 1)
    count = min(len(batch.log_weight), int(np.clip(affordable_states, _FEWEST_STATES, _MOST_STATES)))

    conditions = sampler.network.space.conditions_of(batch.states, host_draws(seed, MAIN_STAGE, 0))
    rows = conditions.row[:count]
    level = np.asarray(batch.states.level)[:count, unit_tables]
    load_by_row = system.load.sum(1)
    return {
        "load_mw": _densities(load_by_row, load_by_row[rows], true_probability=system.row_probability),
        "outage_mw": _densities(
            true_mw=_true_outage_mw(system, unit_tables, count, seed),
            sampled_mw=_outage_mw(system, unit_tables, rows, level),
        ),
    }
