"""The arrays of a transient simulation: the plants, the network of each contingency, and what changes over time.

A lane is one contingency, and is the last axis. Values are per unit of the system's base, except that a model's
parameters, states and signals are on its plant's own base. Plants with the same chain of models form a group, whose
equations are evaluated together.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gpurel_kernels.blocks import Values
from gpurel_kernels.tables import Table

Chains = tuple[tuple[str, ...], ...]  # for each group, the names of its models, from the machine or converter outwards
ByModel = list[list[Values]]  # by group, and then by position in its chain


class Relays(NamedTuple):
    """Definite-time relays. Each acts once `sign` x (its signal - `threshold`) has been above 0 for `delay` seconds."""

    threshold: Table  # [relays, plants or 1, 1]: a voltage, or a deviation of frequency, in pu
    sign: Table  # [relays, 1, 1], as are the rest: 1 for an upper threshold, and -1 for a lower one
    delay: Table
    by_voltage: Table  # bool: whether the signal is the voltage rather than the frequency
    share: Table  # of a bus's load, which a stage of load shedding drops


class DynamicFleet(NamedTuple):
    """The plants and their protection. Plants are in the order of their groups, and buses with plants come first."""

    parameters: ByModel  # [plants of the group, 1] each
    bus: Table  # int32[plants]
    at_bus: Table  # [buses with plants, plants, 1]: 1 where the plant is at the bus
    admittance: Table  # complex[plants, 1]: of the Norton source, on the plant's own base
    inertia: Table  # [plants, 1]: 2H in seconds; 0 for a converter, and very large for an infinite bus
    synchronous_speed: Table  # rad/s
    stages: Relays  # of under-frequency load shedding, at every bus
    trips: Relays  # of every plant


class InitialConditions(NamedTuple):
    """The steady state at the plants' terminals before the contingency. Each is [plants, lanes]."""

    voltage: Table  # complex
    angle: Table  # of the voltage, in radians
    current: Table  # complex, on the plant's own base
    available: Table  # the most power that the plant can give, on its own base


class LaneNetworks(NamedTuple):
    """Each lane's network between two switchings, and the plants' state at rest."""

    impedance: Table  # complex[buses, buses, lanes], with the loads and plants that are still on
    load: Table  # complex[buses, lanes]: the load's admittance before any is shed
    island: Table  # int32[buses, lanes]
    base: Table  # [plants, lanes]: the MVA of the units that the contingency leaves, over the system's base
    initial_states: ByModel
    held_signals: list[Values]  # by group: the inputs at rest, which stay where no model sets them


class TransientState(NamedTuple):
    """Everything that changes during a simulation, its *course*. The time of an event is infinite until it happens."""

    states: ByModel  # [plants of the group, lanes] each
    time: Table  # seconds; a scalar, as the lanes move together
    voltage: Table  # complex[buses, lanes]; a `Phasor` within `advance`
    frequency: Table  # [buses, lanes]: the measured deviation, in pu
    stage_timers: Table  # [stages, buses, lanes]: the seconds for which the threshold has been passed
    staged: Table  # [stages, buses, lanes]: when the stage shed its load
    trip_timers: Table  # [relays, plants, lanes]
    tripped: Table  # [relays, plants, lanes]: when the relay tripped its plant
    slipped: Table  # [plants, lanes]: when the machine lost synchronism
    dark: Table  # [buses, lanes]: when the bus was blacked out


def plants_on(fleet: DynamicFleet, network: LaneNetworks, course: TransientState) -> Table:
    """Return bool[plants, lanes]: whether a plant has units in service, has not tripped, and is at a live bus."""
    return (network.base > 0) & (course.tripped == jnp.inf).all(0) & (course.dark == jnp.inf)[fleet.bus]


def load_served(fleet: DynamicFleet, course: TransientState) -> Table:
    """Return [buses, lanes]: the share of the load that is neither shed nor blacked out."""
    shed_share = (fleet.stages.share * (course.staged < jnp.inf)).sum(0)
    return (1 - shed_share).clip(0) * (course.dark == jnp.inf)


def rotors(states: ByModel, name: str) -> Array:
    """Return [plants, lanes]: the state `angle` or `slip` of every machine and converter. A converter's slip is 0."""
    return jnp.concatenate([source.get(name, 0 * source["angle"]) for source, *_ in states])
