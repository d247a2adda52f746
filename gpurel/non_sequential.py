"""`non-sequential`: independent states from a sampler."""

from collections.abc import Iterator

import numpy as np

from .analytic.bounds import row_bounds
from .case import Case
from .driver import Progress, Status, Work, run_blocks, sampling_warnings
from .findings import itemised
from .frequency import Crossings, Events
from .model import Judged, build_model
from .options import Options
from .plan import Plan
from .result import Estimate, Findings, indices_of
from .samplers import SAMPLERS, bins
from .samplers.base import MAIN_STAGE, NEIGHBOUR_STAGE, Sampler, host_draws
from .strata import find_strata
from .tally import Averager, Tally
from .unseen import Doubt

_MOST_PLANTS_ONE_BY_ONE = 512


def _build_sampler(case: Case, network: str, options: Options) -> tuple[str, Sampler, dict[str, str]]:
    stratified = options.strata != "none"
    name, reason = options.sampler, "as asked"
    if name == "auto":
        implied = ("bins", "--strata was given") if stratified else ("ce", "--phi was given") if options.phi else None
        name, reason = implied or ("cuts", "the default")
    build, resolution = SAMPLERS[name]
    if options.resolution != "auto":
        resolution = options.resolution
    elif name == "cuts" and len(case.generators) > _MOST_PLANTS_ONE_BY_ONE:
        resolution = "small-groups"
    choices = {"sampler": reason, "resolution": resolution}
    if not stratified:
        return name, build(build_model(case, network, resolution, options), options), choices
    strata = find_strata(case, options.strata)
    bounds = row_bounds(case, network, options.forecast())
    model = build_model(case, network, resolution, options, strata.label)
    return name, bins.build(model, options, (strata, bounds)), choices


def sample(case: Case, plan: Plan, options: Options, started: float, progress: Progress | None) -> tuple[str, Findings]:
    """The sampler that was used, and what it found."""
    name, sampler, choices = _build_sampler(case, plan.network, options)
    model, tally = sampler.model, Tally(len(case.areas), len(case.load_mw))
    crossings = Crossings(case, model) if plan.time else None
    most_mw = model.system.most_load.sum(1).max(keepdims=True)

    def doubt(drawn: int) -> Doubt:
        return Doubt(drawn, sampler.max_weight, model.always_fails, model.random, crossings.most if crossings else 0.0)

    def system_estimates(drawn: int) -> tuple[Estimate, ...]:
        if sampler.plan and tally.failures:
            return sampler.plan.system_estimates(tally.by_row, drawn)
        return doubt(drawn).allowed_for(Averager(drawn).lolp_and_epns(tally.system), model.possible, most_mw)

    def draw(block: int, count: int) -> Iterator[tuple[np.ndarray, Judged, Events | None]]:
        rng, neighbours = (host_draws(options.seed, stage, block) for stage in (MAIN_STAGE, NEIGHBOUR_STAGE))
        for states, log_weight in sampler.draw(block, count):
            judged = model.judge(states, rng)
            yield np.exp(log_weight), judged, crossings(states, judged, neighbours) if crossings else None

    def status(drawn: int) -> Status:
        return Status(system_estimates(drawn), tally.effective_failures, not model.possible)

    work = Work(draw, lambda _, part: tally.add(*part), status, sampler.block_size, sampler.training_samples)
    run = run_blocks(work, options, started, progress)
    averager = Averager(run.drawn)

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
    if not model.listed:
        choices["cuts"] = "too many to list, so the likeliest are generated and a maximum flow judges each state"
    return name, Findings(
        indices_of(lolp, epns, case.horizon_h, *events) | averager.duration(tally.system),
        **itemised(case, model, tally, averager, estimate),
        converged=run.converged,
        stopped_by=run.stopped_by,
        samples=run.drawn + sampler.training_samples,
        training_samples=sampler.training_samples,
        effective_samples=tally.effective_failures,
        shortfall=averager.shortfall(tally, options.cvar_level),
        choices=choices | {"proposal": sampler.description},
        warnings=[*sampler.warnings, *(warnings if model.possible else [])],
        strata=sampler.plan.report(tally.by_row, run.drawn) if sampler.plan else None,
    )
