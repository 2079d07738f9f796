"""One month of one fleet, and its tables. Every amount is a sum over the bills on the chain."""

import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plugbid.reports.columns import Amounts
from plugbid.reports.content import Columns
from plugbid.spot.onchain.billed import BilledStays, billed_stays, site_loads
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.spot.onchain.structs import NO_LIMIT
from plugbid.statements.period import Period
from plugbid.statements.records import Lack, Records
from plugbid.units import WH_PER_KWH, Floats, Ints
from plugbid.wording import counted, exact_money


@dataclass(frozen=True, eq=False)
class Month:
    records: Records
    period: Period
    vat: float | None = None
    """A rate in place of the recorded ones."""

    @property
    def fleet(self) -> LedgerFleet:
        return self.records.fleet

    @property
    def currency(self) -> str:
        return self.fleet.opening["currency"]

    @cached_property
    def stays(self) -> BilledStays:
        """In order of arrival."""
        stays = self.period.stays_in(billed_stays(self.fleet), self.fleet.zone)
        return stays[np.argsort(stays.arrival, kind="stable")]

    @cached_property
    def drivers(self) -> dict[str, Ints]:
        """By address, each driver's rows of `stays`, in the order of their names."""
        rows = self.stays.rows_by(self.stays.owner)
        return {owner: rows[owner] for owner in sorted(rows, key=lambda owner: _as_listed(self.name_of(owner)))}

    @cached_property
    def short(self) -> list[Lack]:
        return self.records.short(self.stays)

    @cached_property
    def unbilled(self) -> list[Lack]:
        return sorted(self.records.unbilled(*self.period.bounds(self.fleet.zone)), key=lambda each: each.at)

    @cached_property
    def vat_rates(self) -> Floats | None:
        """Of each stay: the one that held at its arrival. None if no rate is known."""
        if not (rates := self.records.vat_rates() if self.vat is None else [(0, self.vat)]):
            return None
        since, rate = zip(*rates, strict=True)
        return np.asarray(np.array(rate)[(np.searchsorted(since, self.stays.arrival, side="right") - 1).clip(0)])

    @cached_property
    def vat_paid(self) -> Ints:
        """The part of each stay's payment that is VAT. Prices include it, so at 25% that is a fifth."""
        rates = 0 if self.vat_rates is None else self.vat_rates
        return np.asarray(np.rint(self.stays.paid * (rates / (1 + rates))).astype(np.int64))

    @property
    def is_over(self) -> bool:
        """Whether no more stays can begin in it."""
        return self.fleet.stage != "open" or time.time() >= self.period.bounds(self.fleet.zone)[1]

    def name_of(self, owner: str) -> str:
        return self.records.name_of(owner) or owner

    def notes(self) -> list[str]:
        """What the operator should know before sending the statements."""
        notes = [f"{self.period} is not over, so its statements may still change."] * (not self.is_over)
        if waiting := sum(each.is_waiting for each in self.unbilled):
            have = "has" if waiting == 1 else "have"
            notes.append(f"{counted(waiting, 'stay')} that began in it {have} no bill yet, and will be added to it.")
        if lost := [each for each in self.unbilled if not each.is_waiting]:
            wh, more = sum(each.wh or 0 for each in lost), any(each.wh is None for each in lost)
            amount = f"{'At least ' * more}{wh / WH_PER_KWH:,.3f} kWh" if wh else counted(len(lost), "stay")
            notes.append(f"{amount} could not be billed.")
        if loss := int(self.stays.uncollected.sum()):
            notes.append(f"Bills passed their reserves by {exact_money(loss, self.currency)}: the operator's loss.")
        if self.short:
            notes.append(f"{counted(len(self.short), 'stay')} left short.")
        notes += ["No VAT rate is known for this fleet, so none is shown."] * (self.vat_rates is None)
        return notes + [self.records.gap] * bool(self.records.gap)

    def tables(self) -> dict[str, Columns]:
        return {
            "drivers": self._drivers(),
            "sites": self._sites(),
            "stays": self._stays(),
            "unbilled": self._unbilled(),
        }

    def _drivers(self) -> Columns:
        owners, groups = list(self.drivers), list(self.drivers.values())
        return {
            "driver": list(map(self.name_of, owners)),
            "address": owners,
            "on_credit": list(map(self.records.is_on_credit, owners)),
            "stays": list(map(len, groups)),
            **self._sums(groups, self._bill_lines()),
        }

    def _sites(self) -> Columns:
        stays, by_site = self.stays, self.stays.rows_by(self.stays.site)
        loads = list(site_loads(self.fleet, stays))
        names, groups = [self.fleet.label_of("site", load.site) for load in loads], [by_site[x.site] for x in loads]
        lines = {name: self._bill_lines()[name] for name in ("total", "vat", "uncollected")}
        lines |= {"energy_cost": stays.energy_cost, "local_cost": stays.local_cost}
        limits_w = (int(load.import_limit_w[-1]) for load in loads)
        return {
            "site": names,
            "stays": list(map(len, groups)),
            "short_stays": [sum(each.site == name for each in self.short) for name in names],
            "peak_kw": [int(load.power_w.max()) / WH_PER_KWH for load in loads],
            "limit_kw": [None if limit_w == NO_LIMIT else limit_w / WH_PER_KWH for limit_w in limits_w],
            **self._sums(groups, lines | {"operator_kept": stays.paid - stays.grid_cost}),
        }

    def _stays(self) -> Columns:
        stays, fleet, numbers = self.stays, self.fleet, self.stays.number.tolist()
        names, short = {owner: self.name_of(owner) for owner in self.drivers}, {x.number: x for x in self.short}
        return {
            "stay": [fleet.label_of("stay", number) if "stay" in fleet.labels else str(number) for number in numbers],
            "driver": [names[owner] for owner in stays.owner],
            "address": stays.owner,
            "site": [fleet.label_of("site", site) for site in stays.site.tolist()],
            "charger": self.records.chargers(stays),
            "arrival": self._times(stays.arrival.tolist()),
            "departure": self._times(stays.departure.tolist()),
            "energy_wh": stays.energy_wh,
            **{name: Amounts(amounts) for name, amounts in self._bill_lines().items()},
            "currency": [self.currency] * len(stays),
            "shortfall_wh": [
                short[number].wh if number in short else None if self.records.gap else 0 for number in numbers
            ],
            "shortfall_cause": [short[number].cause if number in short else "" for number in numbers],
            "transaction": stays.transaction,
        }

    def _unbilled(self) -> Columns:
        return {
            "start": self._times([each.at for each in self.unbilled]),
            "driver": [each.owner and self.name_of(each.owner) for each in self.unbilled],
            "site": [each.site for each in self.unbilled],
            "charger": [each.charger for each in self.unbilled],
            "energy_wh": [each.wh for each in self.unbilled],
            "cause": [each.cause for each in self.unbilled],
        }

    def _bill_lines(self) -> dict[str, Ints]:
        stays = self.stays
        return {
            "total": stays.paid,
            "vat": self.vat_paid,
            "plain_cost": stays.plain_cost,
            "battery_wear": stays.wear,
            "profit_share": stays.profit_share,
            "fee": stays.fee,
            "uncollected": stays.uncollected,
        }

    def _sums(self, groups: Sequence[Ints], lines: dict[str, Ints]) -> Columns:
        def summed(values: Ints) -> Ints:
            return np.array([values[rows].sum() for rows in groups], dtype=np.int64)

        money = {name: Amounts(summed(amounts)) for name, amounts in lines.items()}
        return {"energy_wh": summed(self.stays.energy_wh), **money, "currency": [self.currency] * len(groups)}

    def _times(self, moments: Sequence[int]) -> list[str]:
        return [self.fleet.local(moment).isoformat() for moment in moments]


def _as_listed(name: str) -> str:
    """So that "Flat 2" comes before "flat 10"."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(12), name.casefold())
