"""What the contracts would refuse as invalid, known before gas is spent on it. A test holds the two equal.

The width of each field is checked from the ABI. A market with no entry here is left to its contract.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any

from plugbid.day import Day
from plugbid.units import BASIS_POINTS

_Struct = Mapping[str, Any]
_Rules = Iterator[tuple[bool, str]]

_MOST_AMOUNT = 2**45
_MOST_PRICE = 5 * 10**9


def fault_in(market: str, kind: str, message: _Struct, day: Day, terms: _Struct) -> str | None:
    rules = _RULES.get((market, kind))
    return next((rule for holds, rule in rules(message, day, terms) if not holds), None) if rules else None


def _day_ahead_bid(bid: _Struct, day: Day, terms: _Struct) -> _Rules:
    yield day.start <= bid["arrival"] < day.end, f"arrival must lie within the day, from {day.start} to {day.end - 1}"
    yield bid["arrival"] < bid["departure"] < day.start + 2**24, "departure must follow arrival, within 194 days"
    yield bid["initialWh"] <= bid["targetWh"] <= bid["capacityWh"], "targetWh must lie from initialWh to capacityWh"
    yield bid["floorWh"] <= bid["capacityWh"], "floorWh must not exceed capacityWh"
    yield 0 < bid["efficiencyBps"] <= BASIS_POINTS, f"efficiencyBps must lie from 1 to {BASIS_POINTS}"
    yield abs(bid["maxCost"]) <= _MOST_AMOUNT, f"maxCost must lie within ±{_MOST_AMOUNT}"


def _vpp_bid(bid: _Struct, day: Day, terms: _Struct) -> _Rules:
    yield bid["userType"] in (1, 2, 3), "userType must be 1, 2 or 3"
    yield bid["area"] < terms["areas"], f"area must be under {terms['areas']}"


def _vpp_order(order: _Struct, day: Day, terms: _Struct) -> _Rules:
    yield order["kind"] <= 3, "kind must lie from 0 to 3"
    yield order["firstSlot"] <= order["lastSlot"], "lastSlot must not come before firstSlot"


def _community_bid(bid: _Struct, day: Day, terms: _Struct) -> _Rules:
    firsts = [*(period["firstSlot"] for period in bid["periods"]), day.slots]
    rising = firsts[0] == 0 and all(one < other for one, other in pairwise(firsts))
    yield rising, f"the periods' firstSlot must rise from 0 and stay under {day.slots}"
    prices = (bid["priceLimit"], *(period["price"] for period in bid["periods"]))
    yield max(map(abs, prices)) <= _MOST_PRICE, f"prices must lie within ±{_MOST_PRICE}"


_RULES: dict[tuple[str, str], Callable[[_Struct, Day, _Struct], _Rules]] = {
    ("day-ahead", "bid"): _day_ahead_bid,
    ("vpp", "bid"): _vpp_bid,
    ("vpp", "order"): _vpp_order,
    ("community", "bid"): _community_bid,
}
