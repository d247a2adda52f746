"""The steam turbine with a reheater."""

from gpurel_kernels.blocks import Blocks, Model, Named, Values


def start(p: Named, s: Named) -> Values:
    return {"valve": s.mechanical, "reheater": s.mechanical}


def diagram(p: Named, s: Named, b: Blocks) -> None:
    valve = b.lag("valve", b.first.valve - s.slip / p.R, p.T1, p.VMIN, p.VMAX)
    s.mechanical = b.lead_lag("reheater", valve, p.T2, p.T3) - p.Dt * s.slip


MODEL = Model("governor", "R T1 VMAX VMIN T2 T3 Dt", "T1 T3", "R", start, diagram)
