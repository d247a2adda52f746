"""Scheduled maintenance as spells: sets of rows in which the same units are out."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Generator


class Schedule(NamedTuple):
    maintenance_period: np.ndarray  # [rows]
    units_out: np.ndarray  # [spells, generators]


def schedule_of(case: Case) -> Schedule:
    column = {unit.name: index for index, unit in enumerate(case.generators)}
    particular = {work.scenario for work in case.maintenance}
    spells: dict[bytes, int] = {}
    by_scenario: dict[str | None, np.ndarray] = {}
    scenarios = [name if name in particular else None for name in case.scenarios] or [None]
    for scenario in dict.fromkeys(scenarios):
        works = [work for work in case.maintenance if work.scenario in (None, scenario)]
        edges = np.unique([0, case.steps, *(step for work in works for step in (work.first_step, work.end_step))])
        out = np.zeros((len(edges) - 1, len(case.generators)), np.int32)
        for work in works:
            out[slice(*np.searchsorted(edges, [work.first_step, work.end_step])), column[work.generator]] += work.units
        by_scenario[scenario] = np.repeat(
            [spells.setdefault(row.tobytes(), len(spells)) for row in out], np.diff(edges)
        )
    units_out = np.array([np.frombuffer(key, np.int32) for key in spells])
    return Schedule(np.concatenate([by_scenario[scenario] for scenario in scenarios]), units_out)


def maintenance_periods(case: Case) -> Iterator[tuple[np.ndarray, list[Generator]]]:
    """The rows of each spell, and its plants without the units that are out."""
    schedule = schedule_of(case)
    for maintenance_period, out in enumerate(schedule.units_out):
        plants = [replace(unit, count=unit.count - int(n)) if n else unit for unit, n in zip(case.generators, out)]
        yield np.flatnonzero(schedule.maintenance_period == maintenance_period), [unit for unit in plants if unit.count]
