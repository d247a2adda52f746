"""The AC network beside one PYPOWER optimal power flow a state; the screens; RTS-79's indices; and a large network.

python bench/ac_speed.py speed | screens | indices | large FOLDER-OF-MATPOWER-CASES
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import command

import gpurel

RTS79 = gpurel.load_case("rts79")


def pypower_seconds(states: int) -> float:
    """For a state at the peak. Each load is a dispatchable one, at a constant power factor."""
    from pypower.api import case24_ieee_rts, opf, ppoption

    rng = np.random.default_rng(0)
    spent = 0.0
    solved = 0
    rates = {unit.capacity_mw: unit.forced_outage_rate for unit in RTS79.generators}
    for _ in range(states):
        case = case24_ieee_rts()
        bus = case["bus"]
        units = case["gen"]
        units[:, 9], units[:, 7] = 0, rng.random(len(units)) >= [rates[mw] for mw in units[:, 8]]
        loads = np.zeros((np.count_nonzero(bus[:, 2]), units.shape[1]))
        name, mw, mvar = bus[bus[:, 2] > 0][:, [0, 2, 3]].T
        loads[:, [0, 1, 2, 4, 9]] = np.array([name, -mw, -mvar, -mvar, -mw]).T
        loads[:, [5, 6, 7]] = (1, 100, 1)
        bus[:, 2:4] = 0
        case["gen"] = np.vstack([units, loads])
        case["gencost"] = np.array([(2, 0, 0, 2, price, 0) for price in [1] * len(units) + [1000] * len(loads)], float)
        start = time.perf_counter()
        solved += opf(case, ppoption(VERBOSE=0, OUT_ALL=0))["success"]
        spent += time.perf_counter() - start
    print(f"PYPOWER solved {solved} of {states} states, in {spent / states:.3f} s each")
    return spent / states


def timed(**options: object) -> gpurel.Result:
    """After a short run that compiles."""
    gpurel.assess(RTS79, network="ac", **options | {"samples": 1024, "sampler": "crude", "screen": "none"})
    return gpurel.assess(RTS79, network="ac", **options)


def speed() -> None:
    each = pypower_seconds(30)
    for peak in (True, False):
        result = timed(sampler="crude", samples=20_000, peak=peak)
        rate = result.samples / result.elapsed_s
        print(f"peak {peak}: {rate:,.0f} states/s, {each * rate:,.0f} x")


def screens() -> None:
    """A gain is time x variance without the screen over that with it, training and its compilation included."""
    for network, sampler, peak, samples in (
        ("dc", "crude", True, 200_000),
        ("ac", "crude", False, 100_000),
        ("ac", "cuts", False, 4096),
    ):
        options = {"network": network, "sampler": sampler, "peak": peak}
        gpurel.assess(RTS79, samples=1024, **options | {"sampler": "crude"})
        costs = []
        for screen in ("none", "knn", "rbf", "cnn"):
            result = gpurel.assess(RTS79, samples=samples, screen=screen, **options)
            costs.append(result.elapsed_s * result.indices["lolp"].std_error ** 2)
            quality = {name: round(one.value, 3) for name, one in (result.screen or {}).items()}
            print(
                f"{options} {screen}: {result.elapsed_s:.1f} s, gain {costs[0] / costs[-1]:.2f} {quality}", flush=True
            )


def indices() -> None:
    fixed = replace(RTS79, buses=tuple(replace(bus, shunt_max_mvar=None) for bus in RTS79.buses))
    for words, case, options in (
        ("peak", RTS79, {"peak": True}),
        ("hourly", RTS79, {"cov": 0.02}),
        ("peak, generation only", RTS79, {"peak": True, "cov": 0.02, "outages": "generation"}),
        ("the same with the reactor fixed", fixed, {"peak": True, "cov": 0.02, "outages": "generation"}),
        ("and the set-points", fixed, {"peak": True, "cov": 0.02, "outages": "generation", "controls": "redispatch"}),
    ):
        result = gpurel.assess(case, network="ac", **options)
        figures = ", ".join(f"{name} {one.value:.4g} ± {one.std_error:.2g}" for name, one in result.indices.items())
        effort = f"{result.samples:,} states, {result.unsolved_states} unsettled, {result.elapsed_s:.0f} s"
        print(f"{words}: {effort}; {figures}", flush=True)


def large() -> None:
    start = time.perf_counter()
    rates = ("--unit-outage-rate", 0.02, "--line-outage-rate", 2e-4)
    path = Path(sys.argv[2]) / "case_ACTIVSg2000.m"
    memory = 1024 * command("run", path, *rates, "--network", "ac", "--sampler", "crude", "--samples", 1000).peak_gb
    print(f"{path.stem}: {time.perf_counter() - start:.0f} s, {memory:,.0f} MB")


if __name__ == "__main__":
    {"speed": speed, "screens": screens, "indices": indices, "large": large}[sys.argv[1]]()
