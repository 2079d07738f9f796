"""The routes that need no sign-in: signing in itself, invitations, /healthz and /metrics."""

from importlib.resources import files

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse

from plugbid.service.pages import access
from plugbid.service.pages.access import DRIVER, INVITATION, OPERATOR, SIGN_IN, OpenStore, TheGarage
from plugbid.service.pages.rendering import Form, go_to, render

router = APIRouter(include_in_schema=False, dependencies=[Depends(access.require_same_origin)])


@router.get(SIGN_IN)
def ask_for_password(request: Request) -> Response:
    return render(request, "sign-in")


@router.post(SIGN_IN)
def sign_in(request: Request, garage: TheGarage, store: OpenStore, form: Form) -> Response:
    attempt = (guesses := request.app.state.guesses[OPERATOR]).count(request)
    if not access.is_same(form.get("password", ""), garage.config.service.password.strip()):
        return render(request, "sign-in", 401, refusal="That is not the password.")
    guesses.was_right(attempt)
    return access.sign_in(request, go_to("/operator"), store, OPERATOR, OPERATOR)


@router.post("/operator/sign-out")
def sign_out(request: Request, store: OpenStore) -> Response:
    return access.sign_out(request, go_to(SIGN_IN), store, OPERATOR)


@router.post("/api/driver/sign-out")
def sign_driver_out(request: Request, store: OpenStore) -> Response:
    return access.sign_out(request, JSONResponse(None), store, DRIVER)


@router.get("/invitation/{secret}")
def accept_invitation(request: Request, garage: TheGarage, store: OpenStore, secret: str) -> Response:
    """A link works until it expires, and not just once: mail scanners open links, and a driver may have two devices."""
    attempt = (guesses := request.app.state.guesses[INVITATION]).count(request)
    if (address := store.register.holder_of(access.hashed(garage, INVITATION, secret), INVITATION)) is None:
        if access.invited_driver(request):  # who may have kept the link as a bookmark
            guesses.was_right(attempt)
            return go_to("/driver")
        return render(request, "no-invitation", 404)
    guesses.was_right(attempt)
    return access.sign_in(request, go_to("/driver"), store, DRIVER, address)


@router.get("/healthz")
def show_health(request: Request) -> Response:
    """It names only the kinds of alert, since anyone may ask."""
    kinds = list(request.app.state.watch.counts())
    return JSONResponse({"ok": not kinds, "attention": kinds}, 503 if kinds else 200)


@router.get("/metrics")
def show_metrics(request: Request, garage: TheGarage) -> Response:
    has_token = access.is_same(request.headers.get("authorization", ""), f"Bearer {garage.state.token('metrics')}")
    if not (has_token or access.is_operator(request)):
        raise HTTPException(401, "Send the token from the operator's page.", {"WWW-Authenticate": "Bearer"})
    return PlainTextResponse(request.app.state.watch.metrics(), media_type="text/plain; version=0.0.4")


@router.get("/operator.css")
def show_style() -> Response:
    return Response(files(__package__).joinpath("templates", "operator.css").read_bytes(), media_type="text/css")
