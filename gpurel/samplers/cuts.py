"""The `cuts` sampler over areas, which is the default. Its proposal is computed from the cuts, not learned.

A state loses load only if it violates a cut, so the sampler aims at the cuts. This module chooses one of three
proposals, each of which has a module that derives it:

- `conditioning` draws a cut, and then a state that violates it. Its weights are tightly bounded, so it is the first
  choice. It needs every cut, outage tables of few levels, and tail tables that fit in memory.
- `tilting` draws from a mixture of exponential tilts towards each cut. It takes over when conditioning is not possible,
  or would waste most of its draws.
- `crude` keeps the true distribution, when loss of load is impossible or certain. It also replaces conditioning when
  that finds loss of load more likely than not.

Each gives a state the weight p(x) / q(x) and can reach every state, so each is unbiased. The choice adds no bias, as it
rests on the case and on pilot blocks that enter no estimate.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.networks.transport.network import TransportNetwork
from gpurel.samplers import conditioning, crude, tilting
from gpurel.samplers.base import Sampler, SamplerSettings, block_drawer, effective_count, run_pilot
from gpurel.samplers.saddles import failure_modes
from gpurel.system.cut_table import CutTable
from gpurel_kernels import conditioned, mixture
from gpurel_kernels.states import BLOCK

_COMMON_FAILURE = 0.5  # above this LOLP, states keep their true distribution

_MOST_CONDITIONED_LEVELS = 32  # of an outage table; conditioning weighs every level in every draw
_MOST_ROUNDING_WASTE = 10.0  # the cuts' probabilities after rounding, over their Chernoff bounds
_LEAST_CUT_PROBABILITY = 1e-290  # a rarer cut is too close to underflow to be conditioned on

_MOST_TILTED_ENTRIES = 1 << 25  # components x tables x levels
_COMPONENTS_A_CUT = 2  # its saddle point and a deeper tilt
_FEWEST_TILTED_CUTS = 8

# Conditioning bounds every weight, so it is given up only when it is very slow, and the tilts are much faster.
_GOOD_YIELD = 0.01  # the effective sample size of a pilot's failing states, over the states drawn
_CLEARLY_BETTER = 4.0  # the tilts' effective failures, over those of conditioning


class _TiltedSampler(NamedTuple):
    """A sampler that draws from tilts, with the tables that a pilot needs to try it."""

    sampler: Sampler
    tables: mixture.Mixture


def build(network: TransportNetwork, settings: SamplerSettings) -> Sampler:
    """Return the `cuts` sampler of a network of areas, with the proposal that suits it."""
    cut_table = network.cut_table
    if not network.possible or network.always_fails:
        return _untilted(network, settings, "loss of load is impossible or certain")
    if not _can_condition(cut_table):
        return _tilted(network, settings).sampler

    grids = [conditioning.cut_grid(cut_table, cut) for cut in range(len(cut_table.members))]
    probability = np.array([conditioning.cut_probability(cut_table, grid) for grid in grids])
    cuts = np.flatnonzero(probability > _LEAST_CUT_PROBABILITY)
    if not len(cuts) or not _rounding_is_tolerable(cut_table, grids, probability):
        return _tilted(network, settings).sampler
    if cut_table.sharp and probability.max() > _COMMON_FAILURE:
        return _untilted(network, settings, "loss of load is common")

    proposal = conditioning.make_proposal(cut_table, cuts, [grids[cut] for cut in cuts], float(probability.sum()))
    sampler = Sampler(
        network=network,
        description="states conditioned on violating a cut",
        draw=block_drawer(conditioned.draw, proposal.tables, settings.seed),
        max_weight=proposal.max_weight,
        slope=proposal.slope_per_mw,
    )
    if cut_table.sharp:
        return sampler
    return _chosen_by_pilots(network, sampler, proposal.tables, settings)


def _can_condition(cut_table: CutTable) -> bool:
    """Return whether every cut is listed, the outage tables have few levels, and the tail tables are small enough."""
    outage_tables, levels = cut_table.system.values.shape
    table_entries = len(cut_table.members) * outage_tables * conditioning.BUDGETS
    tables_fit = table_entries <= conditioning.MOST_TABLE_ENTRIES
    return cut_table.complete and tables_fit and levels <= _MOST_CONDITIONED_LEVELS


def _rounding_is_tolerable(cut_table: CutTable, grids: list[conditioning.CutGrid], probability: np.ndarray) -> bool:
    """Return False if rounding to the `grids` is known to waste most draws.

    Too much rounding shows in the cuts' `probability` on the grids, which is then far above their Chernoff bounds.
    Without `CutTable.sharp`, a pilot measures the waste instead.
    """
    if not cut_table.sharp or all(grid.exact for grid in grids):
        return True
    # A cut's first failure mode leaves no table out, and its saddle point has the Chernoff bound as its share.
    chernoff_bound = sum(failure_modes(cut_table, cut)[0].saddle.share for cut in range(len(grids)))
    return bool(probability.sum() <= _MOST_ROUNDING_WASTE * chernoff_bound)


def _chosen_by_pilots(
    network: TransportNetwork, sampler: Sampler, tables: conditioned.Conditioned, settings: SamplerSettings
) -> Sampler:
    """Return the conditioned `sampler`, unless a pilot block from its `tables` shows that another is better.

    Conditioning takes profiles at their highest, and each load group at its least reserve. That can waste most draws on
    states that lose no load, and only a trial tells. There is none if the cap on training is below two blocks.
    """
    if settings.training_cap < 2 * BLOCK:
        return sampler
    weight = run_pilot(network, conditioned.draw, tables, settings.seed, block=0).weight
    lolp = weight.mean()
    if lolp > _COMMON_FAILURE:
        return replace(_untilted(network, settings, "loss of load is common"), training_samples=BLOCK)
    effective_failures = effective_count(weight)
    if effective_failures >= _GOOD_YIELD * BLOCK:
        return replace(sampler, training_samples=BLOCK)

    tilted = _tilted(network, settings)
    tilted_weight = run_pilot(network, mixture.draw, tilted.tables, settings.seed, block=1).weight
    tilts_are_better = effective_count(tilted_weight) > _CLEARLY_BETTER * effective_failures
    return replace(tilted.sampler if tilts_are_better else sampler, training_samples=2 * BLOCK)


def _untilted(network: TransportNetwork, settings: SamplerSettings, reason: str) -> Sampler:
    """Return the `crude` sampler, with the `reason` for it in its description."""
    return replace(crude.build(network, settings), description=f"{reason}, so states keep their true distribution")


def _tilted(network: TransportNetwork, settings: SamplerSettings) -> _TiltedSampler:
    """Return the sampler that mixes tilts towards as many cuts as its tables have room for, or 8 if that is more."""
    cut_table = network.cut_table
    affordable_cuts = _MOST_TILTED_ENTRIES // (_COMPONENTS_A_CUT * cut_table.system.values.size)
    leading = tilting.leading_cuts(cut_table, max(affordable_cuts, _FEWEST_TILTED_CUTS))
    tables = tilting.make_mixture(cut_table.space, tilting.computed_components(cut_table, leading.cuts))
    sampler = Sampler(
        network=network,
        description=f"a mixture tilted towards each cut{leading.note}",
        draw=block_drawer(mixture.draw, tables, settings.seed),
        warnings=leading.warnings,
    )
    return _TiltedSampler(sampler=sampler, tables=tables)
