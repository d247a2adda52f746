"""The result of `gpurel sweep`: the result of a run at each point of a grid of options."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gpurel.results import run
from gpurel.results.record import FORMAT_VERSION, Document
from gpurel.results.tables import FlatTable, frame_of

if TYPE_CHECKING:
    from pandas import DataFrame

# The fields of a point's result that close its row of the table.
_RUN_COLUMNS = ("samples", "elapsed_s", "converged", "method", "sampler", "network", "seed", "device")


@dataclass(frozen=True)
class Point:
    """One run of a sweep. `parameters` holds its values of the options that vary, by keyword."""

    parameters: dict[str, Any]
    result: run.Result


@dataclass(frozen=True)
class Sweep:
    """The results of a run at each point of a grid of options."""

    points: list[Point]  # those that have a result, even one that was cut short, in the grid's order
    planned: int  # the number of points in the grid, whether or not they have been run

    @property
    def finished(self) -> int:
        """The number of points that were run to their end."""
        return sum(run.is_finished(point.result) for point in self.points)

    def to_dict(self) -> Document:
        """Return the JSON object that `--json` prints."""
        runs = [{"parameters": point.parameters, **point.result.to_dict()} for point in self.points]
        return {"format_version": FORMAT_VERSION, "planned": self.planned, "runs": runs}

    def to_frame(self) -> "DataFrame":
        """Return a pandas DataFrame with a row for each point."""
        return frame_of(_points_table(self))


def is_finished(sweep: Sweep) -> bool:
    return sweep.finished == sweep.planned


def _point_from(data: Document) -> Point:
    del data["format_version"]
    parameters = data.pop("parameters")
    return Point(parameters=parameters, result=run.result_from(data))


def sweep_from(data: Document) -> Sweep:
    """Build the result from its JSON object, which is changed in place."""
    return Sweep(points=[_point_from(saved) for saved in data["runs"]], planned=data["planned"])


def _cells_of(point: Point) -> dict[str, object]:
    """Return a point's row, by column."""
    cells: dict[str, object] = dict(point.parameters)
    for name, index in point.result.indices.items():
        cells[name] = index.value
        cells[f"{name}_std_error"] = index.std_error
    for name in _RUN_COLUMNS:
        # An option that varies keeps its own column, since the `samples` asked for and those evaluated differ.
        column = f"{name}_used" if name in cells else name
        cells[column] = getattr(point.result, name)
    return cells


def _points_table(sweep: Sweep) -> FlatTable:
    """Return the table of the options that vary, then every index that any point has, then how each was run."""
    if not sweep.points:
        return FlatTable(header=[], rows=[])
    rows = [_cells_of(point) for point in sweep.points]
    columns = dict.fromkeys(column for row in rows for column in row)
    closing = {*_RUN_COLUMNS, *(f"{name}_used" for name in _RUN_COLUMNS)} - set(sweep.points[0].parameters)
    header = [column for column in columns if column not in closing]
    header += [column for column in columns if column in closing]
    return FlatTable(header, [tuple(map(row.get, header)) for row in rows])


TABLES = {"sweep": _points_table}
