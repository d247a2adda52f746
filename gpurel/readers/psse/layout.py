"""Where each version of a PSS/E .raw file keeps its sections and fields."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gpurel.case.limits import check_limit
from gpurel.readers.psse.records import Record, lines_of, record_of

VERSIONS = range(29, 37)
_VERSION_IN_COMMENT = re.compile(r"PSS(?:/|\(TM\)|.)?E[- ]*(\d\d)\b", re.IGNORECASE)


class Layout(NamedTuple):
    """The places, from 0, of the fields that have moved between versions. None is a field that a version lacks."""

    bus_area: int
    bus_voltage: int
    bus_shunt: int | None  # GL, then BL
    bus_limits: int | None  # NVHI, then NVLO
    machine_base: int  # MBASE, then ZR, ZX, RT, XT, GTAP, STAT, RMPCT and PT
    wind_mode: int  # WMOD, then WPF
    branch_ratings: int
    branch_shunts: int  # GI, then BI, GJ, BJ and the status
    winding_control: int  # COD
    winding_limits: int  # RMA, then RMI, VMA, VMI, NTP and TAB
    shunt_mode: int  # MODSW
    shunt_status: int | None
    shunt_initial: int  # BINIT
    shunt_blocks: int
    shunt_block_fields: int  # steps and Mvar, after a status if there are three


def layout_of(version: int) -> Layout:
    shunt_initial = 6 if version == 29 else 7 if version <= 31 else 9 if version <= 34 else 11
    return Layout(
        bus_area=6 if version <= 30 else 4,
        bus_voltage=8 if version <= 30 else 7,
        bus_shunt=4 if version <= 30 else None,
        bus_limits=None if version <= 30 else 9,
        machine_base=8 if version <= 34 else 9,
        wind_mode=26 if version <= 34 else 28,
        branch_ratings=6 if version <= 33 else 7,
        branch_shunts=9 if version <= 33 else 19,
        winding_control=6 if version <= 33 else 15,
        winding_limits=8 if version <= 33 else 17 if version == 34 else 18,
        shunt_mode=1 if version <= 34 else 2,
        shunt_status=None if version <= 31 else 3 if version <= 34 else 4,
        shunt_initial=shunt_initial,
        shunt_blocks=shunt_initial + (2 if version >= 36 else 1),  # version 36 has a name between them
        shunt_block_fields=2 if version <= 34 else 3,
    )


def sections_of(version: int) -> list[str]:
    """In the file's order, up to the last that a study uses."""
    sections = {
        "buses": True,
        "loads": True,
        "fixed shunts": version >= 31,
        "voltage droops": version >= 36,
        "generators": True,
        "rating sets": version >= 36,
        "branches": True,
        "switches": version >= 34,
        "transformers": True,
        "areas": True,
        "two-terminal DC lines": True,
        "VSC DC lines": True,
        "early switched shunts": version <= 30,
        "impedance corrections": True,
        "multi-terminal DC lines": True,
        "multi-section lines": True,
        "zones": True,
        "transfers": True,
        "owners": True,
        "FACTS devices": True,
        "switched shunts": version >= 31,
    }
    return [name for name, present in sections.items() if present]


def version_of(head: Record) -> int:
    """From REV, which early versions give only in the comment."""
    in_comment = _VERSION_IN_COMMENT.search(head.comment)
    version = head.number(2, "REV", 0) or (int(in_comment[1]) if in_comment else 0)
    if version not in VERSIONS:
        found = f"the version is {version:g}" if version else "the version is not given, as REV (field 3)"
        raise head.fault(f"{found}; save the case as one of {VERSIONS[0]} to {VERSIONS[-1]}")
    return int(version)


class Sections:
    """The file's records, a section at a time."""

    def __init__(self, path: Path, warnings: list[str]) -> None:
        lines = list(lines_of(path, warnings))
        check_limit(path, "rows of components", len(lines))
        self.head = self.last = record_of(path, *(lines or [(1, "")])[0])
        self._rest = [line for line in reversed(lines[3:]) if line[1].strip()]
        self._over = False

    def peek(self) -> str:
        return self._rest[-1][1].strip() if self._rest else ""

    def take(self) -> Record:
        if not self._rest:
            raise self.last.fault("the file ends inside a section, so it may be cut off; a whole one ends with Q")
        self.last = record_of(self.head.path, *self._rest.pop())
        return self.last

    def next(self) -> Iterator[Record]:
        """The records of the next section. A 0 ends a section, and a Q ends them all."""
        while not self._over and (record := self.take()).fields[:1] != ["0"]:
            self._over = record.text(0).upper() == "Q"
            if record.fields and not self._over:
                yield record
        if not self._over and any(field.strip("0.") for field in record.fields if field[:1].isdigit()):
            raise record.fault("starts with 0, which ends a section, and yet holds data; give it a bus above 0")

    def has_more(self) -> bool:
        return not self._over and any(text.split()[0][:1] not in "0Qq/" for _, text in self._rest)
