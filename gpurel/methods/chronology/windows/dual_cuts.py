"""Aiming at the ways to fail that a DC power flow adds to those of the areas: its dual cuts, with their outages."""

import numpy as np

from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.windows.aiming import Aim, all_of, relative_spread, spread_tilts, with_shares
from gpurel.methods.chronology.windows.directions import (
    ANY_CIRCUIT,
    MOST_CIRCUITS_OUT,
    NO_CIRCUIT,
    Directions,
    Fleet,
    TiltedOutages,
)
from gpurel.methods.chronology.windows.proposal import Tilts
from gpurel.methods.chronology.windows.search import Search
from gpurel.networks.power_flow import PowerFlowNetwork
from gpurel.samplers.composite.dual_cuts import DualCutSearch

_MOST_CUTS = 64
_LEAST_SHARE = 1e-2  # of a cut on a day, beside that day's likeliest
_UNFORESEEN = 0.15  # of the risk, given to any one circuit out on any day


def network_aim(simulation: Simulation, fleet: Fleet, search: Search, by_areas: Aim) -> Aim:
    """`by_areas` with the likeliest cuts beside it, and with directions over the buses, as `fleet` is."""
    network, system, days = simulation.network, simulation.network.system, search.days
    assert isinstance(network, PowerFlowNetwork)
    cut_search = DualCutSearch(network)
    cut_search.scan()
    network.solver_failures[:] = 0  # those of the training are in no estimate
    cuts = [cut for cut in cut_search.ranked(_MOST_CUTS)[1][1:] if len(cut.outage_tables) <= MOST_CIRCUITS_OUT]

    count = len(cuts) + 1
    directions = Directions(
        members=np.zeros((count, system.areas)),
        largest_mw=np.full(count, np.inf),
        load_mw=np.zeros(count),
        counts_ties=np.zeros(count, bool),
        circuits_out=np.full((count, MOST_CIRCUITS_OUT), NO_CIRCUIT),
    )
    risk, theta = np.zeros((2, count, len(days.first)))
    centre, last = np.tile((days.first + days.end) // 2, (2, count, 1))
    repair = simulation.components.true.repair[0]
    memory_steps = np.full(count, 1 / np.median(repair[fleet.node < 0]) if (fleet.node < 0).any() else np.inf)
    for number, cut in enumerate(cuts):
        supply_price, load_price = np.maximum(cut.price, 0), np.minimum(cut.price, 1)
        load = system.load @ load_price
        margin = system.capacity @ supply_price - load + cut.allowance
        directions.members[number] = supply_price
        directions.load_mw[number] = load[margin.argmin()]
        directions.circuits_out[number, : len(cut.outage_tables)] = system.streams[list(cut.outage_tables)]
        coefficient = fleet.coefficients(supply_price[None])[0] * (fleet.node >= 0)
        table = TiltedOutages(fleet, coefficient, directions.load_mw[number])
        needed = np.isin(fleet.stream, directions.circuits_out[number])
        memory_steps[number] = 1 / repair[needed].sum() if cut.outage_tables else table.memory_steps
        found = search.reserves(margin, supply_price[network.grid.store_bus], 2 * memory_steps[number])
        reserve, centre[number], last[number] = found
        chance = table.exceedance(reserve)
        # Brief outages have several chances a day.
        all_out = system.probability[list(cut.outage_tables), 0].prod() * (
            1 + search.day_steps / 2 / memory_steps[number]
        )
        risk[number] = chance * relative_spread(chance) * min(all_out, 1)
        theta[number] = table.tilt_towards(table.mean_beyond(reserve))
    directions.circuits_out[-1, 0] = ANY_CIRCUIT
    risk[-1] = _UNFORESEEN * np.average(by_areas.risk + risk.sum(0), weights=search.day_probability) + 1e-300

    parts = [by_areas.tilts._replace(share=by_areas.tilts.share * by_areas.risk[by_areas.tilts.span])]
    for number, kept in enumerate(risk >= _LEAST_SHARE * risk.max(0)):
        day = np.flatnonzero(kept)
        direction = np.full(len(day), len(by_areas.directions.members) + number)
        aimed = Tilts(day, centre[number, day], direction, theta[number, day], risk[number, day])
        parts.append(spread_tilts(search, aimed, last[number, day], memory_steps[number]))
    tilts = all_of(parts)
    over_buses = by_areas.directions._replace(members=by_areas.directions.members @ network.grid.in_area.T)
    return Aim(
        directions=Directions(*map(np.concatenate, zip(over_buses, directions))),
        tilts=with_shares(Tilts(*(column[tilts.share > 0] for column in tilts)), 1.0),
        risk=by_areas.risk + risk.sum(0),
        loss_days=by_areas.loss_days,
    )
