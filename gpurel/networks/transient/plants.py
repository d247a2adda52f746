"""A case's dynamic models and relays as the kernel's tables. The units of a plant move as one machine."""

import math
from collections import defaultdict
from itertools import groupby

import jax
import numpy as np

from gpurel.case.case import HIDDEN, Case
from gpurel.case.components import Device, Relay
from gpurel.errors import InputError, listed
from gpurel.networks.ac.circuit import Circuit
from gpurel.networks.dc.grid import BASE_MVA
from gpurel_kernels.blocks import ROLES, Named
from gpurel_kernels.models import MODELS
from gpurel_kernels.transients import Fleet, Relays

SCAN_S = 0.01  # between two looks of the relays
_MOST_STEPS = 100  # in a scan
_MOST_BUSES = 3000
_INFINITE_INERTIA = 1e9
# PSERC S-75, section 3.3.3, at 60 Hz; and the low-voltage curve of NERC PRC-024-2 for converters.
_USUAL = (
    *(Relay("load-shedding", hz, 0.05, share) for hz, share in ((59.5, 0.1), (59.2, 0.2), (58.8, 0.2))),
    Relay("under-frequency", 58.2, 2.0),
    Relay("over-frequency", 61.2, 2.0),
    Relay("under-voltage", 0.9, 1.0),
    Relay("over-voltage", 1.15, 0.5),
    *(Relay("ride-through", pu, seconds) for pu, seconds in ((0.45, 0.15), (0.65, 0.3), (0.75, 2.0), (0.9, 3.0))),
)


def _by_voltage(relay: Relay) -> bool:
    return relay.kind in ("under-voltage", "over-voltage", "ride-through")


def relays_of(case: Case) -> list[Relay]:
    """The case's, and the usual ones of each kind that it does not give."""
    given, ratio = {relay.kind for relay in case.relays}, case.frequency_hz / 60
    usual = (one for one in _USUAL if one.kind not in given)
    return [
        *case.relays,
        *(one if _by_voltage(one) else one._replace(threshold=one.threshold * ratio) for one in usual),
    ]


def check_dynamic_data(case: Case) -> None:
    modelled = {device.generator for device in case.devices}
    if not modelled:
        raise InputError(
            f"{case.name} has no dynamic data; give dynamics.csv, or a .dyr file with --dynamics, or use --network ac"
        )
    plants = [unit for unit in case.generators if unit.count]
    faults = {
        "there is no dynamic model for {}; give each a machine or a converter": [
            unit.name for unit in plants if unit.name not in modelled and not unit.name.startswith(HIDDEN)
        ],
        "generators.csv, column mva: is blank for {}; give one unit's base": [
            unit.name for unit in plants if unit.name in modelled and unit.mva is None
        ],
        "stores ({}) have no dynamic model; add --storage ignore": [store.name for store in case.stores]
        + [unit.name.lstrip(HIDDEN) for unit in plants if unit.name.startswith(HIDDEN)],
        "DC links ({}) have no dynamic model; give their power as load or as a plant": [
            line.name for line in case.lines if line.kind == "dc"
        ],
    }
    problems = [words.format(listed(names)) for words, names in faults.items() if names]
    if len(case.buses) > _MOST_BUSES:
        problems.append(f"the simulator takes up to {_MOST_BUSES:,} buses, not {len(case.buses):,}; reduce the network")
    if problems:
        raise InputError(*problems)


def _quickest(device: Device) -> float:
    model, values = MODELS[device.model], dict(device.parameters)
    times = model.quickest(Named(**values)), *(values[name] for name in model.lags.split())
    return min((time for time in times if time > 0), default=math.inf)


class Plants:
    """`order` gives the case's plant at each of the kernel's places, and `bus_order` its bus."""

    def __init__(self, circuit: Circuit, longest_step: float) -> None:
        case, by_plant = circuit.grid.case, defaultdict[str, list[Device]](list)
        for device in sorted(case.devices, key=lambda one: ROLES.index(MODELS[one.model].role)):
            by_plant[device.generator].append(device)
        own = [by_plant[unit.name] for unit in case.generators]
        chains = [tuple(device.model for device in devices) for devices in own]
        present = (at for at, unit in enumerate(case.generators) if chains[at] and unit.count and unit.mva)
        self.order = np.array(sorted(present, key=chains.__getitem__), int)
        units, buses = [case.generators[at] for at in self.order], circuit.plant_bus[self.order]
        self.names = [unit.name for unit in units]
        self.base = np.array([unit.count * (unit.mva or 0) for unit in units]) / BASE_MVA
        self.bus_order = np.argsort(~np.isin(np.arange(circuit.grid.buses), buses), kind="stable")
        self.synchronous = np.array([MODELS[chains[at][0]].role == "machine" for at in self.order], bool)
        if not self.synchronous.any():
            raise InputError(f"{case.name} has no synchronous machine, and converters need one to follow")

        def table(plants: list[int], place: int) -> dict[str, np.ndarray]:
            rows = [dict(own[at][place].parameters, mva=case.generators[at].mva) for at in plants]
            return {name: np.array([[row[name]] for row in rows], float) for name in rows[0]}

        groups = [(chain, list(plants)) for chain, plants in groupby(self.order.tolist(), chains.__getitem__)]
        self.chains = tuple(chain for chain, _ in groups)
        parameters = [[table(plants, place) for place in range(len(chain))] for chain, plants in groups]
        admittance = [MODELS[chain[0]].source.admittance(Named(**p[0])) for chain, p in zip(self.chains, parameters)]  # type: ignore[union-attr]
        inertia = np.array([[2 * dict(own[at][0].parameters).get("H", 0) or _INFINITE_INERTIA] for at in self.order])
        bus = np.argsort(self.bus_order)[buses].astype(np.int32)
        relays = relays_of(case)
        self.stages = [relay for relay in relays if relay.kind == "load-shedding"]
        self.trips = [relay for relay in relays if relay.kind != "load-shedding"]
        self.fleet = Fleet(
            parameters,
            bus,
            1.0 * (np.arange(bus.max() + 1)[:, None] == bus)[..., None],
            np.concatenate([one.joined() for one in admittance]),
            inertia * self.synchronous[:, None],
            np.float64(2 * np.pi * case.frequency_hz),
            *(self._table(own, case.frequency_hz) for own in (self.stages, self.trips)),
        )
        self.on_device = jax.device_put(self.fleet)
        quickest = min((device for at in self.order for device in own[at]), key=_quickest)
        self.step = SCAN_S / math.ceil(SCAN_S / min(longest_step, _quickest(quickest)) - 1e-9)
        if self.step < SCAN_S / _MOST_STEPS:
            raise InputError(
                f"{quickest.model} of {quickest.generator} has a time constant of {_quickest(quickest):.2g} s, "
                "too short to integrate; lengthen it, or give 0 to pass that block by"
            )

    def _table(self, relays: list[Relay], hz: float) -> Relays:
        def column(values: list[float] | list[bool]) -> np.ndarray:
            return np.array(values).reshape(-1, 1, 1)

        threshold = column([one.threshold if _by_voltage(one) else one.threshold / hz - 1 for one in relays])
        if relays[0].kind != "load-shedding":  # a converter rides through where a machine has its under-voltage relay
            spared = {"under-voltage": ~self.synchronous, "ride-through": self.synchronous}
            unfit = np.array([spared.get(one.kind, np.zeros(len(self.order), bool)) for one in relays])
            threshold = np.where(unfit[..., None], -1.0, threshold)
        return Relays(
            threshold,
            column([1.0 if one.kind.startswith("over") else -1.0 for one in relays]),
            column([one.delay_s for one in relays]),
            column([_by_voltage(one) for one in relays]),
            column([one.shed_share for one in relays]),
        )
