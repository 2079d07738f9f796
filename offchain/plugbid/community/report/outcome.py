"""A run's outcome: who gains in plain words, the summary and the tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plugbid.community import accounts
from plugbid.community.case import Case
from plugbid.community.metering import Settlement
from plugbid.community.model import CommunityPlan
from plugbid.community.options import NAME
from plugbid.community.report import charts
from plugbid.community.solver.solve import Result
from plugbid.reports.columns import Values
from plugbid.reports.content import Columns, Figure, Figures, Outcome, Section, Table, tone_of
from plugbid.units import MICRO, WH_PER_KWH, Floats, Ints, money
from plugbid.wording import counted, listed

_WIDE_GAP = 0.005
_METER_NOISE = 0.05
"""A vehicle that is short by no more than this share of its charging is not named."""


def present(case: Case, result: Result, settlement: Settlement, notes: Sequence[str]) -> Outcome:
    """Bills, gains and energy follow `settlement`, which may rest on readings that deviate from the plan."""
    return _Report(case, result, settlement).outcome(notes)


@dataclass(frozen=True)
class _Report:
    case: Case
    result: Result
    settlement: Settlement

    @cached_property
    def bills(self) -> Ints:
        return self.result.community.fixed_cost + self.settlement.retail_costs + self.settlement.market_costs

    @property
    def savings(self) -> Ints:
        return self.settlement.savings

    @cached_property
    def fallback_bills(self) -> Ints:
        return self.bills + self.savings

    @cached_property
    def grid_fees(self) -> Ints:
        return accounts.grid_fees(self.result.community, self.settlement.paid)

    @property
    def saving_percent(self) -> float:
        return accounts.saving_percent(int(self.fallback_bills.sum()), int(self.bills.sum()))

    def outcome(self, notes: Sequence[str]) -> Outcome:
        community, result, currency = self.result.community, self.result, self.case.currency
        metered = CommunityPlan(self.settlement.schedule, self.settlement.paid)
        bills = charts.bills(community.ids.tolist(), self.bills, self.fallback_bills, currency)
        sections = [
            Section("Bills", [*bills, self._bills()]),
            charts.trades(community, metered.trades, currency),
            charts.energy(community, metered, result.fallback),
            charts.batteries(community, result.plan, result.fallback),
        ]
        return Outcome(
            market=NAME,
            title=f"Community market, {community.day.date}",
            participants=len(community),
            verdict=[*self._verdict(), *self._shortfall(), *self._unread()],
            highlights=[self._figures(), self._by_type()],
            notes=[*self._notes(), *notes],
            sections=[section for section in sections if section.blocks],
            summary=self._summary(),
            tables={"trades": self._trade_rows(), "schedule": self._schedule_rows(), "bills": self._bill_rows()},
            gains={
                "prosumers": int(self.savings[community.prosumers].sum()) / MICRO,
                "vehicles": int(self.savings[community.vehicles].sum()) / MICRO,
            },
        )

    def _amount(self, micro: int) -> str:
        """Two decimals, or as many as it takes to show a small amount."""
        decimals = 2 if not micro or abs(micro) >= MICRO // 100 else 7 - len(str(abs(int(micro))))
        return f"{money(abs(micro)):,.{decimals}f} {self.case.currency}"

    def _gain(self, who: str, members: Ints) -> str:
        gain = int(self.savings[members].sum())
        return f"{who} {'gain' if gain >= 0 else 'lose'} {self._amount(gain)}"

    def _verdict(self) -> list[str]:
        community, result = self.result.community, self.result
        saving, losers = int(self.savings.sum()), np.flatnonzero(self.savings < 0)
        if not len(result.plan.trades):
            return [
                f"No trade takes place, so every member pays its retailer as it would anyway. {self._why_no_trade()}"
            ]
        verdict = [
            f"The community pays {self._amount(saving)} ({abs(self.saving_percent):.2f}%) "
            f"{'less' if saving >= 0 else 'more'} than without the market. "
            f"{self._gain('Prosumers', community.prosumers)} and {self._gain('vehicles', community.vehicles)}."
        ]
        if len(losers):
            worst = self.savings.argmin()
            why = (
                "The meters differ from the plan, and the guarantee that nobody pays more holds only for the plan."
                if result.bills[worst] <= result.fallback_bills[worst]
                else "The guarantee that nobody pays more is switched off."
            )
            verdict.append(
                f"{len(losers):,} of {len(community):,} members {'pays' if len(losers) == 1 else 'pay'} more, "
                f"{community.ids[worst]} most of all, by {self._amount(self.savings[worst])}. {why}"
            )
        elif result.guarantee_cost:
            cost = self._amount(result.guarantee_cost)
            verdict.append(f"No member pays more. If some were allowed to, the community could save another {cost}.")
        else:
            verdict.append("No member pays more.")
        if fees := int(self.grid_fees.sum()):
            verdict.append(f"The buyers' bills include {self._amount(fees)} of grid fees.")
        return verdict

    def _shortfall(self) -> list[str]:
        short_wh = self.settlement.shortfall_wh
        short = np.flatnonzero(short_wh > _METER_NOISE * self.result.plan.schedule.charge_wh.sum(axis=1))
        if not len(short):
            return []
        names = listed(self.result.community.ids[short].tolist())
        return [f"By the meters, {names} drew {short_wh[short].sum() / WH_PER_KWH:,.2f} kWh less than planned."]

    def _unread(self) -> list[str]:
        meters, trades = self.case.meters, self.result.plan.trades
        if not meters:
            return []
        unread = np.union1d(*(side[meters.missing[side, trades.slot]] for side in (trades.seller, trades.buyer)))
        names = self.result.community.ids[unread].tolist()
        return [f"Readings are missing for {listed(names)}, so those trades go unpaid."] if names else []

    def _why_no_trade(self) -> str:
        community = self.result.community
        if not len(community.prosumers) or not len(community.vehicles):
            return "A market needs both prosumers and vehicles."
        if self.result.guarantee_cost:
            return f"Trades could save {self._amount(self.result.guarantee_cost)}, but only if somebody paid more."
        if self.result.timed_out:
            return "The time limit ended the search."
        return f"None was found that saves {'more than its grid fee' if community.terms.grid_fee else 'anything'}."

    def _figures(self) -> Figures:
        currency, trades = self.case.currency, self.settlement.paid
        saving, without = int(self.savings.sum()), money(self.fallback_bills.sum())
        return Figures(
            [
                Figure("Saving", money(saving), currency, f"{self.saving_percent:.2f}% of all bills", tone_of(saving)),
                Figure("All bills", round(money(self.bills.sum()), 2), currency, f"{without:,.2f} without the market"),
                Figure(
                    "Traded",
                    int(trades.energy_wh.sum()) / WH_PER_KWH,
                    "kWh",
                    f"in {counted(int(np.count_nonzero(trades.energy_wh)), 'trade')}",
                ),
                Figure("Proven gap", f"{100 * self.result.gap:.3f}", "%", "the most that a better plan could save"),
            ]
        )

    def _by_type(self) -> Table:
        community = self.result.community
        rows = []
        for kind in dict.fromkeys(community.types.tolist()):
            members = community.types == kind
            amounts = (each[members].sum() for each in (self.bills, self.fallback_bills, self.savings))
            rows.append([kind.capitalize(), int(members.sum()), *(round(money(amount), 2) for amount in amounts)])
        header = ("Who", "Members", "Bill", "Without the market", "Saving")
        note = "Every member but the vehicles is a prosumer: a home or business that can sell its solar energy."
        return Table(f"Who saves, in {self.case.currency}", header, rows, note)

    def _bills(self) -> Table:
        columns = self._bill_rows()
        names = ("member_id", "type", "fixed_cost", "retail_cost", "market_cost", "total", "fallback_cost", "saving")
        shown = charts.foremost(np.abs(self.savings))
        shown = shown[np.argsort(-self.savings[shown], kind="stable")]
        cells = [[columns[name][member] for name in names] for member in shown]
        rows = [[*row[:2], *(round(amount, 3) for amount in row[2:])] for row in cells]
        header = ("Member", "Type", "Fixed", "Retailer", "Trades", "Total", "Without the market", "Saving")
        note = f"Only trades are paid on chain. Negative is income. {charts.cut_short(shown, len(self.bills))}"
        return Table(f"Each member's bill, in {self.case.currency}", header, rows, note.strip())

    def _notes(self) -> list[str]:
        result, notes = self.result, list(self.case.notes)
        if result.timed_out:
            notes.append(
                f"The time limit ended the search. This is the best plan found, within {result.gap:.2%} of the best."
            )
        elif result.gap > _WIDE_GAP:
            notes.append(
                f"A better plan might save up to {result.gap:.1%} more, so a saving smaller than that is uncertain. "
                "The best plan is hard to find when prices reward passing retail energy through a battery."
            )
        if curtailed_wh := result.plan.schedule.curtailed_wh.sum():
            notes.append(f"{curtailed_wh / WH_PER_KWH:,.2f} kWh of solar energy go unused.")
        if unpaid_wh := int((result.plan.trades.energy_wh - self.settlement.paid.energy_wh).sum()):
            notes.append(f"The meters do not confirm {unpaid_wh / WH_PER_KWH:,.3f} kWh of the trades, which go unpaid.")
        return notes

    def _summary(self) -> dict[str, object]:
        community, result = self.result.community, self.result
        return {
            "date": community.day.date,
            "timezone": community.day.timezone,
            "slot_minutes": community.day.slot_seconds // 60,
            "currency": self.case.currency,
            "prosumers": len(community.prosumers),
            "vehicles": len(community.vehicles),
            "total_cost": money(self.bills.sum()),
            "fallback_cost": money(self.fallback_bills.sum()),
            "saving_percent": self.saving_percent,
            "planned_cost": money(result.bills.sum()),
            "lower_bound": money(int(np.floor(result.bound))),
            "gap": result.gap,
            "guarantee": result.guarantee,
            "guarantee_cost": money(result.guarantee_cost),
            "members_worse_off": int((self.savings < 0).sum()),
            "trades": len(result.plan.trades),
            "traded_wh": int(result.plan.trades.energy_wh.sum()),
            "paid_wh": int(self.settlement.paid.energy_wh.sum()),
            "shortfall_wh": int(self.settlement.shortfall_wh.sum()),
            "price_rule": community.terms.price_rule,
            "grid_fee": money(community.terms.grid_fee),
            "grid_fees": money(self.grid_fees.sum()),
            "solver": self.case.scenario.solver,
            "time_limit_reached": result.timed_out,
        }

    def _trade_rows(self) -> Columns:
        community, trades = self.result.community, self.result.plan.trades
        return {
            "slot": trades.slot,
            "start": np.array(community.day.labels())[trades.slot],
            "seller_id": community.ids[trades.seller],
            "buyer_id": community.ids[trades.buyer],
            "energy_wh": trades.energy_wh,
            "price": list(map(money, accounts.prices(community, trades.slot, trades.seller, trades.buyer))),
            "paid_wh": self.settlement.paid.energy_wh,
            "payment": list(map(money, accounts.payments(community, self.settlement.paid))),
            "grid_fee": list(map(money, self.grid_fees)),
        }

    def _schedule_rows(self) -> Columns:
        community, plan = self.result.community, self.result.plan
        flows, traded_wh, is_vehicle = plan.schedule, plan.trades.by_member(community), community.is_vehicle[:, None]
        energies: dict[str, Floats | Ints] = {
            "load_wh": community.load_wh,
            "pv_wh": community.pv_wh - flows.curtailed_wh,
            "import_wh": flows.import_wh,
            "export_wh": flows.export_wh,
            "charge_wh": flows.charge_wh,
            "discharge_wh": flows.discharge_wh,
            "stored_wh": flows.stored_wh(community),
            "sold_wh": traded_wh * ~is_vehicle,
            "bought_wh": traded_wh * is_vehicle,
            "home_charging_wh": flows.home_wh + community.at_homes(flows.home_wh),
            "trip_wh": community.trip_wh,
            "curtailed_wh": flows.curtailed_wh,
        }
        place = np.select([community.driving, community.at_home, is_vehicle], ["driving", "home", "parked"], "")
        return {
            "member_id": np.repeat(community.ids, community.day.slots),
            "slot": np.tile(np.arange(community.day.slots), len(community)),
            "start": community.day.labels() * len(community),
            **{name: energy.ravel().round(3) + 0 for name, energy in energies.items()},
            "place": place.ravel(),
        }

    def _bill_rows(self) -> dict[str, Values]:
        community = self.result.community
        amounts = {
            "total": self.bills,
            "fallback_cost": self.fallback_bills,
            "saving": self.savings,
            "fixed_cost": community.fixed_cost,
            "retail_cost": self.settlement.retail_costs,
            "market_cost": self.settlement.market_costs,
            "grid_fee": np.bincount(self.settlement.paid.buyer, self.grid_fees, len(community)).astype(np.int64),
        }
        return {
            "member_id": community.ids.tolist(),
            "type": community.types.tolist(),
            **{name: list(map(money, amount)) for name, amount in amounts.items()},
            "shortfall_wh": self.settlement.shortfall_wh,
        }
