"""REPCA1, WECC's plant control: voltage or reactive power at the plant's own bus, and frequency droop.

The regulated quantity y is Q if RefFlag is 0. Otherwise it is the voltage: |V - (Rc + j Xc) I| if VCFlag is 1, and else
V + Kc Q. With u the bus's frequency below nominal, less a dead band, and D = Dup if u > 0 and else Ddn:

    e = y0 - y / (1 + s Tfltr), less a dead band, within emin and emax
    Qext = e (Kp + Ki / s) (1 + s Tft) / (1 + s Tfv)
    f = P0 - P / (1 + s Tp) + D u, within femin and femax
    Pref = f (Kpg + Kig / s) / (1 + s Tg) if Fflag is 1, and else constant

States:
    regulated, sensed_power: y and P through their filters.
    reactive_integral, power_integral: The integrals of the two PI controllers.
    reactive_order: The state of the lead-lag that gives Qext.
    power_order: Pref.
"""

import jax.numpy as jnp
from jax import Array

from gpurel_kernels.blocks import Blocks, Limits, Values, dead_band
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.models.interface import Equations, Signals
from gpurel_kernels.phasors import Phasor


def _regulated_quantity(p: Parameters, signals: Signals) -> Array:
    with_line_drop = abs(signals.voltage - Phasor(p.Rc, p.Xc) * signals.current)
    with_reactive_droop = signals.voltage_magnitude + p.Kc * signals.reactive_power
    voltage = jnp.where(p.VCFlag == 1, with_line_drop, with_reactive_droop)
    return jnp.where(p.RefFlag == 1, voltage, signals.reactive_power)


def _initialise(p: Parameters, signals: Signals) -> Values:
    return {
        "regulated": _regulated_quantity(p, signals),
        "reactive_integral": signals.reactive_order,
        "reactive_order": signals.reactive_order,
        "sensed_power": signals.active_power,
        "power_integral": signals.power_order,
        "power_order": signals.power_order,
    }


def _reactive_order(p: Parameters, signals: Signals, blocks: Blocks) -> Array:
    """Return Qext."""
    error = blocks.initial.regulated - blocks.lag("regulated", _regulated_quantity(p, signals), p.Tfltr)
    error = jnp.clip(dead_band(error, p.dbd1, p.dbd2), p.emin, p.emax)
    unfrozen = signals.voltage_magnitude >= p.Vfrz
    order = blocks.proportional_integral("reactive_integral", error, p.Kp, p.Ki * unfrozen, Limits(p.Qmin, p.Qmax))
    return blocks.lead_lag("reactive_order", order, p.Tft, p.Tfv)


def _power_order(p: Parameters, signals: Signals, blocks: Blocks) -> Array:
    """Return Pref."""
    under_frequency = dead_band(-signals.frequency_deviation, p.fdbd1, p.fdbd2)
    power_error = blocks.initial.sensed_power - blocks.lag("sensed_power", signals.active_power, p.Tp)
    droop = under_frequency * jnp.where(under_frequency > 0, p.Dup, p.Ddn)
    error = jnp.clip(power_error + droop, p.femin, p.femax)
    limits = Limits(p.Pmin, jnp.minimum(p.Pmax, signals.available_power))
    order = blocks.proportional_integral("power_integral", error, p.Kpg, p.Kig, limits)
    return jnp.where(p.Fflag == 1, blocks.lag("power_order", order, p.Tg), blocks.initial.power_order)


def _diagram(p: Parameters, signals: Signals, blocks: Blocks) -> None:
    signals.reactive_order = _reactive_order(p, signals, blocks)
    signals.power_order = _power_order(p, signals, blocks)


REPCA1 = Equations(initialise=_initialise, diagram=_diagram)
