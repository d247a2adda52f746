"""The devices of this process that a study runs on."""

from typing import NamedTuple

from gpurel.errors import InputError
from gpurel.execution.devices import devices_of
from gpurel.execution.launching import Launcher

_GPU_BATCH = 8  # the blocks that each GPU takes in one launch, without `--batch`; it cannot change an answer


class LocalDevices(NamedTuple):
    """The kind of device that a study uses, and what launches kernels on those devices."""

    device: str  # "cpu" or "gpu"
    launcher: Launcher


def local_devices(device: str, count: int | None = None, batch: int | None = None) -> LocalDevices:
    """Return the devices to use. The arguments are the values of `--device`, `--devices` and `--batch`."""
    available = devices_of(device)
    if count and count > len(available):
        raise InputError(f"--devices {count}: JAX finds {len(available)}; ask for no more, or drop it to use them all")
    if available[0].platform == "cpu":
        return LocalDevices("cpu", Launcher(available[:count], batch or 1))
    return LocalDevices("gpu", Launcher(available[:count], batch or _GPU_BATCH))
