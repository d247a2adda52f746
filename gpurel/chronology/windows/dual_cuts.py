"""Aiming at the ways to fail that a DC power flow adds to those of the areas: its dual cuts, with their outages."""

import numpy as np

from ...dc.cuts import Search as CutSearch
from ..simulation import Simulation
from .aiming import Aim, relative_spread, with_shares
from .directions import ANY_CIRCUIT, MOST_CIRCUITS_OUT, NO_CIRCUIT, Directions, Fleet, OutageTable
from .proposal import Tilts
from .search import Search

_MOST_CUTS = 64
_LEAST_SHARE = 1e-2  # of a cut on a day, beside that day's likeliest
_UNFORESEEN = 0.15  # of the risk, given to any one circuit out on any day


def network_aim(simulation: Simulation, fleet: Fleet, search: Search, by_areas: Aim) -> Aim:
    """`by_areas` with the likeliest cuts beside it, and with directions over the buses, as `fleet` is."""
    model, system, days = simulation.model, simulation.model.system, search.days
    cut_search = CutSearch(model)
    cut_search.scan()
    model.troubles[:] = 0  # those of the training are in no estimate
    cuts = [cut for cut in cut_search.ranked(_MOST_CUTS)[1][1:] if len(cut.terms) <= MOST_CIRCUITS_OUT]

    count = len(cuts) + 1
    directions = Directions(
        members=np.zeros((count, system.areas)),
        largest_mw=np.full(count, np.inf),
        load_mw=np.zeros(count),
        counts_ties=np.zeros(count, bool),
        circuits_out=np.full((count, MOST_CIRCUITS_OUT), NO_CIRCUIT),
    )
    risk, theta = np.zeros((2, count, len(days.first)))
    step = np.tile((days.first + days.end) // 2, (count, 1))
    for number, cut in enumerate(cuts):
        supply_price, load_price = np.maximum(cut.price, 0), np.minimum(cut.price, 1)
        load = system.load @ load_price
        margin = system.capacity @ supply_price - load + cut.allowance
        reserve, step[number], _ = search.reserves(margin, supply_price[model.grid.store_bus])
        directions.members[number] = supply_price
        directions.load_mw[number] = load[margin.argmin()]
        directions.circuits_out[number, : len(cut.terms)] = system.streams[list(cut.terms)]
        coefficient = fleet.coefficients(supply_price[None])[0] * (fleet.node >= 0)
        table = OutageTable(fleet, coefficient, directions.load_mw[number])
        chance = table.exceedance(reserve)
        risk[number] = chance * relative_spread(chance) * system.probability[list(cut.terms), 0].prod()
        theta[number] = table.tilt_towards(table.mean_beyond(reserve))
    directions.circuits_out[-1, 0] = ANY_CIRCUIT
    risk[-1] = _UNFORESEEN * np.average(by_areas.risk + risk.sum(0), weights=search.day_probability) + 1e-300

    direction, day = np.nonzero(risk >= _LEAST_SHARE * risk.max(0))
    first_cut = len(by_areas.directions.members)
    by_cuts = Tilts(day, step[direction, day], first_cut + direction, theta[direction, day], risk[direction, day])
    by_sets = by_areas.tilts._replace(share=by_areas.tilts.share * by_areas.risk[by_areas.tilts.span])
    tilts = Tilts(*map(np.concatenate, zip(by_sets, by_cuts)))
    over_buses = by_areas.directions._replace(members=by_areas.directions.members @ model.grid.in_area.T)
    return Aim(
        directions=Directions(*map(np.concatenate, zip(over_buses, directions))),
        tilts=with_shares(Tilts(*(column[tilts.share > 0] for column in tilts)), 1.0),
        risk=by_areas.risk + risk.sum(0),
        loss_days=by_areas.loss_days,
    )
