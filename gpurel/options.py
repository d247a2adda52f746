"""The options of a study, their checks, and the case that they describe."""

import math
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from gpurel.case.forecast import Forecast, forecast_of
from gpurel.errors import InputError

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


YEARS = ("sequential", "next-event")
WALKS = ("pseudo-sequential", "pseudo-interval")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")
