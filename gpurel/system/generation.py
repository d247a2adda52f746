"""The generators of a case, sorted into fleets and merged into outage tables.

Units can share an outage table only if every row scales them alike, so they are first sorted into fleets. The
resolution then says how many of a fleet's units go into one table:

    single-units    one unit
    units           a few units of one plant
    small-groups    a few units, of any of the fleet's plants
    totals          all of them, as far as the number of levels allows

Merging is exact, so every resolution describes the same distribution of each area's capacity.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Generator
from gpurel.case.maintenance import Schedule
from gpurel.system.outage_tables import OutageTable, common_mw_increment, merged, unit_tables, whole_plant

MANY_UNITS = 1000  # a plant with more units than this is slow to add up one unit at a time

# The most levels that merging gives a table.
_SMALL_TABLE_LEVELS = 8
_TOTAL_LEVELS = 4096
_TOTAL_LEVELS_ON_A_GRID = 20480  # where that holds every multiple of the capacities' common increment

# A large unit that seldom fails is a failure mode of its own, which samplers cannot aim at inside a sum. So the
# few plants with the largest units, among a fleet's plants with an outage rate below this one, are kept separate.
_RARE_OUTAGE_RATE = 2e-3
_MOST_SEPARATE_PLANTS = 4


class FleetKey(NamedTuple):
    """What the units of a fleet have in common: their area, their profile and their times of maintenance."""

    area: int
    profile: str | None
    in_service: bytes  # bool[maintenance periods], as bytes so that it can be hashed


def fleets_of(case: Case, schedule: Schedule) -> dict[FleetKey, list[Generator]]:
    """Return the plants of each fleet, in order of area.

    A plant that is only partly maintained is split up. Units that are never in service are left out.
    """
    fleets = defaultdict(list)
    for plant, units_out in zip(case.generators, schedule.units_out.T):
        # A plant's units are alike, so maintenance may take them in a fixed order. Those numbered from `first` up to
        # `end` then always go out together, and are in service whenever no more than `first` are out.
        boundaries = sorted({0, plant.count, *units_out.tolist()})
        for first, end in pairwise(boundaries):
            in_service = units_out <= first
            if in_service.any():
                key = FleetKey(
                    area=case.areas.index(plant.area), profile=plant.profile, in_service=in_service.tobytes()
                )
                fleets[key].append(replace(plant, count=end - first))
    return dict(sorted(fleets.items(), key=lambda item: item[0].area))


def fleet_outage_tables(plants: list[Generator], resolution: str) -> Iterator[OutageTable]:
    """Yield independent outage tables whose sum is the forced outage of one fleet's plants."""
    if resolution == "single-units":
        yield from unit_tables(plants)
    elif resolution == "units":
        for plant in plants:
            yield from merged(unit_tables([plant]), _SMALL_TABLE_LEVELS)
    else:
        for group in _groups_to_merge(plants):
            if resolution == "totals":
                yield from _total_tables(group)
            else:
                yield from merged(unit_tables(group), _SMALL_TABLE_LEVELS)


def _groups_to_merge(plants: list[Generator]) -> list[list[Generator]]:
    """Return the ordinary plants as one group, followed by a group for each plant that is kept separate."""
    seldom_out = [plant for plant in plants if 0 < plant.forced_outage_rate < _RARE_OUTAGE_RATE]
    separate = sorted(seldom_out, key=lambda plant: -plant.capacity_mw)[:_MOST_SEPARATE_PLANTS]
    ordinary = [plant for plant in plants if plant not in separate]
    return [ordinary, *([plant] for plant in separate)]


def _total_tables(plants: list[Generator]) -> Iterator[OutageTable]:
    """Merge the plants into as few tables as the limit on levels allows."""
    tables = list(unit_tables(plants))
    mw_increment = common_mw_increment(np.concatenate([[0], *(table.values for table in tables)]))
    largest_outage = sum(table.values[0] for table in tables)
    fits_a_grid = largest_outage < mw_increment * _TOTAL_LEVELS_ON_A_GRID
    most_levels = _TOTAL_LEVELS_ON_A_GRID if fits_a_grid else _TOTAL_LEVELS
    binomial = _binomial_plant(plants, most_levels)
    if binomial is not None:
        tables = [whole_plant(binomial), *unit_tables(plant for plant in plants if plant is not binomial)]
    return merged(tables, most_levels)


def _binomial_plant(plants: list[Generator], most_levels: int) -> Generator | None:
    """Return the plant with most units among those that have very many, each of two states, and that fit one table."""
    two_state = [plant for plant in plants if not plant.derated and 0 < plant.forced_outage_rate < 1]
    candidates = [plant for plant in two_state if MANY_UNITS < plant.count < most_levels]
    return max(candidates, key=lambda plant: plant.count, default=None)
