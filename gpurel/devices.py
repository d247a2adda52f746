"""The device and the JAX settings of a study."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import jax

from .errors import InputError


@contextmanager
def on_device(wanted: str) -> Iterator[str]:
    """Yields "cpu" or "gpu". The caller's JAX configuration is as before on leaving."""
    try:
        device = jax.devices("cpu" if wanted == "cpu" else "gpu")[0]
    except RuntimeError:
        if wanted == "gpu":
            raise InputError(
                '--device gpu: JAX finds no GPU; install CUDA support with `pip install ".[cuda]"` in the gpurel '
                "checkout, or use --device cpu"
            ) from None
        device = jax.devices("cpu")[0]
    with (
        jax.enable_x64(True),
        jax.default_device(device),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield "cpu" if device.platform == "cpu" else "gpu"


def keep_compiled_kernels() -> None:
    """Turn on a per-user compilation cache. It changes the whole process, so it is for the command line."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpurel"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return  # the cache only saves time
    if os.access(folder, os.W_OK) and "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
