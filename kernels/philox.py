"""Philox 4x32-10, a counter-based random generator: a keyed function that scrambles four 32-bit numbers.

Its outputs for different counters are as good as independent, so any draw can be made without those before it. Each of
ten rounds takes the counter (a, b, c, d) and the key (k, l) to

    (high(M1 c) ^ b ^ k,  low(M1 c),  high(M0 a) ^ d ^ l,  low(M0 a)),

where high and low are the halves of a 64-bit product, and then adds a constant to each half of the key.

JAX has this generator too, but the way in which it lays out keys and counters changes between its releases. Here that
layout is fixed, so a seed gives the same draws under every release.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

_ROUNDS = 10
_M0 = np.uint32(0xD2511F53)
_M1 = np.uint32(0xCD9E8D57)
_KEY_STEPS = np.uint32(0x9E3779B9), np.uint32(0xBB67AE85)
_HALF_BITS = np.uint64(32)
_ZERO = np.uint32(0)


class Key(NamedTuple):
    """uint32 each, of any one shape."""

    first: ArrayLike
    second: ArrayLike


Counter = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]  # uint32 each; they broadcast against the key


def _product(multiplier: np.uint32, number: Array) -> tuple[Array, Array]:
    """Return the high and the low 32 bits of their product."""
    return jax.lax.mulhi(multiplier, number), multiplier * number


@jax.jit  # so that its rounds are traced once for each shape
def scramble(key: Key, counter: Counter) -> tuple[Array, Array, Array, Array]:
    """Return the generator's four outputs for that key and counter."""
    first_key, second_key = map(jnp.asarray, key)
    a, b, c, d = map(jnp.asarray, counter)
    for _ in range(_ROUNDS):
        high_of_a, low_of_a = _product(_M0, a)
        high_of_c, low_of_c = _product(_M1, c)
        a = high_of_c ^ b ^ first_key
        b = low_of_c
        c = high_of_a ^ d ^ second_key
        d = low_of_a
        first_key += _KEY_STEPS[0]
        second_key += _KEY_STEPS[1]
    return a, b, c, d


def key_of(seed: Array) -> Key:
    """Return the key of a seed from 0 to 2^63 - 1."""
    high = (seed.astype(jnp.uint64) >> _HALF_BITS).astype(jnp.uint32)
    low = seed.astype(jnp.uint32)
    first, second, _, _ = scramble(Key(_ZERO, _ZERO), (high, low, _ZERO, _ZERO))
    return Key(first, second)


def subkey(key: Key, number: Array) -> Key:
    """Return an independent key for each `number`, of which the low 32 bits count."""
    first, second, _, _ = scramble(key, (_ZERO, _ZERO, _ZERO, number.astype(jnp.uint32)))
    return Key(first, second)


def words(key: Key, count: int) -> Array:
    """Return uint64[..., count]: the first `count` random words of each key."""
    each_key = Key(jnp.asarray(key.first)[..., None], jnp.asarray(key.second)[..., None])
    high, low, _, _ = scramble(each_key, (_ZERO, jnp.arange(count, dtype=jnp.uint32), _ZERO, _ZERO))
    return high.astype(jnp.uint64) << _HALF_BITS | low.astype(jnp.uint64)
