"""PyPSA's lines, transformers and links between electric buses, with their impedances on 100 MVA."""

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gpurel.case.components import Line
from gpurel.readers.pypsa.reading import PypsaReading, distinct
from gpurel.readers.pypsa.tables import Component
from gpurel.readers.pypsa.types import LINE_TYPES, TRANSFORMER_TYPES, LineType, TransformerType

_BASE_MVA = 100
_UNLIMITED_MW = 1e9  # for a rating that a profile multiplies
Type = TypeVar("Type", LineType, TransformerType)


def _types(reading: PypsaReading, kind: str, fields: type[Type], standard: dict[str, Type]) -> dict[str, Type]:
    return standard | {
        one.name: fields(*(one.number(field, fields._field_defaults.get(field, 0.0)) for field in fields._fields))
        for one in reading.network.tables[kind]
    }


def _type_of(reading: PypsaReading, one: Component, types: dict[str, Type]) -> Type | None:
    if (name := one.text("type")) and name not in types:
        words = "the types of {} are neither standard nor in the network, so their own r and x stand in"
        reading.remarks.add(words, one.name)
    return types.get(name)


def _line_figures(reading: PypsaReading, line: Component, types: dict[str, LineType]) -> dict[str, Any]:
    r_ohm, x_ohm, b_siemens = (line.number(attribute, 0) for attribute in "rxb")
    if of_type := _type_of(reading, line, types):
        km, circuits = line.number("length", 0), max(line.number("num_parallel", 1, 0), 1e-9)
        r_ohm, x_ohm = of_type.r_per_length * km / circuits, of_type.x_per_length * km / circuits
        b_siemens = 2 * math.pi * of_type.f_nom * 1e-9 * of_type.c_per_length * km * circuits
    bus = reading.buses[line.text("bus0")]
    base_ohm = bus.number("v_nom", 1, 1e-6) ** 2 / _BASE_MVA
    if bus.text("carrier") == "DC":  # a meshed DC grid divides its flows by resistance
        x_ohm, b_siemens = r_ohm, 0.0
    return {"r_pu": r_ohm / base_ohm, "x_pu": x_ohm / base_ohm, "b_pu": b_siemens * base_ohm}


def _transformer_figures(
    reading: PypsaReading, one: Component, of_type: TransformerType | None, mva: float
) -> dict[str, Any]:
    """Its impedance is per unit of its own `s_nom`, whatever it has been extended to."""
    r_pu, x_pu, own_mva = one.number("r", 0), one.number("x", 0), one.number("s_nom", 0, 0, math.inf) or mva
    tap, shifts = one.number("tap_ratio", 1, 0.01, 100), one.by_snapshot("phase_shift", 0, -360, 360)
    least, most = (one.number(f"phase_shift_{end}", 0, -360, 360) for end in ("min", "max"))
    if of_type:
        circuits = max(one.number("num_parallel", 1, 0), 1e-9)
        r_pu = of_type.vscr / 100 / circuits
        x_pu = math.sqrt(max(of_type.vsc**2 - of_type.vscr**2, 0)) / 100 / circuits
        tap = max(1 + (one.number("tap_position", 0) - of_type.tap_neutral) * of_type.tap_step / 100, 0.01)
        own_mva, shifts = of_type.s_nom, np.array([of_type.phase_shift])
    if least >= most:
        least, most = float(shifts.min()), float(shifts.max())
        if least < most:
            reading.remarks.add("the phase shifts of {} vary, and here are free within their range", one.name)
    to_base = _BASE_MVA / own_mva if own_mva > 0 else 0.0
    shift = {"shift_deg": (least + most) / 2, "shift_range_deg": (most - least) / 2}
    return {"r_pu": r_pu * to_base, "x_pu": x_pu * to_base, "tap": tap, **shift}


class _Branches:
    def __init__(self, reading: PypsaReading) -> None:
        self._reading, self._names = reading, set[str]()
        self.lines: list[Line] = []

    def add(self, one: Component, noun: str, mw: float, shares: tuple[np.ndarray, np.ndarray], **figures: Any) -> None:
        """`shares` multiply `mw`, forwards and backwards."""
        reading, (source, target) = self._reading, (one.text("bus0"), one.text("bus1"))
        if source == target:
            reading.remarks.add("{} have both ends at one bus, and are left out", one.name)
            return
        name = distinct(one.name, noun, self._names)
        forward = reading.varying(f"{name} rating", min(mw, _UNLIMITED_MW) * shares[0])
        reverse = (
            forward
            if shares[1] is shares[0]
            else reading.varying(f"{name} reverse rating", min(mw, _UNLIMITED_MW) * shares[1])
        )
        self.lines.append(
            Line(
                name,
                source,
                target,
                capacity_mw=forward.peak,
                reverse_capacity_mw=reverse.peak,
                forced_outage_rate=0.0,
                profile=forward.profile,
                reverse_profile=reverse.profile,
                resource_class=one.text("carrier") or noun,
                **figures,
            )
        )


def _with_reactances(reading: PypsaReading, lines: list[Line]) -> list[Line]:
    """One without any holds its ends at one angle, as a very small one does."""
    least = min((abs(line.x_pu) for line in lines if line.x_pu), default=None)
    without = [line.name for line in lines if line.x_pu == 0]
    if least:
        reading.remarks.add("{} have no reactance, and get a hundredth of the least", *without)
    return [replace(line, x_pu=least and least / 100) if line.x_pu == 0 else line for line in lines]


def branches_of(reading: PypsaReading) -> list[Line]:
    branches = _Branches(reading)
    line_types = _types(reading, "line_types", LineType, LINE_TYPES)
    for line in reading.active["lines"]:
        share = line.by_snapshot("s_max_pu", 1, 0)
        figures = _line_figures(reading, line, line_types)
        branches.add(line, "line", reading.capacity(line, "s_nom"), (share, share), **figures)
    transformer_types = _types(reading, "transformer_types", TransformerType, TRANSFORMER_TYPES)
    for one in reading.active["transformers"]:
        of_type, share = _type_of(reading, one, transformer_types), one.by_snapshot("s_max_pu", 1, 0)
        optimised = reading.solved and one.number("s_nom_extendable", 0)
        mva = of_type.s_nom if of_type and not optimised else reading.capacity(one, "s_nom")
        branches.add(one, "transformer", mva, (share, share), **_transformer_figures(reading, one, of_type, mva))
    for link in reading.active["links"]:
        if link.text("bus0") in reading.electric and link.text("bus1") in reading.electric:
            efficiency, least = link.by_snapshot("efficiency", 1), link.by_snapshot("p_min_pu", 0)
            shares = link.by_snapshot("p_max_pu", 1) * efficiency, -least
            branches.add(link, "link", reading.capacity(link, "p_nom"), shares, kind="dc")
            if (efficiency != 1).any():
                reading.remarks.add(
                    "the links {} are rated for what they deliver, and their losses are left out", link.name
                )
            if (least > 0).any() or (shares[0] < 0).any():
                reading.remarks.add(
                    "the least flows of the links {} are left out, so they may carry nothing", link.name
                )
    return _with_reactances(reading, branches.lines)
