"""PyPSA's lines, transformers and links between electric buses, as the lines of a case.

PyPSA gives a line's impedance in ohms, and a transformer's per unit of its own rating. Both become per unit on
100 MVA. A link is a controllable DC line, and has no impedance.
"""

import math
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from gpurel.case.components import Line
from gpurel.readers.power_flows import BASE_MVA
from gpurel.readers.pypsa.components import Component, ComponentTable
from gpurel.readers.pypsa.reading import PypsaReading, claim_name
from gpurel.readers.pypsa.types import LINE_TYPES, TRANSFORMER_TYPES, LineType, TransformerType

_UNLIMITED_MW = 1e9  # stands for an infinite rating, which a profile could not multiply
_MIN_CIRCUITS = 1e-9  # impedances are divided by num_parallel, which may be 0
_MIN_TAP = 0.01
_MAX_TAP = 100
_MAX_SHIFT_DEG = 360

BranchType = TypeVar("BranchType", LineType, TransformerType)


class _ElectricalData(NamedTuple):
    """The fields of `Line` that describe a branch's electrical behaviour, with the same defaults."""

    kind: str = "ac"
    r_pu: float | None = None
    x_pu: float | None = None
    b_pu: float = 0.0
    tap: float | None = None
    shift_deg: float = 0.0
    shift_range_deg: float = 0.0


def read_branches(reading: PypsaReading) -> list[Line]:
    """Return the active lines, then the transformers, then the links between two electric buses."""
    tables = reading.network.tables
    builder = _BranchBuilder(reading)

    line_types = LINE_TYPES | _custom_types(tables["line_types"], LineType)
    for line in reading.active["lines"]:
        builder.add_line(line, line_types)

    transformer_types = TRANSFORMER_TYPES | _custom_types(tables["transformer_types"], TransformerType)
    for transformer in reading.active["transformers"]:
        builder.add_transformer(transformer, transformer_types)

    for link in reading.active["links"]:
        if link.text("bus0") in reading.electric_buses and link.text("bus1") in reading.electric_buses:
            builder.add_link(link)
    return _without_zero_reactances(reading, builder.lines)


class _BranchBuilder:
    """Collects branches of all three kinds, which share one set of names."""

    def __init__(self, reading: PypsaReading) -> None:
        self._reading = reading
        self._taken_names: set[str] = set()
        self.lines: list[Line] = []

    def add_line(self, line: Component, types: dict[str, LineType]) -> None:
        s_max_pu = line.by_snapshot("s_max_pu", default=1, low=0)
        electrical = _line_data(self._reading, line, types)
        self._add(line, "line", electrical, self._reading.capacity(line, "s_nom"), forward_pu=s_max_pu)

    def add_transformer(self, transformer: Component, types: dict[str, TransformerType]) -> None:
        """Add a transformer. One with a type has that type's rating, unless PyPSA has optimised it."""
        reading = self._reading
        transformer_type = _type_of(reading, transformer, types)
        s_max_pu = transformer.by_snapshot("s_max_pu", default=1, low=0)
        is_optimised = reading.is_solved and transformer.number("s_nom_extendable", default=0)
        if transformer_type and not is_optimised:
            rating_mva = transformer_type.s_nom
        else:
            rating_mva = reading.capacity(transformer, "s_nom")
        electrical = _transformer_data(reading, transformer, transformer_type, rating_mva)
        self._add(transformer, "transformer", electrical, rating_mva, forward_pu=s_max_pu)

    def add_link(self, link: Component) -> None:
        """Add a link as a lossless DC line, which is rated forwards for the power that arrives at bus1."""
        reading = self._reading
        efficiency = link.by_snapshot("efficiency", default=1)
        p_min_pu = link.by_snapshot("p_min_pu", default=0)
        forward_pu = link.by_snapshot("p_max_pu", default=1) * efficiency
        p_nom = reading.capacity(link, "p_nom")
        self._add(link, "link", _ElectricalData(kind="dc"), p_nom, forward_pu=forward_pu, reverse_pu=-p_min_pu)
        if (efficiency != 1).any():
            reading.warn("the links {} are rated for what they deliver, and their losses are left out", link.name)
        if (p_min_pu > 0).any() or (forward_pu < 0).any():
            reading.warn("the least flows of the links {} are left out, so they may carry nothing", link.name)

    def _add(
        self,
        branch: Component,
        kind: str,
        electrical: _ElectricalData,
        rating_mw: float,
        forward_pu: np.ndarray,
        reverse_pu: np.ndarray | None = None,
    ) -> None:
        """Add a branch as a line that never fails. `kind` is "line", "transformer" or "link".

        `forward_pu` and `reverse_pu`, [snapshots] or [1], are its limits per unit of `rating_mw`. Without
        `reverse_pu`, both directions have the same limit.
        """
        reading = self._reading
        source = branch.text("bus0")
        target = branch.text("bus1")
        if source == target:
            reading.warn("{} have both ends at one bus, and are left out", branch.name)
            return
        name = claim_name(branch.name, kind, self._taken_names)
        rating_mw = min(rating_mw, _UNLIMITED_MW)
        forward = reading.as_profiled(f"{name} rating", rating_mw * forward_pu)
        if reverse_pu is None:
            reverse = forward
        else:
            reverse = reading.as_profiled(f"{name} reverse rating", rating_mw * reverse_pu)
        self.lines.append(
            Line(
                name=name,
                source=source,
                target=target,
                capacity_mw=forward.peak,
                reverse_capacity_mw=reverse.peak,
                forced_outage_rate=0.0,
                profile=forward.profile,
                reverse_profile=reverse.profile,
                resource_class=branch.text("carrier") or kind,
                **electrical._asdict(),
            )
        )


def _custom_types(table: ComponentTable, record: type[BranchType]) -> dict[str, BranchType]:
    """Return the types that the network defines itself, by name. The fields of `record` name the columns to read."""
    types: dict[str, BranchType] = {}
    for row in table:
        values = {field: row.number(field, default=record._field_defaults.get(field, 0.0)) for field in record._fields}
        types[row.name] = record(**values)
    return types


def _type_of(reading: PypsaReading, branch: Component, types: dict[str, BranchType]) -> BranchType | None:
    """Return the type that a branch names. None if it names none or, with a warning, an unknown one."""
    type_name = branch.text("type")
    if type_name and type_name not in types:
        reading.warn(
            "the types of {} are neither standard nor in the network, so their own r and x stand in", branch.name
        )
    return types.get(type_name)


def _parallel_circuits(branch: Component) -> float:
    return max(branch.number("num_parallel", default=1, low=0), _MIN_CIRCUITS)


def _line_data(reading: PypsaReading, line: Component, types: dict[str, LineType]) -> _ElectricalData:
    """Return a line's impedance, per unit on its bus0's voltage. If it has a type, that and its length give it."""
    r_ohm = line.number("r", default=0)
    x_ohm = line.number("x", default=0)
    b_siemens = line.number("b", default=0)
    line_type = _type_of(reading, line, types)
    if line_type:
        length_km = line.number("length", default=0)
        circuits = _parallel_circuits(line)
        r_ohm = line_type.r_per_length * length_km / circuits
        x_ohm = line_type.x_per_length * length_km / circuits
        # b = 2 pi f C, with C in nF.
        b_siemens = 2 * math.pi * line_type.f_nom * 1e-9 * line_type.c_per_length * length_km * circuits

    bus = reading.buses[line.text("bus0")]
    base_ohm = bus.number("v_nom", default=1, low=1e-6) ** 2 / BASE_MVA
    if bus.text("carrier") == "DC":  # a meshed DC grid divides its flows by resistance
        x_ohm = r_ohm
        b_siemens = 0.0
    return _ElectricalData(r_pu=r_ohm / base_ohm, x_pu=x_ohm / base_ohm, b_pu=b_siemens * base_ohm)


def _transformer_data(
    reading: PypsaReading, transformer: Component, transformer_type: TransformerType | None, rating_mva: float
) -> _ElectricalData:
    """Return a transformer's impedance, tap and phase shift, from its type if it has one.

    PyPSA's impedance is per unit of the `s_nom` of the type, or else of the transformer before any extension.
    `rating_mva` stands in only where the transformer has no type and an `s_nom` of 0.
    """
    r_pu = transformer.number("r", default=0)
    x_pu = transformer.number("x", default=0)
    own_base_mva = transformer.number("s_nom", default=0, low=0, high=math.inf) or rating_mva
    tap = transformer.number("tap_ratio", default=1, low=_MIN_TAP, high=_MAX_TAP)
    shifts_deg = transformer.by_snapshot("phase_shift", default=0, low=-_MAX_SHIFT_DEG, high=_MAX_SHIFT_DEG)
    min_shift_deg = transformer.number("phase_shift_min", default=0, low=-_MAX_SHIFT_DEG, high=_MAX_SHIFT_DEG)
    max_shift_deg = transformer.number("phase_shift_max", default=0, low=-_MAX_SHIFT_DEG, high=_MAX_SHIFT_DEG)

    if transformer_type:
        # The short-circuit voltage in % is the magnitude of the impedance, and its real part is the resistance.
        circuits = _parallel_circuits(transformer)
        r_pu = transformer_type.vscr / 100 / circuits
        x_pu = math.sqrt(max(transformer_type.vsc**2 - transformer_type.vscr**2, 0)) / 100 / circuits
        tap_steps = transformer.number("tap_position", default=0) - transformer_type.tap_neutral
        tap = max(1 + tap_steps * transformer_type.tap_step / 100, _MIN_TAP)
        own_base_mva = transformer_type.s_nom
        shifts_deg = np.array([transformer_type.phase_shift])

    if min_shift_deg >= max_shift_deg:  # it has no range of control, so the given shifts make the range
        min_shift_deg = float(shifts_deg.min())
        max_shift_deg = float(shifts_deg.max())
        if min_shift_deg < max_shift_deg:
            reading.warn("the phase shifts of {} vary, and here are free within their range", transformer.name)

    # Without a base the impedance is 0, and `_without_zero_reactances` then replaces the reactance.
    to_system_base = BASE_MVA / own_base_mva if own_base_mva > 0 else 0.0
    return _ElectricalData(
        r_pu=r_pu * to_system_base,
        x_pu=x_pu * to_system_base,
        tap=tap,
        shift_deg=(min_shift_deg + max_shift_deg) / 2,
        shift_range_deg=(max_shift_deg - min_shift_deg) / 2,
    )


def _without_zero_reactances(reading: PypsaReading, lines: list[Line]) -> list[Line]:
    """Replace each reactance of 0 by a hundredth of the smallest other, or by None if no line has one.

    A branch without reactance holds its ends at one angle, as one with a very small reactance does.
    """
    smallest_pu = min((abs(line.x_pu) for line in lines if line.x_pu), default=None)
    substitute_pu = None
    if smallest_pu is not None:
        substitute_pu = smallest_pu / 100
        names = [line.name for line in lines if line.x_pu == 0]
        reading.warn("{} have no reactance, and get a hundredth of the least", *names)
    return [replace(line, x_pu=substitute_pu) if line.x_pu == 0 else line for line in lines]
