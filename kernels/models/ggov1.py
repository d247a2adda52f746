"""The general governor and gas turbine: the lowest of a speed, a temperature and an acceleration control."""

from typing import Any

import jax.numpy as jnp

from gpurel_kernels.blocks import Blocks, Model, Named, Values, around, beyond, nonzero

_MEMORY_S = 0.01  # of the last fuel order, so that the acceleration control does not depend on the step


def _rating(p: Named) -> Any:
    """Of the turbine, on the machine's base."""
    return jnp.where(p.Trate > 0, p.Trate / p.mva, 1)


def _droop_signal(p: Named, power: Any, valve: Any, order: Any) -> Any:
    return (p.Rselect == 1) * power + (p.Rselect == -1) * valve + (p.Rselect == -2) * order


def start(p: Named, s: Named) -> Values:
    power, turbine = s.power / _rating(p), s.mechanical / _rating(p)
    fuel = turbine / p.Kturb + p.Wfnl
    states = dict.fromkeys(("speed_control", "heat_control", "order", "valve", "lead", "heat"), fuel)
    states |= {"power": power, "turbine": turbine, "supervisor": 0, "error": 0, "slip": 0}
    return states | {"reference": p.R * _droop_signal(p, power, fuel, fuel)}


def diagram(p: Named, s: Named, b: Blocks) -> None:
    x, power, speed = b.now, b.lag("power", s.power / _rating(p), p.Tpelec), 1 + s.slip
    supervisor = b.integral("supervisor", p.Kimw * (b.first.power - power), -1.1 * p.R, 1.1 * p.R)
    error = x.reference + supervisor - s.slip - p.R * _droop_signal(p, power, x.valve, x.order)
    error = jnp.clip(beyond(error, -p.db, p.db), p.minerr, p.maxerr)
    by_speed = p.Kpgov * error + x.speed_control + p.Kdgov * b.slope("error", error, p.Tdgov)

    fuel = x.valve * jnp.where(p.Flag == 1, speed, 1)
    burnt = fuel / jnp.maximum(speed, 0.1) ** jnp.minimum(p.Dm, 0)
    heat = b.lag("heat", b.lead_lag("lead", burnt, p.Tsa, p.Tsb), p.Tfload)
    coolness = jnp.maximum(p.Ldref / p.Kturb + p.Wfnl, b.first.heat) - heat
    by_heat = jnp.where(p.Kpload > 0, p.Kpload * coolness + x.heat_control, jnp.inf)
    by_acceleration = x.order + p.Ka * _MEMORY_S * (p.Aset - b.slope("slip", s.slip, p.Ta))
    lowest = jnp.minimum(jnp.minimum(by_speed, by_heat), jnp.where(p.Ka > 0, by_acceleration, jnp.inf))
    order = around(lowest, p.vmin, jnp.minimum(p.vmax, 1), b.first.order)

    # A control that is not selected tracks the order, and so cannot wind up.
    b.integral("speed_control", p.Kigov * (error + (order - by_speed) / p.Kpgov))
    b.integral("heat_control", p.Kiload / nonzero(p.Kpload) * (order - x.heat_control))
    b.lag("order", order, _MEMORY_S)
    b.integral("valve", jnp.clip((order - x.valve) / p.Tact, p.Rclose, p.Ropen))
    turbine = b.lead_lag("turbine", p.Kturb * (fuel - p.Wfnl), p.Tc, p.Tb)
    s.mechanical = (turbine - jnp.maximum(p.Dm, 0) * s.slip) * _rating(p)


def faults(p: Named) -> dict[str, bool]:
    return {
        "Rselect must be 1, 0, -1 or -2": p.Rselect not in (1, 0, -1, -2),
        "Rclose must be below 0": p.Rclose >= 0,
        "an engine's delay, Teng, is not supported": p.Teng != 0,
        "rate limits on the load limiter, Rup and Rdown within 1, are not supported": 0 < min(p.Rup, -p.Rdown) < 1,
    }


MODEL = Model(
    "governor",
    "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov vmax vmin Tact Kturb Wfnl Tb Tc Teng Tfload Kpload "
    "Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup Rdown",
    "Tpelec Tdgov Tact Tb Tfload Ta Tsb",
    "Kpgov Tact Kturb Ropen",
    start,
    diagram,
    faults,
    lambda _: _MEMORY_S,
)
