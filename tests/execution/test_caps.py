"""Every cap covers a whole study: its training, and each run within it."""

import itertools
from time import monotonic

import pytest

from gpurel import assess, credit, load_case, sensitivity
from gpurel.execution import interrupts
from gpurel.execution.context import Resources
from gpurel.options import Options
from gpurel.studies.assess import saved_run

from support.counting import SYSTEMS
from support.power_flows import LOSSY, SMALL
from support.protection import BRIEF, CASE
from support.systems import same_indices, weather_system, within

TWO_AREAS = SYSTEMS["ordinary"]  # so that the control variate is sampled
CONTROLLED = {"network": "dc", "control_variate": True}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    "case, options",
    [
        (TWO_AREAS, CONTROLLED),
        (SMALL, {"network": "dc", "sampler": "ce"}),
        pytest.param(SMALL, {"network": "dc", "screen": "knn", "sampler": "crude"}, marks=slow),
        pytest.param(SMALL, {"network": "dc", "method": "pseudo-sequential"}, marks=slow),
        pytest.param(SMALL, {"phi": 0.05}, marks=slow),
        pytest.param(LOSSY, {"network": "ac", "control_variate": True}, marks=slow),
        pytest.param(CASE, {"network": "dynamic"} | BRIEF, marks=slow),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_the_cap_on_samples(case, options):
    result = assess(case, max_samples=1000, cov=1e-4, **options)
    assert (result.samples, result.stopped_by) == (1000, "max_samples")


def test_the_cap_on_samples_of_a_sensitivity():
    assert sensitivity(SMALL, network="dc", max_samples=1000, cov=1e-4).samples == 1000


def test_a_control_variate_shares_the_time_the_progress_and_the_folder(tmp_path):
    """With no time, each sitting draws one block of the area model's and one of the study's."""
    seen = []
    options = CONTROLLED | {"cov": 1e-4, "out": tmp_path, "report": False, "max_seconds": 0}
    first = assess(TWO_AREAS, progress=lambda samples, _: seen.append(samples), **options)
    assert first.stopped_by == "max_seconds"
    assert "cut short" in " ".join(first.warnings)
    assert len(seen) == 2
    assert seen[0] < seen[1]
    assert len(list(tmp_path.glob("checkpoints/*.npz"))) == 2
    assert assess(TWO_AREAS, **options).training_samples > first.training_samples


def test_an_interrupt_ends_a_control_variate_too(tmp_path):
    def run(interrupted):
        resources = Resources(tmp_path, report=False, progress=lambda *_: interrupted and stop(resources))
        return saved_run(TWO_AREAS, Options.of(cov=0.005, **CONTROLLED), resources, lambda _: None)

    def stop(resources):
        resources.interrupt.requested = True

    cut = run(True)
    whole = assess(TWO_AREAS, cov=0.005, **CONTROLLED)
    assert cut.stopped_by == "interrupt"
    assert cut.training_samples < whole.training_samples
    assert same_indices(run(False), whole)


def test_training_stops_when_its_share_of_the_time_is_over(monkeypatch):
    options = {"network": "dc", "sampler": "ce", "samples": 4096}
    trained = assess(SMALL, **options)
    monkeypatch.setattr(interrupts, "_LEAST_TRAINING_S", 0)
    hurried = assess(SMALL, max_seconds=0, **options)
    assert hurried.training_samples == 0 < trained.training_samples
    assert within(hurried.indices["lolp"], trained.indices["lolp"].value, 6)


def test_the_cap_on_samples_of_a_credit():
    case = weather_system(2)
    found = credit(case, case.generators[0].name, max_samples=50_000, cov=1e-4)
    assert found.samples <= 50_000
    assert len(found.measures) == 2


def test_a_credit_that_runs_out_of_time_gives_the_range_that_it_reached(monkeypatch):
    case = load_case("rts79")
    whole = credit(case, "U400-18", only="elcc").measures["elcc"].mw
    ticks = itertools.count()
    started = monotonic()
    monkeypatch.setattr("gpurel.studies.trials.monotonic", lambda: started + next(ticks))
    found = credit(case, "U400-18", only="elcc", max_seconds=12)
    cut = found.measures["elcc"].mw
    assert found.stopped_by == "max_seconds"
    assert "--max-seconds ended the search" in " ".join(found.warnings)
    assert cut.lower_bound < whole.value < cut.upper_bound


def test_a_slow_block_of_years_under_a_power_flow_is_dropped_at_the_time_limit(monkeypatch):
    monkeypatch.setattr("gpurel.execution.driver._PATIENCE_S", 0)
    options = {"network": "dc", "method": "sequential", "sampler": "crude", "cov": 1e-4}
    counts = []

    def out_of_time_within_the_second_block(samples, _):
        counts.append(samples)
        if samples and counts.count(samples) > 1:
            monkeypatch.setattr("gpurel.execution.stopping.StoppingRule.out_of_time", True)

    result = assess(SMALL, progress=out_of_time_within_the_second_block, max_samples=4000, **options)
    assert result.stopped_by == "max_seconds"
    assert set(counts) == {0, result.samples}
    assert result.indices == assess(SMALL, max_samples=result.samples, **options).indices
