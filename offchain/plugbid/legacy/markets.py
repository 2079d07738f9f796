"""The markets as they run on earlier versions of their contracts."""

from typing import Any

from plugbid.description import Description
from plugbid.legacy.community_1.description import MARKET as COMMUNITY_1
from plugbid.legacy.dayahead_1.description import MARKET as DAY_AHEAD_1
from plugbid.legacy.dayahead_2.description import MARKET as DAY_AHEAD_2

EARLIER_VERSIONS: dict[tuple[str, int], Description[Any]] = {
    ("day-ahead", 1): DAY_AHEAD_1,
    ("day-ahead", 2): DAY_AHEAD_2,
    ("community", 1): COMMUNITY_1,
}
"""By market and version of its contract. A version needs an entry only if its calls, events or billing rule differ
from today's; any other is served by today's description."""
