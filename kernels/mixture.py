"""Sampling from a mixture of exponentially tilted distributions, and its cross-entropy update."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import States, exact_dot, invert, table_values


class Mixture(NamedTuple):
    streams: Array  # uint32[tables]
    values: Array  # [tables, levels]
    varying: Array  # int32[varying tables]
    step_scale: Array  # [steps, varying tables]
    log_probability: Array  # [varying tables, their levels]
    share_cdf: Array  # [1, parts]
    cdf: Array  # [parts x tables, levels]
    load_group_cdf: Array  # [parts, steps]
    tilt: Array  # [parts, tables]
    scaled_tilt: Array  # [parts, varying tables]: added to `tilt`, times the step's scale
    log_scale: Array  # [steps, parts]: log of share x step ratio / normaliser


@jax.jit
def draw(mixture: Mixture, uniforms: Array) -> tuple[States, Array]:
    """A state and its log-weight for each row of `mixture_uniforms`."""
    outage_tables = mixture.values.shape[0]

    def one(uniform: Array) -> tuple[States, Array]:
        part = invert(mixture.share_cdf, 0, uniform[1])
        step = invert(mixture.load_group_cdf, part, uniform[0])
        level = invert(mixture.cdf, part * outage_tables + jnp.arange(outage_tables), uniform[2:])
        log_ratio = mixture.log_scale[step]
        if len(varying := mixture.varying):
            values, scale = mixture.values[varying, : mixture.log_probability.shape[1]], mixture.step_scale[step]
            tilt = mixture.tilt[part, varying] + mixture.scaled_tilt[part] * scale
            logs = mixture.log_probability + tilt[:, None] * values
            mass = jnp.cumsum(jnp.exp(logs - logs.max(1, keepdims=True)), 1)
            drawn = (mass <= uniform[2 + varying, None] * mass[:, -1:]).sum(1, dtype=jnp.int32)
            level = level.at[varying].set(drawn)
            log_ratio += exact_dot(mixture.scaled_tilt, table_values(values, drawn) * scale)
        log_ratio += exact_dot(mixture.tilt, table_values(mixture.values, level))
        return States(step, level), -jax.nn.logsumexp(log_ratio)

    return jax.vmap(one)(uniforms)


@jax.jit
def match_means(values: Array, log_probability: Array, target: Array) -> Array:
    """The tilt, never negative, under which each term has its target mean."""
    span = jnp.maximum(values.max(1), 1e-300)

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        tilted = jax.nn.softmax(log_probability + (jnp.expm1(middle) / span)[:, None] * values, axis=1)
        above = (tilted * values).sum(1) > target
        return jnp.where(above, low, middle), jnp.where(above, middle, high)

    low, _ = jax.lax.fori_loop(0, 30, halve, (jnp.zeros_like(span), jnp.full_like(span, 14.0)))
    return jnp.where(values.max(1) > 0, jnp.expm1(low) / span, 0.0)


class Elite(NamedTuple):
    reached: Array  # the level is now loss of load itself
    probability: Array  # of passing the level
    means: Array  # [tables]
    bin_shares: Array  # [load bins]


@partial(jax.jit, static_argnames=("rank", "bins"))
def elite_means(
    values: Array,
    coefficients: Array,
    step_scale: Array,
    varying: Array,
    reserve: Array,
    step_bin: Array,
    states: States,
    log_weight: Array,
    previous_level: Array,
    rank: int,
    bins: int,
) -> tuple[Array, Elite]:
    """One cross-entropy step towards violating a cut: the new level, and the weighted means beyond it.

    The `varying` terms have their coefficients in `step_scale[steps, varying]`, and 0 in `coefficients`.
    """
    lost = jax.vmap(table_values, (None, 0))(values, states.level)
    margin = (
        reserve[states.load_group]
        - exact_dot(lost, coefficients)
        - (lost[:, varying] * step_scale[states.load_group]).sum(1)
    )
    # A lump of equal margins at the quantile must neither empty the elite set nor stall the level.
    lower = jnp.max(jnp.where(margin < previous_level - 1e-9, margin, margin.min()))
    level = jnp.minimum(jnp.sort(margin)[rank], lower)
    reached = level < 0
    elite = jnp.where(reached, margin < 0, margin <= level)
    log_total = jax.nn.logsumexp(log_weight, where=elite)
    weight = jnp.where(elite, jnp.exp(log_weight - log_total), 0.0)
    in_bin = jax.nn.one_hot(step_bin[states.load_group], bins, dtype=weight.dtype)
    probability = jnp.exp(log_total) / margin.shape[0]
    return level, Elite(reached, probability, exact_dot(weight, lost), exact_dot(weight, in_bin))
