"""Phasor simulation of many contingencies at once, with protection.

Loads are constant impedances, and each plant is a Norton source whose current I depends on its states x alone. So the
network is solved without iteration, by one product with its impedance matrix Z:

    V = Z I(x)
    dx/dt = f(x, V)

Heun's method steps the states. Relays look at the network at a fixed interval, the *scan*, whatever the step. When one
acts, a shunt admittance changes, and Z follows by a rank-one update. `transient_tables.py` describes the arrays and
their units.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.blocks import Blocks, States, Values
from gpurel_kernels.declarations import MODELS
from gpurel_kernels.declarations.declaration import Parameters, Role
from gpurel_kernels.fusion import computed_once, unrolled_sum
from gpurel_kernels.models import EQUATIONS, source_of
from gpurel_kernels.models.interface import HELD_SIGNALS, Signals
from gpurel_kernels.phasors import Phasor, unit_phasor
from gpurel_kernels.protection import apply_protection, measured_frequency, protection_just_acted
from gpurel_kernels.transient_tables import (
    ByModel,
    Chains,
    DynamicFleet,
    InitialConditions,
    LaneNetworks,
    TransientState,
    load_served,
    plants_on,
    rotors,
)


class _Connection(NamedTuple):
    """How the plants are joined to the buses, until a relay next acts."""

    impedance: Array  # complex[buses, buses, lanes]
    to_buses: Phasor  # [buses, plants, lanes]: the columns of the plants' buses
    to_plants: Phasor  # [plants, plants, lanes]: of those, the rows of the plants' buses
    base: Array  # [plants, lanes]: `LaneNetworks.base`, and 0 for a plant that is off


class _NetworkSolution(NamedTuple):
    """The voltages that the plants' states give."""

    source_states: list[States]  # by group: those of the machine or converter, with `rotor`
    norton_current: Phasor  # [plants, lanes], on each plant's own base
    voltage: Phasor  # [buses or plants, lanes]


class _Progress(NamedTuple):
    """What the outer loop of `advance` carries."""

    scans_done: Array
    connection: _Connection
    course: TransientState


def _group_slices(fleet: DynamicFleet) -> list[slice]:
    """Return the range of each group among the plants."""
    slices = []
    start = 0
    for source_parameters, *_ in fleet.parameters:
        stop = start + len(source_parameters["mva"])
        slices.append(slice(start, stop))
        start = stop
    return slices


def _terminal_signals(voltage: Phasor, current: Phasor, **others: Array | Phasor) -> Signals:
    """Return the signals that follow from the terminal voltage and current, together with `others`."""
    power = voltage * current.conj()
    return Signals(
        voltage=voltage,
        current=current,
        voltage_magnitude=abs(voltage),
        active_power=power.real,
        reactive_power=power.imag,
        **others,
    )


@partial(jax.jit, static_argnums=0)
def at_rest(chains: Chains, fleet: DynamicFleet, start: InitialConditions) -> tuple[ByModel, list[Values]]:
    """Return the `initial_states` and `held_signals` of `LaneNetworks` that keep every plant at rest at `start`."""
    states = []
    held_signals = []
    for chain, parameters, plants in zip(chains, fleet.parameters, _group_slices(fleet)):
        signals = _terminal_signals(
            Phasor.from_complex(start.voltage[plants]),
            Phasor.from_complex(start.current[plants]),
            bus_angle=start.angle[plants],
            available_power=start.available[plants],
        )
        chain_states = []
        for model, values in zip(chain, parameters):
            initial = EQUATIONS[model].initialise(Parameters(**values), signals)
            # A model may give a plain 0, which this spreads to [plants, lanes].
            chain_states.append({name: value + 0 * signals.voltage_magnitude for name, value in initial.items()})
        states.append(chain_states)
        held_signals.append({name: getattr(signals, name) for name in HELD_SIGNALS if hasattr(signals, name)})
    return states, held_signals


def _solve_network(
    chains: Chains, fleet: DynamicFleet, impedance: Phasor, base: Array, states: ByModel
) -> _NetworkSolution:
    """Return V = Z I at some places, where `impedance` is [places, plants, lanes] and `base` is [plants, lanes]."""
    rotor = computed_once(fleet.synchronous_speed, lambda: unit_phasor(rotors(states, "angle")))
    source_states = [
        States(**source, rotor=rotor[plants]) for (source, *_), plants in zip(states, _group_slices(fleet))
    ]

    def norton_currents() -> Phasor:
        by_group = [
            source_of(chain[0]).current(Parameters(**parameters[0]), state)
            for chain, parameters, state in zip(chains, fleet.parameters, source_states)
        ]
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), *by_group)

    current = computed_once(fleet.synchronous_speed, norton_currents)

    def voltage_due_to(plant: int | slice) -> Phasor:
        return impedance[:, plant] * (current[plant] * base[plant])

    voltage = computed_once(fleet.synchronous_speed, lambda: unrolled_sum(voltage_due_to, len(base)))
    return _NetworkSolution(source_states=source_states, norton_current=current, voltage=voltage)


def _run_diagrams(
    chain: tuple[str, ...], parameters: list[Parameters], signals: Signals, blocks: list[Blocks], held_signals: Values
) -> None:
    """Evaluate a group's diagrams from the outermost control inwards, which records the rates in `blocks`."""
    for position, model in reversed(list(enumerate(chain))):
        if MODELS[model].role == Role.MACHINE:
            # A turbine gives no more than the larger of what is available and what it gave at rest.
            most_power = jnp.maximum(signals.available_power, held_signals["mechanical_power"])
            signals.mechanical_power = jnp.minimum(signals.mechanical_power, most_power)
        EQUATIONS[model].diagram(parameters[position], signals, blocks[position])


def _stepped(states: Values, rates: Values, base: Array, time_step: Array) -> Values:
    """Return one model's states after a step at `rates`. Those of a plant that is off, with a `base` of 0, stay."""
    moved = {name: jnp.where(base > 0, states[name] + time_step * rate, states[name]) for name, rate in rates.items()}
    return states | moved


def _euler_step(
    chains: Chains,
    fleet: DynamicFleet,
    network: LaneNetworks,
    connection: _Connection,
    frequency: Array,
    time_step: Array,
    states: ByModel,
) -> ByModel:
    """Return x + `time_step` f(x, V(x)), where `frequency` is the deviation at each plant's bus, [plants, lanes]."""
    solution = _solve_network(chains, fleet, connection.to_plants, connection.base, states)
    current = solution.norton_current - Phasor.from_complex(fleet.admittance) * solution.voltage
    next_states = []
    for group, (chain, plants) in enumerate(zip(chains, _group_slices(fleet))):
        parameters = [Parameters(**values) for values in fleet.parameters[group]]
        source_state = solution.source_states[group]
        signals = _terminal_signals(
            solution.voltage[plants],
            current[plants],
            frequency_deviation=frequency[plants],
            synchronous_speed=fleet.synchronous_speed,
            rotor=source_state.rotor,
            **network.held_signals[group],
        )
        source_of(chain[0]).measure(parameters[0], source_state, signals)
        blocks = [Blocks(now, initial, time_step) for now, initial in zip(states[group], network.initial_states[group])]
        _run_diagrams(chain, parameters, signals, blocks, network.held_signals[group])
        base = connection.base[plants]
        next_states.append([_stepped(now, model.rates, base, time_step) for now, model in zip(states[group], blocks)])
    return next_states


def _scan(
    chains: Chains,
    fleet: DynamicFleet,
    network: LaneNetworks,
    connection: _Connection,
    before: TransientState,
    scan_s: Array,
    steps: Array,
) -> TransientState:
    """Return the course one scan later: `steps` steps of Heun's method, and then one look of the relays."""
    euler_step = partial(_euler_step, chains, fleet, network, connection, before.frequency[fleet.bus], scan_s / steps)

    def heun_step(_: Array, states: ByModel) -> ByModel:
        # Heun's step is the mean of the states and of two Euler steps from them. The loop compiles the models once.
        after_two = jax.lax.fori_loop(0, 2, lambda _, current: euler_step(current), states)
        return jax.tree.map(lambda first, last: (first + last) / 2, states, after_two)

    states = jax.lax.fori_loop(0, steps, heun_step, before.states)
    voltage = _solve_network(chains, fleet, connection.to_buses, connection.base, states).voltage
    magnitude = abs(voltage)
    frequency = measured_frequency(fleet, before, voltage, magnitude, scan_s)
    course = before._replace(states=states, time=before.time + scan_s, voltage=voltage, frequency=frequency)
    return apply_protection(fleet, network, course, magnitude, scan_s)


def _shunt_admittances(fleet: DynamicFleet, network: LaneNetworks, course: TransientState) -> Array:
    """Return complex[buses, lanes]: the admittance of the loads and plants that are still on."""
    by_plant = fleet.admittance * network.base * plants_on(fleet, network, course)
    of_plants = (fleet.at_bus * by_plant).sum(1)
    buses_without_plants = len(network.load) - len(of_plants)
    return network.load * load_served(fleet, course) + jnp.pad(of_plants, ((0, buses_without_plants), (0, 0)))


def _add_shunts(impedance: Array, shunts: Array) -> Array:
    """Return the impedance matrix with the admittances `shunts`, complex[buses, lanes], added to the network.

    Each pass takes every lane's first remaining shunt y, at bus k, by Sherman and Morrison's formula:

        Z - Z[:, k] Z[k, :] y / (1 + y Z[k, k])
    """

    def any_remaining(carry: tuple[Array, Array]) -> Array:
        _, remaining = carry
        return (remaining != 0).any()

    def add_first(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, remaining = carry
        chosen = jnp.arange(len(remaining))[:, None] == (remaining != 0).argmax(0)  # one bus in each lane
        column = (matrix * chosen).sum(1)
        row = (matrix * chosen[:, None]).sum(0)
        shunt = (remaining * chosen).sum(0)
        diagonal = (row * chosen).sum(0)
        updated = matrix - column[:, None] * (row * shunt / (1 + shunt * diagonal))
        return updated, jnp.where(chosen, 0, remaining)

    impedance, _ = jax.lax.while_loop(any_remaining, add_first, (impedance, shunts))
    return impedance


@partial(jax.jit, static_argnums=0)
def advance(
    chains: Chains,
    fleet: DynamicFleet,
    network: LaneNetworks,
    course: TransientState,
    scans: Array,
    scan_s: Array,
    steps: Array,
) -> tuple[Array, TransientState]:
    """Simulate `scans` scans, each of `scan_s` seconds and `steps` time steps.

    Returns the impedance matrix as the relays have left it, and the course at the end.
    """

    def reconnect(scans_done: Array, impedance: Array, course: TransientState) -> _Progress:
        """Join the plants that are still on to a new network, and solve its voltages."""
        base = network.base * plants_on(fleet, network, course)
        to_buses = Phasor.from_complex(impedance[:, fleet.bus])
        voltage = _solve_network(chains, fleet, to_buses, base, course.states).voltage
        connection = _Connection(impedance=impedance, to_buses=to_buses, to_plants=to_buses[fleet.bus], base=base)
        return _Progress(scans_done=scans_done, connection=connection, course=course._replace(voltage=voltage))

    def until_protection_acts(start: _Progress) -> _Progress:
        """Scan one network until protection acts in some lane or the time is up, and then update the network."""

        def goes_on(carry: tuple[Array, TransientState]) -> Array:
            scans_done, course = carry
            acted = protection_just_acted(course)
            # Before the first scan, any action is the one that this network already includes.
            return (scans_done < scans) & ((scans_done == start.scans_done) | ~acted)

        def next_scan(carry: tuple[Array, TransientState]) -> tuple[Array, TransientState]:
            scans_done, course = carry
            return scans_done + 1, _scan(chains, fleet, network, start.connection, course, scan_s, steps)

        scans_done, course = jax.lax.while_loop(goes_on, next_scan, (start.scans_done, start.course))
        change = _shunt_admittances(fleet, network, course) - _shunt_admittances(fleet, network, start.course)
        # A dark island keeps its shunts. Its plants inject nothing, so its voltages are 0 as it is.
        impedance = _add_shunts(start.connection.impedance, change * (course.dark == jnp.inf))
        return reconnect(scans_done, impedance, course)

    start = reconnect(jnp.int32(0), network.impedance, course)
    end = jax.lax.while_loop(lambda progress: progress.scans_done < scans, until_protection_acts, start)
    return end.connection.impedance, end.course._replace(voltage=end.course.voltage.to_complex())
