"""The frequency of loss of load (LOLF) on one node, in continuous time, without sampling.

Load, profiles and maintenance are constant within a time step, so an event starts in one of two ways:

- Within a step, by the failure of a unit. That is as frequent as the repairs that end a shortfall, which is the sum of
  `OutageTable.flow` over the states that are short.
- At the start of a step, when the same outages and load factor are short now but were not in the step before. A
  shortfall in the first step of a scenario counts as a new event.

The units without a profile that are in service in both steps are convolved once. The outages of the other units are
enumerated, and added to the net load that the first kind must meet, which is called the *demand*. An axis of length 2
holds the step before and the present step.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.analytic.convolution import Capacity, capacity_bracket
from gpurel.analytic.fleet import distinct_rows, loss_tables
from gpurel.analytic.varying import joint_levels
from gpurel.case.case import Case, profile_of
from gpurel.case.components import Generator
from gpurel.case.forecast import Forecast
from gpurel.case.maintenance import schedule_of
from gpurel.system.outage_tables import OutageTable, joint_flow

_MOST_DEMANDS = 3e7  # rows x load factors x outages of the plants that change between two rows
_DEMANDS_AT_ONCE = 1 << 20


class _Change(NamedTuple):
    """How the capacity of some units changes from one step to the next."""

    profile: str | None
    in_service_before: bool
    in_service_now: bool


class _Transitions(NamedTuple):
    """Some pairs of consecutive steps, with the units whose capacity differs between the two."""

    load: np.ndarray  # [2, pairs] in MW
    output: np.ndarray  # [2, pairs]: the MW of those units with no forced outage
    outage_tables: list[OutageTable]  # what they lose at full output
    scale: np.ndarray  # [2, pairs, tables]: each table's profile, or 0 in a step in which it is in maintenance
    first_step: np.ndarray  # bool[pairs]: whether the present step opens a scenario, and so has none before it

    def select(self, pairs: np.ndarray) -> "_Transitions":
        return self._replace(
            load=self.load[:, pairs],
            output=self.output[:, pairs],
            scale=self.scale[:, pairs],
            first_step=self.first_step[pairs],
        )


def _changing_units(case: Case, in_service: np.ndarray) -> dict[_Change, list[Generator]]:
    """Return the units that follow a profile, or leave or return to service.

    `in_service`, of shape [2, plants], counts each plant's units that are not in maintenance.
    """
    changing = defaultdict(list)
    for plant, (before, now) in zip(case.generators, in_service.T.tolist()):
        staying = min(before, now)
        if plant.profile is not None and staying > 0:
            change = _Change(plant.profile, in_service_before=True, in_service_now=True)
            changing[change].append(replace(plant, count=staying))
        if before != now:
            change = _Change(plant.profile, in_service_before=before > now, in_service_now=now > before)
            changing[change].append(replace(plant, count=abs(now - before)))
    return changing


def _transitions(
    case: Case, in_service: np.ndarray, rows: np.ndarray, load: np.ndarray, first_step: np.ndarray
) -> _Transitions:
    """Describe the pairs `rows[2, pairs]`, in all of which `in_service[2, plants]` units are not in maintenance."""
    output = np.zeros(rows.shape)
    outage_tables = []
    scales = []
    for change, plants in _changing_units(case, in_service).items():
        present = np.array([[change.in_service_before], [change.in_service_now]])
        scale = profile_of(case, change.profile)[rows] * present
        output += scale * sum(plant.count * plant.capacity_mw for plant in plants)
        for table in loss_tables(plants):
            outage_tables.append(table)
            scales.append(scale)
    return _Transitions(
        load=load,
        output=output,
        outage_tables=outage_tables,
        scale=np.reshape(scales, (len(outage_tables), *rows.shape)).transpose(1, 2, 0),
        first_step=first_step,
    )


def _constant_capacity(case: Case, in_service: np.ndarray, periods: int) -> Capacity | None:
    """Return the capacity of the units that are the same in both steps, or None if it would have to be rounded."""
    plants = [
        replace(plant, count=int(count))
        for plant, count in zip(case.generators, in_service.min(0))
        if plant.profile is None
    ]
    best, worst = capacity_bracket(plants, periods, with_flow=True)
    return best if best is worst else None


def _event_rates(transitions: _Transitions, capacity: Capacity, forecast: Forecast, step_hours: float) -> np.ndarray:
    """Return the events per hour [pairs] that start in the present step of each pair."""
    factors = forecast.factor(forecast.low)  # the error is discrete here, so a cell's lower edge is its value
    pairs = len(transitions.first_step)

    # Enumerate the load factor and every table's level. Only the probabilities and flows of `joint` are used, since the
    # MW differ by pair and are kept in `demand`, of shape [2, pairs, combinations].
    demand = transitions.load[:, :, None] * factors - transitions.output[:, :, None]
    joint = OutageTable(name="", values=factors, probability=forecast.probability, flow=np.zeros_like(factors))
    for table, scale in zip(transitions.outage_tables, transitions.scale.transpose(2, 0, 1)):
        lost = scale[..., None] * table.values
        demand = (demand[..., None] + lost[:, :, None]).reshape(2, pairs, -1)
        probability = np.outer(joint.probability, table.probability).ravel()
        joint = OutageTable(name="", values=probability, probability=probability, flow=joint_flow(joint, table))

    (short_before, short_now), (_, by_constant_units) = capacity.crossings(demand)
    already_short = np.where(transitions.first_step[:, None], 0.0, short_before)
    at_step_start = np.maximum(short_now - already_short, 0) / step_hours
    by_changing_units = short_now @ joint.flow
    return (at_step_start + by_constant_units) @ joint.probability + by_changing_units


def events_by_row(case: Case, forecast: Forecast) -> np.ndarray | None:
    """Return the events per hour [rows] that start in each row. Every unit that can fail must have a repair time.

    It is None if there is no exact sum: the load error is normal, the demands are too many, or the capacity would have
    to be rounded.
    """
    if forecast.continuous:
        return None
    schedule = schedule_of(case)
    units_in_service = np.array([plant.count for plant in case.generators], int) - schedule.units_out
    load = case.load_mw.sum(1)
    now = np.arange(len(load))
    first_step = now % case.steps == 0
    row_pairs = np.array([np.where(first_step, now, now - 1), now])

    events = np.empty(len(now))
    demands = 0
    # The pairs of rows with the same two maintenance periods share a convolution.
    examples, period_pair = distinct_rows(*schedule.maintenance_period[row_pairs])
    for index, example in enumerate(examples):
        in_service = units_in_service[schedule.maintenance_period[row_pairs[:, example]]]
        rows = np.flatnonzero(period_pair == index)
        pairs = row_pairs[:, rows]
        transitions = _transitions(case, in_service, pairs, load[pairs], first_step[rows])
        distinct, inverse = distinct_rows(
            *transitions.load, *transitions.output, *transitions.scale, transitions.first_step
        )

        new_demands = joint_levels(transitions.outage_tables) * len(forecast.probability) * len(distinct)
        demands += new_demands
        if demands > _MOST_DEMANDS:
            return None
        capacity = _constant_capacity(case, in_service, len(units_in_service))
        if capacity is None:
            return None

        batches = np.array_split(distinct, min(new_demands // _DEMANDS_AT_ONCE + 1, len(distinct)))
        rates = [_event_rates(transitions.select(batch), capacity, forecast, case.step_hours) for batch in batches]
        events[rows] = np.maximum(np.concatenate(rates)[inverse], 0)
    return events
