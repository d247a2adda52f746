"""The multilevel cross-entropy method over generators, lines and load.

One product distribution settles on one way to fail and hides the others, so each leading cut trains
its own, and the final proposal mixes them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from gpurel.execution.interrupts import training_is_overdue
from gpurel.execution.launching import launch
from gpurel.execution.streams import PHI_BLOCK, TRAINING_STAGE, address
from gpurel.networks.transport.network import TransportNetwork
from gpurel.samplers import crude
from gpurel.samplers.base import Batch, Sampler, SamplerSettings, block_drawer, draw_block
from gpurel.samplers.saddles import MixtureComponent
from gpurel.samplers.tilting import computed_parts, cut_shares, leading_cuts, make_mixture
from gpurel.system.cut_table import CutTable
from gpurel.system.state_space import StateSpace
from gpurel_kernels import mixture
from gpurel_kernels.states import BLOCK

_ELITE_RANK = BLOCK // 10
_MOST_LEVELS = 30
_MOST_CUTS = 64
_LOAD_BINS = 24
_COMPUTED_SHARE = 0.15
_SMOOTHING = 0.9
_HIGHEST_OUTAGE_SHARE = 0.95


def load_bins(reserve: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """For each step. A bin is half as likely as the one before it, and has less reserve."""
    order = np.argsort(reserve, kind="stable")
    bins = np.empty(len(order), np.int32)
    bins[order] = np.clip(-np.log2(np.cumsum(probability[order])), 0, _LOAD_BINS - 1)
    return bins


def fitted_part(
    space: StateSpace, span: np.ndarray, floor: np.ndarray, means: np.ndarray, bins: np.ndarray, bin_shares: np.ndarray
) -> MixtureComponent:
    """The distribution with those means of the terms, within floors and ceilings, and those shares of the bins."""
    system, true_bins = space.system, np.bincount(bins, space.groups.probability, len(bin_shares))
    target = np.maximum(np.minimum(means, _HIGHEST_OUTAGE_SHARE * span), floor)
    tilt = np.asarray(mixture.match_means(system.values, system.log_probability, target)) * (span > 0)
    shares = _SMOOTHING * bin_shares + (1 - _SMOOTHING) * (true_bins > 0) / np.count_nonzero(true_bins)
    return MixtureComponent(1.0, tilt, space.groups.probability * shares[bins] / true_bins[bins])


def _train(cut_table: CutTable, cut: int, seed: int, most_levels: int) -> tuple[MixtureComponent, int]:
    """The cut's distribution, with its estimated probability as the share, and the levels spent."""
    span = cut_table.system.values.max(1) * (cut_table.coefficients[cut] > 0)
    true_means = (cut_table.system.values * cut_table.system.probability).sum(1)
    # The floor keeps a rare outage in sight even when no elite state had it.
    floor = np.maximum(true_means, span * min(0.5 / max(int(np.count_nonzero(span)), 1), 0.1))
    bins = load_bins(cut_table.reserve[cut], cut_table.groups.probability)
    true_bins = np.bincount(bins, cut_table.groups.probability, _LOAD_BINS)
    varying, constant = cut_table.system.varying, cut_table.coefficients[cut].copy()
    constant[varying] = 0
    step_scale = cut_table.scales.rounded * cut_table.by_place[cut, cut_table.system.place[varying]]
    values, *margin = jax.device_put((cut_table.system.values, constant, step_scale, varying, cut_table.reserve[cut]))

    def fitted(means: np.ndarray, bin_shares: np.ndarray, probability: float) -> MixtureComponent:
        return fitted_part(cut_table.space, span, floor, means, bins, bin_shares)._replace(
            share=max(probability, 1e-300)
        )

    part, level, arrivals = fitted(true_means, true_bins, 1.0), np.float64(np.inf), 0
    for spent in range(most_levels):
        # The second pass refits on states that were drawn for the final level.
        if arrivals == 2 or training_is_overdue():
            return part, spent
        where = address(seed, TRAINING_STAGE, cut * _MOST_LEVELS + spent)
        states, log_weight = draw_block(mixture.draw, make_mixture(cut_table.space, [part._replace(share=1.0)]), where)
        level, elite = jax.device_get(
            launch(mixture.elite_means, values, *margin, bins, states, log_weight, level, _ELITE_RANK, _LOAD_BINS)
        )
        part = fitted(elite.means, elite.bin_shares, float(elite.probability))
        arrivals += bool(elite.reached)
    return part, most_levels


class Trained(NamedTuple):
    parts: list[MixtureComponent]
    description: str
    samples: int
    warnings: tuple[str, ...]


def train(cut_table: CutTable, settings: SamplerSettings) -> Trained:
    cuts, remark, warnings = leading_cuts(cut_table, _MOST_CUTS)
    most_levels = min(_MOST_LEVELS, settings.training_cap // (BLOCK * len(cuts)))
    parts, levels = zip(*(_train(cut_table, int(cut), settings.seed, most_levels) for cut in cuts))
    shares = cut_shares(cut_table, cuts, np.array([part.share for part in parts]))
    shares = 0.9 * shares + 0.1 / len(cuts)  # a cut whose probability training underestimated is still drawn
    learned = [part._replace(share=(1 - _COMPUTED_SHARE) * share) for part, share in zip(parts, shares)]
    # Training follows one way to violate a cut, and would hide any other.
    computed = [part._replace(share=_COMPUTED_SHARE * part.share) for part in computed_parts(cut_table, cuts)]
    description = f"cross-entropy distributions for {len(cuts)} cuts, trained in {sum(levels)} levels{remark}"
    return Trained(learned + computed, description, sum(levels) * BLOCK, warnings)


def _without_low_loads(network: TransportNetwork, trained: Trained, settings: SamplerSettings) -> Sampler:
    """The paper's Phi (Eq. 12): a load that all but that share of the distorted states would serve counts as served."""
    cut_table = network.cut_table
    where = address(settings.seed, TRAINING_STAGE, PHI_BLOCK)
    level = np.asarray(draw_block(mixture.draw, make_mixture(cut_table.space, trained.parts), where)[0].level)
    level = level[: max(min(BLOCK, settings.training_cap // 2), 1)]
    loss = cut_table.system.values[np.arange(level.shape[1]), level] @ cut_table.coefficients.T
    kept = np.asarray((cut_table.reserve <= np.quantile(loss, 1 - settings.sampling.phi, axis=0)[:, None]).any(0))
    kept[cut_table.reserve.argmin(1)] = True
    chances = [part.load_group_probability * kept + 1e-300 for part in trained.parts]
    parts = [
        part._replace(load_group_probability=chance / chance.sum()) for part, chance in zip(trained.parts, chances)
    ]
    whole = block_drawer(mixture.draw, make_mixture(cut_table.space, parts), settings.seed)

    def draw(block: int, count: int) -> Iterator[Batch]:
        for states, log_weight, sample in whole(block, count):
            yield Batch(states, np.where(kept[np.asarray(states.load_group)[:count]], log_weight, -np.inf), sample)

    warning = (
        f"--phi {settings.sampling.phi:g} takes the lowest loads, "
        f"{cut_table.groups.probability @ ~kept:.1%} of the time, as served: "
        "the indices are biased low, by more than their errors show"
    )
    samples, warnings = trained.samples + len(level), (*trained.warnings, warning)
    return Sampler(network, trained.description, draw, training_samples=samples, warnings=warnings)


def build(network: TransportNetwork, settings: SamplerSettings) -> Sampler:
    cut_table = network.cut_table
    if not network.possible or network.always_fails:
        return crude.build(network, settings)
    trained = train(cut_table, settings)
    if settings.sampling.phi:
        return _without_low_loads(network, trained, settings)
    draw = block_drawer(mixture.draw, make_mixture(cut_table.space, trained.parts), settings.seed)
    return Sampler(network, trained.description, draw, training_samples=trained.samples, warnings=trained.warnings)
