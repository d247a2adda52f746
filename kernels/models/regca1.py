"""REGCA1, WECC's grid-following converter: a current source that follows its orders.

    Ip = Ipcmd / (1 + s Tg), rising no faster than Rrpwr; the low-voltage power logic (LVPL) limits Ipcmd
    Iq = Iqcmd / (1 + s Tg), rising no faster than Iqrmax if Iq0 >= 0, and else falling no faster than Iqrmin
    I = (Ip x active share(V) - j (Iq - absorbed current(V))) exp(j angle)

PSS/E's model sees the terminal voltage at once. Here a phase-locked loop (PLL) follows its angle and a short lag its
magnitude, so that the network needs no iteration. With Vq the voltage's component across the PLL's angle,

    dangle/dt = (2 w + w^2 / s) Vq, where w is the PLL's natural frequency

States:
    active_current, reactive_current: Ip and Iq.
    angle: The PLL's angle, in radians.
    pll_frequency: The PLL's integral, in rad/s.
    terminal_voltage: V through the short lag.
    lvpl_voltage: V through the LVPL's filter.
"""

import jax.numpy as jnp
from jax import Array

from gpurel_kernels.blocks import Blocks, Limits, States, Values, safe_divisor
from gpurel_kernels.declarations.converters import REGCA1_VOLTAGE_LAG_S
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.models.interface import Equations, NortonSource, Signals
from gpurel_kernels.phasors import Phasor

_PLL_NATURAL_FREQUENCY = 40.0  # rad/s; the loop is critically damped
_PLL_FREQUENCY_LIMITS = Limits(-30.0, 30.0)  # rad/s


def _active_share(p: Parameters, voltage: Array) -> Array:
    """Return the share of the active current that is injected, from 0 at Lvpnt0 to 1 at Lvpnt1."""
    return jnp.clip((voltage - p.Lvpnt0) / (p.Lvpnt1 - p.Lvpnt0), 0, 1)


def _absorbed_current(p: Parameters, voltage: Array) -> Array:
    """Return the reactive current that is absorbed to hold down a voltage above Volim."""
    return jnp.minimum(p.Khv * jnp.maximum(voltage - p.Volim, 0), jnp.abs(p.Iolim))


def _initialise(p: Parameters, signals: Signals) -> Values:
    voltage = signals.voltage_magnitude
    signals.active_current_order = signals.active_power / voltage / safe_divisor(_active_share(p, voltage))
    signals.reactive_current_order = signals.reactive_power / voltage + _absorbed_current(p, voltage)
    return {
        "active_current": signals.active_current_order,
        "reactive_current": signals.reactive_current_order,
        "angle": signals.bus_angle,
        "pll_frequency": 0,
        "terminal_voltage": voltage,
        "lvpl_voltage": voltage,
    }


def _admittance(p: Parameters) -> Phasor:
    """Return 0 for each plant, as the converter is an ideal current source."""
    return Phasor(0 * p.Tg, 0 * p.Tg)


def _norton_current(p: Parameters, state: States) -> Phasor:
    in_pll_frame = Phasor(
        real=state.active_current * _active_share(p, state.terminal_voltage),
        imag=_absorbed_current(p, state.terminal_voltage) - state.reactive_current,
    )
    return in_pll_frame * state.rotor


def _measure(p: Parameters, state: States, signals: Signals) -> None:
    """Set nothing, as the converter's controls read only the network's signals."""


def _phase_locked_loop(signals: Signals, blocks: Blocks) -> None:
    phase_error = (signals.voltage * signals.rotor.conj()).imag
    proportional = 2 * _PLL_NATURAL_FREQUENCY * phase_error
    integral = blocks.integrator("pll_frequency", _PLL_NATURAL_FREQUENCY**2 * phase_error, _PLL_FREQUENCY_LIMITS)
    blocks.integrator("angle", proportional + integral)


def _low_voltage_power_logic(p: Parameters, signals: Signals, blocks: Blocks) -> Array:
    """Return the active current order under a limit that falls from Lvpl1 at Brkpt to 0 at Zerox."""
    voltage = blocks.lag("lvpl_voltage", signals.voltage_magnitude, p.Tfltr)
    highest = p.Lvpl1 * jnp.maximum(voltage - p.Zerox, 0) / safe_divisor(p.Brkpt - p.Zerox)
    is_limited = (p.Lvplsw == 1) & (voltage < p.Brkpt)
    return jnp.where(is_limited, jnp.minimum(signals.active_current_order, highest), signals.active_current_order)


def _diagram(p: Parameters, signals: Signals, blocks: Blocks) -> None:
    state = blocks.state
    _phase_locked_loop(signals, blocks)
    blocks.lag("terminal_voltage", signals.voltage_magnitude, REGCA1_VOLTAGE_LAG_S)
    active_order = _low_voltage_power_logic(p, signals, blocks)
    blocks.integrator("active_current", jnp.minimum((active_order - state.active_current) / p.Tg, p.Rrpwr))

    # Only the reactive current's recovery towards the side that it started on is slowed.
    rate = (signals.reactive_current_order - state.reactive_current) / p.Tg
    started_positive = blocks.initial.reactive_current >= 0
    limited_rate = jnp.where(started_positive, jnp.minimum(rate, p.Iqrmax), jnp.maximum(rate, p.Iqrmin))
    blocks.integrator("reactive_current", limited_rate)


REGCA1 = Equations(
    initialise=_initialise,
    diagram=_diagram,
    source=NortonSource(admittance=_admittance, current=_norton_current, measure=_measure),
)
