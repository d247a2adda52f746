"""What each outage adds to a failing state, found by evaluating the state again without it.

An index I is linear in one component's outage probability q, so

    dI/dq = E[f(state with it out) - f(state with it in)],

where f is the loss of load or the shed. Samplers cover only failing states, so each difference is taken from the side
that fails, and divided by that side's probability. Where an outage can end a loss, that side may be the one with the
component in, so some outages are tried as well.

The derivatives by the failure rate L and the repair rate M follow from q = L / (L + M).

In the shapes, n counts the failing states, and m the outages changed in them. `level` is int[n, outage tables].
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpurel.case.case import HIDDEN, TOLERANCE_MW, Case
from gpurel.case.components import CommonMode, Line
from gpurel.networks.protocol import Evaluation, Network
from gpurel.results.sensitivity import RATES
from gpurel.system.arrays import System
from gpurel_kernels.states import BLOCK

HOURS_A_YEAR = 8760
_INDICES = 2  # LOLP and EPNS
_MOST_REPAIRS = 24  # in one state, on average; beyond that, a random share is weighted to stand for all
_RARE_OUTAGE = 0.01  # an outage less likely than this is always repaired, however many the state has
_OUTAGES_TRIED = 2  # in one state, on average: of lines under a power flow, and as many of units under AC
_ROUNDING = 1e-12


class RatedComponent(NamedTuple):
    """A plant, line or common mode whose rates the indices are differentiated by."""

    kind: str  # "plant", "line" or "common mode"
    name: str
    outage_rate: float  # the probability that one unit is fully out
    units: int  # 1 for a line or a common mode
    mttr_h: float | None  # the mean time to repair, if the case gives one


class _Effects(NamedTuple):
    """Some outages, each in one state, with its term in the mean of f(out) - f(in)."""

    state: np.ndarray  # int[m]: its position among the failing states
    table: np.ndarray  # int[m]: its outage table
    level: np.ndarray  # int[m]: 0 for a full outage, and more for a derating
    effect: np.ndarray  # [LOLP and EPNS, m]


def _rated_components(case: Case, system: System) -> dict[int, RatedComponent]:
    """Return the component of each outage table that has rates, by the table's number.

    The engine's hidden plants have none, and nor has what is never fully out, or never fully in service.
    """
    plants = {plant.name: plant for plant in case.generators if not plant.name.startswith(HIDDEN)}
    lines: dict[str, Line | CommonMode] = {f"line {line.name}": line for line in case.lines}
    lines |= {f"line {HIDDEN}{mode.name}": mode for mode in case.common_modes}
    rated = {}
    for table in np.flatnonzero(system.levels > 1).tolist():
        name = system.names[table]
        if system.place[table] >= system.areas:
            line = lines[name]
            kind = "line" if isinstance(line, Line) else "common mode"
            component = RatedComponent(kind, line.name, line.forced_outage_rate, 1, line.mttr_h)
            derated_probability = 0.0
        elif plant := plants.get(name):
            component = RatedComponent("plant", plant.name, plant.forced_outage_rate, plant.count, plant.mttr_h)
            derated_probability = sum(probability for _, probability in plant.derated)
        else:
            continue
        if 0 < component.outage_rate < 1 - derated_probability - _ROUNDING:
            rated[table] = component
    return rated


class OutageEffects:
    """The terms of the derivatives of LOLP and EPNS by each component's rates. Each outage table holds one unit."""

    def __init__(self, case: Case, network: Network) -> None:
        self._network = network
        system = network.system
        self._in_service = system.levels - 1  # by table: its last level, at which nothing is out
        self._component_of = np.full(len(system.values), -1)  # by table; -1 for one that has no rates
        self._repair_years = np.zeros(len(system.values))  # by table: 1 / M, or 0 with no repair time
        numbers: dict[RatedComponent, int] = {}
        for table, component in _rated_components(case, system).items():
            self._component_of[table] = numbers.setdefault(component, len(numbers))
            self._repair_years[table] = (component.mttr_h or 0) / HOURS_A_YEAR
        self.components = list(numbers)

        # [components, rates]: about how far a unit of each rate moves the outage rate.
        repair_years = np.array([(component.mttr_h or 0) / HOURS_A_YEAR for component in self.components])
        outage_rates = [component.outage_rate for component in self.components]
        self.rate_scales = np.column_stack([np.ones(len(repair_years)), repair_years, repair_years * outage_rates])

        # Each outage that may end a loss, and the chance that a state tries it. Lines and units are counted apart.
        is_line = system.place >= system.areas
        may_help = np.where(is_line, not network.lines_never_hurt, not network.units_never_hurt)
        is_outage = np.arange(system.values.shape[1]) < self._in_service[:, None]
        self._trial_table, self._trial_level = np.nonzero((may_help & (self._component_of >= 0))[:, None] & is_outage)
        group = is_line[self._trial_table].astype(int)
        self._trial_chance = np.minimum(_OUTAGES_TRIED / np.bincount(group)[group], 1)
        self.least_chance = float(self._trial_chance.min(initial=1))

    def _shed_with_change(
        self, evaluation: Evaluation, level: np.ndarray, state: np.ndarray, table: np.ndarray, new_level: np.ndarray
    ) -> np.ndarray:
        """[m]: the MW shed in each `state`, with its `table` at `new_level`."""
        parts = [np.empty(0)]
        for start in range(0, len(state), BLOCK):
            change = np.arange(start, min(start + BLOCK, len(state)))
            count = len(change)
            if self._network.takes_whole_blocks:
                change = np.resize(change, BLOCK)  # padded with repeats, whose results are dropped below
            changed = level[state[change]]
            changed[np.arange(len(change)), table[change]] = new_level[change]
            rows = evaluation.row[state[change]]
            shed = self._network.evaluate(rows, evaluation.load_factor[state[change]], changed).shed
            parts.append(shed[:count].sum(1))
        shed_mw = np.concatenate(parts)
        return np.where(shed_mw > TOLERANCE_MW, shed_mw, 0.0)

    def _of_repairs(self, evaluation: Evaluation, level: np.ndarray, rng: np.random.Generator) -> _Effects:
        """Return the effects of the outages that the states have, each found by repairing it."""
        probability = self._network.system.probability
        state, table = np.nonzero((level != self._in_service) & (self._component_of >= 0))
        chance = np.minimum(_MOST_REPAIRS / np.bincount(state)[state], 1)
        chance[probability[table, level[state, table]] < _RARE_OUTAGE] = 1
        kept = rng.random(len(state)) < chance
        state = state[kept]
        table = table[kept]
        outage = level[state, table]
        repaired_mw = self._shed_with_change(evaluation, level, state, table, self._in_service[table])
        difference = np.array([repaired_mw == 0, evaluation.shed.sum(1)[state] - repaired_mw])
        difference[np.abs(difference) < TOLERANCE_MW] = 0  # so that rounding noise counts as no effect
        return _Effects(state, table, outage, difference / (chance[kept] * probability[table, outage]))

    def _of_helpful_outages(self, evaluation: Evaluation, level: np.ndarray, rng: np.random.Generator) -> _Effects:
        """Return the effects of further outages that end the loss, from a random few that are tried.

        One that does not end it leaves a failing state, in which `_of_repairs` counts it.
        """
        working = level[:, self._trial_table] == self._in_service[self._trial_table]
        state, trial = np.nonzero(working & (rng.random(working.shape) < self._trial_chance))
        shed_mw = self._shed_with_change(evaluation, level, state, self._trial_table[trial], self._trial_level[trial])
        state = state[shed_mw == 0]
        trial = trial[shed_mw == 0]
        table = self._trial_table[trial]
        in_service_probability = self._network.system.probability[table, self._in_service[table]]
        difference = -np.array([np.ones(len(state)), evaluation.shed.sum(1)[state]])
        effect = difference / (self._trial_chance[trial] * in_service_probability)
        return _Effects(state, table, self._trial_level[trial], effect)

    def __call__(self, evaluation: Evaluation, level: np.ndarray, rng: np.random.Generator) -> sparse.csr_array:
        """Return each state's terms, before its weight, as [n, columns].

        The columns are an array of shape [LOLP and EPNS, the three `RATES`, components], flattened.
        """
        effects = self._of_repairs(evaluation, level, rng)
        if len(self._trial_table):
            helpful = self._of_helpful_outages(evaluation, level, rng)
            effects = _Effects(*(np.concatenate(both, axis=-1) for both in zip(effects, helpful)))
        state, table, outage, effect = effects
        probability = self._network.system.probability
        outage_probability = probability[table, outage]

        # How each rate moves this outage's probability. The outage and failure rates are those of the full outage.
        # Each level is entered from service at a rate of its own, and all end at one rate of repair.
        is_full = outage == 0
        scale = probability[table, self._in_service[table]] * self._repair_years[table]
        by_rate = np.array([is_full, scale * (is_full - outage_probability), -scale * outage_probability])

        groups = _INDICES * len(RATES)
        values = (effect[:, None] * by_rate).reshape(groups, -1)
        column = np.arange(groups)[:, None] * len(self.components) + self._component_of[table]
        shape = len(level), groups * len(self.components)
        return sparse.csr_array((values.ravel(), (np.tile(state, groups), column.ravel())), shape)
