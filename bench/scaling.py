"""How the whole command's time and memory grow with areas, units and weather years, beside `gpurel run rts96`.

The largest case's sampled states are also checked one by one against a linear program.
"""

import statistics
import tempfile
from pathlib import Path

import numpy as np
from measure import command
from scipy.optimize import linprog
from synthetic import write_meshed

import gpurel
from gpurel.execution.devices import on_device
from gpurel.networks.registry import build_network
from gpurel.networks.transport.evaluator import device_outage_tables
from gpurel.options import Options, SamplingOptions, StoppingOptions
from gpurel.samplers import cuts
from gpurel.samplers.base import SamplerSettings
from gpurel_kernels.areas import balance

# areas, units, years
SIZES = [(30, 3000, 30), (30, 3000, 10), (30, 3000, 3), (30, 1000, 3), (30, 10_000, 3), (10, 3000, 3), (100, 3000, 3)]
_CHECKED_STATES = 1024


def check_against_lp(folder: Path) -> None:
    with on_device("cpu"):
        model = build_network(gpurel.load_case(folder), Options(), "small-groups")
        states, _ = next(
            cuts.build(model, SamplerSettings(SamplingOptions(), StoppingOptions())).draw(0, _CHECKED_STATES)
        )
        judged = model.evaluate_sampled(states, np.random.default_rng(0))
        system = model.system
        drawn = balance(
            device_outage_tables(system), system.conditions(judged.row, np.ones(len(judged.row))), states.level
        )
    ties = system.ties
    identity = np.eye(system.areas)
    cover = np.hstack([identity, identity[:, ties.target] - identity[:, ties.source]])
    cost = [1] * system.areas
    least = []
    for load, deficit, out in zip(*(np.asarray(part)[:_CHECKED_STATES] for part in drawn)):
        limits = [*((0, mw) for mw in load), *zip(-ties.reverse * (1 - out), ties.forward * (1 - out))]
        least.append(linprog(cost + [0] * len(out), -cover, -deficit, bounds=limits).fun)
    worst = np.abs(judged.shed[:_CHECKED_STATES].sum(1) - least).max()
    failing = sum(mw > 1e-6 for mw in least)
    print(f"{system.areas} areas: {failing} of {len(least)} states fail; the LP differs by {worst:.1e} MW at most")
    assert worst < 1e-6


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        baseline = statistics.median([command("run", "rts96", cache=cache).seconds for _ in range(4)][1:])
    print(f"gpurel run rts96, warm: {baseline:.2f} s")
    for size in SIZES:
        with tempfile.TemporaryDirectory() as scratch:
            write_meshed(Path(scratch, "case"), *size)
            (result, cold, memory), (_, warm, _) = (command("run", f"{scratch}/case", cache=scratch) for _ in range(2))
            assert result["converged"]
            print(
                f"{size}: LOLP {result['indices']['lolp']['value']:.2g}, {result['samples']:,} states; "
                f"warm {warm:.1f} s, {warm / baseline:.1f} times; cold {cold:.1f} s; {memory:.2f} GB",
                flush=True,
            )
            if size == SIZES[-1]:
                check_against_lp(Path(scratch, "case"))


if __name__ == "__main__":
    main()
