"""The result of `gpurel run`: the reliability indices, their breakdowns, and the record of the run.

The names of the fields are the keys of the JSON object, in the same order; docs/usage.md describes them for users.
"""

from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, TypedDict

from gpurel.results.estimates import Estimate, Indices, read_estimates
from gpurel.results.record import RESUMABLE_STOPS, Document, Record, as_document
from gpurel.results.tables import FlatTable, Row, frame_of

if TYPE_CHECKING:
    from pandas import DataFrame

# The ways to divide the horizon. `Findings` has a field `by_<period>` for each.
PERIODS = ("month", "hour", "scenario", "stage", "block", "stage_block")
# The fields of `Findings` that a power flow adds: those with indices for each of many names, and those with one set.
_NETWORK_BREAKDOWNS = ("buses", "shed_by_cause", "circuits", "shed_above", "duals", "contingencies")
_NETWORK_INDICES = ("adequacy", "dynamics", "screen")


@dataclass(frozen=True)
class Cause:
    """The loss of load that falls on one set of areas, which lie behind those ties."""

    areas: list[str]
    ties: list[str]
    description: str
    lolp: Estimate
    epns_mw: Estimate


@dataclass(frozen=True)
class Shortfall:
    """The distribution of the system's shortfall.

    `var_mw` and `cvar_mw` are its value at risk and conditional value at risk at `level`, given that load is lost.
    """

    level: float
    var_mw: float
    cvar_mw: Estimate
    thresholds_mw: list[float]
    exceedance: list[Estimate]  # the probability of a shortfall above each threshold


@dataclass(frozen=True)
class Distribution:
    """The distribution of a quantity over years, or over events.

    `var` and `cvar` are its value at risk and conditional value at risk at `level`.
    """

    mean: Estimate
    quantiles: dict[str, float]  # by probability
    level: float
    var: float
    cvar: Estimate
    thresholds: list[float]
    exceedance: list[Estimate]  # the probability of a value above each threshold


@dataclass(frozen=True)
class Stratum:
    """Some hours of the day, or a level of load, and how a stratified run treated them."""

    hours: list[int]
    probability: float
    treatment: str  # "sampled", "settled" or "dropped"
    sample_share: float
    lolp: Estimate  # within the stratum, with its analytic bounds
    load_mw: list[float] | None = None  # the least and the most, where it is a level of load and has no hours


@dataclass(frozen=True)
class Snapshot:
    """The estimates after a run's first `samples` samples."""

    samples: int
    lolp: Estimate
    epns_mw: Estimate


@dataclass(frozen=True)
class Densities:
    """Two histograms of one quantity: the probability between each two edges, in truth and under the sampler."""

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
    """The part of a result that a method supplies. A field is None where it does not apply to the study."""

    indices: Indices  # of the whole system
    areas: dict[str, Indices]
    converged: bool  # whether `--cov` was met
    stopped_by: str
    samples: int = 0  # states, or years
    training_samples: int = 0
    effective_samples: float | None = None  # the effective number of failing states, or years
    unvisited_probability: float | None = None  # of the states that an enumeration left out
    causes: list[Cause] = field(default_factory=list)
    shortfall: Shortfall | None = None
    choices: dict[str, str] = field(default_factory=dict)  # what was chosen for the user, and why
    warnings: list[str] = field(default_factory=list)
    _: KW_ONLY

    # By part of the horizon, and over time.
    by_month: dict[str, Indices] | None = None
    by_hour: dict[str, Indices] | None = None
    by_scenario: dict[str, Indices] | None = None
    strata: list[Stratum] | None = None
    by_stage: dict[str, Indices] | None = None
    by_block: dict[str, Indices] | None = None
    by_stage_block: dict[str, Indices] | None = None
    distributions: dict[str, Distribution] | None = None
    time_convention: str | None = None  # "continuous" or "steps", wherever there is a LOLF

    # Under a power flow; see docs/dc.md and docs/ac.md.
    buses: dict[str, Indices] | None = None
    shed_by_cause: dict[str, Indices] | None = None
    circuits: dict[str, Indices] | None = None  # the worst first
    unsolved_states: int | None = None
    shed_above: dict[str, Indices] | None = None  # by cause, the probability of shedding more than so many MW
    duals: dict[str, Indices] | None = None  # their expected values, by bus
    screen: Indices | None = None  # how well the classifier did on examples that were held out

    # Under the dynamic study; see docs/dynamics.md.
    adequacy: Indices | None = None  # the indices without dynamics
    dynamics: Indices | None = None
    contingencies: dict[str, Indices] | None = None  # what each component's failures add, the worst first

    more_indices: Indices | None = None  # a network's own, on their way into `indices`

    # For the report's figures.
    risk_map: dict[str, list[float | None]] | None = None  # by month, LOLP in each hour of the day
    convergence: list[Snapshot] | None = None
    proposal: dict[str, Densities] | None = None


@dataclass(frozen=True, kw_only=True)
class Result(Record, Findings):
    """Reliability indices, and the record of their run."""

    def to_dict(self) -> Document:
        """Return the JSON object that `--json` prints."""
        return as_document(self)

    def to_frames(self) -> dict[str, "DataFrame"]:
        """Return the tables that `--out` saves, by name, as pandas DataFrames."""
        return {name: frame_of(table_of(self)) for name, table_of in TABLES.items()}

    def to_frame(self) -> "DataFrame":
        """Return the indices as a pandas DataFrame. The system's have "" as their area."""
        return frame_of(_indices_table(self))


def is_finished(result: Result) -> bool:
    return result.stopped_by not in RESUMABLE_STOPS


def indices_by(period: str, result: Result) -> dict[str, Indices]:
    """Return the indices by month, say, or by another of `PERIODS`. It is empty if the result has none."""
    return getattr(result, f"by_{period}") or {}


def _read_with_exceedance(saved: Document) -> dict[str, Any]:
    """Return the fields of a `Shortfall` or a `Distribution`."""
    return read_estimates(saved) | {"exceedance": [Estimate(**probability) for probability in saved["exceedance"]]}


def result_from(data: Document) -> Result:
    """Build the result from its JSON object."""
    for key in ("indices", *_NETWORK_INDICES):
        if key in data:
            data[key] = read_estimates(data[key])
    for key in ("areas", *_NETWORK_BREAKDOWNS, *(f"by_{period}" for period in PERIODS)):
        if key in data:
            data[key] = {name: read_estimates(indices) for name, indices in data[key].items()}
    for key, item_class in (("strata", Stratum), ("causes", Cause), ("convergence", Snapshot)):
        if key in data:
            data[key] = [item_class(**read_estimates(saved)) for saved in data[key]]
    if "shortfall" in data:
        data["shortfall"] = Shortfall(**_read_with_exceedance(data["shortfall"]))
    for name, saved in data.get("distributions", {}).items():
        quantiles = saved.pop("quantiles")  # the one object in it that is no estimate
        data["distributions"][name] = Distribution(quantiles=quantiles, **_read_with_exceedance(saved))
    for name, saved in data.get("proposal", {}).items():
        data["proposal"][name] = Densities(**saved)
    return Result(**data)


_INDEX_COLUMNS = ("index", "value", "std_error", "lower_bound", "upper_bound")


def _index_rows(labels: tuple[str, ...], indices: Indices) -> list[Row]:
    """Return a row for each index: the `labels` that say whose it is, and then `_INDEX_COLUMNS`."""
    return [
        (*labels, name, index.value, index.std_error, index.lower_bound, index.upper_bound)
        for name, index in indices.items()
    ]


def _indices_table(result: Result) -> FlatTable:
    rows = _index_rows(("",), result.indices)
    for area, indices in result.areas.items():
        rows += _index_rows((area,), indices)
    return FlatTable(["area", *_INDEX_COLUMNS], rows)


def _causes_table(result: Result) -> FlatTable:
    rows: list[Row] = [
        (cause.description, cause.lolp.value, cause.lolp.std_error, cause.epns_mw.value, cause.epns_mw.std_error)
        for cause in result.causes
    ]
    return FlatTable(["cause", "lolp", "lolp_std_error", "epns_mw", "epns_mw_std_error"], rows)


def _shortfall_table(result: Result) -> FlatTable:
    rows: list[Row] = []
    if result.shortfall:
        for threshold_mw, probability in zip(result.shortfall.thresholds_mw, result.shortfall.exceedance):
            rows.append((threshold_mw, probability.value, probability.std_error))
    return FlatTable(["shortfall_above_mw", "probability", "std_error"], rows)


def _periods_table(result: Result) -> FlatTable:
    rows: list[Row] = []
    for period in PERIODS:
        for name, indices in indices_by(period, result).items():
            rows += _index_rows((period, name), indices)
    return FlatTable(["by", "period", *_INDEX_COLUMNS], rows)


def _distributions_table(result: Result) -> FlatTable:
    rows: list[Row] = []
    for quantity, distribution in (result.distributions or {}).items():
        for threshold, probability in zip(distribution.thresholds, distribution.exceedance):
            rows.append((quantity, threshold, probability.value, probability.std_error))
    return FlatTable(["figure", "above", "probability", "std_error"], rows)


def _network_table(result: Result) -> FlatTable:
    rows: list[Row] = []
    for key in _NETWORK_BREAKDOWNS:
        for name, indices in (getattr(result, key) or {}).items():
            rows += _index_rows((key, name), indices)
    for key in _NETWORK_INDICES:
        rows += _index_rows((key, ""), getattr(result, key) or {})
    return FlatTable(["table", "name", *_INDEX_COLUMNS], rows)


TABLES = {
    "indices": _indices_table,
    "causes": _causes_table,
    "shortfall": _shortfall_table,
    "periods": _periods_table,
    "distributions": _distributions_table,
    "network": _network_table,
}
