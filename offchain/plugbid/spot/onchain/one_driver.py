"""One driver's part of a fleet, read straight from a node. It takes no index, and nobody else's stays are fetched."""

from collections.abc import Sequence

import numpy as np

from plugbid.chain.contract import AnyEvent, Args, Event, is_event
from plugbid.chain.deployment import Deployment
from plugbid.chain.nodes.node import Node
from plugbid.sites.model import Prices
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.options import NAME
from plugbid.units import Bools


class OwnFleet(Fleet):
    def __init__(self, node: Node, deployment: Deployment, fleet_id: int, owner: str, own: Sequence[AnyEvent]) -> None:
        super().__init__(node, deployment, fleet_id)
        self._owner, self._own = owner, [event for event in own if event.args["fleetId"] == fleet_id]

    def events(self, kind: type[Args], owner: str | None = None) -> list[Event[Args]]:
        if owner != self._owner:
            return super().events(kind, owner)
        return [event for event in self._own if is_event(event, kind)]

    def prices(self, first_slot: int, end_slot: int) -> tuple[Prices, Bools]:
        """The contract is asked about each slot, since its events cannot be filtered by slot and grow by the day."""
        rows = [self.contract.read(abi.priceOf, self.id, slot) for slot in range(first_slot, end_slot)]
        posted, import_price, export_price = np.array(rows, dtype=np.int64).reshape(-1, 3).T
        return Prices(first_slot, import_price, export_price), posted.astype(np.bool_)


def own_fleets(node: Node, deployment: Deployment, owner: str, events: Sequence[AnyEvent]) -> list[OwnFleet]:
    """The fleets that occur among all of an owner's events, oldest first."""
    own = [event for event in events if event.contract == NAME]
    return [OwnFleet(node, deployment, each, owner, own) for each in sorted({event.args["fleetId"] for event in own})]
