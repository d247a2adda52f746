"""SEXS, the simplified exciter.

    Efd = (Vref - V) (1 + s TA_TB TB) / (1 + s TB) x K / (1 + s TE), within EMIN and EMAX

States:
    reference: Vref, a constant.
    lead_lag: The lagged voltage error.
    field_voltage: Efd.
"""

from gpurel_kernels.blocks import Blocks, Limits, Values
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.models.interface import Equations, Signals


def _initialise(p: Parameters, signals: Signals) -> Values:
    error = signals.field_voltage / p.K
    return {"reference": signals.voltage_magnitude + error, "lead_lag": error, "field_voltage": signals.field_voltage}


def _diagram(p: Parameters, signals: Signals, blocks: Blocks) -> None:
    error = blocks.state.reference - signals.voltage_magnitude
    compensated = blocks.lead_lag("lead_lag", error, p.TA_TB * p.TB, p.TB)
    signals.field_voltage = blocks.lag("field_voltage", p.K * compensated, p.TE, Limits(p.EMIN, p.EMAX))


SEXS = Equations(initialise=_initialise, diagram=_diagram)
