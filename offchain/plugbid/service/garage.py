"""A running garage as its pages see it: the gateway, the store, the ledger and the chain."""

import datetime as dt
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

from plugbid.day import zone_named
from plugbid.errors import PlugbidError
from plugbid.gateway.client import GatewayApi
from plugbid.gateway.http import overview
from plugbid.gateway.market import MarketView, identity_of
from plugbid.gateway.store import Store
from plugbid.live.deployment import LiveDeployment
from plugbid.service.config import RunConfig
from plugbid.service.state import State
from plugbid.web.sources import Source


@dataclass(frozen=True, eq=False)
class Garage:
    config: RunConfig
    state: State
    live: LiveDeployment
    market: MarketView
    gateway: GatewayApi
    source: Source

    def store(self) -> closing[Store]:
        """A connection for one request or one round."""
        return closing(Store(self.config.store, self._identity))

    def overview(self) -> overview.Overview | None:
        """None if the gateway does not answer."""
        try:
            said = self.gateway.request(
                overview.PATH, headers={"Authorization": f"Bearer {self.state.token('overview')}"}
            )
        except PlugbidError:
            return None
        return overview.Overview.model_validate(said)

    def when(self, moment: float) -> str:
        """In the garage's time zone, as `Tue 3 Mar 18:05`."""
        local = dt.datetime.fromtimestamp(moment, zone_named(self.config.timezone))
        return f"{local:%a} {local.day} {local:%b %H:%M}"

    @cached_property
    def _identity(self) -> str:
        return identity_of(self.market.fleet)
