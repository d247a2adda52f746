"""The method `exact` for one node: its indices by convolution, without sampling.

The plants without a profile have one distribution of capacity C in each maintenance period. What they must supply in a
row is the *demand*

    D = load x load factor - output of the plants with profiles + what those lose to forced outages,

which is independent of C. So, summing over the values d of the demand,

    LOLP = sum(P(D = d) P(C < d))        EPNS = sum(P(D = d) E[max(d - C, 0)]).

Where the values are too many to list, they are rounded both ways, and each index lies between a low and a high bound.
A normal load error has a closed form, which is used unless it is too much work.

There are two kinds of cell: one of the forecast is a value or an interval of the load factor, and one of a grid is an
interval of MW.
"""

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
from gpurel.estimators.periods import period_findings, risk_map
from gpurel.estimators.tail_risk import Tail, shortfall_distribution
from gpurel.options import Options
from gpurel.results.estimates import Estimate, between, indices_of, scaled
from gpurel.results.run import Findings, Shortfall

# Budgets of demands, which number rows x load factors x outages of the plants with profiles. The maintenance periods
# share them by their numbers of rows.
_MOST_DEMANDS = 1e8
_DEMANDS_FOR_THE_TAIL = 1e7  # where the indices have a closed form, and only the shortfall's distribution needs them
_MOST_POOLED_DEMANDS = 1 << 18  # the values that are kept for the shortfall's distribution
_LEAST_POOLED_DEMANDS = 1 << 14  # what a period may keep however short it is

_DEMANDS_AT_ONCE = 1 << 20
# The budget sets aside up to this many outage levels a row before it decides on the cells of a normal load error.
_LEVELS_BEFORE_LOAD_CELLS = 256
# The least and the most cells of a row's grid of outages, where those are rounded.
_HARD_ROW_CELLS = (8, 1 << 18)
_EASY_ROW_CELLS = (4, 1 << 15)
_LEAST_RANGE_MW = 1e-6  # gives a grid to demands that are all the same

_LOLP = 0  # on the axis of LOLP and EPNS
_LOW, _HIGH = range(2)  # on the axis of bounds


class _Demands(NamedTuple):
    """A distribution of demand, and the capacity that must meet it."""

    capacity: Capacity
    mw: np.ndarray  # [rows, values], or [values] once the rows are pooled
    probability: np.ndarray  # broadcasts to the shape of `mw`

    def lolp_and_epns_by_row(self) -> np.ndarray:
        """Return [LOLP or EPNS, rows]."""
        return np.asarray((np.array(self.capacity.shortfall(self.mw)) * self.probability).sum(2))


class _Bracket(NamedTuple):
    """The demands that give the low and the high bound of each index. They are one object where nothing is rounded."""

    low: _Demands
    high: _Demands


class _Tier(NamedTuple):
    """Rows in which the outages of the plants with profiles get the same number of values."""

    rows: np.ndarray
    most_levels: int


def _tiers(fleet: Fleet, load: np.ndarray, rows: np.ndarray, levels_a_row: float) -> list[_Tier]:
    """Share out a budget of `levels_a_row` values of the outages for each of `rows`.

    If that does not cover every combination, the hardest eighth of the rows takes about half of the work.
    """
    tables = fleet.outage_tables
    levels = joint_levels(tables)
    if levels <= max(min(levels_a_row, _DEMANDS_AT_ONCE), 1):
        return [_Tier(rows=rows, most_levels=levels)]
    # Rows are ranked by their demand with a quarter of the largest outages.
    hardness = load - fleet.output + fleet.scale @ [table.values[0] / 4 for table in tables]
    hardest_first = rows[np.argsort(-hardness[rows], kind="stable")]
    hard, easy = np.split(hardest_first, [len(rows) // 8 + 1])
    cells_a_row = levels_a_row * (3 / (len(tables) + 2))  # a cell costs more the more tables are convolved
    return [
        _Tier(rows=hard, most_levels=power_of_two(4 * cells_a_row, *_HARD_ROW_CELLS)),
        _Tier(rows=easy, most_levels=power_of_two(cells_a_row / 2, *_EASY_ROW_CELLS)),
    ]


def _demands_in(fleet: Fleet, load: np.ndarray, rows: np.ndarray, forecast: Forecast, most_levels: int) -> _Bracket:
    """Return the demands of `rows`: every cell of the forecast, with each of up to `most_levels` outages."""
    cells = np.arange(len(forecast.probability))
    lost_mw, rounded = varying_loss(fleet.outage_tables, fleet.scale[rows], most_levels)
    lost_less_output = lost_mw - fleet.output[rows, None]  # [rows, levels]
    load_by_cell = np.broadcast_to(load[rows], (len(cells), len(rows)))

    def demands(capacity: Capacity, load_mw: np.ndarray, upper: bool) -> _Demands:
        """Combine `load_mw`, of shape [forecast cells, rows], with the outages."""
        mw = load_mw.T[:, :, None] + lost_less_output[:, None]
        probability = forecast.probability[:, None] * rounded.chance(upper)[:, None]
        values = len(cells) * lost_mw.shape[1]
        return _Demands(capacity=capacity, mw=mw.reshape(len(rows), -1), probability=probability.reshape(-1, values))

    low = demands(fleet.best, forecast.least(load_by_cell, cells), upper=False)
    is_rounded = fleet.best is not fleet.worst or forecast.continuous or rounded.noise or rounded.slack.any()
    if not is_rounded:
        return _Bracket(low=low, high=low)
    high = demands(fleet.worst, forecast.most(load_by_cell, cells) + rounded.slack, upper=True)
    return _Bracket(low=low, high=high)


def _demand_batches(
    fleet: Fleet, load: np.ndarray, rows: np.ndarray, forecast: Forecast, budget: float
) -> Iterator[tuple[np.ndarray, _Bracket]]:
    """Yield a batch of `rows` at a time with its demands.

    They number about `budget` in all, or fewer, unless the coarsest grid and forecast already give more.
    """
    levels = joint_levels(fleet.outage_tables)
    forecast = refined(forecast, budget / 2 / len(rows) / min(levels, _LEVELS_BEFORE_LOAD_CELLS))
    cells = len(forecast.probability)
    for tier in _tiers(fleet, load, rows, levels_a_row=budget / len(rows) / cells):
        batch_size = max(_DEMANDS_AT_ONCE // (tier.most_levels * cells), 1)
        for start in range(0, len(tier.rows), batch_size):
            batch = tier.rows[start : start + batch_size]
            yield batch, _demands_in(fleet, load, batch, forecast, tier.most_levels)


class _DemandPool:
    """One distribution of the demands of many rows, from which the shortfall's distribution comes.

    Demands that even the lowest capacity meets are dropped. Beyond `most_values`, the others are rounded to a grid: up
    for the `upper` bound, and otherwise down.
    """

    def __init__(self, capacity: Capacity, most_values: int, upper: bool) -> None:
        self._most_values = most_values
        self._rounding = np.ceil if upper else np.floor
        self.demands = _Demands(capacity=capacity, mw=np.empty(0), probability=np.empty(0))

    def add(self, demands: _Demands, row_weight: np.ndarray) -> None:
        """Add the demands of some rows, which have the probabilities `row_weight[rows]`."""
        capacity = self.demands.capacity
        mw = np.concatenate([self.demands.mw, demands.mw.ravel()])
        probability = np.concatenate([self.demands.probability, (demands.probability * row_weight[:, None]).ravel()])
        can_be_short = mw > capacity.mw[0]
        mw = mw[can_be_short]
        probability = probability[can_be_short]
        if len(mw) > self._most_values:
            # A power of two, so that values that are already rounded stay where they are.
            cell_mw = 2.0 ** np.ceil(np.log2(max(np.ptp(mw), _LEAST_RANGE_MW) / (self._most_values / 2)))
            cells = self._rounding(mw / cell_mw)
            probability = np.bincount((cells - cells.min()).astype(np.int64), probability)
            mw = (cells.min() + np.arange(len(probability))) * cell_mw
        self.demands = _Demands(capacity=capacity, mw=mw, probability=probability)


def _bounds_by_sum(demands: _Bracket) -> np.ndarray:
    """Return [LOLP or EPNS, low or high, rows], by summing over the demands."""
    low = demands.low.lolp_and_epns_by_row()
    high = low if demands.high is demands.low else demands.high.lolp_and_epns_by_row()
    return np.stack([low, high], 1)


def _bounds_in_closed_form(fleet: Fleet, load: np.ndarray, rows: np.ndarray, forecast: Forecast) -> np.ndarray:
    """Return [LOLP or EPNS, low or high, rows] under a normal load error, with every combination of outages."""
    lost_mw, outages = varying_loss(fleet.outage_tables, fleet.scale[rows], joint_levels(fleet.outage_tables))
    mean_mw = lost_mw + (load - fleet.output)[rows, None]
    deviation_mw = forecast.deviation * load[rows, None].clip(0)
    low = fleet.best.normal_shortfall(mean_mw, deviation_mw)
    high = low if fleet.worst is fleet.best else fleet.worst.normal_shortfall(mean_mw, deviation_mw)
    return np.asarray(np.stack([low, high], 1) @ outages.probability[0])


def _solve_period(
    fleet: Fleet, load: np.ndarray, probability: np.ndarray, forecast: Forecast, budget_share: float
) -> tuple[np.ndarray, _Bracket]:
    """Solve one maintenance period, from the `load` in MW and the `probability` of each of its rows.

    `budget_share` is the period's share of the case's rows, and so of the budgets of demands.

    Return [LOLP or EPNS, low or high, rows], given each row, and the demands pooled over the rows.
    """
    rows, inverse = distinct_rows(load, fleet.output, fleet.scale)
    row_weight = np.zeros(len(load))
    row_weight[rows] = np.bincount(inverse, probability)  # a distinct row stands for all that equal it
    levels = joint_levels(fleet.outage_tables)
    budget = _MOST_DEMANDS * budget_share
    in_closed_form = forecast.continuous and len(rows) * levels * len(fleet.worst.mw) <= budget
    if in_closed_form:
        budget = _DEMANDS_FOR_THE_TAIL * budget_share

    by_row = np.zeros((2, 2, len(load)))
    most_pooled = max(int(_MOST_POOLED_DEMANDS * budget_share), _LEAST_POOLED_DEMANDS)
    low_pool = _DemandPool(fleet.best, most_pooled, upper=False)
    high_pool = _DemandPool(fleet.worst, most_pooled, upper=True)
    for batch, demands in _demand_batches(fleet, load, rows, forecast, budget):
        if not in_closed_form:
            by_row[:, :, batch] = _bounds_by_sum(demands)
        low_pool.add(demands.low, row_weight[batch])
        high_pool.add(demands.high, row_weight[batch])
    if in_closed_form:
        batches = min(len(rows) * levels // _DEMANDS_AT_ONCE + 1, len(rows))
        for batch in np.array_split(rows, batches):
            by_row[:, :, batch] = _bounds_in_closed_form(fleet, load, batch, forecast)
    by_row[_LOLP] = by_row[_LOLP].clip(max=1)
    return by_row[:, :, rows[inverse]], _Bracket(low=low_pool.demands, high=high_pool.demands)


def _shortfall_distribution(
    by_period: list[_Bracket], lolp: Estimate, epns: Estimate, cvar_level: float
) -> Shortfall | None:
    """Return the distribution of the shortfall, from the pooled demands of every maintenance period."""

    def beyond(mw: float) -> tuple[Estimate, Estimate]:
        """Return the probability of a shortfall above `mw`, and the mean MW by which it exceeds that."""
        sums = [
            [np.array(demands.capacity.shortfall(demands.mw - mw)) @ demands.probability for demands in bracket]
            for bracket in by_period
        ]
        probability_bounds, excess_bounds = np.sum(sums, 0).T
        return between(*probability_bounds), between(*excess_bounds)

    def tail(mw: float) -> Tail:
        # At 0 MW the indices themselves are known, without the rounding of the pooled demands.
        probability, excess = beyond(mw) if mw else (lolp, epns)
        return Tail(probability, excess.value)

    def excess_error(var: float, ratio: float) -> float:
        """Return the error of the mean excess over `var` MW, the value at risk, less `ratio` x LOLP."""
        _, excess = beyond(var)
        return excess.std_error + ratio * lolp.std_error

    largest_mw = max(float(bracket.high.mw.max(initial=0)) for bracket in by_period)
    return shortfall_distribution(tail, largest_mw, cvar_level, excess_error)


def _daily_peak_rows(case: Case, load: np.ndarray) -> np.ndarray | None:
    """Return the row of each day's highest `load[rows]`, or None if the case's steps do not make whole days."""
    steps_a_day = round(24 / case.step_hours)
    if not np.isclose(steps_a_day * case.step_hours, 24, rtol=1e-4) or case.steps % steps_a_day:
        return None
    return load.reshape(-1, steps_a_day).argmax(1) + np.arange(0, len(load), steps_a_day)


def exact_one_node(case: Case, options: Options, frequency: bool) -> Findings:
    """Return the indices of the case with all its areas as one node. `frequency` asks for LOLF and LOLD too."""
    load = case.load_mw.sum(1)
    probability = row_probability(case)
    forecast = options.forecast()
    periods = list(maintenance_periods(case))
    by_row = np.empty((2, 2, len(load)))  # [LOLP or EPNS, low or high, rows]
    pooled_demands = []
    for rows, generators in periods:
        fleet = fleet_of(case, generators, rows, len(periods))
        budget_share = len(rows) / len(load)
        by_row[:, :, rows], demands = _solve_period(fleet, load[rows], probability[rows], forecast, budget_share)
        pooled_demands.append(demands)
    events = events_by_row(case, forecast) if frequency else None

    def contribution(rows: np.ndarray | slice) -> tuple[Estimate, ...]:
        """Return what the rows add to LOLP, to EPNS and, if they are known, to the events an hour."""
        lolp_bounds, epns_bounds = (by_row[:, :, rows] * probability[rows]).sum(2)
        estimates = [between(*lolp_bounds.clip(max=1)), between(*epns_bounds)]
        if events is not None:
            estimates.append(Estimate(float(events[rows] @ probability[rows]), 0.0))
        return tuple(estimates)

    lolp, epns, *if_known = contribution(slice(None))
    events_an_hour = if_known[0] if if_known else None
    indices = indices_of(lolp, epns, case.horizon_h, events_an_hour)
    if events_an_hour is not None and events_an_hour.value:
        indices["lold_h"] = scaled(lolp, 1 / events_an_hour.value)
    areas = {case.areas[0]: dict(indices)} if len(case.areas) == 1 else {}
    peaks = _daily_peak_rows(case, load)
    if peaks is not None:
        days_bounds = by_row[_LOLP][:, peaks] @ probability[peaks] * case.steps
        indices["lole_daily_peak_d"] = between(*days_bounds)

    choices = {}
    if frequency and events is None:
        if forecast.continuous:
            reason = "it has no exact sum under a normal load error"
        else:
            reason = "the values are too many for an exact sum"
        choices["frequency"] = f"not given, as {reason}; --method non-sequential gives it"
    warnings = []
    if (by_row[:, _LOW] != by_row[:, _HIGH]).any():
        warnings.append("the values are too many for an exact sum, so each index is given between two bounds")
    return Findings(
        indices=indices,
        areas=areas,
        converged=all(index.std_error <= options.stopping.cov * index.value for index in (lolp, epns)),
        stopped_by="complete",
        shortfall=_shortfall_distribution(pooled_demands, lolp, epns, options.cvar_level),
        choices=choices,
        warnings=warnings,
        risk_map=risk_map(case, by_row[_LOLP].mean(0) * probability),
        **period_findings(case, contribution),
    )
