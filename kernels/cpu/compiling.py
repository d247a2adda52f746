"""How the CPU kernels are compiled, and where their machine code is kept between runs."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])
Records = Any  # a NumPy array of records, whose fields a kernel reads as attributes

# Counting the references to each array in every call would cost more than a step of dispatch does.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
# Loops over a few areas or stores are too short to vectorise. A routine is optimised again within each caller, so
# doing much to it beforehand doubles the time to compile and gains nothing.
_ROUTINE_SETTINGS = {"LOOP_VECTORIZE": 0, "OPT": type(numba.config.OPT)(1)}  # type: ignore[attr-defined]


def record(**fields: type) -> np.dtype:
    """The type of an array of records with these fields."""
    return np.dtype(list(fields.items()), align=True)


@cache
def _cache_folder() -> str | None:
    """A folder for this version of the kernels, or None if none can be written.

    Numba notices a change to a kernel's own file only, and not to the files of those that it calls.
    """
    sources = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    try:
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpurel"
        root.mkdir(parents=True, exist_ok=True, mode=0o700)
        folder = root / f"cpu-{hashlib.sha256(sources).hexdigest()[:16]}"
        folder.mkdir(exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return str(folder) if os.access(folder, os.W_OK) else None


@contextmanager
def _settings(**settings: Any) -> Iterator[None]:
    """Numba's settings are the whole process's, so the caller gets its own back."""
    with global_compiler_lock:
        before = {name: getattr(numba.config, name) for name in settings}
        vars(numba.config).update(settings)
        try:
            yield
        finally:
            vars(numba.config).update(before)


def _widened(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if kind in (numba.int32, numba.uint32) else kind


def _compiled(function: Function, settings: dict[str, Any], **options: Any) -> Function:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    compile_for = dispatcher.compile

    def compile_once(argument_types: tuple[Any, ...]) -> Any:
        """Numba would compile a routine again for each constant and each width of integer that it is called with."""
        with _settings(**settings):
            return compile_for(tuple(map(_widened, argument_types)))

    dispatcher.compile = compile_once
    return dispatcher  # type: ignore[no-any-return]


def kernel(function: Function, vectorise: bool = False) -> Function:
    """Compiles a function that Python calls, and keeps the machine code."""
    folder = _cache_folder()
    with _settings(CACHE_DIR=folder):
        return _compiled(function, {"LOOP_VECTORIZE": int(vectorise)}, cache=folder is not None, no_cfunc_wrapper=True)


def vector_kernel(function: Function) -> Function:
    """A kernel whose loops are long."""
    return kernel(function, vectorise=True)


def routine(function: Function) -> Function:
    """Compiles a function that only kernels call."""
    return _compiled(function, _ROUTINE_SETTINGS, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inlined(function: Function) -> Function:
    """A short routine, which is copied into each of its callers."""
    return _compiled(function, _ROUTINE_SETTINGS, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
