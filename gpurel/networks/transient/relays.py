"""A case's relays, with the defaults for the kinds that it does not give, as the tables of the transient kernel."""

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Relay
from gpurel_kernels.transient_tables import Relays

_DEFAULTS_HZ = 60  # the nominal frequency for which the defaults are stated
# A threshold is in Hz for the kinds that shed load or watch the frequency, and otherwise in per unit of voltage.
_DEFAULT_RELAYS = (
    # PSERC S-75, section 3.3.3.
    Relay(kind="load-shedding", threshold=59.5, delay_s=0.05, shed_share=0.1),
    Relay(kind="load-shedding", threshold=59.2, delay_s=0.05, shed_share=0.2),
    Relay(kind="load-shedding", threshold=58.8, delay_s=0.05, shed_share=0.2),
    Relay(kind="under-frequency", threshold=58.2, delay_s=2.0),
    Relay(kind="over-frequency", threshold=61.2, delay_s=2.0),
    Relay(kind="under-voltage", threshold=0.9, delay_s=1.0),
    Relay(kind="over-voltage", threshold=1.15, delay_s=0.5),
    # The low-voltage curve of NERC PRC-024-2, for converters.
    Relay(kind="ride-through", threshold=0.45, delay_s=0.15),
    Relay(kind="ride-through", threshold=0.65, delay_s=0.3),
    Relay(kind="ride-through", threshold=0.75, delay_s=2.0),
    Relay(kind="ride-through", threshold=0.9, delay_s=3.0),
)
_UNREACHABLE_VOLTAGE = -1.0  # a lower threshold that turns a relay off


def _by_voltage(relay: Relay) -> bool:
    return relay.kind in ("under-voltage", "over-voltage", "ride-through")


def relays_of(case: Case) -> list[Relay]:
    """Return the case's relays, and the defaults of each kind that it does not give, scaled to its frequency."""
    given_kinds = {relay.kind for relay in case.relays}
    frequency_ratio = case.frequency_hz / _DEFAULTS_HZ
    relays = list(case.relays)
    for relay in _DEFAULT_RELAYS:
        if relay.kind in given_kinds:
            continue
        relays.append(relay if _by_voltage(relay) else relay._replace(threshold=relay.threshold * frequency_ratio))
    return relays


def _by_relay(values: list[float] | list[bool]) -> np.ndarray:
    """Return `values` as [relays, 1, 1], which broadcasts over buses or plants, and lanes."""
    return np.array(values).reshape(-1, 1, 1)


def relay_table(relays: list[Relay], frequency_hz: float) -> Relays:
    """Return the kernel's table of relays that are alike everywhere. A threshold in Hz becomes a per-unit deviation."""
    thresholds = [relay.threshold if _by_voltage(relay) else relay.threshold / frequency_hz - 1 for relay in relays]
    return Relays(
        threshold=_by_relay(thresholds),
        sign=_by_relay([1.0 if relay.kind.startswith("over") else -1.0 for relay in relays]),
        delay=_by_relay([relay.delay_s for relay in relays]),
        by_voltage=_by_relay([_by_voltage(relay) for relay in relays]),
        share=_by_relay([relay.shed_share for relay in relays]),
    )


def plant_relay_table(relays: list[Relay], frequency_hz: float, is_machine: np.ndarray) -> Relays:
    """Return the kernel's table of the relays that trip plants, where `is_machine` is bool[plants].

    At a low voltage, only machines have the under-voltage relays, and only converters the ride-through curve.
    """
    table = relay_table(relays, frequency_hz)
    exempt_by_kind = {"under-voltage": ~is_machine, "ride-through": is_machine}
    exempt = np.array([exempt_by_kind.get(relay.kind, np.zeros_like(is_machine)) for relay in relays])
    return table._replace(threshold=np.where(exempt[..., None], _UNREACHABLE_VOLTAGE, table.threshold))
