"""The roles' steps, and a replay with its audit and pages."""

import csv
import json
import shutil
from dataclasses import replace
from decimal import Decimal

import pytest

from plugbid import api
from plugbid.chain.abi.life_cycle import EntryClosed
from plugbid.chain.stages import Stage
from plugbid.community.onchain import pages, statement, structs
from plugbid.community.onchain.audit import recompute
from plugbid.community.onchain.replay import replay
from plugbid.community.onchain.steps import GAS_PER_BID, CommunitySteps
from plugbid.community.options import CommunityOptions
from plugbid.errors import InputError
from plugbid.ledger.audit.findings import AuditedDay, Difference
from plugbid.ledger.audit.tables import compare_table
from plugbid.ledger.store import Ledger
from plugbid.progress import Progress
from plugbid.units import money
from tests.community.communities import write_village

METERS = """member_id,start,energy_wh
roof,2021-06-01T12:00Z,-500
roof,2021-06-01T13:00Z,-2000
car,2021-06-01T12:00Z,2000
car,2021-06-01T13:00Z,
"""


def hourly_village(folder):
    (folder / "meters.csv").write_text(METERS)
    return write_village(folder, "slot_minutes = 60")


class Village:
    """A day whose gate has closed. Every step gets a new steps, as after a crash."""

    def __init__(self, chain, folder, **changes):
        self.chain, self.options = chain, CommunityOptions(scenario=hourly_village(folder))
        self.day = chain.open_day("community", self.steps(), b"")
        bids = {name: bid | changes.get(name, {}) for name, (bid, _) in self.steps().bids(self.day).items()}
        bids = {name: bid for name, bid in bids.items() if bid["limitW"]}
        chain.fund(self.day, dict.fromkeys([*map(chain.address_of, bids), chain.operator.address], 10**9))
        assert chain.place_bids(self.day, bids, GAS_PER_BID) == {}

    def steps(self, **flags):
        return CommunitySteps(replace(self.options, **flags), self.chain.address_of, Progress())

    def post(self, slot, energy_wh):
        trade = (slot, self.chain.address_of("roof"), self.chain.address_of("car"), energy_wh)
        self.chain.operator.send(self.day.call("postTrades", 0, [trade]))

    def trades(self):
        self.steps().operate(self.day, self.chain.operator)
        return [
            (deal.trade["slot"], deal.trade["energyWh"], deal.trade["price"]) for deal in structs.deals_on(self.day)
        ]


def periods(*rows):
    return [dict(zip(("firstSlot", "available", "price"), row, strict=True)) for row in rows]


@pytest.mark.parametrize(
    ("changes", "trades"),
    [
        ({}, [(12, 2000, 70_000), (13, 2000, 70_000)]),
        ({"roof": {"limitW": 700}}, [(12, 700, 70_000), (13, 700, 70_000)]),
        ({"car": {"periods": periods((0, True, 100_000), (13, False, 200_000))}}, [(12, 2000, 70_000)]),
        ({"roof": {"periods": periods((0, True, 40_000), (13, True, 60_000))}}, [(12, 2000, 70_000)]),
        ({"roof": {"priceLimit": 70_001}}, []),
        ({"car": {"limitW": 0}}, []),
        ({"car": {"isVehicle": False}}, []),
    ],
    ids=["as forecast", "lower limit", "leaves early", "too dear at 13", "asks more", "no bid", "wrong side"],
)
def test_the_manager_plans_for_the_terms_signed_on_the_chain(chain, tmp_path, changes, trades):
    village = Village(chain, tmp_path, **changes)

    assert village.trades() == trades
    assert village.day.state().stage == (Stage.METERING if trades else Stage.SETTLING)


def test_each_step_carries_on_after_a_crash_and_does_nothing_twice(chain, tmp_path):
    village = Village(chain, tmp_path)
    village.steps().meter(village.day, chain.meter)
    village.post(12, 2000)
    assert village.trades() == village.trades() == [(12, 2000, 70_000), (13, 2000, 70_000)]

    chain.meter.send(village.day.call("postReadings", 0, [(500, 2000)]))
    for _ in range(2):
        village.steps(meters=tmp_path / "meters.csv").meter(village.day, chain.meter)

    readings = [tuple(deal.metered.args["reading"].values()) for deal in structs.deals_on(village.day)]
    assert readings == [(500, 2000), (2000, structs.NO_READING)]


def test_half_of_another_plan_is_abandoned(chain, tmp_path):
    village = Village(chain, tmp_path)
    village.post(3, 10)
    village.trades()

    assert village.day.state().stage == Stage.REJECTED


def test_inputs_for_another_day_are_refused(chain, tmp_path):
    village = Village(chain, tmp_path)

    with pytest.raises(InputError, match="is 2021-06-01 in UTC, in slots of 60 minutes"):
        village.steps(timezone="Europe/Oslo").operate(village.day, chain.operator)


def test_an_impossible_day_stops_a_replay_before_anything_is_sent(chain, tmp_path):
    scenario, head = hourly_village(tmp_path), chain.node.head()
    (tmp_path / "trips.csv").write_text("member_id,departure,arrival,energy_kwh\ncar,17:00,18:00,60\n")

    with pytest.raises(InputError, match="car falls below"):
        replay(CommunityOptions(scenario=scenario), chain, Progress())
    assert chain.node.head() == head


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("village")
    api.replay("community", hourly_village(folder), out=folder / "run", meters=folder / "meters.csv")
    return folder / "run"


def day_of(run):
    return AuditedDay(Ledger.open(run / "ledger.sqlite"), "community", 1)


def test_a_replay_settles_on_the_meters_and_passes_the_audit(run, cli):
    planned = run.parent / "planned"
    api.plan("community", run.parent / "scenario.toml", out=planned, meters=run.parent / "meters.csv")
    paid = {day_of(run).name_of(owner): args["paid"] for owner, args in day_of(run).by_owner(EntryClosed).items()}

    assert paid == {"roof": -35_000, "shop": 0, "car": 35_000}
    for table in ("trades.csv", "bills.csv", "schedule.csv"):
        assert (run / table).read_text() == (planned / table).read_text()
    assert json.loads((run / "summary.json").read_text())["chain"]["max_transaction_gas"] < 2**24
    cli("audit", run)


@pytest.mark.parametrize(
    ("event", "changes", "finding"),
    [
        ("TradeAgreed", {"slot": 13}, "roof has a partner already"),
        ("TradeAgreed", {"slot": 17}, "car is not available"),
        ("TradeAgreed", {"energyWh": 5001}, "roof may not trade 5001 Wh"),
        ("TradeAgreed", {"price": 70_001}, "car has not accepted a price"),
        ("TradeAgreed", {"seller": "0x" + "1" * 40}, "has no bid to sell"),
        ("TradeMetered", {"paidWh": 501}, "energy paid for in trade 0 is 501, and should be 500"),
        ("TradeMetered", {"payment": 35_001}, "payment for trade 0"),
        ("TradeMetered", {"number": 7}, "number of readings"),
    ],
)
def test_the_audit_names_an_event_that_the_bids_do_not_bear_out(run, event, changes, finding):
    day = day_of(run)
    day.events_named(event)[0].args.update(changes)

    with pytest.raises(Difference, match=finding):
        recompute(day)


@pytest.mark.parametrize("column", range(2, 8))
@pytest.mark.parametrize("amount", ["9.000000", "much"])
def test_any_changed_amount_in_the_bills_fails_the_audit(run, tmp_path, column, amount):
    copy = shutil.copytree(run, tmp_path / "run")
    rows = [line.split(",") for line in (run / "bills.csv").read_text().splitlines()]
    rows[3][column] = amount
    (copy / "bills.csv").write_text("\n".join(map(",".join, rows)))

    with pytest.raises(Difference, match=r"bills\.csv"):
        compare_table(copy / "bills.csv", recompute(day_of(copy)).tables["bills"])


def test_a_statement_leads_from_the_bid_through_both_meters_to_the_bill(run, chain):
    _, story, partners, exact = statement.statement(day_of(run), chain.address_of("car"))
    bill, _, tariff, trades = exact.blocks

    def values(table):
        return [[getattr(cell, "value", cell) for cell in row] for row in table.rows]

    assert values(partners.blocks[0]) == [["roof", 2, "0.5"]]
    assert ["17:00", "no", Decimal("0.2")] in values(tariff)
    assert values(trades) == [
        ["12:00", "roof", 2, Decimal("0.07"), Decimal("0.5"), 2, Decimal("0.5"), Decimal("0.035")],
        ["13:00", "roof", 2, Decimal("0.07"), 2, "missing", 0, 0],
    ]
    assert ["Without the market", Decimal("0.4")] in values(bill)
    assert "0.5 of the 4.0 kWh that were agreed, because the seller gave less (1.5 kWh) and a reading is" in story.text


def test_the_days_page_shows_private_figures_only_beside_its_own_run(run, chain, tmp_path):
    shutil.copy(run / "ledger.sqlite", tmp_path)

    assert [section.title for section in pages.day_page(day_of(run))] == ["", "Trades", "Bills and batteries"]
    assert [section.title for section in pages.day_page(day_of(tmp_path))] == ["", "Trades"]
    with (run / "bills.csv").open(encoding="utf-8-sig") as file:
        assert money(pages.totals(day_of(run)).saved) == sum(Decimal(row["saving"]) for row in csv.DictReader(file))
    assert pages.totals(day_of(tmp_path)).saved is None
    lead, story, *_ = statement.statement(day_of(tmp_path), chain.address_of("car"))
    assert lead.blocks[0].figures[2].value == "Not known" and "these 0.5 kWh come to 0.10 EUR" in story.text
