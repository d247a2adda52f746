"""Failure and repair rates that change from step to step.

If a component leaves its state on entering row r with probability p(r), the hazard of that row is -log(1 - p(r)). A
sojourn ends in the first row at which the hazard summed since its start exceeds an exponential draw. So a sojourn
still takes a single draw, however long it is. See "Rates that change" in docs/chronology.md.
"""

import numpy as np

from gpurel.case.case import Case, profile_of
from gpurel.methods.chronology.components import Chains, Components
from gpurel_kernels.histories import CONSTANT_RATE, Hazards

_FAILURE = 0  # this and the next index the two transitions, in the order of `Components.rate_profiles`
_REPAIR = 1
_MOST_PROBABILITY = 1 - 1e-16  # keeps the hazard of a certain change finite
_TINY = 1e-300  # stands in for 0 in a divisor


def _cumulative_hazards(case: Case, profiled_rates: list[tuple[float, str]]) -> np.ndarray:
    """Returns `Hazards.cumulative` [tables, rows + 1], whose last column is infinite.

    The first table serves every constant rate, and just counts the rows. One more follows for each of `profiled_rates`,
    which pair a probability per step with the name of the profile that multiplies it.
    """
    rows = len(case.load_mw)
    cumulative = np.full((1 + len(profiled_rates), rows + 1), np.inf)
    cumulative[CONSTANT_RATE, :-1] = np.arange(1, rows + 1)
    for table, (rate, profile) in zip(cumulative[1:], profiled_rates):
        probability = np.minimum(rate * case.profiles[profile], _MOST_PROBABILITY)
        table[:-1] = np.cumsum(-np.log1p(-probability))
    return cumulative


class VaryingRates:
    """The hazards of a case in which some component has a failure profile or a repair profile.

    The rates are taken as probabilities, so `components` must be in whole steps.

    Attributes:
        chains: a rate set for each scenario, with the stationary distribution of that scenario's first step. Its rates
            are those before any profile.
    """

    def __init__(self, case: Case, components: Components) -> None:
        self._steps = case.steps
        scenarios = len(case.load_mw) // case.steps
        rates = np.array([components.true.failure[0], components.true.repair[0]])  # [transitions, components]

        # Transitions with the same rate and the same profile share a table of hazards.
        table_numbers: dict[tuple[float, str], int] = {}
        self._table = np.full(rates.shape, CONSTANT_RATE, np.int32)
        first_rates = np.empty((*rates.shape, scenarios))
        for component, profiles in enumerate(components.rate_profiles):
            for transition, profile in enumerate(profiles):
                rate = rates[transition, component]
                first_rates[transition, component] = rate * profile_of(case, profile)[:: case.steps]
                if profile:
                    next_number = 1 + len(table_numbers)
                    self._table[transition, component] = table_numbers.setdefault((rate, profile), next_number)
        self._cumulative = _cumulative_hazards(case, list(table_numbers))

        unavailability = (first_rates[_FAILURE] / np.maximum(first_rates.sum(0), _TINY)).T
        level_shares = components.outage / components.outage.sum(1, keepdims=True)
        self.chains = Chains(
            outage=unavailability[..., None] * level_shares,
            failure=np.tile(rates[_FAILURE], (scenarios, 1)),
            repair=np.tile(rates[_REPAIR], (scenarios, 1)),
        )

    def hazards(self, width: int) -> Hazards:
        """Returns the kernel's tables, whose axis of components starts with a dummy and is padded to `width`."""
        padding = (1, width - len(self._table[_FAILURE]) - 1)
        return Hazards(
            cumulative=self._cumulative,
            failure=np.pad(self._table[_FAILURE], padding),
            repair=np.pad(self._table[_REPAIR], padding),
            steps=np.int32(self._steps),
        )

    def redraw(self, remaining: np.ndarray, scenario: np.ndarray, rng: np.random.Generator) -> None:
        """Draws again, in place, the steps `remaining[components, n]` of the outages with which histories start.

        Only the components that have a repair profile are changed. `scenario[n]` is that of each history.
        """
        for component in np.flatnonzero(self._table[_REPAIR] != CONSTANT_RATE):
            cumulative = self._cumulative[self._table[_REPAIR, component]]
            on_outage = np.flatnonzero(remaining[component])
            first_row = scenario[on_outage] * self._steps
            hazard_at_repair = cumulative[first_row] + rng.exponential(size=len(on_outage))
            remaining[component, on_outage] = np.searchsorted(cumulative, hazard_at_repair, "right") - first_row
