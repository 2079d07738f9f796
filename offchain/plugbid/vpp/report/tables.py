"""A day's results as summary.json and the tables give them."""

from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from plugbid.reports.content import Columns
from plugbid.units import WH_PER_KWH, Ints, money, toward_zero, worth
from plugbid.vpp.accounts import NO_READING, TRADE_KINDS, Bills, Flows, readings_for, trades
from plugbid.vpp.case import Case
from plugbid.vpp.model import DRIVER, HOME, PROSUMER, Awards, total_by
from plugbid.vpp.solver.foresight import external_cost
from plugbid.vpp.solver.solve import PlantAccount, Study, plant_account

BY_THE_METER = "meter"
"""The limit of a stay that was awarded all that it needed, and drew less."""


@dataclass(frozen=True)
class Gain:
    """One type of user, summed."""

    members: int
    total: Decimal
    fallback_cost: Decimal
    gain: Decimal
    percent: float | None
    """The gain as a share of the fallback."""
    paper_percent: float | None
    """As the paper counts: the change in revenue (type 1) or cost, including what full home batteries export."""
    on_arrival_cost: Decimal
    """The fallback, had each vehicle charged at full power from its arrival."""


@dataclass(frozen=True)
class ChargingFigures:
    """The paper's Table 4 for one type of user. Each figure is a mean over its stays."""

    mean_kw: float
    peak_kw: float
    hours: float


@dataclass(frozen=True)
class VppResults:
    study: Study
    paid: Awards
    """The awards as metered."""
    bills: Bills
    flows: Flows | None = None
    """What the meters show, by member and slot. With none, all happened as awarded."""

    @property
    def case(self) -> Case:
        return self.study.plan.case

    @cached_property
    def plant(self) -> PlantAccount:
        """The plant runs the chargers, so it buys whatever they draw beyond the awards, and bills it to nobody."""
        account = plant_account(self.study.plan, self.paid, self.bills)
        return replace(account, grid_cost=account.grid_cost + worth(int(self.unbilled_wh @ self.case.external_price)))

    @cached_property
    def unbilled_wh(self) -> Ints:
        """By slot, what vehicles drew beyond their awards."""
        _, slot, drawn_wh = self._draws
        return total_by(slot, drawn_wh, self.case.slots) - total_by(
            self.paid.slot, self.paid.charged_wh, self.case.slots
        )

    @cached_property
    def shortfall_wh(self) -> Ints:
        """By stay, what the vehicle left without."""
        stay, _, drawn_wh = self._draws
        needed_wh = self.case.stays.needed_wh
        return np.asarray(np.maximum(needed_wh - total_by(stay, drawn_wh, len(needed_wh)), 0))

    @cached_property
    def limits(self) -> dict[int, str]:
        """For each stay that ends short, the limit that forced it, or else the meter's reading."""
        return {stay: self.study.limits.get(stay, BY_THE_METER) for stay in np.flatnonzero(self.shortfall_wh).tolist()}

    @cached_property
    def unread(self) -> list[str]:
        """The members with an award that stands because its reading is missing."""
        if not self.flows:
            return []
        awards = self.study.plan.awards
        read = readings_for(awards, self.flows)
        is_unread = (read.charged_wh == NO_READING) & (awards.charged_wh > 0)
        is_unread |= (read.delivered_wh == NO_READING) & (awards.delivered_wh > 0)
        return [self.case.members.ids[member] for member in np.unique(awards.member[is_unread]).tolist()]

    @cached_property
    def _draws(self) -> tuple[Ints, Ints, Ints]:
        """The stay, the slot and the Wh of all charging. Outside a stay it counts toward the one before, if any."""
        case, stays, awards = self.case, self.case.stays, self.study.plan.awards
        drawn_wh = np.zeros((len(case.members), case.slots), dtype=np.int64)
        drawn_wh[awards.member, awards.slot] = awards.charged_wh
        if self.flows:
            drawn_wh = np.where(self.flows.charged_wh == NO_READING, drawn_wh, self.flows.charged_wh)
        member, slot = np.nonzero(drawn_wh * np.isin(np.arange(len(drawn_wh)), stays.member)[:, None])
        latest = np.searchsorted(stays.member * case.slots + stays.arrival, member * case.slots + slot, "right") - 1
        return np.maximum(latest, np.searchsorted(stays.member, member)), slot, drawn_wh[member, slot]

    @cached_property
    def on_arrival_cost(self) -> Ints:
        """By member: the fallback, with each stay's billed energy taken as early as its charger allows."""
        case, stays, paid = self.case, self.case.stays, self.paid
        order = stays.member * case.slots + stays.arrival
        charged = paid.charged_wh > 0
        stay = np.searchsorted(order, (paid.member * case.slots + paid.slot)[charged], "right") - 1
        taken_wh = total_by(stay, paid.charged_wh[charged], len(order))
        so_far = ((np.arange(case.slots + 1)[:, None] - stays.arrival) * stays.charger_wh).clip(0, taken_wh)
        bought = total_by(stays.member, case.external_price @ np.diff(so_far, axis=0), len(case.members))
        sold = total_by(paid.member, paid.delivered_wh * case.feed_in_price[paid.slot], len(case.members))
        return toward_zero(bought - sold, WH_PER_KWH)

    @cached_property
    def gains(self) -> dict[int, Gain]:
        return {user_type: self._gain(user_type) for user_type in (HOME, DRIVER, PROSUMER)}

    @cached_property
    def charging(self) -> dict[int, ChargingFigures]:
        case, stays, (stay, slot, charged) = self.case, self.case.stays, self._draws
        peak, last = np.zeros_like(stays.member), stays.arrival.copy()
        np.maximum.at(peak, stay, charged)
        np.maximum.at(last, stay, slot)
        hours = (last + 1 - stays.arrival) * case.day.slot_hours
        mean_kw = total_by(stay, charged, len(peak)) / WH_PER_KWH / hours
        peak_kw = peak / WH_PER_KWH / case.day.slot_hours
        groups = {kind: (case.members.types[stays.member] == kind) & (peak > 0) for kind in (DRIVER, PROSUMER)}
        return {
            kind: ChargingFigures(*(float(values[group].mean()) for values in (mean_kw, peak_kw, hours)))
            for kind, group in groups.items()
            if group.any()
        }

    @cached_property
    def area_kwh(self) -> dict[str, float]:
        members = self.case.members
        delivered = total_by(members.area[self.paid.member], self.paid.delivered_wh, len(members.areas))
        return dict(zip(members.areas, (delivered / WH_PER_KWH).tolist(), strict=True))

    def summary(self) -> dict[str, Any]:
        case, study, plan = self.case, self.study, self.study.plan
        energy = {
            "traded": self.paid.sold_wh,
            "swapped": self.paid.swapped_wh,
            "grid": self.paid.grid_wh,
            "unbilled": self.unbilled_wh,
            "procured": plan.procured_wh,
            "renewable": case.renewable_wh,
            "spilled": plan.spilled_wh,
            "stored_at_start": case.plant.initial_wh,
            "stored_at_end": plan.storage_wh[-1],
            "shortfall": self.shortfall_wh,
        }
        return {
            "date": case.day.date,
            "timezone": case.day.timezone,
            "currency": case.currency,
            "slots": case.slots,
            "gains": {f"type_{kind}": asdict(gain) for kind, gain in self.gains.items()},
            "plant_profit": money(self.plant.profit),
            "plant_account": {line: money(amount) for line, amount in asdict(self.plant).items()},
            "plant_limits": asdict(case.plant),
            "max_regret": money(study.regret.gain if study.regret else 0),
            "charging": {f"type_{kind}": asdict(figures) for kind, figures in self.charging.items()},
            "area_kwh": self.area_kwh,
            "energy_kwh": {name: int(np.sum(wh)) / WH_PER_KWH for name, wh in energy.items()},
            "procurement": {
                "method": case.rules.procurement,
                "look_ahead": case.rules.look_ahead,
                "external_cost": money(external_cost(plan)),
                "perfect_foresight_cost": money(study.foresight_cost),
            },
            "profit_by_look_ahead": {slots: money(profit) for slots, (profit, _) in study.by_look_ahead.items()},
        }

    def tables(self) -> dict[str, Columns]:
        awards = self.study.plan.awards
        tables = {"slots": self._slots(), "trades": self._trades(awards), "bills": self._bills()}
        if not np.array_equal(awards.columns, self.paid.columns):
            tables["metered_trades"] = self._trades(self.paid)
        return tables

    def _slots(self) -> Columns:
        case, plan = self.case, self.study.plan
        return {
            "slot": np.arange(case.slots),
            "start": case.day.labels(case.slots),
            "external_price": _amounts(case.external_price),
            "feed_in_price": _amounts(case.feed_in_price),
            "base_price": [money(slot.quote.base_price) for slot in plan.slots],
            "storage_wh": plan.storage_wh,
            "procured_wh": plan.procured_wh,
            "renewable_wh": case.renewable_wh,
            "spilled_wh": plan.spilled_wh,
            "base_wh": [slot.quote.base_wh for slot in plan.slots],
        }

    def _trades(self, awards: Awards) -> Columns:
        case, members = self.case, self.case.members
        slot, member, kind, energy_wh, price = trades(awards, case.external_price, case.rules.swap_price)
        return {
            "slot": slot,
            "member_id": [members.ids[each] for each in member.tolist()],
            "area": [members.areas[each] for each in members.area[member].tolist()],
            "kind": [TRADE_KINDS[each] for each in kind.tolist()],
            "energy_wh": energy_wh,
            "price": _amounts(price),
        }

    def _bills(self) -> Columns:
        members, stays = self.case.members, self.case.stays
        limits = [""] * len(members)
        for stay, limit in self.limits.items():
            limits[stays.member[stay]] = limit
        return {
            "member_id": members.ids,
            "type": members.types,
            "total": _amounts(self.bills.total),
            "fallback_cost": _amounts(self.bills.fallback),
            "shortfall_wh": total_by(stays.member, self.shortfall_wh, len(members)),
            "shortfall_limit": limits,
            "needed_wh": total_by(stays.member, stays.needed_wh, len(members)),
            "exported_wh": self.study.plan.exported_wh.sum(axis=0),
            "on_arrival_cost": _amounts(self.on_arrival_cost),
        }

    def _gain(self, user_type: int) -> Gain:
        case, paid = self.case, self.paid
        group = case.members.types == user_type
        total, fallback = int(self.bills.total[group].sum()), int(self.bills.fallback[group].sum())
        exports = worth(int(case.feed_in_price @ self.study.plan.exported_wh[:, group].sum(axis=1)))
        at_grid = worth(int((paid.charged_wh * group[paid.member]) @ case.external_price[paid.slot]))
        before = fallback - exports if user_type == HOME else at_grid
        return Gain(
            members=int(group.sum()),
            total=money(total),
            fallback_cost=money(fallback),
            gain=money(fallback - total),
            percent=100 * (fallback - total) / abs(fallback) if fallback else None,
            paper_percent=100 * (total - exports - before) / before if before else None,
            on_arrival_cost=money(self.on_arrival_cost[group].sum()),
        )


def _amounts(micro: Ints) -> list[Decimal]:
    return [money(each) for each in micro.tolist()]
