"""The network of a .raw file while it is being read, with the steps that the readers of its records share."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from gpurel.case.components import Bus, Generator, Line
from gpurel.case.schema import FREQUENCY_RANGE_HZ
from gpurel.readers.power_flows import BASE_MVA, LEAST_REACTANCE, ReaderWarnings, is_plausible_base
from gpurel.readers.psse.layout import HEADER, Positions, layout_of, version_of
from gpurel.readers.psse.records import NamedRecord
from gpurel.readers.psse.sections import Sections

_DEFAULT_BASE_MVA = 100.0


class Ratings(NamedTuple):
    """The ratings of a branch in MVA, as the file has them: 0 is no limit."""

    normal: float
    emergency: float


def read_ratings(record: NamedRecord) -> Ratings:
    return Ratings(
        normal=record.number("RATE1", 0, label="a rating"), emergency=record.number("RATE2", 0, label="a rating")
    )


def circuit_name(record: NamedRecord, ends: list[str]) -> str:
    """Return the name of a branch, which is its buses and its circuit id, as in 2-3-1."""
    return "-".join([*ends, record.text("CKT", "1").upper()])


class RawNetwork:
    """The network as far as it has been read. Creating it reads and checks the file's first record.

    `buses`, `generators` and `lines` hold only what is in service, by name. `remarks` collects the warnings.
    """

    def __init__(self, sections: Sections) -> None:
        self._sections = sections
        header = NamedRecord(sections.header, HEADER)
        self.version = version_of(header)
        self.layout = layout_of(self.version)
        self.base_mva = header.number("SBASE", _DEFAULT_BASE_MVA)
        self.frequency_hz = header.number("BASFRQ", 0) or None  # None leaves it to the side tables, or else 60 Hz
        is_change_case = header.number("IC", 0) != 0
        has_bad_frequency = self.frequency_hz is not None and not FREQUENCY_RANGE_HZ.allows(self.frequency_hz)
        if is_change_case or not is_plausible_base(self.base_mva) or has_bad_frequency:
            raise header.fault("IC must be 0, for a whole case, and SBASE and BASFRQ above 0")

        self.buses: dict[str, Bus] = {}
        self.generators: dict[str, Generator] = {}
        self.lines: dict[str, Line] = {}
        self.out_of_service: set[str] = set()  # the names of generators and lines
        self.remarks = ReaderWarnings(sections.path)

        # What later records need to know of earlier ones.
        self.base_kv: dict[str, float] = {}  # of every bus, in service or not
        self.solved_voltage_pu: dict[str, float] = {}
        self.voltage_controlled_buses: set[str] = set()
        self.rating_sets: dict[str, Ratings] = {}
        self._name_counts: dict[str, int] = {}  # the last number put after each repeated name

        # What a .dyr file needs.
        self.source_impedances: dict[str, complex] = {}  # by generator, per unit on its own base
        self.dynamics_problems: list[str] = []  # these refuse the file only if it comes with dynamic models

    def next_record(self, positions: Positions) -> NamedRecord:
        """Consume a further line of a component that takes several."""
        return NamedRecord(self._sections.next_record(), positions)

    def ends_of(self, record: NamedRecord, *fields: str) -> list[str]:
        """Return the buses in those fields of a record, which must exist and differ."""
        names = [record.bus(field) for field in fields]
        for name in names:
            if name not in self.base_kv:
                raise record.fault(f"bus {name} does not exist; correct it")
        if len(set(names)) < len(names):
            raise record.fault(f"two ends are at bus {names[0]}; correct one")
        return names

    def bus_of(self, record: NamedRecord) -> str:
        """Return the bus of a record that has only one, which must exist."""
        (name,) = self.ends_of(record, "I")
        return name

    def claim_name(self, name: str, is_on: bool, ends: list[str], *names_in_use: Collection[str]) -> str | None:
        """Return a name for a new component, with #2, #3, ... after `name` if that is in any of `names_in_use`.

        If the component is off, or a bus in `ends` is, it is noted as out of service and the result is None.
        """
        if not is_on or not all(bus in self.buses for bus in ends):
            self.out_of_service.add(name)
            return None
        unique_name = name
        while any(unique_name in names for names in names_in_use):
            self._name_counts[name] = self._name_counts.get(name, 1) + 1
            unique_name = f"{name}#{self._name_counts[name]}"
        if unique_name != name:
            self.remarks.add("{} have the ids of earlier records, and are taken as further components", unique_name)
        return unique_name

    def add_load(self, bus_name: str, mva: complex) -> None:
        """Add MW + j Mvar to the load of a bus that is in service."""
        bus = self.buses[bus_name]
        self.buses[bus_name] = replace(bus, load_mw=bus.load_mw + mva.real, load_mvar=(bus.load_mvar or 0) + mva.imag)

    def add_shunt(self, bus_name: str, mva: complex, down_mvar: float = 0.0, up_mvar: float = 0.0) -> None:
        """Add a shunt to a bus, unless the bus is out of service.

        `mva` is the MW that it draws + j the Mvar that it gives, at 1 pu. From there it can be switched down by
        `down_mvar` and up by `up_mvar`.
        """
        bus = self.buses.get(bus_name)
        if bus is None:
            return
        old_min_mvar, old_max_mvar = bus.shunt_range
        min_mvar = old_min_mvar + mva.imag - down_mvar
        max_mvar = old_max_mvar + mva.imag + up_mvar
        is_switchable = max_mvar > min_mvar
        self.buses[bus_name] = replace(
            bus,
            shunt_mw=bus.shunt_mw + mva.real,
            shunt_mvar=bus.shunt_mvar + mva.imag,
            shunt_min_mvar=min_mvar if is_switchable else bus.shunt_min_mvar,
            shunt_max_mvar=max_mvar if is_switchable else bus.shunt_max_mvar,
        )

    def add_ac_line(
        self, name: str, ends: list[str], impedance: complex, ratings: Ratings, **other_fields: float
    ) -> None:
        """Add a line, a switch or a winding.

        `impedance` is per unit on the file's base, and the ratings in MVA are taken as MW. `other_fields` are further
        fields of `Line`, such as `tap`. They are not converted, so `b_pu` must be on `BASE_MVA` already.
        """
        if not impedance.imag:
            self.remarks.add(f"{{}} have no reactance, and get {LEAST_REACTANCE} pu", name)
        source, target = ends
        rating_mw = abs(ratings.normal) or math.inf
        impedance_scale = BASE_MVA / self.base_mva
        self.lines[name] = Line(
            name=name,
            source=source,
            target=target,
            capacity_mw=rating_mw,
            reverse_capacity_mw=rating_mw,
            forced_outage_rate=0.0,
            emergency_mw=abs(ratings.emergency) or None,
            r_pu=impedance.real * impedance_scale,
            x_pu=impedance.imag * impedance_scale or LEAST_REACTANCE,
            **other_fields,  # type: ignore[arg-type]
        )

    def add_dc_line(self, name: str, ends: list[str], forward_mw: float, reverse_mw: float) -> None:
        source, target = ends
        self.lines[name] = Line(
            name=name,
            source=source,
            target=target,
            capacity_mw=forward_mw,
            reverse_capacity_mw=reverse_mw,
            forced_outage_rate=0.0,
            kind="dc",
        )
