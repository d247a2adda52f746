"""The linear program of `pseudo-interval`: stores redispatched across a whole window (CORAL, Eqs. 35 to 40)."""

import numpy as np

from gpurel.case.storage import given_charge
from gpurel.errors import InputError
from gpurel.methods.chronology.histories import Outages
from gpurel.methods.chronology.networks.protocol import LinearNetwork
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.timeline import Runs, Timeline, Weather
from gpurel.methods.chronology.walks import Redispatch
from gpurel_kernels.storage import Dispatch
from gpurel_kernels.store_ratings import Ratings

_SEGMENTS_A_PROGRAM = 512  # windows are independent, and HiGHS is quickest on a few dozen at once
_LONGEST_MEAN_WINDOW, _SEGMENTS_WORTH_REFUSING = 200, 50_000
_IMPATIENCE = 1e-4  # of equally good dispatches, take the one that sheds latest


def _usual_charge(simulation: Simulation, initial: np.ndarray) -> np.ndarray:
    """[stores, rows]: the given schedule, or else the policy's in a history with no forced outage."""
    case, scenario = simulation.case, np.arange(initial.shape[1])
    runs = Runs(scenario, 0 * scenario, 0 * scenario + case.steps)
    nothing = Outages(*np.empty((4, 0), int))
    timelines = simulation.layout.timelines(runs, nothing, Weather(scenario, np.ones(len(scenario))))
    charge = np.hstack([simulation.dispatch(one, initial[:, np.unique(one.sample)]).charge for one in timelines])
    return np.array(
        [usual if store.given_soc is None else given_charge(case, store) for store, usual in zip(case.stores, charge)]
    )


def _solve(simulation: Simulation, timeline: Timeline, at: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The stores' net MW, [stores, segments], for the whole windows in the segments `at`."""
    from scipy import sparse
    from scipy.optimize import linprog

    assert simulation.stores is not None
    stores, system, count = simulation.stores[0], simulation.network.system, len(at)
    row, steps, first = timeline.row[at], timeline.steps[at], timeline.starts_of(at)
    shape, working, hours = (len(usual), count), 1 - timeline.store_out[:, at], steps * simulation.case.step_hours
    rated = Ratings(
        *(np.broadcast_to(table if table.shape[1] == 1 else table[:, row], shape) for table in stores.ratings)
    )
    kept = rated.kept**steps

    def diagonal(values: np.ndarray) -> "sparse.sparray":
        return sparse.diags_array(np.broadcast_to(values, shape).ravel(), format="csr")

    def in_each_segment(matrix: np.ndarray) -> "sparse.sparray":
        return sparse.kron(sparse.csr_array(matrix), sparse.eye_array(count))

    one = diagonal(np.ones(1))
    previous = diagonal(1.0 * ~first) @ sparse.eye_array(one.shape[0], k=-1, format="csr")
    assert isinstance(simulation.over_time, LinearNetwork), "the plan refuses stores under any other"
    network = simulation.over_time.window(timeline, at)
    load = np.maximum(system.load[row].T * timeline.load_factor[at], 0)
    # Columns: shed, the network's own, net output, discharge, charge, energy.
    blocks = [in_each_segment(matrix) for matrix in network[:3]]
    rows = [
        ([*(-block for block in blocks), None, None, None], -network.limits[0]),
        ([*blocks, None, None, None], network.limits[1]),
        ([None, None, one, -one, one, None], working * rated.inflow),
        ([None, None, None, one - previous, None, None], np.minimum(rated.ramp * steps, rated.output)),
        (
            [
                *[None] * 3,
                diagonal(hours / rated.discharge_efficiency),
                -diagonal(hours * rated.charge_efficiency),
                one - diagonal(kept) @ previous,
            ],
            first * np.minimum(kept * usual[:, row], rated.ceiling),
        ),
    ]
    limits = [
        (0 * load, load),
        network.bounds,
        (-working * rated.draw, working * rated.output),
        (rated.floor, working * np.minimum(rated.discharge, rated.output)),
        (rated.floor, working * rated.charge),
        (rated.floor, rated.ceiling),
    ]
    window = np.cumsum(first) - 1
    progress = (np.arange(count) - np.flatnonzero(first)[window]) / np.bincount(window)[window]
    bounds = np.column_stack([np.concatenate([np.ravel(pair[side]) for pair in limits]) for side in (0, 1)])
    cost = np.zeros(len(bounds))
    cost[: load.size] = np.tile(hours / simulation.case.step_hours * (1 - _IMPATIENCE * progress), system.areas)
    matrix, right = sparse.block_array([row for row, _ in rows]), np.concatenate([np.ravel(mw) for _, mw in rows])
    matrix, right = matrix.tocsr()[np.isfinite(right)], right[np.isfinite(right)]
    for method in ("highs-ds", "highs-ipm"):
        solution = linprog(
            cost, matrix, right, bounds=bounds, method=method, options={"primal_feasibility_tolerance": 1e-9}
        )
        if solution.success:
            return solution.x[load.size + network.bounds[0].size :][: one.shape[0]].reshape(shape)
    raise RuntimeError(f"HiGHS could not redispatch the stores: {solution.message}")


def redispatcher(simulation: Simulation) -> Redispatch | None:
    if simulation.stores is None:
        return None
    usual = _usual_charge(simulation, simulation.stores[1])

    def redispatch(timeline: Timeline, inside: np.ndarray) -> Dispatch:
        starts = np.flatnonzero(timeline.starts_of(inside))
        if len(inside) > _LONGEST_MEAN_WINDOW * len(starts) and len(inside) > _SEGMENTS_WORTH_REFUSING:
            raise InputError(
                f"--method pseudo-interval: without its stores the system is short for {len(inside) // len(starts):,} "
                "steps at a time, which is too long to redispatch for every sample; use --method sequential"
            )
        edges = starts[np.diff(starts // _SEGMENTS_A_PROGRAM, prepend=0) > 0]
        parts = [_solve(simulation, timeline, at, usual) for at in np.split(inside, edges) if len(at)]
        net = np.hstack([np.empty((len(usual), 0)), *parts])
        return Dispatch(np.maximum(net, 0), 0 * net, usual[:, timeline.row[inside]], np.maximum(-net, 0))

    return redispatch
