"""The kernel: the most energy at the least cost, with any shortfall shared fairly.

A joule costs the same whichever vehicle takes it, so the totals that the periods can deliver form a polymatroid, on
which greed is exact (Edmonds 1970): take the periods in order of price, and push each to its most along augmenting
paths. A path hands energy to a vehicle that then needs less from another period, which so has some for the next one.

The nodes are the vehicles and then the periods. All amounts are whole joules, so nothing is rounded.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from plugbid.sites.model import JOULES_PER_WH, NEGLIGIBLE_JOULES
from plugbid.sites.solver.problem import Problem
from plugbid.units import Ints

_FAR = 1 << 30


class _Network(NamedTuple):
    """Each cell is two arcs: one by which its vehicle gives energy back, and one by which its period gives more."""

    arcs: Ints
    """Those that leave a node run from `arcs[node]` up to `arcs[node + 1]`. A vehicle's are numbered like its cells."""
    target: Ints
    opposite: Ints
    capacity: Ints
    """How much more each arc can carry."""

    demand: Ints
    """What each node still wants."""
    group: Ints
    """A search stays within the group of the node that it starts from."""
    distance: Ints
    """No node with demand is nearer than this."""
    next_arc: Ints
    """A node's earlier arcs lead no nearer."""
    trail: Ints
    seen: Ints


def at_once(problem: Problem) -> Ints:
    """The energy in each cell that the minimum charges take. Where the site is full, the first to come goes first."""
    vehicles, lower = problem.situation.vehicles, np.zeros(len(problem.upper), dtype=np.int64)
    owed = vehicles.minimum_wh * JOULES_PER_WH - vehicles.charged
    waiting = np.flatnonzero((owed > NEGLIGIBLE_JOULES) & (vehicles.minimum_wh > 0))
    if not len(waiting):
        return lower
    share, room = problem.left_by(lower)
    for vehicle in waiting:
        cells, counts = slice(problem.offsets[vehicle], problem.offsets[vehicle + 1]), share[vehicle] > 0
        periods, upper = problem.period[cells], problem.upper[cells]
        least = np.minimum(vehicles.min_power_w[vehicle] * problem.seconds[periods], upper)
        most = np.minimum(upper, (room[periods][:, counts] // share[vehicle, counts]).min(axis=1))
        most[most < least] = 0
        before = np.cumsum(most) - most
        wanted = np.minimum(np.maximum(owed[vehicle] - before, least), problem.need[vehicle] - before)
        lower[cells] = np.where(before < owed[vehicle], np.minimum(most, wanted), 0)
        room[periods] -= np.outer(np.where(lower[cells] > 0, np.maximum(lower[cells], least), 0), share[vehicle])
    return lower


def cheapest_flow(problem: Problem, lower: Ints, *, fair: bool = True) -> Ints:
    """The energy in each cell, from `lower` up. Of equally cheap periods the earlier is filled first.

    Room that is kept for vehicles yet to come is used only for energy that fits nowhere else, and the earliest first.
    With `fair`, the largest fraction of a request that goes unmet is as small as it can be, then the next, and so on.
    It keeps the site's own limit, and knows nothing of the problem's `wires`.
    """
    vehicles, periods = len(problem.need), len(problem.room)
    demand, group, distance, next_arc, trail, seen = np.zeros((6, vehicles + periods), dtype=np.int64)
    demand[:vehicles] = np.maximum(problem.need - problem.by_vehicle(lower), 0)
    leaving_order = np.argsort(problem.period[problem.offsets[1:] - 1], kind="stable")
    arcs = _arcs(problem.offsets, problem.period, problem.upper - lower, leaving_order, periods)
    network = _Network(*arcs, demand, group, distance, next_arc, trail, seen)

    taken = problem.by_period(lower) if lower.any() else 0
    room = problem.room - taken
    offered, price = np.maximum(np.minimum(problem.below_headroom - taken, room), 0), problem.import_price
    headroom = room - offered
    if problem.surplus.any():  # a sunny period offers its energy in two parts, at two prices
        sun = np.clip(problem.surplus - taken, 0, offered)
        offered, price = np.append(sun, offered - sun), np.append(problem.surplus_price, price)
    order = np.argsort(price, kind="stable")
    unmet = _fill(network, vehicles, order % periods, offered[order])
    if unmet:
        unmet = _fill(network, vehicles, np.arange(periods), headroom)
    if unmet and fair:
        group[:] = 0
        _share_shortfall(network, demand[:vehicles].copy(), np.maximum(problem.situation.vehicles.requested_wh, 1))
    return lower + network.capacity[: len(lower)]


@njit(cache=True)
def _arcs(offsets: Ints, period: Ints, most: Ints, order: Ints, periods: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The first four parts of a network without flow. A period offers its energy to the vehicles in `order`."""
    vehicles, cells = len(order), len(period)
    arcs = np.zeros(vehicles + periods + 2, np.int64)
    for vehicle in range(vehicles + 1):
        arcs[vehicle] = offsets[vehicle]
    # Each period's count is kept two places on, so that adding its arcs below moves their start into place.
    arcs[vehicles + 1] = cells
    for cell in range(cells):
        arcs[vehicles + period[cell] + 2] += 1
    for node in range(vehicles, vehicles + periods):
        arcs[node + 2] += arcs[node + 1]
    target, opposite = np.empty(2 * cells, np.int64), np.empty(2 * cells, np.int64)
    capacity = np.empty(2 * cells, np.int64)
    for vehicle in order:
        for cell in range(offsets[vehicle], offsets[vehicle + 1]):
            node = vehicles + period[cell]
            arc = arcs[node + 1]
            arcs[node + 1] += 1
            target[cell], opposite[cell], capacity[cell] = node, arc, 0
            target[arc], opposite[arc], capacity[arc] = vehicle, cell, most[cell]
    return arcs, target, opposite, capacity


@njit(cache=True)
def _fill(network: _Network, vehicles: int, periods: Ints, offered: Ints) -> int:
    """Push what each of these periods offers, in turn, and return the energy that is still wanted."""
    unmet = 0
    for vehicle in range(vehicles):
        unmet += network.demand[vehicle]
    _forget_distances(network, vehicles)
    for place, period in enumerate(periods):
        group = network.group[vehicles + period]
        if unmet and group == 0:
            unmet -= _push(network, vehicles + period, min(offered[place], unmet), group + 1)
    return unmet


@njit(cache=True)
def _share_shortfall(network: _Network, shortfall: Ints, request: Ints) -> None:
    """Move energy between vehicles, which changes no period's total and so no cost (Fujishige's decomposition, 1980).

    All of a group try for the same fraction. Those that cannot pass their surplus on become a group of their own.
    """
    demand, group, vehicles = network.demand, network.group, len(request)
    current = newest = 0
    while current <= newest:
        short, asked, split = 0, 0, False
        for vehicle in range(vehicles):
            if group[vehicle] == current:
                short += shortfall[vehicle]
                asked += request[vehicle]
        for vehicle in range(vehicles):
            demand[vehicle] = 0
            if group[vehicle] == current:
                share = max(int(short / asked * request[vehicle]) - 1, 0)  # rounded down, whatever floats do
                demand[vehicle], shortfall[vehicle] = shortfall[vehicle] - share, share
        _forget_distances(network, vehicles)
        for vehicle in range(vehicles):
            if group[vehicle] == current and demand[vehicle] < 0:
                demand[vehicle] += _push(network, vehicle, -demand[vehicle], newest + 1)
                split |= demand[vehicle] < 0
        for vehicle in range(vehicles):
            shortfall[vehicle] += demand[vehicle]
        if split:
            newest += 1
        else:
            current += 1


@njit(cache=True)
def _forget_distances(network: _Network, vehicles: int) -> None:
    for node in range(len(network.distance)):
        network.distance[node], network.next_arc[node] = node >= vehicles, network.arcs[node]


@njit(cache=True)
def _push(network: _Network, source: int, supply: int, cut_off: int) -> int:
    """Send up to `supply` from a node to those with demand along shortest paths, and return how much went.

    A path only takes arcs that lead one step nearer. A node that has none is further away than was thought, and the
    path steps back from it (Ahuja and Orlin 1991). Demand only shrinks, so distances hold from one source to the next.
    """
    arcs, target, opposite, capacity, demand, group, distance, next_arc, trail, _ = network
    left, own, node, steps = supply, group[source], source, 0
    while left > 0:
        if demand[node] > 0:
            amount = min(left, demand[node])
            for step in range(steps):
                amount = min(amount, capacity[trail[step]])
            for step in range(steps):
                capacity[trail[step]] -= amount
                capacity[opposite[trail[step]]] += amount
            demand[node] -= amount
            left, node, steps = left - amount, source, 0
            continue
        arc, end, nearer = next_arc[node], arcs[node + 1], distance[node] - 1
        while arc < end and not (capacity[arc] and distance[target[arc]] == nearer and group[target[arc]] == own):
            arc += 1
        if arc < end:
            next_arc[node], trail[steps] = arc, arc
            node, steps = target[arc], steps + 1
            continue
        distance[node] = _FAR
        for arc in range(arcs[node], end):
            if capacity[arc] and distance[target[arc]] + 1 < distance[node] and group[target[arc]] == own:
                distance[node], next_arc[node] = distance[target[arc]] + 1, arc
        if steps:
            steps -= 1
            node = target[opposite[trail[steps]]]
        elif _is_cut_off(network, source, cut_off):
            break
    return supply - left


@njit(cache=True)
def _is_cut_off(network: _Network, source: int, cut_off: int) -> bool:
    """Whether no demand can be reached. Nor can it later, so all that is reached then joins the group `cut_off`."""
    arcs, target, _, capacity, demand, group, _, _, reached, seen = network
    own, count, done, found = group[source], 1, 0, False
    reached[0], seen[source] = source, 1
    while done < count and not found:
        # The newest node is searched first, which finds demand sooner than going by distance would.
        node = reached[count - 1]
        reached[count - 1], reached[done] = reached[done], node
        done += 1
        for arc in range(arcs[node], arcs[node + 1]):
            if capacity[arc] and not seen[target[arc]] and group[target[arc]] == own:
                reached[count], seen[target[arc]] = target[arc], 1
                count += 1
                found |= demand[target[arc]] > 0
    for place in range(count):
        seen[reached[place]] = 0
        if not found:
            group[reached[place]] = cut_off
    return not found
