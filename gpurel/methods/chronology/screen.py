"""Which stretches of some histories need simulating; a bound clears the others."""

from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from gpurel.case.case import Case
from gpurel.execution.devices import to_device
from gpurel.execution.launching import launch
from gpurel.methods.chronology.histories import Histories, Outages, gathered, outages_in
from gpurel.methods.chronology.networks.protocol import NetworkOverTime
from gpurel.methods.chronology.timeline import Layout, Runs, Weather
from gpurel_kernels import stretches as kernel
from gpurel_kernels.histories import Slots
from gpurel_kernels.storage import Stores

_STRETCH_HOURS = 24
_MOST_STRETCHES = 1024


def stretch_steps(case: Case) -> int:
    return min(max(round(_STRETCH_HOURS / case.step_hours), -(-case.steps // _MOST_STRETCHES)), case.steps)


class Screened(NamedTuple):
    runs: Runs
    outages: Outages
    charge: np.ndarray  # [stores, runs]: at the start of each


def _store_bounds(case: Case, stores: Stores, initial: np.ndarray, length: int) -> kernel.StoreBounds:
    rated = stores.ratings
    rows = len(case.load_mw) if any(table.shape[1] > 1 for table in rated) else case.steps

    def by_stretch(table: np.ndarray, fill: float) -> np.ndarray:
        """[steps of a stretch, stretches, stores, scenarios]"""
        whole = np.broadcast_to(table, (len(table), rows)).reshape(len(table), -1, case.steps)
        whole = np.pad(whole, ((0, 0), (0, 0), (0, -case.steps % length)), constant_values=fill)
        return whole.reshape(*whole.shape[:2], -1, length).transpose(3, 2, 0, 1)

    gains = np.minimum(rated.charge, rated.inflow + rated.draw) * rated.charge_efficiency * case.step_hours
    drains = np.minimum(rated.discharge, rated.output) / rated.discharge_efficiency * case.step_hours
    keeps, ceilings = by_stretch(rated.kept, 1), by_stretch(rated.ceiling, 1e30)
    gain, filled, idle = np.zeros(keeps.shape[1:]), 1e30, 1e30
    for kept, added, ceiling in zip(keeps, by_stretch(gains, 0), ceilings):
        gain = kept * gain + added
        filled, idle = np.minimum(ceiling, kept * filled + added), np.minimum(ceiling, kept * idle)
    drain = by_stretch(drains, 0).sum(0) * np.maximum(keeps, 1).prod(0)
    floor, draw = by_stretch(rated.floor, 0).min(0), by_stretch(np.minimum(rated.draw, rated.charge), 0).max(0)
    window = -(-(rated.payback_steps * stores.borrows).max() // length)
    charges = kernel.Charges(keeps.prod(0), gain, filled, idle, drain, floor, draw)
    return to_device(kernel.StoreBounds, charges, initial, stores.at_area, window)


class StretchScreen:
    def __init__(
        self,
        case: Case,
        layout: Layout,
        histories: Histories,
        network: NetworkOverTime,
        stores: tuple[Stores, np.ndarray] | None,
    ) -> None:
        """`stores` comes with their initial charge, [stores, scenarios]."""
        system, self._steps, self._length = layout.system, case.steps, stretch_steps(case)
        firsts = np.arange(0, case.steps, self._length)

        def extreme(pick: np.ufunc, values: np.ndarray) -> np.ndarray:
            return pick.reduceat(values.reshape(-1, case.steps, values.shape[1]), firsts, axis=1).transpose(1, 2, 0)

        in_area = layout.place[:, None] < system.areas
        # An outage, its successor and the next can all touch one stretch, so leave room for many.
        most = (layout.most_lost * in_area).max(1) * (4 * self._length * histories.chains.repair.max(0) + 16)
        quantum = max(most.sum(), 1.0) / 2**30
        size = np.where(in_area, np.ceil(layout.most_lost / quantum), 1)
        marks = layout.by_kind(layout.place[:, None]), layout.by_kind(size)
        kinds = histories.width * size.shape[1]
        tables = (np.pad(table, (0, kinds - len(table))).astype(np.int32) for table in marks)
        self._marks = to_device(kernel.Marks, *tables, float(self._length))
        self._grid, self._demands = network.screening(extreme, quantum)
        self._stores = None if stores is None else _store_bounds(case, *stores, self._length)
        self._shape = len(firsts) + 1, layout.places, histories.lanes

    def __call__(self, drawn: Iterable[Slots], weather: Weather) -> Screened:
        count, changes, kept = len(weather.scenario), jnp.zeros(self._shape, jnp.int32), []
        for slots in drawn:
            changes = launch(kernel.mark, changes, self._marks, slots)
            kept.append(slots)
        scenario, factor = (np.pad(values, (0, self._shape[2] - count)) for values in weather)
        needed = launch(kernel.screen, self._grid, self._demands, self._stores, changes, scenario, factor)
        touching = [launch(kernel.touching, needed.before, self._marks, slots) for slots in kept]
        outages = gathered([outages_in(slots, np.asarray(flags)) for slots, flags in zip(kept, touching)])
        stretch, sample = np.divmod(np.flatnonzero(np.asarray(needed.stretch)), self._shape[2])
        order = np.sort((sample * self._shape[0] + stretch)[sample < count])
        sample, first = np.divmod(order[np.diff(order, prepend=-2) > 1], self._shape[0])
        end = order[np.diff(order, append=np.inf) > 1] % self._shape[0] + 1
        runs = Runs(sample, first * self._length, np.minimum(end * self._length, self._steps))
        return Screened(runs, outages, np.asarray(needed.charge)[first, :, sample].T)
