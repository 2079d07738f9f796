"""One function for each page about fleets. Its docstring is what the API's reference says."""

from collections.abc import Iterator, Sequence
from typing import Annotated

import numpy as np
from fastapi import Depends, HTTPException, Query, Request
from fastapi.responses import HTMLResponse

from plugbid.chain.contract import Event
from plugbid.errors import InputError
from plugbid.ledger.records import Window
from plugbid.spot.onchain import abi, pages, structs
from plugbid.spot.onchain.billed import BilledStays, billed_stays, months_of
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.spot.options import NAME
from plugbid.statements.month import Month
from plugbid.statements.period import Period
from plugbid.statements.printed import printed
from plugbid.statements.records import Lack, Records, records_of
from plugbid.units import BASIS_POINTS, money
from plugbid.web import rows
from plugbid.web.fleets import models
from plugbid.web.models import Account, FleetWithTotals, Paged
from plugbid.web.parameters import Number, OpenLedger, Owner, PageNumber, not_found, paged

_EVENTS_PER_PAGE, _LACKS_PER_PAGE = 5, 10


def _records(request: Request, ledger: OpenLedger, number: Number) -> Iterator[Records]:
    found = LedgerFleet(ledger, number)
    if not found.count(abi.FleetOpened):
        raise not_found(f"fleet {number}")
    with records_of(found, request.app.state.office_for(request)) as records:
        yield records


def _period(
    month: Annotated[str, Query(max_length=20, description="Only stays that began in this month, as YYYY-MM.")] = "",
    first: Annotated[str, Query(alias="from", max_length=20, description="Or from this day, as YYYY-MM-DD.")] = "",
    last: Annotated[str, Query(alias="to", max_length=20, description="Up to and including this day.")] = "",
) -> Period:
    try:
        return Period.of(month, first, last)
    except InputError as error:
        raise HTTPException(422, f"{error.cause} {error.remedy}") from None


FleetRecords = Annotated[Records, Depends(_records, scope="function")]


def fleets(ledger: OpenLedger, page: PageNumber = 1) -> Paged[FleetWithTotals]:
    """The spot market's fleets, newest first, ten to a page."""
    return rows.fleets(ledger, page)


def fleet(
    records: FleetRecords,
    period: Annotated[Period, Depends(_period)],
    page: PageNumber = 1,
    short_page: PageNumber = 1,
    unbilled_page: PageNumber = 1,
) -> models.Fleet:
    """A fleet of the spot market over a period: its money, its sites, its drivers, and what was short or not billed."""
    found, ledger = records.fleet, records.fleet.ledger
    row, everything = rows.fleet(found), billed_stays(found)
    stays = period.stays_in(everything, found.zone)
    skipped = {event.args["number"] for event in found.events(abi.StaySkipped)}

    def drivers(window: Window) -> list[models.DriverRow]:
        by_owner = stays.rows_by(stays.owner)
        return [
            models.DriverRow(account=_account(records, owner), totals=_totals(stays[by_owner.get(owner, slice(0))]))
            for owner in ledger.bidders(NAME, found.id, window, abi.MandateEnrolled.__name__)
        ]

    return models.Fleet(
        **dict(row),
        parties={
            "operator": rows.account(ledger, found.opening["operator"]),
            "dispatcher": rows.account(ledger, found.opening["dispatcher"]),
            "meter": rows.account(ledger, found.opening["meter"]),
        },
        price_ceiling=money(found.price_ceiling),
        period=models.Period(first=period.first, last=period.last, month=period.month, words=str(period)),
        months=months_of(found, everything),
        totals=_totals(stays),
        sites=[
            models.SiteRow(name=found.label_of("site", site), totals=_totals(stays[own]))
            for site, own in sorted(stays.rows_by(stays.site).items())
        ],
        skipped_stays=len(skipped.difference(everything.number.tolist())),
        short=_lacks(records, records.short(stays), short_page),
        unbilled=_lacks(records, records.unbilled(*period.bounds(found.zone)), unbilled_page),
        unknown=records.gap,
        sections=pages.fleet_page(found, stays),
        entries=paged(row.drivers, page, drivers, newest_first=False),
    )


def driver(
    records: FleetRecords, address: Owner, page: PageNumber = 1, event_page: PageNumber = 1
) -> models.DriverStatement:
    """A driver's statement in a fleet: energy, payments and savings, each stay from the newest, and the mandates."""
    found, ledger = records.fleet, records.fleet.ledger
    if not ledger.count_events(NAME, found.id, account=address):
        raise not_found(f"driver {address} in that fleet")
    own = _stays_of(found, address)
    own = own[np.argsort(-own.arrival, kind="stable")]

    def stays(window: Window) -> list[models.StayRow]:
        shown = range(len(own))[window.offset :][: window.limit]
        return [_stay_row(found, _event(found, own, row)) for row in shown]

    return models.DriverStatement(
        account=_account(records, address),
        totals=_totals(own),
        fleet=rows.fleet(found),
        owed=money(found.owed_to_drivers(address).total()),
        months=months_of(found, own),
        mandates=_mandates(found, address),
        sections=pages.driver_page(found, own),
        stays=paged(len(own), page, stays),
        events=rows.events(
            ledger, event_page, newest_first=True, size=_EVENTS_PER_PAGE, market=NAME, day=found.id, account=address
        ),
    )


def stay(records: FleetRecords, address: Owner, stay: Number) -> models.Stay:
    """One billed stay, from its readings and prices to each line of the bill."""
    found = records.fleet
    own = _stays_of(found, address)
    if stay not in (numbers := own.number.tolist()):
        raise not_found(f"billed stay {stay} of {address} in that fleet")
    event = _event(found, own, numbers.index(stay))
    return models.Stay(
        **dict(_stay_row(found, event)),
        account=_account(records, address),
        fleet=rows.fleet(found),
        readings_wh=structs.energy_of([event.args["stay"]]).wh.tolist(),
        local_wh=structs.local_wh_of([event.args["stay"]]).tolist(),
        sections=pages.stay_page(found, event),
    )


def monthly_statement(request: Request, records: FleetRecords, address: Owner, month: str) -> HTMLResponse:
    """The page that `plugbid statements` writes for a driver."""
    closed = Month(records, _period(month))
    if address not in closed.drivers:
        raise not_found(f"billed stay of {address} in {closed.period}")
    page = printed(closed, address, str(request.base_url), back=f"/fleet/{records.fleet.id}/{address}")
    return HTMLResponse(page, headers={"Cache-Control": "no-store"})


def _account(records: Records, owner: str) -> Account:
    return rows.account(records.fleet.ledger, owner).model_copy(update={"name": records.name_of(owner)})


def _stays_of(found: LedgerFleet, owner: str) -> BilledStays:
    stays = billed_stays(found)
    return stays[stays.owner == owner]


def _event(found: LedgerFleet, stays: BilledStays, row: int) -> Event[abi.StayBilled]:
    kind, where = abi.StayBilled.__name__, stays.transaction[row]
    events = found.ledger.events(NAME, found.id, kind, stays.owner[row], transaction=where)
    return next(each for each in events if each.args["stay"]["number"] == int(stays.number[row]))


def _totals(stays: BilledStays) -> models.StayTotals:
    return models.StayTotals(
        stays=len(stays),
        energy_wh=int(stays.energy_wh.sum()),
        plain_cost=money(stays.plain_cost.sum()),
        energy_cost=money(stays.energy_cost.sum()),
        paid=money(stays.paid.sum()),
        saved=money(stays.saved.sum()),
        uncollected=money(stays.uncollected.sum()),
    )


def _lacks(records: Records, lacks: Sequence[Lack], page: int) -> Paged[models.Lack]:
    def shown(window: Window) -> list[models.Lack]:
        return [
            models.Lack(
                start=records.fleet.local(each.at),
                account=_account(records, each.owner) if each.owner else None,
                site=each.site,
                charger=each.charger,
                number=each.number,
                energy_wh=each.wh,
                cause=each.cause,
            )
            for each in sorted(lacks, key=lambda each: -each.at)[window.offset :][: window.limit]
        ]

    return paged(len(lacks), page, shown, size=_LACKS_PER_PAGE)


def _stay_row(found: LedgerFleet, event: Event[abi.StayBilled]) -> models.StayRow:
    metered, bill = event.args["stay"], event.args["bill"]
    return models.StayRow(
        number=metered["number"],
        name=found.label_of("stay", metered["number"]),
        site=found.label_of("site", metered["site"]),
        site_has_name=found.has_name("site", metered["site"]),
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
