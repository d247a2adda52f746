"""The method `exact` for two areas that serve their own load first: their indices by convolution, without sampling.

Let C be the capacity of an area's plants without a profile, and D its *demand*: the load, less what its plants with
profiles give. With a neighbour that has C' and D', and ties that can bring in T, the area receives the help

    H = min(max(C' - D', 0), T),

and sheds max(D - C - H, 0). C, C' and T are independent. So the indices are sums over the rows, the cells of the load
forecast, the outages of the plants with profiles, and the levels of T and C', with C taken from cumulative tables.

Nothing is rounded but a normal load error, which is cut into intervals, its *cells*, whose edges give a low and a high
bound. A case that needs too many terms is refused.
"""

import math

import numpy as np

from gpurel.analytic.convolution import Capacity
from gpurel.analytic.fleet import Fleet, distinct_rows, fleet_of
from gpurel.analytic.varying import joint_levels, varying_loss
from gpurel.case.case import Case, row_probability, ties_of
from gpurel.case.forecast import Forecast, refined
from gpurel.case.maintenance import maintenance_periods
from gpurel.errors import InputError
from gpurel.estimators.periods import period_findings, risk_map
from gpurel.options import Options
from gpurel.results.estimates import Estimate, between, indices_of
from gpurel.results.run import Findings
from gpurel.system.outage_tables import OutageTable, merged, outage_table

_MOST_TERMS = 2e9  # in one maintenance period
_TERMS_FOR_A_NORMAL_ERROR = 5e7  # sets the number of its cells; the periods share it by their numbers of rows
_TERMS_AT_ONCE = 1 << 20
_MOST_IMPORT_LEVELS = 4096
_UNLIMITED_OVER_PEAK = 8  # ratings are capped at this many times the peak load, which only a higher factor could use
_TOO_MANY = "--method exact: these two areas have too many {}; use --method non-sequential"

_AREAS = range(2)
_PLACES = range(3)  # what the indices are of: the system, and then the two areas
_SYSTEM = 0
_LOLP = 0  # on the axis of LOLP and EPNS


def _import_limit(case: Case, area: int) -> OutageTable:
    """Return the distribution of the MW that the ties can bring into `area`, from the most to the least.

    It is an `OutageTable` so that `merged` can add it up. Its values are MW available, and not MW lost.
    """
    ties = [outage_table("", np.zeros(1), np.ones(1))]  # so that there is a table even with no tie
    for line, _, target in ties_of(case):
        if line.profile or line.reverse_profile:
            raise InputError(
                f"--method exact: the rating of {line.name} changes with time; use --method non-sequential"
            )
        rating = line.capacity_mw if target == area else line.reverse_capacity_mw
        rating = min(rating, _UNLIMITED_OVER_PEAK * np.abs(case.load_mw).sum(1).max())
        outage_rate = line.forced_outage_rate
        ties.append(outage_table("", np.array([0, rating]), np.array([outage_rate, 1 - outage_rate])))
    limit, *unmerged = merged(ties, _MOST_IMPORT_LEVELS)
    if unmerged:
        raise InputError(_TOO_MANY.format("states of their ties"))
    return limit


def _most_levels_within(capacity: Capacity, rating: float) -> int:
    """Return the most levels of capacity that lie within `rating` MW of each other."""
    return int((np.searchsorted(capacity.mw, capacity.mw + rating) - np.arange(len(capacity.mw))).max())


def _shortfall_after_help(
    own: Capacity, neighbour: Capacity, import_limit: OutageTable, demand: np.ndarray, neighbour_demand: np.ndarray
) -> np.ndarray:
    """Return [LOLP or EPNS, n] of an area that its neighbour helps, for n pairs of demands in MW."""
    total = np.zeros((2, len(demand)))
    # The probability that the neighbour is below each of its levels, and that it is at that level or above.
    below = np.append(0, np.cumsum(neighbour.probability))
    at_or_above = np.append(np.cumsum(neighbour.probability[::-1])[::-1], 0)
    for rating, rating_probability in zip(import_limit.values, import_limit.probability):
        # The neighbour gives nothing below its level `first_helping`, and the whole rating from `first_at_limit` on.
        first_helping, first_at_limit = np.searchsorted(neighbour.mw, [neighbour_demand, neighbour_demand + rating])
        with_no_help = np.array(own.shortfall(demand)) * below[first_helping]
        with_full_help = np.array(own.shortfall(demand - rating)) * at_or_above[first_at_limit]

        # At the levels between, it gives all its surplus. Those are padded to the same number for every demand.
        level = first_helping[:, None] + np.arange((first_at_limit - first_helping).max())
        level_probability = neighbour.probability.take(level, mode="clip") * (level < first_at_limit[:, None])
        demand_left = (demand + neighbour_demand)[:, None] - neighbour.mw.take(level, mode="clip")
        with_some_help = (np.array(own.shortfall(demand_left)) * level_probability).sum(2)
        total += rating_probability * (with_no_help + with_full_help + with_some_help)
    return total


def _indices_at(capacity: list[Capacity], import_limits: list[OutageTable], demand: np.ndarray) -> np.ndarray:
    """Return [places, LOLP or EPNS, n] for the demands `demand[areas, n]` in MW."""
    first, second = (
        _shortfall_after_help(capacity[area], capacity[1 - area], import_limits[area], demand[area], demand[1 - area])
        for area in _AREAS
    )
    # Both shed exactly when both are short on their own, and the system's LOLP counts that once.
    first_short, _ = capacity[0].shortfall(demand[0])
    second_short, _ = capacity[1].shortfall(demand[1])
    system = first + second
    system[_LOLP] -= first_short * second_short
    return np.array([system, first, second])


def _sum_over_demands(
    fleets: list[Fleet],
    import_limits: list[OutageTable],
    load: np.ndarray,
    rows: np.ndarray,
    forecast: Forecast,
    batch_size: int,
) -> np.ndarray:
    """Return [low or high, places, LOLP or EPNS, rows], given each of `rows`.

    The combinations of a row, a cell of the forecast and each area's outages are taken `batch_size` at a time.
    """
    capacity = [fleet.best for fleet in fleets]
    levels = [joint_levels(fleet.outage_tables) for fleet in fleets]
    shape = (len(rows), len(forecast.probability), *levels)
    combinations = math.prod(shape)
    # A cell of a discrete error has no width, so one edge gives both bounds.
    load_edges = (forecast.least, forecast.most) if forecast.continuous else (forecast.most,)
    by_edge = np.zeros((len(load_edges), len(_PLACES), 2, len(rows)))
    for start in range(0, combinations, batch_size):
        batch = np.arange(start, min(start + batch_size, combinations))
        position, cell, *outage_levels = np.unravel_index(batch, shape)
        row = rows[position]
        covered = slice(position[0], position[-1] + 1)  # of `rows`
        position_in_batch = position - position[0]
        _, row_starts = np.unique(position_in_batch, return_index=True)

        probability = forecast.probability[cell]
        lost_less_output = []  # [areas, n] in MW, of the plants with profiles
        for fleet, level_count, level in zip(fleets, levels, outage_levels):
            lost_mw, outages = varying_loss(fleet.outage_tables, fleet.scale[rows[covered]], level_count)
            probability = probability * outages.probability[0, level]
            lost_less_output.append(lost_mw[position_in_batch, level] - fleet.output[row])
        for sums, load_at_edge in zip(by_edge, load_edges):
            demand = load_at_edge(load[row], cell).T + lost_less_output
            terms = _indices_at(capacity, import_limits, demand) * probability
            sums[..., covered] += np.add.reduceat(terms, row_starts, axis=2)
    return by_edge[[0, -1]]  # a single edge is taken twice


def _solve_period(
    fleets: list[Fleet], import_limits: list[OutageTable], load: np.ndarray, forecast: Forecast, budget_share: float
) -> np.ndarray:
    """Return [low or high, places, LOLP or EPNS, rows] for one maintenance period.

    `load` is in MW, of shape [rows, areas], and `budget_share` is the period's share of the case's rows.
    Raises `InputError` if that is too much work.
    """
    first, second = fleets
    rows, inverse = distinct_rows(load, first.output, first.scale, second.output, second.scale)
    levels = [joint_levels(fleet.outage_tables) for fleet in fleets]
    help_levels = 1 + max(_most_levels_within(fleets[1 - area].best, import_limits[area].values[0]) for area in _AREAS)
    import_levels = max(len(limit.values) for limit in import_limits)
    terms_a_cell = len(rows) * math.prod(levels) * help_levels * import_levels
    capacity_is_rounded = any(fleet.best is not fleet.worst for fleet in fleets)
    if terms_a_cell > _MOST_TERMS or max(levels) > _TERMS_AT_ONCE or capacity_is_rounded:
        raise InputError(_TOO_MANY.format("capacity levels"))
    forecast = refined(forecast, _TERMS_FOR_A_NORMAL_ERROR * budget_share / terms_a_cell)
    if terms_a_cell * len(forecast.probability) > _MOST_TERMS:
        raise InputError(_TOO_MANY.format("levels of load and capacity"))
    batch_size = max(_TERMS_AT_ONCE // help_levels, 1)
    return _sum_over_demands(fleets, import_limits, load, rows, forecast, batch_size)[..., inverse]


def exact_two_areas(case: Case, options: Options) -> Findings:
    """Return the indices of a case with two areas, under `--sharing own-first`. Raises `InputError`."""
    import_limits = [_import_limit(case, area) for area in _AREAS]
    periods = list(maintenance_periods(case))
    probability = row_probability(case)
    forecast = options.forecast()
    by_row = np.empty((2, len(_PLACES), 2, len(case.load_mw)))  # [low or high, places, LOLP or EPNS, rows]
    for rows, generators in periods:
        fleets = []
        for area in case.areas:
            plants = [plant for plant in generators if plant.area == area]
            fleets.append(fleet_of(case, plants, rows, len(periods)))
        budget_share = len(rows) / len(probability)
        by_row[..., rows] = _solve_period(fleets, import_limits, case.load_mw[rows], forecast, budget_share)

    def contribution(rows: np.ndarray | slice, place: int = _SYSTEM) -> tuple[Estimate, Estimate]:
        """Return what the rows add to the place's LOLP and EPNS."""
        lolp_bounds, epns_bounds = (by_row[:, place][..., rows] * probability[rows]).sum(2).T
        return between(*lolp_bounds.clip(max=1)), between(*epns_bounds)

    system, *areas = (indices_of(*contribution(slice(None), place), case.horizon_h) for place in _PLACES)
    warnings = []
    if forecast.continuous:
        warnings.append("the normal load error is taken in cells, so each index is given between two bounds")
    return Findings(
        indices=system,
        areas=dict(zip(case.areas, areas)),
        converged=all(index.std_error <= options.stopping.cov * index.value for index in system.values()),
        stopped_by="complete",
        warnings=warnings,
        risk_map=risk_map(case, by_row[:, _SYSTEM, _LOLP].mean(0) * probability),
        **period_findings(case, contribution),
    )
