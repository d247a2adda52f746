"""The cases that a credit's search tries: with more load, or with more firm capacity."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpurel.case.case import HIDDEN, Case
from gpurel.case.components import Generator
from gpurel.errors import InputError, listed
from gpurel.networks.registry import network_kind
from gpurel.options import Options
from gpurel.studies.credited_resource import LEAST_MW, Resource, Site

_LEAST_SHARE = 1e-6  # of the added MW; an area with less gets no load


def _area_sites(case: Case, at: Sequence[str]) -> list[Site]:
    """Return the areas `at`, or else all that have load, or else all. A site's MW are its area's peak."""
    visible = [area for area in case.areas if not area.startswith(HIDDEN)]
    for area in at:
        if area not in visible:
            raise InputError(f"--at: there is no area '{area}'; the areas are {listed(visible)}")
    peak_mw = dict(zip(case.areas, case.load_mw.max(0).clip(LEAST_MW).tolist()))
    loaded = [area for area in visible if peak_mw[area] > LEAST_MW]
    return [Site(area, None, peak_mw[area]) for area in dict.fromkeys(at or loaded or visible)]


def _at_buses(case: Case, site: Site) -> list[Site]:
    """Return a site by bus. One with no bus is spread as its area's load is, or else goes to the area's first bus."""
    if site.bus is not None:
        return [site]
    buses = [bus for bus in case.buses if bus.area == site.area]
    loaded = [bus for bus in buses if bus.load_mw > 0]
    if not loaded:
        return [site._replace(bus=buses[0].name if buses else None)]
    area_load_mw = sum(bus.load_mw for bus in loaded)
    return [Site(site.area, bus.name, site.mw * bus.load_mw / area_load_mw) for bus in loaded]


class Adjustment:
    """Where added load or firm capacity goes: to the areas of `--at`, or else to the resource's own sites.

    With neither, it goes to every area with load. Areas share it by their peaks, and a resource's sites by their MW.
    """

    def __init__(self, case: Case, at: Sequence[str], resource: Resource | None, options: Options) -> None:
        """`case` is as studied."""
        self._by_bus = network_kind(options).by_bus
        self._load_is_uncertain = bool(options.uncertainty.load_uncertainty)
        sites = resource.sites if resource and not at else _area_sites(case, at)
        total_mw = sum(max(site.mw, LEAST_MW) for site in sites)
        self._one_mw = [site._replace(mw=max(site.mw, LEAST_MW) / total_mw) for site in sites]
        self.shares: dict[str, float] = {}  # of each MW, by area
        for site in self._one_mw:
            self.shares[site.area] = self.shares.get(site.area, 0.0) + site.mw

    def with_load(self, case: Case, mw: float, shaped: bool) -> Case:
        """Return the case with `mw` more load in every step.

        If it is `shaped`, each area's part follows its load, and the parts add up to `mw` where their sum peaks.
        """
        if self._by_bus:  # an area's load is spread over its buses as their own loads are
            loaded = {bus.area for bus in case.buses if bus.load_mw}
            for area, share in self.shares.items():
                if area not in loaded and share > _LEAST_SHARE:
                    raise InputError(f"credit: area {area} has no load for more to follow; name another with --at")
        per_mw = np.array([[self.shares.get(area, 0.0) for area in case.areas]])
        per_mw[per_mw <= _LEAST_SHARE] = 0
        if shaped:
            per_mw = per_mw * case.load_mw.clip(0) / case.load_mw.max(0).clip(LEAST_MW)
            if not per_mw.any():
                raise InputError("--growth shaped: there is no load to follow in those areas; use flat, or --at others")
            per_mw /= per_mw.sum(1).max()
        return replace(case, load_mw=case.load_mw + mw * per_mw)

    def with_firm(self, case: Case, mw: float) -> Case:
        """Return the case with `mw` more of plants that never fail.

        Below 0, as much flat load is added instead. A forecast error would scale that load, so with one the plants get
        a negative capacity, which is refused under a power flow.
        """
        if mw < 0 and not self._load_is_uncertain:
            return self.with_load(case, -mw, shaped=False)
        if mw < 0 and self._by_bus:
            raise InputError(
                "credit: under a power flow, spare firm capacity cannot go with --load-uncertainty; drop that"
            )
        sites = [part for site in self._one_mw for part in _at_buses(case, site)]
        plants = [
            Generator(f"{HIDDEN}firm {number}", site.area, mw * site.mw, count=1, forced_outage_rate=0.0, bus=site.bus)
            for number, site in enumerate(sites)
        ]
        return replace(case, generators=(*case.generators, *plants))
