"""From the candidates of a search to a proposal: how often each day is drawn, and under which tilts."""

from typing import NamedTuple

import numpy as np

from gpurel.methods.chronology.windows.directions import (
    Directions,
    Fleet,
    TiltedOutages,
    directions_of_sets,
    dominant_limits,
)
from gpurel.methods.chronology.windows.proposal import Spans, Tilts
from gpurel.methods.chronology.windows.search import Search

_DIRECTIONS_A_DAY = 6
_LEAST_SHARE = 1e-3  # of a direction, beside its day's likeliest
_FLATTENING = 0.7  # of the shares within a day, whose estimates are rough
_AT_CENTRE, _AT_FIRST_LOSS, _THROUGH_THE_DAY = 0.7, 0.3, 0.4
_MOST_STEPS_THROUGH_A_DAY = 24
_UNTILTED_IN_WINDOWS, _UNTILTED_IN_YEARS = 0.1, 0.25
_BY_WEATHER_YEAR, _EVENLY = 0.08, 0.05  # shares of the windows
_LEAST_SHARE_OF_A_YEAR = 1e-4


class Aim(NamedTuple):
    """Where the risk is thought to lie, before that is made into windows of days or of whole years."""

    directions: Directions
    tilts: Tilts  # whose spans are days; the shares of a day add up to 1
    risk: np.ndarray  # [days]: the root mean square of a window's weighted loss, up to a common factor
    loss_days: float  # in a year, roughly


def relative_spread(chance: np.ndarray) -> np.ndarray:
    """A tilted window's root mean square over its mean. Its variance grows about as the root of -2 log(`chance`)."""
    return np.asarray(np.sqrt(1 + np.sqrt(-2 * np.log(np.clip(chance, 1e-300, 1)))))


def _loss_size(search: Search, probability: np.ndarray) -> np.ndarray:
    """[sets, days]: of a usual loss, in steps and in energy together, each over its mean."""
    lost_steps = search.by_candidate(lambda one: one.lost_steps)
    unserved = search.by_candidate(lambda one: one.unserved)
    known = lost_steps > 0
    weight = probability * known
    if not weight.any():
        return np.ones(probability.shape)
    squares = sum((size / np.average(size, weights=weight)) ** 2 for size in (lost_steps, unserved)) / 2
    return np.where(known, np.sqrt(squares), 0.3)


def spread_tilts(search: Search, aimed: Tilts, first_loss: np.ndarray, memory_steps: float) -> Tilts:
    """Each of `aimed`, whose step is the middle of its shortage, shared with the step of its first loss and others.

    The briefer the outages, the less one step says of the day, and the more go to steps throughout it.
    """
    steps = [(aimed.step, _AT_CENTRE), (first_loss, _AT_FIRST_LOSS)]
    memories = search.day_steps / memory_steps
    count = int(min(max(2 * memories, 2), search.day_steps, _MOST_STEPS_THROUGH_A_DAY)) if memories else 0
    first, end = search.days.first[aimed.span], search.days.end[aimed.span]
    for place in range(count):
        share = _THROUGH_THE_DAY * min(memories, 2) / count
        steps.append((first + (end - first) * (2 * place + 1) // (2 * count), share))
    total = sum(share for _, share in steps)
    return all_of([aimed._replace(step=step, share=aimed.share * share / total) for step, share in steps])


def all_of(parts: list[Tilts]) -> Tilts:
    return Tilts(*map(np.concatenate, zip(*parts)))


def aim_of(search: Search, fleet: Fleet) -> Aim:
    """Each day is tilted in its few riskiest directions, towards the mean outage of those that lose load."""
    directions: list[tuple[int, float, TiltedOutages]] = []
    for number, one in enumerate(search.sets):
        directions.append((number, np.inf, one.table))
        for limit in dominant_limits(fleet, fleet.coefficients(one.members[None])[0]):
            table = TiltedOutages(fleet, fleet.coefficients(one.members[None], limit)[0], one.load_mw)
            directions.append((number, limit, table))
    set_number = np.array([number for number, *_ in directions])
    chance = np.array([table.exceedance(search.sets[number].threshold) for number, _, table in directions])
    risk = chance * relative_spread(chance) * _loss_size(search, search.probability())[set_number]

    # The sets of one day often fail together, so their risks add up to less than their sum.
    day_risk = risk.max(0) * np.linalg.norm(risk / np.maximum(risk.max(0), 1e-300), axis=0)
    nearness = search.by_candidate(lambda one: (one.table.mean - one.threshold) / max(one.table.deviation, 1e-9))
    likeliest = np.where(risk.any(0), risk.argmax(0), np.searchsorted(set_number, nearness.argmax(0)))
    share = risk / np.maximum(risk.max(0), 1e-300)
    share[likeliest, np.arange(len(likeliest))] = 1
    least = np.sort(share, axis=0)[-min(_DIRECTIONS_A_DAY, len(share))]
    share = np.where(share >= np.maximum(least, _LEAST_SHARE), share**_FLATTENING, 0.0)

    used = np.flatnonzero(share.any(1))
    parts = []
    for place, direction in enumerate(used):
        number, _, table = directions[direction]
        one, days = search.sets[number], np.flatnonzero(share[direction])
        theta = table.tilt_towards(table.mean_beyond(one.threshold[days]))
        aimed = Tilts(days, one.centre[days], np.full(len(days), place), theta, share[direction, days])
        parts.append(spread_tilts(search, aimed, one.first_loss[days], table.memory_steps))
    sets = [search.sets[number] for number in set_number[used]]
    return Aim(
        directions=directions_of_sets(
            members=np.array([one.members for one in sets]),
            largest_mw=np.array([directions[direction][1] for direction in used]),
            load_mw=np.array([one.load_mw for one in sets]),
        ),
        tilts=with_shares(all_of(parts), 1.0),
        risk=day_risk,
        loss_days=float(chance.max(0) @ search.day_probability),
    )


def with_shares(tilts: Tilts, total: float) -> Tilts:
    """In order, and with shares that add up to `total` in each span."""
    order = np.lexsort((tilts.step, tilts.span))
    share = total * tilts.share / np.bincount(tilts.span, tilts.share)[tilts.span]
    return Tilts(*(column[order] for column in tilts._replace(share=share)))


def _share_of_its_year(risk: np.ndarray, days: Spans) -> np.ndarray:
    risk = risk + 1e-300
    return np.asarray(risk / np.bincount(days.weather_year, risk)[days.weather_year])


def day_rates(risk: np.ndarray, search: Search, windows_a_year: float) -> np.ndarray:
    """Neyman's allocation, with a share that gives every weather year its own figure, and a share for every day."""
    best = (risk + 1e-300) / ((risk + 1e-300) @ search.day_probability)
    rate = (1 - _BY_WEATHER_YEAR - _EVENLY) * best + _BY_WEATHER_YEAR * _share_of_its_year(risk, search.days)
    return np.asarray(windows_a_year * (rate + _EVENLY * _share_of_its_year(np.ones(len(risk)), search.days)))


def tilts_of_days(tilts: Tilts) -> Tilts:
    return with_shares(tilts, 1 - _UNTILTED_IN_WINDOWS)


def tilts_of_years(aim: Aim, days: Spans) -> Tilts:
    """A whole year is drawn under one of its days' tilts."""
    share = aim.tilts.share * _share_of_its_year(aim.risk, days)[aim.tilts.span]
    year = days.weather_year[aim.tilts.span]
    largest = np.zeros(year.max() + 1)
    np.maximum.at(largest, year, share)
    kept = share >= np.minimum(largest[year], _LEAST_SHARE_OF_A_YEAR)
    tilts = Tilts(*(column[kept] for column in aim.tilts._replace(span=year, share=share)))
    return with_shares(tilts, 1 - _UNTILTED_IN_YEARS)
