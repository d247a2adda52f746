"""Choosing how a network is evaluated over time: by a fast path of its own if it has one, or segment by segment."""

from gpurel.case.case import Case
from gpurel.methods.chronology.networks.protocol import NetworkOverTime
from gpurel.methods.chronology.networks.transport import AreasOverTime
from gpurel.networks.kinds import NetworkKind
from gpurel.networks.protocol import Network, NetworkOutline
from gpurel.networks.transport.exposure import Exposure
from gpurel.networks.transport.network import TransportNetwork
from gpurel_kernels.storage import Stores


def over_time(case: Case, network: NetworkOutline, kind: NetworkKind, stores: Stores | None) -> NetworkOverTime:
    """Returns `network` as the chronological methods use it. `stores` is on the host, or None if there are none.

    The solvers are slow to import, so each is imported only if the study gets that far.
    """
    if isinstance(network, TransportNetwork | Exposure):
        return AreasOverTime(network, kind.one_node, stores)

    from gpurel.methods.chronology.networks.dc import DcOverTime
    from gpurel.networks.dc.network import DcNetwork

    if isinstance(network, DcNetwork):
        return DcOverTime(network)

    from gpurel.methods.chronology.networks.ac import AcOverTime
    from gpurel.methods.chronology.networks.unscreened import AnyNetworkOverTime
    from gpurel.networks.ac.network import AcNetwork

    if isinstance(network, AcNetwork):
        return AcOverTime(network)
    assert isinstance(network, Network), "only the outline of a transport network is ever given alone"
    return AnyNetworkOverTime(case, network)
