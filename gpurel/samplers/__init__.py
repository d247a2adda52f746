"""The samplers by name: each builder, and the resolution that it works best at."""

from collections.abc import Callable

from gpurel.networks.transport.network import AreaModel
from gpurel.options import Options
from gpurel.samplers import bins, ce, crude, cuts
from gpurel.samplers.base import Sampler

SAMPLERS: dict[str, tuple[Callable[[AreaModel, Options], Sampler], str]] = {
    "crude": (crude.build, "totals"),
    "ce": (ce.build, "units"),
    "bins": (bins.build, "totals"),
    "cuts": (cuts.build, "units"),
}
