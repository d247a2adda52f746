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
from gpurel.execution.streams import TRAINING_STAGE, address
from gpurel.networks.transport.network import AreaModel
from gpurel.options import Options
from gpurel.samplers import crude
from gpurel.samplers.base import Batch, Sampler, block_drawer, draw_block, training_cap
from gpurel.samplers.saddles import MixtureComponent
from gpurel.samplers.tilting import computed_parts, cut_shares, leading_cuts, make_mixture
from gpurel_kernels import mixture
from gpurel_kernels.states import BLOCK

_ELITE_RANK = BLOCK // 10
_MOST_LEVELS = 30
_MOST_CUTS = 64
_PHI_BLOCK = (1 << 31) - 1  # of training, which no cut reaches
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
    model: AreaModel, span: np.ndarray, floor: np.ndarray, means: np.ndarray, bins: np.ndarray, bin_shares: np.ndarray
) -> MixtureComponent:
    """The distribution with those means of the terms, within floors and ceilings, and those shares of the bins."""
    system, true_bins = model.system, np.bincount(bins, model.groups.probability, len(bin_shares))
    target = np.maximum(np.minimum(means, _HIGHEST_OUTAGE_SHARE * span), floor)
    tilt = np.asarray(mixture.match_means(system.values, system.log_probability, target)) * (span > 0)
    shares = _SMOOTHING * bin_shares + (1 - _SMOOTHING) * (true_bins > 0) / np.count_nonzero(true_bins)
    return MixtureComponent(1.0, tilt, model.groups.probability * shares[bins] / true_bins[bins])


def _train(model: AreaModel, cut: int, seed: int, most_levels: int) -> tuple[MixtureComponent, int]:
    """The cut's distribution, with its estimated probability as the share, and the levels spent."""
    span = model.system.values.max(1) * (model.coefficients[cut] > 0)
    true_means = (model.system.values * model.system.probability).sum(1)
    # The floor keeps a rare outage in sight even when no elite state had it.
    floor = np.maximum(true_means, span * min(0.5 / max(int(np.count_nonzero(span)), 1), 0.1))
    bins = load_bins(model.reserve[cut], model.groups.probability)
    true_bins = np.bincount(bins, model.groups.probability, _LOAD_BINS)
    varying, constant = model.system.varying, model.coefficients[cut].copy()
    constant[varying] = 0
    step_scale = model.scales.rounded * model.by_place[cut, model.system.place[varying]]
    values, *margin = jax.device_put((model.system.values, constant, step_scale, varying, model.reserve[cut]))

    def fitted(means: np.ndarray, bin_shares: np.ndarray, probability: float) -> MixtureComponent:
        return fitted_part(model, span, floor, means, bins, bin_shares)._replace(share=max(probability, 1e-300))

    part, level, arrivals = fitted(true_means, true_bins, 1.0), np.float64(np.inf), 0
    for spent in range(most_levels):
        # The second pass refits on states that were drawn for the final level.
        if arrivals == 2 or training_is_overdue():
            return part, spent
        where = address(seed, TRAINING_STAGE, cut * _MOST_LEVELS + spent)
        states, log_weight = draw_block(mixture.draw, make_mixture(model, [part._replace(share=1.0)]), where)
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


def train(model: AreaModel, options: Options) -> Trained:
    cuts, remark, warnings = leading_cuts(model, _MOST_CUTS)
    most_levels = min(_MOST_LEVELS, training_cap(options) // (BLOCK * len(cuts)))
    parts, levels = zip(*(_train(model, int(cut), options.seed, most_levels) for cut in cuts))
    shares = cut_shares(model, cuts, np.array([part.share for part in parts]))
    shares = 0.9 * shares + 0.1 / len(cuts)  # a cut whose probability training underestimated is still drawn
    learned = [part._replace(share=(1 - _COMPUTED_SHARE) * share) for part, share in zip(parts, shares)]
    # Training follows one way to violate a cut, and would hide any other.
    computed = [part._replace(share=_COMPUTED_SHARE * part.share) for part in computed_parts(model, cuts)]
    description = f"cross-entropy distributions for {len(cuts)} cuts, trained in {sum(levels)} levels{remark}"
    return Trained(learned + computed, description, sum(levels) * BLOCK, warnings)


def _without_low_loads(model: AreaModel, trained: Trained, options: Options) -> Sampler:
    """The paper's Phi (Eq. 12): a load that all but that share of the distorted states would serve counts as served."""
    where = address(options.seed, TRAINING_STAGE, _PHI_BLOCK)
    level = np.asarray(draw_block(mixture.draw, make_mixture(model, trained.parts), where)[0].level)
    level = level[: max(min(BLOCK, training_cap(options) // 2), 1)]
    loss = model.system.values[np.arange(level.shape[1]), level] @ model.coefficients.T
    kept = np.asarray((model.reserve <= np.quantile(loss, 1 - options.phi, axis=0)[:, None]).any(0))
    kept[model.reserve.argmin(1)] = True
    chances = [part.load_group_probability * kept + 1e-300 for part in trained.parts]
    parts = [
        part._replace(load_group_probability=chance / chance.sum()) for part, chance in zip(trained.parts, chances)
    ]
    whole = block_drawer(mixture.draw, make_mixture(model, parts), options.seed)

    def draw(block: int, count: int) -> Iterator[Batch]:
        for states, log_weight, sample in whole(block, count):
            yield Batch(states, np.where(kept[np.asarray(states.load_group)[:count]], log_weight, -np.inf), sample)

    warning = (
        f"--phi {options.phi:g} takes the lowest loads, {model.groups.probability @ ~kept:.1%} of the time, as served: "
        "the indices are biased low, by more than their errors show"
    )
    samples, warnings = trained.samples + len(level), (*trained.warnings, warning)
    return Sampler(model, trained.description, draw, training_samples=samples, warnings=warnings)


def build(model: AreaModel, options: Options) -> Sampler:
    if not model.possible or model.always_fails:
        return crude.build(model, options)
    trained = train(model, options)
    if options.phi:
        return _without_low_loads(model, trained, options)
    draw = block_drawer(mixture.draw, make_mixture(model, trained.parts), options.seed)
    return Sampler(model, trained.description, draw, training_samples=trained.samples, warnings=trained.warnings)
