"""Mixtures of tilted distributions, and how their draws are shared between cuts."""

import numpy as np

from gpurel.execution.devices import to_device
from gpurel.samplers.base import DEFENSIVE_SHARE
from gpurel.samplers.saddles import FailureMode, MixtureComponent, failure_modes, tilted
from gpurel.system.arrays import padded_size
from gpurel.system.cut_sets import crowding
from gpurel.system.cut_table import CutTable
from gpurel.system.outage_tables import cumulative
from gpurel.system.state_space import StateSpace
from gpurel_kernels.mixture import Mixture

_MOST_LEFT_OUT = 0.05
_DEEPER_SHARE = 0.4
_EVEN_SHARE = 0.05
_LEAST_SHARE, _FEW_CUTS = 3e-4, 64


def cut_shares(cut_table: CutTable, cuts: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Mostly in proportion to `mass`; a fifth is split evenly over areas, for those rarely short."""
    distinct, which = np.unique(cuts, return_inverse=True)
    mass = mass / crowding(cut_table.members[distinct], np.bincount(which, mass))[which]
    by_area = cut_table.members[cuts].T * mass
    by_area = by_area[by_area.any(1)]
    return 0.8 * mass / mass.sum() + 0.2 * (by_area / by_area.sum(1, keepdims=True)).mean(0)


def leading_cuts(cut_table: CutTable, most: int) -> tuple[np.ndarray, str, tuple[str, ...]]:
    """Up to `most` cuts, a remark on any others, and a warning if those matter."""
    cuts = np.arange(len(cut_table.members))
    if len(cuts) <= most:
        return cuts, "", ()
    bound = np.exp(np.maximum(cut_table.chernoff_bound.log_bound - cut_table.chernoff_bound.log_bound.max(), -600))
    order = np.argsort(-cut_shares(cut_table, cuts, bound), kind="stable")
    bound /= crowding(cut_table.members, bound)
    left_out = bound[order[most:]].sum() / bound.sum()
    remark = f"; the cuts after the first {most} hold {left_out:.1e} of the bound on LOLP"
    warning = (
        f"the sampler aims at {most} of {len(cuts)} cuts that matter, so its error bars may be too narrow; "
        "--sampler cuts at its default resolution aims at the most"
    )
    return order[:most], remark, (warning,) * bool(left_out > _MOST_LEFT_OUT)


def way_shares(cut_table: CutTable, cuts: np.ndarray, ways: list[list[FailureMode]]) -> list[np.ndarray]:
    """The share of the draws for each way of each cut. The bounds can be far too high, so every cut keeps some."""
    bounds = [np.array([way.bound for way in some]) for some in ways]
    shares = (1 - _EVEN_SHARE) * cut_shares(cut_table, cuts, np.array(list(map(sum, bounds)))) + _EVEN_SHARE / len(cuts)
    return [share * np.sqrt(bound) / np.sqrt(bound).sum() for share, bound in zip(shares, bounds)]


def way_parts(way: FailureMode, share: float) -> list[MixtureComponent]:
    """The saddle point can sit on a lump of served states; one deviation deeper, half the draws must fail."""
    return [way.saddle._replace(share=(1 - _DEEPER_SHARE) * share), way.deeper._replace(share=_DEEPER_SHARE * share)]


def computed_parts(cut_table: CutTable, cuts: np.ndarray) -> list[MixtureComponent]:
    """Tilts for every way to violate `cuts`, with shares that add up to 1."""
    ways, parts = [failure_modes(cut_table, cut) for cut in cuts], []
    for some, shares in zip(ways, way_shares(cut_table, cuts, ways)):
        own = sorted((part for item in zip(some, shares) for part in way_parts(*item)), key=lambda part: -part.share)
        # Every part costs time in every weight.
        kept = [own[0], *(part for part in own[1:] if part.share > _LEAST_SHARE or len(cuts) <= _FEW_CUTS)]
        parts += [part._replace(share=part.share * shares.sum() / sum(one.share for one in kept)) for part in kept]
    return parts


def make_mixture(space: StateSpace, parts: list[MixtureComponent]) -> Mixture:
    """The parts, with their shares normalised, and the defensive share of the true distribution."""
    system, true_steps = space.system, space.groups.probability
    total = sum(part.share for part in parts) / (1 - DEFENSIVE_SHARE)
    original = MixtureComponent(DEFENSIVE_SHARE * total or 1.0, np.zeros(len(system.values)), true_steps)
    parts = [*parts, original, *[original._replace(share=0.0)] * (padded_size(len(parts) + 1) - len(parts) - 1)]
    share, tilt = np.array([part.share for part in parts]), np.array([part.tilt for part in parts])
    cdf, load_group_cdf = np.empty((len(parts), *system.values.shape)), np.empty((len(parts), len(true_steps)))
    log_scale, true_cdf = np.empty_like(load_group_cdf), cumulative(system.probability)
    varying, scaled_tilt = system.varying, np.empty((len(parts), len(system.varying)))
    for index, part in enumerate(parts):
        held = np.flatnonzero(part.tilt)
        outage_tables, normaliser = tilted(system.log_probability[held], part.tilt[held, None] * system.values[held])
        cdf[index], load_group_cdf[index] = true_cdf, cumulative(part.load_group_probability)
        cdf[index, held] = cumulative(outage_tables)
        with np.errstate(divide="ignore"):
            log_scale[index] = (
                np.log(part.share / share.sum() * part.load_group_probability / true_steps) - normaliser.sum()
            )
        log_scale[index] -= part.load_group_normaliser
        scaled_tilt[index] = part.scaled_tilt
    levels = padded_size(int(system.levels[varying].max(initial=1)))
    scaled = varying, space.scales.rounded, system.log_probability[varying, :levels]
    draws = cumulative(share)[None], cdf.reshape(-1, cdf.shape[-1]), load_group_cdf
    return to_device(Mixture, system.streams, system.values, *scaled, *draws, tilt, scaled_tilt, log_scale.T)
