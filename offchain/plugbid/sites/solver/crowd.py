"""How cars of unknown departure or need allow for each other behind a limit."""

import numpy as np

from plugbid.sites.solver.problem import Problem
from plugbid.sites.solver.values import Backlog, Outlook, find_values
from plugbid.units import Floats, Ints

_ROUNDS = 4


def value_in_the_crowd(problem: Problem, outlook: Outlook) -> None:
    """Where cars would crowd into the same periods, each reckons with its share of the room, and chooses again.

    The crowd is the mean of the rounds so far, which keeps them from swinging to and fro together.
    """
    share, room = problem.left_by(0 * problem.upper)
    full = np.zeros((len(share), len(room)))
    full[problem.vehicle, problem.period] = problem.upper
    to_come = _kept_for_later_arrivals(problem, share)
    crowd, most = np.zeros_like(full), None
    for count in range(1, _ROUNDS + 1):
        asked, fair = to_come + crowd.T @ share, full
        for limit in range(share.shape[1]):
            with_it = np.maximum(asked[:, limit] + (full - crowd) * share[:, [limit]], 1)
            fair = np.minimum(fair, np.where(share[:, [limit]], full * np.maximum(room[:, limit], 0) / with_it, full))
        if most is not None and (np.abs(fair - most) <= 0.1 * full).all():
            return
        most = fair
        crowd += (find_values(outlook, most) - crowd) / count


def backlog_of(problem: Problem, wanted: Floats, allowance: Floats) -> Backlog:
    """What has to be charged early, because each car counts on late room that they cannot all have.

    Say that ten cars are expected to need 20 kWh each by 06:00, with an allowance of a half. Behind 50 kW those 300 kWh
    take six hours. So the backlog begins at midnight, and is 50 kWh by 01:00. `wanted` is as in `Backlog`, without
    its last period.
    """
    share, room = problem.left_by(0 * problem.upper)
    wanted = np.column_stack([wanted, np.zeros(len(wanted))])
    leaving = -np.diff(wanted).T @ (share * (1 + allowance[:, np.newaxis]))
    excess = leaving - np.maximum(room - _kept_for_later_arrivals(problem, share), 0)
    # Backward from the end: a period hands the one before whatever does not fit into it.
    from_end = np.cumsum(np.vstack([np.zeros(share.shape[1]), excess[:0:-1]]), axis=0)
    return Backlog(np.ascontiguousarray((from_end - np.minimum.accumulate(from_end))[::-1]), wanted)


def _kept_for_later_arrivals(problem: Problem, share: Ints) -> Floats:
    """The headroom, by period and limit."""
    return np.outer(problem.room - problem.below_headroom.clip(0, problem.room), share.mean(axis=0))
