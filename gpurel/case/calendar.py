"""Months, hours of the day, scenarios, stages and load blocks: the ways in which indices are broken down.

A case either has a time for each row, or has none and is counted from 00:00 on 1 January, or is *undated*: its rows
have labels that are no certain times, and then it has no months or hours to report. Stages and load blocks
are the user's own labels of the steps, from stages.csv.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case

ASSUMED_START = datetime(2001, 1, 1)  # not a leap year
_WHOLE_SECOND_TOLERANCE = 1e-3  # as a share of the step
# These keep absurd steps within the range of a 64-bit count of seconds.
_LONGEST_STEP_H = 1e15
_LONGEST_HORIZON_S = 1e18


class Breakdown(NamedTuple):
    """A division of a case's rows into named groups, such as months."""

    names: list[str]
    label: np.ndarray  # [rows]: an index into `names`


def counted_times(start: datetime, steps: int, step_hours: float) -> np.ndarray:
    """Return the time at which each step starts, counting from `start`, as one datetime64 for each."""
    step_s = min(step_hours, _LONGEST_STEP_H) * 3600
    # A step such as 0.0833 h means five minutes; taken literally it would drift off the hours.
    if abs(round(step_s) - step_s) < _WHOLE_SECOND_TOLERANCE * step_s:
        step_s = round(step_s)
    elapsed_s = np.arange(steps) * min(float(step_s), _LONGEST_HORIZON_S / steps)
    return np.datetime64(start, "s") + elapsed_s.astype("timedelta64[s]")


def is_undated(case: Case) -> bool:
    """Return whether the rows have labels that could not be read as times."""
    return case.times is not None and bool(np.isnat(case.times[0]))


def _row_times(case: Case) -> np.ndarray:
    """Return the case's times, or else times counted from the assumed start, as one datetime64 a row."""
    if case.times is not None and not is_undated(case):
        return case.times
    scenarios = len(case.load_mw) // case.steps
    return np.tile(counted_times(ASSUMED_START, case.steps, case.step_hours), scenarios)


def month_of_year(case: Case) -> np.ndarray:
    """Return the month of each row, from 1 to 12. Steps without times are counted from 1 January."""
    return _row_times(case).astype("datetime64[M]").astype(np.int64) % 12 + 1


def hour_of_day(case: Case) -> np.ndarray:
    """Return the hour of each row, from 0 to 23. Steps without times are counted from midnight."""
    return _row_times(case).astype("datetime64[h]").astype(np.int64) % 24


def day_numbers(case: Case) -> np.ndarray | None:
    """Return the day in which each row starts, counted from 1970, or None if steps are longer than a day."""
    if case.step_hours <= 24:
        return _row_times(case).astype("datetime64[D]").astype(np.int64)
    return None


def day_ends(case: Case) -> np.ndarray:
    """Return, for each row, the step at which the next day starts, counted from 0 within its scenario.

    In the last day of a scenario that is `case.steps`. A step longer than a day counts as a day of its own.
    """
    day = day_numbers(case)
    ends_day = np.ones(len(case.load_mw), bool) if day is None else np.diff(day, append=day[-1]) != 0
    ends_day[case.steps - 1 :: case.steps] = True  # the end of a scenario ends its day
    last_rows = np.flatnonzero(ends_day)
    rows_in_day = np.diff(last_rows, prepend=-1)
    return np.repeat(last_rows % case.steps + 1, rows_in_day)


def calendar_choice(case: Case) -> dict[str, str]:
    """Return what a result records about the calendar that was assumed; nothing if the case has its own times."""
    if is_undated(case):
        return {
            "calendar": "none, as the time column holds no certain times; set start in case.toml for months and hours"
        }
    if case.times is None:
        return {"calendar": "counted from 00:00 on 1 January, as the case gives no start"}
    return {}


def _by_number(numbers: np.ndarray) -> Breakdown:
    """Group rows by a number, in rising order."""
    distinct, label = np.unique(numbers, return_inverse=True)
    return Breakdown(names=[str(number) for number in distinct], label=label)


def _by_name(names: Sequence[str]) -> Breakdown:
    """Group rows by a name, in order of first appearance."""
    index_of = {name: index for index, name in enumerate(dict.fromkeys(names))}
    return Breakdown(names=list(index_of), label=np.array([index_of[name] for name in names]))


def breakdowns(case: Case) -> dict[str, Breakdown]:
    """Return every breakdown that the case allows, keyed by the field of the result that reports it."""
    by_field = {}
    if not is_undated(case):
        by_field["by_month"] = _by_number(month_of_year(case))
        by_field["by_hour"] = _by_number(hour_of_day(case))
    if case.scenarios:
        scenario = np.arange(len(case.load_mw)) // case.steps
        by_field["by_scenario"] = Breakdown(names=list(case.scenarios), label=scenario)
    for kind, names in case.stages.items():
        by_field[f"by_{kind}"] = _by_name(names)
    if len(case.stages) == 2:
        pairs = zip(case.stages["stage"], case.stages["block"])
        by_field["by_stage_block"] = _by_name(["/".join(pair) for pair in pairs])
    return by_field
