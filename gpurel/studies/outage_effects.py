"""What each outage adds to a failing state, found by judging the state again without it.

An index is linear in one component's outage probability, so its derivative is the mean difference between that
component out and in. Samplers cover only failing states, and so each difference is taken from the side that fails.
Where an outage can end a loss, that side may be the one with the component in, so some outages are tried as well.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpurel.case.case import HIDDEN, TOLERANCE_MW, Case
from gpurel.networks.protocol import Evaluation, Network
from gpurel_kernels.states import BLOCK

HOURS_A_YEAR = 8760
_MOST_REPAIRS = 24  # in one state, on average; beyond that, a random share stands for all
_OUTAGES_TRIED = 2  # in one state, on average: of lines under a power flow, and as many of units under AC


class Component(NamedTuple):
    kind: str
    name: str
    outage_rate: float
    units: int
    repairable: bool


class OutageEffects:
    """Columns: [LOLP or EPNS, by outage, failure or repair rate, components]."""

    def __init__(self, case: Case, network: Network) -> None:
        self._network, system = network, network.system
        plants = {unit.name: unit for unit in case.generators if not unit.name.startswith(HIDDEN)}
        others: dict[str, tuple[str, Any]] = {f"line {line.name}": ("line", line) for line in case.lines}
        others |= {f"line {HIDDEN}{mode.name}": ("common mode", mode) for mode in case.common_modes}
        numbers: dict[Component, int] = {}
        self._owner, self._repair_years = np.full(len(system.values), -1), np.zeros(len(system.values))
        for outage_table in np.flatnonzero(system.levels > 1):
            name = system.names[outage_table]
            kind, one = ("plant", plants.get(name)) if system.place[outage_table] < system.areas else others[name]
            if one and 0 < one.forced_outage_rate < 1 - sum(p for _, p in getattr(one, "derated", ())) - 1e-12:
                component = Component(
                    kind, one.name, one.forced_outage_rate, getattr(one, "count", 1), bool(one.mttr_h)
                )
                self._owner[outage_table] = numbers.setdefault(component, len(numbers))
                self._repair_years[outage_table] = (one.mttr_h or 0) / HOURS_A_YEAR
        self.components, self._best = list(numbers), system.levels - 1
        # [components, rates]: about how far a unit of each rate moves the outage rate.
        years = np.zeros(len(numbers))
        years[self._owner[self._owner >= 0]] = self._repair_years[self._owner >= 0]
        self.scales = np.column_stack([1 + 0 * years, years, years * [one.outage_rate for one in numbers]])
        # Each outage that may end a loss, and the chance that a state tries it.
        is_line = system.place >= system.areas
        may_help = np.where(is_line, not network.lines_never_hurt, not network.units_never_hurt) & (self._owner >= 0)
        is_outage = np.arange(system.values.shape[1]) < self._best[:, None]
        self._term, self._outage = np.nonzero(may_help[:, None] & is_outage)
        group = is_line[self._term].astype(int)
        self._chance = np.minimum(_OUTAGES_TRIED / np.bincount(group)[group], 1)
        self.least_chance = float(self._chance.min(initial=1))

    def _shed(
        self, evaluation: Evaluation, level: np.ndarray, state: np.ndarray, outage_table: np.ndarray, to: np.ndarray
    ) -> np.ndarray:
        """In each `state`, with its `outage_table` at the level `to`."""
        found = [np.empty(0)]
        for start in range(0, len(state), BLOCK):
            at = np.arange(start, min(start + BLOCK, len(state)))
            count, at = (
                len(at),
                np.resize(at, BLOCK) if self._network.takes_whole_blocks else at,
            )  # its kernels take whole blocks
            changed = level[state[at]]
            changed[np.arange(len(at)), outage_table[at]] = to[at]
            shed = self._network.evaluate(evaluation.row[state[at]], evaluation.load_factor[state[at]], changed).shed
            found.append(shed[:count].sum(1))
        return (shed := np.concatenate(found)) * (shed > TOLERANCE_MW)

    def __call__(self, evaluation: Evaluation, level: np.ndarray, rng: np.random.Generator) -> Any:
        """Sparse [n, columns]."""
        probability, shed, out = self._network.system.probability, evaluation.shed.sum(1), level != self._best
        state, outage_table = np.nonzero(out & (self._owner >= 0))
        chance = np.minimum(_MOST_REPAIRS / np.bincount(state)[state], 1)
        chance[probability[outage_table, level[state, outage_table]] < 0.01] = 1  # rare outages are too few to thin
        kept = rng.random(len(state)) < chance
        state, outage_table, chance = state[kept], outage_table[kept], chance[kept]
        outage, repaired = (
            level[state, outage_table],
            self._shed(evaluation, level, state, outage_table, self._best[outage_table]),
        )
        # The outage's share of the mean of f(out) - f(in), for both indices.
        effect = np.array([repaired == 0, shed[state] - repaired]) / (chance * probability[outage_table, outage])
        if len(self._term):
            tried, which = np.nonzero(~out[:, self._term] & (rng.random((len(level), len(self._term))) < self._chance))
            ends = self._shed(evaluation, level, tried, self._term[which], self._outage[which]) == 0
            tried, which = tried[ends], which[ends]
            in_service = probability[self._term[which], self._best[self._term[which]]]
            ended = -np.array([np.ones(len(tried)), shed[tried]]) / (self._chance[which] * in_service)
            state, outage_table = np.append(state, tried), np.append(outage_table, self._term[which])
            outage, effect = np.append(outage, self._outage[which]), np.hstack([effect, ended])
        effect[np.abs(effect * probability[outage_table, outage]) < TOLERANCE_MW] = 0
        # Each outage is entered from service at a rate of its own, and all end at one rate of repair.
        own, scale = (
            probability[outage_table, outage],
            probability[outage_table, self._best[outage_table]] * self._repair_years[outage_table],
        )
        by_rate = np.array([outage == 0, scale * ((outage == 0) - own), -scale * own])
        values, count = (effect[:, None] * by_rate).reshape(6, -1), len(self.components)
        column = np.arange(6)[:, None] * count + self._owner[outage_table]
        return sparse.csr_array((values.ravel(), (np.tile(state, 6), column.ravel())), (len(level), 6 * count))
