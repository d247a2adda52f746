"""The public API, flags, JSON keys, case hashes and seeded results are those that support/pinning.py wrote down."""

import json

import pytest

from support.pinning import RESULTS_FILE, SURFACE_FILE, document_of, pinned_studies, public_surface, summary_of

# On one machine every digit repeats. Another processor rounds otherwise, and solvers carry that a little way.
ACROSS_PROCESSORS = {"rel": 1e-4, "abs": 1e-9}
PINNED_RESULTS = json.loads(RESULTS_FILE.read_text())


def test_nothing_public_is_gone_or_changed():
    surface = public_surface()
    pinned = json.loads(SURFACE_FILE.read_text())
    assert pinned.keys() - surface.keys() == set()
    lost = [f"{name}: {entry}" for name, entries in pinned.items() for entry in entries if entry not in surface[name]]
    assert lost == []


@pytest.fixture(scope="module")
def studies():
    return pinned_studies()


def test_every_study_is_pinned(studies):
    assert studies.keys() == PINNED_RESULTS.keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", PINNED_RESULTS)
def test_a_seeded_result_repeats(name, studies):
    pinned = PINNED_RESULTS[name]
    summary = summary_of(document_of(studies[name]()))
    assert set(pinned["keys"].split()) <= set(summary["keys"].split())
    for part in ("indices", "sums"):
        now = {key: summary[part].get(key) for key in pinned[part]}
        assert now == pytest.approx(pinned[part], **ACROSS_PROCESSORS)
