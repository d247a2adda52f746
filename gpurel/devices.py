"""The device and the JAX settings of a study."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax

from .errors import InputError


def devices_of(wanted: str) -> list[Any]:
    """`wanted` is a value of `--device`."""
    try:
        return jax.local_devices(backend="cpu" if wanted == "cpu" else "gpu")
    except RuntimeError:
        if wanted == "gpu":
            raise InputError(
                '--device gpu: JAX finds no GPU; install CUDA support with `pip install ".[cuda]"` in the gpurel '
                "checkout, or use --device cpu"
            ) from None
        return jax.local_devices(backend="cpu")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_bytes(device: Any) -> int | None:
    """None where the device does not say, as a CPU does not."""
    memory = device.memory_stats() or {}
    return memory["bytes_limit"] - memory.get("bytes_in_use", 0) if "bytes_limit" in memory else None


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, jax.errors.JaxRuntimeError | ValueError) and "RESOURCE_EXHAUSTED" in str(error)


@contextmanager
def on_device(wanted: str) -> Iterator[str]:
    """Yields "cpu" or "gpu". The caller's JAX configuration is as before on leaving."""
    device = devices_of(wanted)[0]
    with (
        jax.enable_x64(True),
        jax.default_device(device),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        try:
            yield "cpu" if device.platform == "cpu" else "gpu"
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            raise InputError(
                f"the memory of the {device.platform} does not hold this case's tables and one block of states; free "
                "it of other work, or use --device cpu or a larger machine"
            ) from error


def current_device() -> str:
    """Inside `on_device`."""
    return "cpu" if jax.device_put(0).device.platform == "cpu" else "gpu"


def keep_compiled_kernels() -> None:
    """Turn on a per-user compilation cache. It changes the whole process, so it is for the command line and workers."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpurel"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return  # the cache only saves time
    if os.access(folder, os.W_OK) and "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
