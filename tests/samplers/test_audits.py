"""What pruning or a screen may hide from its audit is in the errors."""

import numpy as np
import pytest

from gpurel import assess
from gpurel.samplers.classifiers import screening

from support.power_flows import SMALL, dc_truth
from support.protection import BRIEF, CASE, truth
from support.systems import within

ALL_PRUNED = {"network": "dynamic", "sampler": "crude", "prune_energy": 1e9, "prune_impedance": 1e9} | BRIEF


@pytest.mark.slow
def test_an_audit_that_finds_nothing_does_not_rule_out_what_was_pruned():
    result = assess(CASE, audit=1e-9, samples=2000, **ALL_PRUNED)
    (means, _) = truth()
    assert result.dynamics["audited"].value == 0
    for indices in (result.indices, result.areas["a0"], result.buses["b0"]):
        assert indices["lole_h"].std_error > (means[0, 0] - means[1, 0]) / 1.96
    assert within(result.indices["lole_h"], means[0, 0], 1.96)
    assert result.dynamics["insecure"].upper_bound == pytest.approx(result.dynamics["contingencies"].value)


@pytest.mark.slow
def test_the_added_hours_are_covered_where_few_contingencies_are_audited():
    means = truth()[0]
    covered = []
    for seed in range(40):
        result = assess(CASE, samples=64, seed=seed, **ALL_PRUNED)
        whole = result.indices["lole_h"]
        adequacy = result.adequacy["lole_h"]
        error = np.sqrt(whole.std_error**2 - adequacy.std_error**2)
        covered.append(abs(whole.value - adequacy.value - (means[0, 0] - means[1, 0])) < 1.96 * error)
    assert np.mean(covered) >= 0.95


@pytest.mark.parametrize("method", ["non-sequential", pytest.param("pseudo-sequential", marks=pytest.mark.slow)])
def test_failures_that_a_screen_hides_from_its_audit_are_in_the_errors(monkeypatch, method):
    """The screen clears half of the failing states, and the audit is too small to meet one."""
    flagged = screening._is_flagged
    monkeypatch.setattr(
        screening, "_is_flagged", lambda *given: (found := flagged(*given)) & (np.arange(len(found)) % 2 > 0)
    )
    options = {"network": "dc", "method": method, "screen": "knn", "sampler": "crude", "samples": 20_000}
    found = assess(SMALL, audit=1e-4, **options).indices
    true = dc_truth(SMALL)
    for name in ("lole_h", "eens_mwh"):
        assert within(found[name], true[name], 1.96)
        assert found[name].value < 0.7 * true[name]
