"""Clearing whole stretches of a history by a bound: everything that is out at any time in one, against its worst load.

Stores are followed between a lowest and a highest charge. Where the two meet, the charge is known without a dispatch,
so a dispatch can start there.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.histories import Slots
from gpurel_kernels.power_flow import LoadPatterns, served_throughout
from gpurel_kernels.shed import TransportModel, least_shed
from gpurel_kernels.states import exact_dot, look_up
from gpurel_kernels.tables import Table

_SHORT_MW = 5e-7  # half the tolerance of a loss of load


class Marks(NamedTuple):
    """What an outage of each kind does. The columns are the areas, the ties, then the stores."""

    column: Array  # int32[kinds]
    size: Array  # int32[kinds]: in quanta, rounded up, for an area; else 1
    steps: Array  # in a stretch


class Demands(NamedTuple):
    """[stretches, areas, scenarios] each, but for the quantum. For `LoadPatterns`, `deficit` is by bus, without
    load.
    """

    deficit: Array  # the most that load exceeds capacity by, with no outage
    most_load: Array
    least_load: Array
    tie_scale: Array | None  # as in `Conditions`, at its lowest
    quantum_mw: Array


class Charges(NamedTuple):
    """What a stretch can do to a store's charge e; [stretches, stores, scenarios] each."""

    kept: Table  # charging freely, e becomes min(filled, kept x e + gain)
    gain: Table
    filled: Table
    idle: Table  # left alone, min(idle, kept x e)
    drain: Table  # the most that discharging takes from that
    floor: Table
    draw: Table  # the most MW that it takes from the grid


class StoreBounds(NamedTuple):
    charges: Charges
    initial: Array  # [stores, scenarios]
    at_area: Array  # [areas, stores]
    debt_stretches: Array  # how long after a shortage demand response can still default


class Needed(NamedTuple):
    stretch: Array  # bool[stretches, n]: to be simulated
    before: Array  # int32[stretches + 1, n]: how many of those come before
    charge: Array  # [stretches, stores, n]: at its start; exact for the first of each run of needed stretches


def _span(steps: Array, stretches: int, slots: Slots) -> tuple[Array, Array]:
    """The stretches that an outage touches, the one that it ends at included."""
    first, last = (jnp.clip(time / steps, 0, stretches - 1).astype(jnp.int32) for time in (slots.start, slots.end))
    return first, last + 1


@partial(jax.jit, donate_argnums=0)
def mark(changes: Array, marks: Marks, slots: Slots) -> Array:
    """Adds the outages to int32[stretches + 1, columns, n], whose running sum is what is out."""
    edges, columns, width = changes.shape
    place = look_up(marks.column, slots.kind) * width + jnp.arange(width, dtype=jnp.int32)
    size = jnp.where(slots.start < slots.end, look_up(marks.size, slots.kind), 0)
    flat = changes.ravel()
    for stretch, change in zip(_span(marks.steps, edges - 1, slots), (size, -size)):
        flat = flat.at[stretch * (columns * width) + place].add(
            change, mode="promise_in_bounds", wrap_negative_indices=False
        )
    return flat.reshape(changes.shape)


@jax.jit
def screen(
    grid: TransportModel | LoadPatterns,
    demands: Demands,
    stores: StoreBounds | None,
    changes: Array,
    scenario: Array,
    factor: Array,
) -> Needed:
    areas, width = demands.deficit.shape[1], len(scenario)
    first_store = changes.shape[1] - (0 if stores is None else len(stores.initial))

    def own(table: Array) -> Array:
        return table if table.shape[1] == 1 else table.at[:, scenario].get(mode="promise_in_bounds")

    def follow(carry: tuple[Array, ...], item: tuple[Array, tuple[Any, ...], Charges | None]) -> tuple:
        (out, count, low, high, since), (change, (deficit, most, least, tie_scale), charges) = carry, item
        out += change
        deficit = own(deficit) + out[:areas] * demands.quantum_mw
        tie_out = (out[areas:first_store] > 0).astype(deficit.dtype)
        if tie_scale is not None:
            tie_out = 1 - jnp.tile(1 - tie_out, (2, 1)) * own(tie_scale)

        def may_shed(draw: Array, tolerance: float) -> Array:
            if isinstance(grid, LoadPatterns):  # losing a line can raise or lower the shed, so no bound covers it
                loads = (jnp.concatenate([own(mw) * factor, share * draw]) for mw, share in ((least, 0), (most, 1)))
                return tie_out.any(0) | ~served_throughout(grid, jnp.maximum(-deficit, 0), *loads)
            need = deficit + (factor - 1) * jnp.where(factor > 1, own(most), own(least))
            return (
                least_shed(grid, need if stores is None else need + exact_dot(stores.at_area, draw), tie_out)
                > tolerance
            )

        short = may_shed(0 * low, _SHORT_MW)
        if stores is None or charges is None:
            return (out, count + short, low, high, since), count + short
        now = Charges(*map(own, charges))
        tight = may_shed(now.draw + 0 * low, 0.0)
        highest = jnp.minimum(now.filled, now.kept * high + now.gain)
        charged = jnp.where(low == high, highest, jnp.minimum(now.filled, now.kept * low + now.gain))
        in_debt = (low < 0).any(0)
        # A store also discharges to pay back demand response, where generation cannot.
        discharging = short | (tight & in_debt & (now.floor >= 0))
        hindered = jnp.minimum(now.idle, now.kept * low) - discharging * now.drain
        lowest = jnp.maximum(jnp.where(tight | (out[first_store:] > 0), hindered, charged), now.floor)
        # Right after a shortage the power is not known, and a ramp depends on it.
        known = (low == high).all(0) & (since > 0)
        since = jnp.where(short, 0, since + 1)
        exposed = short | (in_debt & (since <= stores.debt_stretches))
        return (out, count, lowest, highest, since), (exposed, known, low)

    charge = jnp.zeros((0, width)) if stores is None else own(stores.initial) + jnp.zeros(width)
    none = jnp.zeros(width, jnp.int32)
    # A debt from before the start counts as one of the first stretch.
    since = jnp.where((charge < 0).any(0), -1, none + 1)
    start: tuple[Array, ...] = jnp.zeros_like(changes[0]), none, charge, charge, since
    found: Any
    _, found = jax.lax.scan(follow, start, (changes[:-1], demands[:4], stores and stores.charges))
    if stores is None:
        before = jnp.concatenate([none[None], found])
        return Needed(before[1:] > before[:-1], before, jnp.zeros((len(found), 0, width)))

    def reach_back(
        carry: tuple[Array, Array], item: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        needed = carry[0] | item[0]
        return (needed & ~item[1], carry[1] - needed), (needed, carry[1] - needed)

    needed: Array
    _, (needed, before) = jax.lax.scan(reach_back, (none > 0, none), found[:2], reverse=True)
    return Needed(needed, jnp.concatenate([before, none[None]]), found[2])


@jax.jit
def touching(before: Array, marks: Marks, slots: Slots) -> Array:
    """bool[SLOTS, n]: the outages that touch a needed stretch. Only differences of `before` count."""
    edges, width = before.shape
    lane = jnp.arange(width, dtype=jnp.int32)
    first, end = (look_up(before.ravel(), edge * width + lane) for edge in _span(marks.steps, edges - 1, slots))
    return (slots.start < slots.end) & (end > first)
