"""Some weeks of one synthetic garage, put through a study and through the gateway's own control code."""

import copy
import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from plugbid import api
from plugbid.day import Day
from plugbid.gateway.control.building import MeterReading
from plugbid.reports.tables import write_table
from plugbid.simulation.hardware import Car
from plugbid.sites.model import Prices
from plugbid.spot.scenario import synthetic
from tests.gateway.garage import ANN, DAY, HOUR, PASSWORD, Garage

DRIVERS = 8


@dataclass
class Weeks:
    """Drivers come home on most evenings. The building's load is the same on each day, and highest at 18:00."""

    market: object
    days: int
    keys: dict
    """Of the site. Both the scenario and the gateway's configuration get them."""
    told: str = "all"
    date: dt.date = dt.date(2025, 9, 1)

    def __post_init__(self):
        self.first = Day(self.date)
        self.start = self.first.start
        table = synthetic.sessions(self.first, self.days, seed=1)
        rows = [dict(zip(table, row, strict=True)) | {"max_charge_kw": 11} for row in zip(*table.values(), strict=True)]
        self.stays = [row for row in rows if int(row["driver"][-2:]) <= DRIVERS]
        self.prices = synthetic.prices(self.first, self.days, seed=1)
        self.price = np.rint(self.prices["price (EUR/MWh)"] * 1000).astype(np.int64).repeat(4)
        hours = np.arange(len(self.price)) // 4 % 24
        self.building_w = 1000 * np.rint(4 + 2 * np.cos((hours - 18) * np.pi / 12)).astype(np.int64)

    def studied(self, folder):
        """The Wh in each slot."""
        times = [self.first.iso(self.start + 900 * slot) for slot in range(len(self.price))]
        write_table(folder / "sessions.csv", {name: [row[name] for row in self.stays] for name in self.stays[0]})
        write_table(folder / "prices.csv", self.prices)
        write_table(folder / "load.csv", {"time": times, "load_kw": self.building_w / 1000})
        (folder / "scenario.toml").write_text("\n".join(["[sites]", *(f"{k} = {v!r}" for k, v in self.keys.items())]))
        files = {"sessions": "sessions.csv", "prices": "prices.csv", "base_load": "load.csv"}
        files = {flag: folder / name for flag, name in files.items()}
        schedule = api.plan("spot", folder / "scenario.toml", timezone="UTC", told=self.told, **files).tables[
            "schedule"
        ]
        slots = [(_seconds(start) - self.start) // 900 for start in schedule["start"]]
        return np.bincount(slots, schedule["energy_wh"], len(self.price))

    def live(self, folder, restart_at=None):
        """The same for obedient chargers. The gateway may be restarted once."""
        view = copy.copy(self.market.view)
        view.prices = self._published
        market = replace(self.market, view=view, start=self.start)
        meter = {"measures": "building", "worst_kw": 6, "silent_seconds": 900, "password": PASSWORD}
        site = self.keys | {"meter": meter, "energy_kwh": 20, "stay_hours": 8}
        tags = [{"id": f"tag {number}", "owner": ANN.address} for number in range(DRIVERS)]
        garage = Garage(folder / "live", market, DRIVERS, site=site, tags=tags)
        step = 900 if self.told == "all" else 300
        events = sorted(
            (_seconds(stay[kind]), kind == "arrival", place)
            for place, stay in enumerate(self.stays)
            for kind in ("arrival", "departure")
        )
        wh, clock = np.zeros(len(self.price)), garage.clock
        if self.told == "all":  # then a study knows the building, which the gateway does after a day
            for slot in range(-96, 0):
                garage.site.read_meter(MeterReading(self.building_w[slot % 96]), self.start + 900 * slot)
        while events:
            slot, is_whole = divmod(clock.now - self.start, 900)[0], clock.now % 900 == 0
            if clock.now == restart_at:
                garage.restart()
            if is_whole:
                garage.site.read_meter(MeterReading(self.building_w[slot]), clock.now)
            if clock.now % step == 0:
                for number, outlet in enumerate(garage.outlets):
                    if outlet.car:
                        garage.stations[number].record_on(1, garage.reading(number))
            if clock.now % DAY == 13 * HOUR:
                garage.site.outdate()
            while events and events[0][0] <= clock.now:
                _, comes, place = events.pop(0)
                (self._plug_in if comes else self._plug_out)(garage, self.stays[place])
            garage.settle()
            until = min([garage.site.plan_holds_until, *(event[0] for event in events[:1])])
            until = min(until, clock.now - clock.now % step + step)
            assert sum(outlet.power_w(clock.now) for outlet in garage.outlets) + self.building_w[slot] <= self.limit_w
            for outlet in garage.outlets:
                wh[slot] -= outlet.register_wh
                outlet.run(clock.now, until)
                wh[slot] += outlet.register_wh
            clock.now = until
        garage.close()
        return wh

    @property
    def limit_w(self):
        return 1000 * self.keys["limit_kw"]

    def cost(self, wh):
        """Of the chargers' energy, and of what they add to each month's peak."""
        months = np.array([self.first.local(self.start + 900 * slot).month for slot in range(len(wh))])
        load_w = 4 * wh + self.building_w
        rises_w = [load_w[months == month].max() - self.building_w.max() for month in set(months[: 96 * self.days])]
        return wh @ self.price / 1e9 + sum(rises_w) / 1000 * self.keys.get("peak_price", 0)

    def cost_on_arrival(self):
        """Of the energy, if each car drew 11 kW from the moment that it came."""
        paid = np.append(0, self.price.cumsum()) * 11 / 4e6
        first = np.array([_seconds(stay["arrival"]) - self.start for stay in self.stays]) / 900
        last = first + np.array([stay["energy_kwh"] for stay in self.stays]) * 4 / 11
        return np.diff(np.interp([first, last], np.arange(len(paid)), paid), axis=0).sum()

    def _plug_in(self, garage, stay):
        number, wanted_wh = int(stay["driver"][-2:]) - 1, round(1000 * stay["energy_kwh"])
        begun = garage.plug_in(number, f"tag {number}", Car(11_000, wanted_wh), is_silent=True)
        if self.told == "all":
            garage.stations[number].wish(begun, _seconds(stay["stated_departure"]), wanted_wh)

    def _plug_out(self, garage, stay):
        garage.plug_out(int(stay["driver"][-2:]) - 1)

    def _published(self, slot):
        """Tomorrow's prices come at 13:00."""
        known = self.price[: ((slot - self.start // 900 + 44) // 96 + 1) * 96]
        return Prices(self.start // 900, known, known)


def _seconds(text):
    return int(dt.datetime.fromisoformat(text).timestamp())
