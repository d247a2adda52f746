"""Whether this machine's device gives the CPU's results, on every kind of kernel.

python bench/device_check.py

The random bits are the same on both, but rounding can send a search or a training another way. So an index passes
within 4 standard errors of the difference of two independent runs, and an exact one within 1e-6 of its value.
"""

import math
import sys
from collections.abc import Iterator

from chronology import with_batteries

import gpurel
from gpurel.execution.devices import on_device

RTS79 = gpurel.load_case("rts79")
RTS96 = gpurel.load_case("rts96")
STUDIES = {
    "enumeration": (gpurel.load_case("rbts"), {"order": 3}),
    "crude": (RTS96, {"sampler": "crude", "samples": 20_000_000}),
    **{name: (RTS96, {"sampler": name, "samples": 20_000}) for name in ("ce", "bins", "cuts")},
    "pseudo-sequential": (RTS79, {"method": "pseudo-sequential", "samples": 4096}),
    "next-event": (RTS79, {"method": "next-event", "sampler": "crude", "samples": 2048}),
    "storage": (with_batteries(RTS96), {"samples": 1024}),
    "dc": (RTS79, {"network": "dc", "peak": True, "sampler": "crude", "samples": 50_000}),
    "ac": (RTS79, {"network": "ac", "peak": True, "sampler": "crude", "samples": 500}),
    "dynamic": (
        gpurel.load_case("rts79-dynamic"),
        {"network": "dynamic", "sampler": "crude", "peak": True, "samples": 128},
    ),
}


def gaps(one: gpurel.Result, other: gpurel.Result) -> Iterator[float]:
    """Of each index, as a share of what is allowed."""
    for name, ours in one.indices.items():
        theirs = other.indices[name]
        noise = 4 * math.hypot(ours.std_error, theirs.std_error) * bool(one.sampler)
        yield abs(ours.value - theirs.value) / (noise + 1e-6 * abs(ours.value) + 1e-300)


def main() -> None:
    with on_device("auto") as device:
        same = device == "cpu"
    print("There is no GPU, so the CPU's stacked batches stand in for one." if same else "The GPU against the CPU.")
    failures = 0
    for name, (case, options) in STUDIES.items():
        cpu = gpurel.assess(case, device="cpu", **options)
        found = gpurel.assess(case, batch=2 if same else None, **options)
        passed = all(gap <= 1 for gap in gaps(cpu, found))
        values = " and ".join(f"{one.indices['eens_mwh'].value:.10g}" for one in (cpu, found))
        print(f"{name}: {'agrees' if passed else 'DIFFERS'}; EENS {values} MWh", flush=True)
        failures += not passed
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
