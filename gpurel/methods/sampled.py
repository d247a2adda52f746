"""What every method that samples the reliability indices hands back."""

from typing import NamedTuple

from gpurel.estimators.convergence import RunningMeans
from gpurel.execution.checkpoints import Arrays
from gpurel.execution.jobs import Run
from gpurel.results.run import Findings


class Sampled(NamedTuple):
    """The findings of a sampling run, with what a search over like cases needs from it."""

    findings: Findings
    sampler: str  # its name
    run: Run
    running: RunningMeans  # LOLP and EPNS by batch, by which a search pairs two runs
    trained_proposal: Arrays | None = None  # of the `windows` sampler, which a like case can use again
