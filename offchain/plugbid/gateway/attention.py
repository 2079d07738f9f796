"""What the operator is told of a charger. Each kind of notice is logged once, and kept for the operator's page."""

from collections import deque
from collections.abc import Callable, Sequence

from plugbid.day import SLOT_SECONDS
from plugbid.gateway.control.connector import Connector
from plugbid.gateway.control.site import SiteControl
from plugbid.gateway.journal import Absence, Journal, Notice, Status
from plugbid.live.log import log
from plugbid.wording import counted

_MANY_BOOTS, _DAY = 6, 24 * 3600
_ABSENT_SECONDS = 300


class Attention:
    def __init__(self, charger: str, journal: Journal, clock: Callable[[], int]) -> None:
        self._charger, self._journal, self._clock = charger, journal, clock
        self._told: dict[str, str | None] = {}
        """By kind: the last words, or None once they are withdrawn."""
        self._boots: deque[int] = deque(maxlen=1000)
        self._there_at = self._noted_at = clock()

    def tell(self, kind: str, words: str) -> None:
        """`words` go on from the charger's name. The page shows the newest of each kind."""
        if self._told.get(kind) is None:
            log.warning("%s %s", self._charger, words)
        if self._told.get(kind) != words:
            self._told[kind] = words
            self._journal.add_notice(Notice(self._charger, kind, self._clock(), f"{self._charger} {words}"))

    def withdraw(self, kind: str) -> None:
        if self._told.get(kind, "perhaps, by the last process") is not None:
            self._told[kind] = None
            self._journal.withdraw_notice(self._charger, kind)

    def note_status(self, connector: int, status: str, fault: str | None) -> None:
        if self._journal.add_status(Status(self._charger, connector, self._clock(), status, fault)) and fault:
            log.warning("%s/%d reports a fault: %s. Its status is %s.", self._charger, connector, fault, status)

    def note_boot(self) -> None:
        self._boots.append(now := self._clock())
        count = sum(at > now - _DAY for at in self._boots)
        if count >= _MANY_BOOTS:
            self.tell("reboots", f"has rebooted {count} times within a day. Check its supply and its firmware.")

    def note_there(self) -> None:
        self._there_at = self._clock()
        self.withdraw("absent")

    def look_for(self, connectors: Sequence[Connector], site: SiteControl) -> None:
        """Name a charger that is not there, if the fuse keeps room for it."""
        now = self._clock()
        if any(each.is_reachable for each in connectors):
            self.note_there()
        if now <= self._there_at + _ABSENT_SECONDS:
            return
        slot = now // SLOT_SECONDS
        held_w = sum(each.hold.ceiling(each.charger.rating_w, slot).at(slot) for each in connectors)
        if now >= self._noted_at + _ABSENT_SECONDS:
            self._noted_at = now
            self._journal.note_absence(Absence(site.number, self._charger, self._there_at, now, held_w))
        if held_w:
            short = [each.visit.shortfall_wh for each in site.connectors if each.visit and each.visit.shortfall_wh]
            state = "has never connected" if all(each.is_new for each in connectors) else "is not connected"
            share = f"{held_w / 1000:.1f} of {site.config.limit_w / 1000:g} kW"
            words = f"{state}, so the other chargers do without {share}."
            if short:
                words += f" As things stand, {counted(len(short), 'car')} will lack {sum(short) / 1000:.0f} kWh."
            self.tell("absent", f"{words} Connect it, or if it has no power, set `installed = false`.")
