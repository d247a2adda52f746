"""Crude RTS-96 states per second beside a NumPy baseline, and peak memory by sample count."""

import statistics
import time

import numpy as np
from measure import peak_memory_mb

import gpurel
from gpurel.case import ties_of
from gpurel.model import build_model
from gpurel.options import Options

BATCH = 16_384
STATES = 200_000_000


def numpy_states_per_second(case: gpurel.Case, batches: int = 150) -> float:
    """A float32 uniform a unit, and a matmul with the cuts."""
    model = build_model(case, "areas", "single-units", Options())
    system, components = model.system, sum(unit.count for unit in case.generators) + len(ties_of(case))
    rate = system.probability[:components, 0].astype(np.float32)
    loss = np.ascontiguousarray((model.coefficients * system.values[:, 0]).T[:components], np.float32)
    imports = system.ties.across(model.members).sum(1)
    reserve = ((system.capacity - case.load_mw) @ model.members.T + imports).astype(np.float32)
    rng, failures, start = np.random.default_rng(0), 0, time.perf_counter()
    for _ in range(batches):
        out = (rng.random((BATCH, components), np.float32) < rate).astype(np.float32)
        failures += int((out @ loss > reserve[rng.integers(len(reserve), size=BATCH)]).any(1).sum())
    return batches * BATCH / (time.perf_counter() - start)


def main() -> None:
    for samples in (10**7, 10**8, 10**9):
        memory = peak_memory_mb("run", "rts96", "--sampler", "crude", "--samples", samples)
        print(f"peak memory at {samples:.0e} states: {memory:.0f} MB")
    case = gpurel.load_case("rts96")
    first, second = (gpurel.assess(case, sampler="crude", samples=10**6) for _ in range(2))
    print(f"compilation: {first.elapsed_s - second.elapsed_s:.1f} s on {first.device}")
    rounds = [
        (STATES / gpurel.assess(case, sampler="crude", samples=STATES).elapsed_s, numpy_states_per_second(case))
        for _ in range(3)
    ]
    ours, baseline = (statistics.median(rates) for rates in zip(*rounds))
    print(f"gpurel {ours / 1e6:.1f} million states/s, NumPy {baseline / 1e6:.2f}: {ours / baseline:.1f} times")


if __name__ == "__main__":
    main()
