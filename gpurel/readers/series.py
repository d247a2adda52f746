"""The load and profile tables: long columns of numbers, labelled by time and scenario."""

import math
import re
from collections import deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..case import is_frozen
from ..errors import InputError
from .columns import spelled
from .dates import is_dated, is_time_of_day
from .limits import check_limit, check_series_size
from .numbers import UNIT_NAMES, starts_as_number
from .settings import Settings
from .tables import TOP_ROWS, Notes, Part, Sheet, Table, is_total

_LABELS = {
    **dict.fromkeys(("time", "timestamp", "time_stamp", "datetime", "date_time", "time_utc", "snapshot"), "time"),
    **dict.fromkeys(("hour", "hour_ending", "period"), "period"),
    **dict.fromkeys(("step", "index"), "step"),
    **dict.fromkeys(("scenario", "weather_year"), "scenario"),
    **{name: name for name in ("date", "year", "month", "day")},
}
_WITH_UNIT = re.compile(r"(.{1,200}?)(?: ?[(\[](\w+|%)[)\]]|[ _]([a-zA-Z]+))")
_ONE_NUMBER = re.compile(r"[-+]?\d*([.,]\d*)?")
_MOST_PROBLEMS = 1000
_PARTS_AHEAD = 2
Limit = Callable[[str], tuple[float, float, str | None]]  # a column's lowest and highest value, and its unit


@dataclass
class Series:
    source: str
    values: dict[str, np.ndarray]
    labels: dict[str, list[str]]  # by kind: time, scenario, or a part of the date
    rows: np.ndarray  # as a spreadsheet numbers them
    hours_end: bool = False  # the header says that hours are numbered by their ends

    def cell(self, row: int, column: str) -> str:
        return f"{self.source}, row {self.rows[row]}, column {column}"

    def where(self, kept: np.ndarray) -> "Series":
        labels = {kind: [cells[row] for row in kept.tolist()] for kind, cells in self.labels.items()}
        values = {name: mw[kept] for name, mw in self.values.items()}
        return replace(self, values=values, labels=labels, rows=self.rows[kept])


def _name_and_unit(header: str) -> tuple[str, str | None]:
    found = _WITH_UNIT.fullmatch(header)
    unit = UNIT_NAMES.get((found[2] or found[3]).lower()) if found else None
    return (found[1], unit) if found and unit else (header, None)


def _take_off_units(table: Table, names: Collection[str]) -> None:
    """Reads A (MW) as A, if the other tables refer to a column so."""
    split = {
        position: (name, unit)
        for position, header in enumerate(table.header)
        for name, unit in [_name_and_unit(header)]
        if unit and header.casefold() not in names
    }
    if any(name.casefold() in names for name, _ in split.values()):
        taken = {"time", "scenario", *table.header}
        for position, (name, unit) in split.items():
            if name not in taken and (name.casefold() in names or spelled(name) not in _LABELS):
                table.header[position], table.units[position] = name, unit
                taken.add(name)


def _kinds(table: Table, names: Collection[str]) -> list[str | None]:
    """What each column labels: None for numbers, and "" for nothing. A name that a component uses is no label."""
    header, kinds = table.header, list[str | None]()
    for position, name in enumerate(header):
        used = name.casefold() in names and name.lower() not in ("time", "scenario")
        kinds.append(None if used else _LABELS.get(spelled(name)))
        cells = [row[position] for row in table.sample[:TOP_ROWS] if row[position:] and row[position]]
        if not name or used or kinds[-1] or not cells or _ONE_NUMBER.fullmatch(cells[0]):
            continue
        if not any(map(starts_as_number, cells)):
            kinds[-1] = ""
            table.notes.warnings.append(f"{table.source}, column {name}: holds text, not numbers, and is not used")
        elif is_time_of_day(cells[0]) or is_dated(cells[:1]):
            kinds[-1] = "time"
    unnamed = ["" if position or {"time", "date", "day"} & set(kinds) else "time" for position in range(len(header))]
    return [kind if name else otherwise for name, kind, otherwise in zip(header, kinds, unnamed)]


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


def _carefully(table: Table, part: Part, kinds: list[str | None], limit: Limit) -> tuple[list[int], list[Any]]:
    """The rows that are not blank, and their columns."""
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
            else:
                column.append(row.text(name, required=True) and row.parse(name, cell, *allowed) or 0.0)
        if len(table.problems) > _MOST_PROBLEMS:
            raise InputError(f"{table.source}: has too many faults to read past row {number}")
    return numbers, columns


def _parsed_ahead(parts: Iterator[Part], parse: Callable[[Part], Any]) -> Iterator[tuple[Part, Any]]:
    with ThreadPoolExecutor(_PARTS_AHEAD) as pool:
        pending: deque[tuple[Part, Future[Any]]] = deque()
        for part in parts:
            pending.append((part, pool.submit(parse, part)))
            if len(pending) > _PARTS_AHEAD:
                yield pending[0][0], pending.popleft()[1].result()
        yield from ((part, future.result()) for part, future in pending)


def _time_columns(table: Table, columns: list[tuple[str, list[str]]]) -> dict[str, list[str]]:
    """Of several, the first that holds whole times counts, or else one's dates with another's times of day."""
    (used, cells), *others = sorted(columns, key=lambda one: (not is_dated(one[1]), ":" not in "".join(one[1][:48])))
    labels = {"time": cells}
    for name, other in others:
        if other != (labels.setdefault("clock", other) if is_time_of_day(other[0]) else cells):
            table.notes.warnings.append(f"{table.source}, column {name}: is not used, as the times are in {used}")
    return labels


def _labels(table: Table, kinds: list[str | None], columns: list[Any]) -> dict[str, list[str]]:
    given = [(name, kind, cells) for name, kind, cells in zip(table.header, kinds, columns) if kind and any(cells)]
    times = [(name, cells) for name, kind, cells in given if kind == "time"]
    labels = _time_columns(table, times) if times else {}
    for name, kind, cells in given:
        if (first := labels.setdefault(kind, cells)) != cells and kind not in ("time", "period", "step"):
            if max(len(set(first)), len(set(cells))) > 1:
                raise InputError(f"{table.source}, column {name}: differs from the other {kind} column; keep one")
    if "step" in labels:
        labels.setdefault("period", labels.pop("step"))
    if "year" in labels and not {"scenario", "month"} & labels.keys():
        labels["scenario"] = labels.pop("year")
    return labels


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


def read_series(sheet: Sheet, names: Collection[str], limit: Limit, notes: Notes) -> Series:
    """`names` are the columns that other tables refer to."""
    names = {name.casefold() for name in names}

    def expected(name: str) -> bool:
        return any(one.casefold() in names for one in (name, _name_and_unit(name)[0])) or spelled(name[:40]) in _LABELS

    table = sheet(expected, True, notes)
    check_series_size(table.source, table.most_rows, len(table.header))
    _take_off_units(table, names)
    kinds, done = _kinds(table, names), 0
    table.settle_marks([kind is None for kind in kinds], table.sample)
    table.header = [name or kind or "" for name, kind in zip(table.header, kinds)]
    for position, (name, kind) in enumerate(zip(table.header, kinds)):
        if kind is None and position in table.units:
            table.check_unit(name, table.units[position], limit(name)[2])
    rows = np.empty(table.most_rows, np.int32)
    block = np.empty((len(kinds), table.most_rows))  # one allocation is several times quicker to fill than many
    columns: list[Any] = [own if kind is None else [] for own, kind in zip(block, kinds)]
    for part, some in _parsed_ahead(table.parts(), lambda part: _quickly(table, part, kinds, limit)):
        numbers, some = (
            _carefully(table, part, kinds, limit) if some is None else (part.first_row + np.arange(len(some[0])), some)
        )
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
    labels, hours_end = _labels(table, kinds, columns), "hour_ending" in map(spelled, table.header)
    return _without_extras(Series(table.source, values, labels, rows[:done], hours_end), table)


def read_load(sheet: Sheet, areas: Collection[str], notes: Notes) -> Series:
    load = read_series(sheet, areas, lambda _: (-math.inf, math.inf, "mw"), notes)
    if not (load.values and len(load.rows)):
        raise InputError(f"{load.source}: needs a column for each area and at least one row of MW")
    check_limit(load.source, "areas", len(load.values))
    for area, mw in load.values.items():
        if area.lower() in ("stage", "block"):
            where = f"{load.source}, column {area}"
            notes.warnings.append(f"{where}: is read as an area; stages and load blocks belong in stages.csv")
        if mw.min() < 0:
            where = load.cell(int(np.argmax(mw < 0)), area)
            notes.warnings.append(f"{where}: negative load is taken as power that the area can export")
    return load


def read_profiles(sheet: Sheet, names: Collection[str], settings: Settings, notes: Notes) -> Series:
    """With wind speeds turned into output."""
    curves, known = settings.power_curves, len(notes.problems)
    raw = curves.keys() | settings.reservoirs.keys()
    profiles = read_series(sheet, names, lambda name: (0, math.inf, None) if name in raw else (0, 1, "%"), notes)
    if any("is out of range" in problem for problem in notes.problems[known:]):
        notes.problems.insert(
            known,
            f"{profiles.source}: a profile is a fraction of capacity; for wind speeds or volumes, add "
            "[power_curves.PROFILE] or [reservoirs.PROFILE] to case.toml, and name a column of steps time",
        )
    output = {name: curves[name].output(speed) for name, speed in profiles.values.items() if name in curves}
    return replace(profiles, values=profiles.values | output)
