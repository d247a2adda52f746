"""From what a search has found to the parts of a proposal: how often each day is drawn, and under which tilts.

The *risk* of a day is the root mean square of a window's loss on it, weighted for the tilt but not for how often the
day is drawn. The variance is least when the days are drawn in proportion to that, which is Neyman's allocation. Every
day keeps some chance and some windows are left untilted, so that a loss that the search has missed still has a bounded
weight.

The *memory* of a direction is how long its outages stay correlated. The *centre* of a day's shortage is the middle of
the steps that drain the stores. The constants below are tuning choices, which cannot bias a result.
"""

from typing import NamedTuple

import numpy as np

from gpurel.methods.chronology.windows.directions import Directions, directions_of_sets
from gpurel.methods.chronology.windows.fleet import Fleet
from gpurel.methods.chronology.windows.outage_distribution import OutageDistribution, dominant_outage_limits
from gpurel.methods.chronology.windows.proposal import Spans, Tilts, concatenate_tilts
from gpurel.methods.chronology.windows.ranking import AreaSet
from gpurel.methods.chronology.windows.search import Search

TINY_RISK = 1e-300  # stands in for 0, so that shares are defined where nothing is at risk
_LEAST_MW = 1e-9  # divides in place of 0 MW
_UNKNOWN_LOSS_SIZE = 0.3  # of a set on a day where no probe saw it lose load, relative to the mean size

# The directions of one day.
_DIRECTIONS_A_DAY = 6  # the most, unless several are equally risky
_LEAST_DIRECTION_SHARE = 1e-3  # the least risk that is kept, relative to the day's riskiest direction
_FLATTENING_POWER = 0.7  # evens out the shares, as their estimates are rough

# The relative weights of the steps at which a direction is tilted.
_AT_CENTRE = 0.7
_AT_FIRST_LOSS = 0.3
_THROUGH_THE_DAY = 0.4  # for each time that the outages' memory fits into a day, up to `_MOST_MEMORIES`
_MOST_MEMORIES = 2
# The number of the steps through the day.
_STEPS_A_MEMORY = 2
_FEWEST_STEPS_THROUGH_A_DAY = 2
_MOST_STEPS_THROUGH_A_DAY = 24

# Shares of all windows.
_UNTILTED_IN_DAYS = 0.1
_UNTILTED_IN_YEARS = 0.25
_BY_RISK_IN_OWN_YEAR = 0.08  # so that every weather year gets a figure of its own
_EVENLY = 0.05  # so that every day has some chance
_LEAST_SHARE_OF_A_YEAR = 1e-4  # of a whole year's tilted windows; a tilt with less is dropped


class Aim(NamedTuple):
    """Where the risk is thought to lie, before that is made into a proposal of days or of whole years."""

    directions: Directions
    tilts: Tilts  # whose spans are days; the shares of a day add up to 1
    risk: np.ndarray  # [days], up to a common factor
    loss_days: float  # a rough mean of the number of days in a year that lose load


class _SetDirection(NamedTuple):
    """The direction of one of the search's sets, with or without its dominant outages."""

    set_number: int
    max_outage_mw: float  # as in `Directions`; infinite if no outage is left out
    distribution: OutageDistribution


def risk_of(probability: np.ndarray) -> np.ndarray:
    """Returns the root mean square of a well-tilted window's estimate of a loss that has that probability.

    The relative variance of such an estimate is taken to be the root of -2 log(`probability`).
    """
    relative_variance = np.sqrt(-2 * np.log(np.clip(probability, TINY_RISK, 1)))
    return np.asarray(probability * np.sqrt(1 + relative_variance))


def spread_over_steps(tilts: Tilts, first_loss_step: np.ndarray, memory_steps: float, days: Spans) -> Tilts:
    """Splits each of `tilts` among its own step, which is the centre, its entry in `first_loss_step` and other steps.

    The shorter the outages' `memory_steps`, the less one step says of the day, and the more goes to steps that are
    evenly spaced through it.
    """
    steps = [tilts.step, first_loss_step]
    weights = [_AT_CENTRE, _AT_FIRST_LOSS]
    memories_a_day = days.longest / memory_steps
    if memories_a_day:  # it is 0 for an infinite memory, as when no outage counts
        wanted = max(_STEPS_A_MEMORY * memories_a_day, _FEWEST_STEPS_THROUGH_A_DAY)
        count = int(min(wanted, days.longest, _MOST_STEPS_THROUGH_A_DAY))
        first = days.first[tilts.span]
        length = days.end[tilts.span] - first
        for part in range(count):
            steps.append(first + length * (2 * part + 1) // (2 * count))  # the middle of that part of the day
            weights.append(_THROUGH_THE_DAY * min(memories_a_day, _MOST_MEMORIES) / count)
    total = sum(weights)
    return concatenate_tilts(
        [tilts._replace(step=step, share=tilts.share * weight / total) for step, weight in zip(steps, weights)]
    )


def _set_directions(sets: list[AreaSet], fleet: Fleet) -> list[_SetDirection]:
    """Returns, for each set in turn, its own direction and then those that leave out its dominant outages."""
    directions = []
    for number, area_set in enumerate(sets):
        directions.append(_SetDirection(set_number=number, max_outage_mw=np.inf, distribution=area_set.distribution))
        for limit in dominant_outage_limits(fleet, fleet.coefficients_of_set(area_set.members)):
            coefficient = fleet.coefficients_of_set(area_set.members, limit)
            distribution = OutageDistribution(fleet, coefficient, area_set.load_mw)
            directions.append(_SetDirection(set_number=number, max_outage_mw=limit, distribution=distribution))
    return directions


def _relative_loss_size(search: Search) -> np.ndarray:
    """Returns the size [sets, days] of a usual loss: the root mean square of its length and energy over their means."""
    lost_steps = np.array([area_set.lost_steps for area_set in search.sets])
    unserved = np.array([area_set.unserved for area_set in search.sets])
    is_known = lost_steps > 0
    weight = search.loss_probability() * is_known
    if not weight.any():
        return np.ones(weight.shape)
    relative_length = lost_steps / np.average(lost_steps, weights=weight)
    relative_energy = unserved / np.average(unserved, weights=weight)
    return np.where(is_known, np.sqrt((relative_length**2 + relative_energy**2) / 2), _UNKNOWN_LOSS_SIZE)


def _nearest_miss(sets: list[AreaSet]) -> np.ndarray:
    """Returns, for each day, the set whose threshold lies the fewest standard deviations above its mean outage."""
    nearness = []
    for area_set in sets:
        distribution = area_set.distribution
        nearness.append((distribution.mean_mw - area_set.threshold_mw) / max(distribution.deviation_mw, _LEAST_MW))
    return np.asarray(np.array(nearness).argmax(0))


def _direction_shares(relative_risk: np.ndarray, main_direction: np.ndarray) -> np.ndarray:
    """Returns the weight [directions, days] of each direction in each day's tilts, which is 0 for all but a few.

    `relative_risk[directions, days]` is the risk over the day's greatest. `main_direction[days]` is always kept.
    """
    share = relative_risk.copy()
    share[main_direction, np.arange(len(main_direction))] = 1
    least_kept = np.sort(share, axis=0)[-min(_DIRECTIONS_A_DAY, len(share))]
    return np.where(share >= np.maximum(least_kept, _LEAST_DIRECTION_SHARE), share**_FLATTENING_POWER, 0.0)


def _tilts_in(directions: list[_SetDirection], share: np.ndarray, search: Search) -> Tilts:
    """Returns the tilts in each direction on the days on which it has a `share`, whose shape is [directions, days]."""
    parts = []
    for number, direction in enumerate(directions):
        area_set = search.sets[direction.set_number]
        day = np.flatnonzero(share[number])
        at_centre = Tilts(
            span=day,
            step=area_set.centre_step[day],
            direction=np.full(len(day), number),
            theta=direction.distribution.theta_towards(area_set.threshold_mw[day]),
            share=share[number, day],
        )
        memory_steps = direction.distribution.memory_steps
        parts.append(spread_over_steps(at_centre, area_set.first_loss_step[day], memory_steps, search.days))
    return concatenate_tilts(parts).normalised()


def aim_of(search: Search, fleet: Fleet) -> Aim:
    """Tilts each day in its few riskiest directions, towards the mean of the outages that lose load."""
    sets = search.sets
    directions = _set_directions(sets, fleet)
    set_number = np.array([direction.set_number for direction in directions])
    probability = np.array(  # [directions, days]
        [direction.distribution.exceedance(sets[direction.set_number].threshold_mw) for direction in directions]
    )
    risk = risk_of(probability) * _relative_loss_size(search)[set_number]
    relative_risk = risk / np.maximum(risk.max(0), TINY_RISK)
    # The sets of one day often fail together, so their risks are added as squares, which gives less than their sum.
    day_risk = risk.max(0) * np.linalg.norm(relative_risk, axis=0)

    # A day that seems to have no risk is tilted in the direction of the set that comes nearest to a loss.
    # `searchsorted` finds that set's first direction, which is the one that leaves out no outage.
    main_direction = np.where(risk.any(0), risk.argmax(0), np.searchsorted(set_number, _nearest_miss(sets)))
    share = _direction_shares(relative_risk, main_direction)
    used = np.flatnonzero(share.any(1))
    used_directions = [directions[number] for number in used]
    used_sets = [sets[direction.set_number] for direction in used_directions]
    return Aim(
        directions=directions_of_sets(
            members=np.array([area_set.members for area_set in used_sets]),
            max_outage_mw=np.array([direction.max_outage_mw for direction in used_directions]),
            load_mw=np.array([area_set.load_mw for area_set in used_sets]),
        ),
        tilts=_tilts_in(used_directions, share[used], search),
        risk=day_risk,
        loss_days=float(probability.max(0) @ search.weather_probability),
    )


def _share_of_own_year(risk: np.ndarray, days: Spans) -> np.ndarray:
    """Returns each day's `risk` as a share [days] of the sum over its weather year."""
    risk = risk + TINY_RISK
    return np.asarray(risk / np.bincount(days.weather_year, risk)[days.weather_year])


def day_rates(aim: Aim, search: Search, windows_a_year: float) -> np.ndarray:
    """Returns the `Proposal.rate` of each day, such that a sample has `windows_a_year` windows on average."""
    risk = aim.risk + TINY_RISK
    neyman = risk / (risk @ search.weather_probability)
    in_own_year = _share_of_own_year(aim.risk, search.days)
    even = _share_of_own_year(np.ones(len(risk)), search.days)
    share = (1 - _BY_RISK_IN_OWN_YEAR - _EVENLY) * neyman + _BY_RISK_IN_OWN_YEAR * in_own_year + _EVENLY * even
    return np.asarray(windows_a_year * share)


def tilts_of_days(aim: Aim) -> Tilts:
    """Returns the tilts of a proposal of single days."""
    return aim.tilts.normalised(1 - _UNTILTED_IN_DAYS)


def tilts_of_years(aim: Aim, days: Spans) -> Tilts:
    """Returns the tilts of a proposal of whole years. A year is drawn under a tilt of one of its days, by its risk."""
    share = aim.tilts.share * _share_of_own_year(aim.risk, days)[aim.tilts.span]
    weather_year = days.weather_year[aim.tilts.span]
    # Each year keeps its largest share, however small that is.
    largest_share = np.zeros(weather_year.max() + 1)
    np.maximum.at(largest_share, weather_year, share)
    is_kept = share >= np.minimum(largest_share[weather_year], _LEAST_SHARE_OF_A_YEAR)
    return aim.tilts._replace(span=weather_year, share=share).where(is_kept).normalised(1 - _UNTILTED_IN_YEARS)
