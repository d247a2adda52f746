"""Whether a result's parts agree with its whole. conftest.py holds every run in the tests against this."""

import numpy as np
from pytest import approx

from gpurel.case.calendar import breakdowns
from gpurel.results.estimates import scaled

TRACE_MW = 1e-4  # shares of a shortfall below the tolerance of a loss are in no part


def highest(estimate):
    return estimate.value + 1.96 * estimate.std_error if estimate.upper_bound is None else estimate.upper_bound


class Agreement:
    def __init__(self, result, case):
        self.result = result
        self.case = case
        self.whole = result.indices
        # Under these the whole has an estimator of its own, so the parts agree with it only within the errors.
        rounded = result.method == "exact" and self.whole["lolp"].std_error + self.whole["epns_mw"].std_error > 0
        self.loose = bool(result.options["control_variate"] or result.strata or rounded)

    def slack(self, name, parts):
        whole = self.whole[name]
        trace = TRACE_MW * self.whole["lole_h"].value * (name == "eens_mwh")
        errors = whole.std_error + sum(one.std_error for one in parts)
        return 1e-6 * whole.value + 1e-12 + trace + 5 * errors * self.loose

    def adds_up(self, label, name, parts, weights=None):
        total = np.dot([one.value for one in parts], weights or [1] * len(parts))
        assert total == approx(self.whole[name].value, abs=self.slack(name, parts)), f"{name} of {label}"

    def overlapping(self, label, table):
        """Parts that share the MW of each loss."""
        self.adds_up(label, "eens_mwh", [one["eens_mwh"] for one in table.values()])
        hours = [one["lole_h"] for one in table.values()]
        whole = self.whole["lole_h"].value
        slack = self.slack("lole_h", hours)
        if self.result.network != "dynamic":  # there a part can be lost a second time within a loss of the whole
            assert max(one.value for one in hours) <= whole + slack, f"lole_h of {label}"
        assert sum(one.value for one in hours) >= whole - slack, f"lole_h of {label}"

    def periods(self, key):
        table = getattr(self.result, key)
        weights = np.array(list(self.case.scenarios.values()))
        weights = list(weights / weights.sum()) if key == "by_scenario" else None
        for name in ("lole_h", "eens_mwh"):
            self.adds_up(key, name, [one[name] for one in table.values()], weights)
        events = [one["lolf"] for one in table.values() if "lolf" in one]
        # A count from independent states can be below 0, and is then given as 0.
        if events and (self.result.method != "non-sequential" or all(one.value for one in events)):
            self.adds_up(key, "lolf", events, weights)

    def causes(self):
        for name in ("lolp", "epns_mw"):
            self.adds_up("causes", name, [getattr(cause, name) for cause in self.result.causes])

    def counts(self, label, indices):
        hours = indices["lole_h"].value
        # Protection can deepen a loss without lengthening it.
        if not (self.loose or self.result.method == "exact" or label == "dynamic"):
            assert (hours > 0) == (indices["eens_mwh"].value > 0), label
        for name in ("lolf", "lole_d", "lolc"):
            assert name not in indices or hours or not indices[name].value or self.loose, f"{name} of {label}"
        if "lold_h" in indices:
            lasting = scaled(indices["lolf"], indices["lold_h"].value)
            errors = [lasting, scaled(indices["lold_h"], indices["lolf"].value)]
            assert lasting.value == approx(hours, abs=self.slack("lole_h", errors)), f"lold_h of {label}"

    def distributions(self):
        found = self.result.distributions or {}
        whole = self.whole
        for key, name in (("annual_lole_h", "lole_h"), ("annual_eens_mwh", "eens_mwh"), ("annual_events", "lolf")):
            if key in found:
                self.adds_up(key, name, [found[key].mean])
        for key, name in (("event_duration_h", "lole_h"), ("event_energy_mwh", "eens_mwh")):
            if key in found:
                self.adds_up(key, name, [found[key].mean], [whole["lolf"].value])
        if self.result.shortfall and self.result.shortfall.exceedance:
            self.adds_up("shortfall", "lolp", self.result.shortfall.exceedance[:1])

    def bounds(self, label, indices, weight=1.0):
        """`weight` is the share of the whole that a part's total stands for."""
        horizon = self.result.horizon_h
        wholes = {"lole_h": "lole_h", "eens_mwh": "eens_mwh", "plcrs": "lolp"}
        wholes |= dict.fromkeys(("elcip_mw", "elcrs_mw", "elcoc_mw"), "epns_mw")
        for name, one in indices.items():
            assert one.std_error >= 0, f"{name} of {label}"
            assert np.isfinite([one.value, one.std_error]).all(), f"{name} of {label}"
            least = one.lower_bound or 0
            most = np.inf if one.upper_bound is None else one.upper_bound
            assert least * (1 - 1e-9) <= max(one.value, 0) <= most * (1 + 1e-9), f"{name} of {label}"
            if name in wholes and not one.value and one.upper_bound:
                assert weight * most <= highest(self.whole[wholes[name]]) * (1 + 1e-9) + 1e-15 * horizon, (label, name)

    def check(self):
        result = self.result
        self.counts("the system", self.whole)
        self.bounds("the system", self.whole)
        for key in ("areas", "buses", "shed_by_cause"):
            if table := getattr(result, key):
                self.overlapping(key, table)
                for name, indices in table.items():
                    self.counts(name, indices)
                    self.bounds(name, indices)
        for key in breakdowns(self.case):
            if table := getattr(result, key):
                self.periods(key)
                total = sum(self.case.scenarios.values())
                for name, indices in table.items():
                    self.bounds(name, indices, self.case.scenarios[name] / total if key == "by_scenario" else 1)
        if result.causes:
            self.causes()
        if "elcip_mw" in self.whole:
            self.adds_up("causes", "epns_mw", [self.whole[name] for name in ("elcip_mw", "elcrs_mw", "elcoc_mw")])
        self.distributions()


def checked(run_study):
    def run(case, *given):
        result = run_study(case, *given)
        Agreement(result, case).check()
        return result

    return run
