"""What a way of charging comes to: its energy, money and peaks. Money is in units of the currency."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import JOULES_PER_WH
from plugbid.spot.accounts import plain_charging
from plugbid.spot.case import Case
from plugbid.spot.model import Charges, Energy
from plugbid.spot.solver.solve import SpotPlan
from plugbid.units import MICRO, WH_PER_KWH, Floats, Ints

_KW_PER_WH_IN_A_SLOT = JOULES_PER_WH / SLOT_SECONDS / WH_PER_KWH


@dataclass(frozen=True, eq=False)
class Charging:
    """`wh` has a value for each entry of `layout`."""

    case: Case
    layout: Energy
    wh: Floats | Ints

    @property
    def kwh(self) -> float:
        return float(self.wh.sum()) / WH_PER_KWH

    @property
    def energy_cost(self) -> float:
        """Rounded for each stay, as its bill is."""
        prices, slots = self.case.prices, self.layout.slot - self.case.prices.first_slot
        price = np.where(self.wh > 0, prices.import_price[slots], prices.export_price[slots])
        return float(np.trunc(np.bincount(self.layout.stay, price * self.wh) / WH_PER_KWH).sum()) / MICRO

    @property
    def wear(self) -> float:
        return float(np.maximum(-self.wh, 0).sum()) * self.case.terms.wear / WH_PER_KWH / MICRO

    @property
    def whole_cost(self) -> float:
        return self.energy_cost + self.wear + float(self.peak_cost.sum())

    def load_kw(self, site: int) -> Floats:
        """A site's mean power in each slot of the prices, with its other load."""
        case, entries = self.case, self.layout.entries_of(self.case.stays_by_site[site])
        slots = self.layout.slot[entries] - case.prices.first_slot
        chargers = np.bincount(slots, self.wh[entries], len(case.prices.import_price)) * _KW_PER_WH_IN_A_SLOT
        return np.asarray(chargers + case.building_w.get(case.sites[site].name, 0) / WH_PER_KWH).round(3)

    @property
    def peak_kw(self) -> Floats:
        """By site, like `peak_cost`."""
        return np.asarray(self._monthly_peaks_kw.max(axis=1))

    @property
    def peak_cost(self) -> Floats:
        prices = np.array([site.peak.price for site in self.case.sites]) / MICRO
        return np.asarray(self._monthly_peaks_kw[:, : self.months].sum(axis=1) * prices)

    @property
    def months(self) -> int:
        """How many are charged a peak: those that hold a day of arrivals."""
        return int(self.case.month_starts.searchsorted(self.case.stays.arrival.max(), "right"))

    @cached_property
    def _monthly_peaks_kw(self) -> Floats:
        prices, starts = self.case.prices, self.case.month_starts // SLOT_SECONDS
        firsts = np.maximum(starts[starts < prices.end_slot] - prices.first_slot, 0)
        return np.array([np.maximum.reduceat(self.load_kw(site), firsts) for site in range(len(self.case.sites))]).clip(
            0
        )


class Results:
    """A run as it was metered and billed, beside plain charging and foresight."""

    def __init__(self, case: Case, plan: SpotPlan, energy: Energy, charges: Charges) -> None:
        stays = case.stays
        self.case, self.plan, self.energy, self.charges = case, plan, energy, charges
        self.actual = Charging(case, energy, energy.wh)
        self.plain = Charging(
            case, energy, plain_charging(stays.arrival, stays.departure, stays.max_charge_w, energy).wh
        )
        self.foresight = Charging(case, plan.energy, plan.foresight_wh)
        self.compared = {limit_w: Charging(case, each, each.wh) for limit_w, each in plan.compared.items()}
        self.net_wh = energy.by_stay(energy.wh)
        self.shortfall_wh = shortfall_wh(case, energy)
        self.driver_gains = charges.plain_cost - charges.battery_wear - charges.total
        self.operator_gains = charges.total - charges.energy_cost
        """By stay, in token units."""

    def by_site(self, values: Ints) -> Ints:
        return np.array([values[stays].sum() for stays in self.case.stays_by_site])

    @property
    def starts_per_stay(self) -> float:
        """How often charging or discharging begins, on average over the stays that have any."""
        direction = np.sign(self.energy.wh)
        before = np.roll(direction, 1)
        before[self.energy.offsets[:-1]] = 0
        starts = self.energy.by_stay((direction != 0) & (direction != before))
        return float(starts.sum() / max(np.count_nonzero(starts), 1))

    @property
    def share_of_possible_saving(self) -> float | None:
        """None where foresight saves nothing, or delivers another amount of energy and so cannot be compared."""
        possible = self.plain.whole_cost - self.foresight.whole_cost
        if possible < 0.005 or abs(self.foresight.kwh - self.actual.kwh) > 1e-4 * self.foresight.kwh:
            return None
        return (self.plain.whole_cost - self.actual.whole_cost) / possible


def shortfall_wh(case: Case, energy: Energy) -> Ints:
    return (case.stays.requested_wh - energy.by_stay(energy.wh)).clip(0)


def in_currency(amounts: Ints) -> float:
    """The sum of amounts in token units."""
    return int(amounts.sum()) / MICRO
