"""Everything that can fail, each as a Markov chain between service and its levels of outage.

A *component* is a unit, a tie or a store that can fail. Its *state* is `IN_SERVICE`, or else the number of its outage
level, of which a unit with derated states has several; level 0 is the deepest. Every level is entered from full service
and left at the same repair rate mu. The failure rate that gives the unavailability U is then

    lambda = mu U / (1 - U).

All rates here are per time step. See "Time" in docs/chronology.md.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.system.arrays import System

IN_SERVICE = -1

_LEAST_AVAILABILITY = 1e-15  # keeps the failure rate of a component that is always out finite
_ROUNDING = 1e-9  # relative


class Chains(NamedTuple):
    """The components' chains under one or more *rate sets*, such as the true rates and some distorted ones."""

    outage: np.ndarray  # [rate sets, components, outage levels]: the stationary probability of each level
    failure: np.ndarray  # [rate sets, components]: the rate of leaving service, to any level
    repair: np.ndarray  # [rate sets, components]

    def draw(self, rate_set: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws states [n, components], each from the stationary distribution of its entry in `rate_set`."""
        cdf = np.cumsum(self.outage, axis=2).T
        levels, components, rate_sets = cdf.shape
        # Components come first, so that adding one leaves the draws of the others alone.
        uniform = rng.random((components, len(rate_set)))
        level = sum(uniform >= (threshold if rate_sets == 1 else threshold[:, rate_set]) for threshold in cdf)
        return np.where(level == levels, IN_SERVICE, level).T

    def outages_per_step(self) -> np.ndarray:
        """Returns the mean number [rate sets] of outages that end in a step, which is also the number that start."""
        return (self.repair * self.outage.sum(2)).sum(1)


@dataclass(frozen=True)
class Components:
    """The components of a case: first the units and ties, which are in its `System`, and then the stores."""

    outage_table: np.ndarray  # for each unit and tie, the index of its outage table in the `System`
    store: np.ndarray  # for each store that can fail, its index in `Case.stores`
    levels: np.ndarray  # [components]: the number of outage levels
    outage: np.ndarray  # [components, outage levels]: the true probability of each level, padded with zeros
    repair: np.ndarray  # [components]: the repair rate per step that the case gives, before any slowing
    whole_steps: bool  # whether components change only between steps; otherwise time is continuous
    rate_profiles: list[tuple[str | None, str | None]]  # the names of each one's failure profile and repair profile

    def chains(self, outage: np.ndarray) -> Chains:
        """Returns the chains with the true repair rates and the probabilities `outage[sets, components, levels]`."""
        unavailability = outage.sum(2)
        failure = self.repair * unavailability / np.maximum(1 - unavailability, _LEAST_AVAILABILITY)
        if self.whole_steps:
            # A rate is then a probability, and cannot exceed 1. Slowing both rates alike keeps the unavailability.
            slowing = np.maximum(np.maximum(failure, self.repair), 1)
        else:
            slowing = np.ones(unavailability.shape)
        return Chains(outage=outage, failure=failure / slowing, repair=self.repair / slowing)

    @cached_property
    def true(self) -> Chains:
        """The chains under the true rates, as a single rate set."""
        return self.chains(self.outage[None])

    @property
    def slowed(self) -> int:
        """The number of components whose rates had to be lowered to fit whole steps."""
        return int((self.true.repair < self.repair * (1 - _ROUNDING)).sum())

    def levels_of(self, system: System, state: np.ndarray) -> np.ndarray:
        """Returns `state[n, components]` as the levels [n, outage tables] that a network takes, without the stores."""
        level = np.tile(system.levels - 1, (len(state), 1))  # a table's last level is no outage
        system_state = state[:, : len(self.outage_table)]
        level[:, self.outage_table] = np.where(system_state == IN_SERVICE, level[:, self.outage_table], system_state)
        return level

    def states_of(self, level: np.ndarray) -> np.ndarray:
        """Returns a sampler's `level[n, outage tables]` as the states [n, units and ties]. It undoes `levels_of`."""
        component_level = level[:, self.outage_table]
        no_outage = self.levels[: len(self.outage_table)]
        return np.where(component_level == no_outage, IN_SERVICE, component_level)


def components_of(case: Case, system: System, whole_steps: bool) -> Components:
    """Returns the components of a case. `system` must have an outage table for each single unit."""
    outage_table = np.flatnonzero(system.levels > 1)
    store_numbers = np.flatnonzero([store.forced_outage_rate > 0 for store in case.stores])
    stores = [case.stores[number] for number in store_numbers]
    levels = np.append(system.levels[outage_table] - 1, np.ones(len(stores), int))

    most_levels = levels.max(initial=1)
    outage = np.zeros((len(levels), most_levels))
    outage[: len(outage_table)] = system.probability[outage_table, :most_levels]
    outage[len(outage_table) :, 0] = [store.forced_outage_rate for store in stores]
    outage *= np.arange(most_levels) < levels[:, None]  # drops each table's level of no outage

    # The net repair rate is repairs less failures. At level 0, the deepest, nothing more can fail, so it is the repair
    # rate itself. A store with no `mttr_h` would get NaN, but the plan refuses one that can fail.
    repairs_per_hour = np.append(
        system.net_repair_rate[outage_table, 0], [1 / (store.mttr_h or np.nan) for store in stores]
    )
    rate_profiles = [system.rate_profiles[table] for table in outage_table]
    rate_profiles += [(store.failure_profile, store.repair_profile) for store in stores]
    return Components(
        outage_table=outage_table,
        store=store_numbers,
        levels=levels,
        outage=outage,
        repair=repairs_per_hour * case.step_hours,
        whole_steps=whole_steps,
        rate_profiles=rate_profiles,
    )
