"""Power-system reliability indices with standard errors. The names here are the whole public API."""

from .bounds_report import bounds
from .case import Case
from .components import Bus, CommonMode, ConsumerClass, Device, Generator, Interface, Line, Maintenance, Relay, Store
from .errors import InputError
from .readers.sources import load_case
from .report import write_report
from .result import Estimate, Result, load_result
from .studies.credit import Credit, credit
from .studies.replay import Replay, replay
from .studies.saved import load_study
from .studies.sensitivity import Sensitivity, sensitivity
from .studies.sweep import Sweep, sweep
from .studies.transfer import Transfer, transfer
from .study import assess
from .version import __version__
from .writers.targets import save_case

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
