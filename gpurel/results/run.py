"""The result of `gpurel run`: the reliability indices, their breakdowns, and the record of the run.

The names of the fields are the keys of the JSON object, which leaves out those that are None, except for `sampler`.
docs/usage.md describes them for users.
"""

from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, TypedDict

from gpurel.results.estimates import Estimate, Indices, read_estimates
from gpurel.results.record import RESUMABLE_STOPS, Document, Record, as_document
from gpurel.results.tables import FlatTable, Row, frame_of

if TYPE_CHECKING:
    from pandas import DataFrame

# The ways to divide the horizon. `Findings` has a field `by_<period>` for each. Here a stage and a block are the labels
# that stages.csv gives to steps, and have nothing to do with sampling.
PERIODS = ("month", "hour", "scenario", "stage", "block", "stage_block")
# The fields of `Findings` that a power flow adds: those with indices for each of many names, and those with one set.
_NETWORK_BREAKDOWNS = ("buses", "shed_by_cause", "circuits", "shed_above", "duals", "contingencies")
_NETWORK_INDICES = ("adequacy", "dynamics", "screen")


@dataclass(frozen=True)
class Cause:
    """The part of the system's loss of load in which one set of areas is short behind its ties."""

    areas: list[str]  # empty in the entry that stands for all the causes that are not listed
    ties: list[str]  # those that limit what the areas import
    description: str  # the areas and the ties, in words
    lolp: Estimate  # what this cause adds to the system's LOLP
    epns_mw: Estimate  # and to its EPNS


@dataclass(frozen=True)
class Shortfall:
    """The distribution of the system's shortfall.

    `var_mw` and `cvar_mw` are its value at risk and conditional value at risk at `level`, given that load is lost.
    """

    level: float  # a probability: `--cvar-level`
    var_mw: float  # the quantile at that level
    cvar_mw: Estimate  # the mean of the worst 1 - level of the shortfalls
    thresholds_mw: list[float]
    exceedance: list[Estimate]  # the probability of a shortfall above each threshold, among all steps


@dataclass(frozen=True)
class Distribution:
    """The distribution of a quantity over years, or over events.

    A year is the horizon, and years without loss count. The mean, quantiles, `var`, `cvar` and thresholds are in the
    quantity's unit, which its key in `Findings.distributions` gives, as in "annual_eens_mwh" or "event_duration_h".
    """

    mean: Estimate
    quantiles: dict[str, float]  # by probability, written as text
    level: float  # a probability: `--cvar-level`
    var: float  # the value at risk, which is the quantile at that level
    cvar: Estimate  # the conditional value at risk: the mean of the worst 1 - level
    thresholds: list[float]
    exceedance: list[Estimate]  # the probability of a value above each threshold


@dataclass(frozen=True)
class Stratum:
    """Some hours of the day, or a level of load, and how a stratified run treated them."""

    hours: list[int]  # of the day, from 0 to 23
    probability: float  # that a state lies in the stratum
    # "sampled"; "settled", where its bounds give its part of the system's LOLP and all else is sampled; or "dropped",
    # where it is negligible and gets no samples.
    treatment: str
    sample_share: float  # of the run's samples, from 0 to 1
    lolp: Estimate  # within the stratum, with its analytic bounds if it has any
    load_mw: list[float] | None = None  # the least and the most, where it is a level of load and has no hours


@dataclass(frozen=True)
class Snapshot:
    """The estimates after a run's first `samples` states or years, not counting those of training."""

    samples: int
    lolp: Estimate
    epns_mw: Estimate


@dataclass(frozen=True)
class Densities:
    """Two histograms of one quantity: the probability between each two edges, in truth and under the sampler."""

    edges: list[float]  # in MW; one more than there are probabilities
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
    """The part of a result that a method supplies. A field that does not apply to the study keeps its default."""

    indices: Indices  # of the whole system
    areas: dict[str, Indices]  # by name
    converged: bool  # whether `--cov` was met
    stopped_by: str  # "cov", "samples", "max_samples", "max_seconds", "interrupt", "order" or "complete"
    samples: int = 0  # states, with those of training; under `sequential` and `next-event`, years, without training
    training_samples: int = 0  # the states or windows that were spent on training
    effective_samples: float | None = None  # the effective number of failing states, or years
    unvisited_probability: float | None = None  # of the states that an enumeration left out
    causes: list[Cause] = field(default_factory=list)  # each failing state has one
    shortfall: Shortfall | None = None
    choices: dict[str, str] = field(default_factory=dict)  # what was chosen for the user, and why
    warnings: list[str] = field(default_factory=list)
    _: KW_ONLY

    # By part of the horizon, and over time. LOLP and EPNS are means within a period, and the periods' LOLE and EENS add
    # up to the horizon's. The scenarios' do not: their weighted mean is the system's.
    by_month: dict[str, Indices] | None = None  # "1" to "12", by when a step starts
    by_hour: dict[str, Indices] | None = None  # of the day, "0" to "23"
    by_scenario: dict[str, Indices] | None = None  # the indices if that scenario comes true
    strata: list[Stratum] | None = None  # under `--strata`
    by_stage: dict[str, Indices] | None = None  # by the labels of stages.csv, as are the next two
    by_block: dict[str, Indices] | None = None
    by_stage_block: dict[str, Indices] | None = None  # with keys such as "winter/peak"
    distributions: dict[str, Distribution] | None = None  # by quantity: "annual_..." or "event_..."
    time_convention: str | None = None  # "continuous" or "steps", wherever there is a LOLF

    # Under a power flow; see docs/dc.md and docs/ac.md.
    buses: dict[str, Indices] | None = None  # of each bus with load
    shed_by_cause: dict[str, Indices] | None = None  # by why load is shed, such as "islanding"; not by `Cause`
    # Up to 100, the worst first: the LOLP and EPNS of what is shed while each one limits, and while it is out.
    circuits: dict[str, Indices] | None = None
    # How many states the solvers failed on. Under dc they lose all their load, and under ac they raise upper bounds.
    unsolved_states: int | None = None
    shed_above: dict[str, Indices] | None = None  # by cause, the probability of shedding more than so many MW
    duals: dict[str, Indices] | None = None  # by bus, the MW of EPNS per MW, Mvar or percent of voltage range
    screen: Indices | None = None  # the classifier's sensitivity and specificity, on examples that were held out

    # Under the dynamic study; see docs/dynamics.md.
    adequacy: Indices | None = None  # the indices without dynamics
    # The expected number of contingencies over the horizon, in all and by outcome; the share that was pruned; and the
    # counts of those simulated, pruned and audited.
    dynamics: Indices | None = None
    contingencies: dict[str, Indices] | None = None  # the LOLE and EENS that each component's failures add, worst first

    more_indices: Indices | None = None  # a network's own. Its finisher moves them into `indices`, so none is saved

    # For the report's figures.
    risk_map: dict[str, list[float | None]] | None = None  # by month, LOLP in 24 hours; None where no step starts
    convergence: list[Snapshot] | None = None  # None under `--strata` and `--control-variate`
    proposal: dict[str, Densities] | None = None  # of the system's "load_mw" and "outage_mw"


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
    """Build the result from its JSON object, which is changed in place."""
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
