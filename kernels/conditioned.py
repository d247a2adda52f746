"""The kernel that draws states which violate a cut, one outage table after another.

A cut's *budget* is its reserve less what the tables drawn so far have lost, in whole cells of a grid of MW. The final
budget b has the *score* 0 if b >= 0, and 1 + slope x |b| if the cut is violated. For a chosen cut, a state is drawn in
proportion to its true probability times that score. This is done table by table: each level is drawn in proportion to
its probability times the score that can be expected from the budget that it leaves.

Any cut that a state violates could have drawn it, so its weight is

    p(x) / q(x) = 1 / (sum over cuts k of  share_k  score_k(x) / E[score_k]).

`gpurel.samplers.conditioning` explains the method and builds the tables.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import FIRST_TABLE_COLUMN, LOAD_GROUP_COLUMN, MIXTURE_COLUMN, States, invert, table_values
from gpurel_kernels.tables import Table


class Conditioned(NamedTuple):
    """The tables for drawing states that violate some cuts.

    One more "cut", which every state violates alike, is the true distribution. Any after it are padding, with no share.
    """

    streams: Table  # uint32[tables]
    probability: Table  # [tables, levels]: the true one
    share_cdf: Table  # [1, cuts]
    load_group_cdf: Table  # [cuts, load groups]: of each group's probability times its expected score
    budget: Table  # int64[load groups, cuts]: before any table is drawn
    cells: Table  # int64[cuts, tables, levels]: what each level takes from the budget
    # [cuts, tables, 1 + budgets]: the expected score once that table is drawn. Budget b is at index b + 1, from -1 up.
    expected_score: Table
    slope: Table  # [cuts]: the score of each cell of shortfall
    density: Table  # [cuts]: share_k / E[score_k]


def _draw_levels(tables: Conditioned, cut: Array, load_group: Array, uniforms: Array) -> Array:
    """Return the levels int32[tables] of one state that violates `cut`, from a uniform number for each table."""

    def draw_level(budget: Array, table_and_uniform: tuple[Array, Array]) -> tuple[Array, Array]:
        table, uniform = table_and_uniform
        budget_left = budget - tables.cells[cut, table]  # [levels]
        # `expected_score` ends at a budget of -1. Each cell below it adds `slope` to the score.
        tabulated_score = tables.expected_score[cut, table, jnp.maximum(budget_left + 1, 0)]
        expected_score = tabulated_score + tables.slope[cut] * jnp.maximum(-1 - budget_left, 0)
        cumulative_mass = jnp.cumsum(tables.probability[table] * expected_score)
        level = (cumulative_mass <= uniform * cumulative_mass[-1]).sum(dtype=jnp.int32)
        return budget_left[level], level

    every_table = jnp.arange(tables.probability.shape[0])
    _, level = jax.lax.scan(draw_level, tables.budget[load_group, cut], (every_table, uniforms))
    return level


def _log_weight(tables: Conditioned, load_group: Array, level: Array) -> Array:
    """Return log(p / q) of one state, from its score under every cut."""
    cells_lost = jax.vmap(table_values, (0, None))(tables.cells, level).sum(1)  # [cuts]
    final_budget = tables.budget[load_group] - cells_lost
    score = jnp.where(final_budget < 0, 1 - tables.slope * final_budget, 0.0)
    return -jnp.log((tables.density * score).sum())


def _draw_state(tables: Conditioned, uniform: Array) -> tuple[States, Array]:
    """Return one state and its log weight, from one row of `mixture_uniforms`."""
    cut = invert(tables.share_cdf, 0, uniform[MIXTURE_COLUMN])
    load_group = invert(tables.load_group_cdf, cut, uniform[LOAD_GROUP_COLUMN])
    level = _draw_levels(tables, cut, load_group, uniform[FIRST_TABLE_COLUMN:])
    return States(load_group=load_group, level=level), _log_weight(tables, load_group, level)


@jax.jit
def draw(tables: Conditioned, uniforms: Array) -> tuple[States, Array]:
    """Return a state and its log weight, log(p / q), for each row of `mixture_uniforms`."""
    return jax.vmap(partial(_draw_state, tables))(uniforms)
