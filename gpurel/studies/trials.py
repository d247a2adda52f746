"""The runs of a search: one index in case after case, and how far two of them are apart."""

import math
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.errors import InputError
from gpurel.estimators.batch_means import sizes
from gpurel.estimators.convergence import BATCHES
from gpurel.execution.checkpoints import Arrays
from gpurel.execution.context import ExecutionContext
from gpurel.execution.driver import StatusFilter
from gpurel.execution.jobs import Status
from gpurel.methods.adequacy import assess_adequacy
from gpurel.methods.needs import takes_windows
from gpurel.methods.plan import Plan, plan_study
from gpurel.methods.sampled import Sampled
from gpurel.options import Options
from gpurel.results.estimates import Estimate, scaled
from gpurel.results.record import RESUMABLE_STOPS
from gpurel.studies.credit_question import INDICES
from gpurel.studies.roots import Gap

_FAR = 30.0  # in the logarithm of an index
_FEWEST_FAILURES_TO_LEAVE, _ERRORS_TO_LEAVE = 100, 10.0
_RUNS_A_SEARCH = 16  # seldom more
_FEWEST_RUNS = 3  # the target, and a trial on either side


class Measured(NamedTuple):
    estimate: Estimate
    shares: np.ndarray | None = None  # what each batch adds to the index, less what it is expected to
    one_sample: float = 0.0  # of the index


def gap_between(found: Measured, target: Measured) -> Gap:
    """The logarithm of their ratio. The runs share their draws, so its error comes from their batches, in pairs."""
    value, goal = found.estimate.value, target.estimate.value
    if value == 0:
        return Gap(-_FAR, 0.0) if (found.estimate.upper_bound or 0) < goal else Gap(-1.0, 1.0)
    error = math.hypot(found.estimate.std_error / value, target.estimate.std_error / goal)
    if found.shares is not None and target.shares is not None:
        paired = float(np.linalg.norm(found.shares - target.shares)) * math.sqrt(BATCHES / (BATCHES - 1))
        error = max(paired, found.one_sample, target.one_sample)  # equal samples do not prove equal indices
    return Gap(float(np.clip(math.log(value / goal), -_FAR, _FAR)), error)


class _Template(NamedTuple):
    """A run whose proposal and number of samples serve the next ones, so that all of them share their draws."""

    proposal: Arrays
    samples: int


class OutOfBudget(Exception):
    """A search has used its share of `--max-samples` or `--max-seconds`."""


class _Budget:
    """A search's share of the caps that were given, and each run's share of that."""

    def __init__(self, samples: int | None, seconds: float | None) -> None:
        self._samples, self._runs = samples, 0
        # Runs of one size share their draws.
        self._samples_a_run = samples and max(samples // _RUNS_A_SEARCH, 2)
        self._deadline = None if seconds is None else monotonic() + seconds

    @property
    def exhausted_cap(self) -> str:
        """Its name, once another run would exceed it."""
        if self._runs < _FEWEST_RUNS:
            return ""
        if self._samples is not None and self._samples < (self._samples_a_run or 2):
            return "max_samples"
        return "max_seconds" if self._deadline is not None and monotonic() >= self._deadline else ""

    def for_next_run(self, options: Options) -> Options:
        if self._deadline is not None:
            runs_left = max(_RUNS_A_SEARCH // 2 - self._runs, _FEWEST_RUNS)
            options = options.changed(max_seconds=max(self._deadline - monotonic(), 0) / runs_left)
        return options.changed(max_samples=None if self._samples is None else self._samples_a_run or 2)

    def spend(self, samples: int) -> None:
        self._runs += 1
        if self._samples is not None:
            self._samples -= samples


class Bench:
    """Measures one index in case after case, under one seed."""

    def __init__(self, index: str, options: Options, context: ExecutionContext) -> None:
        self._index, self._options, self._setting = index, options, replace(context, progress=None)
        self._progress, self.samples, self.runs = context.progress, 0, 0
        self.methods: dict[str, tuple[Plan, str | None]] = {}
        self.warnings: dict[str, None] = {}
        self.stopped_by = "complete"
        self._template: _Template | None = None
        self._started, self._budget = monotonic(), _Budget(None, None)

    def _status_filter(self, case: Case, goal: float, template: _Template | None) -> StatusFilter:
        """A search can leave a run before it reaches `--cov`."""
        watched = 1 if self._index == "eens_mwh" else 0  # EPNS or LOLP

        def hurried(usual: Status, drawn: int) -> Status:
            """An index that is far below the goal is slow to pin down, and need not be."""
            seen = usual.watched[watched]
            most = (seen.upper_bound or seen.value + 6 * seen.std_error) * case.horizon_h / min(case.step_hours, 1)
            return usual._replace(certain=usual.certain or most < goal / 4)

        if template is None:
            return hurried

        def paired(usual: Status, drawn: int) -> Status:
            """Draws just the template's samples, so that the gap is smooth; or fewer, once it is plainly not 0."""
            usual = hurried(usual, drawn)
            seen = scaled(usual.watched[watched], case.horizon_h)
            steady = drawn >= usual.fewest and usual.effective_failures >= _FEWEST_FAILURES_TO_LEAVE
            far = self._index in INDICES[:2] and abs(seen.value - goal) > _ERRORS_TO_LEAVE * seen.std_error
            certain = usual.certain or drawn >= template.samples or (steady and far)
            return usual._replace(certain=certain, fewest=template.samples)

        return paired

    def _keep_as_template(self, sampled: Sampled, index: float, goal: float) -> None:
        """A trained proposal suits the cases that lose about as much load as its own, as those near the root do."""
        proposal, run = sampled.trained_proposal, sampled.run
        if proposal and run.stopped_by not in RESUMABLE_STOPS and (not goal or goal / 2 < index < 2 * goal):
            # No search asks for the distributions over years.
            self._template = _Template(proposal | {"whole_year_rate": np.array(0.0)}, run.drawn)

    def begin_search(self, searches_left: int) -> None:
        """Before a search for another root, which gets an even share of what is left of the caps."""
        samples, seconds = self._options.stopping.max_samples, self._options.stopping.max_seconds
        if samples is not None:
            samples = max(samples - self.samples, 0) // searches_left
        if seconds is not None:
            seconds = (self._started + seconds - monotonic()) / searches_left
        self._template, self._budget = None, _Budget(samples, seconds)

    def __call__(self, case: Case, name: Any, goal: float = 0.0) -> Measured:
        """Raises `OutOfBudget`."""
        if cap := self._budget.exhausted_cap:
            self.stopped_by = self.stopped_by if self.stopped_by in RESUMABLE_STOPS else cap
            raise OutOfBudget(f"--{cap.replace('_', '-')}")
        options = self._budget.for_next_run(self._options)
        context = self._setting.for_run(name).starting_now()
        plan = plan_study(case, options, had_stores=False)
        template = self._template if takes_windows(case, plan.method, plan.network) else None
        proposal = template.proposal if template else None
        plan, findings, sampled = assess_adequacy(
            case, plan, options, context, proposal, self._status_filter(case, goal, template)
        )
        sampler, shares = None, None
        if sampled:
            sampler, run = sampled.sampler, sampled.run
            sums = sampled.running.by_batch[int(self._index == "eens_mwh")]
            if not self._template and self._index in findings.indices:
                self._keep_as_template(sampled, findings.indices[self._index].value, goal)
            if self._index in INDICES[:2] and findings.convergence is not None and sums.any() and run.drawn >= BATCHES:
                shares = sums / sums.sum() - sizes(run.drawn, BATCHES) / run.drawn
        if context.interrupt.requested:
            raise KeyboardInterrupt
        if self._index not in findings.indices:
            remedy = "--method exact on one node" if "peak" in self._index else "--method sequential --sampler cuts"
            raise InputError(f"--index {self._index}: --method {plan.method} does not give it here; use {remedy}")
        index = findings.indices[self._index]
        if findings.stopped_by in RESUMABLE_STOPS:
            self.stopped_by = findings.stopped_by
        if not (goal and sampler) or goal / 2 < index.value < 2 * goal or findings.stopped_by in RESUMABLE_STOPS:
            self.warnings |= dict.fromkeys(findings.warnings)
        self.methods[plan.method] = plan, sampler
        self.samples, self.runs = self.samples + findings.samples, self.runs + 1
        self._budget.spend(findings.samples)
        if self._progress:
            self._progress(self.samples, 1 - 0.9**self.runs)
        return Measured(index, shares, 1 / max(findings.effective_samples or 1, 1))
