"""The result of `gpurel credit`: the capacity credit of a resource, or the MW that meet a reliability standard."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gpurel.results.estimates import Estimate, read_estimates
from gpurel.results.record import RESUMABLE_STOPS, Document, Record, as_document
from gpurel.results.tables import FlatTable, Row, frame_of

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Trial:
    """One run of a search: the index with `mw` added."""

    mw: float
    index: Estimate


@dataclass(frozen=True)
class Measure:
    """The outcome of one search for the MW at which the index meets a target."""

    mw: Estimate  # its bounds are the ends of its 95 % interval
    target: Estimate
    meaning: str  # what the MW are, in words
    trials: list[Trial]


@dataclass(frozen=True, kw_only=True)
class Credit(Record):
    """What a resource is worth in MW, or what it takes to meet a standard.

    `measures` holds "elcc" and "efc" for a resource, or "load" and "firm" for a standard.
    """

    measures: dict[str, Measure]
    index: str  # the name of the one that is held at its target
    resource: list[str]  # the names of its components; empty for a standard
    at: dict[str, float]  # the share of the added MW that each place takes
    peak_mw: float
    samples: int
    stopped_by: str
    choices: dict[str, str]
    warnings: list[str]
    nameplate_mw: float | None = None  # of the resource

    def to_dict(self) -> Document:
        """Return the JSON object that `--json` prints."""
        return as_document(self)

    def to_frame(self) -> "DataFrame":
        """Return a pandas DataFrame with a row for each measure."""
        return frame_of(_measures_table(self))


def is_finished(credit: Credit) -> bool:
    return credit.stopped_by not in RESUMABLE_STOPS


def credit_from(data: Document) -> Credit:
    """Build the result from its JSON object."""
    for name, measure in data["measures"].items():
        measure["trials"] = [Trial(**read_estimates(trial)) for trial in measure["trials"]]
        data["measures"][name] = Measure(**read_estimates(measure))
    return Credit(**data)


def _measures_table(credit: Credit) -> FlatTable:
    rows: list[Row] = []
    for name, measure in credit.measures.items():
        mw = measure.mw
        rows.append((name, mw.value, mw.std_error, mw.lower_bound, mw.upper_bound, credit.index, measure.target.value))
    return FlatTable(["measure", "mw", "std_error", "lower_bound", "upper_bound", "index", "target"], rows)


TABLES = {"credit": _measures_table}
