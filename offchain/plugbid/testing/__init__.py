"""A chain for your own tests and scripts, which docs/research/testing.md describes. Only the names below are public."""

from plugbid.chain.contract import Event, Refused
from plugbid.testing.accounts import Account, Bill
from plugbid.testing.chain import Chain
from plugbid.testing.community import CommunityDay
from plugbid.testing.dayahead import DayAheadDay
from plugbid.testing.spot import SpotFleet
from plugbid.testing.vpp import VppDay

__all__ = ["Account", "Bill", "Chain", "CommunityDay", "DayAheadDay", "Event", "Refused", "SpotFleet", "VppDay"]
