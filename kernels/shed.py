"""The least total that a network must shed: all that chronology asks of it. States run along the last axis."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from . import flows
from .states import exact_dot

_MOST_UNROLLED = 24  # areas and ties


class Sets(NamedTuple):
    """Every set of areas that can be short on its own, connected or not."""

    members: Array  # [sets, areas]
    across: Array  # [sets, ties]: the rating into the set


Grid = Sets | flows.Network


def least_shed(grid: Grid, deficit: Array, tie_out: Array) -> Array:
    """MW [n], for `deficit[areas, n]` and `tie_out[ties, n]`."""
    if isinstance(grid, flows.Network):
        return flows.least_shed(grid, deficit, tie_out)
    if len(deficit) + len(tie_out) > _MOST_UNROLLED:
        need = exact_dot(grid.members, deficit) - exact_dot(grid.across, 1 - tie_out)
    else:  # inside a loop, a sum that fuses is quicker than a product
        need = jnp.asarray(sum(grid.members[:, area, None] * mw for area, mw in enumerate(deficit)))
        need -= sum(grid.across[:, tie, None] * (1 - out) for tie, out in enumerate(tie_out))
    return jnp.maximum(need.max(0), 0.0)


shortfalls = jax.jit(least_shed)
