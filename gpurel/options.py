"""The options of a study, in groups.

Users give options flat, as keywords or flags. `Options.of` checks them and sorts them into groups, so that each part of
the engine is handed only the group that it needs. The declarations here are also the source of the command line's
flags and of their help.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

from gpurel.case.forecast import Forecast, forecast_of
from gpurel.errors import InputError

WALK_METHODS = ("pseudo-sequential", "pseudo-interval")  # they follow one event from its start to its end
YEAR_METHODS = ("sequential", "next-event")  # they simulate whole years
METHODS = ("auto", "exact", "enumeration", "non-sequential", *WALK_METHODS, *YEAR_METHODS)
CONTROLS = ("redispatch", "voltage", "taps", "shunts")
DEFAULT_MAX_SAMPLES = 2_000_000_000
DEFAULT_MAX_SECONDS = 600.0
FEWEST_SAMPLES = 2  # a variance needs two

# The type of an option's value, or the words that it may be.
Kind = type | tuple[str, ...]


def _option(default: Any, kind: Kind, meaning: str, low: float = 0, high: float = math.inf) -> Any:
    """Declare an option. `meaning` is its help text. A number must lie from `low` to `high`."""
    return field(default=default, metadata={"kind": kind, "meaning": meaning, "low": low, "high": high})


@dataclass(frozen=True)
class StoppingOptions:
    """When a sampling run ends."""

    cov: float = _option(0.01, float, "Stop when LOLP and EPNS reach this relative error.", 1e-9, 1)
    samples: int | None = _option(None, int, "Draw this many states or years, with no early stop.", FEWEST_SAMPLES)
    max_samples: int | None = _option(
        None, int, "Stop at this many states or years [2e9 without --samples].", FEWEST_SAMPLES
    )
    max_seconds: float | None = _option(None, float, "Stop after this long [600 without --samples].")

    @property
    def time_limit_s(self) -> float:
        """`max_seconds`, or its default. A fixed number of samples has no limit unless one is given."""
        if self.max_seconds is not None:
            return self.max_seconds
        return DEFAULT_MAX_SECONDS if self.samples is None else math.inf

    def with_half_the_samples(self) -> Self:
        """Return the options for one of two runs that share `max_samples`. The default cap and `samples` stay whole."""
        if self.max_samples is None:
            return self
        return replace(self, max_samples=max(self.max_samples // 2, FEWEST_SAMPLES))


@dataclass(frozen=True)
class SamplingOptions:
    """Where samples come from. The names of the samplers are in `samplers/registry.py`."""

    sampler: str = _option("auto", str, "Where samples come from.")
    seed: int = _option(0, int, "Seed of the random draws.", 0, 2**63 - 1)
    resolution: str = _option("auto", ("auto", "totals", "units"), "Draw area totals, or unit by unit.")
    strata: str = _option(
        "none", str, "Strata of the day: none, auto, or ranges of hours such as 7-18,19-6; under dc or ac, load."
    )
    phi: float = _option(0.0, float, "With ce, take low loads as served (biased); 0.05 is usual.", 0, 0.5)
    control_variate: bool = _option(False, bool, "Sample only what dc adds to the area model, or ac to dc.")
    screen: str = _option("none", ("none", "knn", "rbf", "cnn"), "A classifier that clears states under dc or ac.")
    audit: float = _option(0.05, float, "The share of what is cleared or pruned that is evaluated anyway.", 0, 1)


@dataclass(frozen=True)
class ScalingOptions:
    """How the case is changed before it is studied."""

    load_scale: float = _option(1.0, float, "Multiply every load.")
    load_add: float = _option(0.0, float, "Add this many MW to each area's load, after scaling it.", -1e9, 1e9)
    generation_scale: float = _option(1.0, float, "Multiply every unit's capacity.")
    renewable_scale: float = _option(1.0, float, "Multiply the capacity of the plants that --renewables picks.")
    renewables: str = _option("*", str, "Which plants with a profile those are: names, with * for any text.")
    tie_scale: float = _option(1.0, float, "Multiply every line's rating.")
    outage_scale: float = _option(1.0, float, "Multiply generators' outage and derating probabilities.")
    peak: bool = _option(False, bool, "Give every step the load of the system peak.")
    outages: str = _option("all", ("all", "generation", "transmission"), "Which components fail.")
    ratings: str = _option("continuous", ("continuous", "emergency"), "Which ratings the lines have.")
    storage: str = _option("dispatch", ("dispatch", "injection", "stored-energy", "ignore"), "How stores are treated.")


@dataclass(frozen=True)
class UncertaintyOptions:
    """The error of the load forecast."""

    load_uncertainty: float = _option(0.0, float, "Standard deviation of the load forecast, as a fraction.", 0, 0.3)
    load_distribution: str = _option("seven-step", ("seven-step", "normal"), "The shape of the forecast's error.")


@dataclass(frozen=True)
class ChronologyOptions:
    """How components change in time."""

    time: str = _option("auto", ("auto", "continuous", "steps"), "Whether components change within a step.")
    repair_distribution: str = _option(
        "exponential", ("exponential", "weibull", "lognormal", "fixed"), "The shape of repair times."
    )
    repair_cv: float = _option(1.0, float, "Standard deviation over mean of Weibull or lognormal repairs.", 0.01, 5)


def _controls_named(flag: str, text: str) -> frozenset[str]:
    if text == "all":
        return frozenset(CONTROLS)
    if text == "none":
        return frozenset()
    names = [name.strip() for name in text.split(",")]
    for name in names:
        if name not in CONTROLS:
            raise InputError(f"{flag}: '{name}' is no control; give all, none, or some of {','.join(CONTROLS)}")
    return frozenset(names)


class FreeControls(NamedTuple):
    """The controls that an AC optimal power flow may move, by what it is trying to restore."""

    for_solvability: frozenset[str]  # a solution of the power flow
    for_limits: frozenset[str]  # voltages and flows within their limits


@dataclass(frozen=True)
class NetworkOptions:
    """How a state's load shed is found. The names of the networks are in `networks/registry.py`."""

    name: str = _option("auto", str, "The model that finds a state's load shed.")
    sharing: str = _option("own-first", ("own-first", "full"), "Whether an area sheds load in order to export.")
    controls: str = _option(
        "all", str, f"Under ac, what clears violations: all, none, or some of {','.join(CONTROLS)}."
    )
    solvability_controls: str = _option("none", str, "Under ac, which of those restore a power flow solution.")

    @property
    def full_sharing(self) -> bool:
        """Whether an area sheds its own load in order to export."""
        return self.sharing == "full"

    def free_controls(self) -> FreeControls:
        return FreeControls(
            for_solvability=_controls_named("--solvability-controls", self.solvability_controls),
            for_limits=_controls_named("--controls", self.controls),
        )


@dataclass(frozen=True)
class DynamicOptions:
    """How contingencies are simulated under `--network dynamic`."""

    clearing_cycles: float = _option(5.0, float, "How long a fault lasts.", 0.1, 60)
    zero_sequence: float = _option(1.0, float, "The zero over the positive sequence impedance at a fault.", 0, 100)
    simulated_seconds: float = _option(20.0, float, "How long each contingency is followed.", 2, 600)
    time_step: float = _option(0.005, float, "The longest step of the integration, in seconds.", 0.0001, 0.01)
    trips: str = _option("last", ("last", "all"), "The component that has just failed trips, or all that are out.")
    shed_threshold: float = _option(0.0, float, "Shed up to so many MW is not counted.")
    restoration_hours: float = _option(1.0, float, "How long shed load stays off.", 0.001, 168)
    prune_energy: float = _option(5e-06, float, "A contingency is pruned below this kinetic energy, in pu.")
    prune_impedance: float = _option(0.005, float, "And below this change of Thevenin impedance, in pu.")


@dataclass(frozen=True)
class Options:
    """Every option of a study. Build it with `Options.of`, which checks the values."""

    method: str = _option("auto", METHODS, "How states and time are covered.")
    order: int | None = _option(None, int, "Enumerate states with at most this many outages.")
    cvar_level: float = _option(0.95, float, "CVaR is the mean shortfall beyond this quantile.", 0, 0.9999)
    device: str = _option("auto", ("auto", "cpu", "gpu"), "Where the kernels run.")
    sampling: SamplingOptions = SamplingOptions()
    network: NetworkOptions = NetworkOptions()
    stopping: StoppingOptions = StoppingOptions()
    scaling: ScalingOptions = ScalingOptions()
    uncertainty: UncertaintyOptions = UncertaintyOptions()
    chronology: ChronologyOptions = ChronologyOptions()
    dynamics: DynamicOptions = DynamicOptions()

    @classmethod
    def of(cls, **keywords: Any) -> Self:
        """Return the options for some flat keywords, which must all be in `DECLARED`.

        Raises `InputError`, with every value of the wrong type or range. The names of the sampler, the network and the
        strata, and whether the options go together, are checked later.
        """
        if problems := problems_of(keywords):
            raise InputError(*problems)
        own: dict[str, Any] = {}
        by_group: dict[str, dict[str, Any]] = {}
        for keyword, value in keywords.items():
            option = DECLARED[keyword]
            values = by_group.setdefault(option.group, {}) if option.group else own
            values[option.field] = option.converted(value)
        for group, values in by_group.items():
            own[group] = replace(getattr(cls, group), **values)
        options = cls(**own)
        options.network.free_controls()  # refuses the names that are no control
        return options

    def value(self, keyword: str) -> Any:
        option = DECLARED[keyword]
        return getattr(getattr(self, option.group) if option.group else self, option.field)

    def flat(self) -> dict[str, Any]:
        """Every option by its keyword, as results record them."""
        return {keyword: self.value(keyword) for keyword in DECLARED}

    def changed(self, **keywords: Any) -> Self:
        """Return a copy with other values for some flat keywords, checked as by `of`."""
        return self.of(**(self.flat() | keywords))

    def given(self, *keywords: str) -> list[str]:
        """Those of `keywords` that are not at their defaults. One that a user set to its default does not count."""
        return [keyword for keyword in keywords if self.value(keyword) != DECLARED[keyword].default]

    def forecast(self) -> Forecast:
        """The distribution of the factor that multiplies every load."""
        return forecast_of(self.uncertainty.load_uncertainty, self.uncertainty.load_distribution)


def flag_of(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


class Declaration(NamedTuple):
    """One option, as its group declares it."""

    keyword: str
    group: str  # the field of `Options` that holds it; empty for one that `Options` holds itself
    field: str
    default: Any
    kind: Kind
    meaning: str
    low: float
    high: float

    def problem(self, value: Any) -> str | None:
        """What is wrong with that value, if anything."""
        given = f"{flag_of(self.keyword)}: {value!r}"
        if isinstance(self.kind, tuple):
            return None if value in self.kind else f"{given} is not available; use one of {', '.join(self.kind)}"
        if self.kind is bool:
            return None if isinstance(value, bool) else f"{given} is not True or False"
        if self.kind is str:
            return None if isinstance(value, str) else f"{given} is not text"
        if (value is None and self.default is None) or self._is_in_range(value):
            return None
        number = "whole number" if self.kind is int else "number"
        span = f"of {self.low:g} or more" if self.high == math.inf else f"from {self.low:g} to {self.high:g}"
        return f"{given} is not a {number} {span}"

    def _is_in_range(self, value: Any) -> bool:
        is_number: bool = isinstance(value, Real)
        if not (is_number and math.isfinite(value) and self.low <= value <= self.high):
            return False
        return self.kind is float or isinstance(value, Integral) or bool(value == int(value))

    def converted(self, value: Any) -> Any:
        """A number as a plain `int` or `float`, so that 1e6 counts and NumPy's types can be saved."""
        if value is None:
            return None
        if self.kind is int:
            return int(value)
        return float(value) if self.kind is float else value


def _declarations() -> Iterator[Declaration]:
    for part in fields(Options):
        if part.metadata:
            yield Declaration(keyword=part.name, group="", field=part.name, default=part.default, **part.metadata)
            continue
        for own in fields(getattr(Options, part.name)):
            keyword = part.name if own.name == "name" else own.name  # `--network` sets `network.name`
            yield Declaration(keyword=keyword, group=part.name, field=own.name, default=own.default, **own.metadata)


DECLARED = {option.keyword: option for option in _declarations()}


def keywords_of(group: str) -> list[str]:
    return [option.keyword for option in DECLARED.values() if option.group == group]


def problems_of(keywords: Mapping[str, Any], declared: Mapping[str, Declaration] = DECLARED) -> list[str]:
    """What is wrong with each value, in words. Every keyword must be in `declared`."""
    problems = (declared[keyword].problem(value) for keyword, value in keywords.items())
    return [problem for problem in problems if problem]
