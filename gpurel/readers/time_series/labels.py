"""The times that a series' labels stand for, and whether two series label their rows alike."""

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
from gpurel.readers.own.settings import Settings
from gpurel.readers.time_series.headings import says_end
from gpurel.readers.time_series.series import Series

DAY_S = 86_400
CLOCK_CHANGE_MONTHS = 3, 4, 9, 10, 11
_PERIODS_A_DAY = np.array([48, 96, 144, 288])


class TimeLabels(NamedTuple):
    """Either may be empty."""

    dates: list[str]  # with or without the time of day
    steps: list[str]  # times of day, numbers or other text

    def shown(self, row: int) -> str:
        return " ".join(cells[row] for cells in self if cells)


def time_labels(series: Series) -> TimeLabels:
    labels = series.labels
    if {"year", "month", "day"} <= labels.keys():
        labels = labels | {"date": list(map("-".join, zip(labels["year"], labels["month"], labels["day"])))}
    given = [labels[kind] for kind in ("time", "date", "clock", "period") if labels.get(kind)]
    dates = next(filter(is_dated, given), [])
    others = [cells for cells in (given[::-1] if dates else given) if cells is not dates]
    clocks = [cells for cells in others if is_time_of_day(cells[0])]
    return TimeLabels(dates, next(iter(clocks + others), []))


def are_numbers(labels: list[str], digits: int) -> bool:
    return all(label.isascii() and label.isdigit() and len(label) <= digits for label in set(labels))


def are_days(times: Times) -> bool:
    return not (times.clock % DAY_S).any()


def month_and_day(clock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    days = (clock // DAY_S).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return months.astype(np.int64) % 12 + 1, (days - months).astype(np.int64) + 1


def is_sunday(clock: np.ndarray) -> np.ndarray:
    return np.asarray((clock // DAY_S + 4) % 7 == 0)


def _heading(series: Series, cells: list[str]) -> str:
    return next((series.headings.get(kind, "") for kind, own in series.labels.items() if own is cells), "")


def _by_the_clock(days: np.ndarray, since_midnight: np.ndarray, period_s: float) -> np.ndarray:
    """Periods are counted on through a change of the clocks, so its Sunday has 23 or 25 hours of them."""
    distinct, day = np.unique(days, return_inverse=True)
    length_s = np.zeros(len(distinct))
    np.maximum.at(length_s, day, since_midnight + period_s)
    changes = is_sunday(distinct) & np.isin(month_and_day(np.nan_to_num(distinct))[0], CLOCK_CHANGE_MONTHS)
    back = (changes & (length_s == DAY_S + 3600))[day] & (since_midnight >= 2 * 3600)
    changes[-1] = False  # the series may simply stop at 23:00
    forward = (changes & (length_s == DAY_S - 3600))[day] & (since_midnight >= 3600)
    return np.asarray(since_midnight + 3600 * forward - 3600 * back)


def _with_steps(series: Series, days: Times, steps: list[str], warnings: list[str]) -> Times:
    """Dates whose steps have a time of day, or are numbered within the day."""
    if not (steps and are_days(days)):
        return days
    if is_time_of_day(steps[0]):
        clock, offset = times_of_day(steps)
        return Times(days.clock + clock, np.where(np.isnan(offset), days.offset, offset))
    steps = [step.rstrip("xX*").removesuffix(".0") for step in steps]  # 02X is a doubled hour
    if not are_numbers(steps, 4):
        return days
    number = np.array(steps, float)
    lowest, distinct = number.min(), np.unique(days.clock + number)  # scenarios repeat each period
    a_day = np.median(np.unique(distinct // DAY_S, return_counts=True)[1])
    if (near := np.abs(_PERIODS_A_DAY / a_day - 1) < 0.05).any():  # the clocks may change on half of a few days
        a_day = _PERIODS_A_DAY[near][0]
    ending = lowest == 1 or (lowest > 1 and (number.max() >= 24 or says_end(series.headings.get("period", ""))))
    number -= ending
    if number.max() >= 1.1 * max(a_day, 24):
        return days
    if lowest > 1 and not ending:
        warnings.append(
            f"{series.source}: hour {lowest:g} is taken to start at {lowest:g}:00; if it ends then, "
            "name the column hour_ending"
        )
    period_s = DAY_S / a_day if number.max() > 24 else 3600
    return days._replace(clock=days.clock + _by_the_clock(days.clock, number * period_s, period_s))


def _interval_s(clock: np.ndarray) -> float:
    """The usual spacing."""
    steps = np.diff(clock)
    spacing, count = np.unique(steps[steps > 0], return_counts=True)
    return float(spacing[count.argmax()]) if len(count) else 3600.0


def _starts(series: Series, labels: TimeLabels, day_first: bool, warnings: list[str]) -> Times:
    """When each step starts. A time of day ends its step if its heading says so, or if midnight is always 24:00."""
    dates = times_of(labels.dates, day_first)
    times = _with_steps(series, dates, labels.steps, warnings)
    of_day = labels.steps if are_days(dates) else labels.dates
    if (
        not of_day
        or are_days(times)
        or (of_day is labels.steps and not is_time_of_day(of_day[0]))
        or are_ranges(of_day)
    ):
        return times
    heading, interval_s = _heading(series, of_day), _interval_s(times.clock)
    midnights = [of_day[row] for row in np.flatnonzero(times.clock % DAY_S == 0)[:1000].tolist()]
    if says_end(heading) or (midnights and all(map(is_end_of_day, midnights))):
        return times._replace(clock=times.clock - interval_s)
    if times.clock[0] % DAY_S == interval_s and times.clock[-1] % DAY_S == 0 and len(times.clock) * interval_s >= DAY_S:
        warnings.append(
            f"{series.source}, column {heading}: each time is taken to start its step, though they run from "
            f"'{labels.shown(0)}' to a midnight; if they end their steps, name the column time_ending"
        )
    return times


def _regularity(times: Times) -> tuple[int, int, float]:
    steps = np.diff(times.clock)
    spacing, count = np.unique(steps[steps > 0], return_counts=True)
    return (
        int(np.isfinite(times.clock).sum()),
        int(count.max(initial=0)),
        -float(spacing[count.argmax()]) if len(count) else 0,
    )


def read_times(series: Series, labels: TimeLabels, day_first: bool | None, warnings: list[str]) -> tuple[Times, bool]:
    """The times, and whether day and month could as well be the other way round."""
    first = _starts(series, labels, day_first is not False, warnings)
    if day_first is not None or labels.dates[0][:4].isdigit():
        return first, False
    other = _starts(series, labels, False, warnings)
    one, two = _regularity(first), _regularity(other)
    return first if one >= two else other, one == two and not np.array_equal(first.clock, other.clock, equal_nan=True)


def _unequal(ours: list[str], theirs: list[str]) -> np.ndarray:
    return np.asarray(np.array(ours, object) != np.array(theirs, object))


def _other_times(profiles: Series, load: Series, settings: Settings) -> tuple[int, str, str] | None:
    """The first row whose times are not the same moment, with its labels."""
    ours, theirs = time_labels(profiles), time_labels(load)
    if ours == theirs or not (any(ours) and any(theirs)):
        return None
    differs = _unequal(ours.dates or ours.steps, theirs.dates or theirs.steps)
    if ours.dates and theirs.dates:
        one = read_times(profiles, ours, settings.day_first, [])[0]
        other = read_times(load, theirs, settings.day_first, [])[0]
        gap = one.clock - other.clock - np.nan_to_num(one.offset - other.offset)
        # Equal dates will do where a table does not divide its days.
        differs = (gap != 0) & (differs | ~(np.isnan(gap) | are_days(one) | are_days(other)))
    return (row, ours.shown(row), theirs.shown(row)) if differs[row := int(differs.argmax())] else None


def check_same_rows(profiles: Series, load: Series, settings: Settings, problems: list[str]) -> None:
    if len(profiles.rows) != len(load.rows):
        names = ", ".join(list(profiles.values)[:12])
        problems.append(
            f"{profiles.source}: has {len(profiles.rows):,} rows (of {names}) and {load.source} has "
            f"{len(load.rows):,}; give both the same rows"
        )
        return
    if "scenario" not in load.labels and len(set(profiles.labels.get("scenario", ()))) > 1:
        problems.append(f"{profiles.source}, column scenario: {load.source} has no such column; add it there too")
    found = {"scenario": None, "time": _other_times(profiles, load, settings)}
    if (ours := profiles.labels.get("scenario")) and (theirs := load.labels.get("scenario")) and ours != theirs:
        row = int(_unequal(ours, theirs).argmax())
        found["scenario"] = row, ours[row], theirs[row]
    problems += [
        f"{profiles.cell(first[0], kind)}: is '{first[1]}' where {load.source} has '{first[2]}'; "
        "give both tables the same labels in the same order"
        for kind, first in found.items()
        if first
    ]
