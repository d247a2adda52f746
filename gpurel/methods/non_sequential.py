"""`non-sequential`: the indices as weighted means over independent states.

With weights w from the sampler and shed s from the network, over n states,

    LOLP = sum(w [s > 0]) / n        EPNS = sum(w s) / n,

and the frequency comes from each failing state's transition rates; see `estimators/frequency.py`.

With a control variate, a simpler network's index is known from a run of its own, and the sample gives only the
difference between the two networks, state by state. That serves the system's LOLP and EPNS alone; the frequency and the
breakdowns remain plain means.
"""

import math
from functools import partial

import numpy as np

from gpurel.case.case import Case
from gpurel.estimators.breakdowns import breakdown_findings
from gpurel.estimators.frequency import FrequencyEstimator, with_counted_event
from gpurel.estimators.moments import Moments
from gpurel.estimators.states import Averager
from gpurel.estimators.zero_failure import ZeroFailureBound, brief_events
from gpurel.execution.jobs import JobFactory, Run, Status
from gpurel.execution.stopping import sampling_warnings
from gpurel.methods.plan import Plan
from gpurel.methods.sampled import Sampled
from gpurel.methods.state_job import FailingStates, StateJob, failing_states
from gpurel.networks.protocol import Evaluation
from gpurel.networks.registry import NETWORKS
from gpurel.options import Options
from gpurel.results.estimates import Estimate, indices_of
from gpurel.results.run import Findings
from gpurel.samplers.base import Batch
from gpurel.samplers.choosing import sampler_for_study
from gpurel.samplers.comparison import proposal_histograms

_EVERY_ROW = slice(None)


class NonSequentialJob(StateJob[FailingStates, Sampled]):
    """Samples independent states, and estimates the indices from those that lose load.

    `control` holds the indices of the control network, if there is a control variate. A cluster's worker only draws
    blocks, and is not given them.
    """

    def __init__(self, case: Case, plan: Plan, options: Options, control: Findings | None = None) -> None:
        self._chosen = sampler_for_study(case, options)
        super().__init__(case, self._chosen, options.sampling.seed)
        self._case = case
        self._plan = plan
        self._options = options
        self._control = control
        self._crossings = FrequencyEstimator(case, self.network) if plan.time else None
        self._most_mw = self.network.most_load.sum(1).max(keepdims=True)  # [1]: the most that the system can shed
        if control:
            self.drawn_before = control.samples
            self.spent += control.samples

    def for_workers(self) -> JobFactory:
        return partial(NonSequentialJob, self._case, self._plan, self._options)

    def examine(self, batch: Batch, evaluation: Evaluation, rng: np.random.Generator) -> FailingStates:
        if not self._crossings:
            return failing_states(batch, evaluation)
        events = self._crossings(batch.states, evaluation, rng)
        evaluation = with_counted_event(self._case, self.network, batch.states, evaluation, rng)
        return failing_states(batch, evaluation, events)

    def add(self, first_sample: int, part: FailingStates) -> None:
        self.add_failures(first_sample, part)

    def _zero_failure_bound(self, drawn: int) -> ZeroFailureBound:
        random = self.network.space.random
        brief = brief_events(self.accumulator.effective_failures, self._case.step_hours) if random else 0.0
        return ZeroFailureBound(
            drawn=drawn,
            max_weight=self.sampler.max_weight,
            always_fails=self.network.always_fails,
            random=random,
            most_events=self._crossings.most if self._crossings else 0.0,
            brief=brief,
            audited_weight=self.sampler.audited_weight,
        )

    def _with_control(self, control: Findings, bound: ZeroFailureBound) -> tuple[Estimate, ...]:
        """LOLP and EPNS: the control network's, plus the mean of what this network adds to them."""
        items = self.network.control_items
        assert items is not None, "the plan refuses a control variate for a network that has none"
        averager = Averager(bound.drawn)
        added_lolp, _ = averager.lolp_and_epns(self.accumulator.item(items.loses_only_here))
        _, added_epns = averager.lolp_and_epns(self.accumulator.item(items.added_mw))

        # Even where nothing was added, the error is at least that of one more failing state like the others.
        moments = Moments(*self.accumulator.system)
        totals = np.array([moments.loss, moments.shed])
        squares = np.array([moments.loss_squared, moments.shed_squared])
        typical_state = squares / totals.clip(1e-300) / bound.drawn
        missed_by_screen = bound.missed_by_screen * totals / moments.loss
        least_lolp_error, least_epns_error = np.hypot(typical_state, missed_by_screen)

        def total(known: Estimate, added: Estimate, least_error: float) -> Estimate:
            return Estimate(known.value + added.value, math.hypot(known.std_error, added.std_error, least_error))

        return (
            total(control.indices["lolp"], added_lolp, least_lolp_error),
            total(control.indices["epns_mw"], added_epns, least_epns_error),
        )

    def _lolp_and_epns(self, drawn: int) -> tuple[Estimate, ...]:
        """Return the system's LOLP and EPNS. Until a state fails, any control variate or strata are left unused."""
        accumulator = self.accumulator
        bound = self._zero_failure_bound(drawn)
        if self._control and accumulator.failures:
            return self._with_control(self._control, bound)
        if self.sampler.design and accumulator.failures:
            return self.sampler.design.system_estimates(accumulator.by_row, drawn)
        means = Averager(drawn).lolp_and_epns(accumulator.system)
        return bound.with_allowances(means, self.network.possible, self._most_mw)

    def status(self, drawn: int) -> Status:
        return Status(self._lolp_and_epns(drawn), self.accumulator.effective_failures, not self.network.possible)

    def _estimates(
        self, bound: ZeroFailureBound, sums: np.ndarray, rows: np.ndarray | slice, possible: bool, most_mw: np.ndarray
    ) -> tuple[Estimate, ...]:
        """LOLP, EPNS and any events an hour, of one part of the system or of the horizon; see `Estimator`."""
        averager = Averager(bound.drawn, bound)
        means = list(averager.lolp_and_epns(sums))
        if self._crossings:
            means.append(averager.events(sums))
        share_of_time = float(self.network.system.row_probability[rows].sum())
        estimates = bound.with_allowances(means, possible, most_mw, share_of_time)
        if self.sampler.design and possible:
            return self.sampler.design.with_dropped(estimates, rows, bound.most_events)
        return estimates

    def _control_title(self) -> str:
        return NETWORKS[self._plan.network.control_network or ""].title

    def _choices(self) -> dict[str, str]:
        choices = {"sampler": self._chosen.choice.reason, "resolution": self._chosen.resolution}
        if self._control:
            how = "sampled" if self._control.samples else "exact"
            choices["control variate"] = f"the {self._control_title()} model, {how}; it gives the system's indices"
        return choices | self.network.choices() | {"proposal": self.sampler.description}

    def _warnings(self, run: Run) -> list[str]:
        accumulator = self.accumulator
        control = self._control
        warnings = list(self.sampler.warnings)
        if self.network.possible:
            failures = accumulator.failures
            warnings += sampling_warnings(
                run, failures, accumulator.effective_failures, "states", self._options.stopping
            )
            if control and control.samples and not control.converged:
                warnings.append(
                    f"the {self._control_title()} model's run was cut short, after {control.samples:,} states"
                )
        return warnings + self.network.warnings()

    def finish(self, run: Run) -> Sampled:
        accumulator = self.accumulator
        design = self.sampler.design
        bound = self._zero_failure_bound(run.drawn)
        averager = Averager(run.drawn, bound)
        estimate = partial(self._estimates, bound)

        lolp, epns = self._lolp_and_epns(run.drawn)
        # `events` is empty if the plan gives no frequency.
        _, _, *events = estimate(accumulator.system, _EVERY_ROW, self.network.possible, self._most_mw)
        indices = indices_of(lolp, epns, self._case.horizon_h, *events) | averager.duration(accumulator.system)
        is_plain_mean = not (self._control or design)
        findings = Findings(
            indices=indices,
            **breakdown_findings(self._case, self.network, accumulator, averager, estimate),
            converged=run.converged,
            stopped_by=run.stopped_by,
            samples=run.drawn + self.spent,
            training_samples=self.spent,
            effective_samples=accumulator.effective_failures,
            shortfall=averager.shortfall(accumulator, self._options.cvar_level),
            choices=self._choices(),
            warnings=self._warnings(run),
            strata=design.report(accumulator.by_row, run.drawn) if design else None,
            convergence=self.running.snapshots(run.drawn) if is_plain_mean else None,
            screen=self.sampler.screen,
            proposal=proposal_histograms(self.sampler, self._options.sampling.seed),
        )
        return Sampled(findings, self._chosen.choice.name, run, self.running)
