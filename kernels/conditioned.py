"""Sampling states that violate a cut, term by term, from precomputed tail tables.

A cut's budget is its reserve, in cells, less what the terms drawn so far have lost. The final budget b
scores 0 if b >= 0 and 1 + slope x |b| if not. A state is drawn in proportion to its probability times
that score, so the terms of both the LOLP and the EPNS estimator are bounded.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import States, invert, table_values


class Conditioned(NamedTuple):
    streams: Array  # uint32[tables]
    probability: Array  # [tables, levels]
    share_cdf: Array  # [1, cuts]
    load_group_cdf: Array  # [cuts, steps]
    budget: Array  # int64[steps, cuts]
    cells: Array  # int64[cuts, tables, levels]
    outlook: Array  # [cuts, tables, 1 + budgets]: the mean score once a term is drawn, from budget -1 up
    slope: Array  # [cuts]
    density: Array  # [cuts]: share / mean score


@jax.jit
def draw(tables: Conditioned, uniforms: Array) -> tuple[States, Array]:
    """A state and its log-weight for each row of `mixture_uniforms`."""

    def one(uniform: Array) -> tuple[States, Array]:
        cut = invert(tables.share_cdf, 0, uniform[1])
        step = invert(tables.load_group_cdf, cut, uniform[0])

        def draw_term(budget: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
            outage_table, draw = item
            left = budget - tables.cells[cut, outage_table]
            outlook = tables.outlook[cut, outage_table, jnp.maximum(left + 1, 0)]
            mass = jnp.cumsum(
                tables.probability[outage_table] * (outlook + tables.slope[cut] * jnp.maximum(-1 - left, 0))
            )
            level = (mass <= draw * mass[-1]).sum(dtype=jnp.int32)
            return left[level], level

        outage_tables = jnp.arange(tables.probability.shape[0])
        _, level = jax.lax.scan(draw_term, tables.budget[step, cut], (outage_tables, uniform[2:]))
        left = tables.budget[step] - jax.vmap(table_values, (0, None))(tables.cells, level).sum(1)
        score = jnp.where(left < 0, 1 - tables.slope * left, 0.0)
        return States(step, level), -jnp.log((tables.density * score).sum())

    return jax.vmap(one)(uniforms)
