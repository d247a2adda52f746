"""Clearing whole stretches of a history by a bound: everything that is out at any time in one, against its worst load.

A *stretch* is a range of steps, usually a day. The kernels work on n histories side by side, in three passes: `mark`
adds up the outages that touch each stretch, `screen` finds the stretches that must be simulated, and `touching` picks
the outages that those need.

Stores are followed between a lowest and a highest possible charge. Where the two meet, the charge is known without a
dispatch. So a stretch that may lose load is simulated from the last such point before it.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.histories import Slots
from gpurel_kernels.power_flow import LoadPatterns, served_throughout
from gpurel_kernels.shed import TransportModel, least_shed
from gpurel_kernels.states import exact_dot, look_up
from gpurel_kernels.tables import Table

_SHORT_MW = 5e-7  # half the tolerance of a loss of load

Grid = TransportModel | LoadPatterns  # areas and ties, or a DC power flow


class Marks(NamedTuple):
    """What an outage of each kind adds to which column. The columns are the areas, the ties, then the stores."""

    column: Table  # int32[kinds], indexed by `Slots.kind`
    size: Table  # int32[kinds]: for a unit, its MW over `Demands.quantum_mw`, rounded up; for a tie or a store, 1
    steps: Table  # the length of a stretch, in steps


class Demands(NamedTuple):
    """The worst that each stretch asks of the network with no outage; [stretches, areas, scenarios] each, in MW."""

    deficit: Table  # the most by which load exceeds capacity; for `LoadPatterns` it is by bus, and leaves the load out
    most_load: Table
    least_load: Table
    tie_scale: Table | None  # [stretches, arcs, scenarios]: the lowest share of each rating; None if none varies
    quantum_mw: Table  # a scalar: the unit of `Marks.size`


class ChargeEffects(NamedTuple):
    """What a stretch can do to a store's charge e, in MWh; [stretches, stores, scenarios] each.

    Charging freely takes e to min(filled, kept x e + gain). Left alone, it becomes min(idle, kept x e).
    """

    kept: Table  # the share that self-discharge leaves
    gain: Table
    filled: Table
    idle: Table
    drain: Table  # the most that discharging can take, beyond what is lost when it is left alone
    floor: Table  # the least that it can hold, which is below 0 for demand response
    draw: Table  # the most MW that it takes from the grid


class StoreBounds(NamedTuple):
    """What the screen needs to know of the stores."""

    effects: ChargeEffects
    initial: Table  # [stores, scenarios]: MWh at the start of the horizon
    at_area: Table  # [areas, stores]: 1 in each store's area
    debt_stretches: Table  # a scalar: for how many stretches after a shortage demand response can still default


class Needed(NamedTuple):
    """The stretches of n histories that must be simulated."""

    stretch: Array  # bool[stretches, n]
    before: Array  # int32[stretches + 1, n]: how many of those come before each, plus a constant for each history
    charge: Array  # [stretches, stores, n]: MWh at its start; exact for the first of each run of needed stretches


class _Histories(NamedTuple):
    """What holds for n histories throughout the screen."""

    grid: Grid
    stores: StoreBounds | None
    scenario: Array  # [n]
    load_factor: Array  # [n]
    quantum_mw: Array

    def in_scenario(self, table: Array) -> Array:
        """Returns `table`, of shape [items, scenarios], as [items, n], or as it is if it has just one scenario."""
        if table.shape[1] == 1:
            return table
        return table.at[:, self.scenario].get(mode="promise_in_bounds")


class _WorstCase(NamedTuple):
    """One stretch of n histories, with everything out that is out at any time in it."""

    demands: Demands  # those of this stretch, without the axis of stretches
    deficit: Array  # [areas, n]: as in `Demands`, with the outages
    tie_out: Array  # [arcs, n]: the share of each rating that may be unavailable


class _ChargeRange(NamedTuple):
    """What is known of the stores of n histories at the start of a stretch."""

    low: Array  # [stores, n]: the lowest possible MWh
    high: Array  # [stores, n]: the highest
    since_short: Array  # int32[n]: the stretches that have passed since one that may have been short


class _StretchBounds(NamedTuple):
    """What the bounds show of a stretch of n histories with stores."""

    may_lose_load: Array  # bool[n]
    starts_known: Array  # bool[n]: a dispatch can start with it
    lowest_charge: Array  # [stores, n]: MWh at its start


def _span(steps: Array, stretches: int, slots: Slots) -> tuple[Array, Array]:
    """Returns the first stretch that each outage touches, and the one after its last. It touches the one it ends at."""
    first = jnp.clip(slots.start / steps, 0, stretches - 1).astype(jnp.int32)
    last = jnp.clip(slots.end / steps, 0, stretches - 1).astype(jnp.int32)
    return first, last + 1


@partial(jax.jit, donate_argnums=0)
def mark(changes: Array, marks: Marks, slots: Slots) -> Array:
    """Returns `changes` with the outages in `slots` added. The array that is passed in cannot be used again.

    `changes` is int32[stretches + 1, columns, n], and its running sum over the stretches is what is out in each.
    """
    edges, columns, width = changes.shape
    cell = look_up(marks.column, slots.kind) * width + jnp.arange(width, dtype=jnp.int32)
    size = jnp.where(slots.start < slots.end, look_up(marks.size, slots.kind), 0)
    flat = changes.ravel()
    first, end = _span(marks.steps, edges - 1, slots)
    for stretch, change in ((first, size), (end, -size)):
        flat = flat.at[stretch * (columns * width) + cell].add(
            change, mode="promise_in_bounds", wrap_negative_indices=False
        )
    return flat.reshape(changes.shape)


def _worst_case(histories: _Histories, demands: Demands, out: Array) -> _WorstCase:
    """Applies `out`, the sum of the outages that touch a stretch, of shape [areas + ties, n], to its `demands`."""
    areas = len(demands.deficit)
    deficit = histories.in_scenario(demands.deficit) + out[:areas] * histories.quantum_mw
    tie_out = (out[areas:] > 0).astype(deficit.dtype)
    if demands.tie_scale is not None:
        tie_out = 1 - jnp.tile(1 - tie_out, (2, 1)) * histories.in_scenario(demands.tie_scale)
    return _WorstCase(demands=demands, deficit=deficit, tie_out=tie_out)


def _may_shed(histories: _Histories, worst: _WorstCase, draw: Array, tolerance_mw: float) -> Array:
    """Returns bool[n]: whether the stretch may shed if the stores give none and take up to `draw` MW, [stores, n]."""
    load_factor = histories.load_factor
    most_load = histories.in_scenario(worst.demands.most_load)
    least_load = histories.in_scenario(worst.demands.least_load)
    if isinstance(histories.grid, LoadPatterns):
        least = jnp.concatenate([least_load * load_factor, jnp.zeros_like(draw)])
        most = jnp.concatenate([most_load * load_factor, draw])
        supply = jnp.maximum(-worst.deficit, 0)
        # Losing a line can raise or lower the shed, so no bound covers a stretch in which one is out.
        return worst.tie_out.any(0) | ~served_throughout(histories.grid, supply, least, most)

    deficit = worst.deficit + (load_factor - 1) * jnp.where(load_factor > 1, most_load, least_load)
    if histories.stores is not None:
        deficit += exact_dot(histories.stores.at_area, draw)
    return least_shed(histories.grid, deficit, worst.tie_out) > tolerance_mw


def _screen_without_stores(histories: _Histories, demands: Demands, changes: Array) -> Needed:
    """Returns as needed just the stretches that may be short."""
    width = len(histories.scenario)

    def count_stretch(carry: tuple[Array, Array], stretch: tuple[Array, Demands]) -> tuple[tuple[Array, Array], Array]:
        out, count = carry
        change, stretch_demands = stretch
        out += change
        worst = _worst_case(histories, stretch_demands, out)
        count += _may_shed(histories, worst, jnp.zeros((0, width)), _SHORT_MW)
        return (out, count), count

    zeros = jnp.zeros(width, jnp.int32)
    _, counts = jax.lax.scan(count_stretch, (jnp.zeros_like(changes[0]), zeros), (changes[:-1], demands))
    before = jnp.concatenate([zeros[None], counts])
    return Needed(stretch=before[1:] > before[:-1], before=before, charge=jnp.zeros((len(counts), 0, width)))


def _follow_charge(
    histories: _Histories, worst: _WorstCase, effects: ChargeEffects, store_out: Array, charge: _ChargeRange
) -> tuple[_ChargeRange, _StretchBounds]:
    """Carries the range of the stores' charge through one stretch. Returns the range after it, and what it shows."""
    assert histories.stores is not None
    low = charge.low
    high = charge.high
    no_draw = jnp.zeros_like(low)
    may_be_short = _may_shed(histories, worst, no_draw, _SHORT_MW)
    may_limit_charging = _may_shed(histories, worst, effects.draw + no_draw, 0.0)

    highest = jnp.minimum(effects.filled, effects.kept * high + effects.gain)
    # Bounds that have met take the same value, so that no rounding can part them.
    lowest_if_free = jnp.where(low == high, highest, jnp.minimum(effects.filled, effects.kept * low + effects.gain))
    may_be_in_debt = (low < 0).any(0)
    # A store also discharges to pay back demand response, where generation cannot.
    may_discharge = may_be_short | (may_limit_charging & may_be_in_debt & (effects.floor >= 0))
    lowest_if_hindered = jnp.minimum(effects.idle, effects.kept * low) - may_discharge * effects.drain
    may_be_hindered = may_limit_charging | (store_out > 0)
    lowest = jnp.maximum(jnp.where(may_be_hindered, lowest_if_hindered, lowest_if_free), effects.floor)

    # Right after a shortage the power is not known, and a ramp depends on it.
    starts_known = (low == high).all(0) & (charge.since_short > 0)
    since_short = jnp.where(may_be_short, 0, charge.since_short + 1)
    may_default = may_be_in_debt & (since_short <= histories.stores.debt_stretches)
    bounds = _StretchBounds(may_lose_load=may_be_short | may_default, starts_known=starts_known, lowest_charge=low)
    return _ChargeRange(low=lowest, high=highest, since_short=since_short), bounds


def _back_to_known_charge(bounds: _StretchBounds) -> Needed:
    """Returns as needed each stretch that may lose load, and those before it back to one whose charge is known."""

    def visit(
        carry: tuple[Array, Array], stretch: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        is_needed_by_next, count = carry
        may_lose_load, starts_known = stretch
        is_needed = is_needed_by_next | may_lose_load
        count -= is_needed  # the scan runs backwards, so it counts down
        return (is_needed & ~starts_known, count), (is_needed, count)

    zeros = jnp.zeros(bounds.may_lose_load.shape[1], jnp.int32)
    stretches = (bounds.may_lose_load, bounds.starts_known)
    _, by_stretch = jax.lax.scan(visit, (zeros.astype(bool), zeros), stretches, reverse=True)
    is_needed, before = by_stretch
    return Needed(stretch=is_needed, before=jnp.concatenate([before, zeros[None]]), charge=bounds.lowest_charge)


def _screen_with_stores(histories: _Histories, stores: StoreBounds, demands: Demands, changes: Array) -> Needed:
    """Follows the range of the stores' charge through the stretches, and returns those that must be simulated."""
    width = len(histories.scenario)
    first_store = changes.shape[1] - len(stores.initial)

    def follow_stretch(
        carry: tuple[Array, _ChargeRange], stretch: tuple[Array, Demands, ChargeEffects]
    ) -> tuple[tuple[Array, _ChargeRange], _StretchBounds]:
        out, charge = carry
        change, stretch_demands, effects_by_scenario = stretch
        out += change
        worst = _worst_case(histories, stretch_demands, out[:first_store])
        effects = ChargeEffects._make(map(histories.in_scenario, effects_by_scenario))
        charge, bounds = _follow_charge(histories, worst, effects, out[first_store:], charge)
        return (out, charge), bounds

    initial = histories.in_scenario(stores.initial) + jnp.zeros(width)
    # A debt from before the start counts as one of the first stretch.
    since_short = jnp.where((initial < 0).any(0), -1, jnp.ones(width, jnp.int32))
    start = (jnp.zeros_like(changes[0]), _ChargeRange(low=initial, high=initial, since_short=since_short))
    _, bounds = jax.lax.scan(follow_stretch, start, (changes[:-1], demands, stores.effects))
    return _back_to_known_charge(bounds)


@jax.jit
def screen(
    grid: Grid, demands: Demands, stores: StoreBounds | None, changes: Array, scenario: Array, load_factor: Array
) -> Needed:
    """Returns the stretches that must be simulated.

    Args:
        grid: the network.
        demands: the worst load of each stretch.
        stores: None if there are none.
        changes: the outages of n histories, from `mark`.
        scenario: [n], that of each history.
        load_factor: [n], likewise.
    """
    histories = _Histories(
        grid=grid, stores=stores, scenario=scenario, load_factor=load_factor, quantum_mw=demands.quantum_mw
    )
    by_stretch = demands._replace(quantum_mw=None)  # a scan cannot slice a scalar
    if stores is None:
        return _screen_without_stores(histories, by_stretch, changes)
    return _screen_with_stores(histories, stores, by_stretch, changes)


@jax.jit
def touching(before: Array, marks: Marks, slots: Slots) -> Array:
    """Returns bool[SLOTS, n]: whether each slot holds an outage that touches a needed stretch, by `Needed.before`."""
    edges, width = before.shape
    lane = jnp.arange(width, dtype=jnp.int32)
    first, end = _span(marks.steps, edges - 1, slots)
    needed_before_first = look_up(before.ravel(), first * width + lane)
    needed_before_end = look_up(before.ravel(), end * width + lane)
    return (slots.start < slots.end) & (needed_before_end > needed_before_first)
