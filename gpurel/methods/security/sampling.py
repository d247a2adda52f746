"""The run over contingencies: drawing, pruning with its audit, simulating, and summing what they add."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.estimators.convergence import Running
from gpurel.execution.context import ExecutionContext
from gpurel.execution.driver import run_blocks, training_deadline
from gpurel.execution.folder import settings_of
from gpurel.execution.interrupts import training_is_overdue, training_until
from gpurel.execution.jobs import Run, SamplingJob, Status
from gpurel.execution.streams import CONTINGENCY_STAGE, host_draws
from gpurel.methods.security.aftermath import aftermath
from gpurel.methods.security.failures import Failures, Kinds, Proposal
from gpurel.methods.security.totals import Totals
from gpurel.networks.ac.network import build_ac_model
from gpurel.networks.transient.simulator import Simulator, Verdicts
from gpurel.options import YEARS, Options
from gpurel.results.run import Findings
from gpurel.samplers.base import training_cap

_BLOCK, _ROUNDS = 512, 2
_FIRST_TRAINING_BLOCK = 1 << 40


class Security:
    def __init__(self, case: Case, options: Options) -> None:
        self._options, self.model = options, build_ac_model(case, "single-units", options)
        self.kinds, self.simulator = Kinds(self.model, options.trips == "all"), Simulator(self.model.analysis, options)
        self.training = 0

    def _counted(self, verdicts: Verdicts) -> Verdicts:
        counts = verdicts.shed.sum(1) > max(self._options.shed_threshold, TOLERANCE_MW)
        return Verdicts(verdicts.shed * counts[:, None], verdicts.outcome)

    def _shed(self, failures: Failures) -> np.ndarray:
        return np.asarray(self._counted(self.simulator(self.kinds.contingencies(failures))).shed.sum(1))

    def proposal(self, most_training: int) -> Proposal:
        proposal, seen = Proposal(self.model, self.kinds), []
        if self._options.sampler == "crude":
            return proposal
        proposal.learn(None, np.empty(0))
        count = min(_BLOCK, most_training // _ROUNDS)
        for block in range(_FIRST_TRAINING_BLOCK, _FIRST_TRAINING_BLOCK + _ROUNDS):
            if not count or training_is_overdue():
                break
            failures, weight = proposal.draw(count, host_draws(self._options.seed, CONTINGENCY_STAGE, block))
            seen.append((*failures, weight, self._shed(failures)))
            *every, weight, mw = map(np.concatenate, zip(*seen))
            scores = weight * np.array([mw > 0, mw])  # LOLP and EPNS count alike
            proposal.learn(Failures(*every), (scores / np.maximum(scores.sum(1, keepdims=True), 1e-300)).sum(0))
            self.training += count
        return proposal

    def draw(self, proposal: Proposal, totals: Totals, block: int, count: int) -> Iterator[np.ndarray]:
        options, rng = self._options, host_draws(self._options.seed, CONTINGENCY_STAGE, block)
        failures, weight = proposal.draw(count, rng)
        contingencies, pruned = self.kinds.contingencies(failures), np.zeros(count, bool)
        if options.audit < 1:
            energy, impedance = self.simulator.early_signs(contingencies)
            pruned = (
                (energy < options.prune_energy) & (impedance < options.prune_impedance) & contingencies.before.found
            )
        simulated = np.flatnonzero(~pruned | (rng.random(count) < options.audit))
        shed, outcome = np.zeros((count, self.model.grid.buses)), np.full(count, -1)
        shed[simulated], outcome[simulated] = self._counted(self.simulator(contingencies.where(simulated)))
        insecure, added = np.flatnonzero(shed.any(1)), None
        if len(insecure):
            given = failures.where(insecure), shed[insecure], options.restoration_hours
            added = aftermath(self.model, self.kinds, *given, lambda later: self._shed(later) > 0, rng)
        yield totals.sums_of(failures, weight, pruned, outcome, insecure, added)


def _work(case: Case, options: Options, adequacy: Findings, security: Security | None = None) -> SamplingJob:
    security = security or Security(case, options)
    possible = bool(len(security.kinds.frequency))
    proposal = security.proposal(training_cap(options)) if possible else None
    totals = Totals(security.model.grid, security.kinds, options, proposal.max_weight if proposal else 0.0, adequacy)

    def status(drawn: int) -> Status:
        return totals.status(drawn)._replace(certain=not possible)

    def finish(run: Run) -> Findings:
        return totals.findings(run, security.training, security.simulator.plants.step)

    draw = partial(security.draw, proposal, totals) if proposal else lambda *_: iter(())
    spent = 0 if options.method in YEARS else security.training
    sums = {"contingencies": totals}, Running(), np.zeros(0, np.int64)
    return SamplingJob("ce", draw, totals.add, status, finish, *sums, _BLOCK, spent, ahead=True)


def with_dynamics(
    case: Case, options: Options, adequacy: Findings, started: float, context: ExecutionContext
) -> tuple[Findings, float]:
    """And the seconds of earlier sittings. Where samples are years, each stands for a year's worth of failures."""
    context = context.for_run(settings_of(options), "contingencies")
    security = Security(case, options)
    if options.method in YEARS:
        each = max(security.kinds.frequency.sum() * case.steps, 1)
        samples, most = (count and round(count * each) for count in (options.samples, options.max_samples))
        options = replace(options, samples=samples, max_samples=most)
    elif options.max_samples:  # adequacy had the other half
        options = replace(options, max_samples=max(options.max_samples // 2, 2))
    with training_until(training_deadline(options, started)):
        work = _work(case, options, adequacy, security)
    run = run_blocks(work, partial(_work, case, options, adequacy), options, started, context)
    return work.finish(run), run.earlier_s
