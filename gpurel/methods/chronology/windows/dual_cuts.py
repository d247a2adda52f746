"""Aiming at the failure modes that a DC power flow adds to those of the areas.

The bus prices of a solved state give a *dual cut*: a lower bound on the shed of every state with the same circuits out,
which is linear in supply and load. A cut is ranked like a set of areas, with each bus counted by its price, and its
direction also makes those circuits likely to be out. One more direction takes out any circuit, for the failure modes
that no cut foresees.
"""

from typing import NamedTuple

import numpy as np

from gpurel.methods.chronology.windows.aiming import TINY_RISK, Aim, risk_of, spread_over_steps
from gpurel.methods.chronology.windows.directions import ANY_CIRCUIT, MOST_CIRCUITS_OUT, NO_CIRCUIT, Directions
from gpurel.methods.chronology.windows.fleet import Fleet
from gpurel.methods.chronology.windows.outage_distribution import OutageDistribution
from gpurel.methods.chronology.windows.proposal import Tilts, concatenate_tilts
from gpurel.methods.chronology.windows.search import Search
from gpurel.networks.dc.power_flow_network import PowerFlowNetwork
from gpurel.samplers.composite.dual_cuts import DualCut, DualCutSearch

_MOST_CUTS = 64
_LEAST_SHARE = 1e-2  # a failure mode is tilted on a day if it has this share of the risk of that day's riskiest mode
_UNFORESEEN_SHARE = 0.15  # of the mean risk of a day, which every day gives to the outage of any circuit
_LONGEST_OUTAGE_MEMORIES = 2  # a cut's outage is taken to last no longer than so many times its `memory_steps`


class _FailureMode(NamedTuple):
    """One direction over the buses, and how each day is tilted in it."""

    supply_price: np.ndarray  # [buses]: MW lost for each MW of outage
    load_mw: float  # the buses' load, each counted by its price, in the row of least margin
    circuits_out: np.ndarray  # [MOST_CIRCUITS_OUT], as in `Directions`
    memory_steps: float  # how long its outages stay correlated
    # The other fields have the shape [days].
    risk: np.ndarray  # as in `Aim`
    theta: np.ndarray  # per MW
    centre_step: np.ndarray  # this and the next are as in `AreaSet`
    first_loss_step: np.ndarray


def _likeliest_cuts(network: PowerFlowNetwork) -> list[DualCut]:
    """Searches the hardest step for dual cuts, and returns the likeliest that need few enough circuits out.

    It resets the network's counts of solver failures.
    """
    cut_search = DualCutSearch(network)
    cut_search.scan()
    network.solver_failures[:] = 0  # those of the training are in no estimate
    ranked_cuts = cut_search.ranked(_MOST_CUTS).cuts
    # The first cut is the whole system, which the areas have already.
    return [cut for cut in ranked_cuts[1:] if len(cut.outage_tables) <= MOST_CIRCUITS_OUT]


def _mode_of_cut(cut: DualCut, network: PowerFlowNetwork, fleet: Fleet, search: Search) -> _FailureMode:
    """Ranks the days under one cut, and finds the tilt of the units that violates it on each."""
    system = network.system
    supply_price = np.maximum(cut.bus_dual, 0)
    load = system.load @ np.minimum(cut.bus_dual, 1)
    margin = system.capacity @ supply_price - load + cut.allowance
    load_mw = load[margin.argmin()]
    coefficient = np.where(fleet.is_tie, 0.0, fleet.coefficients_of_set(supply_price))
    distribution = OutageDistribution(fleet, coefficient, load_mw)

    circuit_tables = list(cut.outage_tables)
    circuits_out = np.full(MOST_CIRCUITS_OUT, NO_CIRCUIT)
    circuits_out[: len(circuit_tables)] = system.streams[circuit_tables]
    memory_steps = np.float64(distribution.memory_steps)
    if circuit_tables:  # the cut holds until the first of its circuits is repaired
        repair_rate = fleet.components.true.repair[0]
        memory_steps = 1 / repair_rate[np.isin(fleet.stream, circuits_out)].sum()

    store_share = supply_price[network.grid.store_bus]
    reserves = search.ranking.reserves(margin, store_share, _LONGEST_OUTAGE_MEMORIES * memory_steps)
    # Brief outages have several chances a day.
    chances_a_day = 1 + search.day_steps / 2 / memory_steps
    circuits_probability = min(system.probability[circuit_tables, 0].prod() * chances_a_day, 1)
    return _FailureMode(
        supply_price=supply_price,
        load_mw=load_mw,
        circuits_out=circuits_out,
        memory_steps=memory_steps,
        risk=risk_of(distribution.exceedance(reserves.mw)) * circuits_probability,
        theta=distribution.theta_towards(reserves.mw),
        centre_step=reserves.centre_step,
        first_loss_step=reserves.last_step,
    )


def _mode_of_any_circuit(foreseen_risk: np.ndarray, bus_count: int, fleet: Fleet, search: Search) -> _FailureMode:
    """Returns the mode that takes out any circuit and tilts no unit. `foreseen_risk[days]` is that of all others."""
    circuits_out = np.full(MOST_CIRCUITS_OUT, NO_CIRCUIT)
    circuits_out[0] = ANY_CIRCUIT
    repair_rate = fleet.components.true.repair[0][fleet.is_tie]
    risk = _UNFORESEEN_SHARE * np.average(foreseen_risk, weights=search.weather_probability) + TINY_RISK
    middle_step = (search.days.first + search.days.end) // 2
    return _FailureMode(
        supply_price=np.zeros(bus_count),
        load_mw=0.0,
        circuits_out=circuits_out,
        memory_steps=1 / np.median(repair_rate) if len(repair_rate) else np.inf,
        risk=np.full(len(middle_step), risk),
        theta=np.zeros(len(middle_step)),
        centre_step=middle_step,
        first_loss_step=middle_step,
    )


def _directions_of(modes: list[_FailureMode]) -> Directions:
    return Directions(
        members=np.array([mode.supply_price for mode in modes]),
        max_outage_mw=np.full(len(modes), np.inf),
        load_mw=np.array([mode.load_mw for mode in modes]),
        counts_ties=np.zeros(len(modes), bool),
        circuits_out=np.array([mode.circuits_out for mode in modes]),
    )


def with_dual_cuts(network: PowerFlowNetwork, fleet: Fleet, search: Search, area_aim: Aim) -> Aim:
    """Returns `area_aim` with the network's likeliest cuts added, and with all its directions over the buses.

    The nodes of `fleet` are the buses, while `search` is over the areas.
    """
    modes = [_mode_of_cut(cut, network, fleet, search) for cut in _likeliest_cuts(network)]
    mode_risk = np.zeros((len(modes) + 1, len(area_aim.risk)))  # the last row is for the outage of any circuit
    for number, mode in enumerate(modes):
        mode_risk[number] = mode.risk
    any_circuit = _mode_of_any_circuit(area_aim.risk + mode_risk.sum(0), network.system.areas, fleet, search)
    modes.append(any_circuit)
    mode_risk[-1] = any_circuit.risk
    least_risk = _LEAST_SHARE * mode_risk.max(0)

    # Until they are normalised, the shares are risks, so that the areas and the modes divide each day by those.
    area_tilts = area_aim.tilts
    parts = [area_tilts._replace(share=area_tilts.share * area_aim.risk[area_tilts.span])]
    for direction, mode in enumerate(modes, start=len(area_aim.directions.members)):
        day = np.flatnonzero(mode.risk >= least_risk)
        at_centre = Tilts(
            span=day,
            step=mode.centre_step[day],
            direction=np.full(len(day), direction),
            theta=mode.theta[day],
            share=mode.risk[day],
        )
        parts.append(spread_over_steps(at_centre, mode.first_loss_step[day], mode.memory_steps, search.days))
    tilts = concatenate_tilts(parts)

    # Each bus becomes a member of the sets that hold its area.
    area_directions = area_aim.directions._replace(members=area_aim.directions.members @ network.grid.in_area.T)
    return Aim(
        directions=area_directions.followed_by(_directions_of(modes)),
        tilts=tilts.where(tilts.share > 0).normalised(),
        risk=area_aim.risk + mode_risk.sum(0),
        loss_days=area_aim.loss_days,
    )
