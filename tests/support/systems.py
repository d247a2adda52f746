"""Small synthetic systems, and their true indices by brute force.

The references here share no code with the engine: they list every state, and solve each by a linear program. In them,
a tie in service is (source area, target area, forward MW, reverse MW).
"""

import itertools
from collections import defaultdict
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from gpurel import Case, ConsumerClass, Generator, Line, Maintenance, assess


def system(load, units, ties=()):
    """Return a case with the MW `load[steps, areas]`, whose areas, plants and ties are named a0, g0, t0 and so on.

    Each of `units` is (area, MW, count, outage rate[, derated states]), and each of `ties` is (source area, target
    area, MW, reverse MW, outage rate).
    """
    load = np.array(load, float)
    areas = tuple(f"a{index}" for index in range(load.shape[1]))
    generators = tuple(Generator(f"g{index}", f"a{area}", *rest) for index, (area, *rest) in enumerate(units))
    lines = tuple(
        Line(f"t{index}", f"a{source}", f"a{target}", *rest) for index, (source, target, *rest) in enumerate(ties)
    )
    return Case("synthetic", areas, load, generators, lines)


def random_system(seed):
    """Return three areas in a chain over two steps, with ties that fail and one unit that can be derated."""
    rng = np.random.default_rng(seed)
    units = [(area, rng.uniform(20, 60), count, rng.uniform(0.01, 0.08)) for area, count in enumerate((2, 2, 1))]
    _, last_unit_mw, *_ = units[-1]
    derated = ((last_unit_mw / 3, 0.05),)
    units[-1] = (*units[-1], derated)
    capacity = np.array([mw * count for _, mw, count, *_ in units])
    ties = [(area, area + 1, *rng.uniform(0, 30, 2), rng.uniform(0, 0.1)) for area in range(2)]
    return system(capacity * rng.uniform(0.3, 0.85, (2, 3)), units, ties)


class _LinearProgram(NamedTuple):
    """The constraints `matrix @ x <= limit`, with a pair of `bounds` on each variable."""

    matrix: np.ndarray
    limit: np.ndarray
    bounds: list


def _flow_problem(capacity, load, ties, full):
    """Return the constraints that each area cover its deficit. The variables are each area's shed, then each flow.

    With `full` sharing an area may shed all of its load, and otherwise only its own deficit.
    """
    areas = len(load)
    supply = np.hstack([np.eye(areas), np.zeros((areas, len(ties)))])
    for index, (source, target, _, _) in enumerate(ties):
        supply[source, areas + index] = -1
        supply[target, areas + index] = 1
    most_shed = load if full else np.maximum(load - capacity, 0)
    shed_bounds = [(0, mw) for mw in most_shed]
    flow_bounds = [(-reverse, forward) for *_, forward, reverse in ties]
    return _LinearProgram(matrix=-supply, limit=capacity - load, bounds=shed_bounds + flow_bounds)


def least_shed(capacity, load, ties):
    """Return the least total MW that one state must shed."""
    problem = _flow_problem(capacity, load, ties, full=True)
    cost = [1] * len(load) + [0] * len(ties)
    return linprog(cost, problem.matrix, problem.limit, bounds=problem.bounds).fun


def fair_shed(capacity, load, ties, full):
    """Return the MW shed by each area when the largest fraction shed is least, then the second largest, and so on."""
    problem = _flow_problem(capacity, load, ties, full)
    # One more variable, the last, is the fraction that no free area may exceed.
    matrix = np.hstack([problem.matrix, np.zeros((len(load), 1))])
    bounds = [*problem.bounds, (0, 1)]
    variable = np.eye(len(bounds))
    shed = np.zeros(len(load))
    free = list(range(len(load)))
    while free:
        rows = np.vstack([matrix, *(variable[area] - load[area] * variable[-1] for area in free)])
        limits = np.append(problem.limit, np.zeros(len(free)))
        fraction = linprog(variable[-1], rows, limits, bounds=bounds).fun
        # Fix the area that can get least far below that fraction.
        at_fraction = [*bounds[:-1], (0, fraction + 1e-10)]
        relief = {
            area: fraction * load[area] - linprog(variable[area], rows, limits, bounds=at_fraction).fun for area in free
        }
        area = min(relief, key=relief.get)
        shed[area] = fraction * load[area] - relief[area]
        _, most_shed = bounds[area]
        bounds[area] = (0, min(shed[area] + 1e-7, most_shed))
        free.remove(area)
    return shed


def _units_in_maintenance(case, plant, row):
    scenario = list(case.scenarios)[row // case.steps] if case.scenarios else None
    step = row % case.steps
    planned = [work for work in case.maintenance if work.generator == plant.name and work.scenario in (None, scenario)]
    return sum(work.units for work in planned if work.first_step <= step < work.end_step)


def _with_one_more_unit(distribution, area, unit_states):
    """Return the distribution of area capacities after `area` gains a unit with the given (MW, probability) states."""
    result = defaultdict(float)
    for capacities, probability in distribution.items():
        for mw, state_probability in unit_states:
            if state_probability:
                added = list(capacities)
                added[area] += mw
                result[tuple(round(capacity, 10) for capacity in added)] += probability * state_probability
    return result


def _capacities(case, row):
    """Return the probability of each tuple of area capacities in one row."""
    distribution = {(0.0,) * len(case.areas): 1.0}
    for plant in case.generators:
        fully_available = 1 - plant.forced_outage_rate - sum(probability for _, probability in plant.derated)
        states = [(plant.capacity_mw, fully_available), (0, plant.forced_outage_rate), *plant.derated]
        scale = case.profiles[plant.profile][row] if plant.profile else 1
        scaled_states = [(scale * mw, probability) for mw, probability in states]
        for _ in range(plant.count - _units_in_maintenance(case, plant, row)):
            distribution = _with_one_more_unit(distribution, case.areas.index(plant.area), scaled_states)
    return distribution


def _tie_states(case):
    """Yield the ties in service, and the probability, for each combination of tie outages."""
    possible = [(True, False) if line.forced_outage_rate > 0 else (True,) for line in case.lines]
    for in_service in itertools.product(*possible):
        ties = []
        probabilities = []
        for line, working in zip(case.lines, in_service):
            probabilities.append(1 - line.forced_outage_rate if working else line.forced_outage_rate)
            if working:
                # `system` names an area by a letter and its index.
                ties.append((int(line.source[1:]), int(line.target[1:]), line.capacity_mw, line.reverse_capacity_mw))
        yield ties, np.prod(probabilities)


def _shed_by_every_set(capacity, load, ties):
    """Return the least shed for each of `capacity[states, areas]`, as the largest shortfall of any set of areas.

    This is the dual of the linear program, and quicker for many states. test_flows.py checks that the two agree.
    """
    sets = np.array(list(itertools.product([0, 1], repeat=len(load))))
    imports = sum(
        forward * (sets[:, target] > sets[:, source]) + reverse * (sets[:, source] > sets[:, target])
        for source, target, forward, reverse in ties
    )
    return ((load - capacity) @ sets.T - imports).max(-1)


def brute_force(case, factors=((1, 1),), by_lp=True):
    """Return the probability, the MW shed and the row of every state, as an array [3, states].

    `factors` are pairs of a load factor and its probability. Without `by_lp`, the shed comes from the dual.
    """
    scenario_weights = list(case.scenarios.values()) or [1]
    states = []
    for row, load in enumerate(case.load_mw):
        distribution = _capacities(case, row)
        capacities = np.array(list(distribution))
        capacity_probability = np.array(list(distribution.values()))
        for ties, tie_probability in _tie_states(case):
            for factor, factor_probability in factors:
                if by_lp:
                    shed = [least_shed(capacity, factor * load, ties) for capacity in capacities]
                else:
                    shed = _shed_by_every_set(capacities, factor * load, ties)
                weight = factor_probability * tie_probability * scenario_weights[row // case.steps] / case.steps
                states.append(np.array([weight * capacity_probability, shed, np.full(len(capacities), row)]))
    return np.hstack(states)


@cache
def truth(case, factors=((1, 1),), by_lp=True):
    """Return the true LOLP and EPNS, by `brute_force`."""
    probability, shed, _ = brute_force(case, factors, by_lp)
    return {"lolp": probability[shed > 1e-6].sum(), "epns_mw": probability @ shed}


def within(estimate, value, errors=4):
    """Return whether the estimate is within so many standard errors of the value, or within rounding error."""
    return abs(estimate.value - value) <= errors * estimate.std_error + 1e-9 * value


def check_coverage(case, expected, **options):
    """Assert that the 95 % confidence intervals of 200 seeds hold each `expected` index about 95 % of the time."""
    results = [assess(case, cov=0.05, seed=seed, **options) for seed in range(200)]
    for name, value in expected.items():
        covered = np.mean([within(result.indices[name], value, 1.96) for result in results])
        print(f"{name} covered {covered:.1%}")
        assert 0.91 <= covered <= 0.99, name


def with_profiles(case, profiles, **changes):
    """Return the case with `profiles`, which maps a generator's position to its series, and with other `changes`."""
    generators = tuple(
        replace(plant, profile=f"p{index}" if index in profiles else None)
        for index, plant in enumerate(case.generators)
    )
    named = {f"p{index}": series for index, series in profiles.items()}
    return replace(case, generators=generators, profiles=named, **changes)


def weather_system(seed, areas=2, steps=4):
    """Return a case with two unequally likely scenarios, plants that follow profiles and fail, and maintenance."""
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


# The load factors and probabilities of the seven-step model, at a standard deviation of 5 %.
SEVEN_STEPS = tuple(zip(1 + 0.05 * np.arange(-3, 4), (0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006)))
# Many small units fail together in one area; a rare tie outage strands the other.
TWO_WAYS = system([[100, 50]], [(0, 10, 9, 0.02), (0, 100, 1, 0.0), (1, 10, 1, 0.0)], [(0, 1, 50, 50, 2e-6)])
# One unit that very seldom fails carries most of the load.
ONE_HUGE_UNIT = system([[1100.5]], [(0, 1000, 1, 1e-6), (0, 10, 15, 0.02)])


def _as_json(study):
    return study.to_dict() if hasattr(study, "to_dict") else study


def same_indices(first, second):
    """Return whether two studies, or their JSON objects, agree to 1e-9 in all but where and when they ran."""
    first = _as_json(first)
    second = _as_json(second)
    if isinstance(first, dict):
        keys = first.keys() - {"elapsed_s", "choices", "max_seconds"}
        return first.keys() == second.keys() and all(same_indices(first[key], second[key]) for key in keys)
    if isinstance(first, list):
        return len(first) == len(second) and all(map(same_indices, first, second))
    if isinstance(first, float):
        return abs(first - second) <= 1e-9 * abs(first)
    return first == second


# Illustrative curves, with the classes by depth as González-Fernández has them for RTS-79.
BY_DEPTH = (
    ConsumerClass("residential", ((0, 100), (4, 1200), (8, 2000)), ((0, 1), (546, 0), (1023, 0))),
    ConsumerClass("commercial", ((0, 20_000), (1, 9000), (8, 10_000)), ((0, 0), (546, 1), (1023, 0))),
    ConsumerClass("industrial", ((0, 50_000), (1, 9000), (8, 7000)), ((0, 0), (546, 0), (1023, 1))),
)
