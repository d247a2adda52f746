"""Everything that fails, as a chain between service and outage. Rates are per step; a state is -1 in service."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.system.arrays import System

IN_SERVICE = -1


class Chains(NamedTuple):
    """Under each of some sets of rates."""

    outage: np.ndarray  # [sets, components, outage levels]: the stationary probability
    failure: np.ndarray  # [sets, components]
    repair: np.ndarray

    def draw(self, rate_set: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[n, components], from the stationary distribution."""
        cdf = np.cumsum(self.outage, axis=2).T  # components first, so that one more leaves the others' draws alone
        uniform = rng.random((cdf.shape[1], len(rate_set)))
        level = sum(uniform >= (some if some.shape[1] == 1 else some[:, rate_set]) for some in cdf)
        return np.where(level == len(cdf), IN_SERVICE, level).T


@dataclass(frozen=True)
class Components:
    """The system's units and ties, then the stores."""

    outage_table: np.ndarray  # of each that is in the system
    store: np.ndarray  # of each of the others
    levels: np.ndarray  # [components]: its outage levels
    outage: np.ndarray  # [components, outage levels]
    repair: np.ndarray  # [components]
    whole_steps: bool
    rate_profiles: list[tuple[str | None, str | None]]  # the profiles of each one's failure and repair rates

    def chains(self, outage: np.ndarray) -> Chains:
        """The failure rates that give `outage[sets, components, levels]` with the true repair rates."""
        out = outage.sum(2)
        failure = self.repair * out / np.maximum(1 - out, 1e-15)
        # In whole steps a rate is a probability. Slowing both keeps the share of time out.
        slowing = np.maximum(np.maximum(failure, self.repair), 1) if self.whole_steps else np.ones(out.shape)
        return Chains(outage, failure / slowing, self.repair / slowing)

    @cached_property
    def true(self) -> Chains:
        return self.chains(self.outage[None])

    @property
    def slowed(self) -> int:
        return int((self.true.repair < self.repair * (1 - 1e-9)).sum())

    def levels_of(self, system: System, state: np.ndarray) -> np.ndarray:
        """The inverse of `states_of`."""
        level, own = np.tile(system.levels - 1, (len(state), 1)), state[:, : len(self.outage_table)]
        level[:, self.outage_table] = np.where(own == IN_SERVICE, level[:, self.outage_table], own)
        return level

    def states_of(self, level: np.ndarray) -> np.ndarray:
        """A sampler's levels, [n, tables], as states of the components that are in the system."""
        own = level[:, self.outage_table]
        return np.where(own == self.levels[: len(self.outage_table)], IN_SERVICE, own)


def components_of(case: Case, system: System, whole_steps: bool) -> Components:
    """`system` has a term for each unit."""
    outage_table = np.flatnonzero(system.levels > 1)
    store = np.flatnonzero([one.forced_outage_rate > 0 for one in case.stores])
    levels = np.append(system.levels[outage_table] - 1, np.ones(len(store), int))
    outage = np.zeros((len(levels), levels.max(initial=1)))
    outage[: len(outage_table)] = system.probability[outage_table, : outage.shape[1]]
    outage[len(outage_table) :, 0] = [case.stores[index].forced_outage_rate for index in store]
    outage *= np.arange(outage.shape[1]) < levels[:, None]
    repair = np.append(
        system.net_repair_rate[outage_table, 0], [1 / (case.stores[index].mttr_h or np.nan) for index in store]
    )
    rate_profiles = [system.rate_profiles[index] for index in outage_table]
    rate_profiles += [(case.stores[index].failure_profile, case.stores[index].repair_profile) for index in store]
    return Components(outage_table, store, levels, outage, repair * case.step_hours, whole_steps, rate_profiles)
