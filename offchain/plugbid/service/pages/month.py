"""The operator's page of a month: its totals, each driver's statement, and all of it as a download."""

import time
from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request, Response

from plugbid.errors import InputError
from plugbid.ledger.headlines import cents, kwh
from plugbid.service.pages.access import TheGarage
from plugbid.service.pages.rendering import own_url, render
from plugbid.spot.onchain.billed import billed_stays, months_of
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.statements.files import zipped
from plugbid.statements.month import Month
from plugbid.statements.period import Period
from plugbid.statements.records import records_of
from plugbid.web.parameters import OpenLedger

router = APIRouter(prefix="/operator/month")


def _month(garage: TheGarage, ledger: OpenLedger, month: str = "") -> Iterator[Month]:
    fleet = LedgerFleet(ledger, garage.market.fleet.id)
    try:
        period = Period.of_month(month or _this_month(fleet))
    except InputError as error:
        raise HTTPException(422, str(error)) from None
    with records_of(fleet, garage.config.office) as records:
        yield Month(records, period)


TheMonth = Annotated[Month, Depends(_month, scope="function")]


@router.get("")
def show_month(request: Request, garage: TheGarage, month: TheMonth) -> Response:
    months = {_this_month(month.fleet), month.period.month or "", *months_of(month.fleet, billed_stays(month.fleet))}
    return render(
        request,
        "month",
        month=month,
        months={each: Period.of_month(each) for each in sorted(months, reverse=True)},
        cents=cents,
        kwh=kwh,
        refusal=garage.source.problem and f"The newest bills may be missing. {garage.source.problem}",
    )


@router.get("/download")
def download(request: Request, month: TheMonth) -> Response:
    try:
        archive = zipped(month, own_url(request))
    except OSError as error:
        raise HTTPException(503, f"The files cannot be made: {error.strerror}.") from None
    headers = {"Content-Disposition": f'attachment; filename="charging-{month.period.month}.zip"'}
    return Response(archive, media_type="application/zip", headers=headers | {"Cache-Control": "no-store"})


def _this_month(fleet: LedgerFleet) -> str:
    return f"{fleet.local(int(time.time())):%Y-%m}"
