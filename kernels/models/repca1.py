"""WECC's plant control: voltage or reactive power at the plant's own bus, and frequency droop."""

from typing import Any

import jax.numpy as jnp

from gpurel_kernels.blocks import Blocks, Model, Named, Values, beyond
from gpurel_kernels.phasors import Phasor


def _regulated(p: Named, s: Named) -> Any:
    voltage = jnp.where(p.VCFlag == 1, abs(s.voltage - Phasor(p.Rc, p.Xc) * s.current), s.size + p.Kc * s.reactive)
    return jnp.where(p.RefFlag == 1, voltage, s.reactive)


def start(p: Named, s: Named) -> Values:
    reactive = {"sensed": _regulated(p, s), "var": s.var_order, "var_order": s.var_order}
    return reactive | {"power": s.power, "droop": s.power_order, "power_order": s.power_order}


def diagram(p: Named, s: Named, b: Blocks) -> None:
    error = b.first.sensed - b.lag("sensed", _regulated(p, s), p.Tfltr)
    error = jnp.clip(beyond(error, p.dbd1, p.dbd2), p.emin, p.emax)
    var = b.proportional_integral("var", error, p.Kp, p.Ki * (s.size >= p.Vfrz), p.Qmin, p.Qmax)
    s.var_order = b.lead_lag("var_order", var, p.Tft, p.Tfv)

    low = beyond(-s.frequency, p.fdbd1, p.fdbd2)
    error = b.first.power - b.lag("power", s.power, p.Tp) + low * jnp.where(low > 0, p.Dup, p.Ddn)
    most = jnp.minimum(p.Pmax, s.available)
    order = b.proportional_integral("droop", jnp.clip(error, p.femin, p.femax), p.Kpg, p.Kig, p.Pmin, most)
    s.power_order = jnp.where(p.Fflag == 1, b.lag("power_order", order, p.Tg), b.first.power_order)


MODEL = Model(
    "plant control",
    "BUSR FROM TO CIRCUIT VCFlag RefFlag Fflag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 dbd2 Qmax Qmin Kpg Kig "
    "Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup",
    "Tfltr Tfv Tp Tg",
    "",
    start,
    diagram,
    lambda p: {"a remote bus or branch, BUSR, FROM or TO, is not supported": any((p.BUSR, p.FROM, p.TO))},
)
