"""EXST1, the static exciter of IEEE type ST1, whose rectifier is fed from the machine's terminals.

    error = Vref - V / (1 + s TR) - VR s KF / (1 + s TF), within VIMIN and VIMAX
    VR = error (1 + s TC) / (1 + s TB) x KA / (1 + s TA)
    Efd = VR, within V VRMIN - KC Ifd and V VRMAX - KC Ifd

States:
    reference: Vref, a constant.
    sensed_voltage: The transducer's output.
    lead_lag: The lagged error.
    regulator: VR.
    rate_feedback: The lagged VR.
"""

from jax import Array

from gpurel_kernels.blocks import Blocks, Limits, Values, limit
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.models.interface import Equations, Signals


def _initialise(p: Parameters, signals: Signals) -> Values:
    error = signals.field_voltage / p.KA
    return {
        "reference": signals.voltage_magnitude + error,
        "sensed_voltage": signals.voltage_magnitude,
        "lead_lag": error,
        "regulator": signals.field_voltage,
        "rate_feedback": signals.field_voltage,
    }


def _rectifier_limits(p: Parameters, voltage: Array, field_current: Array) -> Limits:
    """Return the range of field voltage that the rectifier can give."""
    return Limits(low=voltage * p.VRMIN - p.KC * field_current, high=voltage * p.VRMAX - p.KC * field_current)


def _diagram(p: Parameters, signals: Signals, blocks: Blocks) -> None:
    state = blocks.state
    initial = blocks.initial
    voltage_error = state.reference - blocks.lag("sensed_voltage", signals.voltage_magnitude, p.TR)
    error = voltage_error - p.KF * blocks.washout("rate_feedback", state.regulator, p.TF)
    error = limit(error, Limits(p.VIMIN, p.VIMAX), initial.lead_lag)
    compensated = blocks.lead_lag("lead_lag", error, p.TC, p.TB)

    # The limits must still fall with the voltage, so they are shifted by what the start needs, not widened to it.
    # At rest, the field current equals the field voltage.
    low, high = _rectifier_limits(p, signals.voltage_magnitude, signals.field_current)
    limits_at_rest = _rectifier_limits(p, initial.sensed_voltage, initial.regulator)
    shift = initial.regulator - initial.regulator.clip(*limits_at_rest)
    regulator = blocks.lag("regulator", p.KA * compensated, p.TA)
    signals.field_voltage = regulator.clip(low + shift.clip(max=0), high + shift.clip(min=0))


EXST1 = Equations(initialise=_initialise, diagram=_diagram)
