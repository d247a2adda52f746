"""The other objectives of Melo et al., as changes to the load-shedding problem. Shed always costs far more."""

from typing import NamedTuple

import numpy as np

from gpurel.errors import InputError, listed, nearest
from gpurel.networks.ac.circuit import Circuit, Extras
from gpurel.networks.ac.problems import Pieces
from gpurel.networks.dc.grid import BASE_MVA, Grid
from gpurel_kernels.interior_point import Problem, Solution

_WORTH = 0.01  # of a MW, beside 1 for shed
_MOST_MVAR = 20.0  # per unit, at a bus


class Side(NamedTuple):
    inside: np.ndarray  # bool[buses]
    named: np.ndarray  # bool[buses]: given by name, and not only as part of an area
    share: np.ndarray  # [buses], of a MW: equal for each name, and by load within an area


def side_of(grid: Grid, names: tuple[str, ...], flag: str) -> Side:
    areas, (inside, named, share) = grid.case.areas, np.zeros((3, grid.buses))
    known = {f"area:{name}": name for name in areas} | {f"bus:{name}": name for name in grid.bus_number}
    for name in names:
        fitting = [key for key, bare in known.items() if bare == name] or [key for key in known if key == name]
        if len(fitting) != 1:
            hint = (
                f"both an area and a bus; write {' or '.join(fitting)}"
                if fitting
                else f"no area or bus{nearest(name, known.values())}"
            )
            raise InputError(f"{flag}: '{name}' names {hint}")
        if fitting[0].startswith("bus:"):
            own = np.arange(grid.buses) == grid.bus_number[known[fitting[0]]]
            named, share = named + own, share + own
        else:
            own = grid.in_area[:, area := areas.index(known[fitting[0]])]
            weight = grid.load_share[area].clip(0) if grid.load_share[area].any() else own
            inside, share = inside + own, share + weight / max(weight.sum(), 1e-300)
    return Side(inside + named > 0, named > 0, share / max(share.sum(), 1e-300))


class Objective:
    def __init__(self, grid: Grid, name: str, source: Side, sink: Side, linear: bool) -> None:
        self._name, self._source, self._sink, extras = name, source, sink, Extras(wide=1)
        if (source.inside & sink.inside).any():
            raise InputError("--from and --to share a bus; name separate areas or buses")
        self._ends = np.flatnonzero(source.named | sink.named)
        if name == "transfer":
            if source.inside.all():
                raise InputError(
                    "--from holds every bus, so nothing is left to take the power; name a bus or fewer areas"
                )
            sides = np.array([1.0 * source.inside, -1.0 * (sink.inside if sink.inside.any() else ~source.inside)])
            sides = sides[: 1 + bool(sink.inside.any())]
            extras = Extras(active=self._ends.tolist(), wide=1 + len(sides), sides=sides)
        elif name == "reactive":
            if linear:
                raise InputError("--objective reactive needs --network ac")
            extras = Extras(reactive=(np.flatnonzero(sink.inside) if sink.inside.any() else grid.sinks).tolist())
        elif name == "cost":
            if lacking := [one.name for one in grid.case.generators if one.cost_per_mwh is None and one.capacity_mw]:
                raise InputError(f"--objective cost: there is no cost for {listed(lacking)}; give cost_per_mwh")
            extras = Extras()
        self.circuit = Circuit(grid, linear, extras)
        plants = grid.case.generators
        self._costs = (
            np.array([(one.cost_per_mwh or 0, one.cost_per_mw2h, one.capacity_mw, one.count) for one in plants])
            .reshape(-1, 4)
            .T
        )
        self._dearest = float((np.abs(self._costs[0]) + 2 * self._costs[1] * self._costs[2]).max(initial=0)) or 1.0

    def offered(self) -> np.ndarray:
        """By bus: above 0 where the objective itself supplies power."""
        return 1.0 * self._source.named * (self._name == "transfer")

    def _direction(self, pieces: Pieces) -> np.ndarray:
        """[n, P or Q, buses]: what a MW of the objective injects."""
        states, live = pieces.states, pieces.live
        if self._name != "loadability":
            shares = self._source.share - self._sink.share
            return np.asarray(np.array([shares, 0 * shares]) * (live | (shares == 0)).all(1)[:, None, None])
        growing = (self._sink.inside if self._sink.inside.any() else True) * live
        load = states.load * growing
        # A named bus without load takes it at unity power factor.
        active = np.where(load.any(1, keepdims=True), load, self._sink.share * live)
        return (
            -np.stack([active, states.reactive_load * (load > 0)], 1) / np.maximum(active.sum(1), 1e-300)[:, None, None]
        )

    def posed(self, pieces: Pieces, problem: Problem) -> Problem:
        """Changes `problem` in place."""
        circuit, states, (low, high, cost) = self.circuit, pieces.states, (problem.low, problem.high, problem.cost)
        far, first = 20 * (states.load.sum(1) + states.available.sum(1) + 1)[:, None], circuit.wide.start
        wide = problem.wide[:, first - circuit.links.start :]
        if self._name == "transfer":  # the transfer is at most what leaves the one side, and what enters the other
            low[:, [first]], high[:, circuit.wide], cost[:, first] = -far, far, -_WORTH
            wide[:, 0, 2 * circuit.grid.buses :] = 1
            wide[:, 1:, 2 * circuit.grid.buses :] = np.eye(len(circuit.sides))
            reach = far * pieces.live[:, self._ends]
            low[:, circuit.free_mw], high[:, circuit.free_mw] = (
                -reach * self._sink.named[self._ends],
                reach * self._source.named[self._ends],
            )
        elif self._name == "reactive":
            high[:, circuit.free_mvar] = _MOST_MVAR * np.tile(pieces.live[:, circuit.extras.reactive], 2)
            cost[:, circuit.free_mvar] = _WORTH / 10
        elif self._name == "cost":
            linear, square, _, count = self._costs
            cost[:, circuit.plants] = _WORTH * linear / self._dearest
            units = np.maximum(count * states.in_service, 1e-3)  # those in service share the output
            problem.curvature[:, circuit.plants] = _WORTH * 2 * square * BASE_MVA / units / self._dearest
        else:
            direction = self._direction(pieces).reshape(len(far), -1)
            wide[:, 0], high[:, first], cost[:, first] = direction, far[:, 0] * direction.any(1), -_WORTH
        return problem._replace(enough=np.full(len(far), -np.inf))

    def value(self, problem: Problem, found: Solution) -> tuple[np.ndarray, np.ndarray]:
        """And whether it has no limit."""
        circuit, values = self.circuit, found.variables
        if self._name == "cost":
            own = ((problem.cost + problem.curvature * values / 2) * values)[:, circuit.plants]
            return own.sum(1) * self._dearest / _WORTH * BASE_MVA, np.zeros(len(values), bool)
        if self._name == "reactive":
            return values[:, circuit.free_mvar].sum(1) * BASE_MVA, np.zeros(len(values), bool)
        amount, most = values[:, circuit.wide.start], problem.high[:, circuit.wide.start]
        return amount * BASE_MVA, (most > 0) & (amount > 0.5 * most)

    def interchange(self, found: Solution) -> np.ndarray:
        """[n, areas]: MW from the source to each, where they leave the source."""
        circuit, grid, inside = self.circuit, self.circuit.grid, self._source.inside
        links, flows = found.variables[:, circuit.links], found.flows[:, : grid.branches]
        leaving = np.hstack([flows[..., 0], links]), np.hstack([flows[..., 2], -links])
        ends = grid.ends, grid.ends[::-1]
        parts = [(mw * (inside[near] & ~inside[far])) @ grid.in_area[far] for mw, (near, far) in zip(leaving, ends)]
        return np.asarray(BASE_MVA * np.sum(parts, 0))
