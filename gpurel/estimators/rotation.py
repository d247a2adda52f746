"""Weather years taken in turn, so that each has its own figure and the weather adds no noise."""

from dataclasses import dataclass

import numpy as np

from gpurel.case.case import Case
from gpurel.execution.streams import ROTATION_STAGE, host_draws

_MOST_WEIGHT = 1.25  # of a year; a longer round would bring every weight nearer to 1
_LONGEST_ROUND = 4  # times the number of weather years
_FEWEST_ROUNDS_AS_BATCHES = 8
_FEWEST_ROUNDS_TO_STOP = 20


@dataclass(frozen=True)
class Rotation:
    """A round is a run of samples that holds every weather year, about as often as its probability asks.

    Each sample's weight makes up the difference, so that the mean over a round has no noise from the weather. Rounds
    are independent, and so are the batches behind an error.
    """

    weather_year: np.ndarray  # [round]
    weight: np.ndarray  # [round]: the mean is 1
    planned: int | None = None  # the samples of a run that has no early stop

    @property
    def length(self) -> int:
        return len(self.weather_year)

    @property
    def _long_round(self) -> tuple[int, int]:
        """The planned samples that make no whole round join the last that is whole: its first sample, and theirs."""
        if self.planned is None or self.planned < self.length:
            return 0, 0
        rounds, extra = divmod(self.planned, self.length)
        return (rounds - 1) * self.length, extra

    @property
    def by_rounds(self) -> bool:
        """Whether rounds are the batches. Too few give no steady error, so a short run's includes the weather."""
        return self.planned is None or self.planned >= _FEWEST_ROUNDS_AS_BATCHES * self.length

    def years(self, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's weather year and weight."""
        place = sample % self.length
        first, extra = self._long_round
        repeats = np.where(place < extra, 2, 1)
        stretch = np.where(sample >= first, (self.length + extra) / self.length / repeats, 1.0)
        return self.weather_year[place], self.weight[place] * stretch

    def replicate(self, sample: np.ndarray) -> np.ndarray:
        """The number of the independent replicate that each sample is part of."""
        if self.length == 1 or not self.by_rounds:
            return sample
        rounds = sample // self.length
        return rounds if self.planned is None else np.minimum(rounds, self.planned // self.length - 1)

    def is_whole(self, samples: int) -> bool:
        """Whether that many samples hold each weather year by its weight."""
        first, extra = self._long_round
        return samples == self.planned if extra and samples > first else samples % self.length == 0

    def fewest_to_stop(self, drawn: int) -> int:
        """The next number of samples, from `drawn` on, that makes whole rounds and enough for a steady error."""
        if self.length == 1 or drawn == self.planned:
            return drawn
        return max(-(-drawn // self.length), _FEWEST_ROUNDS_TO_STOP) * self.length

    def block_size(self, most: float) -> int:
        """The most samples, up to `most`, with which blocks and rounds often end together."""
        most = max(int(most), 1)
        if most >= self.length:
            return most - most % self.length
        return max(size for size in range(1, most + 1) if self.length % size == 0)


AT_RANDOM = Rotation(np.zeros(1, int), np.ones(1))  # for samplers that draw the weather themselves


def rotation_of(case: Case, seed: int, planned: int | None) -> Rotation:
    probability = np.array(list(case.scenarios.values()) or [1.0])
    probability = probability / probability.sum()
    for length in range(len(probability), _LONGEST_ROUND * len(probability) + 1):
        turns = np.maximum(np.round(probability * length), 1).astype(int)
        weight = probability * turns.sum() / turns
        if weight.max() <= _MOST_WEIGHT:
            break
    # In a random order, a round that is cut short is unbiased too.
    order = host_draws(seed, ROTATION_STAGE, 0).permutation(np.repeat(np.arange(len(turns)), turns))
    return Rotation(order, weight[order], planned)
