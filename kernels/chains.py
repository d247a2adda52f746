"""Gibbs chains inside the failure region, the union of the half-spaces in which some cut is violated."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import States, exact_dot, invert, table_values

STEPS_A_PAGE = 64
_CHAINS_AT_ONCE = 32  # each holds a margin for every step and cut


class Region(NamedTuple):
    values: Array  # [tables, levels], largest first
    cdf: Array  # [tables, levels]
    coefficients: Array  # [cuts, tables], before scaling
    scale: Array  # [tables]; 0 for the varying ones
    varying: Array  # int32[varying tables]
    step_scale: Array  # [steps, varying tables]
    reserve: Array  # [steps, cuts]; steps are padded to whole pages
    load_group_probability: Array  # [steps]
    step_stratum: Array  # int32[steps]


def _scaled(region: Region, step: Array) -> Array:
    return region.coefficients * region.scale.at[region.varying].set(region.step_scale[step])


def _excess(region: Region, state: States) -> Array:
    return (
        exact_dot(_scaled(region, state.load_group), table_values(region.values, state.level))
        - region.reserve[state.load_group]
    )


@jax.jit
def excess(region: Region, states: States) -> Array:
    """[n, cuts]: the MW by which each cut is violated."""
    return jax.vmap(_excess, (None, 0))(region, states)


def _pick(mass: Array, uniform: Array) -> Array:
    running = jnp.cumsum(mass)
    return jnp.minimum((running <= uniform * running[-1]).sum(dtype=jnp.int32), len(mass) - 1)


def _new_step(region: Region, state: States, uniform: Array) -> Array:
    """A step of the same stratum, from those in which these outages lose load."""
    lost = table_values(region.values, state.level)
    loss = exact_dot(region.coefficients, lost * region.scale) + exact_dot(
        region.step_scale, (region.coefficients * lost)[:, region.varying].T
    )
    fails = (loss > region.reserve).any(1) & (region.step_stratum == region.step_stratum[state.load_group])
    pages = (region.load_group_probability * fails).reshape(-1, STEPS_A_PAGE)
    page = _pick(pages.sum(1), uniform[0])  # in two stages, as a long running sum is slow
    return jnp.where(fails.any(), page * STEPS_A_PAGE + _pick(pages[page], uniform[1]), state.load_group)


def _sweep(region: Region, state: States, uniform: Array) -> States:
    step = _new_step(region, state, uniform[:2])

    def update(over: Array, item: tuple[Array, ...]) -> tuple[Array, Array]:
        outage_table, level, slope, draw = item
        without = over - slope * region.values[outage_table, level]
        # The term's distribution is cut off at the least loss that still violates some cut.
        least = jnp.where(slope > 0, -without / slope, jnp.where(without > 0, -jnp.inf, jnp.inf)).min()
        last = jnp.maximum(jnp.searchsorted(-region.values[outage_table], -least) - 1, level)
        level = invert(region.cdf, outage_table, draw * region.cdf[outage_table, last])
        return without + slope * region.values[outage_table, level], level

    items = jnp.arange(len(state.level)), state.level, _scaled(region, step).T, uniform[2:]
    return States(step, jax.lax.scan(update, _excess(region, States(step, state.level)), items)[1])


@jax.jit
def run(region: Region, starts: States, uniforms: Array) -> States:
    """[sweeps, chains]: each chain after each sweep over the step and every term.

    `uniforms` is [sweeps, chains, 2 + tables].
    """

    def advance(states: States, uniform: Array) -> tuple[States, States]:
        moved = jax.lax.map(lambda chain: _sweep(region, *chain), (states, uniform), batch_size=_CHAINS_AT_ONCE)
        return moved, moved

    return jax.lax.scan(advance, starts, uniforms)[1]
