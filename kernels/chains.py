"""Gibbs chains inside the failure region, which is the union of the half-spaces in which some cut is violated.

A sweep redraws the load group and then the level of each outage table in turn. Each is drawn from its true
distribution, restricted to the values at which the state still violates some cut. Such an update leaves the
distribution of states given failure unchanged. A chain stays in the *stratum*, a set of load groups, that it starts in.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import States, exact_dot, invert, table_values
from gpurel_kernels.tables import Table

# A long running sum is slow, so a load group is drawn in two parts: a page of groups, then a group in that page.
LOAD_GROUPS_PER_PAGE = 64
LOAD_GROUP_UNIFORMS = 2  # one for the page, and one for the group
_CHAINS_AT_ONCE = 32  # this bounds memory, as each chain holds a margin for every load group and cut


class Region(NamedTuple):
    """The failure region and the true distribution. The load groups are padded to whole pages, with probability 0."""

    values: Table  # [tables, levels]: the outage at each level, largest first
    cdf: Table  # [tables, levels]
    coefficients: Table  # [cuts, tables]: what a table's outage takes from a cut's reserve, before scaling
    constant_scale: Table  # [tables]: what multiplies each table's outage; 0 for the varying ones
    varying: Table  # int32[varying tables]: the tables whose scale depends on the load group
    varying_scale: Table  # [load groups, varying tables]
    reserve: Table  # [load groups, cuts]: MW to spare with nothing out
    load_group_probability: Table  # [load groups]
    load_group_stratum: Table  # int32[load groups]


class _TableUpdate(NamedTuple):
    """What the update of one outage table starts from."""

    table: Array
    level: Array
    slope: Array  # [cuts]: the table's scaled coefficient in each
    uniform: Array


def _scaled_coefficients(region: Region, load_group: Array) -> Array:
    """Return the coefficients [cuts, tables] with each table at its scale in that load group."""
    scale = region.constant_scale.at[region.varying].set(region.varying_scale[load_group])
    return region.coefficients * scale


def _state_excess(region: Region, state: States) -> Array:
    """Return `excess` [cuts] for a single state."""
    loss = exact_dot(_scaled_coefficients(region, state.load_group), table_values(region.values, state.level))
    return loss - region.reserve[state.load_group]


@jax.jit
def excess(region: Region, states: States) -> Array:
    """Return the MW [n, cuts] by which each state violates each cut; it is negative where there is some to spare."""
    return jax.vmap(_state_excess, (None, 0))(region, states)


def _draw_index(mass: Array, uniform: Array) -> Array:
    """Draw an index in proportion to `mass`, which need not add up to 1."""
    running = jnp.cumsum(mass)
    return jnp.minimum((running <= uniform * running[-1]).sum(dtype=jnp.int32), len(mass) - 1)


def _redraw_load_group(region: Region, state: States, uniforms: Array) -> Array:
    """Draw a load group from those of the state's stratum in which its outages violate some cut, or keep its own."""
    outage = table_values(region.values, state.level)
    constant_loss = exact_dot(region.coefficients, outage * region.constant_scale)  # [cuts]
    varying_loss = exact_dot(region.varying_scale, (region.coefficients * outage)[:, region.varying].T)
    fails = (constant_loss + varying_loss > region.reserve).any(1)  # [load groups]
    allowed = fails & (region.load_group_stratum == region.load_group_stratum[state.load_group])

    pages = (region.load_group_probability * allowed).reshape(-1, LOAD_GROUPS_PER_PAGE)
    page = _draw_index(pages.sum(1), uniforms[0])
    load_group = page * LOAD_GROUPS_PER_PAGE + _draw_index(pages[page], uniforms[1])
    return jnp.where(allowed.any(), load_group, state.load_group)


def _sweep(region: Region, state: States, uniforms: Array) -> States:
    """Redraw every variable of one state once, with `uniforms` of shape [2 + tables]."""
    load_group = _redraw_load_group(region, state, uniforms[:LOAD_GROUP_UNIFORMS])

    def redraw_level(excess_mw: Array, update: _TableUpdate) -> tuple[Array, Array]:
        """Return each cut's excess after the update, and the table's new level."""
        table = update.table
        slope = update.slope
        excess_without = excess_mw - slope * region.values[table, update.level]

        # The table's distribution is cut off at the least outage that still violates some cut. A cut that does not
        # hold the table is violated at every level or at none.
        any_or_none = jnp.where(excess_without > 0, -jnp.inf, jnp.inf)
        least_outage = jnp.where(slope > 0, -excess_without / slope, any_or_none).min()
        failing_levels = jnp.searchsorted(-region.values[table], -least_outage)
        last_level = jnp.maximum(failing_levels - 1, update.level)  # rounding must not rule out the present level

        level = invert(region.cdf, table, update.uniform * region.cdf[table, last_level])
        return excess_without + slope * region.values[table, level], level

    updates = _TableUpdate(
        table=jnp.arange(len(state.level)),
        level=state.level,
        slope=_scaled_coefficients(region, load_group).T,
        uniform=uniforms[LOAD_GROUP_UNIFORMS:],
    )
    _, level = jax.lax.scan(redraw_level, _state_excess(region, States(load_group, state.level)), updates)
    return States(load_group, level)


@jax.jit
def run(region: Region, starts: States, uniforms: Array) -> States:
    """Return the state of each chain after each sweep, with the leading axes [sweeps, chains].

    `starts` must lie in the region. `uniforms` is [sweeps, chains, 2 + tables].
    """

    def sweep_all(states: States, sweep_uniforms: Array) -> tuple[States, States]:
        swept = jax.lax.map(lambda chain: _sweep(region, *chain), (states, sweep_uniforms), batch_size=_CHAINS_AT_ONCE)
        return swept, swept

    _, history = jax.lax.scan(sweep_all, starts, uniforms)
    return history
