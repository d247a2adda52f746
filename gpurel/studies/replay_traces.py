"""One named contingency, followed scan by scan."""

from collections import Counter
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from gpurel.case.case import Case
from gpurel.errors import InputError, nearest
from gpurel.networks.ac import network as ac
from gpurel.networks.ac.network import AcNetwork
from gpurel.networks.ac.problems import AcStates
from gpurel.networks.dc.grid import BASE_MVA, Grid
from gpurel.networks.registry import network_request
from gpurel.networks.transient.operating import operating_points
from gpurel.networks.transient.plants import check_dynamic_data
from gpurel.networks.transient.simulator import OUTCOMES, Contingencies, Lanes, TransientSimulator
from gpurel.options import Options
from gpurel.results.replay import Action
from gpurel.studies.replay_question import FAULT_NAMES, Question
from gpurel_kernels.transient_tables import TransientState, plants_on

_AT_REST_S = 1.0


def _without(grid: Grid, states: AcStates, names: Sequence[str], flag: str) -> AcStates:
    """A plant loses a unit each time that it is named."""
    plants = {one.name: at for at, one in enumerate(grid.case.generators)}
    lines = {one.name: at for at, one in enumerate(grid.circuits)}
    share, out = states.in_service.copy(), states.out.astype(int)
    for name, times in Counter(names).items():
        if name in plants and name in lines:
            raise InputError(f"{flag}: '{name}' is both a plant and a line; rename one of them")
        if name in plants:
            share[0, plants[name]] -= times / max(grid.case.generators[plants[name]].count, 1)
        elif name in lines:
            out[0, lines[name]] += times
        else:
            raise InputError(f"{flag}: '{name}' is no plant or line in service{nearest(name, [*plants, *lines])}")
        if share.min() < -1e-9 or out.max(initial=0) > 1:
            raise InputError(f"{flag}: '{name}' is named more often than it has units in service")
    share *= share > 1e-9
    available = states.available * share / np.maximum(states.in_service, 1e-300)
    return states._replace(available=available, in_service=share, out=out > 0)


def _fault_bus(grid: Grid, question: Question) -> str | None:
    opened = [line.source for name in question.trip for line in grid.circuits if name == line.name]
    if question.fault == "none":
        if question.at is not None:
            raise InputError("--at places a fault; add --fault, or drop it")
        return None
    if question.at is None and not opened:
        raise InputError("--fault needs a place; give --at BUS, or --trip a line")
    if (bus := opened[0] if question.at is None else str(question.at)) not in grid.bus_number:
        raise InputError(f"--at: '{bus}' is no bus{nearest(bus, grid.bus_number)}")
    return bus


def _contingency(network: AcNetwork, question: Question) -> tuple[Contingencies, str]:
    grid, rows, bus = network.grid, len(network.system.load), _fault_bus(network.grid, question)
    if question.row is not None and not (isinstance(question.row, Integral) and 1 <= question.row <= rows):
        raise InputError(f"--row: {question.row!r} is not a row of the load, from 1 to {rows:,}")
    row = network.system.load.sum(1).argmax() if question.row is None else question.row - 1
    whole = network.read(np.array([row]), np.ones(1), (network.system.levels - 1)[None])
    before = _without(grid, whole, question.already_out, "--already-out")
    after = _without(grid, before, question.trip, "--trip")
    if not (point := operating_points(network.analysis, before)).found.all():
        raise InputError("replay: there is no steady state within the limits to start from; take out less beforehand")
    fault = np.array([FAULT_NAMES.index(question.fault) - 1]), np.array([grid.bus_number.get(bus or "", 0)])
    words = [f"a {question.fault} fault at bus {bus}"] * (bus is not None)
    words += [f"{', '.join(own)} {verb}" for own, verb in zip(question[:2], ("tripped", "out beforehand")) if own]
    return Contingencies(point, after.in_service, after.out, *fault), "; ".join(words) or "none"


def _actions(simulator: TransientSimulator, course: TransientState, served: np.ndarray) -> list[Action]:
    plants, found = simulator.plants, []
    buses, served = [simulator.circuit.grid.case.buses[at].name for at in plants.bus_order], served[plants.bus_order]
    left = served.copy()
    for number, (relay, times) in enumerate(zip(plants.stages, course.staged[..., 0]), 1):
        mw, words = (
            relay.shed_share * served * (times < np.inf),
            f"load shedding, stage {number} ({relay.threshold:g} Hz)",
        )
        found += [(times[at], words, buses[at], mw[at]) for at in np.flatnonzero(mw)]
        left -= mw
    trips = [(f"{relay.kind} trip", times) for relay, times in zip(plants.trips, course.tripped)]
    for words, times in (*trips, ("loss of synchronism", course.slipped)):
        found += [(time, words, name, 0.0) for name, (time,) in zip(plants.names, times)]
    found += [(time, "dead bus", name, mw) for name, (time,), mw in zip(buses, course.dark, left) if time > 0]
    timed = sorted((one for one in found if one[0] < np.inf), key=lambda one: one[0])
    return [Action(round(float(time), 4), words, name, float(mw)) for time, words, name, mw in timed]


def _traces(names: Sequence[str], values: np.ndarray) -> dict[str, list[float | None]]:
    rounded = values[..., 0].T.round(6)
    return dict(zip(names, np.where(np.isfinite(rounded), rounded, None).tolist()))  # type: ignore[call-overload]


def replayed(case: Case, question: Question, options: Options) -> dict[str, Any]:
    """Fields of `Replay`."""
    check_dynamic_data(case)
    network = ac.build(network_request(case, options, "units", pool=False))
    (contingency, words), simulator = (
        _contingency(network, question),
        TransientSimulator(network.analysis, options.dynamics, lanes=1),
    )
    lanes, plants, moments = Lanes(simulator, contingency), simulator.plants, []
    for stretch in ([None], lanes.advance(_AT_REST_S, by_scan=True), lanes.to_the_end(by_scan=True)):
        for _ in stretch:
            course = TransientState([], *map(np.asarray, lanes.course[1:]))
            alive, rotor = (
                np.where(course.dark < np.inf, np.nan, 1),
                [np.asarray(x[0]["angle"]) for x in lanes.course.states],
            )
            on = plants_on(plants.fleet, lanes.network._replace(base=np.asarray(lanes.network.base)), course)
            by_bus = case.frequency_hz * (1 + course.frequency) * alive, np.abs(course.voltage) * alive
            moments.append((course.time, *by_bus, np.where(on, np.degrees(np.concatenate(rotor)), np.nan)))
    time, frequency, voltage, angle = map(np.array, zip(*moments))
    verdict, buses, back = lanes.verdicts(), list(network.grid.bus_number), np.argsort(plants.bus_order)
    served = contingency.before.served[0] * BASE_MVA
    lacking = float(contingency.before.states.load.sum() * BASE_MVA - served.sum())
    return {
        "contingency": words,
        "row": int(contingency.before.states.row[0]) + 1,
        "load_mw": float(served.sum()),
        "outcome": OUTCOMES[verdict.outcome[0]],
        "shed_mw": float(verdict.shed.sum()),
        "actions": _actions(simulator, course, served),
        "time_s": time.round(6).tolist(),
        "frequency_hz": _traces(buses, frequency[:, back]),
        "voltage_pu": _traces(buses, voltage[:, back]),
        "angle_deg": _traces(np.array(plants.names)[plants.synchronous].tolist(), angle[:, plants.synchronous]),
        "choices": {"simulation": f"the contingency comes at {_AT_REST_S:g} s; steps of {1000 * plants.step:.3g} ms"},
        "warnings": [
            *case.warnings,
            *[f"{lacking:,.1f} MW are shed beforehand, to be within limits"] * (lacking > 1e-6),
        ],
    }
