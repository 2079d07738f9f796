"""The worker of the spot market. It keeps its collateral topped up, and takes its role's step in one fleet."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

from plugbid.chain.sender import Sender
from plugbid.errors import ChainError, InputError
from plugbid.gateway.config import DEFAULT_FLEET, Config, load_config
from plugbid.gateway.market import identity_of, opened_fleet
from plugbid.gateway.shortfalls import note_shortfalls
from plugbid.gateway.store import Store
from plugbid.live import funds
from plugbid.live.deployment import LiveDeployment
from plugbid.live.log import log
from plugbid.live.loop import Task, Worker
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.structs import STILL_OPEN
from plugbid.spot.options import NAME, SpotOptions
from plugbid.units import money
from plugbid.workers.spot.dispatcher import Dispatcher
from plugbid.workers.spot.meter import Meter
from plugbid.workers.spot.operator import Operator
from plugbid.workers.spot.prices import PriceSource

_COLLATERAL = "100"
_TOP_UP_BELOW = 0.5
"""Collateral is topped up once it falls below this share of the wanted amount, and not after every small loss."""


@dataclass(frozen=True)
class SpotFlags:
    """What a spot worker was told on the command line."""

    prices: PriceSource | None
    """The dispatcher's."""
    config: Config | None
    fleet: str
    collateral: int

    @classmethod
    def of(
        cls, role: str, options: SpotOptions, config_file: Path | None, fleet: str | None, collateral: str | None
    ) -> Self:
        """Raises InputError for flags that do not fit the role or each other."""
        if config_file and fleet:
            raise InputError("The gateway's file names the fleet.", "Leave out --fleet.")
        if role != "dispatcher" and not config_file:
            raise InputError(f"The {role} works from the gateway's store.", "Add --gateway FILE, the gateway's own.")
        if options.solver:
            raise InputError("A gateway steers with plugbid's controller.", "Give --solver to `plan` or `replay`.")
        if role != "dispatcher" and options != SpotOptions():
            raise InputError(f"The {role} reads only the gateway's file.", "Leave out the scenario and its flags.")
        config = load_config(config_file) if config_file else None
        name = config.fleet if config else fleet or DEFAULT_FLEET
        prices = PriceSource.of(options, config) if role == "dispatcher" else None
        return cls(prices, config, name, funds.parse_amount(collateral or _COLLATERAL))


class SpotWorker(Worker):
    def __init__(self, live: LiveDeployment, role: str, sender: Sender, flags: SpotFlags, poll: float) -> None:
        """The dispatcher opens the fleet if it is new. The other two wait here until it is open."""
        super().__init__(live, NAME, role, sender, poll)
        sender.wait_for_earlier()
        self.party = party = self._party(flags)
        log.info("The %s is at work in fleet %d.", role, party.view.fleet.id)
        self._tasks: list[tuple[Task, Callable[[], None]]] = [(Task(f"The {role}'s step"), party.step)]
        if role != "meter":
            keep = partial(self._keep_collateral, party.view.fleet, flags.collateral)
            self._tasks.insert(0, (Task("Keeping collateral"), keep))
        if isinstance(party, Meter) and flags.config:
            self._tasks.append((Task("Noting short stays"), partial(note_shortfalls, flags.config, party.store)))

    def look(self) -> None:
        for task, work in self._tasks:
            self._attempt(task, partial(self._resume, work) if task.failures else work)

    def troubles(self) -> list[str]:
        """Why each task that is failing does so."""
        return [task.trouble for task, _ in self._tasks if task.failures]

    def _resume(self, work: Callable[[], None]) -> None:
        """Work that failed may have left a transaction pending, which has to be mined before the work is repeated."""
        self._sender.wait_for_earlier()
        work()

    def _party(self, flags: SpotFlags) -> Dispatcher | Operator | Meter:
        live, sender = self._live, self._sender
        if flags.prices:
            return Dispatcher(live, sender, flags.prices, flags.fleet)
        assert flags.config is not None
        fleet = opened_fleet(live, flags.fleet, self._poll)
        store = Store(flags.config.store, identity_of(fleet))
        return Meter(fleet, sender, store) if self._role == "meter" else Operator(fleet, sender, flags.config, store)

    def _keep_collateral(self, fleet: Fleet, amount: int) -> None:
        """Top the collateral up to `amount` from the role's deposit, or raise to ask the key's owner for more."""
        state = fleet.state()
        held = state["operatorCollateral"] if self._role == "operator" else state["dispatcherCollateral"]
        if state["closedAt"] != STILL_OPEN or held >= _TOP_UP_BELOW * amount:
            return
        account = funds.account_of(self._live, self._sender.address)
        if account.free < amount - held:
            if not self._may_take_play_money():
                cause = f"The collateral lacks {money(amount - held):,}, and the {self._role} has {account}."
                raise ChainError(cause, "Add to it with `plugbid deposit AMOUNT`, or give a lower --collateral.")
            funds.deposit(self._live, self._sender, amount)
        fleet.keep_collateral(self._sender, amount)
