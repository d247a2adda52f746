"""The classical machine: a constant voltage behind a reactance."""

from typing import Any

from gpurel_kernels.blocks import Blocks, Model, Named, Source, Values, swing
from gpurel_kernels.phasors import Phasor, phase


def admittance(p: Named) -> Any:
    return Phasor(1, 0) / Phasor(p.Ra, p.Xdp)


def start(p: Named, s: Named) -> Values:
    inner = s.voltage + s.current / admittance(p)
    s.mechanical = (inner * s.current.conj()).real
    return {"angle": s.angle + phase(inner / s.voltage), "slip": 0, "inner": abs(inner)}


def norton(p: Named, x: Named) -> Any:
    return x.inner * x.rotor * admittance(p)


def signals(p: Named, x: Named, s: Named) -> None:
    s.slip = x.slip


def diagram(p: Named, s: Named, b: Blocks) -> None:
    swing(p, s, b, s.power + p.Ra * abs(s.current) ** 2)


MODEL = Model(
    "machine", "H D", "", "Xdp", start, diagram, source=Source(admittance, norton, signals), from_raw="Ra Xdp"
)
