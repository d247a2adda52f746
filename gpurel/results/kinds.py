"""The one list of the kinds of result. Saving, loading and the folder of `--out` know them only through it.

A new kind needs a module in this package, an entry here, and a view in `output/views/registry.py`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from gpurel.results import credit, replay, run, sensitivity, sweep, transfer
from gpurel.results.record import Document
from gpurel.results.tables import FlatTable

# Every result has a `Record` of its own, except for a sweep, which has one at each point.
RecordedStudy = run.Result | sensitivity.Sensitivity | credit.Credit | transfer.Transfer | replay.Replay
Study = RecordedStudy | sweep.Sweep

Saved = TypeVar("Saved", bound=Study)
Recorded = TypeVar("Recorded", bound=RecordedStudy)


@dataclass(frozen=True, kw_only=True)
class ResultKind(Generic[Saved]):
    """How one kind of result is saved and read back."""

    command: str  # the one that computes it
    json_file: str  # its name within the folder of `--out`
    distinctive_key: str  # a key that only this kind's JSON object has
    read: Callable[[Document], Saved]  # takes that object without its format version, and may change it
    tables: Mapping[str, Callable[[Saved], FlatTable]]  # by name; each is saved as CSV
    parquet_tables: tuple[str, ...] = ()  # the names of those that are saved as Parquet too
    is_finished: Callable[[Saved], bool]  # False if the same command would go on with it

    @property
    def file_names(self) -> list[str]:
        """The files in which such a result is saved, apart from its report."""
        csv_files = [f"{name}.csv" for name in self.tables]
        parquet_files = [f"{name}.parquet" for name in self.parquet_tables]
        return [self.json_file, *csv_files, *parquet_files]


RUN = ResultKind(
    command="run",
    json_file="result.json",
    distinctive_key="areas",
    read=run.result_from,
    tables=run.TABLES,
    is_finished=run.is_finished,
)
SWEEP = ResultKind(
    command="sweep",
    json_file="sweep.json",
    distinctive_key="runs",
    read=sweep.sweep_from,
    tables=sweep.TABLES,
    parquet_tables=("sweep",),
    is_finished=sweep.is_finished,
)
SENSITIVITY = ResultKind(
    command="sensitivity",
    json_file="sensitivity.json",
    distinctive_key="derivatives",
    read=sensitivity.sensitivity_from,
    tables=sensitivity.TABLES,
    is_finished=sensitivity.is_finished,
)
CREDIT = ResultKind(
    command="credit",
    json_file="credit.json",
    distinctive_key="measures",
    read=credit.credit_from,
    tables=credit.TABLES,
    is_finished=credit.is_finished,
)
TRANSFER = ResultKind(
    command="transfer",
    json_file="transfer.json",
    distinctive_key="objective",
    read=transfer.transfer_from,
    tables=transfer.TABLES,
    is_finished=transfer.is_finished,
)
REPLAY = ResultKind(
    command="replay",
    json_file="replay.json",
    distinctive_key="actions",
    read=replay.replay_from,
    tables=replay.TABLES,
    is_finished=replay.is_finished,
)

KINDS: tuple[ResultKind[Any], ...] = (SWEEP, SENSITIVITY, CREDIT, TRANSFER, REPLAY, RUN)
