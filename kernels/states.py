"""System states, and the random draws that every sampler builds them from."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.tables import Table

# Components have streams from FIRST_TERM_STREAM up, so these two never collide with one.
LOAD_GROUP_STREAM, MIXTURE_STREAM, FIRST_COMPONENT_STREAM = 0, 1, 2
BLOCK = 4096  # states drawn and judged at a time
_MOST_SCANNED = 8  # a row this short is quicker to read through than to bisect


class States(NamedTuple):
    load_group: Table  # int32[n]
    level: Table  # int32[n, tables]: the value that each term takes


def random_words(address: Array, streams: Array, count: int) -> Array:
    """uint64[streams, count], a function of `address` = (seed, stage, block) and each stream alone."""
    key = jax.random.key(address[0], impl="philox4x32")
    key = jax.random.fold_in(jax.random.fold_in(key, address[1]), address[2])
    return jax.vmap(lambda stream: jax.random.bits(jax.random.fold_in(key, stream), (count,), jnp.uint64))(streams)


# Compiled on its own: fused into a consumer, XLA recomputes the generator for every use of a word.
draw_words = jax.jit(random_words, static_argnums=2)


def unit_interval(words: Array) -> Array:
    """The top 53 bits as a float64 in [0, 1)."""
    return (words >> 11).astype(jnp.float64) * 2.0**-53


# Compiled on its own: the generator is slow to compile, and every sampler can then share it.
@partial(jax.jit, static_argnums=2)
def mixture_uniforms(address: Array, streams: Array, count: int) -> Array:
    """float64[count, 2 + tables]: uniforms for the step, the mixture component and each term."""
    fixed = jnp.array([LOAD_GROUP_STREAM, MIXTURE_STREAM], jnp.uint32)
    return unit_interval(random_words(address, jnp.concatenate([fixed, streams]), count)).T


def invert(cdf: Array, table: Array | int, uniform: Array) -> Array:
    """The first index at which `cdf[table]` exceeds `uniform`; bisection, so no row is copied."""
    width, flat = cdf.shape[-1], cdf.ravel()
    if width <= _MOST_SCANNED:
        passed = (look_up(flat, jnp.asarray(table * width + at)) <= uniform for at in range(width - 1))
        return sum(passed, jnp.zeros(uniform.shape, jnp.int32))

    def halve(_: int, span: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = span
        middle = (low + high) // 2
        above = look_up(flat, table * width + middle) > uniform
        return jnp.where(above, low, middle + 1), jnp.where(above, middle, high)

    start = jnp.zeros(uniform.shape, jnp.int32)
    return jax.lax.fori_loop(0, (width - 1).bit_length(), halve, (start, start + (width - 1)))[1]


def look_up(table: Array, index: Array) -> Array:
    """`table[index]`, for indices that are known to be in range; the checks are slow on a CPU."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def table_values(values: Array, level: Array) -> Array:
    """What each term is worth in one state."""
    return look_up(values.ravel(), jnp.arange(values.shape[0], dtype=jnp.int32) * values.shape[1] + level)


def exact_dot(left: Array, right: Array) -> Array:
    """A matrix product that a GPU may not round to TF32."""
    return jnp.matmul(left, right, precision=jax.lax.Precision.HIGHEST)
