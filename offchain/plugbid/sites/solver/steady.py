"""The minimum power: turning a cheapest flow into one that chargers can follow.

The periods are settled in time order, and only later ones give way, so a remainder drifts forward to the period that
finishes a charge. There the charger runs at its minimum and stops early, so it needs room for the minimum all the same.

Every vehicle is present from the first period. Cell `offsets[v] + t` is vehicle `v` in period `t`.
"""

from typing import NamedTuple

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.solver.compiling import without_allocation
from plugbid.sites.wiring import WHOLE
from plugbid.units import Bools, Ints

_ATTEMPTS = ((False, True), (True, True), (True, False))
"""In turn, whether to pay more, and whether to insist on the minimum for the whole slot."""
_PLENTY = 1 << 60


class Draft(NamedTuple):
    """A flow in one direction that is being changed in place, with all that limits it."""

    offsets: Ints
    lower: Ints
    upper: Ints
    flow: Ints
    price: Ints
    share: Ints
    """By vehicle and limit, as in a problem's `wires`. The first limit is the site's own."""
    spare: Ints
    """By period and limit, the room that is left."""


class _Turn(NamedTuple):
    """By vehicle, how things stand in the period that is being settled."""

    left: Ints
    """Its energy from this period on."""
    floor: Ints
    ceiling: Ints
    """Between these, other vehicles may change its energy in this period."""
    last: Ints
    """It has no energy after this period."""


def steady(draft: Draft, times: Ints, min_w: Ints, running: Bools, in_slot: Ints, overdraft: Ints) -> Bools:
    """Change the draft, and return the cells whose energy was under the minimum and found no place then or later.

    `overdraft` is room that only the peak keeps out of the draft. A charge that stops early may use it.
    """
    left, last = np.add.reduceat(draft.flow, draft.offsets[:-1]), draft.offsets[1:] - draft.offsets[:-1] - 1
    turn, given_up = _Turn(left, np.zeros_like(left), np.zeros_like(left), last), np.zeros(len(draft.flow), np.bool_)
    _sweep(draft, turn, times, min_w, running.copy(), np.maximum(in_slot, 0), overdraft.copy(), given_up)
    return given_up


@without_allocation
def _sweep(
    draft: Draft, turn: _Turn, times: Ints, min_w: Ints, running: Bools, in_slot: Ints, overdraft: Ints, given_up: Bools
) -> None:
    """Settle each period, the running vehicles first.

    A meter's slot should not read under the minimum either. So a vehicle that starts within a slot makes up for the
    time before, and one that has begun a slot does not stop before it has drawn the whole slot's minimum.
    """
    offsets, lower, upper, flow = draft[:4]
    left, floor, ceiling, last = turn
    for period in range(len(times) - 1):
        start, end = times[period], times[period + 1]
        slot_start = start - start % SLOT_SECONDS
        for vehicle in range(len(left)):
            cell = offsets[vehicle] + period
            floor[vehicle], ceiling[vehicle] = (lower[cell], upper[cell]) if left[vehicle] else (0, 0)
            while left[vehicle] and not flow[offsets[vehicle] + last[vehicle]]:
                last[vehicle] -= 1
        _let_running_finish(draft, turn, period, running)
        for waiting in range(2):
            for vehicle in range(len(left)):
                if not left[vehicle] or running[vehicle] == waiting:
                    continue
                cell = offsets[vehicle] + period
                drawn = in_slot[vehicle] if start > slot_start else 0
                least = min_w[vehicle] * (end - start)
                wanted = max(least, min_w[vehicle] * (end - slot_start) - drawn)
                must_go_on = 0 < drawn < min_w[vehicle] * SLOT_SECONDS
                if flow[cell] < min(wanted, left[vehicle]) and (flow[cell] or running[vehicle]):
                    given_up[cell] = not _settle(draft, turn, vehicle, period, least, wanted, must_go_on)
                floor[vehicle] = max(floor[vehicle], min(flow[cell], wanted))
                ceiling[vehicle] = upper[cell] if flow[cell] else 0
        for vehicle in range(len(left)):
            cell, least = offsets[vehicle] + period, min_w[vehicle] * (end - start)
            if left[vehicle] and 0 < flow[cell] < least:
                given_up[cell] = not _finish(draft, turn, vehicle, period, min_w, times, overdraft)
        for vehicle in range(len(left)):
            taken = flow[offsets[vehicle] + period] if left[vehicle] else 0
            in_slot[vehicle] = taken + (in_slot[vehicle] if start > slot_start else 0)
            running[vehicle] = taken > 0
            left[vehicle] -= taken


@without_allocation
def _let_running_finish(draft: Draft, turn: _Turn, period: int, running: Bools) -> None:
    """A vehicle that is about to start gives way to those that are running, unless it leaves before them."""
    offsets, flow, left, ceiling, last = draft.offsets, draft.flow, turn.left, turn.ceiling, turn.last
    for other in range(len(left)):
        cell, periods = offsets[other] + period, offsets[other + 1] - offsets[other]
        if not running[other]:
            continue
        for starter in range(len(left)):
            if last[other] <= period or not left[other] or flow[cell] >= min(ceiling[other], left[other]):
                break
            starts = left[starter] and not running[starter] and flow[offsets[starter] + period]
            if starts and periods <= offsets[starter + 1] - offsets[starter]:
                _swap(draft, turn, other, starter, period, flow[offsets[starter] + period])


@without_allocation
def _settle(draft: Draft, turn: _Turn, vehicle: int, period: int, least: int, wanted: int, must_go_on: bool) -> bool:
    """Bring a vehicle up to `wanted` or down to nothing: for free if that can be done, and else at a small cost.

    Failing both, `least` will do. Failing that too, the energy is given up, and the result is false.
    """
    cell, flow = draft.offsets[vehicle] + period, draft.flow
    for may_pay, insist in _ATTEMPTS:
        goal = min(wanted if insist else least, turn.left[vehicle])
        if goal <= draft.upper[cell]:
            _raise(draft, turn, vehicle, period, goal, may_pay)
        if flow[cell] >= goal:
            return True
        if not (must_go_on and insist):
            _lower(draft, turn, vehicle, period, may_pay)
            if not flow[cell]:
                return True
    _give_up(draft, turn, vehicle, period, flow[cell])
    return False


@without_allocation
def _finish(draft: Draft, turn: _Turn, vehicle: int, period: int, min_w: Ints, times: Ints, overdraft: Ints) -> bool:
    """Find room for the minimum power of a charge that ends within this period, or else end it in a later one.

    Failing both, the others are turned down for the period. They get the room back in the plan that is made once the
    charge has ended. If even that is too little, the energy is given up, and the result is false.
    """
    offsets, _, upper, flow, _, share, spare = draft
    row, seconds, floor = offsets[vehicle], times[period + 1] - times[period], turn.floor
    amount = flow[row + period]
    idle = min_w[vehicle] * seconds - amount
    drawn = min(overdraft[period], idle)
    overdraft[period] -= drawn
    spare[period, 0] += drawn * WHOLE
    for other in range(len(floor)):
        lacking = idle - _room(share, spare, vehicle, period)
        if lacking <= 0:
            break
        if other != vehicle and turn.left[other]:
            _defer(draft, turn, other, period, lacking, True)
    if _room(share, spare, vehicle, period) < idle:
        for later in range(period + 1, offsets[vehicle + 1] - row):
            least = min_w[vehicle] * (times[later + 1] - times[later])
            if upper[row + later] >= amount and _room(share, spare, vehicle, later) >= max(least, amount):
                _move(draft, vehicle, period, later, amount)
                turn.last[vehicle] = later
                return True
    for limit in range(share.shape[1]):
        most = spare[period, limit]
        for other in range(len(floor)):
            if turn.left[other]:
                most += max(flow[offsets[other] + period] - floor[other], 0) * share[other, limit]
        if most < idle * share[vehicle, limit]:
            _give_up(draft, turn, vehicle, period, amount)
            return False
    for limit in range(share.shape[1]):
        spare[period, limit] -= idle * share[vehicle, limit]
        for other in range(len(floor)):
            if spare[period, limit] < 0 and turn.left[other] and share[other, limit]:
                part = min(-(spare[period, limit] // share[other, limit]), flow[offsets[other] + period] - floor[other])
                _give_up(draft, turn, other, period, max(part, 0))
    return True


@without_allocation
def _raise(draft: Draft, turn: _Turn, vehicle: int, period: int, goal: int, may_pay: bool) -> None:
    """Bring forward a vehicle's later energy: into spare room, by swapping, or into room that others make."""
    offsets, flow, left, floor = draft.offsets, draft.flow, turn.left, turn.floor
    cell = offsets[vehicle] + period
    _advance(draft, turn, vehicle, period, goal - flow[cell], may_pay)
    for other in range(len(left)):
        if flow[cell] >= goal:
            return
        if other != vehicle and left[other] and flow[offsets[other] + period] > floor[other]:
            _swap(draft, turn, vehicle, other, period, goal - flow[cell])
            if may_pay:
                lacking = goal - flow[cell] - _room(draft.share, draft.spare, vehicle, period)
                _defer(draft, turn, other, period, lacking, may_pay)
                _advance(draft, turn, vehicle, period, goal - flow[cell], may_pay)


@without_allocation
def _lower(draft: Draft, turn: _Turn, vehicle: int, period: int, may_pay: bool) -> None:
    """Put off a vehicle's energy in this period: by swapping, or into later room."""
    cell, flow, left, ceiling = draft.offsets[vehicle] + period, draft.flow, turn.left, turn.ceiling
    for other in range(len(left)):
        if not flow[cell]:
            return
        if other != vehicle and left[other] and flow[draft.offsets[other] + period] < ceiling[other]:
            _swap(draft, turn, other, vehicle, period, flow[cell])
    _defer(draft, turn, vehicle, period, flow[cell], may_pay)


@without_allocation
def _swap(draft: Draft, turn: _Turn, taker: int, giver: int, period: int, amount: int) -> None:
    """Hand over up to `amount` in this period, and hand it back in later ones. No period's total changes."""
    offsets, lower, upper, flow, _, share, spare = draft
    taking, giving = offsets[taker], offsets[giver]
    amount = min(amount, turn.ceiling[taker] - flow[taking + period], flow[giving + period] - turn.floor[giver])
    amount = min(amount, _room_to_swap(share, spare, taker, giver, period))
    later = min(turn.last[taker], offsets[giver + 1] - giving - 1)
    while amount > 0 and later > period:
        part = min(amount, flow[taking + later] - lower[taking + later], upper[giving + later] - flow[giving + later])
        part = min(part, _room_to_swap(share, spare, giver, taker, later))
        if part > 0:
            _move(draft, taker, later, period, part)
            _move(draft, giver, period, later, part)
            amount, turn.last[giver] = amount - part, max(turn.last[giver], later)
        later -= 1


@without_allocation
def _advance(draft: Draft, turn: _Turn, vehicle: int, period: int, amount: int, may_pay: bool) -> None:
    """Move up to `amount` from the dearest later periods into this one's spare room."""
    offsets, lower, _, flow, price, share, spare = draft
    row, amount = offsets[vehicle], min(amount, _room(share, spare, vehicle, period))
    while amount > 0:
        dearest = period
        for later in range(period + 1, turn.last[vehicle] + 1):
            if flow[row + later] > lower[row + later] and (dearest == period or price[later] >= price[dearest]):
                dearest = later
        if dearest == period or (price[dearest] < price[period] and not may_pay):
            return
        part = min(amount, flow[row + dearest] - lower[row + dearest])
        _move(draft, vehicle, dearest, period, part)
        amount -= part


@without_allocation
def _defer(draft: Draft, turn: _Turn, vehicle: int, period: int, amount: int, may_pay: bool) -> None:
    """Move up to `amount` into the cheapest later room."""
    offsets, _, upper, flow, price, share, spare = draft
    row = offsets[vehicle]
    amount = min(amount, flow[row + period] - turn.floor[vehicle])
    while amount > 0:
        cheapest = period
        for later in range(period + 1, offsets[vehicle + 1] - row):
            is_cheaper = flow[row + later] < upper[row + later] and (
                cheapest == period or price[later] < price[cheapest]
            )
            if is_cheaper and _room(share, spare, vehicle, later) > 0:
                cheapest = later
        if cheapest == period or (price[cheapest] > price[period] and not may_pay):
            return
        part = min(amount, _room(share, spare, vehicle, cheapest), upper[row + cheapest] - flow[row + cheapest])
        _move(draft, vehicle, period, cheapest, part)
        amount, turn.last[vehicle] = amount - part, max(turn.last[vehicle], cheapest)


@without_allocation
def _give_up(draft: Draft, turn: _Turn, vehicle: int, period: int, amount: int) -> None:
    turn.left[vehicle] -= amount
    _add(draft, vehicle, period, -amount)


@without_allocation
def _move(draft: Draft, vehicle: int, source: int, target: int, amount: int) -> None:
    _add(draft, vehicle, source, -amount)
    _add(draft, vehicle, target, amount)


@without_allocation
def _add(draft: Draft, vehicle: int, period: int, amount: int) -> None:
    draft.flow[draft.offsets[vehicle] + period] += amount
    for limit in range(draft.share.shape[1]):
        draft.spare[period, limit] -= amount * draft.share[vehicle, limit]


@without_allocation
def _room(share: Ints, spare: Ints, vehicle: int, period: int) -> int:
    """How much more the limits let a vehicle draw in a period."""
    most = _PLENTY
    for limit in range(share.shape[1]):
        if share[vehicle, limit]:
            most = min(most, spare[period, limit] // share[vehicle, limit])
    return most


@without_allocation
def _room_to_swap(share: Ints, spare: Ints, taker: int, giver: int, period: int) -> int:
    """How much one vehicle can take over from another, which may be on other phases or another circuit."""
    most = _PLENTY
    for limit in range(1, share.shape[1]):
        more = share[taker, limit] - share[giver, limit]
        if more > 0:
            most = min(most, spare[period, limit] // more)
    return most
