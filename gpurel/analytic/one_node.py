"""Indices of one node without sampling."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpurel.analytic.convolution import Capacity
from gpurel.analytic.fleet import Fleet, distinct_rows, fleet_of
from gpurel.analytic.frequency import events_by_row
from gpurel.analytic.varying import joint_levels, power_of_two, varying_loss
from gpurel.case.case import Case, row_probability
from gpurel.case.forecast import Forecast, refined
from gpurel.case.maintenance import maintenance_periods
from gpurel.estimators.periods import broken_down, risk_map
from gpurel.estimators.tail_risk import Tail, summarise
from gpurel.options import Options
from gpurel.results.estimates import Estimate, between, indices_of, scaled
from gpurel.results.run import Findings

_MOST_DEMANDS = 1e8  # rows x load factors x outages of plants with profiles
_DEMANDS_FOR_THE_TAIL = 1e7  # where the indices have a closed form
_DEMANDS_AT_ONCE = 1 << 20
_MOST_KEPT = 1 << 18  # distinct demands behind the shortfall's distribution


class _Demands(NamedTuple):
    """MW that the constant plants must supply, and with what probability; low for `best`, high for `worst`."""

    capacity: Capacity
    mw: np.ndarray
    chance: np.ndarray


def _demands(
    fleet: Fleet, load: np.ndarray, rows: np.ndarray, forecast: Forecast, budget: float
) -> Iterator[tuple[np.ndarray, list[_Demands]]]:
    """Some of `rows` at a time, with one distribution of demand for each, or a low and a high one."""
    levels = joint_levels(fleet.outage_tables)
    forecast = refined(forecast, budget / 2 / len(rows) / min(levels, 256))
    cells = np.arange(len(forecast.probability))
    each = budget / len(rows) / len(cells)
    tiers = [(rows, levels)]
    if levels > max(min(each, _DEMANDS_AT_ONCE), 1):
        # The hardest eighth of the rows takes half the work.
        hardness = (
            load - fleet.output + fleet.scale @ [outage_table.values[0] / 4 for outage_table in fleet.outage_tables]
        )
        hard, easy = np.split(rows[np.argsort(-hardness[rows], kind="stable")], [len(rows) // 8 + 1])
        each *= 3 / (len(fleet.outage_tables) + 2)
        tiers = [(hard, power_of_two(4 * each, 8, 1 << 18)), (easy, power_of_two(each / 2, 4, 1 << 15))]
    for tier, most in tiers:
        stretch = max(_DEMANDS_AT_ONCE // (most * len(cells)), 1)
        for start in range(0, len(tier), stretch):
            some = tier[start : start + stretch]
            lost, rounded = varying_loss(fleet.outage_tables, fleet.scale[some], most)
            lost = lost - fleet.output[some, None]
            loads = np.broadcast_to(load[some], (len(cells), len(some)))
            sides = [(fleet.best, forecast.least(loads, cells), False)]
            if fleet.best is not fleet.worst or forecast.continuous or rounded.noise or rounded.slack.any():
                sides.append((fleet.worst, forecast.most(loads, cells) + rounded.slack, True))
            yield (
                some,
                [
                    _Demands(
                        capacity,
                        (demand.T[:, :, None] + lost[:, None]).reshape(len(some), -1),
                        (forecast.probability[:, None] * rounded.chance(upper)[:, None]).reshape(
                            -1, len(cells) * lost.shape[1]
                        ),
                    )
                    for capacity, demand, upper in sides
                ],
            )


def _condensed(parts: list[_Demands], most: int, upper: bool) -> _Demands:
    """One distribution of at most `most` values, rounded outwards if they are more."""
    mw, chance = (np.concatenate([getattr(part, name).ravel() for part in parts]) for name in ("mw", "chance"))
    capacity = parts[0].capacity
    mw, chance = mw[mw > capacity.mw[0]], chance[mw > capacity.mw[0]]
    if len(mw) > most:
        # A power of two, so that values that are already rounded stay where they are.
        cell = 2.0 ** np.ceil(np.log2(max(np.ptp(mw), 1e-6) / (most / 2)))
        cells = (np.ceil if upper else np.floor)(mw / cell)
        chance = np.bincount((cells - cells.min()).astype(np.int64), chance)
        mw = (cells.min() + np.arange(len(chance))) * cell
    return _Demands(capacity, mw, chance)


def _spell(
    fleet: Fleet, load: np.ndarray, probability: np.ndarray, forecast: Forecast, share: float
) -> tuple[np.ndarray, list[_Demands]]:
    """[LOLP or EPNS, low or high, rows], and the low and the high distribution of demand over all the rows."""
    rows, kind = distinct_rows(load, fleet.output, fleet.scale)
    weight, by_row = np.zeros(len(load)), np.zeros((2, 2, len(load)))
    weight[rows] = np.bincount(kind, probability)
    levels, budget = joint_levels(fleet.outage_tables), _MOST_DEMANDS * share
    closed_form = forecast.continuous and len(rows) * levels * len(fleet.worst.mw) <= budget
    kept: list[list[_Demands]] = [[], []]
    for some, sides in _demands(fleet, load, rows, forecast, _DEMANDS_FOR_THE_TAIL * share if closed_form else budget):
        if not closed_form:
            found = [(np.array(side.capacity.shortfall(side.mw)) * side.chance).sum(2) for side in sides]
            by_row[:, :, some] = np.stack([found[0], found[-1]], 1)
        for upper, side in enumerate((sides[0], sides[-1])):
            part = side._replace(chance=side.chance * weight[some, None])
            kept[upper] = [_condensed([*kept[upper], part], max(int(_MOST_KEPT * share), 1 << 14), bool(upper))]
    if closed_form:
        for some in np.array_split(rows, min(len(rows) * levels // _DEMANDS_AT_ONCE + 1, len(rows))):
            lost, exact = varying_loss(fleet.outage_tables, fleet.scale[some], levels)
            mean, deviation = lost + (load - fleet.output)[some, None], forecast.deviation * load[some, None].clip(0)
            found = [
                capacity.normal_shortfall(mean, deviation) for capacity in dict.fromkeys((fleet.best, fleet.worst))
            ]
            by_row[:, :, some] = np.stack([found[0], found[-1]], 1) @ exact.probability[0]
    by_row[0] = by_row[0].clip(max=1)
    return by_row[:, :, rows[kind]], [kept[0][0], kept[1][0]]


def _daily_peak_rows(case: Case, load: np.ndarray) -> np.ndarray | None:
    steps_a_day = round(24 / case.step_hours)
    if not np.isclose(steps_a_day * case.step_hours, 24, rtol=1e-4) or case.steps % steps_a_day:
        return None
    return load.reshape(-1, steps_a_day).argmax(1) + np.arange(0, len(load), steps_a_day)


def one_node(case: Case, options: Options, frequency: bool) -> Findings:
    load, probability, spells = case.load_mw.sum(1), row_probability(case), list(maintenance_periods(case))
    by_row, demands = np.empty((2, 2, len(load))), []
    for rows, generators in spells:
        fleet = fleet_of(case, generators, rows, len(spells))
        by_row[:, :, rows], sides = _spell(
            fleet, load[rows], probability[rows], options.forecast(), len(rows) / len(load)
        )
        demands.append(sides)

    events = events_by_row(case, options.forecast()) if frequency else None

    def contribution(rows: np.ndarray | slice) -> tuple[Estimate, ...]:
        lolp, epns = (by_row[:, :, rows] * probability[rows]).sum(2)
        starts = [] if events is None else [Estimate(float(events[rows] @ probability[rows]), 0.0)]
        return between(*lolp.clip(max=1)), between(*epns), *starts

    def beyond(mw: float) -> tuple[Estimate, Estimate]:
        sums = [[np.array(side.capacity.shortfall(side.mw - mw)) @ side.chance for side in sides] for sides in demands]
        chance, excess = np.sum(sums, 0).T
        return between(*chance), between(*excess)

    def tail(mw: float) -> Tail:
        chance, excess = beyond(mw) if mw else (lolp, epns)
        return Tail(chance, excess.value)

    def excess_error(var: float, ratio: float) -> float:
        return beyond(var)[1].std_error + ratio * lolp.std_error

    lolp, epns, *starts = contribution(slice(None))
    indices = indices_of(lolp, epns, case.horizon_h, *starts)
    if starts and starts[0].value:
        indices["lold_h"] = scaled(lolp, 1 / starts[0].value)
    too_many = "not given, as the values are too many for an exact sum; --method non-sequential gives it"
    areas = {case.areas[0]: dict(indices)} if len(case.areas) == 1 else {}
    if (peaks := _daily_peak_rows(case, load)) is not None:
        indices["lole_daily_peak_d"] = between(*by_row[0][:, peaks] @ probability[peaks] * case.steps)
    largest = max(float(high.mw.max(initial=0)) for _, high in demands)
    bracketed = (by_row[:, 0] != by_row[:, 1]).any()
    return Findings(
        indices,
        areas,
        all(index.std_error <= options.stopping.cov * index.value for index in (lolp, epns)),
        "complete",
        shortfall=summarise(tail, largest, options.cvar_level, excess_error),
        choices={"frequency": too_many} if frequency and not starts else {},
        warnings=["the values are too many for an exact sum, so each index is given between two bounds"]
        if bracketed
        else [],
        risk_map=risk_map(case, by_row[0].mean(0) * probability),
        **broken_down(case, contribution),
    )
