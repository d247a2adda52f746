"""System states, and the random draws that the JAX kernels build them from.

Random numbers come from Philox, a counter-based generator, so a draw depends on its address (seed, stage, block) and
its stream, and on nothing that was drawn before. Each outage table has a stream of its own. A uniform number then
becomes a level of its table by inversion of the table's CDF.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels import philox
from gpurel_kernels.tables import Table

BLOCK = 4096  # states drawn and evaluated at a time

LOAD_GROUP_STREAM = 0
MIXTURE_STREAM = 1  # picks the distribution of a mixture that a state is drawn from
FIRST_COMPONENT_STREAM = 2  # units and lines have streams from here up, so they never collide with those two

# The columns of `mixture_uniforms`.
LOAD_GROUP_COLUMN = 0
MIXTURE_COLUMN = 1
FIRST_TABLE_COLUMN = 2

WORD_BITS = 64
_FLOAT64_BITS = 53  # in the significand
_MOST_SCANNED = 8  # a CDF this short is quicker to read through than to bisect


class States(NamedTuple):
    """Some states of a system, as a sampler draws them. Each one's row is drawn later, within its load group."""

    load_group: Table  # int32[n]
    level: Table  # int32[n, tables]: the level of each outage table, where 0 is its worst outage


def random_words(address: Array, streams: Array, count: int) -> Array:
    """Return random words uint64[streams, count], which depend on `address` = (seed, stage, block) and the stream."""
    seed, stage, block = address
    block_key = philox.subkey(philox.subkey(philox.key_of(seed), stage), block)
    # Without the barrier, XLA would derive the stream's key again for every word.
    stream_keys = jax.lax.optimization_barrier(philox.subkey(block_key, streams))
    return philox.words(stream_keys, count)


# Compiled on its own: fused into a consumer, XLA recomputes the generator for every use of a word.
draw_words = jax.jit(random_words, static_argnums=2)


def unit_interval(words: Array) -> Array:
    """Return the top 53 bits of each word as a float64 in [0, 1)."""
    return (words >> (WORD_BITS - _FLOAT64_BITS)).astype(jnp.float64) * 2.0**-_FLOAT64_BITS


# Compiled on its own: the generator is slow to compile, and every sampler can then share it.
@partial(jax.jit, static_argnums=2)
def mixture_uniforms(address: Array, streams: Array, count: int) -> Array:
    """Return the uniform numbers float64[count, 2 + tables] from which `count` states are drawn.

    A state has one for its load group, one for its component of the mixture, and one for each outage table, whose
    streams are `streams`.
    """
    fixed_streams = jnp.array([LOAD_GROUP_STREAM, MIXTURE_STREAM], jnp.uint32)
    words = random_words(address, jnp.concatenate([fixed_streams, streams]), count)
    return unit_interval(words).T


def invert(cdf: Array, table: Array | int, uniform: Array) -> Array:
    """Draw by inversion: return the first index at which the row `cdf[table]` exceeds `uniform`.

    If none does, it is the last index. `table` broadcasts against `uniform`, whose shape the result has. Entries are
    read one by one, so no row is copied.
    """
    width = cdf.shape[-1]
    flat_cdf = cdf.ravel()
    if width <= _MOST_SCANNED:
        entries_passed = jnp.zeros(uniform.shape, jnp.int32)
        for index in range(width - 1):
            entries_passed += look_up(flat_cdf, jnp.asarray(table * width + index)) <= uniform
        return entries_passed

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) // 2
        above = look_up(flat_cdf, table * width + middle) > uniform
        return jnp.where(above, low, middle + 1), jnp.where(above, middle, high)

    first = jnp.zeros(uniform.shape, jnp.int32)
    last = first + (width - 1)
    _, high = jax.lax.fori_loop(0, (width - 1).bit_length(), halve, (first, last))
    return high


def look_up(table: Array, index: Array) -> Array:
    """Return `table[index]`, for indices that are known to be in range. The usual checks are slow on a CPU."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def table_values(values: Array, level: Array) -> Array:
    """Return each table's value at its `level` in one state. `values` is [tables, levels], and `level` is [tables]."""
    tables, levels = values.shape
    return look_up(values.ravel(), jnp.arange(tables, dtype=jnp.int32) * levels + level)


def exact_dot(left: Array, right: Array) -> Array:
    """Return the matrix product at full precision. By default, a GPU may round its factors to TF32."""
    return jnp.matmul(left, right, precision=jax.lax.Precision.HIGHEST)
