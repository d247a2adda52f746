"""The maintenance table: which units are out from when to when, by step numbers or by dates.

`day_first` is the setting of that name: whether 03/04 is the 3rd of April, or None if the user has not said.
"""

from dataclasses import replace
from datetime import datetime, time

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Maintenance
from gpurel.case.maintenance import schedule_of
from gpurel.case.schema import MAINTENANCE
from gpurel.readers.files.dates import moment
from gpurel.readers.files.tables import Notes, Row, Sheet, rows_of
from gpurel.readers.own.components import reference, warn_of_cell

_MOST_STEP_DIGITS = 11  # a longer number is beyond any horizon, and is not converted


def read_maintenance(sheet: Sheet, case: Case, day_first: bool | None, notes: Notes) -> list[Maintenance]:
    """The planned outages of a case that has its generators and its series."""
    unit_counts = {unit.name: unit.count for unit in case.generators}
    table, rows = rows_of(sheet, MAINTENANCE.required, MAINTENANCE.optional, notes)
    windows: list[Maintenance] = []
    for row in rows:
        name = reference(row, "generator", "generator", unit_counts)
        units = row.number("units")
        scenario = reference(row, "scenario", "scenario", case.scenarios) if row.text("scenario") else None
        if name not in unit_counts:
            continue
        if units is None:
            units = unit_counts[name]
        elif units != int(units) or units > unit_counts[name]:
            row.report("units", f"'{name}' has {unit_counts[name]} units; give a whole number up to that")
            continue
        for span_scenario, steps in _steps_out(row, case, scenario, day_first).items():
            windows.append(
                Maintenance(
                    generator=name,
                    first_step=steps.start,
                    end_step=steps.stop,
                    units=int(units),
                    scenario=span_scenario,
                )
            )
    most_out = schedule_of(replace(case, maintenance=tuple(windows))).units_out.max(0)
    for unit, out in zip(case.generators, most_out):
        if out > unit.count:
            table.problems.append(
                f"{table.source}, column generator: overlapping rows take {out} units of '{unit.name}' out at once, "
                f"and it has {unit.count}; correct the windows, or set units"
            )
    return windows


def _steps_out(row: Row, case: Case, scenario: str | None, day_first: bool | None) -> dict[str | None, range]:
    """The steps that a row covers, counted from 0, by scenario; the key None stands for all. Empty for a bad row."""
    first = _step_or_time(row, "first", case, day_first)
    last = _step_or_time(row, "last", case, day_first)
    if first is None or last is None:
        return {}
    if isinstance(first, int) and isinstance(last, int) and first <= last:
        return {scenario: range(first - 1, last)}
    if isinstance(first, np.datetime64) and isinstance(last, np.datetime64) and first <= last:
        return _steps_between(row, case, scenario, first, last)
    row.report("last", "must be a step or a date, as first is, and not before it; a window over New Year is two rows")
    return {}


def _steps_between(
    row: Row, case: Case, scenario: str | None, first: np.datetime64, last: np.datetime64
) -> dict[str | None, range]:
    """As `_steps_out`, for a row of dates. Each scenario has its own times, so its steps may differ."""
    assert case.times is not None
    names: list[str | None] = [*case.scenarios] or [None]
    spans: dict[str | None, range] = {}
    for name, times in zip(names, case.times.reshape(len(names), -1)):
        inside = np.flatnonzero((times >= first) & (times <= last))
        if len(inside) and scenario in (None, name):
            spans[name] = range(int(inside[0]), int(inside[-1]) + 1)
            if len(spans[name]) > len(inside):
                row.report("first", "the steps between these dates are not consecutive; give step numbers")
    if not spans:
        row.report("first", f"no step lies between these dates; the steps start at {case.times[0]}")
    elif scenario is None and len(spans) < len(names):
        row.table.notes.warnings.append(
            f"{row.table.source}, row {row.position}: the dates fall in {len(spans)} of {len(names)} scenarios; "
            "step numbers apply to all"
        )
    elif scenario is None and len(set(spans.values())) == 1:
        return {None: spans[names[0]]}
    return spans


def _step_or_time(row: Row, column: str, case: Case, day_first: bool | None) -> int | np.datetime64 | None:
    """The cell as a step's number from 1, or as a time. None if it is bad, which is reported."""
    text = row.text(column, required=True)
    if not text:
        return None
    if text.isascii() and text.isdigit():
        if len(text) <= _MOST_STEP_DIGITS and 1 <= int(text) <= case.steps:
            return int(text)
        row.report(column, f"step {text} is outside the horizon; steps are numbered 1 to {case.steps}")
        return None
    when = _date_in(row, column, day_first)
    if when is None:
        return None
    if column == "last" and ":" not in text and when.time() == time.min:
        when = datetime.combine(when, time.max)  # a date without a time includes its whole day
    if case.times is None or np.isnat(case.times[0]):
        row.report(column, "is a date, but the steps have none; set start in case.toml, or give a step's number")
        return None
    return np.datetime64(when.replace(tzinfo=None), "s")


def _date_in(row: Row, column: str, day_first: bool | None) -> datetime | None:
    """The cell's date and time. None if it has none, or could have two, which is reported."""
    text = row.text(column)
    # With `day_first` unset, the day is expected first.
    in_expected_order = moment(text, day_first is not False)
    in_other_order = moment(text, day_first is False)
    when = in_expected_order or in_other_order
    if not when:
        row.report(column, f"'{text}' is neither a step's number nor a date such as 2030-04-15; write one of them")
        return None
    if day_first is None and in_expected_order and in_other_order and in_expected_order != in_other_order:
        remedy = "write it as in 2030-04-15, or set day_first in case.toml"
        row.report(column, f"'{text}' could have its day or its month first; {remedy}")
        return None
    if day_first is not None and not in_expected_order:
        warning = f"'{text}' goes against day_first, and is read as {when.date()}; write all dates in one way"
        warn_of_cell(row, column, warning)
    return when
