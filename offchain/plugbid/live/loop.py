"""The loop that every worker runs, in every market: look at the chain, do what is left, and try again what fails."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

from plugbid.chain.deployment import Parties
from plugbid.chain.sender import Sender
from plugbid.errors import InputError
from plugbid.live import funds
from plugbid.live.deployment import LiveDeployment, Pace
from plugbid.live.log import in_words, log, log_failure, pause_after

ROLES = ("operator", "dispatcher", "meter")


@dataclass
class Task:
    """One piece of a worker's work. After a failure it rests, for longer each time, while the other tasks go on."""

    subject: str
    """What the log calls it."""
    due: float = 0
    failures: int = 0
    trouble: str = ""
    """Its last failure, in words."""


class Worker(ABC):
    """One role of one market, with that role's key. A subclass says what it does in each round."""

    def __init__(self, live: LiveDeployment, market: str, role: str, sender: Sender, poll: float) -> None:
        """Raises InputError if the key is not the role's."""
        if sender.address != (needed := getattr(live.deployment.parties, role)):
            cause = f"This key is {sender.address}, but the deployment's {role} is {needed}."
            raise InputError(cause, f"Give the {role}'s key.")
        self._live, self._market, self._role, self._sender, self._poll = live, market, role, sender, poll

    @abstractmethod
    def look(self) -> None:
        """One round, in which each task is attempted once."""

    def run(self, after_round: Callable[[], None] = lambda: None) -> NoReturn:
        """Take a round after each new block, and at least once a second if `poll` allows, until the process stops."""
        log.info("The %s %s is watching the %s market.", self._role, self._sender.address, self._market)
        pace, watching = Pace(self._live), Task("Watching the chain")

        def take_round() -> None:
            if pace.is_time():
                self.look()
                after_round()

        while True:
            self._attempt(watching, take_round)
            time.sleep(self._poll)

    def _attempt(self, task: Task, work: Callable[[], None]) -> None:
        """Do the work, unless the task is resting. A failure is logged, and not raised."""
        if time.monotonic() < task.due:
            return
        try:
            work()
            task.failures = 0
        except Exception as error:
            pause = pause_after(task.failures, self._poll)
            task.due, task.failures = time.monotonic() + pause, task.failures + 1
            task.trouble = f"{task.subject}: {in_words(error)}"
            log_failure(task.subject, error, pause)

    def _may_take_play_money(self) -> bool:
        """Whether it may deposit by itself. Only a public development key may: real money is moved by its owner."""
        is_public = self._sender.address == getattr(Parties.for_development(), self._role)
        return is_public and funds.has_play_money(self._live)
