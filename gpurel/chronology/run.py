"""A chronological study: choosing how its samples are drawn, and running them."""

from typing import NamedTuple

import numpy as np

from gpurel_kernels.states import BLOCK

from ..case import TOLERANCE_MW, Case
from ..driver import Run, Status, Work, sampling_warnings
from ..model import AreaModel
from ..networks import model_of, sampler_of, trainer_of
from ..options import Options
from ..plan import WALKS, Plan
from ..result import Findings
from ..samplers.base import TRAINING_STAGE, Sampler, host_draws
from ..samplers.comparison import compared
from ..unseen import Doubt, brief_events
from .distortion import Distortion
from .ledger import Ledger, Source
from .redispatch import redispatcher
from .simulation import Simulation
from .walks import walks
from .years import anchored_years, forward_years

_COMMON_SHARE, _COMMON_HOURS = 0.01, 24  # of shortage; from either on, most years have one anyway
_MOST_AIMED_AT = 5000  # components; a block of their states takes 160 MB, several times over
_PILOT_BLOCK = (1 << 26) - 1  # which no run reaches


class _Drawing(NamedTuple):
    sampler: str
    reason: str
    source: Source
    proposal: str
    training: int = 0
    warnings: tuple[str, ...] = ()
    aimed: Sampler | None = None  # of the states that anchor the samples


def _shortage_is_common(sampler: Sampler, seed: int, horizon_h: float) -> bool:
    total, count = 0.0, min(BLOCK, sampler.block_size)
    for states, log_weight, _ in sampler.draw(_PILOT_BLOCK, count):
        shed = sampler.model.judge(states, host_draws(seed, TRAINING_STAGE, _PILOT_BLOCK)).shed
        total += np.exp(log_weight) @ (shed[: len(log_weight)].sum(1) > TOLERANCE_MW)
    return total > min(_COMMON_SHARE, _COMMON_HOURS / horizon_h) * count


def _drawing(simulation: Simulation, plan: Plan, options: Options) -> _Drawing:
    model, case, asked = simulation.model, simulation.case, options.sampler != "auto"
    name, reason = (
        (options.sampler, "as asked")
        if asked
        else ("ce", "--phi was given")
        if options.phi
        else ("cuts", "the default")
    )
    if plan.method in WALKS:
        sampler = sampler_of(name, plan.network, model, options)
        source = walks(simulation, sampler, redispatcher(simulation))
        return _Drawing(name, reason, source, sampler.description, sampler.training_samples, sampler.warnings, sampler)
    plain = "years drawn from their true distribution"
    if simulation.paces or (not asked and len(simulation.components.levels) > _MOST_AIMED_AT):
        why = "outage rates change" if simulation.paces else "the units are too many to aim at one by one"
        return _Drawing("crude", reason if asked else why, forward_years(simulation, None), plain)
    if name == "crude" or not model.possible or model.always_fails or not len(simulation.components.levels):
        reason = reason if asked else "there is no rare outage to aim at"
        return _Drawing(name if asked else "crude", reason, forward_years(simulation, None), plain)
    if name == "ce" and not (case.stores or case.consumers or plan.network == "ac"):
        trained = trainer_of(plan.network)(model, options)
        source = forward_years(simulation, Distortion(simulation, trained.parts))
        return _Drawing(name, reason, source, f"years under the failure rates of {trained.description}", *trained[2:])
    sampler = sampler_of(name, plan.network, model, options)
    training = sampler.training_samples + min(BLOCK, sampler.block_size) * (not asked)
    if not asked and _shortage_is_common(sampler, options.seed, case.horizon_h):
        return _Drawing("crude", "shortages are common", forward_years(simulation, None), plain, training)
    proposal = f"years drawn both ways from a shortage; {sampler.description}"
    return _Drawing(name, reason, anchored_years(simulation, sampler), proposal, training, sampler.warnings, sampler)


def _is_random(simulation: Simulation, model: AreaModel, source: Source) -> bool:
    weather = len(simulation.case.scenarios) > 1 or model.system.forecast.deviation > 0
    return bool(len(simulation.components.levels)) or weather or (source.weighs == "events" and model.random)


def chronological(case: Case, plan: Plan, options: Options) -> Work:
    model = model_of(case, plan.network, "single-units", options)
    simulation = Simulation(case, model, plan.network, plan.time == "steps", options)
    drawing = _drawing(simulation, plan, options)
    source, random = drawing.source, _is_random(simulation, model, drawing.source)
    ledger, by_events = Ledger(case, model, source), source.weighs == "events"
    most_events = (1 + (plan.time != "steps") * simulation.components.repair.sum()) / case.step_hours

    def doubt(drawn: int) -> Doubt:
        always_fails = not random or (model.always_fails and not case.stores)
        brief = brief_events(ledger.effective_failures, case.step_hours) * (source.from_shortages and random)
        return Doubt(drawn, source.max_weight * random, always_fails, random, most_events, brief)

    def status(drawn: int) -> Status:
        certain = not (model.possible and random)
        return Status(ledger.system_estimates(doubt(drawn))[:2], ledger.effective_failures, certain)

    # A year is no state, so the states that trained the sampler are not counted among the years.
    spent = drawing.training * by_events

    def finish(run: Run) -> Findings:
        unit, warnings = "states" if by_events else "years", [*drawing.warnings, *model.remarks()]
        if model.possible and random:
            warnings += sampling_warnings(run, ledger.failures, ledger.effective_failures, unit, options)
        if slowed := simulation.components.slowed:
            warnings.append(
                f"{slowed:,} components fail or are repaired in less than a step on average; their stays were "
                "lengthened to a step at the same outage rate, so use shorter steps or continuous time for their "
                "frequency"
            )
        return Findings(
            **ledger.findings(doubt(run.drawn), options.cvar_level),
            converged=run.converged,
            stopped_by=run.stopped_by,
            samples=run.drawn + spent,
            training_samples=drawing.training,
            effective_samples=ledger.effective_failures,
            choices={"sampler": drawing.reason, "proposal": drawing.proposal},
            warnings=warnings,
            screen=drawing.aimed.screen if drawing.aimed else None,
            convergence=ledger.running.snapshots(run.drawn),
            proposal=compared(drawing.aimed, options.seed) if drawing.aimed else None,
        )

    sums = {"ledger": ledger}, ledger.running, model.troubles
    return Work(
        drawing.sampler, source.draw, ledger.add, status, finish, *sums, source.block_size, spent, model.monotone
    )
