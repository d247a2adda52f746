"""Finding the stretches of some histories that must be simulated. A bound clears all the others.

A *stretch* is a day, or longer if the horizon has very many days. It can lose no load if its worst load is met with
everything out that is out at any time in it. With stores, such a stretch is still simulated if a later one depends on
the charge that it leaves. This module builds the tables of `gpurel_kernels.stretches`, which applies that bound, and
turns its answer into runs of steps.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpurel.case.case import Case
from gpurel.execution.launching import launch
from gpurel.methods.chronology.histories import Histories, Outages, joined_outages, outages_in
from gpurel.methods.chronology.networks.protocol import NetworkOverTime
from gpurel.methods.chronology.timeline import Layout, Runs, Weather
from gpurel_kernels import stretches as kernel
from gpurel_kernels.histories import Slots
from gpurel_kernels.storage import Stores

_STRETCH_HOURS = 24
_MOST_STRETCHES = 1024
_UNLIMITED_MWH = 1e30

# The kernel adds outages up as whole quanta of MW, in int32. Several outages of one component can touch one stretch,
# so the quantum leaves room for a multiple of the repairs that fit in a stretch, and some more.
_MOST_QUANTA = 2**30
_OUTAGE_HEADROOM = 4  # that multiple
_EXTRA_OUTAGES = 16  # for each component


class StoreData(NamedTuple):
    """A case's stores, on the host."""

    tables: Stores
    initial_charge: np.ndarray  # [stores, scenarios] in MWh


class Screened(NamedTuple):
    """What is left to simulate of some histories."""

    runs: Runs
    outages: Outages  # those that touch the runs
    charge: np.ndarray  # [stores, runs]: MWh at the start of each run


def stretch_steps(case: Case) -> int:
    """Returns the number of steps in a stretch. The last stretch of the horizon may have fewer."""
    usual = round(_STRETCH_HOURS / case.step_hours)
    fewest = -(-case.steps // _MOST_STRETCHES)  # rounded up
    return min(max(usual, fewest), case.steps)


def _charge_effects(case: Case, stores: Stores, length: int) -> kernel.ChargeEffects:
    """Returns what each stretch of `length` steps can do to each store's charge."""
    ratings = stores.ratings
    ratings_vary = any(table.shape[1] > 1 for table in ratings)
    rows = len(case.load_mw) if ratings_vary else case.steps

    def by_stretch(table: np.ndarray, fill: float) -> np.ndarray:
        """Reshapes a rating [stores, rows or 1] to [steps of a stretch, stretches, stores, scenarios].

        The last stretch is padded with `fill`. If no rating varies, one scenario stands for all.
        """
        by_scenario = np.broadcast_to(table, (len(table), rows)).reshape(len(table), -1, case.steps)
        padded = np.pad(by_scenario, ((0, 0), (0, 0), (0, -case.steps % length)), constant_values=fill)
        return padded.reshape(*padded.shape[:2], -1, length).transpose(3, 2, 0, 1)

    most_stored_mw = np.minimum(ratings.charge, ratings.inflow + ratings.draw) * ratings.charge_efficiency
    most_drained_mw = np.minimum(ratings.discharge, ratings.output) / ratings.discharge_efficiency
    kept_by_step = by_stretch(ratings.kept, 1)
    gain_by_step = by_stretch(most_stored_mw * case.step_hours, 0)
    drain_by_step = by_stretch(most_drained_mw * case.step_hours, 0)
    ceiling_by_step = by_stretch(ratings.ceiling, _UNLIMITED_MWH)

    # A step of charging takes a charge e to min(ceiling, kept x e + gain). Several in turn make a map of the same form.
    gain = np.zeros(kept_by_step.shape[1:])
    filled = np.full(gain.shape, _UNLIMITED_MWH)
    idle = np.full(gain.shape, _UNLIMITED_MWH)
    for kept, step_gain, ceiling in zip(kept_by_step, gain_by_step, ceiling_by_step):
        gain = kept * gain + step_gain
        filled = np.minimum(ceiling, kept * filled + step_gain)
        idle = np.minimum(ceiling, kept * idle)
    return kernel.ChargeEffects(
        kept=kept_by_step.prod(0),
        gain=gain,
        filled=filled,
        idle=idle,
        drain=drain_by_step.sum(0) * np.maximum(kept_by_step, 1).prod(0),  # where `kept` exceeds 1, a debt grows
        floor=by_stretch(ratings.floor, 0).min(0),
        draw=by_stretch(np.minimum(ratings.draw, ratings.charge), 0).max(0),
    )


def _store_bounds(case: Case, stores: StoreData, length: int) -> kernel.StoreBounds:
    tables = stores.tables
    longest_payback_steps = (tables.ratings.payback_steps * tables.borrows).max()
    return kernel.StoreBounds(
        effects=_charge_effects(case, tables, length),
        initial=stores.initial_charge,
        at_area=tables.at_area,
        debt_stretches=-(-longest_payback_steps // length),  # rounded up
    )


def _quantum_mw(layout: Layout, histories: Histories, length: int) -> float:
    """Returns the MW in whose whole multiples the outages of a stretch can be added up without overflow."""
    largest_outage_mw = (layout.most_lost * layout.is_unit[:, None]).max(1)
    most_outages = _OUTAGE_HEADROOM * length * histories.chains.repair.max(0) + _EXTRA_OUTAGES
    return max((largest_outage_mw * most_outages).sum(), 1.0) / _MOST_QUANTA


def _marks(layout: Layout, histories: Histories, length: int, quantum_mw: float) -> kernel.Marks:
    """Returns the place in the layout and the size of each `Outages.kind`: in quanta for a unit, and otherwise 1."""
    size = np.where(layout.is_unit[:, None], np.ceil(layout.most_lost / quantum_mw), 1)
    kinds = histories.width * size.shape[1]

    def by_kind(values: np.ndarray) -> np.ndarray:
        table = layout.by_kind(values)
        return np.pad(table, (0, kinds - len(table))).astype(np.int32)

    return kernel.Marks(column=by_kind(layout.place[:, None]), size=by_kind(size), steps=float(length))


class StretchScreen:
    """Screens the histories that `histories` draws, a block at a time."""

    def __init__(
        self, case: Case, layout: Layout, histories: Histories, network: NetworkOverTime, stores: StoreData | None
    ) -> None:
        self._steps = case.steps
        self._length = stretch_steps(case)
        self._lanes = histories.lanes
        self._places = layout.places
        first_steps = np.arange(0, case.steps, self._length)
        self._stretch_edges = len(first_steps) + 1

        def extreme(reduction: np.ufunc, values: np.ndarray) -> np.ndarray:
            """The `StretchExtreme` of this screen's stretches."""
            by_scenario = values.reshape(-1, case.steps, values.shape[1])
            return reduction.reduceat(by_scenario, first_steps, axis=1).transpose(1, 2, 0)

        quantum_mw = _quantum_mw(layout, histories, self._length)
        self._marks = jax.device_put(_marks(layout, histories, self._length, quantum_mw))
        self._grid, self._demands = network.screening(extreme, quantum_mw)
        self._stores = None if stores is None else jax.device_put(_store_bounds(case, stores, self._length))

    def __call__(self, drawn: Iterable[Slots], weather: Weather) -> Screened:
        """Returns what must be simulated of the histories that have the outages `drawn` and that `weather`."""
        changes = jnp.zeros((self._stretch_edges, self._places, self._lanes), jnp.int32)
        all_slots = []
        for slots in drawn:
            changes = launch(kernel.mark, changes, self._marks, slots)
            all_slots.append(slots)

        count = len(weather.scenario)
        scenario = np.pad(weather.scenario, (0, self._lanes - count))
        load_factor = np.pad(weather.load_factor, (0, self._lanes - count))
        needed = launch(kernel.screen, self._grid, self._demands, self._stores, changes, scenario, load_factor)

        # Every call is launched before any result is read, so that the device is kept busy.
        touching = [launch(kernel.touching, needed.before, self._marks, slots) for slots in all_slots]
        outages = joined_outages([outages_in(slots, np.asarray(kept)) for slots, kept in zip(all_slots, touching)])
        runs = self._runs(np.asarray(needed.stretch), count)
        charge = np.asarray(needed.charge)[runs.first // self._length, :, runs.sample].T
        return Screened(runs=runs, outages=outages, charge=charge)

    def _runs(self, is_needed: np.ndarray, count: int) -> Runs:
        """Joins successive stretches of bool `is_needed[stretches, lanes]` into runs, in the first `count` lanes."""
        stretch, lane = np.divmod(np.flatnonzero(is_needed), self._lanes)
        # All lanes go on one axis, with a gap after each so that no run passes from one to the next.
        position = np.sort((lane * self._stretch_edges + stretch)[lane < count])
        starts_run = np.diff(position, prepend=-2) > 1
        ends_run = np.diff(position, append=np.inf) > 1
        sample, first_stretch = np.divmod(position[starts_run], self._stretch_edges)
        end_stretch = position[ends_run] % self._stretch_edges + 1
        end = np.minimum(end_stretch * self._length, self._steps)
        return Runs(sample=sample, first=first_stretch * self._length, end=end)
