"""What the explorer shows of a fleet, a driver and a stay."""

from dataclasses import replace

import numpy as np

from plugbid.chain.contract import AnyEvent, Event, is_event
from plugbid.day import SLOT_SECONDS
from plugbid.errors import InputError
from plugbid.ledger.headlines import EXACT, ON_ARRIVAL, BillLine, Totals, cents, headlines, in_cents, kwh, short_bill
from plugbid.ledger.links import linked_money
from plugbid.reports.content import Block, Cell, Chart, Figure, Figures, Section, Series, Table
from plugbid.spot.accounts import plain_charging
from plugbid.spot.onchain import abi, structs
from plugbid.spot.onchain.billed import BilledStays, dates_of, site_loads
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.spot.onchain.history import FleetHistory
from plugbid.spot.onchain.structs import NO_LIMIT, Reason, fee_of, saving_of
from plugbid.units import MICRO, WH_PER_KWH, money
from plugbid.wording import counted, exact_money, listed

_MOST_DAYS = 62
"""A longer span is drawn by month."""
_NO_STAY = "No stay has been billed yet. A stay is billed once the car has left."
_WHO_PAYS = (
    "Drivers pay what charging on arrival would have cost, less their share of the saving, plus any fee. The operator "
    "buys the energy from the dispatcher at the prices of the slots that it chose, and keeps the difference."
)


def totals(stays: BilledStays, basis: str = ON_ARRIVAL) -> Totals:
    return Totals(int(stays.energy_wh.sum()), int(stays.paid.sum()), int(stays.saved.sum()), basis)


def fleet_page(fleet: LedgerFleet, stays: BilledStays) -> list[Section]:
    ceiling = f"No price in this fleet can pass {exact_money(fleet.price_ceiling, fleet.opening['currency'])} a kWh."
    if not len(stays):
        words = "No stay that began in this period has been billed." if fleet.count(abi.StayBilled) else _NO_STAY
        return [Section("", [], f"{words} {ceiling}")]
    return [
        Section("", [_headlines(fleet, stays, "drivers")]),
        Section(
            "Money and sites",
            [_money_table(fleet, stays), *_payments_chart(fleet, stays), _sites_table(fleet, stays)],
            f"{_WHO_PAYS} {ceiling}",
        ),
    ]


def driver_page(fleet: LedgerFleet, stays: BilledStays) -> list[Section]:
    if not len(stays):
        return [Section("", [], _NO_STAY)]
    blocks = [_short_bill(fleet, stays), *_payments_chart(fleet, stays)]
    words = _bill_in_words(fleet, stays) + _debt_in_words(fleet, stays.owner[0])
    return [Section("", [_headlines(fleet, stays)]), Section("Your bill", blocks, words)]


def stay_page(fleet: FleetHistory, event: Event[abi.StayBilled]) -> list[Section]:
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
    billed = BilledStays.of([event])
    lead = Section("", [_headlines(fleet, billed, count=False)])
    if not rows:
        return [lead, Section("Your bill", [], "The meter shows no energy in this stay, so it cost nothing.")]
    return [
        lead,
        Section("Your bill", [_short_bill(fleet, billed), *charts], _bill_in_words(fleet, billed)),
        Section(EXACT, [_bill_table(event, currency), Table("By slot", header, rows, note)]),
    ]


def statement(fleet: FleetHistory, owner: str, stay: int | None) -> list[Section]:
    billed = fleet.billed(owner)
    if not billed:
        return [Section("", [], _NO_STAY)]
    if stay is not None and stay not in billed:
        cause = f"You have no billed stay {stay} in fleet {fleet.id}."
        raise InputError(cause, f"Choose one of {listed(list(billed))}.")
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
        Section(
            "", [_headlines(fleet, BilledStays.of([*billed.values()])), table], _debt_in_words(fleet, owner).strip()
        ),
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


def bill_lines(stays: BilledStays) -> list[BillLine]:
    """They add up to what was paid."""
    return [
        BillLine("Charging on arrival", int(stays.plain_cost.sum()), int(stays.energy_wh.sum())),
        BillLine("Paid for battery wear", -int(stays.wear.sum())),
        BillLine("Your share of the saving", -int(stays.profit_share.sum())),
        BillLine("Operator's fee", int(stays.fee.sum())),
        BillLine("Over the reserve, borne by the operator", -int(stays.uncollected.sum())),
    ]


def _headlines(fleet: FleetHistory, stays: BilledStays, payers: str = "", count: bool = True) -> Figures:
    currency = fleet.opening["currency"]
    figures = headlines(totals(stays), currency, f"in {counted(len(stays), 'stay')}" * count, payers)
    if payers and (loss := cents(stays.uncollected.sum())):
        figures.append(Figure("The operator's loss", loss, currency, "on bills over their reserve", "bad"))
    return Figures(figures)


def _short_bill(fleet: FleetHistory, stays: BilledStays) -> Table:
    return short_bill(bill_lines(stays), int(stays.paid.sum()), fleet.opening["currency"])


def _bill_in_words(fleet: FleetHistory, stays: BilledStays) -> str:
    def said(micro: int) -> str:
        return in_cents(micro, fleet.opening["currency"])

    plain_cost, wear, share, fee, unpaid = (line.amount for line in bill_lines(stays))
    energy_wh, energy_cost = int(stays.energy_wh.sum()), int(stays.energy_cost.sum())
    if energy_wh < 0:
        sentences = [f"Your battery left with {kwh(-energy_wh)} kWh less than it came with, worth {said(-plain_cost)}."]
    else:
        sentences = [f"Charging {kwh(energy_wh)} kWh on arrival would have cost {said(plain_cost)}."]
    sentences.append(f"At the times that the operator chose, the energy cost {said(energy_cost)}.")
    if local_wh := any(stays.local) and int(np.abs(stays.local_wh).sum()):
        sentences.append(f"{kwh(local_wh)} kWh were local energy, which never crossed the site's meter.")
    sentences.append(f"Your share of the saving is {said(-share)}." if share else "That leaves you no saving.")
    if wear:
        sentences.append(f"You get {said(-wear)} for the wear of discharging, which is not counted as saved.")
    if fee:
        sentences.append(f"The operator's fee adds {said(fee)}.")
    if unpaid:
        sentences.append(f"A stay can take no more than your reserve, so the operator bore {said(-unpaid)}.")
    return " ".join(sentences)


def _debt_in_words(fleet: FleetHistory, owner: str) -> str:
    if not (owed := fleet.owed_to_drivers(owner).total()):
        return ""
    amount = in_cents(owed, fleet.opening["currency"])
    return f" The operator still owes you {amount} of this, which is paid first from its later income."


def _sites_table(fleet: LedgerFleet, stays: BilledStays) -> Table:
    header = (
        "Site",
        "Stays",
        "Energy, kWh",
        "Drivers paid",
        "Energy cost",
        "Peak, kW",
        "Limit, kW",
        "Slots over the limit",
    )
    rows: list[list[Cell]] = []
    for load in site_loads(fleet, stays):
        own, limit_w = stays.site == load.site, int(load.import_limit_w[-1])
        rows.append(
            [
                fleet.label_of("site", load.site),
                load.stays,
                float(stays.energy_wh[own].sum()) / WH_PER_KWH,
                cents(stays.paid[own].sum()),
                cents(stays.energy_cost[own].sum()),
                float(load.power_w.max()) / WH_PER_KWH,
                None if limit_w == NO_LIMIT else limit_w / WH_PER_KWH,
                int(np.count_nonzero(load.excess_w)),
            ]
        )
    note = f"Money is in {fleet.opening['currency']}. Peaks are of these stays alone, as metered. "
    note += "Other load and the peak charge are not on the chain."
    if not fleet.has_name("site", int(stays.site.max())):
        note += " Nor are the sites' names."
    return Table("Sites", header, rows, note, key=3)


def _payments_chart(fleet: LedgerFleet, stays: BilledStays) -> list[Block]:
    """None where there would be a single bar."""
    dates = dates_of(fleet, stays)
    if (first := dates.min()) == (last := dates.max()):
        return []
    if last - first < np.timedelta64(_MOST_DAYS, "D"):
        period, spelt, periods = "day", "%d %b", np.arange(first, last + 1)
    else:
        dates = dates.astype("datetime64[M]")
        period, spelt, periods = "month", "%b %Y", np.unique(dates)
    places = periods.searchsorted(dates)
    series = [
        Series(name, np.bincount(places, sums) / MICRO) for name, sums in (("Paid", stays.paid), ("Saved", stays.saved))
    ]
    labels = [each.strftime(spelt).lstrip("0") for each in periods.tolist()]
    return [Chart(f"Paid and saved, by {period} of arrival", "stacked", labels, series, fleet.opening["currency"])]


def _money_table(fleet: LedgerFleet, stays: BilledStays) -> Table:
    """Debts are as they stand now, whatever the period."""
    paid, grid_cost = int(stays.paid.sum()), int(stays.grid_cost.sum())
    lines = {
        "Charging on arrival would have cost": int(stays.plain_cost.sum()),
        "Drivers paid the operator": paid,
        "The operator paid the dispatcher": grid_cost,
        "The operator kept": paid - grid_cost,
    }
    if local_cost := int(stays.local_cost.sum()):
        lines["Of that, for the sites' local energy"] = local_cost
    if owed := fleet.owed_to_drivers().total():
        lines["The operator still owes drivers"] = owed
    if owed := sum(event.args["change"] for event in fleet.events(abi.OwedToDispatcherChanged)):
        lines["The operator still owes the dispatcher" if owed > 0 else "The dispatcher still owes"] = abs(owed)
    if unpaid := int(stays.uncollected.sum()):
        lines["The operator lost, on bills over their reserve"] = unpaid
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
