"""The main paths on whatever device is present, beside their peers and the time to draw their random bits alone.

python bench/paths.py [--write]

With --write, the figures replace that device's column in docs/benchmarks.md. It needs the `bench` extra.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from chronology import peers
from dc_speed import baseline_seconds
from numpy_baseline import numpy_states_per_second

import gpurel
from gpurel.execution.devices import on_device
from gpurel.networks.registry import build_network
from gpurel.options import Options
from gpurel_kernels.crude import LANES
from gpurel_kernels.states import draw_words

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
HEADING = "| Path | Measure | CPU | GPU |\n|---|---|---|---|\n"
ROUNDS = 3
RTS79 = gpurel.load_case("rts79")
RTS96 = gpurel.load_case("rts96")


class Route(NamedTuple):
    case: gpurel.Case
    options: dict[str, Any]
    unit: str
    words: Callable[[], float]  # of 64 random bits, for a sample
    peer: tuple[str, Callable[[], float]] | None = None  # its name, and its samples a second


def terms(resolution: str) -> int:
    return len(build_network(RTS96, Options(), resolution).system.values)


def outages_a_year() -> float:
    """And one draw for each unit that finds no further outage."""
    fallible = (unit for unit in RTS79.generators if unit.forced_outage_rate)
    return sum(unit.count * (1 + RTS79.horizon_h * unit.forced_outage_rate / unit.mttr_h) for unit in fallible)


def riskmodels_years_per_second() -> float:
    simulate = peers(RTS79)["riskmodels"]
    start = time.perf_counter()
    return len(simulate()) / (time.perf_counter() - start)


YEARS = {"method": "sequential", "sampler": "crude", "samples": 51_200}
ROUTES = {
    "crude, RTS-96": Route(
        RTS96,
        {"sampler": "crude", "samples": 60_000_000},
        "states",
        lambda: (terms("totals") + 1) / LANES,
        ("NumPy", lambda: numpy_states_per_second(RTS96, 75)),
    ),
    "`cuts`, RTS-96": Route(RTS96, {"sampler": "cuts", "samples": 200_000}, "states", lambda: terms("units") + 2),
    "`sequential`, RTS-79": Route(RTS79, YEARS, "years", outages_a_year, ("riskmodels", riskmodels_years_per_second)),
    "DC crude, RTS-79": Route(
        RTS79,
        {"network": "dc", "sampler": "crude", "samples": 1_500_000},
        "states",
        lambda: 2 + 2 * sum(unit.count * unit.forced_outage_rate for unit in RTS79.generators),
        ("an LP a state", lambda: 1 / baseline_seconds(RTS79, 3000)),
    ),
}


def per_second(route: Route) -> float:
    return route.options["samples"] / gpurel.assess(route.case, **route.options).elapsed_s


def compiling_seconds(route: Route) -> float:
    first, again = (
        gpurel.assess(route.case, **route.options | {"samples": route.options["samples"] // 8}) for _ in "12"
    )
    return max(first.elapsed_s - again.elapsed_s, 0)


def words_per_second(streams: int = 8, width: int = 1 << 17, blocks: int = 40) -> float:
    with on_device("auto"):
        times = []
        for block in range(blocks + 1):
            draw_words(np.array([0, 0, block]), np.arange(streams, dtype=np.uint32), width).block_until_ready()
            times.append(time.perf_counter())
    return blocks * streams * width / (times[-1] - times[0])


class Pinned:
    """A process on some cores that times a route whenever it is asked."""

    def __init__(self, cores: list[int], cache: str) -> None:
        command = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, __file__, "--serve"]
        keep = {"JAX_COMPILATION_CACHE_DIR": cache, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=os.environ | keep
        )

    @staticmethod
    def together(name: str, *some: "Pinned") -> float:
        for one in some:
            print(name, file=one.process.stdin, flush=True)
        return sum(float(one.process.stdout.readline()) for one in some)


def second_core() -> dict[str, dict[str, str]]:
    """Two cores against one; and two processes against one, which is all that the machine has to give."""
    first, second, *_ = sorted(os.sched_getaffinity(0))
    figures = {}
    with tempfile.TemporaryDirectory() as cache:
        one, other, both = (Pinned(cores, cache) for cores in ([first], [second], [first, second]))
        for name in ROUTES:
            Pinned.together(name, one, other, both)
            rounds = [[Pinned.together(name, *some) for some in ([one], [both], [one, other])] for _ in range(ROUNDS)]
            gain, ceiling = (statistics.median(rates[at] / rates[0] for rates in rounds) for at in (1, 2))
            figures[name] = {"gain from a second core (of two processes)": f"{gain:.2f} ({ceiling:.2f})"}
        for pinned in (one, other, both):
            pinned.process.communicate()
    return figures


def measured(route: Route) -> dict[str, str]:
    compiling = compiling_seconds(route)
    others = [route.peer[1]] if route.peer else []
    ours, bits, *peer = np.array(
        [[per_second(route), words_per_second(), *(one() for one in others)] for _ in range(ROUNDS)]
    ).T
    figures = {f"{route.unit} a second": f"{float(f'{np.median(ours):.3g}'):,.0f}"}
    if route.peer:
        figures[f"times {route.peer[0]}"] = f"{np.median(ours / peer[0]):.1f}"
    figures["time over that of its random bits"] = f"{np.median(bits / ours) / route.words():.1f}"
    return figures | {"seconds to compile": f"{compiling:.1f}"}


def with_column(page: str, device: str, figures: dict[str, dict[str, str]]) -> str:
    before, rest = page.split(HEADING)
    table, _, after = f"\n{rest}".partition("\n\n")
    rows = {}
    name = ""
    for line in table.strip().splitlines():
        path, measure, *cells = (cell.strip() for cell in line[1:-1].split("|"))
        rows[name := path or name, measure] = cells
    for name, own in figures.items():
        for measure, figure in own.items():
            rows.setdefault((name, measure), ["", ""])[device == "gpu"] = figure
    lines = [
        f"| {name * (at == 0)} | {measure} | {' | '.join(rows[name, measure])} |"
        for name in ROUTES
        for at, measure in enumerate(measure for path, measure in rows if path == name)
    ]
    return before + HEADING + "\n".join(lines) + "\n\n" + after


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if asked.serve:
        for line in sys.stdin:
            print(per_second(ROUTES[line.strip()]), flush=True)
        return
    with on_device("auto") as device:
        figures = {name: measured(route) for name, route in ROUTES.items()}
    if device == "cpu" and sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1:
        figures = {name: figures[name] | more for name, more in second_core().items()}
    print(with_column(HEADING, device, figures))
    if asked.write:
        PAGE.write_text(with_column(PAGE.read_text(), device, figures))


if __name__ == "__main__":
    main()
