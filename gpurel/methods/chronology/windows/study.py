"""Setting up a study by windows: a crude or a trained proposal, and a simulator for a CPU, a GPU or a power flow."""

from functools import cached_property, partial
from time import monotonic
from typing import TYPE_CHECKING, cast

import numpy as np

from gpurel.case.case import Case
from gpurel.estimators.rotation import Rotation
from gpurel.estimators.sequential import HistorySource
from gpurel.execution.devices import current_device
from gpurel.methods.chronology.components import components_of
from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.preparation import Preparation
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.windows.budget import CHUNK_COST, Budget
from gpurel.methods.chronology.windows.fleet import Fleet, fleet_of
from gpurel.methods.chronology.windows.proposal import Proposal, crude_years, proposal_from
from gpurel.methods.chronology.windows.sampler import WindowSampler
from gpurel.methods.chronology.windows.simulators import CpuSimulator, Simulator
from gpurel.methods.chronology.windows.source import window_source
from gpurel.methods.chronology.windows.timelines import MOST_STORE_BUSES, GpuSimulator, PowerFlowSimulator
from gpurel.methods.chronology.windows.training import SampleWork, Trainer
from gpurel.networks.protocol import NetworkOutline
from gpurel.networks.transport.exposure import Exposure
from gpurel.options import Options
from gpurel_kernels.cpu import probes

if TYPE_CHECKING:  # it imports the solvers, which are slow to import and which areas do not need
    from gpurel.networks.dc.power_flow_network import PowerFlowNetwork

_BLOCK_COST = 2 * CHUNK_COST
_MOST_YEARS_A_BLOCK = 1024
_USUAL_BUSY_SHARE = 0.5  # of the steps, that need a dispatch; a guess, by which the blocks of crude years are sized
# A power flow dispatches a block's windows side by side, so its blocks are sized by steps x (buses + circuits).
_POWER_FLOW_CELLS = 1.5e7
_POWER_FLOW_WINDOW_HOURS = 8 * 24  # that a window is taken to cover, with its run-in


class WindowStudy:
    """Makes the proposal and the source of samples for one case.

    `exposure` is the case over areas. Under a power flow that only steers the sampler, and `power_flow` simulates.

    Attributes:
        network: the network that is simulated.
        components: its components that can fail.
    """

    def __init__(
        self, case: Case, exposure: Exposure, power_flow: Simulation | None, rotation: Rotation, options: Options
    ) -> None:
        self._case = case
        self._exposure = exposure
        self._power_flow = power_flow
        self._rotation = rotation
        self._options = options
        self._area_components = components_of(case, exposure.system, whole_steps=True)
        self._tables = CpuTables(case, exposure.system, self._area_components, exposure.one_node, exposure.full_sharing)
        self.network: NetworkOutline = power_flow.network if power_flow else exposure
        self.components = power_flow.components if power_flow else self._area_components

    @property
    def _bus_network(self) -> "PowerFlowNetwork":
        """`network`, under a power flow."""
        assert self._power_flow is not None
        return cast("PowerFlowNetwork", self.network)

    @cached_property
    def _area_fleet(self) -> Fleet:
        """The fleet over the areas, on which the sampler is trained."""
        return fleet_of(self._case, self._exposure.system, self._area_components, self._exposure.system.ties)

    @cached_property
    def _simulated_fleet(self) -> Fleet:
        """The fleet whose histories are drawn: over the buses under a power flow, and otherwise over the areas."""
        if not self._power_flow:
            return self._area_fleet
        grid = self._bus_network.grid
        system = self.network.system
        peak_load_mw = self._case.load_mw.sum(1).max()
        ratings = np.zeros((2, len(system.ties.source)))  # the common modes come last, and have none
        # A tilt counts a circuit's outage as its rating in MW lost, but never as more than the peak load.
        ratings[:, : len(grid.circuits)] = np.minimum(grid.lowest_ratings, peak_load_mw)
        forward, reverse = ratings
        return fleet_of(grid.bus_case, system, self.components, system.ties._replace(forward=forward, reverse=reverse))

    def _compile_kernels(self) -> None:
        """Runs each kernel of the training on empty arrays, so that compiling is not taken from the training's time."""
        tables = self._tables
        sampler = WindowSampler(crude_years(self._case, len(self._case.areas)), self._area_fleet)
        no_windows = sampler.draw(np.empty(0, int), np.random.default_rng(0)).windows
        CpuSimulator(tables)(sampler, no_windows, by_area=True)

        no_probes = np.empty(0, probes.PROBE)
        no_table = np.empty((0, 0))
        probes.probe(tables.system, tables.workspace(), no_probes, no_table, no_table, False, np.empty((0, 0), bool))
        probes.least_reserves(np.empty(0), no_probes, 0, np.empty(0, int), no_table, no_table)
        probes.convolve(no_table, no_table, np.empty(0), np.empty(0))

    def _block_size(self, work: SampleWork) -> int:
        """Returns the number of samples in a block, if each takes that much work."""
        if self._power_flow:
            grid = self._bus_network.grid
            window_steps = work.days * _POWER_FLOW_WINDOW_HOURS / self._case.step_hours
            steps = work.whole_years * self._case.steps + window_steps
            most_samples = _POWER_FLOW_CELLS / steps / (grid.buses + len(grid.circuits))
        else:
            most_samples = _BLOCK_COST / work.cpu_cost
        return self._rotation.block_size(min(most_samples, _MOST_YEARS_A_BLOCK))

    def crude(self, reason: str) -> Proposal:
        """Returns the proposal of whole years with no tilt. `reason` says why it was chosen."""
        work = SampleWork(days=0, whole_years=1, cpu_cost=self._tables.cost_of_a_year(_USUAL_BUSY_SHARE))
        proposal = crude_years(self._case, self.network.system.areas)
        return proposal._replace(reason=reason, block_size=self._block_size(work))

    def trained(self, reason: str, preparation: Preparation) -> Proposal:
        """Trains a proposal, in the time that `preparation` allows. `reason` says why this sampler was chosen."""
        before_compiling = monotonic()
        self._compile_kernels()
        budget = Budget(preparation, compiling_s=monotonic() - before_compiling)
        trainer = Trainer(
            self._case,
            self._exposure,
            self._area_fleet,
            self._tables,
            budget,
            stopping=self._options.stopping,
            seed=self._options.sampling.seed,
        )

        why_whole_years = ""
        add_network_modes = None
        if self._power_flow:
            from gpurel.methods.chronology.windows.dual_cuts import with_dual_cuts  # the solvers are slow to import

            add_network_modes = partial(with_dual_cuts, self._bus_network, self._simulated_fleet)
            if len(np.unique(self._bus_network.grid.store_bus)) > MOST_STORE_BUSES:
                why_whole_years = (
                    f"under a power flow, single days need the stores to be at {MOST_STORE_BUSES} buses or fewer"
                )
        proposal, work = trainer.train(why_whole_years, add_network_modes)
        return proposal._replace(reason=reason, cut_short=budget.cut_short, block_size=self._block_size(work))

    def resumed(self, preparation: Preparation) -> Proposal:
        """Returns the proposal that `preparation` holds.

        One whose training was cut short is trained again, except on a cluster's worker. It keeps its block size, by
        which the samples are numbered.
        """
        assert preparation.proposal is not None
        proposal = proposal_from(preparation.proposal)
        if proposal.cut_short and preparation.may_train:
            return self.trained(proposal.reason, preparation)._replace(block_size=proposal.block_size)
        return proposal

    def _simulator(self) -> Simulator:
        if self._power_flow:
            return PowerFlowSimulator(self._power_flow, self._tables)
        if current_device() == "cpu":
            return CpuSimulator(self._tables)
        simulation = Simulation(self._case, self._exposure, whole_steps=True, options=self._options)
        return GpuSimulator(simulation, self._tables)

    def source(self, proposal: Proposal) -> HistorySource:
        """Returns the source that draws the study's samples from `proposal`."""
        sampler = WindowSampler(proposal, self._simulated_fleet)
        return window_source(self._case, sampler, self._simulator(), self._rotation, self._options.sampling.seed)
