"""Simulates the contingency of a replay, and records its traces and the relays' actions.

The kernel numbers the buses in an order of its own: its bus k is the case's bus `plants.bus_order[k]`.
"""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from gpurel.case.case import Case
from gpurel.networks.ac import network as ac
from gpurel.networks.dc.grid import BASE_MVA
from gpurel.networks.registry import network_request
from gpurel.networks.transient.contingencies import OUTCOMES
from gpurel.networks.transient.plants import Plants, check_dynamic_data
from gpurel.networks.transient.simulator import Lanes, TransientSimulator
from gpurel.options import Options
from gpurel.results.replay import Action
from gpurel.studies.replay_contingency import named_contingency
from gpurel.studies.replay_question import ReplayQuestion
from gpurel_kernels.transient_tables import TransientState, plants_on

_AT_REST_S = 1.0  # before the contingency
_TRACE_DECIMALS = 6
_ACTION_TIME_DECIMALS = 4
_NEGLIGIBLE_MW = 1e-6
_LANE = 0  # a replay has only one

Traces = dict[str, list[float | None]]


class ReplayFields(TypedDict):
    """The fields of `Replay` that come from the simulation."""

    contingency: str
    row: int
    load_mw: float
    outcome: str
    shed_mw: float
    actions: list[Action]
    time_s: list[float]
    frequency_hz: Traces
    voltage_pu: Traces
    angle_deg: Traces
    choices: dict[str, str]
    warnings: list[str]


def _course_on_host(lanes: Lanes) -> TransientState:
    """Return the present state as NumPy arrays, without the models' states, which are many and are not needed."""
    arrays = {name: np.asarray(values) for name, values in lanes.course._asdict().items() if name != "states"}
    return TransientState(states=[], **arrays)


class _Recorder:
    """Keeps an entry for each moment, in the kernel's order. It is NaN for a dead bus, or a plant that is off."""

    def __init__(self, lanes: Lanes, plants: Plants, nominal_hz: float) -> None:
        self._lanes = lanes
        self._fleet = plants.fleet
        self._nominal_hz = nominal_hz
        self.time_s: list[np.ndarray] = []
        self.frequency_hz: list[np.ndarray] = []  # [buses, 1] each
        self.voltage_pu: list[np.ndarray] = []  # [buses, 1] each
        self.angle_deg: list[np.ndarray] = []  # [plants, 1] each

    def record(self) -> None:
        """Add the present moment."""
        lanes = self._lanes
        course = _course_on_host(lanes)
        network = lanes.network._replace(base=np.asarray(lanes.network.base))
        is_dead = course.dark < np.inf  # the time of an event is infinite until it happens
        is_on = plants_on(self._fleet, network, course)
        angle = np.concatenate([np.asarray(source["angle"]) for source, *_ in lanes.course.states])
        self.time_s.append(course.time)
        self.frequency_hz.append(np.where(is_dead, np.nan, self._nominal_hz * (1 + course.frequency)))
        self.voltage_pu.append(np.where(is_dead, np.nan, np.abs(course.voltage)))
        self.angle_deg.append(np.where(is_on, np.degrees(angle), np.nan))


def _traces(names: Sequence[str], by_moment: list[np.ndarray], positions: np.ndarray) -> Traces:
    """Return the trace of each name, with None for NaN. `positions` says where each name is in a moment's entry."""
    rounded = np.array(by_moment)[:, positions, _LANE].T.round(_TRACE_DECIMALS)
    with_gaps = rounded.astype(object)
    with_gaps[~np.isfinite(rounded)] = None
    return dict(zip(names, with_gaps.tolist()))


def _actions(case: Case, plants: Plants, course: TransientState, served_mw: np.ndarray) -> list[Action]:
    """Return what the relays have done, in order of time.

    `served_mw` is each bus's load before the contingency, in the case's order of buses.
    """
    bus_names = [case.buses[bus].name for bus in plants.bus_order]
    served_mw = served_mw[plants.bus_order]
    events: list[tuple[float, Action]] = []  # with the unrounded time, by which they are sorted

    def add(time_s: float, action: str, name: str, shed_mw: float = 0.0) -> None:
        if time_s < np.inf:  # or else it has not happened
            rounded_s = round(float(time_s), _ACTION_TIME_DECIMALS)
            events.append((time_s, Action(time_s=rounded_s, action=action, name=name, shed_mw=float(shed_mw))))

    remaining_mw = served_mw.copy()
    for stage, (relay, times) in enumerate(zip(plants.stages, course.staged[..., _LANE]), 1):
        shed_mw = relay.shed_share * served_mw * (times < np.inf)
        for bus in np.flatnonzero(shed_mw):
            add(times[bus], f"load shedding, stage {stage} ({relay.threshold:g} Hz)", bus_names[bus], shed_mw[bus])
        remaining_mw -= shed_mw
    for relay, times in zip(plants.trips, course.tripped[..., _LANE]):
        for name, time_s in zip(plants.names, times):
            add(time_s, f"{relay.kind} trip", name)
    for name, time_s in zip(plants.names, course.slipped[:, _LANE]):
        add(time_s, "loss of synchronism", name)
    for name, time_s, mw in zip(bus_names, course.dark[:, _LANE], remaining_mw):
        if time_s > 0:  # or else it was dead from the start
            add(time_s, "dead bus", name, mw)
    return [action for _, action in sorted(events, key=lambda event: event[0])]


def trace_contingency(case: Case, question: ReplayQuestion, options: Options) -> ReplayFields:
    """Simulate a second at rest and then the question's contingency, and return what happened. Raises `InputError`."""
    check_dynamic_data(case)
    network = ac.build(network_request(case, options, "units", pool=False))
    contingency, description = named_contingency(network, question)
    simulator = TransientSimulator(network.analysis, options.dynamics, lanes=1)
    plants = simulator.plants
    lanes = Lanes(simulator, contingency)

    recorder = _Recorder(lanes, plants, case.frequency_hz)
    recorder.record()
    lanes.advance(_AT_REST_S, recorder.record)
    lanes.run_to_end(recorder.record)
    transient = lanes.load_shed()

    before = contingency.before
    served_mw = before.served[_LANE] * BASE_MVA
    warnings = list(case.warnings)
    shed_beforehand_mw = float(before.states.load.sum() * BASE_MVA - served_mw.sum())
    if shed_beforehand_mw > _NEGLIGIBLE_MW:
        warnings.append(f"{shed_beforehand_mw:,.1f} MW are shed beforehand, to be within limits")

    bus_names = list(network.grid.bus_number)
    bus_positions = np.argsort(plants.bus_order)  # of the case's buses, in the kernel's order
    machines = np.flatnonzero(plants.synchronous)
    return ReplayFields(
        contingency=description,
        row=int(before.states.row[_LANE]) + 1,
        load_mw=float(served_mw.sum()),
        outcome=OUTCOMES[transient.outcome[_LANE]],
        shed_mw=float(transient.shed.sum()),
        actions=_actions(case, plants, _course_on_host(lanes), served_mw),
        time_s=np.array(recorder.time_s).round(_TRACE_DECIMALS).tolist(),
        frequency_hz=_traces(bus_names, recorder.frequency_hz, bus_positions),
        voltage_pu=_traces(bus_names, recorder.voltage_pu, bus_positions),
        angle_deg=_traces([plants.names[machine] for machine in machines], recorder.angle_deg, machines),
        choices={"simulation": f"the contingency comes at {_AT_REST_S:g} s; steps of {1000 * plants.step:.3g} ms"},
        warnings=warnings,
    )
