"""What the terminal and the report ask of a result of any kind. A view gives text and figures, and prints nothing."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import ClassVar, Generic, NamedTuple

from gpurel.options import YEAR_METHODS
from gpurel.output.drawing import ReportFigure
from gpurel.output.formatting import Table
from gpurel.results.kinds import Recorded, RecordedStudy
from gpurel.results.record import Record

Block = Table | str  # what the terminal prints in one go: a table, or a line


class Detail(NamedTuple):
    """How much the user asked the terminal to print."""

    by: Collection[str]  # a run's breakdowns: any of `PERIODS`, and "bus"
    top: int | None  # the rows of each ranking of derivatives; None for all


class ReportTables(NamedTuple):
    """A report's tables, by where they stand on the page."""

    leading: Sequence[Table]  # above the figures
    folded: Sequence[Table] = ()  # below them, and closed until the reader opens them


class View(ABC):
    """One result, as people are shown it."""

    title: ClassVar[str]  # of the report

    @abstractmethod
    def record(self) -> Record:
        """Return the record that gives the case, the options and the version."""

    def varied_options(self) -> Collection[str]:
        """Return the keywords of the options that vary within the study, for which `record` holds one run's values."""
        return ()

    @abstractmethod
    def choices(self) -> dict[str, str]:
        """Return what was chosen for the study and why, by subject."""

    @abstractmethod
    def outcome(self) -> str:
        """Return one line on how the study ended."""

    @abstractmethod
    def warnings(self) -> list[str]: ...

    @abstractmethod
    def terminal_blocks(self, detail: Detail) -> Iterable[Block]:
        """Return what is printed between the choices and the outcome."""

    @abstractmethod
    def report_tables(self) -> ReportTables: ...

    @abstractmethod
    def figures(self) -> Iterable[ReportFigure]:
        """Draw the report's figures. No other method needs matplotlib."""


class RecordedView(View, Generic[Recorded]):
    """The view of a result that has its own record, choices and warnings, as all but a sweep do."""

    def __init__(self, result: Recorded) -> None:
        self.result = result

    def record(self) -> Record:
        return self.result

    def choices(self) -> dict[str, str]:
        return choices_of(self.result)

    def warnings(self) -> list[str]:
        return list(self.result.warnings)


def choices_of(result: RecordedStudy) -> dict[str, str]:
    """Return a result's choices, as they are shown.

    For the method, sampler, network and device, `choices` holds only the reason, so what was chosen is put before it.
    """
    chosen = {"method": result.method, "sampler": result.sampler, "network": result.network, "device": result.device}
    choices = {}
    for subject, reason in result.choices.items():
        choices[subject] = f"{chosen[subject]} ({reason})" if chosen.get(subject) else reason
    return choices


def convergence_outcome(record: Record, converged: bool, samples: int) -> str:
    """Return the outcome of a study that runs until it converges."""
    status = "Converged" if converged else "Not converged"
    unit = "years" if record.method in YEAR_METHODS else "states"
    work = f"{samples:,} {unit} in " if samples else ""
    sampling = f"; seed {record.seed}; ± is one standard error" if record.sampler else ""
    return f"{status}: {work}{record.elapsed_s:.1f} s{sampling}."


def with_titles(tables: Iterable[Table]) -> Iterator[Block]:
    """Yield each table after its title, for the terminal."""
    for table in tables:
        yield table.title
        yield table
