"""A PyPSA network as a case.

In PyPSA every bus has a load series of its own, and in a case only areas do. So each electric bus becomes an area.
"""

from collections.abc import Callable

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Bus
from gpurel.case.limits import check_limit
from gpurel.readers.power_flows import PowerFlowCase
from gpurel.readers.pypsa.branches import read_branches
from gpurel.readers.pypsa.components import NetworkTables, check_tables
from gpurel.readers.pypsa.reading import PypsaReading
from gpurel.readers.pypsa.resources import read_resources
from gpurel.readers.pypsa.unused import warn_of_unused_data


def read_pypsa(load_tables: Callable[[list[str]], NetworkTables], warnings: list[str]) -> PowerFlowCase:
    """Read a network, which still lacks its outage data, and add to `warnings` what is left out or changed.

    `load_tables` is one of the loaders in `tables`, already given its source.
    """
    network = load_tables(warnings)
    check_tables(network)
    reading = PypsaReading(network)
    resources = read_resources(reading)
    lines = read_branches(reading)
    load_mw = _load_mw(reading)
    warn_of_unused_data(reading)
    warnings.extend(reading.warnings.warnings())

    series = Case(
        name=network.name or "PyPSA network",
        areas=tuple(reading.electric_buses),
        load_mw=load_mw,
        generators=(),
        step_hours=reading.steps.step_hours,
        profiles=reading.profiles,
        times=reading.steps.times,
    )
    # A bus's load only sets its share of its area's. Each is alone in its area, so it takes all of that.
    peaks_mw = np.abs(load_mw).max(axis=0).tolist()
    buses = [Bus(name=name, area=name, load_mw=peak_mw) for name, peak_mw in zip(series.areas, peaks_mw)]
    return PowerFlowCase(
        buses=buses,
        generators=resources.generators,
        lines=lines,
        idle=reading.inactive_names,
        isolated=0,
        stores=resources.stores,
        series=series,
    )


def _load_mw(reading: PypsaReading) -> np.ndarray:
    """Return the sum of the loads at each electric bus, [steps, electric buses]."""
    area_of_bus = reading.electric_buses
    check_limit(reading.network.source, "values in a table of series", len(reading.steps.snapshot) * len(area_of_bus))
    load_mw = np.zeros((len(reading.network.snapshots.names), len(area_of_bus)))
    for load in reading.active["loads"]:
        bus = load.text("bus")
        if bus in area_of_bus:
            injection_mw = load.number("sign", default=-1) * load.by_snapshot("p_set", default=0)
            load_mw[:, area_of_bus[bus]] -= injection_mw
    return load_mw[reading.steps.snapshot]
