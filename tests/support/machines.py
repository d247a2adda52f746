"""Small synthetic systems with dynamic data."""

from dataclasses import replace

from gpurel import Device
from gpurel.case.dynamic_models import parameter_names

from support.power_flows import electrical, network

# The parameters of a GGOV1 with a droop of 4 %. `most` is its load limit, Ldref.
GAS = "1 0 0.04 1 0.05 -0.05 10 2 0 1 1 0.15 0.2 1.5 0.2 0.1 0 0 3 2 0.67 {most} 0 1 -1 0 0.01 10 0.1 0 0 4 5 99 -99"


def device(plant, model, values):
    """Return a dynamic model from the text of its values, which are in the order of `parameter_names(model)`."""
    parameters = tuple(zip(parameter_names(model), map(float, values.split()), strict=True))
    return Device(generator=plant, model=model, parameters=parameters)


def dynamic(case, *chains, **case_fields):
    """Return the case with dynamic data. Each plant gets a chain of (model, values), and its MW as its MVA."""
    case = electrical(case, limits=(0.8, 1.2))
    devices = []
    for plant, chain in zip(case.generators, chains):
        devices += [device(plant.name, model, values) for model, values in chain]
    generators = tuple(replace(plant, mva=plant.capacity_mw) for plant in case.generators)
    return replace(case, generators=generators, devices=tuple(devices), **case_fields)


def station(loads, governor=("TGOV1", "0.05 0.3 1 0 2 6 0"), rate=0.1, **case_fields):
    """Return four units of 50 MW, with nine tenths of the load at their bus and the rest at the end of a line.

    `loads` has the MW of each row. `rate` is a unit's forced outage rate, and the line's is half of it.
    """
    case = network([[mw] for mw in loads], [(0, 90), (0, 10)], [(0, 50, 4, rate)], [(0, 1, 500, 0.05, rate / 2)])
    return dynamic(case, [("GENCLS", "4 0 0 0.2"), governor], **case_fields)
