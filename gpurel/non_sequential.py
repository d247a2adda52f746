"""`non-sequential`: independent states from a sampler."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from .analytic.bounds import row_bounds
from .case import TOLERANCE_MW, Case
from .driver import Run, Status, Work, sampling_warnings
from .execution.checkpoints import Sums
from .findings import itemised
from .frequency import Crossings, Events
from .model import Judged, build_model
from .networks import model_of, sampler_of
from .options import POWER_FLOWS, Options
from .plan import Plan
from .result import Estimate, Findings, indices_of
from .running import Running
from .samplers import SAMPLERS, bins
from .samplers.base import MAIN_STAGE, NEIGHBOUR_STAGE, Batch, Sampler, host_draws
from .samplers.comparison import compared
from .strata import find_strata
from .system import MANY_UNITS
from .tally import Averager, Tally
from .unseen import Doubt, brief_events

_MOST_PLANTS_ONE_BY_ONE = 512


class Failures(NamedTuple):
    """The states of a batch that lose load, or that have any item."""

    sample: np.ndarray
    weight: np.ndarray
    judged: Judged
    events: Events | None

    @property
    def terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Of LOLP and of EPNS."""
        shed = self.judged.shed.sum(1)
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
            from .dc.control import with_control

            model = with_control(model, options)
        return name, sampler_of(name, network, model, options), choices
    strata = find_strata(case, options.strata)
    bounds = row_bounds(case, network, options.forecast())
    model = build_model(case, network, resolution, options, strata.label)
    return name, bins.build(model, options, (strata, bounds)), choices


def _controlled(known: Findings, tally: Tally, model: Any, doubt: Doubt) -> tuple[Estimate, ...]:
    """LOLP and EPNS: the simpler model's, and what the sample adds to them."""
    averager, items = Averager(doubt.drawn), model.items
    added = (
        averager.lolp_and_epns(tally.item(items.only_here))[0],
        averager.lolp_and_epns(tally.item(items.beyond_control))[1],
    )
    # Where nothing was added, the error is that of one more failing state like the others.
    typical = tally.system[2:4] / tally.system[:2].clip(1e-300) / doubt.drawn
    missed = doubt.missed_by_screen * tally.system[:2] / tally.system[0]
    return tuple(
        Estimate(one.value + more.value, math.hypot(one.std_error, more.std_error, least))
        for one, more, least in zip((known.indices["lolp"], known.indices["epns_mw"]), added, np.hypot(typical, missed))
    )


def failures_of(batch: Batch, judged: Judged, events: Events | None = None) -> tuple[np.ndarray, Failures]:
    """With their places in the batch."""
    weight = np.exp(batch.log_weight)
    noted = judged.shed.sum(1) > TOLERANCE_MW
    noted |= False if judged.items is None else np.diff(judged.items.indptr) > 0
    lost = np.flatnonzero(noted[: len(weight)] & (weight > 0))
    events = events and Events(events.system[lost], events.by_area[lost])
    return lost, Failures(batch.sample[lost], weight[lost], judged.where(lost), events)


class Examiner(Protocol):
    """What a run makes of independent states."""

    name: str  # of the sampler
    sampler: Sampler
    sums: dict[str, Sums]
    running: Running

    def examine(self, batch: Batch, judged: Judged, rng: np.random.Generator) -> Any:
        """A part, for `add`. Threads share it."""

    def add(self, first: int, part: Any) -> None: ...

    def status(self, drawn: int) -> Status: ...

    def finish(self, run: Run) -> Any: ...


def work_on_states(examiner: Examiner, seed: int) -> Work:
    sampler, model = examiner.sampler, examiner.sampler.model

    def draw(block: int, count: int) -> Iterator[Any]:
        rng, neighbours = (host_draws(seed, stage, block) for stage in (MAIN_STAGE, NEIGHBOUR_STAGE))

        def finished(batch: Batch, finish: Callable[[], Judged]) -> Any:
            return examiner.examine(batch, finish(), neighbours)

        for batch in sampler.draw(block, count):
            part = partial(finished, batch, model.begin(*model.conditions_of(batch.states, rng), batch.states.level))
            yield part() if model.monotone else part  # the rest uses caches, so it waits its turn

    steps = draw, examiner.add, examiner.status, examiner.finish
    sums = examiner.sums, examiner.running, model.troubles
    return Work(examiner.name, *steps, *sums, sampler.block_size, sampler.training_samples, ahead=True)


class _Sampling:
    def __init__(self, case: Case, plan: Plan, options: Options, control: Findings | None) -> None:
        self._known = control
        self._case, self._network, self._options = case, plan.network, options
        self.name, self.sampler, self._choices = build_sampler(case, plan.network, options)
        self._model, self.tally, self.running = self.sampler.model, Tally(len(case.areas), len(case.load_mw)), Running()
        self.sums: dict[str, Sums] = {"tally": self.tally}
        self._crossings = Crossings(case, self._model) if plan.time else None
        self._most_mw = self._model.most_load.sum(1).max(keepdims=True)

    def examine(self, batch: Batch, judged: Judged, rng: np.random.Generator) -> Failures:
        if not self._crossings:
            return failures_of(batch, judged)[1]
        events = self._crossings(batch.states, judged, rng)
        return failures_of(batch, self._model.with_frequencies(batch.states, judged, rng), events)[1]

    def add(self, first: int, part: Failures) -> None:
        self.tally.add(part.weight, part.judged, part.events)
        self.running.add(first + part.sample, *part.terms)

    def _doubt(self, drawn: int) -> Doubt:
        most_events = self._crossings.most if self._crossings else 0.0
        model, brief = self._model, brief_events(self.tally.effective_failures, self._case.step_hours)
        return Doubt(
            drawn,
            self.sampler.max_weight,
            model.always_fails,
            model.random,
            most_events,
            brief=brief * model.random,
            audited_weight=self.sampler.audited_weight,
        )

    def status(self, drawn: int) -> Status:
        tally, doubt, model = self.tally, self._doubt(drawn), self._model
        if self._known and tally.failures:
            estimates = _controlled(self._known, tally, model, doubt)
        elif self.sampler.plan and tally.failures:
            estimates = self.sampler.plan.system_estimates(tally.by_row, drawn)
        else:
            estimates = doubt.allowed_for(Averager(drawn).lolp_and_epns(tally.system), model.possible, self._most_mw)
        return Status(estimates, tally.effective_failures, not model.possible)

    def finish(self, run: Run) -> Findings:
        case, model, sampler, tally, known = self._case, self._model, self.sampler, self.tally, self._known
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
        events = estimate(tally.system, slice(None), model.possible, self._most_mw)[2:]
        warnings = sampling_warnings(run, tally.failures, tally.effective_failures, "states", options)
        if known:
            simpler, how = "DC" if self._network == "ac" else "area", "sampled" if known.samples else "exact"
            choices["control variate"] = f"the {simpler} model, {how}; it gives the system's indices"
            if known.samples and not known.converged:
                warnings.append(f"the {simpler} model's run was cut short, after {known.samples:,} states")
        if not model.listed and self._network not in POWER_FLOWS:
            choices["cuts"] = "too many to list, so the likeliest are generated and a maximum flow judges each state"
        return Findings(
            indices_of(lolp, epns, case.horizon_h, *events) | averager.duration(tally.system),
            **itemised(case, model, tally, averager, estimate),
            converged=run.converged,
            stopped_by=run.stopped_by,
            samples=run.drawn + training,
            training_samples=training,
            effective_samples=tally.effective_failures,
            shortfall=averager.shortfall(tally, options.cvar_level),
            choices=choices | {"proposal": sampler.description},
            warnings=[*sampler.warnings, *(warnings if model.possible else []), *model.remarks()],
            strata=sampler.plan.report(tally.by_row, run.drawn) if sampler.plan else None,
            # Under these two the estimate is no plain mean of the samples.
            convergence=None if known or sampler.plan else self.running.snapshots(run.drawn),
            screen=sampler.screen,
            proposal=compared(sampler, options.seed),
        )


def non_sequential(case: Case, plan: Plan, options: Options, control: Findings | None = None) -> Work:
    """`control` holds the mean of the control variate. What only draws blocks can do without it."""
    work = work_on_states(_Sampling(case, plan, options, control), options.seed)
    before = control.samples if control else 0
    return work._replace(spent=work.spent + before, drawn_before=before)
