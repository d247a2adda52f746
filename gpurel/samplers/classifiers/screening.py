"""A sampler behind a classifier. A random share of the states that it clears is judged anyway, and stands for all."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.execution.interrupts import training_is_overdue
from gpurel.execution.streams import AUDIT_STAGE, SCREEN_TRAINING_BLOCK, TRAINING_STAGE, host_draws
from gpurel.networks.power_flow import PowerFlowNetwork
from gpurel.results.estimates import Estimate
from gpurel.samplers.base import Batch, Sampler, SamplerSettings
from gpurel.samplers.classifiers.training import TRAINERS, Scorer
from gpurel_kernels.classifiers import NEIGHBOURS, Inputs
from gpurel_kernels.states import States

_DRAWN, _MOST_BLOCKS = 2048, 16
_HELD_OUT = 0.2
_SCORED_AT_ONCE = 1024


class _Features:
    """Equations 5.3 and 5.4, and the circuits in service. A step stands for its first row."""

    def __init__(self, network: PowerFlowNetwork) -> None:
        self._network, self._scales = network, list[tuple[np.ndarray, np.ndarray]]()

    def _raw(self, states: States) -> Inputs:
        network = self._network
        step, groups, forecast = np.asarray(states.load_group), network.space.groups, network.system.forecast
        given = groups.first_row[step], forecast.factor(forecast.high[groups.cell[groups.starts[step]]]), states.level
        own = network.bus_states(*given)
        channels = [own.supply - own.load]
        reactive_margin = network.reactive_margin(*given)
        if reactive_margin is not None:
            channels.append(reactive_margin)
        return Inputs(
            np.stack(channels, 2), np.pad(own.out, ((0, 0), (0, 1)))[..., None], channels[0].sum(1, keepdims=True)
        )

    def __call__(self, states: States) -> Inputs:
        """The first call sets the scales."""
        raw = self._raw(states)
        if not self._scales:
            self._scales = [(values.mean(0), np.maximum(np.ptp(1.0 * values, axis=0) / 2, 1e-3)) for values in raw]
            self._scales[1], self._scales[2] = (np.zeros(1), np.ones(1)), (raw.margin.mean(0), raw.margin.std(0) + 1e-3)
        return Inputs(
            *(((values - centre) / size).astype(np.float32) for values, (centre, size) in zip(raw, self._scales))
        )


def _flagged(scorer: Scorer, inputs: Inputs) -> np.ndarray:
    count = len(inputs.margin)
    batches = (np.minimum(np.arange(at, at + _SCORED_AT_ONCE), count - 1) for at in range(0, count, _SCORED_AT_ONCE))
    return (
        np.concatenate([np.asarray(scorer(Inputs(*(part[at] for part in inputs)))) for at in batches])[:count].max(1)
        > 0
    )


class _Examples(NamedTuple):
    """As many states that fail as that do not, in a random order."""

    states: States
    labels: np.ndarray  # bool[n, buses]: those that shed
    evaluated: int  # the states that they were picked from
    typical_weight: float  # of a failing state: the mean weight, with each counting by its weight


def _examples(network: PowerFlowNetwork, aimed: Sampler, settings: SamplerSettings) -> _Examples:
    wanted = max(min(_DRAWN, settings.training_cap), 1)
    rng, parts, count = (
        host_draws(settings.seed, TRAINING_STAGE, SCREEN_TRAINING_BLOCK),
        [],
        min(aimed.block_size, wanted),
    )
    for block in range(min(wanted // count, _MOST_BLOCKS)):
        for states, log_weight, _ in aimed.draw(SCREEN_TRAINING_BLOCK + block, count):
            items = network.evaluate_sampled(states, rng).items
            assert items is not None
            shedding = items[:, network.bus_items].toarray() > TOLERANCE_MW
            parts.append((*states, shedding, np.exp(log_weight) * shedding.any(1)))
        if training_is_overdue():
            break
    step, level, labels, weight = map(np.concatenate, zip(*parts))
    classes = [rng.permutation(np.flatnonzero(labels.any(1) == failing)) for failing in (False, True)]
    chosen = rng.permutation(np.concatenate([own[: min(map(len, classes))] for own in classes]))
    typical_weight = float(weight @ weight / weight.sum()) if weight.any() else 0.0
    return _Examples(States(step[chosen], level[chosen]), labels[chosen], len(step), typical_weight)


def _share(hits: np.ndarray) -> Estimate:
    """The error is never that of a sure thing."""
    chance = (hits.sum() + 1) / (len(hits) + 2)
    return Estimate(float(hits.mean()) if len(hits) else 0.0, float(np.sqrt(chance * (1 - chance) / (len(hits) + 2))))


def screened(network: PowerFlowNetwork, sampler: Sampler, aimed: Sampler, settings: SamplerSettings) -> Sampler:
    """`aimed` draws the examples, about half of which fail."""
    states, labels, evaluated, typical_weight = _examples(network, aimed, settings)
    network.solver_failures[:] = 0  # those of the training are in no estimate
    spent = sampler.training_samples + evaluated + aimed.training_samples * (aimed is not sampler)
    if len(labels) < 4 * NEIGHBOURS:
        warning = (
            f"--screen: too few of {evaluated:,} states failed, or were served, to learn from; every state is judged"
        )
        return replace(sampler, training_samples=spent, warnings=(*sampler.warnings, warning))
    features, held = _Features(network), int(_HELD_OUT * len(labels))
    inputs, rng = features(states), host_draws(settings.seed, TRAINING_STAGE, SCREEN_TRAINING_BLOCK + 1)
    scorer = TRAINERS[settings.sampling.screen](Inputs(*(part[held:] for part in inputs)), labels[held:], rng)
    flagged, failing = _flagged(scorer, Inputs(*(part[:held] for part in inputs))), labels[:held].any(1)

    def draw(block: int, count: int) -> Iterator[Batch]:
        rng = host_draws(settings.seed, AUDIT_STAGE, block)
        for states, log_weight, sample in sampler.draw(block, count):
            chance = np.where(_flagged(scorer, features(states)), 1, settings.sampling.audit)
            if len(kept := np.flatnonzero(rng.random(len(chance)) < chance)):
                yield Batch(
                    States(*(part[kept] for part in states)), log_weight[kept] - np.log(chance[kept]), sample[kept]
                )

    approximate = "--audit 0 trusts the screen: the indices are approximate, and too low by the failures that it misses"
    return replace(
        sampler,
        description=f"{sampler.description}; screened by {settings.sampling.screen}, "
        + (
            f"with {settings.sampling.audit:.0%} of what it clears audited"
            if settings.sampling.audit
            else "unaudited and so approximate"
        ),
        draw=draw,
        max_weight=sampler.max_weight / (settings.sampling.audit or 1),
        audited_weight=(typical_weight if aimed is sampler else 1.0) / settings.sampling.audit
        if 0 < settings.sampling.audit < 1
        else 0.0,
        training_samples=spent,
        warnings=(*sampler.warnings, *[approximate] * (not settings.sampling.audit)),
        screen={"sensitivity": _share(flagged[failing]), "specificity": _share(~flagged[~failing])},
    )
