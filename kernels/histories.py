"""Outage histories, drawn event by event. Time is counted in steps.

A lane is one history. It works through its components one after another, and fills each slot with the next outage
of the component at hand, or, once that has passed the lane's reach, with the outage that the next one starts in. So
no slot is padding, and a component added at the end leaves the others' draws alone.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, ndtri

from gpurel_kernels.states import invert, look_up, unit_interval
from gpurel_kernels.tables import Table

SLOTS = 32  # filled by one call


class Hazards(NamedTuple):
    """Rates that change, in whole steps and forwards only. A lane's set of rates is then its scenario."""

    cumulative: Table  # [tables, rows + 1]; the first rises by 1 a row, for a constant rate
    failure: Table  # int32[components]: a table
    repair: Table
    steps: Table


class Rates(NamedTuple):
    """For each set of rates and each component, flattened. Component 0 and those after `last` never fail."""

    mean_up: Array
    mean_down: Array
    level_cdf: Array  # [outage levels - 1, sets x components], given an outage
    last: Array
    whole_steps: Array  # bool: round every stay up, which makes it geometric
    shape: Array  # of the repair time's distribution
    hazards: Hazards | None


class Lanes(NamedTuple):
    origin: Array  # [n]
    forward: Array  # bool
    low: Array  # [n]: outages are cut to the times from `low` to `high`
    high: Array
    rate_set: Array  # int32[n]
    remaining: Array  # [components, n]: of the outage at the origin; 0 if there is none
    level: Array  # int32[components, n]: of that outage


class Cursor(NamedTuple):
    component: Array  # int32[n]
    repaired: Array  # [n]: how far from the origin it is next in service


class Slots(NamedTuple):
    """[SLOTS, n] each. A slot is empty unless start < end."""

    start: Array
    end: Array
    kind: Array  # int32: component x outage levels + level


def _repair_times(law: str, shape: Array, bits: Array) -> Array:
    """With mean 1. Long times come from small uniforms, where float32 is finest."""
    uniform = jnp.minimum((bits.astype(jnp.float32) + 0.5) * 2.0**-32, 1 - 2.0**-24)
    if law == "exponential":
        return -jnp.log(uniform)
    if law == "weibull":
        return jnp.exp(jnp.log(-jnp.log(uniform)) / shape - gammaln(1 + 1 / shape))
    if law == "lognormal":
        return jnp.exp(-shape * ndtri(uniform) - shape**2 / 2)
    return jnp.ones_like(uniform)


@partial(jax.jit, static_argnums=4)
def advance(rates: Rates, lanes: Lanes, cursor: Cursor, words: Array, law: str) -> tuple[Cursor, Slots]:
    """`words` is uint64[1, SLOTS x n], with a second row where components have several outage levels."""
    components, width = lanes.remaining.shape
    words = words.reshape(-1, SLOTS, width)
    # Short stays in service come from small uniforms, so a component that seldom fails keeps its rate.
    uniform = jnp.minimum(((words[0] >> 32).astype(jnp.uint32).astype(jnp.float32) + 0.5) * 2.0**-32, 1 - 2.0**-24)
    draws = -jnp.log1p(-uniform), _repair_times(law, rates.shape, words[0].astype(jnp.uint32))
    reach = jnp.where(lanes.forward, lanes.high - lanes.origin, lanes.origin - lanes.low)
    lane, first_rate = jnp.arange(width, dtype=jnp.int32), lanes.rate_set * components

    def end_of_stay(start: Array, up: bool, component: Array, draw: Array) -> Array:
        length = look_up(rates.mean_up if up else rates.mean_down, first_rate + component) * draw
        if (hazards := rates.hazards) is None:
            return start + jnp.where(rates.whole_steps, jnp.floor(length) + 1, length)
        table = (hazards.failure if up else hazards.repair)[component]
        row = lanes.rate_set * hazards.steps + jnp.minimum(start, hazards.steps - 1).astype(jnp.int32)
        passed = hazards.cumulative[table, row] + jnp.where(table > 0, draw, length)
        return start + (invert(hazards.cumulative, table, passed) - row)

    def fill(cursor: Cursor, draw: tuple[Array, Array]) -> tuple[Cursor, tuple[Array, Cursor]]:
        fails = end_of_stay(cursor.repaired, True, cursor.component, draw[0])
        again = fails < reach
        component = jnp.minimum(cursor.component + ~again, rates.last + 1)
        first_end = look_up(lanes.remaining.ravel(), component * width + lane)
        cursor = Cursor(component, jnp.where(again, end_of_stay(fails, False, component, draw[1]), first_end))
        return cursor, (jnp.where(again, fails, 0.0), cursor)

    cursor, filled = jax.lax.scan(fill, cursor, draws)
    near, (component, far) = filled
    kind = component * (len(rates.level_cdf) + 1)
    if len(rates.level_cdf):
        drawn = sum(look_up(cdf, first_rate + component) <= unit_interval(words[1]) for cdf in rates.level_cdf)
        kind += jnp.where(near > 0, drawn, look_up(lanes.level.ravel(), component * width + lane)).astype(jnp.int32)
    start = jnp.maximum(jnp.where(lanes.forward, lanes.origin + near, lanes.origin - far), lanes.low)
    end = jnp.minimum(jnp.where(lanes.forward, lanes.origin + far, lanes.origin - near), lanes.high)
    return cursor, Slots(start, end, kind)
