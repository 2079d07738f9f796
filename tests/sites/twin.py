"""The solver's twin: one replan as a plain linear program in kW and hours. It shares no code with plugbid's solver."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog


class Best(NamedTuple):
    kwh: float
    cost: float


class Twin:
    """One-way vehicles with no minimum charge, minimum power or taper.

    The columns are each vehicle's power in each period, then the site's export in each period, and then its peak.
    """

    def __init__(self, situation):
        self.situation, vehicles, now = situation, situation.vehicles, situation.now
        leaves = vehicles.stated_departure.tolist()
        self.times = sorted({now, *leaves, *range(now // 900 * 900 + 900, max(leaves), 900)})
        self.hours, slots = np.diff(self.times) / 3600, np.array(self.times[:-1]) // 900
        prices, building_w = situation.tariff.prices, situation.history.building_w
        self.bought, self.sold = prices.import_price[slots] / 1e6, prices.export_price[slots] / 1e6
        self.building = building_w[slots - slots[0]] / 1000 if len(building_w) else 0 * self.hours
        self.count, self.periods = len(vehicles), len(self.hours)
        self.most = [
            kw * (end <= leave) for kw, leave in zip(vehicles.max_charge_w / 1000, leaves, strict=True)
            for _, end in pairwise(self.times)
        ]  # fmt: skip

    def cost(self, kw):
        """What a total power in each period adds to the site's bill, in currency units."""

        def bill(net):
            return self.hours @ (net.clip(0) * self.bought + net.clip(max=0) * self.sold)

        return bill(self.building + kw) - bill(self.building) + self.peak_price * self.peak(self.building + kw)

    def peak(self, net):
        history = self.situation.history
        return max(net.max(), history.peak_w / 1000, history.building_w.max(initial=0) / 1000)

    @property
    def peak_price(self):
        return self.situation.site.peak.price / 1e6

    def best(self):
        """The most energy, and its least cost."""
        one, none = np.eye(self.periods), np.zeros((self.periods, 1))
        total = np.tile(one, self.count)
        rows = [np.hstack([np.kron(share, one), 0 * one, none]) for share, _ in self.limits()]
        rooms = [np.clip(room + 0 * self.hours, 0, None) for _, room in self.limits()]
        needs = np.kron(np.eye(self.count), self.hours)
        rows += [np.hstack([-total, -one, none]), np.hstack([total, 0 * one, none - 1])]
        rows += [np.pad(needs, ((0, 0), (0, self.periods + 1)))]
        rooms += [self.building, -self.building, self.situation.vehicles.requested_wh / 1000]
        bounds = [*((0, kw) for kw in self.most), *[(0, None)] * self.periods, (self.peak(self.building), None)]
        energy = np.pad(needs.sum(axis=0), (0, self.periods + 1))
        kwh = -linprog(-energy, np.vstack(rows), np.concatenate(rooms), bounds=bounds).fun
        prices = [np.tile(self.bought * self.hours, self.count), (self.bought - self.sold) * self.hours]
        costs = np.concatenate([*prices, [self.peak_price]])
        cheapest = linprog(costs, np.vstack([*rows, -energy]), np.concatenate([*rooms, [1e-9 - kwh]]), bounds=bounds)
        return Best(kwh, self.cost(total @ cheapest.x[: total.shape[1]]))

    def limits(self):
        """For each limit, the share of each vehicle's power that counts, and the kW that the vehicles may have."""
        site, vehicles = self.situation.site, self.situation.vehicles
        yield np.ones(self.count), site.limit_w / 1000 - self.building
        for number, fuse in enumerate((site, *site.circuits)):
            inside = np.array([number in self.feeders(circuit) for circuit in vehicles.circuit])
            if number and fuse.limit_w is not None:
                yield inside, fuse.limit_w / 1000
            for bit in (1, 2, 4) if fuse.limit_a is not None else ():
                pairs = zip(vehicles.phases.tolist(), vehicles.max_charge_w, strict=True)
                share = [
                    bool(on & bit) / on.bit_count() if on else 1 / 3 if watts > 8_000 else 1 for on, watts in pairs
                ]
                yield inside * share, round(fuse.limit_a * 230) / 1000 - (not number) * self.building / 3

    def feeders(self, circuit):
        return [circuit, *self.feeders(self.situation.site.circuits[circuit - 1].parent)] if circuit else [0]

    def outcome(self, plan):
        """The energy and the cost of a plan."""
        assert plan.times.tolist() == self.times
        kwh = np.bincount(plan.period, plan.joules, self.periods) / 3.6e6
        return Best(kwh.sum(), self.cost(kwh / self.hours))
