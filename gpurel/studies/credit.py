"""`gpurel credit`: a resource's ELCC and EFC, and the load or firm capacity that meets a standard."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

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
from gpurel.results.credit import Credit, Measure, Trial
from gpurel.results.estimates import Estimate
from gpurel.results.kinds import CREDIT
from gpurel.studies.credit_question import Question, question_of
from gpurel.studies.keywords import options_and_resources
from gpurel.studies.roots import Z_95, Crossing, Gap
from gpurel.studies.running import carry_out, provenance_of
from gpurel.studies.scaling import scaled_case
from gpurel.studies.trials import Bench, Measured, OutOfBudget, gap_between
from gpurel.studies.variants import Adjustment, Resource, resource_of

_NO_EFFECT = (
    "the index is the same with and without the resource, within its error, so its credit is given as 0; it may be "
    "too small for this --cov, or lie behind a limit"
)
_YEAR_H = (8700, 8800)
log = logging.getLogger("gpurel")


class _Search(NamedTuple):
    meaning: str
    case_at: Callable[[float], Case]
    sign: int  # 1 if the index rises with the MW
    target: Callable[[], Measured]
    capped: bool = False  # whether it is known to lie from 0 to the nameplate


def _interval(
    crossing: Crossing, search: _Search, resource: Resource | None, step: float, bench: Bench
) -> list[float | None]:
    """The root, then the ends of its 95 % interval."""
    find: Callable[[float], float | None] = crossing.within_limits if search.capped else crossing.root
    if resource and crossing.is_zero_at(0.0, Z_95):
        bench.warnings[_NO_EFFECT], root = None, 0.0
    elif resource and resource.firm and search.capped and crossing.is_zero_at(step, 0.1):
        root = step  # a step of the index could hide that
    else:
        root = find(0.0)  # type: ignore[assignment]
    return [root] * 3 if crossing.exact or root is None else [root, find(Z_95), find(-Z_95)]


def _measure(
    name: str, search: _Search, resource: Resource | None, bench: Bench, step: float, limits: tuple[float, float]
) -> Measure:
    target, trials = search.target(), dict[float, Estimate]()
    if not target.estimate.value:
        seen = "none was seen" if target.estimate.upper_bound else "it is impossible"
        raise InputError(f"{name}: there is no loss of load to match, as {seen}; raise the load, or the samples")

    def gap(rising: float) -> Gap:
        mw = search.sign * rising + 0.0
        found = bench(search.case_at(mw), (name, mw), target.estimate.value)
        trials[mw] = found.estimate
        return gap_between(found, target)

    low, high = sorted(search.sign * limit for limit in ((0, step) if search.capped else limits))
    crossing = Crossing(gap, search.sign * step, (low, high))
    try:
        interval = _interval(crossing, search, resource, search.sign * step, bench)
    except OutOfBudget as cap:
        interval = [*crossing.so_far()]
        bench.warnings[f"{cap} ended the search for {name}; its interval is the range that the runs had reached"] = None
    except KeyboardInterrupt:
        ends = sorted(search.sign * end for end in crossing.bracket() if end is not None)
        log.warning(
            f"interrupted; {name} is "
            + (f"from {ends[0]:.5g} to {ends[1]:.5g} MW so far" if ends[1:] else "not yet bracketed")
        )
        raise
    if crossing.falls_somewhere:
        bench.warnings[f"{name}: the index does not move one way with the MW, so other MW may give it too"] = None
    if len(found := [search.sign * one + 0.0 for one in interval if one is not None]) < 3:
        raise InputError(
            f"{name}: nothing from {limits[0]:,.0f} to {limits[1]:,.0f} MW settles at {target.estimate.value:.4g}; the "
            "loss of load may lie in other areas, which --at can name"
        )
    estimate = Estimate(found[0], (max(found) - min(found)) / (2 * Z_95), min(found), max(found))
    return Measure(estimate, target.estimate, search.meaning, [Trial(*item) for item in sorted(trials.items())])


def _lies_within_nameplate(resource: Resource | None, without: Case, question: Question, options: Options) -> bool:
    """Whether the resource is provably worth no less than nothing, and no more than firm capacity in its place.

    Over areas, more supply in a step never adds to that step's shed. So it holds for what only adds supply, from 0 to
    its nameplate, where nothing else links one step to the next. Another store would: it may lose its charge to this
    one. Demand response and a given schedule take power as well as give it.
    """
    if not (resource and resource.nameplate_mw and resource.only_supplies) or question.at:
        return False
    return not without.stores and network_kind(options).is_transport


def _answer(original: Case, question: Question, options: Options, case_hash: str, context: ExecutionContext) -> Credit:
    if network_kind(options).simulates_transients:
        raise InputError("credit adds firm MW, which have no dynamic model; use --network ac, or `gpurel sweep`")
    case, bench = scaled_case(original, options), Bench(question.index, options, context)
    resource = resource_of(original, question.of, question.units, options) if question.of else None
    adjustment, shaped = Adjustment(case, question.at, resource, options), question.growth == "shaped"
    without = scaled_case(resource.without, options) if resource else case
    loaded, firmed = partial(adjustment.with_load, case, shaped=shaped), partial(adjustment.with_firm, without)
    load, standard = (
        "load in the shape of the area's" if shaped else "flat load",
        Measured(Estimate(question.standard or 0, 0)),
    )
    capped = _lies_within_nameplate(resource, without, question, options)
    searches = {
        "elcc": _Search(
            f"the {load} that it carries",
            loaded,
            1,
            partial(bench, without, "without"),
            capped and not (shaped or options.uncertainty.load_uncertainty),
        ),
        "efc": _Search("the firm capacity that can replace it", firmed, -1, partial(bench, case, "with"), capped),
        "load": _Search(f"the most {load} that can be added", loaded, 1, lambda: standard),
        "firm": _Search("the least firm capacity that must be added", firmed, -1, lambda: standard),
    }
    peak = float(case.load_mw.sum(1).max())
    most = 4 * (abs(peak) + sum(unit.count * unit.capacity_mw for unit in case.generators)) + 1
    step = min((resource and resource.nameplate_mw) or max(peak / 20, 1.0), most)
    plan = plan_study(case, options, bool(original.stores))
    with context.computing(plan.network.is_power_flow):
        measures: dict[str, Measure] = {}
        for name in question.measures:
            bench.begin_search(searches_left=len(question.measures) - len(measures))
            measures[name] = _measure(name, searches[name], resource, bench, step, (-most, most))
    used, sampler = max(bench.methods.values(), key=lambda pair: pair[1] is not None)
    record, why = provenance_of(case, case_hash, options, context, method=used.method, sampler=sampler)
    warnings = [*case.warnings, *bench.warnings]
    if question.standard and not _YEAR_H[0] <= case.horizon_h <= _YEAR_H[1]:
        warnings.append(f"the standard is taken over the horizon, which is {case.horizon_h:g} h and not a year")
    return Credit(
        **record,
        measures=measures,
        index=question.index,
        resource=resource.names if resource else [],
        nameplate_mw=resource.nameplate_mw if resource else None,
        at=adjustment.shares,
        peak_mw=peak,
        samples=bench.samples,
        stopped_by=bench.stopped_by,
        choices={"runs": f"{bench.runs}, by {' and '.join(bench.methods)}", "device": why},
        warnings=warnings,
    )


def run_credit(
    case: Case, question: Question, options: Options, resources: Resources, show: Callable[[Credit], None] | None = None
) -> Credit:
    if options.sampling.phi:
        raise InputError("--phi biases each run by another amount, so it would bias the credit; drop it")
    if question.index == "lole_d" and options.method == "auto":  # days with loss need whole years
        years = options.chronology.time == "continuous" or options.chronology.repair_distribution != "exponential"
        options = replace(options, method="next-event" if years else "sequential")
    case_hash, settings = fingerprint(case, reads_electrical_data(options)), [asdict(question), settings_of(options)]
    compute = partial(_answer, case, question, options, case_hash)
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
    chosen, resources = options_and_resources(options, "credit")
    check_case(case, "credit", reads_electrical_data(chosen))
    question = question_of(of, units, standard, index, at, growth, only)
    return run_credit(case, question, chosen, resources)
