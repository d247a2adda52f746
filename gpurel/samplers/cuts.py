"""Sampling from the cuts: a proposal that is computed, not learned."""

from dataclasses import replace

import numpy as np

from gpurel.networks.transport.network import AreaModel
from gpurel.options import Options
from gpurel.samplers import conditioning, crude, tilting
from gpurel.samplers.base import Sampler, block_drawer, effective_count, pilot, training_cap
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


def build(model: AreaModel, options: Options) -> Sampler:
    if not model.possible or model.always_fails:
        return _untilted(model, options, "loss of load is impossible or certain")
    outage_tables, levels = model.system.values.shape
    cuts = range(len(model.members))
    tables_fit = len(cuts) * outage_tables * conditioning.BUDGETS <= conditioning.MOST_TABLE_ENTRIES
    if model.listed and tables_fit and levels <= _MOST_CONDITIONED_LEVELS:
        grids = [conditioning.cut_grid(model, cut) for cut in cuts]
        chance = np.array([conditioning.cut_probability(model, grid) for grid in grids])
        # Too much rounding shows as a probability far above the cut's Chernoff bound.
        rounded = model.sharp and not all(grid.exact for grid in grids)
        bound = sum(failure_modes(model, cut)[0].saddle.share for cut in cuts) if rounded else np.inf
        kept = np.flatnonzero(chance > 1e-290)
        if len(kept) and chance.sum() <= _MOST_ROUNDING_WASTE * bound:
            if model.sharp and chance.max() > _COMMON_FAILURE:
                return _untilted(model, options, "loss of load is common")
            tables, max_weight, slope = conditioning.make_tables(
                model, kept, [grids[index] for index in kept], float(chance.sum())
            )
            draw = block_drawer(conditioned.draw, tables, options.seed)
            sampler = Sampler(model, "states conditioned on violating a cut", draw, max_weight=max_weight, slope=slope)
            return sampler if model.sharp else _tried(sampler, tables, options)
    return _tilted(model, options)[0]


def _tried(sampler: Sampler, tables: conditioned.Conditioned, options: Options) -> Sampler:
    """Conditioning on the worst scales can waste most draws, and only a trial tells."""
    model, seed = sampler.model, options.seed
    if training_cap(options) < 2 * BLOCK:
        return sampler
    _, weight, _ = pilot(model, conditioned.draw, tables, seed, 0)
    if weight.mean() > _COMMON_FAILURE:
        return replace(_untilted(model, options, "loss of load is common"), training_samples=BLOCK)
    if effective_count(weight) >= _GOOD_YIELD * BLOCK:
        return replace(sampler, training_samples=BLOCK)
    other, other_tables = _tilted(model, options)
    _, other_weight, _ = pilot(model, mixture.draw, other_tables, seed, 1)
    better = effective_count(other_weight) > _CLEARLY_BETTER * effective_count(weight)
    return replace(other if better else sampler, training_samples=2 * BLOCK)


def _untilted(model: AreaModel, options: Options, reason: str) -> Sampler:
    return replace(crude.build(model, options), description=f"{reason}, so states keep their true distribution")


def _tilted(model: AreaModel, options: Options) -> tuple[Sampler, mixture.Mixture]:
    cuts, remark, warnings = tilting.leading_cuts(model, max(_MOST_TILTED_ENTRIES // (2 * model.system.values.size), 8))
    tables = tilting.make_mixture(model, tilting.computed_parts(model, cuts))
    description = f"a mixture tilted towards each cut{remark}"
    return Sampler(model, description, block_drawer(mixture.draw, tables, options.seed), warnings=warnings), tables
