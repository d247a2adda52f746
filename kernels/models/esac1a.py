"""ESAC1A, the exciter of IEEE type AC1A: an alternator that feeds the field through a diode rectifier.

    error = Vref - V / (1 + s TR) - VFE s KF / (1 + s TF)
    VA = error (1 + s TC) / (1 + s TB) x KA / (1 + s TA), within VAMIN and VAMAX
    VR = VA, within VRMIN and VRMAX
    TE dVE/dt = VR - VFE, with VE >= 0
    VFE = (KE + SE(VE)) VE + KD Ifd
    Efd = VE FEX(IN), where IN = KC Ifd / VE

The rectifier's regulation FEX has three modes: 1 - 0.577 IN up to IN = 0.433, sqrt(0.75 - IN^2) up to 0.75, and
1.732 (1 - IN) up to 1. The code multiplies these through by VE, which may be 0.

States:
    reference: Vref, a constant.
    sensed_voltage: The transducer's output.
    lead_lag: The lagged error.
    amplifier: VA.
    rate_feedback: The lagged VFE.
    alternator: VE.
"""

import jax.numpy as jnp
from jax import Array

from gpurel_kernels.blocks import Blocks, Limits, Values, limit, saturation
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.models.interface import Equations, Signals

# The constants of FEX.
_LIGHT_LOAD_END = 0.433
_HEAVY_LOAD_START = 0.75
_LIGHT_LOAD_SLOPE = 0.577
_MEDIUM_LOAD_SQUARE = 0.75
_HEAVY_LOAD_SLOPE = 1.732


def _alternator_field_current(p: Parameters, alternator: Array, field_current: Array) -> Array:
    """Return VFE, from the alternator's voltage VE and the main machine's field current."""
    return (p.KE + saturation(alternator, p.E1, p.SE1, p.E2, p.SE2)) * alternator + p.KD * field_current


def _by_rectifier_mode(drop: Array, alternator: Array, *, light: Array, medium: Array, heavy: Array) -> Array:
    """Return `light`, `medium` or `heavy`, as the loading IN = `drop` / `alternator` selects."""
    is_light = drop <= _LIGHT_LOAD_END * alternator
    return jnp.where(is_light, light, jnp.where(drop <= _HEAVY_LOAD_START * alternator, medium, heavy))


def _rectified(alternator: Array, drop: Array) -> Array:
    """Return Efd, from VE and the commutating drop KC Ifd."""
    medium = jnp.sqrt(jnp.maximum(_MEDIUM_LOAD_SQUARE * alternator**2 - drop**2, 0))
    light = alternator - _LIGHT_LOAD_SLOPE * drop
    heavy = _HEAVY_LOAD_SLOPE * jnp.maximum(alternator - drop, 0)
    return _by_rectifier_mode(drop, alternator, light=light, medium=medium, heavy=heavy)


def _alternator_voltage_for(field_voltage: Array, drop: Array) -> Array:
    """Return the VE at which `_rectified` gives `field_voltage`."""
    # The medium mode meets the other two at its ends, so its solution tells which mode holds.
    medium = jnp.sqrt((field_voltage**2 + drop**2) / _MEDIUM_LOAD_SQUARE)
    light = field_voltage + _LIGHT_LOAD_SLOPE * drop
    heavy = field_voltage / _HEAVY_LOAD_SLOPE + drop
    return _by_rectifier_mode(drop, medium, light=light, medium=medium, heavy=heavy)


def _initialise(p: Parameters, signals: Signals) -> Values:
    field_current = signals.field_voltage  # they are equal at rest
    alternator = _alternator_voltage_for(signals.field_voltage, drop=p.KC * field_current)
    excitation = _alternator_field_current(p, alternator, field_current)
    error = excitation / p.KA
    return {
        "reference": signals.voltage_magnitude + error,
        "sensed_voltage": signals.voltage_magnitude,
        "lead_lag": error,
        "amplifier": excitation,
        "rate_feedback": excitation,
        "alternator": alternator,
    }


def _diagram(p: Parameters, signals: Signals, blocks: Blocks) -> None:
    excitation = _alternator_field_current(p, blocks.state.alternator, signals.field_current)
    drop = p.KC * signals.field_current
    voltage_error = blocks.state.reference - blocks.lag("sensed_voltage", signals.voltage_magnitude, p.TR)
    error = voltage_error - p.KF * blocks.washout("rate_feedback", excitation, p.TF)
    compensated = blocks.lead_lag("lead_lag", error, p.TC, p.TB)
    amplifier = blocks.lag("amplifier", p.KA * compensated, p.TA, Limits(p.VAMIN, p.VAMAX))
    regulator = limit(amplifier, Limits(p.VRMIN, p.VRMAX), blocks.initial.amplifier)
    alternator = blocks.integrator("alternator", (regulator - excitation) / p.TE, Limits(0, jnp.inf))
    signals.field_voltage = _rectified(alternator, drop)


ESAC1A = Equations(initialise=_initialise, diagram=_diagram)
