"""The tables of storage, costs, hydro and stages, as a user meets them."""

import json

import pytest

from gpurel import assess, load_case, load_result

FIRM = {"generators": "name,area,capacity_mw,forced_outage_rate\ng,A,10,0\n", "lines": "name,from,to,capacity_mw\n"}
STORE = "name,area,power_mw,energy_mwh"
COSTS = "class,duration_h,cost_per_mwh\nhomes,1,100\nhomes,3,300\nworks,0,1000\n"
RESERVOIR = "[reservoirs.lake]\nmax_flow = 20\nvolume = [100, 300]\nproduction_factor = [0.3, 0.6]\n"
HYDRO = {
    "generators": "name,area,capacity_mw,count,forced_outage_rate,profile\ndam,A,5,2,0,lake\nweir,A,10,1,0,river\n",
    "load": "A\n30\n30\n30\n",
    "profiles": "lake,river\n100,0\n200,0.5\n300,1\n",
    "case": RESERVOIR + "[run_of_river.river]\nmodulation = 0.4\n",
}


def test_a_whole_case_runs_prints_and_saves(cli, folder, tmp_path):
    tables = {
        "load": "A\n6\n15\n14\n8\n10\n",
        "storage": f"{STORE},charge_efficiency\ncell,A,3,9,50 %\n",
        "demand_response": f"{STORE},payback_h\nkiln,A,1,1,2\n",
        "interruption_costs": COSTS,
        "consumer_classes": "class,share,from_mw\nhomes,1,\nhomes,0.5,3\nworks,0.5,3\n",
        "stages": "stage,block\nwinter,low\nwinter,peak\nsummer,peak\nsummer,low\nsummer,low\n",
    }
    run = "run", folder(**FIRM, **tables), "--out", tmp_path / "out"
    printed = json.loads(cli(*run, "--json")[1])
    assert load_result(tmp_path / "out").to_dict() == printed
    assert printed["time_convention"] == "steps"
    # The store holds 1.5 MWh and the kiln lends 1, which leaves 2.5 and 4 MW.
    values = {name: index["value"] for name, index in printed["indices"].items()}
    assert (values["eens_mwh"], values["lolf"], values["lold_h"], values["lole_d"]) == pytest.approx((6.5, 1, 2, 1))
    assert values["lolc"] == pytest.approx(2.5 * 2 * 200 + 0.5 * 100 + 550)
    assert printed["by_stage_block"]["summer/peak"]["eens_mwh"]["value"] == pytest.approx(4)
    assert printed["by_block"]["peak"]["lolp"]["value"] == pytest.approx(1)
    text = cli(*run, "--by", "stage")[1]
    assert all(words in text for words in ("LOLF", "An event's MWh", "LOLC", "winter", "years in"))
    assert "event_duration_h,1.0,1.0" in (tmp_path / "out" / "distributions.csv").read_text()


def test_hydro_capacity_from_head_and_modulation(folder):
    """The dam has min(10, 20 x factor) MW, and the weir 0.4 x its output plus 6."""
    result = assess(load_case(folder(**FIRM | HYDRO, stages="stage\n1\n2\n3\n")))
    assert [stage["epns_mw"].value for stage in result.by_stage.values()] == pytest.approx([18, 13, 10])


@pytest.mark.parametrize(
    "tables, words",
    [
        ({"storage": f"{STORE},charge_efficiency\ns,A,1,1,90"}, "row 2, column charge_efficiency: 90 is out of range"),
        ({"storage": f"{STORE},discharge_efficiency\ns,A,1,1,0"}, "column discharge_efficiency: is 0"),
        ({"storage": f"{STORE}\ns,A,,1"}, "column power_mw: is blank"),
        ({"storage": f"{STORE},count\ns,A,1,1,3"}, "stores have no count"),
        ({"storage": f"{STORE},inflow_mw,inflow_profile\ns,A,1,1,2,rain"}, "unknown profile 'rain'"),
        (HYDRO | {"storage": f"{STORE},inflow_mw,inflow_profile\ns,A,1,1,2,river"}, "a store's profile too"),
        ({"demand_response": f"{STORE},payback_h\nd,A,1,1,0.5"}, "less than a step"),
        ({"interruption_costs": COSTS}, "consumer_classes.csv: is missing"),
        ({"interruption_costs": COSTS, "consumer_classes": "class,share\nhomes,0.5\n"}, "add up to 0.5"),
        ({"interruption_costs": COSTS, "consumer_classes": "class,share\nshops,1\n"}, "unknown class 'shops'"),
        ({"interruption_costs": COSTS + "homes,1,5\n"}, "row 5, column duration_h"),
        ({"stages": "stage\n1\n2\n"}, "has 2 rows"),
        (HYDRO | {"profiles": "lake,river\n100,0\n200,0.5\n301,1\n"}, "beyond its table's 100 to 300"),
        (HYDRO | {"case": RESERVOIR.replace("100, 300", "300, 100")}, "a rising list"),
        (HYDRO | {"case": RESERVOIR + "[run_of_river.river]\nmodulation = 4\n"}, "the modulation of 'river'"),
    ],
)
def test_bad_input(cli, folder, tables, words):
    status, out, error = cli("run", folder(**FIRM | tables))
    assert (status, out) == (2, "")
    assert words in error
