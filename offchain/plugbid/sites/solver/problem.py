"""A site's charging as a flow of energy from periods to vehicles."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.forecast import forecast
from plugbid.sites.headroom import headroom_w
from plugbid.sites.model import JOULES_PER_WH, MAX_STAY_SECONDS, NEGLIGIBLE_JOULES, Site, SitePlan
from plugbid.sites.pace import is_large
from plugbid.sites.situation import Situation
from plugbid.sites.wiring import NO_LIMIT_W, WHOLE, building_shares, charger_shares, limits_of
from plugbid.units import Bools, Floats, Ints

_MOST_CUTS = 100


class Wires(NamedTuple):
    """Limits that count some vehicles more than others: phases and circuits. Both arrays have a column for each."""

    share: Ints
    """By vehicle, in sixths."""
    room: Ints
    """By period, in sixths of a joule."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """There is a cell for each vehicle in each period of its stay, by vehicle and then time. Energy is in joules."""

    situation: Situation

    # By period.
    times: Ints
    seconds: Ints
    import_price: Ints
    building_w: Ints
    surplus: Ints
    """What the site would export if nothing charged."""
    surplus_price: Ints
    """What charging from that costs: the export that is forgone."""
    room: Ints
    """The most that all chargers together may draw."""
    below_headroom: Ints
    """The part of the room that is not kept for vehicles yet to come."""
    wires: Wires

    # By vehicle.
    need: Ints
    first: Ints
    """Its first period."""
    offsets: Ints
    """Its first cell. One more entry ends the last vehicle."""

    # By cell.
    vehicle: Ints
    period: Ints
    present: Ints
    """For how many seconds the vehicle is there."""
    upper: Ints

    def by_vehicle(self, cells: Ints) -> Ints:
        return np.add.reduceat(cells, self.offsets[:-1])

    def by_period(self, cells: Ints) -> Ints:
        return np.bincount(self.period, cells, len(self.seconds)).astype(np.int64)

    def level_before(self, flow: Ints) -> Ints:
        """Each vehicle's energy since plug-in, as each of its cells begins."""
        stored = self.stored(flow)
        before = np.cumsum(stored) - stored
        return np.asarray(before + (self.situation.vehicles.charged - before[self.offsets[:-1]])[self.vehicle])

    def stored(self, flow: Ints) -> Ints:
        """What each cell adds to its vehicle's level. Discharge takes more than it gives, by the losses both ways."""
        efficiency = self.situation.vehicles.efficiency
        if efficiency.min() == 1:
            return flow
        return np.where(flow > 0, flow, np.rint(flow / efficiency[self.vehicle] ** 2).astype(np.int64))

    def left_by(self, flow: Ints) -> Wires:
        """The room that a flow leaves under every limit. The first is the site's own."""
        share = np.concatenate((np.full((len(self.need), 1), WHOLE), self.wires.share), axis=1)
        room = np.concatenate((self.room[:, np.newaxis] * WHOLE, self.wires.room), axis=1)
        for limit in range(share.shape[1]):
            room[:, limit] -= (
                self.by_period(flow * share[self.vehicle, limit]) if limit else WHOLE * self.by_period(flow)
            )
        return Wires(np.ascontiguousarray(share), np.ascontiguousarray(room))  # another layout would be compiled anew

    def cost(self, flow: Ints) -> float:
        """What charging adds to the site's bill for energy, in token units."""
        total = self.by_period(flow)
        from_sun = np.minimum(total, self.surplus)
        return float(1.0 * from_sun @ self.surplus_price + 1.0 * (total - from_sun) @ self.import_price) / 3.6e6

    def unmet(self, flow: Ints) -> Ints:
        return np.asarray(np.maximum(self.need - self.by_vehicle(self.stored(flow)), 0))

    def only(self, chosen: Bools) -> "Problem":
        """The same periods and room, for some of the vehicles."""
        if chosen.all():
            return self
        cells, counts = chosen[self.vehicle], np.diff(self.offsets)[chosen]
        return replace(
            self,
            situation=replace(self.situation, vehicles=self.situation.vehicles.take(np.flatnonzero(chosen))),
            wires=Wires(self.wires.share[chosen], self.wires.room),
            need=self.need[chosen],
            first=self.first[chosen],
            offsets=np.append(0, np.cumsum(counts)),
            vehicle=np.arange(len(counts)).repeat(counts),
            period=self.period[cells],
            present=self.present[cells],
            upper=self.upper[cells],
        )

    def beside(self, flow: Ints) -> "Problem":
        """The room and the surplus that a flow leaves."""
        spare = self.left_by(self._occupied(flow)).room.clip(0)
        room, surplus = spare[:, 0] // WHOLE, (self.surplus - self.by_period(flow)).clip(0)
        below_headroom, wires = self.below_headroom - self.room + room, Wires(self.wires.share, spare[:, 1:])
        return replace(self, room=room, below_headroom=below_headroom, surplus=surplus, wires=wires)

    def as_plan(self, flow: Ints, shortfall: Floats) -> SitePlan:
        vehicles, cells = self.situation.vehicles, flow.nonzero()[0]
        vehicle, period, joules = self.vehicle[cells], self.period[cells], flow[cells]
        least_w = np.where(joules > 0, vehicles.least_w[vehicle], self.least_discharge_w[vehicle])
        power_w = np.maximum(np.abs(joules) // self.seconds[period], least_w) * np.sign(joules)
        is_full = self.left_by(self._occupied(flow)).room.min(axis=1) < WHOLE * len(vehicles) * SLOT_SECONDS
        below = self.below_headroom + NEGLIGIBLE_JOULES < self.room
        holds_back = bool((below & (self.by_period(flow) + NEGLIGIBLE_JOULES > self.below_headroom)).any())
        shortfall_wh = shortfall.astype(int) // JOULES_PER_WH
        may_crowd = is_large(len(vehicles)) and self.situation.site.is_limited and not is_full[0]
        later_room = self._later_room(flow) if may_crowd else np.inf
        return SitePlan(self.times, vehicle, period, power_w, joules, shortfall_wh, is_full, holds_back, later_room)

    def _later_room(self, flow: Ints) -> float:
        """The joules that are still free in later periods that are cheaper than the present one.

        A period offers no more than the vehicles present could draw in it, as newcomers will leave at similar times.
        """
        most = np.minimum(self.below_headroom, self.by_period(self.upper))
        most = np.minimum(most, _supply_w(self.situation.site) * self.seconds)
        is_cheaper = self.import_price[1:] < self.import_price[0]
        return float((most - self.by_period(flow))[1:][is_cheaper].clip(0).sum())

    @property
    def least_discharge_w(self) -> Ints:
        vehicles = self.situation.vehicles
        return np.minimum(vehicles.min_power_w, vehicles.max_discharge_w)

    def _occupied(self, flow: Ints) -> Ints:
        """The room that each cell's charging takes, which is that of the minimum power at least."""
        least = self.situation.vehicles.least_w[self.vehicle] * self.seconds[self.period]
        return np.where(flow > 0, np.maximum(flow, least), 0)


def from_now(situation: Situation) -> Problem:
    """The problem of one replan.

    Its periods are the slots, cut at each departure. A vehicle that leaves five minutes into a slot draws its energy
    in those minutes, and the site's limit has to hold during them too. At a large site that would make too many
    periods, so a departure at 06:40 is planned as one at 06:30 if the vehicle can be full by then.

    That wastes nothing while enough others stay to use the limit. So if the needs come to over half of what the site
    can still supply, the last to leave keep their real departures: as many as could draw twice the limit. If more
    than `_MOST_CUTS` real departures remain, they are rounded down to whole minutes.
    """
    now, vehicles, leaves = situation.now, situation.vehicles, planned_departures(situation)
    if is_large(len(leaves)):
        slot, minute = leaves - leaves % SLOT_SECONDS, leaves - leaves % 60
        in_time = (slot > now) & (vehicles.need <= np.minimum(vehicles.max_charge_w, vehicles.taper_w) * (slot - now))
        if vehicles.need.sum() > (supply_w := _supply_w(situation.site)) * (leaves.max() - now) / 2:
            latest_first = np.argsort(-leaves, kind="stable")
            last = latest_first[np.cumsum(vehicles.max_charge_w[latest_first]) <= 2 * supply_w]
            in_time &= slot < slot[last].min(initial=slot.max())
        leaves = np.where(in_time, slot, np.where((minute > now) & ((~in_time).sum() > _MOST_CUTS), minute, leaves))
    slot_ends = np.arange(now - now % SLOT_SECONDS + SLOT_SECONDS, leaves.max(), SLOT_SECONDS)
    times = np.unique(np.concatenate(([now], slot_ends, leaves)))
    return laid_out(situation, times, np.full(len(leaves), now), leaves)


def _supply_w(site: Site) -> float:
    """The most that the site's connection carries on all its phases together."""
    by_fuse_w = NO_LIMIT_W if site.limit_a is None else site.limit_a * site.voltage * site.phases
    return min(float(limits_of(site)[0].watts), by_fuse_w)


def planned_departures(situation: Situation) -> Ints:
    """When each charge is to end: at the stated departure, less its margin where the vehicle has the time.

    A vehicle that is still there after its stated departure gets just the slots that it needs at full power.
    """
    vehicles, now, margin = situation.vehicles, situation.now, situation.vehicles.margin_seconds
    stated: Ints = np.minimum(vehicles.stated_departure, now + MAX_STAY_SECONDS)
    if not margin.any() and (stated > now).all():
        return stated
    done = now + np.maximum(vehicles.need, 0) // vehicles.max_charge_w
    soonest = (np.minimum(done, now + MAX_STAY_SECONDS) // SLOT_SECONDS + 1) * SLOT_SECONDS
    in_good_time: Ints = np.minimum(stated, np.maximum(soonest, stated - margin))
    return np.asarray(np.where(stated > now, in_good_time, soonest))


def laid_out(situation: Situation, times: Ints, comes: Ints, leaves: Ints) -> Problem:
    """The problem over these periods, with each vehicle there from `comes` to `leaves`."""
    site, vehicles, prices = situation.site, situation.vehicles, situation.tariff.prices
    seconds, slot = times[1:] - times[:-1], times[:-1] // SLOT_SECONDS
    building_w = situation.history.building_in(slot)
    room_w, wires = rooms(situation, times, building_w, site.limit_w, situation.history.unsteered_w)
    below_headroom_w = room_w
    if site.headroom and site.is_limited:
        kept_w = site.headroom * headroom_w(situation.history.stays, situation.now, int(room_w.mean()), site.timezone)
        below_headroom_w = room_w - kept_w.astype(np.int64).take(slot - slot[0], mode="wrap")
    import_price = surplus_price = forecast(prices.import_price, slot - prices.first_slot)
    if building_w.min() < 0:
        surplus_price = np.where(building_w < 0, forecast(prices.export_price, slot - prices.first_slot), import_price)

    first, end = times.searchsorted(comes, "right") - 1, times.searchsorted(leaves)
    offsets = np.concatenate(([0], np.cumsum(end - first)))
    vehicle = np.arange(len(first)).repeat(end - first)
    period = np.arange(offsets[-1]) + (first - offsets[:-1])[vehicle]
    present = seconds[period]
    present[offsets[:-1]] -= comes - times[first]
    present[offsets[1:] - 1] -= times[end] - leaves
    return Problem(
        situation=situation,
        times=times,
        seconds=seconds,
        # The surplus is always used first, so energy beyond it cannot be planned as the cheaper of the two.
        import_price=np.maximum(import_price, surplus_price),
        building_w=building_w,
        surplus=np.maximum(-building_w, 0) * seconds,
        surplus_price=surplus_price,
        room=room_w * seconds,
        below_headroom=below_headroom_w * seconds,
        wires=wires,
        need=vehicles.need,
        first=first,
        offsets=offsets,
        vehicle=vehicle,
        period=period,
        present=present,
        upper=vehicles.max_charge_w[vehicle] * present,
    )


def rooms(
    situation: Situation, times: Ints, building_w: Ints, limit_w: int | None, unsteered_w: Ints | None = None
) -> tuple[Ints, Wires]:
    """By period, the watts that all chargers together may draw, and the limits that cannot be folded into those.

    Given the export limit and the building's load with its sign turned, it is the room for discharge.
    """
    site, vehicles = situation.site, situation.vehicles
    limits, slot = limits_of(site), times[:-1] // SLOT_SECONDS
    taken_w = np.zeros((1, len(limits)), dtype=np.int64) if unsteered_w is None else unsteered_w
    taken_w = taken_w.take(slot - slot[0], axis=0, mode="clip")
    room_w = _usable_w((NO_LIMIT_W if limit_w is None else limit_w) - building_w - taken_w[:, 0])
    share = charger_shares(site, vehicles.circuit, vehicles.phases, vehicles.max_charge_w)[:, 1:]
    if len(limits) == 1:
        return room_w, Wires(share, taken_w[:, 1:])

    watts = np.array([limit.watts for limit in limits[1:]])
    sixths_w = (WHOLE * (watts - taken_w[:, 1:]) - np.outer(building_w, building_shares(site)[1:])).clip(0)
    is_even = (share == share[0]).all(axis=0) & (share[0] > 0)
    room_w = np.minimum(room_w, _usable_w((sixths_w[:, is_even] // share[0, is_even]).min(axis=1, initial=NO_LIMIT_W)))
    sixths_w = WHOLE * _usable_w(sixths_w // WHOLE)
    can_bind = np.maximum(vehicles.max_charge_w, vehicles.max_discharge_w) @ share > sixths_w.min(axis=0)
    kept = can_bind & ~is_even
    return room_w, Wires(share[:, kept], sixths_w[:, kept] * np.diff(times)[:, np.newaxis])


def _usable_w(room_w: Ints) -> Ints:
    """Rounded down to whole Wh in a slot, so that a full site is still within its limit as a meter counts."""
    return np.asarray(np.maximum(room_w - room_w % (JOULES_PER_WH // SLOT_SECONDS), 0))
