"""The salient-pole machine: GENROU's direct axis, saturated by the transient voltage, and one winding across it."""

from typing import Any

from gpurel_kernels.blocks import Blocks, Model, Named, Source, Values, saturation
from gpurel_kernels.models.genrou import (
    admittance,
    behind,
    direct_axis,
    direct_axis_at_rest,
    direct_axis_faults,
    in_rotor,
    loading,
)
from gpurel_kernels.phasors import Phasor, phase, turned


def _saturated(p: Named, eq: Any) -> Any:
    return eq * (1 + saturation(eq, 1.0, p.S10, 1.2, p.S12))


def start(p: Named, s: Named) -> Values:
    angle = s.angle + phase(Phasor(p.Ra, p.Xq) * s.current / s.voltage + 1)
    inner, current = in_rotor(s.voltage + s.current / admittance(p), turned(angle)), in_rotor(s.current, turned(angle))
    states = direct_axis_at_rest(p, inner, current)
    s.field = s.field_current = _saturated(p, states["eq"]) + (p.Xd - p.Xdp) * current.real
    s.mechanical = (inner * current.conj()).real
    return states | {"angle": angle, "damper_q": inner.real}


def _inner(p: Named, x: Named) -> Any:
    return Phasor(x.damper_q, behind(p, x.eq, x.damper_d, p.Xdp))


def norton(p: Named, x: Named) -> Any:
    return _inner(p, x) * x.rotor * (-1j * admittance(p))


def signals(p: Named, x: Named, s: Named) -> None:
    s.slip, s.inner, s.stator = x.slip, _inner(p, x), in_rotor(s.current, x.rotor)
    s.field_current = _saturated(p, x.eq) + (p.Xd - p.Xdp) * loading(p, x.eq, x.damper_d, s.stator.real, p.Xdp)


def diagram(p: Named, s: Named, b: Blocks) -> None:
    direct_axis(p, s, b)
    b.lag("damper_q", (p.Xq - p.Xdpp) * s.stator.imag, p.Tq0pp)


MODEL = Model(
    "machine",
    "Td0p Td0pp Tq0pp H D Xd Xq Xdp Xdpp Xl S10 S12",
    "",
    "Td0p Td0pp Tq0pp H",
    start,
    diagram,
    lambda p: direct_axis_faults(p) | {"it needs Xq >= Xdpp": p.Xq < p.Xdpp},
    lambda p: p.Xdpp * min(p.Td0pp / p.Xdp, p.Tq0pp / p.Xq),
    Source(admittance, norton, signals),
    "Ra",
)
