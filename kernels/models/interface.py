"""What the equations of a dynamic model must provide, and the signals that pass between a plant's models.

A plant is a chain of models, from the network outwards:

    machine <- exciter, governor
    converter <- electrical control <- plant control

Initialisation runs outwards: each model works out the inputs that hold it at rest, and the next takes those as its
outputs. The diagrams run inwards, so that each model finds its inputs already set.

In every model, `p` holds the parameters as [plants, 1] arrays, and `p.mva` is the base of one unit. States and signals
are [plants, lanes], per unit of the plant's own MVA. In the docstrings, s is the Laplace variable, V the magnitude of
the terminal voltage, and x0 the value of x at rest. A limit of a block, or one applied by `limit`, gives way as far as
the value at rest lies outside it.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

from jax import Array

from gpurel_kernels.blocks import Blocks, States, Values
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.phasors import Phasor


class Signals(SimpleNamespace):
    """The signals of a group of plants. An attribute exists only once the network or a model has set it."""

    # From the network.
    voltage: Phasor  # at the terminals
    current: Phasor  # into the network
    voltage_magnitude: Array
    active_power: Array
    reactive_power: Array
    available_power: Array  # the most that the turbine, the wind or the sun can give
    bus_angle: Array  # rad; only during initialisation
    frequency_deviation: Array  # at the plant's bus; this and the next two only in the diagrams
    synchronous_speed: Array  # rad/s
    rotor: Phasor  # exp(j angle) of the machine or converter

    # From a machine. GENCLS sets only `slip`, and only GENROU sets `saturation_factor`.
    slip: Array  # the rotor's speed less 1
    field_current: Array
    internal_voltage: Phasor  # behind the subtransient reactance, as d + jq
    stator_current: Phasor  # as d + jq
    saturation_factor: Array

    # To a machine, from its exciter and its governor.
    field_voltage: Array
    mechanical_power: Array

    # To a converter, from its electrical control.
    active_current_order: Array
    reactive_current_order: Array

    # To an electrical control, from the plant control.
    power_order: Array
    reactive_order: Array  # a reactive power or a voltage, as the electrical control's flags choose


# The signals that keep their values at rest unless a control sets them. So a plant needs no controls.
HELD_SIGNALS = (
    "available_power",
    "field_voltage",
    "mechanical_power",
    "active_current_order",
    "reactive_current_order",
    "power_order",
    "reactive_order",
)


class NortonSource(NamedTuple):
    """How a machine or a converter meets the network: as a current source beside a constant admittance.

    Such a model must have the state `angle`, in radians. The states given here also have `rotor`, exp(j angle).

    Attributes:
        admittance: Returns the admittance. It is called on the host, with NumPy arrays.
        current: Returns the source's current, in the network's frame. It cannot depend on the terminal voltage.
        measure: Sets the signals that the plant's controls read, before any diagram runs.
    """

    admittance: Callable[[Parameters], Phasor]
    current: Callable[[Parameters, States], Phasor]
    measure: Callable[[Parameters, States, Signals], None]


class Equations(NamedTuple):
    """The equations of one dynamic model.

    Attributes:
        initialise: Returns the states at rest, with any constant references, and sets the model's inputs at rest
            among the signals.
        diagram: Evaluates the block diagram, which records the rates of the states, and sets the model's outputs
            among the signals.
        source: Only a machine or a converter has one.
    """

    initialise: Callable[[Parameters, Signals], Values]
    diagram: Callable[[Parameters, Signals, Blocks], None]
    source: NortonSource | None = None
