"""The samplers under the DC power flow: mixtures of product distributions over units, lines and steps."""

from collections.abc import Iterator

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.execution.interrupts import training_is_overdue
from gpurel.execution.streams import MAIN_STAGE, TRAINING_STAGE, address, host_draws
from gpurel.networks.power_flow import PowerFlowNetwork
from gpurel.samplers import outage_draws
from gpurel.samplers.base import Batch, Sampler, SamplerSettings, draw_block, in_batches
from gpurel.samplers.ce import Trained, fitted_part, load_bins
from gpurel.samplers.composite.dual_cuts import DualCutSearch
from gpurel.samplers.saddles import MixtureComponent, failure_modes
from gpurel.samplers.tilting import make_mixture, way_parts
from gpurel_kernels import mixture
from gpurel_kernels.states import BLOCK, States

_MOST_CUTS = 160
_AIMED_AT_ONCE = 2 * BLOCK
_FORCED = 0.97  # the probability of an outage that a cut needs
_SEARCHES, _UPDATES = 2, 2
_SEARCHED = 2048  # states in each, where fewer are judged at once
_EXPLORING, _EXPLORING_WHILE_SEARCHING = 0.15, 0.6
_GENTLE = 3.0  # the most log odds that a unit gains while exploring
_EVEN_SHARE, _LEAST_SHARE = 0.25, 5e-4
_WHOLE_UNDER_CONTROL = 0.1  # the control variate knows most of what the whole system's cut adds
_LEARNED_SHARE = 0.7


def _with_outages(
    network: PowerFlowNetwork, part: MixtureComponent, outage_tables: np.ndarray, chance: np.ndarray | float
) -> MixtureComponent:
    """With those lines' probabilities raised to `chance`."""
    true, tilt = network.system.probability[outage_tables, 0], part.tilt.copy()
    tilt[outage_tables] = np.maximum(np.log(chance / (1 - np.asarray(chance))) - np.log(true / (1 - true)), 0)
    return part._replace(tilt=tilt)


def _parts(network: PowerFlowNetwork, search: DualCutSearch, exploring: float) -> tuple[list[MixtureComponent], int]:
    """With shares that add up to 1, and the number of cuts that they aim at."""
    steered, cuts, chance, left_out = search.ranked(_MOST_CUTS)
    chance = chance + 1e-300
    chance[0] *= _WHOLE_UNDER_CONTROL if network.has_area_control else 1
    shares = (1 - _EVEN_SHARE) * chance / (chance.sum() + left_out.sum()) + _EVEN_SHARE * np.sqrt(chance) / np.sqrt(
        chance
    ).sum()
    parts, aimed = list[MixtureComponent](), np.flatnonzero((shares > _LEAST_SHARE) | (np.arange(len(cuts)) == 0))
    for index in np.setdiff1d(np.arange(len(cuts)), aimed):
        left_out[list(cuts[index].outage_tables)] += chance[index]
    for index in aimed:
        ways = failure_modes(steered, int(index))
        bounds = np.sqrt([way.bound for way in ways])
        for way, share in zip(ways, shares[index] * bounds / bounds.sum()):
            own = way_parts(way, share) if share > 50 * _LEAST_SHARE else [way.saddle._replace(share=share)]
            parts += [_with_outages(network, part, np.array(cuts[index].outage_tables, int), _FORCED) for part in own]

    # Other ways to fail are met in the same steps under a milder tilt, with any line out or those of the other cuts.
    system, lines, by_part = network.system, search.line_tables, np.array([part.share for part in parts])
    steps = np.average([part.load_group_probability for part in parts], 0, by_part)
    gentle = np.minimum([part.tilt for part in parts], _GENTLE / system.values.max(1).clip(1e-9))
    tilt = np.average(gentle, 0, by_part) * (system.place < system.areas)
    steps = 0.7 * steps + 0.3 * (root := np.sqrt(steps * network.space.groups.probability)) / root.sum()
    milder = MixtureComponent(0.0, tilt * 0.7, steps)
    roots = np.sqrt(system.probability[lines, 0])
    # A small unit can matter behind its own lines, so one part raises the odds of all units alike.
    out = (system.probability * (system.values > 0)).sum(1) @ (system.place < system.areas)
    alike = (
        np.log1p(1.5 / np.sqrt(out + 0.5))
        / system.values.max(1).clip(1e-9)
        * (system.place < system.areas)
        * (system.levels > 1)
    )
    others = [milder._replace(share=exploring * 0.3), MixtureComponent(exploring * 0.3, alike, steps)]
    for share, weights in (
        (exploring * 0.4, roots),
        (left_out.sum() / (chance.sum() + left_out.sum()), left_out[lines]),
    ):
        if weights.any():
            others.append(
                _with_outages(
                    network, milder._replace(share=share), lines, np.clip(weights / weights.sum(), 1e-300, 0.5)
                )
            )
    parts = [*(part._replace(share=part.share * (1 - exploring)) for part in parts), *others]
    total = sum(part.share for part in parts)
    return [part._replace(share=part.share / total) for part in parts], len(aimed)


def _pilot(
    network: PowerFlowNetwork, parts: list[MixtureComponent], seed: int, block: int, least: int = 0
) -> tuple[States, np.ndarray]:
    states, log_weight = draw_block(
        mixture.draw, make_mixture(network.space, parts), address(seed, TRAINING_STAGE, block)
    )
    count = min(BLOCK, max(network.states_at_once, least))
    return States(*(np.asarray(part)[:count] for part in states)), np.asarray(log_weight)[:count]


def computed(network: PowerFlowNetwork, settings: SamplerSettings) -> Trained:
    search = DualCutSearch(network, settings.training_cap)
    search.scan()
    for block in range(_SEARCHES):
        states, _ = _pilot(
            network, _parts(network, search, _EXPLORING_WHILE_SEARCHING)[0], settings.seed, block, _SEARCHED
        )
        search.solve(
            *network.space.conditions_of(states, host_draws(settings.seed, TRAINING_STAGE, block)),
            np.asarray(states.level),
        )
    parts, cuts = _parts(network, search, _EXPLORING)
    return Trained(parts, f"a mixture tilted towards {cuts} dual cuts, each with its line outages", search.states, ())


def learned(network: PowerFlowNetwork, settings: SamplerSettings) -> Trained:
    """Cross-entropy updates from the computed mixture: one distribution with every line in, and one for the rest."""
    start, system = computed(network, settings), network.system
    parts, samples, outage_tables = start.parts, start.samples, np.arange(len(system.values))
    surplus = (system.capacity - system.load).sum(1)[network.space.groups.first_row]
    bins, is_line = load_bins(surplus, network.space.groups.probability), system.place >= system.areas
    for block in range(_SEARCHES, _SEARCHES + _UPDATES):
        states, log_weight = _pilot(network, parts, settings.seed, block)
        if samples + len(log_weight) > settings.training_cap or training_is_overdue():
            break
        shed = network.evaluate_sampled(states, host_draws(settings.seed, TRAINING_STAGE, block)).shed.sum(1)
        weight, lost = np.exp(log_weight) * (shed > TOLERANCE_MW), system.values[outage_tables, states.level]
        samples, fits, line_out = samples + len(shed), [], lost[:, is_line].any(1)
        for own in (weight * ~line_out, weight * line_out):
            if own.any():
                bin_shares = np.bincount(bins[states.load_group], own / own.sum(), bins.max() + 1)
                floor = (system.values * system.probability).sum(1)
                part = fitted_part(network.space, system.values.max(1), floor, own @ lost / own.sum(), bins, bin_shares)
                fits.append(part._replace(share=_LEARNED_SHARE * own.sum() / weight.sum()))
        parts = [*fits, *(part._replace(share=(1 - _LEARNED_SHARE) * part.share) for part in start.parts)]
    return Trained(parts, f"cross-entropy distributions, trained from {start.description}", samples, ())


def _aimed(network: PowerFlowNetwork, trained: Trained, seed: int) -> Sampler:
    tables, size = make_mixture(network.space, trained.parts), min(network.states_at_once, _AIMED_AT_ONCE)

    def draw(block: int, count: int) -> Iterator[Batch]:
        """A block of the chronology is a kernel's worth, whatever `size` is."""
        first = block * max(size // BLOCK, 1)
        drawn = [
            draw_block(mixture.draw, tables, address(seed, MAIN_STAGE, first + part))
            for part in range(-(-count // BLOCK))
        ]
        step, level, log_weight = (
            np.concatenate(arrays)[:count] for arrays in zip(*((*states, logs) for states, logs in drawn))
        )
        return in_batches(States(step, level), log_weight, size)

    network.solver_failures[:] = 0  # those of the training are in no estimate
    return Sampler(network, trained.description, draw, size, training_samples=trained.samples)


def _has_rare_failures(network: PowerFlowNetwork) -> bool:
    return network.possible and network.space.random and not network.always_fails


def build_computed(network: PowerFlowNetwork, settings: SamplerSettings) -> Sampler:
    """The `cuts` sampler."""
    if not _has_rare_failures(network):
        return outage_draws.build(network, settings)
    return _aimed(network, computed(network, settings), settings.seed)


def build_learned(network: PowerFlowNetwork, settings: SamplerSettings) -> Sampler:
    """The `ce` sampler."""
    if not _has_rare_failures(network):
        return outage_draws.build(network, settings)
    return _aimed(network, learned(network, settings), settings.seed)
