"""A community day worked out again from its bids, trades and readings, in plain integers."""

from collections import Counter

from plugbid.chain.days import Bid
from plugbid.community.onchain import structs
from plugbid.community.onchain.run_tables import bills_of
from plugbid.community.onchain.structs import Deal
from plugbid.errors import InputError
from plugbid.ledger.audit.findings import AuditedDay, ChainTable, Difference, Recomputed, expect
from plugbid.reports.content import Columns
from plugbid.units import money, worth


def recompute(day: AuditedDay) -> Recomputed:
    bids, deals = day.bids(), structs.deals_on(day)
    expect("The number of readings", len(day.events("TradeMetered")), sum(bool(deal.metered) for deal in deals))
    taken: set[tuple[str, int]] = set()
    paid: Counter[str] = Counter()
    for number, deal in enumerate(deals):
        expect("A trade's number", deal["number"], number)
        _check_trade(day, deal, bids, taken)
        payment = _payment(deal)
        paid[deal["buyer"]] += payment
        paid[deal["seller"]] -= payment
    return Recomputed(dict(paid), tables={"trades": _trades(day, deals), "bills": _bills(day, paid)})


def _check_trade(day: AuditedDay, deal: Deal, bids: dict[str, Bid], taken: set[tuple[str, int]]) -> None:
    slot, price = deal["slot"], deal["price"]
    for owner, buys in ((deal["seller"], False), (deal["buyer"], True)):
        bid = bids.get(owner)
        if bid is None or bid["isVehicle"] != buys:
            fault = f"has no bid to {'buy' if buys else 'sell'}"
        elif slot >= day.day.slots or not structs.by_slot(bid, day.day)[0][slot]:
            fault = "is not available"
        elif (owner, slot) in taken:
            fault = "has a partner already"
        elif not 0 < deal["energyWh"] <= structs.limit_wh(bid, day.day):
            fault = f"may not trade {deal['energyWh']} Wh"
        elif price > bid["priceLimit"] if buys else price < bid["priceLimit"]:
            fault = f"has not accepted a price of {money(price)}"
        else:
            taken.add((owner, slot))
            continue
        raise Difference(f"In trade {deal['number']}, in slot {slot}, {day.name_of(owner)} {fault}.")
    lowest_retail = min(period["price"] for period in bids[deal["buyer"]]["periods"])
    export_price = int(structs.by_slot(bids[deal["seller"]], day.day)[1][slot])
    expect(f"The price of trade {deal['number']}", price, int((lowest_retail + export_price) / 2))


def _payment(deal: Deal) -> int:
    if not deal.metered:
        return 0
    readings = deal["reading"].values()
    paid_wh = 0 if structs.NO_READING in readings else min(deal["energyWh"], *readings)
    payment = worth(deal["price"] * paid_wh)
    expect(f"The energy paid for in trade {deal['number']}", deal["paidWh"], paid_wh)
    expect(f"The payment for trade {deal['number']}", deal["payment"], payment)
    return payment


def _trades(day: AuditedDay, deals: list[Deal]) -> ChainTable:
    starts = day.day.labels()
    columns: Columns = {
        "slot": [deal["slot"] for deal in deals],
        "start": [starts[deal["slot"]] for deal in deals],
        "seller_id": [day.name_of(deal["seller"]) for deal in deals],
        "buyer_id": [day.name_of(deal["buyer"]) for deal in deals],
        "energy_wh": [deal["energyWh"] for deal in deals],
        "price": [money(deal["price"]) for deal in deals],
        "paid_wh": [deal["paidWh"] or 0 for deal in deals],
        "payment": [money(deal["payment"] or 0) for deal in deals],
    }
    return ChainTable(("slot", "seller_id"), columns)


def _bills(day: AuditedDay, paid: Counter[str]) -> ChainTable:
    """Retail bills are not settled here, so the chain knows only the market's part of each. The rest must add up."""
    owners = list(day.by_owner("BidPlaced") | day.by_owner("BidSkipped"))
    try:
        bills = bills_of(day)
    except InputError as error:
        raise Difference(error.cause) from None
    for owner in owners:
        if bill := bills.get(name := day.name_of(owner)):
            parts = bill["fixed_cost"] + bill["retail_cost"] + paid[owner]
            expect(f"In bills.csv, by its parts, the total of {name}", money(bill["total"]), money(parts))
            expect(f"In bills.csv, the saving of {name}", money(bill["saving"]), money(bill["fallback_cost"] - parts))
    columns: Columns = {
        "member_id": list(map(day.name_of, owners)),
        "market_cost": [money(paid[owner]) for owner in owners],
    }
    return ChainTable(("member_id",), columns)
