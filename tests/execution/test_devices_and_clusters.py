"""The same answer on several devices, in smaller batches, and on a cluster."""

import json
import os
import signal
import socket
import subprocess
import sys
from functools import cache
from pathlib import Path

import jax
import pytest

from gpurel import InputError, assess, load_case, sensitivity, sweep
from gpurel.execution import launching
from gpurel.execution.devices import on_device

from support.chains import many_stores
from support.evenings import across_midnight
from support.lowering import faults
from support.power_flows import SMALL
from support.systems import same_indices, weather_system

STUDIES = {
    "cuts": lambda **where: assess(weather_system(2), samples=30_000, **where),
    "crude": lambda **where: assess(load_case("rts96"), sampler="crude", samples=3_000_000, **where),
    "storage": lambda **where: assess(many_stores(0, outage=0.01), sampler="cuts", samples=5000, **where),
    "dc": lambda **where: assess(SMALL, network="dc", sampler="crude", samples=200_000, **where),
    "sweep": lambda **where: sweep(weather_system(2), load_scale=[0.9, 0.95, 1, 1.05, 1.1], samples=8192, **where),
}
ON_FOUR = """
import json, sys, jax, execution.test_devices_and_clusters as tests
from gpurel.execution import launching
meshes, stacked, launching._PATIENCE_S = [], launching.stacked_kernel, 5
launching.stacked_kernel = lambda *given: meshes.append(given[-1].size) or stacked(*given)
print(json.dumps([tests.STUDIES[sys.argv[1]]().to_dict(), meshes]))
"""


@cache
def alone(name):
    return STUDIES[name]()


@pytest.mark.slow
@pytest.mark.one_in(5)
@pytest.mark.parametrize("name", STUDIES)
def test_four_simulated_devices(name):
    flags = os.environ.get("XLA_FLAGS", "") + " --xla_force_host_platform_device_count=4"
    environment = os.environ | {"XLA_FLAGS": flags.strip()}
    here = Path(__file__).parents[1]
    printed = subprocess.run(
        [sys.executable, "-c", ON_FOUR, name], env=environment, cwd=here, stdout=subprocess.PIPE, check=True
    )
    found, meshes = json.loads(printed.stdout)
    assert same_indices(found, alone(name))
    assert set(meshes) == {4}


@pytest.fixture
def launches(monkeypatch):
    """Each stacked launch's kernel and arguments. One of more than `most` calls runs out of memory."""

    class Launches(list):
        most = 64

    seen = Launches()
    stacked = launching.stacked_kernel

    def watched(*given):
        def run(shared, layers):
            seen.append((stacked(*given), shared, layers))
            if len(layers) > seen.most:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
            return stacked(*given)(shared, layers)

        return run

    monkeypatch.setattr(launching, "stacked_kernel", watched)
    monkeypatch.setattr(launching, "_PATIENCE_S", 5)
    return seen


def test_batches_shrink_when_memory_runs_out(launches):
    launches.most = 2
    assert same_indices(STUDIES["cuts"](batch=8), alone("cuts"))
    depths = [len(layers) for *_, layers in launches]
    assert max(depths) == 8
    assert depths[-3:] == [2, 2, 2]
    assert len(depths) - depths.count(2) <= 2 * len({kernel for kernel, *_ in launches})
    kernel, *arguments = launches[-1]
    with on_device("cpu"):
        assert not faults(kernel, *arguments)


def test_batches_are_sized_to_the_memory(launches, monkeypatch):
    monkeypatch.setattr(launching, "free_bytes", lambda _: 4_000_000)
    assert same_indices(STUDIES["cuts"](batch=8), alone("cuts"))
    with on_device("cpu"):
        sizes = [kernel.lower(*given).compile().memory_analysis() for kernel, *given in launches]
    assert sizes
    assert all(one.argument_size_in_bytes + one.output_size_in_bytes + one.temp_size_in_bytes < 4e6 for one in sizes)


def test_what_cannot_be_had_is_named(cli, monkeypatch):
    if jax.default_backend() == "cpu":
        assert 'pip install ".[cuda]"' in cli("run", "rbts", "--device", "gpu")[2]
        assert "cpu (no GPU found)" in cli("run", "rbts", "--samples", 10)[1]
    assert "JAX finds" in cli("run", "rbts", "--devices", 999)[2]
    assert "--batch: 0" in cli("run", "rbts", "--batch", 0)[2]
    monkeypatch.setattr("gpurel.execution.cluster._CONNECT_S", 0.2)
    with socket.socket() as deaf:  # it holds a port and does not listen
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert "cannot be reached" in cli("run", "rbts", "--scheduler", address)[2]

    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED")

    monkeypatch.setattr("gpurel_kernels.areas.evaluate", exhausted)
    assert "does not hold this case's tables" in cli("run", "rbts", "--samples", 10)[2]
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[cluster]"' in cli("run", "rbts", "--scheduler", address)[2]


@pytest.mark.thorough
def test_a_cluster_of_two_workers_of_which_one_is_killed(tmp_path):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "dask", "worker", address, "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--local-directory", tmp_path]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            for name in ("cuts", "dc", "sweep"):
                assert same_indices(STUDIES[name](scheduler=address), alone(name)), name
            assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
            case = weather_system(2)
            assert same_indices(sensitivity(case, samples=9000, scheduler=address), sensitivity(case, samples=9000))
            evenings = across_midnight()
            by_days = {"sampler": "windows", "samples": 9000}
            assert same_indices(assess(evenings, scheduler=address, **by_days), assess(evenings, **by_days))
            with pytest.raises(InputError, match="at network = dc: .* no network data"):
                sweep(case, network=["single", "dc"], scheduler=address)
            found = STUDIES["storage"](scheduler=address, progress=lambda *_: workers[0].send_signal(signal.SIGKILL))
            assert same_indices(found, alone("storage"))
            assert workers[0].wait() == -signal.SIGKILL
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
