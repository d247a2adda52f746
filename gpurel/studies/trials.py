"""The runs of a credit's search: one index in case after case, and how far two of those are apart.

All the runs have one seed. As far as that gives them the same draws, their errors cancel in a difference. To measure
what is left, each run's samples are dealt into `BATCHES` batches, and two runs are compared batch by batch.
"""

import math
from dataclasses import replace
from time import monotonic
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.errors import InputError
from gpurel.estimators.batch_means import BATCHES, batch_sizes
from gpurel.execution.checkpoints import Arrays
from gpurel.execution.context import ExecutionContext
from gpurel.execution.driver import StatusFilter
from gpurel.execution.jobs import Status
from gpurel.methods.adequacy import Adequacy, assess_adequacy
from gpurel.methods.needs import takes_windows
from gpurel.methods.plan import plan_study
from gpurel.methods.sampled import Sampled
from gpurel.options import FEWEST_SAMPLES, Options, flag_of
from gpurel.results.estimates import Estimate, scaled
from gpurel.results.record import RESUMABLE_STOPS
from gpurel.studies.roots import Gap

_FAR = 30.0  # the largest gap, in the logarithm of an index
_RUNS_A_SEARCH = 16  # the runs among which a search's share of `--max-samples` is divided
_FEWEST_RUNS = 3  # made whatever the caps are: enough for the target and the first two trials
_PAIRED_INDICES = ("lole_h", "eens_mwh")  # those that a run keeps by batch
# A run may be left early once it is surely far below the target...
_ERRORS_TO_BOUND = 6  # the standard errors that are added to the index
_FAR_BELOW = 4  # the factor by which that sum must be under the target
# ...or, if it repeats a template, once it has enough failures to be plainly off the target on either side.
_FEWEST_FAILURES_TO_LEAVE = 100  # effective ones
_ERRORS_TO_LEAVE = 10.0  # standard errors from the target
_LEAST_BREVITY_GROWTH = 2.0  # each time a run was left too soon, so that few are repeated
_NEAR = 2  # the factor within which a run's index is like the target
_PROGRESS_LEFT_AFTER_A_RUN = 0.9  # the number of runs is not known, so each fills a tenth of what is left of the bar


class Measured(NamedTuple):
    """An index, with what is needed to pair its run with another."""

    estimate: Estimate
    batch_deviations: np.ndarray | None = None  # [BATCHES]: each one's share of the index, less that of the samples
    one_sample: float = 0.0  # the share of the index that one effective sample has


def gap_between(trial: Measured, target: Measured) -> Gap:
    """Return log(trial / target). Where both have batches, its error is that of their differences, batch by batch.

    A trial of 0 has no logarithm. It counts as far below if its upper bound is under the target, or else as -1 ± 1.
    """
    value = trial.estimate.value
    goal = target.estimate.value
    if value == 0:
        surely_below = (trial.estimate.upper_bound or 0) < goal
        return Gap(-_FAR, 0.0) if surely_below else Gap(-1.0, 1.0)
    error = math.hypot(trial.estimate.std_error / value, target.estimate.std_error / goal)
    if trial.batch_deviations is not None and target.batch_deviations is not None:
        differences = trial.batch_deviations - target.batch_deviations
        paired_error = float(np.linalg.norm(differences)) * math.sqrt(BATCHES / (BATCHES - 1))
        error = max(paired_error, trial.one_sample, target.one_sample)  # equal samples do not prove equal indices
    return Gap(float(np.clip(math.log(value / goal), -_FAR, _FAR)), error)


def _upper_limit(estimate: Estimate) -> float:
    """Return what the estimated value is surely below."""
    # There is an upper bound where no loss was seen, or some states were not settled.
    return estimate.upper_bound or estimate.value + _ERRORS_TO_BOUND * estimate.std_error


def _is_near(index: float, goal: float) -> bool:
    """Whether an index is like the target, `goal`. That is 0 for the run that finds the target, which always is."""
    return not goal or goal / _NEAR < index < _NEAR * goal


class _Template(NamedTuple):
    """The proposal and the number of samples of one `windows` run, which later runs repeat to share its draws."""

    proposal: Arrays
    samples: int


class OutOfBudget(Exception):
    """A search has used its share of `--max-samples` or `--max-seconds`. The message is that flag."""


class _Budget:
    """A search's share of the caps that were given, and each run's share of that. None is no cap."""

    def __init__(self, samples: int | None, seconds: float | None) -> None:
        self._runs = 0
        self._samples_left = samples
        # Every run gets the same, as runs of one size share their draws.
        self._samples_a_run = None if samples is None else max(samples // _RUNS_A_SEARCH, FEWEST_SAMPLES)
        self._deadline = None if seconds is None else monotonic() + seconds

    @property
    def exhausted_cap(self) -> str | None:
        """The keyword of the cap that another run would exceed."""
        if self._runs < _FEWEST_RUNS:
            return None
        if self._samples_left is not None and self._samples_a_run and self._samples_left < self._samples_a_run:
            return "max_samples"
        if self._deadline is not None and monotonic() >= self._deadline:
            return "max_seconds"
        return None

    def for_next_run(self, options: Options) -> Options:
        """Return the options with the next run's share of each cap."""
        if self._deadline is not None:
            likely_runs_left = max(_RUNS_A_SEARCH // 2 - self._runs, _FEWEST_RUNS)
            options = options.changed(max_seconds=max(self._deadline - monotonic(), 0) / likely_runs_left)
        return options.changed(max_samples=self._samples_a_run)

    def spend(self, samples: int) -> None:
        self._runs += 1
        if self._samples_left is not None:
            self._samples_left -= samples


class TrialRunner:
    """Measures one index in case after case, and keeps the totals that the credit reports."""

    def __init__(self, index: str, options: Options, context: ExecutionContext) -> None:
        self._index = index
        self._watched = 1 if index == "eens_mwh" else 0  # the place of EPNS or LOLP among a run's estimates
        self._options = options
        self._progress = context.progress
        self._context = replace(context, progress=None)  # progress is by runs
        self._started = monotonic()
        self._budget = _Budget(None, None)
        self._template: _Template | None = None
        self._brevity = 1.0  # how many times more days with loss there may be than if losses lasted whole steps
        self.samples = 0
        self.runs = 0
        self.samplers: dict[str, str | None] = {}  # by each method that was used
        self.warnings: list[str] = []
        self.stopped_by = "complete"

    def warn(self, *warnings: str) -> None:
        """Add warnings. Each is kept once, however many runs give it."""
        self.warnings = list(dict.fromkeys([*self.warnings, *warnings]))

    def begin_search(self, searches_left: int) -> None:
        """Start a search, with an even share of what is left of the caps. `searches_left` counts this one too."""
        samples = self._options.stopping.max_samples
        if samples is not None:
            samples = max(samples - self.samples, 0) // searches_left
        seconds = self._options.stopping.max_seconds
        if seconds is not None:
            seconds = (self._started + seconds - monotonic()) / searches_left
        self._budget = _Budget(samples, seconds)
        self._template = None

    def measure(self, case: Case, name: object, goal: float = 0.0) -> Measured:
        """Run one case. `name` names its checkpoint, and `goal` is the target, once that is known.

        Raises `OutOfBudget`.
        """
        if cap := self._budget.exhausted_cap:
            if self.stopped_by not in RESUMABLE_STOPS:
                self.stopped_by = cap
            raise OutOfBudget(flag_of(cap))
        options = self._budget.for_next_run(self._options)
        context = self._context.for_run(name).starting_now()
        plan = plan_study(case, options, had_stores=False)
        template = self._template if takes_windows(case, plan.method, plan.network) else None
        proposal = template.proposal if template else None
        adequacy = assess_adequacy(case, plan, options, context, proposal, self._leaving_rule(case, goal, template))
        if context.interrupt.requested:
            raise KeyboardInterrupt
        index = self._index_in(adequacy)
        if self._was_left_too_soon(case, goal, adequacy):
            self._account_for(adequacy, near=False)
            understated_by = _upper_limit(index) / self._most_index(case, adequacy.findings.indices["lolp"])
            self._brevity *= max(understated_by, _LEAST_BREVITY_GROWTH)
            return self.measure(case, (name, "again"), goal)
        near = _is_near(index.value, goal)
        self._account_for(adequacy, near)
        one_sample = 1 / max(adequacy.findings.effective_samples or 1, 1)
        if adequacy.sampled is None:
            return Measured(index, one_sample=one_sample)
        if near and self._template is None:
            self._template = _template_of(adequacy.sampled)
        return Measured(index, self._batch_deviations(adequacy.sampled), one_sample)

    def _most_index(self, case: Case, per_hour: Estimate) -> float:
        """Return the most that the index is taken to be, given the LOLP or the EPNS that a run watches for it."""
        # Where a loss lasts whole steps, this bounds the steps with loss, and so the days with loss too.
        return _upper_limit(per_hour) * case.horizon_h / min(case.step_hours, 1) * self._brevity

    def _was_left_too_soon(self, case: Case, goal: float, adequacy: Adequacy) -> bool:
        """Whether a run was left as far below the target by its LOLP, though its days with loss are not.

        In continuous time a brief event adds a day, and next to nothing to LOLP. A run gives its days only at its end.
        """
        plan, findings, _ = adequacy
        if not (self._index == "lole_d" and plan.time == "continuous" and findings.stopped_by == "cov"):
            return False
        most_by_lolp = self._most_index(case, findings.indices["lolp"])
        return 0 < most_by_lolp < goal / _FAR_BELOW <= _upper_limit(findings.indices["lole_d"])

    def _leaving_rule(self, case: Case, goal: float, template: _Template | None) -> StatusFilter:
        """Return the rule that stops a run other than at `--cov`, which it does by marking its status as `certain`."""

        def when_far_below(status: Status, drawn: int) -> Status:
            """Stop once the index is surely far below the target. It would be slow to pin down, and need not be."""
            most = self._most_index(case, status.watched[self._watched])
            return status._replace(certain=status.certain or most < goal / _FAR_BELOW)

        if template is None:
            return when_far_below

        def with_the_template(status: Status, drawn: int) -> Status:
            """Stop at the template's number of samples, so that the gap is smooth, or once it is plainly not 0."""
            status = when_far_below(status, drawn)
            index = scaled(status.watched[self._watched], case.horizon_h)
            steady = drawn >= status.fewest and status.effective_failures >= _FEWEST_FAILURES_TO_LEAVE
            far = self._index in _PAIRED_INDICES and abs(index.value - goal) > _ERRORS_TO_LEAVE * index.std_error
            done = status.certain or drawn >= template.samples or (steady and far)
            return status._replace(certain=done, fewest=template.samples)

        return with_the_template

    def _index_in(self, adequacy: Adequacy) -> Estimate:
        if self._index not in adequacy.findings.indices:
            remedy = "--method exact on one node" if "peak" in self._index else "--method sequential --sampler cuts"
            raise InputError(
                f"--index {self._index}: --method {adequacy.plan.method} does not give it here; use {remedy}"
            )
        return adequacy.findings.indices[self._index]

    def _account_for(self, adequacy: Adequacy, near: bool) -> None:
        """Add a run to the totals and the budget. `near` says whether its index is like the target."""
        plan, findings, sampled = adequacy
        cut_short = findings.stopped_by in RESUMABLE_STOPS
        if cut_short:
            self.stopped_by = findings.stopped_by
        if near or cut_short or sampled is None:  # a run that was left early would warn of its few failures
            self.warn(*findings.warnings)
        self.samplers[plan.method] = sampled.sampler if sampled else None
        self.samples += findings.samples
        self.runs += 1
        self._budget.spend(findings.samples)
        if self._progress:
            self._progress(self.samples, 1 - _PROGRESS_LEFT_AFTER_A_RUN**self.runs)

    def _batch_deviations(self, sampled: Sampled) -> np.ndarray | None:
        """Return `Measured.batch_deviations`, or None unless the index is a plain mean and every batch has samples."""
        sums = sampled.running.by_batch[self._watched]
        drawn = sampled.run.drawn
        # A run under strata or a control variate is no plain mean, and is known by having no `convergence`.
        is_plain_mean = self._index in _PAIRED_INDICES and sampled.findings.convergence is not None
        if not (is_plain_mean and sums.any() and drawn >= BATCHES):
            return None
        return np.asarray(sums / sums.sum() - batch_sizes(drawn, BATCHES) / drawn)


def _template_of(sampled: Sampled) -> _Template | None:
    """Return the run as a template, or None if it trained no proposal or was cut short.

    A trained proposal suits the cases that lose about as much load as its own, as those near the root do.
    """
    if not sampled.trained_proposal or sampled.run.stopped_by in RESUMABLE_STOPS:
        return None
    # No search asks for the distributions over years, so no window is followed through its year.
    return _Template(sampled.trained_proposal | {"whole_year_rate": np.array(0.0)}, sampled.run.drawn)
