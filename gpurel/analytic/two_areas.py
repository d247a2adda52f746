"""Indices of two areas that serve their own load first, without sampling."""

import numpy as np

from gpurel.analytic.convolution import Capacity
from gpurel.analytic.fleet import Fleet, distinct_rows, fleet_of
from gpurel.analytic.varying import joint_levels, varying_loss
from gpurel.case.case import Case, row_probability, ties_of
from gpurel.case.forecast import Forecast, refined
from gpurel.case.maintenance import maintenance_periods
from gpurel.errors import InputError
from gpurel.estimators.periods import broken_down, risk_map
from gpurel.options import Options
from gpurel.results.estimates import Estimate, between, indices_of
from gpurel.results.run import Findings
from gpurel.system.outage_tables import OutageTable, merged, outage_table

_MOST_TERMS = 2e9
_TERMS_FOR_A_NORMAL_ERROR = 5e7
_TERMS_AT_ONCE = 1 << 20
_TOO_MANY = "--method exact: these two areas have too many {}; use --method non-sequential"


def _import_limit(case: Case, area: int) -> OutageTable:
    ties = [outage_table("", np.zeros(1), np.ones(1))]
    for line, _, target in ties_of(case):
        if line.profile or line.reverse_profile:
            raise InputError(
                f"--method exact: the rating of {line.name} changes with time; use --method non-sequential"
            )
        rating, rate = line.capacity_mw if target == area else line.reverse_capacity_mw, line.forced_outage_rate
        rating = min(rating, 8 * np.abs(case.load_mw).sum(1).max())  # as good as unlimited, at any load factor
        ties.append(outage_table("", np.array([0, rating]), np.array([rate, 1 - rate])))
    limit, *others = merged(ties, 4096)
    if others:
        raise InputError(_TOO_MANY.format("states of their ties"))
    return limit


def _window(capacity: Capacity, rating: float) -> int:
    """The most levels of capacity that lie within one rating of each other."""
    return int((np.searchsorted(capacity.mw, capacity.mw + rating) - np.arange(len(capacity.mw))).max())


def _helped(own: Capacity, other: Capacity, limit: OutageTable, load: np.ndarray, other_load: np.ndarray) -> np.ndarray:
    """[2, loads]: the probability and the mean of an area's shortfall after its neighbour's help."""
    total = np.zeros((2, len(load)))
    below, above = np.append(0, np.cumsum(other.probability)), np.append(np.cumsum(other.probability[::-1])[::-1], 0)
    for rating, tie_chance in zip(limit.values, limit.probability):
        # Help is nothing up to the neighbour's load, and the whole rating from there plus the rating.
        low, high = np.searchsorted(other.mw, [other_load, other_load + rating])
        level = low[:, None] + np.arange((high - low).max())
        chance = other.probability.take(level, mode="clip") * (level < high[:, None])
        partly = own.shortfall((load + other_load)[:, None] - other.mw.take(level, mode="clip"))
        ends = np.array(own.shortfall(load)) * below[low] + np.array(own.shortfall(load - rating)) * above[high]
        total += tie_chance * (ends + (np.array(partly) * chance).sum(2))
    return total


def _at_demands(capacity: list[Capacity], limits: list[OutageTable], demand: list[np.ndarray]) -> np.ndarray:
    """[system, first or second area; LOLP or EPNS; demands]"""
    helped = [_helped(capacity[a], capacity[1 - a], limits[a], demand[a], demand[1 - a]) for a in range(2)]
    # Both shed exactly when both are short on their own.
    both = capacity[0].shortfall(demand[0])[0] * capacity[1].shortfall(demand[1])[0]
    return np.array([helped[0] + helped[1] - np.array([both, np.zeros_like(both)]), *helped])


def _spell(
    fleets: list[Fleet], limits: list[OutageTable], load: np.ndarray, forecast: Forecast, share: float
) -> np.ndarray:
    """[low or high; system or area; LOLP or EPNS; rows]"""
    rows, kind = distinct_rows(load, *(part for fleet in fleets for part in (fleet.output, fleet.scale)))
    capacity, levels = [fleet.best for fleet in fleets], [joint_levels(fleet.outage_tables) for fleet in fleets]
    window = 1 + max(_window(capacity[1 - a], limits[a].values[0]) for a in range(2))
    work = len(rows) * levels[0] * levels[1] * window * max(len(limit.values) for limit in limits)
    if work > _MOST_TERMS or max(levels) > _TERMS_AT_ONCE or any(fleet.best is not fleet.worst for fleet in fleets):
        raise InputError(_TOO_MANY.format("capacity levels"))
    forecast = refined(forecast, _TERMS_FOR_A_NORMAL_ERROR * share / work)
    shape = len(forecast.probability), *levels
    if work * shape[0] > _MOST_TERMS:
        raise InputError(_TOO_MANY.format("levels of load and capacity"))
    edges = (forecast.least, forecast.most) if forecast.continuous else (forecast.most,)
    found = np.zeros((len(edges), 3, 2, len(rows)))
    stretch = max(_TERMS_AT_ONCE // window, 1)
    for start in range(0, len(rows) * int(np.prod(shape)), stretch):
        flat = np.arange(start, min(start + stretch, len(rows) * int(np.prod(shape))))
        which, cell, *outage = np.unravel_index(flat, (len(rows), *shape))
        some, within = rows[which[0] : which[-1] + 1], which - which[0]
        chance, extra = forecast.probability[cell], []
        for fleet, most, level in zip(fleets, levels, outage):
            lost, exact = varying_loss(fleet.outage_tables, fleet.scale[some], most)
            chance = chance * exact.probability[0, level]
            extra.append(lost[within, level] - fleet.output[rows[which]])
        for side, edge in enumerate(edges):
            values = _at_demands(capacity, limits, list(edge(load[rows[which]], cell).T + extra)) * chance
            found[side][..., which[0] : which[-1] + 1] += np.add.reduceat(values, np.unique(within, True)[1], axis=2)
    return found[[0, -1]][..., kind]


def two_areas(case: Case, options: Options) -> Findings:
    limits, spells = [_import_limit(case, area) for area in range(2)], list(maintenance_periods(case))
    by_row, probability = np.empty((2, 3, 2, len(case.load_mw))), row_probability(case)
    for rows, generators in spells:
        fleets = [
            fleet_of(case, [unit for unit in generators if unit.area == area], rows, len(spells)) for area in case.areas
        ]
        by_row[..., rows] = _spell(fleets, limits, case.load_mw[rows], options.forecast(), len(rows) / len(probability))

    def contribution(rows: np.ndarray | slice, place: int = 0) -> tuple[Estimate, Estimate]:
        lolp, epns = (by_row[:, place][..., rows] * probability[rows]).sum(2).T
        return between(*lolp.clip(max=1)), between(*epns)

    system, *areas = (indices_of(*contribution(slice(None), place), case.horizon_h) for place in range(3))
    bracketed = options.forecast().continuous
    return Findings(
        system,
        dict(zip(case.areas, areas)),
        all(index.std_error <= options.stopping.cov * index.value for index in system.values()),
        "complete",
        warnings=["the normal load error is taken in cells, so each index is given between two bounds"]
        if bracketed
        else [],
        risk_map=risk_map(case, by_row[:, 0, 0].mean(0) * probability),
        **broken_down(case, contribution),
    )
