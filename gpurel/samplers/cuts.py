"""Sampling from the cuts: a proposal that is computed, not learned."""

from dataclasses import replace

import numpy as np

from gpurel.networks.transport.network import TransportNetwork
from gpurel.samplers import conditioning, crude, tilting
from gpurel.samplers.base import Sampler, SamplerSettings, block_drawer, effective_count, run_pilot
from gpurel.samplers.saddles import failure_modes
from gpurel_kernels import conditioned, mixture
from gpurel_kernels.states import BLOCK

_COMMON_FAILURE = 0.5
_MOST_CONDITIONED_LEVELS = 32
_MOST_ROUNDING_WASTE = 10.0
_MOST_TILTED_ENTRIES = 1 << 25
# Effective failures a state. Conditioning bounds every weight, so it is given up only when it is very slow.
_GOOD_YIELD = 0.01
_CLEARLY_BETTER = 4.0


def build(network: TransportNetwork, settings: SamplerSettings) -> Sampler:
    cut_table = network.cut_table
    if not network.possible or network.always_fails:
        return _untilted(network, settings, "loss of load is impossible or certain")
    outage_tables, levels = cut_table.system.values.shape
    cuts = range(len(cut_table.members))
    tables_fit = len(cuts) * outage_tables * conditioning.BUDGETS <= conditioning.MOST_TABLE_ENTRIES
    if cut_table.complete and tables_fit and levels <= _MOST_CONDITIONED_LEVELS:
        grids = [conditioning.cut_grid(cut_table, cut) for cut in cuts]
        chance = np.array([conditioning.cut_probability(cut_table, grid) for grid in grids])
        # Too much rounding shows as a probability far above the cut's Chernoff bound.
        rounded = cut_table.sharp and not all(grid.exact for grid in grids)
        bound = sum(failure_modes(cut_table, cut)[0].saddle.share for cut in cuts) if rounded else np.inf
        kept = np.flatnonzero(chance > 1e-290)
        if len(kept) and chance.sum() <= _MOST_ROUNDING_WASTE * bound:
            if cut_table.sharp and chance.max() > _COMMON_FAILURE:
                return _untilted(network, settings, "loss of load is common")
            tables, max_weight, slope = conditioning.make_tables(
                cut_table, kept, [grids[index] for index in kept], float(chance.sum())
            )
            draw = block_drawer(conditioned.draw, tables, settings.seed)
            sampler = Sampler(
                network, "states conditioned on violating a cut", draw, max_weight=max_weight, slope=slope
            )
            return sampler if cut_table.sharp else _tried(network, sampler, tables, settings)
    return _tilted(network, settings)[0]


def _tried(
    network: TransportNetwork, sampler: Sampler, tables: conditioned.Conditioned, settings: SamplerSettings
) -> Sampler:
    """Conditioning on the worst scales can waste most draws, and only a trial tells."""
    seed = settings.seed
    if settings.training_cap < 2 * BLOCK:
        return sampler
    weight = run_pilot(network, conditioned.draw, tables, seed, 0).weight
    if weight.mean() > _COMMON_FAILURE:
        return replace(_untilted(network, settings, "loss of load is common"), training_samples=BLOCK)
    if effective_count(weight) >= _GOOD_YIELD * BLOCK:
        return replace(sampler, training_samples=BLOCK)
    other, other_tables = _tilted(network, settings)
    other_weight = run_pilot(network, mixture.draw, other_tables, seed, 1).weight
    better = effective_count(other_weight) > _CLEARLY_BETTER * effective_count(weight)
    return replace(other if better else sampler, training_samples=2 * BLOCK)


def _untilted(network: TransportNetwork, settings: SamplerSettings, reason: str) -> Sampler:
    return replace(crude.build(network, settings), description=f"{reason}, so states keep their true distribution")


def _tilted(network: TransportNetwork, settings: SamplerSettings) -> tuple[Sampler, mixture.Mixture]:
    cut_table = network.cut_table
    cuts, remark, warnings = tilting.leading_cuts(
        cut_table, max(_MOST_TILTED_ENTRIES // (2 * cut_table.system.values.size), 8)
    )
    tables = tilting.make_mixture(cut_table.space, tilting.computed_parts(cut_table, cuts))
    description = f"a mixture tilted towards each cut{remark}"
    return Sampler(network, description, block_drawer(mixture.draw, tables, settings.seed), warnings=warnings), tables
