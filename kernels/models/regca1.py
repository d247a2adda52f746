"""WECC's grid-following converter. A phase-locked loop and a quick lag replace its algebraic view of the voltage."""

from typing import Any

import jax.numpy as jnp

from gpurel_kernels.blocks import Blocks, Model, Named, Source, Values, nonzero
from gpurel_kernels.phasors import Phasor

_LOCKING = 40.0  # rad/s, critically damped
_MOST_DRIFT = 30.0  # rad/s
_SEEING_S = 0.01


def _passed(p: Named, size: Any) -> Any:
    """The share of the active current that a low voltage lets out."""
    return jnp.clip((size - p.Lvpnt0) / (p.Lvpnt1 - p.Lvpnt0), 0, 1)


def _absorbed(p: Named, size: Any) -> Any:
    return jnp.minimum(p.Khv * jnp.maximum(size - p.Volim, 0), jnp.abs(p.Iolim))


def start(p: Named, s: Named) -> Values:
    s.active_order = s.power / s.size / nonzero(_passed(p, s.size))
    s.reactive_order = s.reactive / s.size + _absorbed(p, s.size)
    currents = {"active": s.active_order, "reactive": s.reactive_order}
    return currents | {"angle": s.angle, "drift": 0, "seen": s.size, "sensed": s.size}


def norton(p: Named, x: Named) -> Any:
    return Phasor(x.active * _passed(p, x.seen), _absorbed(p, x.seen) - x.reactive) * x.rotor


def diagram(p: Named, s: Named, b: Blocks) -> None:
    x, lead = b.now, (s.voltage * s.rotor.conj()).imag
    b.integral("angle", 2 * _LOCKING * lead + b.integral("drift", _LOCKING**2 * lead, -_MOST_DRIFT, _MOST_DRIFT))
    b.lag("seen", s.size, _SEEING_S)
    sensed = b.lag("sensed", s.size, p.Tfltr)
    most = p.Lvpl1 * jnp.maximum(sensed - p.Zerox, 0) / nonzero(p.Brkpt - p.Zerox)
    order = jnp.where((p.Lvplsw == 1) & (sensed < p.Brkpt), jnp.minimum(s.active_order, most), s.active_order)
    b.integral("active", jnp.minimum((order - x.active) / p.Tg, p.Rrpwr))
    # Only the recovery towards the side that it started on is slowed.
    rate = (s.reactive_order - x.reactive) / p.Tg
    b.integral("reactive", jnp.where(b.first.reactive >= 0, jnp.minimum(rate, p.Iqrmax), jnp.maximum(rate, p.Iqrmin)))


MODEL = Model(
    "converter",
    "Lvplsw Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin Accel",
    "Tg Tfltr",
    "Tg Rrpwr Iqrmax",
    start,
    diagram,
    lambda p: {"Lvpnt1 must exceed Lvpnt0": p.Lvpnt1 <= p.Lvpnt0, "Iqrmin must be below 0": p.Iqrmin >= 0},
    lambda _: _SEEING_S,
    Source(lambda p: Phasor(0 * p.Tg, 0 * p.Tg), norton, lambda *_: None),
)
