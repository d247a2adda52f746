"""Indices by month, hour of the day, scenario, stage and load block."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpurel.case.calendar import breakdowns, hour_of_day, is_undated, month_of_year
from gpurel.case.case import Case, row_probability
from gpurel.results.estimates import Estimate, Indices, indices_of, scaled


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
    if is_undated(case):
        return None
    cell = month_of_year(case) * 24 + hour_of_day(case)
    lolp, share = (np.bincount(cell, values, 13 * 24).reshape(13, 24) for values in (by_row, row_probability(case)))
    return {
        str(month): [float(f"{part / whole:.5g}") if whole else None for part, whole in zip(lolp[month], share[month])]
        for month in np.flatnonzero(share.any(1))
    }
