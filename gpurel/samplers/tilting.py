"""Exponential tilts: the saddle point of each cut, and mixtures of tilted distributions."""

from typing import NamedTuple

import numpy as np

from gpurel_kernels.mixture import Mixture

from ..cut_sets import crowding
from ..evaluator import to_device
from ..model import AreaModel
from ..system import padded
from ..terms import cumulative
from .base import DEFENSIVE_SHARE

_MOST_LEFT_OUT = 0.05


class Part(NamedTuple):
    """One distribution of a mixture."""

    share: float
    tilt: np.ndarray  # [terms], or [places]
    step_probability: np.ndarray  # [steps]


def tilted(log_probability: np.ndarray, exponent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tilted probabilities along the last axis, and their log normaliser."""
    logs = log_probability + exponent
    top = logs.max(-1, keepdims=True)
    mass = np.exp(logs - top)
    total = mass.sum(-1, keepdims=True)
    return mass / total, (top + np.log(total))[..., 0]


def saddle_part(model: AreaModel, cut: int, depth: float = 0.0, steps: np.ndarray | slice = slice(None)) -> Part:
    """The tilt, over places, that puts the cut's mean margin in `steps` `depth` standard deviations below 0.

    Its share is the Chernoff bound on the probability that the cut is violated in those steps.
    """
    system = model.system
    coefficients = model.by_place[cut, system.place] * model.typical_scale
    active = np.flatnonzero(coefficients)
    loss, log_probability = coefficients[active, None] * system.values[active], system.log_probability[active]
    reserve, log_steps = model.reserve[cut, steps], np.log(model.groups.probability[steps])
    scale = max(loss[:, 0].sum(), np.ptp(reserve), 1e-9)
    low, high = 0.0, 1e6 / scale
    following = min(model.rough.theta[cut], high)
    for _ in range(30):  # Newton's method, kept inside a bracket
        theta = following
        terms, normaliser = tilted(log_probability, theta * loss)
        tilted_steps, step_normaliser = tilted(log_steps, -theta * reserve)
        means, mean_reserve = (terms * loss).sum(1), tilted_steps @ reserve
        variance = (terms * (loss - means[:, None]) ** 2).sum() + tilted_steps @ (reserve - mean_reserve) ** 2
        excess = means.sum() - mean_reserve - depth * np.sqrt(variance)
        low, high = (low, theta) if excess > 0 else (theta, high)
        if abs(excess) < 0.02 * np.sqrt(variance) or high - low < 1e-3 * (low + 1 / scale):
            break
        following = theta - excess / max(variance, 1e-200)
        if not low < following < high:
            following = np.sqrt((low + 1 / scale) * (high + 1 / scale)) - 1 / scale
    step_probability = np.zeros(model.reserve.shape[1])
    step_probability[steps] = tilted_steps
    bound = max(float(np.exp(normaliser.sum() + step_normaliser)), 1e-300)
    return Part(bound, theta * model.by_place[cut], step_probability)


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


def make_mixture(model: AreaModel, parts: list[Part], by_place: bool = False) -> Mixture:
    """The parts, with their shares normalised, and the defensive share of the true distribution."""
    system, true_steps = model.system, model.groups.probability
    basis = system.at_place * model.typical_scale[:, None] if by_place else None
    total = sum(part.share for part in parts) / (1 - DEFENSIVE_SHARE)
    no_tilt = np.zeros(len(system.values) if basis is None else basis.shape[1])
    original = Part(DEFENSIVE_SHARE * total or 1.0, no_tilt, true_steps)
    spare = padded(len(parts) + 1) - len(parts) - 1
    share, tilt, steps = map(np.array, zip(*parts, original, *[original._replace(share=0.0)] * spare))
    cdf, normaliser = np.empty((len(share), *system.values.shape)), np.empty(len(share))
    for part, features in enumerate(tilt):
        by_term = features if basis is None else features[system.place] * model.typical_scale
        terms, normalisers = tilted(system.log_probability, by_term[:, None] * system.values)
        cdf[part], normaliser[part] = cumulative(terms), normalisers.sum()
    with np.errstate(divide="ignore"):
        log_scale = np.log(share / share.sum()) - normaliser + np.log(steps / true_steps).T
    draws = cumulative(share)[None], cdf.reshape(-1, cdf.shape[-1]), cumulative(steps)
    return to_device(Mixture, system.streams, system.values, *draws, basis, tilt, log_scale)
