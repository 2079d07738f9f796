"""Whether an ended stay left short, and why. It is worked out from the store, once the stay's readings are all in."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plugbid.charging.supply import MIN_AMPERES, phases_for
from plugbid.day import SLOT_SECONDS
from plugbid.gateway.config import Config, SiteConfig
from plugbid.gateway.loads import building_w, spread
from plugbid.gateway.metering import energy_by_slot, energy_since_first
from plugbid.gateway.store import Lesson, Stay, Store, ToldBy
from plugbid.sites.keys import phase_bits, places_in
from plugbid.sites.model import JOULES_PER_WH, UNKNOWN, Site
from plugbid.sites.shortfall import LESS_THAN_PLANNED, NEARLY_FULL, WAITING, ShortStay, slots_to_judge
from plugbid.sites.wiring import WHOLE, building_shares, charger_shares, limits_of
from plugbid.units import Floats, Ints

LEAST_WH = 500
"""A stay that lacks less is not short."""

_AT_A_TIME = 20
_SLACK_WH = 100
"""Profiles are rounded down, and cars draw a little under them, so a full site still shows some room in a slot."""
_LIKELY_WH = 2000
"""For judging the cause: the least that a car is taken to have lacked, if nobody said what it needed."""


def note_shortfalls(config: Config, store: Store) -> None:
    """Judge some of the stays that the meter has dealt with."""
    for stay in store.unjudged(_AT_A_TIME):
        store.judge(stay, *_shortfall(config, store, stay))


def _shortfall(config: Config, store: Store, stay: Stay) -> tuple[int | None, str]:
    """The Wh that it lacked, and the cause, which is empty if it was not short.

    A car that was to charge until full lacks an unknown amount. It is short if it was not seen to be full, and
    charging at once would have given it more.
    """
    readings, lesson = store.readings(stay), store.lesson(stay)
    if not lesson or lesson.was_full or stay.told_by == ToldBy.VERSION_1:
        return 0, ""
    drew_wh = energy_by_slot(readings, stay.rating_w, stay.arrival, stay.billed_until)
    got_wh, is_stated = int(drew_wh.sum()), stay.wanted_wh != UNKNOWN
    lacked_wh = stay.wanted_wh - got_wh
    if not is_stated:
        at_once_wh = lesson.power_w * (stay.billed_until - stay.arrival - lesson.slow_seconds) // JOULES_PER_WH
        could_be_seen = len(readings) > 2
        lacked_wh = min(int(0.9 * at_once_wh) - got_wh, max(stay.believed_wh - got_wh, _LIKELY_WH)) * could_be_seen
    if lacked_wh < LEAST_WH:
        return 0, ""
    known_wh, name = lacked_wh if is_stated else None, store.site_name(stay.site)
    for place, site, _ in config.wired():
        if site.name == name:
            short = _in_its_site(config, store, stay, place, site, drew_wh)
            return known_wh, _cause(store, stay, lesson, short, lacked_wh)
    return known_wh, "Not known, since its site is no longer in the file"


def _cause(store: Store, stay: Stay, lesson: Lesson, short: ShortStay, lacked_wh: int) -> str:
    """Room that went unused is laid to what stood in the way, and only otherwise to the plan."""

    def unused_wh(start: int, end: int) -> float:
        return float(short.unused_wh @ short.seconds_within(start, end)) / SLOT_SECONDS

    def suspects() -> Iterator[tuple[str, float]]:
        yield from ((f"The charger's fault {fault}", unused_wh(start, end)) for fault, start, end in faults)
        absences = store.journal.absences(stay.site, stay.arrival, short.departure)
        own = [each for each in absences if each.charger == stay.charger]
        yield "Its charger was not connected", sum(unused_wh(each.since, each.until) for each in own)
        held_w = np.zeros(len(short.slots))
        for each in absences:
            held_w += (each not in own) * each.held_w * short.seconds_within(each.since, each.until) / SLOT_SECONDS
        tighter = replace(short, room_w=short.room_w - np.outer(held_w, np.arange(len(short.share)) == 0))
        yield "Room was kept for chargers that were not connected", (short.unused_wh - tighter.unused_wh).sum()
        yield NEARLY_FULL, lesson.slow_seconds * lesson.power_w / JOULES_PER_WH

    faults = store.journal.spells_of_fault(stay.charger, stay.connector, stay.arrival, short.departure)
    for fault, start, end in faults:
        if end == short.departure and unused_wh(start, end) >= lacked_wh / 2:  # staying on would not have helped
            return f"The charger's fault {fault}"
    if cause := short.cause(lacked_wh):
        return cause
    if cause := next((words for words, wh in suspects() if wh >= lacked_wh / 2), None):
        return cause
    is_slow = replace(short, most_w=lesson.power_w).unused_wh.sum() < lacked_wh / 2
    has_stayed = stay.stated_departure != UNKNOWN and short.departure >= stay.stated_departure
    return LESS_THAN_PLANNED if is_slow or has_stayed or stay.charge_now else WAITING


def _in_its_site(config: Config, store: Store, stay: Stay, place: SiteConfig, site: Site, drew_wh: Ints) -> ShortStay:
    """While the site's meter was silent, the building counts at its worst case, as it did for the fuse."""
    slots = slots_to_judge(stay.arrival, stay.billed_until, stay.stated_departure)
    first, end = int(slots[0]), int(slots[-1]) + 1
    chargers = store.register.chargers() | {each.id: each.model_dump() for each in config.chargers}

    def share_of(each: Stay) -> Floats:
        keys = chargers.get(each.charger, {})
        circuit = places_in([site]).get(keys.get("site", ""), (0, 0))[1]
        columns = (circuit, phase_bits(keys.get("phase")), each.rating_w)
        return np.asarray(charger_shares(site, *(np.array([value]) for value in columns))[0] / WHOLE)

    drawn_w = np.zeros((len(slots), len(limits_of(site))))
    for other in store.stays_between(stay.site, first * SLOT_SECONDS, end * SLOT_SECONDS):
        spread(energy_since_first(store.readings(other), other.rating_w), joules := np.zeros(len(slots)), first)
        drawn_w += np.outer(joules / SLOT_SECONDS, share_of(other))
    load_w = np.zeros(len(slots))
    if place.meter:
        load_w = np.nan_to_num(building_w(store, stay.site, first, end), nan=place.meter.worst(site)[0])
    room_w = np.array([limit.watts for limit in limits_of(site)]) - np.outer(load_w, building_shares(site) / WHOLE)
    least_kw = chargers.get(stay.charger, {}).get("min_kw") or place.min_power_kw
    least_w = 1000 * least_kw if least_kw else MIN_AMPERES * site.voltage * phases_for(stay.rating_w)
    return ShortStay(
        site,
        stay.arrival,
        stay.billed_until,
        stay.stated_departure,
        least_w=min(round(least_w), stay.power_w),
        most_w=stay.power_w,
        share=share_of(stay),
        drew_wh=drew_wh,
        room_w=room_w,
        drawn_w=drawn_w,
        slack_wh=_SLACK_WH,
    )
