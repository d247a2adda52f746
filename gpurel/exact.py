"""Indices without sampling: one node, or two areas that serve their own load first."""

import numpy as np

from .case import Case, ties_of
from .convolution import Capacity, capacity_bracket
from .errors import InputError
from .options import Options
from .result import Estimate, Findings, indices_of
from .shortfall import Tail, summarise
from .terms import Term, make_term, merged

_MOST_TWO_AREA_TERMS = 2e9


def _between(low: float, high: float) -> Estimate:
    low, high = float(low), float(high)
    return Estimate(low, 0.0) if low == high else Estimate((low + high) / 2, abs(high - low) / 2, low, high)


def one_node(case: Case, options: Options) -> Findings:
    best, worst = capacity_bracket(case.generators)
    total = case.load_mw.sum(1)

    def means(load: np.ndarray) -> tuple[Estimate, Estimate]:
        (least_lolp, least_epns), (most_lolp, most_epns) = best.short_of(load), worst.short_of(load)
        return _between(least_lolp.mean(), most_lolp.mean()), _between(least_epns.mean(), most_epns.mean())

    def tail(mw: float) -> Tail:
        probability, excess = means(total - mw)
        return Tail(probability, excess.value)

    def excess_error(var: float, ratio: float) -> float:
        return means(total - var)[1].std_error + ratio * lolp.std_error

    lolp, epns = means(total)
    indices = indices_of(lolp, epns, case.horizon_h)
    areas = {case.areas[0]: dict(indices)} if len(case.areas) == 1 else {}
    steps_a_day = round(24 / case.step_hours)
    if np.isclose(steps_a_day * case.step_hours, 24, rtol=1e-4) and len(total) % steps_a_day == 0:
        peaks = total.reshape(-1, steps_a_day).max(1)
        indices["lole_daily_peak_d"] = _between(best.short_of(peaks)[0].sum(), worst.short_of(peaks)[0].sum())
    warnings = [] if best is worst else ["the capacities fit no exact grid, so each index is given between two bounds"]
    return Findings(
        indices,
        areas,
        all(index.std_error <= options.cov * index.value for index in (lolp, epns)),
        "complete",
        shortfall=summarise(tail, float(total.max()), options.cvar_level, excess_error),
        warnings=warnings,
    )


def _import_limit(case: Case, area: int) -> Term:
    ties = [make_term("", np.zeros(1), np.ones(1))]
    for line, _, target in ties_of(case):
        rating, rate = line.capacity_mw if target == area else line.reverse_capacity_mw, line.forced_outage_rate
        ties.append(make_term("", np.array([0, rating]), np.array([rate, 1 - rate])))
    limit, *others = merged(ties, 4096)
    if others:
        raise InputError("--method exact: the ties have too many states; use --method non-sequential")
    return limit


def _helped(own: Capacity, other: Capacity, limit: Term, load: np.ndarray, other_load: np.ndarray) -> np.ndarray:
    """[2, steps]: the probability and the mean of an area's shortfall after its neighbour's help."""
    total = np.zeros((2, len(load)))
    for rating, tie_chance in zip(limit.values, limit.probability):
        for step, (demand, other_demand) in enumerate(zip(load, other_load)):
            # Help is nothing up to the neighbour's load, and the whole rating from there plus the rating.
            low, high = np.searchsorted(other.mw, [other_demand, other_demand + rating])
            help_mw = np.concatenate([[0], other.mw[low:high] - other_demand, [rating]])
            mass = other.probability
            chance = np.concatenate([[mass[:low].sum()], mass[low:high], [mass[high:].sum()]])
            total[:, step] += tie_chance * (np.array(own.short_of(demand - help_mw)) * chance).sum(1)
    return total


def two_areas(case: Case) -> Findings:
    brackets = [capacity_bracket([unit for unit in case.generators if unit.area == area]) for area in case.areas]
    load, repeats = np.unique(case.load_mw, axis=0, return_counts=True)
    limits = [_import_limit(case, area) for area in range(2)]
    work = len(load) * max(len(limit.values) for limit in limits) * max(len(best.mw) for best, _ in brackets)
    if work > _MOST_TWO_AREA_TERMS or any(best is not worst for best, worst in brackets):
        raise InputError("--method exact: these two areas have too many capacity levels; use --method non-sequential")
    capacity = [best for best, _ in brackets]
    helped = [_helped(capacity[a], capacity[1 - a], limits[a], load[:, a], load[:, 1 - a]) for a in range(2)]
    # Both shed exactly when both are short on their own.
    both = capacity[0].short_of(load[:, 0])[0] * capacity[1].short_of(load[:, 1])[0]
    system = helped[0] + helped[1] - np.array([both, np.zeros_like(both)])

    def indices(by_step: np.ndarray) -> dict[str, Estimate]:
        lolp, epns = (by_step * repeats).sum(1) / repeats.sum()
        return indices_of(Estimate(min(float(lolp), 1.0), 0.0), Estimate(float(epns), 0.0), case.horizon_h)

    return Findings(indices(system), dict(zip(case.areas, map(indices, helped))), True, "complete")
