"""A GPU that does not start, and a cluster whose workers pause for memory."""

import json
import os
import subprocess
import sys
import threading

import jax
import numpy as np
import pytest

from gpurel import InputError, assess, load_case, sweep
from gpurel.execution.devices import library_versions

from support.counting import SYSTEMS
from support.systems import same_indices, weather_system

# Plugins that fail as CUDA's does: while it is loaded, or when its backend starts.
PLUGINS = {
    "loading": "def initialize():\n    raise RuntimeError('cuInit failed: driver too old')\n",
    "starting": """
from jax._src import hardware_utils, xla_bridge

def start():
    raise RuntimeError("cuInit failed: driver too old")

def initialize():
    hardware_utils.has_visible_nvidia_gpu = lambda: True
    xla_bridge.register_backend_factory("cuda", start, priority=500, fail_quietly={quietly})
""",
}
EACH_DEVICE = """
import contextlib, io, json, jax
from gpurel.cli import main

def run(*options):
    printed, messages = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(messages):
        try:
            main(["run", "two-area", "--samples", "64", "--json", *options])
        except SystemExit as stop:
            return stop.code, printed.getvalue(), messages.getvalue()

print(json.dumps([*(run("--device", device) for device in ("cpu", "auto", "gpu")), jax.config.jax_platforms]))
"""


@pytest.mark.parametrize(
    "plugin, platforms, reason",
    [
        (None, "cuda", "JAX_PLATFORMS is cuda"),
        pytest.param(PLUGINS["loading"], None, "driver too old", marks=pytest.mark.slow),
        pytest.param(PLUGINS["starting"].format(quietly=True), None, "driver too old", marks=pytest.mark.slow),
        pytest.param(PLUGINS["starting"].format(quietly=False), None, "driver too old", marks=pytest.mark.slow),
        pytest.param(PLUGINS["starting"].format(quietly=False), "cuda", "driver too old", marks=pytest.mark.slow),
    ],
    ids=["no GPU", "a plugin that does not load", "a quiet failure", "a loud failure", "asked for, and failing"],
)
def test_a_gpu_that_cannot_be_had_is_explained(tmp_path, plugin, platforms, reason):
    if plugin:
        (tmp_path / "jax_plugins").mkdir()
        (tmp_path / "jax_plugins" / "broken.py").write_text(plugin)
    environment = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    environment |= {"CUDA_VISIBLE_DEVICES": "", "XDG_CACHE_HOME": str(tmp_path)}
    environment |= {"JAX_PLATFORMS": platforms} if platforms else {}
    done = subprocess.run([sys.executable, "-c", EACH_DEVICE], env=environment, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert b"Traceback" not in done.stderr, done.stderr.decode()
    cpu, auto, gpu, setting_afterwards = json.loads(done.stdout)
    assert (cpu[0], auto[0], gpu[0], setting_afterwards) == (0, 0, 2, platforms)
    assert reason not in cpu[2]
    assert reason in auto[2]
    assert reason in gpu[2]
    assert reason in json.loads(auto[1])["choices"]["device"]


@pytest.fixture
def cluster():
    """Two workers in this process. `pause(n)` pauses the first n, as Dask does when memory is short."""
    from distributed import Client, LocalCluster
    from distributed.core import Status

    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "memory_limit": 0}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **settings) as local,
        Client(local, set_as_default=False) as client,
    ):

        def set_status(dask_worker, paused):
            dask_worker.status = Status.paused if dask_worker.address in paused else Status.running

        local.pause = lambda count: client.run(set_status, paused=sorted(client.nthreads())[:count])
        yield local


@pytest.mark.slow
def test_paused_workers_are_named_and_the_time_limit_holds(cluster, caplog):
    case = weather_system(2)
    options = {"scheduler": cluster.scheduler_address, "cov": 1e-5}
    result = assess(case, max_seconds=15, progress=lambda drawn, _: drawn and cluster.pause(2), **options)
    assert result.stopped_by == "max_seconds"
    assert result.indices["lolp"].value > 0
    assert "paused 2 of 2 workers" in caplog.text
    assert "--memory-limit" in caplog.text
    with pytest.raises(InputError, match="before any sample was drawn, as Dask has paused"):
        assess(case, max_seconds=1, **options)
    with pytest.raises(InputError, match="with 2 points left, as Dask has paused"):
        sweep(case, seed=[0, 1], max_seconds=1, **options)


@pytest.mark.slow
def test_the_other_workers_take_over_from_one_that_pauses(cluster):
    options = {"network": "dc", "control_variate": True, "cov": 0.002, "max_seconds": 200}
    found = assess(
        SYSTEMS["ordinary"], scheduler=cluster.scheduler_address, progress=lambda *_: cluster.pause(1), **options
    )
    assert same_indices(found, assess(SYSTEMS["ordinary"], **options))


def test_a_worker_with_other_libraries_is_named_once(cluster, caplog, monkeypatch):
    address = cluster.scheduler_address
    here = library_versions()

    def versions():
        on_host = threading.current_thread() is threading.main_thread()
        return here if on_host else here | {"numpy": "1.0"}

    monkeypatch.setattr("gpurel.execution.cluster.library_versions", versions)
    result = assess(load_case("two-area"), sampler="cuts", samples=20_000, scheduler=address)
    assert caplog.text.count(f"a worker has numpy 1.0 (here {np.__version__}), so") == 1
    assert result.libraries == {"jax": jax.__version__, "numpy": np.__version__}


@pytest.mark.parametrize(("chosen", "expected"), [(None, "false"), ("true", "true")])
def test_the_command_line_does_not_seize_a_gpus_memory(cli, monkeypatch, chosen, expected):
    setting = "XLA_PYTHON_CLIENT_PREALLOCATE"
    monkeypatch.setenv(setting, chosen or "")  # so that it is put back afterwards
    if chosen is None:
        monkeypatch.delenv(setting)
    assert cli("run", "rbts")[0] == 0
    assert os.environ[setting] == expected
