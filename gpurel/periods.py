"""Months, hours of the day, scenarios, stages and load blocks: the ways in which indices are broken down."""

from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from .case import Case, row_probability
from .result import Estimate, Indices, indices_of, scaled

_ASSUMED_START = datetime(2001, 1, 1)  # of a common year


class Breakdown(NamedTuple):
    names: list[str]
    label: np.ndarray  # [rows]: an index into `names`


def counted_times(start: datetime, steps: int, step_hours: float) -> np.ndarray:
    # A step such as 0.0833 h means five minutes; taken literally it would drift off the hours.
    seconds = min(step_hours, 1e15) * 3600
    seconds = round(seconds) if abs(round(seconds) - seconds) < 1e-3 * seconds else seconds
    return np.datetime64(start, "s") + (np.arange(steps) * min(float(seconds), 1e18 / steps)).astype("timedelta64[s]")


def undated(case: Case) -> bool:
    return case.times is not None and bool(np.isnat(case.times[0]))


def _times(case: Case) -> np.ndarray:
    if case.times is not None and not undated(case):
        return case.times
    return np.tile(counted_times(_ASSUMED_START, case.steps, case.step_hours), len(case.load_mw) // case.steps)


def _months(case: Case) -> np.ndarray:
    return _times(case).astype("datetime64[M]").astype(np.int64) % 12 + 1


def hour_of_day(case: Case) -> np.ndarray:
    """[rows]. Steps without times are counted from midnight."""
    return _times(case).astype("datetime64[h]").astype(np.int64) % 24


def day_numbers(case: Case) -> np.ndarray | None:
    """[rows]: the day in which each step starts; None where steps are longer than a day."""
    return _times(case).astype("datetime64[D]").astype(np.int64) if case.step_hours <= 24 else None


def day_ends(case: Case) -> np.ndarray:
    """[rows]: the step of its scenario at which each row's day ends. A step longer than a day counts as one."""
    day = day_numbers(case)
    ends_day = np.ones(len(case.load_mw), bool) if day is None else np.diff(day, append=day[-1]) != 0
    ends_day[case.steps - 1 :: case.steps] = True
    last_row = np.flatnonzero(ends_day)
    return np.repeat(last_row % case.steps + 1, np.diff(last_row, prepend=-1))


def calendar_choice(case: Case) -> dict[str, str]:
    if undated(case):
        return {
            "calendar": "none, as the time column holds no certain times; set start in case.toml for months and hours"
        }
    return {"calendar": "counted from 00:00 on 1 January, as the case gives no start"} if case.times is None else {}


def breakdowns(case: Case) -> dict[str, Breakdown]:
    """By the name of the result's field."""
    found = {}
    if not undated(case):
        for key, numbers in (("by_month", _months(case)), ("by_hour", hour_of_day(case))):
            present, label = np.unique(numbers, return_inverse=True)
            found[key] = Breakdown([str(number) for number in present], label)
    if case.scenarios:
        found["by_scenario"] = Breakdown(list(case.scenarios), np.arange(len(case.load_mw)) // case.steps)
    labels = {f"by_{kind}": names for kind, names in case.stages.items()}
    if len(labels) == 2:
        labels["by_stage_block"] = tuple(map("/".join, zip(case.stages["stage"], case.stages["block"])))
    for key, by_row in labels.items():
        number = {name: index for index, name in enumerate(dict.fromkeys(by_row))}
        found[key] = Breakdown(list(number), np.array([number[name] for name in by_row]))
    return found


def broken_down(case: Case, contribution: Callable[[np.ndarray], tuple[Estimate, ...]]) -> dict[str, Any]:
    """Fields of `Findings`. `contribution(rows)` is what those rows add to LOLP, EPNS and perhaps events an hour."""
    probability = row_probability(case)
    tables: dict[str, dict[str, Indices]] = {}
    for key, breakdown in breakdowns(case).items():
        tables[key] = {}
        groups = np.split(np.argsort(breakdown.label, kind="stable"), np.cumsum(np.bincount(breakdown.label))[:-1])
        for name, rows in zip(breakdown.names, groups):
            share = float(probability[rows].sum())
            lolp, epns, *events = (scaled(estimate, 1 / share) for estimate in contribution(rows))
            # A scenario is all of the horizon; the others are parts of it.
            tables[key][name] = indices_of(
                lolp, epns, case.horizon_h * (1.0 if key == "by_scenario" else share), *events
            )
    return tables


def risk_map(case: Case, by_row: np.ndarray) -> dict[str, list[float | None]] | None:
    """LOLP by month, then by hour of the day; None where no step starts. `by_row` is what each row adds to LOLP."""
    if undated(case):
        return None
    cell = _months(case) * 24 + hour_of_day(case)
    lolp, share = (np.bincount(cell, values, 13 * 24).reshape(13, 24) for values in (by_row, row_probability(case)))
    return {
        str(month): [float(f"{part / whole:.5g}") if whole else None for part, whole in zip(lolp[month], share[month])]
        for month in np.flatnonzero(share.any(1))
    }
