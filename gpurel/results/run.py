"""What a study returns, and its JSON form."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypedDict

from gpurel.results.estimates import Estimate, Indices, estimates
from gpurel.results.record import Record, as_document
from gpurel.results.tables import NETWORK_TABLES, flat_tables, frame_of

PERIODS = ("month", "hour", "scenario", "stage", "block", "stage_block")


@dataclass(frozen=True)
class Cause:
    """The loss of load that falls on one set of areas."""

    areas: list[str]
    ties: list[str]
    description: str
    lolp: Estimate
    epns_mw: Estimate


@dataclass(frozen=True)
class Shortfall:
    """The distribution of the system's shortfall; `var_mw` and `cvar_mw` are given that load is lost."""

    level: float
    var_mw: float
    cvar_mw: Estimate
    thresholds_mw: list[float]
    exceedance: list[Estimate]  # the probability of a shortfall above each threshold


@dataclass(frozen=True)
class Distribution:
    """Of a figure over years, or over events."""

    mean: Estimate
    quantiles: dict[str, float]
    level: float
    var: float
    cvar: Estimate
    thresholds: list[float]
    exceedance: list[Estimate]  # the probability of a value above each threshold


@dataclass(frozen=True)
class Stratum:
    """Some hours of the day, and how a stratified run treated them."""

    hours: list[int]
    probability: float
    treatment: str  # "sampled", "settled" or "dropped"
    sample_share: float
    lolp: Estimate  # within the stratum, with its analytic bounds
    load_mw: list[float] | None = None  # the least and the most, where it is a level of load and has no hours


@dataclass(frozen=True)
class Snapshot:
    """The estimates after a run's first samples."""

    samples: int
    lolp: Estimate
    epns_mw: Estimate


@dataclass(frozen=True)
class Densities:
    """The probability between each two edges, in truth and under the sampler."""

    edges: list[float]
    original: list[float]
    sampled: list[float]


class NetworkFindings(TypedDict, total=False):
    """The fields of `Findings` that a network supplies."""

    buses: dict[str, Indices]
    shed_by_cause: dict[str, Indices]
    circuits: dict[str, Indices]
    unsolved_states: int
    shed_above: dict[str, Indices]
    duals: dict[str, Indices]
    more_indices: Indices


@dataclass(frozen=True)
class Findings:
    """The part of a result that a method supplies."""

    indices: Indices
    areas: dict[str, Indices]
    converged: bool
    stopped_by: str
    samples: int = 0
    training_samples: int = 0
    effective_samples: float | None = None
    unvisited_probability: float | None = None
    causes: list[Cause] = field(default_factory=list)
    shortfall: Shortfall | None = None
    choices: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _: KW_ONLY
    by_month: dict[str, Indices] | None = None
    by_hour: dict[str, Indices] | None = None
    by_scenario: dict[str, Indices] | None = None
    strata: list[Stratum] | None = None
    by_stage: dict[str, Indices] | None = None
    by_block: dict[str, Indices] | None = None
    by_stage_block: dict[str, Indices] | None = None
    distributions: dict[str, Distribution] | None = None
    time_convention: str | None = None
    buses: dict[str, Indices] | None = None
    shed_by_cause: dict[str, Indices] | None = None
    circuits: dict[str, Indices] | None = None
    unsolved_states: int | None = None
    shed_above: dict[str, Indices] | None = None
    duals: dict[str, Indices] | None = None
    screen: Indices | None = None
    adequacy: Indices | None = None
    dynamics: Indices | None = None
    contingencies: dict[str, Indices] | None = None
    more_indices: Indices | None = None  # a network's own, on their way into `indices`
    risk_map: dict[str, list[float | None]] | None = None
    convergence: list[Snapshot] | None = None
    proposal: dict[str, Densities] | None = None


@dataclass(frozen=True, kw_only=True)
class Result(Record, Findings):
    """Reliability indices, and the record of their run."""

    def to_dict(self) -> dict[str, Any]:
        """The JSON object that `--json` prints."""
        return as_document(self)

    def to_frames(self) -> dict[str, Any]:
        """The tables that `--out` saves, by name, as pandas DataFrames."""
        return {name: frame_of(table) for name, table in flat_tables(self).items()}

    def to_frame(self) -> Any:
        """The indices as a DataFrame; the system's have "" as their area."""
        return self.to_frames()["indices"]


def result_from(data: dict[str, Any]) -> Result:
    def with_curve(saved: dict[str, Any]) -> dict[str, Any]:
        return estimates(saved) | {"exceedance": [Estimate(**item) for item in saved["exceedance"]]}

    data |= {key: estimates(data[key]) for key in ("indices", "screen", "adequacy", "dynamics") if key in data}
    for key in data.keys() & {"areas", *NETWORK_TABLES, *(f"by_{kind}" for kind in PERIODS)}:
        data[key] = {name: estimates(indices) for name, indices in data[key].items()}
    for key, kind in (("strata", Stratum), ("causes", Cause), ("convergence", Snapshot)):
        if key in data:
            data[key] = [kind(**estimates(one)) for one in data[key]]
    if "shortfall" in data:
        data["shortfall"] = Shortfall(**with_curve(data["shortfall"]))
    for name, saved in data.get("distributions", {}).items():
        data["distributions"][name] = Distribution(quantiles=saved.pop("quantiles"), **with_curve(saved))
    for name, saved in data.get("proposal", {}).items():
        data["proposal"][name] = Densities(**saved)
    return Result(**data)
