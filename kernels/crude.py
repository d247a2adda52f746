"""The kernels of crude sampling, which draws most of a state's random bits only if they can matter.

The first 12 bits of a uniform number, its *prefix*, place it in one of 4,096 equal *buckets* of [0, 1). A bucket bounds
the outage of a table from above, and the reserve of the load group from below. `screen` tests those bounds against the
cuts, in float32. Most states pass every cut even so. `complete` draws the remaining bits of the others, which then go
on to the exact test.

One 64-bit random word holds five prefixes. Here a *lane* is one of those five places in a word: state number s of a
block reads lane s % 5 of word s // 5.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import WORD_BITS, States, exact_dot, invert, look_up, random_words, unit_interval
from gpurel_kernels.tables import Table

PREFIX_BITS = 12
BUCKETS = 1 << PREFIX_BITS
LANES = WORD_BITS // PREFIX_BITS  # states served by one word
_MOST_UNROLLED = 256  # cuts x tables; past this, `screen` uses a matrix product. It affects only speed


class CrudeTables(NamedTuple):
    """The true distribution of the states, and the worst that each bucket allows."""

    streams: Table  # uint32[tables + 1]: that of each outage table, and then that of the load group
    cdf: Table  # [tables, levels]
    load_group_cdf: Table  # [1, load groups], in `load_group_order`
    load_group_order: Table  # int32[load groups]: sorted by reserve, so that the groups of a bucket are alike
    worst_value: Table  # float32[tables, BUCKETS]: the largest outage in the bucket
    least_reserve: Table  # float32[cuts, BUCKETS]: MW, less a slack that covers float32 rounding
    coefficients: Table  # float32[cuts, tables]: what each table's outage takes from the cut's reserve


def _bucket_in_lane(words: Array, lane: Array | int) -> Array:
    """Return the prefix that each word holds in that lane, which is the number of a bucket."""
    return ((words >> (PREFIX_BITS * lane)) & (BUCKETS - 1)).astype(jnp.int32)


def _may_fail_by_product(tables: CrudeTables, bucket: Array) -> Array:
    """Return bool[n]: whether the worst state in the buckets `bucket`, of shape [tables + 1, n], violates a cut."""
    table_count = tables.coefficients.shape[1]
    table_start = BUCKETS * jnp.arange(table_count, dtype=jnp.int32)[:, None]
    worst_outage = look_up(tables.worst_value.ravel(), bucket[:-1] + table_start)
    loss_by_cut = exact_dot(tables.coefficients, worst_outage)
    return (loss_by_cut > tables.least_reserve[:, bucket[-1]]).any(0)


def _may_fail_unrolled(tables: CrudeTables, bucket: Array) -> Array:
    """Return the same as `_may_fail_by_product`, by elementwise operations that XLA can fuse."""
    cut_count, table_count = tables.coefficients.shape
    worst_outage = [look_up(tables.worst_value[table], bucket[table]) for table in range(table_count)]
    may_fail = jnp.zeros(bucket.shape[1], bool)
    for cut in range(cut_count):
        loss = sum(tables.coefficients[cut, table] * worst_outage[table] for table in range(table_count))
        may_fail |= loss > look_up(tables.least_reserve[cut], bucket[-1])
    return may_fail


@jax.jit
def screen(tables: CrudeTables, words: Array, lane: Array) -> Array:
    """Return bool[n]: the states in one lane of `words` that may lose load, given their prefixes.

    `words` has the shape [tables + 1, n], and its last row is for the load group.
    """
    bucket = _bucket_in_lane(words, lane)
    if tables.coefficients.size > _MOST_UNROLLED:
        return _may_fail_by_product(tables, bucket)
    return _may_fail_unrolled(tables, bucket)


@jax.jit
def complete(tables: CrudeTables, words: Array, address: Array, chosen: Array) -> States:
    """Return the states with the numbers `chosen`: their prefixes are in `words`, and the rest is drawn at `address`.

    `address` must differ from that of `words`. The new bits are then independent of the prefixes, so the completed
    numbers are uniform within their buckets.
    """
    bucket = _bucket_in_lane(words[:, chosen // LANES], (chosen % LANES).astype(jnp.uint64))
    remaining_bits = random_words(address, tables.streams, chosen.shape[0]) >> PREFIX_BITS
    leading_bits = bucket.astype(jnp.uint64) << (WORD_BITS - PREFIX_BITS)
    uniform = unit_interval(leading_bits | remaining_bits)  # [tables + 1, chosen]
    level = invert(tables.cdf, jnp.arange(tables.cdf.shape[0]), uniform[:-1].T)
    load_group_rank = invert(tables.load_group_cdf, 0, uniform[-1])
    return States(load_group=tables.load_group_order[load_group_rank], level=level)
