"""TGOV1, the steam turbine with a reheater.

    valve = (Pm0 - slip / R) / (1 + s T1), within VMIN and VMAX
    Pm = valve (1 + s T2) / (1 + s T3) - Dt slip

States:
    valve: The valve's position.
    reheater: The lagged valve position.
"""

from gpurel_kernels.blocks import Blocks, Limits, Values
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.models.interface import Equations, Signals


def _initialise(p: Parameters, signals: Signals) -> Values:
    return {"valve": signals.mechanical_power, "reheater": signals.mechanical_power}


def _diagram(p: Parameters, signals: Signals, blocks: Blocks) -> None:
    valve_order = blocks.initial.valve - signals.slip / p.R
    valve = blocks.lag("valve", valve_order, p.T1, Limits(p.VMIN, p.VMAX))
    signals.mechanical_power = blocks.lead_lag("reheater", valve, p.T2, p.T3) - p.Dt * signals.slip


TGOV1 = Equations(initialise=_initialise, diagram=_diagram)
