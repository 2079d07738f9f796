"""The sessions before a pilot's first day. Its gateway learns from them as a study does, and they are not billed."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

from plugbid.gateway.store import Lesson, Stay, Store
from plugbid.sites.model import UNKNOWN
from plugbid.spot.case import Case

EarlierStay = tuple[Stay, Lesson]


def earlier_stays(case: Case, sites: list[str], tags: Mapping[int, str], shift: int, by: int) -> list[EarlierStay]:
    """Those at these sites that, `shift` seconds later, have ended by a moment. `tags` are by the driver's number."""
    stays, found = case.earlier, []
    for each in range(len(stays)):
        site, departure = case.sites[stays.site[each]].name, int(stays.departure[each]) + shift
        if site not in sites or departure > by:
            continue
        driver, power_w = int(stays.vehicles.driver[each]), int(stays.max_charge_w[each])
        stay = Stay(
            site=sites.index(site),
            charger="before the pilot",
            connector=0,
            reference=str(each),
            rating_w=power_w,
            arrival=int(stays.arrival[each]) + shift,
            departure=departure,
            tag=None if driver == UNKNOWN else tags.get(driver),
            is_allowed=True,
            stated_departure=UNKNOWN if case.told == "nothing" else int(stays.vehicles.stated_departure[each]) + shift,
        )
        found.append((stay, Lesson(int(stays.requested_wh[each]), power_w, was_full=True, slow_seconds=0)))
    return found


def remember(earlier: Sequence[EarlierStay], sites: Sequence[str], path: Path, fleet: str) -> None:
    """Write them into the new store of a gateway that has yet to start."""
    with closing(Store(path, fleet)) as store, store.writing():
        for site in sites:
            store.site_number(site)
        for stay, lesson in earlier:
            store.save(stay)
            store.save_lesson(stay, lesson)
