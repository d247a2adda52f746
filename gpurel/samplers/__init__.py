"""The samplers by name: each builder, and the resolution that it works best at."""

from collections.abc import Callable

from ..model import AreaModel
from ..options import Options
from . import bins, ce, crude, cuts
from .base import Sampler

SAMPLERS: dict[str, tuple[Callable[[AreaModel, Options], Sampler], str]] = {
    "crude": (crude.build, "totals"),
    "ce": (ce.build, "units"),
    "bins": (bins.build, "totals"),
    "cuts": (cuts.build, "units"),
}
