"""What the chronological methods share: a case's components, stores and network, and the losses in a timeline.

A method draws outages with `Histories`, lays them over steps with `Layout`, and hands each `Timeline` back to the
`Simulation`, which dispatches the stores and has the network find the load shed.
"""

import jax
import numpy as np

from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.case.storage import initial_charge
from gpurel.estimators.losses import Losses
from gpurel.execution.devices import current_device
from gpurel.methods.chronology.components import Chains, components_of
from gpurel.methods.chronology.dispatch import dispatch
from gpurel.methods.chronology.histories import Histories
from gpurel.methods.chronology.networks.choosing import over_time
from gpurel.methods.chronology.networks.protocol import MOST_LANES, DispatchingNetwork
from gpurel.methods.chronology.repairs import repair_law
from gpurel.methods.chronology.screen import StoreData, stretch_steps
from gpurel.methods.chronology.timeline import Layout, Timeline
from gpurel.methods.chronology.varying_rates import VaryingRates
from gpurel.networks.protocol import NetworkOutline
from gpurel.networks.registry import network_kind
from gpurel.options import Options
from gpurel.system.stores import store_tables
from gpurel_kernels.storage import Dispatch

_FEWEST_LANES = 2
# A run from a version 1 checkpoint keeps its blocks as large as they were, or it would draw its first anchors again.
_FEWEST_LANES_OF_VERSION_1 = 16
_BLOCK_DISPATCHES = 1 << 25  # limits lanes x steps x stores, as the time limit is checked only between blocks

# The memory for a block of histories, and what one history takes of it.
_BLOCK_BYTES = 1 << 27
_BYTES_PER_SLOT = 24
_BYTES_PER_STRETCH = 8
_BYTES_PER_STRETCH_AND_PLACE = 4
_BYTES_PER_STRETCH_AND_STORE = 8


class Simulation:
    """A case, made ready for its histories to be drawn and evaluated.

    Args:
        case: the case.
        network: built with an outage table for each single unit. Over areas, an `Exposure` will do.
        whole_steps: whether components change only between steps; otherwise time is continuous.
        options: the study's options.
        version_1: whether the run resumes from a version 1 checkpoint.

    Attributes:
        law: the distribution of repair times.
        varying_rates: None if every failure and repair rate is constant.
        stores: None if the case has no stores to dispatch.
        over_time: the network, as it evaluates timelines.
    """

    def __init__(
        self, case: Case, network: NetworkOutline, whole_steps: bool, options: Options, version_1: bool = False
    ) -> None:
        kind = network_kind(options)
        self.case = case
        self.network = network
        self.seed = options.sampling.seed
        self._fewest_lanes = _FEWEST_LANES_OF_VERSION_1 if version_1 else _FEWEST_LANES

        self.components = components_of(case, network.system, whole_steps)
        self.layout = Layout(case, network.system, self.components)
        rates_vary = any(failure or repair for failure, repair in self.components.rate_profiles)
        self.varying_rates = VaryingRates(case, self.components) if rates_vary else None
        self.law = repair_law(options.chronology.repair_distribution, options.chronology.repair_cv)

        self.stores = StoreData(tables=store_tables(case), initial_charge=initial_charge(case)) if case.stores else None
        stores_on_host = self.stores.tables if self.stores else None
        self._stores_on_device = jax.device_put(stores_on_host)
        self.over_time = over_time(case, network, kind, stores_on_host)

        self._cpu_tables = None
        # Several stores must be put in merit order in every segment. On a CPU, a numba kernel dispatches those.
        if len(case.stores) > 1 and kind.is_transport and current_device() == "cpu":
            from gpurel.methods.chronology.cpu_tables import CpuTables  # numba takes a second to import

            self._cpu_tables = CpuTables(
                case, network.system, self.components, kind.one_node, options.network.full_sharing
            )

    def _affordable_lanes(self, chains: Chains) -> int:
        """Returns how many histories fit a block's memory and time, rounded down to a power of two; 0 if none."""
        steps = self.case.steps
        store_count = len(self.case.stores)
        slots = len(self.components.levels) + chains.outages_per_step().max() * steps
        stretches = steps / stretch_steps(self.case)
        stretch_bytes = (
            _BYTES_PER_STRETCH_AND_PLACE * self.layout.places
            + _BYTES_PER_STRETCH_AND_STORE * store_count
            + _BYTES_PER_STRETCH
        )
        lane_bytes = _BYTES_PER_SLOT * slots + stretches * stretch_bytes
        most_lanes = int(min(_BLOCK_BYTES / lane_bytes, _BLOCK_DISPATCHES / max(steps * store_count, 1)))
        return (1 << most_lanes.bit_length()) // 2

    def histories(self, chains: Chains, whole_years: bool = True) -> Histories:
        """Returns what draws a block of histories under `chains`.

        If the histories are `whole_years`, a slow network limits the lanes to its `most_lanes`.
        """
        most_lanes = self.over_time.most_lanes if whole_years else MOST_LANES
        lanes = int(np.clip(self._affordable_lanes(chains), self._fewest_lanes, most_lanes))
        return Histories(self.components, chains, self.law, lanes, self.varying_rates)

    def dispatch(self, timeline: Timeline, charge: np.ndarray) -> Dispatch:
        """Dispatches the stores from `charge[stores, runs]` in MWh. The result's fields are [stores, segments]."""
        if self._cpu_tables:
            return self._cpu_tables.dispatch(timeline, charge)
        assert isinstance(self.over_time, DispatchingNetwork), "the plan refuses stores under any other"
        return dispatch(self.over_time.advance(self._stores_on_device, timeline), timeline, charge)

    def losses(
        self, timeline: Timeline, suspect: np.ndarray, stores: Dispatch | None = None
    ) -> tuple[np.ndarray, Losses]:
        """Evaluates the segments with the rising indices `suspect`, in which the stores' dispatch is `stores`.

        `suspect` must hold every segment of an event, or the event is counted again after the gap. Returns the indices
        of those that lose load or on which every solver failed, and their losses with weight 1.
        """
        evaluation = self.over_time.evaluate(timeline, suspect, stores)
        loses_load = evaluation.shed.sum(1) > TOLERANCE_MW
        starts_event = np.zeros(len(suspect), bool)
        starts_event[loses_load] = timeline.starts_of(suspect[loses_load])
        kept = np.flatnonzero(loses_load if evaluation.unsettled is None else loses_load | evaluation.unsettled)
        segments = suspect[kept]
        weight = np.ones(len(kept))
        return segments, Losses(
            sample=timeline.sample[segments],
            row=timeline.row[segments],
            hours=timeline.steps[segments] * self.case.step_hours,
            shed=evaluation.shed[kept],
            short=evaluation.short[kept],
            items=None if evaluation.items is None else evaluation.items[kept],
            starts=starts_event[kept],
            weight=weight,
            entry_weight=weight,
        )

    def losses_with_stores(
        self, timeline: Timeline, charge: np.ndarray | None, short: np.ndarray | None = None
    ) -> tuple[np.ndarray, Losses]:
        """Dispatches the stores through a timeline, and returns its losses as `losses` does.

        Args:
            timeline: the segments.
            charge: the MWh [stores, runs] at the start of each run, or None if there are no stores.
            short: bool[segments], which may be short without the stores. It is found here if it is not given.
        """
        if short is None:
            short = self.over_time.shortage(timeline).suspect
        if charge is None:
            return self.losses(timeline, np.flatnonzero(short))
        dispatched = self.dispatch(timeline, charge)
        # Demand response that defaults on its debt loses load even where there is no shortage.
        defaults = dispatched.defaulted.sum(0) > TOLERANCE_MW / 2
        suspect = np.flatnonzero(short | defaults)
        return self.losses(timeline, suspect, Dispatch._make(field[:, suspect] for field in dispatched))
