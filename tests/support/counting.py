"""Synthetic systems of two buses, and their true indices from the binomial counts of what is out."""

from dataclasses import replace
from functools import cache, reduce

import numpy as np
from scipy.linalg import expm
from scipy.stats import binom

from support.power_flows import electrical, network

_MOST_FOR_STEPS = 200  # units in a plant; the matrix of a step has their square


def two_areas(load, units, tie):
    """units: (area, MW, count, outage rate); tie: (MW, outage rate). It has no losses, so every network sheds alike."""
    return electrical(network(load, [(0, 1), (1, 1)], units, [(0, 1, tie[0], 0.001, tie[1])]), mvar=1e3)


def brief_and_long():
    """A seventh of the events last an hour, and take 0.3 % of the time without supply."""
    case = two_areas([[150, 10]] * 72, [(0, 100, 1, 1e-4), (0, 100, 1, 3e-7)], (50, 0))
    return replace(
        case, generators=tuple(replace(unit, mttr_h=hours) for unit, hours in zip(case.generators, (200, 1)))
    )


SYSTEMS = {
    "ordinary": two_areas([[61, 32], [93, 56], [82, 67], [42, 27]], [(0, 40, 4, 0.04), (1, 25, 2, 0.06)], (45, 0.02)),
    "two ways to fail": two_areas([[100, 50]] * 2, [(0, 10, 9, 0.02), (0, 101, 1, 0), (1, 10, 1, 0)], (50, 2e-6)),
    "one huge unit": two_areas([[1090.5, 10]] * 2, [(0, 1000, 1, 1e-6), (0, 10, 15, 0.02)], (50, 0)),
    "a rare tie outage": two_areas([[40, 72], [55, 64]], [(0, 30, 10, 0.01), (1, 20, 3, 0.02)], (100, 1e-7)),
    "LOLP near 1": two_areas([[150, 59], [140, 66]], [(0, 10, 15, 0.2), (1, 20, 3, 0.2)], (30, 0.05)),
    "LOLP 1e-12": two_areas([[105, 20], [72, 25]], [(0, 20, 12, 0.02), (1, 10, 4, 0.01)], (60, 0)),
    "brief and long events": brief_and_long(),
    "10,000 units": two_areas([[9000.5, 400], [8990.5, 420]], [(0, 1, 10_000, 0.05)], (500, 0)),
}


def _over_a_step(count, fails, repaired):
    """[out before, out after]"""
    matrix = np.zeros((count + 1, count + 1))
    for out in range(count + 1):
        staying = binom.pmf(range(out + 1), out, 1 - repaired)
        joining = binom.pmf(range(count - out + 1), count - out, fails)
        matrix[out] = np.convolve(staying, joining)
    return matrix


def _moves(size, fails, repaired, time):
    if time == "steps":
        return _over_a_step(size, fails, repaired)
    out = np.arange(size + 1)
    rates = np.diag((size - out[:-1]) * fails, 1) + np.diag(out[1:] * repaired, -1)
    return rates - np.diag(rates.sum(1))


def _any_loss(chance, moves, lost_by_step, time):
    """The chance of a loss at some time, summed as it happens so that a small one keeps its digits."""
    if time == "steps":
        matrix = reduce(np.kron, moves)
    else:
        matrix = reduce(lambda a, b: np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b), moves)
    spared = chance.ravel()
    total = 0.0
    for lost in map(np.ravel, lost_by_step):
        if time != "steps":
            spared = spared @ expm(matrix * ~lost[:, None])
        total = total + spared @ lost
        spared = spared * ~lost
        if time == "steps":
            spared = spared @ matrix
    return total


@cache
def counted(case, one_node=False, time="continuous"):
    """LOLE and EENS; with a `time`, and unless its matrices are too large, the counts of events too."""
    parts = *case.generators, *case.lines
    sizes = [getattr(one, "count", 1) for one in parts]
    rates = [one.forced_outage_rate for one in parts]
    out = np.meshgrid(*(np.arange(size + 1) for size in sizes), indexing="ij")
    chance = reduce(np.multiply, map(binom.pmf, out, sizes, rates))
    repair = [1 / one.mttr_h for one in parts]
    failure = [mu * rate / (1 - rate) for mu, rate in zip(repair, rates)]
    supply = [
        sum((unit.count - down) * unit.capacity_mw * (unit.area == area) for unit, down in zip(case.generators, out))
        for area in case.areas
    ]
    tie = np.inf if one_node else case.lines[0].capacity_mw * (1 - out[-1])
    found = dict.fromkeys(("lole_h", "eens_mwh", "lolf"), 0.0)
    served = np.ones(chance.shape)
    lost_by_step = []
    for load in case.load_mw:
        first = load[0] - supply[0]
        second = load[1] - supply[1]
        shed = np.maximum.reduce([0 * first, first - tie, second - tie, first + second])
        lost = shed > 1e-6
        entering = chance * served
        served = ~lost
        lost_by_step.append(lost)
        for axis, (size, fails, repaired) in enumerate(zip(sizes, failure, repair)):
            if time == "continuous":
                entering += np.roll(chance * served * (size - out[axis]) * fails, 1, axis)
                entering += np.roll(chance * served * out[axis] * repaired, -1, axis)
            elif time and size <= _MOST_FOR_STEPS:
                entering = np.moveaxis(np.tensordot(entering, _over_a_step(size, fails, repaired), (axis, 0)), -1, axis)
        for name, value in zip(found, (chance * lost, chance * shed, entering * lost)):
            found[name] += value.sum()
    if time is None or (time == "steps" and max(sizes) > _MOST_FOR_STEPS):
        del found["lolf"]
    elif max(sizes) <= _MOST_FOR_STEPS:
        moves = [_moves(*one, time) for one in zip(sizes, failure, repair)]
        days = [lost_by_step[first : first + 24] for first in range(0, case.steps, 24)]
        found["lold_h"] = found["lole_h"] / found["lolf"]
        found["lole_d"] = sum(_any_loss(chance, moves, day, time) for day in days)
        found["any_loss"] = _any_loss(chance, moves, lost_by_step, time)
    return found


def estimates(result):
    """The indices, and the chance of any loss in a year where the method gives it."""
    annual = (result.distributions or {}).get("annual_lole_h")
    return result.indices | ({"any_loss": annual.exceedance[0]} if annual else {})
