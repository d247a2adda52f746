"""HYGOV, the hydro turbine with a penstock, and a governor with a temporary droop.

    e = (R (c0 - c) - slip) / (1 + s Tf)
    c = e (1 + s Tr) / (r s Tr), within GMIN and GMAX, and moving no faster than VELM
    g = c / (1 + s Tg)
    TW dq/dt = 1 - h, where the head is h = (q / g)^2
    Pm = At h (q - qNL) - Dturb g slip

States:
    error: The filtered speed error e.
    gate_order: The desired gate opening c.
    gate: The gate opening g.
    flow: The flow of water q.
"""

import jax.numpy as jnp

from gpurel_kernels.blocks import Blocks, Limits, Values
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.declarations.governors import HYGOV_LEAST_GATE
from gpurel_kernels.models.interface import Equations, Signals


def _initialise(p: Parameters, signals: Signals) -> Values:
    gate = signals.mechanical_power / p.At + p.qNL
    return {"error": 0, "gate_order": gate, "gate": gate, "flow": gate}


def _diagram(p: Parameters, signals: Signals, blocks: Blocks) -> None:
    permanent_droop = p.R * (blocks.initial.gate_order - blocks.state.gate_order)
    error = blocks.lag("error", permanent_droop - signals.slip, p.Tf)
    gate_velocity = jnp.clip((blocks.rates["error"] + error / p.Tr) / p.r, -p.VELM, p.VELM)
    gate_order = blocks.integrator("gate_order", gate_velocity, Limits(p.GMIN, p.GMAX))
    gate = blocks.lag("gate", gate_order, p.Tg)

    padding = jnp.maximum(HYGOV_LEAST_GATE - gate, 0)  # keeps the head finite at a shut gate
    head = ((blocks.state.flow + padding) / (gate + padding)) ** 2
    flow = blocks.integrator("flow", (1 - head) / p.TW)
    signals.mechanical_power = p.At * head * (flow - p.qNL) - p.Dturb * gate * signals.slip


HYGOV = Equations(initialise=_initialise, diagram=_diagram)
