"""Generators as independent discrete variables ("terms"), merged without rounding."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpurel.case.components import Generator, Line

_SAME_MW_DECIMALS = 9  # sums that differ by less are one value reached in two orders
_MOST_REMEMBERED_LEVELS = 64


@dataclass(frozen=True)
class OutageTable:
    name: str
    values: np.ndarray  # MW lost, largest first, so that rare values sit where a float CDF is finest
    probability: np.ndarray
    # Each value's probability times its rate of repairs less its rate of failures, per hour. Summed over a set of
    # states that no failure leaves, it is the frequency of leaving that set. None without repair times.
    flow: np.ndarray | None = None
    rate_profiles: tuple[str | None, str | None] = (None, None)  # of one component: the profiles of failure and repair


def outage_table(name: str, values: np.ndarray, probability: np.ndarray, flow: np.ndarray | None = None) -> OutageTable:
    kept = probability > 0
    _, first, inverse = np.unique(-values[kept].round(_SAME_MW_DECIMALS), return_index=True, return_inverse=True)
    summed = None if flow is None else np.bincount(inverse, flow[kept])
    return OutageTable(name, values[kept][first], np.bincount(inverse, probability[kept]), summed)


def repaired_in(outage_table: OutageTable, component: Generator | Line) -> OutageTable:
    """One component: every outage is entered from its best state, and ends there."""
    if len(outage_table.values) > 1 and not component.mttr_h:
        return outage_table
    repairs = outage_table.probability[:-1] / (component.mttr_h or 1.0)
    return replace(
        outage_table,
        flow=np.append(repairs, -repairs.sum()),
        rate_profiles=(component.failure_profile, component.repair_profile),
    )


def joint_flow(one: OutageTable, other: OutageTable) -> np.ndarray | None:
    if one.flow is None or other.flow is None:
        return None
    return (np.outer(one.flow, other.probability) + np.outer(one.probability, other.flow)).ravel()


def one_unit(unit: Generator) -> OutageTable:
    rate = unit.forced_outage_rate
    if not unit.derated and 0 < rate < 0.5 and unit.capacity_mw > 1e-6:  # the usual unit has nothing to merge or drop
        return repaired_in(OutageTable(unit.name, np.array([unit.capacity_mw, 0.0]), np.array([rate, 1 - rate])), unit)
    outages = [(unit.capacity_mw, unit.forced_outage_rate)] + [(unit.capacity_mw - mw, p) for mw, p in unit.derated]
    up = 1 - sum(chance for _, chance in outages)
    values, probability = np.array([*outages, (0.0, up if up > 1e-15 else 0.0)]).T
    return repaired_in(outage_table(unit.name, values, probability), unit)


def _sum_of(one: OutageTable, other: OutageTable) -> OutageTable:
    values, probability = np.add.outer(one.values, other.values), np.outer(one.probability, other.probability)
    return outage_table(one.name, values.ravel(), probability.ravel(), joint_flow(one, other))


def whole_plant(unit: Generator) -> OutageTable:
    """Of units with two states, whose number out is binomial."""
    from scipy.stats import binom

    out, rate = np.arange(unit.count + 1), unit.forced_outage_rate
    probability = binom.pmf(out, unit.count, rate)
    flow = probability * (out - (unit.count - out) * rate / (1 - rate)) / unit.mttr_h if unit.mttr_h else None
    return outage_table(unit.name, out * unit.capacity_mw, probability, flow)


def merged(outage_tables: Iterable[OutageTable], most_levels: int) -> Iterator[OutageTable]:
    """Sums of consecutive terms, each with at most `most_levels` values."""
    total, sums = None, dict[tuple[int, int], tuple[OutageTable, OutageTable, OutageTable]]()
    for outage_table in outage_tables:
        if total is None:
            total = outage_table
            continue
        # A plant of many units makes the same small sums over and over. Kept here, no term gives up its id.
        pair = id(total), id(outage_table)
        both = sums[pair][-1] if pair in sums else _sum_of(total, outage_table)
        if len(both.values) <= _MOST_REMEMBERED_LEVELS:
            sums[pair] = total, outage_table, both
        if len(both.values) > most_levels:
            yield total
            both = outage_table
        total = both
    if total is not None:
        yield total


def units_of(generators: Iterable[Generator]) -> Iterator[OutageTable]:
    for unit in generators:
        yield from [one_unit(unit)] * unit.count


def common_mw_increment(values: np.ndarray) -> float:
    """The largest MW of which every value is a multiple, or 0 if there is none of 1e-6 MW or more."""
    micro = np.asarray(values, float).ravel() * 1e6
    if np.abs(micro - micro.round()).max(initial=0) > 1e-4:
        return 0.0
    return (math.gcd(*(int(value) for value in np.unique(micro.round()))) or 10**6) / 1e6


def cumulative(probability: np.ndarray) -> np.ndarray:
    """A CDF along the last axis that ends at exactly 1."""
    total = np.cumsum(probability, axis=-1)
    return total / total[..., -1:]


def log_sum_exp(logs: np.ndarray) -> np.ndarray:
    top = logs.max(-1, keepdims=True)
    return (top + np.log(np.exp(logs - top).sum(-1, keepdims=True)))[..., 0]


def inverse_of(probability: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From uniforms to outcomes. A table settles most of them, and bisection the others."""
    cdf, cells = cumulative(probability), 16 << len(probability).bit_length()
    at_edge = np.searchsorted(cdf, np.arange(cells + 1) / cells, "right").astype(np.int32)
    table = np.where(at_edge[:-1] == at_edge[1:], at_edge[:-1], -1)

    def outcomes(uniform: np.ndarray) -> np.ndarray:
        found = table[(uniform * cells).astype(np.intp)]
        unsettled = np.flatnonzero(found < 0)
        found[unsettled] = np.searchsorted(cdf, uniform[unsettled], "right")
        return np.asarray(found)

    return outcomes
