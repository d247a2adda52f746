"""A series with a row for each zone and time, turned into a column for each zone."""

from collections.abc import Collection, Hashable, Iterable
from dataclasses import replace

import numpy as np

from gpurel.case.limits import check_limit
from gpurel.errors import InputError, listed
from gpurel.readers.time_series.headings import says_zone, zone_name
from gpurel.readers.time_series.series import Series


def _numbered(cells: Iterable[Hashable]) -> np.ndarray:
    """From 0, in order of first appearance."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(cell, len(numbers)) for cell in cells], np.int64)


def _repeats(keys: np.ndarray) -> np.ndarray:
    """For each row, how many before it have its key."""
    order = np.argsort(keys, kind="stable")
    repeats = np.empty(len(keys), np.int64)
    repeats[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return repeats


def _zone_column(series: Series, names: Collection[str]) -> str:
    """The one that holds the most of `names`, or else the finest whose heading says that it holds zones."""

    def merit(heading: str) -> tuple[int, bool, int]:
        zones = set(series.texts[heading])
        return sum(zone_name(zone, names).casefold() in names for zone in zones), says_zone(heading), len(zones)

    return max(series.texts, key=merit)


def _part_column(series: Series, heading: str, time: np.ndarray) -> str:
    """The column whose names each have one row for a time: the zones' own, or one that divides them, as PJM's does."""

    def repeated(column: str) -> int:
        return int(np.count_nonzero(_repeats(_numbered(series.texts[column]) * len(time) + time)))

    def divides(column: str) -> bool:
        parts = series.texts[column]
        return says_zone(column) and len(set(zip(parts, series.texts[heading]))) == len(set(parts))

    return min([heading, *filter(divides, series.texts)], key=repeated)


def _label(series: Series, row: int) -> str:
    return " ".join(cells[row] for cells in series.labels.values())[:80] or "its last step"


def widened(series: Series, names: Collection[str], warnings: list[str]) -> Series:
    """`series` has one column of values. The rows may go by time and then zone, or the other way round.

    A time that every zone has twice is two steps, as when the clocks go back.
    """
    ((value, numbers),) = series.values.items()
    heading = _zone_column(series, names)
    zones = series.texts[heading]
    if "" in zones:
        raise InputError(f"{series.cell(zones.index(''), heading)}: is blank; name the zone in every row")
    time = _numbered(zip(*series.labels.values())) if series.labels else np.zeros(len(zones), np.int64)
    part_heading = _part_column(series, heading, time)
    parts = series.texts[part_heading]
    part = _numbered(parts)
    check_limit(f"{series.source}, column {part_heading}", "columns", int(part.max()) + 1)
    step = _numbered((_repeats(part * len(time) + time) * len(time) + time).tolist())
    first_row_of_step, first_row_of_part = (np.unique(own, return_index=True)[1] for own in (step, part))
    if len(short := np.flatnonzero(np.bincount(part) < len(first_row_of_step))):
        row = first_row_of_step[np.setdiff1d(step, step[part == short[0]])[0]]
        raise InputError(
            f"{series.cell(row, part_heading)}: '{parts[row]}' has this row for {_label(series, row)}, and "
            f"'{parts[first_row_of_part[short[0]]]}' has none to match; give every zone one row for each time"
        )
    table = np.empty((len(first_row_of_part), len(first_row_of_step)))
    table[part, step] = numbers
    values: dict[str, np.ndarray] = {}
    for row, column in zip(first_row_of_part.tolist(), table):
        name = zone_name(zones[row], names)
        values[name] = values.get(name, 0.0) + column
    words = f"{series.source}: is read as a row for each {heading} and time, with the values in {value}"
    if part_heading != heading:
        words += f", summed over {part_heading}"
    if unused := [column for column in series.texts if column not in (heading, part_heading)]:
        words += f"; {listed(unused)} are not used"
    warnings.append(words)
    return replace(replace(series, texts={}).where(first_row_of_step), values=values)
