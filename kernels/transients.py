"""Phasor simulation of many contingencies at once, with protection. Lanes are the last axis, and units are per unit.

Loads are impedances, so the network is one product with its impedance matrix, which a relay's action changes by a
rank-one update. Heun's method steps the models. Relays look at the network once a scan, whatever the step.
"""

from collections.abc import Callable
from functools import partial, reduce
from operator import add, or_
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.blocks import Blocks, Named, Values
from gpurel_kernels.models import MODELS
from gpurel_kernels.phasors import Phasor, split, turned
from gpurel_kernels.tables import Table

_SMOOTHING_S = 0.05  # of a bus's measured frequency
_BLIND_BELOW = 0.5  # the voltage under which it is not measured
_MOST_UNROLLED = 40
T = TypeVar("T")
Chains = tuple[tuple[str, ...], ...]  # of each group of plants: their models, from the machine or converter outwards
ByModel = list[list[Values]]  # by group, then as in its chain


class Relays(NamedTuple):
    """Each acts when `sign` x (its signal - `threshold`) has been above 0 for `delay` seconds."""

    threshold: Table  # [relays, plants or 1, 1]
    sign: Table
    delay: Table
    by_voltage: Table  # else by frequency
    share: Table  # of a bus's load, or of the plant


class Fleet(NamedTuple):
    """Plants are in the order of their groups. Buses with plants come first."""

    parameters: ByModel  # [plants of the group, 1] each
    bus: Table  # int32[plants]
    at_bus: Table  # [buses with plants, plants, 1]
    admittance: Table  # [plants, 1], on a plant's own base
    inertia: Table  # 2H; 0 for a converter
    synchronous: Table  # rad/s
    stages: Relays
    trips: Relays


class Start(NamedTuple):
    """By plant, at rest."""

    voltage: Table
    angle: Table
    current: Table
    available: Table


class Network(NamedTuple):
    impedance: Table  # [buses, buses, lanes], with the loads and plants that are still on
    load: Table  # [buses, lanes]: its admittance when whole
    island: Table  # int32[buses, lanes]
    base: Table  # [plants, lanes]: of the units that the contingency leaves
    first: ByModel  # the states at rest
    held: list[Values]  # by group: the inputs at rest, which stay where no model sets them


class Course(NamedTuple):
    """What changes. The times of events are infinite until they happen."""

    states: ByModel
    time: Table
    voltage: Table  # [buses, lanes]
    frequency: Table
    stage_timers: Table  # [stages, buses, lanes]
    staged: Table
    trip_timers: Table  # [relays, plants, lanes]
    tripped: Table
    slipped: Table  # [plants, lanes]
    dark: Table  # [buses, lanes]


def _groups(fleet: Fleet) -> list[slice]:
    ends = [0]
    for first, *_ in fleet.parameters:
        ends.append(ends[-1] + len(first["mva"]))
    return list(map(slice, ends, ends[1:]))


def _measured(voltage: Phasor, current: Phasor, **others: Any) -> Named:
    power = voltage * current.conj()
    return Named(voltage=voltage, current=current, size=abs(voltage), power=power.real, reactive=power.imag, **others)


@partial(jax.jit, static_argnums=0)
def at_rest(chains: Chains, fleet: Fleet, start: Start) -> tuple[ByModel, list[Values]]:
    """`Network.first` and `Network.held`."""
    states, held = [], []
    for chain, parameters, own in zip(chains, fleet.parameters, _groups(fleet)):
        s = _measured(
            split(start.voltage[own]), split(start.current[own]), angle=start.angle[own], available=start.available[own]
        )
        found = [MODELS[name].start(Named(**p), s) for name, p in zip(chain, parameters)]
        states.append([{name: value + 0 * s.size for name, value in one.items()} for one in found])
        inputs = "available", "field", "mechanical", "active_order", "reactive_order", "power_order", "var_order"
        held.append({name: getattr(s, name) for name in inputs if hasattr(s, name)})
    return states, held


def plants_on(fleet: Fleet, network: Network, course: Course) -> Any:
    return (network.base > 0) & (course.tripped == jnp.inf).all(0) & (course.dark == jnp.inf)[fleet.bus]


def load_served(fleet: Fleet, course: Course) -> Any:
    return (1 - (fleet.stages.share * (course.staged < jnp.inf)).sum(0)).clip(0) * (course.dark == jnp.inf)


def _sum(outage_tables: Callable[[Any], Any], count: int) -> Any:
    """Over `outage_tables(index)`, which is [..., lanes], or has the indices of a slice before its lanes."""
    if count > _MOST_UNROLLED:
        return jax.tree.map(lambda every: every.sum(-2), outage_tables(slice(None)))
    return reduce(add, map(outage_tables, range(count)))  # a CPU is several times quicker without a reduction


def _once(fleet: Fleet, compute: Callable[[], T]) -> T:
    """XLA's CPU code would compute the value again in each of its users, but cannot see through a branch."""
    nothing = partial(jax.tree.map, lambda one: jnp.zeros(one.shape, one.dtype), jax.eval_shape(compute))
    return jax.lax.cond(fleet.synchronous > 0, compute, nothing)  # type: ignore[no-any-return]


def _solved(
    chains: Chains, fleet: Fleet, columns: Phasor, base: Array, states: ByModel
) -> tuple[list[Named], Phasor, Phasor]:
    """The states of each group's sources, the plants' Norton currents, and the voltages at some places.

    `columns` is the impedance from those to each plant's bus, [places, plants, lanes].
    """
    rotor = _once(fleet, lambda: turned(rotors(states, "angle")))
    found = [Named(**x, rotor=rotor[own]) for (x, *_), own in zip(states, _groups(fleet))]
    sources: Any = [MODELS[chain[0]].source for chain in chains]

    def nortons() -> Any:
        each = (one.norton(Named(**p[0]), x) for one, p, x in zip(sources, fleet.parameters, found))
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), *each)

    norton = _once(fleet, nortons)
    voltage = _once(fleet, lambda: _sum(lambda at: columns[:, at] * (norton[at] * base[at]), len(base)))
    return found, norton, voltage


def _euler(
    chains: Chains,
    fleet: Fleet,
    network: Network,
    among: Phasor,
    base: Array,
    frequency: Array,
    step: Array,
    states: ByModel,
) -> ByModel:
    (sources, norton, voltage), moved = _solved(chains, fleet, among, base, states), []
    current = norton - split(fleet.admittance) * voltage
    for at, (chain, own) in enumerate(zip(chains, _groups(fleet))):
        held, parameters = network.held[at], [Named(**p) for p in fleet.parameters[at]]
        given = {"frequency": frequency[own], "synchronous": fleet.synchronous, "rotor": sources[at].rotor}
        s = _measured(voltage[own], current[own], **given, **held)
        MODELS[chain[0]].source.signals(parameters[0], sources[at], s)  # type: ignore[union-attr]
        blocks = [Blocks(*pair, step) for pair in zip(states[at], network.first[at])]
        for name, p, b in reversed(list(zip(chain, parameters, blocks))):
            if MODELS[name].role == "machine":
                s.mechanical = jnp.minimum(s.mechanical, jnp.maximum(s.available, held["mechanical"]))
            MODELS[name].diagram(p, s, b)
        moved.append(
            [
                x | {name: jnp.where(base[own] > 0, x[name] + step * rate, x[name]) for name, rate in b.rates.items()}
                for x, b in zip(states[at], blocks)
            ]
        )
    return moved


def rotors(states: ByModel, name: str) -> Array:
    """[plants, lanes]: `angle` or `slip`."""
    return jnp.concatenate([source.get(name, 0 * source["angle"]) for source, *_ in states])


def _relayed(relays: Relays, signal: Array, on: Array, timers: Array, acted: Array, time: Array, scan: Array) -> Any:
    timers = jnp.where(on & (relays.sign * (signal - relays.threshold) > 0), timers + scan, 0)
    return timers, jnp.where(timers > relays.delay + 1e-9, jnp.minimum(acted, time), acted)


def _protected(fleet: Fleet, network: Network, course: Course, size: Array, scan: Array) -> Course:
    """A machine half a turn from its island's centre of inertia has lost synchronism, which darkens the island."""
    on, time = plants_on(fleet, network, course), course.time
    seeing = (size > _BLIND_BELOW) & (course.dark == jnp.inf)
    stages = _relayed(fleet.stages, course.frequency, seeing, course.stage_timers, course.staged, time, scan)
    signal = jnp.where(fleet.trips.by_voltage, size[fleet.bus], course.frequency[fleet.bus])
    trips = _relayed(fleet.trips, signal, on, course.trip_timers, course.tripped, time, scan)
    course = course._replace(stage_timers=stages[0], staged=stages[1], trip_timers=trips[0], tripped=trips[1])
    weight, angle = fleet.inertia * network.base * plants_on(fleet, network, course), rotors(course.states, "angle")
    own, weight = _once(fleet, lambda: (network.island[fleet.bus], weight))

    def in_island(island: Array, values: Array) -> Array:
        return _once(fleet, lambda: _sum(lambda at: jnp.where(island[:, None] == own, values, 0)[:, at], len(own)))  # type: ignore[no-any-return]

    slipping = (weight > 0) & (jnp.abs(angle - in_island(own, weight * angle) / in_island(own, weight)) > jnp.pi)
    darkened = ~(in_island(network.island, jnp.where(slipping, -jnp.inf, weight)) > 0)
    return course._replace(
        slipped=jnp.where(slipping, time, course.slipped),
        dark=jnp.where(darkened, jnp.minimum(course.dark, time), course.dark),
    )


def _shunts(fleet: Fleet, network: Network, course: Course) -> Array:
    plants = (fleet.at_bus * (fleet.admittance * network.base * plants_on(fleet, network, course))).sum(1)
    return network.load * load_served(fleet, course) + jnp.pad(plants, ((0, len(network.load) - len(plants)), (0, 0)))


def _with_one_more(carry: tuple[Array, Array]) -> tuple[Array, Array]:
    """Sherman and Morrison's update, for each lane's first bus whose shunt has changed."""
    impedance, change = carry
    chosen = jnp.arange(len(change))[:, None] == (change != 0).argmax(0)
    column, row = (impedance * chosen).sum(1), (impedance * chosen[:, None]).sum(0)
    shunt = (change * chosen).sum(0)
    return impedance - column[:, None] * (row * shunt / (1 + shunt * (row * chosen).sum(0))), jnp.where(
        chosen, 0, change
    )


@partial(jax.jit, static_argnums=0)
def advance(
    chains: Chains, fleet: Fleet, network: Network, course: Course, scans: Array, scan: Array, steps: Array
) -> tuple[Array, Course]:
    """`scans` scans of `scan` seconds and `steps` steps each. It also gives the impedance matrix at their end."""

    def with_network(impedance: Array, course: Course) -> tuple[Array, Phasor, Phasor, Array, Course]:
        base, columns = network.base * plants_on(fleet, network, course), split(impedance[:, fleet.bus])
        voltage = _solved(chains, fleet, columns, base, course.states)[2]
        return impedance, columns, columns[fleet.bus], base, course._replace(voltage=voltage)  # type: ignore[arg-type]

    def until_a_relay_acts(carry: Any) -> Any:
        done, impedance, columns, among, base, first = carry

        def one_scan(carry: tuple[Array, Course]) -> tuple[Array, Course]:
            before: Any = carry[1]
            euler = partial(_euler, chains, fleet, network, among, base, before.frequency[fleet.bus], scan / steps)

            def heun(_: Array, states: ByModel) -> Any:
                twice = jax.lax.fori_loop(0, 2, lambda _, some: euler(some), states)
                return jax.tree.map(lambda first, last: (first + last) / 2, states, twice)

            states = jax.lax.fori_loop(0, steps, heun, before.states)
            voltage = _solved(chains, fleet, columns, base, states)[2]
            # Both voltages are of one network, so a jump of phase at a switching is not taken for frequency.
            turn, size = voltage * before.voltage.conj(), abs(voltage)
            net_repair_rate = (
                2 * turn.imag / (abs(turn) + turn.real + 1e-300) / (fleet.synchronous * scan) - before.frequency
            )
            frequency = before.frequency - jnp.expm1(-scan / _SMOOTHING_S) * jnp.where(
                size > _BLIND_BELOW, net_repair_rate, 0
            )
            course = before._replace(states=states, time=before.time + scan, voltage=voltage, frequency=frequency)
            return carry[0] + 1, _protected(fleet, network, course, size, scan)

        def quiet(carry: tuple[Array, Course]) -> Array:
            course = carry[1]
            acted = reduce(
                or_, ((times == course.time).any() for times in (course.staged, course.tripped, course.dark))
            )
            return (carry[0] < scans) & ((carry[0] == done) | ~acted)  # type: ignore[no-any-return]

        done, course = jax.lax.while_loop(quiet, one_scan, (done, first))
        change = (_shunts(fleet, network, course) - _shunts(fleet, network, first)) * (course.dark == jnp.inf)
        impedance = jax.lax.while_loop(lambda carry: (carry[1] != 0).any(), _with_one_more, (impedance, change))[0]
        return done, *with_network(impedance, course)

    start = jnp.int32(0), *with_network(network.impedance, course)
    _, impedance, *_, end = jax.lax.while_loop(lambda carry: carry[0] < scans, until_a_relay_acts, start)
    return impedance, end._replace(voltage=end.voltage.joined())
