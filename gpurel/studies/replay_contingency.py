"""Turns the names in a replay's question into a contingency for the simulator, and checks them against the case."""

from collections import Counter
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from gpurel.errors import InputError, nearest
from gpurel.networks.ac.network import AcNetwork
from gpurel.networks.ac.states import AcStates
from gpurel.networks.dc.grid import Grid
from gpurel.networks.transient.contingencies import FAULTS, NO_FAULT, Contingencies
from gpurel.networks.transient.operating import operating_points
from gpurel.studies.replay_question import ReplayQuestion
from gpurel.system.arrays import System

_SHARE_ROUNDING = 1e-9  # a share of a plant this near to 0 is no unit
_TINY = 1e-300  # divides in place of 0


def _without(grid: Grid, states: AcStates, names: Sequence[str], flag: str) -> AcStates:
    """Return the one state in `states` with the named lines out, and a unit less each time that a plant is named.

    `flag` is the option that gave the names.
    """
    generators = grid.case.generators
    plant_number = {plant.name: number for number, plant in enumerate(generators)}
    line_number = {line.name: number for number, line in enumerate(grid.circuits)}
    in_service = states.in_service.copy()  # [1, plants]: the share of each plant's units
    times_out = states.out.astype(int)  # [1, circuits]
    for name, times in Counter(names).items():
        if name in plant_number and name in line_number:
            raise InputError(f"{flag}: '{name}' is both a plant and a line; rename one of them")
        if name in plant_number:
            plant = plant_number[name]
            in_service[0, plant] -= times / max(generators[plant].count, 1)
        elif name in line_number:
            times_out[0, line_number[name]] += times
        else:
            suggestion = nearest(name, [*plant_number, *line_number])
            raise InputError(f"{flag}: '{name}' is no plant or line in service{suggestion}")
        if in_service.min() < -_SHARE_ROUNDING or times_out.max(initial=0) > 1:
            raise InputError(f"{flag}: '{name}' is named more often than it has units in service")
    in_service *= in_service > _SHARE_ROUNDING
    available = states.available * in_service / np.maximum(states.in_service, _TINY)
    return states._replace(available=available, in_service=in_service, out=times_out > 0)


def _fault_bus(grid: Grid, question: ReplayQuestion) -> str | None:
    """Return the name of the bus at which the fault is, or None if there is no fault."""
    if question.fault == "none":
        if question.at is not None:
            raise InputError("--at places a fault; add --fault, or drop it")
        return None
    if question.at is None:
        line_starts = [line.source for name in question.trip for line in grid.circuits if name == line.name]
        if not line_starts:
            raise InputError("--fault needs a place; give --at BUS, or --trip a line")
        bus = line_starts[0]
    else:
        bus = str(question.at)
    if bus not in grid.bus_number:
        raise InputError(f"--at: '{bus}' is no bus{nearest(bus, grid.bus_number)}")
    return bus


def _row_index(system: System, row: int | None) -> int:
    """Return the index of the row that the user numbers from 1, or that of the system's peak."""
    if row is None:
        return int(system.load.sum(1).argmax())
    rows = len(system.load)
    is_whole_number: bool = isinstance(row, Integral)
    if not (is_whole_number and 1 <= row <= rows):
        raise InputError(f"--row: {row!r} is not a row of the load, from 1 to {rows:,}")
    return row - 1


def _description(question: ReplayQuestion, fault_bus: str | None) -> str:
    clauses = []
    if fault_bus is not None:
        clauses.append(f"a {question.fault} fault at bus {fault_bus}")
    if question.trip:
        clauses.append(f"{', '.join(question.trip)} tripped")
    if question.already_out:
        clauses.append(f"{', '.join(question.already_out)} out beforehand")
    return "; ".join(clauses) or "none"


def named_contingency(network: AcNetwork, question: ReplayQuestion) -> tuple[Contingencies, str]:
    """Return the question's contingency as a batch of one, and its description in words. Raises `InputError`."""
    grid = network.grid
    fault_bus = _fault_bus(grid, question)
    row = _row_index(network.system, question.row)
    no_outage = (network.system.levels - 1)[None]  # at an outage table's last level nothing is out
    intact = network.read(np.array([row]), np.ones(1), no_outage)
    before = _without(grid, intact, question.already_out, "--already-out")
    after = _without(grid, before, question.trip, "--trip")
    start = operating_points(network.analysis, before)
    if not start.solved.all():
        raise InputError("replay: there is no steady state within the limits to start from; take out less beforehand")
    contingency = Contingencies(
        before=start,
        in_service=after.in_service,
        out=after.out,
        fault=np.array([NO_FAULT if fault_bus is None else list(FAULTS).index(question.fault)]),
        fault_bus=np.array([0 if fault_bus is None else grid.bus_number[fault_bus]]),  # any will do with no fault
    )
    return contingency, _description(question, fault_bus)
