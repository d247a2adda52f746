"""Exponential tilts of a cut's margin, over the terms and the step together.

A term that a profile scales is tilted in each step by its size there. The weight of a state that violates the cut is
then at most the cut's Chernoff bound.
"""

from typing import NamedTuple

import numpy as np

from gpurel.system.cut_table import CutTable

_STEPS_IN_THE_SEARCH = 512
_MOST_LUMPS = 5
_LUMP_LOG_ODDS, _LUMP_VARIANCE_SHARE = 4.0, 0.4


class MixtureComponent(NamedTuple):
    """One distribution of a mixture."""

    share: float
    tilt: np.ndarray  # [tables]
    load_group_probability: np.ndarray  # [steps]
    # A varying term has either a tilt, or one that each step scales and that has its log normaliser by step.
    scaled_tilt: np.ndarray | float = 0.0
    load_group_normaliser: np.ndarray | float = 0.0


class FailureMode(NamedTuple):
    """A way to violate a cut: without the terms in `left_out`, and mostly through a lump if there is a next way."""

    bound: float  # on its probability
    left_out: np.ndarray
    saddle: MixtureComponent
    deeper: MixtureComponent


def tilted(log_probability: np.ndarray, exponent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tilted probabilities along the last axis, and their log normaliser."""
    logs = log_probability + exponent
    top = logs.max(-1, keepdims=True)
    mass = np.exp(logs - top)
    total = mass.sum(-1, keepdims=True)
    return mass / total, (top + np.log(total))[..., 0]


class _Margin:
    """A cut's loss less its reserve. Its items are the constant terms, then each varying term at each of its scales."""

    def __init__(self, cut_table: CutTable, cut: int, counted: np.ndarray, steps: np.ndarray | slice) -> None:
        system, scales = cut_table.system, cut_table.scales
        self.coefficients = cut_table.by_place[cut, system.place] * counted
        constant = np.flatnonzero(self.coefficients * system.constant_scale * system.values[:, 0])
        held = self.coefficients[system.varying] > 0
        slots = np.flatnonzero(held[scales.outage_table])
        self.outage_table, self.constants = (
            np.concatenate([constant, system.varying[scales.outage_table[slots]]]),
            len(constant),
        )
        size = self.coefficients[self.outage_table] * np.concatenate(
            [system.constant_scale[constant], scales.value[slots]]
        )
        levels = max(int(system.levels[self.outage_table].max(initial=0)), 1)
        self.loss = size[:, None] * system.values[self.outage_table, :levels]
        self.log_probability = system.log_probability[self.outage_table, :levels]
        item_of_slot = (np.cumsum(held[scales.outage_table]) + self.constants - 1).astype(np.int32)
        self.item = item_of_slot[scales.slot[held][:, steps]]  # [varying tables, steps]
        self.reserve, self.log_steps = cut_table.reserve[cut, steps], np.log(cut_table.groups.probability[steps])

    def by_step(self, by_item: np.ndarray, some: np.ndarray | slice = slice(None)) -> np.ndarray:
        return by_item[: self.constants].sum() + by_item[self.item[:, some]].sum(0)

    def step_logs(self, theta: float) -> tuple[np.ndarray, np.ndarray]:
        """Each step's log share of the Chernoff bound, and the varying terms' part in it."""
        normaliser = tilted(self.log_probability, theta * self.loss)[1]
        varying = normaliser[self.item].sum(0)
        return self.log_steps - theta * self.reserve + normaliser[: self.constants].sum() + varying, varying

    def telling_steps(self, theta: float) -> tuple[np.ndarray, np.ndarray]:
        """A few steps, and log weights with which they stand for all."""
        if len(self.reserve) <= _STEPS_IN_THE_SEARCH:
            return np.arange(len(self.reserve)), self.log_steps
        logs = self.step_logs(theta)[0]
        chance = (tilted(logs, 0 * logs)[0] + tilted(logs / 2, 0 * logs)[0] + tilted(self.log_steps, 0 * logs)[0]) / 3
        spaced = (np.arange(_STEPS_IN_THE_SEARCH) + 0.5) / _STEPS_IN_THE_SEARCH
        some, times = np.unique(np.searchsorted(np.cumsum(chance), spaced), return_counts=True)
        return some, self.log_steps[some] + np.log(times / chance[some])

    def solve(self, theta: float, depth: float, telling: tuple[np.ndarray, np.ndarray]) -> tuple[float, np.ndarray]:
        """The tilt that puts the mean `depth` deviations above 0, by Newton's method in a bracket, and the lumps."""
        some, log_weight = telling
        reserve = self.reserve[some]
        unit = 1 / max(self.by_step(self.loss[:, 0], some).max(), np.ptp(reserve), 1e-9)
        low, high = 0.0, 1e6 * unit
        following = min(theta, high)
        for _ in range(30):
            theta = following
            outage_tables, normaliser = tilted(self.log_probability, theta * self.loss)
            means = (outage_tables * self.loss).sum(1)
            variances = (outage_tables * (self.loss - means[:, None]) ** 2).sum(1)
            steps = tilted(log_weight, self.by_step(normaliser, some) - theta * reserve)[0]
            mean = self.by_step(means, some) - reserve
            variance = steps @ (self.by_step(variances, some) + (mean - steps @ mean) ** 2)
            excess = steps @ mean - depth * np.sqrt(variance)
            low, high = (low, theta) if excess > 0 else (theta, high)
            if abs(excess) < 0.02 * np.sqrt(variance) or high - low < 1e-3 * (low + unit):
                break
            following = theta - excess / max(variance, 1e-200)
            if not low < following < high:
                following = np.sqrt((low + unit) * (high + unit)) - unit
        # A lump is a large, rare outage that the tilt makes common and that alone sets the tilt.
        chance = np.bincount(self.item[:, some].ravel(), np.tile(steps, len(self.item)), len(means))
        chance[: self.constants] = 1
        odds = theta * self.loss[:, 0] > _LUMP_LOG_ODDS
        square, mean = (
            np.bincount(self.outage_table, chance * odds * moment) for moment in (variances + means**2, means)
        )
        spread = square - mean**2
        return theta, np.flatnonzero(
            (spread > spread.max(initial=0) / 2) & (spread.sum() > _LUMP_VARIANCE_SHARE * variance)
        )


def _part(cut_table: CutTable, margin: _Margin, theta: float, steps: np.ndarray | slice) -> MixtureComponent:
    """Its share is the Chernoff bound."""
    logs, varying = margin.step_logs(theta)
    (chance, log_bound), by_step = tilted(logs, 0 * logs), np.zeros((2, cut_table.reserve.shape[1]))
    by_step[:, steps] = chance, varying
    tilt, bound = theta * margin.coefficients, float(np.exp(np.clip(log_bound, -690, 0)))
    return MixtureComponent(
        bound, tilt * cut_table.system.constant_scale, by_step[0], tilt[cut_table.system.varying], by_step[1]
    )


def failure_modes(cut_table: CutTable, cut: int, steps: np.ndarray | slice = slice(None)) -> list[FailureMode]:
    """For the cut in `steps`. A lump would hide the ways to fail without it, so those get tilts of their own."""
    system, theta, ways = cut_table.system, float(cut_table.chernoff_bound.theta[cut]), list[FailureMode]()
    counted = np.ones(len(system.values), bool)
    while len(ways) <= _MOST_LUMPS:
        margin = _Margin(cut_table, cut, counted, steps)
        if ways and (margin.by_step(margin.loss[:, 0]) <= margin.reserve).all():
            break
        telling = margin.telling_steps(theta)
        start, (theta, lumps) = theta, margin.solve(theta, 0.0, telling)
        if not start / 2 < theta < 2 * start:
            telling = margin.telling_steps(theta)
            theta, lumps = margin.solve(theta, 0.0, telling)
        saddle, deeper = (
            _part(cut_table, margin, tilt, steps) for tilt in (theta, margin.solve(theta, 1.0, telling)[0])
        )
        lump_out = (system.probability[lumps] * (system.values[lumps] > 0)).sum() if len(lumps) else 1.0
        ways.append(FailureMode(min(saddle.share, lump_out), np.flatnonzero(~counted), saddle, deeper))
        if not len(lumps):
            break
        counted[lumps] = False
    return ways
