"""What the command line does before it computes anything: its help, and the commands that need no JAX."""

import re
import subprocess
import sys

from gpurel.cli.commands import commands

WITHOUT_JAX = """
import sys
from gpurel.cli import main

for arguments in (
    ["--help"],
    ["run", "--help"],
    ["cases"],
    ["check", "rts79-dynamic"],
    ["convert", "rts79-dynamic", "folder"],
    ["convert", sys.argv[1], "case.pras"],
    ["convert", "case.pras", "case.xlsx"],
):
    try:
        main(arguments)
    except SystemExit as stop:
        assert not stop.code, arguments
    assert "jax" not in sys.modules, arguments
"""


def test_help_cases_check_and_convert_import_no_jax(folder, tmp_path):
    case = folder(
        generators="name,area,capacity_mw,forced_outage_rate,mttr_h\ng1,A,15,0.1,10\ng2,B,15,0.1,10\n",
        lines="name,from,to,capacity_mw\nt,A,B,8\n",
        storage="name,area,power_mw,energy_mwh\nbattery,A,2,4\n",
    )
    done = subprocess.run([sys.executable, "-c", WITHOUT_JAX, case], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "case.xlsx").exists()


def test_the_flags_of_run_stand_in_titled_groups_with_the_common_ones_first(cli):
    _, text, _ = cli("run", "--help")
    _, *parts = re.split(r"^(\S.*):$", text, flags=re.M)
    groups = {title: re.findall(r"^  (?:-h, )?(--[\w-]+)", body, re.M) for title, body in zip(parts[::2], parts[1::2])}
    first_title, *_ = groups
    assert first_title == "Common options"
    assert {"--method", "--network", "--sampler", "--cov", "--out", "--json"} <= set(groups[first_title])
    assert max(map(len, groups.values())) <= 12
    declared = [parameter.opts[0] for parameter in commands.commands["run"].params if parameter.opts[0] != "source"]
    assert sorted(flag for flags in groups.values() for flag in flags) == sorted([*declared, "--help"])
