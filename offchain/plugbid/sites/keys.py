"""The keys that describe a site. A scenario, a table of sites and the gateway's configuration all use them."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from plugbid.inputs.hours import DAY_MINUTES
from plugbid.inputs.scenario import Section
from plugbid.sites.model import READINESS_NAMES, Circuit, PeakRule, Site
from plugbid.sites.wiring import PHASES
from plugbid.units import MICRO, WH_PER_KWH
from plugbid.wording import did_you_mean

MAX_CHARGER_KW = 16_000
MAX_SITE_KW = 1_000_000
MAX_PEAK_PRICE = 1_000_000
CIRCUIT_KEYS = ("parent", "limit_kw", "limit_a")
"""All that a circuit has. The meter, the building and the peak charge belong to the site that feeds it."""

_SUPPLY_KEYS = ("phases", "voltage", "min_power_kw")
"""A circuit may repeat these from its site."""


def phase_bits(text: str | None) -> int:
    """The phases in a text such as "L1+L3", as `Vehicles.phases` counts them. No text means that they are not known."""
    if not text:
        return 0
    if not re.fullmatch(r"L[123]([ +,/&-]*L[123]){0,2}", text.strip().upper()):
        raise ValueError("it should be L1, L2 or L3, or several, as in L1+L2+L3")
    return sum(1 << place for place, name in enumerate(PHASES) if name in text.upper())


def phase_text(bits: int) -> str:
    """The reverse of `phase_bits`."""
    return "+".join(name for place, name in enumerate(PHASES) if bits >> place & 1)


def _divides_a_day(minutes: int) -> int:
    if minutes % 15 or DAY_MINUTES % minutes:
        raise ValueError("it should be a number of quarter-hours that divides a day, such as 15, 30 or 60")
    return minutes


Phase = Annotated[str, AfterValidator(lambda text: phase_text(phase_bits(text)))]
"""The type of a `phase` key."""
ReadinessName = Literal["thrifty", "balanced", "careful", "at-once"]
_SitePower = Annotated[float, Field(ge=0, le=MAX_SITE_KW)]


class SiteKeys(Section):
    """One site, or with `parent` a circuit within one."""

    parent: Annotated[str, Field(min_length=1)] | None = None
    """Makes this row or entry a circuit within that site or circuit. A circuit has only `limit_kw` and `limit_a`."""
    limit_kw: _SitePower | None = None
    """The most that the chargers and the building may draw together (`--site-limit`). In a table only an empty cell
    means none: `n/a` is refused."""
    limit_a: Annotated[float, Field(ge=0, le=100_000)] | None = None
    """The fuse of each phase, in amperes. In a table, a header such as `limit (A)` will do."""
    export_limit_kw: _SitePower | None = None
    """The most that the site may feed back. It holds back discharge, but never the solar panels. Default:
    `limit_kw`."""
    phases: Annotated[int, Field(ge=1, le=3)] = 1
    """The phases of the supply."""
    voltage: Annotated[int, Field(ge=100, le=1000)] = 230
    """Volts from a phase to neutral."""
    min_power_kw: Annotated[float, Field(ge=0, le=MAX_CHARGER_KW)] | None = None
    """The least that a charger can give. Default: 6 A a phase, or 1.38 kW on one."""
    peak_price: Annotated[float, Field(ge=0, le=MAX_PEAK_PRICE)] = 0
    """The price of each kW of a calendar month's billed peak."""
    peak_minutes: Annotated[int, Field(ge=15), AfterValidator(_divides_a_day)] = 15
    """A peak is the mean power over this long: a number of quarter-hours that divides a day."""
    peak_days: Annotated[int, Field(ge=1, le=28)] = 1
    """The billed peak is the mean of this many daily peaks, the month's highest."""
    peak_floor_kw: _SitePower = 0
    """The least peak that is billed."""
    reserve: Annotated[float, Field(ge=0, le=100)] = 1
    """Multiplies the headroom, which is the room kept for later arrivals. More leaves fewer drivers short, and costs
    more."""
    margin_minutes: Annotated[int, Field(ge=0, le=24 * 60)] = 0
    """Charging ends this long before a stated departure, if there is time."""
    readiness: ReadinessName = "balanced"
    """How much saving is given up so that cars are ready."""

    def as_site(self, name: str, timezone: str, vat: float = 0, circuits: Sequence[Circuit] = ()) -> Site:
        """By default a site may export as much as it may import."""
        peak_price = round(self.peak_price * (1 + vat) * MICRO)
        return Site(
            name,
            limit_w=_watts(self.limit_kw),
            export_limit_w=_watts(self.limit_kw if self.export_limit_kw is None else self.export_limit_kw),
            limit_a=self.limit_a,
            phases=self.phases,
            voltage=self.voltage,
            circuits=tuple(circuits),
            peak=PeakRule(peak_price, self.peak_minutes, self.peak_days, round(self.peak_floor_kw * WH_PER_KWH)),
            min_power_w=_watts(self.min_power_kw),
            headroom=self.reserve,
            margin_seconds=60 * self.margin_minutes,
            readiness=READINESS_NAMES.index(self.readiness),
            timezone=timezone,
        )


class WiringError(ValueError):
    """Rows that do not fit together. It names the row and the key at fault, so that a reader can point at them."""

    def __init__(self, name: str, key: str, cause: str, remedy: str) -> None:
        super().__init__(f"{cause} {remedy}")
        self.name, self.key, self.cause, self.remedy = name, key, cause, remedy


def sites_of(rows: Mapping[str, SiteKeys], timezone: str, vat: float = 0) -> list[Site]:
    """A site for each row without a `parent`, with the other rows as their circuits. Raises WiringError."""
    feeders = {name: feeders_of(name, rows) for name in rows}
    behind: dict[str, list[str]] = {name: [] for name, keys in rows.items() if keys.parent is None}
    for name in sorted(rows, key=lambda name: len(feeders[name])):
        behind[feeders[name][-1]].append(name)
    sites = []
    for root, names in behind.items():
        circuits = []
        for name in names[1:]:
            _check_circuit(name, root, rows)
            parent = names.index(feeders[name][1])
            circuits.append(Circuit(name, parent, _watts(rows[name].limit_kw), rows[name].limit_a))
        sites.append(rows[root].as_site(root, timezone, vat, circuits))
    return sites


def places_in(sites: Sequence[Site]) -> dict[str, tuple[int, int]]:
    """For the name of each site and circuit: the site's position, and the number that `Vehicles.circuit` gives it."""
    names = ([site.name, *(circuit.name for circuit in site.circuits)] for site in sites)
    return {name: (place, number) for place, each in enumerate(names) for number, name in enumerate(each)}


def feeders_of(name: str, rows: Mapping[str, SiteKeys]) -> list[str]:
    """A row's name, its parent's, and so on up to its site's. Raises WiringError."""
    chain = [name]
    while (parent := rows[chain[-1]].parent) is not None:
        if parent not in rows:
            cause = f"The parent of {chain[-1]} is {parent!r}, and no site or circuit has that name."
            raise WiringError(chain[-1], "parent", cause, did_you_mean(parent, list(rows)) or "Add it.")
        if parent in chain:
            loop = " → ".join([*chain[chain.index(parent) :], parent])
            cause = f"The parents form a loop: {loop}."
            raise WiringError(parent, "parent", cause, "Give no parent to the one that has the meter.")
        chain.append(parent)
    return chain


def _check_circuit(name: str, root: str, rows: Mapping[str, SiteKeys]) -> None:
    for key in sorted(rows[name].model_fields_set - {"name", *CIRCUIT_KEYS}):
        value = getattr(rows[name], key)
        if value is not None and not (key in _SUPPLY_KEYS and value == getattr(rows[root], key)):
            cause = f"{name} is a circuit within {root}, and only a site without a parent has {key}."
            raise WiringError(name, key, cause, f"Give it to {root}.")


def _watts(kw: float | None) -> int | None:
    return None if kw is None else round(kw * WH_PER_KWH)
