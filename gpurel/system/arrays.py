"""A case as arrays: independent terms, ties, and what each row holds. Nothing here is rounded or pruned."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case, profile_of, row_probability, ties_of
from gpurel.case.components import Generator, Line
from gpurel.case.forecast import Forecast
from gpurel.case.interfaces import ratings_by_row
from gpurel.case.maintenance import Schedule, schedule_of
from gpurel.system.outage_tables import OutageTable, common_mw_increment, merged, repaired_in, units_of, whole_plant
from gpurel_kernels.areas import Conditions
from gpurel_kernels.states import FIRST_COMPONENT_STREAM

_SMALL_TERM_LEVELS = 8
MANY_UNITS = 1000  # in one plant
_RARE_OUTAGE, _MOST_APART = 2e-3, 4
_TOTAL_LEVELS = 4096
_TOTAL_LEVELS_ON_A_GRID = 20480


def padded(size: int) -> int:
    """One of a few sizes, so that similar cases share their compiled kernels."""
    grain = 1 << max(size.bit_length() - 3, 2)
    return max(-(-size // grain), 1) * grain


class Ties(NamedTuple):
    source: np.ndarray
    target: np.ndarray
    forward: np.ndarray
    reverse: np.ndarray
    outage_rate: np.ndarray

    def across(self, members: np.ndarray) -> np.ndarray:
        """[sets, ties]: the rating into each set of areas."""
        inward = members[:, self.target].astype(float) - members[:, self.source]
        return (inward > 0) * self.forward + (inward < 0) * self.reverse


@dataclass(frozen=True)
class System:
    """In a row, term j loses `values[j, level]` times its scale, at its place: an area, or a tie."""

    values: np.ndarray  # [tables, levels], largest first; padding has probability 0
    probability: np.ndarray  # [tables, levels]
    net_repair_rate: (
        np.ndarray
    )  # [tables, levels]: the mean rate of repairs less that of failures, per hour; NaN if unknown
    streams: np.ndarray  # [tables]
    place: np.ndarray  # [tables]: areas, then ties
    profile: np.ndarray  # [tables]: a column of `output`
    in_service: np.ndarray  # bool[spells, tables]
    ties: Ties
    load: np.ndarray  # [rows, areas]
    capacity: np.ndarray  # [rows, areas]: with no forced outage
    output: np.ndarray  # [rows, profiles]; the first column is 1
    maintenance_period: np.ndarray  # [rows]
    row_probability: np.ndarray
    forecast: Forecast
    tie_scale: np.ndarray | None  # [rows, arcs]: the share of each rating that the row leaves; None if all of it
    rate_profiles: tuple[tuple[str | None, str | None], ...]  # of each term that is one component
    names: tuple[str, ...]  # of each term's first plant, or "line " and its line's

    @cached_property
    def arcs(self) -> Ties:
        """The ties as states are judged: where ratings vary, each way is an arc of its own, forwards first."""
        if self.tie_scale is None:
            return self.ties
        source, target, forward, reverse, rate = self.ties
        return Ties(
            np.tile(source, 2),
            np.tile(target, 2),
            np.append(forward, 0 * forward),
            np.append(0 * reverse, reverse),
            np.tile(rate, 2),
        )

    def arcs_out(self, tie_out: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """[arcs, n]: the share of each rating that is not there."""
        return tie_out if self.tie_scale is None else 1 - np.tile(1 - tie_out, (2, 1)) * self.tie_scale[rows].T

    @property
    def areas(self) -> int:
        return self.load.shape[1]

    @cached_property
    def log_probability(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.probability)

    @cached_property
    def at_place(self) -> np.ndarray:
        """[tables, places]"""
        return (self.place[:, None] == np.arange(self.areas + len(self.ties.source))).astype(float)

    @cached_property
    def varying(self) -> np.ndarray:
        """The terms whose scale depends on the row."""
        return np.flatnonzero((np.ptp(self.output, axis=0) > 0)[self.profile] | ~self.in_service.all(0))

    @cached_property
    def top_scale(self) -> np.ndarray:
        return self.output.max(0)[self.profile]

    @cached_property
    def constant_scale(self) -> np.ndarray:
        """[tables]; 0 for the varying ones."""
        return self.top_scale * ~np.isin(np.arange(len(self.values)), self.varying)

    @cached_property
    def levels(self) -> np.ndarray:
        return np.count_nonzero(self.probability, axis=1)

    def scale(self, rows: np.ndarray, outage_tables: np.ndarray) -> np.ndarray:
        return (
            self.output[rows][:, self.profile[outage_tables]]
            * self.in_service[:, outage_tables][self.maintenance_period[rows]]
        )

    def lost_by_area(self, mw: np.ndarray) -> np.ndarray:
        """[rows, areas], or [1, areas] if no row differs: the sum of `mw[tables]`, each scaled as its row has it."""
        in_area = self.place < self.areas
        lost = np.bincount(self.place[in_area], (mw * self.constant_scale)[in_area], self.areas)[None].astype(float)
        if len(self.varying):
            lost = np.repeat(lost, len(self.load), 0)
        for area, profile in {(self.place[outage_table], self.profile[outage_table]) for outage_table in self.varying}:
            own = self.varying[(self.place[self.varying] == area) & (self.profile[self.varying] == profile)]
            lost[:, area] += (self.in_service[:, own] @ mw[own])[self.maintenance_period] * self.output[:, profile]
        return lost

    def by_place(self, members: np.ndarray) -> np.ndarray:
        """[sets, places]: what each set of areas loses by a unit of loss at each place."""
        return np.hstack([members, self.ties.across(members)])

    def surplus(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """[n, areas]: the least that capacity exceeds load by, before forced outages."""
        return self.capacity[rows] - self.forecast.most(self.load[rows], cells)

    def conditions(self, rows: np.ndarray, load_factor: np.ndarray) -> Conditions:
        load = self.load[rows] * load_factor[:, None]
        tie_scale = None if self.tie_scale is None else self.tie_scale[rows]
        return Conditions(load, self.capacity[rows], self.output[rows], self.maintenance_period[rows], tie_scale)

    @cached_property
    def most_load(self) -> np.ndarray:
        """[rows, areas]: the most that each area can shed."""
        return np.maximum(self.load, 0) * self.forecast.factor(self.forecast.high[-1])


class _Fleet(NamedTuple):
    """Units that one row scales alike."""

    area: int
    profile: str | None
    in_service: bytes  # a bool for each spell


def _fleets(case: Case, schedule: Schedule) -> dict[_Fleet, list[Generator]]:
    fleets = defaultdict(list)
    for unit, out in zip(case.generators, schedule.units_out.T):
        # Units are alike, so maintenance may take them in a fixed order.
        layers = sorted({0, unit.count, *out.tolist()})
        for below, above in zip(layers, layers[1:]):
            if (out <= below).any():
                fleet = _Fleet(case.areas.index(unit.area), unit.profile, (out <= below).tobytes())
                fleets[fleet].append(replace(unit, count=above - below))
    return dict(sorted(fleets.items(), key=lambda item: item[0].area))


def _with_most_units(plants: list[Generator], most_levels: int) -> Generator | None:
    """Among those whose units are too many to add one by one, and need not be."""
    plain = (unit for unit in plants if not unit.derated and 0 < unit.forced_outage_rate < 1)
    return max(
        (unit for unit in plain if MANY_UNITS < unit.count < most_levels), key=lambda unit: unit.count, default=None
    )


def _generation_terms(generators: list[Generator], resolution: str) -> Iterator[OutageTable]:
    if resolution == "single-units":
        yield from units_of(generators)
    elif resolution == "units":
        for unit in generators:
            yield from merged(units_of([unit]), _SMALL_TERM_LEVELS)
    else:
        # A large unit that seldom fails is a way to fail of its own, which samplers cannot aim at inside a sum.
        rare = [unit for unit in generators if 0 < unit.forced_outage_rate < _RARE_OUTAGE]
        apart = sorted(rare, key=lambda unit: -unit.capacity_mw)[:_MOST_APART]
        for plants in [[unit for unit in generators if unit not in apart], *([unit] for unit in apart)]:
            units = list(units_of(plants))
            step = common_mw_increment(np.concatenate([[0], *(unit.values for unit in units)]))
            on_grid = sum(unit.values[0] for unit in units) < step * _TOTAL_LEVELS_ON_A_GRID
            most = _TOTAL_LEVELS_ON_A_GRID if on_grid else _TOTAL_LEVELS
            if resolution == "totals" and (many := _with_most_units(plants, most)):
                units = [whole_plant(many), *units_of(unit for unit in plants if unit is not many)]
            yield from merged(units, most if resolution == "totals" else _SMALL_TERM_LEVELS)


def streams_of(names: list[str]) -> np.ndarray:
    """A stream for each name that other components do not move, short of a hash collision."""
    repeats: Counter[str] = Counter()
    taken: dict[int, None] = {}
    for name in names:
        repeats[name] += 1
        stream = zlib.crc32(f"{name}#{repeats[name]}".encode()) // 2 + FIRST_COMPONENT_STREAM
        while stream in taken:
            stream += 1
        taken[stream] = None
    return np.array(list(taken), np.uint32)


def carries(line: Line) -> bool:
    return line.forced_outage_rate < 1 and line.capacity_mw + line.reverse_capacity_mw > 0


def usable_ties(case: Case, network: str, forecast: Forecast) -> tuple[list[Line], Ties]:
    """The ties that can carry power; none under `single`, whose only cut is the whole system."""
    # No flow exceeds the total load and charging, so that much capacity is as good as unlimited.
    unlimited = np.maximum(case.load_mw, 0).sum(1).max() * forecast.factor(forecast.high[-1])
    unlimited += sum(max(store.power_mw, store.charge_mw or 0, store.grid_charge_mw or 0) for store in case.stores)
    usable = [(line, source, target) for line, source, target in ties_of(case) if network != "single" and carries(line)]
    ends = np.array([ends for _, *ends in usable], int).reshape(-1, 2)
    ratings = np.array([(line.capacity_mw, line.reverse_capacity_mw) for line, *_ in usable], float).reshape(-1, 2)
    rates = np.array([line.forced_outage_rate for line, *_ in usable], float)
    return [line for line, *_ in usable], Ties(*ends.T, *np.minimum(ratings, unlimited).T, rates)  # type: ignore[call-arg]


def _tie_scale(case: Case, lines: list[Line], ties: Ties) -> np.ndarray | None:
    if not any(line.profile or line.reverse_profile for line in lines):
        return None
    ratings, most = (
        np.concatenate(np.stack([ratings_by_row(case, line) for line in lines], 1)),
        np.append(ties.forward, ties.reverse),
    )
    return np.minimum(ratings.T, most) / np.maximum(most, 1e-300)


def build_system(case: Case, network: str, resolution: str, forecast: Forecast) -> System:
    """`resolution` is "totals", "small-groups" (a few units a term), "units" (a plant) or "single-units"."""
    schedule = schedule_of(case)
    always = np.ones(len(schedule.units_out), bool)
    installed: dict[tuple[int, str | None], np.ndarray] = defaultdict(lambda: np.zeros(len(always)))
    profiles: dict[str | None, int] = {None: 0}
    found: list[tuple[OutageTable, int, int, np.ndarray]] = []
    for fleet, generators in _fleets(case, schedule).items():
        in_service = np.frombuffer(fleet.in_service, bool)
        available = sum(unit.count * unit.capacity_mw for unit in generators)
        for outage_table in _generation_terms(generators, resolution):
            # What is lost for certain comes off the capacity, so that every term's best value is 0.
            available -= outage_table.values[-1]
            if len(outage_table.values) > 1:
                uncertain = replace(outage_table, values=outage_table.values - outage_table.values[-1])
                found.append((uncertain, fleet.area, profiles.setdefault(fleet.profile, len(profiles)), in_service))
        installed[fleet.area, fleet.profile] += available * in_service
    capacity = np.zeros(case.load_mw.shape, order="F")
    for (area, profile), by_spell in installed.items():
        capacity[:, area] += by_spell[schedule.maintenance_period] * profile_of(case, profile)

    lines, ties = usable_ties(case, network, forecast)
    for index, (line, rate) in enumerate(zip(lines, ties.outage_rate)):
        if rate > 0:
            outage = OutageTable(f"line {line.name}", np.array([1.0, 0.0]), np.array([rate, 1 - rate]))
            found.append((repaired_in(outage, line), len(case.areas) + index, 0, always))
    found += [(OutageTable("", np.zeros(1), np.ones(1), np.zeros(1)), 0, 0, always)] * (padded(len(found)) - len(found))
    outage_tables, place, profile_column, service = zip(*found)
    values, probability, net_repair_rate = np.zeros(
        (3, len(outage_tables), padded(max(len(outage_table.values) for outage_table in outage_tables)))
    )
    for index, outage_table in enumerate(outage_tables):
        values[index, : len(outage_table.values)] = outage_table.values
        probability[index, : len(outage_table.values)] = outage_table.probability
        net_repair_rate[index, : len(outage_table.values)] = (
            np.nan if outage_table.flow is None else outage_table.flow / outage_table.probability
        )
    return System(
        values,
        probability,
        net_repair_rate,
        streams_of([outage_table.name for outage_table in outage_tables]),
        np.array(place),
        np.array(profile_column, np.int32),
        np.array(service).T,
        ties,
        case.load_mw,
        np.ascontiguousarray(capacity),
        np.column_stack([profile_of(case, name) for name in profiles]),
        schedule.maintenance_period.astype(np.int32),
        row_probability(case),
        forecast,
        _tie_scale(case, lines, ties),
        tuple(outage_table.rate_profiles for outage_table in outage_tables),
        tuple(outage_table.name for outage_table in outage_tables),
    )
