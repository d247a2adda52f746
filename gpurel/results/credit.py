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

    mw: float  # of load or of firm capacity, as the measure has it; below 0, taken away
    index: Estimate  # in the unit of `Credit.index`. It is rough if the run was far from the target and stopped early


@dataclass(frozen=True)
class Measure:
    """The outcome of one search for the MW at which the index meets a target."""

    mw: Estimate  # its bounds are the ends of its 95 % interval
    target: Estimate  # the value of the index that is to be met, in the unit of `Credit.index`
    meaning: str  # what the MW are, in words
    trials: list[Trial]  # in rising order of MW


@dataclass(frozen=True, kw_only=True)
class Credit(Record):
    """What a resource is worth in MW, or what it takes to meet a standard.

    `measures` holds "elcc" and "efc" for a resource, or "load" and "firm" for a standard.
    """

    measures: dict[str, Measure]
    index: str  # the one that is held at its target: "lole_h", "eens_mwh", "lole_d" or "lole_daily_peak_d"
    resource: list[str]  # its components, each as "kind:name"; empty for a standard
    at: dict[str, float]  # by area, its share of the added MW; the shares add up to 1
    peak_mw: float  # the system's highest load, after scaling and before any is added
    samples: int  # states or years, over all the runs
    stopped_by: str  # "complete", or what cut a search or a run short: "max_samples" or "max_seconds"
    choices: dict[str, str]  # by subject, what was chosen for the user or why
    warnings: list[str]
    nameplate_mw: float | None = None  # of the resource, after scaling; None for a standard or a line with no limit

    def to_dict(self) -> Document:
        """Return the JSON object that `--json` prints."""
        return as_document(self)

    def to_frame(self) -> "DataFrame":
        """Return a pandas DataFrame with a row for each measure."""
        return frame_of(_measures_table(self))


def is_finished(credit: Credit) -> bool:
    return credit.stopped_by not in RESUMABLE_STOPS


def credit_from(data: Document) -> Credit:
    """Build the result from its JSON object, which is changed in place."""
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
