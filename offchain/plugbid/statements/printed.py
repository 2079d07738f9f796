"""A driver's statement for a month: one page of HTML to print or send, which needs no other file."""

import time

import numpy as np
from jinja2 import PackageLoader

from plugbid.ledger.headlines import cents, kwh, short_bill
from plugbid.reports.html import environment
from plugbid.spot.onchain.pages import bill_lines
from plugbid.statements.month import Month

_template = environment(PackageLoader("plugbid.statements")).get_template("statement.html")


def printed(month: Month, owner: str, explorer: str | None, back: str | None = None) -> str:
    """With the `explorer`'s address, each stay links to its page there. `back` is a link that is not printed."""
    fleet, rows = month.fleet, month.drivers[owner]
    stays, vat, deployment = month.stays[rows], month.vat_paid[rows], fleet.ledger.deployment
    total, rates = int(stays.paid.sum()), np.zeros(0) if month.vat_rates is None else month.vat_rates[rows]
    vat_lines = [(f"{100 * rate:g}", cents(vat[rates == rate].sum())) for rate in sorted(set(rates.tolist()))]
    columns = (stays.number, stays.arrival, stays.departure, stays.site, stays.energy_wh, stays.paid, stays.transaction)
    listed = [
        (number, _when(month, arrival), _when(month, departure), fleet.label_of("site", site), kwh(wh), cents(paid), tx)
        for number, arrival, departure, site, wh, paid, tx in zip(*(each.tolist() for each in columns), strict=True)
    ]
    return _template.render(
        month=month,
        back=back,
        letterhead=month.records.letterhead.strip().splitlines(),
        name=month.records.name_of(owner),
        owner=owner,
        reference=f"{month.period.month}-{fleet.id}-{owner[2:10].upper()}",
        today=fleet.local(int(time.time())).date(),
        is_on_credit=month.records.is_on_credit(owner),
        total=cents(total),
        vat_lines=vat_lines,
        before_vat=cents(total) - sum(amount for _, amount in vat_lines),
        energy=kwh(int(stays.energy_wh.sum())),
        saved=cents(stays.saved.sum()),
        bill=short_bill(bill_lines(stays), total, month.currency),
        stays=listed,
        waiting=sum(each.is_waiting and each.owner == owner for each in month.unbilled),
        path=None if explorer is None else f"{explorer.rstrip('/')}/fleet/{fleet.id}/{owner}",
        chain=deployment.chain_id,
        contract=deployment.addresses[fleet.market],
    )


def _when(month: Month, moment: int) -> str:
    return month.fleet.local(moment).strftime("%d %b %H:%M").lstrip("0")
