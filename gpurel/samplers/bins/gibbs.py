"""A weighted sample of the failure region, from Gibbs chains.

The ideal proposal for LOLP is the true distribution given failure, and this sample of it is what the bins are fitted
to. Candidates are drawn from the tilts of every mode, and the chains start from a resample of those that fail. With
their weights the starts have the wanted distribution already, and a Gibbs sweep keeps it, so no burn-in is needed.
A *sweep* redraws the load group and each outage table in turn, given the others and given failure. Failure here means
that the cut of some mode is violated. The sample only shapes the proposal: it enters no estimate.
"""

from typing import NamedTuple

import jax
import numpy as np

from gpurel.execution.streams import CHAIN_STAGE, TRAINING_STAGE, address, host_draws
from gpurel.samplers.base import draw_block
from gpurel.samplers.bins.modes import Mode
from gpurel.samplers.tilting import failure_mode_components, make_mixture
from gpurel.system.arrays import padded_size
from gpurel.system.cut_table import CutTable
from gpurel.system.outage_tables import cumulative
from gpurel_kernels import chains, mixture
from gpurel_kernels.states import States

CHAINS = 256
SWEEPS = 2
_CANDIDATES = 2048  # states that the starts are chosen from
# This share of the candidates is spread evenly over the modes, and of the starts over the failing candidates, so that
# unlikely ways to fail are visited too.
_EVEN_SHARE = 0.3


class Visits(NamedTuple):
    """The n states that the chains visited."""

    load_group: np.ndarray  # int[n]
    level: np.ndarray  # int[n, tables]
    weight: np.ndarray  # [n]: they add up to an estimate of the probability of failure
    excess: np.ndarray  # [n, cuts of the cut table]: the MW by which each is violated, or 0; 0 if it has no mode


def no_visits(cut_table: CutTable) -> Visits:
    """Return an empty sample, with which the bins are fitted to the tilts alone."""
    return Visits(
        load_group=np.zeros(0, int),
        level=np.zeros((0, len(cut_table.system.values)), int),
        weight=np.zeros(0),
        excess=np.zeros((0, len(cut_table.members))),
    )


def scale_into_bounds(visits: Visits, load_group_stratum: np.ndarray, lolp_bounds: np.ndarray) -> Visits:
    """Scale the weights in each stratum so that their sum lies within `lolp_bounds[lower or upper, strata]`."""
    lower, upper = lolp_bounds
    stratum = load_group_stratum[visits.load_group]
    lolp = np.bincount(stratum, visits.weight, len(lower))
    scale = np.clip(lolp, lower, upper) / lolp.clip(1e-300)
    return visits._replace(weight=visits.weight * scale[stratum])


def training_samples(cut_table: CutTable) -> int:
    """Return how many states `run_chains` costs. Each update of one variable makes a new state, and counts as one."""
    outage_tables = int(cut_table.system.values.any(1).sum())  # without the padding
    return _CANDIDATES + CHAINS * SWEEPS * (1 + outage_tables)


def failure_region(cut_table: CutTable, cuts: np.ndarray, load_group_stratum: np.ndarray) -> chains.Region:
    """Return the region in which one of `cuts` is violated, on the device. Its cuts are numbered as in `cuts`.

    The kernel takes the load groups in *pages* of a fixed size, so they are padded with groups of probability 0.
    """
    system = cut_table.system
    load_groups = len(load_group_stratum)
    pages = padded_size(-(-load_groups // chains.LOAD_GROUPS_PER_PAGE))
    padding = pages * chains.LOAD_GROUPS_PER_PAGE - load_groups

    def in_whole_pages(by_load_group: np.ndarray) -> np.ndarray:
        other_axes = [(0, 0)] * (by_load_group.ndim - 1)
        return np.pad(by_load_group, [(0, padding), *other_axes])

    region = chains.Region(
        values=system.values,
        cdf=cumulative(system.probability),
        coefficients=cut_table.by_place[cuts][:, system.place],
        constant_scale=system.constant_scale,
        varying=system.varying,
        varying_scale=in_whole_pages(np.minimum(cut_table.scales.rounded, cut_table.scales.highest)),
        reserve=in_whole_pages(cut_table.reserve[cuts].T),
        load_group_probability=in_whole_pages(cut_table.groups.probability),
        load_group_stratum=in_whole_pages(load_group_stratum),
    )
    return jax.device_put(region)


def _draw_candidates(cut_table: CutTable, modes: list[Mode], seed: int) -> tuple[States, np.ndarray]:
    """Return states from the tilts of every mode, and their log weights, on the host."""
    components = []
    for mode in modes:
        share = (1 - _EVEN_SHARE) * mode.share + _EVEN_SHARE / len(modes)
        components += failure_mode_components(mode.failure_mode, share)
    block = draw_block(mixture.draw, make_mixture(cut_table.space, components), address(seed, TRAINING_STAGE, 0))
    return jax.tree.map(lambda array: np.asarray(array)[:_CANDIDATES], block)


def _resample(weight: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Choose a candidate for each chain, by systematic resampling.

    Return their indices [chains], and weights [chains] whose mean estimates the sum of `weight`.
    """
    probability = (1 - _EVEN_SHARE) * weight / weight.sum() + _EVEN_SHARE / len(weight)
    positions = (np.arange(CHAINS) + rng.random()) / CHAINS
    chosen = np.searchsorted(cumulative(probability), positions, "right")
    return chosen, weight[chosen] / probability[chosen]


def run_chains(cut_table: CutTable, modes: list[Mode], load_group_stratum: np.ndarray, seed: int) -> Visits:
    """Return the state of every chain after every sweep, or an empty sample if no candidate fails."""
    cuts = np.unique([mode.cut for mode in modes])
    region = failure_region(cut_table, cuts, load_group_stratum)

    candidates, log_weight = _draw_candidates(cut_table, modes, seed)
    in_sampled_stratum = np.isin(load_group_stratum[candidates.load_group], [mode.stratum for mode in modes])
    violates_a_cut = (np.asarray(chains.excess(region, candidates)) > 0).any(1)
    failing = np.flatnonzero(violates_a_cut & in_sampled_stratum)
    failing_weight = np.exp(log_weight[failing]) / _CANDIDATES
    if not failing_weight.any():
        return no_visits(cut_table)

    rng = host_draws(seed, CHAIN_STAGE, 0)
    chosen, chain_weight = _resample(failing_weight, rng)
    starts = States(candidates.load_group[failing[chosen]], candidates.level[failing[chosen]])
    uniforms = rng.random((SWEEPS, CHAINS, chains.LOAD_GROUP_UNIFORMS + candidates.level.shape[1]))
    history = jax.device_get(chains.run(region, starts, uniforms))

    count = SWEEPS * CHAINS
    load_group = history.load_group.ravel()
    level = history.level.reshape(count, -1)
    excess = np.zeros((count, len(cut_table.members)))
    excess[:, cuts] = np.maximum(chains.excess(region, States(load_group, level)), 0)
    return Visits(load_group=load_group, level=level, weight=np.tile(chain_weight, SWEEPS) / count, excess=excess)
