"""REECB1, WECC's electrical control of a converter. It turns the plant's orders Pref and Qext into current orders.

    Vf = V / (1 + s Trv)
    Qref = P / (1 + s Tp) x tan(phi0) if PFFLAG is 1, and else Qext
    Vord = (Kqp + Kqi / s) (Qref - Q) if VFLAG is 1, and else Qref; within VMIN and VMAX
    Iq = (Kvp + Kvi / s) (Vord - Vf) if QFLAG is 1, and else Qref / Vf / (1 + s Tiq)
    Iqcmd = Iq + Kqv (Vref0 - Vf, less a dead band)
    Ipcmd = Pref / (1 + s Tpord) / Vf

The magnitude of the two currents together is limited to Imax, and PQFLAG says which has priority. While V is outside
Vdip and Vup, the two integrals, the lag Tiq and the power order freeze.

States:
    sensed_voltage, sensed_power: V and P through their filters.
    power_order: Pref through its lag.
    reactive_integral, voltage_integral: The integrals of the reactive power control and of the voltage control.
    reactive_current: The output of the lag Tiq.
    voltage_reference, power_factor_tangent: The constants Vref0 and tan(phi0).
    initial_reactive_order, initial_current: Qext and the current at rest. QMin, QMax and Imax give way to them.
"""

import jax.numpy as jnp
from jax import Array

from gpurel_kernels.blocks import Blocks, Limits, Values, dead_band, limit, safe_divisor
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.models.interface import Equations, Signals

_LEAST_VOLTAGE = 0.01  # pu; keeps a power over the voltage finite


def _voltage_support(p: Parameters, reference: Array, voltage: Array) -> Array:
    """Return the reactive current that is injected in proportion to the voltage error."""
    return jnp.clip(p.Kqv * dead_band(reference - voltage, p.dbd1, p.dbd2), p.Iql1, p.Iqh1)


def _initialise(p: Parameters, signals: Signals) -> Values:
    voltage = signals.voltage_magnitude
    reference = jnp.where(p.Vref0 > 0, p.Vref0, voltage)
    reactive_current = signals.reactive_current_order - _voltage_support(p, reference, voltage)
    signals.power_order = signals.active_current_order * voltage
    order_with_voltage_control = jnp.where(p.VFLAG == 1, signals.reactive_power, voltage)
    signals.reactive_order = jnp.where(p.QFLAG == 0, reactive_current * voltage, order_with_voltage_control)
    return {
        "sensed_voltage": voltage,
        "sensed_power": signals.active_power,
        "power_order": signals.power_order,
        "reactive_integral": voltage,
        "voltage_integral": reactive_current,
        "reactive_current": reactive_current,
        "voltage_reference": reference,
        "power_factor_tangent": signals.reactive_order / safe_divisor(signals.active_power),
        "initial_reactive_order": signals.reactive_order,
        "initial_current": jnp.hypot(signals.active_current_order, signals.reactive_current_order),
    }


def _reactive_reference(p: Parameters, signals: Signals, blocks: Blocks) -> Array:
    """Return Qref. A plant that starts at no power has no power factor to hold, and follows Qext."""
    power = blocks.lag("sensed_power", signals.active_power, p.Tp)
    holds_power_factor = (p.PFFLAG == 1) & (blocks.initial.sensed_power != 0)
    return jnp.where(holds_power_factor, power * blocks.state.power_factor_tangent, signals.reactive_order)


def _voltage_order(p: Parameters, signals: Signals, blocks: Blocks, reference: Array, unfrozen: Array) -> Array:
    """Return Vord, from `reference`, which is Qref."""
    error = limit(reference, Limits(p.QMin, p.QMax), blocks.state.initial_reactive_order) - signals.reactive_power
    limits = Limits(p.VMIN, p.VMAX)
    from_reactive_control = blocks.proportional_integral("reactive_integral", error, p.Kqp, p.Kqi * unfrozen, limits)
    return limit(jnp.where(p.VFLAG == 1, from_reactive_control, reference), limits, blocks.initial.sensed_voltage)


def _share_current_limit(p: Parameters, active: Array, reactive: Array, current_limit: Array) -> tuple[Array, Array]:
    """Return the active and the reactive current, the one without priority cut to what the other leaves."""
    active_first = p.PQFLAG == 1
    with_priority = jnp.where(active_first, active, reactive)
    headroom = jnp.sqrt(jnp.maximum(current_limit**2 - with_priority**2, 0))
    return (
        jnp.where(active_first, active, jnp.minimum(active, headroom)),
        jnp.where(active_first, jnp.clip(reactive, -headroom, headroom), reactive),
    )


def _diagram(p: Parameters, signals: Signals, blocks: Blocks) -> None:
    state = blocks.state
    voltage = blocks.lag("sensed_voltage", signals.voltage_magnitude, p.Trv)
    unfrozen = (signals.voltage_magnitude >= p.Vdip) & (signals.voltage_magnitude <= p.Vup)
    floored_voltage = jnp.maximum(voltage, _LEAST_VOLTAGE)
    current_limit = jnp.maximum(p.Imax, state.initial_current)

    # The reactive current.
    reference = _reactive_reference(p, signals, blocks)
    voltage_error = _voltage_order(p, signals, blocks, reference, unfrozen) - voltage
    from_voltage_control = blocks.proportional_integral(
        "voltage_integral", voltage_error, p.Kvp, p.Kvi * unfrozen, Limits(-current_limit, current_limit)
    )
    from_reference = blocks.freezable_lag("reactive_current", reference / floored_voltage, p.Tiq, unfrozen)
    support = _voltage_support(p, state.voltage_reference, voltage)
    reactive = jnp.where(p.QFLAG == 1, from_voltage_control, from_reference) + support
    reactive = jnp.clip(reactive, -current_limit, current_limit)

    # The active current.
    ramp = jnp.clip((signals.power_order - state.power_order) / p.Tpord, p.dPmin, p.dPmax)
    power_limits = Limits(p.PMIN, jnp.minimum(p.PMAX, signals.available_power))
    power_order = blocks.integrator("power_order", ramp * unfrozen, power_limits)
    active = jnp.clip(power_order / floored_voltage, 0, current_limit)

    active, reactive = _share_current_limit(p, active, reactive, current_limit)
    signals.active_current_order = active
    signals.reactive_current_order = reactive


REECB1 = Equations(initialise=_initialise, diagram=_diagram)
