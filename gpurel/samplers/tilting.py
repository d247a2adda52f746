"""The proposal that mixes exponentially tilted distributions, and how its draws are shared between cuts.

Proposal. Each component q_k is a product distribution that makes one way of violating one cut common. `saddles`
computes such components, and `ce` learns them. The proposal draws from component k with probability share_k, and one
more component, with 5 % of the draws, is the true distribution p.

Weight. A state is weighted against the whole mixture, and not against the component that drew it:

    w(x) = p(x) / (sum over k of share_k q_k(x)).

So a state that any one component draws often has a small weight, and no weight exceeds 1 / 5 % = 20.

It is unbiased whatever the tilts and the shares are, as the true distribution's share reaches every state. A cut that
no component aims at costs samples, and can make the error bars too narrow. `gpurel_kernels.mixture` draws the states.
"""

from typing import NamedTuple

import jax
import numpy as np

from gpurel.samplers.base import DEFENSIVE_SHARE
from gpurel.samplers.saddles import FailureMode, MixtureComponent, failure_modes, tilted
from gpurel.system.arrays import padded_size
from gpurel.system.cut_sets import crowding
from gpurel.system.cut_table import CutTable
from gpurel.system.outage_tables import cumulative
from gpurel.system.state_space import StateSpace
from gpurel_kernels.mixture import Mixture

# The shares here are tuning choices. They change how soon the error falls, and cannot bias an estimate.
_EVEN_SHARE_OF_AREAS = 0.2  # of what `cut_shares` shares out, spread evenly over the areas
_EVEN_SHARE_OF_CUTS = 0.05  # of what `failure_mode_shares` shares out, spread evenly over the cuts
_DEEPER_SHARE = 0.4  # of a failure mode's draws; the rest come from its saddle point

_MOST_LEFT_OUT = 0.05  # of the bound on LOLP; if the cuts that are not aimed at hold more, the result warns
_LEAST_LOG_BOUND = -600  # relative to the likeliest cut's, so that no bound underflows to 0

# Every component costs time in every weight. So with more than a few cuts, those with a tiny share are dropped.
_FEW_CUTS = 64
_LEAST_SHARE = 3e-4


class LeadingCuts(NamedTuple):
    """The cuts that a sampler aims at, and what a result says about any others."""

    cuts: np.ndarray  # int[cuts]: indices into the cut table
    note: str  # to end the sampler's description with; empty if no cut is left out
    warnings: tuple[str, ...]  # empty unless the cuts that are left out matter


def cut_shares(cut_table: CutTable, cuts: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Return the share of the draws for each of `cuts`, among which a cut may occur more than once.

    `mass` has one value for each entry of `cuts`: its probability, or something that stands for it. Four fifths go in
    proportion to that, less a discount for cuts that are nearly the same as a likelier one. A fifth is split evenly
    over the areas, and within an area over the cuts that hold it, so that an area that is rarely short gets an estimate
    too.
    """
    distinct_cuts, index_in_distinct = np.unique(cuts, return_inverse=True)
    discount = crowding(cut_table.members[distinct_cuts], np.bincount(index_in_distinct, mass))
    mass = mass / discount[index_in_distinct]

    mass_by_area = cut_table.members[cuts].T * mass  # [areas, cuts]
    mass_by_area = mass_by_area[mass_by_area.any(1)]
    shares_by_area = mass_by_area / mass_by_area.sum(1, keepdims=True)
    return (1 - _EVEN_SHARE_OF_AREAS) * mass / mass.sum() + _EVEN_SHARE_OF_AREAS * shares_by_area.mean(0)


def leading_cuts(cut_table: CutTable, most: int) -> LeadingCuts:
    """Return up to `most` cuts: those that would get the most draws, going by their Chernoff bounds."""
    cuts = np.arange(len(cut_table.members))
    if len(cuts) <= most:
        return LeadingCuts(cuts=cuts, note="", warnings=())
    log_bound = cut_table.chernoff_bound.log_bound
    bound = np.exp(np.maximum(log_bound - log_bound.max(), _LEAST_LOG_BOUND))
    ranked_cuts = np.argsort(-cut_shares(cut_table, cuts, bound), kind="stable")

    discounted_bound = bound / crowding(cut_table.members, bound)
    share_left_out = discounted_bound[ranked_cuts[most:]].sum() / discounted_bound.sum()
    warning = (
        f"the sampler aims at {most} of {len(cuts)} cuts that matter, so its error bars may be too narrow; "
        "--sampler cuts at its default resolution can aim at more cuts than any other"
    )
    return LeadingCuts(
        cuts=ranked_cuts[:most],
        note=f"; the cuts after the first {most} hold {share_left_out:.1e} of the bound on LOLP",
        warnings=(warning,) if share_left_out > _MOST_LEFT_OUT else (),
    )


def failure_mode_shares(
    cut_table: CutTable, cuts: np.ndarray, modes_by_cut: list[list[FailureMode]]
) -> list[np.ndarray]:
    """Return, for each of `cuts`, the share of the draws for each of its failure modes. All add up to 1.

    Shares follow the modes' bounds, which can be far too high. So every cut keeps some draws whatever its bound, and
    the modes of a cut share its draws by the square roots of theirs.
    """
    bounds_by_cut = [np.array([mode.bound for mode in modes]) for modes in modes_by_cut]
    cut_bounds = np.array([sum(bounds) for bounds in bounds_by_cut])
    shares = (1 - _EVEN_SHARE_OF_CUTS) * cut_shares(cut_table, cuts, cut_bounds) + _EVEN_SHARE_OF_CUTS / len(cuts)
    return [share * np.sqrt(bounds) / np.sqrt(bounds).sum() for share, bounds in zip(shares, bounds_by_cut)]


def failure_mode_components(mode: FailureMode, share: float) -> list[MixtureComponent]:
    """Return the two components of a failure mode, with `share` divided between them.

    Outages are discrete, so the saddle point can sit on states that just serve their load. The deeper component has a
    mean deficit of one standard deviation, so by Cantelli's inequality at least half of its draws violate the cut.
    """
    return [
        mode.saddle._replace(share=(1 - _DEEPER_SHARE) * share),
        mode.deeper._replace(share=_DEEPER_SHARE * share),
    ]


def _components_of_cut(modes: list[FailureMode], shares: np.ndarray, drop_tiny: bool) -> list[MixtureComponent]:
    """Return the components of one cut's failure modes, largest first.

    `shares` has one value for each mode, and the components' shares have the same sum. With `drop_tiny`, those with a
    tiny share give it up to the others. The largest is always kept.
    """
    components = []
    for mode, share in zip(modes, shares):
        components += failure_mode_components(mode, share)
    components.sort(key=lambda component: -component.share)
    if drop_tiny:
        largest, *others = components
        components = [largest, *(component for component in others if component.share > _LEAST_SHARE)]
    kept_share = sum(component.share for component in components)
    return [component._replace(share=component.share * shares.sum() / kept_share) for component in components]


def computed_components(cut_table: CutTable, cuts: np.ndarray) -> list[MixtureComponent]:
    """Return the tilts towards every failure mode of `cuts`, with shares that add up to 1."""
    modes_by_cut = [failure_modes(cut_table, cut) for cut in cuts]
    components = []
    for modes, shares in zip(modes_by_cut, failure_mode_shares(cut_table, cuts, modes_by_cut)):
        components += _components_of_cut(modes, shares, drop_tiny=len(cuts) > _FEW_CUTS)
    return components


def _with_true_distribution(space: StateSpace, components: list[MixtureComponent]) -> list[MixtureComponent]:
    """Return the components, then the true distribution with the defensive share, then padding with no share."""
    total_share = sum(component.share for component in components) / (1 - DEFENSIVE_SHARE)
    true_share = DEFENSIVE_SHARE * total_share if total_share else 1.0  # on its own, it takes every draw
    true_distribution = MixtureComponent(
        share=true_share,
        tilt=np.zeros(len(space.system.values)),
        load_group_probability=space.groups.probability,
    )
    count = len(components) + 1
    padding = [true_distribution._replace(share=0.0)] * (padded_size(count) - count)
    return [*components, true_distribution, *padding]


def make_mixture(space: StateSpace, parts: list[MixtureComponent]) -> Mixture:
    """Return the mixture of `parts` and the true distribution, as the kernel takes it, on the device.

    The shares of `parts` need not add up to 1. With no parts, the mixture is the true distribution alone.
    """
    system = space.system
    components = _with_true_distribution(space, parts)
    shares = np.array([component.share for component in components])
    total_share = shares.sum()
    true_cdf = cumulative(system.probability)
    true_group_probability = space.groups.probability

    cdf = np.empty((len(components), *system.values.shape))  # [components, tables, levels]
    load_group_cdf = np.empty((len(components), len(true_group_probability)))  # [components, load groups]
    # [components k, load groups g]: log(share_k q_k(g) / p(g) / Z_k(g)), where Z normalises the tilted outage tables.
    log_scale = np.empty_like(load_group_cdf)
    scaled_tilt = np.empty((len(components), len(system.varying)))  # [components, tables that profiles scale]
    for index, component in enumerate(components):
        tilted_tables = np.flatnonzero(component.tilt)
        exponent = component.tilt[tilted_tables, None] * system.values[tilted_tables]
        probability, log_normaliser = tilted(system.log_probability[tilted_tables], exponent)
        cdf[index] = true_cdf
        cdf[index, tilted_tables] = cumulative(probability)
        load_group_cdf[index] = cumulative(component.load_group_probability)
        scaled_tilt[index] = component.scaled_tilt
        # The factors of share_k q_k(x) / p(x) that do not depend on the outages. Padding, and a load group that the
        # component never draws, get log(0).
        with np.errstate(divide="ignore"):
            group_ratio = component.share / total_share * component.load_group_probability / true_group_probability
            log_scale[index] = np.log(group_ratio) - log_normaliser.sum()
        log_scale[index] -= component.load_group_normaliser

    varying_levels = padded_size(int(system.levels[system.varying].max(initial=1)))
    tables = Mixture(
        streams=system.streams,
        values=system.values,
        varying=system.varying,
        load_group_scale=space.scales.rounded,
        log_probability=system.log_probability[system.varying, :varying_levels],
        share_cdf=cumulative(shares)[None],
        cdf=cdf.reshape(-1, cdf.shape[-1]),
        load_group_cdf=load_group_cdf,
        tilt=np.array([component.tilt for component in components]),
        scaled_tilt=scaled_tilt,
        log_scale=log_scale.T,
    )
    return jax.device_put(tables)
