"""GENROU, the round-rotor machine, with two windings on each axis and quadratic saturation on both.

`synchronous.py` gives the notation, the direct axis and the swing equation. With the saturation factor S = S(|E''|),
the field current gains S E''q, and the quadrature axis is

    T'q0 dE'd/dt = -(E'd - (Xq - X'q) Iq* + S E''d (Xq - Xl) / (Xd - Xl))
    T''q0 dpsi_kq/dt = E'd - psi_kq + (X'q - Xl) Iq
    E''d = psi_kq + (X'' - Xl) / (X'q - Xl) (E'd - psi_kq)

States:
    angle: The angle of the q axis, in radians.
    slip: The rotor's speed less 1.
    eq, ed: The transient voltages E'q and E'd.
    damper_d, damper_q: The damper windings' flux linkages, psi_kd and psi_kq.
"""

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


def _initialise(p: Parameters, signals: Signals) -> Values:
    behind_reactance = signals.voltage + signals.current / subtransient_admittance(p)
    saturation = saturation_factor(p, abs(behind_reactance))
    # At rest the q axis lies along the voltage behind Xq, corrected for saturation.
    q_axis_scale = 1 + saturation * (p.Xq - p.Xl) / (p.Xd - p.Xl)
    q_axis = behind_reactance * q_axis_scale + 1j * signals.current * (p.Xq - p.Xdpp)
    angle = signals.bus_angle + (q_axis / signals.voltage).phase()

    internal_voltage = to_rotor_frame(behind_reactance, unit_phasor(angle))
    current = to_rotor_frame(signals.current, unit_phasor(angle))
    states = direct_axis_at_rest(p, internal_voltage, current)
    ed = internal_voltage.real - (p.Xqp - p.Xdpp) * current.imag
    signals.field_current = states["eq"] + (p.Xd - p.Xdp) * current.real + saturation * internal_voltage.imag
    signals.field_voltage = signals.field_current
    signals.mechanical_power = (internal_voltage * current.conj()).real
    return states | {"angle": angle, "ed": ed, "damper_q": ed + (p.Xqp - p.Xl) * current.imag}


def _internal_voltage(p: Parameters, state: States) -> Phasor:
    """Return E'' as d + jq."""
    return Phasor(
        real=subtransient_voltage(p, state.ed, state.damper_q, p.Xqp),
        imag=subtransient_voltage(p, state.eq, state.damper_d, p.Xdp),
    )


def _norton_current(p: Parameters, state: States) -> Phasor:
    return norton_current(p, _internal_voltage(p, state), state.rotor)


def _measure(p: Parameters, state: States, signals: Signals) -> None:
    signals.slip = state.slip
    signals.internal_voltage = _internal_voltage(p, state)
    signals.stator_current = to_rotor_frame(signals.current, state.rotor)
    signals.saturation_factor = saturation_factor(p, abs(signals.internal_voltage))
    net_d_current = net_current(p, state.eq, state.damper_d, signals.stator_current.real, p.Xdp)
    unsaturated = state.eq + (p.Xd - p.Xdp) * net_d_current
    signals.field_current = unsaturated + signals.saturation_factor * signals.internal_voltage.imag


def _diagram(p: Parameters, signals: Signals, blocks: Blocks) -> None:
    direct_axis_and_swing(p, signals, blocks)
    state = blocks.state
    q_current = signals.stator_current.imag
    saturation = signals.saturation_factor * signals.internal_voltage.real * (p.Xq - p.Xl) / (p.Xd - p.Xl)
    # The quadrature axis is the direct one with the sign of the current reversed, and no field voltage.
    armature_reaction = (p.Xq - p.Xqp) * net_current(p, state.ed, state.damper_q, -q_current, p.Xqp)
    blocks.integrator("ed", -(state.ed + armature_reaction + saturation) / p.Tq0p)
    blocks.integrator("damper_q", (state.ed - state.damper_q + (p.Xqp - p.Xl) * q_current) / p.Tq0pp)


GENROU = Equations(
    initialise=_initialise,
    diagram=_diagram,
    source=NortonSource(admittance=subtransient_admittance, current=_norton_current, measure=_measure),
)
