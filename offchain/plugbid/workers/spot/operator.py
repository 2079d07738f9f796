"""The operator publishes its sites' limits, and enrols the mandates that drivers have left at the gateway."""

from plugbid.chain.sender import Sender
from plugbid.gateway.config import Config
from plugbid.gateway.market import MarketView
from plugbid.gateway.store import ENROLLED, Store
from plugbid.live.log import log
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.structs import id_of


class Operator:
    def __init__(self, fleet: Fleet, sender: Sender, config: Config, store: Store) -> None:
        self.view, self._sender, self._config, self._store = MarketView(fleet), sender, config, store
        self._checked_after: int | None = None

    def step(self) -> None:
        fleet, store = self.view.fleet, self._store
        self.view.refresh()
        if self._checked_after != (rollbacks := self.view.rollbacks):
            self._catch_up()
            self._checked_after = rollbacks
            self.view.refresh()
        if waiting := store.mandates(None):
            skipped = fleet.enrol(self._sender, waiting)
            self.view.refresh()  # so that a rollback of these blocks is noticed
            for mandate, signature in waiting:
                reason = skipped.get(id_of(mandate))
                outcome = ENROLLED if reason is None else f"refused, because {reason.in_words}"
                store.conclude_mandate(signature, mandate, outcome)
                log.info("Mandate %d of %s is %s.", mandate["nonce"], mandate["owner"], outcome)

    def _catch_up(self) -> None:
        """Publish the limits, and queue again any mandate that the chain has lost. For the start, and a rollback."""
        fleet, store, sites = self.view.fleet, self._store, [place for place, _, _ in self._config.wired()]
        fleet.publish_limits(self._sender, {store.site_number(site.name): (site.limit_w, None) for site in sites})
        log.info("The limits of the sites are published.")
        enrolled = fleet.mandates()
        for mandate, signature in store.mandates(ENROLLED):
            if id_of(mandate) not in enrolled:
                store.conclude_mandate(signature, mandate, None)
