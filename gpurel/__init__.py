"""Power-system reliability indices with standard errors. The names here are the whole public API."""

from .bounds_report import bounds
from .case import Case
from .errors import InputError
from .readers.sources import load_case
from .result import Estimate, Result, load_result
from .study import assess
from .version import __version__
from .writers.targets import save_case

__all__ = [
    "Case",
    "Estimate",
    "InputError",
    "Result",
    "__version__",
    "assess",
    "bounds",
    "load_case",
    "load_result",
    "save_case",
]
