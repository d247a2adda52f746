"""Exponential tilts: the saddle point of each cut, and mixtures of tilted distributions."""

from typing import NamedTuple

import numpy as np

from gpurel_kernels.mixture import Mixture

from ..model import AreaModel, padded, to_device
from ..terms import cumulative, log_sum_exp
from .base import DEFENSIVE_SHARE


class Part(NamedTuple):
    """One distribution of a mixture."""

    share: float
    tilt: np.ndarray  # [terms]
    step_probability: np.ndarray  # [steps]


def tilted_terms(model: AreaModel, tilt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each term's tilted probabilities and log normaliser."""
    logs = model.log_probability + tilt[..., None] * model.values
    normaliser = log_sum_exp(logs)
    return np.exp(logs - normaliser[..., None]), normaliser


def saddle_part(model: AreaModel, cut: int, depth: float = 0.0) -> Part:
    """The tilt that puts the cut's mean margin `depth` standard deviations below 0.

    Its share is the Chernoff bound on the cut's probability.
    """
    coefficients, reserve = model.coefficients[cut], model.reserve[cut]
    loss = coefficients[:, None] * model.values
    scale = max(loss.max(1).sum(), np.ptp(reserve), 1e-9)
    low, high = 0.0, 14.0
    for _ in range(18):
        middle = (low + high) / 2
        theta = np.expm1(middle) / scale
        terms, normaliser = tilted_terms(model, theta * coefficients)
        step_logs = np.log(model.step_probability) - theta * reserve
        step_normaliser = log_sum_exp(step_logs)
        steps = np.exp(step_logs - step_normaliser)
        means, mean_reserve = (terms * loss).sum(1), (steps * reserve).sum()
        variance = (terms * (loss - means[:, None]) ** 2).sum() + (steps * (reserve - mean_reserve) ** 2).sum()
        low, high = (low, middle) if means.sum() - mean_reserve > depth * np.sqrt(variance) else (middle, high)
    return Part(max(float(np.exp(normaliser.sum() + step_normaliser)), 1e-300), theta * coefficients, steps)


def cut_shares(model: AreaModel, cuts: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Mostly in proportion to `mass`; a fifth is split evenly over areas, for those rarely short."""
    by_area = model.members[cuts].T * mass
    by_area = by_area[by_area.any(1)]
    return 0.8 * mass / mass.sum() + 0.2 * (by_area / by_area.sum(1, keepdims=True)).mean(0)


def leading_cuts(model: AreaModel, most: int) -> tuple[np.ndarray, float]:
    """Up to `most` cuts, likeliest first, and the share of the Chernoff bounds that the others hold."""
    cuts = model.violable
    if len(cuts) <= most:
        return cuts, 0.0
    bound = np.array([saddle_part(model, cut).share for cut in cuts])
    order = np.argsort(-cut_shares(model, cuts, bound), kind="stable")
    return cuts[order[:most]], float(bound[order[most:]].sum() / bound.sum())


def make_mixture(model: AreaModel, parts: list[Part]) -> Mixture:
    """The parts, with their shares normalised, and the defensive share of the true distribution."""
    total = sum(part.share for part in parts) / (1 - DEFENSIVE_SHARE)
    original = Part(DEFENSIVE_SHARE * total, np.zeros(len(model.values)), model.step_probability)
    spare = padded(len(parts) + 1) - len(parts) - 1
    share, tilt, steps = map(np.array, zip(*parts, original, *[original._replace(share=0.0)] * spare))
    terms, normaliser = tilted_terms(model, tilt)
    with np.errstate(divide="ignore"):
        log_scale = np.log(share / total) - normaliser.sum(1) + np.log(steps / model.step_probability).T
    cdf = cumulative(terms).reshape(-1, terms.shape[-1])
    return to_device(
        Mixture, model.streams, model.values, cumulative(share)[None], cdf, cumulative(steps), tilt, log_scale
    )
