"""`plugbid paper`: every numbered result is there, and its data is that of the model."""

import json

import pytest

from plugbid.reports.tables import read_records


@pytest.fixture
def paper(cli, tmp_path):
    def run(*arguments):
        cli("paper", *arguments)
        summary = json.loads((tmp_path / "paper" / "summary.json").read_text())
        return summary, {path.stem: list(read_records(path)) for path in (tmp_path / "paper").glob("*.csv")}

    return run


def total(rows, *columns):
    return sum(float(row[column]) for row in rows for column in columns)


def test_wang(paper):
    summary, data = paper("wang", "--set", "fleet.vehicles=30")
    assert list(summary["exhibits"]) == ["Table 4", "Figure 4", "Figure 5", "Figure 6", "Table 5"]
    assert summary["set"] == {"fleet.vehicles": "30"}
    assert [row["drivers_cost_published"] for row in data["table-5"]] == ["108.5", "157.48", "113.43", ""]
    added_mwh = (total(data["figure-6"], "off_peak_mw") - total(data["figure-6"], "base_load_mw")) / 4
    assert total(data["figure-5a"], "charged_mwh", "discharged_mwh") == pytest.approx(added_mwh, abs=1e-4)
    assert float(data["table-4"][2]["departure"]) == pytest.approx(7.6, abs=1.5)


@pytest.mark.slow
def test_chung(paper):
    summary, data = paper("chung")
    assert set(summary["exhibits"]) == {"Figure 4", "Figure 5", *(f"Table {number}" for number in range(3, 8))}
    assert [row["bid"] for row in data["table-3"]] == [row["bid_published"] for row in data["table-3"]]
    assert data["table-5"][1]["profit"] == data["table-6"][0]["our_default"] == data["table-7"][0]["profit"]
    homes = data["figure-4a"][0]
    change = 100 * (float(homes["with_the_market_usd"]) / float(homes["with_the_grid_alone_usd"]) - 1)
    assert change == pytest.approx(float(data["figure-4b"][0]["change_in_percent"]), abs=0.01)
    assert "equilibrium. Here it is not" in summary["verdict"][-1]


@pytest.mark.slow
def test_faia(paper):
    summary, data = paper("faia")
    assert list(summary["exhibits"]) == ["Table 3", *(f"Figure {number}" for number in range(4, 9))]
    assert total(data["figure-4a"], "scenario_2_eur") == pytest.approx(float(data["table-3"][1]["cost"]), abs=1e-3)
    sold_kwh = total(data["figure-5b"], "to_vehicles_kwh")
    assert sold_kwh == pytest.approx(total(data["figure-6b"], "market_kwh"))
    assert sold_kwh == pytest.approx(total(data["figure-7b"], "market_kw") / 4) and sold_kwh > 0
    assert "prosumers pay more with the market in scenario 4 and scenario 6" in summary["verdict"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["smith"], "Choose one of wang, chung, faia"),
        (["chung", "--set", "population.users=5"], "50, 100 and 200"),
        (["faia", "--set", "export_price=0"], "six scenarios fix"),
    ],
)
def test_what_a_paper_cannot_take_is_refused(cli, arguments, message):
    assert message in cli("paper", *arguments, expect=2).stderr
