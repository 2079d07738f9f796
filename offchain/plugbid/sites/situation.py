"""The controller's five arguments as one value, which its solver and its check both read."""

from dataclasses import dataclass

from plugbid.sites.history import History
from plugbid.sites.model import Site, Tariff, Vehicles


@dataclass(frozen=True, eq=False)
class Situation:
    site: Site
    tariff: Tariff
    vehicles: Vehicles
    history: History
    now: int
