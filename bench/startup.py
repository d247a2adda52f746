"""The whole command `gpurel run rts96`, cold and warm, and `gpurel --help`, beside starting JAX."""

import os
import statistics
import subprocess
import sys
import tempfile
import time


def seconds(arguments: list[str], cache: str) -> float:
    start = time.perf_counter()
    environment = os.environ | {"XDG_CACHE_HOME": cache}
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL, env=environment)
    return time.perf_counter() - start


def main() -> None:
    run = ["-m", "gpurel", "run", "rts96"]
    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            rounds.append([seconds(command, cache) for command in (["-c", "import jax; jax.numpy.zeros(1)"], run, run)])
    baseline, cold, warm = (statistics.median(times) for times in zip(*rounds))
    help_s = statistics.median(seconds(["-m", "gpurel", "--help"], "") for _ in range(3))
    print(f"JAX alone {baseline:.2f} s; --help {help_s:.2f} s: {help_s / baseline:.2f} times")
    print(f"cold {cold:.2f} s: {cold / baseline:.2f} times; warm {warm:.2f} s: {warm / baseline:.2f} times")


if __name__ == "__main__":
    main()
