"""Checkpoints, interrupts, full disks, and folders that hold something else."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from gpurel import InputError, assess, load_case, load_result, load_study, sensitivity, sweep

from support.chains import many_stores, repairable
from support.power_flows import SMALL
from support.systems import same_indices, system, truth, weather_system, within

FORMATS = Path(__file__).parents[1] / "formats"
TINY = repairable(system([[15], [25]], [(0, 10, 3, 0.01)]), 5)


class Crash(Exception):
    pass


def crash_after(calls):
    seen = []

    def progress(*_):
        seen.append(None)
        if len(seen) > calls:
            raise Crash

    return progress


@pytest.mark.one_in(2)
@pytest.mark.parametrize(
    "study, case, options",
    [
        (assess, weather_system(2), {"samples": 20_000}),
        (assess, weather_system(2), {"samples": 20_000, "strata": "0-1"}),
        (assess, many_stores(0, outage=0.01), {"samples": 4000}),
        (assess, SMALL, {"samples": 4000, "network": "dc", "method": "next-event"}),
        (assess, load_case("rbts"), {"order": 6, "peak": True}),
        (sensitivity, weather_system(2), {"samples": 20_000}),
    ],
)
def test_a_run_that_crashed_goes_on_to_the_same_result(tmp_path, caplog, study, case, options):
    saving = {"out": tmp_path, "checkpoint_seconds": 0, "report": False, **options}
    with pytest.raises(Crash):
        study(case, progress=crash_after(2), **saving)
    counts = []
    all_counts = []
    resumed = study(case, progress=lambda samples, _: counts.append(samples), **saving)
    whole = study(case, progress=lambda samples, _: all_counts.append(samples), **options)
    assert counts == all_counts[2:]
    assert same_indices(resumed, whole)
    assert not (tmp_path / "checkpoints").exists()


def test_a_checkpoint_that_is_cut_off_or_foreign(tmp_path, caplog):
    case = weather_system(2)
    options = {"samples": 20_000, "out": tmp_path / "a", "checkpoint_seconds": 0, "report": False}
    for seed, out in enumerate("ab"):
        with pytest.raises(Crash):
            assess(case, progress=crash_after(2), **options | {"seed": seed, "out": tmp_path / out})
    own, other = (next((tmp_path / out / "checkpoints").iterdir()) for out in "ab")
    cut_off = own.read_bytes()[:-200]
    own.write_bytes(other.read_bytes())
    with pytest.raises(InputError, match="belongs to another run"):
        assess(case, **options)
    own.write_bytes(cut_off)
    assert same_indices(assess(case, **options), assess(case, samples=20_000))
    assert "is cut off or damaged" in caplog.text


def test_a_time_limit_is_a_pause(tmp_path):
    case = weather_system(2)
    options = {"samples": 10_000, "out": tmp_path, "report": False}
    assert [assess(case, max_seconds=0, **options).stopped_by for _ in range(3)] == ["max_seconds"] * 2 + ["samples"]
    assert same_indices(load_result(tmp_path), assess(case, samples=10_000))


def test_a_full_disk_loses_no_finished_point(cli, tmp_path, monkeypatch):
    command = ("sweep", "rbts", "--load-scale", "1,1.1,...,1.5", "--out", tmp_path, "--no-report")
    fsync = os.fsync
    written = []

    def filling(file):
        written.append(file)
        if len(written) > 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(file)

    monkeypatch.setattr(os, "fsync", filling)
    status, out, error = cli(*command, "--json")
    assert status == 2
    assert "No space left on device" in error
    assert len(json.loads(out)["runs"]) == 3
    assert len(load_study(tmp_path).points) == 2
    assert not list(tmp_path.rglob("*.partial"))
    status, out, error = cli("run", "rbts", "--samples", 9000, "--checkpoint-seconds", 0, "--out", tmp_path / "run")
    assert status == 2
    assert "Converged" in out
    assert "any earlier checkpoint is kept" in error
    monkeypatch.setattr(os, "fsync", fsync)
    damaged = next((tmp_path / "points").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:100])
    status, out, error = cli(*command)
    assert status == 0
    assert "1 of 6 points are in" in error
    assert "is damaged" in error
    assert "6 of 6 points" in out


def test_another_study_is_never_lost_or_mixed_in(cli, tmp_path):
    from filelock import FileLock

    run = "run", "rbts", "--out", tmp_path, "--no-report"
    (tmp_path / "report.html").write_text("mine")
    assert "files of the same names" in cli(*run)[2]
    (tmp_path / "report.html").rename(tmp_path / "notes.html")
    assert cli("sweep", *run[1:], "--load-scale", "1,2")[0] == 0
    assert cli(*run, "--overwrite", "--outage-scale", 99)[0] == 2
    assert len(load_study(tmp_path).points) == 2
    with FileLock(tmp_path / ".lock"):
        assert "another gpurel is writing" in cli(*run, "--overwrite")[2]
    assert cli(*run, "--overwrite")[0] == 0
    assert not list(tmp_path.glob("sweep.*")) + list(tmp_path.glob("points/*"))
    assert (tmp_path / "notes.html").read_text() == "mine"
    assert "its case differs" in cli("run", "rts79", *run[2:])[2]
    (tmp_path / "study.json").unlink()  # a folder with only a result says whose it is too
    assert "already" in cli(*run)[2]
    assert "its options differ" in cli(*run, "--peak")[2]


@pytest.mark.thorough
@pytest.mark.parametrize("command, stop", [("run", signal.SIGKILL), ("run", signal.SIGINT), ("sweep", signal.SIGKILL)])
def test_signals(cli, tmp_path, command, stop):
    lists = ["--load-scale", "1,1.01,...,1.05", "--samples", "6e4"] if command == "sweep" else ["--samples", "4e5"]
    arguments = [command, "rbts", *lists, "--json"]
    saving = ["--out", str(tmp_path), "--checkpoint-seconds", "0", "--no-report"]
    process = subprocess.Popen(
        [sys.executable, "-m", "gpurel", *arguments, *saving], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    while process.poll() is None and len(list(tmp_path.glob("points/*.json" if command == "sweep" else "*/*.npz"))) < 1:
        time.sleep(0.005)
    time.sleep(0.02)
    process.send_signal(stop)
    out, error = process.communicate()
    if stop == signal.SIGINT:
        so_far = json.loads(out)
        assert process.returncode == 130
        assert b"the same command resumes" in error
        assert so_far["stopped_by"] == "interrupt"
        assert so_far["indices"]["lole_h"]["value"] == pytest.approx(1.09, rel=0.1)
    else:
        assert process.returncode == -signal.SIGKILL
    _, resumed, messages = cli(*arguments, *saving)
    assert same_indices(json.loads(resumed), json.loads(cli(*arguments)[1]))
    assert ("points are in" if command == "sweep" else "resuming from") in messages


@pytest.mark.parametrize("method, samples", [("non-sequential", 12_288), ("sequential", 3072)])
def test_a_version_1_checkpoint_resumes(tmp_path, method, samples):
    shutil.copytree(FORMATS / f"checkpoint-v1-{method}", tmp_path / "out")
    counts = []
    options = {"method": method, "samples": samples, "out": tmp_path / "out", "report": False}
    result = assess(TINY, progress=lambda samples, _: counts.append(samples), **options)
    assert counts == [samples]
    assert within(result.indices["lole_h"], truth(TINY)["lolp"] * 2)


@pytest.mark.parametrize("kind", ["sweep", "sensitivity", "credit", "transfer", "replay"])
def test_version_1_studies_open_whole(kind):
    saved = FORMATS / f"{kind}-v1.json"
    assert load_study(saved).to_dict() == json.loads(saved.read_text())


def test_a_point_that_fails_keeps_the_others(tmp_path):
    with pytest.raises(InputError, match="at network = dc: --network dc: .* no network data"):
        sweep(weather_system(2), network=["single", "dc"], out=tmp_path, batch=1)
    assert [point.parameters for point in load_study(tmp_path).points] == [{"network": "single"}]


def test_nothing_stale_stays_and_a_closed_pipe_loses_nothing(cli, folder, tmp_path, monkeypatch):
    def dated(month):
        return folder(load=f"time,A,B\n2030-{month}-01 00:00,8,9\n2030-{month}-01 01:00,8,9\n")

    run = "run", dated("01"), "--samples", 9000, "--out", tmp_path / "out", "--no-report"
    assert cli(*run, "--max-seconds", 0)[0] == 0
    (tmp_path / "out" / "report.html").write_text("of the run so far")

    def closed(*_, **__):
        raise SystemExit(1)  # as rich does

    monkeypatch.setattr("gpurel.output.terminal.print_result", closed)
    assert cli(*run)[0] == 1
    assert load_result(tmp_path / "out").samples == 9000
    assert not (tmp_path / "out" / "report.html").exists()
    assert dated("07")
    assert "its case differs" in cli(*run)[2]
