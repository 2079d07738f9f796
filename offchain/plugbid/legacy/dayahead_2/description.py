"""What version 2 of the day-ahead contract needs in place of today's code: only the audit works out bills itself."""

from dataclasses import replace
from functools import partial

from plugbid.dayahead.description import MARKET as TODAY
from plugbid.description import Inspection


def _inspection() -> Inspection:
    from plugbid.dayahead.onchain.audit import recompute
    from plugbid.legacy.dayahead_2.billing import BILLING

    return replace(TODAY.inspection(), recompute=partial(recompute, billing=BILLING))


MARKET = replace(TODAY, inspection=_inspection)
