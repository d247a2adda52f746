"""The records of a .raw file for transformers.

A transformer takes several lines: its buses and codes, its impedances, and then one for each winding. The codes CW, CZ
and CM say in which units the ratios, the impedances and the magnetising admittance are given.

Two windings become one line. Three become a star of three lines, NAME/1 to NAME/3, about a new bus called NAME.
"""

import cmath
from typing import NamedTuple

from gpurel.case.components import Bus
from gpurel.readers.psse.layout import WINDING_PAIRS
from gpurel.readers.psse.network import RawNetwork, circuit_name, read_ratings
from gpurel.readers.psse.records import NamedRecord

# The codes in CW.
_RATIO_PU_OF_BUS = 1
_RATIO_IN_KV = 2
_RATIO_PU_OF_WINDING = 3  # of its nominal voltage NOMV

# The codes in CZ.
_IMPEDANCE_ON_SYSTEM_BASE = 1
_IMPEDANCE_ON_WINDING_BASE = 2
_IMPEDANCE_FROM_LOAD_LOSS = 3  # R is the load loss in watts, and X the magnitude of the impedance

# The code in CM under which MAG1 is the no-load loss in watts, and MAG2 the exciting current.
_ADMITTANCE_FROM_NO_LOAD_LOSS = 2

# The codes in COD.
_TAP_CONTROLS = (1, 2)  # of a voltage, and of a reactive flow
_PHASE_SHIFT_CONTROL = 3

_STATUS_WITH_WINDING_OUT = {1: 4, 2: 2, 3: 3}  # by winding: the code in STAT that takes out only that one of three

_WATTS_PER_MW = 1e6
_MIN_RATIO = 0.1
_MAX_RATIO = 10
# The centre of a star is no real bus, so its limits are wide.
_STAR_MIN_VOLTAGE_PU = 0.5
_STAR_MAX_VOLTAGE_PU = 1.5


class _Winding(NamedTuple):
    """The record of a winding, with what is needed to read its ratios."""

    record: NamedRecord
    bus: str
    bus_kv: float
    ratio_code: float  # CW

    def ratio_scale(self) -> float:
        """Return the factor that turns the record's ratios into per unit of the bus's base voltage."""
        nominal_kv = self.record.number("NOMV", 0)
        if self.ratio_code == _RATIO_PU_OF_BUS or (self.ratio_code == _RATIO_PU_OF_WINDING and not nominal_kv):
            return 1.0
        if self.ratio_code not in (_RATIO_IN_KV, _RATIO_PU_OF_WINDING) or self.bus_kv <= 0:
            raise self.record.fault(f"CW must be 1, or else 2 or 3 with a BASKV at bus {self.bus}")
        if self.ratio_code == _RATIO_IN_KV:
            return 1 / self.bus_kv
        return nominal_kv / self.bus_kv

    def ratio(self) -> float:
        """Return the winding's ratio, per unit of the bus's base voltage."""
        scale = self.ratio_scale()
        nominal = 1 / scale if self.ratio_code == _RATIO_IN_KV else 1  # stands in for a WINDV that is blank or 0
        ratio = (self.record.number("WINDV", 0) or nominal) * scale  # some tools write 0 for a phase shifter
        if not _MIN_RATIO <= ratio <= _MAX_RATIO:
            raise self.record.fault(f"WINDV is {ratio:g} of the voltage of bus {self.bus}; check it, and CW")
        return ratio


def _impedance(pair: NamedRecord, code: float, system_mva: float) -> complex:
    """Return the impedance between a pair of windings, per unit on the file's base. `code` is CZ."""
    resistance = pair.number("R", 0)
    reactance = pair.number("X")
    own_mva = system_mva if code == _IMPEDANCE_ON_SYSTEM_BASE else pair.number("SBASE", system_mva)
    if code not in (_IMPEDANCE_ON_SYSTEM_BASE, _IMPEDANCE_ON_WINDING_BASE, _IMPEDANCE_FROM_LOAD_LOSS) or own_mva <= 0:
        raise pair.fault("CZ must be 1, 2 or 3, and the winding's base above 0")
    if code == _IMPEDANCE_FROM_LOAD_LOSS:
        resistance /= _WATTS_PER_MW * own_mva
        reactance = cmath.sqrt(reactance**2 - resistance**2).real  # 0 if the loss alone exceeds the magnitude
    return complex(resistance, reactance) * system_mva / own_mva


def _magnetising_admittance(record: NamedRecord, first_pair: NamedRecord, code: float, system_mva: float) -> complex:
    """Return the admittance of the core, per unit on the file's base. `code` is CM."""
    given = record.complex_number("MAG1", "MAG2")
    if code != _ADMITTANCE_FROM_NO_LOAD_LOSS:
        return given
    loss_mw = given.real / _WATTS_PER_MW
    exciting_mva = given.imag * first_pair.number("SBASE", system_mva)
    return complex(loss_mw, -cmath.sqrt(exciting_mva**2 - loss_mw**2).real) / system_mva


def _add_winding(
    network: RawNetwork, name: str, winding: _Winding, far_bus: str, far_ratio: float, impedance: complex
) -> None:
    """Add the line from a winding's bus to `far_bus`, with the range of its tap changer or its phase shifter.

    A line has a tap at its source only, so `far_ratio`, the ratio at the far end, is folded into the tap and the
    impedance. `impedance` is per unit on the file's base.
    """
    record = winding.record
    tap = winding.ratio() / far_ratio
    control = record.number("COD", 0)
    shift_deg = record.number("ANG", 0)
    ranges = {}
    if control in _TAP_CONTROLS:
        scale = winding.ratio_scale() / far_ratio
        limits = [record.number(field, tap / scale, label="RMA or RMI") * scale for field in ("RMA", "RMI")]
        ranges["tap_min"] = max(min(tap, *limits), _MIN_RATIO)
        ranges["tap_max"] = min(max(tap, *limits), _MAX_RATIO)
    elif control == _PHASE_SHIFT_CONTROL:
        max_deg = record.number("RMA", 0, label="RMA or RMI")
        min_deg = record.number("RMI", 0, label="RMA or RMI")
        # A line's range is the same either way from its shift, so the nearer limit sets it.
        ranges["shift_range_deg"] = max(min(max_deg - shift_deg, shift_deg - min_deg), 0.0)
    if record.number("TAB", 0):
        network.remarks.add("the impedance correction tables of {} are not applied", name)
    ends = [winding.bus, far_bus]
    ratings = read_ratings(record)
    network.add_ac_line(name, ends, impedance * far_ratio**2, ratings, tap=tap, shift_deg=shift_deg, **ranges)


def _add_star(
    network: RawNetwork, name: str, windings: list[_Winding], impedances: list[complex], status: float
) -> None:
    """Add those of three windings that are in service. `status` is STAT.

    `impedances` are those of the pairs 1-2, 2-3 and 3-1, per unit on the file's base. A leg of the star has half their
    sum, less that between the other two windings: Z1 = (Z12 + Z31 - Z23) / 2.
    """
    z12, z23, z31 = impedances
    opposite_impedances = {1: z23, 2: z31, 3: z12}
    for number, winding in enumerate(windings, 1):
        is_on = status != _STATUS_WITH_WINDING_OUT[number]
        leg_name = network.claim_name(f"{name}/{number}", is_on, [winding.bus], network.lines)
        if leg_name is None:
            continue
        if name not in network.buses:
            network.buses[name] = Bus(
                name=name,
                area=network.buses[winding.bus].area,
                load_mw=0.0,
                load_mvar=0.0,
                v_min_pu=_STAR_MIN_VOLTAGE_PU,
                v_max_pu=_STAR_MAX_VOLTAGE_PU,
            )
        leg_impedance = sum(impedances) / 2 - opposite_impedances[number]
        _add_winding(network, leg_name, winding, far_bus=name, far_ratio=1.0, impedance=leg_impedance)


def read_transformer(network: RawNetwork, record: NamedRecord) -> None:
    """Add a transformer, of which `record` is the first line.

    Its magnetising admittance becomes a shunt at its first bus, which stays when the transformer fails. If the first
    of three windings is out of service, the other two feed the core, and the shunt is at the centre of the star.
    """
    has_three_windings = record.number("K", 0) != 0
    bus_fields = ("I", "J", "K") if has_three_windings else ("I", "J")
    ends = network.ends_of(record, *bus_fields)
    first_pair = network.next_record(WINDING_PAIRS[0])
    winding_records = [network.next_record(network.layout.winding) for _ in ends]
    ratio_code = record.number("CW", 1)
    impedance_code = record.number("CZ", 1)
    admittance_code = record.number("CM", 1)
    status = record.number("STAT", 1)

    needed_buses = [] if has_three_windings else ends  # two windings of three can work without the third
    name = network.claim_name(circuit_name(record, ends), status > 0, needed_buses, network.lines, network.buses)
    if name is None:
        return
    windings = [
        _Winding(record=winding_record, bus=bus, bus_kv=network.base_kv[bus], ratio_code=ratio_code)
        for winding_record, bus in zip(winding_records, ends)
    ]
    core_admittance = _magnetising_admittance(record, first_pair, admittance_code, network.base_mva)
    core_bus = ends[0]

    if has_three_windings:
        pairs = [NamedRecord(first_pair.record, positions) for positions in WINDING_PAIRS]
        impedances = [_impedance(pair, impedance_code, network.base_mva) for pair in pairs]
        _add_star(network, name, windings, impedances, status)
        if status == _STATUS_WITH_WINDING_OUT[1] or core_bus not in network.buses:
            core_bus = name
    else:
        impedance = _impedance(first_pair, impedance_code, network.base_mva)
        primary, secondary = windings
        _add_winding(network, name, primary, far_bus=secondary.bus, far_ratio=secondary.ratio(), impedance=impedance)
    network.add_shunt(core_bus, core_admittance * network.base_mva)
