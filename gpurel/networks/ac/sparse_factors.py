"""SuperLU on the host as the linear solver inside an AC kernel, for networks too large for dense factors.

The kernel calls back to the host for each solve. A callback cannot return factors, so it is sent the matrix each time,
and the host caches the factors by the matrix's bytes: an interior-point step solves twice with one matrix.
"""

import os
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import jax
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gpurel_kernels.ac_network import Solve, SparsePattern

_MOST_THREADS = 4
_CACHED_FACTORS = 2  # in each thread


def _no_solution(right_side: np.ndarray) -> np.ndarray:
    """Return NaN for every unknown, which ends the kernel's iteration."""
    return np.nan * right_side


def _factorise(entry_bytes: bytes, row_bytes: bytes, column_bytes: bytes) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that solves with the matrix, whose float64 entries and int32 positions are sorted by column."""
    entries = np.frombuffer(entry_bytes)
    if not np.isfinite(entries).all():
        return _no_solution
    row = np.frombuffer(row_bytes, np.int32)
    column = np.frombuffer(column_bytes, np.int32)
    size = int(column[-1]) + 1  # the pattern has the whole diagonal
    nonzero = entries != 0
    column_starts = np.searchsorted(column[nonzero], np.arange(size + 1))
    matrix = sparse.csc_array((entries[nonzero], row[nonzero], column_starts), (size, size))
    try:
        return splu(matrix, relax=1, panel_size=1).solve  # type: ignore[no-any-return]
    except RuntimeError:  # it is singular
        return _no_solution


class _SolverThread:
    """A thread with its own cache of factors.

    Factors must be made and freed by one lasting thread, which those that JAX calls back in are not.
    """

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(1)
        self._factorise = lru_cache(_CACHED_FACTORS)(_factorise)

    def solve(self, entry_bytes: bytes, row_bytes: bytes, column_bytes: bytes, right_side: np.ndarray) -> np.ndarray:
        def factorise_and_solve() -> np.ndarray:
            return self._factorise(entry_bytes, row_bytes, column_bytes)(right_side)

        return self._executor.submit(factorise_and_solve).result()


_THREADS = [_SolverThread() for _ in range(min(os.cpu_count() or 1, _MOST_THREADS))]


def _solve_on_host(row: jax.Array, column: jax.Array, entry_words: jax.Array, right_words: jax.Array) -> np.ndarray:
    """Solve one system, as the kernel's callback.

    Floats come and go as uint32[n, 2], since the thread that JAX calls this in may not be set for 64 bits.
    """
    entry_bytes = np.asarray(entry_words).tobytes()
    right_side = np.asarray(right_words).view(float).ravel()
    thread = _THREADS[zlib.adler32(entry_bytes) % len(_THREADS)]  # the same matrix meets the same cache
    solution = thread.solve(entry_bytes, np.asarray(row).tobytes(), np.asarray(column).tobytes(), right_side)
    return solution.view(np.uint32).reshape(-1, 2)


def factorise_on_host(matrix: SparsePattern, entries: jax.Array) -> Solve:
    """Return a function, for use in a kernel, that solves with the matrix of that pattern and those entries.

    It is the sparse counterpart of `ac_network.factorise_dense`. A matrix that cannot be factorised gives NaN.
    """

    def solve(right_side: jax.Array) -> jax.Array:
        entry_words = jax.lax.bitcast_convert_type(entries, np.uint32)
        right_words = jax.lax.bitcast_convert_type(right_side, np.uint32)
        result_like = jax.ShapeDtypeStruct(right_words.shape, right_words.dtype)
        words = jax.pure_callback(_solve_on_host, result_like, matrix.row, matrix.column, entry_words, right_words)
        return jax.lax.bitcast_convert_type(words, float)

    return solve
