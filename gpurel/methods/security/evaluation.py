"""Finds the load that failures lose: pruning the mild ones, simulating the rest, and following the insecure ones on.

Every contingency is simulated as far as the clearing time, and is pruned if it looks mild there. A random share of the
pruned ones, the *audit*, is simulated to the end anyway and stands for them all, which keeps the estimate unbiased.
With `--audit 0` nothing stands for them, and with `--audit 1` nothing is pruned.
"""

from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.methods.security.aftermath import Aftermath, follow_aftermath
from gpurel.methods.security.failures import ComponentFailures, FailureKinds
from gpurel.networks.ac import network as ac
from gpurel.networks.ac.network import AcNetwork
from gpurel.networks.registry import network_request
from gpurel.networks.transient.contingencies import Contingencies, TransientShed
from gpurel.networks.transient.simulator import TransientSimulator
from gpurel.options import DynamicOptions, Options

NOT_SIMULATED = -1  # in place of an outcome


class SecurityEvaluation(NamedTuple):
    """What became of n failures."""

    pruned: np.ndarray  # bool[n]; True for those in the audit too
    outcome: np.ndarray  # int[n]: a position in OUTCOMES, or NOT_SIMULATED
    insecure: np.ndarray  # the indices of those that were seen to shed more than the threshold
    aftermath: Aftermath | None  # of the insecure ones, in that order; None if there are none


class SecurityEvaluator:
    """Evaluates failures on one network. `audit` is the share of the pruned contingencies that is simulated anyway."""

    def __init__(self, network: AcNetwork, options: DynamicOptions, audit: float) -> None:
        self._options = options
        self._audit = audit
        self.network = network
        self.kinds = FailureKinds(network, all_trip_at_once=options.trips == "all")
        self.simulator = TransientSimulator(network.analysis, options)

    def _simulate(self, contingencies: Contingencies) -> TransientShed:
        """Simulate to the end, and count no shed for a contingency that stays within `--shed-threshold`."""
        transient = self.simulator.simulate(contingencies)
        is_insecure = transient.shed.sum(1) > max(self._options.shed_threshold, TOLERANCE_MW)
        return transient._replace(shed=transient.shed * is_insecure[:, None])

    def shed_mw(self, failures: ComponentFailures) -> np.ndarray:
        """Return the MW [n] that protection sheds after each failure, with no pruning. It is 0 within the threshold."""
        return np.asarray(self._simulate(self.kinds.contingencies(failures)).shed.sum(1))

    def _is_insecure(self, failures: ComponentFailures) -> np.ndarray:
        return self.shed_mw(failures) > 0

    def _prune(self, contingencies: Contingencies) -> np.ndarray:
        """Return bool[n]: whether each contingency has a steady state to start from, and looks mild at clearing."""
        if self._audit >= 1:  # all would be simulated anyway
            return np.zeros(len(contingencies.fault), bool)
        severity = self.simulator.severity(contingencies)
        little_energy = severity.kinetic_energy < self._options.prune_energy
        little_change = severity.impedance_change < self._options.prune_impedance
        return np.asarray(little_energy & little_change & contingencies.before.solved)

    def evaluate(self, failures: ComponentFailures, rng: np.random.Generator) -> SecurityEvaluation:
        """Prune and simulate the failures. `rng` draws the audit, and the histories that follow the insecure ones."""
        count = len(failures.kind)
        contingencies = self.kinds.contingencies(failures)
        pruned = self._prune(contingencies)
        in_audit = rng.random(count) < self._audit
        simulated = np.flatnonzero(~pruned | in_audit)
        transient = self._simulate(contingencies.where(simulated))

        shed = np.zeros((count, self.network.grid.buses))
        shed[simulated] = transient.shed
        outcome = np.full(count, NOT_SIMULATED)
        outcome[simulated] = transient.outcome
        insecure = np.flatnonzero(shed.any(1))
        aftermath = None
        if len(insecure):
            aftermath = follow_aftermath(
                network=self.network,
                kinds=self.kinds,
                failures=failures.where(insecure),
                shed=shed[insecure],
                restoration_hours=self._options.restoration_hours,
                is_insecure=self._is_insecure,
                rng=rng,
            )
        return SecurityEvaluation(pruned=pruned, outcome=outcome, insecure=insecure, aftermath=aftermath)


def build_evaluator(case: Case, options: Options) -> SecurityEvaluator:
    """Return the evaluator of a study, on an AC network in which each unit is a component of its own."""
    network = ac.build(network_request(case, options, "single-units"))
    return SecurityEvaluator(network, options.dynamics, options.sampling.audit)
