"""`non-sequential`: independent states from a sampler."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from gpurel_kernels.states import States

from .analytic.bounds import row_bounds
from .analytic.one_node import one_node
from .case import Case
from .driver import Progress, Status, Work, run_blocks, sampling_warnings
from .findings import itemised
from .frequency import Crossings, Events
from .model import AreaModel, Judged, build_model
from .networks import model_of, sampler_of
from .options import Options
from .plan import Plan
from .result import Estimate, Findings, indices_of
from .samplers import SAMPLERS, bins
from .samplers.base import MAIN_STAGE, NEIGHBOUR_STAGE, Sampler, host_draws
from .strata import find_strata
from .tally import Averager, Tally
from .unseen import Doubt

_MOST_PLANTS_ONE_BY_ONE = 512
_OTHER_SEED = 1 << 62
Part = tuple[np.ndarray, Judged, Events | None]


def _with_control(model: Any, options: Options) -> AreaModel:
    from .dc.control import with_control

    return with_control(model, options)


def _over_areas(case: Case, options: Options, started: float) -> Findings:
    """The mean of the control variate, from draws of its own."""
    case, plan = replace(case, common_modes=()), Plan("non-sequential", "areas", False, None, {}, [])
    chosen = {"sampler": "cuts", "control_variate": False, "samples": None, "max_samples": None}
    options = replace(options, cov=options.cov / 3, seed=options.seed ^ _OTHER_SEED, **chosen)  # type: ignore[arg-type]
    if len(case.areas) == 1 and (exact := one_node(case, options, frequency=False)).converged:
        return exact
    return sample(case, plan, options, started, None)[1]


def _build_sampler(case: Case, network: str, options: Options) -> tuple[str, Sampler, dict[str, str]]:
    stratified = options.strata != "none"
    name, reason = options.sampler, "as asked"
    if name == "auto":
        implied = ("bins", "--strata was given") if stratified else ("ce", "--phi was given") if options.phi else None
        name, reason = implied or ("cuts", "the default")
    resolution = SAMPLERS[name][1]
    if network == "dc":
        resolution = "units"
    elif options.resolution != "auto":
        resolution = options.resolution
    elif name == "cuts" and len(case.generators) > _MOST_PLANTS_ONE_BY_ONE:
        resolution = "small-groups"
    choices = {"sampler": reason, "resolution": resolution}
    if not stratified:
        model = model_of(case, network, resolution, options)
        return (
            name,
            sampler_of(name, network)(_with_control(model, options) if options.control_variate else model, options),
            choices,
        )
    strata = find_strata(case, options.strata)
    bounds = row_bounds(case, network, options.forecast())
    model = build_model(case, network, resolution, options, strata.label)
    return name, bins.build(model, options, (strata, bounds)), choices


def _controlled(known: Findings, tally: Tally, model: Any, doubt: Doubt) -> tuple[Estimate, ...]:
    """LOLP and EPNS: the area model's, and what the sample adds to them."""
    averager, items = Averager(doubt.drawn), model.items
    added = (
        averager.lolp_and_epns(tally.item(items.only_here))[0],
        averager.lolp_and_epns(tally.item(items.beyond_areas))[1],
    )
    # Where nothing was added, the error is that of one more failing state like the others.
    typical = tally.system[2:4] / tally.system[:2].clip(1e-300) / doubt.drawn
    return tuple(
        Estimate(one.value + more.value, math.hypot(one.std_error, more.std_error, least))
        for one, more, least in zip((known.indices["lolp"], known.indices["epns_mw"]), added, typical)
    )


def sample(case: Case, plan: Plan, options: Options, started: float, progress: Progress | None) -> tuple[str, Findings]:
    """The sampler that was used, and what it found."""
    name, sampler, choices = _build_sampler(case, plan.network, options)
    model, tally = sampler.model, Tally(len(case.areas), len(case.load_mw))
    known = _over_areas(case, options, started) if options.control_variate else None
    crossings = Crossings(case, model) if plan.time else None
    most_mw = model.most_load.sum(1).max(keepdims=True)

    def doubt(drawn: int) -> Doubt:
        return Doubt(drawn, sampler.max_weight, model.always_fails, model.random, crossings.most if crossings else 0.0)

    def system_estimates(drawn: int) -> tuple[Estimate, ...]:
        if known and tally.failures:
            return _controlled(known, tally, model, doubt(drawn))
        if sampler.plan and tally.failures:
            return sampler.plan.system_estimates(tally.by_row, drawn)
        return doubt(drawn).allowed_for(Averager(drawn).lolp_and_epns(tally.system), model.possible, most_mw)

    def draw(block: int, count: int) -> Iterator[Callable[[], Part]]:
        rng, neighbours = (host_draws(options.seed, stage, block) for stage in (MAIN_STAGE, NEIGHBOUR_STAGE))

        def finished(states: States, log_weight: np.ndarray, finish: Callable[[], Judged]) -> Part:
            judged = finish()
            return np.exp(log_weight), judged, crossings(states, judged, neighbours) if crossings else None

        for states, log_weight in sampler.draw(block, count):
            part = cache(
                partial(finished, states, log_weight, model.begin(*model.conditions_of(states, rng), states.level))
            )
            if model.monotone:  # otherwise the rest uses caches, so it waits its turn
                part()
            yield part

    def status(drawn: int) -> Status:
        return Status(system_estimates(drawn), tally.effective_failures, not model.possible)

    work = Work(draw, lambda _, part: tally.add(*part()), status, sampler.block_size, sampler.training_samples, True)
    run = run_blocks(work, options, started, progress)
    averager, training = Averager(run.drawn), sampler.training_samples + (known.samples if known else 0)

    def estimate(
        sums: np.ndarray, rows: np.ndarray | slice, possible: bool, most_mw: np.ndarray
    ) -> tuple[Estimate, ...]:
        found = [*averager.lolp_and_epns(sums), *([averager.events(sums)] if crossings else [])]
        share = float(model.system.row_probability[rows].sum())
        allowed = doubt(run.drawn).allowed_for(found, possible, most_mw, share)
        return (
            sampler.plan.with_dropped(allowed, rows, doubt(run.drawn).most_events)
            if sampler.plan and possible
            else allowed
        )

    lolp, epns = system_estimates(run.drawn)
    events = estimate(tally.system, slice(None), model.possible, most_mw)[2:]
    warnings = sampling_warnings(run, tally.failures, tally.effective_failures, "states", options)
    if known:
        choices["control variate"] = (
            f"the area model, {'sampled' if known.samples else 'exact'}; it gives the system's indices"
        )
    if not model.listed and plan.network != "dc":
        choices["cuts"] = "too many to list, so the likeliest are generated and a maximum flow judges each state"
    return name, Findings(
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
    )
