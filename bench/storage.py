"""Systems that need their stores daily: time and memory of whole commands, beside baselines in the same run.

python bench/storage.py speed [--peer FILE] CASE[,LOAD_SCALE[,COV]] ...
python bench/storage.py scaling
python bench/storage.py kernels
python bench/storage.py dc RTS_GMLC_FOLDER

The peer is a Python file that wraps an independent hour-by-hour simulation. `arrays(folder, load_scale)` reads a case,
and `simulate(those, years)` returns each year's hours, MWh and events of loss, and the seconds taken on one core.
"""

import argparse
import runpy
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from measure import command
from solar_and_storage import write_system

import gpurel
from gpurel.execution.devices import on_device
from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.dispatch import dispatch
from gpurel.methods.chronology.histories import Outages
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.timeline import Runs, Weather
from gpurel.networks.transport.exposure import Exposure
from gpurel.options import Options
from gpurel.system.arrays import build_system

SAMPLING_S = 15  # of a baseline
# zones, stores in each, weather years
SIZES = (4, 2, 3), (4, 20, 3), (40, 2, 3), (4, 2, 30), (4, 1250, 3)
SCALING_COV = 0.05
DC_SECONDS = 120


def crude_years(case: gpurel.Case, seconds: float, **options: Any) -> tuple[gpurel.Result, float]:
    """A crude run, and its years a second from its first block on."""
    marks: list[tuple[int, float]] = []
    result = gpurel.assess(
        case,
        sampler="crude",
        samples=10**9,
        max_seconds=seconds,
        progress=lambda years, _: marks.append((years, time.perf_counter())),
        **options,
    )
    years, taken = np.subtract(marks[-1], marks[0])
    return result, years / taken


def peer_years(peer: dict[str, Any], folder: Path, load_scale: float) -> tuple[np.ndarray, float]:
    """Each year's hours, MWh and events, and the years a second."""
    tables = peer["arrays"](folder, load_scale)
    years = int(SAMPLING_S * 4 / peer["simulate"](tables, 4)[1]) + 4
    found, seconds = peer["simulate"](tables, years)
    return found, years / seconds


def speed(cases: list[str], peer_file: str | None) -> None:
    peer = runpy.run_path(peer_file) if peer_file else None
    for text in cases:
        name, load_scale, cov = (*text.split(","), None, None)[:3]
        load_scale = float(load_scale or 1)
        cov = float(cov or 0.01)
        runs = [command("run", name, "--load-scale", load_scale, "--cov", cov, "--seed", seed) for seed in range(3)]
        run = sorted(runs, key=lambda one: one.seconds)[1]
        found = run.result["indices"]
        indices = ", ".join(
            f"{one} {found[one]['value']:.5g} ± {found[one]['std_error']:.2g}" for one in ("lole_h", "eens_mwh", "lolf")
        )
        print(f"{text}: {indices}; {run.result['samples']:,} years")
        print(f"    {', '.join(f'{one.seconds:.1f}' for one in runs)} s; {run.peak_gb:.2f} GB")
        print(f"    crude: {crude_years(gpurel.load_case(name), SAMPLING_S, load_scale=load_scale)[1]:,.1f} years/s")
        if peer and Path(name).is_dir():
            years, rate = peer_years(peer, Path(name), load_scale)
            seconds = (years.var(0) / years.mean(0) ** 2)[:2].max() / cov**2 / rate
            print(
                f"    peer: {rate:,.1f} years/s; {seconds:,.0f} s, which is {seconds / run.seconds:.0f} times",
                flush=True,
            )


def scaling() -> None:
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            write_system(Path(folder), *size)
            run = command("run", folder, "--cov", SCALING_COV)
            rate = crude_years(gpurel.load_case(folder), SAMPLING_S / 2)[1]
            limited = command("run", folder, "--cov", 1e-4, "--max-seconds", 10).result["elapsed_s"]
        print(
            f"{size}: LOLE {run.result['indices']['lole_h']['value']:.2g} h, converged {run.result['converged']}; "
            f"{run.seconds:.1f} s, {run.peak_gb:.2f} GB; a crude year in {1e3 / rate:.2f} ms; "
            f"--max-seconds 10 takes {limited:.1f} s",
            flush=True,
        )


def kernels() -> None:
    """The same 256 weeks by the JAX kernel, on every core, and by the CPU kernel, on one."""
    for size in (1, 2, 1), (4, 2, 1), (4, 20, 1):
        with tempfile.TemporaryDirectory() as folder, on_device("cpu"):
            write_system(Path(folder), *size)
            case = gpurel.load_case(folder)
            case = replace(case, load_mw=1.1 * case.load_mw)
            exposure = Exposure(build_system(case, "single-units", Options().forecast()), False, False)
            simulation = Simulation(case, exposure, True, Options())
            first = np.arange(256) * 32
            weather = Weather(np.zeros(256, int), np.ones(256))
            none = Outages(np.empty(0, int), np.empty(0), np.empty(0), np.empty(0, int))
            timeline = next(simulation.layout.timelines(Runs(np.arange(256), first, first + 168), none, weather))
            charge = np.zeros((len(case.stores), timeline.starts_run.sum()))
            tables = CpuTables(case, exposure.system, simulation.components, False, False)
            advance = simulation.over_time.advance(simulation.stores[0], timeline)
            seconds = []
            found = []
            for way in (lambda *given, advance=advance: dispatch(advance, *given), tables.dispatch):
                way(timeline, charge)
                start = time.perf_counter()
                found.append(way(timeline, charge).output)
                seconds.append((time.perf_counter() - start) / len(timeline.key))
        print(
            f"{size[0]} zones, {len(case.stores)} stores: JAX {1e6 * seconds[0]:.2f} µs a step, CPU kernel "
            f"{1e6 * seconds[1]:.2f} µs; they differ by {np.abs(np.subtract(*found)).max():.1e} MW at most",
            flush=True,
        )


def dc(folder: str) -> None:
    run = command("run", folder, "--network", "dc", "--load-scale", 1.2, "--max-seconds", DC_SECONDS)
    found = {name: run.result["indices"][name] for name in ("lole_h", "eens_mwh")}
    error = max(one["std_error"] / one["value"] for one in found.values())
    print(f"{found}; {run.result['samples']:,} years in {run.seconds:.0f} s, {run.peak_gb:.2f} GB")
    print(f"1 % would take {run.result['elapsed_s'] * (error / 0.01) ** 2:,.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("speed", "scaling", "kernels", "dc"))
    parser.add_argument("cases", nargs="*", default=["solar-and-storage"])
    parser.add_argument("--peer")
    asked = parser.parse_intermixed_args()
    command("run", "solar-and-storage", "--cov", 0.1)  # so that the kernels are compiled
    if asked.part == "speed":
        speed(asked.cases, asked.peer)
    elif asked.part == "dc":
        dc(asked.cases[0])
    else:
        {"scaling": scaling, "kernels": kernels}[asked.part]()


if __name__ == "__main__":
    main()
