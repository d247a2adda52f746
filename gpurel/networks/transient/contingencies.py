"""What the transient simulator is given, and what it gives back."""

from typing import NamedTuple

import numpy as np

from gpurel.networks.transient.operating import OperatingPoints

# The types of fault, each with its probability, from PSERC S-75, section 3.1.2.
FAULTS = {"three-phase": 0.062, "double-line-to-ground": 0.1, "line-to-line": 0.088, "line-to-ground": 0.75}
NO_FAULT = -1
# A contingency's outcome is the last of these that applies to it.
OUTCOMES = ("secure", "load_shedding", "dead_island", "loss_of_synchronism", "failed_integration", "no_initial_state")


class Contingencies(NamedTuple):
    """A batch of n contingencies, with buses and plants in the order of the case.

    Units trip at once. Lines open when the fault is cleared, or at once if there is none.
    """

    before: OperatingPoints
    in_service: np.ndarray  # [n, plants]: the share of each plant that is in service afterwards
    out: np.ndarray  # bool[n, circuits]: those that are open afterwards
    fault: np.ndarray  # int[n]: a position in FAULTS, or NO_FAULT
    fault_bus: np.ndarray  # int[n]; where there is no fault it has no effect, but must still be a bus

    def where(self, kept: np.ndarray) -> "Contingencies":
        """Return the contingencies that an array of indices or a mask selects."""
        return Contingencies(
            before=self.before.where(kept),
            in_service=self.in_service[kept],
            out=self.out[kept],
            fault=self.fault[kept],
            fault_bus=self.fault_bus[kept],
        )


class TransientShed(NamedTuple):
    """The load that n contingencies have lost by the end of their simulation."""

    shed: np.ndarray  # [n, buses] in MW
    outcome: np.ndarray  # int[n]: a position in OUTCOMES


class Severity(NamedTuple):
    """The measures of n contingencies at the clearing time, by which the mild ones are pruned. Both are per unit."""

    kinetic_energy: np.ndarray  # [n]: the *corrected* kinetic energy, with which the fastest machines leave the rest
    impedance_change: np.ndarray  # [n]: the largest change in the size of the Thevenin impedance at a plant in service
