"""The adequacy test over areas: Hoffman-Gale cuts, and the split of the shed load."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import exact_dot, table_values
from gpurel_kernels.tables import Table

_ROUNDING_MW = 1e-9


class OutageTables(NamedTuple):
    values: Array  # [tables, levels]: MW lost at full output, or 1 for a tie that is out
    place: Array  # [tables, areas + ties]
    profile: Array  # int32[tables]: a column of `Conditions.output`
    in_service: Array  # bool[spells, tables]


class Conditions(NamedTuple):
    """What the rows of some states hold."""

    load: Table  # [n, areas]
    capacity: Table  # [n, areas]: with no forced outage
    output: Table  # [n, profiles]
    maintenance_period: Table  # int32[n]
    tie_scale: Table  # [n, 2 x ties]: the share of each rating, forwards then back, where any varies


class Balance(NamedTuple):
    load: Table  # [n, areas]
    deficit: Table  # [n, areas]: load less available capacity
    tie_out: Table  # [n, ties]: the share of the rating that is not there


class Cuts(NamedTuple):
    members: Array  # [cuts, areas], smallest sets first
    across: Array  # [ties, cuts]: the rating into the set
    full_sharing: Array  # bool


class Verdict(NamedTuple):
    shed: Array  # [n, areas] in MW
    short: Array  # bool[n, areas]: the areas behind the limiting cuts


@jax.jit
def balance(outage_tables: OutageTables, conditions: Conditions, level: Array) -> Balance:
    scale = conditions.output[:, outage_tables.profile] * outage_tables.in_service[conditions.maintenance_period]
    lost = exact_dot(jax.vmap(table_values, (None, 0))(outage_tables.values, level) * scale, outage_tables.place)
    areas = conditions.load.shape[1]
    tie_out = (
        lost[:, areas:] if conditions.tie_scale is None else 1 - jnp.tile(1 - lost[:, areas:], 2) * conditions.tie_scale
    )
    return Balance(conditions.load, conditions.load - conditions.capacity + lost[:, :areas], tie_out)


def shedding_limits(state: Balance, full_sharing: Array) -> tuple[Array, Array]:
    """The load that each area's share is in proportion to, and the most that it may shed."""
    share = jnp.maximum(state.load, 0.0)
    return share, jnp.where(full_sharing, share, jnp.clip(state.deficit, 0.0, share))


def rounding_noise(state: Balance) -> Array:
    return _ROUNDING_MW + 1e-14 * (jnp.abs(state.load) + jnp.abs(state.deficit)).sum(-1)


def _judge_state(tables: Cuts, state: Balance) -> Verdict:
    need = exact_dot(tables.members, state.deficit) - exact_dot(1 - state.tie_out, tables.across)
    share, most = shedding_limits(state, tables.full_sharing)
    noise = rounding_noise(state)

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

    nobody = jnp.zeros(share.shape, bool)
    start: tuple[Array, ...] = (jnp.float64(0), nobody, jnp.zeros_like(share), nobody, need.max() > noise)
    _, short, shed, _, _ = jax.lax.while_loop(lambda carry: carry[-1], advance, start)
    return Verdict(shed, short)


@jax.jit
def judge(tables: Cuts, states: Balance) -> Verdict:
    """The least MW that each state must shed, by area."""
    return jax.vmap(_judge_state, (None, 0))(tables, states)
