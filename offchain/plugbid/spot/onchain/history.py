"""What has happened in one fleet, whether read from a node or from a ledger."""

import datetime as dt
from abc import ABC, abstractmethod
from collections import Counter
from contextlib import suppress
from functools import cached_property

import numpy as np

from plugbid.chain.contract import Args, Event
from plugbid.day import zone_named
from plugbid.errors import InputError
from plugbid.sites.model import Prices
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.structs import HIGHEST_CEILING, MandateId, id_of
from plugbid.units import Bools

_LAST_MOMENT = 253_402_000_000
"""Late in the year 9999. A time on the chain can pass it, and Python's cannot."""


class FleetHistory(ABC):
    id: int

    @property
    @abstractmethod
    def version(self) -> int:
        """Of the fleet's contract. Version 1 has no standing price, ceiling of its own, local energy or debts."""

    @abstractmethod
    def events(self, kind: type[Args], owner: str | None = None) -> list[Event[Args]]:
        """This fleet's events of one kind, in chain order: everyone's, or one owner's."""

    @cached_property
    def opened(self) -> Event[abi.FleetOpened]:
        return self.events(abi.FleetOpened)[0]

    @property
    def opening(self) -> abi.FleetOpening:
        """The fleet's parties, time zone and currency."""
        return self.opened.args["opening"]

    @cached_property
    def zone(self) -> dt.tzinfo:
        """The contract takes any text as a time zone."""
        with suppress(InputError):
            return zone_named(self.opening["timezone"])
        return dt.UTC

    def local(self, moment: int) -> dt.datetime:
        return dt.datetime.fromtimestamp(min(moment, _LAST_MOMENT), self.zone)

    @property
    def price_ceiling(self) -> int:
        """No price of the fleet is further from zero."""
        return self.opening.get("priceCeiling", HIGHEST_CEILING)

    @property
    def when_unpriced(self) -> str:
        """What follows when a slot begins without a price, for a warning."""
        return "the standing price is billed" if self.version > 1 else "a stay that needs such a slot cannot be billed"

    def owed_to_drivers(self, owner: str | None = None) -> Counter[str]:
        """What the operator has not yet been able to pay them."""
        owed = Counter[str]()
        for event in self.events(abi.OwedToDriverChanged, owner):
            owed[event.args["owner"]] += event.args["change"]
        return +owed

    def mandates(self, owner: str | None = None) -> dict[MandateId, abi.Mandate]:
        """All that were ever enrolled, as they were signed."""
        enrolled = (event.args["mandate"] for event in self.events(abi.MandateEnrolled, owner))
        return {id_of(mandate): mandate for mandate in enrolled}

    def unreleased(self, owner: str | None = None) -> list[MandateId]:
        """The mandates that still hold a reserve."""
        released = {id_of(event.args) for event in self.events(abi.ReserveReleased, owner)}
        return [each for each in self.mandates(owner) if each not in released]

    def billed(self, owner: str | None = None) -> dict[int, Event[abi.StayBilled]]:
        """By the stay's number."""
        return {event.args["stay"]["number"]: event for event in self.events(abi.StayBilled, owner)}

    def prices(self, first_slot: int, end_slot: int) -> tuple[Prices, Bools]:
        """The prices of a range of slots, and which of them are posted. The others have the standing price."""
        import_price, export_price = np.zeros((2, end_slot - first_slot), dtype=np.int64)
        posted = np.zeros(end_slot - first_slot, dtype=np.bool_)
        for standing in (event.args for event in self.events(abi.StandingPriceSet)):
            place = max(standing["firstSlot"] - first_slot, 0)
            import_price[place:], export_price[place:] = standing["importPrice"], standing["exportPrice"]
        for event in self.events(abi.PricesPosted):
            places = event.args["firstSlot"] - first_slot + np.arange(len(event.args["importPrices"]))
            wanted = (places >= 0) & (places < len(posted))
            import_price[places[wanted]] = np.array(event.args["importPrices"])[wanted]
            export_price[places[wanted]] = np.array(event.args["exportPrices"])[wanted]
            posted[places[wanted]] = True
        return Prices(first_slot, import_price, export_price), posted
