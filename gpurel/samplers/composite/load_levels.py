"""Levels of load as strata, for `--strata load` under a power flow (Melo et al., steps 2 and 11).

**Proposal.** The rows are split by the system's load into up to ten strata, which are narrowest at the peak. Stratum
s, of probability P[s], gets a fixed share a[s] of every block. Within it, the load group and the outages keep their
true distribution.

**Weight.** Every state of stratum s has the weight P[s] / a[s].

**Why it is unbiased.** Every stratum has a share above 0, and its states are a crude sample of it. The weighted mean
is therefore the sum of each stratum's probability times its own sample mean. The dual cuts only set the shares.

**Pooled load groups.** Under load uncertainty, one row can be drawn in several strata. The result then gives the
levels of the rows, whose numbers of samples are not fixed, and its errors are those of an unstratified mean.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.analytic.bounds import RowBounds
from gpurel.execution.streams import ALLOCATION_STAGE, host_draws
from gpurel.networks.dc.power_flow_network import PowerFlowNetwork
from gpurel.samplers import outage_draws
from gpurel.samplers.base import Batch, Sampler, SamplerSettings
from gpurel.samplers.composite.mixtures import dual_cut_mixture
from gpurel.samplers.saddles import MixtureComponent
from gpurel.samplers.strata import SAMPLED, Strata, StratifiedDesign
from gpurel.system.load_groups import LoadGroups
from gpurel.system.outage_tables import cumulative
from gpurel_kernels.states import States

# The strata are split at the loads that are exceeded for these shares of the time: 1/512, 1/256, ... 1/2.
_EXCEEDANCE_SHARES = 0.5 ** np.arange(9, 0, -1)
_PROPORTIONAL_SHARE = 0.1  # this share of the samples follows the strata's probabilities, so that each gets some


def _renumbered(label: np.ndarray) -> np.ndarray:
    """Return the labels in the same order, numbered from 0 without gaps."""
    return np.unique(label, return_inverse=True)[1]


def _load_levels(network: PowerFlowNetwork, load_mw: np.ndarray) -> np.ndarray:
    """Return the level [rows] of each row, from the lowest of the system's `load_mw[rows]` up."""
    highest_first = np.argsort(-load_mw, kind="stable")
    exceedance = np.cumsum(network.system.row_probability[highest_first])
    edges_mw = load_mw[highest_first][np.searchsorted(exceedance, _EXCEEDANCE_SHARES)]
    return _renumbered(np.searchsorted(np.unique(edges_mw), load_mw, "right"))


class _Partition(NamedTuple):
    """The strata in which load groups are drawn, and those in which the rows' sums are added up."""

    load_group_stratum: np.ndarray  # [load groups]
    row_stratum: np.ndarray  # [rows]
    coincide: bool  # whether every entry's row is in the stratum of its load group


def _partition(groups: LoadGroups, row_level: np.ndarray) -> _Partition:
    """Return the strata. A load group is drawn as a whole, so a pooled one goes to the lowest level of its rows.

    The rows go with their groups. If one cannot, as its cells of the load factor are in groups of several strata, all
    the rows keep their own levels.
    """
    load_group_stratum = _renumbered(np.minimum.reduceat(row_level[groups.row], groups.starts))
    entry_stratum = load_group_stratum[groups.group]
    row_stratum = np.zeros(len(row_level), int)
    row_stratum[groups.row] = entry_stratum
    coincide = bool((row_stratum[groups.row] == entry_stratum).all())
    return _Partition(load_group_stratum, row_stratum if coincide else row_level, coincide)


def _neyman_allocation(
    components: list[MixtureComponent], load_group_stratum: np.ndarray, probability: np.ndarray
) -> np.ndarray:
    """Return each stratum's share of the samples, given the strata's `probability` and the mixture of `cuts`.

    Neyman's share goes with P sqrt(f), for a stratum of probability P in which a small share f of the states fail. The
    mixture aims at failing states, so its share of draws in the stratum is taken to go with P f.
    """
    draws_by_load_group = sum(component.share * component.load_group_probability for component in components)
    share_of_failures = np.bincount(load_group_stratum, draws_by_load_group, len(probability))
    deviation = np.sqrt(probability * share_of_failures)
    return (1 - _PROPORTIONAL_SHARE) * deviation / deviation.sum() + _PROPORTIONAL_SHARE * probability


def _design(
    network: PowerFlowNetwork, load_mw: np.ndarray, row_stratum: np.ndarray, probability: np.ndarray, share: np.ndarray
) -> StratifiedDesign:
    """Return a design in which every stratum is sampled. A row's only bounds are no loss and the loss of all load."""
    strata = len(share)
    row_probability = network.system.row_probability
    no_loss = np.zeros(len(load_mw))
    bounds = RowBounds(
        lolp=np.array([no_loss, row_probability]),
        epns=np.array([no_loss, row_probability * network.most_load.sum(1)]),
        all_cuts=False,
    )
    stratum_loads = [load_mw[row_stratum == stratum] for stratum in range(strata)]
    return StratifiedDesign(
        strata=Strata(hours=[[] for _ in range(strata)], label=row_stratum),
        bounds=bounds,
        probability=probability,
        treatment=np.full(strata, SAMPLED),
        share=share,
        load_mw=[[float(loads.min()), float(loads.max())] for loads in stratum_loads],
    )


def by_load_level(network: PowerFlowNetwork, settings: SamplerSettings) -> Sampler:
    """Return the crude sampler, stratified by levels of load."""
    groups = network.space.groups
    load_mw = network.system.load.sum(1)
    load_group_stratum, row_stratum, coincide = _partition(groups, _load_levels(network, load_mw))
    probability = np.bincount(load_group_stratum, groups.probability)

    trained = dual_cut_mixture(network, settings)
    crude = outage_draws.build(network, settings)
    network.solver_failures[:] = 0  # those of the training are in no estimate
    share = _neyman_allocation(trained.parts, load_group_stratum, probability)
    load_group_weight = probability[load_group_stratum] / share[load_group_stratum]

    # With the load groups in order of stratum, each stratum is an interval of the proposal's distribution function.
    by_stratum = np.argsort(load_group_stratum, kind="stable")
    cdf = cumulative((groups.probability / load_group_weight)[by_stratum])
    stratum_edges = np.append(0, np.cumsum(share))

    def draw(block: int, count: int) -> Iterator[Batch]:
        rng = host_draws(settings.seed, ALLOCATION_STAGE, block)
        # Evenly spaced from a random start, so that each stratum gets its share to within one state.
        positions = (np.arange(count) + rng.random()) / count
        stratum = np.searchsorted(stratum_edges[1:-1], positions, "right")
        uniform = stratum_edges[stratum] + share[stratum] * rng.random(count)
        load_groups = by_stratum[np.searchsorted(cdf, uniform, "right").clip(max=len(cdf) - 1)]
        # The crude sampler gives the outages, and its own load groups are replaced.
        for batch in crude.draw(block, count):
            load_group = load_groups[batch.sample]
            yield Batch(
                states=States(load_group, batch.states.level),
                log_weight=np.log(load_group_weight[load_group]),
                sample=batch.sample,
            )

    if coincide:
        design = _design(network, load_mw, row_stratum, probability, share)
    else:
        level_probability = np.bincount(row_stratum, network.system.row_probability)
        mean_share = np.bincount(row_stratum[groups.row], groups.chance / load_group_weight[groups.group])
        design = replace(_design(network, load_mw, row_stratum, level_probability, mean_share), fixed_shares=False)

    return replace(
        crude,
        description=f"{len(design.share)} levels of load as strata",
        draw=draw,
        max_weight=float(load_group_weight.max()),
        training_samples=trained.samples,
        design=design,
    )
