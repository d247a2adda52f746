"""Reports: their figures, the data behind them, and names that stay text."""

import base64
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from gpurel import assess, credit, load_case, sensitivity, sweep, write_report

from support.chains import repairable
from support.systems import system, within

NAMES = "<script>alert(1)</script>", '$\\frac$ & "南"'


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags = set()
        self.text = ""
        source = file.read_text(encoding="utf-8")
        self.feed(source)
        images = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', source)
        self.figures = ["".join(ElementTree.fromstring(base64.b64decode(image)).itertext()) for image in images]
        assert len(images) == source.count("src=")
        assert "href=" not in source

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_a_run_has_every_figure_and_names_stay_text(cli, folder, tmp_path):
    quoted = ['"' + name.replace('"', '""') + '"' for name in NAMES]
    units = "".join(f"g{at},{area},15,3,0.02,10\n" for at, area in enumerate(quoted))
    case = folder(
        generators="name,area,capacity_mw,count,forced_outage_rate,mttr_h\n" + units,
        load=",".join(quoted) + "\n" + "".join(f"{20 + hour / 2},25\n" for hour in range(24)),
        lines=f"name,from,to,capacity_mw\n<b>,{','.join(quoted)},8\n",
        case='name = "</title><script>"',
    )
    assert cli("run", case, "--out", tmp_path / "out")[0] == 0
    page = Page(tmp_path / "out" / "report.html")
    assert not page.tags & {"script", "b"}
    assert all(name in page.text and name in page.figures[2] for name in NAMES)
    figures = sorted(file.name[3:] for file in (tmp_path / "out" / "figures").iterdir())
    assert figures == [
        f"{name}.png" for name in ("areas", "convergence", "cuts", "importance", "risk-map", "shortfall")
    ]
    assert cli("report", tmp_path / "out", "--format", "svg")[0] == 0
    assert len(list(tmp_path.rglob("*.svg"))) == 6
    assert "holds no study.json" in cli("report", case)[2]


RBTS = load_case("rbts")
STUDIES = {
    "Against load_scale": lambda: sweep(RBTS, load_scale=[0, 1, 1.1], sampler=["crude", "cuts"], samples=4096),
    "Against seed": lambda: sweep(RBTS, seed=[0, 1], samples=4096),
    "Where a MW matters": lambda: sensitivity(RBTS, samples=4096),
    "The search": lambda: credit(RBTS, standard="2h", only="load"),
    "The limiting circuits": lambda: assess(RBTS, network="dc", method="sequential", sampler="crude", samples=200),
    "no loss of load was seen": lambda: assess(
        repairable(system([[1]], [(0, 5, 9, 0.01)]), 5), sampler="crude", samples=9
    ),
}


@pytest.mark.parametrize("words", STUDIES)
def test_every_kind_of_study(tmp_path, words):
    assert words in Page(write_report(STUDIES[words](), tmp_path, format="svg")).text


@pytest.mark.parametrize("options", [{"sampler": "cuts"}, {"sampler": "crude"}, {"method": "sequential"}])
def test_the_data_behind_the_figures(options):
    case = replace(RBTS, load_mw=np.tile(RBTS.load_mw[8400:8424], (40, 1)))
    exact = assess(case)
    result = assess(case, samples=8192, **options)
    for found in (exact, result):
        assert np.mean(found.risk_map["2"]) == pytest.approx(found.by_month["2"]["lolp"].value, rel=1e-4)
        evening = (31 * found.risk_map["1"][18] + 9 * found.risk_map["2"][18]) / 40
        assert evening == pytest.approx(found.by_hour["18"]["lolp"].value, rel=1e-4)
    half = next(point for point in result.convergence if point.samples == 4096)
    assert half.epns_mw.value == pytest.approx(assess(case, samples=4096, **options).indices["epns_mw"].value)
    assert within(half.lolp, exact.indices["lolp"].value)
    if options == {"sampler": "cuts"}:
        outage = result.proposal["outage_mw"]
        original, sampled = (np.dot(chances, outage.edges[1:]) for chances in (outage.original, outage.sampled))
        mean = sum(unit.count * unit.capacity_mw * unit.forced_outage_rate for unit in case.generators)
        assert original == pytest.approx(mean, abs=2 * outage.edges[1])
        assert sampled > 5 * original
