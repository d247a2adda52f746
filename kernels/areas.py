"""The adequacy test over areas: Hoffman-Gale cuts, and the split of the shed load."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .states import States, exact_dot, term_values

_ROUNDING_MW = 1e-9


class AreaTables(NamedTuple):
    values: Array  # [terms, levels]: MW lost, or 1 for a tie that is out
    term_area: Array  # [terms, areas]
    term_imports: Array  # [terms, cuts]: import capacity that a tie takes with it
    members: Array  # [cuts, areas], smallest sets first
    imports: Array  # [cuts]: with every tie in
    capacity: Array  # [areas]: with every unit in
    load: Array  # [steps, areas]
    full_sharing: Array  # bool


class Verdict(NamedTuple):
    shed: Array  # [n, areas] in MW
    short: Array  # bool[n, areas]: the areas behind the limiting cuts


def _judge_state(tables: AreaTables, state: States) -> Verdict:
    lost = term_values(tables.values, state.level)
    load = tables.load[state.step]
    deficit = load - tables.capacity + exact_dot(lost, tables.term_area)
    need = exact_dot(tables.members, deficit) - tables.imports + exact_dot(lost, tables.term_imports)
    share = jnp.maximum(load, 0.0)
    most = jnp.where(tables.full_sharing, share, jnp.maximum(deficit, 0.0))
    noise = _ROUNDING_MW + 1e-14 * (tables.capacity.sum() + share.sum())

    # Progressive filling: raise a common fraction of load by Newton steps until no cut is violated,
    # fix the areas of the cut that set it, and start again on the others.
    def advance(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        fraction, fixed, fixed_shed, tight, _ = carry
        shed = jnp.where(fixed, fixed_shed, jnp.minimum(most, fraction * share))
        unmet = need - exact_dot(tables.members, shed)
        worst = unmet.max()
        cut = tables.members[jnp.argmax(unmet >= worst - noise / 2)] > 0
        slope = jnp.where(cut & ~fixed & (shed < most), share, 0.0).sum()
        raised = fraction + worst / jnp.where(slope > 0, slope, 1.0)
        violated = (worst > noise) & (slope > 0) & (raised > fraction)
        fixing = tight & ~violated
        return (
            jnp.where(violated, raised, 0.0),
            fixed | fixing,
            jnp.where(fixing, shed, fixed_shed),
            cut & violated,
            violated | tight.any(),
        )

    nobody = jnp.zeros(load.shape, bool)
    start: tuple[Array, ...] = (jnp.float64(0), nobody, jnp.zeros_like(load), nobody, need.max() > noise)
    _, short, shed, _, _ = jax.lax.while_loop(lambda carry: carry[-1], advance, start)
    return Verdict(shed, short)


@jax.jit
def judge(tables: AreaTables, states: States) -> Verdict:
    """The least MW that each state must shed, by area."""
    return jax.vmap(_judge_state, (None, 0))(tables, states)
