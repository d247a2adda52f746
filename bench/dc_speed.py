"""The DC model beside one warm-started HiGHS LP a state.

python bench/dc_speed.py [FOLDER OF MATPOWER CASES]
"""

import sys
import time
from pathlib import Path

import numpy as np
from dc_baseline import Baseline
from measure import command

import gpurel
from gpurel.options import Options
from gpurel.studies.scaling import scaled_case

STATES = 5_000_000
LARGE = {"unit_outage_rate": 0.05, "unit_mttr": 50, "line_outage_rate": 1e-4, "line_mttr": 10}
LARGE_LOAD = 1.07


def baseline_seconds(case: gpurel.Case, states: int, **options: object) -> float:
    """For a state."""
    baseline = Baseline(scaled_case(case, Options.of(**options)))
    drawn = list(zip(*baseline.states(states + 1, np.random.default_rng(0))))
    baseline.shed(*drawn.pop())
    start = time.perf_counter()
    for state in drawn:
        baseline.shed(*state)
    return (time.perf_counter() - start) / states


def compare_to_target(case: gpurel.Case, each: float, cov: float, **options: object) -> None:
    """The baseline's states are computed: for LOLP alone, and for EPNS too, which is the rule that gpurel stops by."""
    first, result = (gpurel.assess(case, network="dc", cov=cov, max_seconds=120, **options) for _ in range(2))
    assert result.converged
    assert result.shortfall
    lolp, epns = (result.indices[name].value for name in ("lolp", "epns_mw"))
    # Each shortfall is rounded down to a threshold, which favours the baseline.
    steps = np.diff(np.square(result.shortfall.thresholds_mw), prepend=0)
    square = steps @ [chance.value for chance in result.shortfall.exceedance]
    print(f"{case.name} {options}: LOLP {lolp:.3e} to {cov:.0%} in {result.samples:,} states", end=", ")
    print(f"{result.elapsed_s:.2f} s (first run {first.elapsed_s:.1f} s)")
    for name, variance in (("LOLP alone", 1 / lolp - 1), ("LOLP and EPNS", max(square / epns**2, 1 / lolp) - 1)):
        theirs = each * variance / cov**2
        print(f"  baseline, {name}: {theirs:,.0f} s, {theirs / result.elapsed_s:,.0f} x")


def main() -> None:
    for name, peak in (("rts79", False), ("rts79", True), ("rts79-modified", True)):
        case = gpurel.load_case(name)
        gpurel.assess(case, network="dc", sampler="crude", samples=100_000, peak=peak)
        ours = gpurel.assess(case, network="dc", sampler="crude", samples=STATES, peak=peak).elapsed_s / STATES
        each = baseline_seconds(case, 10_000, peak=peak)
        print(f"{name}, peak {peak}: {1 / ours:,.0f} states/s, baseline {1 / each:,.0f}: {each / ours:.0f} x")
        for options in ({}, {"control_variate": True}) if not peak else ():
            compare_to_target(case, each, 0.01, **options)
    if len(sys.argv) > 1:
        path = Path(sys.argv[1]) / "case_ACTIVSg2000.m"
        case = gpurel.load_case(path, **LARGE)
        compare_to_target(case, baseline_seconds(case, 300, load_scale=LARGE_LOAD), 0.05, load_scale=LARGE_LOAD)
        flags = [part for name, value in LARGE.items() for part in ("--" + name.replace("_", "-"), value)]
        memory = (
            1024 * command("run", path, *flags, "--network", "dc", "--cov", 0.05, "--load-scale", LARGE_LOAD).peak_gb
        )
        print(f"peak memory: {memory:,.0f} MB")


if __name__ == "__main__":
    main()
