"""One role's steps, taken again and again. A step reads the chain and the store, and does what is left."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NoReturn

from plugbid.chain.deployment import Parties
from plugbid.chain.sender import Sender
from plugbid.errors import ChainError, InputError
from plugbid.gateway.config import DEFAULT_FLEET, load_config
from plugbid.gateway.market import identity_of, opened_fleet
from plugbid.gateway.store import Store
from plugbid.live import funds
from plugbid.live.deployment import LiveDeployment
from plugbid.live.log import log, log_failure, pause_after
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.structs import STILL_OPEN
from plugbid.spot.options import SpotOptions
from plugbid.units import money
from plugbid.workers.spot.dispatcher import Dispatcher
from plugbid.workers.spot.meter import Meter
from plugbid.workers.spot.operator import Operator

_COLLATERAL = "100"
_TOP_UP_BELOW = 0.5
"""Of the collateral, so that not every small loss costs a transaction."""


class SpotWorker:
    def __init__(
        self, role: str, options: SpotOptions, config_file: Path | None, fleet: str | None, collateral: str | None
    ) -> None:
        """Raises InputError for flags that do not fit."""
        if config_file and fleet:
            raise InputError("The gateway's file names the fleet.", "Leave out --fleet.")
        if role != "dispatcher" and not config_file:
            raise InputError(f"The {role} works from the gateway's store.", "Add --gateway FILE, the gateway's own.")
        if role != "dispatcher" and options != SpotOptions():
            raise InputError(f"The {role} reads only the gateway's file.", "Leave out the scenario and its flags.")
        self._role, self._options = role, options
        self._config = load_config(config_file) if config_file else None
        self._fleet = self._config.fleet if self._config else fleet or DEFAULT_FLEET
        self._collateral = funds.parse_amount(collateral or _COLLATERAL)

    def run(self, live: LiveDeployment, sender: Sender, poll: float) -> NoReturn:
        """Until the process is stopped. A task that fails is tried less often, and does not hold up the other."""
        role = self._role
        if sender.address != (needed := getattr(live.deployment.parties, role)):
            cause = f"This key is {sender.address}, but the deployment's {role} is {needed}."
            raise InputError(cause, f"Give the {role}'s key.")
        sender.wait_for_earlier()
        party = self._party(live, sender, poll)
        log.info("The %s %s is at work in fleet %d of the spot market.", role, sender.address, party.view.fleet.id)
        tasks: dict[str, Callable[[], None]] = {}
        if role != "meter":
            keep = partial(_keep_collateral, live, party.view.fleet, role, sender, self._collateral)
            tasks["Keeping collateral"] = keep
        tasks[f"The {role}'s step"] = party.step
        failures, due = dict.fromkeys(tasks, 0), dict.fromkeys(tasks, 0.0)
        while True:
            for subject in (each for each in tasks if due[each] <= time.monotonic()):
                try:
                    if failures[subject]:
                        sender.wait_for_earlier()
                    tasks[subject]()
                    failures[subject] = 0
                except Exception as error:
                    pause = pause_after(failures[subject], poll)
                    due[subject], failures[subject] = time.monotonic() + pause, failures[subject] + 1
                    log_failure(subject, error, pause)
            time.sleep(poll)

    def _party(self, live: LiveDeployment, sender: Sender, poll: float) -> Dispatcher | Operator | Meter:
        if self._role == "dispatcher" or self._config is None:
            return Dispatcher(live, sender, self._options, self._fleet)
        fleet = opened_fleet(live, self._fleet, poll)
        store = Store(self._config.store, identity_of(fleet))
        return Meter(fleet, sender, store) if self._role == "meter" else Operator(fleet, sender, self._config, store)


def _keep_collateral(live: LiveDeployment, fleet: Fleet, role: str, sender: Sender, amount: int) -> None:
    """The public development keys help themselves to play money. Anyone else's money is its owner's to move."""
    state = fleet.state()
    held = state["operatorCollateral"] if role == "operator" else state["dispatcherCollateral"]
    if state["closedAt"] != STILL_OPEN or held >= _TOP_UP_BELOW * amount:
        return
    account = funds.account_of(live, sender.address)
    if account.free < amount - held:
        if sender.address != getattr(Parties.for_development(), role) or not funds.has_play_money(live):
            cause = f"The collateral lacks {money(amount - held):,}, and the {role} has {account}."
            raise ChainError(cause, "Add to it with `plugbid deposit AMOUNT`, or give a lower --collateral.")
        funds.deposit(live, sender, amount)
    fleet.keep_collateral(sender, amount)
