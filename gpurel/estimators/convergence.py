"""LOLP and EPNS summed by the samples' numbers: to show how a run converged, and to pair two runs batch by batch.

After the first n samples, with a term x from each,

    mean = sum(x) / n        standard error = sqrt((sum(x^2) / n - mean^2) / (n - 1)).
"""

import numpy as np

from gpurel.estimators.batch_means import BATCHES
from gpurel.estimators.moments import LOSS, LOSS_SQUARED, MOMENTS_OF_MEANS, SHED, SHED_SQUARED
from gpurel.execution.checkpoints import FixedArrays
from gpurel.results.estimates import Estimate
from gpurel.results.run import Snapshot

# The *marks* are the numbers of samples after which a snapshot is taken: two in each doubling, from 16 on.
_MARKS = np.unique(np.round(2 ** np.arange(4, 62, 0.5))).astype(np.int64)
_INTERVALS = len(_MARKS) + 1


class RunningMeans(FixedArrays):
    """The terms of LOLP and EPNS, summed between each two marks, and by batch."""

    def __init__(self) -> None:
        self._by_interval = np.zeros((MOMENTS_OF_MEANS, _INTERVALS))
        self.by_batch = np.zeros((2, BATCHES))  # the terms of LOLP, then those of EPNS
        super().__init__(by_mark=self._by_interval, by_batch=self.by_batch)

    def add(self, sample: np.ndarray, lolp: np.ndarray, epns: np.ndarray) -> None:
        """Add the samples numbered `sample[n]`. `lolp[n]` and `epns[n]` are each one's whole term in those means.

        The terms are squared here, so a sample must not be added in several pieces.
        """
        interval = np.searchsorted(_MARKS, sample, "right")
        self._by_interval += [np.bincount(interval, terms, _INTERVALS) for terms in (lolp, epns, lolp**2, epns**2)]
        self.by_batch += [np.bincount(sample % BATCHES, terms, BATCHES) for terms in (lolp, epns)]

    def snapshots(self, drawn: int) -> list[Snapshot]:
        """Return the estimates at each mark that comes after the first loss of load, and before `drawn` samples."""
        counts = _MARKS[_MARKS < drawn]
        means = np.cumsum(self._by_interval, 1)[:, : len(counts)] / counts

        def estimates(mean: np.ndarray, mean_square: np.ndarray) -> list[Estimate]:
            error = np.sqrt(np.maximum(mean_square - mean**2, 0) / (counts - 1))
            return list(map(Estimate, mean.tolist(), error.tolist()))

        lolp_at_marks = estimates(means[LOSS], means[LOSS_SQUARED])
        epns_at_marks = estimates(means[SHED], means[SHED_SQUARED])
        return [
            Snapshot(samples=count, lolp=lolp, epns_mw=epns)
            for count, lolp, epns in zip(counts.tolist(), lolp_at_marks, epns_at_marks)
            if lolp.value > 0
        ]
