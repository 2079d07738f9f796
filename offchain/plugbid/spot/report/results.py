"""What a way of charging comes to: its energy, money and peaks. Money is in units of the currency."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import JOULES_PER_WH
from plugbid.spot.accounts import plain_charging
from plugbid.spot.case import Case
from plugbid.spot.local import local_energy
from plugbid.spot.model import Charges, Energy
from plugbid.spot.report.bill import SiteBill, billed_peaks_kw, site_bill
from plugbid.spot.solver.balancer import balanced
from plugbid.spot.solver.solve import SpotPlan
from plugbid.units import MICRO, WH_PER_KWH, Floats, Ints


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
        """With local energy at its own price, and rounded for each stay, as its bill is."""
        prices, slots = self.case.prices, self.layout.slot - self.case.prices.first_slot
        both = prices.import_price[slots], prices.export_price[slots]
        grid_price, local_price = np.where(self.wh > 0, both, both[::-1])
        local_wh = local_energy(self.case, replace(self.layout, wh=np.rint(self.wh).astype(np.int64)))
        cost = grid_price * (self.wh - local_wh) + local_price * local_wh
        return float(np.trunc(np.bincount(self.layout.stay, cost) / WH_PER_KWH).sum()) / MICRO

    @property
    def wear(self) -> float:
        return float(np.maximum(-self.wh, 0).sum()) * self.case.terms.wear / WH_PER_KWH / MICRO

    @cached_property
    def level_wh(self) -> Floats:
        """By stay, the energy toward its request. At an efficiency of 0.9, giving back 8.1 kWh undoes 10."""
        efficiency = self.case.stays.vehicles.efficiency[self.layout.stay]
        return np.asarray(np.bincount(self.layout.stay, np.where(self.wh > 0, self.wh, self.wh / efficiency**2)), float)

    @cached_property
    def shortfall_wh(self) -> Ints:
        return self.beyond_request_wh(-1)

    def beyond_request_wh(self, sign: int) -> Ints:
        """By stay, how far it ends above its request, or with a `sign` of -1 below it.

        The losses of a slot's discharge are no whole Wh, so that much is let pass.
        """
        stays = self.case.stays
        doubt_wh = np.bincount(self.layout.stay, self.wh < 0) * (stays.vehicles.efficiency**-2 - 1)
        beyond_wh = np.rint(sign * (self.level_wh - stays.requested_wh))
        return np.where(beyond_wh > np.ceil(doubt_wh) + (doubt_wh > 0), beyond_wh, 0).astype(np.int64)

    @cached_property
    def bills(self) -> list[SiteBill]:
        """By site."""
        return [site_bill(self.case, site, self._chargers_w(site)) for site in range(len(self.case.sites))]

    @property
    def bill(self) -> SiteBill:
        return sum(self.bills, SiteBill())

    @property
    def whole_cost(self) -> float:
        return self.bill.total + self.wear

    @property
    def peak_cost(self) -> Floats:
        return np.array([bill.peak for bill in self.bills])

    def load_kw(self, site: int) -> Floats:
        """A site's mean power in each slot of the prices, with its other load."""
        return (self._meter_w(site) / WH_PER_KWH).round(3)

    @cached_property
    def peak_kw(self) -> Floats:
        """By site, the highest mean power in a slot."""
        return np.array([self.load_kw(site).max(initial=0) for site in range(len(self.case.sites))])

    def billed_peak_kw(self, site: int) -> float:
        """By the site's peak rule, in the month in which it is highest."""
        return float(billed_peaks_kw(self.case, site, self._meter_w(site)).max())

    def _meter_w(self, site: int) -> Floats:
        return self._chargers_w(site) + self.case.building_w.get(self.case.sites[site].name, 0)

    def _chargers_w(self, site: int) -> Floats:
        case, entries = self.case, self.layout.entries_of(self.case.stays_by_site[site])
        slots = self.layout.slot[entries] - case.prices.first_slot
        wh = np.bincount(slots, self.wh[entries], len(case.prices.import_price))
        return np.asarray(wh * (JOULES_PER_WH / SLOT_SECONDS), float)


@dataclass(frozen=True, eq=False)
class Baseline(Charging):
    """A plain load balancer that gives each stay what another way of charging gave it, so that their bills compare.

    What it has no room for is billed at the stay's mean import price, and adds nothing to the peak. What the other way
    took out of a battery for good is credited at the stay's highest.
    """

    wanted_wh: Ints
    """By stay, the other way's level."""

    @classmethod
    def beside(cls, other: Charging) -> "Baseline":
        whole_wh = np.rint(other.level_wh).astype(np.int64)
        return cls(other.case, other.layout, balanced(other.case, whole_wh.clip(0)), whole_wh)

    @property
    def missed_wh(self) -> Floats:
        """By stay."""
        return np.rint(self.wanted_wh - self.level_wh)

    @cached_property
    def bills(self) -> list[SiteBill]:
        case, layout, missed_wh = self.case, self.layout, self.missed_wh
        slots, firsts = layout.slot - case.prices.first_slot, layout.offsets[:-1]
        price, network = case.prices.import_price[slots], case.network_price[slots]
        mean_price, mean_network = (
            np.add.reduceat(each, firsts) / np.diff(layout.offsets) for each in (price, network)
        )
        worth = np.where(missed_wh > 0, mean_price, np.maximum.reduceat(price, firsts).clip(0))
        for_energy, for_network = (
            np.bincount(case.stays.site, missed_wh * each, len(case.sites)) / WH_PER_KWH / MICRO
            for each in (worth - mean_network, mean_network)
        )
        metered = Charging(case, layout, self.wh).bills
        return [bill + SiteBill(*rest) for bill, *rest in zip(metered, for_energy, for_network, strict=True)]


class Results:
    """A run as it was metered and billed, beside a plain load balancer, plain charging and foresight."""

    def __init__(self, case: Case, plan: SpotPlan, energy: Energy, charges: Charges) -> None:
        stays = case.stays
        self.case, self.plan, self.energy, self.charges = case, plan, energy, charges
        self.actual = Charging(case, energy, energy.wh)
        self.planned = Charging(case, plan.energy, plan.energy.wh)
        self.baseline = Baseline.beside(self.actual)
        self.plain = Charging(
            case, energy, plain_charging(stays.arrival, stays.departure, stays.max_charge_w, energy).wh
        )
        self.idle = Charging(case, energy, 0 * energy.wh)
        self.foresight = Charging(case, plan.energy, plan.foresight_wh)
        self.compared = {limit_w: Charging(case, each, each.wh) for limit_w, each in plan.compared.items()}
        self.net_wh = energy.by_stay(energy.wh)
        self.shortfall_wh = self.actual.shortfall_wh
        self.driver_gains = charges.plain_cost - charges.battery_wear - charges.total
        self.operator_gains = charges.total - charges.energy_cost
        """By stay, in token units."""

    @property
    def saving(self) -> float:
        """On the whole bill against the load balancer, less battery wear."""
        return self.baseline.whole_cost - self.actual.whole_cost

    @cached_property
    def balancer_shortfall_wh(self) -> int:
        """What a load balancer leaves undelivered when every driver asks it for all that they want."""
        if not self.shortfall_wh.any() and not (self.baseline.missed_wh > 0).any():
            return 0
        asked = Charging(self.case, self.energy, balanced(self.case, self.case.stays.requested_wh))
        return int(asked.shortfall_wh.sum())

    @property
    def is_short(self) -> bool:
        """Whether over 1% is undelivered. A saving as a percentage would then flatter the run."""
        return bool(100 * self.shortfall_wh.sum() > self.case.stays.requested_wh.sum())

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
        possible, best_wh = self.baseline.whole_cost - self.foresight.whole_cost, self.foresight.level_wh.sum()
        if possible < 0.005 or abs(best_wh - self.actual.level_wh.sum()) > 1e-4 * best_wh or self.is_short:
            return None
        return self.saving / possible


def in_currency(amounts: Ints) -> float:
    """The sum of amounts in token units."""
    return int(amounts.sum()) / MICRO
