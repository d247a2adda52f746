"""A case as arrays: the `System` that every method reads, and how it is built. Nothing here is rounded or pruned."""

import zlib
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case, profile_of, row_probability
from gpurel.case.components import Line
from gpurel.case.forecast import Forecast
from gpurel.case.maintenance import Schedule, schedule_of
from gpurel.system.generation import fleet_outage_tables, fleets_of
from gpurel.system.outage_tables import OutageTable, with_repair_rates
from gpurel.system.ties import Ties, rating_shares, usable_ties
from gpurel_kernels.areas import Conditions
from gpurel_kernels.states import FIRST_COMPONENT_STREAM

_NO_PROFILE = 0  # the column of `System.output` that is 1 in every row


@dataclass(frozen=True)
class System:
    """The load, capacity and random outages of a case, as arrays.

    A *state* of the system is a row, a load factor, and one level of every outage table. They are independent.
    A sampler picks the first two through a load group; see `gpurel.system.state_space`.

    - A *row* is one time step of one scenario. It fixes the loads, the profiles and the maintenance.
    - The *load factor* is the error of the load forecast, which multiplies the load of every area.
    - An *outage table* is the distribution of the forced outage of a unit, of several units merged, or of a tie.
    - A table's *levels* are its possible outages, from the worst at level 0 to none at the last real level. Two
      units of 50 MW have the levels 100, 50 and 0 MW. A tie has the levels 1 (out) and 0 (in service).
    - A *place* is where a table's outage is felt: an area, which loses MW, or a tie, which loses its rating. Places
      are numbered with the areas first, so tie k is place `areas + k`.
    - A *maintenance period* is the set of all the rows that have the same units on planned outage.

    In row r, table j at level l loses `values[j, l] * scale` at `place[j]`, where

        scale = output[r, profile[j]] * in_service[maintenance_period[r], j].

    An area's available capacity is `capacity[r, area]` less the losses at that place.

    The axes of tables and levels are padded, so that similar cases share compiled kernels. A padding level has
    probability 0. A padding table has no name, lies in area 0, and loses nothing.
    """

    # The outage tables: those of generators in order of area, then those of the ties that can fail, then padding.
    values: np.ndarray  # [tables, levels]: MW lost at full output, or the share of a tie's rating; largest first
    probability: np.ndarray  # [tables, levels]: the probability of each level
    # [tables, levels]: at each level, the mean rate of repairs less that of failures, per hour. It gives the frequency
    # of loss of load, and is NaN where a component has no repair time.
    net_repair_rate: np.ndarray
    streams: np.ndarray  # uint32[tables]: the random stream from which the table's level is drawn
    place: np.ndarray  # int[tables]: the area or the tie that the table's outage affects
    profile: np.ndarray  # int32[tables]: the column of `output` that scales the table
    in_service: np.ndarray  # bool[maintenance periods, tables]: False while the table's units are in maintenance

    ties: Ties  # the lines between areas that can carry power, whether or not they can fail

    # What each row holds.
    load: np.ndarray  # [rows, areas]: MW, before the load factor
    capacity: np.ndarray  # [rows, areas]: MW with every table at its best level, after profiles and maintenance
    output: np.ndarray  # [rows, profiles]: output as a share of capacity; column 0 is 1, for tables with no profile
    maintenance_period: np.ndarray  # int32[rows]: the index into `in_service`
    row_probability: np.ndarray  # [rows]: the scenario's probability over the number of steps; they add up to 1
    forecast: Forecast  # the distribution of the load factor, in cells
    # [rows, arcs]: the share of each of `arcs`' ratings that the row leaves. None if no rating has a profile.
    tie_scale: np.ndarray | None

    # For each table, the names of the profiles of its failure rate and its repair rate. A merged table has neither.
    rate_profiles: tuple[tuple[str | None, str | None], ...]
    names: tuple[str, ...]  # for each table, the name of its first plant, or "line " and the name of its line

    @property
    def areas(self) -> int:
        """The number of areas."""
        return self.load.shape[1]

    @cached_property
    def arcs(self) -> Ties:
        """The ties in the form in which states are evaluated.

        With constant ratings these are `ties`. Otherwise the two directions of a tie can be scaled differently, so
        each is an arc of its own: first every tie's forward direction, then every tie's reverse one.
        """
        ties = self.ties
        if self.tie_scale is None:
            return ties
        return Ties(
            source=np.tile(ties.source, 2),
            target=np.tile(ties.target, 2),
            forward=np.append(ties.forward, np.zeros_like(ties.forward)),
            reverse=np.append(np.zeros_like(ties.reverse), ties.reverse),
            outage_rate=np.tile(ties.outage_rate, 2),
        )

    def arcs_out(self, tie_out: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the share [arcs, n] of each rating that is lost to outages `tie_out[ties, n]` or to `rows[n]`."""
        if self.tie_scale is None:
            return tie_out
        return 1 - np.tile(1 - tie_out, (2, 1)) * self.tie_scale[rows].T

    @cached_property
    def log_probability(self) -> np.ndarray:
        """The logarithm [tables, levels] of `probability`; minus infinity for padding."""
        with np.errstate(divide="ignore"):
            return np.log(self.probability)

    @cached_property
    def levels(self) -> np.ndarray:
        """The number [tables] of each table's levels, without padding."""
        return np.count_nonzero(self.probability, axis=1)

    @cached_property
    def at_place(self) -> np.ndarray:
        """The matrix [tables, places] that is 1 at each table's place and 0 elsewhere; it sums losses by place."""
        places = self.areas + len(self.ties.source)
        return (self.place[:, None] == np.arange(places)).astype(float)

    @cached_property
    def varying(self) -> np.ndarray:
        """The indices of the tables whose scale depends on the row, through a profile or through maintenance."""
        profile_varies = np.ptp(self.output, axis=0) > 0
        ever_maintained = ~self.in_service.all(0)
        return np.flatnonzero(profile_varies[self.profile] | ever_maintained)

    @cached_property
    def top_scale(self) -> np.ndarray:
        """The highest value [tables] of each table's profile, which no row's scale exceeds."""
        return self.output.max(0)[self.profile]

    @cached_property
    def constant_scale(self) -> np.ndarray:
        """The scale [tables] of each table that has the same in every row, and 0 for the `varying` ones."""
        is_varying = np.isin(np.arange(len(self.values)), self.varying)
        return np.where(is_varying, 0, self.top_scale)

    def scale(self, rows: np.ndarray, outage_tables: np.ndarray) -> np.ndarray:
        """Return the scale [rows, tables] of the given tables in the given rows: the profile, or 0 in maintenance."""
        # One expression, so that NumPy can reuse a temporary array for the product.
        return (
            self.output[rows][:, self.profile[outage_tables]]
            * self.in_service[:, outage_tables][self.maintenance_period[rows]]
        )

    def lost_by_area(self, mw: np.ndarray) -> np.ndarray:
        """Return the MW [rows, areas] lost if each table loses its entry of `mw` at full output. Ties are ignored.

        If no table varies with the row, the shape is [1, areas].
        """
        in_area = self.place < self.areas
        constant_loss = (mw * self.constant_scale)[in_area]
        lost = np.bincount(self.place[in_area], constant_loss, self.areas)[None].astype(float)
        varying = self.varying
        if len(varying):
            lost = np.repeat(lost, len(self.load), 0)
        for area, profile in {(self.place[table], self.profile[table]) for table in varying}:
            tables = varying[(self.place[varying] == area) & (self.profile[varying] == profile)]
            by_period = self.in_service[:, tables] @ mw[tables]
            lost[:, area] += by_period[self.maintenance_period] * self.output[:, profile]
        return lost

    def by_place(self, members: np.ndarray) -> np.ndarray:
        """Return the MW [sets, places] that each set of `members[sets, areas]` loses per unit of loss at each place.

        That is 1 for an area of the set, and for a tie its rating into the set.
        """
        return np.hstack([members, self.ties.across(members)])

    def surplus(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return capacity less load, in MW [n, areas], for `rows[n]` at the highest load of the forecast `cells[n]`."""
        return self.capacity[rows] - self.forecast.most(self.load[rows], cells)

    def conditions(self, rows: np.ndarray, load_factor: np.ndarray) -> Conditions:
        """Return what the kernels need to know of `rows[n]`, with the loads multiplied by `load_factor[n]`."""
        return Conditions(
            load=self.load[rows] * load_factor[:, None],
            capacity=self.capacity[rows],
            output=self.output[rows],
            maintenance_period=self.maintenance_period[rows],
            tie_scale=None if self.tie_scale is None else self.tie_scale[rows],
        )

    @cached_property
    def most_load(self) -> np.ndarray:
        """The load in MW [rows, areas] at the highest load factor, which is the most that an area can shed."""
        return np.maximum(self.load, 0) * self.forecast.factor(self.forecast.high[-1])


def padded_size(size: int) -> int:
    """Round an array's size up to one of a few, so that similar cases share their compiled kernels.

    The sizes are multiples of 4, with at most four to each doubling: 4, 8, ..., 28, 32, 40, 48, 56, 64, 80, ...
    """
    multiple = 1 << max(size.bit_length() - 3, 2)
    return max(-(-size // multiple), 1) * multiple


def streams_of(names: list[str]) -> np.ndarray:
    """Return the number uint32[names] of a distinct random stream for each name, even a repeated one.

    The number is a hash of the name, so a component keeps its draws when others are added or removed, unless two
    hashes collide.
    """
    occurrences: Counter[str] = Counter()
    streams: dict[int, None] = {}  # a set that keeps its order
    for name in names:
        occurrences[name] += 1
        stream = zlib.crc32(f"{name}#{occurrences[name]}".encode()) // 2 + FIRST_COMPONENT_STREAM
        while stream in streams:
            stream += 1
        streams[stream] = None
    return np.array(list(streams), np.uint32)


class _PlacedTable(NamedTuple):
    """An outage table, and what goes into the `place`, `profile` and `in_service` of `System` for it."""

    table: OutageTable
    place: int
    profile: int
    in_service: np.ndarray  # bool[maintenance periods]


class _Generation(NamedTuple):
    """The generators' part of a `System`."""

    tables: list[_PlacedTable]
    capacity: np.ndarray  # [rows, areas] in MW
    output: np.ndarray  # [rows, profiles]


def _generation(case: Case, schedule: Schedule, resolution: str) -> _Generation:
    """Return the generators' outage tables, the capacity that those are lost from, and the profiles that scale them."""
    periods = len(schedule.units_out)
    # MW [maintenance periods] at full output, by area and profile.
    installed: dict[tuple[int, str | None], np.ndarray] = defaultdict(lambda: np.zeros(periods))
    profile_columns: dict[str | None, int] = {None: _NO_PROFILE}
    tables = []
    for fleet, plants in fleets_of(case, schedule).items():
        in_service = np.frombuffer(fleet.in_service, bool)
        available = sum(plant.count * plant.capacity_mw for plant in plants)
        for table in fleet_outage_tables(plants, resolution):
            # What is lost for certain comes off the capacity, so that every table's best level loses 0 MW.
            certain_loss = table.values[-1]
            available -= certain_loss
            if len(table.values) > 1:
                uncertain = replace(table, values=table.values - certain_loss)
                column = profile_columns.setdefault(fleet.profile, len(profile_columns))
                tables.append(_PlacedTable(uncertain, place=fleet.area, profile=column, in_service=in_service))
        installed[fleet.area, fleet.profile] += available * in_service

    capacity = np.zeros(case.load_mw.shape, order="F")  # it is filled a column at a time
    for (area, profile), by_period in installed.items():
        capacity[:, area] += by_period[schedule.maintenance_period] * profile_of(case, profile)
    return _Generation(
        tables=tables,
        capacity=np.ascontiguousarray(capacity),
        output=np.column_stack([profile_of(case, name) for name in profile_columns]),
    )


def _tie_outage_table(line: Line, outage_rate: float) -> OutageTable:
    """Return the table of a tie, which loses all of its rating or none."""
    table = OutageTable(
        name=f"line {line.name}", values=np.array([1.0, 0.0]), probability=np.array([outage_rate, 1 - outage_rate])
    )
    return with_repair_rates(table, line)


def _net_repair_rate(table: OutageTable) -> np.ndarray:
    if table.flow is None:
        return np.full(len(table.values), np.nan)
    return table.flow / table.probability


def _stacked(by_table: list[np.ndarray]) -> np.ndarray:
    """Stack an array over the levels of each table into [tables, levels], padded with zeros."""
    stacked = np.zeros((len(by_table), padded_size(max(map(len, by_table)))))
    for index, by_level in enumerate(by_table):
        stacked[index, : len(by_level)] = by_level
    return stacked


def build_system(case: Case, resolution: str, forecast: Forecast, *, one_node: bool = False) -> System:
    """Return the case as a `System`.

    With `one_node` it has no ties. `resolution` says which units share an outage table: "single-units", "units",
    "small-groups" or "totals", as `gpurel.system.generation` describes.
    """
    schedule = schedule_of(case)
    generation = _generation(case, schedule, resolution)
    lines, ties = usable_ties(case, forecast, one_node=one_node)

    always = np.ones(len(schedule.units_out), bool)
    placed = list(generation.tables)
    for tie, (line, outage_rate) in enumerate(zip(lines, ties.outage_rate)):
        if outage_rate > 0:
            table = _tie_outage_table(line, outage_rate)
            placed.append(_PlacedTable(table, place=len(case.areas) + tie, profile=_NO_PROFILE, in_service=always))
    no_outage = OutageTable(name="", values=np.zeros(1), probability=np.ones(1), flow=np.zeros(1))
    padding = _PlacedTable(no_outage, place=0, profile=_NO_PROFILE, in_service=always)
    placed += [padding] * (padded_size(len(placed)) - len(placed))

    tables = [entry.table for entry in placed]
    names = [table.name for table in tables]
    return System(
        values=_stacked([table.values for table in tables]),
        probability=_stacked([table.probability for table in tables]),
        net_repair_rate=_stacked([_net_repair_rate(table) for table in tables]),
        streams=streams_of(names),
        place=np.array([entry.place for entry in placed]),
        profile=np.array([entry.profile for entry in placed], np.int32),
        in_service=np.array([entry.in_service for entry in placed]).T,
        ties=ties,
        load=case.load_mw,
        capacity=generation.capacity,
        output=generation.output,
        maintenance_period=schedule.maintenance_period.astype(np.int32),
        row_probability=row_probability(case),
        forecast=forecast,
        tie_scale=rating_shares(case, lines, ties),
        rate_profiles=tuple(table.rate_profiles for table in tables),
        names=tuple(names),
    )
