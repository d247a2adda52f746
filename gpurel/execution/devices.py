"""The device and the JAX settings of a study."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import jax

from gpurel.errors import InputError

_starting = threading.Lock()


class _PluginFailures(logging.Handler):
    """JAX tells of a plugin that cannot be loaded only in its log."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.reasons: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info and record.exc_info[1]
        self.reasons.append(record.getMessage() + (f": {error}" if error else ""))


def _start_backends(platforms: str | None) -> None:
    """JAX reads its list of platforms once, so the caller's setting can be put back at once."""
    asked = jax.config.jax_platforms  # type: ignore[attr-defined]
    jax.config.update("jax_platforms", platforms)
    try:
        jax.local_devices()
    finally:
        jax.config.update("jax_platforms", asked)


def _local_gpus() -> list[Any]:
    try:
        return jax.local_devices(backend="gpu")
    except RuntimeError:
        return []


@cache
def _start_jax() -> str:
    """Starts JAX with a CPU among its devices, which the host's work needs. Returns the result of `gpu_failure`."""
    asked = jax.config.jax_platforms  # type: ignore[attr-defined]
    platforms = asked.split(",") if asked else []
    failures, jax_log = _PluginFailures(), logging.getLogger("jax._src.xla_bridge")
    jax_log.addHandler(failures)
    try:
        _start_backends(",".join(dict.fromkeys([*platforms, "cpu"])) if platforms else asked)
    except RuntimeError as error:
        failures.reasons.append(str(error))
        _start_backends("cpu")
    finally:
        jax_log.removeHandler(failures)
    if _local_gpus():
        return ""
    try:
        jax.local_devices(backend="cuda")
    except RuntimeError as error:
        if "failed to initialize" in str(error):  # JAX kept the reason, and logged only a guess
            failures.reasons = [str(error)]
    if not failures.reasons and set(platforms) - {"cpu"}:
        return f"JAX_PLATFORMS is {asked}, and JAX finds no such GPU"
    return "; ".join(" ".join(reason.split()) for reason in failures.reasons)


def gpu_failure() -> str:
    """JAX's reason, where a GPU is installed or asked for and cannot be had. Otherwise empty."""
    with _starting:
        return _start_jax()


def devices_of(wanted: str) -> list[Any]:
    """`wanted` is a value of `--device`."""
    failure = gpu_failure()
    if wanted != "cpu" and (gpus := _local_gpus()):
        return gpus
    if wanted == "gpu":
        if failure:
            raise InputError(f"--device gpu: the GPU cannot be used ({failure}); put that right, or use --device cpu")
        if jax.config.jax_platforms == "cpu":  # type: ignore[attr-defined]
            raise InputError("--device gpu: JAX_PLATFORMS is cpu, which hides any GPU; unset it, or use --device cpu")
        raise InputError(
            '--device gpu: JAX finds no GPU; install CUDA support with `pip install ".[cuda]"` in the gpurel '
            "checkout, or use --device cpu"
        )
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError as error:
        raise InputError(
            f"--device {wanted}: this process has started JAX without the CPU ({error}); add cpu to JAX_PLATFORMS"
        ) from None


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


def to_device(kind: Any, *arrays: Any) -> Any:
    return jax.device_put(kind(*arrays))


@contextmanager
def host_threads(solves_power_flows: bool) -> Iterator[None]:
    """A power flow makes many small matrix products on the host, and BLAS's threads slow those several times."""
    if not solves_power_flows:
        yield
        return
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield
