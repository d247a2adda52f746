"""The least total load that a network of areas must shed, which is all that a chronological simulation asks of it.

That total is the largest shortfall of any set of areas: its deficit less the ratings of the ties into it. A few areas
have every set listed, and more are solved by maximum flow. The axis `n`, over states, is the last one. If any rating
has a profile, the axis `ties` has each direction of a tie apart.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels import flows
from gpurel_kernels.states import exact_dot

# Inside a loop, an unrolled sum that fuses is quicker than a matrix product, for up to this many areas and ties.
_MOST_UNROLLED = 24


class AreaSets(NamedTuple):
    """Every set of areas, connected or not; or only the set of all the areas, where the ties have no limits."""

    members: Array  # [sets, areas]: 1 for the areas of the set
    across: Array  # [sets, ties]: the rating into the set, in MW


# A network in either of the two forms.
TransportModel = AreaSets | flows.FlowNetwork

# A solution that can be updated: each set's shortfall in MW [sets, n] for `AreaSets`, and otherwise a maximum flow.
ShedSolution = Array | flows.Residual


def solve(grid: TransportModel, deficit: Array, tie_out: Array) -> tuple[ShedSolution, Array]:
    """Return the solution of some states, and the least MW [n] that each must shed.

    `deficit[areas, n]` is load less available capacity in MW, and `tie_out[ties, n]` the share of each rating that is
    unavailable.
    """
    if isinstance(grid, flows.FlowNetwork):
        return flows.resume_flow(grid, flows.zero_flow(grid, deficit, tie_out), 0.0)
    if len(deficit) + len(tie_out) > _MOST_UNROLLED:
        shortfall = exact_dot(grid.members, deficit) - exact_dot(grid.across, 1 - tie_out)
    else:
        shortfall = jnp.asarray(sum(grid.members[:, area, None] * mw for area, mw in enumerate(deficit)))
        shortfall -= sum(grid.across[:, tie, None] * (1 - out) for tie, out in enumerate(tie_out))
    return shortfall, jnp.maximum(shortfall.max(0), 0.0)


def with_more_deficit(grid: TransportModel, solved: ShedSolution, area: Array, mw: Array) -> tuple[ShedSolution, Array]:
    """Return what `solve` would after each state's `mw` is added to the deficit of its `area`; both are [n]."""
    if isinstance(grid, flows.FlowNetwork):
        assert isinstance(solved, flows.Residual)
        in_area = jnp.arange(len(solved.need))[:, None] == area
        return flows.resume_flow(grid, solved, jnp.where(in_area, mw, 0.0))
    assert not isinstance(solved, flows.Residual)
    shortfall = grid.members[:, area] * mw + solved
    return shortfall, jnp.maximum(shortfall.max(0), 0.0)


def least_shed(grid: TransportModel, deficit: Array, tie_out: Array) -> Array:
    """Return only the MW [n] of `solve`."""
    _, shed = solve(grid, deficit, tie_out)
    return shed


shortfalls = jax.jit(least_shed)  # for callers outside a kernel
