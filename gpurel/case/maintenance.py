"""Scheduled maintenance, as maintenance periods.

A maintenance period is the set of all rows in which the same units are out. Its rows need not be consecutive, nor in
one scenario, so a method builds what depends on the available units once for each period.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Generator


class Schedule(NamedTuple):
    """The units that are out for maintenance in each row of a case."""

    maintenance_period: np.ndarray  # [rows]: an index into `units_out`
    units_out: np.ndarray  # [maintenance periods, generators]: how many of each plant's units are out


def _intervals(case: Case, scenario: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Cut a scenario wherever maintenance starts or ends.

    Returns the number of steps in each interval, and the units that are out in it, [intervals, generators].
    """
    plant_index = {plant.name: index for index, plant in enumerate(case.generators)}
    outages = [outage for outage in case.maintenance if outage.scenario in (None, scenario)]
    first_steps = [outage.first_step for outage in outages]
    end_steps = [outage.end_step for outage in outages]
    edges = np.unique([0, case.steps, *first_steps, *end_steps])
    units_out = np.zeros((len(edges) - 1, len(case.generators)), np.int32)
    for outage in outages:
        first, end = np.searchsorted(edges, [outage.first_step, outage.end_step])
        units_out[first:end, plant_index[outage.generator]] += outage.units
    return np.diff(edges), units_out


def schedule_of(case: Case) -> Schedule:
    """Return the case's maintenance periods, numbered in order of first appearance."""
    # Scenarios without maintenance of their own share one schedule, under the key None.
    with_own_maintenance = {outage.scenario for outage in case.maintenance}
    scenarios = [name if name in with_own_maintenance else None for name in case.scenarios] or [None]

    period_numbers: dict[bytes, int] = {}  # keyed by the bytes of a row of `units_out`
    period_by_step: dict[str | None, np.ndarray] = {}
    for scenario in dict.fromkeys(scenarios):
        lengths, units_out = _intervals(case, scenario)
        periods = [period_numbers.setdefault(row.tobytes(), len(period_numbers)) for row in units_out]
        period_by_step[scenario] = np.repeat(periods, lengths)
    return Schedule(
        maintenance_period=np.concatenate([period_by_step[scenario] for scenario in scenarios]),
        units_out=np.array([np.frombuffer(key, np.int32) for key in period_numbers]),
    )


def maintenance_periods(case: Case) -> Iterator[tuple[np.ndarray, list[Generator]]]:
    """Yield the rows of each maintenance period, and the plants without the units that are out in it.

    A plant with no unit left is omitted, so positions in the list need not be those in `case.generators`.
    """
    schedule = schedule_of(case)
    for period, units_out in enumerate(schedule.units_out):
        plants = [
            replace(plant, count=plant.count - int(units)) if units else plant
            for plant, units in zip(case.generators, units_out)
        ]
        rows = np.flatnonzero(schedule.maintenance_period == period)
        yield rows, [plant for plant in plants if plant.count]
