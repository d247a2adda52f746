"""The equations that the synchronous machines share: the swing equation, and the direct axis of GENROU and GENSAL.

In the rotor's frame a phasor is d + jq. A prime marks a transient quantity and two a subtransient one, so X'd is the
parameter Xdp. X'' (Xdpp) serves both axes, which makes the machine a voltage E'' behind a constant impedance:

    V = E'' - (Ra + j X'') I

The direct axis has the field winding, with the state E'q, and a damper winding, with the state psi_kd:

    T'd0 dE'q/dt = Efd - Ifd
    T''d0 dpsi_kd/dt = E'q - psi_kd - (X'd - Xl) Id
    E''q = psi_kd + (X'' - Xl) / (X'd - Xl) (E'q - psi_kd)
    Ifd = E'q + (Xd - X'd) Id* + saturation

Id* is the direct-axis current net of the damper winding's, as `net_current` gives it.
"""

from jax import Array

from gpurel_kernels.blocks import Blocks, Values, safe_divisor, saturation
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.models.interface import Signals
from gpurel_kernels.phasors import Phasor


def swing_equation(p: Parameters, signals: Signals, blocks: Blocks, electrical_torque: Array) -> None:
    """Record the rates of the states `slip` and `angle`. A rotor with H = 0 keeps its speed, as an infinite bus.

    2H dslip/dt = (Pm - D slip) / (1 + slip) - Te, and dangle/dt = synchronous speed x slip.
    """
    slip = blocks.state.slip
    accelerating_torque = (signals.mechanical_power - p.D * slip) / (1 + slip) - electrical_torque
    inverse_inertia = (p.H > 0) / safe_divisor(2 * p.H)  # 0 where H is 0
    blocks.integrator("slip", accelerating_torque * inverse_inertia)
    blocks.integrator("angle", signals.synchronous_speed * slip)


def subtransient_admittance(p: Parameters) -> Phasor:
    return Phasor(1, 0) / Phasor(p.Ra, p.Xdpp)


def to_rotor_frame(phasor: Phasor, rotor: Phasor) -> Phasor:
    """Return a phasor of the network's frame as d + jq, where `rotor` is the unit phasor along the q axis."""
    return 1j * phasor * rotor.conj()


def norton_current(p: Parameters, internal_voltage: Phasor, rotor: Phasor) -> Phasor:
    """Return E'' / (Ra + j X'') in the network's frame, from E'' as d + jq."""
    return internal_voltage * rotor * (-1j * subtransient_admittance(p))


def saturation_factor(p: Parameters, voltage: Array) -> Array:
    """Return the factor on the curve through S10 at 1.0 pu and S12 at 1.2 pu."""
    return saturation(voltage, 1.0, p.S10, 1.2, p.S12)


def subtransient_voltage(p: Parameters, transient_voltage: Array, damper: Array, transient_reactance: Array) -> Array:
    """Return one component of E'', from the states of an axis's two windings."""
    return damper + (p.Xdpp - p.Xl) / (transient_reactance - p.Xl) * (transient_voltage - damper)


def net_current(
    p: Parameters, transient_voltage: Array, damper: Array, stator_current: Array, transient_reactance: Array
) -> Array:
    """Return the current that acts on an axis's slower winding: the stator's, net of the damper winding's."""
    mutual = transient_reactance - p.Xl
    from_stator = (p.Xdpp - p.Xl) / mutual * stator_current
    from_damper = (transient_reactance - p.Xdpp) / mutual**2 * (transient_voltage - damper)
    return from_stator + from_damper


def direct_axis_at_rest(p: Parameters, internal_voltage: Phasor, stator_current: Phasor) -> Values:
    """Return the states `eq`, `damper_d` and `slip` at rest, from E'' and the current as d + jq."""
    eq = internal_voltage.imag + (p.Xdp - p.Xdpp) * stator_current.real
    return {"eq": eq, "damper_d": eq - (p.Xdp - p.Xl) * stator_current.real, "slip": 0}


def direct_axis_and_swing(p: Parameters, signals: Signals, blocks: Blocks) -> None:
    """Record the rates of the direct axis's two windings, and those of the rotor's motion."""
    state = blocks.state
    current = signals.stator_current
    blocks.integrator("eq", (signals.field_voltage - signals.field_current) / p.Td0p)
    blocks.integrator("damper_d", (state.eq - state.damper_d - (p.Xdp - p.Xl) * current.real) / p.Td0pp)
    swing_equation(p, signals, blocks, electrical_torque=(signals.internal_voltage * current.conj()).real)
