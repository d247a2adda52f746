"""Crude sampling over areas in plain NumPy: the peer of `paths.py`."""

import time

import numpy as np

import gpurel
from gpurel.case.case import ties_of
from gpurel.networks.registry import build_network
from gpurel.options import Options

BATCH = 16_384


def numpy_states_per_second(case: gpurel.Case, batches: int = 150) -> float:
    """A float32 uniform a unit, and a matmul with the cuts."""
    model = build_network(case, Options(), "single-units")
    system = model.system
    components = sum(unit.count for unit in case.generators) + len(ties_of(case))
    rate = system.probability[:components, 0].astype(np.float32)
    loss = np.ascontiguousarray((model.cut_table.coefficients * system.values[:, 0]).T[:components], np.float32)
    imports = system.ties.across(model.cut_table.members).sum(1)
    reserve = ((system.capacity - case.load_mw) @ model.cut_table.members.T + imports).astype(np.float32)
    rng = np.random.default_rng(0)
    failures = 0
    start = time.perf_counter()
    for _ in range(batches):
        out = (rng.random((BATCH, components), np.float32) < rate).astype(np.float32)
        failures += int((out @ loss > reserve[rng.integers(len(reserve), size=BATCH)]).any(1).sum())
    return batches * BATCH / (time.perf_counter() - start)
