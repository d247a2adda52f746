"""A sampler behind a classifier, which spares the power flow most of the states that are served.

**Proposal.** States come from another sampler. Each that the classifier flags as likely to fail is evaluated. One that
it clears is evaluated only with the probability `--audit`, and otherwise counts as served.

**Weight.** A flagged state keeps its weight w. An audited one gets w / audit, as it stands for the others too.

**Why it is unbiased.** A cleared state adds w f / audit with the probability audit, and otherwise nothing, which is
w f on average. That holds however bad the classifier is: its misses only add variance. With `--audit 0` they are never
seen, so the indices are too low, and the result says so.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.execution.interrupts import training_is_overdue
from gpurel.execution.streams import AUDIT_STAGE, SCREEN_TRAINING_BLOCK, TRAINING_STAGE, host_draws
from gpurel.networks.dc.power_flow_network import PowerFlowNetwork
from gpurel.results.estimates import Estimate, Indices
from gpurel.samplers.base import Batch, Sampler, SamplerSettings
from gpurel.samplers.classifiers.features import FeatureScaling, raw_features
from gpurel.samplers.classifiers.training import TRAINERS, Scorer
from gpurel_kernels.classifiers import NEIGHBOURS, Inputs
from gpurel_kernels.states import States

_TRAINING_STATES = 2048  # the most states that are evaluated, to pick the examples from
_MOST_TRAINING_BLOCKS = 16
_LEAST_EXAMPLES = 4 * NEIGHBOURS  # with fewer, no classifier is trained
_HELD_OUT_SHARE = 0.2  # this share of the examples tests the classifier, and does not train it
_SCORED_AT_ONCE = 1024

_UNAUDITED_WARNING = (
    "--audit 0 trusts the screen: the indices are approximate, and too low by the failures that it misses"
)


class _Examples(NamedTuple):
    """As many states that fail as that are served, in a random order."""

    states: States
    labels: np.ndarray  # bool[n, buses]: the buses that shed
    evaluated: int  # how many states they were picked from
    typical_weight: float  # of a failing state: the mean weight, with each counting by its weight


class _Screen(NamedTuple):
    """A trained classifier."""

    scaling: FeatureScaling
    scorer: Scorer
    accuracy: Indices  # its sensitivity and specificity on the held-out examples


def _is_flagged(scorer: Scorer, inputs: Inputs) -> np.ndarray:
    """Return bool[n]: whether the classifier expects a loss of load, under any of its labels."""
    count = len(inputs.margin)
    scores = []
    for start in range(0, count, _SCORED_AT_ONCE):
        # The last state is repeated to fill the batch, so that the kernel is compiled for one size.
        batch = np.minimum(np.arange(start, start + _SCORED_AT_ONCE), count - 1)
        scores.append(np.asarray(scorer(inputs.take(batch))))
    return np.concatenate(scores)[:count].max(1) > 0


def _balanced_choice(fails: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the indices of as many served as failing states, shuffled. The rarer class is taken whole."""
    served = rng.permutation(np.flatnonzero(~fails))
    failing = rng.permutation(np.flatnonzero(fails))
    count = min(len(served), len(failing))
    return rng.permutation(np.concatenate([served[:count], failing[:count]]))


def _draw_examples(network: PowerFlowNetwork, teacher: Sampler, settings: SamplerSettings) -> _Examples:
    """Evaluate some states of `teacher`, and pick the examples from them."""
    wanted = max(min(_TRAINING_STATES, settings.training_cap), 1)
    block_size = min(teacher.block_size, wanted)
    rng = host_draws(settings.seed, TRAINING_STAGE, SCREEN_TRAINING_BLOCK)

    batches = []
    batch_labels = []
    for block in range(min(wanted // block_size, _MOST_TRAINING_BLOCKS)):
        for batch in teacher.draw(SCREEN_TRAINING_BLOCK + block, block_size):
            items = network.evaluate_sampled(batch.states, rng).items
            assert items is not None
            batches.append(batch)
            batch_labels.append(items[:, network.bus_items].toarray() > TOLERANCE_MW)
        if training_is_overdue():
            break

    load_group = np.concatenate([batch.states.load_group for batch in batches])
    level = np.concatenate([batch.states.level for batch in batches])
    labels = np.concatenate(batch_labels)
    fails = np.asarray(labels.any(1))
    weight = np.concatenate([np.exp(batch.log_weight) for batch in batches]) * fails
    chosen = _balanced_choice(fails, rng)
    return _Examples(
        states=States(load_group[chosen], level[chosen]),
        labels=labels[chosen],
        evaluated=len(load_group),
        typical_weight=float(weight @ weight / weight.sum()) if weight.any() else 0.0,
    )


def _success_rate(successes: np.ndarray) -> Estimate:
    """Return the share of True. Its error counts one more success and one more failure, so that it is never 0."""
    trials = len(successes)
    smoothed = (successes.sum() + 1) / (trials + 2)
    return Estimate(
        value=float(successes.mean()) if trials else 0.0,
        std_error=float(np.sqrt(smoothed * (1 - smoothed) / (trials + 2))),
    )


def _train_screen(network: PowerFlowNetwork, examples: _Examples, settings: SamplerSettings) -> _Screen:
    """Train the classifier of `--screen` on most of the examples, and test it on the others."""
    raw = raw_features(network, examples.states)
    scaling = FeatureScaling.fit(raw)
    inputs = scaling.apply(raw)
    held_out_count = int(_HELD_OUT_SHARE * len(examples.labels))
    held_out = slice(held_out_count)
    training = slice(held_out_count, None)

    rng = host_draws(settings.seed, TRAINING_STAGE, SCREEN_TRAINING_BLOCK + 1)
    scorer = TRAINERS[settings.sampling.screen](inputs.take(training), examples.labels[training], rng)

    flagged = _is_flagged(scorer, inputs.take(held_out))
    fails = examples.labels[held_out].any(1)
    accuracy = {"sensitivity": _success_rate(flagged[fails]), "specificity": _success_rate(~flagged[~fails])}
    return _Screen(scaling=scaling, scorer=scorer, accuracy=accuracy)


def with_screen(network: PowerFlowNetwork, sampler: Sampler, teacher: Sampler, settings: SamplerSettings) -> Sampler:
    """Return `sampler` behind a classifier or, with a warning, as it is if there are too few examples to train one.

    `teacher` draws the states that the examples are picked from, and best gives many that fail and many that do not.
    It is `sampler` itself, unless that is crude. The network's counts of `solver_failures` are reset.
    """
    examples = _draw_examples(network, teacher, settings)
    network.solver_failures[:] = 0  # those of the training are in no estimate
    training_samples = sampler.training_samples + examples.evaluated
    if teacher is not sampler:
        training_samples += teacher.training_samples
    if len(examples.labels) < _LEAST_EXAMPLES:
        warning = (
            f"--screen: too few of {examples.evaluated:,} states failed, or were served, to learn from; "
            "every state is judged"
        )
        return replace(sampler, training_samples=training_samples, warnings=(*sampler.warnings, warning))

    screen = _train_screen(network, examples, settings)
    audit = settings.sampling.audit

    def draw(block: int, count: int) -> Iterator[Batch]:
        rng = host_draws(settings.seed, AUDIT_STAGE, block)
        for batch in sampler.draw(block, count):
            inputs = screen.scaling.apply(raw_features(network, batch.states))
            keep_probability = np.where(_is_flagged(screen.scorer, inputs), 1, audit)
            kept = np.flatnonzero(rng.random(len(keep_probability)) < keep_probability)
            if len(kept):
                yield Batch(
                    states=States(batch.states.load_group[kept], batch.states.level[kept]),
                    log_weight=batch.log_weight[kept] - np.log(keep_probability[kept]),
                    sample=batch.sample[kept],
                )

    if audit:
        audit_note = f"with {100 * audit:.10g}% of what it clears audited"
        max_weight = sampler.max_weight / audit
        warnings = sampler.warnings
    else:
        audit_note = "unaudited and so approximate"
        max_weight = sampler.max_weight
        warnings = (*sampler.warnings, _UNAUDITED_WARNING)
    # The errors allow for one failing state that the screen cleared and that a partial audit has not met.
    typical_weight = examples.typical_weight if teacher is sampler else 1.0  # a crude state's weight is 1
    audited_weight = typical_weight / audit if 0 < audit < 1 else 0.0
    return replace(
        sampler,
        description=f"{sampler.description}; screened by {settings.sampling.screen}, {audit_note}",
        draw=draw,
        max_weight=max_weight,
        audited_weight=audited_weight,
        training_samples=training_samples,
        warnings=warnings,
        screen=screen.accuracy,
    )
