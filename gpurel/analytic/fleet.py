"""Some plants in one spell of maintenance, as `exact` takes them: constant ones convolved, the others by row."""

from dataclasses import dataclass

import numpy as np

from gpurel.analytic.convolution import Capacity, capacity_bracket
from gpurel.analytic.varying import trimmed
from gpurel.case.case import Case, profile_of
from gpurel.case.components import Generator
from gpurel.system.outage_tables import OutageTable, merged, units_of

_MOST_LEVELS = 4096


@dataclass(frozen=True)
class Fleet:
    best: Capacity  # of the plants without a profile, rounded up
    worst: Capacity  # and rounded down; the same object where it is exact
    output: np.ndarray  # [rows]: of the plants with a profile, with no forced outage
    outage_tables: list[OutageTable]  # what those lose at full output
    scale: np.ndarray  # [rows, tables]


def fleet_of(case: Case, generators: list[Generator], rows: np.ndarray, spells: int) -> Fleet:
    output, outage_tables, scales = np.zeros(len(rows)), [], []
    for name in dict.fromkeys(unit.profile for unit in generators if unit.profile is not None):
        plants, profile = [unit for unit in generators if unit.profile == name], profile_of(case, name)[rows]
        output += profile * sum(unit.count * unit.capacity_mw for unit in plants)
        for outage_table in merged(units_of(plants), _MOST_LEVELS):
            if outage_table.values.any():
                outage_tables.append(trimmed(outage_table))
                scales.append(profile)
    constant = capacity_bracket([unit for unit in generators if unit.profile is None], spells)
    return Fleet(*constant, output, outage_tables, np.array(scales).reshape(len(outage_tables), len(rows)).T)


def distinct_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One row of each kind, and the kind of every row."""
    table = np.ascontiguousarray(np.column_stack(columns), np.float64)
    _, first, kind = np.unique(table.view(f"V{8 * table.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return first, kind
