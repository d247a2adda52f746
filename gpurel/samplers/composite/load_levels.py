"""Levels of load as strata (Melo et al., steps 2 and 11), with outages drawn from their true distribution in each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpurel.analytic.bounds import RowBounds
from gpurel.execution.streams import ALLOCATION_STAGE, host_draws
from gpurel.networks.power_flow import PowerFlowNetwork
from gpurel.samplers import outage_draws
from gpurel.samplers.base import Batch, Sampler, SamplerSettings
from gpurel.samplers.composite.mixtures import computed
from gpurel.samplers.strata import Strata, StratifiedDesign
from gpurel.system.outage_tables import cumulative
from gpurel_kernels.states import States

_TOP_SHARES = 0.5 ** np.arange(9, 0, -1)  # of the time, from the highest load down
_PROPORTIONAL_SHARE = 0.1


def by_load_level(network: PowerFlowNetwork, settings: SamplerSettings) -> Sampler:
    """Neyman's allocation, with each level's failure probability as the cuts give it."""
    groups, system, load = network.space.groups, network.system, network.system.load.sum(1)
    order = np.argsort(-load, kind="stable")
    edges = load[order][np.searchsorted(np.cumsum(system.row_probability[order]), _TOP_SHARES)]
    label = np.unique(np.searchsorted(np.unique(edges), load, "right"), return_inverse=True)[1]
    level = label[groups.row]  # by entry, as a pooled group can lie across levels
    if (np.minimum.reduceat(level, groups.starts) != np.maximum.reduceat(level, groups.starts)).any():
        label = np.zeros(len(load), int)
        label[groups.row] = np.minimum.reduceat(level, groups.starts)[groups.group]
        label = np.unique(label, return_inverse=True)[1]
    of_step, trained, plain = (
        label[groups.first_row],
        computed(network, settings),
        outage_draws.build(network, settings),
    )
    probability = np.bincount(of_step, groups.probability, label.max() + 1)
    failing = np.bincount(
        of_step, sum(part.share * part.load_group_probability for part in trained.parts), len(probability)
    )
    share = (1 - _PROPORTIONAL_SHARE) * (
        root := np.sqrt(probability * failing)
    ) / root.sum() + _PROPORTIONAL_SHARE * probability
    steps = np.argsort(of_step, kind="stable")
    weight = probability[of_step] / share[of_step]
    cdf, starts = cumulative((groups.probability / weight)[steps]), np.append(0, np.cumsum(share))
    network.solver_failures[:] = 0

    def draw(block: int, count: int) -> Iterator[Batch]:
        rng = host_draws(settings.seed, ALLOCATION_STAGE, block)
        # Evenly spaced from a random start, so that each level gets its share to within one state.
        stratum = np.searchsorted(starts[1:-1], (np.arange(count) + rng.random()) / count, "right")
        step = steps[
            np.searchsorted(cdf, starts[stratum] + share[stratum] * rng.random(count), "right").clip(max=len(cdf) - 1)
        ]
        for states, _, sample in plain.draw(block, count):
            yield Batch(States(step[sample], states.level), np.log(weight[step[sample]]), sample)

    nothing, spans = (
        np.zeros(len(load)),
        [[float(pick(load[label == at])) for pick in (np.min, np.max)] for at in range(len(share))],
    )
    bounds = RowBounds(
        np.array([nothing, system.row_probability]),
        np.array([nothing, system.row_probability * network.most_load.sum(1)]),
        False,
    )
    plan = StratifiedDesign(
        Strata([[]] * len(share), label), bounds, probability, np.full(len(share), "sampled"), share, spans
    )
    description = f"{len(share)} levels of load as strata"
    return replace(
        plain,
        description=description,
        draw=draw,
        max_weight=float(weight.max()),
        training_samples=trained.samples,
        design=plan,
    )
