"""Reading a table of series: long columns of numbers, labelled by time and scenario."""

import math
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpurel.case.case import is_frozen
from gpurel.case.limits import check_series_size
from gpurel.errors import InputError, listed
from gpurel.readers.files.dates import is_dated, is_time_of_day
from gpurel.readers.files.tables import Notes, Part, Sheet, Table, is_total
from gpurel.readers.own.settings import Settings
from gpurel.readers.time_series.clock_changes import skipped_rows
from gpurel.readers.time_series.headings import (
    TEXT,
    UNUSED,
    is_usual,
    kinds_of,
    long_value,
    name_and_unit,
    other_than_load,
    take_off_units,
)
from gpurel.readers.time_series.long_tables import widened
from gpurel.readers.time_series.series import Series

_MOST_PROBLEMS = 1000
_MOST_GAPS = 50_000  # decades of skipped hours, in many zones
_NO_VALUE = ("", "-", "n/a", "n/e", "na", "nan", "null")
_PARTS_AHEAD = 2
Limit = Callable[[str], tuple[float, float, str | None]]  # a column's lowest and highest value, and its unit


class _Fault(NamedTuple):
    row: int
    words: str


class _Faults:
    """Of cells. They are held back until it is known whether their rows and columns count."""

    def __init__(self, needed: Callable[[str], bool]) -> None:
        self.needed = needed
        self.gaps: list[_Fault] = []  # cells without a value
        self.others: list[_Fault] = []
        self.of_spare_columns: dict[str, str] = {}  # the first of each

    def add(self, row: int, column: str, cell: str, words: str) -> None:
        if not self.needed(column):
            self.of_spare_columns[column] = words
        else:
            (self.gaps if cell.lower() in _NO_VALUE else self.others).append(_Fault(row, words))

    def problems(self) -> list[str]:
        return [fault.words for fault in sorted(self.gaps + self.others, key=lambda one: one.row)[:_MOST_PROBLEMS]]


def _all_within(values: np.ndarray, low: float, high: float) -> bool:
    # One pass for two: as integers, floats from 0 up keep their order, and negative ones and NaN come after them.
    if (
        low <= 0 <= high
        and values.dtype == np.float64
        and values.view(np.uint64).max() <= np.array(high).view(np.uint64)
    ):
        return True
    return bool(low <= values.min() <= values.max() <= high)


def _quickly(table: Table, part: Part, kinds: list[str | None], limit: Limit) -> list[Any] | None:
    columns = None if table.percent else part.columns([kind is None for kind in kinds])
    for position, (name, kind, cells) in enumerate(zip(table.header, kinds, columns or ())):
        if kind is None and len(cells):
            low, high, _ = limit(name)
            if not _all_within(cells, max(low, -1e300), min(float(high), 1e300)):
                return None
        elif position and not name and any(cells):  # the first may be pandas's index
            return None
    return columns


def _carefully(
    table: Table, part: Part, kinds: list[str | None], limit: Limit, faults: _Faults
) -> tuple[list[int], list[Any]]:
    """The rows that are not blank, and their columns. A faulty cell is 0."""
    numbers, columns = [], [list[Any]() for _ in kinds]
    limits = [limit(name) for name in table.header]
    for number, cells in part.records():
        if not any(cells) or cells[0].startswith("```"):
            continue
        row = table.row(number, cells)
        numbers.append(number)
        for name, kind, allowed, column, cell in zip(table.header, kinds, limits, columns, cells + [""] * len(kinds)):
            if kind is not None:
                column.append(str(cell))
            elif name in faults.of_spare_columns:
                column.append(0.0)
            else:
                value = row.parse(name, cell, *allowed) if row.text(name, required=True) else None
                column.append(value or 0.0)
                if value is None:
                    faults.add(number, name, cell, table.problems.pop())
        if len(table.problems) + len(faults.others) > _MOST_PROBLEMS or len(faults.gaps) > _MOST_GAPS:
            raise InputError(*faults.problems(), f"{table.source}: has too many faults to read past row {number}")
    return numbers, columns


def _parsed_ahead(parts: Iterator[Part], parse: Callable[[Part], Any]) -> Iterator[tuple[Part, Any]]:
    with ThreadPoolExecutor(_PARTS_AHEAD) as pool:
        pending: deque[tuple[Part, Future[Any]]] = deque()
        for part in parts:
            pending.append((part, pool.submit(parse, part)))
            if len(pending) > _PARTS_AHEAD:
                yield pending[0][0], pending.popleft()[1].result()
        yield from ((part, future.result()) for part, future in pending)


def _time_headings(table: Table, columns: dict[str, list[str]]) -> dict[str, str]:
    """Of several, the first that holds whole times counts, or else one's dates with another's times of day."""
    used, *others = sorted(
        columns, key=lambda name: (not is_dated(columns[name]), ":" not in "".join(columns[name][:48]))
    )
    headings = {"time": used}
    for name in others:
        counting = headings.setdefault("clock", name) if is_time_of_day(columns[name][0]) else used
        if columns[name] != columns[counting]:
            table.notes.warnings.append(f"{table.source}, column {name}: is not used, as the times are in {used}")
    return headings


def _labels(table: Table, kinds: list[str | None], columns: list[Any]) -> tuple[dict[str, list[str]], dict[str, str]]:
    """The labels and their headings, by kind."""
    given = [
        (name, kind, cells)
        for name, kind, cells in zip(table.header, kinds, columns)
        if kind and kind != TEXT and any(cells)
    ]
    times = {name: cells for name, kind, cells in given if kind == "time"}
    headings = _time_headings(table, times) if times else {}
    labels = {kind: times[name] for kind, name in headings.items()}
    for name, kind, cells in given:
        headings.setdefault(kind, name)
        if (first := labels.setdefault(kind, cells)) != cells and kind not in ("time", "period", "step"):
            if max(len(set(first)), len(set(cells))) > 1:
                raise InputError(f"{table.source}, column {name}: differs from the other {kind} column; keep one")
    if "step" in labels:
        labels.setdefault("period", labels.pop("step"))
    if "year" in labels and not {"scenario", "month"} & labels.keys():
        labels["scenario"] = labels.pop("year")
    return labels, headings


def _without_extras(series: Series, table: Table) -> Series:
    """Settles what blank rows and a last row of totals mean."""
    warn, blank = table.notes.warnings.append, series.rows[:-1][np.diff(series.rows) > 1] + 1
    if len(blank) and len(table.header) == 1:
        where = f"{table.source}, row {blank[0]}, column {table.header[0]}"
        table.problems.append(f"{where}: is blank, which may be a missing step; fill it in, or delete the row")
    elif len(blank):
        warn(f"{table.source}, row {blank[0]}: is blank and counts as no step ({len(blank):,} such places in all)")
    if len(series.rows) < 2:
        return series
    adds_up = all(math.isclose(2 * mw[-1], mw.sum(), rel_tol=1e-6) for mw in series.values.values())
    if any(
        is_total(cells[-1])
        and cells.count(cells[-1]) == 1
        and (adds_up or kind != "scenario" or len(set(cells)) < len(cells))  # else scenarios of one step each
        for kind, cells in series.labels.items()
    ):
        warn(f"{table.source}, row {series.rows[-1]}: is taken to be a row of totals, and left out")
        return series.where(np.arange(len(series.rows) - 1))
    if adds_up and any(np.count_nonzero(mw) > 3 for mw in series.values.values()):
        warn(f"{table.source}, row {series.rows[-1]}: is the sum of the rows above; delete it if it is no step")
    return series


def _without_skipped_hours(series: Series, faults: _Faults, warnings: list[str]) -> Series:
    gaps = Counter(fault.row for fault in faults.gaps)
    needed = sum(map(faults.needed, series.values))
    empty = np.isin(series.rows, [row for row, count in gaps.items() if count == needed])
    if not (empty.any() and (skipped := skipped_rows(series, empty)).any()):
        return series
    rows = set(series.rows[skipped].tolist())
    faults.gaps = [fault for fault in faults.gaps if fault.row not in rows]
    warnings.append(
        f"{series.source}, row {min(rows)}: has no value, in the hour that the clocks skip, and counts as no step "
        f"({len(rows):,} such rows in all)"
    )
    return series.where(np.flatnonzero(~skipped))


def _parsed(table: Table, kinds: list[str | None], limit: Limit, faults: _Faults) -> Series:
    table.settle_marks([kind is None for kind in kinds], table.sample)
    table.header = [name or kind or "" for name, kind in zip(table.header, kinds)]
    for position, (name, kind) in enumerate(zip(table.header, kinds)):
        if kind is None and position in table.units:
            table.check_unit(name, table.units[position], limit(name)[2])
    rows, done = np.empty(table.most_rows, np.int32), 0
    block = np.empty((len(kinds), table.most_rows))  # one allocation is several times quicker to fill than many
    columns: list[Any] = [own if kind is None else [] for own, kind in zip(block, kinds)]
    for part, some in _parsed_ahead(table.parts(), lambda part: _quickly(table, part, kinds, limit)):
        numbers: list[int] | np.ndarray
        if some is None:
            numbers, some = _carefully(table, part, kinds, limit, faults)
        else:
            numbers = part.first_row + np.arange(len(some[0]))
        rows[done : done + len(numbers)] = numbers
        for index, cells in enumerate(some):
            if len(cells) == table.most_rows and is_frozen(cells):
                columns[index] = cells
            else:
                columns[index][done : done + len(numbers)] = cells
        done += len(numbers)
    values = {name: column[:done] for name, kind, column in zip(table.header, kinds, columns) if kind is None}
    for array in (block, *values.values()):
        array.flags.writeable = False  # so that the case can keep them without a copy
    labels, headings = _labels(table, kinds, columns)
    texts = {name: cells for name, kind, cells in zip(table.header, kinds, columns) if kind == TEXT}
    return Series(table.source, values, labels, rows[:done], headings, texts)


def _set_aside(table: Table, kinds: list[str | None], positions: list[int], why: str) -> None:
    for position in positions:
        kinds[position] = UNUSED
    if positions:
        columns = listed([table.header[position] for position in positions])
        table.notes.warnings.append(f"{table.source}, column {columns}: is not used, as {why}")


def _check_limits(series: Series, limit: Limit, faults: _Faults) -> None:
    """For columns that were rows, and so had no limits of their own while they were read."""
    for name, values in series.values.items():
        low, high, _ = limit(name)
        if len(outside := np.flatnonzero((values < low) | (values > high))):
            row, value = int(series.rows[outside[0]]), f"{values[outside[0]]:g}"
            words = f"{series.source}, '{name}' at the time of row {row}: {value} is out of range"
            faults.add(row, name, value, f"{words}; give a number from {low:g} to {high:g}")


def read_series(
    sheet: Sheet, names: Collection[str], limit: Limit, notes: Notes, of_load: bool = False, spare: bool = False
) -> Series:
    """`names` are the columns that other tables refer to. If the others are `spare`, a faulty one is left out."""
    names = {name.casefold() for name in names}

    def expected(name: str) -> bool:
        return any(one.casefold() in names for one in (name, name_and_unit(name)[0])) or is_usual(name)

    def needed(name: str) -> bool:
        return not spare or name.casefold() in names

    table = sheet(expected, True, notes)
    check_series_size(table.source, table.most_rows, len(table.header))
    take_off_units(table, names)
    kinds = kinds_of(table, names)
    if of_load:
        _set_aside(table, kinds, other_than_load(table, kinds, names), "it is not taken for an area's load")
    value = long_value(table, kinds, names)
    if value is None:
        faults = _Faults(needed)
        series = _without_extras(_parsed(table, kinds, limit, faults), table)
        series = _without_skipped_hours(series, faults, notes.warnings)
        notes.warnings.extend(
            f"{table.source}, column {name}: holds text, not numbers, and is not used" for name in series.texts
        )
    else:
        others = [position for position, kind in enumerate(kinds) if kind is None and position != value]
        _set_aside(table, kinds, others, f"the values are in {table.header[value]}")
        if unit := name_and_unit(table.header[value])[1]:
            table.units.setdefault(value, unit)
        faults = _Faults(lambda _: True)
        series = _without_extras(
            _parsed(table, kinds, lambda name: (-math.inf, math.inf, limit(name)[2]), faults), table
        )
        series = _without_skipped_hours(series, faults, notes.warnings)
        if len(series.rows):
            series = widened(series, names, notes.warnings)
        faults.needed = needed
        _check_limits(series, limit, faults)
    notes.problems.extend(faults.problems())
    notes.warnings.extend(
        f"{words}. Nothing names this column, so it is left out" for words in faults.of_spare_columns.values()
    )
    values = {name: column for name, column in series.values.items() if name not in faults.of_spare_columns}
    return replace(series, values=values, texts={})


def read_profiles(sheet: Sheet, names: Collection[str], settings: Settings, notes: Notes) -> Series:
    """With wind speeds turned into output."""
    curves, known = settings.power_curves, len(notes.problems)
    raw = curves.keys() | settings.reservoirs.keys()

    def limit(name: str) -> tuple[float, float, str | None]:
        return (0, math.inf, None) if name in raw else (0, 1, "%")

    profiles = read_series(sheet, {*names, *(name for name, _ in settings.converted)}, limit, notes, spare=True)
    if any("is out of range" in problem for problem in notes.problems[known:]):
        notes.problems.insert(
            known,
            f"{profiles.source}: a profile is a fraction of capacity; for wind speeds or volumes, add "
            "[power_curves.PROFILE] or [reservoirs.PROFILE] to case.toml, and name a column of steps time",
        )
    output = {name: curves[name].output(speed) for name, speed in profiles.values.items() if name in curves}
    return replace(profiles, values=profiles.values | output)
