"""The failures of a history, drawn one by one: at their true rates, or at rates that cross-entropy has learned."""

from typing import Any, NamedTuple

import numpy as np

from gpurel.case.case import HIDDEN
from gpurel.methods.chronology.components import IN_SERVICE, components_of
from gpurel.networks.ac.network import AcNetwork
from gpurel.networks.transient.operating import operating_points
from gpurel.networks.transient.simulator import FAULTS, NO_FAULT, Contingencies

_LOAD_BANDS = 8
_TRUE_SHARE, _EXPLORING = 0.1, 0.25
_PRIOR = 30  # the true rates count as so many insecure contingencies


class ComponentFailures(NamedTuple):
    """Each is one of `FailureKinds`, and the moment that it comes."""

    kind: np.ndarray
    row: np.ndarray
    within: np.ndarray  # the share of the step that has passed
    load_factor: np.ndarray
    state: np.ndarray  # [n, components], just before

    def where(self, kept: Any) -> "ComponentFailures":
        return ComponentFailures(*(part[kept] for part in self))


class FailureKinds:
    """A component, the outage that it falls into and, for a line, the fault's type and end."""

    def __init__(self, network: AcNetwork, all_at_once: bool) -> None:
        self._network, self._all_at_once, system, grid = network, all_at_once, network.system, network.grid
        self.components = parts = components_of(grid.case, system, whole_steps=False)
        named = [system.names[outage_table] for outage_table in parts.outage_table]
        names, self.owner = np.unique(np.array(named, object), return_inverse=True)
        self.names = [name.replace(f"line {HIDDEN}", "common mode ") for name in names]
        kinds = []
        for component, level in zip(*np.nonzero(parts.outage)):
            often, line = (
                parts.outage[component, level] * parts.repair[component],
                system.place[parts.outage_table[component]],
            )
            struck = grid.taken_out[[line - system.areas]].indices[:1] if line >= system.areas else []
            faults = [
                (at, bus, chance / 2) for at, chance in enumerate(FAULTS.values()) for bus in grid.ends[:, struck].flat
            ]
            kinds += [(component, level, *fault, often * share) for *fault, share in faults or [(NO_FAULT, 0, 1.0)]]
        table = np.array(kinds).reshape(-1, 5)
        (self.component, self.level, self.fault, self.bus), self.frequency = table.T[:4].astype(int), table.T[4]

    def ac_states(self, row: np.ndarray, load_factor: np.ndarray, state: np.ndarray) -> Any:
        return self._network.read(row, load_factor, self.components.levels_of(self._network.system, state))

    def after(self, failures: ComponentFailures) -> np.ndarray:
        state = failures.state.copy()
        state[np.arange(len(state)), self.component[failures.kind]] = self.level[failures.kind]
        return state

    def contingencies(self, failures: ComponentFailures) -> Contingencies:
        state = np.full_like(failures.state, IN_SERVICE) if self._all_at_once else failures.state
        before, after = (
            self.ac_states(failures.row, failures.load_factor, one) for one in (state, self.after(failures))
        )
        point = operating_points(self._network.analysis, before)
        return Contingencies(point, after.in_service, after.out, self.fault[failures.kind], self.bus[failures.kind])


class Rates(NamedTuple):
    kind: np.ndarray  # probabilities
    row: np.ndarray
    out: np.ndarray  # of each other component


class FailureProposal:
    """A mixture of the true distribution of failures and a learned one."""

    def __init__(self, network: AcNetwork, kinds: FailureKinds) -> None:
        self._kinds, self._forecast, system = kinds, network.system.forecast, network.system
        self._true = Rates(
            kinds.frequency / kinds.frequency.sum(), system.row_probability, kinds.components.outage.sum(1)
        )
        self._learned = self._true
        margin = (system.capacity - system.load).sum(1)
        self._band = np.searchsorted(np.quantile(margin, np.arange(1, _LOAD_BANDS) / _LOAD_BANDS), margin)
        alike = np.column_stack([kinds.owner[kinds.component], kinds.level, kinds.fault, kinds.bus])
        self._alike = np.unique(alike, axis=0, return_inverse=True)[1].ravel()

    @property
    def max_weight(self) -> float:
        return 1.0 if self._learned is self._true else 1 / _TRUE_SHARE

    def _log_chance(self, rates: Rates, failures: ComponentFailures) -> np.ndarray:
        by_others = np.log(np.where(failures.state == IN_SERVICE, np.maximum(1 - rates.out, 1e-300), rates.out))
        by_others[np.arange(len(by_others)), self._kinds.component[failures.kind]] = 0
        return np.asarray(np.log(rates.kind[failures.kind] * rates.row[failures.row]) + by_others.sum(1))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[ComponentFailures, np.ndarray]:
        """With their weights."""
        true, outage, forecast = rng.random(count) < _TRUE_SHARE, self._kinds.components.outage, self._forecast
        kind, row = (
            np.where(true, *(rng.choice(len(chances), count, p=chances) for chances in pair))
            for pair in zip(self._true[:2], self._learned[:2])
        )
        out = rng.random((count, len(outage))) < np.where(true[:, None], self._true.out, self._learned.out)
        out[np.arange(count), self._kinds.component[kind]] = False
        level = (rng.random(out.shape)[..., None] * outage.sum(1)[:, None] > outage.cumsum(1)[:, :-1]).sum(2)
        cell = rng.choice(len(forecast.probability), count, p=forecast.probability / forecast.probability.sum())
        failures = ComponentFailures(
            kind, row, rng.random(count), forecast.draw(cell, rng), np.where(out, level, IN_SERVICE)
        )
        ratio = np.exp(self._log_chance(self._learned, failures) - self._log_chance(self._true, failures))
        return failures, 1 / (_TRUE_SHARE + (1 - _TRUE_SHARE) * ratio)

    def learn(self, failures: ComponentFailures | None, worth: np.ndarray) -> None:
        """Cross-entropy's update from weighted scores, drawn towards the truth where they are few."""
        true, rare = self._true, np.sqrt(self._true.kind)
        kind, row, out = rare / rare.sum(), true.row, true.out
        if failures is not None and worth.any():
            share, owner = worth / worth.sum(), self._kinds.owner
            trust = 1 / (1 + _PRIOR * share @ share)

            def spread(chances: np.ndarray, group: np.ndarray, drawn: np.ndarray) -> np.ndarray:
                totals = np.bincount(group, chances)
                return chances * np.bincount(group[drawn], share, len(totals))[group] / totals[group]

            aimed = trust * (1 - _EXPLORING)
            kind = aimed * spread(true.kind, self._alike, failures.kind) + (1 - aimed) * kind
            row = aimed * spread(true.row, self._band, failures.row) + (1 - aimed) * row
            others = share[:, None] * (np.arange(len(owner)) != self._kinds.component[failures.kind, None])
            seen, asked = (np.bincount(owner, part.sum(0))[owner] for part in (others * (failures.state >= 0), others))
            out = np.maximum((trust * seen + (1 - trust) * out) / (trust * asked + 1 - trust), out)
        self._learned = Rates(kind, row, out)
