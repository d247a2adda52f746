"""Reading PSS/E's power flow data, in versions 29 to 36, section by section."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from gpurel.errors import InputError
from gpurel.readers.power_flows import PowerFlowCase
from gpurel.readers.psse.branches import (
    read_branch,
    read_rating_set,
    read_switch,
    read_two_terminal_dc_line,
    read_vsc_dc_line,
    skip_multi_terminal_dc_line,
)
from gpurel.readers.psse.buses import read_bus, read_fixed_shunt, read_load, read_switched_shunt
from gpurel.readers.psse.dyr import read_dyr
from gpurel.readers.psse.generators import read_generator
from gpurel.readers.psse.layout import (
    FIXED_SHUNT,
    MULTI_TERMINAL_DC_LINE,
    RATING_SET,
    TRANSFORMER,
    TWO_TERMINAL_DC_LINE,
    UNMODELLED,
    VSC_DC_LINE,
    Layout,
    Positions,
    sections_of,
)
from gpurel.readers.psse.network import RawNetwork
from gpurel.readers.psse.records import NamedRecord
from gpurel.readers.psse.sections import Sections
from gpurel.readers.psse.transformers import read_transformer

_FIRST_VERSION_WITH_SETTINGS = 34


class _SectionReader(NamedTuple):
    """The function that adds a record of a section to the network, and where such a record has its fields."""

    read: Callable[[RawNetwork, NamedRecord], None]
    positions: Positions


def _warning_only(template: str) -> _SectionReader:
    """Return a reader that only names each record in a warning. `template` has {} where the names go."""

    def read(network: RawNetwork, record: NamedRecord) -> None:
        network.remarks.add(template, record.text("NAME"))

    return _SectionReader(read, UNMODELLED)


def _section_readers(layout: Layout) -> dict[str, _SectionReader]:
    """Return the readers, by section.

    The sections without one are skipped: areas, zones, transfers, owners and impedance corrections. A transformer that
    refers to an impedance correction gets a warning of its own.
    """
    return {
        "buses": _SectionReader(read_bus, layout.bus),
        "loads": _SectionReader(read_load, layout.load),
        "fixed shunts": _SectionReader(read_fixed_shunt, FIXED_SHUNT),
        "voltage droops": _warning_only("the voltage droop controls {} are left out"),
        "generators": _SectionReader(read_generator, layout.generator),
        "rating sets": _SectionReader(read_rating_set, RATING_SET),
        "branches": _SectionReader(read_branch, layout.branch),
        "switches": _SectionReader(read_switch, layout.switch),
        "transformers": _SectionReader(read_transformer, TRANSFORMER),
        "two-terminal DC lines": _SectionReader(read_two_terminal_dc_line, TWO_TERMINAL_DC_LINE),
        "VSC DC lines": _SectionReader(read_vsc_dc_line, VSC_DC_LINE),
        "early switched shunts": _SectionReader(read_switched_shunt, layout.switched_shunt),
        "multi-terminal DC lines": _SectionReader(skip_multi_terminal_dc_line, MULTI_TERMINAL_DC_LINE),
        "multi-section lines": _warning_only("the sections of the multi-section lines from buses {} fail apart"),
        "FACTS devices": _warning_only("the FACTS devices {} are left out"),
        "switched shunts": _SectionReader(read_switched_shunt, layout.switched_shunt),
    }


def _skip_solver_settings(sections: Sections) -> None:
    """Pass over the section before the buses, if the file has it: it starts with a word, or is empty."""
    next_line = sections.peek()
    is_empty_section = next_line.replace("/", " ").split()[:1] == ["0"]
    if next_line[:1].isalpha() or is_empty_section:
        for _ in sections.next_section():
            pass


def _transformers_come_next(sections: Sections) -> bool:
    """Whether the comment at the end of the last section says "BEGIN TRANSFORMER DATA"."""
    _, _, announced = sections.last_record.comment.upper().partition("BEGIN")
    return "TRANSFORMER DATA" in announced


def _read_network(sections: Sections) -> RawNetwork:
    network = RawNetwork(sections)
    readers = _section_readers(network.layout)
    if network.version >= _FIRST_VERSION_WITH_SETTINGS:
        _skip_solver_settings(sections)
    for section in sections_of(network.version):
        if section == "switches" and _transformers_come_next(sections):
            continue  # some tools leave this section out
        reader = readers.get(section)
        for record in sections.next_section():
            if reader is not None:
                reader.read(network, NamedRecord(record, reader.positions))
    if sections.has_more_data():
        network.remarks.add("{} are left out", "any GNE devices, induction machines and substations")
    return network


def read_raw(path: Path, dynamics: Path | None, warnings: list[str]) -> PowerFlowCase:
    """Read a .raw file, and the .dyr file `dynamics` if one is given. Add to `warnings` what is left out or changed."""
    network = _read_network(Sections(path, warnings))
    if not network.buses:
        raise InputError(f"{path}: has no bus in service")
    if dynamics and network.dynamics_problems:
        raise InputError(*(f"{path}: for --dynamics, {problem}" for problem in network.dynamics_problems))
    for bus in network.buses.values():
        if bus.shunt_mw:
            network.remarks.add("the MW that the shunts at buses {} draw count only under --network ac", bus.name)
    warnings += network.remarks.warnings()
    # Of two records with the same name, one may be in service and the other not.
    out_of_service = network.out_of_service - network.generators.keys() - network.lines.keys()
    return PowerFlowCase(
        buses=list(network.buses.values()),
        generators=list(network.generators.values()),
        lines=list(network.lines.values()),
        idle=out_of_service,
        isolated=len(network.base_kv.keys() - network.buses.keys()),
        devices=read_dyr(dynamics, network.source_impedances, out_of_service, warnings) if dynamics else [],
        frequency_hz=network.frequency_hz,
    )
