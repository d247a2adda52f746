"""DC load shedding as a plain LP in angles, and the indices that it gives over a whole Markov chain."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import linprog

from gpurel import Bus, Case, CommonMode, Generator, Line


def network(load, buses, units, lines, **more):
    """buses: (area, MW[, priority]); units: (bus, MW, count, outage rate); lines: (from, to, MW, x, rate, more)."""
    buses = tuple(Bus(f"b{i}", f"a{area}", *rest) for i, (area, *rest) in enumerate(buses))
    generators = tuple(
        Generator(f"g{i}", buses[at].area, *rest, (), f"b{at}", 5 + i) for i, (at, *rest) in enumerate(units)
    )
    lines = tuple(
        Line(f"l{i}", f"b{one}", f"b{other}", mw, mw, rate, 3 + i, x, **dict(*extra))
        for i, (one, other, mw, x, rate, *extra) in enumerate(lines)
    )
    load = np.array(load, float)
    return Case("synthetic", tuple(f"a{i}" for i in range(load.shape[1])), load, generators, lines, buses, **more)


def bus_loads(case, row):
    totals = {area: sum(bus.load_mw for bus in case.buses if bus.area == area) for area in case.areas}
    return np.array(
        [bus.load_mw / totals[bus.area] * case.load_mw[row, case.areas.index(bus.area)] for bus in case.buses]
    )


def shed_by_lp(case, supply, load, out, *later):
    """The least total shed, then the least of each of `later`: weights by bus, or "excess" over own deficits."""
    buses = len(load)
    lines = len(case.lines)
    areas = len(case.areas)
    at = {bus.name: index for index, bus in enumerate(case.buses)}
    # Columns: shed, each area's shed beyond its own deficit, generation, flows, shifts, angles.
    size = 3 * buses + areas + 2 * lines
    shed, excess, generation, flow, shift, angle = np.split(
        np.eye(size), np.cumsum([buses, areas, buses, lines, lines])
    )
    balance = shed + generation
    ohm = []
    for index, line in enumerate(case.lines):
        balance[[at[line.source], at[line.target]]] += np.outer([-1, 1], flow[index])
        if line.kind == "ac" and not out[index]:
            drop = angle[at[line.source]] - angle[at[line.target]] - shift[index]
            ohm.append(flow[index] - 100 / (line.x_pu * (line.tap or 1)) * drop)
    demand = np.maximum(load, 0)
    bounds = [(0, mw) for mw in (*demand, *[None] * areas, *(supply + demand - load))]
    bounds += [(0, 0) if gone else (-line.reverse_capacity_mw, line.capacity_mw) for line, gone in zip(case.lines, out)]
    bounds += [
        np.radians([line.shift_deg - line.shift_range_deg, line.shift_deg + line.shift_range_deg])
        for line in case.lines
    ]
    in_area = np.array([[bus.area == area for bus in case.buses] for area in case.areas])
    rows = list(in_area @ shed - excess)
    limits = list(np.maximum(in_area @ (load - supply), 0))
    found = []
    for cost in (shed.sum(0), *(excess.sum(0) if isinstance(one, str) else one @ shed for one in later)):
        equal = np.vstack([balance, *ohm]), np.append(demand, np.zeros(len(ohm)))
        found.append(linprog(cost, rows, limits, *equal, [*map(tuple, bounds), *[(None, None)] * buses]).fun)
        rows = [*rows, cost]
        limits = [*limits, found[-1] + 1e-8]
    return found if later else found[0]


@cache
def dc_truth(case):
    """LOLE, EENS, and LOLF in continuous time and in steps."""
    parts = [unit for unit in case.generators for _ in range(unit.count)] + [*case.lines, *case.common_modes]
    fallible = [index for index, one in enumerate(parts) if one.forced_outage_rate]
    stationary = np.ones(1)
    rates = np.zeros((1, 1))
    step = np.ones((1, 1))
    for one in (parts[index] for index in fallible):
        odds = one.forced_outage_rate / (1 - one.forced_outage_rate)
        own = np.array([[-odds, odds], [1, -1]]) / one.mttr_h
        stationary = np.kron(stationary, np.array([1, odds]) / (1 + odds))
        step = np.kron(step, np.eye(2) + own)
        rates = np.kron(rates, np.eye(2)) + np.kron(np.eye(len(rates)), own)
    solve = cache(lambda supply, row, out: shed_by_lp(case, np.array(supply), bus_loads(case, row), out))
    found = dict.fromkeys(("lole_h", "eens_mwh", "continuous", "steps"), 0.0)
    served = np.ones(len(stationary))
    for row in range(case.steps):
        shed = []
        for state in itertools.product((0, 1), repeat=len(fallible)):
            down = set(itertools.compress(fallible, state))
            units = [one for index, one in enumerate(parts) if isinstance(one, Generator) and index not in down]
            gone = {name for index in down for name in getattr(parts[index], "lines", [parts[index].name])}
            supply = tuple(sum(unit.capacity_mw for unit in units if unit.bus == bus.name) for bus in case.buses)
            shed.append(solve(supply, row, tuple(line.name in gone for line in case.lines)))
        lost = np.array(shed) > 1e-6
        before = stationary * served
        served = ~lost
        sums = (
            stationary @ lost,
            stationary @ shed,
            (before + (stationary * served) @ rates) @ lost,
            before @ step @ lost,
        )
        found = {name: total + more for (name, total), more in zip(found.items(), sums)}
    return found


def electrical(case, tangent=0.0, resistance=0.0, mvar=1e4, limits=(0.95, 1.05)):
    """With loads at that tangent, lines with that share of resistance, and that reactive range for each unit."""
    return replace(
        case,
        buses=tuple(
            replace(bus, load_mvar=tangent * bus.load_mw, v_min_pu=limits[0], v_max_pu=limits[1]) for bus in case.buses
        ),
        generators=tuple(replace(unit, q_min_mvar=-mvar, q_max_mvar=mvar, voltage_pu=1.0) for unit in case.generators),
        lines=tuple(replace(line, r_pu=resistance * (line.x_pu or 0)) for line in case.lines),
    )


def two_buses(load, tangent=0.5, **more):
    """Two lines of 0.4 pu, of which one is out for a tenth of the time."""
    lines = [(0, 1, np.inf, 0.4, 0), (0, 1, np.inf, 0.4, 0.1)]
    return electrical(network([[load]], [(0, 0), (0, 1)], [(0, 1000, 1, 0)], lines), tangent, **more)


# The weak line l2 limits what reaches b2 unless it is out; b3 hangs on two lines that can fail together.
SMALL = network(
    [[70], [100], [55]],
    [(0, 0), (0, 20), (0, 60), (0, 20)],
    [(0, 50, 2, 0.03), (2, 25, 1, 0.1)],
    [(0, 1, 100, 0.1, 0), (1, 2, 100, 0.1, 0.01), (0, 2, 36, 0.1, 0.05), (1, 3, 15, 0.1, 0.02), (1, 3, 15, 0.1, 0)],
    common_modes=(CommonMode("tower", ("l3", "l4"), 0.004, 6),),
)

LOSSY = electrical(
    network(
        [[60], [92], [45]],
        [(0, 0), (0, 20), (0, 60)],
        [(0, 50, 2, 0.04), (2, 25, 1, 0.1)],
        [(0, 1, 100, 0.2, 0), (1, 2, 100, 0.2, 0.03), (0, 2, 60, 0.3, 0.05)],
    ),
    tangent=0.3,
    resistance=0.2,
    mvar=20,
)
