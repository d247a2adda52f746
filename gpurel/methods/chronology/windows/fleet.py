"""The components that can fail, as the tilts see them: by the MW that each outage takes from a set of nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Store
from gpurel.case.forecast import Forecast
from gpurel.case.storage import store_ratings
from gpurel.methods.chronology.components import Components
from gpurel.methods.chronology.windows.directions import ANY_CIRCUIT, Directions, load_errors
from gpurel.system.arrays import System, streams_of
from gpurel.system.outage_tables import log_sum_exp
from gpurel.system.ties import Ties
from gpurel_kernels.cpu import chains as kernel
from gpurel_kernels.store_ratings import Ratings

_NO_NODE = -1  # of a tie
_FIRST_STORE_STREAM = 1 << 32  # the streams of units and ties are 32-bit numbers, so no store shares one
_TIGHTEST_ROWS = 256  # a plant's profile and maintenance are averaged over so many rows of least margin
_USUAL_DISCHARGE_H = 4.0  # a store is taken to spread its energy over a shortage of this length
_NEEDED_OUTAGE_PROBABILITY = 0.9  # to which a direction raises that of a circuit that it needs out
_TINY = 1e-300  # divides in place of 0


@dataclass(frozen=True)
class Fleet:
    """The units, ties and stores that can fail, in the order of `components`. Under a power flow, ties are circuits."""

    components: Components
    forecast: Forecast
    stream: np.ndarray  # [components]: the number of each one's random stream
    node: np.ndarray  # [components]: of a unit or a store; `_NO_NODE` for a tie
    outage_mw: np.ndarray  # [components]: what the deepest outage of a unit or a store takes from its node
    depth: np.ndarray  # [components, levels]: each outage level as a share of the deepest
    ties: Ties  # those that can fail

    @cached_property
    def is_tie(self) -> np.ndarray:
        """bool[components]: true for a tie, and false for a unit or a store."""
        return np.asarray(self.node == _NO_NODE)

    @cached_property
    def depth_variance(self) -> np.ndarray:
        """The variance [components] of each one's depth of outage, which is 0 while it is in service."""
        probability = self.components.outage
        mean_square = (probability * self.depth**2).sum(1)
        mean = (probability * self.depth).sum(1)
        return np.asarray(mean_square - mean**2).clip(0)

    def coefficients(self, members: np.ndarray, max_outage_mw: np.ndarray | float = np.inf) -> np.ndarray:
        """Returns the MW [sets, components] that each deepest outage takes from each of `members[sets, nodes]`.

        An outage of more than `max_outage_mw`, which is one number or one for each set, counts as 0.
        """
        mw = members[:, self.node] * self.outage_mw  # a tie's `_NO_NODE` picks the last node, and is overwritten next
        mw[:, self.is_tie] = self.ties.across(members)
        return np.where(mw > np.reshape(max_outage_mw, (-1, 1)), 0.0, mw)

    def coefficients_of_set(self, members: np.ndarray, max_outage_mw: float = np.inf) -> np.ndarray:
        """Returns the `coefficients` [components] of the one set `members[nodes]`."""
        return np.asarray(self.coefficients(members[None], max_outage_mw)[0])

    def chains(self, directions: Directions) -> kernel.Chains:
        """Returns the components' Markov chains and those directions, as the kernels take them."""
        true_rates = self.components.true
        chain = np.zeros(len(self.node), kernel.CHAIN)
        chain["stream"] = self.stream
        with np.errstate(divide="ignore"):  # a probability of 1 gives a mean of 0
            chain["mean_up"] = -1 / np.log1p(-true_rates.failure[0])
            chain["mean_down"] = -1 / np.log1p(-true_rates.repair[0])
        chain["unavailability"] = self.components.outage.sum(1)
        chain["levels"] = self.components.levels

        coefficient = np.ascontiguousarray(self.coefficients(directions.members, directions.max_outage_mw))
        coefficient[np.ix_(~directions.counts_ties, self.is_tie)] = 0
        return kernel.Chains(
            chain=chain,
            probability=np.ascontiguousarray(self.components.outage),
            depth=self.depth,
            coefficient=coefficient,
            log_odds=self._log_odds(directions.circuits_out),
        )

    def _log_odds(self, circuits_out: np.ndarray) -> np.ndarray:
        """Returns the log odds ratios [directions, components] that make each direction's circuits likely to be out."""
        unavailability = self.components.outage.sum(1)
        is_needed = (circuits_out[:, :, None] == self.stream).any(1)
        raised = np.where(is_needed, _NEEDED_OUTAGE_PROBABILITY, 0.0)

        # A direction that takes any circuit has about one out, chosen by the root of its unavailability.
        circuit_weight = np.where(self.is_tie, np.sqrt(unavailability), 0.0)
        circuit_share = circuit_weight / max(circuit_weight.sum(), _TINY)
        raised[circuits_out[:, 0] == ANY_CIRCUIT] = np.minimum(circuit_share, _NEEDED_OUTAGE_PROBABILITY)

        raised = np.maximum(raised, unavailability)
        return np.asarray(np.log(raised / unavailability) + np.log((1 - unavailability) / (1 - raised)))

    def log_normalisers(self, chains: kernel.Chains, direction: int, load_mw: float, theta: np.ndarray) -> np.ndarray:
        """Returns a tilt's log normaliser psi for each `theta`, in a direction of `chains` whose load is `load_mw`.

            psi = log E exp(theta x MW lost + the log odds of what is out)

        The components and the load forecast are independent, so psi is a sum over them.
        """
        counted = np.flatnonzero(chains.coefficient[direction] + chains.log_odds[direction])
        probability = self.components.outage[counted]
        exponent = np.outer(theta, chains.coefficient[direction, counted]) + chains.log_odds[direction, counted]
        # Each component's expectation is divided by the factor of its deepest outage, so that nothing overflows.
        expectation = (1 - probability.sum(1)) * np.exp(-exponent)
        expectation += (probability * np.exp(exponent[..., None] * (self.depth[counted] - 1))).sum(2)
        by_outages = (exponent + np.log(expectation)).sum(1)

        by_load_cell = np.log(self.forecast.probability) + np.outer(theta * load_mw, load_errors(self.forecast))
        return np.asarray(by_outages + log_sum_exp(by_load_cell))


def _usual_output(case: Case, store: Store) -> float:
    """Returns the MW that a store gives in a usual shortage: its inflow, and what it can have gathered."""
    ratings = Ratings._make(float(series.mean()) for series in store_ratings(case, store))
    gathered_mwh = case.horizon_h * (ratings.draw + max(ratings.inflow - ratings.output, 0))
    usable_mwh = min(store.initial_soc * ratings.ceiling + gathered_mwh, ratings.ceiling) - ratings.floor
    discharge_mw = min(ratings.discharge, usable_mwh / _USUAL_DISCHARGE_H)
    return float(min(ratings.output, ratings.inflow + discharge_mw))


def fleet_of(case: Case, system: System, components: Components, ties: Ties) -> Fleet:
    """Builds the fleet whose nodes are the areas of `case` and `system`. `ties` are the system's, rated in MW.

    Under a power flow, `case` must be the grid's `bus_case`, whose areas are the buses.
    """
    outage_table = components.outage_table  # of each unit and tie, which come before the stores
    place = system.place[outage_table]
    is_unit = place < system.areas
    tie_number = place[~is_unit] - system.areas
    tightest_rows = np.argsort(system.capacity.sum(1) - system.load.sum(1), kind="stable")[:_TIGHTEST_ROWS]
    unit_mw = system.values[outage_table, 0] * system.scale(tightest_rows, outage_table).mean(0)

    stores = [case.stores[number] for number in components.store]
    store_stream = _FIRST_STORE_STREAM + streams_of([store.name for store in stores]).astype(int)
    store_node = [case.areas.index(store.area) for store in stores]
    store_mw = [_usual_output(case, store) for store in stores]

    levels = components.outage.shape[1]
    depth = np.ones(components.outage.shape)
    depth[: len(outage_table)] = system.values[outage_table, :levels] / system.values[outage_table, :1]
    return Fleet(
        components=components,
        forecast=system.forecast,
        stream=np.append(system.streams[outage_table], store_stream),
        node=np.append(np.where(is_unit, place, _NO_NODE), store_node).astype(int),
        outage_mw=np.append(unit_mw, store_mw),
        depth=depth,
        ties=Ties._make(column[tie_number] for column in ties),
    )
