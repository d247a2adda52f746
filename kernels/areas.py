"""The adequacy test over areas by listed cuts, and the split of the shed load between the areas.

A set of areas is short when its load exceeds its own capacity plus the ratings of the ties into it (the Hoffman-Gale
condition). The load to shed is split by progressive filling: raise a common fraction of load until no cut is violated,
fix the areas of the limiting cut, and repeat on the others. The total is the least possible.

The axis `n` runs over states. Tables, levels and places are explained in `gpurel.system.arrays.System`. The *arcs* are
the ties or, if any rating has a profile, every tie's forward direction and then every tie's reverse one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import exact_dot, table_values
from gpurel_kernels.tables import Table

_ROUNDING_MW = 1e-9
_RELATIVE_ROUNDING = 1e-14


class OutageTables(NamedTuple):
    """The system's outage tables, on a device."""

    values: Array  # [tables, levels]: MW lost at full output, or 1 for a tie that is out
    place: Array  # [tables, areas + ties]: 1 at the area or the tie that the table affects
    profile: Array  # int32[tables]: a column of `Conditions.output`
    in_service: Array  # bool[maintenance periods, tables]


class Conditions(NamedTuple):
    """What the row and the load factor fix in each state: everything but the forced outages."""

    load: Table  # [n, areas] in MW
    capacity: Table  # [n, areas] in MW, with no forced outage
    output: Table  # [n, profiles]: output as a share of capacity
    maintenance_period: Table  # int32[n]
    tie_scale: Table  # [n, 2 x ties]: the share of each forward, then each reverse rating; None if none varies


class Balance(NamedTuple):
    """The position of each area before any power is exchanged, and the state of the ties."""

    load: Table  # [n, areas] in MW
    deficit: Table  # [n, areas]: load less available capacity, in MW
    tie_out: Table  # [n, arcs]: the share of the rating that is unavailable


class Cuts(NamedTuple):
    """The listed sets of areas, and the rule by which areas share a shortfall."""

    members: Array  # [cuts, areas]: 1 for the areas of the set; smallest sets first
    across: Array  # [arcs, cuts]: the rating into the set, in MW
    full_sharing: Array  # bool: whether an area sheds load to help others, or serves its own load first


class AreaShed(NamedTuple):
    """The evaluation of each state: how much load it sheds, and where."""

    shed: Array  # [n, areas] in MW
    short: Array  # bool[n, areas]: the areas behind the limiting cuts


@jax.jit
def balance(outage_tables: OutageTables, conditions: Conditions, level: Array) -> Balance:
    """Return the balance of n states. `level`, of shape [n, tables], gives the level of each outage table."""
    scale = conditions.output[:, outage_tables.profile] * outage_tables.in_service[conditions.maintenance_period]
    lost_by_table = jax.vmap(table_values, (None, 0))(outage_tables.values, level) * scale
    lost_by_place = exact_dot(lost_by_table, outage_tables.place)
    areas = conditions.load.shape[1]
    tie_out = lost_by_place[:, areas:]
    if conditions.tie_scale is not None:
        tie_out = 1 - jnp.tile(1 - tie_out, 2) * conditions.tie_scale
    deficit = conditions.load - conditions.capacity + lost_by_place[:, :areas]
    return Balance(load=conditions.load, deficit=deficit, tie_out=tie_out)


def shedding_limits(state: Balance, full_sharing: Array) -> tuple[Array, Array]:
    """Return the load in proportion to which each area sheds, and the most that it may shed, both in MW.

    Under full sharing an area may shed all of its load, and otherwise no more than its own deficit.
    """
    load = jnp.maximum(state.load, 0.0)
    return load, jnp.where(full_sharing, load, jnp.clip(state.deficit, 0.0, load))


def rounding_noise(state: Balance) -> Array:
    """Return the MW, for each state, below which a sum over its areas may be only rounding error."""
    return _ROUNDING_MW + _RELATIVE_ROUNDING * (jnp.abs(state.load) + jnp.abs(state.deficit)).sum(-1)


class _Filling(NamedTuple):
    """The progress of progressive filling in one state."""

    fraction: Array  # the share of its load that every area not yet fixed sheds
    fixed: Array  # bool[areas]: the areas whose shed is final
    fixed_shed: Array  # [areas]: their shed, in MW
    limiting_cut: Array  # bool[areas]: the set that last raised `fraction`
    unfinished: Array  # bool


def _evaluate_state(cuts: Cuts, state: Balance) -> AreaShed:
    """Evaluate one state, whose arrays have no axis `n`."""
    shortfall = exact_dot(cuts.members, state.deficit) - exact_dot(1 - state.tie_out, cuts.across)  # [cuts]
    load, most_shed = shedding_limits(state, cuts.full_sharing)
    noise = rounding_noise(state)

    def advance(filling: _Filling) -> _Filling:
        """Raise the fraction by a Newton step on the worst cut; if none is violated, fix the limiting cut's areas."""
        shed = jnp.where(filling.fixed, filling.fixed_shed, jnp.minimum(most_shed, filling.fraction * load))
        unmet = shortfall - exact_dot(cuts.members, shed)
        worst = unmet.max()
        # Among cuts that are equally violated, the first is the smallest set.
        worst_cut = cuts.members[jnp.argmax(unmet >= worst - noise / 2)] > 0
        slope = jnp.where(worst_cut & ~filling.fixed & (shed < most_shed), load, 0.0).sum()
        raised_fraction = filling.fraction + worst / jnp.where(slope > 0, slope, 1.0)
        violated = (worst > noise) & (slope > 0) & (raised_fraction > filling.fraction)
        newly_fixed = filling.limiting_cut & ~violated
        return _Filling(
            fraction=jnp.where(violated, raised_fraction, 0.0),
            fixed=filling.fixed | newly_fixed,
            fixed_shed=jnp.where(newly_fixed, shed, filling.fixed_shed),
            limiting_cut=worst_cut & violated,
            unfinished=violated | filling.limiting_cut.any(),
        )

    no_areas = jnp.zeros(load.shape, bool)
    start = _Filling(
        fraction=jnp.float64(0),
        fixed=no_areas,
        fixed_shed=jnp.zeros_like(load),
        limiting_cut=no_areas,
        unfinished=shortfall.max() > noise,
    )
    end = jax.lax.while_loop(lambda filling: filling.unfinished, advance, start)
    return AreaShed(shed=end.fixed_shed, short=end.fixed)


@jax.jit
def evaluate(cuts: Cuts, states: Balance) -> AreaShed:
    """Evaluate the states: return the least MW that each must shed, by area."""
    return jax.vmap(_evaluate_state, (None, 0))(cuts, states)
