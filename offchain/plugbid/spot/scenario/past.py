"""What a run's plans can learn from: the sessions before its first day, and who the drivers are."""

from collections.abc import Sequence

import numpy as np

from plugbid.day import Day
from plugbid.inputs.sessions import Sessions
from plugbid.inputs.times.stamps import DAY_SECONDS
from plugbid.sites.history import DAYS_REMEMBERED
from plugbid.sites.keys import places_in
from plugbid.sites.model import Site
from plugbid.spot.model import Stays, Told
from plugbid.spot.scenario.keys import FleetSection
from plugbid.spot.scenario.stays import stays_of
from plugbid.wording import counted

_DAYS_FOR_HABITS = 14


def earlier_stays(every: Sessions, day: Day, sites: Sequence[Site], keys: FleetSection, like: Stays) -> Stays:
    """The file's sessions at these sites in the weeks before the first day. `like` are the run's own."""
    places, only = places_in(sites), sites[0].name if len(sites) == 1 and not any(every.site) else ""
    is_recent = (every.arrival < day.start) & (every.departure > day.start - DAYS_REMEMBERED * DAY_SECONDS)
    chosen = np.array([each for each in np.flatnonzero(is_recent) if (every.site[each] or only) in places], dtype=int)
    if not len(chosen):
        return like.take(chosen)
    sessions = every.take(chosen)
    return stays_of(sessions, [name or only for name in sessions.site], sites, keys)[0]


def knows_habits(sessions: Sessions, stays: Stays, earlier: Stays) -> bool:
    """Whether the file names drivers who come back over some weeks, and states no departures."""
    drivers = np.append(earlier.vehicles.driver, stays.vehicles.driver)
    named = drivers[drivers >= 0]
    days = (stays.arrival.max() - earlier.arrival.min(initial=stays.arrival[0])) / DAY_SECONDS
    returns = len(named) >= 2 * len(np.unique(named)) > 0
    return returns and days >= _DAYS_FOR_HABITS - 1 and "stated_departure" not in sessions.reading.mapping


def told_notes(told: Told, stays: Stays, earlier: Stays) -> list[str]:
    """What the plans of a run knew of each stay."""
    if told == "all":
        return [
            "The plan knew how much each car wanted as soon as it arrived. For drivers who tell less, add --told "
            "departure or --told nothing."
        ]
    unknown = "how much a car wanted" if told == "departure" else "when a car would leave or how much it wanted"
    before = f"{len(earlier):,}" if len(earlier) else "none"
    learnt = f"Each went by the stays that had ended, {before} of them from before the first day."
    notes = [f"No plan knew {unknown}. {learnt}"]
    if is_nameless := (stays.vehicles.driver < 0).all():
        notes.append(
            "No session names its driver, so each car was planned as a newcomer's, which seldom waits unless its "
            "departure is known. If the file has drivers, add --column driver=NAME."
        )
    if two_way := int(np.count_nonzero(stays.vehicles.max_discharge_w)):
        notes.append(
            f"A car whose need is not known is not discharged, although {counted(two_way, 'session')} would allow it."
        )
    if (stays.rated_w < stays.max_charge_w).any():
        whose = "site's" if is_nameless else "same driver's"
        notes.append(f"A charger's power was raised only as far as the {whose} earlier stays had shown.")
    return notes
