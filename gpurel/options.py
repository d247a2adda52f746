"""The options of a study, their checks, and the case that they describe."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from .case import Case
from .components import Generator, Interface, Line
from .errors import InputError, listed
from .forecast import Forecast, forecast_of
from .interfaces import without_interfaces
from .stores import treated

Link = TypeVar("Link", Line, Interface)
POWER_FLOWS = ("dc", "ac", "dynamic")
CONTROLS = ("redispatch", "voltage", "taps", "shunts")
DYNAMIC_OPTIONS = (
    *("clearing_cycles", "zero_sequence", "simulated_seconds", "time_step", "trips"),
    *("shed_threshold", "restoration_hours", "prune_energy", "prune_impedance"),
)
DEFAULT_MAX_SAMPLES = 2_000_000_000
DEFAULT_MAX_SECONDS = 600.0
METHODS = (
    "auto",
    "exact",
    "enumeration",
    "non-sequential",
    "pseudo-sequential",
    "pseudo-interval",
    "sequential",
    "next-event",
)


def _option(default: Any, kind: Any, meaning: str, low: float = 0, high: float = math.inf) -> Any:
    return field(default=default, metadata={"kind": kind, "help": meaning, "low": low, "high": high})


@dataclass(frozen=True)
class Options:
    """One table behind the checks and the command line's flags."""

    method: str = _option("auto", METHODS, "How states and time are covered.")
    sampler: str = _option("auto", ("auto", "crude", "ce", "bins", "cuts", "windows"), "Where samples come from.")
    network: str = _option("auto", ("auto", "single", "areas", *POWER_FLOWS), "How a state is judged.")
    cov: float = _option(0.01, float, "Stop when LOLP and EPNS reach this relative error.", 1e-9, 1)
    samples: int | None = _option(None, int, "Draw this many states or years, with no early stop.", 2)
    max_samples: int | None = _option(None, int, "Stop at this many states or years [2e9 without --samples].", 2)
    max_seconds: float | None = _option(None, float, "Stop after this long [600 without --samples].")
    seed: int = _option(0, int, "Seed of the random draws.", 0, 2**63 - 1)
    load_scale: float = _option(1.0, float, "Multiply every load.")
    load_add: float = _option(0.0, float, "Add this many MW to each area's load, after scaling it.", -1e9, 1e9)
    generation_scale: float = _option(1.0, float, "Multiply every unit's capacity.")
    renewable_scale: float = _option(1.0, float, "Multiply the capacity of the plants that --renewables picks.")
    renewables: str = _option("*", str, "Which plants with a profile those are: names, with * for any text.")
    tie_scale: float = _option(1.0, float, "Multiply every line's rating.")
    outage_scale: float = _option(1.0, float, "Multiply generators' outage and derating probabilities.")
    peak: bool = _option(False, bool, "Give every step the load of the system peak.")
    load_uncertainty: float = _option(0.0, float, "Standard deviation of the load forecast, as a fraction.", 0, 0.3)
    load_distribution: str = _option("seven-step", ("seven-step", "normal"), "The shape of the forecast's error.")
    strata: str = _option(
        "none", str, "Strata of the day: none, auto, or ranges of hours such as 7-18,19-6; under dc or ac, load."
    )
    time: str = _option("auto", ("auto", "continuous", "steps"), "Whether components change within a step.")
    storage: str = _option("dispatch", ("dispatch", "injection", "stored-energy", "ignore"), "How stores are treated.")
    repair_distribution: str = _option(
        "exponential", ("exponential", "weibull", "lognormal", "fixed"), "The shape of repair times."
    )
    repair_cv: float = _option(1.0, float, "Standard deviation over mean of Weibull or lognormal repairs.", 0.01, 5)
    phi: float = _option(0.0, float, "With ce, take low loads as served (biased); 0.05 is usual.", 0, 0.5)
    outages: str = _option("all", ("all", "generation", "transmission"), "Which components fail.")
    ratings: str = _option("continuous", ("continuous", "emergency"), "Which ratings the lines have.")
    control_variate: bool = _option(False, bool, "Sample only what dc adds to the area model, or ac to dc.")
    controls: str = _option(
        "all", str, f"Under ac, what clears violations: all, none, or some of {','.join(CONTROLS)}."
    )
    solvability_controls: str = _option("none", str, "Under ac, which of those restore a power flow solution.")
    screen: str = _option("none", ("none", "knn", "rbf", "cnn"), "A classifier that clears states under dc or ac.")
    audit: float = _option(0.05, float, "The share of what is cleared or pruned that is judged anyway.", 0, 1)
    clearing_cycles: float = _option(5.0, float, "Under dynamic, how long a fault lasts.", 0.1, 60)
    zero_sequence: float = _option(
        1.0, float, "Under dynamic, the zero over the positive sequence impedance at a fault.", 0, 100
    )
    simulated_seconds: float = _option(20.0, float, "Under dynamic, how long each contingency is followed.", 2, 600)
    time_step: float = _option(
        0.005, float, "Under dynamic, the longest step of the integration, in seconds.", 0.0001, 0.01
    )
    trips: str = _option(
        "last", ("last", "all"), "Under dynamic, the component that has just failed trips, or all that are out."
    )
    shed_threshold: float = _option(0.0, float, "Under dynamic, shed up to so many MW is not counted.")
    restoration_hours: float = _option(1.0, float, "Under dynamic, how long shed load stays off.", 0.001, 168)
    prune_energy: float = _option(
        5e-06, float, "Under dynamic, a contingency is pruned below this kinetic energy, in pu."
    )
    prune_impedance: float = _option(0.005, float, "Under dynamic, and below this change of Thevenin impedance, in pu.")
    sharing: str = _option("own-first", ("own-first", "full"), "Whether an area sheds load in order to export.")
    resolution: str = _option("auto", ("auto", "totals", "units"), "Draw area totals, or unit by unit.")
    order: int | None = _option(None, int, "Enumerate states with at most this many outages.")
    cvar_level: float = _option(0.95, float, "CVaR is the mean shortfall beyond this quantile.", 0, 0.9999)
    device: str = _option("auto", ("auto", "cpu", "gpu"), "Where the kernels run.")

    def __post_init__(self) -> None:
        problems = []
        for option in fields(self):
            value, kind = getattr(self, option.name), option.metadata["kind"]
            low, high = option.metadata["low"], option.metadata["high"]
            flag = "--" + option.name.replace("_", "-")
            if isinstance(kind, tuple):
                if value not in kind:
                    problems.append(f"{flag}: {value!r} is not available; use one of {', '.join(kind)}")
            elif kind in (bool, str):
                if not isinstance(value, kind):
                    problems.append(f"{flag}: {value!r} is not {'True or False' if kind is bool else 'text'}")
            elif value is not None or option.default is not None:
                number: Any = value
                valid = isinstance(value, Real) and math.isfinite(number) and low <= number <= high
                if valid and (kind is float or isinstance(value, Integral) or number == int(number)):
                    object.__setattr__(self, option.name, kind(value))
                else:
                    span = f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
                    problems.append(f"{flag}: {value!r} is not a {'whole ' * (kind is int)}number {span}")
        if problems:
            raise InputError(*problems)
        self.free_controls()

    def free_controls(self) -> tuple[frozenset[str], frozenset[str]]:
        """For solvability, and for feasibility."""

        def named(flag: str, text: str) -> frozenset[str]:
            names = {"all": CONTROLS, "none": ()}.get(text, [name.strip() for name in text.split(",")])
            if unknown := [name for name in names if name not in CONTROLS]:
                raise InputError(
                    f"{flag}: '{unknown[0]}' is no control; give all, none, or some of {','.join(CONTROLS)}"
                )
            return frozenset(names)

        return named("--solvability-controls", self.solvability_controls), named("--controls", self.controls)

    @property
    def electrical(self) -> bool:
        """Whether the study reads the columns that the area model does not."""
        return self.network in POWER_FLOWS or self.ratings != "continuous"

    def forecast(self) -> Forecast:
        return forecast_of(self.load_uncertainty, self.load_distribution)


def check_outage_data(case: Case) -> None:
    if unknown := [unit.name for unit in case.generators if math.isnan(unit.forced_outage_rate)]:
        raise InputError(
            f"{case.name}: there is no outage data for {listed(unknown)}; give each a forced_outage_rate. A MATPOWER, "
            "PSS/E or PyPSA network holds none, so give --side-tables DIR with a generators.csv (name or class, "
            "forced_outage_rate, mttr_h), or --unit-outage-rate for all"
        )


def _rerated(link: Link, factor: float) -> Link:
    forward, reverse = (mw * factor if factor else 0.0 for mw in (link.capacity_mw, link.reverse_capacity_mw))
    return replace(link, capacity_mw=forward, reverse_capacity_mw=reverse)


def _with_ratings(case: Case, ratings: str) -> Case:
    if ratings == "continuous":
        return case
    if not any(line.emergency_mw is not None for line in case.lines):
        raise InputError("--ratings emergency: no line has one; add the column emergency_mw to lines.csv")

    def rerated(line: Line) -> Line:
        if line.emergency_mw is None:
            return line
        alike = line.reverse_capacity_mw == line.capacity_mw
        return replace(
            line,
            capacity_mw=line.emergency_mw,
            reverse_capacity_mw=line.emergency_mw if alike else line.reverse_capacity_mw,
        )

    return replace(case, lines=tuple(map(rerated, case.lines)))


def _within_dc_limits(line: Line) -> Line:
    forward, reverse = (math.inf if mw is None else mw for mw in (line.dc_limit_mw, line.dc_reverse_limit_mw))
    if min(forward, reverse) < math.inf and (line.profile or line.reverse_profile):
        raise InputError(f"--network dc: '{line.name}' has a dc_limit_mw and a profile; put the limit in the profile")
    return replace(
        line, capacity_mw=min(line.capacity_mw, forward), reverse_capacity_mw=min(line.reverse_capacity_mw, reverse)
    )


def _with_outages(case: Case, outages: str) -> Case:
    """What is always out stays out."""

    def firm(components: tuple[Any, ...], **more: Any) -> tuple[Any, ...]:
        return tuple(
            one if one.forced_outage_rate == 1 else replace(one, forced_outage_rate=0.0, **more) for one in components
        )

    if outages == "generation":
        return replace(case, lines=firm(case.lines), common_modes=firm(case.common_modes))
    if outages == "transmission":
        return replace(case, generators=firm(case.generators, derated=()), stores=firm(case.stores))
    return case


def matching(patterns: str, names: Collection[str]) -> dict[str, set[str]]:
    """The names that fit each of `patterns`, which are separated by commas and in which * stands for any text."""
    if patterns in names:
        return {patterns: {patterns}}
    fitting = {
        one.strip(): re.compile(".*".join(map(re.escape, one.strip().split("*")))) for one in patterns.split(",")
    }
    return {text: set(filter(pattern.fullmatch, names)) for text, pattern in fitting.items()}


def _resized(unit: Generator, factor: float) -> Generator:
    if factor == 1:
        return unit
    sizes = {name: getattr(unit, name) for name in ("capacity_mw", "q_min_mvar", "q_max_mvar", "dispatch_mw", "mva")}
    derated = tuple((mw * factor, chance) for mw, chance in unit.derated)
    return replace(unit, derated=derated, **{name: size and size * factor for name, size in sizes.items()})


def _with_renewables(case: Case, options: Options) -> Case:
    if (factor := options.renewable_scale) == 1 and options.renewables == Options.renewables:
        return case
    plants = [unit.name for unit in case.generators if unit.profile]
    found = matching(options.renewables, plants)
    chosen, unknown = set().union(*found.values()), [text for text, names in found.items() if not names]
    if unknown:
        have = f"the plants with one are {listed(plants)}" if plants else "give profiles in generators.csv"
        raise InputError(f"--renewable-scale: no plant with a profile is named '{unknown[0]}'; {have}")
    generators = (_resized(unit, factor) if unit.name in chosen else unit for unit in case.generators)
    return replace(case, generators=tuple(generators))


def scaled_case(case: Case, options: Options) -> Case:
    """The case as studied: scaled, at its peak if asked, and with only the stores that are to be dispatched."""
    case = _with_renewables(_with_outages(_with_ratings(case, options.ratings), options.outages), options)
    check_outage_data(case)
    load = (
        case.load_mw
        if (options.load_scale, options.load_add) == (1, 0)
        else case.load_mw * options.load_scale + options.load_add
    )
    if options.peak:
        load = np.broadcast_to(load[load.sum(1).argmax()], load.shape)
    size, outage, rating = options.generation_scale, options.outage_scale, options.tie_scale
    generators = tuple(
        replace(
            unit,
            forced_outage_rate=unit.forced_outage_rate * outage,
            derated=tuple((mw, chance * outage) for mw, chance in unit.derated),
        )
        for unit in (_resized(unit, size) for unit in case.generators)
    )
    for unit in generators:
        if unit.forced_outage_rate + sum(chance for _, chance in unit.derated) > 1 + 1e-12:
            raise InputError(f"--outage-scale {outage:g} takes the outage rate of '{unit.name}' above 1; lower it")
    lines, interfaces = (
        tuple(_rerated(line, rating) for line in case.lines),
        tuple(_rerated(one, rating) for one in case.interfaces),
    )
    if options.network == "dc":
        lines = tuple(map(_within_dc_limits, lines))
    case = treated(
        replace(case, load_mw=load, generators=generators, lines=lines, interfaces=interfaces), options.storage
    )
    return case if options.network in ("single", *POWER_FLOWS) else without_interfaces(case)
