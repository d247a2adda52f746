"""Starting JAX, choosing between the CPU and the GPUs, and the settings under which a study computes.

gpurel may be one library among others in a process, so JAX's settings are changed only while a study runs. The one
exception is `keep_compiled_kernels`.
"""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from gpurel.errors import InputError

Record = TypeVar("Record")
_start_lock = threading.Lock()


class _PluginFailures(logging.Handler):
    """Collects the warnings in JAX's log, which is the only place where it reports a plugin that cannot be loaded."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.reasons: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        reason = record.getMessage()
        if record.exc_info:
            _, error, _ = record.exc_info
            if error:
                reason += f": {error}"
        self.reasons.append(reason)


def _configured_platforms() -> str | None:
    """Return the caller's `JAX_PLATFORMS`, a list with commas. JAX chooses for itself if it is None or empty."""
    return jax.config.jax_platforms  # type: ignore[attr-defined]


def _start_backends(platforms: str | None) -> None:
    """Start JAX on `platforms`. It reads that setting only once, so the caller's own is put back straight away."""
    configured = _configured_platforms()
    jax.config.update("jax_platforms", platforms)
    try:
        jax.local_devices()
    finally:
        jax.config.update("jax_platforms", configured)


def _local_gpus() -> list[jax.Device]:
    try:
        return jax.local_devices(backend="gpu")
    except RuntimeError:
        return []


def _start_with_cpu(configured: str | None) -> list[str]:
    """Start JAX on the configured platforms and the CPU, or else on the CPU alone. Returns what went wrong."""
    platforms = configured
    if configured:
        without_repeats = dict.fromkeys([*configured.split(","), "cpu"])
        platforms = ",".join(without_repeats)
    failures = _PluginFailures()
    jax_log = logging.getLogger("jax._src.xla_bridge")
    jax_log.addHandler(failures)
    try:
        _start_backends(platforms)
    except RuntimeError as error:
        failures.reasons.append(str(error))
        _start_backends("cpu")
    finally:
        jax_log.removeHandler(failures)
    return failures.reasons


@cache
def _start_jax() -> str:
    """Start JAX once, with a CPU among its devices for the host's work. Returns the text of `gpu_failure`."""
    configured = _configured_platforms()
    reasons = _start_with_cpu(configured)
    if _local_gpus():
        return ""
    try:
        jax.local_devices(backend="cuda")
    except RuntimeError as error:
        if "failed to initialize" in str(error):  # JAX kept the reason, and logged only a guess
            reasons = [str(error)]
    asks_for_gpu = configured and any(platform != "cpu" for platform in configured.split(","))
    if asks_for_gpu and not reasons:
        return f"JAX_PLATFORMS is {configured}, and JAX finds no such GPU"
    one_line_reasons = [" ".join(reason.split()) for reason in reasons]
    return "; ".join(one_line_reasons)


def gpu_failure() -> str:
    """Return why a GPU that is installed or asked for cannot be used, or else "". The first call starts JAX."""
    with _start_lock:
        return _start_jax()


def _no_gpu_error(failure: str) -> InputError:
    """Return the error for `--device gpu` where there is none. `failure` is from `gpu_failure`."""
    if failure:
        return InputError(f"--device gpu: the GPU cannot be used ({failure}); put that right, or use --device cpu")
    if _configured_platforms() == "cpu":
        return InputError("--device gpu: JAX_PLATFORMS is cpu, which hides any GPU; unset it, or use --device cpu")
    return InputError(
        '--device gpu: JAX finds no GPU; install CUDA support with `pip install ".[cuda]"` in the gpurel '
        "checkout, or use --device cpu"
    )


def devices_of(wanted: str) -> list[jax.Device]:
    """Return this process's devices for a value of `--device`: "cpu", "gpu", or "auto" for the GPUs if it has any."""
    failure = gpu_failure()
    gpus = [] if wanted == "cpu" else _local_gpus()
    if gpus:
        return gpus
    if wanted == "gpu":
        raise _no_gpu_error(failure)
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError as error:
        raise InputError(
            f"--device {wanted}: this process has started JAX without the CPU ({error}); add cpu to JAX_PLATFORMS"
        ) from None


def usable_cores() -> int:
    """Return the number of cores that this process may run on, which a batch system can limit."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def free_bytes(device: jax.Device) -> int | None:
    """Return the device's free memory, or None if it does not report that, as a CPU does not."""
    memory = device.memory_stats() or {}
    if "bytes_limit" not in memory:
        return None
    return memory["bytes_limit"] - memory.get("bytes_in_use", 0)


def is_out_of_memory(error: Exception) -> bool:
    """Return whether this is JAX's error for a device whose memory has run out."""
    return isinstance(error, jax.errors.JaxRuntimeError | ValueError) and "RESOURCE_EXHAUSTED" in str(error)


@contextmanager
def on_device(wanted: str) -> Iterator[str]:
    """Compute on the first device of `--device` meanwhile, in this thread, and yield its kind: "cpu" or "gpu".

    It turns on float64 and the rules of promotion that the kernels are written for. The caller's JAX configuration is
    as before on leaving. A lack of device memory becomes an `InputError`.
    """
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
    """Return "cpu" or "gpu", for the device that the enclosing `on_device` chose."""
    return "cpu" if jax.device_put(0).device.platform == "cpu" else "gpu"


def library_versions() -> dict[str, str]:
    """Return the versions of the libraries whose rounding, or whose random draws, a result's last digits depend on."""
    return {"jax": jax.__version__, "numpy": np.__version__}


def share_gpu_memory() -> None:
    """Have JAX take a GPU's memory as it needs it, and not three quarters at once, unless the user has chosen.

    It changes the whole process and must come before JAX starts, so it is for the command line and workers.
    """
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def keep_compiled_kernels() -> None:
    """Turn on a per-user compilation cache. It changes the whole process, so it is for the command line and workers.

    It does nothing if `JAX_COMPILATION_CACHE_DIR` is set, or if the cache's folder cannot be written.
    """
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpurel"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return  # the cache only saves time
    if os.access(folder, os.W_OK) and "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def to_device(kind: Callable[..., Record], *arrays: Any) -> Record:
    """Return the record `kind(*arrays)`, such as a kernel's tables, with its arrays on the current device."""
    return jax.device_put(kind(*arrays))


@contextmanager
def host_threads(solves_power_flows: bool) -> Iterator[None]:
    """Hold BLAS to one thread meanwhile, if the study solves power flows.

    A power flow makes many small matrix products on the host, which BLAS's threads only slow down. The limit holds for
    the whole process.
    """
    if not solves_power_flows:
        yield
        return
    # These are slow to import, and only a power flow needs them.
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield
