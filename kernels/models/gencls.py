"""GENCLS, the classical machine: a voltage E' of constant magnitude behind the transient reactance.

    V = E' - (Ra + j Xdp) I
    Te = P + Ra |I|^2

The rotor follows the swing equation, and is an infinite bus if H is 0.

States:
    angle: The angle of E', in radians.
    slip: The rotor's speed less 1.
    internal_voltage: The magnitude of E', a constant.
"""

from gpurel_kernels.blocks import Blocks, States, Values
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.models.interface import Equations, NortonSource, Signals
from gpurel_kernels.models.synchronous import swing_equation
from gpurel_kernels.phasors import Phasor


def _admittance(p: Parameters) -> Phasor:
    return Phasor(1, 0) / Phasor(p.Ra, p.Xdp)


def _initialise(p: Parameters, signals: Signals) -> Values:
    internal_voltage = signals.voltage + signals.current / _admittance(p)
    signals.mechanical_power = (internal_voltage * signals.current.conj()).real
    return {
        "angle": signals.bus_angle + (internal_voltage / signals.voltage).phase(),
        "slip": 0,
        "internal_voltage": abs(internal_voltage),
    }


def _norton_current(p: Parameters, state: States) -> Phasor:
    return state.internal_voltage * state.rotor * _admittance(p)


def _measure(p: Parameters, state: States, signals: Signals) -> None:
    signals.slip = state.slip


def _diagram(p: Parameters, signals: Signals, blocks: Blocks) -> None:
    stator_losses = p.Ra * abs(signals.current) ** 2
    swing_equation(p, signals, blocks, electrical_torque=signals.active_power + stator_losses)


GENCLS = Equations(
    initialise=_initialise,
    diagram=_diagram,
    source=NortonSource(admittance=_admittance, current=_norton_current, measure=_measure),
)
