"""A case's buses and circuits as arrays, and the case whose areas are its buses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gpurel.case.case import HIDDEN, Case, profile_of
from gpurel.case.components import Line
from gpurel.errors import InputError, listed
from gpurel.system.arrays import carries

BASE_MVA = 100.0
_MOST_BUS_ROWS = 1e8


def _problems(case: Case) -> list[str]:
    if not case.buses:
        return [f"{case.name} has no network data; give buses.csv and lines with x_pu, or use --network areas"]
    loaded = {area for area, mw in zip(case.areas, case.load_mw.T) if mw.any()}
    totals = {area: sum(bus.load_mw for bus in case.buses if bus.area == area) for area in loaded}
    faults = {
        "lines.csv, column x_pu: is blank for {}; give the reactance, or set kind to dc for a link": [
            line.name for line in case.lines if line.kind == "ac" and line.x_pu is None
        ],
        "lines.csv, column x_pu: is 0 for {}; give a small reactance such as 0.0001, or merge the two buses": [
            line.name for line in case.lines if line.kind == "ac" and line.x_pu == 0
        ],
        "column bus: is blank for {}; name the bus": [
            name.lstrip(HIDDEN) for name, bus in ((one.name, one.bus) for one in case.generators) if bus is None
        ]
        + [store.name for store in case.stores if store.bus is None],
        "buses.csv, column load_mw: adds up to 0 in the area {}, so its load is at no bus; give the buses' loads": [
            area for area in case.areas if totals.get(area) == 0
        ],
        "interfaces.csv: the limit on {} holds only over areas; remove it, or use --network areas": [
            f"{one.source}-{one.target}" for one in case.interfaces
        ],
    }
    problems = [words.format(listed(names)) for words, names in faults.items() if names]
    if len(case.load_mw) * len(case.buses) > _MOST_BUS_ROWS:
        problems.append(
            f"{len(case.load_mw):,} rows of {len(case.buses):,} buses are over {_MOST_BUS_ROWS:.0e}; use fewer"
        )
    return problems


@dataclass(frozen=True)
class Grid:
    """Circuits are the AC branches, then the links and converters, whose flows are free within their ratings."""

    case: Case
    circuits: tuple[Line, ...]
    branches: int

    @cached_property
    def bus_number(self) -> dict[str, int]:
        return {bus.name: index for index, bus in enumerate(self.case.buses)}

    @property
    def buses(self) -> int:
        return len(self.case.buses)

    @cached_property
    def ends(self) -> np.ndarray:
        """[2, circuits]"""
        pairs = [(self.bus_number[line.source], self.bus_number[line.target]) for line in self.circuits]
        return np.array(pairs, np.int32).reshape(-1, 2).T

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """[circuits, buses]: 1 where a circuit starts, -1 where it ends."""
        count = len(self.circuits)
        entries = np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), self.ends.ravel())
        return sparse.csr_array(entries, (count, self.buses))

    @cached_property
    def susceptance(self) -> np.ndarray:
        """[branches], in MW a radian."""
        return np.array([BASE_MVA / ((line.x_pu or 0) * (line.tap or 1)) for line in self.circuits[: self.branches]])

    @cached_property
    def shift(self) -> np.ndarray:
        """[branches], in radians."""
        return np.radians([line.shift_deg for line in self.circuits[: self.branches]])

    @cached_property
    def shifters(self) -> np.ndarray:
        return np.flatnonzero([line.shift_range_deg > 0 for line in self.circuits[: self.branches]])

    @cached_property
    def in_area(self) -> np.ndarray:
        """[buses, areas]"""
        return 1.0 * (np.array([bus.area for bus in self.case.buses])[:, None] == self.case.areas)

    @cached_property
    def load_share(self) -> np.ndarray:
        """[areas, buses]"""
        mw = self.in_area.T * [bus.load_mw for bus in self.case.buses]
        return mw / np.where(mw.sum(1), mw.sum(1), 1)[:, None]

    @cached_property
    def store_bus(self) -> np.ndarray:
        return np.array([self.bus_number[store.bus or ""] for store in self.case.stores], int)

    @cached_property
    def _load_range(self) -> np.ndarray:
        return np.array([self.case.load_mw.min(0), self.case.load_mw.max(0)]) @ self.load_share

    @cached_property
    def sources(self) -> np.ndarray:
        """The buses that can supply power."""
        plants = [self.bus_number[unit.bus or ""] for unit in self.case.generators if unit.capacity_mw]
        return np.unique([*plants, *self.store_bus, *np.flatnonzero(self._load_range.min(0) < 0)]).astype(int)

    @cached_property
    def sinks(self) -> np.ndarray:
        return np.flatnonzero(self._load_range.max(0) > 0)

    @cached_property
    def _ratings(self) -> np.ndarray:
        return np.array([(line.capacity_mw, line.reverse_capacity_mw) for line in self.circuits]).reshape(-1, 2).T

    @cached_property
    def _rating_profiles(self) -> list[tuple[int, int, np.ndarray]]:
        names = (
            (way, index, name)
            for index, line in enumerate(self.circuits)
            for way, name in enumerate((line.profile, line.reverse_profile))
        )
        return [(way, index, profile_of(self.case, name)) for way, index, name in names if name]

    @cached_property
    def rating_series(self) -> np.ndarray:
        """[rows, 1 + the ratings that change]"""
        return np.column_stack([np.ones(len(self.case.load_mw)), *(profile for *_, profile in self._rating_profiles)])

    @property
    def lowest_ratings(self) -> np.ndarray:
        """[forward or reverse, circuits]"""
        return np.asarray(self.ratings(self.rating_series.argmin(0)).min(1))

    def ratings(self, rows: np.ndarray) -> np.ndarray:
        """[forward or reverse, rows or 1, circuits]"""
        ratings = np.repeat(self._ratings[:, None], len(rows) if self._rating_profiles else 1, 1)
        for way, index, profile in self._rating_profiles:
            ratings[way, :, index] *= profile[rows]
        return ratings

    @cached_property
    def taken_out(self) -> sparse.csr_array:
        """[outages, circuits]: each circuit's own, then the common modes, as the lines of `by_bus`."""
        number = {line.name: index for index, line in enumerate(self.circuits)}
        members = [[number[name] for name in mode.lines if name in number] for mode in self.case.common_modes]
        modes = sparse.lil_array((len(members), len(number)))
        for index, circuits in enumerate(members):
            modes[index, circuits] = 1
        return sparse.vstack([sparse.eye_array(len(number)), modes], "csr")

    @cached_property
    def by_bus(self) -> Case:
        """For the samplers and the chronology, which need only what fails and where."""
        case, names = self.case, tuple(self.bus_number)
        lines = [replace(line, capacity_mw=1.0, profile=None, reverse_profile=None) for line in self.circuits]
        lines += [
            Line(f"{HIDDEN}{mode.name}", names[0], names[-1], 1.0, 1.0, mode.forced_outage_rate, mode.mttr_h)
            for mode in case.common_modes
        ]
        generators = tuple(replace(unit, area=unit.bus or "") for unit in case.generators)
        stores = tuple(replace(store, area=store.bus or "") for store in case.stores)
        load = case.load_mw @ self.load_share
        load.flags.writeable = False
        return replace(
            case,
            areas=names,
            load_mw=load,
            generators=generators,
            lines=tuple(lines),
            buses=(),
            stores=stores,
            common_modes=(),
        )


def grid_of(case: Case, network: str = "dc") -> Grid:
    if problems := _problems(case):
        raise InputError(*(f"--network {network}: {problem}" for problem in problems))
    certain = {name for mode in case.common_modes if mode.forced_outage_rate == 1 for name in mode.lines}
    circuits = sorted(
        (line for line in case.lines if carries(line) and line.name not in certain), key=lambda line: line.kind != "ac"
    )
    case = replace(case, common_modes=tuple(mode for mode in case.common_modes if 0 < mode.forced_outage_rate < 1))
    return Grid(case, tuple(circuits), sum(line.kind == "ac" for line in circuits))
