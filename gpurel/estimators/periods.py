"""The indices by month, hour of the day, scenario, stage and load block.

A *period* is any one of those. Stages and load blocks here are a case's divisions of time, and have nothing to do with
those of sampling.

A period's LOLP and EPNS are conditional on being in that period. If its rows have the probability p in all, and
contribute c to an index of the whole horizon, then the period's index is c / p, and its standard error is that of c
over p.
"""

from collections.abc import Callable
from typing import TypedDict, cast

import numpy as np

from gpurel.case.calendar import Breakdown, breakdowns, hour_of_day, is_undated, month_of_year
from gpurel.case.case import Case, row_probability
from gpurel.results.estimates import Estimate, Indices, indices_of, scaled

_HOURS_A_DAY = 24
_MONTH_ROWS = 13  # months count from 1, so index 0 is unused

# (some rows of the case) -> what they add to the horizon's LOLP, EPNS and perhaps events an hour
Contribution = Callable[[np.ndarray], tuple[Estimate, ...]]
RiskMap = dict[str, list[float | None]]  # for each month's number, the LOLP in each hour of the day


class PeriodFindings(TypedDict, total=False):
    """The fields of `Findings` that hold each period's indices, by its name. A case has those that it allows."""

    by_month: dict[str, Indices]
    by_hour: dict[str, Indices]
    by_scenario: dict[str, Indices]
    by_stage: dict[str, Indices]
    by_block: dict[str, Indices]
    by_stage_block: dict[str, Indices]


def period_hours(case: Case, field: str, share: float) -> float:
    """Return the length of a period that has the probability `share`, in the breakdown that `field` reports."""
    if field == "by_scenario":  # a scenario is all of the horizon; the other periods are parts of it
        return float(case.horizon_h)
    return case.horizon_h * share


def _rows_by_period(breakdown: Breakdown) -> list[np.ndarray]:
    rows_in_order = np.argsort(breakdown.label, kind="stable")
    period_ends = np.cumsum(np.bincount(breakdown.label))
    return np.split(rows_in_order, period_ends[:-1])


def period_tables(case: Case, contribution: Contribution) -> dict[str, dict[str, Indices]]:
    """Return the indices of every period, by the field of `Findings` and then by the period's name."""
    probability = row_probability(case)
    tables: dict[str, dict[str, Indices]] = {}
    for field, breakdown in breakdowns(case).items():
        tables[field] = {}
        for name, rows in zip(breakdown.names, _rows_by_period(breakdown)):
            share = float(probability[rows].sum())
            lolp, epns, *events = (scaled(estimate, 1 / share) for estimate in contribution(rows))
            tables[field][name] = indices_of(lolp, epns, period_hours(case, field, share), *events)
    return tables


def period_findings(case: Case, contribution: Contribution) -> PeriodFindings:
    """Return the tables of `period_tables`, typed as keywords for `Findings`."""
    return cast(PeriodFindings, period_tables(case, contribution))


def risk_map(case: Case, by_row: np.ndarray) -> RiskMap | None:
    """Return LOLP by month and hour of the day, to five digits, or None if the rows' labels are not times.

    A case with no labels is counted from an assumed start. `by_row` holds what each row adds to the horizon's LOLP. An
    hour in which no step starts is None.
    """
    if is_undated(case):
        return None
    cell = month_of_year(case) * _HOURS_A_DAY + hour_of_day(case)

    def summed_by_cell(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, _MONTH_ROWS * _HOURS_A_DAY).reshape(_MONTH_ROWS, _HOURS_A_DAY)

    contributions = summed_by_cell(by_row)
    shares = summed_by_cell(row_probability(case))
    by_month: RiskMap = {}
    for month in np.flatnonzero(shares.any(1)):
        by_month[str(month)] = [
            float(f"{contribution / share:.5g}") if share else None
            for contribution, share in zip(contributions[month], shares[month])
        ]
    return by_month
