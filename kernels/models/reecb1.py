"""WECC's electrical control of a converter: power and reactive orders into currents, within a limit on their sum."""

import jax.numpy as jnp

from gpurel_kernels.blocks import Blocks, Model, Named, Values, around, beyond, nonzero


def start(p: Named, s: Named) -> Values:
    reference = jnp.where(p.Vref0 > 0, p.Vref0, s.size)
    support = jnp.clip(p.Kqv * beyond(reference - s.size, p.dbd1, p.dbd2), p.Iql1, p.Iqh1)
    current = s.reactive_order - support
    s.power_order = s.active_order * s.size
    s.var_order = jnp.where(p.QFLAG == 0, current * s.size, jnp.where(p.VFLAG == 1, s.reactive, s.size))
    states = {"reference": reference, "sensed": s.size, "power": s.power, "order": s.power_order, "var": s.var_order}
    states |= {"voltage_order": s.size, "by_voltage": current, "by_var": current}
    return states | {
        "tangent": s.var_order / nonzero(s.power),
        "total": jnp.hypot(s.active_order, s.reactive_order),
    }


def diagram(p: Named, s: Named, b: Blocks) -> None:
    x, sensed, awake = b.now, b.lag("sensed", s.size, p.Trv), (s.size >= p.Vdip) & (s.size <= p.Vup)
    size, total = jnp.maximum(sensed, 0.01), jnp.maximum(p.Imax, x.total)
    power = b.lag("power", s.power, p.Tp)
    var = jnp.where((p.PFFLAG == 1) & (b.first.power != 0), power * x.tangent, s.var_order)
    error = around(var, p.QMin, p.QMax, x.var) - s.reactive
    by_error = b.proportional_integral("voltage_order", error, p.Kqp, p.Kqi * awake, p.VMIN, p.VMAX)
    wanted = around(jnp.where(p.VFLAG == 1, by_error, var), p.VMIN, p.VMAX, b.first.sensed)
    by_voltage = b.proportional_integral("by_voltage", wanted - sensed, p.Kvp, p.Kvi * awake, -total, total)
    by_var = b.lag("by_var", jnp.where(awake, var / size, x.by_var), p.Tiq)
    support = jnp.clip(p.Kqv * beyond(x.reference - sensed, p.dbd1, p.dbd2), p.Iql1, p.Iqh1)
    reactive = jnp.clip(jnp.where(p.QFLAG == 1, by_voltage, by_var) + support, -total, total)

    ramp = jnp.clip((s.power_order - x.order) / p.Tpord, p.dPmin, p.dPmax) * awake
    active = jnp.clip(b.integral("order", ramp, p.PMIN, jnp.minimum(p.PMAX, s.available)) / size, 0, total)
    first = jnp.where(p.PQFLAG == 1, active, reactive)
    left = jnp.sqrt(jnp.maximum(total**2 - first**2, 0))
    s.active_order = jnp.where(p.PQFLAG == 1, active, jnp.minimum(active, left))
    s.reactive_order = jnp.where(p.PQFLAG == 1, jnp.clip(reactive, -left, left), reactive)


MODEL = Model(
    "electrical control",
    "BUSR PFFLAG VFLAG QFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Tp QMax QMin VMAX VMIN Kqp Kqi Kvp Kvi "
    "Tiq dPmax dPmin PMAX PMIN Imax Tpord",
    "Trv Tp Tiq Tpord",
    "Imax Tpord",
    start,
    diagram,
    lambda p: {"a remote bus, BUSR, is not supported": p.BUSR != 0, "it needs dbd1 <= 0 <= dbd2": p.dbd1 * p.dbd2 > 0},
)
