"""Synthetic AC systems in which more in service is not always better, and their true counts over the whole chain."""

from dataclasses import replace

import numpy as np

from support.chains import chain_of
from support.power_flows import electrical, network


def _with_reactive_ranges(case, *mvar):
    units = (replace(unit, q_min_mvar=-most, q_max_mvar=most) for unit, most in zip(case.generators, mvar))
    return replace(case, generators=tuple(units))


def distant_plant(steps):
    """The plants share the load by their sizes. Over one line, the share of both distant units brings a collapse."""
    lines = [(0, 1, 300, 0.5, 0.05)] * 2
    case = network([[200]] * steps, [(0, 0), (0, 200)], [(0, 150, 2, 0.1), (1, 210, 1, 0)], lines)
    case = _with_reactive_ranges(electrical(case, tangent=0.005, resistance=0.01), 150, 5)
    return case.with_changed("g0", mttr_h=50).with_changed("l0", mttr_h=100).with_changed("l1", mttr_h=100)


def collapses(state):
    """Of `distant_plant`."""
    first, second, _, *lines = state
    return first + second == 2 and sum(lines) == 1


def true_counts(case, is_lost, time="continuous"):
    """LOLE, LOLF and LOLD, where `is_lost(state)` holds alike in every step."""
    states, stationary, rates, step = chain_of(case)
    lost = np.array([is_lost(state) for state in states])
    entries, changes = (rates, case.horizon_h) if time == "continuous" else (step, case.steps - 1)
    hours = stationary @ lost * case.horizon_h
    events = stationary @ lost + changes * (stationary * ~lost) @ entries @ lost
    return {"lole_h": hours, "lolf": events, "lold_h": hours / events}


def voltage_support():
    """Load is shed whenever the small solar plant is out, as it holds the voltage by night as by day."""
    case = network([[90]] * 48, [(0, 0), (0, 90)], [(0, 200, 1, 0), (1, 1, 1, 0.1)], [(0, 1, 300, 0.4, 0)])
    case = _with_reactive_ranges(electrical(case, tangent=0.5), 200, 100)
    return case.with_added(profiles={"sun": np.arange(48) % 24 // 18}).with_changed("g1", profile="sun")


def overvoltage(steps=20):
    """Without the local unit nothing absorbs the capacitor's power, and no shed brings the voltage down."""
    case = network([[50]] * steps, [(0, 0), (0, 50)], [(0, 150, 1, 0), (1, 50, 1, 0.1)], [(0, 1, 300, 0.2, 0)])
    case = _with_reactive_ranges(electrical(case, tangent=0.02, resistance=0.025), 150, 100)
    return replace(case, buses=(case.buses[0], replace(case.buses[1], shunt_mvar=90)))
