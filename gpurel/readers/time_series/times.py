"""The time at which each row of a series starts.

A table may give whole times, dates with times of day, or dates with numbered periods, and a label may mark the start
of its step or the end. A `clock` here is an array of seconds from 1970, by the local clock as it is written.
"""

from typing import NamedTuple

import numpy as np

from gpurel.readers.files.dates import (
    Times,
    are_ranges,
    is_dated,
    is_end_of_day,
    is_time_of_day,
    times_of,
    times_of_day,
)
from gpurel.readers.time_series.headings import says_end
from gpurel.readers.time_series.series import Series

HOUR_S = 3600
DAY_S = 86_400
CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)
_USUAL_PERIODS_A_DAY = np.array([48, 96, 144, 288])  # of 30, 15, 10 and 5 minutes
_MIDNIGHTS_CHECKED = 1000  # only so many are looked at, to see whether midnight is written as 24:00


class TimeLabels(NamedTuple):
    """The columns that tell the time of each row. Either may be empty."""

    dates: list[str]  # with or without the time of day
    steps: list[str]  # times of day, numbers or other text

    @property
    def exist(self) -> bool:
        return bool(self.dates or self.steps)

    def text(self, row: int) -> str:
        """Return a row's labels, for a message."""
        return " ".join(cells[row] for cells in (self.dates, self.steps) if cells)


def time_labels(series: Series) -> TimeLabels:
    """Choose, among a series' labels, the column of dates and the column that divides them into steps."""
    labels = series.labels
    if {"year", "month", "day"} <= labels.keys():
        labels = labels | {"date": list(map("-".join, zip(labels["year"], labels["month"], labels["day"])))}
    columns = [labels[kind] for kind in ("time", "date", "clock", "period") if labels.get(kind)]
    dates = next(filter(is_dated, columns), [])
    # Beside dates, the finer kinds of label come first. Times of day come before all others.
    others = [cells for cells in reversed(columns) if cells is not dates] if dates else columns
    candidates = [cells for cells in others if is_time_of_day(cells[0])] or others
    return TimeLabels(dates=dates, steps=candidates[0] if candidates else [])


def are_numbers(labels: list[str], digits: int) -> bool:
    """Return whether every label is a whole number of at most so many digits."""
    return all(label.isascii() and label.isdigit() and len(label) <= digits for label in set(labels))


def are_days(times: Times) -> bool:
    """Return whether every time is a midnight, as it is for dates without a time of day."""
    return not (times.clock % DAY_S).any()


def month_and_day(clock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the month and the day of the month of each time, both counted from 1."""
    days = (clock // DAY_S).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return months.astype(np.int64) % 12 + 1, (days - months).astype(np.int64) + 1


def is_sunday(clock: np.ndarray) -> np.ndarray:
    """Return which times fall on a Sunday."""
    return np.asarray((clock // DAY_S + 4) % 7 == 0)  # 1 January 1970 was a Thursday


def _clock_time_of_periods(midnights: np.ndarray, elapsed_s: np.ndarray, period_s: float) -> np.ndarray:
    """Turn the seconds that have passed since each row's midnight into the time of day that the clock shows.

    Periods are counted on through a change of the clocks, so the Sunday of a change has 23 or 25 hours of them. The
    clocks are taken to jump from 01:00 to 02:00, or back from 02:00 to 01:00.
    """
    days, day_of_row = np.unique(midnights, return_inverse=True)
    day_length_s = np.zeros(len(days))
    np.maximum.at(day_length_s, day_of_row, elapsed_s + period_s)
    month, _ = month_and_day(np.nan_to_num(days))
    may_change = is_sunday(days) & np.isin(month, CLOCK_CHANGE_MONTHS)
    goes_back = may_change & (day_length_s == DAY_S + HOUR_S)
    goes_forward = may_change & (day_length_s == DAY_S - HOUR_S)
    goes_forward[-1] = False  # the series may simply stop at 23:00
    has_gone_back = goes_back[day_of_row] & (elapsed_s >= 2 * HOUR_S)
    has_gone_forward = goes_forward[day_of_row] & (elapsed_s >= HOUR_S)
    return np.asarray(elapsed_s + np.select([has_gone_forward, has_gone_back], [HOUR_S, -HOUR_S]))


def _periods_a_day(midnights: np.ndarray, period: np.ndarray) -> float:
    """Return the number of periods in an ordinary day."""
    # A period's number is below `DAY_S`, so this is one key for each day and period, however many scenarios have it.
    distinct = np.unique(midnights + period)
    _, periods_by_day = np.unique(distinct // DAY_S, return_counts=True)
    median = np.median(periods_by_day)
    # In a series of a few days, the clocks may change on half of them and so move the median.
    near = _USUAL_PERIODS_A_DAY[np.abs(_USUAL_PERIODS_A_DAY / median - 1) < 0.05]
    return float(near[0] if len(near) else median)


def _with_numbered_periods(series: Series, days: Times, labels: list[str], warnings: list[str]) -> Times:
    """Add periods that are numbered within the day to their dates. Labels of any other kind leave the dates alone.

    Periods are hours, unless their numbers, counted from 0, go beyond 24. Then they divide the day evenly.
    """
    labels = [label.rstrip("xX*").removesuffix(".0") for label in labels]  # 02X is a doubled hour
    if not are_numbers(labels, digits=4):
        return days
    period = np.array(labels, float)
    periods_a_day = _periods_a_day(days.clock, period)
    lowest = period.min()
    counts_from_one = lowest == 1
    if lowest > 1:  # the table covers only part of the day
        counts_from_one = period.max() >= 24 or says_end(series.headings.get("period", ""))
    if counts_from_one:
        period -= 1
    if period.max() >= 1.1 * max(periods_a_day, 24):  # the numbers run on from day to day
        return days
    if lowest > 1 and not counts_from_one:
        warnings.append(
            f"{series.source}: hour {lowest:g} is taken to start at {lowest:g}:00; if it ends then, "
            "name the column hour_ending"
        )
    period_s = DAY_S / periods_a_day if period.max() > 24 else HOUR_S
    return days._replace(clock=days.clock + _clock_time_of_periods(days.clock, period * period_s, period_s))


def _commonest_spacing(clock: np.ndarray) -> tuple[float, int]:
    """Return the commonest rise between times, in seconds, and how often it occurs; an hour if they never rise."""
    rises = np.diff(clock)
    spacings, counts = np.unique(rises[rises > 0], return_counts=True)
    if not len(counts):
        return HOUR_S, 0
    return float(spacings[counts.argmax()]), int(counts.max())


def _heading_of(series: Series, column: list[str]) -> str:
    return next((series.headings.get(kind, "") for kind, cells in series.labels.items() if cells is column), "")


def _moved_to_starts(series: Series, labels: TimeLabels, column: list[str], times: Times, warnings: list[str]) -> Times:
    """Move times back by a step if they end their steps. `column` is the one that holds the time of day.

    They do if its heading says so, or if midnight is always written as 24:00.
    """
    if are_days(times) or are_ranges(column):
        return times
    heading = _heading_of(series, column)
    step_s, _ = _commonest_spacing(times.clock)
    midnight_rows = np.flatnonzero(times.clock % DAY_S == 0)[:_MIDNIGHTS_CHECKED].tolist()
    if says_end(heading) or (midnight_rows and all(is_end_of_day(column[row]) for row in midnight_rows)):
        return times._replace(clock=times.clock - step_s)
    look_like_ends = times.clock[0] % DAY_S == step_s and times.clock[-1] % DAY_S == 0
    if look_like_ends and len(times.clock) * step_s >= DAY_S:
        warnings.append(
            f"{series.source}, column {heading}: each time is taken to start its step, though they run from "
            f"'{labels.text(0)}' to a midnight; if they end their steps, name the column time_ending"
        )
    return times


def _start_times(series: Series, labels: TimeLabels, day_first: bool, warnings: list[str]) -> Times:
    """Return when each step starts, with the dates read in the given order."""
    dates = times_of(labels.dates, day_first)
    if not are_days(dates):  # they have their times of day
        return _moved_to_starts(series, labels, labels.dates, dates, warnings)
    if not labels.steps:
        return dates
    if not is_time_of_day(labels.steps[0]):
        return _with_numbered_periods(series, dates, labels.steps, warnings)
    of_day = times_of_day(labels.steps)
    offset = np.where(np.isnan(of_day.offset), dates.offset, of_day.offset)
    times = Times(clock=dates.clock + of_day.clock, offset=offset)
    return _moved_to_starts(series, labels, labels.steps, times, warnings)


class _Regularity(NamedTuple):
    """How much a reading of the labels looks like a series. These compare field by field, and more is better."""

    valid_times: int
    evenly_spaced: int
    minus_spacing_s: float  # consecutive days are likelier than the same day of consecutive months


def _regularity(times: Times) -> _Regularity:
    spacing_s, count = _commonest_spacing(times.clock)
    valid_times = int(np.isfinite(times.clock).sum())
    return _Regularity(valid_times=valid_times, evenly_spaced=count, minus_spacing_s=-spacing_s)


def read_times(series: Series, labels: TimeLabels, day_first: bool | None, warnings: list[str]) -> tuple[Times, bool]:
    """Return when each step starts, and whether day and month could as well be the other way round.

    `labels` must have dates. If `day_first` is None, both orders are tried and the more regular one is taken.
    """
    if day_first is not None:
        return _start_times(series, labels, day_first, warnings), False
    with_day_first = _start_times(series, labels, True, warnings)
    if labels.dates[0][:4].isdigit():  # after a year, the month always comes first
        return with_day_first, False
    with_month_first = _start_times(series, labels, False, warnings)
    day_first_score = _regularity(with_day_first)
    month_first_score = _regularity(with_month_first)
    if month_first_score > day_first_score:
        return with_month_first, False
    differ = not np.array_equal(with_day_first.clock, with_month_first.clock, equal_nan=True)
    return with_day_first, differ and month_first_score == day_first_score
