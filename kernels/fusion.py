"""Two ways of steering XLA's CPU code in the transient simulation. They are for speed alone."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

_MOST_UNROLLED_TERMS = 40
T = TypeVar("T")


def unrolled_sum(terms: Callable[[int | slice], T], count: int) -> T:
    """Return the sum of `terms(index)` over `count` indices, as additions that XLA can fuse, not as a reduction.

    `terms(index)` is [..., lanes]. A long sum is a reduction after all, so `terms` must also take a slice, and then
    give [..., count, lanes].
    """
    if count > _MOST_UNROLLED_TERMS:
        return jax.tree.map(lambda stacked: stacked.sum(-2), terms(slice(None)))
    return reduce(add, map(terms, range(count)))


def computed_once(positive: Array, compute: Callable[[], T]) -> T:
    """Return `compute()`, and keep XLA from computing it again in each of its users.

    XLA cannot fuse through a branch, so the value is computed in one that is always taken. `positive` is any scalar
    above 0 whose value the compiler does not know.
    """
    shapes = jax.eval_shape(compute)

    def zeros() -> T:
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)

    return jax.lax.cond(positive > 0, compute, zeros)
