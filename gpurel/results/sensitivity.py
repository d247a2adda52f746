"""The result of `gpurel sensitivity`: the derivatives of EENS and LOLE by the components' rates and MW."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gpurel.results.estimates import Estimate, Indices, read_estimates
from gpurel.results.record import RESUMABLE_STOPS, Document, Record, as_document
from gpurel.results.tables import FlatTable, Row, frame_of

if TYPE_CHECKING:
    from pandas import DataFrame

# A forced outage rate is a probability. The other two count failures and repairs in a year of 8,760 h.
RATES = ("outage_rate", "failure_rate", "repair_rate")


@dataclass(frozen=True)
class Derivative:
    """The derivatives of the indices over the horizon by one parameter of one component."""

    kind: str  # of the component: "plant", "line", "common mode" or "load"
    name: str
    by: str  # the parameter: one of `RATES`, or "mw" for a plant's capacity, an area's load or a line's rating
    eens_mwh: Estimate  # MWh for a unit more of the parameter
    lole_h: Estimate | None = None  # hours for a unit more; there is none by "mw"
    states: int = 0  # how many sampled states bear on `lole_h`; if none does, how many bear on `eens_mwh`


@dataclass(frozen=True, kw_only=True)
class Sensitivity(Record):
    """The system's indices and their derivatives, from one run.

    `derivatives` are grouped by `by`, and within each group the largest effect on EENS comes first.
    """

    indices: Indices
    derivatives: list[Derivative]
    samples: int  # states, with those of training
    converged: bool  # whether LOLP, EPNS and the derivative for the component whose outages cost most met `--cov`
    stopped_by: str  # "cov", "samples", "max_samples", "max_seconds" or "interrupt"
    choices: dict[str, str]  # by subject, what was chosen for the user or why
    warnings: list[str]

    def to_dict(self) -> Document:
        """Return the JSON object that `--json` prints."""
        return as_document(self)

    def to_frame(self) -> "DataFrame":
        """Return a pandas DataFrame with a row for each derivative."""
        return frame_of(_derivatives_table(self))


def is_finished(sensitivity: Sensitivity) -> bool:
    return sensitivity.stopped_by not in RESUMABLE_STOPS


def sensitivity_from(data: Document) -> Sensitivity:
    """Build the result from its JSON object, which is changed in place."""
    data["derivatives"] = [Derivative(**read_estimates(derivative)) for derivative in data["derivatives"]]
    data["indices"] = read_estimates(data["indices"])
    return Sensitivity(**data)


def _value_and_error(estimate: Estimate | None) -> Row:
    return (estimate.value, estimate.std_error) if estimate else (None, None)


def _derivatives_table(sensitivity: Sensitivity) -> FlatTable:
    header = ["by", "kind", "name", "eens_mwh", "eens_mwh_std_error", "lole_h", "lole_h_std_error", "states"]
    rows: list[Row] = []
    for derivative in sensitivity.derivatives:
        eens = _value_and_error(derivative.eens_mwh)
        lole = _value_and_error(derivative.lole_h)
        rows.append((derivative.by, derivative.kind, derivative.name, *eens, *lole, derivative.states))
    return FlatTable(header, rows)


TABLES = {"sensitivity": _derivatives_table}
