"""Tiny days for the live tests, and the steps that a test takes itself."""

import datetime as dt
from pathlib import Path

from plugbid.chain.abi.life_cycle import EntryClosed
from plugbid.chain.deployment import development_sender
from plugbid.chain.keys import development_key
from plugbid.chain.nodes.node import to_hex
from plugbid.live import funds
from plugbid.live.files import PartyFiles
from plugbid.live.loop import ROLES
from plugbid.live.opening import Opener, Timetable
from plugbid.live.participant import Participant
from plugbid.markets import options_for
from plugbid.workers.days import DayWorker

DATE = dt.date(2020, 1, 13)
PRICES = Path(__file__).with_name("synthetic_prices.csv")
SIZES = {"day-ahead": {"vehicles": 3, "prices": PRICES}, "vpp": {"users": 4}, "community": {"users": 4}}


def files_of(market, **flags):
    return PartyFiles(market, options_for(market, {"date": DATE} | SIZES[market] | flags))


def open_day(live, files, **timetable):
    dispatcher = development_sender(live.node, "dispatcher")
    Opener(live, dispatcher, files, Timetable(**{"bidding": 3600} | timetable)).open_what_is_due()
    return live.day(files.market, live.day_count(files.market))


def place_bids(live, day, files):
    """Everyone in the inputs deposits and bids on the chain. Returns their addresses by name."""
    bids = files.steps_for(day).bids(day)
    for name, bid in bids.items():
        list(Participant(live, development_key(name)).bid(day, *bid))
    return {name: development_key(name).address for name in bids}


def workers_of(live, files, roles=ROLES, **settings):
    return [DayWorker(live, role, development_sender(live.node, role), files, poll=0, **settings) for role in roles]


def work(workers, rounds=3):
    for _ in range(rounds):
        for worker in workers:
            worker.look()


def signed(day, name, bid, function="submitBids"):
    """The body of a request to the API."""
    key = development_key(name)
    message = {**bid, "owner": key.address}
    return {"message": message, "signature": to_hex(key.sign(day.typed_struct(function).digest(message)))}


def deposit(live, name, amount):
    if amount:
        funds.deposit(live, Participant(live, development_key(name)).sender, amount)


def close_gate(day):
    day.node.advance_to(day.state().deadlines.gate_closes)


def payments(day):
    """What each participant paid. Nobody may appear twice."""
    closed = [(event.args["owner"], event.args["paid"]) for event in day.events(EntryClosed)]
    assert len(dict(closed)) == len(closed)
    return dict(closed)
