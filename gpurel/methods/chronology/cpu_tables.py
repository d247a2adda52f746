"""A case over areas as the CPU kernels take it."""

from functools import cached_property

import numpy as np

from gpurel.case.calendar import day_ends
from gpurel.case.case import Case
from gpurel.case.storage import initial_charge, store_ratings
from gpurel.methods.chronology.components import Components
from gpurel.methods.chronology.timeline import Timeline
from gpurel.networks.transport.augmenting_paths import network_records
from gpurel.system.arrays import System, Ties
from gpurel_kernels.cpu import chains, segments, storage
from gpurel_kernels.cpu import system as kernel
from gpurel_kernels.storage import Dispatch
from gpurel_kernels.store_ratings import Ratings

_UNLIMITED_MW = 1e18


def _frozen(values: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """Numba compiles anew for each layout and for each array that is writable where the last was not."""
    view: np.ndarray = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


def _network(system: System, one_node: bool, tie_switch: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The records of the areas and of the arcs, and each arc's place among `system.arcs`."""
    ties = system.ties
    if one_node:
        others = np.arange(1, system.areas)
        unlimited = np.full(len(others), _UNLIMITED_MW)
        ties = Ties(np.zeros_like(others), others, unlimited, unlimited, np.zeros(len(others)))
        tie_switch = np.full(len(others), -1)
    areas, arcs, order = network_records(system.areas, ties, tie_switch)
    arcs["profile"] = -1 if system.tie_scale is None else order
    return areas, arcs, order if system.tie_scale is not None else order % max(len(ties.source), 1)


def _stores(case: Case) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stores' records, the ratings that follow a series, and those series, each kept once."""
    stores = np.zeros(len(case.stores), storage.STORE)
    area_number = {area: number for number, area in enumerate(case.areas)}
    stores["area"] = [area_number[store.area] for store in case.stores]
    stores["borrows"] = [store.payback_h is not None for store in case.stores]
    stores["working"] = True
    first_row = np.empty((len(stores), len(Ratings._fields)))
    varying = []
    column_of: dict[bytes, int] = {}
    for number, store in enumerate(case.stores):
        for field, values in enumerate(store_ratings(case, store)):
            first_row[number, field] = values[0]
            if len(values) > 1 and (values != values[0]).any():
                varying.append((number, field, column_of.setdefault(values.tobytes(), len(column_of))))
    for name, values in zip(Ratings._fields, first_row.T):
        stores[name] = values
    series = np.empty((len(case.load_mw), len(column_of)))
    for content, column in column_of.items():
        series[:, column] = np.frombuffer(content)
    return stores, np.array(varying, kernel.VARYING), series


class CpuTables:
    """`system` is shared by all threads, and each takes a `workspace` of its own."""

    def __init__(self, case: Case, system: System, components: Components, one_node: bool, full_sharing: bool) -> None:
        outage_table = components.outage_table
        place = np.append(system.place[outage_table], system.areas + len(system.ties.source) + components.store)
        is_unit = place < system.areas
        effect = np.zeros(len(place), kernel.EFFECT)
        effect["area"] = place * is_unit
        effect["switch"] = np.where(is_unit, -1, np.cumsum(~is_unit) - 1)
        effect["profile"][: len(outage_table)] = system.profile[outage_table]
        effect["varies"][: len(outage_table)] = np.isin(outage_table, system.varying)
        self._switches = int((~is_unit).sum())

        switch = np.full(system.areas + len(system.ties.source) + len(case.stores), -1)
        switch[place] = effect["switch"]
        tie_switch, store_switch = np.split(switch[system.areas :], [len(system.ties.source)])
        self._areas, self._arcs, self._tie_of_arc = _network(system, one_node, tie_switch)
        self.stores, varying, series = _stores(case)
        self.stores["switch"] = store_switch

        lost_mw: np.ndarray = np.zeros(components.outage.shape)
        scale = np.where(effect["varies"][: len(outage_table)], 1.0, system.top_scale[outage_table])
        lost_mw[: len(outage_table)] = system.values[outage_table, : lost_mw.shape[1]] * scale[:, None]
        self._outages_a_step = float(components.true.repair[0] @ components.outage.sum(1))
        self.system = kernel.System(
            steps=case.steps,
            step_hours=float(case.step_hours),
            full_sharing=full_sharing,
            load=_frozen(system.load).ravel(),
            capacity=_frozen(system.capacity).ravel(),
            tie_scale=_frozen(np.empty((0, 0)) if system.tie_scale is None else system.tie_scale),
            effect=effect,
            lost_mw=lost_mw,
            output=_frozen(system.output),
            maintenance_period=_frozen(system.maintenance_period, np.int32),
            in_service=_frozen(system.in_service[:, outage_table], np.bool_),
            varying=varying,
            series=series,
            day_end=_frozen(day_ends(case), np.int32),
            initial_energy=np.ascontiguousarray(initial_charge(case).T),
        )

    def with_capacity(self, capacity: np.ndarray) -> kernel.System:
        return self.system._replace(capacity=_frozen(capacity).ravel())

    def mean_ratings(self) -> Ratings:
        """[stores] each."""
        table = np.array([self.stores[name] for name in Ratings._fields])
        varying = self.system.varying
        table[varying["field"], varying["store"]] = self.system.series.mean(0)[varying["series"]]
        return Ratings(*table)

    @cached_property
    def step_cost(self) -> float:
        """Of dispatching one step, in units of about 10 ns. Counted, not timed, so that a seed gives one answer."""
        return 6 + 4 * len(self._areas) + 5 * len(self._arcs) + 3 * len(self.stores) + len(self.system.varying) / 4

    def cost(self, steps_taken: float, steps_drawn: float, windows: float) -> float:
        """Of some windows, in the units of `step_cost`. A step that is drawn but not taken may need a flow."""
        by_step = 5 * self._outages_a_step + len(self._areas) + 2 * len(self._arcs) + self._switches / 20
        return steps_taken * self.step_cost + steps_drawn * by_step + windows * (100 + 4 * len(self.system.effect))

    def cost_of_a_year(self, busy_share: float) -> float:
        """If the stores are not at rest in that share of its steps."""
        return self.cost(busy_share * self.system.steps, self.system.steps, 1)

    def workspace(self, most_tilts: int = 0) -> kernel.Workspace:
        stores = self.stores.copy()
        steps = self.system.steps
        return kernel.Workspace(
            areas=self._areas.copy(),
            arcs=self._arcs.copy(),
            stores=stores,
            ratings=stores.view(np.float64).reshape(len(stores), stores.itemsize // 8),
            orders=np.tile(np.arange(len(stores), dtype=np.uint32), (storage.ORDERS, 1)),
            outages=np.empty(
                int(1.25 * self._outages_a_step * steps) + 2 * len(self.system.effect) + 64, chains.OUTAGE
            ),
            outage_tables=np.empty(most_tilts),
            unavailable=np.empty((steps + 1) * len(self._areas)),
            switched_off=np.zeros((steps, self._switches), bool),
        )

    def dispatch(self, timeline: Timeline, charge: np.ndarray) -> Dispatch:
        """As `dispatch.dispatch`."""
        count = len(timeline.key)
        arc_out = timeline.tie_out[self._tie_of_arc] if len(timeline.tie_out) else np.zeros((len(self._arcs), count))
        by_segment = (np.ascontiguousarray(values.T) for values in (timeline.deficit, arc_out, timeline.store_out))
        given = segments.Segments(timeline.row, timeline.steps, timeline.starts_run, *by_segment)
        found = np.empty((len(Dispatch._fields), count, len(self.stores)))
        segments.dispatch_segments(self.system, self.workspace(), given, np.array(charge.T, order="C"), found)
        return Dispatch(*found.swapaxes(1, 2))
