"""Small synthetic systems, and their true indices by brute force with linear programs."""

import itertools
from collections import defaultdict

import numpy as np
from scipy.optimize import linprog

from gpurel.case import Case, Generator, Line


def system(load, units, ties=()):
    """units: (area, MW, count, outage rate[, derated]); ties: (from, to, MW, reverse MW, outage rate)."""
    load = np.array(load, float)
    generators = tuple(Generator(f"g{i}", f"a{area}", *rest) for i, (area, *rest) in enumerate(units))
    lines = tuple(Line(f"t{i}", f"a{a}", f"a{b}", *rest) for i, (a, b, *rest) in enumerate(ties))
    return Case("synthetic", tuple(f"a{i}" for i in range(load.shape[1])), load, generators, lines)


def random_system(seed):
    rng = np.random.default_rng(seed)
    units = [(area, rng.uniform(20, 60), 2 - area // 2, rng.uniform(0.01, 0.08)) for area in range(3)]
    units[2] = (*units[2], ((units[2][1] / 3, 0.05),))
    capacity = np.array([mw * count for _, mw, count, *_ in units])
    ties = [(0, 1, *rng.uniform(0, 30, 2), rng.uniform(0, 0.1)), (1, 2, *rng.uniform(0, 30, 2), rng.uniform(0, 0.1))]
    return system(capacity * rng.uniform(0.3, 0.85, (2, 3)), units, ties)


def _flow_problem(capacity, load, ties, full):
    """Variables: shed by area, then flows. Each area must cover its deficit."""
    areas = len(load)
    cover = np.hstack([np.eye(areas), np.zeros((areas, len(ties)))])
    for index, (source, target, _, _) in enumerate(ties):
        cover[source, areas + index], cover[target, areas + index] = -1, 1
    most = load if full else np.maximum(load - capacity, 0)
    return -cover, capacity - load, [(0, mw) for mw in most] + [(-reverse, forward) for *_, forward, reverse in ties]


def least_shed(capacity, load, ties):
    matrix, limit, bounds = _flow_problem(capacity, load, ties, full=True)
    return linprog([1] * len(load) + [0] * len(ties), matrix, limit, bounds=bounds).fun


def fair_shed(capacity, load, ties, full):
    """Lexicographically minimise the largest shed fraction, by a sequence of LPs."""
    matrix, limit, bounds = _flow_problem(capacity, load, ties, full)
    pick = np.eye(len(bounds) + 1)
    matrix, bounds = np.hstack([matrix, np.zeros((len(load), 1))]), [*bounds, (0, 1)]
    shed, free = np.zeros(len(load)), list(range(len(load)))
    while free:
        rows = np.vstack([matrix, *(pick[area] - load[area] * pick[-1] for area in free)])
        limits = np.append(limit, np.zeros(len(free)))
        fraction = linprog(pick[-1], rows, limits, bounds=bounds).fun
        held = [*bounds[:-1], (0, fraction + 1e-10)]
        room = {area: fraction * load[area] - linprog(pick[area], rows, limits, bounds=held).fun for area in free}
        area = min(room, key=room.get)
        shed[area] = fraction * load[area] - room[area]
        bounds[area] = (0, min(shed[area] + 1e-7, bounds[area][1]))
        free.remove(area)
    return shed


def brute_force(case):
    """Probabilities and MW shed of every state."""
    totals = {(0.0,) * len(case.areas): 1.0}
    for unit in case.generators:
        up = 1 - unit.forced_outage_rate - sum(p for _, p in unit.derated)
        for _ in range(unit.count):
            grown = defaultdict(float)
            for capacity, chance in totals.items():
                for mw, p in [(unit.capacity_mw, up), (0, unit.forced_outage_rate), *unit.derated]:
                    key = tuple(round(c + mw * (a == unit.area), 10) for c, a in zip(capacity, case.areas))
                    grown[key] += chance * p
            totals = grown
    states = []
    for working in itertools.product([True, False], repeat=len(case.lines)):
        lines = list(itertools.compress(case.lines, working))
        ties = [(int(t.source[1:]), int(t.target[1:]), t.capacity_mw, t.reverse_capacity_mw) for t in lines]
        weight = np.prod([abs(up - t.forced_outage_rate) for up, t in zip(working, case.lines)]) / len(case.load_mw)
        for (capacity, chance), load in itertools.product(totals.items(), case.load_mw):
            states.append((weight * chance, least_shed(np.array(capacity), load, ties)))
    return np.array(states).T


def truth(case):
    chance, shed = brute_force(case)
    return {"lolp": chance[shed > 1e-6].sum(), "epns_mw": chance @ shed}


# Many small units fail together in one area; a rare tie outage strands the other.
TWO_WAYS = system([[100, 50]], [(0, 10, 9, 0.02), (0, 100, 1, 0.0), (1, 10, 1, 0.0)], [(0, 1, 50, 50, 2e-6)])
ONE_HUGE_UNIT = system([[1100.5]], [(0, 1000, 1, 1e-6), (0, 10, 15, 0.02)])
