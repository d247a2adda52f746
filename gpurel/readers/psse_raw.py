"""PSS/E's power flow data, versions 32 to 35."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..components import Bus, Generator, Line
from ..errors import InputError, listed
from .limits import check_limit
from .power_flows import PowerFlowCase
from .psse_dyr import read_dyr
from .psse_records import Record, lines_of, record_of

_VERSIONS = range(32, 36)
_LOAD_BUS, _ISOLATED = 1, 4
_NO_LIMIT = 9999.0
_LEAST_REACTANCE = 1e-4


class _Sections:
    """The file's records, a section at a time."""

    def __init__(self, path: Path, warnings: list[str]) -> None:
        lines = list(lines_of(path, warnings))
        check_limit(path, "rows of components", len(lines))
        self.head = self.last = record_of(path, *(lines or [(1, "")])[0])
        self._rest, self._over = [line for line in reversed(lines[3:]) if line[1].strip()], False

    def peek(self) -> str:
        return self._rest[-1][1].strip() if self._rest else ""

    def take(self) -> Record:
        if not self._rest:
            raise self.last.fault("the file ends inside a section, so it may be cut off; a whole one ends with Q")
        self.last = record_of(self.head.path, *self._rest.pop())
        return self.last

    def next(self) -> Iterator[Record]:
        while not self._over and (record := self.take()).fields[:1] != ["0"]:
            self._over = record.text(0).upper() == "Q"
            if record.fields and not self._over:
                yield record

    def has_more(self) -> bool:
        return not self._over and any(text.split()[0][:1] not in "0Qq/" for _, text in self._rest)


class _Network:
    def __init__(self, head: Record) -> None:
        self.base, self.version = head.number(1, "SBASE", 100.0), int(head.number(2, "REV", 0))
        self.frequency_hz = head.number(5, "BASFRQ", 60.0) or 60.0
        if self.version not in _VERSIONS:
            raise head.fault(f"the version is {head.text(2, 'not given')}; save the case as one of 32 to 35")
        if head.number(0, "IC", 0) or not 1e-9 < self.base < 1e9 or not 1 <= self.frequency_hz <= 1000:
            raise head.fault("IC must be 0, for a whole case, and SBASE and BASFRQ above 0")
        self.buses, self.kv, self.solved, self.holding = (
            dict[str, Bus](),
            dict[str, float](),
            dict[str, float](),
            set[str](),
        )
        self.generators, self.lines, self.sources = dict[str, Generator](), dict[str, Line](), dict[str, complex]()
        self.idle, self.remarks, self.stepped_up = set[str](), defaultdict[str, list[str]](list), list[str]()

    def _ends(self, record: Record, *places: int) -> list[str]:
        names = [record.bus(at) for at in places]
        if unknown := [name for name in names if name not in self.kv]:
            raise record.fault(f"bus {unknown[0]} does not exist; correct it")
        if len(set(names)) < len(names):
            raise record.fault(f"two ends are at bus {names[0]}; correct one")
        return names

    def _is_on(self, record: Record, name: str, status: float, ends: list[str], known: Any) -> bool:
        if name in known:
            raise record.fault(f"{name} is there twice; give each its own id")
        if not (working := status > 0 and all(bus in self.buses for bus in ends)):
            self.idle.add(name)
        return working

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
            self.remarks[f"{{}} have no reactance, and get {_LEAST_REACTANCE} pu"].append(name)
        rating, scale = abs(ratings[0]) or math.inf, 100 / self.base
        figures = {"r_pu": impedance.real * scale, "x_pu": impedance.imag * scale or _LEAST_REACTANCE, **more}
        self.lines[name] = Line(
            name, ends[0], ends[1], rating, rating, 0.0, emergency_mw=abs(ratings[1]) or None, **figures
        )

    def bus(self, record: Record) -> None:
        if (name := record.bus(0)) in self.kv:
            raise record.fault(f"bus {name} is there twice; give each a number of its own")
        self.kv[name], self.solved[name], kind = (
            record.number(2, "BASKV", 0),
            record.number(7, "VM", 1),
            record.number(3, "IDE", 1),
        )
        high, low = record.number(9, "NVHI", 1.1), record.number(10, "NVLO", 0.9)
        if not 0 <= low < high <= 2:
            raise record.fault(f"NVLO and NVHI are {low:g} and {high:g}; give limits in pu, the second higher")
        if kind != _ISOLATED:
            self.buses[name] = Bus(
                name, f"{record.number(4, 'AREA', 1):.15g}", 0.0, load_mvar=0.0, v_min_pu=low, v_max_pu=high
            )
            self.holding |= {name} if kind != _LOAD_BUS else set()

    def load(self, record: Record) -> None:
        (bus,), names = self._ends(record, 0), ("PL", "QL", "IP", "IQ", "YP", "YQ")
        if record.number(2, "STATUS", 1) > 0 and bus in self.buses:
            pl, ql, ip, iq, yp, yq = (record.number(at, name, 0) for at, name in enumerate(names, 5))
            self._load(bus, complex(pl + ip + yp, ql + iq - yq))
            if any((ip, iq, yp, yq)):
                self.remarks["the loads at {} depend on the voltage, and are taken at 1 pu"].append(bus)
            if self.version >= 34 and record.number(16, "DGENF", 0):
                self._load(bus, -complex(record.number(14, "DGENP", 0), record.number(15, "DGENQ", 0)))

    def fixed_shunt(self, record: Record) -> None:
        if record.number(2, "STATUS", 1) > 0:
            self._shunt(self._ends(record, 0)[0], complex(record.number(3, "GL", 0), record.number(4, "BL", 0)))

    def generator(self, record: Record) -> None:
        (bus,), later = self._ends(record, 0), int(self.version >= 35)
        name = f"{bus}-{record.text(1, '1').upper()}"
        if not self._is_on(record, name, record.number(14 + later, "STAT", 1), [bus], self.generators):
            return
        output, reactive, most = (
            record.number(2, "PG", 0),
            record.number(3, "QG", 0),
            record.number(16 + later, "PT", _NO_LIMIT),
        )
        limits = [record.number(5, "QB", -_NO_LIMIT), record.number(4, "QT", _NO_LIMIT)]
        mode, factor = record.number(26 + 2 * later, "WMOD", 0), record.number(27 + 2 * later, "WPF", 1)
        if mode in (2, 3) and 0 < abs(factor) <= 1:
            mvar = output * math.sqrt(1 - factor**2) / factor
            limits = [mvar if mode == 3 else -mvar, mvar]
        set_point: float | None = record.number(6, "VS", 1)
        if bus not in self.holding:
            limits, set_point = [reactive] * 2, None
        elif record.number(7, "IREG", 0) and record.bus(7) != bus:
            set_point = self.solved[bus]
            self.remarks["{} regulate a remote bus, and here hold their own at its solved voltage"].append(name)
        mva = record.number(8 + later, "MBASE", self.base)
        if mva <= 0 or (set_point is not None and not 0.01 <= set_point <= 2):
            raise record.fault("MBASE must be above 0, and VS a voltage in pu")
        if most >= _NO_LIMIT:
            self.remarks["{} have a PT of 9,999 MW or more, which is taken as their capacity"].append(name)
        if most < 0:
            self._load(bus, -most)
            self.remarks["{} have a PT below 0, which is taken as load"].append(name)
        self.sources[name] = complex(record.number(9 + later, "ZR", 0), record.number(10 + later, "ZX", 1))
        self.stepped_up += [name] * any(record.number(at + later, "RT or XT", 0) for at in (11, 12))
        more: Any = {
            "q_min_mvar": min(limits),
            "q_max_mvar": max(limits),
            "voltage_pu": set_point,
            "dispatch_mw": output,
        }
        rate = math.nan if most > 0 else 0.0
        self.generators[name] = Generator(name, self.buses[bus].area, max(most, 0.0), 1, rate, bus=bus, mva=mva, **more)

    def branch(self, record: Record) -> None:
        ends, (rated, shunts) = self._ends(record, 0, 1), (7, 19) if self.version >= 34 else (6, 9)
        name = "-".join([*ends, record.text(2, "1").upper()])
        if self._is_on(record, name, record.number(shunts + 4, "ST", 1), ends, self.lines):
            impedance = complex(record.number(3, "R", 0), record.number(4, "X"))
            ratings = [record.number(rated + at, "a rating", 0) for at in range(2)]
            self._branch(name, ends, impedance, ratings, b_pu=record.number(5, "B", 0) * self.base / 100)
            for bus, at in zip(ends, (shunts, shunts + 2)):
                if shunt := complex(record.number(at, "GI or GJ", 0), record.number(at + 1, "BI or BJ", 0)):
                    self._shunt(bus, shunt * self.base)
                    self.remarks["the shunts of {} are put at their buses, and stay when the line is out"].append(name)

    def switch(self, record: Record) -> None:
        ends = self._ends(record, 0, 1)
        name = "-".join([*ends, record.text(2, "1").upper()])
        if self._is_on(record, name, record.number(16, "STAT", 1), ends, self.lines):
            ratings = [record.number(4 + at, "a rating", 0) for at in range(2)]
            self._branch(name, ends, 1j * record.number(3, "X", _LEAST_REACTANCE), ratings)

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
        if not 0.1 <= (ratio := winding.number(0, "WINDV", 1 / unit if code == 2 else 1) * unit) <= 10:
            raise winding.fault(f"WINDV is {ratio:g} of the voltage of bus {bus}; check it, and CW")
        return ratio

    def _winding(
        self, name: str, ends: list[str], winding: Record, code: float, impedance: complex, far: float
    ) -> None:
        control = 15 if self.version >= 34 else 6
        first = control + 2 + (self.version >= 35)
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
            self.remarks["the impedance correction tables of {} are not applied"].append(name)
        self._branch(name, ends, impedance * far**2, [winding.number(3 + at, "a rating", 0) for at in range(2)], **more)

    def transformer(self, record: Record, sections: _Sections) -> None:
        ends = self._ends(record, *range(3 if record.number(2, "K", 0) else 2))
        impedances, *windings = (sections.take() for _ in range(1 + len(ends)))
        ratios, coded, magnetising = (record.number(at, name, 1) for at, name in enumerate(("CW", "CZ", "CM"), 4))
        name, status = "-".join([*ends, record.text(3, "1").upper()]), record.number(11, "STAT", 1)
        if not self._is_on(record, name, status, ends * (len(ends) == 2), self.lines.keys() | self.buses.keys()):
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
            if self._is_on(record, leg := f"{name}/{at + 1}", status != (4, 2, 3)[at], [bus], self.lines):
                self.buses.setdefault(
                    name, Bus(name, self.buses[bus].area, 0.0, load_mvar=0.0, v_min_pu=0.5, v_max_pu=1.5)
                )
                self._winding(leg, [bus, name], winding, ratios, sum(between) / 2 - between[(at + 1) % 3], 1.0)

    def link(self, record: Record, sections: _Sections, voltage_sourced: bool) -> None:
        converters, name, mode = [sections.take() for _ in range(2)], record.text(0), record.number(1, "MDC", 0)
        ends = [self._ends(one, 0)[0] for one in converters]
        if self._is_on(record, name, mode, ends, self.lines):
            if voltage_sourced:
                mw = back = min(abs(one.number(8, "SMAX", 0)) or math.inf for one in converters)
            else:
                mw, back = abs(record.number(3, "SETVL") * (record.number(4, "VSCHD") / 1000 if mode == 2 else 1)), 0.0
                self.remarks["the DC lines {} carry up to their scheduled power, one way"].append(name)
            self.lines[name] = Line(name, ends[0], ends[1], mw, back, 0.0, kind="dc")

    def switched_shunt(self, record: Record) -> None:
        later = int(self.version >= 35)
        if record.number(3 + later, "STAT", 1) > 0:
            now, blocks = record.number(9 + 2 * later, "BINIT", 0), range(10 + 2 * later, len(record.fields), 2 + later)
            sizes = [math.prod(record.number(at + part, "a block", 0) for part in range(2 + later)) for at in blocks]
            low, high = sum(size for size in sizes if size < 0), sum(size for size in sizes if size > 0)
            reach = (max(now - low, 0), max(high - now, 0)) if record.number(1 + later, "MODSW", 1) else ()
            self._shunt(self._ends(record, 0)[0], 1j * now, *reach)


def _read(sections: _Sections) -> _Network:
    network = _Network(sections.head)

    def section(read: Any = lambda _: None, *more: Any) -> None:
        for record in sections.next():
            read(record, *more)

    def refuse(record: Record) -> None:
        raise record.fault("multi-terminal DC lines are not supported; replace this one by two-terminal lines")

    first = sections.peek()
    if network.version >= 34 and (first[:1].isalpha() or first.replace("/", " ").split()[:1] == ["0"]):
        section()  # the solver's settings
    for read in (network.bus, network.load, network.fixed_shunt, network.generator, network.branch):
        section(read)
    if network.version >= 34 and "TRANSFORMER DATA" not in sections.last.comment.upper().partition("BEGIN")[2]:
        section(network.switch)
    section(network.transformer, sections)
    section()  # areas
    section(network.link, sections, False)
    section(network.link, sections, True)
    section()  # impedance corrections
    section(refuse)
    for _ in ("multi-section lines", "zones", "transfers", "owners"):
        section()
    section(lambda record: network.remarks["the FACTS devices {} are left out"].append(record.text(0)))
    section(network.switched_shunt)
    if sections.has_more():
        network.remarks["{} are left out"].append("any GNE devices, induction machines and substations")
    return network


def read_raw(path: Path, dynamics: Path | None, warnings: list[str]) -> PowerFlowCase:
    network = _read(_Sections(path, warnings))
    if not network.buses:
        raise InputError(f"{path}: has no bus in service")
    if dynamics and network.stepped_up:
        raise InputError(
            f"{path}: {listed(network.stepped_up)} hold a step-up transformer in RT and XT; give it as a transformer"
        )
    warnings += [
        f"{path}: {words.format(listed(list(dict.fromkeys(names))))}" for words, names in network.remarks.items()
    ]
    devices = read_dyr(dynamics, network.sources, network.idle, warnings) if dynamics else []
    parts: Any = (list(one.values()) for one in (network.buses, network.generators, network.lines))
    isolated = len(network.kv.keys() - network.buses.keys())
    return PowerFlowCase(*parts, network.idle, isolated, devices, network.frequency_hz)  # type: ignore[call-arg]
