"""Months, hours of the day, scenarios, stages and load blocks: the ways in which indices are broken down."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case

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


def month_of_year(case: Case) -> np.ndarray:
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
        for key, numbers in (("by_month", month_of_year(case)), ("by_hour", hour_of_day(case))):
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
