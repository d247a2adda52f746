"""Setting up a case's years: crude or under a trained proposal, and on the CPU, a GPU or a power flow."""

from functools import cached_property, partial
from time import monotonic
from typing import Any

import numpy as np

from gpurel.case.case import Case
from gpurel.estimators.rotation import Rotation
from gpurel.estimators.sequential import Source
from gpurel.execution.devices import current_device
from gpurel.methods.chronology.components import components_of
from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.preparation import Preparation
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.windows.budget import CHUNK_COST, Budget
from gpurel.methods.chronology.windows.directions import Fleet, fleet_of
from gpurel.methods.chronology.windows.proposal import Proposal, WindowSampler, crude_years, proposal_from
from gpurel.methods.chronology.windows.simulators import CpuSimulator, Simulator
from gpurel.methods.chronology.windows.source import window_source
from gpurel.methods.chronology.windows.timelines import MOST_STORE_BUSES, GpuSimulator, PowerFlowSimulator
from gpurel.methods.chronology.windows.training import Trainer
from gpurel.networks.transport.exposure import Exposure
from gpurel.options import Options
from gpurel_kernels.cpu import probes

_BLOCK_COST = 2 * CHUNK_COST
_MOST_YEARS_A_BLOCK = 1024
_USUAL_BUSY_SHARE = 0.5
# A power flow dispatches a block's windows side by side, so its blocks are sized by steps x (buses + circuits).
_POWER_FLOW_CELLS = 1.5e7
_POWER_FLOW_WINDOW_DAYS = 8


class WindowStudy:
    """`exposure` is the case over areas. Under a power flow that only steers, and `power_flow` simulates."""

    def __init__(
        self, case: Case, exposure: Exposure, power_flow: Simulation | None, rotation: Rotation, options: Options
    ) -> None:
        self._case, self._exposure, self._power_flow = case, exposure, power_flow
        self._rotation, self._options = rotation, options
        self._area_components = components_of(case, exposure.system, whole_steps=True)
        self._tables = CpuTables(case, exposure.system, self._area_components, exposure.one_node, exposure.full_sharing)
        self.network: Any = power_flow.network if power_flow else exposure
        self.components = power_flow.components if power_flow else self._area_components

    @cached_property
    def _area_fleet(self) -> Fleet:
        return fleet_of(self._case, self._exposure.system, self._area_components, self._exposure.system.ties)

    @cached_property
    def _fleet(self) -> Fleet:
        """As it is simulated."""
        if not self._power_flow:
            return self._area_fleet
        grid, ties = self.network.grid, self.network.system.ties
        ratings = np.zeros((2, len(ties.source)))  # the common modes come last, and have none
        ratings[:, : len(grid.circuits)] = np.minimum(grid.lowest_ratings, self._case.load_mw.sum(1).max())
        rated = ties._replace(forward=ratings[0], reverse=ratings[1])
        return fleet_of(grid.bus_case, self.network.system, self.components, rated)

    def _compile(self) -> None:
        """Runs each kernel of the training on nothing, so that compiling is not taken from its time."""
        sampler = WindowSampler(crude_years(self._case, len(self._case.areas)), self._area_fleet)
        CpuSimulator(self._tables)(sampler, sampler.draw(np.empty(0, int), np.random.default_rng(0)).windows, True)
        days, table, tables = np.empty(0, probes.PROBE), np.empty((0, 0)), self._tables
        probes.probe(tables.system, tables.workspace(), days, table, table, False, np.empty((0, 0), bool))
        probes.least_reserves(np.empty(0), days, 0, np.empty(0, int), table, table)
        probes.convolve(table, table, np.empty(0), np.empty(0))

    def _block_size(self, cost: float, windows: float, whole_years: float) -> int:
        """For samples of that cost on the CPU, and that many windows and whole years."""
        most = _BLOCK_COST / cost
        if self._power_flow:
            steps = whole_years * self._case.steps + windows * _POWER_FLOW_WINDOW_DAYS * 24 / self._case.step_hours
            most = _POWER_FLOW_CELLS / steps / (self.network.grid.buses + len(self.network.grid.circuits))
        return self._rotation.block_size(min(most, _MOST_YEARS_A_BLOCK))

    def crude(self, reason: str) -> Proposal:
        block_size = self._block_size(self._tables.cost_of_a_year(_USUAL_BUSY_SHARE), 0, 1)
        return crude_years(self._case, self.network.system.areas)._replace(reason=reason, block_size=block_size)

    def trained(self, reason: str, preparation: Preparation) -> Proposal:
        before_compiling = monotonic()
        self._compile()
        budget = Budget(preparation, monotonic() - before_compiling)
        trainer = Trainer(self._case, self._exposure, self._area_fleet, self._tables, self._options, budget)
        why_whole_years, widened = "", None
        if self._power_flow:
            from gpurel.methods.chronology.windows.dual_cuts import network_aim  # which imports the solvers

            widened = partial(network_aim, self._power_flow, self._fleet, trainer.search)
            if len(np.unique(self.network.grid.store_bus)) > MOST_STORE_BUSES:
                why_whole_years = (
                    f"under a power flow, single days need the stores to be at {MOST_STORE_BUSES} buses or fewer"
                )
        proposal, windows, whole_years = trainer.train(why_whole_years, widened)
        block_size = self._block_size(trainer.cost(windows, whole_years), windows, whole_years)
        return proposal._replace(reason=reason, cut_short=budget.cut_short, block_size=block_size)

    def resumed(self, preparation: Preparation) -> Proposal:
        """The proposal in hand. One whose training was cut short is trained again, and keeps the run's blocks."""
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
        return GpuSimulator(Simulation(self._case, self._exposure, True, self._options), self._tables)

    def source(self, proposal: Proposal) -> Source:
        sampler = WindowSampler(proposal, self._fleet)
        return window_source(self._case, sampler, self._simulator(), self._rotation, self._options.sampling.seed)
