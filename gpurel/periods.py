"""Months, hours of the day and scenarios: the ways in which indices are broken down."""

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


def hour_of_day(case: Case) -> np.ndarray:
    """[rows]. Steps without times are counted from midnight."""
    return _times(case).astype("datetime64[h]").astype(np.int64) % 24


def calendar_choice(case: Case) -> dict[str, str]:
    if undated(case):
        return {"calendar": "none, as the time column is not ISO times; set start in case.toml for months and hours"}
    return {"calendar": "counted from 00:00 on 1 January, as the case gives no start"} if case.times is None else {}


def breakdowns(case: Case) -> dict[str, Breakdown]:
    """By the name of the result's field."""
    found = {}
    if not undated(case):
        months = _times(case).astype("datetime64[M]").astype(np.int64) % 12 + 1
        for key, numbers in (("by_month", months), ("by_hour", hour_of_day(case))):
            present, label = np.unique(numbers, return_inverse=True)
            found[key] = Breakdown([str(number) for number in present], label)
    if case.scenarios:
        found["by_scenario"] = Breakdown(list(case.scenarios), np.arange(len(case.load_mw)) // case.steps)
    return found


def broken_down(case: Case, contribution: Callable[[np.ndarray], tuple[Estimate, Estimate]]) -> dict[str, Any]:
    """Fields of `Findings`. `contribution(rows)` is what those rows add to the system's LOLP and EPNS."""
    probability = row_probability(case)
    tables: dict[str, dict[str, Indices]] = {}
    for key, breakdown in breakdowns(case).items():
        tables[key] = {}
        for index, name in enumerate(breakdown.names):
            rows = np.flatnonzero(breakdown.label == index)
            share = float(probability[rows].sum())
            lolp, epns = (scaled(estimate, 1 / share) for estimate in contribution(rows))
            # Months and hours are parts of the horizon; a scenario is all of it.
            tables[key][name] = indices_of(lolp, epns, case.horizon_h * (1.0 if key == "by_scenario" else share))
    return tables
