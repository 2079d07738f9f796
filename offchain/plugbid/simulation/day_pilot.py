"""`plugbid pilot`: one live day on a chain of its own, with every party in a process of its own."""

import secrets
import shlex
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

from plugbid.chain.abi import life_cycle
from plugbid.chain.days import MarketDay
from plugbid.chain.deployment import Parties, deploy, development_sender, record
from plugbid.chain.keys import Key, development_key
from plugbid.chain.nodes.devnet import Devnet, devnet
from plugbid.chain.replay import ReplayChain
from plugbid.chain.stages import Stage
from plugbid.chain.steps import RoleSteps
from plugbid.day import Day
from plugbid.errors import ChainError, InputError
from plugbid.ledger.index import sync
from plugbid.ledger.store import Ledger
from plugbid.live.bids.client import ApiClient
from plugbid.live.deployment import LiveDeployment, has_orders, title, why_unpaid
from plugbid.live.files import PartyFiles
from plugbid.live.opening import delivery_ends, with_closing_margin
from plugbid.live.participant import TradingSteps, bids_of
from plugbid.markets import CONTRACTS, audit_all, day_market_named
from plugbid.options import Options
from plugbid.progress import Progress
from plugbid.reports.folder import LEDGER
from plugbid.reports.tables import write_table
from plugbid.reports.terminal import command
from plugbid.simulation.processes import Processes, flags_of
from plugbid.units import MICRO, money
from plugbid.vpp.onchain.abi import tradingOf
from plugbid.workers import ROLES

_POLL = 0.1
_SECONDS_TO_BID, _SECONDS_TO_TRADE = 3600, 4 * 24 * 3600
"""The pilot moves the chain's clock on as soon as everyone has had their turn."""
_LONGEST_ORDER_WINDOW = 400
_COLLATERAL = 10**9 * MICRO
_BILLS, _BILLS_SHOWN = "payments.csv", 12
_NEWS = {
    Stage.PLANNING: "The gate is closed, and the operator is at work.",
    Stage.PROPOSED: "The operator has proposed its plan, and the dispatcher is checking it.",
    Stage.METERING: "The plan stands, and the meter is posting readings.",
    Stage.SETTLING: "The readings are in.",
    Stage.SETTLED: "The day is settled.",
    Stage.REJECTED: "The plan was rejected.",
    Stage.EXPIRED: "The day has expired.",
}


@dataclass(frozen=True)
class Pilot:
    market: str
    options: Options
    out: Path
    say: Callable[[str], None]
    port: int = 0
    window: int = 0
    """Seconds for which the gate is held open for outside bids, unless `go_on` is set before."""
    keep: bool = False
    devnet_port: int = 0
    go_on: threading.Event = field(default_factory=threading.Event)

    def run(self) -> None:
        """Start the chain and the parties, play the day to its end, write the bills and audit them."""
        market = day_market_named(self.market)
        steps = market.operation().steps(self.options, lambda name: development_key(name).address, Progress())
        if self.port and self.port == self.devnet_port:
            raise InputError("--port and --devnet-port are the same.", "Give the explorer and the devnet one each.")
        day = steps.offer().day
        if (meters := PartyFiles(self.market, self.options).dated(day.date).meters) and not meters.is_file():
            raise InputError("There is no such file.", "Check the path.", file=meters)  # or the meter would wait for it
        self._claim_folder()
        keys = {name: Key(secrets.token_bytes(32)) for name in (*ROLES, "api")}
        with (
            TemporaryDirectory(prefix="plugbid-pilot-") as scratch,
            devnet(CONTRACTS, self.devnet_port, Path(scratch), Path(scratch)) as chain,
            Processes(self.out / "logs") as processes,
        ):
            self.say(f"{'devnet':<11} process {chain.process.pid:<8} {chain.url}")
            parties = Parties(*(keys[role].address for role in ROLES))
            live = LiveDeployment(
                chain.node, deploy(development_sender(chain.node, "administrator"), CONTRACTS, parties)
            )
            record(live.deployment, self._records)
            url = self._start(processes, chain, keys, day)
            while not live.day_count(self.market):
                processes.check()
                time.sleep(_POLL)
            api = ApiClient(url, self.market)
            members = self._bid(live.day(self.market, 1), steps, api, chain.url)
            self._hold_gate(api, chain.url, url)
            self._follow(live, processes, steps, members, api)
            self._report(live, {key.address: name for name, key in members.items()})
            audit_all(None, chain.url, self._records, Progress())
            self.say("\nAn audit of the chain has recomputed every bill, and agrees.")
            self.say(f"\nBills    {self.out / _BILLS}\nLogs     {self.out / 'logs'}\nExplore  {self._explore}")
            if self.keep:
                self.say(f"\nAll is still running, and the explorer is at {url}. Ctrl-C stops it.")
                chain.wait()

    @property
    def _records(self) -> Path:
        return self.out / "deployments"

    @property
    def _explore(self) -> str:
        return f"{command()} explore {shlex.quote(str(self.out))}"

    def _claim_folder(self) -> None:
        try:
            self.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.out} cannot be written to: {error.strerror}.", "Give another --out.") from None
        if any(self.out.iterdir()):
            raise InputError(f"{self.out} is not empty.", "Give a new folder with --out.")

    def _start(self, processes: Processes, chain: Devnet, keys: Mapping[str, Key], day: Day) -> str:
        """Returns the API's address."""
        files = flags_of(replace(self.options, date=day.date, timezone=day.timezone))
        commands = {role: ["worker", role, "--market", self.market, *files, "--poll", _POLL] for role in ROLES}
        to_agree = with_closing_margin(max(delivery_ends(day) - chain.node.now(), 0)) + _SECONDS_TO_TRADE
        commands["dispatcher"] += ["--bidding", f"{_SECONDS_TO_BID + self.window}s", "--agree-within", f"{to_agree}s"]
        commands["api"] = ["serve", "--port", self.port, "--state", chain.log.parent, "--poll", _POLL]
        for name, words in commands.items():
            process = processes.start(name, keys[name], [*words, "--rpc", chain.url, "--deployments", self._records])
            self.say(f"{name:<11} process {process:<8} {keys[name].address}")
        url = processes.wait_for_line("api", r"are at (http://\S+)\s")[1]
        self.say(f"\nThe explorer and the API are at {url}")
        return url

    def _bid(self, day: MarketDay, steps: RoleSteps, api: ApiClient, rpc: str) -> dict[str, Key]:
        """Give everyone play money, and have each participant of the inputs sign its bid and post it."""
        self.say(f"The dispatcher has opened {title(day)}.")
        bids, parties = bids_of(steps, day, trading=has_orders(day.contract)), day.deployment.parties
        keys, struct = {name: development_key(name) for name in bids}, day.typed_struct()
        deposits = {keys[name].address: lock for name, (_, lock) in bids.items()}
        collateral = dict.fromkeys((parties.operator, parties.dispatcher), _COLLATERAL)
        ReplayChain(CONTRACTS, Progress(), rpc, self._records).fund(day, deposits | collateral)
        messages = {name: {**bid, "owner": keys[name].address} for name, (bid, _) in bids.items()}
        accepted = api.post("bid", [(bid, keys[name].sign(struct.digest(bid))) for name, bid in messages.items()])
        api.wait_until_idle()
        self.say(f"{len(accepted):,} bids were posted over HTTP, and {len(day.bids()):,} are placed.")
        return keys

    def _hold_gate(self, api: ApiClient, rpc: str, url: str) -> None:
        if self.window:
            place = f"--rpc {rpc} --deployments {shlex.quote(str(self._records))}"
            self.say(f"\nThe gate stays open for {self.window} s, or until you press Enter. To take part, give")
            self.say(f"`plugbid deposit` or `plugbid bid` these flags: {place}")
            self.say(f"or sign what {url}/api/open-days describes.\n")
            self.go_on.wait(self.window)
            api.wait_until_idle()

    def _follow(
        self, live: LiveDeployment, processes: Processes, steps: RoleSteps, members: Mapping[str, Key], api: ApiClient
    ) -> None:
        """Close the gate, and watch the workers. Where members trade, be the members and the clock."""
        day, shown, turn = live.day(self.market, 1), 0, None
        trading = has_orders(day.contract)
        gate_closes = day.state().deadlines.gate_closes
        live.node.advance_to(max(gate_closes, delivery_ends(day.day)) if trading else gate_closes)
        while True:
            state, reached = day.state(), [Stage(event.args["stage"]) for event in day.events(life_cycle.StageReached)]
            for stage in [Stage.PLANNING, *reached[1:]][shown:]:
                self.say(_NEWS[stage])
            shown = len(reached)
            if state.is_over:
                return
            processes.check()
            slot = day.contract.read(tradingOf, day.id) if trading and state.stage == Stage.PLANNING else None
            if slot and slot["phase"] and turn != (slot["nextSlot"], slot["phase"]):  # the plant waits for orders
                turn = (slot["nextSlot"], slot["phase"])
                cast(TradingSteps, steps).trade(day, members, api)
                live.node.advance_to(live.node.now() + _LONGEST_ORDER_WINDOW + 1)
            time.sleep(_POLL)

    def _report(self, live: LiveDeployment, names: Mapping[str, str]) -> None:
        """The bills are the contract's events. The ledger outlives the chain."""
        day = live.day(self.market, 1)
        with Ledger.create(self.out / LEDGER, live.deployment) as ledger:
            sync(ledger, live.node)
            ledger.label(names)
        if reason := why_unpaid(day, day.state()):
            raise ChainError(
                f"The day ended unpaid, and every lock is free. {reason}", f"See it with `{self._explore}`."
            )
        paid = {owner: money(args["paid"]) for owner, args in day.by_owner(life_cycle.EntryClosed).items()}
        owners = sorted(paid, key=lambda owner: owner in names)
        columns = {"id": [names.get(owner, "") for owner in owners], "address": owners}
        write_table(self.out / _BILLS, columns | {"paid": [paid[owner] for owner in owners]})

        self.say(f"\n{'Participant':<43}{'Paid, ' + day.currency:>16}")
        for owner in owners[:_BILLS_SHOWN]:
            self.say(f"{names.get(owner, owner):<43}{paid[owner]:>16,}")
        if len(owners) > _BILLS_SHOWN:
            self.say(f"and {len(owners) - _BILLS_SHOWN:,} more")
        self.say(f"{'All (negative is income)':<43}{sum(paid.values(), money(0)):>16,}")
