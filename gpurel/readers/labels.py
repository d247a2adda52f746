"""The time and scenario columns of the series: their checks, the order of rows, and the calendar."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..periods import counted_times
from .dates import Times, is_dated, is_time_of_day, times_of, times_of_day
from .series import Series
from .settings import Settings

_SPACING_AGREEMENT = 0.01
_DAY = 86_400
_MOST_HOURS_A_DAY = 25  # when the clocks go back


class Calendar(NamedTuple):
    order: np.ndarray | None  # the rows that are kept, scenario after scenario; None if all are, as they stand
    scenarios: dict[str, float]
    step_hours: float
    times: np.ndarray | None  # as in `Case`


class _TimeLabels(NamedTuple):
    """Either may be empty."""

    dates: list[str]  # with or without the time of day
    steps: list[str]  # times of day, numbers or other text

    def shown(self, row: int) -> str:
        return " ".join(cells[row] for cells in self if cells)


def _time_labels(series: Series) -> _TimeLabels:
    labels = series.labels
    if {"year", "month", "day"} <= labels.keys():
        labels = labels | {"date": list(map("-".join, zip(labels["year"], labels["month"], labels["day"])))}
    given = [labels[kind] for kind in ("time", "date", "clock", "period") if labels.get(kind)]
    dates = next(filter(is_dated, given), [])
    others = [cells for cells in (given[::-1] if dates else given) if cells is not dates]
    clocks = [cells for cells in others if is_time_of_day(cells[0])]
    return _TimeLabels(dates, next(iter(clocks + others), []))


def _are_numbers(labels: list[str], digits: int) -> bool:
    return all(label.isascii() and label.isdigit() and len(label) <= digits for label in set(labels))


def _are_days(times: Times) -> bool:
    return not (times.clock % _DAY).any()


def _with_steps(series: Series, days: Times, steps: list[str], warnings: list[str]) -> Times:
    """Dates whose steps have a time of day, or are numbered within the day."""
    if not (steps and _are_days(days)):
        return days
    if is_time_of_day(steps[0]):
        clock, offset = times_of_day(steps)
        return Times(days.clock + clock, np.where(np.isnan(offset), days.offset, offset))
    if not _are_numbers(steps, 4):
        return days
    number = np.array(steps, float)
    lowest, distinct = number.min(), np.unique(days.clock + number)  # scenarios repeat each period
    a_day = np.median(np.unique(distinct // _DAY, return_counts=True)[1])
    ending = lowest == 1 or (lowest > 1 and (number.max() >= 24 or series.hours_end))
    number -= ending
    if number.max() >= 1.1 * max(a_day, 24):
        return days
    if lowest > 1 and not ending:
        warnings.append(
            f"{series.source}: hour {lowest:g} is taken to start at {lowest:g}:00; if it ends then, "
            "name the column hour_ending"
        )
    return days._replace(clock=days.clock + number * (_DAY / a_day if number.max() > 24 else 3600))


def _regularity(times: Times) -> tuple[int, int, float]:
    steps = np.diff(times.clock)
    spacing, count = np.unique(steps[steps > 0], return_counts=True)
    return (
        int(np.isfinite(times.clock).sum()),
        int(count.max(initial=0)),
        -float(spacing[count.argmax()]) if len(count) else 0,
    )


def _read_times(series: Series, labels: _TimeLabels, settings: Settings, warnings: list[str]) -> tuple[Times, bool]:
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
    ours, theirs = _time_labels(profiles), _time_labels(load)
    if ours == theirs or not (any(ours) and any(theirs)):
        return None
    differs = _unequal(ours.dates or ours.steps, theirs.dates or theirs.steps)
    if ours.dates and theirs.dates:
        one, other = _read_times(profiles, ours, settings, [])[0], _read_times(load, theirs, settings, [])[0]
        gap = one.clock - other.clock - np.nan_to_num(one.offset - other.offset)
        # Equal dates will do where a table does not divide its days.
        differs = (gap != 0) & (differs | ~(np.isnan(gap) | _are_days(one) | _are_days(other)))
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


def _scenarios(load: Series, kept: np.ndarray, settings: Settings) -> tuple[dict[str, float], np.ndarray]:
    """The weight of each scenario, and the `kept` rows as [scenarios, steps]."""
    labels, weights = load.labels.get("scenario", []), settings.scenario_weights
    if "" in labels:
        raise InputError(f"{load.cell(labels.index(''), 'scenario')}: is blank; name the scenario in every row")
    labels = [labels[row] for row in kept.tolist()] if len(kept) < len(labels) else labels
    lengths, problems = Counter(labels), []
    if len(set(lengths.values())) > 1:
        usual = Counter(lengths.values()).most_common(1)[0][0]
        example = next(name for name, length in lengths.items() if length == usual)
        leap = 365 * max(lengths.values()) == 366 * min(lengths.values())
        problems += [
            f"{load.source}, column scenario: '{name}' has {length:,} rows and '{example}' has {usual:,}; "
            "give every scenario the same steps" + leap * ", or add a time column so that leap days can be left out"
            for name, length in lengths.items()
            if length != usual
        ]
    if weights is not None:
        where = f"{settings.source}, scenario_weights"
        problems += [f"{where}: '{name}' has no weight; add one" for name in lengths if name not in weights]
        problems += [
            f"{where}: '{name}' is no scenario of {load.source}; remove it" for name in weights if name not in lengths
        ]
    if problems:
        raise InputError(*problems)
    if not lengths:
        return {}, kept[None]
    number = {name: index for index, name in enumerate(lengths)}
    order = kept[np.argsort(np.fromiter(map(number.get, labels), int), kind="stable")]
    return {name: weights[name] if weights else 1 / len(lengths) for name in lengths}, order.reshape(len(lengths), -1)


def _month_and_day(clock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    days = (clock // _DAY).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return months.astype(np.int64) % 12 + 1, (days - months).astype(np.int64) + 1


def _without_leap_days(load: Series, times: Times | None, warnings: list[str]) -> np.ndarray:
    """The rows to keep: all of them, unless that makes some weather years a day longer than the others."""
    rows, labels = np.arange(len(load.rows)), load.labels.get("scenario", [])
    if times is None or len(set(Counter(labels).values())) < 2:
        return rows
    month, day = _month_and_day(times.clock)
    kept = rows[(month != 2) | (day != 29)]
    lengths = Counter(labels[row] for row in kept.tolist())
    if not len(kept) or len({lengths[name] for name in set(labels)}) > 1:
        return rows
    warnings.append(f"{load.source}: 29 February is left out of the leap years, so that all scenarios are as long")
    return kept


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
        remedy = "put the rows in order of time, name each row's scenario, or set step_hours in case.toml"
        raise InputError(f"{series.cell(rows[0, 1], 'time')}: times do not rise from row to row; {remedy}")
    step_hours, after = given or _found_step(series, usual, warnings), times.clock[rows[:, 1:]]
    month, day = _month_and_day(after)
    sunday_night = ((after // _DAY + 4) % 7 == 0) & (after % _DAY <= 4 * 3600) & np.isin(month, (3, 4, 9, 10, 11))
    clock_change = sunday_night & np.isclose(np.abs(hours - step_hours), 1)
    leap_day = (month == 3) & (day == 1) & np.isclose(hours - step_hours, 24)
    uneven = np.argwhere((np.abs(hours / step_hours - 1) > _SPACING_AGREEMENT) & ~clock_change & ~leap_day)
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
    if not _are_numbers(labels, 8):
        return False
    numbers = np.array(labels, np.int64)
    rises = np.diff(numbers[rows])
    return bool((rises == 1).all() or (numbers.max() <= _MOST_HOURS_A_DAY and (rises == 1).mean() > 0.8))


def _undated_step_hours(series: Series, labels: _TimeLabels, rows: np.ndarray, warnings: list[str]) -> float:
    """Evenly spaced times of day give the step. Other labels leave it at an hour."""
    if rows.shape[1] == 1:
        return 1.0
    if labels.steps and is_time_of_day(labels.steps[0]):
        seconds = np.unique(np.diff(times_of_day(labels.steps).clock[rows]) % _DAY)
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


def _check_years(load: Series, warnings: list[str]) -> None:
    """For a year column that is neither the scenario nor part of a date."""
    years = load.labels.get("year", [])
    scenarios = load.labels.get("scenario") or [""] * len(years)
    if len(set(zip(scenarios, years))) > len(set(scenarios)):
        warnings.append(
            f"{load.source}, column year: is not used, so its years follow each other in one horizon; "
            "if they are weather years, give each a name of its own in a scenario column"
        )


def read_calendar(load: Series, profiles: Series | None, settings: Settings, warnings: list[str]) -> Calendar:
    """Times come from the load, or else the profiles, or else are counted from `start`."""
    series, labels = load, _time_labels(load)
    if profiles and not any(labels) and any(others := _time_labels(profiles)):
        series, labels = profiles, others
    times, either_way = _read_times(series, labels, settings, warnings) if labels.dates else (None, False)
    instead = "there are no months or hours" if settings.start is None else "steps are counted from start"
    if times and (bad := np.isnan(times.clock)).any():
        row, times = int(bad.argmax()), None
        if not bad.all():
            where = series.cell(row, "time")
            warnings.append(f"{where}: '{labels.shown(row)}' is not a time, as others are, so {instead}")
    scenarios, rows = _scenarios(load, _without_leap_days(load, times, warnings), settings)
    order = None if np.array_equal(rows.ravel(), np.arange(len(load.rows))) else rows.ravel()
    if times and labels.steps and not settings.step_hours and _are_days(times):
        if 2 * np.count_nonzero(rises := np.diff(times.clock[rows])) < rises.size:
            times = None  # the days are divided in a way that is not understood
    if times:
        step_hours = _step_hours(series, times, rows, settings.step_hours, warnings)
    else:
        step_hours = settings.step_hours or _undated_step_hours(series, labels, rows, warnings)
        _check_years(load, warnings)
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
    numbered = not labels.dates and _are_numbers(labels.steps, 7)
    return Calendar(order, scenarios, step_hours, None if numbered else np.full(rows.size, np.datetime64("NaT", "s")))
