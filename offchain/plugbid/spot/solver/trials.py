"""The other ways in which a run's stays are planned, to be set beside its own."""

from dataclasses import replace

import numpy as np

from plugbid.sites.model import READINESS
from plugbid.spot.case import Case

_STAYS_IN_A_CURVE = 1_500


def with_limit(case: Case, limit_w: int) -> Case:
    """An export limit that is the same as the limit goes with it."""
    sites = [
        replace(
            site,
            limit_w=limit_w,
            export_limit_w=limit_w if site.export_limit_w == site.limit_w else site.export_limit_w,
        )
        for site in case.sites
    ]
    return replace(case, sites=sites)


def other_answer(case: Case) -> Case | None:
    """Where the file allows it: the same stays if drivers tell nothing, or if they tell everything."""
    return replace(case, told="nothing" if case.told == "all" else "all") if case.knows_habits else None


def curve_of(case: Case | None) -> list[Case]:
    """A case whose drivers do not tell all, at each readiness but at-once. A long run is cut to its latest stays."""
    if case is None:
        return []
    if (count := len(case.stays) - _STAYS_IN_A_CURVE) > 0:
        first = int(case.stays.arrival.searchsorted(case.stays.arrival[count] - 24 * 3600))  # a whole day at least
        if first:
            earlier = case.earlier.followed_by(case.stays.take(np.arange(first)))
            latest = case.stays.take(np.arange(first, len(case.stays)))
            case = replace(case, stays=latest, earlier=earlier, ids=case.ids[first:], drivers=case.drivers[first:])
    return [
        case
        if all(site.readiness == readiness for site in case.sites)
        else replace(case, sites=[replace(site, readiness=readiness) for site in case.sites])
        for readiness in range(len(READINESS) - 1)
    ]
