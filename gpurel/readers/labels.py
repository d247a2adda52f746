"""The time and scenario columns of the series: their checks, the order of rows, and the calendar."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..periods import counted_times
from .dates import Times, times_of
from .series import Series
from .settings import Settings

_SPACING_AGREEMENT = 0.01
_DAY = 86_400


class Calendar(NamedTuple):
    order: np.ndarray | None  # the rows that are kept, scenario after scenario; None if all are, as they stand
    scenarios: dict[str, float]
    step_hours: float
    times: np.ndarray | None  # as in `Case`


def _time_labels(series: Series) -> list[str]:
    labels = series.labels
    if {"year", "month", "day"} <= labels.keys():
        labels = labels | {"date": list(map("-".join, zip(labels["year"], labels["month"], labels["day"])))}
    if "date" in labels and "time" in labels and len(labels["time"][0]) <= len("12:00:00 AM"):
        if ":" in labels["time"][0]:
            return [f"{date} {time}" for date, time in zip(labels["date"], labels["time"])]
        return labels["date"]
    return labels.get("time") or labels.get("date") or labels.get("period", [])


def _with_periods(series: Series, times: Times) -> Times:
    """Dates whose steps are numbered within the day, from 0 or from 1."""
    periods = series.labels.get("period") or series.labels.get("time", [""])
    if np.isnan(times.clock).any() or (times.clock % _DAY).any():
        return times
    if ":" in periods[0] and len(periods[0]) <= len("12:00:00 AM"):
        return times._replace(clock=times.clock + times_of([f"1970-01-01 {time}" for time in periods], True).clock)
    if not all(cell.isascii() and cell.isdigit() and len(cell) < 5 for cell in set(periods)):
        return times
    number = np.array(periods, float)
    number -= number.min() > 0
    a_day = np.median(np.unique(times.clock, return_counts=True)[1])
    return (
        times._replace(clock=times.clock + number * (_DAY / a_day if number.max() > 24 else 3600))
        if number.max() < 1.1 * max(a_day, 24)
        else times
    )


def _regularity(times: Times) -> tuple[int, int, float]:
    steps = np.diff(times.clock)
    spacing, count = np.unique(steps[steps > 0], return_counts=True)
    return (
        int(np.isfinite(times.clock).sum()),
        int(count.max(initial=0)),
        -float(spacing[count.argmax()]) if len(count) else 0,
    )


def _read_times(series: Series, settings: Settings) -> tuple[Times, bool] | None:
    """The times, and whether day and month could as well be the other way round."""
    if not (labels := _time_labels(series)):
        return None
    first = _with_periods(series, times_of(labels, settings.day_first is not False))
    if settings.day_first is not None or labels[0][:4].isdigit():
        return first, False
    other = _with_periods(series, times_of(labels, False))
    one, two = _regularity(first), _regularity(other)
    return first if one >= two else other, one == two and not np.array_equal(first.clock, other.clock, equal_nan=True)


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
    pairs = {
        "scenario": [one.labels.get("scenario") for one in (profiles, load)],
        "time": map(_time_labels, (profiles, load)),
    }
    for kind, (ours, theirs) in pairs.items():
        if not (ours and theirs) or ours == theirs:
            continue
        differs = np.array(ours, object) != np.array(theirs, object)
        if kind == "time" and (own := _read_times(profiles, settings)) and (other := _read_times(load, settings)):
            differs &= own[0].clock != other[0].clock
        if differs[row := int(differs.argmax())]:
            problems.append(
                f"{profiles.cell(row, kind)}: is '{ours[row]}' where {load.source} has '{theirs[row]}'; "
                "give both tables the same labels in the same order"
            )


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
    if len(set(Counter(labels[row] for row in kept.tolist()).values())) > 1 or len(kept) == len(rows):
        return rows
    warnings.append(f"{load.source}: 29 February is left out of the leap years, so that all scenarios are as long")
    return kept


def _step_hours(series: Series, times: Times, rows: np.ndarray, given: float | None, warnings: list[str]) -> float:
    """`rows` is [scenarios, steps]."""
    hours = np.diff((times.clock - times.offset)[rows]) / 3600
    if not hours.size:
        return given or 1.0
    spacing, count = np.unique(hours, return_counts=True)
    usual = 1.0 if (hours == 1).sum() == count.max() else float(spacing[count.argmax()])
    if given is None and usual <= 0:
        remedy = "put the rows in order of time, name each row's scenario, or set step_hours in case.toml"
        raise InputError(f"{series.cell(rows[0, 1], 'time')}: times do not rise from row to row; {remedy}")
    step_hours, after = given or usual, times.clock[rows[:, 1:]]
    if given is None and usual != 1:
        warnings.append(f"{series.source}: steps are {usual:.6g} h long, by the time column; step_hours would say so")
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


def read_calendar(load: Series, profiles: Series | None, settings: Settings, warnings: list[str]) -> Calendar:
    """Times come from the load, or else the profiles, or else are counted from `start`."""
    series = load if profiles is None or _time_labels(load) else profiles
    labels, (times, either_way) = _time_labels(series), _read_times(series, settings) or (None, False)
    instead = "there are no months or hours" if settings.start is None else "steps are counted from start"
    if times and (bad := np.isnan(times.clock)).any():
        if not bad.all():
            row = int(bad.argmax())
            warnings.append(f"{series.cell(row, 'time')}: '{labels[row]}' is not a time, as others are, so {instead}")
        times = None
    scenarios, rows = _scenarios(load, _without_leap_days(load, times, warnings), settings)
    order = None if np.array_equal(rows.ravel(), np.arange(len(load.rows))) else rows.ravel()
    step_hours = (
        _step_hours(series, times, rows, settings.step_hours, warnings) if times else settings.step_hours or 1.0
    )
    if times and either_way:
        warnings.append(
            f"{series.cell(0, 'time')}: '{labels[0]}' could have its day or its month first, so {instead}; "
            "set day_first = true or false in case.toml"
        )
    elif times:
        clock = times.clock[rows.ravel()].astype(np.int64).astype("datetime64[s]")
        if settings.start is not None and clock[0] != np.datetime64(settings.start):
            raise InputError(f"{settings.source}, start: differs from the first time in {series.source}; remove it")
        return Calendar(order, scenarios, step_hours, clock)
    if settings.start is not None:
        counted = counted_times(settings.start, rows.shape[1], step_hours)
        return Calendar(order, scenarios, step_hours, np.tile(counted, len(rows)))
    numbered = all(label.isdigit() and len(label) < 8 for label in set(labels))
    return Calendar(order, scenarios, step_hours, None if numbered else np.full(rows.size, np.datetime64("NaT", "s")))
