"""What the chronological methods share: a case's components, its network, and the losses in a timeline."""

from typing import NamedTuple

import jax
import numpy as np

from gpurel_kernels import flows, shed
from gpurel_kernels.areas import Balance
from gpurel_kernels.states import BLOCK
from gpurel_kernels.storage import Dispatch

from ..case import TOLERANCE_MW, Case
from ..evaluator import grid_tables, judge_of
from ..model import AreaModel
from ..options import Options
from ..stores import initial_charge, store_tables
from .components import Chains, components_of
from .dispatch import dispatch
from .histories import Histories
from .paces import Paces
from .repairs import repair_law
from .screen import stretch_steps
from .timeline import Layout, Timeline

_MOST_LANES, _FEWEST_LANES = 1024, 16
_BLOCK_BYTES = 1 << 27
_BLOCK_DISPATCHES = 1 << 25  # were every step dispatched; the time limit is checked only between blocks
_STATES_AT_ONCE = {shed.Sets: 8192, flows.Network: 256}  # a flow waits for its slowest state


class Losses(NamedTuple):
    """The segments that lose load in some whole samples, in order."""

    sample: np.ndarray
    row: np.ndarray
    hours: np.ndarray
    shed: np.ndarray  # [n, areas] in MW
    short: np.ndarray  # bool[n, areas]: behind the limiting cuts
    starts: np.ndarray  # bool: the first of an event
    weight: np.ndarray
    entry_weight: np.ndarray  # of the change into the segment


def _filled(values: np.ndarray, size: int, axis: int) -> np.ndarray:
    missing = [(0, 0)] * 2
    missing[axis] = 0, size - values.shape[axis]
    return np.pad(values, missing) if missing[axis][1] else values


class Simulation:
    def __init__(self, case: Case, model: AreaModel, network: str, whole_steps: bool, options: Options) -> None:
        self.case, self.model, self.seed = case, model, options.seed
        self.components = components_of(case, model.system, whole_steps)
        self.layout = Layout(case, model.system, self.components)
        self.paces = Paces(case, self.components) if any(map(any, self.components.pace)) else None
        self.law = repair_law(options.repair_distribution, options.repair_cv)
        self.one_node = network == "single"
        self.grid = grid_tables(model.system, self.one_node)
        self.stores = (store_tables(case), initial_charge(case)) if case.stores else None
        self._stores_on_device = jax.device_put(self.stores and self.stores[0])
        # A store that charges can violate a cut that the model has pruned.
        members = model.members if model.listed and not case.stores else model.all_members
        self._judge = judge_of(model.system, members, model.full_sharing)

    def histories(self, chains: Chains) -> Histories:
        slots = len(chains.repair.T) + (chains.repair * chains.outage.sum(2)).sum(1).max() * self.case.steps
        stretches = self.case.steps / stretch_steps(self.case)
        lane_bytes = 24 * slots + stretches * (4 * self.layout.places + 8 * len(self.case.stores) + 8)
        stores = len(self.case.stores)
        most = min(_BLOCK_BYTES / lane_bytes, _BLOCK_DISPATCHES / max(self.case.steps * (stores + stores**2 / 16), 1))
        lanes = np.clip(1 << int(most).bit_length() >> 1, _FEWEST_LANES, _MOST_LANES)
        return Histories(self.components, chains, self.law, int(lanes), self.paces)

    def dispatch(self, timeline: Timeline, charge: np.ndarray) -> Dispatch:
        return dispatch(self.grid, self._stores_on_device, timeline, charge)

    def shortfall(self, deficit: np.ndarray, tie_out: np.ndarray) -> np.ndarray:
        """MW in each segment, and 0 where that is no loss of load."""
        size = _STATES_AT_ONCE[type(self.grid)]
        parts = [
            shed.shortfalls(self.grid, *(_filled(values[:, at : at + size], size, 1) for values in (deficit, tie_out)))
            for at in range(0, deficit.shape[1], size)
        ]
        total = np.concatenate([np.empty(0), *parts])[: deficit.shape[1]]
        return total * (total > TOLERANCE_MW)

    def losses(
        self,
        timeline: Timeline,
        suspect: np.ndarray,
        output: np.ndarray | None = None,
        defaulted: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Losses]:
        """The segments among `suspect` that lose load, and their losses with weight 1.

        `output` and `defaulted` are the stores' MW, [stores, suspect].
        """
        system, deficit = self.model.system, timeline.deficit[:, suspect]
        if self.stores is not None and output is not None:
            deficit = deficit - self.stores[0].at_area @ output
        load = system.load[timeline.row[suspect]] * timeline.load_factor[suspect, None]
        balance = load, deficit.T, timeline.tie_out[:, suspect].T
        mw, short = np.empty(load.shape), np.empty(load.shape, bool)
        for at in range(0, len(suspect), BLOCK):
            verdict = self._judge(Balance(*(_filled(values[at : at + BLOCK], BLOCK, 0) for values in balance)))
            mw[at : at + BLOCK], short[at : at + BLOCK] = (part[: len(suspect) - at] for part in verdict)
        if self.stores is not None and defaulted is not None:
            unpaid = (self.stores[0].at_area @ defaulted).T
            mw, short = mw + unpaid, (short & (mw.sum(1, keepdims=True) > TOLERANCE_MW)) | (unpaid > 0)
        lost = mw.sum(1) > TOLERANCE_MW
        chosen, ones = suspect[lost], np.ones(lost.sum())
        hours = timeline.steps[chosen] * self.case.step_hours
        when = timeline.sample[chosen], timeline.row[chosen], hours
        return chosen, Losses(*when, mw[lost], short[lost], timeline.starts_of(chosen), ones, ones)
