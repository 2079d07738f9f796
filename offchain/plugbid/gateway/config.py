"""The gateway's configuration file: sites, chargers, and whose each tag is."""

import hashlib
import hmac
import math
import re
import secrets
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from plugbid.charging.supply import Unit
from plugbid.day import SLOT_SECONDS, zone_named
from plugbid.errors import InputError
from plugbid.gateway.settings import Pauses, Profiles, Starts
from plugbid.inputs.scenario import ClockTime, Section, load_scenario
from plugbid.sites.keys import MAX_SITE_KW, Phase, SiteKeys, phase_bits, places_in, sites_of
from plugbid.sites.model import Site
from plugbid.sites.tariff import TariffKeys
from plugbid.spot.model import Terms
from plugbid.units import BASIS_POINTS, MICRO

FORMAT_VERSION = 1
DEFAULT_FLEET = "main"

_HASHED = "sha256:"
_OCPP_KEYS = {"without_password", "tag", "profiles", "pauses", "starts"}
_POLLING_KEYS = {"token", "poll_seconds", "power", "power_unit", "currents"}


def _address(text: str) -> str:
    from plugbid.chain.keys import checked_address

    try:
        return checked_address(text, "")
    except InputError:
        raise ValueError("it should be 0x and 40 hex digits, with a valid checksum if the case is mixed") from None


def _zone(name: str) -> str:
    try:
        return zone_named(name).key
    except InputError:
        raise ValueError("it should be an IANA time zone such as Europe/Oslo") from None


def _password(text: str) -> str:
    if not re.fullmatch(f"{_HASHED}[0-9a-f]{{64}}" if text.startswith(_HASHED) else ".{16,40}", text):
        raise ValueError(f"it should have 16 to 40 characters, or be {_HASHED} and the hash of those")
    return text


_Kw = Annotated[float, Field(gt=0, le=16_000)]
_Kwh = Annotated[float, Field(ge=0, le=10_000)]
_Hours = Annotated[float, Field(gt=0, le=14 * 24)]


def _url(text: str) -> str:
    parts = urlsplit(text)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("it should begin with http:// or https:// and a host")
    return text


Address = Annotated[str, AfterValidator(_address)]
Url = Annotated[str, AfterValidator(_url)]


class MeterConfig(Section):
    """A site's meter. One that posts its readings needs a `password`, and one that is polled a `url`."""

    measures: Literal["building", "site"]
    """`site` for a meter at the grid connection, which includes the chargers. `building` for one that does not."""
    worst_kw: Annotated[float, Field(ge=0, le=MAX_SITE_KW)] | None = None
    """The most that the building ever draws. Give this or `worst_a`."""
    worst_a: Annotated[float, Field(ge=0, le=100_000)] | None = None
    """The most that it draws on any one phase, in amperes. A site with `limit_a` needs it."""
    silent_seconds: Annotated[int, Field(ge=1, le=SLOT_SECONDS)] = 30
    """With no reading for this long, the building counts at its worst."""
    password: Annotated[str, AfterValidator(_password)] | None = None
    """For a meter that posts. It is written as a charger's is."""
    url: Url | None = None
    """For a meter that is polled. It must answer in JSON within 5 seconds. Redirects and proxies are not followed. For
    Basic authentication, put the user and password in the URL."""
    token: Annotated[str, Field(pattern=r"^[!-~]+$")] | None = None
    """Sent to `url` as a bearer token."""
    poll_seconds: Annotated[float, Field(ge=0.1, le=SLOT_SECONDS)] = 2
    """The time between polls. Less than `silent_seconds`."""
    power: Annotated[str, Field(min_length=1)] = "power_w"
    """Where the answer has the power, such as `meters.0.total`. Export is negative."""
    power_unit: Literal["W", "kW"] = "W"
    """The unit of that power."""
    currents: tuple[str, str, str] | None = None
    """Three such paths, for the currents of L1, L2 and L3."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.password is None) == (self.url is None):
            raise ValueError("give a password for a meter that posts, or a url for one that is polled, and not both")
        if self.password and (unused := sorted(self.model_fields_set & _POLLING_KEYS)):
            raise ValueError(f"only a meter with a url has {unused[0]}")
        if self.url and self.poll_seconds >= self.silent_seconds:
            raise ValueError("poll_seconds should be less than silent_seconds")
        if self.worst_kw is None and self.worst_a is None:
            raise ValueError("give worst_kw or worst_a: the most that the building draws while the meter is silent")
        return self

    def worst(self, site: Site) -> tuple[float, list[float] | None]:
        """The building's worst case, as a power in watts and the current on each phase."""
        if self.worst_a is None:
            return 1000 * (self.worst_kw or 0), None
        power_w = self.worst_a * site.voltage * site.phases if self.worst_kw is None else 1000 * self.worst_kw
        return power_w, [self.worst_a] * 3

    def has_password(self, given: bytes) -> bool:
        return self.password is not None and _is_password(given, self.password)


class SiteConfig(SiteKeys):
    """A site or a circuit. A site needs `limit_kw`, `limit_a` or both. They are for the chargers alone, unless it has a
    meter."""

    name: Annotated[str, Field(min_length=1)]
    """What a charger's `site` and a circuit's `parent` call it."""
    meter: MeterConfig | None = None
    margin_minutes: Annotated[int, Field(ge=0, le=24 * 60)] = 30
    """Charging ends this long before the departure, if there is time. This allows for a car that slows when nearly
    full."""
    unknown_tags: Literal["refuse", "plain"] = "refuse"
    """For a card that is not listed, or whose owner has no valid mandate: `refuse` it, or charge `plain`, at once until
    full and with no bill."""
    fallback_minutes: Annotated[int, Field(ge=60, le=24 * 60, multiple_of=30)] = 120
    """If the gateway stops, chargers change to their safe shares after between half and all of this time. A multiple of
    30."""
    energy_kwh: _Kwh = 20
    """A first guess at what a stay needs, until there are stays to learn from. It never stops a charge."""
    stay_hours: _Hours = 8
    """A first guess at a stay's length."""

    @model_validator(mode="after")
    def _has_limit(self) -> Self:
        if self.parent is None and self.limit_kw is None and self.limit_a is None:
            raise ValueError("give limit_kw, limit_a or both")
        if self.meter and self.limit_a is not None and self.meter.worst_a is None:
            raise ValueError("a site with limit_a needs its meter's worst_a, the building's most on any one phase")
        return self

    @property
    def limit_w(self) -> int:
        """The most that all phases together may carry."""
        by_fuse_w = math.inf if self.limit_a is None else self.limit_a * self.voltage * self.phases
        return round(min(math.inf if self.limit_kw is None else self.limit_kw * 1000, by_fuse_w, MAX_SITE_KW * 1000))


class ChargerConfig(Section):
    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9*_=+|@.-]{1,48}$")]
    """The name under which the charger connects."""
    site: str
    """The site or circuit that feeds it."""
    password: Annotated[str, AfterValidator(_password)] | None = None
    """16 to 40 characters, or `sha256:` and their hash in hex. Give this or `without_password`."""
    without_password: bool = False
    """For a charger that can send no password."""
    installed: bool = True
    """With `false` it takes none of the limit, and may not connect."""
    max_kw: _Kw
    """The rating of each connector."""
    connectors: Annotated[int, Field(ge=1, le=16)] = 1
    """The number of connectors, or of EVSEs in OCPP 2.0.1."""
    protocol: Literal["ocpp", "http"] = "ocpp"
    """`ocpp`, or `http` for an operator's own system."""
    unit: Unit | None = None
    """The unit of its limits. Default: as it reports, or `A`."""
    phases: Annotated[int, Field(ge=1, le=3)] | None = None
    """How many phases it uses. Default: as it reports, or 3 above 7.68 kW and else 1."""
    max_periods: Annotated[int, Field(ge=1)] | None = None
    """The most steps in power that a profile may have. Default: as it reports, or any number."""
    min_kw: _Kw | None = None
    """The least that it can give. Default: 6 A a phase."""
    phase: Phase | None = None
    """The site's phases that feed it, such as `L2` or `L1+L2+L3`. Without this, it counts in full on each unless it is
    known to use all three."""
    dc: bool | None = None
    """A DC charger's limits are in watts, and name no phases. Default: as it reports in 2.0.1."""
    tag: Annotated[str, Field(min_length=1, max_length=20)] | None = None
    """Its own tag, from `[[tags]]`, for a car that comes with no card. Without one, the car follows `unknown_tags`, or
    waits for a start from the driver's page."""
    profiles: Profiles | None = None
    """`schedule` is limits by time of day. `flat` is one limit, replaced at each change, and `relative` is the same
    with no start time. With `none` it can only be stopped and started. Default: each is tried in turn, and then the
    other `unit`."""
    pauses: Pauses | None = None
    """`zero` pauses a car with a limit of 0. `stop` stops its transaction, and never sends 0. Default: `zero`, until
    two starts in a row end at once."""
    starts: Starts | None = None
    """When a waiting car is started under `tag`: `remote` at once, `card` never, or `either` after a minute without a
    card. Default: `either`, or by vendor."""

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if (self.password is not None) == self.without_password:
            raise ValueError("give a password, or without_password = true for a charger that has none, and not both")
        if self.protocol == "http" and (unused := sorted(key for key in _OCPP_KEYS if getattr(self, key))):
            raise ValueError(f"only a charger on OCPP has {unused[0]}")
        return self

    @model_validator(mode="after")
    def _phases_agree(self) -> Self:
        if self.phase and self.phases not in (None, self.phase_count):
            raise ValueError(f"it has phases = {self.phases}, and is on {self.phase}")
        return self

    @property
    def phase_count(self) -> int | None:
        return phase_bits(self.phase).bit_count() or self.phases

    @property
    def rating_w(self) -> int:
        return round(self.max_kw * 1000)

    def has_password(self, given: bytes) -> bool:
        return self.password is not None and _is_password(given, self.password)


class TagConfig(Section):
    id: Annotated[str, Field(min_length=1, max_length=36)]
    """The id on a driver's card."""
    owner: Address
    """The address that signs the driver's mandate."""
    mandate: Annotated[int, Field(ge=0, lt=2**32)] | None = None
    """The nonce of the mandate to use. Default: the newest valid one."""
    energy_kwh: _Kwh | None = None
    """A first guess at what this driver needs. Default: the site's."""
    minimum_kwh: _Kwh = 0
    """Energy to charge at once."""
    max_starts: Annotated[int, Field(ge=1, le=1000)] | None = None
    """How often charging may begin, for a car that falls asleep when paused. The fuse may still pause it, and it is
    then tried again."""
    departure: ClockTime | None = None
    """The time of day at which the driver leaves. It counts as stated."""
    stay_hours: _Hours | None = None
    """Instead of `departure`, a first guess at the stay's length. Default: the site's."""

    @model_validator(mode="after")
    def _one_departure(self) -> Self:
        if self.departure is not None and self.stay_hours is not None:
            raise ValueError("give departure or stay_hours, and not both")
        return self


class TermsConfig(Section):
    """What drivers agree to. A mandate with a higher share, or a lower fee or reserve, is refused."""

    share: Annotated[float, Field(ge=0, le=1)] = 0.7
    """The driver's share of a saving."""
    fee: Annotated[float, Field(ge=0, le=4000)] = 0
    """What a driver pays the operator per kWh."""
    reserve: Annotated[float, Field(ge=0, le=1e9)] = 30
    """The money that a mandate keeps locked. Make it more than the dearest stay."""

    @property
    def least_reserve(self) -> int:
        return round(self.reserve * MICRO)

    @property
    def offered(self) -> Terms:
        """No version of OCPP that the gateway speaks can discharge, so there is no wear to pay for."""
        return Terms(share_bps=round(self.share * BASIS_POINTS), fee=round(self.fee * MICRO), wear=0)


class Config(Section):
    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    """The version of the file's format."""
    fleet: Annotated[str, Field(min_length=1)] = DEFAULT_FLEET
    """The fleet's name on the chain."""
    timezone: Annotated[str, AfterValidator(_zone)] = "UTC"
    """The time zone of the tariff and of the tags' departures."""
    store: Annotated[Path, Field(validate_default=True)] = Path("gateway.sqlite")
    """The gateway's database."""
    market: TariffKeys = TariffKeys()
    """The tariff, for the dispatcher, the peak charge and the statements. If you keep it in the dispatcher's scenario
    instead, give `peak_price` with VAT."""
    terms: TermsConfig = TermsConfig()
    sites: Annotated[list[SiteConfig], Field(min_length=1)]
    chargers: Annotated[list[ChargerConfig], Field(min_length=1)]
    tags: list[TagConfig] = Field(default_factory=list)

    @model_validator(mode="after")
    def _names_fit(self) -> Self:
        sites = [site.name for site in self.sites]
        ids = {"site": sites, "charger": [each.id for each in self.chargers], "tag": [t.id.upper() for t in self.tags]}
        for kind, names in ids.items():
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"The {kind} {twice[0]!r} is listed twice")
        for charger in self.chargers:
            if charger.site not in sites:
                raise ValueError(f"The charger {charger.id!r} is at {charger.site!r}, which is not among the sites")
        for place, site, chargers in self.wired():
            other = next((each for each in chargers if each.phase not in (None, "L1")), None)
            if other and site.phases == 1 and site.limit_a is not None:
                raise ValueError(f"The charger {other.id!r} is on {other.phase}, so give {place.name!r} phases = 3")
        return self

    @property
    def has_tariff(self) -> bool:
        """Without a `[market]` table, the tariff is in the dispatcher's scenario."""
        return "market" in self.model_fields_set

    def wired(self) -> list[tuple[SiteConfig, Site, list[ChargerConfig]]]:
        """Each site without a parent: its keys, the site with its circuits, and all installed chargers behind it."""
        rows = {each.name: each for each in self.sites}
        sites = sites_of(rows, self.timezone, self.market.vat)
        wired, places = [(rows[site.name], site, list[ChargerConfig]()) for site in sites], places_in(sites)
        for charger in self.chargers:
            if charger.installed:
                wired[places[charger.site][0]][2].append(charger)
        return wired

    def checked_charger(self, keys: dict[str, Any]) -> ChargerConfig:
        """One more charger, under the file's own checks. Raises ValidationError if it does not fit."""
        return self.model_validate(dict(self) | {"chargers": [*self.chargers, keys], "tags": []}).chargers[-1]


AnyConfig = TypeVar("AnyConfig", bound=Config)


def load_config(path: Path) -> Config:
    return load_as(Config, path)


def load_as(model: type[AnyConfig], path: Path, command: str = "gateway") -> AnyConfig:
    """`command` is the one whose --example writes such a file."""
    try:
        return load_scenario(path, model)
    except InputError as error:
        remedy = (error.remedy or "").replace("plugbid example", f"plugbid {command} FILE --example")
        cause, _, rest = error.cause.partition("The scenario ")
        cause += rest and f"The configuration {rest}"
        raise InputError(cause, remedy.replace("scenario", "configuration")) from None


def write_example(path: Path) -> None:
    """A file to start from, with fresh passwords."""
    write_private(path, _EXAMPLE.format(*(secrets.token_hex(16) for _ in range(2))))


def write_private(path: Path, text: str) -> None:
    """A new file that only its owner can read."""
    try:
        path.touch(mode=0o600, exist_ok=False)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{error.strerror}.", "Give the name of a new file.", file=path) from None


def _is_password(given: bytes, password: str) -> bool:
    """OCPP 1.6 writes a key in hex, and some chargers send the bytes that it stands for."""
    known = password.removeprefix(_HASHED) if password.startswith(_HASHED) else _sha256(password.encode())
    forms = (given, given.hex().encode(), given.hex().upper().encode())
    return any(hmac.compare_digest(_sha256(form), known) for form in forms)


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


_EXAMPLE = """\
# An invented garage. docs/reference/keys.md explains every key.
format_version = 1
timezone = "Europe/Oslo"
store = "gateway.sqlite"

# The tariff, with a scenario's keys. Give the dispatcher this file too.
# [market]
# network_charge = 0.03  # for each kWh, before VAT
# vat = 0.25

[terms]
share = 0.7   # the driver's part of a saving
fee = 0.0     # for each kWh
reserve = 30  # the least that a mandate must lock: more than the dearest stay

[[sites]]
name = "garage"
limit_kw = 15            # for all its chargers together, or with a meter for the building too
unknown_tags = "refuse"  # or "plain": charge at once, with no bill
energy_kwh = 20          # first beliefs about a new driver's stay; they never stop a charge
stay_hours = 8

# It connects to ws://HOST:PORT/ocpp/left, with its id as the user name.
[[chargers]]
id = "left"
site = "garage"
password = "{}"
max_kw = 11

[[chargers]]
id = "right"
site = "garage"
password = "{}"
max_kw = 7.4
phases = 1

[[tags]]
id = "04A2B3C4D5E680"
owner = "0x00000000000000000000000000000000000000aa"  # the address that signs the mandate
energy_kwh = 12
departure = 07:00:00  # every day, unless the driver says otherwise
"""
