"""The keys that describe a site. A scenario, a table of sites and the gateway's configuration all use them."""

from typing import Annotated

from pydantic import Field

from plugbid.inputs.scenario import Section
from plugbid.sites.model import PeakRule, Site
from plugbid.units import MICRO, WH_PER_KWH

MAX_CHARGER_KW = 16_000
MAX_SITE_KW = 1_000_000
MAX_PEAK_PRICE = 1_000_000

_SitePower = Annotated[float, Field(ge=0, le=MAX_SITE_KW)]


class SiteKeys(Section):
    """One site. docs/spot.md explains each key."""

    limit_kw: _SitePower | None = None
    export_limit_kw: _SitePower | None = None
    phases: Annotated[int, Field(ge=1, le=3)] = 1
    voltage: Annotated[int, Field(ge=100, le=1000)] = 230
    min_power_kw: Annotated[float, Field(ge=0, le=MAX_CHARGER_KW)] | None = None
    peak_price: Annotated[float, Field(ge=0, le=MAX_PEAK_PRICE)] = 0
    reserve: Annotated[float, Field(ge=0, le=100)] = 1.25
    """The site's headroom."""
    margin_minutes: Annotated[int, Field(ge=0, le=24 * 60)] = 0

    def as_site(self, name: str, timezone: str) -> Site:
        """By default a site may export as much as it may import."""
        return Site(
            name,
            limit_w=_watts(self.limit_kw),
            export_limit_w=_watts(self.limit_kw if self.export_limit_kw is None else self.export_limit_kw),
            phases=self.phases,
            voltage=self.voltage,
            peak=PeakRule(round(self.peak_price * MICRO)),
            min_power_w=_watts(self.min_power_kw),
            headroom=self.reserve,
            margin_seconds=60 * self.margin_minutes,
            timezone=timezone,
        )


def _watts(kw: float | None) -> int | None:
    return None if kw is None else round(kw * WH_PER_KWH)
