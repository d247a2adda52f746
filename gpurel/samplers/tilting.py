"""Mixtures of tilted distributions, and how their draws are shared between cuts."""

import numpy as np

from gpurel_kernels.mixture import Mixture

from ..cut_sets import crowding
from ..evaluator import to_device
from ..model import AreaModel
from ..system import padded
from ..terms import cumulative
from .base import DEFENSIVE_SHARE
from .saddles import Part, tilted

_MOST_LEFT_OUT = 0.05
_DEEPER_SHARE = 0.4
_EVEN_SHARE = 0.05


def cut_shares(model: AreaModel, cuts: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Mostly in proportion to `mass`; a fifth is split evenly over areas, for those rarely short."""
    distinct, which = np.unique(cuts, return_inverse=True)
    mass = mass / crowding(model.members[distinct], np.bincount(which, mass))[which]
    by_area = model.members[cuts].T * mass
    by_area = by_area[by_area.any(1)]
    return 0.8 * mass / mass.sum() + 0.2 * (by_area / by_area.sum(1, keepdims=True)).mean(0)


def leading_cuts(model: AreaModel, most: int) -> tuple[np.ndarray, str, tuple[str, ...]]:
    """Up to `most` cuts, a remark on any others, and a warning if those matter."""
    cuts = np.arange(len(model.members))
    if len(cuts) <= most:
        return cuts, "", ()
    bound = np.exp(np.maximum(model.rough.log_bound - model.rough.log_bound.max(), -600))
    order = np.argsort(-cut_shares(model, cuts, bound), kind="stable")
    bound /= crowding(model.members, bound)
    left_out = bound[order[most:]].sum() / bound.sum()
    remark = f"; the cuts after the first {most} hold {left_out:.1e} of the bound on LOLP"
    warning = (
        f"the sampler aims at {most} of {len(cuts)} cuts that matter, so its error bars may be too narrow; "
        "--sampler cuts at its default resolution aims at the most"
    )
    return order[:most], remark, (warning,) * bool(left_out > _MOST_LEFT_OUT)


def tilt_shares(model: AreaModel, cuts: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """A lump can put one cut's Chernoff bound far above its probability, so every cut keeps a share."""
    return (1 - _EVEN_SHARE) * cut_shares(model, cuts, bounds) + _EVEN_SHARE / len(cuts)


def weighted_parts(ways: list[list[Part]], share: float) -> list[Part]:
    """A cut's tilts with their part of its `share`.

    The saddle point can sit on a lump of served states; one deviation deeper, half the draws must fail.
    """
    depths = 1 - _DEEPER_SHARE, _DEEPER_SHARE
    return [part._replace(share=share * depth / len(ways)) for way in ways for part, depth in zip(way, depths)]


def make_mixture(model: AreaModel, parts: list[Part]) -> Mixture:
    """The parts, with their shares normalised, and the defensive share of the true distribution."""
    system, true_steps = model.system, model.groups.probability
    by_step = any(part.step_normaliser is not None for part in parts)
    varying, scale = (
        (system.varying, system.constant_scale) if by_step else (system.varying[:0], np.ones(len(system.values)))
    )
    total = sum(part.share for part in parts) / (1 - DEFENSIVE_SHARE)
    original = Part(DEFENSIVE_SHARE * total or 1.0, np.zeros(len(system.values)), true_steps)
    parts = [*parts, original, *[original._replace(share=0.0)] * (padded(len(parts) + 1) - len(parts) - 1)]
    share, tilt = np.array([part.share for part in parts]), np.array([part.tilt for part in parts])
    cdf, step_cdf = np.empty((len(parts), *system.values.shape)), np.empty((len(parts), len(true_steps)))
    log_scale, true_cdf = np.empty_like(step_cdf), cumulative(system.probability)
    for index, part in enumerate(parts):
        held = np.flatnonzero(part.tilt * scale)
        terms, normaliser = tilted(system.log_probability[held], (part.tilt * scale)[held, None] * system.values[held])
        cdf[index], step_cdf[index] = true_cdf, cumulative(part.step_probability)
        cdf[index, held] = cumulative(terms)
        with np.errstate(divide="ignore"):
            log_scale[index] = np.log(part.share / share.sum() * part.step_probability / true_steps) - normaliser.sum()
        if part.step_normaliser is not None:
            log_scale[index] -= part.step_normaliser
    levels = padded(int(system.levels[varying].max(initial=1)))
    scaled = scale, varying, model.scales.by_step[:, : len(varying)], system.log_probability[varying, :levels]
    draws = cumulative(share)[None], cdf.reshape(-1, cdf.shape[-1]), step_cdf
    return to_device(Mixture, system.streams, system.values, *scaled, *draws, tilt, log_scale.T)
