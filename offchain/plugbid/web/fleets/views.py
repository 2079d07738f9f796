"""One function for each page about fleets. Its docstring is what the API's reference says."""

from collections.abc import Sequence

from plugbid.chain.contract import Event
from plugbid.ledger.records import Window
from plugbid.ledger.store import Ledger
from plugbid.spot.onchain import abi, pages, structs
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.spot.options import NAME
from plugbid.units import BASIS_POINTS, money
from plugbid.web import rows
from plugbid.web.fleets import models
from plugbid.web.models import FleetWithTotals, Paged
from plugbid.web.parameters import Number, OpenLedger, Owner, PageNumber, not_found, paged

_EVENTS_PER_PAGE = 5


def fleets(ledger: OpenLedger, page: PageNumber = 1) -> Paged[FleetWithTotals]:
    """The spot market's fleets, newest first, ten to a page."""
    return rows.fleets(ledger, page)


def fleet(ledger: OpenLedger, number: Number, page: PageNumber = 1) -> models.Fleet:
    """A fleet of the spot market: what was paid and saved, each site against its limit, and a page of its drivers."""
    found = _fleet(ledger, number)
    row, billed = rows.fleet(found), [event.args for event in found.events(abi.StayBilled)]
    skipped = {event.args["number"] for event in found.events(abi.StaySkipped)}

    def drivers(window: Window) -> list[models.DriverRow]:
        return [
            models.DriverRow(
                account=rows.account(ledger, owner), totals=_totals([each for each in billed if each["owner"] == owner])
            )
            for owner in ledger.bidders(NAME, number, window, abi.MandateEnrolled.__name__)
        ]

    return models.Fleet(
        **dict(row),
        parties={
            "operator": rows.account(ledger, found.opening["operator"]),
            "dispatcher": rows.account(ledger, found.opening["dispatcher"]),
            "meter": rows.account(ledger, found.opening["meter"]),
        },
        price_ceiling=money(found.price_ceiling),
        totals=_totals(billed),
        skipped_stays=len(skipped - {each["stay"]["number"] for each in billed}),
        sections=pages.fleet_page(found, billed),
        entries=paged(row.drivers, page, drivers, newest_first=False),
    )


def driver(
    ledger: OpenLedger, number: Number, address: Owner, page: PageNumber = 1, event_page: PageNumber = 1
) -> models.DriverStatement:
    """A driver's statement in a fleet: energy, payments and savings, each stay from the newest, and the mandates."""
    found = _fleet(ledger, number)
    if not ledger.count_events(NAME, number, account=address):
        raise not_found(f"driver {address} in that fleet")
    events = sorted(found.events(abi.StayBilled, address), key=lambda event: -event.args["stay"]["arrival"])
    billed = [event.args for event in events]

    def stays(window: Window) -> list[models.StayRow]:
        return [_stay_row(found, event) for event in events[window.offset :][: window.limit]]

    return models.DriverStatement(
        account=rows.account(ledger, address),
        totals=_totals(billed),
        fleet=rows.fleet(found),
        owed=money(found.owed_to_drivers(address).total()),
        mandates=_mandates(found, address),
        sections=pages.driver_page(found, billed),
        stays=paged(len(events), page, stays),
        events=rows.events(
            ledger, event_page, newest_first=True, size=_EVENTS_PER_PAGE, market=NAME, day=number, account=address
        ),
    )


def stay(ledger: OpenLedger, number: Number, address: Owner, stay: Number) -> models.Stay:
    """One billed stay, from its readings and prices to each line of the bill."""
    found = _fleet(ledger, number)
    event = found.billed(address).get(stay)
    if event is None:
        raise not_found(f"billed stay {stay} of {address} in that fleet")
    return models.Stay(
        **dict(_stay_row(found, event)),
        account=rows.account(ledger, address),
        fleet=rows.fleet(found),
        readings_wh=structs.energy_of([event.args["stay"]]).wh.tolist(),
        local_wh=structs.local_wh_of([event.args["stay"]]).tolist(),
        sections=pages.stay_page(found, event),
    )


def _fleet(ledger: Ledger, number: int) -> LedgerFleet:
    found = LedgerFleet(ledger, number)
    if not found.count(abi.FleetOpened):
        raise not_found(f"fleet {number}")
    return found


def _totals(billed: Sequence[abi.StayBilled]) -> models.StayTotals:
    return models.StayTotals(
        stays=len(billed),
        energy_wh=sum(each["bill"]["energyWh"] for each in billed),
        plain_cost=money(sum(each["bill"]["plainCost"] for each in billed)),
        paid=money(sum(each["paid"] for each in billed)),
        saved=money(sum(map(structs.saving_of, billed))),
    )


def _stay_row(found: LedgerFleet, event: Event[abi.StayBilled]) -> models.StayRow:
    metered, bill = event.args["stay"], event.args["bill"]
    return models.StayRow(
        number=metered["number"],
        name=found.label_of("stay", metered["number"]),
        site=found.label_of("site", metered["site"]),
        arrival=found.local(metered["arrival"]),
        departure=found.local(metered["departure"]),
        energy_wh=bill["energyWh"],
        plain_cost=money(bill["plainCost"]),
        energy_cost=money(bill["energyCost"]),
        local_cost=money(structs.local_cost_of(bill)),
        battery_wear=money(bill["wear"]),
        profit_share=money(bill["profitShare"]),
        fee=money(structs.fee_of(bill)),
        total=money(bill["total"]),
        paid=money(event.args["paid"]),
        saved=money(structs.saving_of(event.args)),
        transaction=event.transaction,
    )


def _mandates(found: LedgerFleet, owner: str) -> list[models.Mandate]:
    ends, holding, head = found.ends(owner), found.unreleased(owner), found.ledger.head()
    assert head is not None
    mandates = []
    for event in found.events(abi.MandateEnrolled, owner):
        signed = event.args["mandate"]
        key = structs.id_of(signed)
        mandates.append(
            models.Mandate(
                nonce=signed["nonce"],
                status="released" if key not in holding else "open" if head.timestamp < ends[key] else "ended",
                power_w=signed["powerW"],
                may_discharge=signed["mayDischarge"],
                wear_price=money(signed["wearPrice"]),
                share=signed["shareBps"] / BASIS_POINTS,
                fee=money(signed["fee"]),
                reserve=money(signed["reserve"]),
                valid_from=found.local(signed["validFrom"]),
                ends=found.local(ends[key]),
                transaction=event.transaction,
            )
        )
    return mandates
