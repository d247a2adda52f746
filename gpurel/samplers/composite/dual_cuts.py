"""Finding the dual cuts that matter, each with the outages under which it holds.

The prices of a solved state bound the shed of every state with its topology from below, linearly in supply and load.
"""

import sys
from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.execution.interrupts import training_is_overdue
from gpurel.networks.power_flow import PowerFlowNetwork
from gpurel.samplers.composite.contingency_ranking import ranked_contingencies
from gpurel.system.cut_table import CutTable
from gpurel.system.outage_tables import log_sum_exp

_MOST_SOLVED = 200  # programs in one search
_MOST_PAIRS = 4096
_ALIKE = 0.99  # the cosine between two cuts' prices
_TILTS, _STEPS = 24, 96


class Cut(NamedTuple):
    price: np.ndarray  # [buses]
    allowance: float  # MW that the circuits can bring in, at those prices
    outage_tables: tuple[int, ...]  # the outages of lines that it needs


def _unlike_likelier(cuts: list[Cut], price: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """False for a cut that is nearly a likelier one under the same outages; the two would share their states."""
    unit = np.maximum(price, 0)
    unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), 1e-300)
    unlike, leaders = np.ones(len(cuts), bool), defaultdict[tuple[int, ...], list[int]](list)
    for index in np.argsort(-chance, kind="stable"):
        others = leaders[cuts[index].outage_tables]
        unlike[index] = index == 0 or not (unit[others] @ unit[index] > _ALIKE).any()
        others += [index] * bool(unlike[index])
    return unlike


class DualCutSearch:
    def __init__(self, network: PowerFlowNetwork, most_states: int = sys.maxsize) -> None:
        self._most_states = most_states
        self._network, system = network, network.system
        self.line_tables = np.flatnonzero(system.place >= system.areas)
        self._cuts = {b"": Cut(np.ones(system.areas), -network.losses_mw, ())}
        self.states = 0

    def solve(self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray, most: int = _MOST_SOLVED) -> None:
        """Keeps the cuts of the states that the network causes to fail, until it has taken `most` programs."""
        count = (self._most_states - self.states) // 2  # under AC a state may be judged twice
        if count < 1 or training_is_overdue():
            return
        for step in self._network.search_failures(rows[:count], load_factor[:count], level[:count], most):
            failure = step.failure
            if failure is None:
                self.states += step.evaluated
                if training_is_overdue():
                    return
                continue
            at, price = [failure.state], failure.bus_dual
            outage_tables = tuple(self.line_tables[level[failure.state, self.line_tables] == 0].tolist())
            if (key := repr(outage_tables).encode() + (price.round(2) + 0.0).tobytes()) not in self._cuts:
                state = self._network.bus_states(rows[at], load_factor[at], level[at])
                self._cuts[key] = Cut(
                    price, -self._reserve(price[None], state.supply, state.load)[0, 0] - failure.shed_mw, outage_tables
                )

    def scan(self) -> None:
        """In the hardest row: each line's outage, the likeliest pairs of those, and the suspects."""
        system, outage_tables = self._network.system, self.line_tables
        outage_tables = outage_tables[np.argsort(-system.probability[outage_tables, 0], kind="stable")]
        chance = system.probability[:, 0]
        pairs = sorted(
            combinations(outage_tables[: int((2 * _MOST_PAIRS) ** 0.5)].tolist(), 2),
            key=lambda pair: -chance[pair[0]] * chance[pair[1]],
        )
        row, factor = (
            (system.capacity - system.load).sum(1).argmin(),
            system.forecast.factor(system.forecast.high[-1].clip(max=3)),
        )
        for outages, most in (
            ([(), *zip(outage_tables.tolist())], len(outage_tables) + 1),
            (pairs, _MOST_SOLVED),
            (ranked_contingencies(self._network, int(row), float(factor)), 2 * _MOST_SOLVED),
        ):
            level = np.tile((system.levels - 1).astype(np.int8), (len(outages), 1))
            for state, out in zip(level, outages):
                state[list(out)] = 0
            self.solve(np.full(len(level), row), np.full(len(level), factor), level, most)

    @staticmethod
    def _reserve(price: np.ndarray, supply: np.ndarray, load: np.ndarray) -> np.ndarray:
        """[cuts, n], without the allowance."""
        return np.maximum(price, 0) @ (supply + np.maximum(-load, 0)).T - np.minimum(price, 1) @ np.maximum(load, 0).T

    def _chances(self, price: np.ndarray, reserve: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cut, by saddle points: the probability that units violate it, by how many MW, and that tilt."""
        system, groups = self._network.system, self._network.space.groups
        units = np.flatnonzero((system.place < system.areas) & (system.levels > 1))
        loss = (np.maximum(price[:, system.place[units]], 0) * system.top_scale[units])[..., None] * system.values[
            units
        ]
        # The hardest steps one by one, and the others in ever larger sets.
        order = np.argsort(reserve, axis=1)
        starts = np.unique(np.geomspace(1, reserve.shape[1], _STEPS).astype(int)) - 1
        hardest, log_chance = (
            np.take_along_axis(reserve, order[:, starts], 1),
            np.log(np.add.reduceat(groups.probability[order], starts, 1)),
        )
        span = np.maximum(loss[..., 0].sum(1), np.abs(hardest).max(1)) + 1e-9
        theta = np.append(0, np.geomspace(1, 3e3, _TILTS))[:, None] / span
        by_units = np.array(
            [
                log_sum_exp(system.log_probability[units] + one[:, None, None] * loss).sum(1) if len(units) else 0 * one
                for one in theta
            ]
        )
        by_step = by_units[..., None] - theta[..., None] * hardest
        best = by_step.min(0)
        log_by_step = (
            log_chance
            + best
            - np.log1p(np.sqrt(-4 * np.pi * np.minimum(best, 0)))
            - 1e3 * (loss[..., 0].sum(1)[:, None] <= hardest)
        )
        likeliest, cuts = log_by_step.argmax(1), np.arange(len(price))
        tilt = theta[by_step.argmin(0)[cuts, likeliest], cuts]
        mean = (loss * system.probability[units]).sum((1, 2))
        spread = np.sqrt(np.maximum((loss**2 * system.probability[units]).sum((1, 2)), 1e-12))
        depth = np.maximum(mean - hardest[cuts, likeliest], 0) + 1 / (tilt + 1 / spread)
        return np.exp(log_sum_exp(log_by_step)), depth, tilt

    def ranked(self, most: int) -> tuple[CutTable, list[Cut], np.ndarray, np.ndarray]:
        """The likeliest cuts, after the whole system's: as a model, as found, and with their importance.

        That is a probability, of which half is shared out by expected MW. Last comes that of the other cuts, by the
        terms that they need.
        """
        network, cuts = self._network, list(self._cuts.values())
        system, groups = network.system, network.space.groups
        price, rows = np.array([cut.price for cut in cuts]), groups.first_row
        load = system.forecast.most(system.load[rows], groups.cell[groups.starts])
        reserve = (
            self._reserve(price, system.capacity[rows], load)
            + np.array([[cut.allowance] for cut in cuts])
            + TOLERANCE_MW / 2
        )
        chance, depth, theta = self._chances(price, reserve)
        chance *= [system.probability[list(cut.outage_tables), 0].prod() for cut in cuts]
        chance = chance * _unlike_likelier(cuts, price, chance) + 1e-300
        chance = (chance / chance.sum() + chance * depth / (chance @ depth + 1e-300)) * chance.sum() / 2
        order = np.append(0, 1 + np.argsort(-chance[1:], kind="stable"))
        kept, left_out = order[:most], np.zeros(len(system.values))
        for index in order[most:]:
            left_out[list(cuts[index].outage_tables)] += chance[index]
        members = np.maximum(price[kept], 0)
        by_place = np.pad(members, ((0, 0), (0, len(system.ties.source))))  # a cut's line outages are forced apart
        cut_table = CutTable(network.space, members, by_place, reserve[kept], tilt=theta[kept])
        return cut_table, [cuts[index] for index in kept], chance[kept], left_out
