"""How the CPU kernels are compiled, and where their machine code is kept between runs.

Every compiled function carries one of four decorators:

    @kernel          Python calls it, and its machine code is cached on disk
    @vector_kernel   the same, with its loops vectorised
    @routine         only other compiled functions call it
    @inlined         a routine that is copied into each of its callers

All are compiled without numba's runtime, so they cannot create arrays.
"""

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
from numba.core.types import Type as NumbaType

Function = TypeVar("Function", bound=Callable[..., Any])
# Compiled code reads the fields of a NumPy record as attributes, which no static type describes.
Record = Any  # one element of a structured array; setting a field writes to the array
Records = Any  # a structured array

_COMMON_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",  # no check for a division by zero
    "_nrt": False,  # no runtime, so a call does not count the references to each of its arrays
}
# Loops over a few areas or stores are too short to vectorise. A routine is optimised again within each caller, so
# it is optimised only lightly beforehand, which saves time in compiling.
_ROUTINE_SETTINGS = {"LOOP_VECTORIZE": 0, "OPT": type(numba.config.OPT)(1)}  # type: ignore[attr-defined]


def record(**fields: type) -> np.dtype:
    """Returns the dtype of a structured array with these fields, in this order and aligned as in a C struct."""
    return np.dtype(list(fields.items()), align=True)


@cache
def _cache_folder() -> str | None:
    """Returns the folder for the machine code of this version of the kernels, or None if none can be written.

    Numba notices a change to a kernel's own file only, and not to the files of the routines that it calls. The folder
    is therefore named by a hash of every module in this directory. Whatever a kernel calls, and every constant that it
    reads, must be defined in one of them.
    """
    sources = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    version = hashlib.sha256(sources).hexdigest()[:16]
    try:
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpurel"
        root.mkdir(parents=True, exist_ok=True, mode=0o700)
        folder = root / f"cpu-{version}"
        folder.mkdir(exist_ok=True)
    except (OSError, RuntimeError):  # the latter if the user has no home directory
        return None
    return str(folder) if os.access(folder, os.W_OK) else None


@contextmanager
def _numba_settings(**settings: object) -> Iterator[None]:
    """Changes numba's settings for the time being. They belong to the whole process, so they are restored on exit."""
    with global_compiler_lock:
        previous = {name: getattr(numba.config, name) for name in settings}
        vars(numba.config).update(settings)
        try:
            yield
        finally:
            vars(numba.config).update(previous)


def _general_type(argument_type: NumbaType) -> NumbaType:
    """Returns the type for which to compile an argument: never that of one constant, nor a 32-bit integer."""
    argument_type = numba.types.unliteral(argument_type)
    return numba.int64 if argument_type in (numba.int32, numba.uint32) else argument_type


def _jit(function: Function, settings: dict[str, Any], **options: Any) -> Function:
    """Wraps a function so that its first call compiles it, under numba's `settings` and with `njit`'s `options`."""
    dispatcher = numba.njit(**_COMMON_OPTIONS, **options)(function)
    numba_compile = dispatcher.compile

    def compile_for_general_types(argument_types: tuple[NumbaType, ...]) -> object:
        """Numba would compile a routine again for each constant and each width of integer that it is called with."""
        with _numba_settings(**settings):
            return numba_compile(tuple(map(_general_type, argument_types)))

    dispatcher.compile = compile_for_general_types
    return dispatcher  # type: ignore[no-any-return]


def kernel(function: Function, vectorise: bool = False) -> Function:
    """Compiles a function that Python calls, and caches its machine code on disk."""
    folder = _cache_folder()
    with _numba_settings(CACHE_DIR=folder):
        return _jit(function, {"LOOP_VECTORIZE": int(vectorise)}, cache=folder is not None, no_cfunc_wrapper=True)


def vector_kernel(function: Function) -> Function:
    """Compiles a kernel whose loops are long enough to be worth vectorising."""
    return kernel(function, vectorise=True)


def routine(function: Function) -> Function:
    """Compiles a function that only compiled code calls. It has no entry point for Python, which must not call it."""
    return _jit(function, _ROUTINE_SETTINGS, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inlined(function: Function) -> Function:
    """Compiles a short routine, which is copied into each of its callers."""
    return _jit(function, _ROUTINE_SETTINGS, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
