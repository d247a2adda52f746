"""The components of the mixture that aims at a network's dual cuts.

Each component is a product distribution over the units, the lines and the load groups. There are two kinds:

- An *aimed* one tilts the units and the load towards one cut, and nearly forces the line outages that the cut needs.
- An *exploring* one raises outage rates more broadly, to meet the ways to fail that no kept cut describes.

`dual_cuts` defines the cuts and their importance. The constants here are tuning choices, which cannot bias an estimate.
"""

from typing import NamedTuple

import numpy as np

from gpurel.networks.dc.power_flow_network import PowerFlowNetwork
from gpurel.samplers.composite.dual_cuts import WHOLE_SYSTEM, DualCutSearch, RankedCuts
from gpurel.samplers.saddles import MixtureComponent, failure_modes
from gpurel.samplers.tilting import failure_mode_components
from gpurel.system.arrays import System

_MOST_CUTS = 160
_FORCED_PROBABILITY = 0.97  # of a line outage that a cut needs
# This share of the aimed draws follows the square root of the cuts' importance, which favours lesser cuts.
_FLATTENED_SHARE = 0.25
# Every component costs time in every weight, so small shares get fewer.
_LEAST_SHARE = 5e-4  # a cut with less gets none, unless it is the whole system's
_LEAST_SHARE_FOR_DEEPER_TILT = 50 * _LEAST_SHARE  # a way to fail with less gets only the tilt at its saddle point
# The factor on the importance of the whole system's cut when the area model is a control variate, and so accounts for
# most of that cut's shortages already.
_WHOLE_SYSTEM_UNDER_CONTROL = 0.1

# How the exploring draws are shared.
_MILDER_TILT_SHARE = 0.3
_ALL_UNITS_SHARE = 0.3
_ANY_LINE_SHARE = 0.4
# They take the load groups mostly as the aimed components do, and otherwise halfway back to the true distribution.
_AIMED_LOAD_SHARE = 0.7
_BROADER_LOAD_SHARE = 0.3
_MOST_LOG_ODDS_GAIN = 3.0  # for a table's largest outage; each aimed tilt is capped there before they are averaged
_MILDER_TILT = 0.7  # times the mean tilt of the aimed components
# Where each outage table is one unit, the number of units out rises by about this many standard deviations.
_EXTRA_UNIT_DEVIATIONS = 1.5
_MOST_EXPLORED_PROBABILITY = 0.5  # of a line's outage
_TINY = 1e-300  # keeps a share or a probability above 0


class CutMixture(NamedTuple):
    """A proposal for a network, without the defensive share of the true distribution."""

    components: list[MixtureComponent]  # their shares add up to 1
    aimed_cuts: int  # how many cuts have components of their own


def _with_line_outages(
    system: System, component: MixtureComponent, line_tables: np.ndarray, probability: np.ndarray | float
) -> MixtureComponent:
    """Return the component with those lines out with `probability`, or with their true one where that is higher."""
    true = system.probability[line_tables, 0]  # a line is out at level 0
    log_odds_gain = np.log(probability / (1 - probability)) - np.log(true / (1 - true))
    tilt = component.tilt.copy()
    tilt[line_tables] = np.maximum(log_odds_gain, 0)
    return component._replace(tilt=tilt)


def _aimed_components(ranking: RankedCuts, cut: int, cut_share: float) -> list[MixtureComponent]:
    """Return the components for every way to violate one cut. Their shares add up to `cut_share`."""
    system = ranking.cut_table.system
    needed_lines = np.array(ranking.cuts[cut].outage_tables, int)
    modes = failure_modes(ranking.cut_table, cut)
    root_bound = np.sqrt([mode.bound for mode in modes])

    components = []
    for mode, share in zip(modes, cut_share * root_bound / root_bound.sum()):
        if share > _LEAST_SHARE_FOR_DEEPER_TILT:
            components += failure_mode_components(mode, share)
        else:
            components.append(mode.saddle._replace(share=share))
    return [_with_line_outages(system, component, needed_lines, _FORCED_PROBABILITY) for component in components]


def _milder_average(network: PowerFlowNetwork, aimed: list[MixtureComponent]) -> MixtureComponent:
    """Return a milder form of the aimed components' average, with no share.

    The lines keep their true rates, and so do the tables of `System.varying`.
    """
    system = network.system
    shares = np.array([component.share for component in aimed])

    aimed_load = np.average([component.load_group_probability for component in aimed], 0, shares)
    broader_load = np.sqrt(aimed_load * network.space.groups.probability)
    load_group_probability = _AIMED_LOAD_SHARE * aimed_load + _BROADER_LOAD_SHARE * broader_load / broader_load.sum()

    most_tilt = _MOST_LOG_ODDS_GAIN / system.values.max(1).clip(1e-9)
    capped_tilts = np.minimum([component.tilt for component in aimed], most_tilt)
    mean_tilt = np.where(system.place < system.areas, np.average(capped_tilts, 0, shares), 0)
    return MixtureComponent(share=0.0, tilt=mean_tilt * _MILDER_TILT, load_group_probability=load_group_probability)


def _equal_odds_tilt(system: System) -> np.ndarray:
    """Return a tilt [tables] that multiplies the odds of each generator table's largest outage by the same factor.

    In a table of k equal units, each unit's odds gain only the k-th root of that factor. The same tilt per MW for all
    would hardly move a small unit, which can matter all the same behind its own lines.
    """
    at_bus = system.place < system.areas
    mean_units_out = (system.probability * (system.values > 0)).sum(1) @ at_bus
    log_odds_gain = np.log1p(_EXTRA_UNIT_DEVIATIONS / np.sqrt(mean_units_out + 0.5))
    return np.where(at_bus & (system.levels > 1), log_odds_gain / system.values.max(1).clip(1e-9), 0)


def _with_about_one_line_out(
    system: System, component: MixtureComponent, line_tables: np.ndarray, line_weight: np.ndarray
) -> MixtureComponent:
    """Return the component with those lines out in proportion to `line_weight`, about one in each state."""
    probability = np.clip(line_weight / line_weight.sum(), _TINY, _MOST_EXPLORED_PROBABILITY)
    return _with_line_outages(system, component, line_tables, probability)


def cut_mixture(network: PowerFlowNetwork, search: DualCutSearch, exploring_share: float) -> CutMixture:
    """Return a mixture for the cuts found so far, in which about `exploring_share` of the draws explore.

    More do if cuts that need lines out get no components of their own, as their importance goes to exploring too.
    """
    system = network.system
    ranking = search.ranked(_MOST_CUTS)
    importance = ranking.importance + _TINY
    if network.has_area_control:
        importance[WHOLE_SYSTEM] *= _WHOLE_SYSTEM_UNDER_CONTROL
    left_out = ranking.left_out_importance.copy()

    root_importance = np.sqrt(importance)
    proportional = (1 - _FLATTENED_SHARE) * importance / (importance.sum() + left_out.sum())
    cut_share = proportional + _FLATTENED_SHARE * root_importance / root_importance.sum()
    is_aimed = cut_share > _LEAST_SHARE
    is_aimed[WHOLE_SYSTEM] = True

    aimed = []
    for index, cut in enumerate(ranking.cuts):
        if is_aimed[index]:
            aimed += _aimed_components(ranking, index, cut_share[index])
        else:
            left_out[list(cut.outage_tables)] += importance[index]

    # Other ways to fail are sought at much the same loads: under a milder tilt, with more units of any size out, with
    # any line out, and with the lines out that the cuts without components need.
    milder = _milder_average(network, aimed)
    exploring = [
        milder._replace(share=exploring_share * _MILDER_TILT_SHARE),
        milder._replace(share=exploring_share * _ALL_UNITS_SHARE, tilt=_equal_odds_tilt(system)),
    ]
    lines = search.line_tables
    root_outage_rate = np.sqrt(system.probability[lines, 0])
    if root_outage_rate.any():
        any_line = milder._replace(share=exploring_share * _ANY_LINE_SHARE)
        exploring.append(_with_about_one_line_out(system, any_line, lines, root_outage_rate))
    if left_out[lines].any():
        other_cuts = milder._replace(share=left_out.sum() / (importance.sum() + left_out.sum()))
        exploring.append(_with_about_one_line_out(system, other_cuts, lines, left_out[lines]))

    components = [component._replace(share=component.share * (1 - exploring_share)) for component in aimed]
    components += exploring
    total = sum(component.share for component in components)
    return CutMixture(
        components=[component._replace(share=component.share / total) for component in components],
        aimed_cuts=int(is_aimed.sum()),
    )
