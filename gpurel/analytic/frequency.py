"""The frequency of loss of load on one node, in continuous time, without sampling."""

from dataclasses import replace

import numpy as np

from gpurel.analytic.convolution import capacity_bracket
from gpurel.analytic.fleet import distinct_rows
from gpurel.analytic.varying import joint_levels, trimmed
from gpurel.case.case import Case, profile_of
from gpurel.case.forecast import Forecast
from gpurel.case.maintenance import schedule_of
from gpurel.system.outage_tables import OutageTable, joint_flow, merged, units_of

_MOST_DEMANDS = 3e7  # rows x load factors x outages of the plants that change between two rows
_DEMANDS_AT_ONCE = 1 << 20
_MOST_LEVELS = 4096


def _changing(case: Case, counts: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, list[OutageTable], np.ndarray]:
    """The plants that are not the same in `rows[before or now, n]`, where `counts[2, plants]` are in service.

    Gives their output with no outage, [2, n], what they can lose, and the scales of that, [2, n, tables].
    """
    fleets: dict[tuple[str | None, bool, bool], list] = {}
    for unit, (before, now) in zip(case.generators, counts.T.tolist()):
        both = 0 if unit.profile is None else min(before, now)
        for count, *there in ((both, True, True), (before - now, True, False), (now - before, False, True)):
            if count > 0:
                fleets.setdefault((unit.profile, there[0], there[1]), []).append(replace(unit, count=count))
    output, outage_tables, scales = np.zeros(rows.shape), list[OutageTable](), list[np.ndarray]()
    for (profile, *there), plants in fleets.items():
        scale = profile_of(case, profile)[rows] * np.array(there)[:, None]
        output += scale * sum(unit.count * unit.capacity_mw for unit in plants)
        own = [
            trimmed(outage_table)
            for outage_table in merged(units_of(plants), _MOST_LEVELS)
            if outage_table.values.any()
        ]
        outage_tables, scales = outage_tables + own, scales + [scale] * len(own)
    return output, outage_tables, np.reshape(scales, (len(outage_tables), *rows.shape)).transpose(1, 2, 0)


def events_by_row(case: Case, forecast: Forecast) -> np.ndarray | None:
    """[rows]: events an hour, counted where they start. None if that cannot be summed exactly."""
    if forecast.continuous:
        return None
    schedule, load, now = schedule_of(case), case.load_mw.sum(1), np.arange(len(case.load_mw))
    opening = now % case.steps == 0
    rows = np.array([now - ~opening, now])
    in_service = np.array([unit.count for unit in case.generators], int) - schedule.units_out
    examples, pair = distinct_rows(*schedule.maintenance_period[rows])
    events, factors, work = np.empty(len(now)), forecast.factor(forecast.low), 0
    for index, example in enumerate(examples):
        counts, own = in_service[schedule.maintenance_period[rows[:, example]]], np.flatnonzero(pair == index)
        output, outage_tables, scale = _changing(case, counts, rows[:, own])
        kinds, kind = distinct_rows(*load[rows[:, own]], *output, *scale, opening[own])
        levels = joint_levels(outage_tables) * len(factors)
        if (work := work + levels * len(kinds)) > _MOST_DEMANDS:
            return None
        common = [replace(unit, count=int(count)) for unit, count in zip(case.generators, counts.min(0))]
        capacity, worst = capacity_bracket([unit for unit in common if unit.profile is None], len(in_service), True)
        if capacity is not worst:
            return None
        found = np.empty(len(kinds))
        for some in np.array_split(np.arange(len(kinds)), min(levels * len(kinds) // _DEMANDS_AT_ONCE + 1, len(kinds))):
            at = kinds[some]
            demand = load[rows[:, own[at]], None] * factors - output[:, at, None]
            joint = OutageTable("", factors, forecast.probability, 0 * factors)
            for outage_table, size in zip(outage_tables, scale[:, at].transpose(2, 0, 1)):
                demand = (demand[..., None] + (size[..., None] * outage_table.values)[:, :, None]).reshape(
                    2, len(at), -1
                )
                chance = np.outer(joint.probability, outage_table.probability).ravel()
                joint = OutageTable("", chance, chance, joint_flow(joint, outage_table))
            (before, short), (_, leaving) = capacity.crossings(demand)
            entering = np.maximum(short - before * ~opening[own[at], None], 0) / case.step_hours
            found[some] = (entering + leaving) @ joint.probability + short @ joint.flow
        events[own] = np.maximum(found[kind], 0)
    return events
