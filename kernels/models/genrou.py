"""The round-rotor machine, with quadratic saturation on both axes. In the rotor's frame a phasor is d + jq."""

from typing import Any

from gpurel_kernels.blocks import Blocks, Model, Named, Source, Values, saturation, swing
from gpurel_kernels.phasors import Phasor, phase, turned


def admittance(p: Named) -> Any:
    return Phasor(1, 0) / Phasor(p.Ra, p.Xdpp)


def in_rotor(phasor: Any, rotor: Phasor) -> Any:
    return 1j * phasor * rotor.conj()


def behind(p: Named, transient: Any, damper: Any, reactance: Any) -> Any:
    """One axis of the voltage behind the subtransient reactance."""
    return damper + (p.Xdpp - p.Xl) / (reactance - p.Xl) * (transient - damper)


def loading(p: Named, transient: Any, damper: Any, current: Any, reactance: Any) -> Any:
    """The current that one axis's slower winding feels."""
    leakage = reactance - p.Xl
    return (p.Xdpp - p.Xl) / leakage * current + (reactance - p.Xdpp) / leakage**2 * (transient - damper)


def direct_axis_at_rest(p: Named, inner: Any, current: Any) -> Values:
    transient = inner.imag + (p.Xdp - p.Xdpp) * current.real
    return {"eq": transient, "damper_d": transient - (p.Xdp - p.Xl) * current.real, "slip": 0}


def direct_axis(p: Named, s: Named, b: Blocks) -> None:
    b.integral("eq", (s.field - s.field_current) / p.Td0p)
    b.integral("damper_d", (b.now.eq - b.now.damper_d - (p.Xdp - p.Xl) * s.stator.real) / p.Td0pp)
    swing(p, s, b, (s.inner * s.stator.conj()).real)


def start(p: Named, s: Named) -> Values:
    inner = s.voltage + s.current / admittance(p)
    excess = saturation(abs(inner), 1.0, p.S10, 1.2, p.S12)
    axis = inner * (1 + excess * (p.Xq - p.Xl) / (p.Xd - p.Xl)) + 1j * s.current * (p.Xq - p.Xdpp)
    angle = s.angle + phase(axis / s.voltage)
    inner, current = in_rotor(inner, turned(angle)), in_rotor(s.current, turned(angle))
    states, ed = direct_axis_at_rest(p, inner, current), inner.real - (p.Xqp - p.Xdpp) * current.imag
    s.field = s.field_current = states["eq"] + (p.Xd - p.Xdp) * current.real + excess * inner.imag
    s.mechanical = (inner * current.conj()).real
    return states | {"angle": angle, "ed": ed, "damper_q": ed + (p.Xqp - p.Xl) * current.imag}


def _inner(p: Named, x: Named) -> Any:
    return Phasor(behind(p, x.ed, x.damper_q, p.Xqp), behind(p, x.eq, x.damper_d, p.Xdp))


def norton(p: Named, x: Named) -> Any:
    return _inner(p, x) * x.rotor * (-1j * admittance(p))


def signals(p: Named, x: Named, s: Named) -> None:
    s.slip, s.inner, s.stator = x.slip, _inner(p, x), in_rotor(s.current, x.rotor)
    s.excess = saturation(abs(s.inner), 1.0, p.S10, 1.2, p.S12)
    felt = loading(p, x.eq, x.damper_d, s.stator.real, p.Xdp)
    s.field_current = x.eq + (p.Xd - p.Xdp) * felt + s.excess * s.inner.imag


def diagram(p: Named, s: Named, b: Blocks) -> None:
    x, current = b.now, s.stator.imag
    direct_axis(p, s, b)
    saturated = s.excess * s.inner.real * (p.Xq - p.Xl) / (p.Xd - p.Xl)
    b.integral("ed", -(x.ed + (p.Xq - p.Xqp) * loading(p, x.ed, x.damper_q, -current, p.Xqp) + saturated) / p.Tq0p)
    b.integral("damper_q", (x.ed - x.damper_q + (p.Xqp - p.Xl) * current) / p.Tq0pp)


def direct_axis_faults(p: Named) -> dict[str, bool]:
    return {
        "it needs Xd >= Xdp >= Xdpp > Xl >= 0": not p.Xd >= p.Xdp >= p.Xdpp > p.Xl >= 0,
        "S12 must exceed S10": 0 < p.S12 <= p.S10,
    }


MODEL = Model(
    "machine",
    "Td0p Td0pp Tq0p Tq0pp H D Xd Xq Xdp Xqp Xdpp Xl S10 S12",
    "",
    "Td0p Td0pp Tq0p Tq0pp H",
    start,
    diagram,
    lambda p: direct_axis_faults(p) | {"it needs Xq >= Xqp >= Xdpp": not p.Xq >= p.Xqp >= p.Xdpp},
    lambda p: p.Xdpp * min(p.Td0pp / p.Xdp, p.Tq0pp / p.Xqp, p.Tq0p / p.Xq),
    Source(admittance, norton, signals),
    "Ra",
)
