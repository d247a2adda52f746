"""The dispatch of stores and demand response in JAX, one segment of time after another.

The policy is set out under "Storage" in docs/chronology.md. `gpurel_kernels.cpu.storage` is the same policy for numba,
so a change to one is a change to both. Load is served first, then demand response is paid back, and then stores charge.
Generation serves all three, a store's discharge the first two, and what demand response borrows only the load.

The powers that a network can carry form a polymatroid, so serving the stores greedily in their merit order gives the
least-cost flow: each one's power is the change that it makes to the least shed, after those before it. Discharge helps
only behind a limiting cut and charge fits only outside one, so the two do not interact.

A *segment* is a step, or a part of one, in which nothing changes. Independent histories are dispatched side by side as
*lanes*, along the last axis of every array.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.shed import ShedSolution, TransportModel, solve, with_more_deficit
from gpurel_kernels.states import exact_dot
from gpurel_kernels.store_ratings import Ratings
from gpurel_kernels.tables import Table

_MAX_TIME_TO_GO_H = 1e6
_TICKS_PER_HOUR = 1e9  # time-to-go is rounded to whole ticks, so that rounding error does not break a tie
_NEGLIGIBLE_DEBT_MWH = 1e-9
_NO_DEBT = -1.0  # the `due` of a store that owes nothing
_TINY = 1e-300  # stands in for 0 in a logarithm or a divisor


class Stores(NamedTuple):
    """The stores of a case, demand response included."""

    ratings: Ratings
    at_area: Table  # [areas, stores]: 1 in each store's area, and otherwise 0
    borrows: Table  # bool[stores, 1]: which are demand response
    step_hours: Table  # a scalar


class Segments(NamedTuple):
    """Consecutive segments of each lane. A single segment has the same fields without the time axis."""

    row: Table  # [time, lanes]: of the case's tables
    steps: Table  # [time, lanes]: the segment's length, in steps
    last: Table  # bool[time, lanes]: it is in the last step of the horizon, at which every debt is due
    fresh: Table  # bool[time, lanes]: it starts a new run, from `charge` and with no memory
    charge: Table  # [time, stores, lanes] in MWh, read only where `fresh`
    store_out: Table  # [time, stores, lanes]: 1 for a store on outage, and otherwise 0


class StoreState(NamedTuple):
    """What the stores carry from one segment to the next; [stores, lanes] each."""

    charge: Array  # MWh; below 0, the debt of demand response
    discharge: Array  # MW, from which the next segment ramps
    due: Array  # steps left to pay the debt back in; below 0 without a debt


class Dispatch(NamedTuple):
    """What the stores do in each segment; [time, stores, lanes] each."""

    output: Table  # MW that the store offers its area from inflow and discharge, before charging
    defaulted: Table  # MW of debt that become unserved load
    charge: Table  # MWh at the segment's start
    taken: Table  # MW that it charges from the grid


class Offers(NamedTuple):
    """What the stores could give and take in one segment, before the network has its say; [stores, lanes] each."""

    # What the network needs to know.
    passed: Table  # MW of inflow that go to the grid
    offer: Table  # the most MW that it can discharge
    want: Table  # the most MW that it would charge from the grid
    slack: Table  # its place in the merit order: the highest discharges first, and the lowest charges first
    # What is needed to finish the segment.
    inflow_to_store: Table  # MW that it takes of the inflow that cannot go to the grid
    charge_at_start: Table  # MWh
    charge: Table  # MWh after self-discharge, and within this segment's limits
    overdrawn: Table  # MWh of debt beyond those limits, which are defaulted on
    due: Table  # as in `StoreState`, after this segment
    hours: Table  # for which the segment's powers count towards the charge; a scalar with whole steps


def _sum_by_area(stores: Stores, mw: Array) -> Array:
    """Adds `mw`, of shape [stores, lanes], up to [areas, lanes]."""
    if len(mw) == 1:
        return stores.at_area * mw
    return exact_dot(jnp.asarray(stores.at_area), mw)


def _ratings_in(stores: Stores, segment: Segments) -> Ratings:
    """Returns the ratings in one segment: [stores, lanes] each, or [stores, 1] for one that never changes."""
    return Ratings._make(table if table.shape[1] == 1 else table[:, segment.row] for table in stores.ratings)


def _self_discharge(kept_per_step: Array, step_hours: Array, steps: Array) -> tuple[Array, Array]:
    """Returns the share of the charge that lasts a segment `steps` long, and the hours for which a power counts in it.

    Self-discharge is continuous within a step, so that the parts of a step add up to the whole step. With k kept per
    step, a segment of s steps keeps k^s, and counts for (1 - k^s) / (1 - k) steps.
    """
    log_kept = jnp.log(jnp.maximum(kept_per_step, _TINY))
    kept = jnp.exp(log_kept * steps)
    leaks = log_kept < 0
    leaking_steps = jnp.expm1(log_kept * steps) / jnp.expm1(jnp.minimum(log_kept, -_TINY))
    return kept, step_hours * jnp.where(leaks, leaking_steps, steps)


def _merit_order_slack(stores: Stores, ratings: Ratings, deliverable_mwh: Array, due: Array) -> Array:
    """Returns `Offers.slack`. For a store it is the time-to-go, which is deliverable energy over power.

    For demand response it rises with the steps left in the payback window, and is below any time-to-go.
    """
    power = jnp.maximum(jnp.minimum(ratings.discharge, ratings.output), _TINY)
    time_to_go = jnp.minimum(deliverable_mwh / power, _MAX_TIME_TO_GO_H)
    steps_left = jnp.where(due < 0, ratings.payback_steps, due)
    return jnp.where(stores.borrows, -1 / (1 + steps_left), jnp.round(time_to_go * _TICKS_PER_HOUR))


def _begin_segment(stores: Stores, memory: StoreState, segment: Segments, whole_steps: bool) -> Offers:
    """Ages the stores over one segment, and returns what they could give and take in it.

    `whole_steps` promises that every segment is exactly one step long.
    """
    ratings = _ratings_in(stores, segment)
    charge_at_start = jnp.where(segment.fresh, segment.charge, memory.charge)
    if whole_steps:
        kept = ratings.kept
        hours = stores.step_hours
    else:
        kept, hours = _self_discharge(ratings.kept, stores.step_hours, segment.steps)
    charge = jnp.clip(kept * charge_at_start, ratings.floor, ratings.ceiling)

    # A new debt has the whole payback window, and an older one comes a step nearer to being due. It does so in each
    # segment, so demand response needs whole steps.
    overdrawn = jnp.maximum(ratings.floor - kept * charge_at_start, 0.0)
    due = jnp.where(segment.fresh | (memory.due < 1), ratings.payback_steps, memory.due) - 1
    due = jnp.where(charge_at_start < -_NEGLIGIBLE_DEBT_MWH, due, _NO_DEBT)

    # Inflow goes to the grid as far as it can. Discharge has what is left of the output rating.
    available = 1 - segment.store_out
    inflow_to_grid = available * jnp.minimum(ratings.inflow, ratings.output)
    deliverable_mwh = (charge - ratings.floor) * ratings.discharge_efficiency
    ramp_limit = jnp.where(segment.fresh, 0.0, memory.discharge) + ratings.ramp * segment.steps
    power_limit = jnp.minimum(ratings.discharge, ratings.output - inflow_to_grid)
    energy_limit = deliverable_mwh / hours
    offer = available * jnp.minimum(power_limit, jnp.minimum(ramp_limit, energy_limit))

    # The rest of the inflow charges the store first. It may then take back what it sent to the grid, and draw more.
    power_to_fill = (ratings.ceiling - charge) / (ratings.charge_efficiency * hours)
    max_charge = available * jnp.minimum(ratings.charge, power_to_fill)
    inflow_to_store = jnp.minimum(available * ratings.inflow - inflow_to_grid, max_charge)
    want = jnp.minimum(max_charge - inflow_to_store, inflow_to_grid + ratings.draw)

    return Offers(
        passed=inflow_to_grid,
        offer=offer,
        want=want,
        slack=_merit_order_slack(stores, ratings, deliverable_mwh, due),
        inflow_to_store=inflow_to_store,
        charge_at_start=charge_at_start,
        charge=charge,
        overdrawn=overdrawn,
        due=due,
        hours=hours,
    )


def _finish_segment(
    stores: Stores, segment: Segments, offers: Offers, discharge: Array, grid_charge: Array
) -> tuple[StoreState, Dispatch]:
    """Moves one segment's energy, given the MW [stores, lanes] of `discharge` and `grid_charge` that the network takes.

    A debt that is still unpaid when it is due is defaulted on, and so cleared.
    """
    ratings = _ratings_in(stores, segment)
    discharge = jnp.clip(discharge, 0.0, offers.offer)
    grid_charge = jnp.clip(grid_charge, 0.0, offers.want)
    stored_mw = (grid_charge + offers.inflow_to_store) * ratings.charge_efficiency
    net_mw = stored_mw - discharge / ratings.discharge_efficiency
    charge = jnp.clip(offers.charge + offers.hours * net_mw, ratings.floor, ratings.ceiling)
    is_due = (offers.due == 0) | segment.last
    unpaid = jnp.where(is_due, jnp.minimum(charge, 0.0), 0.0)  # MWh, below 0 as a debt is
    dispatched = Dispatch(
        output=offers.passed + discharge,
        defaulted=(offers.overdrawn - unpaid) / stores.step_hours,
        charge=offers.charge_at_start,
        taken=grid_charge,
    )
    return StoreState(charge=charge - unpaid, discharge=discharge, due=offers.due), dispatched


# The two halves of a segment, for a network that finds the stores' powers on the host in between.
begin_segment = jax.jit(_begin_segment, static_argnums=3)
finish_segment = jax.jit(_finish_segment)


def _greedy_shed_changes(
    grid: TransportModel, store_area: Array, solved: ShedSolution, shed: Array, priority: Array, added_mw: Array
) -> Array:
    """Returns the MW [stores, lanes] by which the least shed changes as each store adds to its area's deficit in turn.

    One solution of the network is carried from store to store, so the work grows only linearly with their number.

    Args:
        grid: the network.
        store_area: [stores], each store's area.
        solved: the network's solution before any store takes its turn.
        shed: [lanes], the least MW that this solution sheds.
        priority: [stores, lanes]. The lowest goes first, and a tie goes to the first in the case's table.
        added_mw: [stores, lanes], what each store adds to the deficit: below 0 for a discharge.
    """
    if len(added_mw) == 1:
        _, new_shed = with_more_deficit(grid, solved, store_area, added_mw[0])
        return jnp.abs(new_shed - shed)[None]

    def add_store(solved_so_far: ShedSolution, turn: tuple[Array, Array]) -> tuple[ShedSolution, Array]:
        area, mw = turn
        return with_more_deficit(grid, solved_so_far, area, mw)

    order = jnp.argsort(priority, axis=0, stable=True)
    turns = (store_area[order], jnp.take_along_axis(added_mw, order, 0))
    _, shed_after_turn = jax.lax.scan(add_store, solved, turns)
    change_by_turn = jnp.abs(jnp.diff(shed_after_turn, axis=0, prepend=shed[None]))
    lanes = jnp.arange(len(shed))
    return jnp.zeros_like(change_by_turn).at[order, lanes].set(change_by_turn, unique_indices=True)


def _store_powers(
    grid: TransportModel, stores: Stores, offers: Offers, deficit: Array, tie_out: Array, with_borrowers: bool
) -> tuple[Array, Array]:
    """Returns each store's MW of discharge, and of charge from the grid; [stores, lanes] each.

    `deficit`, in MW and of shape [areas, lanes], is net of the inflow that the stores send to the grid.
    """
    store_area = jnp.argmax(stores.at_area, axis=0)

    def in_merit_order(deficit: Array, taking_part: Array | bool) -> tuple[Array, Array]:
        """A store discharges as much as it lowers the shed by, and charges as much as does not raise the shed."""
        solved, shed = solve(grid, deficit, tie_out)
        offer = offers.offer * taking_part
        want = offers.want * taking_part
        discharge = _greedy_shed_changes(grid, store_area, solved, shed, priority=-offers.slack, added_mw=-offer)
        unmet = _greedy_shed_changes(grid, store_area, solved, shed, priority=offers.slack, added_mw=want)
        return discharge, want - unmet

    if not with_borrowers:
        return in_merit_order(deficit, taking_part=True)

    # The stores see the payback as load, and demand response sees the stores' offers as generation.
    borrows = jnp.asarray(stores.borrows)
    payback = _sum_by_area(stores, offers.want * borrows)
    discharge, charge = in_merit_order(deficit + payback, taking_part=~borrows)
    stores_offer = _sum_by_area(stores, offers.offer * ~borrows)
    borrowed, paid_back = in_merit_order(deficit - stores_offer, taking_part=borrows)
    return jnp.where(borrows, borrowed, discharge), jnp.where(borrows, paid_back, charge)


@partial(jax.jit, static_argnums=(6, 7))
def dispatch(
    grid: TransportModel,
    stores: Stores,
    memory: StoreState,
    moments: Segments,
    deficits: Array,
    ties_out: Array,
    whole_steps: bool,
    with_borrowers: bool,
) -> tuple[StoreState, Dispatch]:
    """Dispatches the stores over a network of areas. Returns their memory after the last segment, and what they did.

    Args:
        grid: the network.
        stores: the stores.
        memory: their state before the first segment.
        moments: the segments.
        deficits: [time, areas, lanes], load less available capacity in MW, without the stores.
        ties_out: [time, ties, lanes], the share of each rating that is unavailable.
        whole_steps: whether every segment is exactly one step long. Static.
        with_borrowers: whether any store is demand response. Static.
    """

    def dispatch_segment(memory: StoreState, inputs: tuple[Segments, Array, Array]) -> tuple[StoreState, Dispatch]:
        segment, deficit, tie_out = inputs
        offers = _begin_segment(stores, memory, segment, whole_steps)
        deficit -= _sum_by_area(stores, offers.passed)
        discharge, grid_charge = _store_powers(grid, stores, offers, deficit, tie_out, with_borrowers)
        return _finish_segment(stores, segment, offers, discharge, grid_charge)

    return jax.lax.scan(dispatch_segment, memory, (moments, deficits, ties_out))
