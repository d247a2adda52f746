"""What a user asks of the machine and the disk, as opposed to the options that set a study's answer."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real

from gpurel.errors import InputError
from gpurel.execution.interrupts import Interrupt

Progress = Callable[[int, float], None]  # (samples so far, the share of the work that is done)
_MOST_DEVICES = 1024
_MOST_BATCH = 64


@dataclass(frozen=True)
class Resources:
    """Each field but the last two is the flag of the same name."""

    out: str | os.PathLike[str] | None = None
    overwrite: bool = False
    report: bool = True
    checkpoint_seconds: float = 30.0
    scheduler: str | None = None
    devices: int | None = None
    batch: int | None = None
    progress: Progress | None = None
    interrupt: Interrupt = field(default_factory=Interrupt)

    def __post_init__(self) -> None:
        problems = []
        for flag, count, most in (("--devices", self.devices, _MOST_DEVICES), ("--batch", self.batch, _MOST_BATCH)):
            if count is not None and not (isinstance(count, Integral) and 1 <= int(count) <= most):
                problems.append(f"{flag}: {count!r} is not a whole number from 1 to {most}")
        if not (isinstance(self.checkpoint_seconds, Real) and 0 <= self.checkpoint_seconds <= math.inf):
            problems.append(f"--checkpoint-seconds: {self.checkpoint_seconds!r} is not a number of 0 or more")
        if self.scheduler and self.devices:
            problems.append("--devices counts this machine's, and --scheduler uses the workers'; drop one of them")
        if problems:
            raise InputError(*problems)
