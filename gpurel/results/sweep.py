"""The result of `gpurel sweep`."""

from dataclasses import dataclass
from typing import Any

from gpurel.results.record import FORMAT_VERSION, RESUMABLE_STOPS
from gpurel.results.run import Result, result_from
from gpurel.results.tables import Flat, frame_of

_RECORD = ("samples", "elapsed_s", "converged", "method", "sampler", "network", "seed", "device")


@dataclass(frozen=True)
class Point:
    parameters: dict[str, Any]
    result: Result


@dataclass(frozen=True)
class Sweep:
    """The points that have been run, in the grid's order; `planned` counts them all."""

    points: list[Point]
    planned: int

    @property
    def finished(self) -> int:
        return sum(point.result.stopped_by not in RESUMABLE_STOPS for point in self.points)

    def to_dict(self) -> dict[str, Any]:
        """The JSON object that `--json` prints."""
        runs = [{"parameters": point.parameters, **point.result.to_dict()} for point in self.points]
        return {"format_version": FORMAT_VERSION, "planned": self.planned, "runs": runs}

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row a point."""
        return frame_of(sweep_table(self))


def sweep_table(sweep: Sweep) -> Flat:
    rows = []
    for point in sweep.points:
        row = dict(point.parameters)
        for name, index in point.result.indices.items():
            row |= {name: index.value, f"{name}_std_error": index.std_error}
        rows.append(row)
    for row, point in zip(rows, sweep.points):
        # An option keeps its own column, since `samples` asked for and `samples` evaluated differ.
        row |= {f"{name}_used" if name in row else name: getattr(point.result, name) for name in _RECORD}
    last = [name for own in _RECORD for name in (own, f"{own}_used") if rows and name not in sweep.points[0].parameters]
    header = sorted(dict.fromkeys(name for row in rows for name in row), key=lambda name: name in last)
    return Flat(header, [tuple(map(row.get, header)) for row in rows])


def sweep_from(data: dict[str, Any]) -> Sweep:
    def point(run: dict[str, Any]) -> Point:
        del run["format_version"]
        return Point(run.pop("parameters"), result_from(run))

    return Sweep([point(run) for run in data["runs"]], data["planned"])
