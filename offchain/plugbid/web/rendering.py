"""The explorer's HTML: its templates, and what they need to link things up."""

import datetime as dt
import re
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any
from urllib.parse import urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader

from plugbid.ledger.headlines import Totals, cents, headlines, kwh
from plugbid.reports.content import Figures, Link
from plugbid.reports.html import environment
from plugbid.units import MICRO
from plugbid.web import models
from plugbid.web.parameters import ADDRESS

_TITLES = {
    "day-ahead": "Day-ahead market",
    "vpp": "Virtual power plant",
    "community": "Community market",
    "spot": "Spot market",
}
_LINK = re.compile(r'<a(?P<before>[^<>]*) href="(?P<path>/[^"?#]*)[^"]*"(?P<after>[^<>]*)>(?P<text>.*?)</a>', re.DOTALL)
"""A link to a page of this site, as the templates write it. Names cannot look like one, since they are escaped."""


def render(
    request: Request, template: str, status: int = 200, headers: Mapping[str, str] | None = None, **context: Any
) -> HTMLResponse:
    """A page from templates/TEMPLATE.html, which sees `context`, the request and the helpers for links.

    A garage confines an invited driver to their own pages. Such a visitor gets no link to any other.
    """
    page = _jinja().get_template(f"{template}.html")
    links = {"href": partial(_href, request), "turn": partial(_turn, request)}
    source, may_open = request.app.state.source, request.app.state.confinement(request)
    text = page.render(request=request, source=source, is_confined=may_open is not None, **links, **context)
    return HTMLResponse(_without_closed_links(text, may_open) if may_open else text, status, headers)


def _without_closed_links(page: str, may_open: Callable[[str], bool]) -> str:
    """Each link to a path that is closed becomes plain text."""

    def shown(link: re.Match[str]) -> str:
        return link[0] if may_open(link["path"]) else f"<span{link['before']}{link['after']}>{link['text']}</span>"

    return _LINK.sub(shown, page)


def shortened(hexed: str) -> str:
    """An address or a hash by its two ends."""
    return f"{hexed[:8]}…{hexed[-4:]}"


def written_out(date: dt.date | None) -> str:
    return f"{date.day} {date:%B %Y}" if date else "No date"


def title_of(market: str) -> str:
    return _TITLES.get(market, market)


def compile_templates() -> None:
    """So that no visitor waits for it."""
    for name in _jinja().list_templates(extensions=["html"]):
        _jinja().get_template(name)


@cache
def _jinja() -> Environment:
    jinja = environment(PackageLoader("plugbid.web"))
    jinja.filters.update(
        short=shortened,
        market=title_of,
        date=written_out,
        utc=lambda moment: f"{moment:%Y-%m-%d %H:%M:%S}",
        cents=lambda amount: f"{cents(int(amount * MICRO)):,f}",
        kwh=kwh,
        headlines=_headlines,
    )
    jinja.tests["address"] = lambda value: isinstance(value, str) and re.fullmatch(ADDRESS, value)
    return jinja


def _headlines(totals: models.Totals, currency: str) -> Figures:
    saved = None if totals.saved is None else int(totals.saved * MICRO)
    in_token_units = Totals(totals.energy_wh, int(totals.paid * MICRO), saved, totals.basis, int(totals.wear * MICRO))
    return Figures(headlines(in_token_units, currency, "to vehicles", "drivers"))


def _href(request: Request, link: Link) -> str:
    if link.to == "statement":
        return "/day/{market}/{number}/".format_map(request.path_params) + link.target
    if link.to == "address":
        return f"/address/{link.target}"
    owner = request.path_params.get("address")
    return f"/tx/{link.target}?owner={owner}" if owner else f"/tx/{link.target}"


def _turn(request: Request, parameter: str, page: int) -> str:
    """This page with one of its lists turned, and the others left where they are."""
    return "?" + urlencode({**request.query_params, parameter: page})
