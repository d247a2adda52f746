"""What a MW more is worth in a failing state, by the cut or the dual values that set its shed.

Over areas, a state's shed is the deficit behind its limiting cut. So a MW more load behind that cut adds a MW, and a MW
more supply there, or of a tie into it, takes one away. Under a power flow the dual values give these slopes instead.

In the shapes, n counts the failing states, and `level` is int[n, outage tables].
"""

from typing import NamedTuple

import numpy as np

from gpurel.case.case import HIDDEN, Case, profile_of, ties_of
from gpurel.networks.dc.power_flow_network import MarginalValues, PowerFlowNetwork
from gpurel.networks.protocol import Evaluation, Network
from gpurel.system.availability import Availability


class MwColumn(NamedTuple):
    """Whose MW one column of the derivatives is by."""

    kind: str  # "plant", "load" or "line"
    name: str


class Margins:
    """The derivatives of a state's shed by each plant's capacity, each area's load and each line's rating."""

    def __init__(self, case: Case, network: Network, one_node: bool) -> None:
        self._case = case
        self._network = network
        self._power_flow = network if isinstance(network, PowerFlowNetwork) else None
        if self._power_flow:
            grid = self._power_flow.grid
            self._ties = []
            self._lines = list(grid.circuits)
            self._plant_node = [grid.bus_number[plant.bus or ""] for plant in case.generators]
        else:
            self._ties = [] if one_node else ties_of(case)
            self._lines = [line for line, *_ in self._ties]
            self._plant_node = [case.areas.index(plant.area) for plant in case.generators]
        system = network.system
        self._availability = Availability(case, system)
        # A plant of 0 MW is a candidate. Its outages are not drawn, so it counts by its mean availability.
        self._undrawn_availability = [
            1.0 if plant.capacity_mw else 1 - plant.forced_outage_rate for plant in case.generators
        ]
        line_tables = np.flatnonzero(system.place >= system.areas)  # the places after the areas are ties
        self._table_of_line = {system.names[table].removeprefix("line "): table for table in line_tables}
        self.columns = [
            *(MwColumn("plant", plant.name) for plant in case.generators),
            *(MwColumn("load", area) for area in case.areas),
            *(MwColumn("line", line.name) for line in self._lines),
        ]

    def _by_limiting_cut(self, evaluation: Evaluation, level: np.ndarray) -> MarginalValues:
        """Return the marginal values over areas: 1 behind the cut, and 1 for a tie across it."""
        behind_cut = 1.0 * evaluation.short  # [n, areas]
        into_cut = np.zeros((len(level), len(self._ties)))
        for column, (line, source, target) in enumerate(self._ties):
            table = self._table_of_line.get(line.name)
            # Level 0 is the tie's outage. A tie with no table is not drawn, so it counts by its availability.
            in_service = 1 - line.forced_outage_rate if table is None else level[:, table] > 0
            into_cut[:, column] = in_service * (behind_cut[:, target] - behind_cut[:, source])
        return MarginalValues(supply=behind_cut, load=behind_cut, rating=np.abs(into_cut), in_reverse=into_cut < 0)

    def _rating_share(self, profile: str | None, rows: np.ndarray) -> np.ndarray:
        """Return the share of a line's rating that `profile` allows in each of `rows`.

        A hidden profile is the engine's own, and does not scale the MW that a user would add.
        """
        is_hidden = profile is not None and profile.startswith(HIDDEN)
        return np.asarray(profile_of(self._case, None if is_hidden else profile)[rows])

    def _by_rating(self, values: MarginalValues, rows: np.ndarray) -> np.ndarray:
        """[n, lines]: MW more shed for a MW more rating both ways."""
        slopes = values.rating.copy()
        for column, line in enumerate(self._lines):
            forward = self._rating_share(line.profile, rows)
            reverse = self._rating_share(line.reverse_profile, rows)
            slopes[:, column] *= -np.where(values.in_reverse[:, column], reverse, forward)
        return slopes

    def _by_capacity(
        self, values: MarginalValues, evaluation: Evaluation, level: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """[n, plants]: MW more shed for a MW more capacity.

        Only the share of that MW that is in service, and that the profile allows, counts.
        """
        in_service = self._availability.in_service(evaluation.row, level)
        available = self._availability.with_output(evaluation.row, in_service) * self._undrawn_availability
        slopes = -values.supply[:, self._plant_node]
        if not self._network.units_never_hurt:
            from gpurel.networks.ac.network import AcNetwork  # it is slow to import

            assert isinstance(self._network, AcNetwork), "no other network with marginal values is hurt by a unit"
            # In the states `scheduled` the shed depends on the plants' schedule, which the dual values leave out.
            scheduled, own_slopes = self._network.capacity_slopes(evaluation, level, rng)
            slopes[scheduled] = own_slopes
        return np.asarray(slopes * available)

    def __call__(self, evaluation: Evaluation, level: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[n, columns]: MW more shed for a MW more."""
        if self._power_flow:
            values = self._power_flow.marginal_values(evaluation.row, evaluation.load_factor, level)
            by_load = values.load @ self._power_flow.grid.load_share.T
        else:
            values = self._by_limiting_cut(evaluation, level)
            by_load = values.load
        return np.hstack(
            [
                self._by_capacity(values, evaluation, level, rng),
                by_load * evaluation.load_factor[:, None],
                self._by_rating(values, evaluation.row),
            ]
        )
