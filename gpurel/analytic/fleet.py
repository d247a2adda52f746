"""A set of plants in one maintenance period, in the form that the method `exact` needs.

Plants without a profile have the same distribution of capacity in every row, so they are convolved once. Plants with a
profile are kept as outage tables, which each row scales. Unlike a fleet of `gpurel.system.generation`, one here can mix
profiles and areas.
"""

from dataclasses import dataclass

import numpy as np

from gpurel.analytic.convolution import Capacity, capacity_bracket
from gpurel.analytic.varying import trimmed
from gpurel.case.case import Case, profile_of
from gpurel.case.components import Generator
from gpurel.system.outage_tables import OutageTable, merged, unit_tables

_MOST_LEVELS = 4096  # of one outage table


@dataclass(frozen=True)
class Fleet:
    """The capacity of a set of plants in some rows: a constant distribution, plus `output`, less the scaled outages."""

    best: Capacity  # that of the plants without a profile, rounded up
    worst: Capacity  # the same rounded down, and the same object where it is exact
    output: np.ndarray  # [rows]: the MW of the plants with a profile, with no forced outage
    outage_tables: list[OutageTable]  # what those plants lose at full output
    scale: np.ndarray  # [rows, tables]: the profile of each table


def loss_tables(plants: list[Generator]) -> list[OutageTable]:
    """Return the outages of plants that scale alike in few tables, without negligible levels or tables of no loss."""
    return [trimmed(table) for table in merged(unit_tables(plants), _MOST_LEVELS) if table.values.any()]


def fleet_of(case: Case, generators: list[Generator], rows: np.ndarray, periods: int) -> Fleet:
    """Return the fleet of `generators` in the `rows` of one maintenance period, out of `periods` in the case."""
    output = np.zeros(len(rows))
    outage_tables = []
    scales = []
    profile_names = dict.fromkeys(plant.profile for plant in generators if plant.profile is not None)
    for name in profile_names:
        plants = [plant for plant in generators if plant.profile == name]
        profile = profile_of(case, name)[rows]
        output += profile * sum(plant.count * plant.capacity_mw for plant in plants)
        for table in loss_tables(plants):
            outage_tables.append(table)
            scales.append(profile)
    best, worst = capacity_bracket([plant for plant in generators if plant.profile is None], periods)
    scale = np.array(scales).reshape(len(outage_tables), len(rows)).T
    return Fleet(best=best, worst=worst, output=output, outage_tables=outage_tables, scale=scale)


def distinct_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the distinct rows of the table made of `columns`, each of which is [rows] or [rows, k].

    Return the index of the first occurrence of each distinct row, and for every row the number of its distinct row.
    """
    table = np.ascontiguousarray(np.column_stack(columns), np.float64)
    row_bytes = table.view(f"V{table.itemsize * table.shape[1]}").ravel()
    _, first, inverse = np.unique(row_bytes, return_index=True, return_inverse=True)
    return first, inverse
