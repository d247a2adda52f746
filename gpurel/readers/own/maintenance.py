"""The maintenance table: which units are out from when to when."""

from dataclasses import replace
from datetime import datetime, time

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Maintenance
from gpurel.case.maintenance import schedule_of
from gpurel.readers.files.dates import moment
from gpurel.readers.files.tables import Notes, Row, Sheet, rows_of
from gpurel.readers.own.components import reference


def _moment(row: Row, column: str, case: Case, day_first: bool | None) -> int | np.datetime64 | None:
    """A step's number, or a time. None if the cell is bad, which is reported."""
    text = row.text(column, required=True)
    if text.isascii() and text.isdigit():
        if len(text) < 12 and 1 <= int(text) <= case.steps:
            return int(text)
        row.report(column, f"step {text} is outside the horizon; steps are numbered 1 to {case.steps}")
    elif text:
        when, other = moment(text, day_first is not False), moment(text, day_first is False)
        if not (found := when or other):
            row.report(column, f"'{text}' is neither a step's number nor a date such as 2030-04-15; write one of them")
            return None
        if day_first is None and when and other and when != other:
            remedy = "write it as in 2030-04-15, or set day_first in case.toml"
            row.report(column, f"'{text}' could have its day or its month first; {remedy}")
            return None
        if day_first is not None and not when:
            row.table.notes.warnings.append(
                f"{row.table.source}, row {row.position}, column {column}: '{text}' goes against day_first, "
                f"and is read as {found.date()}; write all dates in one way"
            )
        if column == "last" and ":" not in text and found.time() == time.min:
            found = datetime.combine(found, time.max)
        if case.times is not None and not np.isnat(case.times[0]):
            return np.datetime64(found.replace(tzinfo=None), "s")
        row.report(column, "is a date, but the steps have none; set start in case.toml, or give a step's number")
    return None


def _windows(row: Row, case: Case, work: Maintenance, day_first: bool | None, warnings: list[str]) -> list[Maintenance]:
    first, last = _moment(row, "first", case, day_first), _moment(row, "last", case, day_first)
    if first is None or last is None:
        return []
    if isinstance(first, int) != isinstance(last, int) or last < first:  # type: ignore[operator]
        row.report(
            "last", "must be a step or a date, as first is, and not before it; a window over New Year is two rows"
        )
        return []
    if isinstance(first, int):
        return [replace(work, first_step=first - 1, end_step=int(last))]
    assert case.times is not None
    names: list[str | None] = [*case.scenarios] or [None]
    spans: dict[str | None, tuple[int, int]] = {}
    for name, times in zip(names, case.times.reshape(len(names), -1)):
        inside = np.flatnonzero((times >= first) & (times <= last))
        if len(inside) and work.scenario in (None, name):
            spans[name] = int(inside[0]), int(inside[-1]) + 1
            if inside[-1] - inside[0] >= len(inside):
                row.report("first", "the steps between these dates are not consecutive; give step numbers")
    if not spans:
        row.report("first", f"no step lies between these dates; the steps start at {case.times[0]}")
    elif work.scenario is None and len(spans) < len(names):
        where = f"{row.table.source}, row {row.position}"
        warnings.append(f"{where}: the dates fall in {len(spans)} of {len(names)} scenarios; step numbers apply to all")
    elif work.scenario is None and len(set(spans.values())) == 1:
        spans = {None: spans[names[0]]}
    return [replace(work, first_step=start, end_step=end, scenario=name) for name, (start, end) in spans.items()]


def read_maintenance(sheet: Sheet, case: Case, day_first: bool | None, notes: Notes) -> list[Maintenance]:
    counts = {unit.name: unit.count for unit in case.generators}
    windows: list[Maintenance] = []
    table, rows = rows_of(sheet, ("generator", "first", "last"), ("units", "scenario"), notes)
    for row in rows:
        name, units = reference(row, "generator", "generator", counts), row.number("units")
        scenario = reference(row, "scenario", "scenario", case.scenarios) if row.text("scenario") else None
        if name not in counts:
            continue
        if units is not None and (units != int(units) or units > counts[name]):
            row.report("units", f"'{name}' has {counts[name]} units; give a whole number up to that")
            continue
        work = Maintenance(name, 0, 0, int(counts[name] if units is None else units), scenario)
        windows += _windows(row, case, work, day_first, notes.warnings)
    most_out = schedule_of(replace(case, maintenance=tuple(windows))).units_out.max(0)
    for unit, out in zip(case.generators, most_out):
        if out > unit.count:
            table.problems.append(
                f"{table.source}, column generator: overlapping rows take {out} units of '{unit.name}' out at once, "
                f"and it has {unit.count}; correct the windows, or set units"
            )
    return windows
