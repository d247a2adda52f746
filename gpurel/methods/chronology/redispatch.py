"""The linear program of `pseudo-interval`: stores redispatched across a whole window (CORAL, Eqs. 35 to 40).

A *window* is a succession of segments that are short without the stores. The program minimises the energy that is shed
in it, within the limits of the network and of the stores. It sees the whole window ahead and no earlier one, so it is
an approximation: see "Storage" in docs/chronology.md.

The variables come in six groups: the MW shed at each area or bus, the network's own variables, and each store's net
output, discharge and charge in MW and its stored MWh. Each group is an array [its members, segments], flattened.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpurel.case.storage import given_charge
from gpurel.errors import InputError
from gpurel.methods.chronology.histories import Outages
from gpurel.methods.chronology.networks.protocol import LinearConstraints, LinearNetwork, Matrix, Range
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.timeline import Runs, Timeline, Weather
from gpurel.methods.chronology.walks import Redispatch
from gpurel_kernels.storage import Dispatch
from gpurel_kernels.store_ratings import Ratings

if TYPE_CHECKING:  # SciPy is slow to import, so the functions that need it import it themselves
    from scipy.sparse import sparray

_SEGMENTS_PER_PROGRAM = 512  # roughly, as no window is split; windows are independent, so this only tunes the speed
# A study is refused once a timeline's windows exceed both these numbers of segments: on average, and in all.
_LONGEST_MEAN_WINDOW = 200
_SEGMENTS_WORTH_REFUSING = 50_000
_LATE_SHED_DISCOUNT = 1e-4  # over a window; of equally good dispatches, it picks the one that sheds latest
_FEASIBILITY_TOLERANCE = 1e-9


class _Inequalities(NamedTuple):
    """Some constraints A x <= `limit`, with the block of A for each group of variables that they involve."""

    limit: np.ndarray
    shed: "sparray | None" = None
    network: "sparray | None" = None
    net_output: "sparray | None" = None
    discharge: "sparray | None" = None
    charge: "sparray | None" = None
    energy: "sparray | None" = None

    def blocks(self) -> list["sparray | None"]:
        return [self.shed, self.network, self.net_output, self.discharge, self.charge, self.energy]


class _Windows(NamedTuple):
    """The segments of some whole windows, as the stores meet them."""

    starts_window: np.ndarray  # bool[segments]
    steps: np.ndarray  # [segments]: the length of each
    hours: np.ndarray  # [segments]: the same in hours
    ratings: Ratings  # [stores, segments] each
    available: np.ndarray  # [stores, segments]: 0 on outage, and otherwise 1
    usual_charge: np.ndarray  # [stores, segments]: the MWh with which a store enters a window that starts there


def _usual_charge(simulation: Simulation, initial_charge: np.ndarray) -> np.ndarray:
    """Returns the MWh [stores, rows] with which each store enters a window that starts in each row.

    That is its given schedule if it has one. Otherwise it is what the dispatch policy leaves it, at the forecast load
    and with no forced outage. `initial_charge` is the MWh [stores, scenarios] at the start of the horizon.
    """
    case = simulation.case
    scenarios = initial_charge.shape[1]
    scenario = np.arange(scenarios)
    whole_years = Runs(sample=scenario, first=np.zeros(scenarios, int), end=np.full(scenarios, case.steps))
    no_outages = Outages._make(np.empty(0, int) for _ in Outages._fields)
    weather = Weather(scenario=scenario, load_factor=np.ones(scenarios))
    by_timeline = [
        simulation.dispatch(timeline, initial_charge[:, np.unique(timeline.sample)]).charge
        for timeline in simulation.layout.timelines(whole_years, no_outages, weather)
    ]
    by_store = [
        policy_charge if store.given_soc is None else given_charge(case, store)
        for store, policy_charge in zip(case.stores, np.hstack(by_timeline))
    ]
    return np.array(by_store)


def _windows_of(simulation: Simulation, timeline: Timeline, segments: np.ndarray, usual_charge: np.ndarray) -> _Windows:
    assert simulation.stores is not None
    row = timeline.row[segments]
    steps = timeline.steps[segments]
    shape = (len(usual_charge), len(segments))

    def by_segment(rating: np.ndarray) -> np.ndarray:
        return np.broadcast_to(rating if rating.shape[1] == 1 else rating[:, row], shape)

    return _Windows(
        starts_window=timeline.starts_of(segments),
        steps=steps,
        hours=steps * simulation.case.step_hours,
        ratings=Ratings._make(map(by_segment, simulation.stores.tables.ratings)),
        available=1 - timeline.store_out[:, segments],
        usual_charge=usual_charge[:, row],
    )


def _network_inequalities(network: LinearConstraints, segment_count: int) -> list[_Inequalities]:
    """Returns the network's constraints in every segment, once for the lower limits and once for the upper."""
    from scipy import sparse

    def in_each_segment(matrix: Matrix) -> "sparray":
        return sparse.kron(sparse.csr_array(matrix), sparse.eye_array(segment_count))

    by_shed = in_each_segment(network.by_shed)
    by_own = in_each_segment(network.by_own)
    by_store = in_each_segment(network.by_store)
    return [
        _Inequalities(shed=-by_shed, network=-by_own, net_output=-by_store, limit=-network.limits.low),
        _Inequalities(shed=by_shed, network=by_own, net_output=by_store, limit=network.limits.high),
    ]


def _store_inequalities(windows: _Windows) -> list[_Inequalities]:
    """Returns each store's power balance, ramp limit and energy balance in every segment."""
    from scipy import sparse

    def diagonal(values: np.ndarray) -> "sparray":
        return sparse.diags_array(np.broadcast_to(values, windows.available.shape).ravel(), format="csr")

    ratings = windows.ratings
    kept = ratings.kept**windows.steps
    identity = diagonal(np.ones(1))
    # It picks a variable's value in the segment before, or nothing at the start of a window.
    previous = diagonal(1.0 * ~windows.starts_window) @ sparse.eye_array(windows.available.size, k=-1, format="csr")

    # net output <= inflow + discharge - charge
    power_balance = _Inequalities(
        net_output=identity, discharge=-identity, charge=identity, limit=windows.available * ratings.inflow
    )
    ramp = _Inequalities(discharge=identity - previous, limit=np.minimum(ratings.ramp * windows.steps, ratings.output))
    # energy <= what is kept of the energy before + what is stored - what is taken out
    energy_balance = _Inequalities(
        discharge=diagonal(windows.hours / ratings.discharge_efficiency),
        charge=-diagonal(windows.hours * ratings.charge_efficiency),
        energy=identity - diagonal(kept) @ previous,
        limit=windows.starts_window * np.minimum(kept * windows.usual_charge, ratings.ceiling),
    )
    return [power_balance, ramp, energy_balance]


def _variable_bounds(load: np.ndarray, network: LinearConstraints, windows: _Windows) -> np.ndarray:
    """Returns the lowest and the highest value [variables, 2] of every variable, given `load[areas, segments]`."""
    ratings = windows.ratings
    available = windows.available
    shed = Range(low=np.zeros(load.shape), high=load)
    net_output = Range(low=-available * ratings.draw, high=available * ratings.output)
    # Only demand response has a floor below 0, and it is refused here. So the floor serves as the least power too.
    discharge = Range(low=ratings.floor, high=available * np.minimum(ratings.discharge, ratings.output))
    charge = Range(low=ratings.floor, high=available * ratings.charge)
    energy = Range(low=ratings.floor, high=ratings.ceiling)
    groups = [shed, network.bounds, net_output, discharge, charge, energy]
    low = np.concatenate([np.ravel(group.low) for group in groups])
    high = np.concatenate([np.ravel(group.high) for group in groups])
    return np.column_stack([low, high])


def _shed_cost(windows: _Windows, step_hours: float) -> np.ndarray:
    """Returns the cost [segments] of shedding a MW: the segment's length in steps, a little less late in its window."""
    window = np.cumsum(windows.starts_window) - 1
    position = np.arange(len(window)) - np.flatnonzero(windows.starts_window)[window]
    progress = position / np.bincount(window)[window]
    return windows.hours / step_hours * (1 - _LATE_SHED_DISCOUNT * progress)


def _minimise(cost: np.ndarray, inequalities: list[_Inequalities], bounds: np.ndarray) -> np.ndarray:
    """Returns the optimal variables, by the dual simplex method or, if that fails, by the interior point method."""
    from scipy import sparse
    from scipy.optimize import linprog

    limit = np.concatenate([np.ravel(rows.limit) for rows in inequalities])
    is_limited = np.isfinite(limit)
    matrix = sparse.block_array([rows.blocks() for rows in inequalities]).tocsr()[is_limited]
    limit = limit[is_limited]
    for method in ("highs-ds", "highs-ipm"):
        options = {"primal_feasibility_tolerance": _FEASIBILITY_TOLERANCE}
        solution = linprog(cost, matrix, limit, bounds=bounds, method=method, options=options)
        if solution.success:
            return solution.x
    raise RuntimeError(f"HiGHS could not redispatch the stores: {solution.message}")


def _net_output(
    simulation: Simulation, timeline: Timeline, segments: np.ndarray, usual_charge: np.ndarray
) -> np.ndarray:
    """Returns the stores' best net output in MW [stores, segments], for `segments` that make up whole windows."""
    assert isinstance(simulation.over_time, LinearNetwork), "the plan refuses stores under any other"
    system = simulation.network.system
    windows = _windows_of(simulation, timeline, segments, usual_charge)
    network = simulation.over_time.linear_constraints(timeline, segments)
    load = np.maximum(system.load[timeline.row[segments]].T * timeline.load_factor[segments], 0)

    inequalities = _network_inequalities(network, len(segments)) + _store_inequalities(windows)
    bounds = _variable_bounds(load, network, windows)
    cost = np.zeros(len(bounds))
    cost[: load.size] = np.tile(_shed_cost(windows, simulation.case.step_hours), system.areas)
    variables = _minimise(cost, inequalities, bounds)

    first = load.size + network.bounds.low.size
    return variables[first : first + windows.available.size].reshape(windows.available.shape)


def _refuse_long_windows(segment_count: int, window_count: int) -> None:
    if segment_count > _LONGEST_MEAN_WINDOW * window_count and segment_count > _SEGMENTS_WORTH_REFUSING:
        raise InputError(
            f"--method pseudo-interval: without its stores the system is short for {segment_count // window_count:,} "
            "steps at a time, which is too long to redispatch for every sample; use --method sequential"
        )


def redispatcher(simulation: Simulation) -> Redispatch | None:
    """Returns the function that redispatches the stores across windows, or None if the case has no stores."""
    if simulation.stores is None:
        return None
    usual_charge = _usual_charge(simulation, simulation.stores.initial_charge)

    def redispatch(timeline: Timeline, segments: np.ndarray) -> Dispatch:
        window_starts = np.flatnonzero(timeline.starts_of(segments))
        _refuse_long_windows(len(segments), len(window_starts))
        starts_program = np.diff(window_starts // _SEGMENTS_PER_PROGRAM, prepend=0) > 0
        by_program = [np.empty((len(usual_charge), 0))]
        for program_segments in np.split(segments, window_starts[starts_program]):
            if len(program_segments):
                by_program.append(_net_output(simulation, timeline, program_segments, usual_charge))
        net_output = np.hstack(by_program)
        return Dispatch(
            output=np.maximum(net_output, 0),
            defaulted=np.zeros_like(net_output),
            charge=usual_charge[:, timeline.row[segments]],
            taken=np.maximum(-net_output, 0),
        )

    return redispatch
