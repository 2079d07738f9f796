"""Who is asking, and what they may see. A path is closed unless this file opens it.

A pass is a random secret that the store knows only by its hash: the operator's sign-in, a driver's, or an invitation.
"""

import hashlib
import hmac
import math
import re
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request, Response
from fastapi.routing import APIRoute

from plugbid.gateway.register import Member
from plugbid.gateway.store import Store
from plugbid.service.garage import Garage
from plugbid.statements.records import Office
from plugbid.web.driver.routes import relayed

OPERATOR, DRIVER, INVITATION = "operator", "driver", "invitation"
DAYS = {OPERATOR: 30, DRIVER: 365, INVITATION: 7}
"""How long each kind of pass lasts."""
SIGN_IN = "/operator/sign-in"

_RELAYED = [each for each in relayed.routes if isinstance(each, APIRoute)]
_OPEN = re.compile(
    rf"{SIGN_IN}|/invitation/[^/]+|/healthz|/metrics|/(style\.css|operator\.css|icon\.svg|favicon\.ico)"
    r"|/driver(/[^/]+)?|/api/driver/.+|" + "|".join(re.sub("{.*?}", "[^/]+", each.path) for each in _RELAYED)
)
"""These hold nothing private, or ask for a proof of their own."""
_GUESSES, _ALL_GUESSES, _GUESS_SECONDS = 5, 100, 600
"""So many wrong guesses from one address, and from all together, are taken in that time."""


def garage_of(request: Request) -> Garage:
    garage: Garage = request.app.state.garage
    return garage


def _store(request: Request) -> Iterator[Store]:
    with garage_of(request).store() as store:
        yield store


TheGarage = Annotated[Garage, Depends(garage_of)]
OpenStore = Annotated[Store, Depends(_store, scope="function")]


def admit(request: Request) -> None:
    """Every route depends on this. An invited driver sees the explorer's pages of their own stays, and no other's."""
    path, is_public = request.scope["path"], garage_of(request).config.service.public_explorer
    if _OPEN.fullmatch(path) or (is_public and not path.startswith("/operator")) or is_operator(request):
        return
    if driver := invited_driver(request):
        if _is_own(driver, path):
            return
        if not path.startswith("/operator"):
            raise HTTPException(403, "Only the operator sees that page. Yours is at /driver.")
    if request.method == "GET" and not path.startswith("/api"):
        raise HTTPException(303, "Sign in first.", {"Location": SIGN_IN})
    raise HTTPException(401, "Sign in first.")


def confinement(request: Request) -> Callable[[str], bool] | None:
    """For an invited driver who may not see the whole explorer, a test of whether `admit` opens a path to them."""
    if garage_of(request).config.service.public_explorer or is_operator(request):
        return None
    driver = invited_driver(request)
    return (lambda path: bool(_OPEN.fullmatch(path)) or _is_own(driver, path)) if driver else None


def _is_own(driver: Member, path: str) -> bool:
    own = rf"(/api)?(/fleet/\d+/{driver.address}(/\d+|/month/[^/]+)?|/address/{driver.address})"
    return bool(re.fullmatch(own, path))


def office_for(request: Request) -> Office | None:
    """The store's names and causes are only for the operator, and for a driver on their own pages."""
    driver = invited_driver(request)
    is_own = driver is not None and driver.address == request.path_params.get("address", "").lower()
    return garage_of(request).config.office if is_own or is_operator(request) else None


def require_same_origin(request: Request) -> None:
    """A browser says where a post comes from. One that does not come from these pages may be forged."""
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin", "")
    hosts = (request.headers.get("host"), urlsplit(garage_of(request).config.service.url or "//-").netloc)
    is_own = site == "same-origin" if site else origin.partition("://")[2] in hosts
    if request.method != "GET" and not is_own:
        raise HTTPException(403, "That request did not come from this page.")


def is_operator(request: Request) -> bool:
    return _holder(request, OPERATOR) is not None


def invited_driver(request: Request) -> Member | None:
    if (address := _holder(request, DRIVER)) is None:
        return None
    with garage_of(request).store() as store:
        return store.register.members()[address]


def is_same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


def new_pass(garage: Garage, store: Store, kind: str, holder: str) -> str:
    secret = secrets.token_urlsafe(32)
    store.register.add_pass(hashed(garage, kind, secret), kind, holder, int(time.time()) + DAYS[kind] * 86_400)
    return secret


def hashed(garage: Garage, kind: str, secret: str) -> str:
    """The operator's include the password, so a new password signs everyone out."""
    password = garage.config.service.password if kind == OPERATOR else ""
    return hashlib.sha256(f"{secret} {password}".encode(errors="replace")).hexdigest()


def sign_in(request: Request, response: Response, store: Store, kind: str, holder: str) -> Response:
    garage = garage_of(request)
    secret, is_secure = new_pass(garage, store, kind, holder), request.url.scheme == "https"
    response.set_cookie(_cookie(garage, kind), secret, DAYS[kind] * 86_400, secure=is_secure, httponly=True)
    return response


def sign_out(request: Request, response: Response, store: Store, kind: str) -> Response:
    garage = garage_of(request)
    store.register.revoke_passes(hashed(garage, kind, request.cookies.get(_cookie(garage, kind), "")))
    response.delete_cookie(_cookie(garage, kind))
    return response


class Guesses:
    """Counts each attempt as a wrong guess before it is checked, so that many at once get no further."""

    def __init__(self) -> None:
        self._wrong: deque[tuple[float, str]] = deque()
        self._lock = threading.Lock()

    def count(self, request: Request) -> tuple[float, str]:
        """Raises 429 if there have been too many. Pass what it returns to `was_right`."""
        now, client = time.monotonic(), request.client.host if request.client else ""
        with self._lock:
            while self._wrong and self._wrong[0][0] < now - _GUESS_SECONDS:
                self._wrong.popleft()
            own = [at for at, whose in self._wrong if whose == client]
            if len(own) >= _GUESSES or len(self._wrong) >= _ALL_GUESSES:
                wait = math.ceil((own[0] if len(own) >= _GUESSES else self._wrong[0][0]) + _GUESS_SECONDS - now)
                words = f"There have been too many wrong attempts. Try again in {math.ceil(wait / 60)} min."
                raise HTTPException(429, words, {"Retry-After": str(wait)})
            self._wrong.append((now, client))
        return now, client

    def was_right(self, attempt: tuple[float, str]) -> None:
        with self._lock:
            self._wrong.remove(attempt)


def _holder(request: Request, kind: str) -> str | None:
    garage = garage_of(request)
    if not (secret := request.cookies.get(_cookie(garage, kind))):
        return None
    with garage.store() as store:
        return store.register.holder_of(hashed(garage, kind, secret), kind)


def _cookie(garage: Garage, kind: str) -> str:
    """A browser shares cookies between ports, so two garages on one machine need two names."""
    return f"plugbid-{kind}-{garage.config.service.port}"
