"""What needs the operator's attention. The page, the webhook, /healthz and the metrics all show this one list."""

import hashlib
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from plugbid.gateway.http.overview import Overview
from plugbid.gateway.register import Member
from plugbid.gateway.shortfalls import LEAST_WH
from plugbid.gateway.store import Store
from plugbid.live.loop import ROLES
from plugbid.service.garage import Garage
from plugbid.spot.onchain.billed import billed_stays
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.web.driver.state import RENEWAL_SECONDS
from plugbid.web.parameters import snapshot
from plugbid.wording import exact_money

KINDS = {
    "service": "Service",
    "fault": "Fault",
    "silent": "Silent",
    "prices": "Prices",
    "short": "Short",
    "unbilled": "Not billed",
    "uncollected": "Over its reserve",
    "mandate": "Mandate",
    "charger": "Charger",
}
"""The gravest first, each with its label on the page."""

_KEPT_SECONDS = 7 * 24 * 3600
"""What is over, such as a fault that has cleared, is listed for this long."""
_SHORT_SECONDS = 24 * 3600
"""A stay that left short is listed only for this long. The fleet's page keeps it."""
_STALLED_SECONDS = 120
_BILL_SECONDS = 900
_LEAST_FREE_BYTES = 200 * 2**20


class Alert(NamedTuple):
    kind: str
    subject: str
    """Tells it from others of its kind. It stays the same while the words change."""
    words: str

    @property
    def key(self) -> str:
        return hashlib.sha256(f"{self.kind} {self.subject}".encode()).hexdigest()[:16]


def alerts_of(garage: Garage, store: Store, overview: Overview | None) -> list[Alert]:
    """The gravest first, with those that the operator has dismissed."""
    members, since = store.register.members(), int(time.time()) - _KEPT_SECONDS

    def name_of(owner: str | None) -> str:
        return members[owner].name if owner in members else owner or "a guest"

    alerts = [
        *_of_service(garage, overview),
        *_of_journal(garage, store, since),
        *(_of_chargers(garage, overview, name_of) if overview else ()),
        *_of_bills(garage, store, since, name_of),
        *_of_mandates(garage, members, since),
    ]
    return sorted(alerts, key=lambda each: list(KINDS).index(each.kind))


def _of_service(garage: Garage, overview: Overview | None) -> Iterator[Alert]:
    state = garage.state
    if overview is None:
        words = f"The gateway is down, or starting. Chargers keep their profiles. See {state.logs / 'gateway.log'}."
        yield Alert("service", "gateway", words)
    if problem := garage.source.problem:
        yield Alert("service", "chain", f"The chain cannot be followed. {problem}")
    if (free := shutil.disk_usage(state.folder).free) < _LEAST_FREE_BYTES:
        yield Alert(
            "service", "disk", f"The disk has only {free // 2**20} MB left. When it is full, the gateway stops."
        )
    for part in (*ROLES, "treasurer"):
        report, at = state.last_report(part)
        if time.time() > at + _STALLED_SECONDS:
            last = f"since {garage.when(at)}" if at else "yet"
            yield Alert("service", part, f"The {part} has done no work {last}. Its log may say why.")
        else:
            yield from (Alert(kind, f"{part} {words.partition('. ')[0]}", words) for kind, words in report)


def _of_journal(garage: Garage, store: Store, since: int) -> Iterator[Alert]:
    chargers = {each.id for each in garage.config.chargers} | store.register.chargers().keys()
    standing = [each for each in store.journal.statuses() if each.fault]
    newest = {
        (each.charger, each.connector, each.fault): each for each in (*store.journal.faults(since)[::-1], *standing)
    }
    for fault in (each for each in newest.values() if each.charger in chargers):
        words = f"{fault.charger} reported {fault.fault} on {garage.when(fault.at)}."
        yield Alert("fault", str(fault), words + (" It has since cleared." if fault not in standing else ""))
    for notice in store.journal.notices(since):
        if notice.charger in {*chargers, ""} and notice.kind != "absent":  # a silent charger has its own alert
            yield Alert("charger", f"{notice.charger} {notice.kind}", notice.words)
    lost_wh, last, told_of = Counter[tuple[str, str]](), {}, {stay.id for stay in store.not_billed(since)}
    for energy in (each for each in store.journal.unbilled_energy(since)[::-1] if each.stay not in told_of):
        lost_wh[energy.charger, energy.reason] += energy.wh
        last[energy.charger, energy.reason] = energy.at
    for (charger, reason), wh in lost_wh.items():
        if wh >= LEAST_WH:
            words = f"{charger} delivered {wh / 1000:,.1f} kWh in the last week that is not billed, because {reason}."
            yield Alert("unbilled", f"{charger} {reason} {last[charger, reason] // 86_400}", words)


def _of_chargers(garage: Garage, overview: Overview, name_of: Callable[[str | None], str]) -> Iterator[Alert]:
    if not overview.is_priced:
        yield Alert("prices", "now", "This quarter-hour has no price of its own, so cars charge at once.")
    for site in overview.sites:
        if site.has_meter and site.building_w is None:
            yield Alert(
                "silent", f"meter {site.name}", f"The meter of {site.name} is silent, so its worst case is assumed."
            )
        held_w = Counter[str]()
        for connector in site.connectors:
            if not connector.is_reachable:
                held_w[connector.charger] += connector.allowed_w
            if (stay := connector.stay) and stay.shortfall_wh >= LEAST_WH:
                words = f"The car of {name_of(stay.owner)} at {connector.charger} is set to leave"
                yield Alert("short", str(stay.id), f"{words} {stay.shortfall_wh / 1000:,.1f} kWh short.")
        for charger, watts in held_w.items():
            cost = f" Meanwhile it takes {watts / 1000:,.1f} kW from the limit of {site.name}." * bool(watts)
            yield Alert("silent", charger, f"{charger} is not connected.{cost}")


def _of_bills(garage: Garage, store: Store, since: int, name_of: Callable[[str | None], str]) -> Iterator[Alert]:
    for stay in store.not_billed(since):
        outcome, whose = store.outcome(stay), f"The stay of {name_of(stay.owner)} from {garage.when(stay.arrival)}"
        if outcome:
            yield Alert("unbilled", f"stay {stay.id}", f"{whose} cannot be billed, because {outcome}.")
        elif time.time() > max(stay.departure or 0, stay.bill_after) + _BILL_SECONDS:
            yield Alert("unbilled", f"late {stay.id}", f"{whose} is still waiting for its bill.")
    for stay, wh, cause in store.left_short(int(time.time()) - _SHORT_SECONDS):
        words = f"The car of {name_of(stay.owner)} left {stay.charger} {wh / 1000:,.1f} kWh short. Cause: {cause}."
        yield Alert("short", str(stay.id), words)  # the subject of its warning, so that it is told only once
    with snapshot(garage.source) as ledger:
        billed = billed_stays(LedgerFleet(ledger, garage.market.fleet.id))
    lost = billed[(billed.uncollected > 0) & (billed.departure > since)]
    for number, owner, arrival, loss in zip(lost.number, lost.owner, lost.arrival, lost.uncollected, strict=True):
        whose = f"The stay of {name_of(owner)} from {garage.when(int(arrival))}"
        words = f"{whose} cost {exact_money(int(loss), garage.config.currency)} more than its reserve held."
        yield Alert(
            "uncollected", str(number), f"{words} That is your loss. Raise `reserve`, and have them agree anew."
        )


def _of_mandates(garage: Garage, members: dict[str, Member], since: int) -> Iterator[Alert]:
    with snapshot(garage.source) as ledger:
        ends = LedgerFleet(ledger, garage.market.fleet.id).ends()
    now, last = time.time(), {owner: end for (owner, _), end in sorted(ends.items(), key=lambda each: each[1])}
    for owner, end in last.items():
        if since < end < now + RENEWAL_SECONDS and owner in members and not members[owner].is_removed:
            words = f"The mandate of {members[owner].name} {'ends' if end > now else 'ended'} on {garage.when(end)}."
            yield Alert(
                "mandate", f"{owner} {end}", f"{words} To go on charging, they must agree to a new one on their page."
            )
