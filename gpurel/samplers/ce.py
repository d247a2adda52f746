"""The `ce` sampler over areas: the multilevel cross-entropy method, over generators, ties and load.

The source is González-Fernández and Leite da Silva, section 4, and PSERC S-75, part III.

Training. Each iteration, which the papers and the results call a level, draws a block of states from the current
distribution. A state's *margin* on a cut is the cut's reserve less the MW that it loses. The tenth with the smallest
margin are the *elite*. The next distribution is fitted to their weighted means: each outage table is tilted to their
mean outage, and each bin of load gets their share. The elite's threshold thus falls from one iteration to the next,
until they are the states that violate the cut.

Proposal. One product distribution settles on one way to fail and hides the others, so each of up to 64 *leading* cuts,
those that matter most, trains its own. The proposal mixes those, the computed tilts of the `cuts` sampler, and the
true distribution.

Weight. It is p(x) / q(x), where q is the whole mixture; see `gpurel.samplers.tilting`.

The estimate is unbiased because the proposal is fixed before its first state is drawn, the training states enter no
estimate, and the true distribution's share reaches every state. The exception is `--phi`, which is biased low.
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
from gpurel.samplers.tilting import computed_components, cut_shares, leading_cuts, make_mixture
from gpurel.system.cut_table import CutTable
from gpurel.system.state_space import StateSpace
from gpurel_kernels import mixture
from gpurel_kernels.states import BLOCK

_MOST_CUTS = 64
_MOST_ITERATIONS = 30  # for each cut
_ELITE_RANK = BLOCK // 10
# The first elite that violates the cut was drawn for a milder threshold. The second was drawn for failure itself.
_FITS_TO_FAILURE = 2

_LOAD_BINS = 24
_SMOOTHING = 0.9  # the part of the load bins' shares that follows the elite; the rest is spread evenly

# Limits on a table's fitted mean outage, as shares of its largest outage.
_HIGHEST_OUTAGE_SHARE = 0.95
_FLOOR_OVER_ALL_TABLES = 0.5  # the least mean is this over the number of the cut's tables, up to _HIGHEST_FLOOR
_HIGHEST_FLOOR = 0.1

_COMPUTED_SHARE = 0.15  # of the tilted draws, for the computed tilts
_EVEN_SHARE = 0.1  # of the learned distributions' draws, spread evenly over the cuts
_TINY_PROBABILITY = 1e-300  # in place of 0, where a probability is a divisor or has its logarithm taken


class TrainedProposal(NamedTuple):
    """A trained proposal, and what a result says about it."""

    parts: list[MixtureComponent]  # without the true distribution, which `make_mixture` adds
    description: str
    samples: int  # the states that training drew
    warnings: tuple[str, ...]


def load_bins(reserve: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Return the bin int32[load groups] of each load group, from its `reserve` in MW and its `probability`.

    Bin 0 holds the half of the time with most reserve. Each further bin is half as likely and has less reserve, so the
    bins are finest at the peak load.
    """
    order = np.argsort(reserve, kind="stable")
    probability_of_no_more_reserve = np.cumsum(probability[order])
    bins = np.empty(len(order), np.int32)
    bins[order] = np.clip(-np.log2(probability_of_no_more_reserve), 0, _LOAD_BINS - 1)
    return bins


def fitted_component(
    space: StateSpace, span: np.ndarray, floor: np.ndarray, means: np.ndarray, bins: np.ndarray, bin_shares: np.ndarray
) -> MixtureComponent:
    """Return the distribution that is fitted to an elite: the update of the cross-entropy method. Its share is 1.

    Each outage table is tilted to have its entry of `means` as its mean outage, lowered to 95 % of `span` and then
    raised to `floor` where it passes those. `span` is the table's largest outage, or 0 to leave the table untilted.
    All three have the shape [tables], and the units of `System.values`.

    Each load bin gets its `bin_shares[load bins]`, smoothed. The groups that `bins[load groups]` puts into it keep
    their true proportions.
    """
    system = space.system
    target = np.maximum(np.minimum(means, _HIGHEST_OUTAGE_SHARE * span), floor)
    tilt = np.asarray(mixture.match_means(system.values, system.log_probability, target))

    true_bin_shares = np.bincount(bins, space.groups.probability, len(bin_shares))
    even_shares = np.where(true_bin_shares > 0, (1 - _SMOOTHING) / np.count_nonzero(true_bin_shares), 0.0)
    smoothed_shares = _SMOOTHING * bin_shares + even_shares
    return MixtureComponent(
        share=1.0,
        tilt=np.where(span > 0, tilt, 0.0),
        load_group_probability=space.groups.probability * smoothed_shares[bins] / true_bin_shares[bins],
    )


class _TrainedCut(NamedTuple):
    """The outcome of one cut's training."""

    component: MixtureComponent
    probability: float  # of the last elite; it estimates that of the cut if training got so far
    iterations: int


def _margin_tables(cut_table: CutTable, cut: int) -> mixture.CutMargin:
    """Return what the kernel needs to find the cut's margin in any state, on the device."""
    system = cut_table.system
    constant_coefficients = cut_table.coefficients[cut].copy()
    constant_coefficients[system.varying] = 0
    tables = mixture.CutMargin(
        values=system.values,
        coefficients=constant_coefficients,
        varying_coefficients=cut_table.scales.rounded * cut_table.by_place[cut, system.place[system.varying]],
        varying=system.varying,
        reserve=cut_table.reserve[cut],
    )
    return jax.device_put(tables)


def _train_cut(cut_table: CutTable, cut: int, seed: int, most_iterations: int) -> _TrainedCut:
    """Run the multilevel cross-entropy method towards the violation of one cut."""
    space = cut_table.space
    system = cut_table.system
    # Only the tables whose outages bear on the cut are tilted.
    span = np.where(cut_table.coefficients[cut] > 0, system.values.max(1), 0.0)
    true_means = (system.values * system.probability).sum(1)
    # The floor keeps a rare outage in sight even when no elite state had it.
    tilted_tables = max(int(np.count_nonzero(span)), 1)
    floor = np.maximum(true_means, span * min(_FLOOR_OVER_ALL_TABLES / tilted_tables, _HIGHEST_FLOOR))
    bins = load_bins(cut_table.reserve[cut], space.groups.probability)
    true_bin_shares = np.bincount(bins, space.groups.probability, _LOAD_BINS)
    margin_tables = _margin_tables(cut_table, cut)

    component = fitted_component(space, span, floor, true_means, bins, true_bin_shares)
    probability = 1.0
    threshold = np.float64(np.inf)
    fits_to_failure = 0
    iterations = 0
    while iterations < most_iterations and fits_to_failure < _FITS_TO_FAILURE and not training_is_overdue():
        where = address(seed, TRAINING_STAGE, cut * _MOST_ITERATIONS + iterations)  # each cut has blocks of its own
        states, log_weight = draw_block(mixture.draw, make_mixture(space, [component]), where)
        elite = jax.device_get(
            launch(mixture.elite_means, margin_tables, bins, states, log_weight, threshold, _ELITE_RANK, _LOAD_BINS)
        )
        component = fitted_component(space, span, floor, elite.means, bins, elite.bin_shares)
        probability = max(float(elite.probability), _TINY_PROBABILITY)
        threshold = elite.threshold
        if elite.reached_failure:
            fits_to_failure += 1
        iterations += 1
    return _TrainedCut(component=component, probability=probability, iterations=iterations)


def train(cut_table: CutTable, settings: SamplerSettings) -> TrainedProposal:
    """Train a distribution for each leading cut, and mix them with the computed tilts of those cuts."""
    leading = leading_cuts(cut_table, _MOST_CUTS)
    cuts = leading.cuts
    most_iterations = min(_MOST_ITERATIONS, settings.training_cap // (BLOCK * len(cuts)))
    trained_cuts = [_train_cut(cut_table, int(cut), settings.seed, most_iterations) for cut in cuts]

    shares = cut_shares(cut_table, cuts, np.array([trained.probability for trained in trained_cuts]))
    # A cut whose probability training underestimated is still drawn.
    shares = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(cuts)
    learned = [
        trained.component._replace(share=(1 - _COMPUTED_SHARE) * share) for trained, share in zip(trained_cuts, shares)
    ]
    # Training follows one way to violate a cut, and would hide any other.
    computed = [
        component._replace(share=_COMPUTED_SHARE * component.share)
        for component in computed_components(cut_table, cuts)
    ]

    iterations = sum(trained.iterations for trained in trained_cuts)
    return TrainedProposal(
        parts=learned + computed,
        description=f"cross-entropy distributions for {len(cuts)} cuts, trained in {iterations} levels{leading.note}",
        samples=iterations * BLOCK,
        warnings=leading.warnings,
    )


def _load_groups_at_risk(cut_table: CutTable, level: np.ndarray, phi: float) -> np.ndarray:
    """Return bool[load groups]: those in which about `phi` or more of the outages `level[n, tables]` violate some cut.

    The group in which a cut has its least reserve is always among them.
    """
    outage = cut_table.system.values[np.arange(level.shape[1]), level]
    loss_by_cut = outage @ cut_table.coefficients.T
    high_loss = np.quantile(loss_by_cut, 1 - phi, axis=0)  # [cuts]
    at_risk = np.asarray((cut_table.reserve <= high_loss[:, None]).any(0))
    at_risk[cut_table.reserve.argmin(1)] = True
    return at_risk


def _restricted_to(component: MixtureComponent, load_groups: np.ndarray) -> MixtureComponent:
    """Return the component on condition that its load group is one of `load_groups`, bool[load groups]."""
    probability = np.where(load_groups, component.load_group_probability, 0.0) + _TINY_PROBABILITY
    return component._replace(load_group_probability=probability / probability.sum())


def _without_low_loads(network: TransportNetwork, trained: TrainedProposal, settings: SamplerSettings) -> Sampler:
    """Return the sampler with Phi, from Eq. 12 of González-Fernández and Leite da Silva.

    A load that all but the share Phi of the proposal's outages would serve counts as served. Its states get the weight
    0, so any loss of load among them is missed, and the indices are biased low.
    """
    cut_table = network.cut_table
    phi = settings.sampling.phi
    where = address(settings.seed, TRAINING_STAGE, PHI_BLOCK)
    pilot_states, _ = draw_block(mixture.draw, make_mixture(cut_table.space, trained.parts), where)
    pilot_size = max(min(BLOCK, settings.training_cap // 2), 1)
    at_risk = _load_groups_at_risk(cut_table, np.asarray(pilot_states.level)[:pilot_size], phi)

    components = [_restricted_to(component, at_risk) for component in trained.parts]
    draw_from_mixture = block_drawer(mixture.draw, make_mixture(cut_table.space, components), settings.seed)

    def draw(block: int, count: int) -> Iterator[Batch]:
        # The true distribution's share of the mixture still draws low loads.
        for batch in draw_from_mixture(block, count):
            load_group = np.asarray(batch.states.load_group)[:count]
            yield batch._replace(log_weight=np.where(at_risk[load_group], batch.log_weight, -np.inf))

    share_of_time_dropped = cut_table.groups.probability @ ~at_risk
    warning = (
        f"--phi {phi:g} takes the lowest loads, {share_of_time_dropped:.1%} of the time, as served: "
        "the indices are biased low, by more than their errors show"
    )
    return Sampler(
        network=network,
        description=trained.description,
        draw=draw,
        training_samples=trained.samples + pilot_size,
        warnings=(*trained.warnings, warning),
    )


def build(network: TransportNetwork, settings: SamplerSettings) -> Sampler:
    """Train and return the `ce` sampler of a network of areas, or `crude` if loss of load is impossible or certain."""
    if not network.possible or network.always_fails:
        return crude.build(network, settings)
    trained = train(network.cut_table, settings)
    if settings.sampling.phi:
        return _without_low_loads(network, trained, settings)
    tables = make_mixture(network.cut_table.space, trained.parts)
    return Sampler(
        network=network,
        description=trained.description,
        draw=block_drawer(mixture.draw, tables, settings.seed),
        training_samples=trained.samples,
        warnings=trained.warnings,
    )
