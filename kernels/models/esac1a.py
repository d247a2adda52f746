"""The alternator and rectifier exciter of IEEE type AC1A."""

from typing import Any

import jax.numpy as jnp

from gpurel_kernels.blocks import Blocks, Model, Named, Values, around, saturation

# Where the rectifier changes its mode, in commutating drop over the alternator's voltage.
_LIGHT, _HEAVY = 0.433, 0.75


def _exciting(p: Named, alternator: Any, field_current: Any) -> Any:
    return (p.KE + saturation(alternator, p.E1, p.SE1, p.E2, p.SE2)) * alternator + p.KD * field_current


def _by_mode(drop: Any, alternator: Any, light: Any, middle: Any, heavy: Any) -> Any:
    return jnp.where(drop <= _LIGHT * alternator, light, jnp.where(drop <= _HEAVY * alternator, middle, heavy))


def start(p: Named, s: Named) -> Values:
    drop = p.KC * s.field
    middle = jnp.sqrt((s.field**2 + drop**2) / 0.75)
    alternator = _by_mode(drop, middle, s.field + 0.577 * drop, middle, s.field / 1.732 + drop)
    exciting = _exciting(p, alternator, s.field)
    states = {"reference": s.size + exciting / p.KA, "sensed": s.size, "error": exciting / p.KA}
    return states | {"regulator": exciting, "feedback": exciting, "alternator": alternator}


def diagram(p: Named, s: Named, b: Blocks) -> None:
    exciting, drop = _exciting(p, b.now.alternator, s.field_current), p.KC * s.field_current
    error = b.now.reference - b.lag("sensed", s.size, p.TR) - p.KF * b.slope("feedback", exciting, p.TF)
    regulator = b.lag("regulator", p.KA * b.lead_lag("error", error, p.TC, p.TB), p.TA, p.VAMIN, p.VAMAX)
    regulator = around(regulator, p.VRMIN, p.VRMAX, b.first.regulator)
    given = b.integral("alternator", (regulator - exciting) / p.TE, 0, jnp.inf)
    middle = jnp.sqrt(jnp.maximum(0.75 * given**2 - drop**2, 0))
    s.field = _by_mode(drop, given, given - 0.577 * drop, middle, 1.732 * jnp.maximum(given - drop, 0))


MODEL = Model(
    "exciter",
    "TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE E1 SE1 E2 SE2 VRMAX VRMIN",
    "TR TB TA TE TF",
    "KA TE",
    start,
    diagram,
    lambda p: {"saturation must rise with the voltage": p.SE1 * p.SE2 > 0 and (p.E1 - p.E2) * (p.SE1 - p.SE2) <= 0},
)
