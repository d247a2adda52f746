"""The result of `gpurel transfer`: the distribution of the transfer capability, or of another optimum."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gpurel.results.estimates import Estimate, read_estimates
from gpurel.results.record import RESUMABLE_STOPS, Document, Record, as_document
from gpurel.results.tables import FlatTable, Row, frame_of

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Interchange:
    """The MW that flow from the source to one neighbouring area at the optimum, over the sampled states."""

    least: float
    mean: Estimate
    most: float


@dataclass(frozen=True, kw_only=True)
class Transfer(Record):
    """The distribution of the objective's optimum over the sampled states, without the `unsolved_states`."""

    objective: str
    meaning: str  # of the objective, in words
    source: list[str]
    sink: list[str]
    mean: Estimate
    deviation: float  # the standard deviation
    least: float
    most: float
    quantiles: dict[str, Estimate]  # by probability
    thresholds: list[float]
    exceedance: list[Estimate]  # the probability of each threshold or more
    interchange: dict[str, Interchange]  # by neighbouring area
    shedding_probability: Estimate
    unsolved_states: int
    samples: int
    converged: bool
    stopped_by: str
    choices: dict[str, str]
    warnings: list[str]

    def to_dict(self) -> Document:
        """Return the JSON object that `--json` prints."""
        return as_document(self)

    def to_frame(self) -> "DataFrame":
        """Return a pandas DataFrame with a row for the mean and for each quantile, threshold and interchange."""
        return frame_of(_statistics_table(self))


def is_finished(transfer: Transfer) -> bool:
    return transfer.stopped_by not in RESUMABLE_STOPS


def transfer_from(data: Document) -> Transfer:
    """Build the result from its JSON object."""
    data["mean"] = Estimate(**data["mean"])
    data["shedding_probability"] = Estimate(**data["shedding_probability"])
    data["quantiles"] = read_estimates(data["quantiles"])
    data["exceedance"] = [Estimate(**probability) for probability in data["exceedance"]]
    data["interchange"] = {area: Interchange(**read_estimates(saved)) for area, saved in data["interchange"].items()}
    return Transfer(**data)


def _statistics_table(transfer: Transfer) -> FlatTable:
    rows: list[Row] = [("mean", "", transfer.mean.value, transfer.mean.std_error)]
    for level, quantile in transfer.quantiles.items():
        rows.append(("quantile", level, quantile.value, quantile.std_error))
    for threshold, probability in zip(transfer.thresholds, transfer.exceedance):
        rows.append(("exceedance", f"{threshold:g}", probability.value, probability.std_error))
    for area, interchange in transfer.interchange.items():
        rows.append(("interchange", area, interchange.mean.value, interchange.mean.std_error))
    return FlatTable(["figure", "of", "value", "std_error"], rows)


TABLES = {"transfer": _statistics_table}
