"""PSS/E's power flow data, versions 29 to 36."""

import cmath
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpurel.case.components import Bus, Generator, Line
from gpurel.errors import InputError
from gpurel.readers.power_flows import LEAST_REACTANCE, PowerFlowCase, Remarks
from gpurel.readers.psse.dyr import read_dyr
from gpurel.readers.psse.layout import Sections, layout_of, sections_of, version_of
from gpurel.readers.psse.records import Record

_LOAD_BUS, _ISOLATED = 1, 4
_NO_LIMIT = 9999.0
_USUAL_VOLTAGES = 0.9, 1.1


class _Network:
    """A method for each kind of record, which adds it to what has been read."""

    def __init__(self, sections: Sections) -> None:
        self._sections, head = sections, sections.head
        self.version = version_of(head)
        self._at = layout_of(self.version)
        self.base = head.number(1, "SBASE", 100.0)
        self.frequency_hz = head.number(5, "BASFRQ", 60.0) or 60.0
        if head.number(0, "IC", 0) or not 1e-9 < self.base < 1e9 or not 1 <= self.frequency_hz <= 1000:
            raise head.fault("IC must be 0, for a whole case, and SBASE and BASFRQ above 0")
        self.buses: dict[str, Bus] = {}
        self.generators: dict[str, Generator] = {}
        self.lines: dict[str, Line] = {}
        self.kv: dict[str, float] = {}  # of every bus, in service or not
        self.sources: dict[str, complex] = {}  # each generator's impedance
        self.idle: set[str] = set()
        self.remarks = Remarks(head.path)
        self.unfit_for_dynamics: list[str] = []  # why, for each generator
        self._solved: dict[str, float] = {}  # voltages
        self._holding: set[str] = set()  # the buses whose generators hold a voltage
        self._rating_sets: dict[str, list[float]] = {}
        self._uses: dict[str, int] = {}  # of each name that has been repeated

    def _ends(self, record: Record, *places: int) -> list[str]:
        names = [record.bus(at) for at in places]
        if unknown := [name for name in names if name not in self.kv]:
            raise record.fault(f"bus {unknown[0]} does not exist; correct it")
        if len(set(names)) < len(names):
            raise record.fault(f"two ends are at bus {names[0]}; correct one")
        return names

    def _in_service(self, name: str, status: float, ends: list[str], *taken: Collection[str]) -> str | None:
        """The component's name, with #2 after it if an earlier one has that name. None if it is out of service."""
        if status <= 0 or not all(bus in self.buses for bus in ends):
            self.idle.add(name)
            return None
        given = name
        while any(name in names for names in taken):
            self._uses[given] = self._uses.get(given, 1) + 1
            name = f"{given}#{self._uses[given]}"
        if name != given:
            self.remarks.add("{} have the ids of earlier records, and are taken as further components", name)
        return name

    def _shunt(self, name: str, mva: complex, below: float = 0.0, above: float = 0.0) -> None:
        """It can be switched by so many Mvar down and up."""
        if bus := self.buses.get(name):
            low, high = bus.shunt_range[0] + mva.imag - below, bus.shunt_range[1] + mva.imag + above
            ranged: Any = {"shunt_min_mvar": low, "shunt_max_mvar": high} if high > low else {}
            self.buses[name] = replace(
                bus, shunt_mw=bus.shunt_mw + mva.real, shunt_mvar=bus.shunt_mvar + mva.imag, **ranged
            )

    def _load(self, name: str, mva: complex) -> None:
        bus = self.buses[name]
        self.buses[name] = replace(bus, load_mw=bus.load_mw + mva.real, load_mvar=(bus.load_mvar or 0) + mva.imag)

    def _branch(self, name: str, ends: list[str], impedance: complex, ratings: list[float], **more: Any) -> None:
        if not impedance.imag:
            self.remarks.add(f"{{}} have no reactance, and get {LEAST_REACTANCE} pu", name)
        rating, scale = abs(ratings[0]) or math.inf, 100 / self.base
        figures = {"r_pu": impedance.real * scale, "x_pu": impedance.imag * scale or LEAST_REACTANCE, **more}
        self.lines[name] = Line(
            name, ends[0], ends[1], rating, rating, 0.0, emergency_mw=abs(ratings[1]) or None, **figures
        )

    def _voltage_limits(self, record: Record, name: str) -> tuple[float, float]:
        if (at := self._at.bus_limits) is None:
            return _USUAL_VOLTAGES
        low, high = record.number(at + 1, "NVLO", _USUAL_VOLTAGES[0]), record.number(at, "NVHI", _USUAL_VOLTAGES[1])
        if 0 <= low < high <= 2 and high >= 0.01:
            return low, high
        self.remarks.add("NVLO and NVHI of buses {} are no range in pu, so 0.9 to 1.1 stands in", name)
        return _USUAL_VOLTAGES

    def bus(self, record: Record) -> None:
        if (name := record.bus(0)) in self.kv:
            raise record.fault(f"bus {name} is there twice; give each a number of its own")
        self.kv[name] = record.number(2, "BASKV", 0)
        self._solved[name] = record.number(self._at.bus_voltage, "VM", 1)
        kind = record.number(3, "IDE", 1)
        if kind == _ISOLATED:
            return
        area = f"{record.number(self._at.bus_area, 'AREA', 1):.15g}"
        low, high = self._voltage_limits(record, name)
        self.buses[name] = Bus(name, area, 0.0, load_mvar=0.0, v_min_pu=low, v_max_pu=high)
        if kind != _LOAD_BUS:
            self._holding.add(name)
        if (at := self._at.bus_shunt) is not None:
            self._shunt(name, complex(record.number(at, "GL", 0), record.number(at + 1, "BL", 0)))

    def load(self, record: Record) -> None:
        (bus,), names = self._ends(record, 0), ("PL", "QL", "IP", "IQ", "YP", "YQ")
        if record.number(2, "STATUS", 1) > 0 and bus in self.buses:
            pl, ql, ip, iq, yp, yq = (record.number(at, name, 0) for at, name in enumerate(names, 5))
            self._load(bus, complex(pl + ip + yp, ql + iq - yq))
            if any((ip, iq, yp, yq)):
                self.remarks.add("the loads at {} depend on the voltage, and are taken at 1 pu", bus)
            if self.version >= 34 and record.number(16, "DGENF", 0):
                self._load(bus, -complex(record.number(14, "DGENP", 0), record.number(15, "DGENQ", 0)))

    def fixed_shunt(self, record: Record) -> None:
        if record.number(2, "STATUS", 1) > 0:
            self._shunt(self._ends(record, 0)[0], complex(record.number(3, "GL", 0), record.number(4, "BL", 0)))

    def _regulation(self, record: Record, name: str, bus: str) -> dict[str, Any]:
        """The generator's reactive range and set point."""
        output = record.number(2, "PG", 0)
        limits = [record.number(5, "QB", -_NO_LIMIT), record.number(4, "QT", _NO_LIMIT)]
        mode, factor = record.number(self._at.wind_mode, "WMOD", 0), record.number(self._at.wind_mode + 1, "WPF", 1)
        if mode in (2, 3) and 0 < abs(factor) <= 1:
            mvar = output * math.sqrt(1 - factor**2) / factor
            limits = [mvar if mode == 3 else -mvar, mvar]
        set_point: float | None = record.number(6, "VS", 1)
        if bus not in self._holding:
            limits, set_point = [record.number(3, "QG", 0)] * 2, None
        elif record.number(7, "IREG", 0) and record.bus(7) != bus:
            set_point = self._solved[bus]
            self.remarks.add("{} regulate a remote bus, and here hold their own at its solved voltage", name)
        if set_point is not None and not 0.01 <= set_point <= 2:
            set_point = 1.0
            self.remarks.add("the set points of {} are no voltages in pu, so 1 pu stands in", name)
        return {"q_min_mvar": min(limits), "q_max_mvar": max(limits), "voltage_pu": set_point, "dispatch_mw": output}

    def generator(self, record: Record) -> None:
        (bus,), at = self._ends(record, 0), self._at.machine_base
        given = f"{bus}-{record.text(1, '1').upper()}"
        if not (name := self._in_service(given, record.number(at + 6, "STAT", 1), [bus], self.generators)):
            return
        most, mva = record.number(at + 8, "PT", _NO_LIMIT), record.number(at, "MBASE", self.base)
        if most >= _NO_LIMIT:
            self.remarks.add("{} have a PT of 9,999 MW or more, which is taken as their capacity", name)
        if most < 0:
            self._load(bus, -most)
            self.remarks.add("{} have a PT below 0, which is taken as load", name)
        if mva < 1e-6:
            mva = self.base
            self.unfit_for_dynamics.append(f"{name} has no MBASE above 0; give it one")
        if name != given:
            self.unfit_for_dynamics.append(f"{given} is there twice; give each its own id")
        if record.number(at + 3, "RT", 0) or record.number(at + 4, "XT", 0):
            self.unfit_for_dynamics.append(f"{name} holds a step-up transformer in RT and XT; give it as a transformer")
            self.remarks.add("the step-up transformers in RT and XT of {} are left out", name)
        self.sources[name] = complex(record.number(at + 1, "ZR", 0), record.number(at + 2, "ZX", 1))
        rate, more = math.nan if most > 0 else 0.0, self._regulation(record, name, bus)
        self.generators[name] = Generator(name, self.buses[bus].area, max(most, 0.0), 1, rate, bus=bus, mva=mva, **more)

    def branch(self, record: Record) -> None:
        ends, shunts = self._ends(record, 0, 1), self._at.branch_shunts
        given = "-".join([*ends, record.text(2, "1").upper()])
        if not (name := self._in_service(given, record.number(shunts + 4, "ST", 1), ends, self.lines)):
            return
        impedance = complex(record.number(3, "R", 0), record.number(4, "X"))
        if self.version >= 36 and record.number(shunts + 5, "BP", 0):
            self.remarks.add("{} are marked as bypassed (BP), and here keep their impedance", name)
        ratings = _ratings(record, self._at.branch_ratings)
        self._branch(name, ends, impedance, ratings, b_pu=record.number(5, "B", 0) * self.base / 100)
        for bus, at in zip(ends, (shunts, shunts + 2)):
            if shunt := complex(record.number(at, "GI or GJ", 0), record.number(at + 1, "BI or BJ", 0)):
                self._shunt(bus, shunt * self.base)
                self.remarks.add("the shunts of {} are put at their buses, and stay when the line is out", name)

    def rating_set(self, record: Record) -> None:
        self._rating_sets[record.text(0).upper()] = _ratings(record, 2)

    def switch(self, record: Record) -> None:
        ends, status = self._ends(record, 0, 1), record.number(5 if self.version >= 36 else 16, "STAT", 1)
        if not (name := self._in_service("-".join([*ends, record.text(2, "1").upper()]), status, ends, self.lines)):
            return
        if self.version < 36:
            ratings = _ratings(record, 4)
        else:
            ratings = self._rating_sets.get(record.text(4).upper(), [0.0, 0.0])
            if record.text(4) and record.text(4).upper() not in self._rating_sets:
                self.remarks.add("the rating sets of the switches {} are not in the file, so they have no limit", name)
        self._branch(name, ends, 1j * record.number(3, "X", LEAST_REACTANCE), ratings)

    def _impedance(self, record: Record, at: int, code: float) -> complex:
        resistance, reactance = record.number(at, "R", 0), record.number(at + 1, "X")
        own = self.base if code == 1 else record.number(at + 2, "SBASE", self.base)
        if code == 3 and own > 0:  # the load loss in watts, and the impedance's size
            resistance /= 1e6 * own
            reactance = cmath.sqrt(reactance**2 - resistance**2).real
        if code not in (1, 2, 3) or own <= 0:
            raise record.fault("CZ must be 1, 2 or 3, and the winding's base above 0")
        return complex(resistance, reactance) * self.base / own

    def _per_unit(self, winding: Record, bus: str, code: float) -> float:
        """What turns the winding's ratios into per unit of its bus."""
        nominal, kv = winding.number(1, "NOMV", 0), self.kv[bus]
        if code == 1 or (code == 3 and not nominal):
            return 1.0
        if code not in (2, 3) or kv <= 0:
            raise winding.fault(f"CW must be 1, or else 2 or 3 with a BASKV at bus {bus}")
        return (1 if code == 2 else nominal) / kv

    def _ratio(self, winding: Record, bus: str, code: float) -> float:
        unit = self._per_unit(winding, bus, code)
        nominal = 1 / unit if code == 2 else 1
        ratio = (winding.number(0, "WINDV", 0) or nominal) * unit  # some tools write 0 for a phase shifter
        if not 0.1 <= ratio <= 10:
            raise winding.fault(f"WINDV is {ratio:g} of the voltage of bus {bus}; check it, and CW")
        return ratio

    def _winding(
        self, name: str, ends: list[str], winding: Record, code: float, impedance: complex, far: float
    ) -> None:
        control, first = self._at.winding_control, self._at.winding_limits
        tap, mode = self._ratio(winding, ends[0], code) / far, winding.number(control, "COD", 0)
        more: dict[str, Any] = {"tap": tap, "shift_deg": winding.number(2, "ANG", 0)}
        if mode in (1, 2):
            unit = self._per_unit(winding, ends[0], code) / far
            taps = [tap, *(winding.number(first + at, "RMA or RMI", tap / unit) * unit for at in range(2))]
            more |= {"tap_min": max(min(taps), 0.1), "tap_max": min(max(taps), 10)}
        elif mode == 3:
            high, low = (winding.number(first + at, "RMA or RMI", 0) for at in range(2))
            more["shift_range_deg"] = max(min(high - more["shift_deg"], more["shift_deg"] - low), 0.0)
        if winding.number(first + 5, "TAB", 0):
            self.remarks.add("the impedance correction tables of {} are not applied", name)
        self._branch(name, ends, impedance * far**2, _ratings(winding, 3), **more)

    def transformer(self, record: Record) -> None:
        ends = self._ends(record, *range(3 if record.number(2, "K", 0) else 2))
        impedances, *windings = (self._sections.take() for _ in range(1 + len(ends)))
        ratios, coded, magnetising = (record.number(at, name, 1) for at, name in enumerate(("CW", "CZ", "CM"), 4))
        given, status = "-".join([*ends, record.text(3, "1").upper()]), record.number(11, "STAT", 1)
        needed = ends if len(ends) == 2 else []  # two windings of three may work
        if not (name := self._in_service(given, status, needed, self.lines, self.buses)):
            return
        core = complex(record.number(7, "MAG1", 0), record.number(8, "MAG2", 0))
        if magnetising == 2:  # the no-load loss in watts, and the exciting current
            loss, size = core.real / 1e6, core.imag * impedances.number(2, "SBASE", self.base)
            core = complex(loss, -cmath.sqrt(size**2 - loss**2).real) / self.base
        self._shunt(ends[0], core * self.base)
        between = [self._impedance(impedances, 3 * at, coded) for at in range(2 * len(ends) - 3)]
        if len(ends) == 2:
            self._winding(name, ends, windings[0], ratios, between[0], self._ratio(windings[1], ends[1], ratios))
            return
        for at, (bus, winding) in enumerate(zip(ends, windings)):  # a star, whose centre is a bus of the same name
            if leg := self._in_service(f"{name}/{at + 1}", status != (4, 2, 3)[at], [bus], self.lines):
                self.buses.setdefault(
                    name, Bus(name, self.buses[bus].area, 0.0, load_mvar=0.0, v_min_pu=0.5, v_max_pu=1.5)
                )
                self._winding(leg, [bus, name], winding, ratios, sum(between) / 2 - between[(at + 1) % 3], 1.0)

    def _link(self, record: Record) -> tuple[str | None, list[Record], list[str]]:
        """A DC line's name if it is in service, its two converters, and their buses."""
        converters = [self._sections.take() for _ in range(2)]
        ends = [self._ends(one, 0)[0] for one in converters]
        name = self._in_service(record.text(0) or "DC", record.number(1, "MDC", 0), ends, self.lines)
        if name and ends[0] == ends[1]:
            self.remarks.add("the DC lines {} have both ends at one bus, and are left out", name)
            return None, converters, ends
        if name:
            self.remarks.add("the losses and the converters' reactive power of the DC lines {} are left out", name)
        return name, converters, ends

    def two_terminal_link(self, record: Record) -> None:
        name, _, ends = self._link(record)
        if name:
            in_amperes = record.number(1, "MDC") == 2
            mw = abs(record.number(3, "SETVL") * (record.number(4, "VSCHD") / 1000 if in_amperes else 1))
            self.lines[name] = Line(name, ends[0], ends[1], mw, 0.0, 0.0, kind="dc")
            self.remarks.add("the DC lines {} carry up to their scheduled power, one way", name)

    def voltage_sourced_link(self, record: Record) -> None:
        name, converters, ends = self._link(record)
        if name:
            mw = min(abs(one.number(8, "SMAX", 0)) or math.inf for one in converters)
            self.lines[name] = Line(name, ends[0], ends[1], mw, mw, 0.0, kind="dc")

    def multi_terminal_link(self, record: Record) -> None:
        counts = [record.number(at, name) for at, name in enumerate(("NCONV", "NDCBS", "NDCLN"), 1)]
        for _ in range(int(sum(counts))):
            self._sections.take()
        if record.number(4, "MDC", 0):
            self.remarks.add("the multi-terminal DC lines {} are left out, and carry nothing", record.text(0))

    def switched_shunt(self, record: Record) -> None:
        at = self._at
        if at.shunt_status is not None and record.number(at.shunt_status, "STAT", 1) <= 0:
            return
        now = record.number(at.shunt_initial, "BINIT", 0)
        blocks = [
            math.prod(record.number(first + part, "a block", 0) for part in range(at.shunt_block_fields))
            for first in range(at.shunt_blocks, len(record.fields), at.shunt_block_fields)
        ]
        low, high = sum(mvar for mvar in blocks if mvar < 0), sum(mvar for mvar in blocks if mvar > 0)
        reach = (max(now - low, 0), max(high - now, 0)) if record.number(at.shunt_mode, "MODSW", 1) else ()
        self._shunt(self._ends(record, 0)[0], 1j * now, *reach)

    def named_only(self, words: str) -> Callable[[Record], None]:
        return lambda record: self.remarks.add(words, record.text(0))


def _ratings(record: Record, at: int) -> list[float]:
    """The normal one and the emergency one."""
    return [record.number(at + which, "a rating", 0) for which in range(2)]


def _read(sections: Sections) -> _Network:
    """A section without a reader holds names, schedules or tables that the records which use them remark on."""
    network = _Network(sections)
    readers = {
        "buses": network.bus,
        "loads": network.load,
        "fixed shunts": network.fixed_shunt,
        "voltage droops": network.named_only("the voltage droop controls {} are left out"),
        "generators": network.generator,
        "rating sets": network.rating_set,
        "branches": network.branch,
        "switches": network.switch,
        "transformers": network.transformer,
        "two-terminal DC lines": network.two_terminal_link,
        "VSC DC lines": network.voltage_sourced_link,
        "early switched shunts": network.switched_shunt,
        "multi-terminal DC lines": network.multi_terminal_link,
        "multi-section lines": network.named_only("the sections of the multi-section lines from buses {} fail apart"),
        "FACTS devices": network.named_only("the FACTS devices {} are left out"),
        "switched shunts": network.switched_shunt,
    }
    first = sections.peek()
    if network.version >= 34 and (first[:1].isalpha() or first.replace("/", " ").split()[:1] == ["0"]):
        list(sections.next())  # the solver's settings
    for name in sections_of(network.version):
        if name == "switches" and "TRANSFORMER DATA" in sections.last.comment.upper().partition("BEGIN")[2]:
            continue  # some tools leave this section out
        for record in sections.next():
            if name in readers:
                readers[name](record)
    if sections.has_more():
        network.remarks.add("{} are left out", "any GNE devices, induction machines and substations")
    return network


def read_raw(path: Path, dynamics: Path | None, warnings: list[str]) -> PowerFlowCase:
    network = _read(Sections(path, warnings))
    if not network.buses:
        raise InputError(f"{path}: has no bus in service")
    if dynamics and network.unfit_for_dynamics:
        raise InputError(*(f"{path}: for --dynamics, {why}" for why in network.unfit_for_dynamics))
    for bus in network.buses.values():
        if bus.shunt_mw:
            network.remarks.add("the MW that the shunts at buses {} draw count only under --network ac", bus.name)
    warnings += network.remarks.warnings()
    idle = network.idle - network.generators.keys() - network.lines.keys()
    return PowerFlowCase(
        buses=list(network.buses.values()),
        generators=list(network.generators.values()),
        lines=list(network.lines.values()),
        idle=idle,
        isolated=len(network.kv.keys() - network.buses.keys()),
        devices=read_dyr(dynamics, network.sources, idle, warnings) if dynamics else [],
        frequency_hz=network.frequency_hz,
    )
