"""Every site through the whole range, beside the bound with foresight and the limits that were to be compared."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from plugbid.day import SLOT_SECONDS, Day
from plugbid.errors import PlanError, PlugbidError
from plugbid.inputs.own_code import function_named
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
from plugbid.spot.solver.trials import curve_of, other_answer, with_limit
from plugbid.units import Floats, Ints

_STAYS_IN_A_PART = 500
"""A site whose vehicles share nothing is cut into parts of this size, to spread it over several cores."""
_STAYS_LEARNT_FROM = 2_000
"""Such a part learns from at most this many of the run's stays before it."""
_STAYS_WORTH_A_POOL = 4_000
"""Fewer one-way stays are planned before more processes could start."""
_TWO_WAY_EFFORT = 20
_SILENT_EFFORT = 2


class Trial(NamedTuple):
    """The run's stays, or the latest of them, planned again in another way."""

    case: Case
    energy: Energy


@dataclass(frozen=True, eq=False)
class SpotPlan:
    energy: Energy
    """What each vehicle draws if it follows the rolling plans."""
    foresight_wh: Floats
    """The best possible with every arrival and price known, laid out like `energy.wh`."""
    replans: int
    compared: Mapping[int, Energy]
    """`energy` again for each of the case's compared limits."""
    other_answer: Trial | None
    """With drivers who tell nothing if the run's tell everything, and else with drivers who tell everything."""
    curve: Sequence[Trial]
    """With drivers who do not tell everything, at each readiness."""
    plugbids: Energy | None = None
    """`energy` under plugbid's controller, if the run's is the user's own."""


class _Task(NamedTuple):
    part: Part
    needs_foresight: bool


class _Done(NamedTuple):
    wh: Ints
    foresight_wh: Floats | None
    replans: int


def solve(case: Case, options: SpotOptions, progress: Progress) -> SpotPlan:
    """The result is the same on any number of cores."""
    compared = {limit_w: with_limit(case, limit_w) for limit_w in case.compared_limits_w}
    other = other_answer(case)
    curve = curve_of(case if case.told != "all" else other)
    plugbids = None
    if case.controller:
        function_named(case.controller)  # to fail before the planning starts
        plugbids, other, curve = replace(case, controller=None), None, []
    energies = {
        each: Energy.zeros(each.stays) for each in (case, *compared.values(), *filter(None, [other, plugbids]), *curve)
    }
    with progress.stage("compile", "Loading the planner (the first run compiles it)"):
        warm_up(silent=any(each.told != "all" for each in energies))
    with progress.stage("plan", "Planning the sites"):
        parts = [(each, *part) for each in energies for part in parts_of(each)]
        parts.sort(key=lambda each: -_effort(each[2]))  # the longest first, so that none is left running alone
        tasks = [_Task(part, each is case) for each, _, part in parts]
        foresight_wh, replans = np.zeros(len(energies[case].wh)), 0
        for place, done in _spread(timeline_of(case), tasks, options, progress):
            each, members, _ = parts[place]
            entries = energies[each].entries_of(members)
            energies[each].wh[entries] = done.wh
            if done.foresight_wh is not None:
                foresight_wh[entries] = done.foresight_wh
                replans += done.replans
    return SpotPlan(
        energy=energies[case],
        foresight_wh=foresight_wh,
        replans=replans,
        compared={limit_w: energies[each] for limit_w, each in compared.items()},
        other_answer=Trial(other, energies[other]) if other else None,
        curve=[Trial(each, energies[each]) for each in curve],
        plugbids=energies[plugbids] if plugbids else None,
    )


def parts_of(case: Case) -> Iterator[tuple[Ints, Part]]:
    """The pieces that can be planned apart, each with the positions of its stays."""
    for number, (site, members) in enumerate(zip(case.sites, case.stays_by_site, strict=True)):
        building_w = case.building_w.get(site.name, np.zeros(0, dtype=np.int64))
        before = case.earlier.take(np.flatnonzero(case.earlier.site == number))
        size = _STAYS_IN_A_PART if share_nothing(site, building_w) and case.told == "all" else max(len(members), 1)
        for first in range(0, len(members), size):
            chosen = members[first : first + size]
            earlier = before, case.stays.take(members[max(first - _STAYS_LEARNT_FROM, 0) : first])
            ids = [case.ids[stay] for stay in chosen] if case.controller else []
            yield chosen, Part(site, case.stays.take(chosen), building_w, earlier, case.told, case.controller, ids)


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
    efforts, done = [_effort(task.part) for task in tasks], 0

    def tell(effort: int, part: float) -> None:
        progress.update(f"{100 * (done + effort * part) / sum(efforts):.0f}%")

    jobs = min(options.jobs or (cores() if sum(efforts) >= _STAYS_WORTH_A_POOL else 1), len(tasks))
    if not options.scheduler and jobs == 1:
        for place, task in enumerate(tasks):
            yield place, _plan_part(timeline, task, partial(tell, efforts[place]))
            done += efforts[place]
        return
    for place, result in _elsewhere(timeline, tasks, jobs, options, progress):
        yield place, result
        done += efforts[place]
        tell(0, 0)


def _elsewhere(
    timeline: Timeline, tasks: Sequence[_Task], jobs: int, options: SpotOptions, progress: Progress
) -> Iterator[tuple[int, _Done]]:
    if options.scheduler:
        with closing(on_dask(_plan_part, timeline, tasks, options.scheduler, progress)) as results:
            for place, result in results:
                if isinstance(result, PlugbidError):
                    raise result
                if isinstance(result, Exception):
                    name = tasks[place].part.site.name
                    raise PlanError(f"The cluster could not plan site {name}. {type(result).__name__}: {result}")
                yield place, result
    else:
        from joblib import Parallel, delayed

        pool = Parallel(jobs, return_as="generator", max_nbytes=None)
        yield from enumerate(pool(delayed(_plan_part)(timeline, task) for task in tasks))


def _effort(part: Part) -> int:
    """Roughly, in one-way stays whose drivers tell everything."""
    if part.told != "all":
        return _SILENT_EFFORT * len(part.stays)
    return len(part.stays) * (_TWO_WAY_EFFORT if part.stays.vehicles.max_discharge_w.any() else 1)


def _plan_part(timeline: Timeline, task: _Task, tell: Callable[[float], None] = lambda _: None) -> _Done:
    rolling = Rolling(timeline, task.part)
    rolling.run(tell)
    foresight_wh = with_foresight(timeline, task.part) / JOULES_PER_WH if task.needs_foresight else None
    wh = in_whole_wh(task.part, rolling.garage.joules, timeline.prices.first_slot)
    return _Done(wh, foresight_wh, rolling.replans)
