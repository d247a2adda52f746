"""SuperLU as the linear solver inside a kernel."""

import os
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gpurel_kernels.ac_network import Matrix, Solve


def _factorised(entries: bytes, row: bytes, column: bytes) -> Callable[[np.ndarray], np.ndarray]:
    """A matrix that cannot be factorised gives NaN, which ends the kernel's search."""
    values, (rows, columns) = np.frombuffer(entries), (np.frombuffer(part, np.int32) for part in (row, column))
    there, size = values != 0, int(columns[-1]) + 1
    matrix = sparse.csc_array(
        (values[there], rows[there], np.searchsorted(columns[there], np.arange(size + 1))), (size, size)
    )
    try:
        return splu(matrix, relax=1, panel_size=1).solve if np.isfinite(values).all() else partial(np.multiply, np.nan)  # type: ignore[no-any-return]
    except RuntimeError:
        return partial(np.multiply, np.nan)


# A step solves twice with one matrix. Its factors must be made and freed by one lasting thread, which JAX's are not.
_KEEPERS = [(ThreadPoolExecutor(1), lru_cache(2)(_factorised)) for _ in range(min(os.cpu_count() or 1, 4))]


def _solved(row: Any, column: Any, entries: Any, right: Any) -> np.ndarray:
    """Floats travel as pairs of words, since the thread that JAX calls this in may not be set for 64 bits."""
    matrix, right = (
        [np.asarray(part).tobytes() for part in (entries, row, column)],
        np.asarray(right).view(float).ravel(),
    )
    thread, factorised = _KEEPERS[zlib.adler32(matrix[0]) % len(_KEEPERS)]
    return thread.submit(lambda: factorised(*matrix)(right)).result().view(np.uint32).reshape(-1, 2)


def on_host(matrix: Matrix, entries: jax.Array) -> Solve:
    def solve(right: jax.Array) -> jax.Array:
        words = [jax.lax.bitcast_convert_type(values, np.uint32) for values in (entries, right)]
        return jax.lax.bitcast_convert_type(
            jax.pure_callback(_solved, words[1], matrix.row, matrix.column, *words), float
        )

    return solve
