"""The sampling run over contingencies, which follows the run for adequacy.

A sample is one failure of a component, drawn with the moment at which it comes and the state that it finds. That
spares simulating the quiet hours of whole years.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.estimators.convergence import RunningMeans
from gpurel.execution.checkpoints import Checkpointed
from gpurel.execution.context import ExecutionContext
from gpurel.execution.driver import run_job
from gpurel.execution.folder import settings_of
from gpurel.execution.interrupts import training_is_overdue
from gpurel.execution.jobs import JobFactory, OnePhaseJob, Run, Status
from gpurel.execution.streams import CONTINGENCY_STAGE, CONTINGENCY_TRAINING_BLOCK, host_draws
from gpurel.methods.security.evaluation import SecurityEvaluator, build_evaluator
from gpurel.methods.security.failures import concatenate_failures
from gpurel.methods.security.findings import combined_findings, combined_status
from gpurel.methods.security.proposal import FailureDistribution, FailureProposal
from gpurel.methods.security.totals import ContingencyTotals
from gpurel.options import YEAR_METHODS, Options, SamplingOptions
from gpurel.results.run import Findings
from gpurel.samplers.base import SamplerSettings

_BLOCK_SIZE = 512
_TRAINING_ROUNDS = 2  # each draws at most one block
_TINY = 1e-300  # divides in place of 0


def _training_scores(weight: np.ndarray, shed_mw: np.ndarray) -> np.ndarray:
    """Return each failure's share [n] of the insecure contingencies plus its share of the MW shed.

    So LOLP and EPNS count alike in training.
    """
    contributions = weight * np.array([shed_mw > 0, shed_mw])
    shares = contributions / np.maximum(contributions.sum(1, keepdims=True), _TINY)
    return np.asarray(shares.sum(0))


def train_proposal(
    evaluator: SecurityEvaluator, sampling: SamplingOptions, most_samples: int
) -> tuple[FailureProposal, int]:
    """Return the proposal for `--sampler`, and the number of failures, up to `most_samples`, that it was trained on.

    `crude` keeps the true rates. Any other sampler learns by cross-entropy, in each round from all the failures so far.
    """
    proposal = FailureProposal(evaluator.network.system, evaluator.kinds)
    if sampling.sampler == "crude":
        return proposal, 0
    proposal.start_exploring()
    count = min(_BLOCK_SIZE, most_samples // _TRAINING_ROUNDS)
    batches = []
    weights = []
    sheds = []
    for block in range(CONTINGENCY_TRAINING_BLOCK, CONTINGENCY_TRAINING_BLOCK + _TRAINING_ROUNDS):
        if not count or training_is_overdue():
            break
        failures, weight = proposal.draw(count, host_draws(sampling.seed, CONTINGENCY_STAGE, block))
        batches.append(failures)
        weights.append(weight)
        sheds.append(evaluator.shed_mw(failures))
        scores = _training_scores(np.concatenate(weights), np.concatenate(sheds))
        proposal.learn(concatenate_failures(batches), scores)
    return proposal, count * len(batches)


class WithDynamics(NamedTuple):
    """The outcome of a dynamic study."""

    findings: Findings  # of adequacy and dynamics together
    run: Run  # over the contingencies


class ContingencyJob(OnePhaseJob[np.ndarray, WithDynamics]):
    """Samples failures, and adds what they lose to the findings of `adequacy`. A part is the sums of one block.

    A cluster's worker is given no `evaluator`, and builds its own. It is given what the host has `learned` and does
    not train, since the host's time limit may have cut training short.
    """

    block_size = _BLOCK_SIZE

    def __init__(
        self,
        case: Case,
        options: Options,
        adequacy: Findings,
        evaluator: SecurityEvaluator | None = None,
        learned: FailureDistribution | None = None,
    ) -> None:
        self._case = case
        self._options = options
        self._adequacy = adequacy
        self._evaluator = evaluator or build_evaluator(case, options)
        self._proposal: FailureProposal | None = None  # None if nothing can fail
        self._training_samples = 0
        if learned is not None:
            self._proposal = FailureProposal(self._evaluator.network.system, self._evaluator.kinds, learned)
        elif len(self._evaluator.kinds.frequency):
            training_cap = SamplerSettings(options.sampling, options.stopping).training_cap
            self._proposal, self._training_samples = train_proposal(self._evaluator, options.sampling, training_cap)
        self._totals = ContingencyTotals(
            grid=self._evaluator.network.grid,
            forecast=self._evaluator.network.system.forecast,
            kinds=self._evaluator.kinds,
            max_weight=self._proposal.max_weight if self._proposal else 0.0,
            audit=options.sampling.audit,
            restoration_hours=options.dynamics.restoration_hours,
        )
        # A cap that was given in years does not count the failures of training.
        self.spent = 0 if options.method in YEAR_METHODS else self._training_samples

    def for_workers(self) -> JobFactory:
        learned = self._proposal.learned if self._proposal else None
        return partial(ContingencyJob, self._case, self._options, self._adequacy, learned=learned)

    def draw(self, block: int, count: int) -> Iterator[np.ndarray]:
        if self._proposal is None:
            return
        rng = host_draws(self._options.sampling.seed, CONTINGENCY_STAGE, block)
        failures, weight = self._proposal.draw(count, rng)
        yield self._totals.block_sums(failures, weight, self._evaluator.evaluate(failures, rng))

    def add(self, first_sample: int, part: np.ndarray) -> None:
        self._totals.add(part)

    def sums(self) -> dict[str, Checkpointed]:
        # This job keeps no running means, but every checkpoint has them.
        return {"contingencies": self._totals, "running": RunningMeans()}

    def status(self, drawn: int) -> Status:
        return combined_status(self._adequacy, self._totals, drawn, certain=self._proposal is None)

    def finish(self, run: Run) -> WithDynamics:
        findings = combined_findings(
            case=self._case,
            options=self._options,
            adequacy=self._adequacy,
            totals=self._totals,
            run=run,
            training_samples=self._training_samples,
            time_step_s=self._evaluator.simulator.plants.step,
        )
        return WithDynamics(findings=findings, run=run)


def options_for_adequacy(options: Options, method: str) -> Options:
    """Return the options for the run of adequacy by `method`, which leaves part of the caps to the contingencies.

    The time limit and any `--max-samples` are halved, but `--samples` holds for each run in full. A year holds both
    states and contingencies, so a cap on years is not halved either.
    """
    stopping = options.stopping
    if stopping.time_limit_s < math.inf:
        stopping = replace(stopping, max_seconds=stopping.time_limit_s / 2)
    if method not in YEAR_METHODS:
        stopping = stopping.with_half_the_samples()
    return replace(options, stopping=stopping)


def _for_contingencies(options: Options, failures_a_year: float) -> Options:
    """Return the options for the run over contingencies.

    Where samples are years, each stands for a year's worth of failures, and for at least one. Otherwise this run has
    the half of any `--max-samples` that adequacy was not given.
    """
    stopping = options.stopping
    if options.method not in YEAR_METHODS:
        return replace(options, stopping=stopping.with_half_the_samples())

    def failures_in(years: int | None) -> int | None:
        return None if years is None else round(years * max(failures_a_year, 1))

    return options.changed(samples=failures_in(stopping.samples), max_samples=failures_in(stopping.max_samples))


def with_dynamics(case: Case, options: Options, adequacy: Findings, context: ExecutionContext) -> WithDynamics:
    """Add what protection sheds to the findings of adequacy. `options.method` is the method that gave those."""
    context = context.for_run(settings_of(options), "contingencies")
    evaluator = build_evaluator(case, options)
    options = _for_contingencies(options, evaluator.kinds.failures_in_horizon)
    return run_job(partial(ContingencyJob, case, options, adequacy, evaluator), options.stopping, context)
