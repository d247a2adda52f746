"""Directions in which outages are tilted: the MW that a set of areas loses, and how that is distributed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Store
from gpurel.case.forecast import Forecast
from gpurel.case.storage import store_ratings
from gpurel.methods.chronology.components import Components
from gpurel.system.arrays import System, streams_of
from gpurel.system.outage_tables import log_sum_exp
from gpurel.system.ties import Ties
from gpurel_kernels.cpu import chains as kernel
from gpurel_kernels.cpu.probes import convolve
from gpurel_kernels.store_ratings import Ratings

_HARD_ROWS = 256  # over which a plant's profile and maintenance are averaged
_USUAL_DISCHARGE_H = 4.0
_BINS = 2048
_TILTS = 64
_DOMINANT = 2.0  # standard deviations of all smaller outages
_MOST_DOMINANT = 3
_NEEDED_OUT = 0.9  # the probability of an outage that a direction needs
MOST_CIRCUITS_OUT = 3
NO_CIRCUIT, ANY_CIRCUIT = -1, -2


class Directions(NamedTuple):
    """Each counts the MW that a set of nodes loses: its units and stores, its ties in, and the load forecast's error.

    The nodes are areas, or the buses of a power flow.
    """

    members: np.ndarray  # [directions, nodes]: 1 inside the set; or the prices of a dual cut
    largest_mw: np.ndarray  # a larger outage is not counted, and so not tilted
    load_mw: np.ndarray  # of the set, when it is hard pressed
    counts_ties: np.ndarray  # bool
    circuits_out: np.ndarray  # [directions, MOST_CIRCUITS_OUT]: the streams of those that it needs out, or `NO_CIRCUIT`


def directions_of_sets(members: np.ndarray, largest_mw: np.ndarray, load_mw: np.ndarray) -> Directions:
    none_out = np.full((len(members), MOST_CIRCUITS_OUT), NO_CIRCUIT)
    return Directions(members.astype(float), largest_mw, load_mw, np.ones(len(members), bool), none_out)


def load_errors(forecast: Forecast) -> np.ndarray:
    """[cells]: each one's load factor less 1, at its edge nearest the forecast."""
    return forecast.factor(np.clip(0, forecast.low, forecast.high)) - 1


@dataclass(frozen=True)
class Fleet:
    """Everything that can fail, by what its outage takes from the nodes."""

    components: Components
    forecast: Forecast
    stream: np.ndarray  # [components]
    node: np.ndarray  # [components]; -1 for a tie
    mw: np.ndarray  # [components]: of a unit's or a store's deepest outage
    depth: np.ndarray  # [components, levels]: each outage as a share of the deepest
    ties: Ties  # those that can fail

    def coefficients(self, members: np.ndarray, largest_mw: np.ndarray | float = np.inf) -> np.ndarray:
        """[sets, components]: the MW that each deepest outage takes from each set."""
        mw = members[:, self.node] * self.mw
        mw[:, self.node < 0] = self.ties.across(members)
        return np.where(mw > np.reshape(largest_mw, (-1, 1)), 0.0, mw)

    @cached_property
    def variance(self) -> np.ndarray:
        """[components]: of the depth of its outage."""
        outage = self.components.outage
        return np.asarray((outage * self.depth**2).sum(1) - (outage * self.depth).sum(1) ** 2).clip(0)

    def chains(self, directions: Directions) -> kernel.Chains:
        true = self.components.true
        chain = np.zeros(len(self.node), kernel.CHAIN)
        chain["stream"] = self.stream
        with np.errstate(divide="ignore"):
            chain["mean_up"] = -1 / np.log1p(-true.failure[0])
            chain["mean_down"] = -1 / np.log1p(-true.repair[0])
        chain["unavailability"] = self.components.outage.sum(1)
        chain["levels"] = self.components.levels
        coefficient = np.ascontiguousarray(self.coefficients(directions.members, directions.largest_mw))
        coefficient[np.ix_(~directions.counts_ties, self.node < 0)] = 0
        outage = np.ascontiguousarray(self.components.outage)
        return kernel.Chains(chain, outage, self.depth, coefficient, self._log_odds(directions.circuits_out))

    def _log_odds(self, circuits_out: np.ndarray) -> np.ndarray:
        """[directions, components]: what makes the circuits that each needs likely to be out."""
        true = self.components.outage.sum(1)
        any_one = np.sqrt(true) * (self.node < 0)
        wanted = _NEEDED_OUT * (circuits_out[:, :, None] == self.stream).any(1)
        wanted[circuits_out[:, 0] == ANY_CIRCUIT] = np.minimum(any_one / max(any_one.sum(), 1e-300), _NEEDED_OUT)
        wanted = np.maximum(wanted, true)
        return np.asarray(np.log(wanted / true) + np.log((1 - true) / (1 - wanted)))

    def log_normalisers(self, chains: kernel.Chains, direction: int, load_mw: float, theta: np.ndarray) -> np.ndarray:
        """psi = log E exp(theta x MW lost + the log odds of what is out), for each of `theta`."""
        counted = np.flatnonzero(chains.coefficient[direction] + chains.log_odds[direction])
        outage = self.components.outage[counted]
        exponent = np.outer(theta, chains.coefficient[direction, counted]) + chains.log_odds[direction, counted]
        # Relative to the deepest outage, so that nothing overflows.
        relative = (1 - outage.sum(1)) * np.exp(-exponent)
        relative += (outage * np.exp(exponent[..., None] * (self.depth[counted] - 1))).sum(2)
        by_load = np.log(self.forecast.probability) + np.outer(theta * load_mw, load_errors(self.forecast))
        return np.asarray((exponent + np.log(relative)).sum(1) + log_sum_exp(by_load))


def _usual_output(case: Case, store: Store) -> float:
    """The MW that a store gives in a shortage: its inflow, and what it can have gathered."""
    rated = Ratings(*(float(series.mean()) for series in store_ratings(case, store)))
    gathered = case.horizon_h * (rated.draw + max(rated.inflow - rated.output, 0))
    energy = min(store.initial_soc * rated.ceiling + gathered, rated.ceiling) - rated.floor
    return float(min(rated.output, rated.inflow + min(rated.discharge, energy / _USUAL_DISCHARGE_H)))


def fleet_of(case: Case, system: System, components: Components, ties: Ties) -> Fleet:
    """The areas of `case` and `system` are the nodes. `ties` are those of `system`, with their ratings in MW."""
    outage_table = components.outage_table
    is_unit = system.place[outage_table] < system.areas
    levels = components.outage.shape[1]
    hard_rows = np.argsort(system.capacity.sum(1) - system.load.sum(1), kind="stable")[:_HARD_ROWS]
    stores = [case.stores[number] for number in components.store]
    store_mw = [_usual_output(case, store) for store in stores]
    unit_node = np.where(is_unit, system.place[outage_table], -1)
    depth = np.ones(components.outage.shape)
    depth[: len(outage_table)] = system.values[outage_table, :levels] / system.values[outage_table, :1]
    return Fleet(
        components=components,
        forecast=system.forecast,
        stream=np.append(
            system.streams[outage_table], (1 << 32) + streams_of([store.name for store in stores]).astype(int)
        ),
        node=np.append(unit_node, [case.areas.index(store.area) for store in stores]).astype(int),
        mw=np.append(system.values[outage_table, 0] * system.scale(hard_rows, outage_table).mean(0), store_mw),
        depth=depth,
        ties=Ties(*(column[system.place[outage_table][~is_unit] - system.areas] for column in ties)),
    )


class TiltedOutages:
    """The distribution of the MW that one direction loses, on a grid. It only steers, so rounding does no harm."""

    def __init__(self, fleet: Fleet, coefficient: np.ndarray, load_mw: float) -> None:
        counted = np.flatnonzero(coefficient)
        outage = fleet.components.outage[counted]
        sizes = coefficient[counted, None] * fleet.depth[counted]
        variance = coefficient[counted] ** 2 * fleet.variance[counted]
        by_load = load_mw * load_errors(fleet.forecast)
        self.mean = float((outage * sizes).sum())
        self.deviation = float(np.sqrt(variance.sum() + fleet.forecast.probability @ by_load**2))
        rates = fleet.components.true
        forgetting = (rates.repair[0] + rates.failure[0])[counted]
        self.memory_steps = float(variance @ (1 / forgetting) / variance.sum()) if variance.any() else np.inf

        reach = self.mean + 12 * np.sqrt(variance.sum()) + np.sort(sizes[:, 0])[-4:].sum()
        bin_mw = max(min(reach, sizes[:, 0].sum()) + np.ptp(by_load), 1e-6) / (_BINS - 4)
        by_outages = np.empty(_BINS)
        convolve(sizes / bin_mw, outage, by_outages, np.empty(_BINS))
        shift = np.round((by_load - by_load.min()) / bin_mw).astype(int)
        bins = np.minimum(np.arange(_BINS) + shift[:, None], _BINS - 1)
        self._probability = np.bincount(bins.ravel(), np.outer(fleet.forecast.probability, by_outages).ravel(), _BINS)
        self._mw = by_load.min() + bin_mw * np.arange(_BINS)
        possible = self._mw[self._probability > 1e-100]
        self.least, self.most = float(possible[0]), float(possible[-1])
        self._tail = np.cumsum(self._probability[::-1])[::-1]
        self._tail_mw = np.cumsum((self._probability * self._mw)[::-1])[::-1]
        self._scale_mw = max(self.deviation, sizes.max(initial=0), 1e-6), 8 * bin_mw

    def exceedance(self, mw: np.ndarray) -> np.ndarray:
        """The probability of losing more than `mw`."""
        return np.asarray(np.append(self._tail, 0.0)[np.searchsorted(self._mw, mw, "right")])

    def mean_beyond(self, mw: np.ndarray) -> np.ndarray:
        """The mean MW lost, given that it is more than `mw`; or the most, where that cannot be."""
        first = np.minimum(np.searchsorted(self._mw, mw, "right"), np.searchsorted(self._mw, self.most))
        return np.asarray(self._tail_mw[first] / self._tail[first])

    def tilt_towards(self, mw: np.ndarray) -> np.ndarray:
        """The theta, from a short list, under which the mean MW lost is nearest `mw`: the cross-entropy tilt."""
        coarse, fine = self._scale_mw
        theta = np.append(0, np.geomspace(0.1 / coarse, max(1 / fine, 30 / coarse), _TILTS))
        logs = np.log(np.maximum(self._probability, 1e-300)) + np.outer(theta, self._mw)
        tilted_mean = np.exp(logs - log_sum_exp(logs)[:, None]) @ self._mw
        # Short of the very top, which no finite tilt reaches.
        aim = np.minimum(mw, self.most - 0.05 * (self.most - self.mean))
        return np.asarray(theta[np.searchsorted((tilted_mean[1:] + tilted_mean[:-1]) / 2, aim)])


def dominant_limits(fleet: Fleet, coefficient: np.ndarray) -> list[float]:
    """Values of `Directions.largest_mw` that leave out the largest outage, then the next, while those dominate.

    A single tilt would send nearly every sample the way of a dominant outage, and miss the losses without it.
    """
    limits: list[float] = []
    left = coefficient
    while len(limits) < _MOST_DOMINANT:
        limit = 0.9 * left.max(initial=0)
        left = np.where(left > limit, 0.0, left)
        if not left.any() or limit < _DOMINANT * np.sqrt(left**2 @ fleet.variance):
            break
        limits.append(limit)
    return limits
