"""The records of a .raw file for AC lines, switches and DC lines."""

import math

from gpurel.readers.power_flows import BASE_MVA, LEAST_REACTANCE
from gpurel.readers.psse.layout import TWO_TERMINAL_CONVERTER, UNMODELLED, VSC_CONVERTER
from gpurel.readers.psse.network import Ratings, RawNetwork, circuit_name, read_ratings
from gpurel.readers.psse.records import NamedRecord

_CURRENT_CONTROL = 2  # the code in MDC under which SETVL is in amperes, not in MW
_UNLIMITED = Ratings(normal=0.0, emergency=0.0)


def read_branch(network: RawNetwork, record: NamedRecord) -> None:
    """Add an AC line. The shunts at its ends go to its buses."""
    ends = network.ends_of(record, "I", "J")
    name = network.claim_name(circuit_name(record, ends), record.number("ST", 1) > 0, ends, network.lines)
    if name is None:
        return
    impedance = complex(record.number("R", 0), record.number("X"))
    if record.has("BP") and record.number("BP", 0):
        network.remarks.add("{} are marked as bypassed (BP), and here keep their impedance", name)
    ratings = read_ratings(record)
    charging_pu = record.number("B", 0) * network.base_mva / BASE_MVA
    network.add_ac_line(name, ends, impedance, ratings, b_pu=charging_pu)

    for bus, end in zip(ends, ("I", "J")):
        conductance = record.number(f"G{end}", 0, label="GI or GJ")
        susceptance = record.number(f"B{end}", 0, label="BI or BJ")
        if conductance or susceptance:
            network.add_shunt(bus, complex(conductance, susceptance) * network.base_mva)
            network.remarks.add("the shunts of {} are put at their buses, and stay when the line is out", name)


def read_rating_set(network: RawNetwork, record: NamedRecord) -> None:
    """Keep a named set of ratings for the switches that refer to it."""
    network.rating_sets[record.text("NAME").upper()] = read_ratings(record)


def _switch_ratings(network: RawNetwork, record: NamedRecord, name: str) -> Ratings:
    """Return the ratings in a switch's record or, from version 36 on, those of the set that it names."""
    if not record.has("RATING_SET"):
        return read_ratings(record)
    set_name = record.text("RATING_SET").upper()
    if set_name and set_name not in network.rating_sets:
        network.remarks.add("the rating sets of the switches {} are not in the file, so they have no limit", name)
    return network.rating_sets.get(set_name, _UNLIMITED)


def read_switch(network: RawNetwork, record: NamedRecord) -> None:
    """Add a closed switch, as a line without resistance."""
    ends = network.ends_of(record, "I", "J")
    name = network.claim_name(circuit_name(record, ends), record.number("STAT", 1) > 0, ends, network.lines)
    if name is None:
        return
    ratings = _switch_ratings(network, record, name)
    network.add_ac_line(name, ends, 1j * record.number("X", LEAST_REACTANCE), ratings)


def _claim_dc_line_name(network: RawNetwork, record: NamedRecord, ends: list[str]) -> str | None:
    """Return a DC line's name, or None if it is blocked (MDC is 0), at an isolated bus, or has both ends at one bus."""
    name = network.claim_name(record.text("NAME", "DC"), record.number("MDC", 0) > 0, ends, network.lines)
    if name is None:
        return None
    source, target = ends
    if source == target:
        network.remarks.add("the DC lines {} have both ends at one bus, and are left out", name)
        return None
    network.remarks.add("the losses and the converters' reactive power of the DC lines {} are left out", name)
    return name


def read_two_terminal_dc_line(network: RawNetwork, record: NamedRecord) -> None:
    """Add a DC line that carries up to its scheduled power, from the rectifier to the inverter."""
    rectifier = network.next_record(TWO_TERMINAL_CONVERTER)
    inverter = network.next_record(TWO_TERMINAL_CONVERTER)
    ends = [network.bus_of(rectifier), network.bus_of(inverter)]
    name = _claim_dc_line_name(network, record, ends)
    if name is None:
        return
    schedule = record.number("SETVL")
    if record.number("MDC") == _CURRENT_CONTROL:
        schedule *= record.number("VSCHD") / 1000  # A times kV, to MW
    network.add_dc_line(name, ends, forward_mw=abs(schedule), reverse_mw=0.0)
    network.remarks.add("the DC lines {} carry up to their scheduled power, one way", name)


def read_vsc_dc_line(network: RawNetwork, record: NamedRecord) -> None:
    """Add a DC line with voltage source converters, which carries up to the smaller one's rating either way."""
    converters = [network.next_record(VSC_CONVERTER) for _ in range(2)]
    ends = [network.bus_of(converter) for converter in converters]
    name = _claim_dc_line_name(network, record, ends)
    if name is None:
        return
    # SMAX is in MVA, and 0 is no limit.
    rating_mw = min(abs(converter.number("SMAX", 0)) or math.inf for converter in converters)
    network.add_dc_line(name, ends, forward_mw=rating_mw, reverse_mw=rating_mw)


def skip_multi_terminal_dc_line(network: RawNetwork, record: NamedRecord) -> None:
    """Pass over the records of a line's converters, DC buses and DC links, and warn of it if it is in service."""
    further_records = sum(record.number(count) for count in ("NCONV", "NDCBS", "NDCLN"))
    for _ in range(int(further_records)):
        network.next_record(UNMODELLED)
    if record.number("MDC", 0):
        network.remarks.add("the multi-terminal DC lines {} are left out, and carry nothing", record.text("NAME"))
