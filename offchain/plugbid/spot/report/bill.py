"""A site's whole bill, as its own meter counts it: chargers, building and panels together."""

from dataclasses import dataclass, fields

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import JOULES_PER_WH
from plugbid.sites.peaks import Calendar, billed_w
from plugbid.spot.case import Case
from plugbid.units import MICRO, WH_PER_KWH, Floats


@dataclass(frozen=True)
class SiteBill:
    """The parts of a bill, in units of the currency and with VAT."""

    energy: float = 0
    """What building and chargers use, at the spot price less any subsidy, as if none of it came from surplus sun."""
    network: float = 0
    """The network charge on the same energy."""
    sun: float = 0
    """What the building's surplus takes off those two, by being exported or by charging a car."""
    peak: float = 0

    @property
    def total(self) -> float:
        return float(self.energy + self.network + self.sun + self.peak)

    def __add__(self, other: "SiteBill") -> "SiteBill":
        return SiteBill(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))


def site_bill(case: Case, site: int, chargers_w: Floats) -> SiteBill:
    """From the mean power of the site's chargers in each slot of the prices."""
    prices, building_w = case.prices, case.building_w.get(case.sites[site].name)

    def cost(power_w: Floats) -> float:
        return worth(power_w.clip(min=0) @ prices.import_price + power_w.clip(max=0) @ prices.export_price)

    def worth(price_times_w: Floats) -> float:
        return float(price_times_w) * SLOT_SECONDS / JOULES_PER_WH / WH_PER_KWH / MICRO

    used_w = chargers_w if building_w is None else chargers_w + building_w.clip(min=0)
    meter_w = chargers_w if building_w is None else chargers_w + building_w
    without_sun, network = cost(used_w), worth(used_w.clip(min=0) @ case.network_price)
    peak_price = case.sites[site].peak.price / MICRO
    return SiteBill(
        energy=without_sun - network,
        network=network,
        sun=0 if building_w is None else cost(meter_w) - without_sun,
        peak=peak_price and peak_price * float(billed_peaks_kw(case, site, meter_w).sum()),
    )


def billed_peaks_kw(case: Case, site: int, meter_w: Floats) -> Floats:
    """The peak that each month is charged for. The months are those that hold a day of the run."""
    rule, last_arrival = case.sites[site].peak, int(case.stays.arrival.max())
    calendar = Calendar.covering(case.day.timezone, rule.minutes, case.day.start, last_arrival)
    day_peaks_w = calendar.day_peaks_w(calendar.by_interval(case.prices.first_slot, meter_w) * SLOT_SECONDS)
    months = range(calendar.month[-1] + 1)
    return np.rint([billed_w(rule, day_peaks_w[calendar.month == month]) for month in months]) / WH_PER_KWH
