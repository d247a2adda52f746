"""Damaged files end in a case or in `InputError`, and in nothing else."""

import random
import re
from functools import partial

import h5py
import numpy as np
import pytest

from gpurel import InputError, load_case, save_case
from gpurel.case.summary import summary_of
from gpurel.case.validation import check_case

from support import operators
from support.pypsa_forms import EVERYTHING, as_csv_folder
from support.samples import MATPOWER, ROUNDS, whole_case, write_gmlc, write_pras

SEPARATORS = [b"", b" ", b"\n", b"\r", b",", b";", b"\t", b'"', b"'", b"%", b"[", b"]", b"=", b"|"]
ODD_BYTES = [b"\0", b"\xff", b"\xef\xbb\xbf"]
NUMBERS = [b"0", b"-1", b"1e400", b"1e-400", b"1e300", b"nan", b"Inf", b"9" * 30, b"0.5", b"1,5"]
ODD_DIGITS = ["²".encode(), "٣".encode()]
KEYWORDS = b"time scenario year date hour Total MW unlimited true {} [1] a0 p2".split()
TIMES = [
    b"2030-01-01",
    b"31/02/2030",
    b"0001-01-01T00:00+23:00",
    b"9999-12-31 24:00",
    b"45000.5",
    b"20301301",
    b"24:00",
]
WORDS = [*SEPARATORS, *ODD_BYTES, *NUMBERS, *ODD_DIGITS, *KEYWORDS, *TIMES]


def damaged(data, rng):
    """Make one to three edits. Each inserts a word, or puts it in place of one piece, five, or the rest of the file."""
    pieces = re.split(rb"([,;\s=])", data)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(pieces))
        word = rng.choice(WORDS + pieces[:40])
        length = rng.choice([0, 1, 1, 1, 1, 5, len(pieces)])
        pieces[start : start + length] = [word]
    return b"".join(pieces)


def outcome(source):
    """Return "read" or "refused". Any error other than `InputError` fails the test."""
    try:
        case = load_case(source)
        summary_of(case)
    except InputError:
        return "refused"
    check_case(case, "a study", electrical=False)  # what a reader accepts, Python does too
    return "read"


def write_matpower(root):
    root.mkdir()
    (root / "tiny.m").write_text(MATPOWER)
    return root / "tiny.m"


def saved_case_writer(name, **options):
    """Return a function that saves a case with every table, in the form that `name` and `options` ask for."""

    def write(root):
        save_case(whole_case(), root / name, **options)
        return root / name

    return write


def write_arithmetic(root):
    """Write a MATPOWER case with statements and optional tables. Its blanks let each token be damaged alone."""
    path = write_matpower(root)
    path.write_text(
        f"{MATPOWER}define_constants ; base = mpc.bus ( 1 , BASE_KV ) ^ 2 / mpc.baseMVA ;\n"
        "mpc.branch ( : , [ BR_R BR_X ] ) = mpc.branch ( : , 3 : 4 ) ./ sqrt ( base ) ;\n"
        "if base\n mpc.bus ( end , PD ) = - 50 / 3 ;\nend\n"
        "mpc.switch = [ 1 300 0 0 1 9 1 ] ; mpc.storage = [ 1 0 0 1 2 3 4 1 1 9 0 0 0 0 0 0 1 ] ;\n"
        "mpc.if.map = [ 1 -2 ] ; mpc.if.lims = [ 1 -5 5 ] ; mpc.genfuel = { 'coal' ; 'ng' } ;"
    )
    return path


def published_load_writer(load):
    """Return a function that writes a case folder whose load is a text as an operator publishes it."""

    def write(root):
        root.mkdir()
        (root / "generators.csv").write_text("name,area,capacity_mw,forced_outage_rate\ng,COAST,9,0.1\n")
        (root / "load.csv").write_text(load)
        return root

    return write


# Each function writes its files under a folder, and returns the path to load.
SOURCES = {
    "folder": saved_case_writer("case"),
    "gmlc": write_gmlc,
    "matpower": write_matpower,
    "parquet": saved_case_writer("case", parquet=True),
    "workbook": saved_case_writer("case.xlsx"),
    "arithmetic": write_arithmetic,
    "PyPSA": partial(as_csv_folder, EVERYTHING, [1, 1, 1]),
    "PJM": published_load_writer(operators.pjm(operators.US["autumn"][24:28])),
    "NYISO": published_load_writer(operators.nyiso(operators.US["autumn"][24:28])),
    "ERCOT": published_load_writer(operators.ercot_daily(operators.US["spring"][22:28])),
    "ENTSO-E": published_load_writer(operators.entsoe(operators.EUROPE["spring"][102:106])),
    "NESO": published_load_writer(operators.neso(operators.BRITAIN["autumn"][46:100])),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SOURCES)
def test_damaged_files(tmp_path, kind):
    rng = random.Random(0)
    source = SOURCES[kind](tmp_path / "root")
    pattern = "*.parquet" if kind == "parquet" else "*"
    files = sorted(path for path in tmp_path.rglob(pattern) if path.is_file())
    load_files = [path for path in files if path.stem == "load"]
    rounds = ROUNDS if kind in ("folder", "gmlc", "matpower", "arithmetic") else ROUNDS // 6
    seen = {outcome(source)}
    for _ in range(rounds):
        path = rng.choice(files + load_files * 4)  # the load is damaged five times as often as any other file
        clean = path.read_bytes()
        path.write_bytes(damaged(clean, rng))
        seen.add(outcome(source))
        path.write_bytes(clean)
    assert seen == {"read", "refused"}


def test_damaged_pras_systems(tmp_path):
    rng = random.Random(0)
    seen = set()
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
            objects = [(file, name) for name in names]
            attributes = [(file.attrs, name) for name in file.attrs]
            holder, name = rng.choice(objects + attributes)
            del holder[name]
            if rng.random() < 0.8:
                holder[name] = rng.choice(values)
        seen.add(outcome(tmp_path / "a.pras"))
    assert seen == {"read", "refused"}
