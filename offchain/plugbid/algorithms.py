"""What an algorithm of your own is given and returns, as docs/research/algorithms.md describes."""

from plugbid.day import SLOT_SECONDS
from plugbid.dayahead.solver.problem import DayAheadProblem
from plugbid.sites.by_slot import plan_from_watts
from plugbid.sites.control import control
from plugbid.sites.history import History
from plugbid.sites.model import UNKNOWN, Site, SitePlan, Tariff, Vehicles

__all__ = [
    "SLOT_SECONDS",
    "UNKNOWN",
    "DayAheadProblem",
    "History",
    "Site",
    "SitePlan",
    "Tariff",
    "Vehicles",
    "control",
    "plan_from_watts",
]
