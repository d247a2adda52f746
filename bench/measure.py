"""What the benchmarks share."""

import os
import subprocess
import sys


def peak_memory_mb(*arguments: object) -> float:
    """Of one `gpurel` command."""
    command = [sys.executable, "-m", "gpurel", *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return usage.ru_maxrss / 1024  # Linux counts kilobytes
