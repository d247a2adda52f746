"""Protection in a transient simulation: the measured frequency, load shedding, plant trips, and loss of synchronism.

Relays look at the network at a fixed interval, the *scan*, whatever the time step. Here a *stage* is one relay of
under-frequency load shedding. `transient_tables.py` describes the arrays.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gpurel_kernels.fusion import computed_once, unrolled_sum
from gpurel_kernels.phasors import Phasor
from gpurel_kernels.transient_tables import DynamicFleet, LaneNetworks, Relays, TransientState, plants_on, rotors

_FREQUENCY_SMOOTHING_S = 0.05
_LEAST_MEASURABLE_VOLTAGE = 0.5  # pu; at or below it, a bus keeps its last measured frequency and sheds no load
_TIMER_ROUNDING_S = 1e-9  # so that rounding in a sum of scans cannot make a relay act a scan early
_TINY = 1e-300  # keeps 0 / 0 away at a dead bus


def measured_frequency(
    fleet: DynamicFleet, before: TransientState, voltage: Phasor, magnitude: Array, scan_s: Array
) -> Array:
    """Return [buses, lanes]: the frequency deviation in pu after a scan: the smoothed rate at which the voltage turns.

    `voltage`, with its `magnitude`, is that at the end of the scan. It is of the same network as `before.voltage`, so
    a jump of phase at a switching is not taken for frequency.
    """
    turn = voltage * before.voltage.conj()
    # 2 tan(angle / 2), which is the angle itself for the small turn of one scan.
    angle = 2 * turn.imag / (abs(turn) + turn.real + _TINY)
    gap = angle / (fleet.synchronous_speed * scan_s) - before.frequency
    # The exact step of a first-order lag.
    decay_less_one = jnp.expm1(-scan_s / _FREQUENCY_SMOOTHING_S)
    return before.frequency - decay_less_one * jnp.where(magnitude > _LEAST_MEASURABLE_VOLTAGE, gap, 0)


class _RelayState(NamedTuple):
    """Each is [relays, buses or plants, lanes], in seconds."""

    timers: Array
    action_times: Array


def _scan_relays(
    relays: Relays, signal: Array, armed: Array, before: _RelayState, time: Array, scan_s: Array
) -> _RelayState:
    """Run the timers of the armed relays whose threshold is passed, reset the others, and note which act."""
    picked_up = armed & (relays.sign * (signal - relays.threshold) > 0)
    timers = jnp.where(picked_up, before.timers + scan_s, 0)
    timed_out = timers > relays.delay + _TIMER_ROUNDING_S
    action_times = jnp.where(timed_out, jnp.minimum(before.action_times, time), before.action_times)
    return _RelayState(timers=timers, action_times=action_times)


def _shed_and_trip(
    fleet: DynamicFleet, network: LaneNetworks, course: TransientState, magnitude: Array, scan_s: Array
) -> TransientState:
    """Return the course after one scan of the load-shedding stages and of the plants' relays."""
    running = plants_on(fleet, network, course)
    measurable = (magnitude > _LEAST_MEASURABLE_VOLTAGE) & (course.dark == jnp.inf)
    stages = _RelayState(timers=course.stage_timers, action_times=course.staged)
    stages = _scan_relays(fleet.stages, course.frequency, measurable, stages, course.time, scan_s)

    plant_signal = jnp.where(fleet.trips.by_voltage, magnitude[fleet.bus], course.frequency[fleet.bus])
    trips = _RelayState(timers=course.trip_timers, action_times=course.tripped)
    trips = _scan_relays(fleet.trips, plant_signal, running, trips, course.time, scan_s)
    return course._replace(
        stage_timers=stages.timers, staged=stages.action_times, trip_timers=trips.timers, tripped=trips.action_times
    )


def _black_out_islands(fleet: DynamicFleet, network: LaneNetworks, course: TransientState) -> TransientState:
    """Black out each island that has no machine left, or in which a machine has lost synchronism.

    A machine has lost synchronism when it is more than half a turn from its island's centre of inertia.
    """
    running_inertia = fleet.inertia * network.base * plants_on(fleet, network, course)
    angle = rotors(course.states, "angle")
    plant_island, inertia = computed_once(fleet.synchronous_speed, lambda: (network.island[fleet.bus], running_inertia))

    def island_total(islands: Array, by_plant: Array) -> Array:
        """Return, for each entry of `islands`, the sum of `by_plant` over the plants in that island."""

        def contribution(plant: int | slice) -> Array:
            return jnp.where(islands[:, None] == plant_island, by_plant, 0)[:, plant]

        return computed_once(fleet.synchronous_speed, lambda: unrolled_sum(contribution, len(plant_island)))

    is_running_machine = inertia > 0
    centre_of_inertia = island_total(plant_island, inertia * angle) / island_total(plant_island, inertia)
    out_of_step = is_running_machine & (jnp.abs(angle - centre_of_inertia) > jnp.pi)
    # One sum tests both causes: a machine out of step takes its island's inertia to minus infinity.
    alive = island_total(network.island, jnp.where(out_of_step, -jnp.inf, inertia)) > 0
    return course._replace(
        slipped=jnp.where(out_of_step, course.time, course.slipped),
        dark=jnp.where(~alive, jnp.minimum(course.dark, course.time), course.dark),
    )


def apply_protection(
    fleet: DynamicFleet, network: LaneNetworks, course: TransientState, magnitude: Array, scan_s: Array
) -> TransientState:
    """Return the course after the scan of `scan_s` seconds that ends at its time.

    `magnitude` is that of the bus voltages, [buses, lanes].
    """
    return _black_out_islands(fleet, network, _shed_and_trip(fleet, network, course, magnitude, scan_s))


def protection_just_acted(course: TransientState) -> Array:
    """Return whether, in any lane, the last scan shed load, tripped a plant or blacked out a bus."""
    shed = (course.staged == course.time).any()
    tripped = (course.tripped == course.time).any()
    return shed | tripped | (course.dark == course.time).any()
