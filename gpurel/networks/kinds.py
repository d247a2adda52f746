"""What is known of a network model before it is built: what it can do, and how to build it.

Nothing here imports JAX, so the command line can list and check the networks quickly.
"""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.case.forecast import Forecast
from gpurel.options import NetworkOptions


class Guidance(Enum):
    """What a network can tell a sampler about where its failures are."""

    NONE = "nothing"
    AREA_CUTS = "the Hoffman-Gale cuts of its areas"  # it is a `TransportNetwork`
    DUAL_CUTS = "the dual values of the states that it has solved"  # it is a `PowerFlowNetwork`


@dataclass(frozen=True, kw_only=True)
class NetworkKind:
    """A value of `--network`. The defaults assume the least, so a new network need only give its name and builder.

    A function is named as "module:function", and its module is imported when a study needs it.
    """

    name: str
    builder: str  # takes a `NetworkRequest`, and returns a `Network`
    guidance: Guidance = Guidance.NONE
    one_node: bool = False  # the ties have no limits, so the whole system is one node
    by_bus: bool = False  # it places plants and loads at buses, and reads the lines' electrical data
    needs_single_units: bool = True  # a unit's outage may end a loss, so the frequency needs each unit apart
    dispatches_stores: bool = False  # the chronological methods can charge and discharge stores under it
    is_linear: bool = False  # its limits are linear, as `pseudo-interval` with stores and the `windows` sampler need
    holds_dc_limits: bool = False  # the limits of angle and interface that a line's `dc_limit_mw` gives
    has_controls: bool = False  # it takes `--controls` and `--solvability-controls`
    simulates_transients: bool = False  # contingencies are also simulated through their first seconds
    control_network: str | None = None  # the simpler network that `--control-variate` uses
    title: str = ""  # in a sentence: "the ... model"
    sharing: str | None = None  # how it shares a shortage, in words, if not as `--sharing` says
    finisher: str | None = None  # takes `Findings` and whether the method is chronological; adds its own indices

    @property
    def is_transport(self) -> bool:
        """Whether power flows freely between areas up to the ties' limits, as the analytic methods assume."""
        return self.guidance is Guidance.AREA_CUTS

    @property
    def is_power_flow(self) -> bool:
        """Whether it solves a power flow, and has its dual values to offer."""
        return self.guidance is Guidance.DUAL_CUTS


class NetworkRequest(NamedTuple):
    """All that a network is built from."""

    case: Case  # as studied
    kind: NetworkKind
    options: NetworkOptions
    forecast: Forecast
    resolution: str  # how many units one outage table holds; see `build_system`
    pool: bool = True  # whether rows that differ may share a load group, to bound the tables' size
    stratum: np.ndarray | None = None  # int[rows]: no load group may span two strata; only the transport model reads it
    control_variate: bool = False  # whether to evaluate each state under the control network too
