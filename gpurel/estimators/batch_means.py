"""The method of batch means, for samples whose parts are correlated, such as the hours of a year.

A *replicate* is one sample, or a whole round of the weather years; see `rotation.py`. Replicates are dealt in turn to a
fixed number of batches. The batches are independent, so their spread gives the error of any mean or ratio, in memory
that does not grow with the run.

Let batch b hold n_b of the n samples, and have the sums y_b and x_b. By the delta method,

    R = sum(y_b) / sum(x_b)
    standard error = sqrt(sum((y_b - R x_b)^2) / (1 - sum(n_b^2) / n^2)) / sum(x_b).

The divisor under the root is Bessel's correction for batches of unequal sizes. A mean is the ratio with x_b = n_b.
Where weather years are taken in turn and few batches are filled, the error is widened by Student's t.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from gpurel.estimators.rotation import Rotation
from gpurel.estimators.zero_failure import NORMAL_95
from gpurel.execution.checkpoints import FixedArrays
from gpurel.results.estimates import Estimate

BATCHES = 128  # a power of two, for `batch_of`
_MANY_BATCHES = 64  # from this many on, Student's t is taken to be normal


def batch_of(sample: np.ndarray, batches: int = BATCHES) -> np.ndarray:
    """Return each sample's number modulo `batches`, a power of two. A mask is far quicker than a division."""
    return sample & (batches - 1)


class Sums(FixedArrays):
    """The sums of several quantities, called columns, by batch."""

    def __init__(self, columns: int, batches: int = BATCHES) -> None:
        self.total = np.zeros((columns, batches))
        super().__init__(total=self.total)

    def add(self, column: np.ndarray | int, sample: np.ndarray, value: np.ndarray) -> None:
        """Add each of `value[n]` to its column, in the batch of `sample[n]`, which is its replicate's number."""
        batches = self.total.shape[1]
        np.add.at(self.total.reshape(-1), column * batches + batch_of(sample, batches), value)


def batch_sizes(samples: int, batches: int = BATCHES) -> np.ndarray:
    """Return how many of the first `samples` each batch gets when they are dealt one by one, as float[batches]."""
    gets_one_more = np.arange(batches) < samples % batches
    return samples // batches + gets_one_more.astype(float)


@dataclass(frozen=True)
class Batches:
    """How the first `samples` of a run are dealt, and the estimates that sums by batch then give."""

    samples: int
    rotation: Rotation
    exact: bool = False  # nothing is left to chance, so every error is 0
    _sizes: dict[int, np.ndarray] = field(default_factory=dict)  # a cache, as a result asks hundreds of times

    def sizes(self, batches: int = BATCHES) -> np.ndarray:
        """Return the number of samples in each batch, as float[batches]."""
        if batches not in self._sizes:
            replicate_size = self.rotation.length if self.rotation.by_rounds else 1
            last_replicate = int(self.rotation.replicate(np.array(self.samples - 1)))
            samples_by_batch = replicate_size * batch_sizes(last_replicate, batches)
            # The last replicate can be shorter or longer than the others.
            samples_by_batch[last_replicate % batches] += self.samples - last_replicate * replicate_size
            self._sizes[batches] = samples_by_batch
        return self._sizes[batches]

    def ratio(self, sums: np.ndarray, divisors: np.ndarray) -> Estimate:
        """Return the total of `sums[batches]` over that of `divisors[batches]`, with its standard error."""
        ratio = float(sums.sum() / divisors.sum())
        samples_by_batch = self.sizes(len(sums))
        filled_batches = np.count_nonzero(samples_by_batch)
        if self.exact:
            return Estimate(ratio, 0.0)
        if filled_batches < 2:  # one batch shows no spread
            return Estimate(ratio, abs(ratio))
        residual_squares = ((sums - ratio * divisors) ** 2).sum()
        variance = residual_squares / (1 - samples_by_batch @ samples_by_batch / self.samples**2)
        error = float(np.sqrt(variance) / divisors.sum())
        if self.rotation.length > 1 and filled_batches < _MANY_BATCHES:
            error *= _student_over_normal(filled_batches - 1)
        return Estimate(ratio, error)

    def mean(self, sums: np.ndarray) -> Estimate:
        """Return the total of `sums[batches]` over the number of samples, with its standard error."""
        return self.ratio(sums, self.sizes(len(sums)))


@cache
def _student_over_normal(degrees_of_freedom: int) -> float:
    """Return the factor with which 1.96 standard errors from a few batches still cover 95 %."""
    from scipy.special import stdtrit  # it is slow to import, and few runs need it

    return float(stdtrit(degrees_of_freedom, 0.975)) / NORMAL_95
