"""A chronological study as the driver runs it."""

from gpurel.case.case import Case
from gpurel.estimators.sequential import SequentialAccumulator
from gpurel.estimators.zero_failure import ZeroFailureBound, brief_events
from gpurel.execution.driver import sampling_warnings
from gpurel.execution.jobs import Run, SamplingJob, Status
from gpurel.methods.chronology.choosing import Drawing, drawing_of
from gpurel.methods.chronology.preparation import Preparation
from gpurel.methods.plan import Plan
from gpurel.networks.transport.exposure import Exposure
from gpurel.options import Options
from gpurel.results.run import Findings
from gpurel.samplers.comparison import compared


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


def chronological(case: Case, plan: Plan, options: Options, preparation: Preparation) -> SamplingJob:
    drawing = drawing_of(case, plan, options, preparation)
    model, source, rotation = drawing.model, drawing.source, drawing.source.rotation
    accumulator, by_events = SequentialAccumulator(case, model, source), source.weighs == "events"
    most_events = (1 + (plan.time != "steps") * drawing.components.repair.sum()) / case.step_hours

    def doubt(drawn: int) -> ZeroFailureBound:
        random = _is_random(case, drawing, drawn)
        always_fails = not random or (model.always_fails and not case.stores)
        brief = brief_events(accumulator.effective_failures, case.step_hours) * (source.from_shortages and random)
        audited_weight = drawing.aimed.audited_weight if drawing.aimed else 0.0
        return ZeroFailureBound(
            drawn, source.max_weight * random, always_fails, random, most_events, brief, audited_weight
        )

    def status(drawn: int) -> Status:
        certain = not (accumulator.loss_is_possible and _is_random(case, drawing, drawn))
        fewest = rotation.fewest_to_stop(drawn)
        return Status(accumulator.system_estimates(doubt(drawn))[:2], accumulator.effective_failures, certain, fewest)

    # A year is no state, so the states that trained the sampler are not counted among the years.
    spent = drawing.training * by_events

    def finish(run: Run) -> Findings:
        unit, warnings = "states" if by_events else "years", [*drawing.warnings, *model.warnings()]
        if accumulator.loss_is_possible and _is_random(case, drawing, run.drawn):
            warnings += sampling_warnings(run, accumulator.failures, accumulator.effective_failures, unit, options)
        choices = {"sampler": drawing.reason, "proposal": drawing.proposal}
        if rotation.length > 1:
            choices["weather"] = "the weather years are taken in turn, by their weights"
        return Findings(
            **accumulator.findings(doubt(run.drawn), options.cvar_level),
            converged=run.converged,
            stopped_by=run.stopped_by,
            samples=run.drawn + spent,
            training_samples=drawing.training,
            effective_samples=accumulator.effective_failures,
            choices=choices,
            warnings=warnings + _warnings(drawing, run),
            screen=drawing.aimed.screen if drawing.aimed else None,
            convergence=accumulator.running.snapshots(run.drawn),
            proposal=compared(drawing.aimed, options.seed) if drawing.aimed else None,
        )

    return SamplingJob(
        sampler=drawing.sampler,
        draw=source.draw,
        add=accumulator.add,
        status=status,
        finish=finish,
        sums={"ledger": accumulator} | ({"proposal": drawing.trained} if drawing.trained else {}),
        running=accumulator.running,
        solver_failures=model.solver_failures,
        block_size=source.block_size,
        spent=spent,
        ahead=model.monotone,
        every_core=isinstance(model, Exposure),
    )
