"""The simulator beside andes, and what halving its step changes.

python bench/dynamics.py speed FOLDER-WITH-THE-KUNDUR-FILES | steps
"""

import sys
import time
from pathlib import Path

import numpy as np

import gpurel
from gpurel.execution.devices import on_device
from gpurel.methods.security.evaluation import build_evaluator
from gpurel.methods.security.sampling import train_proposal
from gpurel.networks.registry import build_network
from gpurel.networks.transient.contingencies import OUTCOMES, Contingencies
from gpurel.networks.transient.operating import operating_points
from gpurel.networks.transient.simulator import TransientSimulator
from gpurel.options import Options

SECONDS = 10
CYCLES = 3
COUNT = 1024
BUSES = 7, 9, 8  # each has a three-phase fault. No line opens, as the case is unstable without one of its ties


def with_andes(raw: Path, dyr: Path) -> tuple[float, np.ndarray]:
    """Seconds for a contingency at its default step, without reading or code generation; and the last voltages."""
    import andes

    andes.config_logger(50)
    spent = []
    for bus in (BUSES[0], *BUSES):
        system = andes.load(str(raw), addfile=str(dyr), setup=False, no_output=True, default_config=True)
        system.add("Fault", {"bus": bus, "tf": 0.01, "tc": 0.01 + CYCLES / 60, "xf": 1e-3})
        system.setup()
        system.TDS.config.tf = SECONDS
        system.TDS.config.no_tqdm = 1
        start = time.perf_counter()
        assert system.PFlow.run()
        assert system.TDS.run()
        spent.append(time.perf_counter() - start)
    return float(np.mean(spent[1:])), np.array(system.Bus.v.v)


def speed() -> None:
    raw, dyr = (next(Path(sys.argv[2]).glob(f"*.{suffix}")) for suffix in ("raw", "dyr"))
    theirs, voltages = with_andes(raw, dyr)
    case = gpurel.load_case(raw, dynamics=dyr, unit_outage_rate=0)
    options = {"simulated_seconds": SECONDS, "clearing_cycles": CYCLES}
    last = gpurel.replay(case, fault="three-phase", at=str(BUSES[-1]), **options)
    apart = np.abs(np.array([trace[-1] for trace in last.voltage_pu.values()], float) - voltages).max()
    with on_device("auto"):
        model = build_network(case, Options.of(network="ac"), "units")
        simulator = TransientSimulator(model.analysis, Options.of(**options).dynamics)
        times = []
        states = model.read.peak().where(np.zeros(COUNT, int))
        at = np.resize([model.grid.bus_number[str(bus)] for bus in BUSES], COUNT)
        for _ in range(2):
            start = time.perf_counter()
            point = operating_points(model.analysis, states)
            simulator.simulate(Contingencies(point, states.in_service, states.out, np.zeros(COUNT, int), at))
            times.append(time.perf_counter() - start)
    print(f"andes: {1 / theirs:.2f} contingencies/s; gpurel: {COUNT / times[1]:.0f}, {theirs * COUNT / times[1]:.0f} x")
    print(f"compilation {times[0] - times[1]:.1f} s; {last.outcome}; the last voltages differ by {apart:.2g} pu")


def steps() -> None:
    """On contingencies as the default study draws them, so that many are insecure or nearly so."""
    case = gpurel.load_case("rts79-dynamic")
    found = []
    with on_device("auto"):
        for step in (0.005, 0.0025):
            options = Options.of(network="dynamic", time_step=step)
            evaluator = build_evaluator(case, options)
            if not found:
                proposal, _ = train_proposal(evaluator, options.sampling, sys.maxsize)
                failures, _ = proposal.draw(COUNT, np.random.default_rng(0))
                contingencies = evaluator.kinds.contingencies(failures)
            start = time.perf_counter()
            found.append(evaluator.simulator.simulate(contingencies))
            print(f"step {step}: {COUNT / (time.perf_counter() - start):.0f} contingencies/s")
    print(dict(zip(OUTCOMES, np.bincount(found[0].outcome).tolist())))
    print(f"{(np.abs(found[0].shed - found[1].shed).sum(1) < 1e-6).sum()} of {COUNT} shed the same MW at every bus")


if __name__ == "__main__":
    {"speed": speed, "steps": steps}[sys.argv[1]]()
