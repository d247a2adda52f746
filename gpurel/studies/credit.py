"""`gpurel credit`: a resource's ELCC and EFC, and the load or firm capacity that meets a standard."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from numbers import Integral, Real
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from ..case import Case, check_is_case, fingerprint
from ..chronology.batches import sizes
from ..devices import on_device
from ..driver import UNFINISHED, Status, Work, run_blocks
from ..errors import InputError
from ..execution.folder import settings_of
from ..execution.setting import Resources, Setting, opened
from ..export import finished, save_study
from ..networks import host_threads
from ..options import POWER_FLOWS, Options, scaled_case
from ..plan import Plan, plan_study
from ..result import Estimate, Record, as_document, estimates
from ..result_tables import Flat, frame_of
from ..running import BATCHES
from ..study import record_of, split_keywords, without_sampling, work_of
from .roots import Z_95, Crossing, Gap
from .variants import Adjustment, Resource, resource_of

INDICES = ("lole_h", "eens_mwh", "lole_d", "lole_daily_peak_d")
MEASURES = ("elcc", "efc", "load", "firm")
GROWTHS = ("auto", "flat", "shaped")
_SHORT_NAMES = {"lole": "lole_h", "eens": "eens_mwh"}
_UNITS = {"h": "lole_h", "hours": "lole_h", "d": "lole_d", "day": "lole_d", "days": "lole_d", "mwh": "eens_mwh"}
_FAR = 30.0  # in the logarithm of an index
_NO_EFFECT = (
    "the index is the same with and without the resource, within its error, so its credit is given as 0; it may be "
    "too small for this --cov, or lie behind a limit"
)
_YEAR_H = (8700, 8800)
log = logging.getLogger("gpurel")


@dataclass(frozen=True)
class Trial:
    """The index with that many MW added."""

    mw: float
    index: Estimate


@dataclass(frozen=True)
class Measure:
    """`mw` has the ends of its 95 % interval as its bounds."""

    mw: Estimate
    target: Estimate
    meaning: str
    trials: list[Trial]


@dataclass(frozen=True, kw_only=True)
class Credit(Record):
    """`measures` holds "elcc" and "efc" for a resource, or "load" and "firm" for a standard."""

    measures: dict[str, Measure]
    index: str
    resource: list[str]
    at: dict[str, float]
    peak_mw: float
    samples: int
    stopped_by: str
    choices: dict[str, str]
    warnings: list[str]
    nameplate_mw: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The JSON object that `--json` prints."""
        return as_document(self)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row a measure."""
        return frame_of(table_of(self))


def table_of(found: Credit) -> Flat:
    header = "measure,mw,std_error,lower_bound,upper_bound,index,target".split(",")
    rows = [(name, *vars(one.mw).values(), found.index, one.target.value) for name, one in found.measures.items()]
    return Flat(header, rows)


def credit_from(data: dict[str, Any]) -> Credit:
    measures = {
        name: Measure(**estimates(one) | {"trials": [Trial(**estimates(trial)) for trial in one["trials"]]})
        for name, one in data["measures"].items()
    }
    return Credit(**data | {"measures": measures})


@dataclass(frozen=True)
class Question:
    of: tuple[str, ...]
    units: int | None
    standard: float | None
    index: str
    at: tuple[str, ...]
    growth: str
    measures: tuple[str, ...]


def names_of(given: str | Sequence[str] | None, flag: str) -> tuple[str, ...]:
    names = () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{flag}: {given!r} is not a name or a list of names")
    return names  # type: ignore[return-value]


def _standard(given: float | str, index: str | None) -> tuple[float, str | None]:
    if isinstance(given, str) and (match := re.fullmatch(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*([a-z]*)\s*", given.lower())):
        if unit := _UNITS.get(match[2]):
            if index and index != unit and not (index.endswith("_d") and unit == "lole_d"):
                raise InputError(f"--standard {given} is not in the unit of --index {index}; drop one of the two")
            given, index = float(match[1]), index or unit
        elif not match[2]:
            given = float(match[1])
    if not (isinstance(given, Real) and 0 < given < math.inf):
        raise InputError(f"--standard: {given!r} is not a number above 0 with a unit, such as 0.1d, 2.4h or 500MWh")
    if index is None:  # 0.1 hours for 0.1 days would be a costly mistake
        raise InputError(f"--standard {given:g}: give its unit, as in 0.1d, 2.4h or 500MWh, or name it with --index")
    return float(given), index


def question_of(of: Any, units: Any, standard: Any, index: Any, at: Any, growth: Any, only: Any) -> Question:
    of, index = names_of(of, "--of"), _SHORT_NAMES.get(index, index) if isinstance(index, str) else index
    if bool(of) == (standard is not None):
        raise InputError("credit needs either --of NAME, for a resource's ELCC and EFC, or --standard, as in 0.1d")
    measures = MEASURES[:2] if of else MEASURES[2:]
    for flag, value, known in (("index", index, INDICES), ("growth", growth, GROWTHS), ("only", only, measures)):
        if value not in (*known, *[None] * (flag != "growth")):
            raise InputError(f"--{flag}: {value!r} is not available; use one of {', '.join(known)}")
    if units is not None and not (of and isinstance(units, Integral)):
        raise InputError("--units counts the units of the plant that --of names; give a whole number, or drop it")
    if standard is not None:
        standard, index = _standard(standard, index)
    growth = growth if growth != "auto" else "flat" if of else "shaped"
    chosen = (only,) if only else measures
    return Question(
        of, None if units is None else int(units), standard, index or "lole_h", names_of(at, "--at"), growth, chosen
    )


class _Measured(NamedTuple):
    estimate: Estimate
    shares: np.ndarray | None = None  # what each batch adds to the index, less what it is expected to
    one_sample: float = 0.0  # of the index


def _gap(found: _Measured, target: _Measured) -> Gap:
    """The logarithm of their ratio. The runs share their draws, so its error comes from their batches, in pairs."""
    value, goal = found.estimate.value, target.estimate.value
    if value == 0:
        return Gap(-_FAR, 0.0) if (found.estimate.upper_bound or 0) < goal else Gap(-1.0, 1.0)
    error = math.hypot(found.estimate.std_error / value, target.estimate.std_error / goal)
    if found.shares is not None and target.shares is not None:
        paired = float(np.linalg.norm(found.shares - target.shares)) * math.sqrt(BATCHES / (BATCHES - 1))
        error = max(paired, found.one_sample, target.one_sample)  # equal samples do not prove equal indices
    return Gap(float(np.clip(math.log(value / goal), -_FAR, _FAR)), error)


class _Bench:
    """Measures one index in case after case, under one seed."""

    def __init__(self, index: str, options: Options, setting: Setting) -> None:
        self._index, self._options, self._setting = index, options, replace(setting, progress=None)
        self._progress, self.samples, self.runs = setting.progress, 0, 0
        self.methods: dict[str, tuple[Plan, str | None]] = {}
        self.warnings: dict[str, None] = {}
        self.stopped_by = "complete"

    def _hurried(self, work: Work, case: Case, goal: float) -> Work:
        """An index that is far below the goal is slow to pin down, and need not be."""

        def status(drawn: int) -> Status:
            usual = work.status(drawn)
            seen = usual.watched[self._index == "eens_mwh"]
            most = (seen.upper_bound or seen.value + 6 * seen.std_error) * case.horizon_h / min(case.step_hours, 1)
            return usual._replace(certain=usual.certain or most < goal / 4)

        return work._replace(status=status)

    def __call__(self, case: Case, name: Any, goal: float = 0.0) -> _Measured:
        options, started, setting = self._options, monotonic(), self._setting.for_run(name)
        plan, findings = without_sampling(case, plan_study(case, options, False), options, started, setting)
        sampler, shares = None, None
        if findings is None:
            work = (recipe := partial(work_of, case, plan, options))()
            run = run_blocks(self._hurried(work, case, goal), recipe, options, started, setting)
            sampler, findings, sums = (
                work.sampler,
                work.finish(run),
                work.running.by_batch[int(self._index == "eens_mwh")],
            )
            if self._index in INDICES[:2] and findings.convergence is not None and sums.any() and run.drawn >= BATCHES:
                shares = sums / sums.sum() - sizes(run.drawn, BATCHES) / run.drawn
        if setting.interrupt.requested:
            raise KeyboardInterrupt
        if self._index not in findings.indices:
            remedy = "--method exact on one node" if "peak" in self._index else "--method sequential --sampler cuts"
            raise InputError(f"--index {self._index}: --method {plan.method} does not give it here; use {remedy}")
        index = findings.indices[self._index]
        if findings.stopped_by in UNFINISHED:
            self.stopped_by = findings.stopped_by
        if not (goal and sampler) or goal / 2 < index.value < 2 * goal or findings.stopped_by in UNFINISHED:
            self.warnings |= dict.fromkeys(findings.warnings)
        self.methods[plan.method] = plan, sampler
        self.samples, self.runs = self.samples + findings.samples, self.runs + 1
        if self._progress:
            self._progress(self.samples, 1 - 0.9**self.runs)
        return _Measured(index, shares, 1 / max(findings.effective_samples or 1, 1))


class _Search(NamedTuple):
    meaning: str
    case_at: Callable[[float], Case]
    sign: int  # 1 if the index rises with the MW
    target: Callable[[], _Measured]
    capped: bool = False  # whether it is known to lie from 0 to the nameplate


def _interval(
    crossing: Crossing, search: _Search, resource: Resource | None, step: float, bench: _Bench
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
    name: str, search: _Search, resource: Resource | None, bench: _Bench, step: float, limits: tuple[float, float]
) -> Measure:
    target, trials = search.target(), dict[float, Estimate]()
    if not target.estimate.value:
        seen = "none was seen" if target.estimate.upper_bound else "it is impossible"
        raise InputError(f"{name}: there is no loss of load to match, as {seen}; raise the load, or the samples")

    def gap(rising: float) -> Gap:
        mw = search.sign * rising + 0.0
        found = bench(search.case_at(mw), (name, mw), target.estimate.value)
        trials[mw] = found.estimate
        return _gap(found, target)

    low, high = sorted(search.sign * limit for limit in ((0, step) if search.capped else limits))
    crossing = Crossing(gap, search.sign * step, (low, high))
    try:
        interval = _interval(crossing, search, resource, search.sign * step, bench)
    except KeyboardInterrupt:
        ends = sorted(search.sign * end for end in crossing.bracket() if end is not None)
        log.warning(
            f"interrupted; {name} is "
            + (f"from {ends[0]:.5g} to {ends[1]:.5g} MW so far" if ends[1:] else "not yet bracketed")
        )
        raise
    if len(found := [search.sign * one + 0.0 for one in interval if one is not None]) < 3:
        raise InputError(
            f"{name}: nothing from {limits[0]:,.0f} to {limits[1]:,.0f} MW settles at {target.estimate.value:.4g}; the "
            "loss of load may lie in other areas, which --at can name"
        )
    estimate = Estimate(found[0], (max(found) - min(found)) / (2 * Z_95), min(found), max(found))
    return Measure(estimate, target.estimate, search.meaning, [Trial(*item) for item in sorted(trials.items())])


def _answer(original: Case, question: Question, options: Options, setting: Setting, case_hash: str) -> Credit:
    if options.network == "dynamic":
        raise InputError("credit adds firm MW, which have no dynamic model; use --network ac, or `gpurel sweep`")
    started, case, bench = monotonic(), scaled_case(original, options), _Bench(question.index, options, setting)
    resource = resource_of(original, question.of, question.units, options) if question.of else None
    adjustment, shaped = Adjustment(case, question.at, resource, options), question.growth == "shaped"
    without = scaled_case(resource.without, options) if resource else case
    loaded, firmed = partial(adjustment.with_load, case, shaped=shaped), partial(adjustment.with_firm, without)
    load, standard = (
        "load in the shape of the area's" if shaped else "flat load",
        _Measured(Estimate(question.standard or 0, 0)),
    )
    # Over areas, a plant or a store is worth no more than firm capacity in its place, and no less than nothing.
    capped = bool(
        resource and resource.nameplate_mw and not (resource.has_lines or question.at or options.network in POWER_FLOWS)
    )
    capped &= not any(store.payback_h for store in case.stores) and options.storage != "injection"
    searches = {
        "elcc": _Search(
            f"the {load} that it carries",
            loaded,
            1,
            partial(bench, without, "without"),
            capped and not (shaped or options.load_uncertainty),
        ),
        "efc": _Search("the firm capacity that can replace it", firmed, -1, partial(bench, case, "with"), capped),
        "load": _Search(f"the most {load} that can be added", loaded, 1, lambda: standard),
        "firm": _Search("the least firm capacity that must be added", firmed, -1, lambda: standard),
    }
    peak = float(case.load_mw.sum(1).max())
    most = 4 * (abs(peak) + sum(unit.count * unit.capacity_mw for unit in case.generators)) + 1
    step = min((resource and resource.nameplate_mw) or max(peak / 20, 1.0), most)
    plan = plan_study(case, options, bool(original.stores))
    with on_device(setting.device), host_threads(plan.network):
        measures = {
            name: _measure(name, searches[name], resource, bench, step, (-most, most)) for name in question.measures
        }
    used, sampler = max(bench.methods.values(), key=lambda pair: pair[1] is not None)
    record, why = record_of(case, case_hash, used, sampler, options, setting, started)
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
    case: Case, question: Question, options: Options, resources: Resources, show: Callable[[Credit], None]
) -> Credit:
    if options.phi:
        raise InputError("--phi biases each run by another amount, so it would bias the credit; drop it")
    if question.index == "lole_d" and options.method == "auto":  # days with loss need whole years
        years = options.time == "continuous" or options.repair_distribution != "exponential"
        options = replace(options, method="next-event" if years else "sequential")
    case_hash, settings = fingerprint(case, options.electrical), [asdict(question), settings_of(options)]
    with opened(resources, options.device, "credit", case_hash, settings) as setting:
        found = setting.folder and finished(setting.folder, "credit.json", credit_from, told=True)
        show(found := found or _answer(case, question, options, setting, case_hash))
        if setting.folder:
            save_study(
                found,
                "credit",
                {"credit": table_of(found)},
                found.stopped_by not in UNFINISHED,
                setting.folder,
                resources,
            )
    return found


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
    check_is_case(case, "credit")
    chosen, resources = split_keywords(options, "credit")
    question = question_of(of, units, standard, index, at, growth, only)
    return run_credit(case, question, Options(**chosen), resources, lambda _: None)
