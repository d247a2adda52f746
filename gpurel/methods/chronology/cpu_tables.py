"""A case over areas as the tables and records that the CPU kernels take, and a model of what running them costs."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpurel.case.calendar import day_ends
from gpurel.case.case import Case
from gpurel.case.storage import initial_charge, store_ratings
from gpurel.methods.chronology.components import Components
from gpurel.methods.chronology.timeline import Timeline
from gpurel.networks.transport.augmenting_paths import NetworkRecords, network_records
from gpurel.system.arrays import System
from gpurel.system.ties import Ties
from gpurel_kernels.cpu import chains, merit_order, segments, store_state
from gpurel_kernels.cpu import system as kernel
from gpurel_kernels.storage import Dispatch
from gpurel_kernels.store_ratings import Ratings

_UNLIMITED_MW = 1e18
_NO_COLUMN = -1  # in `Workspace.switched_off`, the table of the ties' and stores' outages; or in `System.tie_scale`

# A workspace has room for a year's mean number of outages and some more. A history that needs more gets a larger one.
_OUTAGE_HEADROOM = 1.25
_EXTRA_OUTAGES_PER_COMPONENT = 2  # an outage at the anchor is recorded twice, once in each direction of time
_EXTRA_OUTAGES = 64


class _StoreRecords(NamedTuple):
    """A case's stores as the kernels take them."""

    stores: np.ndarray  # STORE[stores], with the ratings of the case's first row
    varying: np.ndarray  # VARYING_RATING: the ratings that follow a series
    series: np.ndarray  # [rows, series]: those series, each kept once however many ratings follow it


def _read_only(values: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """Returns `values` as a contiguous array that cannot be written to, copying only if it must.

    Numba compiles a kernel anew for each layout of an array, and for one that is writable where the last was not.
    """
    view: np.ndarray = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


def _component_places(system: System, components: Components) -> np.ndarray:
    """Returns where each component's outage acts, as an index into a list of the areas, the ties and the stores."""
    first_store = system.areas + len(system.ties.source)
    return np.append(system.place[components.outage_table], first_store + components.store)


def _outage_effects(system: System, components: Components, place: np.ndarray) -> np.ndarray:
    """Returns OUTAGE_EFFECT[components]. The ties and stores that can fail get consecutive outage columns."""
    outage_table = components.outage_table  # of each unit and tie, which come before the stores
    is_unit = place < system.areas
    effect = np.zeros(len(place), kernel.OUTAGE_EFFECT)
    effect["area"] = np.where(is_unit, place, 0)
    effect["outage_column"] = np.where(is_unit, _NO_COLUMN, np.cumsum(~is_unit) - 1)
    effect["profile"][: len(outage_table)] = system.profile[outage_table]
    effect["varies"][: len(outage_table)] = np.isin(outage_table, system.varying)
    return effect


def _outage_sizes(system: System, components: Components, effect: np.ndarray) -> np.ndarray:
    """Returns the MW [components, levels] of each outage. The kernel scales those of units that vary, row by row."""
    outage_table = components.outage_table
    lost_mw: np.ndarray = np.zeros(components.outage.shape)
    levels = lost_mw.shape[1]
    scale = np.where(effect["varies"][: len(outage_table)], 1.0, system.top_scale[outage_table])
    lost_mw[: len(outage_table)] = system.values[outage_table, :levels] * scale[:, None]
    return lost_mw


def _one_node_network(area_count: int) -> NetworkRecords:
    """Returns a network that acts as one node: unlimited ties, which never fail, join the first area to the rest."""
    others = np.arange(1, area_count)
    unlimited = np.full(len(others), _UNLIMITED_MW)
    ties = Ties(
        source=np.zeros_like(others),
        target=others,
        forward=unlimited,
        reverse=unlimited,
        outage_rate=np.zeros(len(others)),
    )
    return network_records(area_count, ties, np.full(len(others), _NO_COLUMN))


def _store_records(case: Case, outage_column: np.ndarray) -> _StoreRecords:
    """Builds the stores' records. `outage_column` has each store's column in the table of outages, or `_NO_COLUMN`."""
    stores = np.zeros(len(case.stores), store_state.STORE)
    area_number = {area: number for number, area in enumerate(case.areas)}
    stores["area"] = [area_number[store.area] for store in case.stores]
    stores["outage_column"] = outage_column
    stores["borrows"] = [store.payback_h is not None for store in case.stores]
    stores["available"] = True

    first_ratings = np.empty((len(stores), len(Ratings._fields)))
    varying = []
    column_of_series: dict[bytes, int] = {}
    for number, store in enumerate(case.stores):
        for field, values in enumerate(store_ratings(case, store)):
            first_ratings[number, field] = values[0]
            if len(values) > 1 and (values != values[0]).any():
                column = column_of_series.setdefault(values.tobytes(), len(column_of_series))
                varying.append((number, field, column))  # the fields of VARYING_RATING
    for name, values in zip(Ratings._fields, first_ratings.T):
        stores[name] = values

    series = np.empty((len(case.load_mw), len(column_of_series)))
    for content, column in column_of_series.items():
        series[:, column] = np.frombuffer(content)
    return _StoreRecords(stores=stores, varying=np.array(varying, kernel.VARYING_RATING), series=series)


class CpuTables:
    """A case as the CPU kernels take it. All threads share `system`, and each takes a `workspace` of its own.

    With `one_node` the case's ties are replaced by unlimited ones. With `full_sharing` a short area may shed all its
    load, and otherwise no more than its own deficit.

    Costs are in units of nominally 10 ns. They are counted from the size of the case and never timed, so that the work
    that is sized by them, and hence a seed's result, is the same on any machine. Their coefficients are rough, and
    cannot bias a result.

    Attributes:
        system: the tables that the kernels read.
        stores: STORE[stores], from which each workspace copies its own.
    """

    def __init__(self, case: Case, system: System, components: Components, one_node: bool, full_sharing: bool) -> None:
        place = _component_places(system, components)
        effect = _outage_effects(system, components, place)
        self._outage_columns = int((effect["outage_column"] != _NO_COLUMN).sum())
        # In the steady state, outages start as often as they end.
        self._outages_per_step = float(components.true.repair[0] @ components.outage.sum(1))

        first_store = system.areas + len(system.ties.source)
        column_of_place = np.full(first_store + len(case.stores), _NO_COLUMN)
        column_of_place[place] = effect["outage_column"]

        if one_node:
            network = _one_node_network(system.areas)
        else:
            network = network_records(system.areas, system.ties, column_of_place[system.areas : first_store])
        self._areas = network.areas
        self._arcs = network.arcs
        # A timeline's `tie_out` has a row for each tie or, where ratings vary, for each direction of each tie.
        if system.tie_scale is None:
            tie_count = len(self._arcs) // 2
            self._arcs["profile"] = _NO_COLUMN
            self._tie_out_row = network.directed_tie % max(tie_count, 1)
        else:
            self._arcs["profile"] = network.directed_tie
            self._tie_out_row = network.directed_tie

        store_records = _store_records(case, column_of_place[first_store:])
        self.stores = store_records.stores
        self.system = kernel.System(
            steps=case.steps,
            step_hours=float(case.step_hours),
            full_sharing=full_sharing,
            load=_read_only(system.load).ravel(),
            capacity=_read_only(system.capacity).ravel(),
            tie_scale=_read_only(np.empty((0, 0)) if system.tie_scale is None else system.tie_scale),
            effect=effect,
            lost_mw=_outage_sizes(system, components, effect),
            output=_read_only(system.output),
            maintenance_period=_read_only(system.maintenance_period, np.int32),
            in_service=_read_only(system.in_service[:, components.outage_table], np.bool_),
            varying=store_records.varying,
            series=store_records.series,
            day_end=_read_only(day_ends(case), np.int32),
            initial_energy=np.ascontiguousarray(initial_charge(case).T),
        )

    def with_capacity(self, capacity: np.ndarray) -> kernel.System:
        """Returns `system` with another `capacity[rows, areas]`, in MW."""
        return self.system._replace(capacity=_read_only(capacity).ravel())

    def mean_ratings(self) -> Ratings:
        """Returns the stores' ratings averaged over the case's rows; [stores] each."""
        table = np.array([self.stores[name] for name in Ratings._fields])
        varying = self.system.varying
        table[varying["field"], varying["store"]] = self.system.series.mean(0)[varying["series"]]
        return Ratings._make(table)

    @cached_property
    def step_cost(self) -> float:
        """The cost of dispatching one step."""
        overhead = 6
        flow_cost = 4 * len(self._areas) + 5 * len(self._arcs)
        stores_cost = 3 * len(self.stores) + len(self.system.varying) / 4
        return overhead + flow_cost + stores_cost

    def cost(self, steps_taken: float, steps_drawn: float, windows: float) -> float:
        """Returns the cost of some `windows`, which in all dispatch `steps_taken` steps and draw `steps_drawn`."""
        # A step that is drawn has its outages tabulated, and may need a flow even if it is not dispatched.
        drawn_step_cost = (
            5 * self._outages_per_step + len(self._areas) + 2 * len(self._arcs) + self._outage_columns / 20
        )
        # A window draws the state of every component at its anchor.
        window_cost = 100 + 4 * len(self.system.effect)
        return steps_taken * self.step_cost + steps_drawn * drawn_step_cost + windows * window_cost

    def cost_of_a_year(self, busy_share: float) -> float:
        """Returns the cost of a whole year, if `busy_share` of its steps are dispatched and the others skipped."""
        return self.cost(steps_taken=busy_share * self.system.steps, steps_drawn=self.system.steps, windows=1)

    def workspace(self, most_tilts: int = 0) -> kernel.Workspace:
        """Returns a new workspace for one thread, for windows that have up to `most_tilts` tilts each."""
        stores = self.stores.copy()
        # `ratings` is a second view of the stores' records, so that a rating can be set by the number of its field.
        floats_per_store = stores.itemsize // np.dtype(np.float64).itemsize
        steps = self.system.steps
        outage_room = (
            int(_OUTAGE_HEADROOM * self._outages_per_step * steps)
            + _EXTRA_OUTAGES_PER_COMPONENT * len(self.system.effect)
            + _EXTRA_OUTAGES
        )
        return kernel.Workspace(
            areas=self._areas.copy(),
            arcs=self._arcs.copy(),
            stores=stores,
            ratings=stores.view(np.float64).reshape(len(stores), floats_per_store),
            orders=np.tile(np.arange(len(stores), dtype=np.uint32), (merit_order.ORDER_ROWS, 1)),
            outages=np.empty(outage_room, chains.OUTAGE),
            tilt_densities=np.empty(most_tilts),
            unavailable=np.empty((steps + 1) * len(self._areas)),
            switched_off=np.zeros((steps, self._outage_columns), bool),
        )

    def dispatch(self, timeline: Timeline, charge: np.ndarray) -> Dispatch:
        """Dispatches the stores through a timeline, from `charge[stores, runs]` in MWh at the start of each run.

        The fields of the result are [stores, segments].
        """
        segment_count = len(timeline.key)
        if len(timeline.tie_out):
            arc_out = timeline.tie_out[self._tie_out_row]
        else:
            arc_out = np.zeros((len(self._arcs), segment_count))
        timeline_segments = segments.Segments(
            row=timeline.row,
            steps=timeline.steps,
            starts_run=timeline.starts_run,
            deficit=np.ascontiguousarray(timeline.deficit.T),
            arc_out=np.ascontiguousarray(arc_out.T),
            store_out=np.ascontiguousarray(timeline.store_out.T),
        )
        energy = np.array(charge.T, order="C")
        fields = np.empty((len(Dispatch._fields), segment_count, len(self.stores)))
        segments.dispatch_segments(self.system, self.workspace(), timeline_segments, energy, fields)
        return Dispatch._make(fields.swapaxes(1, 2))
