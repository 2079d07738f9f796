"""Release 1's contracts on their own chain, served by today's code. `record.devnet` says what the chain holds."""

import json
from contextlib import ExitStack
from decimal import Decimal

import pytest

from tests.release1 import surface
from tests.release1.support import (
    LIVE_CASE,
    LIVE_DAY,
    MARKETS,
    PAPER_CASES,
    Process,
    command,
    get,
    payments_in,
    query,
    recorded_part,
    rows_of,
    until,
)

BALANCE_OF = "0x70a08231"


@pytest.fixture
def accounts(stored):
    """By name: the address, and the recorded balance and lock in millionths."""
    return json.loads((stored / "accounts.json").read_text())


def wallet_of(chain, address):
    """The tokens that an address holds outside the vault, in millionths."""
    token = contracts_of(chain.folder)["token"]
    return int(chain.request("eth_call", {"to": token, "data": BALANCE_OF + address[2:].zfill(64)}, "latest"), 16)


def contracts_of(folder):
    return json.loads((folder / "deployments" / "31337.json").read_text())["addresses"]


def withdrawn_by(chain, name, accounts):
    before = wallet_of(chain, accounts[name]["address"])
    command("withdraw", "--name", name, *chain.flags)
    return wallet_of(chain, accounts[name]["address"]) - before


def assert_same_bills(run, recorded_run, day_id):
    now, then = (json.loads((each / "summary.json").read_text())["chain"] for each in (run, recorded_run))
    assert (now["contract"], now["day_id"]) == (then["contract"], day_id)
    bills = rows_of(recorded_run / "bills.csv")
    assert recorded_part(rows_of(run / "bills.csv"), bills) == bills


def test_the_whole_deployment_and_each_run_pass_the_audit_against_the_node(chain, stored):
    assert contracts_of(chain.folder) == contracts_of(stored)
    command("audit", *chain.flags)
    for run in (*MARKETS, "metered"):
        command("audit", stored / run, *chain.flags)


@pytest.mark.parametrize("market", ["day-ahead", pytest.param("vpp", marks=pytest.mark.slow), "community"])
def test_a_new_replay_gives_the_bills_and_columns_that_release_1_gave(replayed, stored, recorded_surface, market):
    assert_same_bills(replayed(market), stored / market, LIVE_DAY + 1 if market == "day-ahead" else 2)
    assert list(surface.losses(recorded_surface[f"replay {market}"], surface.files(replayed(market)))) == []


def test_an_interrupted_replay_finishes_the_same_day(chain, stored):
    run = stored / "interrupted"
    command("replay", "day-ahead", *PAPER_CASES["day-ahead"], "--out", run, *chain.flags)
    assert_same_bills(run, stored / "day-ahead", 3)
    assert not (run / ".replay.json").exists()
    command("audit", run, *chain.flags)


def test_a_free_deposit_is_withdrawn(chain, accounts):
    assert withdrawn_by(chain, "ann", accounts) == 25_500_000


def test_a_lock_holds_until_its_day_has_lapsed(chain, accounts):
    balance, locked = accounts["ev-1"]["balance"], accounts["ev-1"]["locked"]
    assert withdrawn_by(chain, "ev-1", accounts) == balance - locked
    chain.pass_days(30)
    assert withdrawn_by(chain, "ev-1", accounts) == locked > 0


def test_a_bid_locks_a_deposit_and_cancelling_frees_it(chain, accounts):
    stay = ("--arrival", "18:30", "--departure", "07:00", "--energy-kwh", 10)
    command("deposit", 100, "--name", "ann", *chain.flags)
    said = command("bid", *stay, "--name", "ann", *chain.flags)
    assert "Taking less never lowers the bill" in " ".join(said.split())
    free = withdrawn_by(chain, "ann", accounts)
    command("cancel", "--name", "ann", *chain.flags)
    locked = withdrawn_by(chain, "ann", accounts)
    assert locked > 0
    assert free + locked == 125_500_000


def test_chargers_get_from_the_node_what_they_get_from_the_run(chain, stored):
    from_run = json.loads(command("ocpp", stored / "metered", "--version", "2.1"))
    from_node = json.loads(command("ocpp", "--market", "day-ahead", "--day", 2, "--version", "2.1", *chain.flags))
    names = dict(query(stored / "metered" / "ledger.sqlite", "SELECT address, name FROM accounts"))
    assert len(from_run) == 8
    assert {names[address]: request for address, request in from_node.items()} == from_run


def test_the_queue_keeps_its_placed_bid_and_relays_the_one_that_waited(chain, stored):
    (queue,) = (stored / ".plugbid" / "api").glob("bids-*.sqlite")
    ((placed, transaction),) = query(queue, "SELECT id, tx FROM signed WHERE status = 'placed'")
    ((waiting,),) = query(queue, "SELECT id FROM signed WHERE status = 'accepted'")
    with Process(stored, "serve", "--port", 0, "--poll", 0.1, *chain.flags) as server:
        url = server.url(besides=chain.url)
        standing = get(f"{url}/api/bids/{placed}").json()
        assert (standing["status"], standing["transaction"]) == ("placed", transaction)
        until(lambda: get(f"{url}/api/bids/{waiting}").json()["status"] in ("placed", "skipped"), server.output)
        assert get(f"{url}/api/bids/{waiting}").json()["status"] == "placed"

        open_days = get(f"{url}/api/open-days").json()["days"]
        assert [(day["market"], day["day_id"]) for day in open_days] == [("day-ahead", LIVE_DAY)]
        command("bid", "--vehicles", 3, "--name", "ev-3", "--api", url, *chain.flags)
        assert query(queue, "SELECT status FROM signed") == [("placed",)] * 3

        for market in MARKETS:
            entries = get(f"{url}/api/day/{market}/1").json()["entries"]["items"]
            paid = {entry["account"]["address"]: Decimal(entry["paid"]) for entry in entries}
            assert paid == payments_in(stored / market, market, 1)


@pytest.mark.slow
def test_the_three_workers_settle_the_live_day(chain, stored, accounts):
    chain.pass_days(7)
    with ExitStack() as stack:
        explorer = stack.enter_context(Process(stored, "explore", "--port", 0, *chain.flags))
        workers = [
            stack.enter_context(Process(stored, "worker", role, *LIVE_CASE, "--poll", 0.2, *chain.flags))
            for role in ("operator", "dispatcher", "meter")
        ]
        day = f"{explorer.url(besides=chain.url)}/api/day/day-ahead/{LIVE_DAY}"
        until(
            lambda: get(day).json()["stage"].lower() == "settled", lambda: "\n".join(each.output() for each in workers)
        )
        paid = {entry["account"]["address"]: Decimal(entry["paid"]) for entry in get(day).json()["entries"]["items"]}

    assert paid.keys() == {accounts[name]["address"] for name in ("ev-1", "ev-2")}
    assert all(paid.values())
    chain.pass_days(30)  # ev-1 also has a lock on the interrupted day, which now lapses unpaid
    driver = accounts["ev-1"]
    assert withdrawn_by(chain, "ev-1", accounts) == driver["balance"] - paid[driver["address"]] * 10**6
    command("audit", *chain.flags)
