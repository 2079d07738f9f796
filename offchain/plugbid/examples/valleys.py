"""plugbid plan day-ahead --solver plugbid.examples.valleys:solve"""

import numpy as np
from numpy.typing import NDArray

from plugbid.algorithms import DayAheadProblem


def solve(problem: DayAheadProblem) -> NDArray[np.int64]:
    """Each vehicle in turn charges in its cheapest slots, and among those where the load is lowest so far."""
    schedule = np.zeros_like(problem.max_charge_wh)
    load_kw = problem.base_load_kw.copy()
    for vehicle, needed_wh in enumerate(problem.needed_wh):
        for slot in np.lexsort((load_kw, problem.charge_price)):
            schedule[vehicle, slot] = min(needed_wh, problem.max_charge_wh[vehicle, slot])
            needed_wh -= schedule[vehicle, slot]
        load_kw += schedule[vehicle] * 4 / 1000
    return schedule
