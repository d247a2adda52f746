"""Writes the built-in `rts79-dynamic`: RTS-79 with two wind plants and typical, made-up dynamic data."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from synthetic import drift, wind_output

import gpurel
from gpurel import Device, Generator
from gpurel.case.dynamic_models import parameter_names

# The reactances include a step-up transformer, since the units sit on the network's own buses.
ROUND = "7 0.04 0.75 0.06 {H} 0 1.9 1.8 0.4 0.6 0.32 0.24 0.08 0.35 0.003"
SALIENT = "6 0.05 0.08 {H} 0 1.1 0.75 0.4 0.33 0.22 0.1 0.35 0.003"
STATIC = "EXST1", "0.02 0.5 -0.5 1 10 200 0.02 6 -5 0.05 0 1"
SIMPLE = "SEXS", "0.1 10 100 0.1 0 5"
STEAM = "TGOV1", "0.05 0.4 1 0 2.1 7 0"
HYDRO = "HYGOV", "0.05 0.4 6 0.05 0.5 0.17 1 0 1.2 1.1 0.3 0.08"
GAS = (
    "GGOV1",
    "1 1 0.04 1 0.05 -0.05 10 2 0 1 1 0.15 0.5 1.5 0.2 0.1 0 0 3 2 0.67 1 0 0.1 -0.1 0 0.01 10 0.1 0 0 4 5 99 -99",
)
WIND = (
    ("REGCA1", "1 0.02 10 0.9 0.4 1.22 1.2 0.8 0.4 -1.3 0.02 0.7 99 -99 0"),
    (
        "REECB1",
        "0 0 1 0 0 0.9 1.1 0.02 -0.05 0.05 2 1.05 -1.05 0 0.05 0.33 -0.33 1.1 0.9 0 0.1 0 40 0.02 99 -99 1 0 1.1 0.05",
    ),
    (
        "REPCA1",
        "0 0 0 0 0 1 1 0.05 4 2 0 0.2 0.7 0 0 0.02 0.1 -0.1 0 0 0.33 -0.33 0.5 0.5 0.25 "
        "-0.0006 0.0006 1 -1 1 0 0.2 20 20",
    ),
)
# By a unit's MW: its MVA, its inertia, the share of its capacity that is scheduled first, and its controls.
UNITS = {
    0: (200, 1.5, 0, [SIMPLE]),
    12: (14, 2.8, 0.5, [SIMPLE, STEAM]),
    20: (24, 2.8, 0.3, [SIMPLE, GAS]),
    50: (53, 3.5, 0.9, [SIMPLE, HYDRO]),
    76: (89, 3.0, 0.85, [STATIC, STEAM]),
    100: (118, 2.8, 0.6, [STATIC, STEAM]),
    155: (182, 3.0, 0.85, [STATIC, STEAM]),
    197: (232, 2.8, 0.6, [STATIC, STEAM]),
    350: (412, 3.0, 0.85, [STATIC, STEAM]),
    400: (471, 5.0, 1.0, [STATIC, STEAM]),
}


def device(plant: str, model: str, values: str) -> Device:
    return Device(plant, model, tuple(zip(parameter_names(model), map(float, values.split()), strict=True)))


def dynamic_case() -> gpurel.Case:
    case = gpurel.load_case("rts79")
    generators = []
    devices = []
    for unit in case.generators:
        mva, inertia, share, controls = UNITS[int(unit.capacity_mw)]
        generators.append(replace(unit, mva=mva, dispatch_mw=round(share * unit.capacity_mw, 2)))
        machine = ("GENSAL", SALIENT) if HYDRO in controls else ("GENROU", ROUND)
        devices += [device(unit.name, model, values.format(H=inertia)) for model, values in (machine, *controls)]
    for name, bus in (("wind-3", "3"), ("wind-19", "19")):
        electrical = {"q_min_mvar": -16, "q_max_mvar": 16, "voltage_pu": 1.01, "dispatch_mw": 47.5, "mva": 53}
        generators.append(Generator(name, "A", 50, 3, 0.02, (), bus, 60, name, cost_per_mwh=0, **electrical))
        devices += [device(name, *one) for one in WIND]
    common, *local = drift(np.random.RandomState(0), (3, case.steps), 24)
    profiles = {unit.name: wind_output(0.8 * common + 0.6 * own).round(2) for unit, own in zip(generators[-2:], local)}
    words = "Synthetic: RTS-79 with 300 MW of wind, and dynamic data"
    more = {"generators": tuple(generators), "devices": tuple(devices), "profiles": profiles}
    return replace(case, name="rts79-dynamic", description=words, **more)


if __name__ == "__main__":
    gpurel.save_case(dynamic_case(), Path(__file__).parent.parent / "cases" / "rts79-dynamic", overwrite=True)
