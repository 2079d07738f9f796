"""A driver's statement of a day-ahead day, at any stage."""

from typing import get_args

import numpy as np

from plugbid.chain import profiles
from plugbid.chain.abi import life_cycle
from plugbid.chain.contract import Event
from plugbid.chain.stages import Stage
from plugbid.dayahead.model import Prices
from plugbid.dayahead.onchain import abi, runs
from plugbid.dayahead.onchain.billing import BILLING, Billing, Deviation
from plugbid.dayahead.onchain.pages import fallback_of
from plugbid.dayahead.onchain.structs import fleet_of, prices_of
from plugbid.dayahead.scenario.keys import Fallback
from plugbid.dayahead.solver.baselines import for_what_was_taken
from plugbid.ledger.days import LedgerDay
from plugbid.ledger.headlines import (
    EXACT,
    BillLine,
    Totals,
    cents,
    headlines,
    in_cents,
    kwh,
    kwh_apart,
    paragraphs,
    short_bill,
)
from plugbid.ledger.links import linked, linked_kwh, linked_money
from plugbid.reports.content import Block, Cell, Chart, Figure, Figures, Section, Series, Table, clock_labels
from plugbid.reports.names import WAYS_OF_CHARGING
from plugbid.units import BASIS_POINTS, MICRO, WH_PER_KWH, Floats, Ints, worth
from plugbid.wording import counted


def statement(day: LedgerDay, owner: str, billing: Billing = BILLING) -> list[Section]:
    """For an owner who has placed a bid."""
    placed, scheduled = day.last(abi.BidPlaced, owner), day.last(abi.VehicleScheduled, owner)
    billed, closed = day.last(abi.VehicleBilled, owner), day.last(life_cycle.EntryClosed, owner)
    assert placed is not None
    prices, bid = prices_of(day), _bid(day, placed, scheduled)
    if day.is_void_for(owner):
        return [Section(EXACT, [bid])]
    if not (scheduled and prices):
        if day.stage >= Stage.PROPOSED:
            left_out = Section("No schedule", [], "The plan leaves your bid out, so you pay nothing.")
            return [left_out, Section(EXACT, [bid])]
        asked_wh = placed.args["bid"]["targetWh"] - placed.args["bid"]["initialWh"]
        asked = Figure("Energy asked for", kwh(asked_wh), "kWh", "into the battery")
        return [Section("", [Figures([asked, _cap(day, placed.args["bid"])])]), Section(EXACT, [bid])]

    stay = _Stay(day, billing, placed, scheduled, prices)
    if stay.metered and billed and closed:
        bill = _Bill(stay, stay.metered, billed, closed)
        figures, exact = bill.headlines(), [bill.exact(), bid]
        text = paragraphs(bill.saving_in_words(), _deviation_in_words(stay))
        story = Section("Your bill", [bill.short(), *_battery_chart(stay)], text)
    else:
        energy = Figure("Energy" if stay.metered else "Energy planned", kwh(stay.net_wh), "kWh", stay.energy_note)
        cost = worth(int(stay.energy_wh.clip(0) @ stay.charge_price))
        charging = Figure("Charging costs", cents(cost), day.currency, "before the fee and what is paid back")
        figures, exact = [energy, charging, _cap(day, stay.bid)], [bid]
        story = Section("Your plan", _battery_chart(stay), _deviation_in_words(stay))
    sections = [
        Section("", [Figures([*figures, _battery_figure(stay)])]),
        story,
        Section("When it charged" if stay.metered else "When it charges", _energy_charts(stay)),
        Section(EXACT, [*exact, *_by_slot(stay)]),
    ]
    return [section for section in sections if section.blocks or section.text]


class _Stay:
    """One vehicle's schedule and readings, with a value for each slot from that of its arrival."""

    def __init__(
        self,
        day: LedgerDay,
        billing: Billing,
        placed: Event[abi.BidPlaced],
        scheduled: Event[abi.VehicleScheduled],
        prices: Prices,
    ) -> None:
        self.day, self.billing, self.terms = day, billing, billing.terms_of(day)
        self.bid, self.scheduled = placed.args["bid"], scheduled
        self.metered = day.last(abi.VehicleMetered, placed.args["owner"])
        self.vehicle = fleet_of([self.bid])
        self.planned_wh = runs.unpack([scheduled.args["schedule"]], self.vehicle, self.terms.start)[0].astype(np.int64)
        packed = self.metered.args["metered"] if self.metered else b""
        # The meter lists nothing where every reading equals the schedule.
        read_wh = profiles.unpack([packed])[0] if packed else self.planned_wh
        self.missing = read_wh == profiles.MISSING
        self.energy_wh: Ints = np.where(self.missing, self.planned_wh, read_wh)
        """The readings, with the schedule where there are none."""

        first = int(self.vehicle.first_slot(self.terms.start)[0])
        slots = slice(first, first + len(self.planned_wh))
        self.edges = clock_labels(day.day, slots.stop + 1)[first:]
        """The time at which each slot starts, and that at which the last ends."""
        self.charge_price, self.tariff = prices.charge[self.terms.periods[slots]], self.terms.tariff[slots]
        self.net_wh = int(self.energy_wh.sum())
        self.charged_wh, self.discharged_wh = _both_ways(self.energy_wh)
        self.is_off_schedule = bool((self.energy_wh != self.planned_wh).any())

    @property
    def energy_note(self) -> str:
        return f"{kwh(self.charged_wh)} charged, {kwh(self.discharged_wh)} given back" if self.discharged_wh else ""

    def battery_percent(self, energy_wh: Ints) -> Floats:
        """At each of the `edges`."""
        efficiency = self.bid["efficiencyBps"] / BASIS_POINTS
        stored_wh = np.where(energy_wh > 0, energy_wh * efficiency, energy_wh / efficiency)
        level_wh = self.bid["initialWh"] + np.append(0, stored_wh.cumsum())
        return np.asarray(100 * level_wh / max(self.bid["capacityWh"], 1)).clip(0, 100)

    @property
    def target_percent(self) -> float:
        return 100 * self.bid["targetWh"] / max(self.bid["capacityWh"], 1)


class _Bill:
    """A stay that has been paid for."""

    def __init__(
        self,
        stay: _Stay,
        metered: Event[abi.VehicleMetered],
        billed: Event[abi.VehicleBilled],
        closed: Event[life_cycle.EntryClosed],
    ) -> None:
        self.stay, self.metered, self.billed, self.closed = stay, metered, billed, closed
        self.currency, self.paid = stay.day.currency, closed.args["paid"]
        self.total = self.paid + metered.args["wear"]
        taken = stay.vehicle, stay.terms, stay.planned_wh.sum(keepdims=True), stay.energy_wh.sum(keepdims=True)
        self.baselines = {name: for_what_was_taken(name, *taken) for name in get_args(Fallback)}
        self.fallback, self.way = self.baselines[fallback_of(stay.day)], WAYS_OF_CHARGING[fallback_of(stay.day)]

    def headlines(self) -> list[Figure]:
        stay, saved = self.stay, int(self.fallback.cost[0]) - self.total
        *figures, saving = headlines(
            Totals(stay.net_wh, self.paid, saved, f"against {self.way}"), self.currency, stay.energy_note
        )
        if not stay.billing.has_tariff:
            room = stay.bid["maxCost"] - self.total
            label = "Under your cap by" if room >= 0 else "Over your cap by"
            saving = Figure(label, cents(abs(room)), self.currency, "the cap is the total that you signed for")
        return [*figures, saving]

    def saving_in_words(self) -> str:
        paid, total = in_cents(abs(self.paid), self.currency), in_cents(self.total, self.currency)
        opening = f"You {'earned' if self.paid < 0 else 'paid'} {paid}."
        if not self.stay.billing.has_tariff:
            return (
                f"{opening} Counting battery wear, which is paid to nobody, your total is {total}, and you signed for "
                f"at most {in_cents(self.stay.bid['maxCost'], self.currency)}. This day's contract holds no tariff, "
                "so it cannot tell what charging on arrival would have cost."
            )
        otherwise = in_cents(int(self.fallback.energy_cost[0]), self.currency)
        when = self.way.removeprefix("charging ")
        sentence = f"{opening} Charging to the same level {when}, at the tariff, would have cost {otherwise}."
        if not self.fallback.fleet_load_kw.any():
            sentence = f"{opening} Your battery ended no fuller, so {self.way} would have cost nothing."
        if cents(self.metered.args["wear"] - int(self.fallback.wear[0])):
            with_wear = in_cents(int(self.fallback.cost[0]), self.currency)
            sentence += f" The saving counts battery wear too. With it, your total is {total} against {with_wear}."
        if self.stay.net_wh < 0:
            sentence += f" You gave back {kwh(-self.stay.net_wh)} kWh more than you charged."
            sentence += " The saving does not count the cost of replacing that."
        return sentence

    def short(self) -> Table:
        lines, terms = self.metered.args, self.stay.terms
        paid_back_wh = round(lines["compensation"] * WH_PER_KWH / terms.compensation) if terms.compensation else 0
        shown = [
            BillLine("Charging", lines["energyCost"] - lines["deviationCharge"], self.stay.charged_wh),
            BillLine("Discharging", -lines["compensation"], -paid_back_wh),
            BillLine("Deviation charge", lines["deviationCharge"]),
            BillLine("Agent's fee", terms.fee),
            BillLine("Share of the agent's profit", -self.billed.args["profitShare"]),
            BillLine("Refund down to your cap", -self.billed.args["capRefund"]),
        ]
        return short_bill(shown, self.paid, self.currency)

    def exact(self) -> Table:
        opened, metered, billed, lines = self.stay.day.opened, self.metered, self.billed, self.metered.args
        rows: list[list[Cell]] = [
            ["Energy", linked_money(metered, lines["energyCost"] - lines["deviationCharge"])],
            ["Deviation from the schedule", linked_money(metered, lines["deviationCharge"])],
            ["Agent's fee", linked_money(opened, self.stay.terms.fee)],
            ["Discharge compensation", linked_money(metered, -lines["compensation"])],
            ["Profit share", linked_money(billed, -billed.args["profitShare"])],
            ["Refund above the cap", linked_money(billed, -billed.args["capRefund"])],
            ["Paid from the deposit", linked_money(self.closed, self.paid)],
            ["Battery wear, paid to nobody", linked_money(metered, lines["wear"])],
            ["Total", linked_money(self.closed, self.total)],
        ]
        note = "Computed by the contract. Negative is income."
        if self.stay.billing.has_tariff:
            rows.append(["Total if charged on arrival", linked_money(opened, self.baselines["disordered"].cost[0])])
            rows.append(["Total if charged off-peak", linked_money(opened, self.baselines["off-peak"].cost[0])])
            rows.append(
                ["Total in the tariff's cheapest slots", linked_money(opened, self.baselines["orderly"].cost[0])]
            )
            note = "The contract computed the bill. The last three lines follow from its tariff. Negative is income."
        return Table("Bill", ("Line", self.currency), rows, note, sums=(6, 8))


def _both_ways(energy_wh: Ints) -> tuple[int, int]:
    """The Wh charged, and the Wh discharged."""
    return int(energy_wh.clip(0).sum()), int((-energy_wh).clip(0).sum())


def _deviation_in_words(stay: _Stay) -> str:
    """Sentences on how the readings differ from the schedule. Empty until the readings are posted."""
    if not stay.metered:
        return ""
    sentences, charge = [], stay.metered.args["deviationCharge"]
    if stay.is_off_schedule:
        sentences.append(_what_the_meter_shows(stay))
    if unpaid_wh := int((stay.planned_wh.clip(max=0) - stay.energy_wh).clip(0).sum()):
        sentences.append(f"Of the discharge, {kwh(unpaid_wh)} kWh were not scheduled and earn nothing.")
    if charge:
        deviation = Deviation(charge, stay.vehicle, stay.planned_wh, stay.energy_wh, stay.charge_price, stay.tariff)
        reason = stay.billing.charged_for(stay.terms, deviation)
        sentences.append(f"The deviation charge of {in_cents(charge, stay.day.currency)} is for {reason}.")
    elif stay.is_off_schedule:
        sentences.append("There is no deviation charge.")
    if stay.missing.any():
        unread = "your stay" if stay.missing.all() else counted(int(stay.missing.sum()), "slot")
        sentences.append(f"The meter has no reading for {unread}. {stay.billing.missing_reading}")
    return " ".join(sentences)


def _what_the_meter_shows(stay: _Stay) -> str:
    to_charge_wh, to_discharge_wh = _both_ways(stay.planned_wh)
    if not stay.energy_wh.any():
        return f"The meter shows no charging at all, where {kwh(to_charge_wh)} kWh were scheduled."
    ways = (("charged", stay.charged_wh, to_charge_wh), ("discharged", stay.discharged_wh, to_discharge_wh))
    clauses = [
        "{1} kWh {0} where {2} were scheduled".format(verb, *kwh_apart(read_wh, planned_wh))
        for verb, read_wh, planned_wh in ways
        if read_wh != planned_wh
    ]
    moved_wh = int((stay.energy_wh - stay.planned_wh).clip(0).sum())
    return (
        f"The meter shows {', and '.join(clauses) or f'the scheduled energy, but {kwh(moved_wh)} kWh at other times'}."
    )


def _cap(day: LedgerDay, bid: abi.Bid) -> Figure:
    return Figure("Your cap", cents(bid["maxCost"]), day.currency, "the most that this energy can cost, with wear")


def _battery_figure(stay: _Stay) -> Figure:
    level, target = stay.battery_percent(stay.energy_wh), stay.target_percent
    return Figure("Battery", f"{level[0]:.0f} → {level[-1]:.0f}", "%", f"you asked for {target:.0f}%")


def _battery_chart(stay: _Stay) -> list[Block]:
    if not (stay.planned_wh.any() or stay.energy_wh.any()):
        return []
    is_read = stay.metered and not stay.missing.all()
    series = [Series("By the meter" if is_read else "Scheduled", stay.battery_percent(stay.energy_wh))]
    series.append(Series("Asked for", [stay.target_percent] * len(stay.edges), dashed=True))
    if stay.is_off_schedule:
        series.append(Series("Scheduled", stay.battery_percent(stay.planned_wh), dashed=True))
    note = "Worked out from the level in your bid. No meter reads the battery itself."
    return [Chart("Your battery", "line", stay.edges, series, "% full", note=note)]


def _energy_charts(stay: _Stay) -> list[Block]:
    if not (stay.planned_wh.any() or stay.energy_wh.any()):
        return []
    labels, planned = stay.edges[:-1], stay.planned_wh / WH_PER_KWH
    energy = [Series("Scheduled and metered" if stay.metered else "Scheduled", planned)]
    if stay.is_off_schedule or stay.missing.any():
        read = np.where(stay.missing, np.nan, stay.energy_wh / WH_PER_KWH)
        energy = [Series("Metered", read), Series("Scheduled", planned, dashed=True)]
    prices = [Series("Your price", stay.charge_price / MICRO)]
    prices += [Series("Tariff", stay.tariff / MICRO, dashed=True)] * stay.billing.has_tariff
    note = "Discharge is negative." if min(stay.planned_wh.min(), stay.energy_wh.min()) < 0 else ""
    return [
        Chart("Energy", "step", labels, energy, "kWh in a slot", note=note),
        Chart("Price of charging", "step", labels, prices, f"{stay.day.currency} per kWh"),
    ]


def _by_slot(stay: _Stay) -> list[Block]:
    """A driver is paid the compensation for a discharge. The posted discharge price is the agent's."""
    day, metered, posted = stay.day, stay.metered, stay.day.events(abi.PricesPosted)[0]

    def price(slot: int) -> Cell:
        if stay.energy_wh[slot] > 0:
            return linked_money(posted, stay.charge_price[slot])
        is_paid = stay.energy_wh[slot] < 0 and stay.planned_wh[slot] < 0 and not stay.missing[slot]
        return linked_money(day.opened, stay.terms.compensation) if is_paid else None

    rows: list[list[Cell]] = [
        [
            stay.edges[slot],
            linked_kwh(stay.scheduled, stay.planned_wh[slot]),
            linked_kwh(metered, stay.energy_wh[slot]) if metered and not stay.missing[slot] else None,
            price(slot),
        ]
        for slot in np.flatnonzero((stay.planned_wh != 0) | (stay.energy_wh != 0)).tolist()
    ]
    header = ("From", "Scheduled, kWh", "Metered, kWh", f"Your price, {day.currency} per kWh")
    note = "Idle slots are left out." + " A discharge is negative, and earns its price." * bool(stay.discharged_wh)
    return [Table("By slot", header, rows, note)] if rows else []


def _bid(day: LedgerDay, placed: Event[abi.BidPlaced], scheduled: Event[abi.VehicleScheduled] | None) -> Table:
    bid = placed.args["bid"]
    arrival, departure = (f"{day.day.local(moment):%a %H:%M}" for moment in (bid["arrival"], bid["departure"]))
    rows: list[list[Cell]] = [
        ["Arrives", linked(placed, arrival), ""],
        ["Leaves", linked(placed, departure), ""],
        ["Battery", linked_kwh(placed, bid["capacityWh"]), "kWh"],
        ["Holds on arrival", linked_kwh(placed, bid["initialWh"]), "kWh"],
        ["Wants on leaving", linked_kwh(placed, bid["targetWh"]), "kWh"],
        ["Never discharged below", linked_kwh(placed, bid["floorWh"]), "kWh"],
        ["Charges at up to", linked_kwh(placed, bid["maxChargeW"]), "kW"],
        ["Discharges at up to", linked_kwh(placed, bid["maxDischargeW"]), "kW"],
        ["Efficiency", linked(placed, 100 * bid["efficiencyBps"] / BASIS_POINTS), "%"],
        ["Total at most", linked_money(placed, bid["maxCost"]), day.currency],
    ]
    if scheduled:
        rows.append(["Put in subgroup", linked(scheduled, scheduled.args["subgroup"]), ""])
    return Table("Bid", ("Term", "Signed", ""), rows)
