"""Outage histories, drawn event by event. Time is counted in steps.

A *lane* is one history. It works through its components one after another, and fills each *slot* with the next outage
of the component at hand. Once that component has passed the end of the lane's span of time, the slot takes the outage
that the next component starts in, and is empty if there is none. So no component is padded to a fixed number of
outages, and a component that is added at the end leaves the others' draws alone.

A lane runs forwards or backwards from its origin. Within the kernel, time is the distance from that origin.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, ndtri

from gpurel_kernels.states import invert, look_up, unit_interval
from gpurel_kernels.tables import Table

SLOTS = 32  # of each lane, filled by one call
CONSTANT_RATE = 0  # the table of `Hazards.cumulative` for a rate that has no profile

# The rows of the random words. The high half of a sojourn word draws a time in service, and the low half a repair.
_SOJOURN_WORDS = 0
_LEVEL_WORDS = 1
_LARGEST_UNIFORM = 1 - 2.0**-24  # the last float32 below 1


class Hazards(NamedTuple):
    """Rates that change from row to row, in whole steps and forwards only. A lane's rate set is then its scenario."""

    # [tables, rows + 1]: the hazard summed up to each row, and then infinity. `CONSTANT_RATE` rises by 1 a row.
    cumulative: Table
    failure: Table  # int32[components]: the table of `cumulative` for each one's failures
    repair: Table  # int32[components]: and that of its repairs
    steps: Table  # int32: the number of steps in a scenario


class Rates(NamedTuple):
    """The chains of every component under every rate set. Component 0 and those after `last` never fail."""

    mean_up: Table  # [rate sets x components]: the mean time in service, before any rounding to whole steps
    mean_down: Table  # [rate sets x components]: the mean time on outage, likewise
    level_cdf: Table  # [outage levels - 1, rate sets x components]: the distribution of an outage's level
    last: Table  # int32: the last real component
    whole_steps: Table  # bool: round every sojourn up, which makes an exponential one geometric
    shape: Table  # float32: the repair time's Weibull k, or its lognormal sigma
    hazards: Hazards | None  # None if every rate is constant


class Lanes(NamedTuple):
    """Where n histories start, and the span of time that each covers."""

    origin: Table  # [n]: a time
    forward: Table  # bool: the direction of all the lanes
    low: Table  # [n]: outages are cut to the times from `low` to `high`
    high: Table  # [n]
    rate_set: Table  # int32[n]
    remaining: Table  # [components, n]: the rest of the outage at the origin; 0 if there is none
    level: Table  # int32[components, n]: the level of that outage


class Cursor(NamedTuple):
    """How far each of n lanes has come. A lane is complete once its component is past `Rates.last`."""

    component: Table  # int32[n]: the component at hand
    repaired: Table  # [n]: how far from the origin that component is next in service


class Slots(NamedTuple):
    """The outages that one call draws; [SLOTS, n] each. A slot is empty unless start < end."""

    start: Array
    end: Array
    kind: Array  # int32: component x outage levels + level


def _open_uniform(bits: Array) -> Array:
    """Turns uint32 `bits` into float32 uniforms that are neither 0 nor 1."""
    return jnp.minimum((bits.astype(jnp.float32) + 0.5) * 2.0**-32, _LARGEST_UNIFORM)


def _service_times(bits: Array) -> Array:
    """Returns exponential times with mean 1.

    Short times come from small uniforms, where float32 is finest, so a component that seldom fails keeps its rate.
    """
    return -jnp.log1p(-_open_uniform(bits))


def _repair_times(law: str, shape: Array, bits: Array) -> Array:
    """Returns repair times with mean 1. Long times come from small uniforms, where float32 is finest.

    `law` is "exponential", "weibull", "lognormal", or else "fixed", under which every time is 1.
    """
    uniform = _open_uniform(bits)
    if law == "exponential":
        return -jnp.log(uniform)
    if law == "weibull":
        return jnp.exp(jnp.log(-jnp.log(uniform)) / shape - gammaln(1 + 1 / shape))
    if law == "lognormal":
        return jnp.exp(-shape * ndtri(uniform) - shape**2 / 2)
    return jnp.ones_like(uniform)


@partial(jax.jit, static_argnums=4)
def advance(rates: Rates, lanes: Lanes, cursor: Cursor, words: Array, law: str) -> tuple[Cursor, Slots]:
    """Fills the next `SLOTS` slots of every lane. Returns the cursor after them, and those slots.

    Args:
        rates: the components' chains.
        lanes: the n histories.
        cursor: how far they have come.
        words: random uint64[1, SLOTS x n], with a second row if any component has several outage levels.
        law: the name of the repair time's distribution. Static.
    """
    components, width = lanes.remaining.shape
    words = words.reshape(-1, SLOTS, width)
    service_times = _service_times((words[_SOJOURN_WORDS] >> 32).astype(jnp.uint32))
    repair_times = _repair_times(law, rates.shape, words[_SOJOURN_WORDS].astype(jnp.uint32))
    reach = jnp.where(lanes.forward, lanes.high - lanes.origin, lanes.origin - lanes.low)
    lane = jnp.arange(width, dtype=jnp.int32)
    rate_offset = lanes.rate_set * components

    def at_origin(table: Array, component: Array) -> Array:
        """Returns each lane's entry of `table`, of shape [components, n], for its `component`."""
        return look_up(table.ravel(), component * width + lane)

    def end_of_sojourn(start: Array, component: Array, draw: Array, in_service: bool) -> Array:
        """Returns when a time in service or on outage ends, given a `draw` with mean 1."""
        length = look_up(rates.mean_up if in_service else rates.mean_down, rate_offset + component) * draw
        hazards = rates.hazards
        if hazards is None:
            return start + jnp.where(rates.whole_steps, jnp.floor(length) + 1, length)
        table = (hazards.failure if in_service else hazards.repair)[component]
        row = lanes.rate_set * hazards.steps + jnp.minimum(start, hazards.steps - 1).astype(jnp.int32)
        # The table of constant rates counts rows, so it is searched for the length itself.
        hazard_at_end = hazards.cumulative[table, row] + jnp.where(table > CONSTANT_RATE, draw, length)
        return start + (invert(hazards.cumulative, table, hazard_at_end) - row)

    def fill_slot(cursor: Cursor, draws: tuple[Array, Array]) -> tuple[Cursor, tuple[Array, Cursor]]:
        """Draws one outage of each lane. It gives the outage's start, and the new cursor, which holds its end."""
        service_time, repair_time = draws
        failure = end_of_sojourn(cursor.repaired, cursor.component, service_time, in_service=True)
        fails_again = failure < reach
        component = jnp.minimum(cursor.component + ~fails_again, rates.last + 1)
        first_repair = at_origin(lanes.remaining, component)
        next_repair = end_of_sojourn(failure, component, repair_time, in_service=False)
        cursor = Cursor(component=component, repaired=jnp.where(fails_again, next_repair, first_repair))
        return cursor, (jnp.where(fails_again, failure, 0.0), cursor)

    cursor, filled = jax.lax.scan(fill_slot, cursor, (service_times, repair_times))
    # Each outage lies from `near` to `far` away from the origin.
    near, by_slot = filled
    far = by_slot.repaired
    component = by_slot.component

    outage_levels = len(rates.level_cdf) + 1
    kind = component * outage_levels
    if outage_levels > 1:
        uniform = unit_interval(words[_LEVEL_WORDS])
        drawn_level = sum(look_up(cdf, rate_offset + component) <= uniform for cdf in rates.level_cdf)
        kind += jnp.where(near > 0, drawn_level, at_origin(lanes.level, component)).astype(jnp.int32)
    start = jnp.maximum(jnp.where(lanes.forward, lanes.origin + near, lanes.origin - far), lanes.low)
    end = jnp.minimum(jnp.where(lanes.forward, lanes.origin + far, lanes.origin - near), lanes.high)
    return cursor, Slots(start=start, end=end, kind=kind)
