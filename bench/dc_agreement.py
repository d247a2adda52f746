"""The DC model against an independent LP on many states, and the coverage of its intervals on the RBTS.

python bench/dc_agreement.py [FOLDER OF MATPOWER CASES]
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from dc_baseline import Baseline
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import gpurel
from gpurel.execution.devices import host_threads, on_device
from gpurel.networks.dc.program import BusStates
from gpurel.networks.registry import build_network
from gpurel.options import Options
from gpurel.studies.scaling import scaled_case

STATES = 100_000
BATCH = 10_000
RBTS = {True: {"lolp": 9.763e-3, "epns_mw": 0.12007}, False: {"lolp": 1.272e-3}}


def compare(case: gpurel.Case, lines_out: float) -> None:
    baseline = Baseline(case)
    rng = np.random.default_rng(0)
    model = build_network(case, Options.of(network="dc"), "units")
    worst = 0.0
    counts = np.zeros(3, int)
    for _ in range(STATES // BATCH):
        states = BusStates(np.zeros(BATCH, int), *baseline.states(BATCH, rng, lines_out=lines_out))
        doubtful, table = model.item_table(states, states.out)
        ours = np.bincount(doubtful, table[:, model.items.buses].sum(1), BATCH)
        worst = max(worst, np.abs(ours - [baseline.shed(*state) for state in zip(*states[1:4])]).max())
        ends = model.grid.ends
        shape = (model.grid.buses,) * 2
        graphs = (
            sparse.csr_array((np.ones((~out).sum()), tuple(ends[:, ~out])), shape) for out in states.out if out.any()
        )
        islands = sum(connected_components(graph, directed=False)[0] > 1 for graph in graphs)
        counts += (ours > 1e-6).sum(), (states.out.sum(1) > 1).sum(), islands
    shedding, several, islanded = counts
    print(f"{case.name}: {shedding:,} shed, {several:,} with several lines out, {islanded:,} with islands", end="; ")
    print(f"largest difference {worst:.1e} MW; {model.dc_solver.programs:,} programs {model.warnings()}", flush=True)


def main() -> None:
    cases = [(scaled_case(gpurel.load_case(name), Options.of(peak=True)), 30) for name in ("rts79", "rts79-modified")]
    if len(sys.argv) > 1:
        large = gpurel.load_case(Path(sys.argv[1]) / "case118.m", unit_outage_rate=0.05, line_outage_rate=0.004)
        tight = tuple(replace(line, capacity_mw=130.0, reverse_capacity_mw=130.0) for line in large.lines)
        cases.append((replace(large, lines=tight), 1))
    with on_device("auto"), host_threads("dc"):
        for case, lines_out in cases:
            compare(case, lines_out)
    rbts = gpurel.load_case("rbts")
    for (peak, expected), sampler in zip(RBTS.items(), ("ce", "cuts")):
        runs = [
            gpurel.assess(rbts, network="dc", peak=peak, sampler=sampler, cov=0.05, seed=seed) for seed in range(200)
        ]
        for name, value in expected.items():
            covered = np.mean(
                [abs(run.indices[name].value - value) <= 1.96 * run.indices[name].std_error for run in runs]
            )
            print(
                f"rbts, {'peak' if peak else 'hourly'}, {sampler}: 95 % intervals on {name} cover {covered:.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
