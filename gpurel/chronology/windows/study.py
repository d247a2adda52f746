"""Setting up a case's years on the CPU kernels: crude, or under a trained proposal."""

from functools import cached_property

import numpy as np

from gpurel_kernels.cpu import probes

from ...case import Case
from ...devices import current_device
from ...options import Options
from ...system import Ties
from ..components import components_of
from ..cpu_tables import CpuTables
from ..exposure import Exposure
from ..ledger import Source
from ..preparation import Preparation
from ..rotation import Rotation
from ..simulation import Simulation
from .budget import Budget
from .directions import Fleet, fleet_of
from .proposal import Proposal, WindowSampler, crude_years, proposal_from
from .simulators import CpuSimulator, Simulator, TimelineSimulator
from .source import window_source
from .training import Trainer, block_size, cost_of_a_year

_POWER_FLOW_COST = 4000  # of a step, as `CpuTables.cost`


class WindowStudy:
    """`exposure` is the case over areas. Under a power flow that only steers, and `power_flow` simulates."""

    def __init__(
        self, case: Case, exposure: Exposure, power_flow: Simulation | None, rotation: Rotation, options: Options
    ) -> None:
        self._case, self._exposure, self._power_flow = case, exposure, power_flow
        self._rotation, self._options = rotation, options
        self._system = exposure.system
        self.components = components_of(case, self._system, whole_steps=True)
        self._tables = CpuTables(case, self._system, self.components, exposure.one_node, exposure.full_sharing)

    @cached_property
    def _fleet(self) -> Fleet:
        system = self._system
        return fleet_of(self._case, system, self.components, np.arange(system.areas), system.ties)

    def _fleet_at_buses(self, simulation: Simulation) -> Fleet:
        grid, system = simulation.model.grid, simulation.model.system
        area_of_bus = grid.in_area.argmax(1)
        ratings = np.zeros((2, len(system.ties.source)))  # the common modes come last, and are not tilted
        ratings[:, : len(grid.circuits)] = np.minimum(grid.lowest_ratings, self._case.load_mw.sum(1).max())
        ties = Ties(area_of_bus[system.ties.source], area_of_bus[system.ties.target], *ratings, system.ties.outage_rate)
        return fleet_of(self._case, system, simulation.components, area_of_bus, ties)

    def _compile(self) -> None:
        """Runs each kernel of the training on nothing, so that compiling is not taken from its time."""
        sampler = WindowSampler(crude_years(self._case, 1), self._fleet)
        CpuSimulator(self._tables)(sampler, sampler.draw(np.empty(0, int), np.random.default_rng(0)).windows, True)
        days, table, tables = np.empty(0, probes.PROBE), np.empty((0, 0)), self._tables
        probes.probe(tables.system, tables.workspace(), days, table, table, False, np.empty((0, 0), bool))
        probes.least_reserves(np.empty(0), days, 0, np.empty(0, int), np.empty(0), table)
        probes.convolve(table, table, np.empty(0), np.empty(0))

    def _sized(self, proposal: Proposal) -> Proposal:
        """With blocks for what will simulate them."""
        if self._power_flow:
            return proposal._replace(block_size=block_size(self._rotation, _POWER_FLOW_COST * self._case.steps / 8))
        return proposal

    def crude(self, reason: str) -> Proposal:
        proposal = crude_years(self._case, block_size(self._rotation, cost_of_a_year(self._tables, busy_share=0.5)))
        return self._sized(proposal._replace(reason=reason))

    def trained(self, reason: str, preparation: Preparation) -> Proposal:
        self._compile()
        budget = Budget(preparation)
        trainer = Trainer(self._case, self._system, self._fleet, self._tables, self._rotation, self._options, budget)
        unbounded = "no bound on the stores' charge holds under a power flow" if self._power_flow else ""
        proposal = trainer.train(self._exposure.one_node, unbounded)
        return self._sized(proposal._replace(reason=reason, cut_short=budget.cut_short))

    def resumed(self, preparation: Preparation) -> Proposal:
        """The proposal in hand. One whose training was cut short is trained again, and keeps the run's blocks."""
        assert preparation.proposal is not None
        proposal = proposal_from(preparation.proposal)
        if proposal.cut_short and preparation.may_train:
            return self.trained(proposal.reason, preparation)._replace(block_size=proposal.block_size)
        return proposal

    def source(self, proposal: Proposal) -> Source:
        fleet = self._fleet_at_buses(self._power_flow) if self._power_flow else self._fleet
        simulator: Simulator = CpuSimulator(self._tables)
        if self._power_flow:
            simulator = TimelineSimulator(self._power_flow, None)
        elif current_device() == "gpu":
            network = "single" if self._exposure.one_node else "areas"
            simulation = Simulation(self._case, self._exposure, network, True, self._options)
            simulator = TimelineSimulator(simulation, self._tables)
        return window_source(self._case, WindowSampler(proposal, fleet), simulator, self._rotation, self._options.seed)
