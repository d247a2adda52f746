"""The calendar of a case: its scenarios, the length of a step, and the time of each."""

from typing import NamedTuple

import numpy as np

from gpurel.case.calendar import counted_times
from gpurel.errors import InputError
from gpurel.readers.files.dates import Times, is_time_of_day, times_of_day
from gpurel.readers.own.settings import Settings
from gpurel.readers.time_series.labels import (
    CLOCK_CHANGE_MONTHS,
    DAY_S,
    TimeLabels,
    are_days,
    are_numbers,
    is_sunday,
    month_and_day,
    read_times,
    time_labels,
)
from gpurel.readers.time_series.scenarios import check_years, scenarios_of, without_leap_days
from gpurel.readers.time_series.series import Series

_SPACING_AGREEMENT = 0.01
_REPEATED_TIMES = (
    "if the rows of one time are zones, head the column of their names zone and keep one column of values, "
    "and if they are weather years, name them in a column scenario"
)
_REPEATED_DAYS = f"if the rows of one date divide the day, number them in a column period; {_REPEATED_TIMES}"
_MOST_HOURS_A_DAY = 25  # when the clocks go back


class Calendar(NamedTuple):
    order: np.ndarray | None  # the rows that are kept, scenario after scenario; None if all are, as they stand
    scenarios: dict[str, float]
    step_hours: float
    times: np.ndarray | None


def _found_step(series: Series, hours: float, warnings: list[str]) -> float:
    if hours != 1:
        warnings.append(f"{series.source}: steps are {hours:.6g} h long, by the time column; step_hours would say so")
    return hours


def _step_hours(series: Series, times: Times, rows: np.ndarray, given: float | None, warnings: list[str]) -> float:
    """`rows` is [scenarios, steps]."""
    hours = np.diff((times.clock - np.nan_to_num(times.offset))[rows]) / 3600
    if not hours.size:
        return given or 1.0
    spacing, count = np.unique(hours, return_counts=True)
    usual = 1.0 if (hours == 1).sum() == count.max() else float(spacing[count.argmax()])
    if given is None and usual <= 0:
        remedy = (
            "put the rows in order of time" if usual < 0 else _REPEATED_DAYS if are_days(times) else _REPEATED_TIMES
        )
        raise InputError(f"{series.cell(rows[0, 1], 'time')}: times do not rise from row to row; {remedy}")
    step_hours = given or _found_step(series, usual, warnings)
    uneven = np.argwhere(odd := np.abs(hours / step_hours - 1) > _SPACING_AGREEMENT)
    after, extra = times.clock[rows[:, 1:][odd]], hours[odd] - step_hours
    month, day = month_and_day(after)
    sunday_night = is_sunday(after) & (after % DAY_S <= 4 * 3600) & np.isin(month, CLOCK_CHANGE_MONTHS)
    clock_change = sunday_night & np.isclose(np.abs(extra), 1)
    leap_day = (month == 3) & (day == 1) & np.isclose(extra, 24)
    uneven = uneven[~clock_change & ~leap_day]
    if len(uneven):
        scenario, step = uneven[0]
        years = ". If these are separate weather years, name them in a scenario column" * bool(
            np.abs(hours).max() > 4000
        )
        warnings.append(
            f"{series.cell(rows[scenario, step + 1], 'time')}: is {hours[scenario, step]:g} h after the step before "
            f"({len(uneven):,} such steps in all); every step counts as {step_hours:g} h{years}"
        )
    return step_hours


def _count_steps(labels: list[str], rows: np.ndarray) -> bool:
    """Whether they count up through a scenario, or through the hours of each day."""
    if not are_numbers(labels, 8):
        return False
    numbers = np.array(labels, np.int64)
    rises = np.diff(numbers[rows])
    return bool((rises == 1).all() or (numbers.max() <= _MOST_HOURS_A_DAY and (rises == 1).mean() > 0.8))


def _undated_step_hours(series: Series, labels: TimeLabels, rows: np.ndarray, warnings: list[str]) -> float:
    """Evenly spaced times of day give the step. Other labels leave it at an hour."""
    if rows.shape[1] == 1:
        return 1.0
    if labels.steps and is_time_of_day(labels.steps[0]):
        seconds = np.unique(np.diff(times_of_day(labels.steps).clock[rows]) % DAY_S)
        if len(seconds) == 1 and seconds[0] > 0:
            return _found_step(series, float(seconds[0]) / 3600, warnings)
    for kind in ("date", "time", "period") if any(labels) else ("day", "month"):
        if (cells := series.labels.get(kind)) and not (kind in ("time", "period") and _count_steps(cells, rows)):
            warnings.append(
                f"{series.source}: the {kind} labels ('{cells[rows[0, 0]][:60]}', '{cells[rows[0, 1]][:60]}', ...) do "
                "not give the length of a step, so it is taken as 1 h; set step_hours in case.toml"
            )
            break
    return 1.0


def read_calendar(load: Series, profiles: Series | None, settings: Settings, warnings: list[str]) -> Calendar:
    """Times come from the load, or else the profiles, or else are counted from `start`."""
    series, labels = load, time_labels(load)
    if profiles and not any(labels) and any(others := time_labels(profiles)):
        series, labels = profiles, others
    times, either_way = read_times(series, labels, settings.day_first, warnings) if labels.dates else (None, False)
    instead = "there are no months or hours" if settings.start is None else "steps are counted from start"
    if times and (bad := np.isnan(times.clock)).any():
        row, times = int(bad.argmax()), None
        if not bad.all():
            where = series.cell(row, "time")
            warnings.append(f"{where}: '{labels.shown(row)}' is not a time, as others are, so {instead}")
    scenarios, rows = scenarios_of(load, without_leap_days(load, times, warnings), settings)
    order = None if np.array_equal(rows.ravel(), np.arange(len(load.rows))) else rows.ravel()
    if times and labels.steps and not settings.step_hours and are_days(times):
        if 2 * np.count_nonzero(rises := np.diff(times.clock[rows])) < rises.size:
            times = None  # the days are divided in a way that is not understood
    if times:
        step_hours = _step_hours(series, times, rows, settings.step_hours, warnings)
    else:
        step_hours = settings.step_hours or _undated_step_hours(series, labels, rows, warnings)
        check_years(load, warnings)
    if times and either_way:
        warnings.append(
            f"{series.cell(0, 'time')}: '{labels.shown(0)}' could have its day or its month first, so {instead}; "
            "set day_first = true or false in case.toml"
        )
    elif times:
        clock = times.clock[rows.ravel()].astype(np.int64).astype("datetime64[s]")
        if settings.start is None or clock[0] == np.datetime64(settings.start):
            return Calendar(order, scenarios, step_hours, clock)
        warnings.append(
            f"{settings.source}, start: differs from the first time in {series.source} ({clock[0]}), and {instead}; "
            "remove it to use the table's times"
        )
    if settings.start is not None:
        counted = counted_times(settings.start, rows.shape[1], step_hours)
        return Calendar(order, scenarios, step_hours, np.tile(counted, len(rows)))
    numbered = not labels.dates and are_numbers(labels.steps, 7)
    return Calendar(order, scenarios, step_hours, None if numbered else np.full(rows.size, np.datetime64("NaT", "s")))
