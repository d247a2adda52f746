"""The time and scenario columns of the series: their checks, the order of rows, and the calendar."""

from collections import Counter
from datetime import datetime

import numpy as np

from ..errors import InputError
from ..periods import counted_times
from .series import Series
from .settings import Settings

_SPACING_AGREEMENT = 0.01


def _time(label: str) -> datetime | None:
    """The clock time, as written. Digits alone are a step's number, not a compact date."""
    try:
        return None if label.isdigit() else datetime.fromisoformat(label)
    except ValueError:
        return None


def check_same_rows(profiles: Series, load: Series, problems: list[str]) -> None:
    if len(profiles.values) != len(load.values):
        names = ", ".join(profiles.names[:12])
        problems.append(
            f"{profiles.source}: has {len(profiles.values):,} rows (of {names}) and {load.source} has "
            f"{len(load.values):,}; give both the same rows"
        )
        return
    if "scenario" not in load.labels and len(set(profiles.labels.get("scenario", ()))) > 1:
        problems.append(f"{profiles.source}, column scenario: {load.source} has no such column; add it there too")
    for kind in profiles.labels.keys() & load.labels.keys():
        for row, (ours, theirs) in enumerate(zip(profiles.labels[kind], load.labels[kind])):
            if ours != theirs and (kind != "time" or _time(ours) is None or _time(ours) != _time(theirs)):
                problems.append(
                    f"{profiles.cell(row, kind)}: is '{ours}' where {load.source} has '{theirs}'; "
                    "give both tables the same labels in the same order"
                )
                break


def read_scenarios(load: Series, settings: Settings) -> tuple[dict[str, float], np.ndarray | slice]:
    """The weight of each scenario, and the order of rows that puts one scenario after another."""
    labels, weights = load.labels.get("scenario", []), settings.scenario_weights
    lengths = Counter(labels)
    if "" in lengths and len(lengths) > 1:
        raise InputError(f"{load.cell(labels.index(''), 'scenario')}: is blank; name the scenario in every row")
    problems = []
    if len(set(lengths.values())) > 1:
        usual = Counter(lengths.values()).most_common(1)[0][0]
        example = next(name for name, length in lengths.items() if length == usual)
        problems += [
            f"{load.source}, column scenario: '{name}' has {length:,} rows and '{example}' has {usual:,}; "
            "give every scenario the same steps"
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
    if not any(lengths):
        return {}, slice(None)
    number = {name: index for index, name in enumerate(lengths)}
    order = np.argsort([number[label] for label in labels], kind="stable")
    in_order = (np.diff(order) == 1).all()
    return {name: weights[name] if weights else 1 / len(lengths) for name in lengths}, slice(
        None
    ) if in_order else order


def _check_spacing(series: Series, times: np.ndarray, rows: np.ndarray, step_hours: float, warnings: list[str]) -> None:
    """`times` and `rows` are [scenarios, steps]."""
    hours = np.diff(times).astype(float) / 3600
    uneven = np.argwhere(np.abs(hours / step_hours - 1) > _SPACING_AGREEMENT)
    if len(uneven):
        scenario, step = uneven[0]
        warnings.append(
            f"{series.cell(rows[scenario, step + 1], 'time')}: is {hours[scenario, step]:g} h after the step before "
            f"({len(uneven):,} such steps in all); every step counts as {step_hours:g} h"
        )


def read_times(
    series: Series, settings: Settings, order: np.ndarray | slice, scenarios: int, warnings: list[str]
) -> np.ndarray | None:
    """As `Case.times`: from the time column if it holds ISO times, else counted from `start`."""
    rows = np.arange(len(series.values))[order].reshape(scenarios, -1)
    labels, steps = series.labels.get("time", []), rows.shape[1]
    parsed = {label: _time(label) for label in set(labels)}
    if labels and steps > 1 and settings.step_hours is None:
        first, second = (parsed[labels[row]] for row in rows[0, :2])
        if first and second and (first.tzinfo is None) == (second.tzinfo is None):
            if (hours := (second - first).total_seconds() / 3600) != 1:
                remedy = "set step_hours in case.toml, whose default is 1"
                raise InputError(f"{series.cell(rows[0, 1], 'time')}: is {hours:g} h after the step before; {remedy}")
    if labels and all(parsed.values()):
        clock = {label: np.datetime64(time.replace(tzinfo=None), "s") for label, time in parsed.items() if time}
        times = np.array([clock[label] for label in labels])[rows]
        if settings.start is not None and times[0, 0] != np.datetime64(settings.start):
            raise InputError(f"{settings.source}, start: differs from the first time in {series.source}; remove it")
        _check_spacing(series, times, rows, settings.step_hours or 1.0, warnings)
        return times.ravel()
    if any(parsed.values()):
        row = next(row for row, label in enumerate(labels) if parsed[label] is None)
        instead = "there are no months or hours" if settings.start is None else "steps are counted from start"
        warnings.append(f"{series.cell(row, 'time')}: '{labels[row]}' is not an ISO time, as others are, so {instead}")
    if settings.start is not None:
        return np.tile(counted_times(settings.start, steps, settings.step_hours or 1.0), scenarios)
    numbered = all(label.isdigit() and len(label) < 8 for label in parsed)
    return None if numbered else np.full(rows.size, np.datetime64("NaT", "s"))
