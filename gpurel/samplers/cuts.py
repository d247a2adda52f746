"""Sampling from the cuts: a proposal that is computed, not learned."""

from dataclasses import replace

import numpy as np

from gpurel_kernels import conditioned, mixture

from ..model import AreaModel
from ..options import Options
from . import conditioning, crude, tilting
from .base import Sampler, block_drawer

_COMMON_FAILURE = 0.5
_MOST_CONDITIONED_LEVELS = 32
_MOST_ROUNDING_WASTE = 10.0
_MOST_TILTED_ENTRIES = 1 << 23


def build(model: AreaModel, options: Options) -> Sampler:
    if len(model.violable) == 0 or model.always_fails:
        return _untilted(model, options, "loss of load is impossible or certain")
    terms, levels = model.values.shape
    tables_fit = len(model.violable) * terms * conditioning.BUDGETS <= conditioning.MOST_TABLE_ENTRIES
    if tables_fit and levels <= _MOST_CONDITIONED_LEVELS:
        grids = [conditioning.cut_grid(model, cut) for cut in model.violable]
        chance = np.array([conditioning.cut_probability(model, grid) for grid in grids])
        # Too much rounding shows as a probability far above the cut's Chernoff bound.
        rounded = not all(grid.exact for grid in grids)
        bound = sum(tilting.saddle_part(model, cut).share for cut in model.violable) if rounded else np.inf
        kept = np.flatnonzero(chance > 1e-290)
        if len(kept) and chance.sum() <= _MOST_ROUNDING_WASTE * bound:
            if chance.max() > _COMMON_FAILURE:
                return _untilted(model, options, "loss of load is common")
            tables, max_weight = conditioning.make_tables(
                model, model.violable[kept], [grids[index] for index in kept], float(chance.sum())
            )
            draw = block_drawer(conditioned.draw, tables, options.seed)
            return Sampler(model, "states conditioned on violating a cut", draw, max_weight=max_weight)
    return _tilted(model, options)


def _untilted(model: AreaModel, options: Options, reason: str) -> Sampler:
    return replace(crude.build(model, options), description=f"{reason}, so states keep their true distribution")


def _tilted(model: AreaModel, options: Options) -> Sampler:
    cuts, left_out = tilting.leading_cuts(model, max(_MOST_TILTED_ENTRIES // (2 * model.values.size), 8))
    saddles = [tilting.saddle_part(model, cut) for cut in cuts]
    shares = tilting.cut_shares(model, cuts, np.array([part.share for part in saddles]))
    parts = [part._replace(share=0.6 * share) for part, share in zip(saddles, shares)]
    # The saddle point can sit on a lump of served states; one deviation deeper, half the draws must fail.
    parts += [tilting.saddle_part(model, cut, 1.0)._replace(share=0.4 * share) for cut, share in zip(cuts, shares)]
    description = "a mixture tilted towards each cut"
    if left_out:
        description = f"a mixture tilted towards {len(cuts)} cuts; the others hold {left_out:.1e} of the bound on LOLP"
    return Sampler(model, description, block_drawer(mixture.draw, tilting.make_mixture(model, parts), options.seed))
