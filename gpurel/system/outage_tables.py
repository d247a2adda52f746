"""Capacity outage probability tables of units and plants, and helpers for discrete distributions.

An outage table lists the MW that can be on forced outage, its *levels*, each with its probability. Tables are
independent, and two are merged by forming every sum of their levels. Nothing is rounded to a grid.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpurel.case.components import Generator, Line

_SAME_MW_DECIMALS = 9  # sums that agree to this many are one value, reached in two orders
_MOST_CACHED_LEVELS = 64  # of a sum that `merged` keeps for reuse
_PROBABILITY_ROUNDING = 1e-15  # what probabilities that add up to 1 can leave over
_WATTS_PER_MW = 10**6
_WATT_ROUNDING = 1e-4  # a value this near to a whole number of watts counts as one
_LOOKUP_CELLS_PER_OUTCOME = 16  # `inverse_cdf_of` has at least this many, so that few of its cells span two outcomes


@dataclass(frozen=True)
class OutageTable:
    """The distribution of the forced outage of one component, or of the sum of several."""

    name: str  # that of the first component
    values: np.ndarray  # [levels]: MW lost, largest first, so that rare values sit where a float CDF is finest
    probability: np.ndarray  # [levels]
    # [levels]: each level's probability x (its rate of repairs - its rate of failures), per hour. Summed over a set of
    # states that only a repair can leave, it is the frequency of leaving that set. None without repair times.
    flow: np.ndarray | None = None
    # The names of the profiles of the failure rate and the repair rate, if the table is of one component.
    rate_profiles: tuple[str | None, str | None] = (None, None)


def outage_table(name: str, values: np.ndarray, probability: np.ndarray, flow: np.ndarray | None = None) -> OutageTable:
    """Return a table of the given outcomes, with impossible ones dropped, equal ones joined, and the largest first."""
    possible = probability > 0
    values = values[possible]
    _, first, level = np.unique(-values.round(_SAME_MW_DECIMALS), return_index=True, return_inverse=True)
    return OutageTable(
        name=name,
        values=values[first],
        probability=np.bincount(level, probability[possible]),
        flow=None if flow is None else np.bincount(level, flow[possible]),
    )


def with_repair_rates(table: OutageTable, component: Generator | Line) -> OutageTable:
    """Return the table of one component with its `flow` and rate profiles, or unchanged if it lacks a needed MTTR.

    Every outage is entered from the best level and ends there. So each is left with the frequency probability / MTTR,
    and the best level is left as often as all of them together.
    """
    if len(table.values) > 1 and not component.mttr_h:
        return table
    repair_frequency = table.probability[:-1] / (component.mttr_h or 1.0)  # empty if there is only one level
    return replace(
        table,
        flow=np.append(repair_frequency, -repair_frequency.sum()),
        rate_profiles=(component.failure_profile, component.repair_profile),
    )


def joint_flow(first: OutageTable, second: OutageTable) -> np.ndarray | None:
    """Return the `flow` of every pair of levels of two independent tables, flattened; None if either has none."""
    if first.flow is None or second.flow is None:
        return None
    return (np.outer(first.flow, second.probability) + np.outer(first.probability, second.flow)).ravel()


def unit_table(plant: Generator) -> OutageTable:
    """Return the table of one unit of the plant, with its derated states."""
    rate = plant.forced_outage_rate
    if not plant.derated and 0 < rate < 0.5 and plant.capacity_mw > 1e-6:
        # The usual unit has no levels to join or drop, and is quicker to write down directly.
        table = OutageTable(
            name=plant.name, values=np.array([plant.capacity_mw, 0.0]), probability=np.array([rate, 1 - rate])
        )
        return with_repair_rates(table, plant)
    outages = [(plant.capacity_mw, rate)]
    outages += [(plant.capacity_mw - available_mw, probability) for available_mw, probability in plant.derated]
    fully_available = 1 - sum(probability for _, probability in outages)
    if fully_available > _PROBABILITY_ROUNDING:
        outages.append((0.0, fully_available))
    values, probabilities = np.array(outages, float).T
    return with_repair_rates(outage_table(plant.name, values, probabilities), plant)


def unit_tables(generators: Iterable[Generator]) -> Iterator[OutageTable]:
    """Yield a table for every unit of the plants. A plant's units share one object, which `merged` makes use of."""
    for plant in generators:
        yield from [unit_table(plant)] * plant.count


def whole_plant(plant: Generator) -> OutageTable:
    """Return the table of a whole plant of two-state units, of which the number out is binomial."""
    from scipy.stats import binom  # slow to import, and seldom needed

    rate = plant.forced_outage_rate
    units_out = np.arange(plant.count + 1)
    probability = binom.pmf(units_out, plant.count, rate)
    flow = None
    if plant.mttr_h:
        # A unit that is out is repaired at 1 / MTTR, and one in service fails at rate / (1 - rate) times that.
        flow = probability * (units_out - (plant.count - units_out) * rate / (1 - rate)) / plant.mttr_h
    return outage_table(plant.name, units_out * plant.capacity_mw, probability, flow)


def _sum_of(first: OutageTable, second: OutageTable) -> OutageTable:
    """Return the table of the sum of two independent outages."""
    values = np.add.outer(first.values, second.values).ravel()
    probability = np.outer(first.probability, second.probability).ravel()
    return outage_table(first.name, values, probability, joint_flow(first, second))


class _CachedSum(NamedTuple):
    """A sum of two tables. It holds them both, so that no other object can take the ids by which it is looked up."""

    total: OutageTable
    parts: tuple[OutageTable, OutageTable]


def merged(outage_tables: Iterable[OutageTable], most_levels: int) -> Iterator[OutageTable]:
    """Yield sums of consecutive tables, starting a new sum whenever one would exceed `most_levels` levels.

    A table that has more levels on its own is not split.
    """
    cache: dict[tuple[int, int], _CachedSum] = {}  # a plant of many units makes the same small sums over and over
    total = None
    for table in outage_tables:
        if total is None:
            total = table
            continue
        key = (id(total), id(table))
        if key in cache:
            extended = cache[key].total
        else:
            extended = _sum_of(total, table)
            if len(extended.values) <= _MOST_CACHED_LEVELS:
                cache[key] = _CachedSum(total=extended, parts=(total, table))
        if len(extended.values) > most_levels:
            yield total
            total = table
        else:
            total = extended
    if total is not None:
        yield total


def common_mw_increment(values: np.ndarray) -> float:
    """Return the largest MW of which every value is a multiple, or 0 unless they are all whole numbers of watts.

    If every value is 0, any increment would do, and it is 1 MW.
    """
    watts = np.asarray(values, float).ravel() * _WATTS_PER_MW
    whole_watts = watts.round()
    if np.abs(watts - whole_watts).max(initial=0) > _WATT_ROUNDING:
        return 0.0
    divisor = math.gcd(*(int(value) for value in np.unique(whole_watts)))
    return divisor / float(_WATTS_PER_MW) if divisor else 1.0


def cumulative(probability: np.ndarray) -> np.ndarray:
    """Return the CDF along the last axis, scaled to end at exactly 1."""
    total = np.cumsum(probability, axis=-1)
    return total / total[..., -1:]


def log_sum_exp(logs: np.ndarray) -> np.ndarray:
    """Return log(sum(exp(logs))) along the last axis, without overflow."""
    largest = logs.max(-1, keepdims=True)
    return (largest + np.log(np.exp(logs - largest).sum(-1, keepdims=True)))[..., 0]


def inverse_cdf_of(probability: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the inverse CDF of `probability[outcomes]`: a function from uniforms in [0, 1) to indices of outcomes.

    The unit interval is cut into equal cells. Most lie within one outcome, which is looked up. Only the uniforms in the
    other cells need a bisection.
    """
    cdf = cumulative(probability)
    cells = _LOOKUP_CELLS_PER_OUTCOME << len(probability).bit_length()
    outcome_at_edge = np.searchsorted(cdf, np.arange(cells + 1) / cells, "right").astype(np.int32)
    within_one_outcome = outcome_at_edge[:-1] == outcome_at_edge[1:]
    outcome_of_cell = np.where(within_one_outcome, outcome_at_edge[:-1], -1)

    def inverse_cdf(uniform: np.ndarray) -> np.ndarray:
        outcome = outcome_of_cell[(uniform * cells).astype(np.intp)]
        ambiguous = np.flatnonzero(outcome < 0)
        outcome[ambiguous] = np.searchsorted(cdf, uniform[ambiguous], "right")
        return np.asarray(outcome)

    return inverse_cdf
