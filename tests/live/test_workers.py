import datetime as dt
import json
import logging
import os
from dataclasses import replace

import pytest
from eth_account import Account

from plugbid.chain.days import Deadlines, MarketDay
from plugbid.chain.deployment import Parties, deploy, deploy_for_development, development_sender, record
from plugbid.chain.keys import Key, development_key
from plugbid.chain.nodes.rpc import RpcNode
from plugbid.chain.sender import Sender
from plugbid.chain.stages import Stage
from plugbid.community.onchain.abi import TradeAgreed
from plugbid.community.options import CommunityOptions
from plugbid.day import Day
from plugbid.dayahead.onchain.abi import ProposalRejected
from plugbid.errors import ChainError, InputError
from plugbid.live import funds
from plugbid.live.deployment import LiveDeployment, Pace
from plugbid.live.files import PartyFiles
from plugbid.live.loop import ROLES
from plugbid.live.opening import Timetable, delivery_ends
from plugbid.live.participant import Participant
from plugbid.live.roster import read_roster
from plugbid.markets import CONTRACTS
from plugbid.workers.days import DayWorker
from tests.live import days

HOUR, DAY = 3600, 24 * 3600


@pytest.fixture(autouse=True)
def _log(caplog):
    caplog.set_level(logging.INFO, "plugbid")


def bidden(live, files, **timetable):
    days.place_bids(live, day := days.open_day(live, files, **timetable), files)
    return day


def at_rest(path, text):
    path.write_text(text)
    os.utime(path, (0, 0))


def unix(text):
    return int(dt.datetime.fromisoformat(text).timestamp())


def test_the_dispatcher_rejects_a_proposal_that_leaves_the_grid_worse_off(live, tmp_path):
    files = days.files_of("day-ahead")
    days.close_gate(day := bidden(live, files))
    dear_nights = tmp_path / "prices.csv"
    dear_nights.write_text(days.PRICES.read_text().replace(",0.03", ",0.9"))
    days.work(days.workers_of(live, files, ["operator"]))
    days.work(days.workers_of(live, days.files_of("day-ahead", prices=dear_nights), ["dispatcher"]))
    assert (day.state().stage, day.state().is_over) == (Stage.REJECTED, True)
    assert "The grid would lose" in day.events(ProposalRejected)[0].args["reason"]
    assert set(days.payments(day).values()) == {0}


def test_a_day_whose_file_is_missing_holds_up_no_other_and_is_served_once_the_file_comes(live, tmp_path, caplog):
    dates = [days.DATE, days.DATE + dt.timedelta(days=1)]
    first, second = (bidden(live, days.files_of("community", date=date)) for date in dates)
    days.close_gate(second)

    def write_prices(date):
        (tmp_path / f"{date}.csv").write_text(days.PRICES.read_text().replace(str(days.DATE), str(date)))

    files = days.files_of("community", date=None, timezone="UTC", prices=tmp_path / "{date}.csv")
    workers = days.workers_of(live, files, ["operator", "meter"])
    write_prices(dates[1])
    days.work(workers)
    assert (first.state().stage, second.state().stage) == (Stage.PLANNING, Stage.SETTLED)
    assert f"{dates[0]}.csv" in caplog.text
    write_prices(dates[0])
    days.work(workers)
    assert first.state().stage == Stage.SETTLED


def test_the_meter_waits_for_its_file_and_posts_what_it_shows(live, tmp_path, caplog):
    files = days.files_of("community", meters=tmp_path / "meters-{date}.csv")
    days.close_gate(day := bidden(live, days.files_of("community")))
    days.work(workers := days.workers_of(live, files, ["operator", "meter"]))
    assert day.state().stage == Stage.METERING
    assert f"Waiting for {tmp_path}/meters-2020-01-13.csv" in caplog.text

    names = days.files_of("community").steps_for(day).bids(day)
    nothing = "".join(f"{name},{start},0\n" for name in names for start in day.day.labels())
    at_rest(tmp_path / "meters-2020-01-13.csv", "id,start,energy_kwh\n" + nothing)
    days.work(workers)
    assert day.state().stage == Stage.SETTLED
    assert day.events(TradeAgreed)
    assert set(days.payments(day).values()) == {0}


def test_any_worker_expires_a_day_whose_operator_is_gone(live):
    day = bidden(live, files := days.files_of("community"))
    live.node.advance_to(day.state().deadlines.agree_by + 1)
    days.work(days.workers_of(live, files, ["meter"]))
    assert day.state().stage == Stage.EXPIRED
    assert [funds.account_of(live, owner).locked for owner in day.bids()] == [0] * 4


def test_workers_leave_a_replays_day_alone(live):
    files, now = days.files_of("community"), live.node.now()
    offer, dispatcher = files.steps(live, files.options).offer(), development_sender(live.node, "dispatcher")
    deadlines = Deadlines(now + HOUR, now + DAY, now + 2 * DAY)
    days.close_gate(day := MarketDay.open(dispatcher, live.deployment, "community", b"r" * 32, offer, deadlines))
    days.work(days.workers_of(live, files, ["operator", "meter"]))
    assert day.state().stage == Stage.PLANNING


def test_a_daily_dispatcher_opens_each_tomorrow_once_and_not_before_its_time(live):
    files = days.files_of("community", date=None, timezone="Asia/Tokyo")
    today = Day(Day(days.DATE, "Asia/Tokyo").local(live.node.now()).date() + dt.timedelta(days=1), "Asia/Tokyo")
    counts = []
    for hours in (5, 6, 7, 24 + 5, 24 + 6):
        live.node.advance_to(today.start + hours * HOUR)
        DayWorker(live, "dispatcher", development_sender(live.node, "dispatcher"), files, Timetable(dt.time(6))).look()
        counts.append(live.day_count("community"))
    assert counts == [0, 1, 1, 1, 2]
    first = live.day("community", 1)
    assert first.day == Day(today.date + dt.timedelta(days=1), "Asia/Tokyo")
    assert first.state().deadlines.gate_closes == today.start + 12 * HOUR


def test_a_chain_that_is_reset_under_a_process_is_noticed(chain):
    before = chain.node.request("evm_snapshot")
    pace = Pace(LiveDeployment(chain.node, deploy_for_development(chain.node, CONTRACTS)))
    assert pace.is_time()
    chain.node.request("evm_revert", before)
    for _ in range(2):
        with pytest.raises(ChainError, match="has been reset"):
            pace.is_time()
        chain.node.request("anvil_mine", 20)


def test_deadlines_follow_the_local_clock_over_a_clock_change():
    day, now = Day(dt.date(2030, 3, 31), "Europe/Oslo"), unix("2030-03-30T06:00+01:00")
    expected = map(unix, ("2030-03-30T12:00+01:00", "2030-03-31T00:00+01:00", "2030-04-05T00:00+02:00"))
    assert Timetable().deadlines(day, now, trades_all_day=False) == Deadlines(*expected)
    trading = Timetable().deadlines(day, now, trades_all_day=True)
    anyone_may_close = trading.agree_by - (trading.agree_by - trading.gate_closes) // 10
    assert anyone_may_close >= unix("2030-04-02T00:00+02:00") - 1


class TestOffADevelopmentChain:
    @pytest.fixture
    def keys(self):
        return {name: Key(os.urandom(32)) for name in (*ROLES, "household-1", "commercial-1", "ev-1", "ev-2")}

    @pytest.fixture
    def live(self, chain, keys, tmp_path):
        """Everyone has ether and tokens. Then the chain takes an id that is not known."""
        administrator = development_sender(chain.node, "administrator")
        deployment = deploy(administrator, CONTRACTS, Parties(*(keys[role].address for role in ROLES)))
        for key in keys.values():
            chain.node.give_gas(key.address)
            administrator.send(deployment.contract(chain.node, "token").call("mint", key.address, 10**10))
        chain.node.request("anvil_setChainId", 4242)
        record(deployment := replace(deployment, chain_id=4242), tmp_path / "deployments")
        yield LiveDeployment(RpcNode(chain.url), deployment)
        chain.node.request("anvil_setChainId", chain.node.chain_id)

    def test_a_day_runs_on_a_roster_real_collateral_and_the_clock(self, chain, live, keys, tmp_path, caplog):
        roster = tmp_path / "roster.csv"
        roster.write_text("name,address\n" + "".join(f"{name},{key.address}\n" for name, key in keys.items()))
        date = dt.datetime.fromtimestamp(live.node.now() + 3 * DAY, dt.UTC).date()
        files = PartyFiles("community", CommunityOptions(users=4, date=date), roster)
        senders = {role: Sender(live.node, keys[role]) for role in ROLES}
        workers = [DayWorker(live, role, senders[role], files, poll=0, plan_as_readings=True) for role in ROLES]
        days.work(workers, 1)
        day = live.day("community", 1)
        for name, bid in files.steps_for(day).bids(day).items():
            list(Participant(live, keys[name]).bid(day, *bid))

        chain.node.advance_to(day.state().deadlines.gate_closes)
        days.work(workers)
        assert day.state().stage == Stage.PLANNING
        assert "plugbid deposit AMOUNT" in caplog.text
        funds.deposit(live, senders["operator"], 10**9)
        days.work(workers)
        assert day.state().stage == Stage.METERING
        chain.node.advance_to(delivery_ends(day.day))
        days.work(workers)
        assert day.state().stage == Stage.SETTLED
        assert any(days.payments(day).values())

    def test_nothing_is_made_up(self, live, keys, run):
        assert "has no key of its own" in run("worker", "meter", expect=1)
        assert "no readings to post" in run("worker", "meter", expect=2, PLUGBID_KEY=keys["meter"].secret.hex())
        assert "You have given no key" in run("deposit", 5, "--name", "ev-1", expect=1)
        assert "holds 10,000.000000" in run("deposit", 10_001, expect=2, PLUGBID_KEY=keys["ev-1"].secret.hex())


def test_a_worker_takes_its_key_from_a_keystore_and_logs_no_secret(start, proxy, tmp_path):
    secret = development_key("dispatcher", "role").secret
    (tmp_path / "key.json").write_text(json.dumps(Account.encrypt(secret, "open sesame", "pbkdf2", 2)))
    way = proxy()
    worker = start(
        *("worker", "dispatcher", "--market", "community", "--users", 4, "--keystore", "key.json", "--poll", 0.1),
        PLUGBID_PASSWORD="open sesame",
        PLUGBID_RPC=f"{way.url}/projectkey456",
    )
    worker.says("Opened community day 1")
    way.fault = lambda *_: {"error": {"message": "projectkey456 is over its quota"}}
    worker.says("ERROR.*over its quota")
    worker.process.terminate()
    output = worker.finish()
    assert not [each for each in (secret.hex(), "sesame", "projectkey456") if each in output]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("driver", "no role called 'driver'"),
        ("operator --market gas", "no market called 'gas'"),
        ("operator --market vpp --vehicles 3", "takes no --vehicles"),
        ("operator --prices nowhere.csv", "nowhere.csv: There is no such file"),
        ("meter --daily 06:00", "Only the dispatcher"),
        ("dispatcher --bidding soon", "--bidding soon is not a duration"),
        ("dispatcher --daily 13:00", "after their gate closes at 12:00"),
        ("dispatcher --daily 06:00", "Add --timezone"),
        ("dispatcher --market community --users 2 --date 2150-01-01", "no day may last over 60 days"),
    ],
)
def test_a_worker_that_cannot_work_says_so_at_once(run, arguments, words):
    assert words in run("worker", *arguments.split(), expect=2)


def test_a_worker_refuses_the_key_of_another_role(run):
    meter = development_key("meter", "role")
    assert f"This key is {meter.address}" in run("worker", "operator", expect=2, PLUGBID_KEY=meter.secret.hex())


@pytest.mark.parametrize(("second", "words"), [("0x12", "not an address"), ("0x" + "AB" * 20, "ann has the same")])
def test_a_fault_in_the_roster_is_pointed_at(tmp_path, second, words):
    (roster := tmp_path / "roster.csv").write_text(f"name,address\nann,0x{'ab' * 20}\nbo,{second}\n")
    with pytest.raises(InputError, match=f"row 3, column 'address': .*{words}"):
        read_roster(roster)


def test_a_member_who_bids_is_told_of_a_grid_fee_that_the_dispatcher_has_set(live, run):
    files = days.files_of("community")
    day = days.open_day(live, days.files_of("community", grid_fee=0.05))
    name = next(iter(files.steps_for(day).bids(day)))
    assert "a grid fee of 0.05" in run("bid", "community", "--users", 4, "--date", days.DATE, "--name", name)
