"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import time
from typing import Any, NamedTuple

# A small parent, since a child's peak memory starts from that of the process that forks it.
_METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Measured(NamedTuple):
    result: dict[str, Any]
    seconds: float
    peak_gb: float


def command(*arguments: object, cache: str | None = None) -> Measured:
    """Runs one whole `gpurel` command. `cache` is a folder for its compiled kernels, in place of the user's."""
    line = [sys.executable, "-c", _METER, sys.executable, "-m", "gpurel", *map(str, arguments), "--json"]
    start = time.perf_counter()
    output = subprocess.check_output(line, env=os.environ | ({"XDG_CACHE_HOME": cache} if cache else {}))
    seconds = time.perf_counter() - start
    result, _, peak_kb = output.strip().rpartition(b"\n")
    return Measured(json.loads(result), seconds, int(peak_kb) / 2**20)  # Linux counts kilobytes
