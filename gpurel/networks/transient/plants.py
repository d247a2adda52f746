"""A case's plants and their dynamic models as the tables of the transient kernel.

The units of a plant move as one machine. A plant's *chain* is its list of models: the machine or converter, and then
its controllers. Plants with the same chain are put side by side as a *group*, which the kernel evaluates together.
"""

import math
from collections import defaultdict
from itertools import groupby
from typing import NamedTuple

import jax
import numpy as np

from gpurel.case.case import HIDDEN, Case
from gpurel.case.components import Device, Generator
from gpurel.case.dynamic_models import simulation_problems
from gpurel.errors import InputError, listed
from gpurel.networks.ac.circuit import Circuit
from gpurel.networks.dc.grid import BASE_MVA
from gpurel.networks.transient.relays import plant_relay_table, relay_table, relays_of
from gpurel_kernels.blocks import Values
from gpurel_kernels.declarations import MODELS
from gpurel_kernels.declarations.declaration import Parameters, Role
from gpurel_kernels.models import source_of
from gpurel_kernels.transient_tables import ByModel, Chains, DynamicFleet

SCAN_S = 0.01  # between two looks of the relays
_MOST_STEPS_IN_A_SCAN = 100
_STEP_ROUNDING = 1e-9  # so that a step that divides the scan is not shortened by rounding
_MOST_BUSES = 3000  # as the impedance matrix is dense
_INFINITE_BUS_INERTIA = 1e9  # 2H in seconds, so that an infinite bus is its island's centre of inertia


def _model_problems(case: Case) -> list[str]:
    """Return a message for each fault in the parameters of the simulated models, with the plants that have it."""
    plants_by_fault = defaultdict[tuple[str, str], list[str]](list)
    for plant in _simulated_plants(case):
        for device in plant.devices:
            for problem in simulation_problems(device):
                plants_by_fault[device.model, problem].append(device.generator)
    return [f"{model} of {listed(names)}: {problem}" for (model, problem), names in plants_by_fault.items()]


def check_dynamic_data(case: Case) -> None:
    """Raise an `InputError` that lists whatever keeps the case from being simulated."""
    modelled = {device.generator for device in case.devices}
    if not modelled:
        raise InputError(
            f"{case.name} has no dynamic data; give dynamics.csv, or a .dyr file with --dynamics, or use --network ac"
        )
    plants = [plant for plant in case.generators if plant.count]
    unmodelled = [plant.name for plant in plants if plant.name not in modelled and not plant.name.startswith(HIDDEN)]
    without_base = [plant.name for plant in plants if plant.name in modelled and plant.mva is None]
    stores = [store.name for store in case.stores]
    stores += [plant.name.lstrip(HIDDEN) for plant in plants if plant.name.startswith(HIDDEN)]
    dc_links = [line.name for line in case.lines if line.kind == "dc"]

    problems = []
    if unmodelled:
        problems.append(f"there is no dynamic model for {listed(unmodelled)}; give each a machine or a converter")
    if without_base:
        problems.append(f"generators.csv, column mva: is blank for {listed(without_base)}; give one unit's base")
    if stores:
        problems.append(f"stores ({listed(stores)}) have no dynamic model; add --storage ignore")
    if dc_links:
        problems.append(f"DC links ({listed(dc_links)}) have no dynamic model; give their power as load or as a plant")
    if len(case.buses) > _MOST_BUSES:
        problems.append(f"the simulator takes up to {_MOST_BUSES:,} buses, not {len(case.buses):,}; reduce the network")
    problems += _model_problems(case)
    if problems:
        raise InputError(*problems)


class _Plant(NamedTuple):
    """A plant that takes part in the simulation."""

    number: int  # its position among the case's generators
    generator: Generator
    devices: list[Device]  # from the machine or converter outwards

    @property
    def chain(self) -> tuple[str, ...]:
        """The names of its models."""
        return tuple(device.model for device in self.devices)

    @property
    def is_machine(self) -> bool:
        return MODELS[self.devices[0].model].role == Role.MACHINE

    @property
    def inertia(self) -> float:
        """2H in seconds, or 0 for a converter. A machine with an H of 0 is an infinite bus, and gets a huge value."""
        if not self.is_machine:
            return 0.0
        return 2 * dict(self.devices[0].parameters)["H"] or _INFINITE_BUS_INERTIA


def _simulated_plants(case: Case) -> list[_Plant]:
    """Return the plants that have models, units and an MVA base, sorted by their chains of models."""
    roles = list(Role)
    devices = defaultdict[str, list[Device]](list)
    for device in sorted(case.devices, key=lambda device: roles.index(MODELS[device.model].role)):
        devices[device.generator].append(device)
    plants = [
        _Plant(number=number, generator=generator, devices=devices[generator.name])
        for number, generator in enumerate(case.generators)
        if devices[generator.name] and generator.count and generator.mva
    ]
    return sorted(plants, key=lambda plant: plant.chain)


def _parameter_table(group: list[_Plant], position: int) -> Values:
    """Return the parameters of the model at `position` in a group's chain, and `mva`, as [plants, 1] each."""
    rows = [dict(plant.devices[position].parameters, mva=plant.generator.mva) for plant in group]
    return {name: np.array([[row[name]] for row in rows], float) for name in rows[0]}


def _grouped(plants: list[_Plant]) -> tuple[Chains, ByModel]:
    """Return the chain of each group among the sorted `plants`, and the parameters of its models."""
    chains = []
    parameters = []
    for chain, members in groupby(plants, key=lambda plant: plant.chain):
        group = list(members)
        chains.append(chain)
        parameters.append([_parameter_table(group, position) for position in range(len(chain))])
    return tuple(chains), parameters


def _norton_admittances(chains: Chains, parameters: ByModel) -> np.ndarray:
    """Return complex[plants, 1]: the admittance of each machine or converter, on its own base."""
    by_group = [source_of(chain[0]).admittance(Parameters(**tables[0])) for chain, tables in zip(chains, parameters)]
    return np.concatenate([admittance.to_complex() for admittance in by_group])


def _shortest_time_constant(device: Device) -> float:
    """Return the device's shortest time constant above 0, in seconds, or infinity if it has none."""
    model = MODELS[device.model]
    values = dict(device.parameters)
    times = [model.inner_time_constant(Parameters(**values)), *(values[name] for name in model.lags)]
    return min((time for time in times if time > 0), default=math.inf)


def _time_step(plants: list[_Plant], longest_step: float) -> float:
    """Return the longest step, in seconds, that divides a scan and exceeds no time constant nor `longest_step`."""
    fastest = min((device for plant in plants for device in plant.devices), key=_shortest_time_constant)
    time_constant = _shortest_time_constant(fastest)
    steps_in_a_scan = math.ceil(SCAN_S / min(longest_step, time_constant) - _STEP_ROUNDING)
    step = SCAN_S / steps_in_a_scan
    if step < SCAN_S / _MOST_STEPS_IN_A_SCAN:
        raise InputError(
            f"{fastest.model} of {fastest.generator} has a time constant of {time_constant:.2g} s, "
            "too short to integrate; lengthen it, or give 0 to pass that block by"
        )
    return step


class Plants:
    """The plants and relays of a case, in the kernel's order. The case must have passed `check_dynamic_data`.

    Attributes:
        order: int[plants], the position of each plant among the case's generators.
        bus_order: int[buses], the case's bus at each of the kernel's positions. Buses with plants come first.
        names: The name of each plant.
        base: [plants], the MVA of all a plant's units, over the system's base.
        synchronous: bool[plants], whether each is a machine rather than a converter.
        chains: The names of the models of each group of plants.
        stages: The relays that shed load, one for each stage of under-frequency load shedding.
        trips: The relays that trip plants.
        fleet: The kernel's tables, on the host.
        on_device: The same tables, on the device.
        step: The longest step of the integration, in seconds.
    """

    def __init__(self, circuit: Circuit, longest_step: float) -> None:
        case = circuit.grid.case
        plants = _simulated_plants(case)
        self.order = np.array([plant.number for plant in plants], int)
        self.names = [plant.generator.name for plant in plants]
        self.base = np.array([plant.generator.count * (plant.generator.mva or 0) for plant in plants]) / BASE_MVA
        self.synchronous = np.array([plant.is_machine for plant in plants], bool)
        if not self.synchronous.any():
            raise InputError(f"{case.name} has no synchronous machine, and converters need one to follow")

        case_bus = circuit.plant_bus[self.order]
        has_plant = np.isin(np.arange(circuit.grid.buses), case_bus)
        self.bus_order = np.argsort(~has_plant, kind="stable")
        kernel_bus = np.argsort(self.bus_order)[case_bus].astype(np.int32)
        at_bus = np.arange(kernel_bus.max() + 1)[:, None] == kernel_bus

        relays = relays_of(case)
        self.stages = [relay for relay in relays if relay.kind == "load-shedding"]
        self.trips = [relay for relay in relays if relay.kind != "load-shedding"]

        self.chains, parameters = _grouped(plants)
        self.fleet = DynamicFleet(
            parameters=parameters,
            bus=kernel_bus,
            at_bus=at_bus[..., None].astype(float),
            admittance=_norton_admittances(self.chains, parameters),
            inertia=np.array([[plant.inertia] for plant in plants], float),
            synchronous_speed=np.float64(2 * np.pi * case.frequency_hz),
            stages=relay_table(self.stages, case.frequency_hz),
            trips=plant_relay_table(self.trips, case.frequency_hz, self.synchronous),
        )
        self.on_device = jax.device_put(self.fleet)
        self.step = _time_step(plants, longest_step)
