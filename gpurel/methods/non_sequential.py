"""`non-sequential`: independent states from a sampler."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpurel.analytic.bounds import row_bounds
from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.estimators.breakdowns import itemised
from gpurel.estimators.convergence import Running
from gpurel.estimators.frequency import Crossings, Events
from gpurel.estimators.states import Averager, StateAccumulator
from gpurel.estimators.zero_failure import ZeroFailureBound, brief_events
from gpurel.execution.checkpoints import Checkpointed
from gpurel.execution.driver import sampling_warnings
from gpurel.execution.jobs import Run, SamplingJob, Status
from gpurel.execution.streams import MAIN_STAGE, NEIGHBOUR_STAGE, host_draws
from gpurel.methods.plan import Plan
from gpurel.networks.transport.network import Evaluation, build_model
from gpurel.options import POWER_FLOWS, Options
from gpurel.results.estimates import Estimate, indices_of
from gpurel.results.run import Findings
from gpurel.samplers import SAMPLERS, bins
from gpurel.samplers.base import Batch, Sampler
from gpurel.samplers.choosing import model_of, sampler_of
from gpurel.samplers.comparison import compared
from gpurel.samplers.strata import find_strata
from gpurel.system.arrays import MANY_UNITS

_MOST_PLANTS_ONE_BY_ONE = 512


class FailingStates(NamedTuple):
    """The states of a batch that lose load, or that have any item."""

    sample: np.ndarray
    weight: np.ndarray
    evaluation: Evaluation
    events: Events | None

    @property
    def terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Of LOLP and of EPNS."""
        shed = self.evaluation.shed.sum(1)
        return self.weight * (shed > TOLERANCE_MW), self.weight * shed


def _resolution(case: Case, network: str, sampler: str, options: Options) -> str:
    if network in POWER_FLOWS:
        return "units"
    if options.resolution != "auto":
        return options.resolution
    if any(unit.count > MANY_UNITS for unit in case.generators):
        return "totals"
    return (
        "small-groups" if sampler == "cuts" and len(case.generators) > _MOST_PLANTS_ONE_BY_ONE else SAMPLERS[sampler][1]
    )


def build_sampler(
    case: Case, network: str, options: Options, resolution: str = ""
) -> tuple[str, Sampler, dict[str, str]]:
    stratified = options.strata != "none"
    name, reason = options.sampler, "as asked"
    if name == "auto":
        implied = (
            ("crude" if network in POWER_FLOWS else "bins", "--strata was given")
            if stratified
            else ("ce", "--phi was given")
            if options.phi
            else None
        )
        name, reason = implied or ("cuts", "the default")
    resolution = resolution or _resolution(case, network, name, options)
    choices = {"sampler": reason, "resolution": resolution}
    if not stratified or network in POWER_FLOWS:
        # Under AC the frequency takes each unit's own failures, so no term may hold several.
        model: Any = model_of(case, network, "single-units" if network == "ac" else resolution, options)
        if options.control_variate and network == "dc":
            from gpurel.networks.dc.control import with_control

            model = with_control(model, options)
        return name, sampler_of(name, network, model, options), choices
    strata = find_strata(case, options.strata)
    bounds = row_bounds(case, network, options.forecast())
    model = build_model(case, network, resolution, options, strata.label)
    return name, bins.build(model, options, (strata, bounds)), choices


def _controlled(
    known: Findings, accumulator: StateAccumulator, model: Any, doubt: ZeroFailureBound
) -> tuple[Estimate, ...]:
    """LOLP and EPNS: the simpler model's, and what the sample adds to them."""
    averager, items = Averager(doubt.drawn), model.items
    added = (
        averager.lolp_and_epns(accumulator.item(items.only_here))[0],
        averager.lolp_and_epns(accumulator.item(items.beyond_control))[1],
    )
    # Where nothing was added, the error is that of one more failing state like the others.
    typical = accumulator.system[2:4] / accumulator.system[:2].clip(1e-300) / doubt.drawn
    missed = doubt.missed_by_screen * accumulator.system[:2] / accumulator.system[0]
    return tuple(
        Estimate(one.value + more.value, math.hypot(one.std_error, more.std_error, least))
        for one, more, least in zip((known.indices["lolp"], known.indices["epns_mw"]), added, np.hypot(typical, missed))
    )


def failures_of(batch: Batch, evaluation: Evaluation, events: Events | None = None) -> tuple[np.ndarray, FailingStates]:
    """With their places in the batch."""
    weight = np.exp(batch.log_weight)
    noted = evaluation.shed.sum(1) > TOLERANCE_MW
    noted |= False if evaluation.items is None else np.diff(evaluation.items.indptr) > 0
    lost = np.flatnonzero(noted[: len(weight)] & (weight > 0))
    events = events and Events(events.system[lost], events.by_area[lost])
    return lost, FailingStates(batch.sample[lost], weight[lost], evaluation.where(lost), events)


class Examiner(Protocol):
    """What a run makes of independent states."""

    name: str  # of the sampler
    sampler: Sampler
    sums: dict[str, Checkpointed]
    running: Running

    def examine(self, batch: Batch, evaluation: Evaluation, rng: np.random.Generator) -> Any:
        """A part, for `add`. Threads share it."""

    def add(self, first: int, part: Any) -> None: ...

    def status(self, drawn: int) -> Status: ...

    def finish(self, run: Run) -> Any: ...


def work_on_states(examiner: Examiner, seed: int) -> SamplingJob:
    sampler, model = examiner.sampler, examiner.sampler.model

    def draw(block: int, count: int) -> Iterator[Any]:
        rng, neighbours = (host_draws(seed, stage, block) for stage in (MAIN_STAGE, NEIGHBOUR_STAGE))

        def finished(batch: Batch, finish: Callable[[], Evaluation]) -> Any:
            return examiner.examine(batch, finish(), neighbours)

        for batch in sampler.draw(block, count):
            part = partial(finished, batch, model.begin(*model.conditions_of(batch.states, rng), batch.states.level))
            yield part() if model.monotone else part  # the rest uses caches, so it waits its turn

    steps = draw, examiner.add, examiner.status, examiner.finish
    sums = examiner.sums, examiner.running, model.solver_failures
    return SamplingJob(examiner.name, *steps, *sums, sampler.block_size, sampler.training_samples, ahead=True)


class _Sampling:
    def __init__(self, case: Case, plan: Plan, options: Options, control: Findings | None) -> None:
        self._known = control
        self._case, self._network, self._options = case, plan.network, options
        self.name, self.sampler, self._choices = build_sampler(case, plan.network, options)
        self._model, self.accumulator, self.running = (
            self.sampler.model,
            StateAccumulator(len(case.areas), len(case.load_mw)),
            Running(),
        )
        self.sums: dict[str, Checkpointed] = {"tally": self.accumulator}
        self._crossings = Crossings(case, self._model) if plan.time else None
        self._most_mw = self._model.most_load.sum(1).max(keepdims=True)

    def examine(self, batch: Batch, evaluation: Evaluation, rng: np.random.Generator) -> FailingStates:
        if not self._crossings:
            return failures_of(batch, evaluation)[1]
        events = self._crossings(batch.states, evaluation, rng)
        return failures_of(batch, self._model.with_frequencies(batch.states, evaluation, rng), events)[1]

    def add(self, first: int, part: FailingStates) -> None:
        self.accumulator.add(part.weight, part.evaluation, part.events)
        self.running.add(first + part.sample, *part.terms)

    def _doubt(self, drawn: int) -> ZeroFailureBound:
        most_events = self._crossings.most if self._crossings else 0.0
        model, brief = self._model, brief_events(self.accumulator.effective_failures, self._case.step_hours)
        return ZeroFailureBound(
            drawn,
            self.sampler.max_weight,
            model.always_fails,
            model.random,
            most_events,
            brief=brief * model.random,
            audited_weight=self.sampler.audited_weight,
        )

    def status(self, drawn: int) -> Status:
        accumulator, doubt, model = self.accumulator, self._doubt(drawn), self._model
        if self._known and accumulator.failures:
            estimates = _controlled(self._known, accumulator, model, doubt)
        elif self.sampler.plan and accumulator.failures:
            estimates = self.sampler.plan.system_estimates(accumulator.by_row, drawn)
        else:
            estimates = doubt.allowed_for(
                Averager(drawn).lolp_and_epns(accumulator.system), model.possible, self._most_mw
            )
        return Status(estimates, accumulator.effective_failures, not model.possible)

    def finish(self, run: Run) -> Findings:
        case, model, sampler, accumulator, known = self._case, self._model, self.sampler, self.accumulator, self._known
        doubt, options = self._doubt(run.drawn), self._options
        averager = Averager(run.drawn, doubt)
        training, choices = sampler.training_samples + (known.samples if known else 0), self._choices

        def estimate(
            sums: np.ndarray, rows: np.ndarray | slice, possible: bool, most_mw: np.ndarray
        ) -> tuple[Estimate, ...]:
            found = [*averager.lolp_and_epns(sums), *([averager.events(sums)] if self._crossings else [])]
            allowed = doubt.allowed_for(found, possible, most_mw, float(model.system.row_probability[rows].sum()))
            return sampler.plan.with_dropped(allowed, rows, doubt.most_events) if sampler.plan and possible else allowed

        lolp, epns = self.status(run.drawn).watched
        events = estimate(accumulator.system, slice(None), model.possible, self._most_mw)[2:]
        warnings = sampling_warnings(run, accumulator.failures, accumulator.effective_failures, "states", options)
        if known:
            simpler, how = "DC" if self._network == "ac" else "area", "sampled" if known.samples else "exact"
            choices["control variate"] = f"the {simpler} model, {how}; it gives the system's indices"
            if known.samples and not known.converged:
                warnings.append(f"the {simpler} model's run was cut short, after {known.samples:,} states")
        if not model.listed and self._network not in POWER_FLOWS:
            choices["cuts"] = "too many to list, so the likeliest are generated and a maximum flow judges each state"
        return Findings(
            indices_of(lolp, epns, case.horizon_h, *events) | averager.duration(accumulator.system),
            **itemised(case, model, accumulator, averager, estimate),
            converged=run.converged,
            stopped_by=run.stopped_by,
            samples=run.drawn + training,
            training_samples=training,
            effective_samples=accumulator.effective_failures,
            shortfall=averager.shortfall(accumulator, options.cvar_level),
            choices=choices | {"proposal": sampler.description},
            warnings=[*sampler.warnings, *(warnings if model.possible else []), *model.warnings()],
            strata=sampler.plan.report(accumulator.by_row, run.drawn) if sampler.plan else None,
            # Under these two the estimate is no plain mean of the samples.
            convergence=None if known or sampler.plan else self.running.snapshots(run.drawn),
            screen=sampler.screen,
            proposal=compared(sampler, options.seed),
        )


def non_sequential(case: Case, plan: Plan, options: Options, control: Findings | None = None) -> SamplingJob:
    """`control` holds the mean of the control variate. What only draws blocks can do without it."""
    work = work_on_states(_Sampling(case, plan, options, control), options.seed)
    before = control.samples if control else 0
    return work._replace(spent=work.spent + before, drawn_before=before)
