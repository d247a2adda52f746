"""Small synthetic systems, and their true indices by brute force with linear programs."""

import itertools
from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import linprog

from gpurel import Case, ConsumerClass, Generator, Line, Maintenance, assess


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


def _capacities(case, row):
    """The probability of each vector of area capacities in one row."""
    scenario = list(case.scenarios)[row // case.steps] if case.scenarios else None
    totals = {(0.0,) * len(case.areas): 1.0}
    for unit in case.generators:
        up = 1 - unit.forced_outage_rate - sum(p for _, p in unit.derated)
        scale = case.profiles[unit.profile][row] if unit.profile else 1
        works = [w for w in case.maintenance if w.generator == unit.name and w.scenario in (None, scenario)]
        for _ in range(unit.count - sum(w.units for w in works if w.first_step <= row % case.steps < w.end_step)):
            grown = defaultdict(float)
            for capacity, chance in totals.items():
                for mw, p in [(unit.capacity_mw, up), (0, unit.forced_outage_rate), *unit.derated]:
                    if p:
                        key = (round(c + scale * mw * (a == unit.area), 10) for c, a in zip(capacity, case.areas))
                        grown[tuple(key)] += chance * p
            totals = grown
    return totals


def _shed_by_every_set(capacity, load, ties):
    """The dual of the LP, over all sets of areas: quicker for many states. test_flows.py holds it to the LP."""
    sets = np.array(list(itertools.product([0, 1], repeat=len(load))))
    imports = sum(f * (sets[:, b] > sets[:, a]) + r * (sets[:, a] > sets[:, b]) for a, b, f, r in ties)
    return ((load - capacity) @ sets.T - imports).max(-1)


def brute_force(case, factors=((1, 1),), by_lp=True):
    """Probability, MW shed and row of every state. `factors` multiply the load, each with its probability."""
    states, weights = [], list(case.scenarios.values()) or [1]
    for row, load in enumerate(case.load_mw):
        capacity, chance = map(np.array, zip(*_capacities(case, row).items()))
        for working in itertools.product(*([True, False][: 1 + (t.forced_outage_rate > 0)] for t in case.lines)):
            lines = list(itertools.compress(case.lines, working))
            ties = [(int(t.source[1:]), int(t.target[1:]), t.capacity_mw, t.reverse_capacity_mw) for t in lines]
            weight = np.prod([abs(up - t.forced_outage_rate) for up, t in zip(working, case.lines)])
            for factor, likelihood in factors:
                if by_lp:
                    shed = [least_shed(mw, factor * load, ties) for mw in capacity]
                else:
                    shed = _shed_by_every_set(capacity, factor * load, ties)
                share = likelihood * weight * weights[row // case.steps] / case.steps
                states.append(np.array([share * chance, shed, np.full(len(chance), row)]))
    return np.hstack(states)


@cache
def truth(case, factors=((1, 1),), by_lp=True):
    chance, shed, _ = brute_force(case, factors, by_lp)
    return {"lolp": chance[shed > 1e-6].sum(), "epns_mw": chance @ shed}


def within(estimate, value, errors=4):
    return abs(estimate.value - value) <= errors * estimate.std_error + 1e-9 * value


def check_coverage(case, expected, **options):
    results = [assess(case, cov=0.05, seed=seed, **options) for seed in range(200)]
    for name, value in expected.items():
        covered = np.mean([within(result.indices[name], value, 1.96) for result in results])
        print(f"{name} covered {covered:.1%}")
        assert 0.91 <= covered <= 0.99, name


def with_profiles(case, profiles, **changes):
    """`profiles` maps a generator's position to its series."""
    units = [replace(unit, profile=f"p{i}" if i in profiles else None) for i, unit in enumerate(case.generators)]
    return replace(case, generators=tuple(units), profiles={f"p{i}": v for i, v in profiles.items()}, **changes)


def weather_system(seed, areas=2, steps=4):
    """Two unequally likely scenarios, plants that follow profiles and fail, and maintenance."""
    rng = np.random.default_rng(seed)
    units = [(area, rng.uniform(20, 40), 3, rng.uniform(0.01, 0.06)) for area in range(areas)]
    units += [(area, rng.uniform(10, 30), 2, rng.uniform(0.02, 0.1)) for area in range(areas)]
    ties = [(area, area + 1, *rng.uniform(5, 30, 2), 0.05) for area in range(areas - 1)]
    load = np.array([3 * mw for _, mw, *_ in units[:areas]]) * rng.uniform(0.45, 0.75, (2 * steps, areas))
    return with_profiles(
        system(load, units, ties),
        {areas + area: rng.uniform(0, 1, 2 * steps) for area in range(areas)},
        scenarios={"wet": 0.8, "dry": 0.2},
        maintenance=(Maintenance("g0", 1, 2, 1), Maintenance(f"g{areas}", 0, 3, 1, "dry")),
    )


SEVEN_STEPS = tuple(zip(1 + 0.05 * np.arange(-3, 4), (0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006)))
# Many small units fail together in one area; a rare tie outage strands the other.
TWO_WAYS = system([[100, 50]], [(0, 10, 9, 0.02), (0, 100, 1, 0.0), (1, 10, 1, 0.0)], [(0, 1, 50, 50, 2e-6)])
ONE_HUGE_UNIT = system([[1100.5]], [(0, 1000, 1, 1e-6), (0, 10, 15, 0.02)])


def same_indices(one, other):
    """Whether two studies, or their JSON objects, agree to 1e-9 in all but where and when they ran."""
    one, other = (study.to_dict() if hasattr(study, "to_dict") else study for study in (one, other))
    if isinstance(one, dict):
        keys = one.keys() - {"elapsed_s", "choices", "max_seconds"}
        return one.keys() == other.keys() and all(same_indices(one[key], other[key]) for key in keys)
    if isinstance(one, list):
        return len(one) == len(other) and all(map(same_indices, one, other))
    return abs(one - other) <= 1e-9 * abs(one) if isinstance(one, float) else one == other


# Illustrative curves, with the classes by depth as González-Fernández has them for RTS-79.
BY_DEPTH = (
    ConsumerClass("residential", ((0, 100), (4, 1200), (8, 2000)), ((0, 1), (546, 0), (1023, 0))),
    ConsumerClass("commercial", ((0, 20_000), (1, 9000), (8, 10_000)), ((0, 0), (546, 1), (1023, 0))),
    ConsumerClass("industrial", ((0, 50_000), (1, 9000), (8, 7000)), ((0, 0), (546, 0), (1023, 1))),
)
