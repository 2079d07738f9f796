"""The worker of a market with days. It takes its role's next step on each day that is not over."""

import datetime as dt
import time
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol, cast

from plugbid.chain.contract import Refused
from plugbid.chain.days import DayState, MarketDay
from plugbid.chain.nodes.witness import Witness
from plugbid.chain.sender import Sender
from plugbid.chain.stages import Stage
from plugbid.chain.steps import RoleSteps
from plugbid.errors import ChainError, InputError
from plugbid.live import funds
from plugbid.live.deployment import LiveDeployment, clock, is_replayed, title, why_unpaid
from plugbid.live.files import DATE, PartyFiles
from plugbid.live.log import log
from plugbid.live.loop import ROLES, Task, Worker
from plugbid.live.opening import Opener, Timetable, delivery_ends
from plugbid.live.roster import read_roster
from plugbid.markets import day_market_named
from plugbid.options import files_named
from plugbid.progress import Progress
from plugbid.units import MICRO, money

_LOOKS_OF_GRACE = 15
"""Any worker may settle or expire a day. Each waits this many rounds more than the role before, so one pays the gas."""
_FILE_AT_REST_SECONDS = 2
_PLAY_MONEY = 100_000 * MICRO


class _WeighsPlans(Protocol):
    def dispatch(self, day: MarketDay, dispatcher: Sender, *, at_a_loss: bool = False) -> None: ...


@dataclass
class _Watch(Task):
    """What the worker remembers of one day between rounds. It only saves work, so a restart may lose it."""

    steps: RoleSteps | None = None
    said: set[str] = field(default_factory=set)
    standing: tuple[Stage, bool, int] | None = None
    standing_since: float = 0
    was_over: bool = False

    def say(self, words: str) -> None:
        if words not in self.said:
            self.said.add(words)
            log.info("%s: %s", self.subject, words)


class DayWorker(Worker):
    def __init__(
        self,
        live: LiveDeployment,
        role: str,
        sender: Sender,
        files: PartyFiles,
        timetable: Timetable | None = None,
        *,
        poll: float = 2,
        plan_as_readings: bool = False,
        accept_loss: bool = False,
        reopen: bool = False,
    ) -> None:
        """Raises InputError for a wrong key, flag, roster or scenario."""
        day_market_named(files.market)
        super().__init__(live, files.market, role, sender, poll)
        self._readings = files.options.meters
        self._files = files if role == "meter" else replace(files, options=replace(files.options, meters=None))
        opens = role == "dispatcher"
        self._opener = Opener(live, sender, self._files, timetable or Timetable(), reopen) if opens else None
        self._accept_loss, self._reopens, self._witness = accept_loss, reopen, Witness(live.node)
        self._opening, self._listing = Task("Opening a day"), Task("Looking for new days")
        self._watched: dict[int, _Watch] = {}
        self._known = 0

        if role == "meter" and not (self._readings or plan_as_readings or live.node.is_development):
            remedy = f"Give --meters FILE, where {DATE} stands for the date, or else --plan-as-readings."
            raise InputError("The meter has no readings to post.", remedy)
        if accept_loss and "ProposalRejected" not in live.contract(self._market).interface.events:
            raise InputError(f"The dispatcher of the {self._market} market weighs no plan.", "Leave out --accept-loss.")
        self._check_files()

    def look(self) -> None:
        """Open the days that are due, find new ones, and take the next step on each."""
        if self._opener:
            self._attempt(self._opening, self._opener.open_what_is_due)
        self._attempt(self._listing, self._find_days)
        for day_id, watch in list(self._watched.items()):
            self._attempt(watch, partial(self._attend, day_id, watch))

    def _check_files(self) -> None:
        """Refuse a wrong flag, roster or scenario at the start. Only warn of a data file, which may come later."""
        files = replace(self._files, options=replace(self._files.options, meters=None))
        if files.roster:
            read_roster(files.roster)
        elif not self._live.node.is_development:
            log.warning("There is no --roster, so the inputs must name participants by address.")
        paths = files_named(vars(files.options)).values()
        dated = [path for path in paths if DATE in str(path)]
        for path in paths:
            if path not in dated and not path.exists():
                raise InputError("There is no such file.", file=path)
        date = files.options.date or (dt.date.today() + dt.timedelta(days=1) if dated else None)
        try:
            files.steps(self._live, files.dated(date))
            if self._opener:
                self._opener.due()
        except InputError as error:
            if error.file is None or (error.file == files.options.scenario and error.file not in dated):
                raise
            log.warning("The inputs do not make a day yet. %s", error.cause)

    def _find_days(self) -> None:
        self._sender.wait_for_earlier()
        if self._witness.saw_a_rollback():
            log.warning("The chain has been rolled back. Looking at every day again.")
            self._watched, self._known = {}, 0
            self._live.restore_free_ether(self._sender.address)
        count = self._live.day_count(self._market)
        for day_id in range(self._known + 1, count + 1):
            self._watched[day_id] = _Watch(f"{self._market} day {day_id}")
        self._watched = {day_id: watch for day_id, watch in self._watched.items() if day_id <= count}
        self._known = count

    def _attend(self, day_id: int, watch: _Watch) -> None:
        state = MarketDay(self._live.node, self._live.deployment, self._market, day_id).state()
        if state.is_over:
            self._retire(day_id, watch, state)
            return
        day = self._live.day(self._market, day_id)
        if is_replayed(day) and not state.is_overdue:
            return
        watch.was_over = False
        self._announce(day, state, watch)
        if (standing := (state.stage, state.is_overdue, state.open_entries)) != watch.standing:
            watch.standing, watch.standing_since, watch.steps = standing, time.monotonic(), None

        if state.is_overdue or state.stage >= Stage.SETTLING:
            if time.monotonic() - watch.standing_since >= ROLES.index(self._role) * _LOOKS_OF_GRACE * self._poll:
                day.finish(self._sender)
        elif state.stage > Stage.BIDDING and getattr(state.parties, self._role) == self._sender.address:
            self._step(day, state, watch)

    def _retire(self, day_id: int, watch: _Watch, state: DayState) -> None:
        """Forget a day that is over, but only in the next round, so that a rollback of its last block is noticed."""
        if watch.was_over:
            del self._watched[day_id]
        elif watch.standing or (day_id == self._known and state.stage != Stage.SETTLED):
            self._announce(self._live.day(self._market, day_id), state, watch)
        watch.steps, watch.was_over = None, True

    def _announce(self, day: MarketDay, state: DayState, watch: _Watch) -> None:
        watch.subject, reason = title(day), why_unpaid(day, state)
        stage = state.stage.name.capitalize() + ", and no lock is left" * state.is_over
        watch.say(f"{stage}. {reason}" if reason else stage)
        if reason and self._opener and not self._reopens:
            watch.say("To open this date again, start the dispatcher with --reopen. --date opens another")
        if state.stage == Stage.REJECTED and self._opener and "would lose" in str(reason):
            watch.say("With --accept-loss the dispatcher takes such a plan")

    def _step(self, day: MarketDay, state: DayState, watch: _Watch) -> None:
        awaited = self._awaited_by_meter(day, state) if self._role == "meter" else None
        if self._role == "meter" and state.stage == Stage.METERING and (awaited or not self._readings):
            watch.say(
                f"Waiting for {awaited}"
                if awaited
                else "With no --meters, it posts the scenario's readings or the plan"
            )
        if awaited:
            return
        # The steps are not kept when one fails, so the next attempt reads files that have been mended.
        progress = Progress(lambda status: watch.say(status.partition(":")[0]), watch.say)
        steps = watch.steps or self._files.steps_for(day, progress)
        watch.steps = None
        step = {"operator": steps.operate, "dispatcher": steps.dispatch, "meter": steps.meter}[self._role]
        if self._accept_loss:
            step = partial(cast(_WeighsPlans, steps).dispatch, at_a_loss=True)
        try:
            step(day, self._sender)
        except Refused as refusal:
            if refusal.error != "CollateralMissing":
                raise
            watch.steps = steps  # their plan is still good
            self._find_collateral(refusal.arguments["needed"], watch)
        watch.steps = steps

    def _awaited_by_meter(self, day: MarketDay, state: DayState) -> str | None:
        if not day.node.is_development and state.now < delivery_ends(day.day):
            return f"the delivery to end at {clock(delivery_ends(day.day))}"
        path = self._files.dated(day.day.date).meters
        if path and not (path.is_file() and abs(time.time() - path.stat().st_mtime) > _FILE_AT_REST_SECONDS):
            return str(path)
        return None

    def _find_collateral(self, needed: int, watch: _Watch) -> None:
        """Deposit what the next step locks, or raise to ask the key's owner for it."""
        if not self._may_take_play_money():
            account = funds.account_of(self._live, self._sender.address)
            cause = f"The next step locks {money(needed):,}, and the {self._role} has {account}."
            raise ChainError(cause, "Add to it with `plugbid deposit AMOUNT`.")
        funds.deposit(self._live, self._sender, needed + _PLAY_MONEY)
        watch.say("Deposited play money")
