"""The driver's page in `plugbid serve`. It also relays drivers' requests, so that the gateway need not be public."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, FastAPI, Header, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import PackageLoader
from pydantic import AfterValidator, BaseModel, Field

from plugbid.errors import InputError
from plugbid.gateway.client import GatewayApi, GatewayRefusal, GatewayUnreachable
from plugbid.gateway.http.drivers import SignedMandate, SignedPlan, SignedStart, SignedWish
from plugbid.gateway.standing import WEEKDAYS
from plugbid.live.deployment import LiveDeployment
from plugbid.reports.html import environment
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.spot.onchain.consent import explain_mandate
from plugbid.spot.onchain.structs import STILL_OPEN
from plugbid.units import BASIS_POINTS, WH_PER_KWH, money
from plugbid.web.driver import actions, plan, practice
from plugbid.web.driver.offer import POWER_KW
from plugbid.web.driver.state import AWAY, Driver
from plugbid.web.parameters import ADDRESS, OpenLedger, Owner
from plugbid.wording import exact_money

POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
PATIENCE_SECONDS = 5
"""How long to wait for the gateway. It is short, so that the page soon says when the gateway is down."""

_PARTS = ("status", "charging", "wishes", "setup", "standing", "stays", "money", "mandates")
"""The macros of parts.html, in the page's order. The page replaces only those that have changed."""
_ASSETS = {"driver.css": "text/css"} | dict.fromkeys(("driver.js", "redraw.js", "wallet.js"), "text/javascript")
_TOKEN = r"[0-9a-fA-Fx.]{0,8300}"

_jinja = environment(PackageLoader("plugbid.web.driver"))
_jinja.filters.update(
    exact=exact_money,
    cents=lambda micro, currency: f"{money(micro):z,.2f}\N{NO-BREAK SPACE}{currency}".replace("-", "\N{MINUS SIGN}"),
    thousandths=lambda wh: f"{wh / WH_PER_KWH:,.1f}".removesuffix(".0"),
    units=money,
    in_words=plan.week_in_words,
    clock=lambda moment: f"{moment:%H:%M}",
    day=lambda moment: f"{moment:%a} {moment.day} {moment:%b}".replace(" ", "\N{NO-BREAK SPACE}"),
)

page = APIRouter(include_in_schema=False)
relayed = APIRouter(prefix="/api")
_practice = APIRouter(include_in_schema=False)


class Asking(BaseModel):
    owner: Annotated[str, Field(pattern=ADDRESS), AfterValidator(str.lower)]
    access: Annotated[str, Field(pattern=f"^{_TOKEN}$")] = ""
    power_kw: Annotated[float, Field(ge=1, le=1000)] = POWER_KW
    form: dict[str, str] = {}


def add_driver_page(
    app: FastAPI,
    live: LiveDeployment,
    gateway: GatewayApi | None,
    public_rpc: str | None = None,
    invitee: Callable[[Request, str | None], str | None] | None = None,
) -> None:
    """Add the page's routes. Without a gateway, a driver can still see bills, revoke a mandate and withdraw.

    `public_rpc` is a node that the page may offer to a wallet which does not know the chain. A server that keeps
    drivers' keys gives `invitee`: from a request and an owner, the name of the invited driver who is signed in.
    """
    app.state.live, app.state.gateway, app.state.public_rpc = live, gateway, public_rpc
    app.state.invitee = invitee or (lambda request, owner: None)
    app.state.takes_invitations = bool(invitee)
    app.state.has_practice = live.node.is_development and not invitee
    app.include_router(page)
    if gateway:
        app.include_router(relayed)
    if app.state.has_practice:
        app.include_router(_practice)


def _driver(request: Request, ledger: OpenLedger, asking: Asking) -> Driver:
    state = request.app.state
    name = state.invitee(request, asking.owner)
    return replace(Driver.of(asking.owner, asking.access, state.live, ledger, state.gateway), invited_as=name)


_Driver = Annotated[Driver, Depends(_driver)]
_Name = Annotated[str, Query(min_length=1, max_length=60)]


@page.get("/driver")
def show_page(request: Request, name: _Name = "visitor") -> Response:
    state = request.app.state
    context = {"chain_id": state.live.node.chain_id, "practice": name if state.has_practice else None, "parts": _PARTS}
    context |= {"public_rpc": state.public_rpc, "invited_as": state.invitee(request, None)}
    context["takes_invitations"] = state.takes_invitations
    headers = {"Content-Security-Policy": POLICY, "Referrer-Policy": "no-referrer"}
    return HTMLResponse(_jinja.get_template("page.html").render(context), headers=headers)


@page.get("/driver/{name}")
def show_asset(name: str) -> Response:
    if name not in _ASSETS:
        raise HTTPException(404, "There is no such page.")
    text = files("plugbid.web.driver").joinpath("assets", name).read_bytes()
    return Response(text, media_type=_ASSETS[name], headers={"X-Content-Type-Options": "nosniff"})


@page.post("/api/driver/parts")
def show_parts(driver: _Driver, ledger: OpenLedger, asking: Asking) -> dict[str, str]:
    context: dict[str, Any] = {"driver": driver, "offer": driver.offer, "proposal": None, "plans": []}
    if offer := driver.offer:
        book = LedgerFleet(ledger, offer.fleet.id)
        context |= {
            "plans": [(stay, plan.PlanChart.of(stay, offer.now, book, offer.zone)) for stay in driver.running],
            "share": offer.terms["shareBps"] / BASIS_POINTS,
            "local": lambda moment: dt.datetime.fromtimestamp(moment, offer.zone),
            "weekdays": WEEKDAYS,
            "size": (plan.WIDTH, plan.HEIGHT),
        }
        if (driver.renewal or not driver.has_mandate) and offer.fleet.state()["closedAt"] == STILL_OPEN:
            words = explain_mandate(
                offer.mandate(driver.owner, asking.power_kw), offer.currency, offer.zone, offer.fleet.price_ceiling
            )
            context["proposal"] = {"words": words, "terms": actions.terms_of(offer), "power_kw": asking.power_kw}
    macros = _jinja.get_template("parts.html").make_module(context)
    return {part: str(getattr(macros, part)()).strip() for part in _PARTS}


@page.post("/api/driver/steps/{action}")
def list_steps(action: str, driver: _Driver, asking: Asking) -> list[actions.Step]:
    if action not in actions.ACTIONS:
        raise HTTPException(404, "There is no such action.")
    try:
        return list(actions.ACTIONS[action](driver, asking.form))
    except InputError as error:
        raise HTTPException(422, f"{error.cause} {error.remedy or ''}".strip()) from None


@_practice.post("/api/driver/practice")
def ask_practice_wallet(
    request: Request, name: _Name, method: Annotated[str, Body()], params: Annotated[list[Any], Body()]
) -> Any:
    try:
        return practice.answer(request.app.state.live, name, method, params)
    except InputError as error:
        raise HTTPException(422, error.cause) from None


@relayed.get("/fleet", operation_id="offer")
def offer(request: Request) -> Any:
    """From the gateway: the operator's terms, and the EIP-712 types of all that a driver signs."""
    return _relay(request)


@relayed.get("/drivers/{owner}", operation_id="running_stays")
def running_stays(request: Request, owner: Owner, authorization: Annotated[str, Header()] = "") -> Any:
    """From the gateway: the owner's running stays. The header is `Bearer EXPIRES.SIGNATURE`, of a signed `Access`."""
    request.app.state.invitee(request, owner)
    return _relay(request, headers={"Authorization": authorization})


@relayed.post("/mandates", operation_id="mandate", status_code=202)
def hand_in_mandate(request: Request, body: SignedMandate) -> Any:
    """To the gateway: a signed mandate, for the operator to enrol."""
    return _relay(request, body.model_dump())


@relayed.post("/starts", operation_id="start", status_code=202)
def start_car(request: Request, body: SignedStart) -> Any:
    """To the gateway: start a car that waits at a charger, signed by the driver who is to pay."""
    return _relay(request, body.model_dump())


@relayed.post("/wishes", operation_id="wish")
def change_wish(request: Request, body: SignedWish) -> Any:
    """To the gateway: a running stay's departure and energy, or "charge now", signed by its mandate's owner."""
    return _relay(request, body.model_dump())


@relayed.post("/standing-plans", operation_id="standing_plan")
def set_standing_plan(request: Request, body: SignedPlan) -> Any:
    """To the gateway: when the car is to be ready on each day of the week, and with how much, signed by its owner."""
    return _relay(request, body.model_dump())


def _relay(request: Request, body: Any = None, headers: dict[str, str] | None = None) -> Any:
    try:
        return request.app.state.gateway.request(request.url.path, body, headers)
    except GatewayRefusal as refusal:
        raise HTTPException(refusal.status, refusal.detail) from None
    except GatewayUnreachable:
        raise HTTPException(503, f"{AWAY} Try again in a moment.") from None
