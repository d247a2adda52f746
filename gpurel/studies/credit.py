"""`gpurel credit`: a resource's ELCC and EFC, and the load or firm capacity that meets a standard.

With I(case) for the index, each measure is the MW that solves one equation:

    elcc   I(case + load) = I(case without the resource)
    efc    I(case without the resource + firm capacity) = I(case)
    load   I(case + load) = the standard
    firm   I(case + firm capacity) = the standard

Firm capacity is that of plants that never fail. `credit_search.py` solves an equation, and `trials.py` makes its runs.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from gpurel.case.case import Case
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.errors import InputError
from gpurel.execution.context import ExecutionContext
from gpurel.execution.folder import settings_of
from gpurel.execution.resources import Resources
from gpurel.methods.plan import plan_study
from gpurel.networks.registry import network_kind, reads_electrical_data
from gpurel.options import Options
from gpurel.results.credit import Credit, Measure
from gpurel.results.estimates import Estimate
from gpurel.results.kinds import CREDIT
from gpurel.studies.adjustment import Adjustment
from gpurel.studies.credit_question import CreditQuestion, question_of
from gpurel.studies.credit_search import Search, SearchRange, find_measure
from gpurel.studies.credited_resource import Resource, resource_of
from gpurel.studies.keywords import options_and_resources
from gpurel.studies.running import carry_out, provenance_of
from gpurel.studies.scaling import scaled_case
from gpurel.studies.trials import Measured, TrialRunner

# A standard over a horizon outside this range gets a warning that it is not over a year.
_SHORTEST_YEAR_H = 8700
_LONGEST_YEAR_H = 8800
_FIRST_STEPS_TO_THE_PEAK = 20  # with no nameplate, a search's first step is the peak load over this
_RANGE_OVER_SYSTEM_SIZE = 4  # a search gives up at this many times the peak load plus the installed capacity


def _lies_within_nameplate(
    resource: Resource | None, without: Case, question: CreditQuestion, options: Options
) -> bool:
    """Whether the resource is provably worth no less than nothing, and no more than firm capacity in its place.

    Over areas, more supply in a step never adds to that step's shed. So it holds for what only adds supply, from 0 to
    its nameplate, where nothing else links one step to the next. Another store would: it may lose its charge to this
    one. Demand response and a given schedule take power as well as give it.
    """
    if not (resource and resource.nameplate_mw and resource.only_supplies) or question.at:
        return False
    return not without.stores and network_kind(options).is_transport


def _searches(
    case: Case,
    resource: Resource | None,
    adjustment: Adjustment,
    question: CreditQuestion,
    options: Options,
    runner: TrialRunner,
) -> dict[str, Search]:
    """Return the search for each of the four measures, asked for or not. Nothing is run yet. `case` is as studied."""
    without = scaled_case(resource.without, options) if resource else case
    shaped = question.growth == "shaped"
    with_load = partial(adjustment.with_load, case, shaped=shaped)
    with_firm = partial(adjustment.with_firm, without)
    load = "load in the shape of the area's" if shaped else "flat load"
    standard = Measured(Estimate(question.standard or 0, 0))  # not used if there is no standard
    within_nameplate = _lies_within_nameplate(resource, without, question, options)
    # Only flat load that no forecast error multiplies is the opposite of firm capacity.
    load_is_firm = not (shaped or options.uncertainty.load_uncertainty)
    return {
        "elcc": Search(
            meaning=f"the {load} that it carries",
            case_at=with_load,
            direction=1,
            target=partial(runner.measure, without, "without"),
            within_nameplate=within_nameplate and load_is_firm,
        ),
        "efc": Search(
            meaning="the firm capacity that can replace it",
            case_at=with_firm,
            direction=-1,
            target=partial(runner.measure, case, "with"),
            within_nameplate=within_nameplate,
        ),
        "load": Search(f"the most {load} that can be added", with_load, direction=1, target=lambda: standard),
        "firm": Search("the least firm capacity that must be added", with_firm, direction=-1, target=lambda: standard),
    }


def _search_range(case: Case, resource: Resource | None, peak_mw: float) -> SearchRange:
    installed_mw = sum(plant.count * plant.capacity_mw for plant in case.generators)
    most_mw = _RANGE_OVER_SYSTEM_SIZE * (abs(peak_mw) + installed_mw) + 1
    nameplate_mw = resource.nameplate_mw if resource else None
    first_step_mw = nameplate_mw or max(peak_mw / _FIRST_STEPS_TO_THE_PEAK, 1.0)
    return SearchRange(first_step_mw=min(first_step_mw, most_mw), most_mw=most_mw)


def _compute(
    original: Case, question: CreditQuestion, options: Options, case_hash: str, context: ExecutionContext
) -> Credit:
    """Search for each of the question's measures in turn. `original` is the case as read."""
    if network_kind(options).simulates_transients:
        raise InputError("credit adds firm MW, which have no dynamic model; use --network ac, or `gpurel sweep`")
    case = scaled_case(original, options)
    runner = TrialRunner(question.index, options, context)
    resource = resource_of(original, question.of, question.units, options) if question.of else None
    adjustment = Adjustment(case, question.at, resource, options)
    searches = _searches(case, resource, adjustment, question, options, runner)
    peak_mw = float(case.load_mw.sum(1).max())
    extent = _search_range(case, resource, peak_mw)
    plan = plan_study(case, options, had_stores=bool(original.stores))

    measures: dict[str, Measure] = {}
    with context.computing(plan.network.is_power_flow):
        for name in question.measures:
            runner.begin_search(searches_left=len(question.measures) - len(measures))
            measures[name] = find_measure(name, searches[name], resource, runner, extent)

    # Where only some of the runs were exact, the record names the method that sampled.
    method = max(runner.samplers, key=lambda method: runner.samplers[method] is not None)
    record, device_reason = provenance_of(
        case, case_hash, options, context, method=method, sampler=runner.samplers[method]
    )
    warnings = [*case.warnings, *runner.warnings]
    if question.standard and not _SHORTEST_YEAR_H <= case.horizon_h <= _LONGEST_YEAR_H:
        warnings.append(f"the standard is taken over the horizon, which is {case.horizon_h:g} h and not a year")
    return Credit(
        measures=measures,
        index=question.index,
        resource=resource.names if resource else [],
        nameplate_mw=resource.nameplate_mw if resource else None,
        at=adjustment.shares,
        peak_mw=peak_mw,
        samples=runner.samples,
        stopped_by=runner.stopped_by,
        choices={"runs": f"{runner.runs}, by {' and '.join(runner.samplers)}", "device": device_reason},
        warnings=warnings,
        **record,
    )


def run_credit(
    case: Case,
    question: CreditQuestion,
    options: Options,
    resources: Resources,
    show: Callable[[Credit], None] | None = None,
) -> Credit:
    """Carry out a credit study. If `resources` name a folder, it resumes from there and is saved there."""
    if options.sampling.phi:
        raise InputError("--phi biases each run by another amount, so it would bias the credit; drop it")
    if question.index == "lole_d" and options.method == "auto":  # days with loss need whole years
        chronology = options.chronology
        continuous = chronology.time == "continuous" or chronology.repair_distribution != "exponential"
        options = replace(options, method="next-event" if continuous else "sequential")
    case_hash = fingerprint(case, reads_electrical_data(options))
    settings = [asdict(question), settings_of(options)]
    compute = partial(_compute, case, question, options, case_hash)
    return carry_out(
        CREDIT, compute, case_hash=case_hash, settings=settings, device=options.device, resources=resources, show=show
    )


def credit(
    case: Case,
    of: str | Sequence[str] | None = None,
    *,
    units: int | None = None,
    standard: float | str | None = None,
    index: str | None = None,
    at: str | Sequence[str] | None = None,
    growth: str = "auto",
    only: str | None = None,
    **options: Any,
) -> Credit:
    """The ELCC and EFC of what `of` names in `case`, or the load and firm capacity at which it meets `standard`.

    Each argument is the `gpurel credit` option of the same name, and the other keywords are those of `assess`.
    Raises `InputError`.
    """
    checked, resources = options_and_resources(options, "credit")
    check_case(case, "credit", reads_electrical_data(checked))
    question = question_of(of=of, units=units, standard=standard, index=index, at=at, growth=growth, only=only)
    return run_credit(case, question, checked, resources)
