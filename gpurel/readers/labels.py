"""The times that a series' labels stand for, and whether two series label their rows alike."""

from typing import NamedTuple

import numpy as np

from .dates import Times, is_dated, is_time_of_day, times_of, times_of_day
from .series import Series
from .settings import Settings

DAY_S = 86_400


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


def _with_steps(series: Series, days: Times, steps: list[str], warnings: list[str]) -> Times:
    """Dates whose steps have a time of day, or are numbered within the day."""
    if not (steps and are_days(days)):
        return days
    if is_time_of_day(steps[0]):
        clock, offset = times_of_day(steps)
        return Times(days.clock + clock, np.where(np.isnan(offset), days.offset, offset))
    if not are_numbers(steps, 4):
        return days
    number = np.array(steps, float)
    lowest, distinct = number.min(), np.unique(days.clock + number)  # scenarios repeat each period
    a_day = np.median(np.unique(distinct // DAY_S, return_counts=True)[1])
    ending = lowest == 1 or (lowest > 1 and (number.max() >= 24 or series.hours_end))
    number -= ending
    if number.max() >= 1.1 * max(a_day, 24):
        return days
    if lowest > 1 and not ending:
        warnings.append(
            f"{series.source}: hour {lowest:g} is taken to start at {lowest:g}:00; if it ends then, "
            "name the column hour_ending"
        )
    return days._replace(clock=days.clock + number * (DAY_S / a_day if number.max() > 24 else 3600))


def _regularity(times: Times) -> tuple[int, int, float]:
    steps = np.diff(times.clock)
    spacing, count = np.unique(steps[steps > 0], return_counts=True)
    return (
        int(np.isfinite(times.clock).sum()),
        int(count.max(initial=0)),
        -float(spacing[count.argmax()]) if len(count) else 0,
    )


def read_times(series: Series, labels: TimeLabels, settings: Settings, warnings: list[str]) -> tuple[Times, bool]:
    """The times, and whether day and month could as well be the other way round."""
    first = _with_steps(series, times_of(labels.dates, settings.day_first is not False), labels.steps, warnings)
    if settings.day_first is not None or labels.dates[0][:4].isdigit():
        return first, False
    other = _with_steps(series, times_of(labels.dates, False), labels.steps, warnings)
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
        one, other = read_times(profiles, ours, settings, [])[0], read_times(load, theirs, settings, [])[0]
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
