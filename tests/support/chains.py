"""Chronological truths that share no code with gpurel: the whole Markov chain, and storage by an LP a step."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import linprog

from gpurel import Store, assess

from support.systems import fair_shed, least_shed, system


def repairable(case, *hours):
    """With repair times, which go round the generators and then the lines."""
    times = itertools.cycle(hours)
    generators = tuple(replace(unit, mttr_h=next(times)) for unit in case.generators)
    return replace(case, generators=generators, lines=tuple(replace(line, mttr_h=next(times)) for line in case.lines))


def _components(case):
    """Each unit, line and store: its owner, its number there, what it has in each state, their chances and rates."""
    for one in (*case.generators, *case.lines, *case.stores):
        derated = getattr(one, "derated", ())
        outages = [(0, one.forced_outage_rate), *((mw / one.capacity_mw, p) for mw, p in derated)]
        share, chance = np.array([(1, 1 - sum(p for _, p in outages)), *(o for o in outages if o[1])]).T
        rates = np.zeros((len(share), len(share)))
        if len(share) > 1:
            rates[1:, 0] = 1 / one.mttr_h
            rates[0, 1:] = chance[1:] / chance[0] / one.mttr_h
        for number in range(getattr(one, "count", 1)):
            yield one, number, share, chance, rates - np.diag(rates.sum(1))


def chain_of(case):
    """Each state's available shares, the stationary distribution, the rates, and the probabilities over a step."""
    stationary = np.ones(1)
    rates = np.zeros((1, 1))
    step = np.ones((1, 1))
    for *_, chance, own in _components(case):
        stationary = np.kron(stationary, chance)
        step = np.kron(step, np.eye(len(own)) + own * case.step_hours)
        rates = np.kron(rates, np.eye(len(own))) + np.kron(np.eye(len(rates)), own)
    return list(itertools.product(*(share for _, _, share, *_ in _components(case)))), stationary, rates, step


def supply(case, state, row):
    """Capacity by area, the ties, and which stores work."""
    capacity = np.zeros(len(case.areas))
    ties = []
    working = []
    scenario = list(case.scenarios)[row // case.steps] if case.scenarios else None
    for (one, number, *_), share in zip(_components(case), state):
        if one in case.generators:
            works = [w for w in case.maintenance if w.generator == one.name and w.scenario in (None, scenario)]
            if number >= sum(w.units for w in works if w.first_step <= row % case.steps < w.end_step):
                scale = case.profiles[one.profile][row] if one.profile else 1
                capacity[case.areas.index(one.area)] += share * one.capacity_mw * scale
        elif one in case.lines:
            ends = case.areas.index(one.source), case.areas.index(one.target)
            forward, reverse = (case.profiles[name][row] if name else 1 for name in (one.profile, one.reverse_profile))
            ties.append((*ends, share * forward * one.capacity_mw, share * reverse * one.reverse_capacity_mw))
        else:
            working.append(share)
    return capacity, ties, working


@cache
def _shed(capacity, load, ties):
    capacity = np.array(capacity)
    load = np.array(load)
    if len(load) == 1 or (capacity >= load).all():
        return np.maximum(load - capacity, 0)
    return fair_shed(capacity, load, ties, False) if least_shed(capacity, load, ties) > 1e-7 else 0 * load


@cache
def chain_truth(case, time, factors=((1, 1),)):
    """Indices without storage, each as [system, *areas]."""
    states, stationary, rates, step = chain_of(case)
    found = {name: np.zeros(1 + len(case.areas)) for name in ("lole_h", "eens_mwh", "lolf")}
    for (scenario, weight), (factor, chance) in itertools.product(enumerate(case.scenarios.values() or [1]), factors):
        served = np.ones((len(states), 1))
        for row in range(scenario * case.steps, (scenario + 1) * case.steps):
            supplies = (supply(case, state, row) for state in states)
            mw = np.array([_shed(tuple(mw), tuple(factor * case.load_mw[row]), tuple(t)) for mw, t, _ in supplies])
            mw = np.column_stack([mw.sum(1), mw])
            lost = mw > 1e-5
            was_served = stationary[:, None] * served
            served = ~lost
            within = case.step_hours * rates.T @ (stationary[:, None] * served)
            entering = step.T @ was_served if time == "steps" else was_served + within
            for name, value in zip(found, (stationary @ lost, stationary @ mw, (entering * lost).sum(0))):
                found[name] += weight * chance * value * (1 if name == "lolf" else case.step_hours)
    return found


def _rating(case, store, field, row, otherwise=None):
    value = getattr(store, field)
    profile = dict(store.profiles).get(field)
    return otherwise if value is None else value * (case.profiles[profile][row] if profile else 1)


def step_by_lp(case, row, state, memory):
    """One step as a least-cost flow. `memory` holds each store's energy or debt, its discharge and its steps left."""
    capacity, ties, working = supply(case, state, row)
    areas = len(case.areas)
    hours = case.step_hours
    load = case.load_mw[row]
    # Columns: shed, flows, then each store's discharge, inflow to the grid, inflow to the store, charge from the grid.
    size = areas + len(ties) + 4 * len(case.stores)
    cover = np.eye(areas, size)
    cost = [1e5] * areas + [0] * len(ties)
    limits = []
    held = []
    bounds = [(0, mw) for mw in load] + [(-reverse, forward) for *_, forward, reverse in ties]
    for index, (source, target, *_) in enumerate(ties):
        cover[[source, target], areas + index] = -1, 1
    for store, up, (energy, last, left) in zip(case.stores, working, memory):
        power, most, inflow = (_rating(case, store, name, row) for name in ("power_mw", "energy_mwh", "inflow_mw"))
        energy *= (1 - store.self_discharge_per_h) ** hours
        if store.payback_h:
            left = (left or round(store.payback_h / hours)) - 1 if energy > 1e-9 else None
            overdrawn = max(energy - most, 0)
            energy = min(energy, most)
            spare = most - energy
            room = energy
            priority = (left if left is not None else store.payback_h / hours) - 999
        else:
            overdrawn = 0
            energy = min(energy, most)
            spare = energy
            room = most - energy
            priority = spare * store.discharge_efficiency / min(power, store.discharge_mw or power)
        at = len(bounds)
        pick = np.eye(size)[len(bounds) :][:4]
        cover[case.areas.index(store.area), at : at + 4] = 1, 1, 0, -1
        tie = 1e-5 * len(held)  # goes to the first in the table
        # Payback is worth more than a store's discharge costs, and less than borrowing does.
        charging = priority - (2500 if store.payback_h else 1500) + tie
        cost += [3000 - priority + tie, 0, charging, charging]
        discharge = min(spare * store.discharge_efficiency / hours, last + store.ramp_mw_per_h * hours)
        draw = _rating(case, store, "grid_charge_mw", row, 0 if store.inflow_mw else store.charge_mw or power)
        bounds += [(0, up * mw) for mw in (min(discharge, store.discharge_mw or power), inflow, inflow, draw)]
        charge = min(room / store.charge_efficiency / hours, store.charge_mw or np.inf)
        limits += [(pick[0] + pick[1], power), (pick[1] + pick[2], inflow), (pick[2] + pick[3], charge)]
        held.append((energy, left, overdrawn))
    rows, right = zip(*limits)
    x = linprog(cost, np.vstack([-cover, rows]), np.append(capacity - load, right), bounds=bounds).x
    shed = x[:areas].sum()
    after = []
    for store, (energy, left, overdrawn), (out, _, *into) in zip(
        case.stores, held, x[areas + len(ties) :].reshape(-1, 4)
    ):
        change = hours * (sum(into) * store.charge_efficiency - out / store.discharge_efficiency)
        energy += -change if store.payback_h else change
        if store.payback_h and (left == 0 or (row + 1) % case.steps == 0):
            overdrawn = overdrawn + energy
            energy = 0
        shed += overdrawn / hours
        after.append((round(energy, 10), out, left))
    return shed, tuple(after)


def first_memory(case):
    return tuple((store.initial_soc * _rating(case, store, "energy_mwh", 0), 0, None) for store in case.stores)


def storage_truth(case):
    """System indices in whole steps, over every path."""
    states, stationary, _, step = chain_of(case)
    paths = {(None, first_memory(case), False): 1.0}
    found = dict.fromkeys(("lole_h", "eens_mwh", "lolf"), 0.0)
    dispatched = cache(lambda row, state, memory: step_by_lp(case, row, states[state], memory))
    for row in range(case.steps):
        following = {}
        for (before, memory, was_lost), weight in paths.items():
            for state, chance in enumerate(weight * (stationary if before is None else step[before])):
                mw, after = dispatched(row, state, memory)
                lost = mw > 1e-6
                for name, value in zip(found, (lost * case.step_hours, mw * case.step_hours, lost and not was_lost)):
                    found[name] += chance * value
                following[state, after, lost] = following.get((state, after, lost), 0) + chance
        paths = following
    return found


def many_stores(seed, steps=60, outage=0.0):
    rng = np.random.default_rng(seed)

    def store(name, area, **more):
        ratings = rng.uniform(4, 12), rng.uniform(10, 50), *rng.uniform(0.7, 1, 2)
        return Store(name, f"a{area}", *ratings, forced_outage_rate=outage, mttr_h=6, **more)

    stores = (
        store("plain", 0, initial_soc=0.4),
        store("leaky", 1, self_discharge_per_h=0.03, ramp_mw_per_h=5, charge_mw=3),
        store("solar", 2, inflow_mw=14, discharge_mw=4, charge_mw=9, profiles=(("inflow_mw", "sun"),)),
        store("pumped", 0, inflow_mw=1, grid_charge_mw=5, profiles=(("energy_mwh", "level"),)),
        store("shift", 1, payback_h=3, self_discharge_per_h=-0.05),
        store("slow shift", 2, payback_h=7, charge_mw=2),
    )
    ties = [(a, b, *rng.uniform(2, 12, 2), outage) for a, b in ((0, 1), (1, 2), (2, 0))]
    load = 30 + 14 * np.sin(np.arange(steps)[:, None] / 4 + rng.random(3)) + rng.normal(0, 7, (steps, 3))
    case = repairable(system(load.clip(1), [(area, 11, 3, outage) for area in range(3)], ties), 8, 5)
    profiles = {"sun": rng.random(steps), "level": rng.uniform(0.6, 1, steps)}
    return replace(case, stores=stores, profiles=profiles, step_hours=(1.0, 0.5)[seed % 2])


def by_step(case, **options):
    """MW unserved in each step, by giving each its own stage."""
    stages = assess(replace(case, stages={"stage": tuple(map(str, range(case.steps)))}), **options).by_stage
    return np.array([indices["epns_mw"].value for indices in stages.values()])


def firm(load, *stores, **changes):
    return replace(system([[mw] for mw in load], [(0, 10, 1, 0.0)]), stores=stores, **changes)
