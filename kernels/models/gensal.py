"""GENSAL, the salient-pole machine, with one winding on the quadrature axis and saturation on the direct axis only.

`synchronous.py` gives the notation, the direct axis and the swing equation. Saturation adds S(E'q) E'q to the field
current, and the quadrature axis is

    T''q0 dE''d/dt = (Xq - X'') Iq - E''d

States:
    angle: The angle of the q axis, in radians.
    slip: The rotor's speed less 1.
    eq: The transient voltage E'q.
    damper_d: The direct-axis damper winding's flux linkage, psi_kd.
    damper_q: The subtransient voltage E''d.
"""

from jax import Array

from gpurel_kernels.blocks import Blocks, States, Values
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.models.interface import Equations, NortonSource, Signals
from gpurel_kernels.models.synchronous import (
    direct_axis_and_swing,
    direct_axis_at_rest,
    net_current,
    norton_current,
    saturation_factor,
    subtransient_admittance,
    subtransient_voltage,
    to_rotor_frame,
)
from gpurel_kernels.phasors import Phasor, unit_phasor


def _open_circuit_field_current(p: Parameters, eq: Array) -> Array:
    """Return the field current that sustains E'q with no stator current."""
    return eq * (1 + saturation_factor(p, eq))


def _initialise(p: Parameters, signals: Signals) -> Values:
    # At rest the q axis lies along V + (Ra + j Xq) I.
    load_angle = (Phasor(p.Ra, p.Xq) * signals.current / signals.voltage + 1).phase()
    angle = signals.bus_angle + load_angle

    behind_reactance = signals.voltage + signals.current / subtransient_admittance(p)
    internal_voltage = to_rotor_frame(behind_reactance, unit_phasor(angle))
    current = to_rotor_frame(signals.current, unit_phasor(angle))
    states = direct_axis_at_rest(p, internal_voltage, current)
    signals.field_current = _open_circuit_field_current(p, states["eq"]) + (p.Xd - p.Xdp) * current.real
    signals.field_voltage = signals.field_current
    signals.mechanical_power = (internal_voltage * current.conj()).real
    return states | {"angle": angle, "damper_q": internal_voltage.real}


def _internal_voltage(p: Parameters, state: States) -> Phasor:
    """Return E'' as d + jq."""
    return Phasor(real=state.damper_q, imag=subtransient_voltage(p, state.eq, state.damper_d, p.Xdp))


def _norton_current(p: Parameters, state: States) -> Phasor:
    return norton_current(p, _internal_voltage(p, state), state.rotor)


def _measure(p: Parameters, state: States, signals: Signals) -> None:
    signals.slip = state.slip
    signals.internal_voltage = _internal_voltage(p, state)
    signals.stator_current = to_rotor_frame(signals.current, state.rotor)
    open_circuit = _open_circuit_field_current(p, state.eq)
    armature_reaction = (p.Xd - p.Xdp) * net_current(p, state.eq, state.damper_d, signals.stator_current.real, p.Xdp)
    signals.field_current = open_circuit + armature_reaction


def _diagram(p: Parameters, signals: Signals, blocks: Blocks) -> None:
    direct_axis_and_swing(p, signals, blocks)
    blocks.lag("damper_q", (p.Xq - p.Xdpp) * signals.stator_current.imag, p.Tq0pp)


GENSAL = Equations(
    initialise=_initialise,
    diagram=_diagram,
    source=NortonSource(admittance=subtransient_admittance, current=_norton_current, measure=_measure),
)
