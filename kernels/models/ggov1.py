"""GGOV1, the general governor and gas turbine. Its fuel order is the lowest that three controls ask for.

    speed:        (Kpgov + Kigov / s + s Kdgov / (1 + s Tdgov)) e
                  e = reference + supervisor - slip - R x droop signal, less a dead band db, within minerr and maxerr
    temperature:  (Kpload + Kiload / s) (Ldref / Kturb + Wfnl - temperature)
                  temperature = fuel (1 + s Tsa) / (1 + s Tsb) / (1 + s Tfload)
    acceleration: last order + Ka T (Aset - slip s / (1 + s Ta)), where T is the lag of the last order

    valve = order / (1 + s Tact), moving no faster than Rclose and Ropen
    fuel = valve, times the speed if Flag is 1
    Pm = Kturb (fuel - Wfnl) (1 + s Tc) / (1 + s Tb) - max(Dm, 0) slip

The order is kept between vmin and the lesser of vmax and 1. Where Dm is below 0, the fuel that sets the temperature is
divided by speed^Dm. Within the model, powers are per unit of the turbine's rating Trate, or of the machine's MVA if
that is 0.

States:
    reference: The load reference, a constant.
    sensed_power: The electrical power through its transducer.
    supervisor: The supervisory control's output, which brings the power back to its initial value.
    speed_integral, speed_derivative: The speed control's integral, and the lagged error of its derivative.
    temperature_lead_lag, temperature: The two stages of the temperature detection, in units of fuel flow.
    temperature_integral: The load limiter's integral.
    lagged_slip: The state of the filter that measures the acceleration.
    fuel_order: The last fuel order.
    valve: The valve's position.
    turbine: The state of the turbine's lead-lag.
"""

import jax.numpy as jnp
from jax import Array

from gpurel_kernels.blocks import Blocks, Limits, Values, dead_band, limit, safe_divisor
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.declarations.governors import GGOV1_ORDER_LAG_S
from gpurel_kernels.models.interface import Equations, Signals

_SUPERVISOR_RANGE = 1.1  # its output's limit, in multiples of the droop R
_LEAST_SPEED = 0.1  # pu; keeps a negative power of the speed finite


def _turbine_rating(p: Parameters) -> Array:
    """Return the turbine's rating, per unit of the machine's MVA."""
    return jnp.where(p.Trate > 0, p.Trate / p.mva, 1)


def _droop_signal(p: Parameters, power: Array, valve: Array, fuel_order: Array) -> Array:
    """Return the signal that Rselect chooses for each plant, or 0 for an isochronous governor."""
    uses_power = p.Rselect == 1
    uses_valve = p.Rselect == -1
    uses_order = p.Rselect == -2
    return uses_power * power + uses_valve * valve + uses_order * fuel_order


def _initialise(p: Parameters, signals: Signals) -> Values:
    power = signals.active_power / _turbine_rating(p)
    turbine = signals.mechanical_power / _turbine_rating(p)
    fuel = turbine / p.Kturb + p.Wfnl
    return {
        "reference": p.R * _droop_signal(p, power, valve=fuel, fuel_order=fuel),
        "sensed_power": power,
        "supervisor": 0,
        "speed_integral": fuel,
        "speed_derivative": 0,
        "temperature_lead_lag": fuel,
        "temperature": fuel,
        "temperature_integral": fuel,
        "lagged_slip": 0,
        "fuel_order": fuel,
        "valve": fuel,
        "turbine": turbine,
    }


def _speed_error(p: Parameters, signals: Signals, blocks: Blocks) -> Array:
    """Return the input of the speed control."""
    state = blocks.state
    power = blocks.lag("sensed_power", signals.active_power / _turbine_rating(p), p.Tpelec)
    supervisor = blocks.integrator(
        "supervisor",
        p.Kimw * (blocks.initial.sensed_power - power),
        Limits(-_SUPERVISOR_RANGE * p.R, _SUPERVISOR_RANGE * p.R),
    )
    error = state.reference + supervisor - signals.slip - p.R * _droop_signal(p, power, state.valve, state.fuel_order)
    return jnp.clip(dead_band(error, -p.db, p.db), p.minerr, p.maxerr)


def _temperature_order(p: Parameters, blocks: Blocks, fuel: Array, speed: Array) -> Array:
    """Return the fuel order of the load limiter, which is infinite where that is off."""
    heat_input = fuel / jnp.maximum(speed, _LEAST_SPEED) ** jnp.minimum(p.Dm, 0)
    detected = blocks.lead_lag("temperature_lead_lag", heat_input, p.Tsa, p.Tsb)
    temperature = blocks.lag("temperature", detected, p.Tfload)
    margin = jnp.maximum(p.Ldref / p.Kturb + p.Wfnl, blocks.initial.temperature) - temperature
    return jnp.where(p.Kpload > 0, p.Kpload * margin + blocks.state.temperature_integral, jnp.inf)


def _acceleration_order(p: Parameters, signals: Signals, blocks: Blocks) -> Array:
    """Return the fuel order of the acceleration control, which is infinite where that is off."""
    acceleration = blocks.washout("lagged_slip", signals.slip, p.Ta)
    order = blocks.state.fuel_order + p.Ka * GGOV1_ORDER_LAG_S * (p.Aset - acceleration)
    return jnp.where(p.Ka > 0, order, jnp.inf)


def _diagram(p: Parameters, signals: Signals, blocks: Blocks) -> None:
    state = blocks.state
    speed = 1 + signals.slip
    error = _speed_error(p, signals, blocks)
    speed_order = p.Kpgov * error + state.speed_integral + p.Kdgov * blocks.washout("speed_derivative", error, p.Tdgov)
    fuel = state.valve * jnp.where(p.Flag == 1, speed, 1)
    temperature_order = _temperature_order(p, blocks, fuel, speed)
    acceleration_order = _acceleration_order(p, signals, blocks)
    lowest = jnp.minimum(jnp.minimum(speed_order, temperature_order), acceleration_order)
    order = limit(lowest, Limits(p.vmin, jnp.minimum(p.vmax, 1)), blocks.initial.fuel_order)

    # A control that is not selected tracks the order, and so cannot wind up.
    blocks.integrator("speed_integral", p.Kigov * (error + (order - speed_order) / p.Kpgov))
    blocks.integrator("temperature_integral", p.Kiload / safe_divisor(p.Kpload) * (order - state.temperature_integral))
    blocks.lag("fuel_order", order, GGOV1_ORDER_LAG_S)

    blocks.integrator("valve", jnp.clip((order - state.valve) / p.Tact, p.Rclose, p.Ropen))
    turbine = blocks.lead_lag("turbine", p.Kturb * (fuel - p.Wfnl), p.Tc, p.Tb)
    signals.mechanical_power = (turbine - jnp.maximum(p.Dm, 0) * signals.slip) * _turbine_rating(p)


GGOV1 = Equations(initialise=_initialise, diagram=_diagram)
