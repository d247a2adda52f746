"""The result of `gpurel credit`."""

from dataclasses import dataclass
from typing import Any

from gpurel.results.estimates import Estimate, estimates
from gpurel.results.record import Record, as_document
from gpurel.results.tables import Flat, frame_of


@dataclass(frozen=True)
class Trial:
    """The index with that many MW added."""

    mw: float
    index: Estimate


@dataclass(frozen=True)
class Measure:
    """`mw` has the ends of its 95 % interval as its bounds."""

    mw: Estimate
    target: Estimate
    meaning: str
    trials: list[Trial]


@dataclass(frozen=True, kw_only=True)
class Credit(Record):
    """`measures` holds "elcc" and "efc" for a resource, or "load" and "firm" for a standard."""

    measures: dict[str, Measure]
    index: str
    resource: list[str]
    at: dict[str, float]
    peak_mw: float
    samples: int
    stopped_by: str
    choices: dict[str, str]
    warnings: list[str]
    nameplate_mw: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The JSON object that `--json` prints."""
        return as_document(self)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row a measure."""
        return frame_of(credit_table(self))


def credit_table(found: Credit) -> Flat:
    header = "measure,mw,std_error,lower_bound,upper_bound,index,target".split(",")
    rows = [(name, *vars(one.mw).values(), found.index, one.target.value) for name, one in found.measures.items()]
    return Flat(header, rows)


def credit_from(data: dict[str, Any]) -> Credit:
    for name, one in data["measures"].items():
        one["trials"] = [Trial(**estimates(trial)) for trial in one["trials"]]
        data["measures"][name] = Measure(**estimates(one))
    return Credit(**data)
