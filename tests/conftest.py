import os
import tempfile
from collections import Counter
from pathlib import Path

import pytest

from gpurel.cli.commands import main
from gpurel.studies import assess as study
from gpurel.studies import sweep

from support.agreement import checked
from support.small_runs import compile_quickly, keep_to_one_core


def pytest_configure(config):
    """The workers, and the commands that tests start, share what they compile. It goes when the tests end."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ |= {"JAX_COMPILATION_CACHE_DIR": folder.name, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.1"}
    compile_quickly()
    study.run_study = sweep.run_study = checked(study.run_study)
    if worker := os.environ.get("PYTEST_XDIST_WORKER"):
        keep_to_one_core(int(worker.removeprefix("gw")))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = Counter()
    for item in items:
        if mark := item.get_closest_marker("one_in"):
            if seen[item.function] % mark.args[0]:
                item.add_marker("thorough")
            seen[item.function] += 1


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command line in this process; gives the exit status, stdout and stderr."""
    monkeypatch.setattr("gpurel.execution.devices.keep_compiled_kernels", lambda: None)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def data():
    """The folder of other tools' sample files, which are not part of the project."""
    path = Path(os.environ.get("GPUREL_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not path.is_dir():
        pytest.skip(f"the sample files are not at {path}; set GPUREL_TEST_DATA")
    return path


@pytest.fixture
def folder(tmp_path):
    """Writes a two-area case folder, with the given tables in place of the usual ones."""

    def write(**tables):
        usual = {
            "generators": "name,area,capacity_mw,forced_outage_rate\ng1,A,15,0.1\ng2,B,15,0.1\n",
            "load": "A,B\n8,9\n",
            "lines": "name,from,to,capacity_mw,forced_outage_rate\nt,A,B,8,0.1\n",
        }
        path = tmp_path / "case"
        path.mkdir(exist_ok=True)
        for name, text in (usual | tables).items():
            file = path / ("case.toml" if name == "case" else f"{name}.csv")
            file.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.fixture
def jax_kernels(monkeypatch):
    """Stores are dispatched by the JAX kernels, as on a GPU."""
    for module in ("gpurel.methods.chronology.windows.study", "gpurel.methods.chronology.simulation"):
        monkeypatch.setattr(f"{module}.current_device", lambda: "gpu")


@pytest.fixture
def without_windows(monkeypatch):
    """Whole years are drawn and screened by the JAX kernels, as where the `windows` sampler does not apply."""
    monkeypatch.setattr("gpurel.methods.chronology.choosing.takes_windows", lambda *_: False)
