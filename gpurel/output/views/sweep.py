"""How the result of `gpurel sweep` is shown: a table of its points, with their choices and warnings merged."""

from collections import Counter
from collections.abc import Collection

from gpurel.output.drawing import ReportFigure
from gpurel.output.formatting import HEADINGS, Table, format_estimate, format_option
from gpurel.output.views.base import Block, Detail, ReportTables, View, choices_of
from gpurel.output.views.sweep_figures import sweep_figures
from gpurel.results.record import Record
from gpurel.results.sweep import Point, Sweep

_CHOICES_SHOWN = ("method", "sampler", "network", "device", "storage", "time")
_MOST_LEADING_POINTS = 24  # a longer table is folded away below the figures


class SweepView(View):
    """A sweep, which must have at least one point."""

    title = "Sweep"

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep

    def record(self) -> Record:
        """Return the first point's record, whose options are those of every point, apart from `varied_options`."""
        return self.sweep.points[0].result

    def varied_options(self) -> Collection[str]:
        return self.sweep.points[0].parameters.keys()

    def choices(self) -> dict[str, str]:
        """Return what was chosen at any point and why, for `_CHOICES_SHOWN`, with each distinct choice once."""
        by_subject: dict[str, list[str]] = {}
        for point in self.sweep.points:
            for subject, choice in choices_of(point.result).items():
                if subject in _CHOICES_SHOWN:
                    by_subject.setdefault(subject, []).append(choice)
        return {subject: "; ".join(dict.fromkeys(choices)) for subject, choices in by_subject.items()}

    def outcome(self) -> str:
        return f"{self.sweep.finished:,} of {self.sweep.planned:,} points are finished; ± is one standard error."

    def warnings(self) -> list[str]:
        """Return each distinct warning once. One that does not hold at every point names the first where it does."""
        counts: Counter[str] = Counter()
        first_points: dict[str, Point] = {}
        for point in self.sweep.points:
            for warning in point.result.warnings:
                counts[warning] += 1
                first_points.setdefault(warning, point)

        warnings = []
        for warning, count in counts.items():
            if count == len(self.sweep.points):
                warnings.append(warning)
            else:
                others = f" and {count - 1:,} more" if count > 1 else ""
                warnings.append(f"at {_in_words(first_points[warning])}{others}: {warning}")
        return warnings

    def terminal_blocks(self, detail: Detail) -> list[Block]:
        return [_points_table(self.sweep)]

    def report_tables(self) -> ReportTables:
        table = _points_table(self.sweep)
        if len(self.sweep.points) <= _MOST_LEADING_POINTS:
            return ReportTables(leading=[table])
        return ReportTables(leading=[], folded=[table])

    def figures(self) -> list[ReportFigure]:
        return sweep_figures(self.sweep)


def _in_words(point: Point) -> str:
    return ", ".join(f"{name} = {format_option(value)}" for name, value in point.parameters.items())


def _point_row(point: Point, index_names: list[str]) -> list[str]:
    result = point.result
    parameters = [format_option(value) for value in point.parameters.values()]
    indices = [format_estimate(result.indices[name]) if name in result.indices else "" for name in index_names]
    return [
        *parameters,
        *indices,
        f"{result.samples:,}",
        f"{result.elapsed_s:.2f}",
        "yes" if result.converged else "no",
    ]


def _points_table(sweep: Sweep) -> Table:
    index_names = ["lolp", "lole_h", "eens_mwh"]
    if any("lolf" in point.result.indices for point in sweep.points):
        index_names.append("lolf")
    index_headings = [HEADINGS[name] for name in index_names]
    return Table(
        title="Points",
        headings=[*sweep.points[0].parameters, *index_headings, "Samples", "Seconds", "Converged"],
        rows=[_point_row(point, index_names) for point in sweep.points],
    )
