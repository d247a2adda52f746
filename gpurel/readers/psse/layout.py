"""Where each version of a PSS/E .raw file keeps its sections and fields.

Each kind of record has a dictionary from the names of its fields to their positions, counted from 0. Fields that no
study uses are mostly left out, and so is a field that the version lacks. I, J and K are buses. RATE1 and RATE2 are the
normal and the emergency rating.
"""

import re
from typing import NamedTuple

from gpurel.readers.psse.records import NamedRecord

Positions = dict[str, int]

VERSIONS = range(29, 37)
_VERSION_IN_COMMENT = re.compile(r"PSS(?:/|\(TM\)|.)?E[- ]*(\d\d)\b", re.IGNORECASE)


def _consecutive(names: str, first: int = 0) -> Positions:
    """Return the positions of consecutive fields, whose names are separated by blanks."""
    return {name: position for position, name in enumerate(names.split(), first)}


# The records that are alike in every version that has them.
HEADER = {"IC": 0, "SBASE": 1, "REV": 2, "BASFRQ": 5}
FIXED_SHUNT = _consecutive("I ID STATUS GL BL")
RATING_SET = {"NAME": 0, "RATE1": 2, "RATE2": 3}
TRANSFORMER = {**_consecutive("I J K CKT CW CZ CM MAG1 MAG2"), "STAT": 11}
# A transformer's second line has these fields for each pair of windings: 1-2, 2-3 and 3-1.
WINDING_PAIRS = tuple(_consecutive("R X SBASE", first) for first in (0, 3, 6))
TWO_TERMINAL_DC_LINE = {"NAME": 0, "MDC": 1, "SETVL": 3, "VSCHD": 4}
TWO_TERMINAL_CONVERTER = {"I": 0}
VSC_DC_LINE = _consecutive("NAME MDC")
VSC_CONVERTER = {"I": 0, "SMAX": 8}
MULTI_TERMINAL_DC_LINE = _consecutive("NAME NCONV NDCBS NDCLN MDC")
UNMODELLED = {"NAME": 0}  # any record that is only named in a warning


class Layout(NamedTuple):
    """The records that differ between versions, as one version has them."""

    bus: Positions
    load: Positions
    generator: Positions
    branch: Positions
    switch: Positions
    winding: Positions
    switched_shunt: Positions
    fields_per_shunt_block: int  # the number of steps and the Mvar of each, after a status if there are three


def _bus(version: int) -> Positions:
    common = _consecutive("I NAME BASKV IDE")
    if version <= 30:
        return common | {"GL": 4, "BL": 5, "AREA": 6, "VM": 8}
    return common | {"AREA": 4, "VM": 7, "NVHI": 9, "NVLO": 10}


def _load(version: int) -> Positions:
    positions = _consecutive("I ID STATUS") | _consecutive("PL QL IP IQ YP YQ", first=5)
    if version >= 34:
        positions |= _consecutive("DGENP DGENQ DGENF", first=14)
    return positions


def _generator(version: int) -> Positions:
    return (
        _consecutive("I ID PG QG QT QB VS IREG")
        | _consecutive("MBASE ZR ZX RT XT GTAP STAT RMPCT PT", first=8 if version <= 34 else 9)
        | _consecutive("WMOD WPF", first=26 if version <= 34 else 28)
    )


def _branch(version: int) -> Positions:
    positions = (
        _consecutive("I J CKT R X B")
        | _consecutive("RATE1 RATE2", first=6 if version <= 33 else 7)
        | _consecutive("GI BI GJ BJ ST", first=9 if version <= 33 else 19)
    )
    if version >= 36:
        positions["BP"] = 24
    return positions


def _switch(version: int) -> Positions:
    common = _consecutive("I J CKT X")
    if version <= 35:
        return common | {"RATE1": 4, "RATE2": 5, "STAT": 16}
    return common | {"RATING_SET": 4, "STAT": 5}


def _winding(version: int) -> Positions:
    common = _consecutive("WINDV NOMV ANG RATE1 RATE2")
    control_limits = "RMA RMI VMA VMI NTP TAB"
    if version <= 33:
        return common | {"COD": 6} | _consecutive(control_limits, first=8)
    return common | {"COD": 15} | _consecutive(control_limits, first=17 if version == 34 else 18)


def _switched_shunt(version: int) -> Positions:
    """The blocks take up the rest of the record, from BLOCKS on."""
    if version == 29:
        return {"I": 0, "MODSW": 1, "BINIT": 6, "BLOCKS": 7}
    if version <= 31:
        return {"I": 0, "MODSW": 1, "BINIT": 7, "BLOCKS": 8}
    if version <= 34:
        return {"I": 0, "MODSW": 1, "STAT": 3, "BINIT": 9, "BLOCKS": 10}
    if version == 35:
        return {"I": 0, "MODSW": 2, "STAT": 4, "BINIT": 11, "BLOCKS": 12}
    return {"I": 0, "MODSW": 2, "STAT": 4, "BINIT": 11, "NAME": 12, "BLOCKS": 13}


def layout_of(version: int) -> Layout:
    """Return the layout of one of the `VERSIONS`."""
    return Layout(
        bus=_bus(version),
        load=_load(version),
        generator=_generator(version),
        branch=_branch(version),
        switch=_switch(version),
        winding=_winding(version),
        switched_shunt=_switched_shunt(version),
        fields_per_shunt_block=2 if version <= 34 else 3,
    )


def sections_of(version: int) -> list[str]:
    """Return the names of a version's sections in the file's order, up to the last that is read or warned of."""
    is_present = {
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
    return [name for name in is_present if is_present[name]]


def version_of(header: NamedRecord) -> int:
    """Return a file's version. That is REV in its first record, which early versions give only in the comment."""
    version = header.number("REV", 0)
    in_comment = _VERSION_IN_COMMENT.search(header.record.comment)
    if not version and in_comment:
        version = int(in_comment[1])
    if version not in VERSIONS:
        problem = f"the version is {version:g}" if version else "the version is not given, as REV (field 3)"
        raise header.fault(f"{problem}; save the case as one of {VERSIONS[0]} to {VERSIONS[-1]}")
    return int(version)
