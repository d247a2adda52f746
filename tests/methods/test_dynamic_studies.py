"""Adequacy and dynamics together, against whole histories that are followed one event at a time."""

from dataclasses import replace

import numpy as np
import pytest

from gpurel import InputError, Store, assess, credit, load_case, load_result, replay, sensitivity

from support.machines import station
from support.protection import BRIEF, CASE, LINE, UNIT, truth


def agrees(indices, means, errors):
    found = (indices[name] for name in ("lole_h", "eens_mwh", "lolf"))
    return all(
        abs(one.value - mean) < 4 * np.hypot(one.std_error, error) for one, mean, error in zip(found, means, errors)
    )


@pytest.mark.slow
@pytest.mark.one_in(4)
@pytest.mark.parametrize(
    "options, rule",
    [
        ({"method": "sequential", "sampler": "ce", "samples": 3000}, {}),
        ({"method": "sequential", "sampler": "crude", "samples": 3000}, {}),
        ({"restoration_hours": 2.5, "shed_threshold": 15, "samples": 2000}, {"restoration": 2.5, "threshold": 15}),
        # Everything is pruned, so the audit alone finds what protection sheds.
        ({"prune_energy": 1e9, "prune_impedance": 1e9, "audit": 0.25, "samples": 4000}, {}),
    ],
    ids=str,
)
def test_indices_with_and_without_dynamics(options, rule):
    result = assess(CASE, network="dynamic", **BRIEF, **options)
    (means, errors) = truth(**rule)
    assert agrees(result.indices, means[0], errors[0])
    assert agrees(result.adequacy, means[1], errors[1])
    assert not agrees(result.indices, means[1], errors[1])
    whole = result.indices["eens_mwh"].value
    for table in (result.buses, result.by_hour, result.shed_by_cause):
        assert sum(one["eens_mwh"].value for one in table.values()) == pytest.approx(whole, rel=1e-6)
    if "audit" in options:
        figures = {name: one.value for name, one in result.dynamics.items()}
        assert figures["pruned"] == 4000 > figures["audited"] >= figures["audited_insecure"] > 0
        assert figures["missed_by_pruning"] == figures["insecure"]


def test_the_reports_rule_trips_everything_that_is_out():
    """One unit alone of the four is no trouble at 30 MW, so only the rule makes any."""
    case = replace(station([30], rate=0.3), lines=(replace(LINE, forced_outage_rate=0.0),))
    shed = [replay(case, [UNIT.name] * count, **BRIEF).shed_mw for count in range(1, 5)]
    others = [0.7**3, 3 * 0.3 * 0.7**2, 3 * 0.3**2 * 0.7, 0.3**3]
    found = assess(case, network="dynamic", trips="all", sampler="crude", samples=1000, audit=1, **BRIEF).dynamics
    assert shed[0] == 0 < shed[2]
    assert found["contingencies"].value == pytest.approx(4 * 0.3 / UNIT.mttr_h)
    expected = found["contingencies"].value * np.dot(others, np.sign(shed))
    assert abs(found["insecure"].value - expected) < 4 * found["insecure"].std_error


def test_saving_unaudited_pruning_and_refusals(tmp_path):
    blind = {"prune_energy": 1e9, "prune_impedance": 1e9, "audit": 0, "samples": 200, "sampler": "crude"}
    result = assess(CASE, network="dynamic", out=tmp_path, **blind, **BRIEF)
    assert load_result(tmp_path) == result
    assert "Adequacy alone" in (tmp_path / "report.html").read_text()
    assert result.indices["lolp"].value == pytest.approx(result.adequacy["lolp"].value)
    assert "approximate" in " ".join(result.warnings)
    for case, options, words in (
        (load_case("rts79"), {}, "has no dynamic data"),
        (replace(CASE, generators=(UNIT, replace(UNIT, name="new"))), {}, "no dynamic model for new"),
        (replace(CASE, stores=(Store("battery", "a0", 1, 1, bus="b0"),)), {}, r"stores \(battery\) have no"),
        (replace(CASE, generators=(replace(UNIT, mttr_h=None),)), {}, "no repair time"),
        (CASE, {"method": "enumeration"}, "rules out --method enumeration"),
        (CASE, {"network": "ac", "clearing_cycles": 6}, "--clearing-cycles belongs to --network dynamic"),
    ):
        with pytest.raises(InputError, match=words):
            assess(case, **{"network": "dynamic"} | options)
    for study in (sensitivity, lambda case, **options: credit(case, UNIT.name, **options)):
        with pytest.raises(InputError, match="use --network ac"):
            study(CASE, network="dynamic")
