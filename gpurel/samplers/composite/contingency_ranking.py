"""Ranking the outages of a branch and a few units by how likely they are to overload another branch.

There are too many such combinations to meet by chance, and together they can matter. The ranking uses distribution
factors alone. Every unit runs at the same share of what it has available, and each branch's flow is taken as normal,
with the variance that the units' outages give it. If the mean flow is z standard deviations from a rating, then

    probability of the contingency = probability of the branch outage, if any, * Phi(-z).

The contingency takes out the units whose loss adds most to that flow. The ranking only chooses states for the search
for dual cuts, so an error in it causes no bias.

A *unit* here is an outage table of generators, which can hold several machines of one plant. They go out together.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from gpurel.networks.dc.power_flow_network import PowerFlowNetwork

_MOST_CONTINGENCIES = 1200
_MOST_UNITS = 4  # in a contingency
_MOST_DEVIATIONS = 6.0  # a flow that is further from its rating is ignored
_MONITORED_WHEN_INTACT = _MOST_CONTINGENCIES // 8  # the branches nearest their ratings, with none out
_MONITORED_PER_OUTAGE = 3
# A branch is monitored after an outage only if its mean flow grows by this factor. Others are left to the intact case.
_LEAST_FLOW_GROWTH = 1.02
_OUTAGES_AT_ONCE = 256  # this bounds the memory of arrays [outages, branches]
_ISLANDING_TOLERANCE = 1e-7  # an outage splits the network if less of a transfer between its ends goes by other paths
_TINY = 1e-9  # the least supply in MW, and the least variance in MW^2, to divide by


class _Contingency(NamedTuple):
    """Some outages to take together. Contingencies sort by their probability."""

    log_probability: float
    outage_tables: tuple[int, ...]  # that of the branch, if any, and then those of the units


class _IntactFlows(NamedTuple):
    """The flows with every branch in service, and how the outages of units move them."""

    units: np.ndarray  # int[units]: the outage tables of the units that can fail
    largest_outage_mw: np.ndarray  # [units]
    mean: np.ndarray  # [branches]: MW
    variance: np.ndarray  # [branches]: MW^2
    per_mw_lost: np.ndarray  # [units, branches]: the change of flow when a unit loses a MW and the others make it up
    per_deviation: np.ndarray  # [units, branches]: the same for one standard deviation of the unit's outage
    forward_rating: np.ndarray  # [branches]: MW
    reverse_rating: np.ndarray  # [branches]: MW

    def deviations_to_rating(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return how many standard deviations flows [..., branches] are from the nearer of their ratings."""
        headroom = np.minimum(self.forward_rating - mean, self.reverse_rating + mean)
        return headroom / np.sqrt(np.maximum(variance, _TINY))

    def worst_units(self, flow: float, per_mw_lost: np.ndarray) -> list[int]:
        """Return the outage tables of the units that add most to one branch's `flow`, given `per_mw_lost[units]`."""
        added_mw = np.sign(flow) * per_mw_lost * self.largest_outage_mw
        worst = np.argsort(-added_mw)[:_MOST_UNITS]
        return self.units[worst[added_mw[worst] > 0]].tolist()


def _intact_flows(
    network: PowerFlowNetwork, ptdf: np.ndarray, units: np.ndarray, row: int, load_factor: float
) -> _IntactFlows:
    """Return the flows in that row, from the power transfer distribution factors `ptdf[buses, branches]`."""
    system = network.system
    rows = np.array([row])
    bus = system.place[units]
    outage_mw = system.values[units] * system.scale(rows, units).T  # [units, levels]
    probability = system.probability[units]
    mean_outage = (outage_mw * probability).sum(1)
    outage_deviation = np.sqrt((outage_mw**2 * probability).sum(1) - mean_outage**2)

    supply = system.capacity[row] - np.bincount(bus, mean_outage, system.areas)  # [buses]
    load = system.load[row] * load_factor
    total_supply = max(supply.sum(), _TINY)
    participation = supply / total_supply
    loading = min(load.sum() / total_supply, 1)  # the share of its available capacity at which every unit runs

    per_mw_lost = (participation @ ptdf - ptdf[bus]) * loading
    per_deviation = per_mw_lost * outage_deviation[:, None]
    forward_rating, reverse_rating = network.grid.ratings(rows)[:, 0, : network.grid.branches]
    return _IntactFlows(
        units=units,
        largest_outage_mw=outage_mw[:, 0],
        mean=(participation * load.sum() - load) @ ptdf + network.dc_solver.intact.fixed_shift_flows,
        variance=(per_deviation**2).sum(0),
        per_mw_lost=per_mw_lost,
        per_deviation=per_deviation,
        forward_rating=forward_rating,
        reverse_rating=reverse_rating,
    )


def _unit_contingencies(flows: _IntactFlows) -> Iterator[_Contingency]:
    """Yield the outages of units that threaten a branch of the intact network."""
    deviations = flows.deviations_to_rating(flows.mean, flows.variance)
    for branch in np.argsort(deviations)[:_MONITORED_WHEN_INTACT]:
        if deviations[branch] < _MOST_DEVIATIONS:
            units = flows.worst_units(flows.mean[branch], flows.per_mw_lost[:, branch])
            yield _Contingency(log_probability=log_ndtr(-deviations[branch]), outage_tables=tuple(units))


def _outage_distribution_factors(ptdf: np.ndarray, ends: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Return the share [outages, branches] of the flow of each branch in `out` that moves to each other branch.

    It is 0 for an outage that splits the network. `ends`, of shape [2, branches], holds each branch's two buses.
    """
    transfer = ptdf[ends[0, out]] - ptdf[ends[1, out]]  # the flows of a MW sent from one end to the other
    by_other_paths = 1 - transfer[np.arange(len(out)), out, None]
    return transfer / np.where(np.abs(by_other_paths) < _ISLANDING_TOLERANCE, np.inf, by_other_paths)


def _branch_contingencies(
    network: PowerFlowNetwork, ptdf: np.ndarray, flows: _IntactFlows, branch_tables: np.ndarray
) -> Iterator[_Contingency]:
    """Yield the outage of each of `branch_tables`, with the units that then threaten another branch."""
    system = network.system
    out = system.place[branch_tables] - system.areas
    lodf = _outage_distribution_factors(ptdf, network.grid.ends, out)

    # Each is [outages, branches]. After an outage, a branch carries its own flow plus `lodf` times the lost one's.
    mean = flows.mean + lodf * flows.mean[out, None]
    twice_covariance = 2 * flows.per_deviation[:, out].T @ flows.per_deviation
    variance = flows.variance + lodf * (twice_covariance + lodf * flows.variance[out, None])
    deviations = flows.deviations_to_rating(mean, variance)
    deviations[np.abs(mean) < _LEAST_FLOW_GROWTH * np.abs(flows.mean)] = np.inf
    deviations[np.arange(len(out)), out] = np.inf  # the branch that is out carries nothing

    monitored = np.argsort(deviations, axis=1)[:, :_MONITORED_PER_OUTAGE]
    for outage, table in enumerate(branch_tables.tolist()):
        for branch in monitored[outage]:
            if deviations[outage, branch] < _MOST_DEVIATIONS:
                per_mw_lost = flows.per_mw_lost[:, branch] + lodf[outage, branch] * flows.per_mw_lost[:, out[outage]]
                units = flows.worst_units(mean[outage, branch], per_mw_lost)
                log_probability = np.log(system.probability[table, 0]) + log_ndtr(-deviations[outage, branch])
                yield _Contingency(log_probability=log_probability, outage_tables=(table, *units))


def ranked_contingencies(network: PowerFlowNetwork, row: int, load_factor: float) -> list[tuple[int, ...]]:
    """Return sets of outage tables to take out together in that row, likeliest to cause an overload first.

    There are none if no unit can fail, or if the network keeps no distribution factors.
    """
    system = network.system
    ptdf = network.dc_solver.screen.ptdf
    units = np.flatnonzero((system.place < system.areas) & (system.levels > 1))
    if ptdf is None or not len(units):
        return []

    flows = _intact_flows(network, ptdf, units, row, load_factor)
    contingencies = list(_unit_contingencies(flows))
    is_branch = (system.place >= system.areas) & (system.place < system.areas + network.grid.branches)
    branch_tables = np.flatnonzero(is_branch)
    for start in range(0, len(branch_tables), _OUTAGES_AT_ONCE):
        contingencies += _branch_contingencies(network, ptdf, flows, branch_tables[start : start + _OUTAGES_AT_ONCE])

    contingencies.sort(reverse=True)
    distinct = dict.fromkeys(contingency.outage_tables for contingency in contingencies)
    return list(distinct)[:_MOST_CONTINGENCIES]
