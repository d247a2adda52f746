"""The buses and circuits of a case as arrays, which the DC, AC and transient models share.

A *branch* is an AC line or transformer, whose flow follows from the voltages at its ends. A *link* is a DC line or a
converter, whose flow is free within its ratings. A *circuit* is either. A *common mode* is one outage that takes out
several circuits.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpurel.case.case import HIDDEN, Case, profile_of
from gpurel.case.components import Line
from gpurel.errors import InputError, listed
from gpurel.system.ties import can_carry_power

BASE_MVA = 100.0
_MOST_BUS_ROWS = 1e8  # rows x buses, since the load of every bus in every row is held in memory


class _RatingProfile(NamedTuple):
    """A rating that changes from row to row."""

    direction: int  # 0 for the forward rating, 1 for the reverse
    circuit: int
    multiplier: np.ndarray  # [rows]


@dataclass(frozen=True)
class Grid:
    """The network of a case. Build it with `grid_of`, which checks the data.

    Attributes:
        case: The case, with only those common modes that may or may not occur.
        circuits: The lines that can carry power: first the branches, then the links.
        branches: How many of the circuits are branches.
    """

    case: Case
    circuits: tuple[Line, ...]
    branches: int

    @cached_property
    def bus_number(self) -> dict[str, int]:
        """The index of each bus, by its name."""
        return {bus.name: index for index, bus in enumerate(self.case.buses)}

    @property
    def buses(self) -> int:
        """The number of buses."""
        return len(self.case.buses)

    @cached_property
    def ends(self) -> np.ndarray:
        """The bus at which each circuit starts, and the bus at which it ends, int32[2, circuits]."""
        pairs = [(self.bus_number[line.source], self.bus_number[line.target]) for line in self.circuits]
        return np.array(pairs, np.int32).reshape(-1, 2).T

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """The incidence matrix, [circuits, buses]: 1 where a circuit starts, and -1 where it ends."""
        count = len(self.circuits)
        signs = np.repeat([1.0, -1.0], count)
        circuit = np.tile(np.arange(count), 2)
        return sparse.csr_array((signs, (circuit, self.ends.ravel())), (count, self.buses))

    @cached_property
    def susceptance(self) -> np.ndarray:
        """The susceptance of each branch, 1 / (reactance x tap ratio), in MW per radian.

        A tap that is blank or 0 counts as 1. `grid_of` has refused a reactance that is blank or 0.
        """
        return np.array([BASE_MVA / ((line.x_pu or 0) * (line.tap or 1)) for line in self.circuits[: self.branches]])

    @cached_property
    def shift(self) -> np.ndarray:
        """The fixed phase shift of each branch, in radians."""
        return np.radians([line.shift_deg for line in self.circuits[: self.branches]])

    @cached_property
    def shifters(self) -> np.ndarray:
        """The indices of the branches whose phase shift can be adjusted."""
        return np.flatnonzero([line.shift_range_deg > 0 for line in self.circuits[: self.branches]])

    @cached_property
    def in_area(self) -> np.ndarray:
        """A matrix [buses, areas] that is 1 where the bus lies in the area, and otherwise 0."""
        bus_area = np.array([bus.area for bus in self.case.buses])
        return (bus_area[:, None] == self.case.areas).astype(float)

    @cached_property
    def load_share(self) -> np.ndarray:
        """The share of each area's load that each bus takes, [areas, buses]."""
        load_mw = self.in_area.T * [bus.load_mw for bus in self.case.buses]
        area_mw = load_mw.sum(1)
        return load_mw / np.where(area_mw, area_mw, 1)[:, None]

    @cached_property
    def store_bus(self) -> np.ndarray:
        """The index of each store's bus."""
        return np.array([self.bus_number[store.bus or ""] for store in self.case.stores], int)

    @cached_property
    def _load_range(self) -> np.ndarray:
        """The MW of load at each bus when its area's load is lowest, and when it is highest, [2, buses]."""
        return np.array([self.case.load_mw.min(0), self.case.load_mw.max(0)]) @ self.load_share

    @cached_property
    def sources(self) -> np.ndarray:
        """The indices of the buses that can supply power: from a plant above 0 MW, a store or a negative load."""
        with_plant = [self.bus_number[unit.bus or ""] for unit in self.case.generators if unit.capacity_mw]
        with_negative_load = np.flatnonzero(self._load_range.min(0) < 0)
        return np.unique([*with_plant, *self.store_bus, *with_negative_load]).astype(int)

    @cached_property
    def sinks(self) -> np.ndarray:
        """The indices of the buses that have load to shed in some row."""
        return np.flatnonzero(self._load_range.max(0) > 0)

    @cached_property
    def reactances_can_cancel(self) -> bool:
        """Whether a branch has a negative reactance, without which no outage can make the power flow singular."""
        return bool((self.susceptance < 0).any())

    @cached_property
    def _nominal_ratings(self) -> np.ndarray:
        """The ratings in MW before any profile, [forward or reverse, circuits]."""
        return np.array([(line.capacity_mw, line.reverse_capacity_mw) for line in self.circuits]).reshape(-1, 2).T

    @cached_property
    def _rating_profiles(self) -> list[_RatingProfile]:
        profiles = []
        for circuit, line in enumerate(self.circuits):
            for direction, name in enumerate((line.profile, line.reverse_profile)):
                if name:
                    multiplier = profile_of(self.case, name)
                    profiles.append(_RatingProfile(direction=direction, circuit=circuit, multiplier=multiplier))
        return profiles

    @cached_property
    def rating_series(self) -> np.ndarray:
        """A column of ones, then the multiplier of each rating that changes, [rows, 1 + ratings that change]."""
        multipliers = [profile.multiplier for profile in self._rating_profiles]
        return np.column_stack([np.ones(len(self.case.load_mw)), *multipliers])

    @property
    def lowest_ratings(self) -> np.ndarray:
        """The lowest that each rating is in any row, in MW, [forward or reverse, circuits]."""
        # Only the rows in which some multiplier is at its lowest need be looked at.
        return np.asarray(self.ratings(self.rating_series.argmin(0)).min(1))

    def ratings(self, rows: np.ndarray) -> np.ndarray:
        """Return the ratings in `rows`, in MW, [forward or reverse, rows, circuits].

        If no rating changes, the middle axis has length 1.
        """
        count = len(rows) if self._rating_profiles else 1
        ratings = np.repeat(self._nominal_ratings[:, None], count, 1)
        for profile in self._rating_profiles:
            ratings[profile.direction, :, profile.circuit] *= profile.multiplier[rows]
        return ratings

    @cached_property
    def taken_out(self) -> sparse.csr_array:
        """A matrix [outages, circuits] that is 1 where the outage takes the circuit out of service.

        The outages are each circuit's own and then the common modes, in the order of the lines of `bus_case`.
        """
        circuit_number = {line.name: index for index, line in enumerate(self.circuits)}
        common_modes = sparse.lil_array((len(self.case.common_modes), len(circuit_number)))
        for index, mode in enumerate(self.case.common_modes):
            circuits = [circuit_number[name] for name in mode.lines if name in circuit_number]
            common_modes[index, circuits] = 1
        return sparse.vstack([sparse.eye_array(len(circuit_number)), common_modes], "csr")

    @cached_property
    def bus_case(self) -> Case:
        """The same case with each bus as an area of its own.

        It is for the samplers and the chronology, which need only know what can fail and where. So its lines have
        a placeholder rating of 1 MW, and each common mode is a hidden line that fails as the mode occurs.
        """
        case = self.case
        bus_names = tuple(self.bus_number)
        lines = [replace(line, capacity_mw=1.0, profile=None, reverse_profile=None) for line in self.circuits]
        lines += [
            Line(
                name=f"{HIDDEN}{mode.name}",
                source=bus_names[0],
                target=bus_names[-1],
                capacity_mw=1.0,
                reverse_capacity_mw=1.0,
                forced_outage_rate=mode.forced_outage_rate,
                mttr_h=mode.mttr_h,
            )
            for mode in case.common_modes
        ]
        load_mw = case.load_mw @ self.load_share
        load_mw.flags.writeable = False
        return replace(
            case,
            areas=bus_names,
            load_mw=load_mw,
            generators=tuple(replace(unit, area=unit.bus or "") for unit in case.generators),
            lines=tuple(lines),
            buses=(),
            stores=tuple(replace(store, area=store.bus or "") for store in case.stores),
            common_modes=(),
        )


def grid_of(case: Case, network: str = "dc") -> Grid:
    """Return the network of a case, without the lines that never carry power.

    Raises:
        InputError: If the case lacks data that a power flow needs. `network` is the option that the message names.
    """
    if problems := _data_problems(case):
        raise InputError(*(f"--network {network}: {problem}" for problem in problems))
    always_out = {name for mode in case.common_modes if mode.forced_outage_rate == 1 for name in mode.lines}
    usable = [line for line in case.lines if can_carry_power(line) and line.name not in always_out]
    branches = [line for line in usable if line.kind == "ac"]
    links = [line for line in usable if line.kind != "ac"]
    random_modes = tuple(mode for mode in case.common_modes if 0 < mode.forced_outage_rate < 1)
    return Grid(case=replace(case, common_modes=random_modes), circuits=(*branches, *links), branches=len(branches))


def _data_problems(case: Case) -> list[str]:
    """Return a message for each kind of data that keeps a power flow from being run on the case."""
    if not case.buses:
        return [f"{case.name} has no network data; give buses.csv and lines with x_pu, or use --network areas"]
    branches = [line for line in case.lines if line.kind == "ac"]
    without_bus = [unit.name.lstrip(HIDDEN) for unit in case.generators if unit.bus is None]
    without_bus += [store.name for store in case.stores if store.bus is None]
    names_by_message = {
        "lines.csv, column x_pu: is blank for {}; give the reactance, or set kind to dc for a link": [
            line.name for line in branches if line.x_pu is None
        ],
        "lines.csv, column x_pu: is 0 for {}; give a small reactance such as 0.0001, or merge the two buses": [
            line.name for line in branches if line.x_pu == 0
        ],
        "column bus: is blank for {}; name the bus": without_bus,
        "buses.csv, column load_mw: adds up to 0 in the area {}, so its load is at no bus; give the buses' loads": (
            _areas_with_load_at_no_bus(case)
        ),
        "interfaces.csv: the limit on {} holds only over areas; remove it, or use --network areas": [
            f"{interface.source}-{interface.target}" for interface in case.interfaces
        ],
    }
    problems = [message.format(listed(names)) for message, names in names_by_message.items() if names]
    if len(case.load_mw) * len(case.buses) > _MOST_BUS_ROWS:
        problems.append(
            f"{len(case.load_mw):,} rows of {len(case.buses):,} buses are over {_MOST_BUS_ROWS:.0e}; use fewer"
        )
    return problems


def _areas_with_load_at_no_bus(case: Case) -> list[str]:
    with_load = [area for area, load_mw in zip(case.areas, case.load_mw.T) if load_mw.any()]
    return [area for area in with_load if sum(bus.load_mw for bus in case.buses if bus.area == area) == 0]
