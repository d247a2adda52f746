"""The run over contingencies: drawing, pruning with its audit, simulating, and summing what they add."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.estimators.convergence import RunningMeans
from gpurel.execution.checkpoints import Checkpointed
from gpurel.execution.context import ExecutionContext
from gpurel.execution.driver import run_job
from gpurel.execution.folder import settings_of
from gpurel.execution.interrupts import training_is_overdue
from gpurel.execution.jobs import JobFactory, OnePhaseJob, Run, Status
from gpurel.execution.streams import CONTINGENCY_STAGE, CONTINGENCY_TRAINING_BLOCK, host_draws
from gpurel.methods.security.aftermath import aftermath
from gpurel.methods.security.failures import ComponentFailures, FailureKinds, FailureProposal
from gpurel.methods.security.totals import Totals
from gpurel.networks.ac import network as ac
from gpurel.networks.registry import network_request
from gpurel.networks.transient.simulator import TransientShed, TransientSimulator
from gpurel.options import YEAR_METHODS, Options
from gpurel.results.run import Findings
from gpurel.samplers.base import SamplerSettings

_BLOCK, _ROUNDS = 512, 2


class Security:
    def __init__(self, case: Case, options: Options) -> None:
        self._options, self.network = options, ac.build(network_request(case, options, "single-units"))
        self.kinds, self.simulator = (
            FailureKinds(self.network, options.dynamics.trips == "all"),
            TransientSimulator(self.network.analysis, options.dynamics),
        )
        self.training = 0

    def _counted(self, verdicts: TransientShed) -> TransientShed:
        counts = verdicts.shed.sum(1) > max(self._options.dynamics.shed_threshold, TOLERANCE_MW)
        return TransientShed(verdicts.shed * counts[:, None], verdicts.outcome)

    def _shed(self, failures: ComponentFailures) -> np.ndarray:
        return np.asarray(self._counted(self.simulator(self.kinds.contingencies(failures))).shed.sum(1))

    def proposal(self, most_training: int) -> FailureProposal:
        proposal, seen = FailureProposal(self.network, self.kinds), []
        if self._options.sampling.sampler == "crude":
            return proposal
        proposal.learn(None, np.empty(0))
        count = min(_BLOCK, most_training // _ROUNDS)
        for block in range(CONTINGENCY_TRAINING_BLOCK, CONTINGENCY_TRAINING_BLOCK + _ROUNDS):
            if not count or training_is_overdue():
                break
            failures, weight = proposal.draw(count, host_draws(self._options.sampling.seed, CONTINGENCY_STAGE, block))
            seen.append((*failures, weight, self._shed(failures)))
            *every, weight, mw = map(np.concatenate, zip(*seen))
            scores = weight * np.array([mw > 0, mw])  # LOLP and EPNS count alike
            proposal.learn(
                ComponentFailures(*every), (scores / np.maximum(scores.sum(1, keepdims=True), 1e-300)).sum(0)
            )
            self.training += count
        return proposal

    def draw(self, proposal: FailureProposal, totals: Totals, block: int, count: int) -> Iterator[np.ndarray]:
        options, rng = self._options, host_draws(self._options.sampling.seed, CONTINGENCY_STAGE, block)
        failures, weight = proposal.draw(count, rng)
        contingencies, pruned = self.kinds.contingencies(failures), np.zeros(count, bool)
        if options.sampling.audit < 1:
            energy, impedance = self.simulator.early_signs(contingencies)
            pruned = (
                (energy < options.dynamics.prune_energy)
                & (impedance < options.dynamics.prune_impedance)
                & contingencies.before.found
            )
        simulated = np.flatnonzero(~pruned | (rng.random(count) < options.sampling.audit))
        shed, outcome = np.zeros((count, self.network.grid.buses)), np.full(count, -1)
        shed[simulated], outcome[simulated] = self._counted(self.simulator(contingencies.where(simulated)))
        insecure, added = np.flatnonzero(shed.any(1)), None
        if len(insecure):
            given = failures.where(insecure), shed[insecure], options.dynamics.restoration_hours
            added = aftermath(self.network, self.kinds, *given, lambda later: self._shed(later) > 0, rng)
        yield totals.sums_of(failures, weight, pruned, outcome, insecure, added)


class WithDynamics(NamedTuple):
    findings: Findings  # of adequacy and dynamics together
    run: Run  # over the contingencies


class ContingencyJob(OnePhaseJob[np.ndarray, WithDynamics]):
    """A sample is one failure of a component, in the state and at the moment that it comes."""

    block_size = _BLOCK

    def __init__(self, case: Case, options: Options, adequacy: Findings, security: Security | None = None) -> None:
        self._case = case
        self._options = options
        self._adequacy = adequacy
        self._security = security or Security(case, options)
        self._proposal = None
        if len(self._security.kinds.frequency):  # or else nothing can fail
            self._proposal = self._security.proposal(SamplerSettings(options.sampling, options.stopping).training_cap)
        max_weight = self._proposal.max_weight if self._proposal else 0.0
        self._totals = Totals(self._security.network.grid, self._security.kinds, options, max_weight, adequacy)
        self.spent = 0 if options.method in YEAR_METHODS else self._security.training

    def for_workers(self) -> JobFactory:
        return partial(ContingencyJob, self._case, self._options, self._adequacy)

    def draw(self, block: int, count: int) -> Iterator[np.ndarray]:
        if self._proposal:
            yield from self._security.draw(self._proposal, self._totals, block, count)

    def add(self, first_sample: int, part: np.ndarray) -> None:
        self._totals.add(first_sample, part)

    def sums(self) -> dict[str, Checkpointed]:
        return {"contingencies": self._totals, "running": RunningMeans()}  # every checkpoint has the second

    def status(self, drawn: int) -> Status:
        return self._totals.status(drawn)._replace(certain=self._proposal is None)

    def finish(self, run: Run) -> WithDynamics:
        security = self._security
        return WithDynamics(self._totals.findings(run, security.training, security.simulator.plants.step), run)


def for_adequacy(options: Options, method: str) -> Options:
    """Adequacy leaves half of each cap to the contingencies. Years hold both, so their number is not shared out."""
    stopping = options.stopping
    if stopping.time_limit_s < math.inf:
        stopping = replace(stopping, max_seconds=stopping.time_limit_s / 2)
    if method not in YEAR_METHODS:
        stopping = stopping.with_half_the_samples()
    return replace(options, stopping=stopping)


def _for_contingencies(options: Options, failures_a_year: float) -> Options:
    """Where samples are years, each stands for a year's worth of failures. Otherwise adequacy had half of them."""
    if options.method not in YEAR_METHODS:
        return replace(options, stopping=options.stopping.with_half_the_samples())

    def failures_in(years: int | None) -> int | None:
        return None if years is None else round(years * max(failures_a_year, 1))

    stopping = options.stopping
    return options.changed(samples=failures_in(stopping.samples), max_samples=failures_in(stopping.max_samples))


def with_dynamics(case: Case, options: Options, adequacy: Findings, context: ExecutionContext) -> WithDynamics:
    """Add what protection sheds to the findings of adequacy. `options.method` is the method that gave those."""
    context = context.for_run(settings_of(options), "contingencies")
    security = Security(case, options)
    options = _for_contingencies(options, security.kinds.frequency.sum() * case.steps)
    return run_job(partial(ContingencyJob, case, options, adequacy, security), options.stopping, context)
