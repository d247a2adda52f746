"""Every command and Python example in the README and the docs, and every link between their pages."""

import re
import shlex
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from support.psse import DYR, raw
from support.pypsa_forms import EVERYTHING, as_netcdf

ROOT = Path(__file__).parents[1]
PAGES = {
    page: page.read_text() for page in (ROOT / "README.md", ROOT / "cases/README.md", *sorted(ROOT.glob("docs/*.md")))
}
TEXT = "\n".join(PAGES.values())
WRITTEN = dict.fromkeys(a or b for a, b in re.findall(r"^    gpurel (.+)$|`gpurel (\w+ [^`]+)`", TEXT, re.MULTILINE))
COMMANDS = [line for line in WRITTEN if "--scheduler" not in line]
PLACEHOLDERS = {"CASE": "rbts", "DIR": "loads", "OUT": "converted"}
SAMPLING = ("run", "sweep", "sensitivity", "credit", "transfer")
LONG = re.compile(
    "--network (ac|dynamic)|pserc|transfer|0.1d|rts79-dynamic --trip"
)  # to compile, even with few samples


def blocks(language):
    """Those of the architecture page are modules, which extending/test_recipes.py runs."""
    text = "\n".join(text for page, text in PAGES.items() if page.name != "architecture.md")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.fixture
def typed(cli, tmp_path, monkeypatch, request):
    """Runs a line where the files that it names are at hand."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs" / "examples", "docs/examples")
    Path("study.toml").write_text(next(text for text in blocks("toml") if "[[grid]]" in text))
    Path("system.raw").write_text(raw(33))
    Path("system.dyr").write_text(DYR)
    as_netcdf(EVERYTHING, [1, 1, 1], tmp_path)
    Path("outages").mkdir()
    Path("outages/generators.csv").write_text("class,FOR,MTTR\nwind,0,\ncoal,0.1,9\nOCGT,0.1,9\n")

    def run(line, *more):
        words = [PLACEHOLDERS.get(word, word) for word in shlex.split(line)]
        if "--copy" not in words:
            assert cli("cases", "--copy", "two-area", "mine")[0] == 0
        if "case118.m" in words:
            shutil.copy(request.getfixturevalue("data") / "matpower/case118.m", ".")
        if words[0] == "report":
            assert cli("sweep", "rbts", "--load-scale", "1,1.1", "--out", words[1], "--no-report")[0] == 0
        status, _, messages = cli(*words, *more)
        assert status == 0, messages

    return run


@pytest.mark.one_in(5)
@pytest.mark.parametrize("line", [line for line in COMMANDS if not LONG.search(line)])
def test_a_command_with_few_samples(typed, line):
    typed(line, *("--max-samples", 64) * (line.startswith(SAMPLING) and "--samples" not in line))


@pytest.mark.thorough
@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_as_written(typed, line):
    typed(line)


@pytest.mark.thorough
def test_the_cluster_commands_on_this_machine(typed):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = str(spare.getsockname()[1])
    lines = re.findall(r"^    (?:CUDA\S+ )?((?:dask|gpurel) .*10\.0\.0\.1.*)$", TEXT, re.MULTILINE)
    scheduler, *workers, sweep = (line.replace("10.0.0.1", "127.0.0.1").replace("8786", port) for line in lines)
    local = " --no-dashboard --dashboard-address 127.0.0.1:0"
    commands = [f"{scheduler} --port {port}{local}", *(f"{line} --host 127.0.0.1{local}" for line in workers)]
    started = [subprocess.Popen([sys.executable, "-m", *command.split()]) for command in commands]
    try:
        typed(sweep.removeprefix("gpurel ").replace("--device gpu", "--device auto"))
    finally:
        for process in reversed(started):
            process.terminate()
            process.wait()


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: code.splitlines()[-1][:40])
def test_a_python_example(code, capsys):
    exec(code, names := {})
    assert capsys.readouterr().out or len(names["table"])


def test_every_link_leads_somewhere():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / file).resolve() if file else page
            headings = re.findall(r"^#+ (.*)$", target.read_text(), re.MULTILINE)
            anchors = {re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings}
            assert not anchor or anchor in anchors, (page.name, file, anchor)


def test_every_file_that_the_manual_names_exists():
    folders = (ROOT, ROOT / "gpurel", ROOT / "tests", ROOT / "bench")
    named = set(re.findall(r"`(\w+/[\w/]*(?:\.py|/))`", TEXT)) - {"kernels/models/NAME.py"}
    assert len(named) > 50
    assert [name for name in sorted(named) if not any((folder / name).exists() for folder in folders)] == []
