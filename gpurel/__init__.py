"""Power-system reliability indices with standard errors. The names here are the whole public API."""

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
from gpurel.studies.assess import assess
from gpurel.studies.bounds import bounds
from gpurel.studies.credit import credit
from gpurel.studies.replay import replay
from gpurel.studies.sensitivity import sensitivity
from gpurel.studies.sweep import sweep
from gpurel.studies.transfer import transfer
from gpurel.version import __version__
from gpurel.writers.targets import save_case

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
