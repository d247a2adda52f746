"""Small synthetic systems with dynamic data."""

from dataclasses import replace

from gpurel import Device
from gpurel.case.dynamic_models import names_in

from support.power_flows import electrical, network

GAS = "1 0 0.04 1 0.05 -0.05 10 2 0 1 1 0.15 0.2 1.5 0.2 0.1 0 0 3 2 0.67 {most} 0 1 -1 0 0.01 10 0.1 0 0 4 5 99 -99"


def device(plant, model, values):
    return Device(plant, model, tuple(zip(names_in(model), map(float, values.split()), strict=True)))


def dynamic(case, *chains, **more):
    """Each plant has its MW as its MVA, and its chain of (model, values)."""
    case = electrical(case, limits=(0.8, 1.2))
    devices = tuple(device(unit.name, *one) for unit, chain in zip(case.generators, chains) for one in chain)
    generators = tuple(replace(unit, mva=unit.capacity_mw) for unit in case.generators)
    return replace(case, generators=generators, devices=devices, **more)


def station(loads, governor=("TGOV1", "0.05 0.3 1 0 2 6 0"), rate=0.1, **more):
    """Four units of 50 MW, with nine tenths of the load at their bus and the rest at the end of a line."""
    case = network([[mw] for mw in loads], [(0, 90), (0, 10)], [(0, 50, 4, rate)], [(0, 1, 500, 0.05, rate / 2)])
    return dynamic(case, [("GENCLS", "4 0 0 0.2"), governor], **more)
