"""The validated, immutable description of a power system."""

import hashlib
from dataclasses import dataclass

import numpy as np

TOLERANCE_MW = 1e-6  # a shortfall above this is a loss of load


@dataclass(frozen=True)
class Generator:
    """`count` identical, independent units."""

    name: str
    area: str
    capacity_mw: float
    count: int
    forced_outage_rate: float
    derated: tuple[tuple[float, float], ...] = ()  # (MW still available, probability)
    bus: str | None = None
    mttr_h: float | None = None


@dataclass(frozen=True)
class Line:
    """A circuit between buses or, in a case without buses, between areas."""

    name: str
    source: str
    target: str
    capacity_mw: float
    reverse_capacity_mw: float
    forced_outage_rate: float
    mttr_h: float | None = None
    x_pu: float | None = None
    tap: float | None = None


@dataclass(frozen=True)
class Bus:
    name: str
    area: str
    load_mw: float


@dataclass(frozen=True, eq=False)
class Case:
    """A system to study, as `load_case` returns it."""

    name: str
    areas: tuple[str, ...]
    load_mw: np.ndarray  # [steps, areas], read-only
    generators: tuple[Generator, ...]
    lines: tuple[Line, ...] = ()
    buses: tuple[Bus, ...] = ()
    step_hours: float = 1.0
    description: str = ""
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        load = np.array(self.load_mw, dtype=np.float64)
        load.flags.writeable = False
        object.__setattr__(self, "load_mw", load)

    @property
    def horizon_h(self) -> float:
        return len(self.load_mw) * self.step_hours


def ties_of(case: Case) -> list[tuple[Line, int, int]]:
    """The lines that cross areas, each with the index of the area at either end."""
    area_at = {bus.name: bus.area for bus in case.buses} or {area: area for area in case.areas}
    ends = [
        (line, case.areas.index(area_at[line.source]), case.areas.index(area_at[line.target])) for line in case.lines
    ]
    return [(line, source, target) for line, source, target in ends if source != target]


def fingerprint(case: Case) -> str:
    content = repr((case.areas, case.generators, case.lines, case.buses, case.step_hours))
    return hashlib.sha256(content.encode() + case.load_mw.tobytes()).hexdigest()[:16]
