"""The least total that a network must shed: all that chronology asks of it. States run along the last axis."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels import flows
from gpurel_kernels.states import exact_dot

_MOST_UNROLLED = 24  # areas and ties


class Sets(NamedTuple):
    """Every set of areas that can be short on its own, connected or not."""

    members: Array  # [sets, areas]
    across: Array  # [sets, ties]: the rating into the set


Grid = Sets | flows.Network


# What is known of some states: each set's MW of need, [sets, n], or a flow.
Solved = Array | flows.Residual


def solve(grid: Grid, deficit: Array, tie_out: Array) -> tuple[Solved, Array]:
    """For `deficit[areas, n]` and `tie_out[ties, n]`: the states, and the least MW [n] that they must shed."""
    if isinstance(grid, flows.Network):
        return flows.carried_on(grid, flows.unsent(grid, deficit, tie_out), 0.0)
    if len(deficit) + len(tie_out) > _MOST_UNROLLED:
        need = exact_dot(grid.members, deficit) - exact_dot(grid.across, 1 - tie_out)
    else:  # inside a loop, a sum that fuses is quicker than a product
        need = jnp.asarray(sum(grid.members[:, area, None] * mw for area, mw in enumerate(deficit)))
        need -= sum(grid.across[:, tie, None] * (1 - out) for tie, out in enumerate(tie_out))
    return need, jnp.maximum(need.max(0), 0.0)


def with_more_deficit(grid: Grid, solved: Solved, area: Array, mw: Array) -> tuple[Solved, Array]:
    """As `solve`, after `mw[n]` joins the deficit of `area[n]`."""
    if isinstance(grid, flows.Network):
        assert isinstance(solved, flows.Residual)
        return flows.carried_on(grid, solved, jnp.where(jnp.arange(len(solved.need))[:, None] == area, mw, 0.0))
    assert not isinstance(solved, flows.Residual)
    need = grid.members[:, area] * mw + solved
    return need, jnp.maximum(need.max(0), 0.0)


def least_shed(grid: Grid, deficit: Array, tie_out: Array) -> Array:
    """MW [n]."""
    return solve(grid, deficit, tie_out)[1]


shortfalls = jax.jit(least_shed)
