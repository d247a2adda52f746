"""Weather years taken in turn, so that each has its own figure and the weather adds no noise.

This is stratified sampling. A round is a run of L samples, in which a weather year of probability p has k turns, with k
near to p L and at least 1. Each of those samples has the weight

    w = p L / k,

so the mean over a round holds every weather year by exactly its probability. Rounds are independent, and their spread
gives the standard error; see `batch_means.py`, and "Weather years in turn" in docs/chronology.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.execution.streams import ROTATION_STAGE, host_draws

_MOST_WEIGHT = 1.25  # a round is lengthened until no w exceeds this; the mean is unbiased at any length
_LONGEST_ROUND = 4  # times the number of weather years
_FEWEST_ROUNDS_AS_BATCHES = 8  # see `Rotation.by_rounds`
_FEWEST_ROUNDS_TO_STOP = 20  # before a run may stop on its errors


class _LongRound(NamedTuple):
    """The last whole round of a planned run. The samples after it, which are too few for a round, join it."""

    first_sample: int
    extra_samples: int  # 0 if there are none, or if the run has no such round


@dataclass(frozen=True)
class Rotation:
    """The order in which a run's samples take the weather years, and their weights."""

    weather_year: np.ndarray  # int[length]: for each place in a round
    weight: np.ndarray  # [length]: their mean is 1
    planned: int | None = None  # the samples of a run that has no early stop

    @property
    def length(self) -> int:
        """The number of samples in a round."""
        return len(self.weather_year)

    @property
    def _long_round(self) -> _LongRound:
        if self.planned is None or self.planned < self.length:
            return _LongRound(first_sample=0, extra_samples=0)
        rounds, extra_samples = divmod(self.planned, self.length)
        return _LongRound(first_sample=(rounds - 1) * self.length, extra_samples=extra_samples)

    @property
    def by_rounds(self) -> bool:
        """Whether whole rounds are the replicates, whose spread gives the error.

        A short planned run has too few rounds for that. It takes single samples, so its error includes the spread
        between weather years.
        """
        return self.planned is None or self.planned >= _FEWEST_ROUNDS_AS_BATCHES * self.length

    def years(self, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weather year and the weight of each of the samples with these numbers."""
        place = sample % self.length
        first_sample, extra_samples = self._long_round
        # The long round visits its first places twice, and the two visits share that place's weight.
        visits = np.where(place < extra_samples, 2, 1)
        correction = np.where(sample >= first_sample, (self.length + extra_samples) / self.length / visits, 1.0)
        return self.weather_year[place], self.weight[place] * correction

    def replicate(self, sample: np.ndarray) -> np.ndarray:
        """Return the number of the independent replicate that each sample is part of: its round, or itself."""
        if self.length == 1 or not self.by_rounds:
            return sample
        round_number = sample // self.length
        if self.planned is None:
            return round_number
        return np.minimum(round_number, self.planned // self.length - 1)

    def is_whole(self, samples: int) -> bool:
        """Return whether that many samples hold each weather year by exactly its probability."""
        first_sample, extra_samples = self._long_round
        if extra_samples and samples > first_sample:
            return samples == self.planned
        return samples % self.length == 0

    def fewest_to_stop(self, drawn: int) -> int:
        """Return the least number of samples, from `drawn` on, that makes enough whole rounds for a steady error."""
        if self.length == 1 or drawn == self.planned:
            return drawn
        rounds_begun = -(-drawn // self.length)
        return max(rounds_begun, _FEWEST_ROUNDS_TO_STOP) * self.length

    def block_size(self, most: float) -> int:
        """Return the largest multiple or divisor of a round up to `most`, so that blocks and rounds end together."""
        most = max(int(most), 1)
        if most >= self.length:
            return most - most % self.length
        return max(size for size in range(1, most + 1) if self.length % size == 0)


AT_RANDOM = Rotation(weather_year=np.zeros(1, int), weight=np.ones(1))  # for samplers that draw the weather themselves


def rotation_of(case: Case, seed: int, planned: int | None) -> Rotation:
    """Return the shortest rotation in which no weight exceeds `_MOST_WEIGHT`, or else the longest that is allowed.

    `planned` is as in `Rotation`.
    """
    probability = np.array(list(case.scenarios.values()) or [1.0])
    probability = probability / probability.sum()
    weather_years = len(probability)
    for target_length in range(weather_years, _LONGEST_ROUND * weather_years + 1):
        turns = np.maximum(np.round(probability * target_length), 1).astype(int)
        weight = probability * turns.sum() / turns
        if weight.max() <= _MOST_WEIGHT:
            break
    # In a random order, a round that is cut short is unbiased too.
    order = host_draws(seed, ROTATION_STAGE, 0).permutation(np.repeat(np.arange(weather_years), turns))
    return Rotation(weather_year=order, weight=weight[order], planned=planned)
