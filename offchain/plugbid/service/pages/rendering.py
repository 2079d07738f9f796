"""The HTML of the operator's pages, and their forms. None needs a script."""

from typing import Annotated, Any
from urllib.parse import parse_qsl

from fastapi import Depends, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import PackageLoader

from plugbid.reports.html import environment
from plugbid.service.pages.access import garage_of

TABS = {
    "/operator": "Now",
    "/operator/drivers": "Drivers",
    "/operator/chargers": "Chargers",
    "/operator/month": "Month",
    "/fleets": "Explorer",
}

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; "
    "script-src 'self'; connect-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
}

_jinja = environment(PackageLoader("plugbid.service.pages"))
_jinja.filters["kilo"] = lambda value: f"{value / 1000:,.1f}".removesuffix(".0")


def render(request: Request, template: str, status: int = 200, **context: Any) -> HTMLResponse:
    """templates/TEMPLATE.html. A `refusal` in the context is shown at the top."""
    garage = garage_of(request)
    shared = {"tabs": TABS, "here": request.url.path, "config": garage.config, "when": garage.when, "refusal": None}
    return HTMLResponse(_jinja.get_template(f"{template}.html").render(shared | context), status, _HEADERS)


def compile_templates() -> None:
    """So that the operator does not wait for it."""
    for name in _jinja.list_templates(extensions=["html"]):
        _jinja.get_template(name)


def own_url(request: Request) -> str:
    """Where drivers reach these pages."""
    return (garage_of(request).config.service.url or str(request.base_url)).rstrip("/")


def go_to(path: str) -> RedirectResponse:
    return RedirectResponse(path, 303, _HEADERS)


async def _form(request: Request) -> dict[str, str]:
    """Without the fields that were left empty."""
    fields = parse_qsl((await request.body()).decode(errors="replace"))
    return {name: value.strip() for name, value in fields if value.strip()}


Form = Annotated[dict[str, str], Depends(_form)]
