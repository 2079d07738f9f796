"""The pilot of a market with days: the participants of the inputs bid over HTTP, and one day is taken to payment."""

import secrets
import shlex
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast

from plugbid.chain.abi import life_cycle
from plugbid.chain.days import MarketDay
from plugbid.chain.deployment import Deployment, Parties, deploy, development_sender
from plugbid.chain.keys import Key, development_key
from plugbid.chain.replay import ReplayChain
from plugbid.chain.stages import Stage
from plugbid.errors import ChainError, InputError
from plugbid.ledger.store import Ledger
from plugbid.live.bids.client import ApiClient
from plugbid.live.deployment import LiveDeployment, has_orders, title, why_unpaid
from plugbid.live.files import PartyFiles
from plugbid.live.loop import ROLES
from plugbid.live.opening import delivery_ends, with_closing_margin
from plugbid.live.participant import TradingSteps, bids_of
from plugbid.live.processes import flags_of
from plugbid.markets import CONTRACTS, day_market_named
from plugbid.options import Options
from plugbid.progress import Progress
from plugbid.reports.tables import write_table
from plugbid.simulation.play import Play
from plugbid.simulation.venue import Venue
from plugbid.units import MICRO, money
from plugbid.vpp.onchain.abi import tradingOf

_POLL = 0.1
_SECONDS_TO_BID, _SECONDS_TO_TRADE = 3600, 4 * 24 * 3600
"""Generous deadlines. They cost no time, since the pilot moves the clock on once everyone has had their turn."""
_LONGEST_ORDER_WINDOW = 400
_COLLATERAL = 10**9 * MICRO
_BILLS_SHOWN = 12
_NEWS = {
    Stage.PLANNING: "The gate is closed, and the operator is at work.",
    Stage.PROPOSED: "The operator has proposed its plan, and the dispatcher is checking it.",
    Stage.METERING: "The plan stands, and the meter is posting readings.",
    Stage.SETTLING: "The readings are in.",
    Stage.SETTLED: "The day is settled.",
    Stage.REJECTED: "The plan was rejected.",
    Stage.EXPIRED: "The day has expired.",
}


class DayPlay(Play):
    def __init__(
        self, market: str, options: Options, say: Callable[[str], None], window: int, go_on: threading.Event
    ) -> None:
        self._market, self._say, self._window, self._go_on = market, say, window, go_on
        operation = day_market_named(market).operation()
        self._steps = operation.steps(options, lambda name: development_key(name).address, Progress())
        self._day = day = self._steps.offer().day
        if (meters := PartyFiles(market, options).dated(day.date).meters) and not meters.is_file():
            raise InputError("There is no such file.", "Check the path.", file=meters)  # or the meter would wait for it
        self.worker_flags = ["--market", market, *flags_of(replace(options, date=day.date, timezone=day.timezone))]
        """Every worker gets all of the user's flags, and reads the files itself."""
        self._keys = {name: Key(secrets.token_bytes(32)) for name in (*ROLES, "api")}

    def deploy(self, venue: Venue) -> Deployment:
        """New contracts, whose roles have secret keys as they would on a real chain."""
        node, parties = venue.chain.node, Parties(*(self._keys[role].address for role in ROLES))
        self._live = LiveDeployment(node, deploy(development_sender(node, "administrator"), CONTRACTS, parties))
        return self._live.deployment

    def start(self, venue: Venue, state: Path, port: int) -> str:
        to_agree = with_closing_margin(max(delivery_ends(self._day) - venue.chain.node.now(), 0)) + _SECONDS_TO_TRADE
        timetable = ["--bidding", f"{_SECONDS_TO_BID + self._window}s", "--agree-within", f"{to_agree}s"]
        for role in ROLES:
            own = timetable if role == "dispatcher" else []
            venue.launch(role, self._keys[role], ["worker", role, *self.worker_flags, *own, "--poll", _POLL])
        self._venue, self._url = venue, venue.launch_api(self._keys["api"], state, port, "--poll", _POLL)
        for name, key in self._keys.items():
            self._say(venue.processes.describe(name, key.address))
        return self._url

    def perform(self) -> None:
        while not self._live.day_count(self._market):
            self._venue.processes.check()
            time.sleep(_POLL)
        day, api = self._live.day(self._market, 1), ApiClient(self._url, self._market)
        members = self._bid(day, api)
        self._names = {key.address: name for name, key in members.items()}
        self._hold_gate(api)
        self._follow(day, members, api)

    def label(self, ledger: Ledger) -> None:
        ledger.label(self._names)

    def report(self, bills: Path) -> None:
        day, names = self._live.day(self._market, 1), self._names
        if reason := why_unpaid(day, day.state()):
            raise ChainError(
                f"The day ended unpaid, and every lock is free. {reason}",
                f"See it with `{self._venue.explore_command}`.",
            )
        paid = {owner: money(args["paid"]) for owner, args in day.by_owner(life_cycle.EntryClosed).items()}
        owners = sorted(paid, key=lambda owner: owner in names)
        columns = {"id": [names.get(owner, "") for owner in owners], "address": owners}
        write_table(bills, columns | {"paid": [paid[owner] for owner in owners]})

        self._say(f"\n{'Participant':<43}{'Paid, ' + day.currency:>16}")
        for owner in owners[:_BILLS_SHOWN]:
            self._say(f"{names.get(owner, owner):<43}{paid[owner]:>16,}")
        if len(owners) > _BILLS_SHOWN:
            self._say(f"and {len(owners) - _BILLS_SHOWN:,} more")
        self._say(f"{'All (negative is income)':<43}{sum(paid.values(), money(0)):>16,}")

    def _bid(self, day: MarketDay, api: ApiClient) -> dict[str, Key]:
        """Give everyone play money, and have each participant of the inputs sign its bid and post it."""
        self._say(f"The dispatcher has opened {title(day)}.")
        bids, parties = bids_of(self._steps, day, trading=has_orders(day.contract)), day.deployment.parties
        keys, struct = {name: development_key(name) for name in bids}, day.typed_struct()
        deposits = {keys[name].address: lock for name, (_, lock) in bids.items()}
        collateral = dict.fromkeys((parties.operator, parties.dispatcher), _COLLATERAL)
        ReplayChain(CONTRACTS, Progress(), self._venue.chain.url, self._venue.records).fund(day, deposits | collateral)
        messages = {name: {**bid, "owner": keys[name].address} for name, (bid, _) in bids.items()}
        accepted = api.post("bid", [(bid, keys[name].sign(struct.digest(bid))) for name, bid in messages.items()])
        api.wait_until_idle()
        self._say(f"{len(accepted):,} bids were posted over HTTP, and {len(day.bids()):,} are placed.")
        return keys

    def _hold_gate(self, api: ApiClient) -> None:
        if self._window:
            place = f"--rpc {self._venue.chain.url} --deployments {shlex.quote(str(self._venue.records))}"
            self._say(f"\nThe gate stays open for {self._window} s, or until you press Enter. To take part, give")
            self._say(f"`plugbid deposit` or `plugbid bid` these flags: {place}")
            self._say(f"or sign what {self._url}/api/open-days describes.\n")
            self._go_on.wait(self._window)
            api.wait_until_idle()

    def _follow(self, day: MarketDay, members: Mapping[str, Key], api: ApiClient) -> None:
        """Close the gate, and report each stage. Where members trade, also place their orders and move the clock."""
        node, shown, turn = self._live.node, 0, None
        trading = has_orders(day.contract)
        gate_closes = day.state().deadlines.gate_closes
        node.advance_to(max(gate_closes, delivery_ends(day.day)) if trading else gate_closes)
        while True:
            state, reached = day.state(), [Stage(event.args["stage"]) for event in day.events(life_cycle.StageReached)]
            for stage in [Stage.PLANNING, *reached[1:]][shown:]:
                self._say(_NEWS[stage])
            shown = len(reached)
            if state.is_over:
                return
            self._venue.processes.check()
            slot = day.contract.read(tradingOf, day.id) if trading and state.stage == Stage.PLANNING else None
            if slot and slot["phase"] and turn != (slot["nextSlot"], slot["phase"]):  # the plant waits for orders
                turn = (slot["nextSlot"], slot["phase"])
                cast(TradingSteps, self._steps).trade(day, members, api)
                node.advance_to(node.now() + _LONGEST_ORDER_WINDOW + 1)
            time.sleep(_POLL)
