"""Failure and repair rates that change from step to step: a stay ends when the hazard since its start passes a draw."""

import numpy as np

from gpurel.case.case import Case, profile_of
from gpurel.methods.chronology.components import Chains, Components
from gpurel_kernels.histories import Hazards


class VaryingRates:
    """`chains` has a set for each scenario, with the stationary distribution of its first step."""

    def __init__(self, case: Case, components: Components) -> None:
        true, tables = components.true, {(0.0, ""): 0}
        rates = np.array([true.failure[0], true.repair[0]])
        self.table, at_start = (
            np.zeros(rates.shape, np.int32),
            np.empty((*rates.shape, len(case.load_mw) // case.steps)),
        )
        for component, names in enumerate(components.rate_profiles):
            for way, name in enumerate(names):
                at_start[way, component] = rates[way, component] * profile_of(case, name)[:: case.steps]
                if name is not None:
                    self.table[way, component] = tables.setdefault((rates[way, component], name), len(tables))
        self._cumulative = np.full((len(tables), len(case.load_mw) + 1), np.inf)
        for table, (rate, name) in zip(self._cumulative, tables):
            hazard = -np.log1p(-np.minimum(rate * case.profiles[name], 1 - 1e-16)) if name else np.ones(len(table) - 1)
            table[:-1] = np.cumsum(hazard)
        self._steps, out = case.steps, (at_start[0] / np.maximum(at_start.sum(0), 1e-300)).T
        levels = components.outage / components.outage.sum(1, keepdims=True)
        self.chains = Chains(out[..., None] * levels, *(np.tile(rate, (len(out), 1)) for rate in rates))

    def hazards(self, width: int) -> Hazards:
        failure, repair = (np.pad(tables, (1, width - len(tables) - 1)) for tables in self.table)
        return Hazards(self._cumulative, failure, repair, np.int32(self._steps))

    def redraw(self, remaining: np.ndarray, scenario: np.ndarray, rng: np.random.Generator) -> None:
        """Sets `remaining[components, n]` for the outages at the start whose repair rate changes."""
        for component in np.flatnonzero(self.table[1]):
            hazard, lanes = self._cumulative[self.table[1, component]], np.flatnonzero(remaining[component])
            first = scenario[lanes] * self._steps
            remaining[component, lanes] = (
                np.searchsorted(hazard, hazard[first] + rng.exponential(size=len(lanes)), "right") - first
            )
