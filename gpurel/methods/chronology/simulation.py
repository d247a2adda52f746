"""What the chronological methods share: a case's components, its network, and the losses in a timeline."""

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
from gpurel.methods.chronology.screen import stretch_steps
from gpurel.methods.chronology.timeline import Layout, Timeline
from gpurel.methods.chronology.varying_rates import VaryingRates
from gpurel.networks.protocol import NetworkOutline
from gpurel.networks.registry import network_kind
from gpurel.options import Options
from gpurel.system.stores import store_tables
from gpurel_kernels.storage import Dispatch

# A run from a version 1 checkpoint keeps its blocks as large as they were, or it would draw its first anchors again.
_FEWEST_LANES, _FEWEST_LANES_OF_VERSION_1 = 2, 16
_BLOCK_BYTES = 1 << 27
_BLOCK_DISPATCHES = 1 << 25  # were every step dispatched; the time limit is checked only between blocks


class Simulation:
    def __init__(
        self, case: Case, network: NetworkOutline, whole_steps: bool, options: Options, version_1: bool = False
    ) -> None:
        """Over areas, an `Exposure` will do for `network`."""
        kind = network_kind(options)
        self.case, self.network, self.seed = case, network, options.sampling.seed
        self._fewest_lanes = _FEWEST_LANES_OF_VERSION_1 if version_1 else _FEWEST_LANES
        self.components = components_of(case, network.system, whole_steps)
        self.layout = Layout(case, network.system, self.components)
        self.varying_rates = (
            VaryingRates(case, self.components) if any(map(any, self.components.rate_profiles)) else None
        )
        self.law = repair_law(options.chronology.repair_distribution, options.chronology.repair_cv)
        self.stores = (store_tables(case), initial_charge(case)) if case.stores else None
        self._stores_on_device = jax.device_put(self.stores and self.stores[0])
        self.over_time = over_time(case, network, kind, self.stores[0] if self.stores else None)
        self._cpu_tables = None
        # XLA keeps up with a scalar loop only while there are no stores to put in order.
        if len(case.stores) > 1 and kind.is_transport and current_device() == "cpu":
            from gpurel.methods.chronology.cpu_tables import CpuTables  # numba takes a second to import

            self._cpu_tables = CpuTables(
                case, network.system, self.components, kind.one_node, options.network.full_sharing
            )

    def histories(self, chains: Chains, whole_years: bool = True) -> Histories:
        slots = len(chains.repair.T) + (chains.repair * chains.outage.sum(2)).sum(1).max() * self.case.steps
        stretches = self.case.steps / stretch_steps(self.case)
        lane_bytes = 24 * slots + stretches * (4 * self.layout.places + 8 * len(self.case.stores) + 8)
        stores = len(self.case.stores)
        most = min(_BLOCK_BYTES / lane_bytes, _BLOCK_DISPATCHES / max(self.case.steps * stores, 1))
        lanes = np.clip(
            1 << int(most).bit_length() >> 1,
            self._fewest_lanes,
            self.over_time.most_lanes if whole_years else MOST_LANES,
        )
        return Histories(self.components, chains, self.law, int(lanes), self.varying_rates)

    def dispatch(self, timeline: Timeline, charge: np.ndarray) -> Dispatch:
        """From `charge[stores, runs]`."""
        if self._cpu_tables:
            return self._cpu_tables.dispatch(timeline, charge)
        assert isinstance(self.over_time, DispatchingNetwork), "the plan refuses stores under any other"
        return dispatch(self.over_time.advance(self._stores_on_device, timeline), timeline, charge)

    def losses(
        self, timeline: Timeline, suspect: np.ndarray, stores: Dispatch | None = None
    ) -> tuple[np.ndarray, Losses]:
        """The segments of `Losses` among `suspect`, and their losses with weight 1. `stores` is for `suspect`."""
        verdicts = self.over_time.evaluate(timeline, suspect, stores)
        lost = verdicts.shed.sum(1) > TOLERANCE_MW
        starts = np.zeros(len(suspect), bool)
        starts[lost] = timeline.starts_of(suspect[lost])
        kept = np.flatnonzero(lost if verdicts.unsettled is None else lost | verdicts.unsettled)
        chosen, ones = suspect[kept], np.ones(len(kept))
        return chosen, Losses(
            sample=timeline.sample[chosen],
            row=timeline.row[chosen],
            hours=timeline.steps[chosen] * self.case.step_hours,
            shed=verdicts.shed[kept],
            short=verdicts.short[kept],
            items=None if verdicts.items is None else verdicts.items[kept],
            starts=starts[kept],
            weight=ones,
            entry_weight=ones,
        )

    def losses_with_stores(
        self, timeline: Timeline, charge: np.ndarray | None, short: np.ndarray | None = None
    ) -> tuple[np.ndarray, Losses]:
        """As `losses`, after dispatching from `charge[stores, runs]`. `short` is `Shortage.suspect`, if it is known."""
        if short is None:
            short = self.over_time.shortage(timeline).suspect
        if charge is None:
            return self.losses(timeline, np.flatnonzero(short))
        stores = self.dispatch(timeline, charge)
        suspect = np.flatnonzero(short | (stores.defaulted.sum(0) > TOLERANCE_MW / 2))
        return self.losses(timeline, suspect, Dispatch(*(mw[:, suspect] for mw in stores)))
