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
    """The distribution of the objective's optimum over the sampled states that a solver settled.

    The optimum is in MW, but for the objective "reactive", in Mvar, and "cost", in the cost of an hour's generation.
    `mean`, `deviation`, `least`, `most`, `quantiles` and `thresholds` are in that unit.
    """

    objective: str  # the value of `--objective`
    meaning: str  # of the objective, in words
    source: list[str]  # the areas or buses of `--from`
    sink: list[str]  # those of `--to`
    mean: Estimate
    deviation: float  # the standard deviation
    least: float
    most: float
    quantiles: dict[str, Estimate]  # by probability
    thresholds: list[float]
    exceedance: list[Estimate]  # the probability of each threshold or more
    interchange: dict[str, Interchange]  # by neighbouring area
    shedding_probability: Estimate  # that some load is shed at the optimum
    unsolved_states: int  # that no solver settled, and that the figures leave out
    samples: int  # every state that was drawn, the unsolved ones too
    converged: bool  # whether the mean's relative error reached `--cov`
    stopped_by: str  # "cov", "samples", "max_samples", "max_seconds" or "interrupt"
    choices: dict[str, str]  # why it was that network, and that device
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
    records: Document = {
        "mean": Estimate(**data["mean"]),
        "shedding_probability": Estimate(**data["shedding_probability"]),
        "quantiles": read_estimates(data["quantiles"]),
        "exceedance": [Estimate(**probability) for probability in data["exceedance"]],
        "interchange": {area: Interchange(**read_estimates(saved)) for area, saved in data["interchange"].items()},
    }
    return Transfer(**(data | records))


def _row(figure: str, of: str, estimate: Estimate) -> Row:
    """`of` tells the figures of one kind apart: it is a quantile's probability, a threshold, or an area."""
    return figure, of, estimate.value, estimate.std_error


def _statistics_table(transfer: Transfer) -> FlatTable:
    rows = [_row("mean", "", transfer.mean)]
    for level, quantile in transfer.quantiles.items():
        rows.append(_row("quantile", level, quantile))
    for threshold, probability in zip(transfer.thresholds, transfer.exceedance):
        rows.append(_row("exceedance", f"{threshold:g}", probability))
    for area, interchange in transfer.interchange.items():
        rows.append(_row("interchange", area, interchange.mean))
    return FlatTable(["figure", "of", "value", "std_error"], rows)


TABLES = {"transfer": _statistics_table}
