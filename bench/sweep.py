"""A 100-point load sweep of RTS-96 at 1 %, beside one run: whole commands, with a warm cache."""

import json
import statistics
import subprocess
import sys
import time

SWEEP = "sweep", "rts96", "--load-scale", "0.901,0.903,...,1.099"


def timed(*arguments: str) -> tuple[float, dict]:
    start = time.perf_counter()
    printed = subprocess.run([sys.executable, "-m", "gpurel", *arguments, "--json"], check=True, capture_output=True)
    return time.perf_counter() - start, json.loads(printed.stdout)


def main() -> None:
    runs = timed(*SWEEP)[1]["runs"]
    assert len(runs) == 100
    assert all(run["converged"] for run in runs)
    commands = {
        "run": ("run", "rts96"),
        "sweep": SWEEP,
        **{f"--batch {n}": (*SWEEP, "--batch", str(n)) for n in (1, 4)},
    }
    rounds = [[timed(*command)[0] for command in commands.values()] for _ in range(3)]
    seconds = [statistics.median(times) for times in zip(*rounds)]
    for name, own in zip(commands, seconds):
        print(f"{name}: {own:.2f} s, {own / seconds[0]:.2f} times")


if __name__ == "__main__":
    main()
