"""Damaged files end in a case or in `InputError`, and in nothing else."""

import random
import re
from functools import partial

import h5py
import numpy as np
import operators
import pytest

from gpurel import InputError, load_case, save_case
from gpurel.case.summary import summary_of
from gpurel.case.validation import check_case

from support.pypsa_forms import EVERYTHING, as_csv_folder
from support.samples import MATPOWER, ROUNDS, whole_case, write_gmlc, write_pras

WORDS = [
    *(
        b"",
        b" ",
        b"\n",
        b"\r",
        b",",
        b";",
        b"\t",
        b'"',
        b"'",
        b"%",
        b"[",
        b"]",
        b"=",
        b"|",
        b"\0",
        b"\xff",
        b"\xef\xbb\xbf",
    ),
    *(
        b"0",
        b"-1",
        b"1e400",
        b"1e-400",
        b"1e300",
        b"nan",
        b"Inf",
        b"9" * 30,
        b"0.5",
        b"1,5",
        "²".encode(),
        "٣".encode(),
    ),
    *(
        b"time",
        b"scenario",
        b"year",
        b"date",
        b"hour",
        b"Total",
        b"MW",
        b"unlimited",
        b"true",
        b"{}",
        b"[1]",
        b"a0",
        b"p2",
    ),
    *(b"2030-01-01", b"31/02/2030", b"0001-01-01T00:00+23:00", b"9999-12-31 24:00", b"45000.5", b"20301301", b"24:00"),
]


def damaged(data, rng):
    pieces = re.split(rb"([,;\s=])", data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces))
        pieces[at : at + rng.choice([0, 1, 1, 1, 1, 5, len(pieces)])] = [rng.choice(WORDS + pieces[:40])]
    return b"".join(pieces)


def outcome(source):
    try:
        summary_of(case := load_case(source))
    except InputError:
        return "refused"
    check_case(case, "a study", electrical=False)  # what a reader accepts, Python does too
    return "read"


def write_matpower(root):
    root.mkdir()
    (root / "tiny.m").write_text(MATPOWER)
    return root / "tiny.m"


def written(name, **options):
    def write(root):
        save_case(whole_case(), root / name, **options)
        return root / name

    return write


def write_arithmetic(root):
    path = write_matpower(root)
    path.write_text(
        f"{MATPOWER}define_constants ; base = mpc.bus ( 1 , BASE_KV ) ^ 2 / mpc.baseMVA ;\n"
        "mpc.branch ( : , [ BR_R BR_X ] ) = mpc.branch ( : , 3 : 4 ) ./ sqrt ( base ) ;\n"
        "if base\n mpc.bus ( end , PD ) = - 50 / 3 ;\nend\n"
        "mpc.switch = [ 1 300 0 0 1 9 1 ] ; mpc.storage = [ 1 0 0 1 2 3 4 1 1 9 0 0 0 0 0 0 1 ] ;\n"
        "mpc.if.map = [ 1 -2 ] ; mpc.if.lims = [ 1 -5 5 ] ; mpc.genfuel = { 'coal' ; 'ng' } ;"
    )
    return path


def published(load):
    def write(root):
        root.mkdir()
        (root / "generators.csv").write_text("name,area,capacity_mw,forced_outage_rate\ng,COAST,9,0.1\n")
        (root / "load.csv").write_text(load)
        return root

    return write


SOURCES = {"folder": written("case"), "gmlc": write_gmlc, "matpower": write_matpower}
SOURCES |= {"parquet": written("case", parquet=True), "workbook": written("case.xlsx")}
SOURCES |= {
    "arithmetic": write_arithmetic,
    "PyPSA": partial(as_csv_folder, EVERYTHING, [1, 1, 1]),
    "PJM": published(operators.pjm(operators.US["autumn"][24:28])),
    "NYISO": published(operators.nyiso(operators.US["autumn"][24:28])),
    "ERCOT": published(operators.ercot_daily(operators.US["spring"][22:28])),
    "ENTSO-E": published(operators.entsoe(operators.EUROPE["spring"][102:106])),
    "NESO": published(operators.neso(operators.BRITAIN["autumn"][46:100])),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SOURCES)
def test_damaged_files(tmp_path, kind):
    rng, source = random.Random(0), SOURCES[kind](tmp_path / "root")
    files = sorted(path for path in tmp_path.rglob("*.parquet" if kind == "parquet" else "*") if path.is_file())
    seen = {outcome(source)}
    for _ in range(ROUNDS // (1 if kind in ("folder", "gmlc", "matpower", "arithmetic") else 6)):
        path = rng.choice(files + [one for one in files if one.stem == "load"] * 4)
        clean = path.read_bytes()
        path.write_bytes(damaged(clean, rng))
        seen.add(outcome(source))
        path.write_bytes(clean)
    assert seen == {"read", "refused"}


def test_damaged_pras_systems(tmp_path):
    rng, seen = random.Random(0), set()
    values = [
        0,
        -1,
        0.5,
        np.nan,
        1e30,
        "text",
        b"\xff",
        np.zeros((3, 1)),
        np.ones((3, 1)),
        np.zeros(0),
        np.ones((3, 2)),
    ]
    for _ in range(ROUNDS // 3):
        with h5py.File(write_pras(tmp_path / "a.pras"), "a") as file:
            names = []
            file.visit(names.append)
            holder, name = rng.choice([(file, name) for name in names] + [(file.attrs, name) for name in file.attrs])
            del holder[name]
            if rng.random() < 0.8:
                holder[name] = rng.choice(values)
        seen.add(outcome(tmp_path / "a.pras"))
    assert seen == {"read", "refused"}
