"""The view of each kind of result."""

from collections.abc import Callable
from typing import Any

from gpurel.output.views.base import View
from gpurel.output.views.credit import CreditView
from gpurel.output.views.replay import ReplayView
from gpurel.output.views.run import RunView
from gpurel.output.views.sensitivity import SensitivityView
from gpurel.output.views.sweep import SweepView
from gpurel.output.views.transfer import TransferView
from gpurel.results.credit import Credit
from gpurel.results.kinds import Study
from gpurel.results.replay import Replay
from gpurel.results.run import Result
from gpurel.results.sensitivity import Sensitivity
from gpurel.results.sweep import Sweep
from gpurel.results.transfer import Transfer

_VIEWS: dict[type[Study], Callable[[Any], View]] = {
    Result: RunView,
    Sweep: SweepView,
    Sensitivity: SensitivityView,
    Credit: CreditView,
    Transfer: TransferView,
    Replay: ReplayView,
}


def view_of(study: Study) -> View:
    return _VIEWS[type(study)](study)
