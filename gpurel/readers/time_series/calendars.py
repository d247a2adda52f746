"""The calendar of a case: its scenarios, the length of a step, and the time of each row.

What case.toml sets wins over what the tables' labels suggest. A step other than an hour that is taken from the labels,
and labels that cannot be used, get a warning. Throughout, `rows` holds indices into a series, [scenarios, steps].
It is not `Series.rows`, which holds the row numbers in the file.
"""

from typing import NamedTuple

import numpy as np

from gpurel.case.calendar import counted_times
from gpurel.errors import InputError
from gpurel.readers.files.dates import Times, is_time_of_day, times_of_day
from gpurel.readers.settings import Settings
from gpurel.readers.time_series.scenarios import scenarios_of, warn_of_unused_years, without_leap_days
from gpurel.readers.time_series.series import Series
from gpurel.readers.time_series.times import (
    CLOCK_CHANGE_MONTHS,
    DAY_S,
    HOUR_S,
    TimeLabels,
    are_days,
    are_numbers,
    is_sunday,
    month_and_day,
    read_times,
    time_labels,
)

_SPACING_TOLERANCE = 0.01  # as a share of the step
_GAP_BETWEEN_YEARS_H = 4000  # a jump in time beyond this suggests separate weather years
_MOST_HOURS_A_DAY = 25  # when the clocks go back
_REPEATED_TIMES = (
    "if the rows of one time are zones, head the column of their names zone and keep one column of values, "
    "and if they are weather years, name them in a column scenario"
)
_REPEATED_DAYS = f"if the rows of one date divide the day, number them in a column period; {_REPEATED_TIMES}"


class Calendar(NamedTuple):
    """How the rows of the tables of series become the rows of a case."""

    order: np.ndarray | None  # indices of the rows kept, scenario after scenario; None if all are, as they stand
    scenarios: dict[str, float]  # the weight of each, by name; empty if the load names none
    step_hours: float
    times: np.ndarray | None  # as `Case.times`


def _warn_of_inferred_step(series: Series, hours: float, warnings: list[str]) -> None:
    if hours != 1:
        warnings.append(f"{series.source}: steps are {hours:.6g} h long, by the time column; step_hours would say so")


def _commonest_hours(spacing_h: np.ndarray) -> float:
    """Return the commonest spacing. An hour wins a tie."""
    spacings, counts = np.unique(spacing_h, return_counts=True)
    if (spacing_h == 1).sum() == counts.max():
        return 1.0
    return float(spacings[counts.argmax()])


def _advice_on_order(times: Times, usual_hours: float) -> str:
    """Say what to do about times that mostly fall or repeat."""
    if usual_hours < 0:
        return "put the rows in order of time"
    return _REPEATED_DAYS if are_days(times) else _REPEATED_TIMES


def _is_expected_jump(clock_after: np.ndarray, extra_hours: np.ndarray) -> np.ndarray:
    """Return which jumps in time are a change of the clocks, or a leap day that is left out.

    `clock_after` is the time after each jump, in seconds from 1970, and `extra_hours` the jump less one step.
    """
    month, day = month_and_day(clock_after)
    sunday_night = is_sunday(clock_after) & (clock_after % DAY_S <= 4 * HOUR_S)
    clock_change = sunday_night & np.isin(month, CLOCK_CHANGE_MONTHS) & np.isclose(np.abs(extra_hours), 1)
    leap_day = (month == 3) & (day == 1) & np.isclose(extra_hours, 24)
    return np.asarray(clock_change | leap_day)


def _warn_of_uneven_steps(
    series: Series, times: Times, rows: np.ndarray, spacing_h: np.ndarray, step_hours: float, warnings: list[str]
) -> None:
    """Warn if times are not a step apart, without a reason. `spacing_h` is [scenarios, steps - 1]."""
    is_uneven = np.abs(spacing_h / step_hours - 1) > _SPACING_TOLERANCE
    expected = _is_expected_jump(times.clock[rows[:, 1:][is_uneven]], spacing_h[is_uneven] - step_hours)
    unexpected = np.argwhere(is_uneven)[~expected]
    if not len(unexpected):
        return
    scenario, step = unexpected[0]
    warning = (
        f"{series.cell(rows[scenario, step + 1], 'time')}: is {spacing_h[scenario, step]:g} h after the step before "
        f"({len(unexpected):,} such steps in all); every step counts as {step_hours:g} h"
    )
    if np.abs(spacing_h).max() > _GAP_BETWEEN_YEARS_H:
        warning += ". If these are separate weather years, name them in a scenario column"
    warnings.append(warning)


def _dated_step_hours(
    series: Series, times: Times, rows: np.ndarray, step_hours: float | None, warnings: list[str]
) -> float:
    """Return `step_hours` as case.toml gives it, or else the commonest spacing of the times."""
    utc = times.clock - np.nan_to_num(times.offset)
    spacing_h = np.diff(utc[rows]) / HOUR_S
    if not spacing_h.size:
        return step_hours or 1.0
    if step_hours is None:
        step_hours = _commonest_hours(spacing_h)
        if step_hours <= 0:
            advice = _advice_on_order(times, step_hours)
            raise InputError(f"{series.cell(rows[0, 1], 'time')}: times do not rise from row to row; {advice}")
        _warn_of_inferred_step(series, step_hours, warnings)
    _warn_of_uneven_steps(series, times, rows, spacing_h, step_hours, warnings)
    return step_hours


def _are_step_numbers(labels: list[str], rows: np.ndarray) -> bool:
    """Return whether the labels count up through each scenario, or through the hours of each day."""
    if not are_numbers(labels, digits=8):
        return False
    numbers = np.array(labels, np.int64)
    rises_by_one = np.diff(numbers[rows]) == 1
    return bool(rises_by_one.all() or (numbers.max() <= _MOST_HOURS_A_DAY and rises_by_one.mean() > 0.8))


def _undated_step_hours(series: Series, labels: TimeLabels, rows: np.ndarray, warnings: list[str]) -> float:
    """Return the step of a series without dates: the spacing of its times of day if that is even, or else an hour."""
    if rows.shape[1] == 1:
        return 1.0
    if labels.steps and is_time_of_day(labels.steps[0]):
        spacings_s = np.unique(np.diff(times_of_day(labels.steps).clock[rows]) % DAY_S)
        if len(spacings_s) == 1 and spacings_s[0] > 0:
            step_hours = float(spacings_s[0]) / HOUR_S
            _warn_of_inferred_step(series, step_hours, warnings)
            return step_hours
    kinds = ("date", "time", "period") if labels.exist else ("day", "month")
    for kind in kinds:
        cells = series.labels.get(kind)
        if not cells or (kind in ("time", "period") and _are_step_numbers(cells, rows)):
            continue
        warnings.append(
            f"{series.source}: the {kind} labels ('{cells[rows[0, 0]][:60]}', '{cells[rows[0, 1]][:60]}', ...) do "
            "not give the length of a step, so it is taken as 1 h; set step_hours in case.toml"
        )
        break
    return 1.0


def _labelled_series(load: Series, profiles: Series | None) -> tuple[Series, TimeLabels]:
    """Return the series whose labels give the times, with those labels: the load, unless only the profiles have any."""
    load_labels = time_labels(load)
    if profiles and not load_labels.exist:
        profile_labels = time_labels(profiles)
        if profile_labels.exist:
            return profiles, profile_labels
    return load, load_labels


def _without_times(settings: Settings) -> str:
    """Say, for a warning, what follows if the table's times are not used."""
    return "there are no months or hours" if settings.start is None else "steps are counted from start"


def _complete_times(
    series: Series, labels: TimeLabels, settings: Settings, warnings: list[str]
) -> tuple[Times | None, bool]:
    """Return what `read_times` does, but with None for the times unless every row has one."""
    if not labels.dates:
        return None, False
    times, is_ambiguous = read_times(series, labels, settings.day_first, warnings)
    unreadable = np.isnan(times.clock)
    if not unreadable.any():
        return times, is_ambiguous
    if not unreadable.all():
        row = int(unreadable.argmax())
        warnings.append(
            f"{series.cell(row, 'time')}: '{labels.text(row)}' is not a time, as others are, "
            f"so {_without_times(settings)}"
        )
    return None, False


def _days_are_divided_obscurely(times: Times, labels: TimeLabels, rows: np.ndarray) -> bool:
    """Return whether most rows repeat the date before them, as the labels that divide each day were not understood."""
    if not (labels.steps and are_days(times)):
        return False
    rises = np.diff(times.clock[rows])
    return bool(2 * np.count_nonzero(rises) < rises.size)


def _table_times(
    series: Series, times: Times, rows: np.ndarray, settings: Settings, warnings: list[str]
) -> np.ndarray | None:
    """Return the table's times as `Case.times`, or None if case.toml has another start."""
    clock = times.clock[rows.ravel()].astype(np.int64).astype("datetime64[s]")
    if settings.start is None or clock[0] == np.datetime64(settings.start):
        return clock
    warnings.append(
        f"{settings.source}, start: differs from the first time in {series.source} ({clock[0]}), "
        f"and {_without_times(settings)}; remove it to use the table's times"
    )
    return None


def _fallback_times(labels: TimeLabels, rows: np.ndarray, step_hours: float, settings: Settings) -> np.ndarray | None:
    """Return `Case.times` where the table gives none: counted from `start`, or else None or NaT."""
    if settings.start is not None:
        scenarios, steps = rows.shape
        return np.tile(counted_times(settings.start, steps, step_hours), scenarios)
    if not labels.dates and are_numbers(labels.steps, digits=7):  # no labels, or just the numbers of the steps
        return None
    return np.full(rows.size, np.datetime64("NaT", "s"))


def read_calendar(load: Series, profiles: Series | None, settings: Settings, warnings: list[str]) -> Calendar:
    """Work out the calendar. Times come from the load, or else the profiles, or else are counted from `start`."""
    series, labels = _labelled_series(load, profiles)
    times, is_ambiguous = _complete_times(series, labels, settings, warnings)
    scenarios, rows = scenarios_of(load, without_leap_days(load, times, warnings), settings)
    # Repeated dates would give a step of 0 h, so such a series counts as having no times.
    if times and not settings.step_hours and _days_are_divided_obscurely(times, labels, rows):
        times = None

    case_times = None
    if times is None:
        step_hours = settings.step_hours or _undated_step_hours(series, labels, rows, warnings)
        warn_of_unused_years(load, warnings)
    else:
        step_hours = _dated_step_hours(series, times, rows, settings.step_hours, warnings)
        if is_ambiguous:
            warnings.append(
                f"{series.cell(0, 'time')}: '{labels.text(0)}' could have its day or its month first, "
                f"so {_without_times(settings)}; set day_first = true or false in case.toml"
            )
        else:
            case_times = _table_times(series, times, rows, settings, warnings)
    if case_times is None:
        case_times = _fallback_times(labels, rows, step_hours, settings)

    is_in_order = np.array_equal(rows.ravel(), np.arange(len(load.rows)))
    order = None if is_in_order else rows.ravel()
    return Calendar(order=order, scenarios=scenarios, step_hours=step_hours, times=case_times)
