"""Power-system reliability indices with standard errors. The names here are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpurel.case.case import Case
from gpurel.case.components import (
    Bus,
    CommonMode,
    ConsumerClass,
    Device,
    Generator,
    Interface,
    Line,
    Maintenance,
    Relay,
    Store,
)
from gpurel.errors import InputError
from gpurel.output.documents import load_result
from gpurel.output.loading import load_study
from gpurel.output.report import write_report
from gpurel.readers.sources import load_case
from gpurel.results.credit import Credit
from gpurel.results.estimates import Estimate
from gpurel.results.replay import Replay
from gpurel.results.run import Result
from gpurel.results.sensitivity import Sensitivity
from gpurel.results.sweep import Sweep
from gpurel.results.transfer import Transfer
from gpurel.version import __version__
from gpurel.writers.targets import save_case

if TYPE_CHECKING:
    from gpurel.studies.assess import assess
    from gpurel.studies.bounds import bounds
    from gpurel.studies.credit import credit
    from gpurel.studies.replay import replay
    from gpurel.studies.sensitivity import sensitivity
    from gpurel.studies.sweep import sweep
    from gpurel.studies.transfer import transfer

__all__ = [
    "Bus",
    "Case",
    "CommonMode",
    "ConsumerClass",
    "Credit",
    "Device",
    "Estimate",
    "Generator",
    "InputError",
    "Interface",
    "Line",
    "Maintenance",
    "Relay",
    "Replay",
    "Result",
    "Sensitivity",
    "Store",
    "Sweep",
    "Transfer",
    "__version__",
    "assess",
    "bounds",
    "credit",
    "load_case",
    "load_result",
    "load_study",
    "replay",
    "save_case",
    "sensitivity",
    "sweep",
    "transfer",
    "write_report",
]

# These import JAX, which takes seconds, so each is imported when it is first used.
_STUDIES = ("assess", "bounds", "credit", "replay", "sensitivity", "sweep", "transfer")

if not TYPE_CHECKING:  # or a type checker would take any misspelt name for one of them

    def __getattr__(name: str) -> Any:
        if name not in _STUDIES:
            raise AttributeError(f"module 'gpurel' has no attribute '{name}'")
        return getattr(import_module(f"gpurel.studies.{name}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
