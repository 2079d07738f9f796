"""The operator's page of chargers: adding one, and removing one."""

import hashlib
import secrets
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import ValidationError

from plugbid.gateway.store import Store
from plugbid.live.serving.server import url_at
from plugbid.service.garage import Garage
from plugbid.service.pages.access import OpenStore, TheGarage
from plugbid.service.pages.rendering import Form, go_to, render

_PATH = "/operator/chargers"
_FIELDS = {"id": "Id", "site": "Site", "max_kw": "Power", "connectors": "Connectors", "phase": "Phases"}
"""The keys that the form gives. A charger that needs others is listed in the file."""

router = APIRouter(prefix=_PATH)


@router.get("")
def show_chargers(request: Request, garage: TheGarage, store: OpenStore) -> Response:
    return _page(request, garage, store)


@router.post("/add")
def add(request: Request, garage: TheGarage, store: OpenStore, form: Form) -> Response:
    """Its password is shown only this once, and stored as its hash."""
    password = secrets.token_hex(10)
    keys = {name: form[name] for name in _FIELDS if name in form}
    keys["password"] = f"sha256:{hashlib.sha256(password.encode()).hexdigest()}"
    with store.writing():
        if refusal := _objection_to(keys, garage, store):
            return _page(request, garage, store, 422, refusal=refusal, typed=form)
        store.register.add_charger(keys)
    service = garage.config.service
    host = request.url.hostname or "" if service.gateway_host in ("0.0.0.0", "::") else service.gateway_host
    url = f"ws{url_at(host, service.gateway_port).removeprefix('http')}/ocpp/{keys['id']}"
    return _page(request, garage, store, new={"id": keys["id"], "url": url, "password": password})


@router.post("/remove")
def remove(store: OpenStore, form: Form) -> Response:
    store.register.remove_charger(form.get("id", ""))
    return go_to(_PATH)


def _objection_to(keys: dict[str, str], garage: Garage, store: Store) -> str | None:
    if keys.get("id") in store.register.chargers():
        return f"There is a charger called {keys['id']} already."
    try:
        garage.config.checked_charger(keys)
    except ValidationError as error:
        problem = error.errors()[0]
        if problem["type"] == "string_pattern_mismatch":
            return "An id has up to 48 letters, digits and hyphens, and no spaces."
        field = _FIELDS.get(str(problem["loc"][-1])) if problem["loc"] else None
        return f"{field + ': ' if field else ''}{problem['msg'].removeprefix('Value error, ')}."
    return None


def _page(request: Request, garage: Garage, store: Store, status: int = 200, **more: Any) -> Response:
    context = {"added": store.register.chargers(), "metrics_token": garage.state.token("metrics")}
    return render(request, "chargers", status, **context | {"new": None, "typed": {}} | more)
