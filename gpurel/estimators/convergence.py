"""LOLP and EPNS by the samples' numbers: as they converge, and in batches that two runs can be paired by."""

import numpy as np

from gpurel.execution.checkpoints import FixedArrays
from gpurel.results.estimates import Estimate
from gpurel.results.run import Snapshot

BATCHES = 128
_MARKS = np.unique(np.round(2 ** np.arange(4, 62, 0.5))).astype(np.int64)


class RunningMeans(FixedArrays):
    def __init__(self) -> None:
        self._by_mark, self.by_batch = np.zeros((4, len(_MARKS) + 1)), np.zeros((2, BATCHES))
        super().__init__(by_mark=self._by_mark, by_batch=self.by_batch)

    def add(self, sample: np.ndarray, lolp: np.ndarray, epns: np.ndarray) -> None:
        """Each sample's whole term in the two means."""
        mark = np.searchsorted(_MARKS, sample, "right")
        self._by_mark += [np.bincount(mark, terms, len(_MARKS) + 1) for terms in (lolp, epns, lolp**2, epns**2)]
        self.by_batch += [np.bincount(sample % BATCHES, terms, BATCHES) for terms in (lolp, epns)]

    def snapshots(self, drawn: int) -> list[Snapshot]:
        """From the first loss of load on, and before the end."""
        counts = _MARKS[_MARKS < drawn]
        means = np.cumsum(self._by_mark, 1)[:, : len(counts)] / counts
        errors = np.sqrt(np.maximum(means[2:] - means[:2] ** 2, 0) / (counts - 1))
        return [
            Snapshot(count, *map(Estimate, value, error))
            for count, value, error in zip(counts.tolist(), means[:2].T.tolist(), errors.T.tolist())
            if value[0] > 0
        ]
