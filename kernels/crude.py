"""Crude sampling by lazy bits.

The leading bits of each uniform bound a state's outages and load from above. Most states pass every
cut even so; only the others draw their remaining bits and go on to the exact test.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import States, exact_dot, invert, look_up, random_words, unit_interval

PREFIX_BITS = 12
BUCKETS = 1 << PREFIX_BITS
LANES = 5  # states served by one 64-bit word
_MOST_UNROLLED = 256  # cuts x terms; past this the compile time outweighs the gain


class CrudeTables(NamedTuple):
    streams: Array  # uint32[tables + 1], the step's last
    cdf: Array  # [tables, levels]
    load_group_cdf: Array  # [1, steps], over `step_order`
    step_order: Array  # int32[steps]
    worst_value: Array  # float32[tables, BUCKETS]
    least_reserve: Array  # float32[cuts, BUCKETS], less a slack that covers float32 rounding
    coefficients: Array  # float32[cuts, tables]


def _prefix(words: Array, lane: Array | int) -> Array:
    return ((words >> (PREFIX_BITS * lane)) & (BUCKETS - 1)).astype(jnp.int32)


def _may_fail(tables: CrudeTables, bucket: Array) -> Array:
    cuts, outage_tables = tables.coefficients.shape
    if cuts * outage_tables > _MOST_UNROLLED:
        offsets = BUCKETS * jnp.arange(outage_tables, dtype=jnp.int32)[:, None]
        lost = exact_dot(tables.coefficients, look_up(tables.worst_value.ravel(), bucket[:-1] + offsets))
        return (lost > tables.least_reserve[:, bucket[-1]]).any(0)
    values = [look_up(tables.worst_value[outage_table], bucket[outage_table]) for outage_table in range(outage_tables)]
    flagged = jnp.zeros(bucket.shape[1], bool)
    for cut in range(cuts):
        loss = sum(
            tables.coefficients[cut, outage_table] * values[outage_table] for outage_table in range(outage_tables)
        )
        flagged |= loss > look_up(tables.least_reserve[cut], bucket[-1])
    return flagged


@jax.jit
def screen(tables: CrudeTables, words: Array, lane: Array) -> Array:
    """bool[words]: the states of one lane that their leading bits do not clear."""
    return _may_fail(tables, _prefix(words, lane))


@jax.jit
def complete(tables: CrudeTables, words: Array, address: Array, chosen: Array) -> States:
    """The states numbered `chosen` (word x LANES + lane), with their remaining bits drawn."""
    bucket = _prefix(words[:, chosen // LANES], (chosen % LANES).astype(jnp.uint64))
    rest = random_words(address, tables.streams, chosen.shape[0]) >> PREFIX_BITS
    uniform = unit_interval((bucket.astype(jnp.uint64) << (64 - PREFIX_BITS)) | rest)
    level = invert(tables.cdf, jnp.arange(tables.cdf.shape[0]), uniform[:-1].T)
    return States(tables.step_order[invert(tables.load_group_cdf, 0, uniform[-1])], level)
