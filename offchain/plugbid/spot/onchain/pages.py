"""What the explorer shows of a fleet, a driver and a stay."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plugbid.chain.contract import AnyEvent, Event, is_event
from plugbid.day import SLOT_SECONDS
from plugbid.errors import InputError
from plugbid.ledger.headlines import EXACT, ON_ARRIVAL, BillLine, Totals, cents, headlines, in_cents, kwh, short_bill
from plugbid.ledger.links import linked_money
from plugbid.ledger.store import Ledger
from plugbid.reports.content import Block, Cell, Chart, Figures, Section, Series, Table
from plugbid.spot.accounts import plain_charging
from plugbid.spot.onchain import abi, structs
from plugbid.spot.onchain.books import LedgerFleet, SiteLoad
from plugbid.spot.onchain.structs import NO_LIMIT, Reason, fee_of, grid_cost_of, local_cost_of, saving_of
from plugbid.units import MICRO, WH_PER_KWH, money
from plugbid.wording import counted, exact_money, listed

_MOST_DAYS = 62
"""A longer span is drawn by month."""
_NO_STAY = "No stay has been billed yet. A stay is billed once the car has left."
_WHO_PAYS = (
    "Drivers pay what charging on arrival would have cost, less their share of the saving, plus any fee. The operator "
    "buys the energy from the dispatcher at the prices of the slots that it chose, and keeps the difference."
)


def totals(fleet: LedgerFleet, after: int | None = None) -> Totals:
    """Of the stays that were billed after a block, or of all. SQLite picks out the few numbers that it takes."""
    _, numbers = fleet.numbers(abi.StayBilled, ("bill.energyWh", "bill.plainCost", "bill.wear", "paid"), after)
    energy_wh, plain_cost, wear, paid = map(sum, numbers.tolist())
    return Totals(energy_wh, paid, plain_cost - wear - paid, f"for drivers, {ON_ARRIVAL}")


def fleet_page(fleet: LedgerFleet, billed: Sequence[abi.StayBilled]) -> list[Section]:
    ceiling = f"No price in this fleet can pass {exact_money(fleet.price_ceiling, fleet.opening['currency'])} a kWh."
    if not billed:
        return [Section("", [], f"{_NO_STAY} {ceiling}")]
    loads = fleet.site_loads([each["stay"] for each in billed])
    header = ("Site", "Stays", "Energy, kWh", "Peak, kW", "Limit, kW", "Slots over the limit")
    note = "Peaks are of the chargers alone, as metered. Other load at a site is not on the chain."
    sites = Table("Sites", header, [_site_row(fleet, load) for load in loads], note, key=3)
    return [
        Section("", [_headlines(fleet, billed, "drivers")]),
        Section(
            "Money and sites",
            [_money_table(fleet, billed), *_payments_chart(fleet, billed), sites],
            f"{_WHO_PAYS} {ceiling}",
        ),
    ]


def driver_page(fleet: LedgerFleet, billed: Sequence[abi.StayBilled]) -> list[Section]:
    if not billed:
        return [Section("", [], _NO_STAY)]
    blocks = [_short_bill(fleet, billed), *_payments_chart(fleet, billed)]
    words = _bill_in_words(fleet, billed) + _debt_in_words(fleet, billed[0]["owner"])
    return [Section("", [_headlines(fleet, billed)]), Section("Your bill", blocks, words)]


def stay_page(fleet: LedgerFleet, event: Event[abi.StayBilled]) -> list[Section]:
    stay, currency = event.args["stay"], fleet.opening["currency"]
    mandate = fleet.mandates(stay["owner"])[structs.id_of(stay)]
    basis, energy = structs.basis_of([stay], [mandate]), structs.energy_of([stay])
    plain = plain_charging(basis.arrival, basis.departure, basis.power_w, energy)
    prices, posted = fleet.prices(int(energy.slot[0]), int(energy.slot[-1]) + 1)
    starts = [fleet.local(slot * SLOT_SECONDS) for slot in energy.slot.tolist()]
    labels = [f"{start:%H:%M}" for start in starts]

    drawn = [Series("Metered", energy.wh / WH_PER_KWH), Series("On arrival", plain.wh / WH_PER_KWH, dashed=True)]
    known, local_wh = posted | (fleet.version > 1), structs.local_wh_of([stay])
    priced = [Series("Import", np.where(known, prices.import_price / MICRO, np.nan))]
    if energy.wh.min() < 0 or local_wh.any():
        priced.append(Series("Export", np.where(known, prices.export_price / MICRO, np.nan), dashed=True))
    note = f"On arrival is the same energy from the moment of plugging in, at {basis.power_w[0] / WH_PER_KWH:g} kW."
    charts = [
        Chart("Energy", "step", labels, drawn, "kWh in a slot", note=note),
        Chart("Price", "step", labels, priced, f"{currency} per kWh"),
    ]
    pair = np.array([prices.import_price, prices.export_price])
    price, local_price = np.where(energy.wh < 0, pair[::-1], pair)
    shown = np.flatnonzero((energy.wh != 0) | (plain.wh != 0)).tolist()
    header = ["From", "Metered, Wh", "On arrival, Wh", "Price"]
    rows: list[list[Cell]] = [
        [f"{starts[i].day} {starts[i]:%b %H:%M}", int(energy.wh[i]), int(plain.wh[i]), money(price[i])] for i in shown
    ]
    if local_wh.any():
        header += ["Of it local, Wh", "Local price"]
        rows = [[*row, int(local_wh[i]), money(local_price[i])] for row, i in zip(rows, shown, strict=True)]
    note = f"Prices are in {currency} per kWh. Idle slots are left out."
    note += " A discharge is negative, at the export price." * bool(energy.wh.min() < 0)
    if standing := int(np.count_nonzero(~posted[shown])):
        note += f" The standing price holds in {counted(standing, 'slot')}, which began without any other."
    lead = Section("", [_headlines(fleet, [event.args], count=False)])
    if not rows:
        return [lead, Section("Your bill", [], "The meter shows no energy in this stay, so it cost nothing.")]
    return [
        lead,
        Section("Your bill", [_short_bill(fleet, [event.args]), *charts], _bill_in_words(fleet, [event.args])),
        Section(EXACT, [_bill_table(event, currency), Table("By slot", header, rows, note)]),
    ]


def statement(ledger: Ledger, number: int, owner: str, stay: int | None) -> list[Section]:
    fleet = LedgerFleet(ledger, number)
    billed = fleet.billed(owner)
    if not billed:
        return [Section("", [], _NO_STAY)]
    if stay is not None and stay not in billed:
        raise InputError(f"You have no billed stay {stay} in fleet {number}.", f"Choose one of {listed(list(billed))}.")
    stays = sorted((event.args for event in billed.values()), key=lambda each: each["stay"]["arrival"])
    rows: list[list[Cell]] = [
        [
            str(each["stay"]["number"]),
            f"{fleet.local(each['stay']['arrival']):%Y-%m-%d %H:%M}",
            f"{fleet.local(each['stay']['departure']):%Y-%m-%d %H:%M}",
            kwh(each["bill"]["energyWh"]),
            cents(each["paid"]),
            cents(saving_of(each)),
        ]
        for each in stays
    ]
    table = Table("", ("Stay", "Arrival", "Departure", "kWh", "Paid", "Saved"), rows)
    shown = stays[-1]["stay"]["number"] if stay is None else stay
    _, bill, *details = stay_page(fleet, billed[shown])
    return [
        Section("", [_headlines(fleet, stays), table], _debt_in_words(fleet, owner).strip()),
        replace(bill, title=f"Stay {shown}"),
        *details,
    ]


def summary_of(event: AnyEvent) -> str | None:
    """An event of the spot market in plain words."""
    if is_event(event, abi.StayBilled):
        paid, energy = event.args["paid"], event.args["bill"]["energyWh"] / WH_PER_KWH
        return f"{'Received' if paid < 0 else 'Paid'} {money(abs(paid)):,f} for {energy:,.3f} kWh"
    if is_event(event, abi.OwedToDriverChanged):
        change = event.args["change"]
        return f"The operator {'could not yet pay' if change > 0 else 'paid a debt of'} {money(abs(change)):,f}"
    if is_event(event, abi.StaySkipped):
        return f"Not billed: {Reason(event.args['reason']).in_words}"
    if is_event(event, abi.MandateSkipped):
        return f"Not enrolled: {Reason(event.args['reason']).in_words}"
    return None


def _headlines(fleet: LedgerFleet, billed: Sequence[abi.StayBilled], payers: str = "", count: bool = True) -> Figures:
    energy_wh, paid = sum(each["bill"]["energyWh"] for each in billed), sum(each["paid"] for each in billed)
    summed, stays = Totals(energy_wh, paid, sum(map(saving_of, billed)), ON_ARRIVAL), counted(len(billed), "stay")
    return Figures(headlines(summed, fleet.opening["currency"], f"in {stays}" * count, payers))


def _lines(billed: Sequence[abi.StayBilled]) -> list[BillLine]:
    bills = [each["bill"] for each in billed]
    return [
        BillLine(
            "Charging on arrival", sum(bill["plainCost"] for bill in bills), sum(bill["energyWh"] for bill in bills)
        ),
        BillLine("Paid for battery wear", -sum(bill["wear"] for bill in bills)),
        BillLine("Your share of the saving", -sum(bill["profitShare"] for bill in bills)),
        BillLine("Operator's fee", sum(map(fee_of, bills))),
        BillLine(
            "Over the reserve, borne by the operator", sum(each["paid"] - each["bill"]["total"] for each in billed)
        ),
    ]


def _short_bill(fleet: LedgerFleet, billed: Sequence[abi.StayBilled]) -> Table:
    return short_bill(_lines(billed), sum(each["paid"] for each in billed), fleet.opening["currency"])


def _bill_in_words(fleet: LedgerFleet, billed: Sequence[abi.StayBilled]) -> str:
    def said(micro: int) -> str:
        return in_cents(micro, fleet.opening["currency"])

    plain_cost, wear, share, fee, unpaid = (line.amount for line in _lines(billed))
    energy_wh, energy_cost = (sum(each["bill"][name] for each in billed) for name in ("energyWh", "energyCost"))
    if energy_wh < 0:
        sentences = [f"Your battery left with {kwh(-energy_wh)} kWh less than it came with, worth {said(-plain_cost)}."]
    else:
        sentences = [f"Charging {kwh(energy_wh)} kWh on arrival would have cost {said(plain_cost)}."]
    sentences.append(f"At the times that the operator chose, the energy cost {said(energy_cost)}.")
    if local_wh := int(np.abs(structs.local_wh_of([each["stay"] for each in billed])).sum()):
        sentences.append(f"{kwh(local_wh)} kWh were local energy, which never crossed the site's meter.")
    sentences.append(f"Your share of the saving is {said(-share)}." if share else "That leaves you no saving.")
    if wear:
        sentences.append(f"You get {said(-wear)} for the wear of discharging, which is not counted as saved.")
    if fee:
        sentences.append(f"The operator's fee adds {said(fee)}.")
    if unpaid:
        sentences.append(f"A stay can take no more than your reserve, so the operator bore {said(-unpaid)}.")
    return " ".join(sentences)


def _debt_in_words(fleet: LedgerFleet, owner: str) -> str:
    if not (owed := fleet.owed_to_drivers(owner).total()):
        return ""
    amount = in_cents(owed, fleet.opening["currency"])
    return f" The operator still owes you {amount} of this, which is paid first from its later income."


def _site_row(fleet: LedgerFleet, load: SiteLoad) -> list[Cell]:
    limit_w = int(load.import_limit_w[-1])
    return [
        fleet.label_of("site", load.site),
        load.stays,
        float(load.power_w.sum()) * SLOT_SECONDS / 3600 / WH_PER_KWH,
        float(load.power_w.max()) / WH_PER_KWH,
        None if limit_w == NO_LIMIT else limit_w / WH_PER_KWH,
        int(np.count_nonzero(load.excess_w)),
    ]


def _payments_chart(fleet: LedgerFleet, billed: Sequence[abi.StayBilled]) -> list[Block]:
    """None where there would be a single bar."""
    dates = [fleet.local(each["stay"]["arrival"]).date() for each in billed]
    first, span = min(dates), (max(dates) - min(dates)).days + 1
    if span == 1:
        return []
    if span <= _MOST_DAYS:
        period, spelt, periods = "day", "%d %b", [first + dt.timedelta(days) for days in range(span)]
    else:
        dates = [date.replace(day=1) for date in dates]
        period, spelt, periods = "month", "%b %Y", sorted(set(dates))
    paid, saved = Counter[dt.date](), Counter[dt.date]()
    for date, each in zip(dates, billed, strict=True):
        paid[date] += each["paid"]
        saved[date] += saving_of(each)
    series = [
        Series(name, [sums[each] / MICRO for each in periods]) for name, sums in (("Paid", paid), ("Saved", saved))
    ]
    labels = [each.strftime(spelt).lstrip("0") for each in periods]
    return [Chart(f"Paid and saved, by {period} of arrival", "stacked", labels, series, fleet.opening["currency"])]


def _money_table(fleet: LedgerFleet, billed: Sequence[abi.StayBilled]) -> Table:
    paid, grid_cost = sum(each["paid"] for each in billed), sum(grid_cost_of(each["bill"]) for each in billed)
    lines = {
        "Charging on arrival would have cost": sum(each["bill"]["plainCost"] for each in billed),
        "Drivers paid the operator": paid,
        "The operator paid the dispatcher": grid_cost,
        "The operator kept": paid - grid_cost,
    }
    if local_cost := sum(local_cost_of(each["bill"]) for each in billed):
        lines["Of that, for the sites' local energy"] = local_cost
    if owed := fleet.owed_to_drivers().total():
        lines["The operator still owes drivers"] = owed
    if owed := sum(event.args["change"] for event in fleet.events(abi.OwedToDispatcherChanged)):
        lines["The operator still owes the dispatcher" if owed > 0 else "The dispatcher still owes"] = abs(owed)
    if unpaid := sum(each["bill"]["total"] - each["paid"] for each in billed):
        lines["Not collected, over the reserves"] = unpaid
    rows: list[list[Cell]] = [[line, cents(amount)] for line, amount in lines.items()]
    return Table("", ("Where the money went", fleet.opening["currency"]), rows, sums=(3,), explained=True)


def _bill_table(event: Event[abi.StayBilled], currency: str) -> Table:
    bill, paid = event.args["bill"], event.args["paid"]
    lines = {
        "Charging on arrival": bill["plainCost"],
        "Battery wear": -bill["wear"],
        "Your share of the saving": -bill["profitShare"],
        "Operator's fee": fee_of(bill),
        "Total": bill["total"],
    }
    if paid != bill["total"]:
        lines |= {"Over the reserve, borne by the operator": paid - bill["total"], "Paid": paid}
    rows: list[list[Cell]] = [[line, linked_money(event, amount)] for line, amount in lines.items()]
    note = f"The energy cost the operator {money(bill['energyCost']):,f} {currency}. Negative is income."
    return Table("Bill", ("Line", currency), rows, note, sums=(4, 6))
