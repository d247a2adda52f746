"""What a classifier sees of a state: the margins of the buses (PSERC S-75, Eqs. 5.3 and 5.4) and the circuits out.

A *margin* is supply less load. Each bus has a *channel* for its active margin and, under AC, one for its reactive one.
The system's margin is the sum of the active ones.
"""

from typing import NamedTuple

import numpy as np

from gpurel.networks.dc.power_flow_network import PowerFlowNetwork
from gpurel_kernels.classifiers import Inputs
from gpurel_kernels.states import States

_LEAST_SCALE = 1e-3  # for a feature that is the same in every example


def raw_features(network: PowerFlowNetwork, states: States) -> Inputs:
    """Return the features before scaling.

    A state's own row and load factor are not drawn yet. So it takes its load group's first row, at the highest load
    factor of that entry's cell.
    """
    groups = network.space.groups
    forecast = network.system.forecast
    load_group = np.asarray(states.load_group)
    rows = groups.first_row[load_group]
    load_factor = forecast.factor(forecast.high[groups.cell[groups.starts[load_group]]])

    buses = network.bus_states(rows, load_factor, states.level)
    active_margin = buses.supply - buses.load
    channels = [active_margin]
    reactive_margin = network.reactive_margin(rows, load_factor, states.level)
    if reactive_margin is not None:
        channels.append(reactive_margin)
    circuits_out = np.pad(buses.out, ((0, 0), (0, 1)))  # a spare column, so that there is at least one
    return Inputs(
        buses=np.stack(channels, 2), lines=circuits_out[..., None], margin=active_margin.sum(1, keepdims=True)
    )


class FeatureScaling(NamedTuple):
    """The centres and scales that bring the margins to about -1 to 1. The circuits' features are 0 or 1 already."""

    bus_centre: np.ndarray  # [buses, channels]
    bus_scale: np.ndarray  # [buses, channels]
    margin_centre: np.ndarray  # [1]
    margin_scale: np.ndarray  # [1]

    @classmethod
    def fit(cls, examples: Inputs) -> "FeatureScaling":
        """Scale each bus by half its range in the examples, and the system's margin by its standard deviation."""
        return cls(
            bus_centre=examples.buses.mean(0),
            bus_scale=np.maximum(np.ptp(examples.buses, axis=0) / 2, _LEAST_SCALE),
            margin_centre=examples.margin.mean(0),
            margin_scale=examples.margin.std(0) + _LEAST_SCALE,
        )

    def apply(self, raw: Inputs) -> Inputs:
        """Return the scaled features, in float32."""
        return Inputs(
            buses=((raw.buses - self.bus_centre) / self.bus_scale).astype(np.float32),
            lines=raw.lines.astype(np.float32),
            margin=((raw.margin - self.margin_centre) / self.margin_scale).astype(np.float32),
        )
