"""Sweeps: their points, their tables and their study files."""

import json
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from gpurel import InputError, assess, load_case, load_study, sweep
from gpurel.studies.grids import points_of
from gpurel.studies.study_file import read_study_file

from support.systems import truth, weather_system, within

RTS79 = load_case("rts79")


def test_a_load_sweep_agrees_with_exact_and_compiles_once():
    compiled = []

    def listen(event, *_, **__):
        compiled.append(event) if event.endswith("backend_compile_duration") else None

    scales = np.linspace(0.8, 1.2, 21)
    jax.clear_caches()
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        assess(RTS79, sampler="cuts", load_scale=0.8)
        once = len(compiled)
        found = sweep(RTS79, load_scale=scales, sampler="cuts")
        sweep(RTS79, outage_scale=[0.5, 2], generation_scale=[0.97, 1.03], tie_scale=[0.5], seed=[1], sampler="cuts")
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert 0 < once == len(compiled)
    for scale, point in zip(scales, found.points, strict=True):
        exact = assess(RTS79, load_scale=scale).indices
        sampled = point.result.indices
        assert point.parameters == {"load_scale": scale}
        assert all(within(sampled[name], exact[name].value) for name in ("lole_h", "eens_mwh", "lolf"))


def test_points_share_their_draws():
    """Independent draws would differ by 1.4 standard errors from one point to the next."""
    table = sweep(RTS79, load_scale="1,1.0001,...,1.002", sampler="cuts").to_frame()
    assert np.diff(table["eens_mwh"]).std() < 0.3 * table["eens_mwh_std_error"].mean()


@pytest.mark.one_in(2)
@pytest.mark.parametrize("batch", [None, 1, 4])
def test_a_point_is_the_run_with_its_options(batch):
    case = weather_system(2)
    found = sweep(case, sampler=["crude", "cuts"], renewable_scale=[0.5, 1, 2], cov=0.03, batch=batch)
    assert [tuple(point.parameters.values()) for point in found.points[:2]] == [("crude", 0.5), ("crude", 1.0)]
    for point in found.points:
        alone = assess(case, cov=0.03, **point.parameters)
        size = point.parameters["renewable_scale"]
        assert point.result.indices["epns_mw"].value == pytest.approx(alone.indices["epns_mw"].value, rel=1e-9)
        units = (replace(one, capacity_mw=one.capacity_mw * size) if one.profile else one for one in case.generators)
        assert within(alone.indices["epns_mw"], truth(replace(case, generators=tuple(units)), by_lp=False)["epns_mw"])


def test_renewables_by_name():
    case = weather_system(2)
    doubled = replace(case, generators=(*case.generators[:3], replace(case.generators[3], capacity_mw=0.0)))
    assert assess(case, renewable_scale=0, renewables="*3", method="enumeration").indices[
        "lolp"
    ].value == pytest.approx(truth(doubled, by_lp=False)["lolp"])
    with pytest.raises(InputError, match="no plant with a profile is named 'g0'; the plants with one are g2, g3"):
        assess(case, renewable_scale=2, renewables="g0")


def test_the_command_saves_a_tidy_table(cli, tmp_path):
    command = (
        "sweep",
        "rbts",
        "--load-scale",
        "0.9,1,...,1.2",
        "--outage-scale",
        "1,2",
        "--out",
        tmp_path,
        "--no-report",
    )
    printed = json.loads(cli(*command, "--json")[1])
    assert printed["runs"][5]["parameters"] == {"load_scale": 1.1, "outage_scale": 2}
    assert len(printed["runs"]) == 8
    assert load_study(tmp_path).to_dict() == load_study(tmp_path / "sweep.json").to_dict() == printed
    table = pd.read_parquet(tmp_path / "sweep.parquet")
    assert table["lole_h"][2] == pytest.approx(1.09156, rel=1e-5)
    assert {"lolp_std_error", "samples", "elapsed_s"} < set(table)
    pd.testing.assert_frame_equal(table, load_study(tmp_path).to_frame())
    assert pd.read_csv(tmp_path / "sweep.csv")["eens_mwh"].tolist() == pytest.approx(table["eens_mwh"].tolist())
    status, out, error = cli(*command)
    assert status == 0
    assert "8 of 8 points are in" in error
    assert "1.09156" in out
    assert "another study" in cli(*command, "--peak")[2]
    assert "it is a sweep" in cli("run", "rbts", "--out", tmp_path)[2]


def test_a_study_file_and_the_flags_that_replace_it(cli, folder):
    file = folder().parent / "study.toml"
    file.write_text('case = "case"\nmethod = "exact"\n[[grid]]\nload-scale = [1, 2]\n[[grid]]\ntie_scale = "0,0.5,1"\n')
    runs = json.loads(cli("sweep", file, "--json")[1])["runs"]
    assert [tuple(run["parameters"].values()) for run in runs] == [(1, 1), (2, 1), (1, 0), (1, 0.5)]
    assert runs[0]["indices"]["eens_mwh"]["value"] == pytest.approx(0.647)
    assert len(json.loads(cli("sweep", file, "--tie-scale", 1, "--json")[1])["runs"]) == 2
    example = read_study_file(Path(__file__).parents[2] / "docs" / "examples" / "pserc-part-iii.toml")
    assert len(points_of(example.grids, example.options)) == 14


@pytest.mark.parametrize(
    "text, words",
    [
        ("load_scale = [1]", "case: needs a built-in name"),
        ('case = "rbts"\nload_scael = [1]', "did you mean 'load_scale'"),
        ('case = "rbts"\nload_scale = []', "the list is empty"),
        ('case = "rbts"\nload_scale = [[1]]', "--load-scale: [1] is not a number"),
        ('case = "rbts"\nload_scale = "1,1.3,...,2"', "must step evenly"),
        ('case = "rbts"\nload_scale = "1,,2"', "'' is not a number"),
        ('case = "rbts"\nseed = "0,1,...,1e9"', "at most 100,000"),
        ('case = "rbts"\ngrid = 3', "grid 1: is not a table"),
        ('case = "rbts"\ndevice = ["cpu", "gpu"]', "one kind of device"),
        ('case = "rbts"\noutage_scale = [1, 50]', "at outage_scale = 50.0: --outage-scale 50 takes"),
        ('format_version = 2\ncase = "rbts"', "upgrade gpurel"),
        ("case = rbts", "study.toml: Invalid value"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(cli, tmp_path, text, words):
    (tmp_path / "study.toml").write_text(text)
    status, out, error = cli("sweep", tmp_path / "study.toml")
    assert (status, out) == (2, "")
    assert words in error
