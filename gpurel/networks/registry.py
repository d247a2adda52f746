"""The network models, by the names that `--network` takes. docs/architecture.md tells how to add one."""

from dataclasses import replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING

import numpy as np

from gpurel.case.case import Case
from gpurel.errors import check_choice
from gpurel.networks.kinds import Guidance, NetworkKind, NetworkRequest
from gpurel.options import Options

if TYPE_CHECKING:  # it imports JAX
    from gpurel.networks.protocol import Network

NETWORKS: dict[str, NetworkKind] = {}


def register_network(kind: NetworkKind) -> NetworkKind:
    """Make `kind` a value of `--network`, and return it."""
    if kind.name in network_names():
        raise ValueError(f"a network is named '{kind.name}' already")
    NETWORKS[kind.name] = kind
    return kind


def network_names() -> tuple[str, ...]:
    return ("auto", *NETWORKS)


_TRANSPORT = NetworkKind(
    name="areas",
    title="area",
    builder="gpurel.networks.transport.network:build",
    guidance=Guidance.AREA_CUTS,
    needs_single_units=False,
    dispatches_stores=True,
    is_linear=True,
)
register_network(replace(_TRANSPORT, name="single", one_node=True))
AREAS = register_network(_TRANSPORT)
register_network(
    NetworkKind(
        name="dc",
        title="DC",
        builder="gpurel.networks.dc.network:build",
        guidance=Guidance.DUAL_CUTS,
        by_bus=True,
        needs_single_units=False,
        dispatches_stores=True,
        is_linear=True,
        holds_dc_limits=True,
        control_network="areas",
    )
)
AC = register_network(
    NetworkKind(
        name="ac",
        title="AC",
        builder="gpurel.networks.ac.network:build",
        guidance=Guidance.DUAL_CUTS,
        by_bus=True,
        dispatches_stores=True,
        has_controls=True,
        control_network="dc",
        sharing="load is shed where that needs the least MW, losses included",
        finisher="gpurel.networks.ac.breakdown:with_ac_indices",
    )
)
register_network(replace(AC, name="dynamic", simulates_transients=True))


def network_kind(options: Options) -> NetworkKind:
    """The kind that `--network` names; `auto` is the area model."""
    name = options.network.name
    check_choice("--network", name, network_names())
    return AREAS if name == "auto" else NETWORKS[name]


def reads_electrical_data(options: Options) -> bool:
    """Whether the study reads the columns of a case that the area model does not."""
    return network_kind(options).by_bus or options.scaling.ratings != "continuous"


def network_request(
    case: Case, options: Options, resolution: str, *, pool: bool = True, stratum: np.ndarray | None = None
) -> NetworkRequest:
    """The request for the network that `options` name. `NetworkRequest` describes the other arguments."""
    return NetworkRequest(
        case=case,
        kind=network_kind(options),
        options=options.network,
        forecast=options.forecast(),
        resolution=resolution,
        pool=pool,
        stratum=stratum,
        control_variate=options.sampling.control_variate,
    )


def build_network(case: Case, options: Options, resolution: str, *, pool: bool = True) -> "Network":
    """The network that `options` name."""
    request = network_request(case, options, resolution, pool=pool)
    network: Network = resolve_name(request.kind.builder)(request)
    return network
