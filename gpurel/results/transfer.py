"""The result of `gpurel transfer`."""

from dataclasses import dataclass
from typing import Any

from gpurel.results.estimates import Estimate, estimates
from gpurel.results.record import Record, as_document
from gpurel.results.tables import Flat, frame_of


@dataclass(frozen=True)
class Interchange:
    """MW from the source to a neighbour, at the optimum."""

    least: float
    mean: Estimate
    most: float


@dataclass(frozen=True, kw_only=True)
class Transfer(Record):
    """The distribution of the objective's optimum, over the states that were settled."""

    objective: str
    meaning: str
    source: list[str]
    sink: list[str]
    mean: Estimate
    deviation: float
    least: float
    most: float
    quantiles: dict[str, Estimate]
    thresholds: list[float]
    exceedance: list[Estimate]  # the probability of each threshold or more
    interchange: dict[str, Interchange]
    shedding_probability: Estimate
    unsolved_states: int
    samples: int
    converged: bool
    stopped_by: str
    choices: dict[str, str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The JSON object that `--json` prints."""
        return as_document(self)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row a figure."""
        return frame_of(transfer_table(self))


def transfer_table(found: Transfer) -> Flat:
    figures = [("mean", "", found.mean), *(("quantile", *item) for item in found.quantiles.items())]
    figures += [("exceedance", f"{at:g}", chance) for at, chance in zip(found.thresholds, found.exceedance)]
    figures += [("interchange", area, one.mean) for area, one in found.interchange.items()]
    return Flat(["figure", "of", "value", "std_error"], [(*names, one.value, one.std_error) for *names, one in figures])


def transfer_from(data: dict[str, Any]) -> Transfer:
    data |= {key: Estimate(**data[key]) for key in ("mean", "shedding_probability")}
    data |= {"quantiles": estimates(data["quantiles"]), "exceedance": [Estimate(**one) for one in data["exceedance"]]}
    data["interchange"] = {name: Interchange(**estimates(one)) for name, one in data["interchange"].items()}
    return Transfer(**data)
