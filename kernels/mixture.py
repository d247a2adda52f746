"""The kernels that draw from a mixture of exponentially tilted distributions, and that train one by cross-entropy.

Component k of the mixture is drawn with probability share_k. It gives the load group g a probability q_k(g) of its own,
and multiplies the probability of each outage v_j of table j by exp(tilt_kj v_j). With Z_k(g) as the normaliser of those
factors, the mixture q stands to the true distribution p as

    q(x) / p(x) = sum over k of  share_k  q_k(g) / p(g)  exp(sum over j of tilt_kj v_j) / Z_k(g).

A state's weight is the inverse of that whole sum, whichever component drew it. For a table that a profile or
maintenance scales, tilt_kj depends on g too. `gpurel.samplers.tilting` builds the tables, and `gpurel.samplers.ce` runs
the training.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import (
    FIRST_TABLE_COLUMN,
    LOAD_GROUP_COLUMN,
    MIXTURE_COLUMN,
    States,
    exact_dot,
    invert,
    table_values,
)
from gpurel_kernels.tables import Table

# `match_means` bisects on log(1 + tilt x the table's largest outage), from 0 to this.
_HIGHEST_LOG_TILT = 14.0
_BISECTIONS = 30
_SAME_MARGIN_MW = 1e-9  # margins that are closer count as equal


class Mixture(NamedTuple):
    """A mixture of tilted distributions. A *varying* table is one that a profile or maintenance scales."""

    streams: Table  # uint32[tables]
    values: Table  # [tables, levels]: the outage at each level, as in `System.values`
    varying: Table  # int32[varying tables]: their indices among all the tables
    load_group_scale: Table  # [load groups, varying tables]: the scale that `scaled_tilt` is multiplied by
    log_probability: Table  # [varying tables, their levels]: the true one
    share_cdf: Table  # [1, components]
    cdf: Table  # [components x tables, levels]: under `tilt`
    load_group_cdf: Table  # [components, load groups]
    tilt: Table  # [components, tables], per unit of `values`
    scaled_tilt: Table  # [components, varying tables]: added to `tilt`, times the load group's scale
    log_scale: Table  # [load groups, components]: log(share_k q_k(g) / p(g) / Z_k(g))


def _draw_varying_tables(mixture: Mixture, component: Array, load_group: Array, uniform: Array) -> tuple[Array, Array]:
    """Return the levels of one state's varying tables, and what `scaled_tilt` adds to each component's log ratio.

    Their tilt depends on the load group, so their CDFs are computed here and not looked up.
    """
    varying = mixture.varying
    values = mixture.values[varying, : mixture.log_probability.shape[1]]
    scale = mixture.load_group_scale[load_group]
    tilt = mixture.tilt[component, varying] + mixture.scaled_tilt[component] * scale
    log_mass = mixture.log_probability + tilt[:, None] * values
    cumulative_mass = jnp.cumsum(jnp.exp(log_mass - log_mass.max(1, keepdims=True)), 1)
    drawn_mass = uniform[FIRST_TABLE_COLUMN + varying, None] * cumulative_mass[:, -1:]
    level = (cumulative_mass <= drawn_mass).sum(1, dtype=jnp.int32)
    return level, exact_dot(mixture.scaled_tilt, table_values(values, level) * scale)


def _draw_state(mixture: Mixture, uniform: Array) -> tuple[States, Array]:
    """Return one state and its log weight, from one row of `mixture_uniforms`."""
    table_count = mixture.values.shape[0]
    component = invert(mixture.share_cdf, 0, uniform[MIXTURE_COLUMN])
    load_group = invert(mixture.load_group_cdf, component, uniform[LOAD_GROUP_COLUMN])
    cdf_rows = component * table_count + jnp.arange(table_count)
    level = invert(mixture.cdf, cdf_rows, uniform[FIRST_TABLE_COLUMN:])

    log_ratio = mixture.log_scale[load_group]  # [components]: it ends as log(share_k q_k(x) / p(x))
    if len(mixture.varying):
        varying_level, varying_log_ratio = _draw_varying_tables(mixture, component, load_group, uniform)
        level = level.at[mixture.varying].set(varying_level)
        log_ratio += varying_log_ratio
    log_ratio += exact_dot(mixture.tilt, table_values(mixture.values, level))
    return States(load_group=load_group, level=level), -jax.nn.logsumexp(log_ratio)


@jax.jit
def draw(mixture: Mixture, uniforms: Array) -> tuple[States, Array]:
    """Return a state and its log weight, log(p / q), for each row of `mixture_uniforms`."""
    return jax.vmap(partial(_draw_state, mixture))(uniforms)


@jax.jit
def match_means(values: Array, log_probability: Array, target: Array) -> Array:
    """Return the tilt [tables], never negative, under which each table's mean outage is its entry of `target`.

    `values` and `log_probability` are [tables, levels]. The mean rises with the tilt, so bisection finds it. A target
    below the true mean gives 0, and one out of reach gives the highest tilt that `_HIGHEST_LOG_TILT` allows.
    """
    largest_outage = jnp.maximum(values.max(1), 1e-300)  # not 0, as it is a divisor

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        tilt = jnp.expm1(middle) / largest_outage
        probability = jax.nn.softmax(log_probability + tilt[:, None] * values, axis=1)
        above = (probability * values).sum(1) > target
        return jnp.where(above, low, middle), jnp.where(above, middle, high)

    bracket = (jnp.zeros_like(largest_outage), jnp.full_like(largest_outage, _HIGHEST_LOG_TILT))
    low, _ = jax.lax.fori_loop(0, _BISECTIONS, halve, bracket)
    return jnp.where(values.max(1) > 0, jnp.expm1(low) / largest_outage, 0.0)


class CutMargin(NamedTuple):
    """What gives a cut's *margin* in any state: its reserve less its losses, in MW. Below 0, the cut is violated."""

    values: Table  # [tables, levels]
    coefficients: Table  # [tables]: what each table's outage takes from the reserve; 0 for the varying tables
    varying_coefficients: Table  # [load groups, varying tables]: the same, for those
    varying: Table  # int[varying tables]: their indices among all the tables
    reserve: Table  # [load groups]: MW to spare with nothing out


class Elite(NamedTuple):
    """Weighted statistics of the *elite*: the states of a sample whose margin is at or below a threshold."""

    threshold: Array  # MW
    reached_failure: Array  # bool: the threshold is below 0, and so the elite are all the states that violate the cut
    probability: Array  # of being elite, under the true distribution
    means: Array  # [tables]: the mean outage of each table
    bin_shares: Array  # [load bins]: the share of the elite in each


@partial(jax.jit, static_argnames=("rank", "bins"))
def elite_means(
    cut: CutMargin,
    load_group_bin: Array,
    states: States,
    log_weight: Array,
    previous_threshold: Array,
    rank: int,
    bins: int,
) -> Elite:
    """Take one cross-entropy step towards violating a cut: lower the threshold, and return the statistics below it.

    The new threshold, in MW, is the margin with that `rank` among the states, counted from 0 for the smallest, or the
    next margin below `previous_threshold` if that is lower. `load_group_bin`, of shape [load groups], puts each load
    group into one of `bins` load bins.
    """
    outage = jax.vmap(table_values, (None, 0))(cut.values, states.level)  # [n, tables]
    margin = (
        cut.reserve[states.load_group]
        - exact_dot(outage, cut.coefficients)
        - (outage[:, cut.varying] * cut.varying_coefficients[states.load_group]).sum(1)
    )
    # Many equal margins at the quantile must neither empty the elite nor stall the threshold. So it falls at least to
    # the next margin below the previous threshold, if there is one.
    next_lower = jnp.max(jnp.where(margin < previous_threshold - _SAME_MARGIN_MW, margin, margin.min()))
    threshold = jnp.minimum(jnp.sort(margin)[rank], next_lower)
    reached_failure = threshold < 0
    is_elite = jnp.where(reached_failure, margin < 0, margin <= threshold)

    log_total_weight = jax.nn.logsumexp(log_weight, where=is_elite)
    weight = jnp.where(is_elite, jnp.exp(log_weight - log_total_weight), 0.0)  # they add up to 1
    in_bin = jax.nn.one_hot(load_group_bin[states.load_group], bins, dtype=weight.dtype)
    return Elite(
        threshold=threshold,
        reached_failure=reached_failure,
        probability=jnp.exp(log_total_weight) / margin.shape[0],
        means=exact_dot(weight, outage),
        bin_shares=exact_dot(weight, in_bin),
    )
