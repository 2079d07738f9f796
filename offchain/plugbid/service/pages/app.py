"""The one port of a garage's pages: the operator's, the drivers', and the explorer."""

import socket
import sqlite3
import threading

from fastapi import Depends, FastAPI, Request, Response

from plugbid.gateway.client import GatewayApi
from plugbid.gateway.market import MarketView, opened_fleet
from plugbid.live.deployment import LiveDeployment
from plugbid.live.serving import server
from plugbid.live.serving.guards import GuardedPosts, RequestAllowance
from plugbid.service.config import RunConfig
from plugbid.service.garage import Garage
from plugbid.service.pages import access, chargers, doors, drivers, invited, month, now
from plugbid.service.pages.rendering import compile_templates, render
from plugbid.service.state import State
from plugbid.service.watch import Watch
from plugbid.web.app import create_app
from plugbid.web.driver.routes import PATIENCE_SECONDS, add_driver_page
from plugbid.web.sources import following

_POSTS_A_SECOND = 50


def serve_pages(config: RunConfig, state: State, live: LiveDeployment, listener: socket.socket) -> None:
    """Until Ctrl-C or SIGTERM."""
    host = {"0.0.0.0": server.LOOPBACK, "::": "::1"}.get(config.service.gateway_host, config.service.gateway_host)
    gateway = GatewayApi(server.url_at(host, config.service.gateway_port), patience=PATIENCE_SECONDS)
    market = MarketView(opened_fleet(live, config.fleet, 1))
    with following(live.node, lambda: live.deployment, folder=state.ledgers) as source:
        app = pages_of(Garage(config, state, live, market, gateway, source))
        threading.Thread(target=app.state.watch.run, name="watch", daemon=True).start()
        server.serve(app, listener)


def pages_of(garage: Garage) -> FastAPI:
    app = create_app(garage.source, dependencies=[Depends(access.admit)])
    app.state.garage, app.state.watch = garage, Watch(garage)
    app.state.office_for, app.state.confinement = access.office_for, access.confinement
    app.state.guesses = {kind: access.Guesses() for kind in (access.OPERATOR, access.INVITATION)}
    app.include_router(doors.router)
    app.include_router(invited.router)
    for page in (now, drivers, chargers, month):
        app.include_router(page.router, include_in_schema=False, dependencies=[Depends(access.require_same_origin)])
    add_driver_page(app, garage.live, garage.gateway, garage.config.service.public_rpc, invited.invitee)
    app.add_middleware(GuardedPosts, allowance=RequestAllowance(_POSTS_A_SECOND, "requests"))
    app.add_exception_handler(sqlite3.Error, _say_not_saved)
    compile_templates()
    return app


def _say_not_saved(request: Request, error: Exception) -> Response:
    return render(request, "base", 503, refusal=f"Nothing was changed, because the store cannot be used: {error}.")
