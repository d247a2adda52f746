"""A chronological study as the driver runs it."""

from ..case import Case
from ..driver import Run, Status, Work, sampling_warnings
from ..options import Options
from ..plan import Plan
from ..result import Findings
from ..samplers.comparison import compared
from ..unseen import Doubt, brief_events
from .choosing import Drawing, drawing_of
from .exposure import Exposure
from .ledger import Ledger
from .preparation import Preparation


def _is_random(case: Case, drawing: Drawing, drawn: int) -> bool:
    """Whether chance has any part in the first `drawn` samples."""
    model, source = drawing.model, drawing.source
    if len(drawing.components.levels) or model.system.forecast.deviation > 0:
        return True
    if source.weighs == "events" and not isinstance(model, Exposure) and model.random:
        return True
    in_turn = source.rotation.length > 1 and source.rotation.is_whole(drawn)
    return len(case.scenarios) > 1 and not in_turn


def _warnings(drawing: Drawing, run: Run) -> list[str]:
    warnings = []
    if slowed := drawing.components.slowed:
        warnings.append(
            f"{slowed:,} components fail or are repaired in less than a step on average; their stays were "
            "lengthened to a step at the same outage rate, so use shorter steps or continuous time for their "
            "frequency"
        )
    if run.drawn < (length := drawing.source.rotation.length):
        warnings.append(f"it takes {length:,} samples to meet every weather year, so the error bars are rough")
    return warnings


def chronological(case: Case, plan: Plan, options: Options, preparation: Preparation) -> Work:
    drawing = drawing_of(case, plan, options, preparation)
    model, source, rotation = drawing.model, drawing.source, drawing.source.rotation
    ledger, by_events = Ledger(case, model, source), source.weighs == "events"
    most_events = (1 + (plan.time != "steps") * drawing.components.repair.sum()) / case.step_hours

    def doubt(drawn: int) -> Doubt:
        random = _is_random(case, drawing, drawn)
        always_fails = not random or (model.always_fails and not case.stores)
        brief = brief_events(ledger.effective_failures, case.step_hours) * (source.from_shortages and random)
        audited_weight = drawing.aimed.audited_weight if drawing.aimed else 0.0
        return Doubt(drawn, source.max_weight * random, always_fails, random, most_events, brief, audited_weight)

    def status(drawn: int) -> Status:
        certain = not (ledger.loss_is_possible and _is_random(case, drawing, drawn))
        fewest = rotation.fewest_to_stop(drawn)
        return Status(ledger.system_estimates(doubt(drawn))[:2], ledger.effective_failures, certain, fewest)

    # A year is no state, so the states that trained the sampler are not counted among the years.
    spent = drawing.training * by_events

    def finish(run: Run) -> Findings:
        unit, warnings = "states" if by_events else "years", [*drawing.warnings, *model.remarks()]
        if ledger.loss_is_possible and _is_random(case, drawing, run.drawn):
            warnings += sampling_warnings(run, ledger.failures, ledger.effective_failures, unit, options)
        choices = {"sampler": drawing.reason, "proposal": drawing.proposal}
        if rotation.length > 1:
            choices["weather"] = "the weather years are taken in turn, by their weights"
        return Findings(
            **ledger.findings(doubt(run.drawn), options.cvar_level),
            converged=run.converged,
            stopped_by=run.stopped_by,
            samples=run.drawn + spent,
            training_samples=drawing.training,
            effective_samples=ledger.effective_failures,
            choices=choices,
            warnings=warnings + _warnings(drawing, run),
            screen=drawing.aimed.screen if drawing.aimed else None,
            convergence=ledger.running.snapshots(run.drawn),
            proposal=compared(drawing.aimed, options.seed) if drawing.aimed else None,
        )

    return Work(
        sampler=drawing.sampler,
        draw=source.draw,
        add=ledger.add,
        status=status,
        finish=finish,
        sums={"ledger": ledger} | ({"proposal": drawing.trained} if drawing.trained else {}),
        running=ledger.running,
        troubles=model.troubles,
        block_size=source.block_size,
        spent=spent,
        ahead=model.monotone,
        every_core=isinstance(model, Exposure),
    )
