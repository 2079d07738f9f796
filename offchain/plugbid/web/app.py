"""The explorer: pages without scripts or outside assets, and the same data as JSON under /api."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from typing import Annotated, Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from starlette.exceptions import HTTPException

from plugbid.errors import PlugbidError
from plugbid.live.serving.reference import add_reference
from plugbid.markets import market_in
from plugbid.reports.html import stylesheet
from plugbid.web import profiles, rows, views
from plugbid.web.fleets import views as fleet_views
from plugbid.web.models import Problem, Search
from plugbid.web.parameters import OpenLedger, not_found, snapshot
from plugbid.web.rendering import compile_templates, render
from plugbid.web.run_files import add_run_files
from plugbid.web.search import search
from plugbid.web.sources import Source

_VIEWS: dict[str, Callable[..., Any]] = {
    "/": views.overview,
    "/days": views.days,
    "/day/{market}/{number}": views.day,
    "/day/{market}/{number}/{address}": views.statement,
    "/blocks": views.blocks,
    "/block/{number}": views.block,
    "/transactions": views.transactions,
    "/tx/{hash}": views.transaction,
    "/address/{address}": views.address,
}
"""Each is served as JSON under /api, and as a page through the template of its name."""
_FLEET_VIEWS: dict[str, Callable[..., Any]] = {
    "/fleets": fleet_views.fleets,
    "/fleet/{number}": fleet_views.fleet,
    "/fleet/{number}/{address}": fleet_views.driver,
    "/fleet/{number}/{address}/{stay}": fleet_views.stay,
}
"""The same, with their templates in a folder."""

_REFUSALS: dict[int | str, dict[str, Any]] = {
    404: {"model": Problem, "description": "The ledger has no such thing."},
    422: {"model": Problem, "description": "The request is malformed."},
}
_WAY_BACK = b'<nav aria-label="Way back" style="margin-bottom: 16px"><a href="/">&larr; Back to the explorer</a></nav>'
_HEX_DIGITS = {"hash": 64, "address": 40, "owner": 40}


def create_app(source: Source, **settings: Any) -> FastAPI:
    """The explorer of a source. `settings` go to FastAPI. Routes that are added later appear in the reference too."""
    app = FastAPI(
        title="plugbid",
        summary="Market days, fleets, statements, blocks and transactions of one deployment.",
        description="Put `/api` before the path of a page of [the explorer](/) to get it as JSON. "
        "A refusal has a 4xx status and a sentence in `detail`.",
        version=version("plugbid"),
        docs_url=None,
        redoc_url=None,
        responses=_REFUSALS,
        **settings,
    )
    app.state.source, app.state.office_for = source, lambda request: source.office
    app.state.confinement = lambda request: None
    for folder, table in (("", _VIEWS), ("fleets/", _FLEET_VIEWS)):
        for path, view in table.items():
            app.get(f"/api{path}".rstrip("/"), operation_id=view.__name__)(view)
            app.get(path, include_in_schema=False)(_page_of(view, folder + view.__name__))
    app.get("/fleet/{number}/{address}/month/{month}", include_in_schema=False)(fleet_views.monthly_statement)
    ocpp = "/api/day/{market}/{number}/{address}/ocpp"
    app.get(ocpp, operation_id="charging_profile", responses=profiles.REFUSALS)(profiles.charging_profile)
    app.get("/api/search", operation_id="search")(search)
    app.get("/search", include_in_schema=False)(_search)
    app.get("/report", include_in_schema=False)(_report)
    add_run_files(app)
    add_reference(app, "/docs", "/api/docs")
    for name, media_type, text in _assets():
        app.get(f"/{name}", include_in_schema=False)(_constant(text, media_type))
    for failure in (HTTPException, RequestValidationError, PlugbidError):
        app.add_exception_handler(failure, _refuse)

    compile_templates()
    with snapshot(source) as ledger:  # so that no visitor waits for imports, or for the home page's totals
        for market in {market for market, _ in ledger.days()}:
            market_in(ledger.deployment, market).inspection()
        with suppress(PlugbidError):  # the home page will say what is damaged
            rows.markets(ledger)
    return app


def _page_of(view: Callable[..., Any], template: str) -> Callable[..., Response]:
    def page(request: Request, ledger: OpenLedger, data: Annotated[Any, Depends(view)]) -> Response:
        return render(request, template, data=data, account_of=partial(rows.account, ledger))

    return page


def _search(request: Request, data: Annotated[Search, Depends(search)]) -> Response:
    best = [match for match in data.matches if match.exact] or data.matches
    if len(best) == 1:
        return RedirectResponse(best[0].path, 303)
    return render(request, "search", 200 if best or not data.query else 404, data=data)


def _report(request: Request) -> Response:
    """A run's folder may come from anyone, so its report gets no more rights than a report needs."""
    report = request.app.state.source.report
    if report is None or not report.is_file():
        raise not_found("report beside it")
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    return Response(
        _with_way_back(report.read_bytes()), media_type="text/html", headers={"Content-Security-Policy": policy}
    )


def _with_way_back(report: bytes) -> bytes:
    """The file knows of no explorer, so the link is added as it is served. That suits earlier releases' reports too."""
    main = re.search(rb"<main[^>]*>", report)
    place = main.end() if main else len(report)
    return report[:place] + _WAY_BACK + report[place:]


def _assets() -> list[tuple[str, str, str]]:
    icon = files("plugbid.web").joinpath("templates", "icon.svg").read_text(encoding="utf-8")
    return [
        ("style.css", "text/css", stylesheet()),
        *((name, "image/svg+xml", icon) for name in ("icon.svg", "favicon.ico")),
    ]


def _constant(text: str, media_type: str) -> Callable[[], Response]:
    return lambda: Response(text, media_type=media_type, headers={"Cache-Control": "max-age=300"})


def _refuse(request: Request, error: Exception) -> Response:
    """Every refusal is a sentence: as `detail` under /api, and on a page elsewhere."""
    status, detail, headers = 503, str(error), None
    if isinstance(error, HTTPException):
        status, detail, headers = error.status_code, error.detail, error.headers
    elif isinstance(error, RequestValidationError):
        status, detail = 422, " ".join(map(_fault, error.errors()[:5]))
    if request.url.path.startswith("/api"):
        return JSONResponse({"detail": detail}, status, headers)
    return render(request, "problem", status, headers, code=status, detail=detail)


def _fault(fault: dict[str, Any]) -> str:
    place = ".".join(map(str, fault["loc"][1:] or fault["loc"]))
    if place in _HEX_DIGITS and fault["type"] == "string_pattern_mismatch":
        return f"The {place} should be 0x and {_HEX_DIGITS[place]} hex digits."
    return f"{place}: {fault['msg']}.".encode(errors="replace").decode()
