"""Every site through the whole range, beside the bound with foresight and the limits that were to be compared."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plugbid.day import SLOT_SECONDS, Day
from plugbid.errors import PlanError, PlugbidError
from plugbid.pools import cores, on_dask
from plugbid.progress import Progress
from plugbid.sites.control import warm_up
from plugbid.sites.model import JOULES_PER_WH
from plugbid.spot.case import Case
from plugbid.spot.model import Energy
from plugbid.spot.options import SpotOptions
from plugbid.spot.solver.foresight import with_foresight
from plugbid.spot.solver.rolling import Part, Rolling, Timeline, share_nothing
from plugbid.spot.solver.rounding import in_whole_wh
from plugbid.units import Floats, Ints

_STAYS_IN_A_PART = 500
"""Of a site whose vehicles share nothing, which can so be spread over several cores."""
_STAYS_WORTH_A_POOL = 4_000
"""Fewer one-way stays are planned before more processes could start."""
_TWO_WAY_EFFORT = 20


@dataclass(frozen=True, eq=False)
class SpotPlan:
    energy: Energy
    """What each vehicle draws if it follows the rolling plans."""
    foresight_wh: Floats
    """The best possible with every arrival and price known, laid out like `energy.wh`."""
    replans: int
    compared: Mapping[int, Energy]
    """`energy` again for each of the case's compared limits."""


class _Task(NamedTuple):
    part: Part
    compared_limit_w: int | None


class _Done(NamedTuple):
    wh: Ints
    foresight_wh: Floats | None
    replans: int


def solve(case: Case, options: SpotOptions, progress: Progress) -> SpotPlan:
    """The result is the same on any number of cores."""
    with progress.stage("compile", "Loading the planner (the first run compiles it)"):
        warm_up()
    with progress.stage("plan", "Planning the sites"):
        energies = {limit_w: Energy.zeros(case.stays) for limit_w in (None, *case.compared_limits_w)}
        parts = [(limit_w, *each) for limit_w in energies for each in parts_of(case, limit_w)]
        parts.sort(key=lambda each: -len(each[1]))  # the longest first, so that none is left running alone
        tasks = [_Task(part, limit_w) for limit_w, _, part in parts]
        layout, replans = energies[None], 0
        foresight_wh = np.zeros(len(layout.wh))
        for count, (place, done) in enumerate(_spread(timeline_of(case), tasks, options, progress), 1):
            limit_w, members, _ = parts[place]
            entries = layout.entries_of(members)
            energies[limit_w].wh[entries] = done.wh
            if done.foresight_wh is not None:
                foresight_wh[entries] = done.foresight_wh
                replans += done.replans
            progress.update(f"{100 * count // len(tasks)}%")
    return SpotPlan(layout, foresight_wh, replans, {limit_w: energies[limit_w] for limit_w in case.compared_limits_w})


def parts_of(case: Case, limit_w: int | None = None) -> Iterator[tuple[Ints, Part]]:
    """The pieces that can be planned apart, each with the positions of its stays. `limit_w` replaces every site's."""
    for site, members in zip(case.sites, case.stays_by_site, strict=True):
        if limit_w is not None:
            export_limit_w = limit_w if site.export_limit_w == site.limit_w else site.export_limit_w
            site = replace(site, limit_w=limit_w, export_limit_w=export_limit_w)
        building_w = case.building_w.get(site.name, np.zeros(0, dtype=np.int64))
        size = _STAYS_IN_A_PART if share_nothing(site, building_w) else len(members)
        for first in range(0, len(members), size):
            chosen = members[first : first + size]
            yield chosen, Part(site, case.stays.take(chosen), building_w)


def timeline_of(case: Case) -> Timeline:
    first, last = case.day.date, case.day.local(case.prices.end_slot * SLOT_SECONDS).date()
    dates = [first + dt.timedelta(days) for days in range(-1, (last - first).days + 2)]
    return Timeline(
        prices=case.prices,
        publications=np.array(
            [int(dt.datetime.combine(date, case.published_at, case.day.zone).timestamp()) for date in dates]
        ),
        published_until=np.array([Day(date + dt.timedelta(1), case.day.timezone).end for date in dates])
        // SLOT_SECONDS,
        month_starts=case.month_starts,
        wear=case.terms.wear,
        last_arrival=int(case.stays.arrival.max()),
    )


def _spread(
    timeline: Timeline, tasks: Sequence[_Task], options: SpotOptions, progress: Progress
) -> Iterator[tuple[int, _Done]]:
    """Each task's position and result."""
    effort = sum(
        len(part.stays) * (_TWO_WAY_EFFORT if part.stays.vehicles.max_discharge_w.any() else 1) for part, _ in tasks
    )
    jobs = min(options.jobs or (cores() if effort >= _STAYS_WORTH_A_POOL else 1), len(tasks))
    if options.scheduler:
        with closing(on_dask(_plan_part, timeline, tasks, options.scheduler, progress)) as results:
            for place, result in results:
                if isinstance(result, PlugbidError):
                    raise result
                if isinstance(result, Exception):
                    name = tasks[place].part.site.name
                    raise PlanError(f"The cluster could not plan site {name}. {type(result).__name__}: {result}")
                yield place, result
    elif jobs > 1:
        from joblib import Parallel, delayed

        pool = Parallel(jobs, return_as="generator", max_nbytes=None)
        yield from enumerate(pool(delayed(_plan_part)(timeline, task) for task in tasks))
    else:
        yield from enumerate(_plan_part(timeline, task) for task in tasks)


def _plan_part(timeline: Timeline, task: _Task) -> _Done:
    rolling = Rolling(timeline, task.part)
    rolling.run()
    foresight_wh = with_foresight(timeline, task.part) / JOULES_PER_WH if task.compared_limit_w is None else None
    return _Done(in_whole_wh(task.part, rolling.joules, timeline.prices.first_slot), foresight_wh, rolling.replans)
