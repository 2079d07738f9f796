"""Downloading each day's prices from a service. Each answer is kept as a file, and read like any other."""

import datetime as dt
import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import quote

import requests
from pydantic import model_validator

from plugbid.chain.nodes.connection import without_secrets
from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.scenario import Section

_FIRST_PAUSE, _LONGEST_PAUSE = 30, 900
"""Seconds between attempts at a day that is missing or has gaps. The pause doubles each time."""
_RECHECK_SECONDS = 3 * 3600
"""A whole day is fetched again this often, so that a corrected price is noticed."""
_BAN_SECONDS = 660
"""The wait after HTTP 429, unless the answer asks for more, up to three hours. ENTSO-E's ban lasts ten minutes."""
_PATIENCE_SECONDS = 30
_MOST_BYTES = 10 * 2**20


@dataclass(frozen=True)
class Service:
    url: str
    timezone: str | None = None
    """That of its days, and of the time of publication. By default the garage's."""
    price_column: str | None = None
    """Where it gives several currencies."""
    seconds_between: int = 0
    """The least time from one request to the next."""


SERVICES = {
    "entsoe": Service(
        "https://web-api.tp.entsoe.eu/api?securityToken={key}&documentType=A44&in_Domain={area}&out_Domain={area}"
        "&periodStart={start:%Y%m%d%H%M}&periodEnd={end:%Y%m%d%H%M}",
        "Europe/Brussels",
    ),
    "energinet": Service(
        "https://api.energidataservice.dk/dataset/DayAheadPrices?start={date}&end={next_date}&limit=0"
        '&filter={{"PriceArea":["{area}"]}}',
        "Europe/Copenhagen",
        "DayAheadPrice{currency}",
        seconds_between=61,
    ),
    "hvakosterstrommen": Service(
        "https://www.hvakosterstrommen.no/api/v1/prices/{date:%Y/%m-%d}_{area}.json",
        "Europe/Oslo",
        "{currency}_per_kWh",
    ),
    "elprisetjustnu": Service(
        "https://www.elprisetjustnu.se/api/v1/prices/{date:%Y/%m-%d}_{area}.json",
        "Europe/Stockholm",
        "{currency}_per_kWh",
    ),
}


class FeedKeys(Section):
    """A service from which prices are downloaded."""

    service: str | None = None
    """`entsoe`, `energinet`, `hvakosterstrommen` or `elprisetjustnu`."""
    url: str | None = None
    """Any other address. It may hold `{date}`, `{next_date}`, the day's `{start}` and `{end}` in UTC, `{area}` and
    `{key}`. Beside a `service`, it replaces only that service's address."""
    area: str = ""
    """The price area, such as `NO1`. For `entsoe`, its EIC code."""
    key: str = ""
    """Your security token, which `entsoe` needs."""

    @property
    def source(self) -> Service:
        return SERVICES[self.service] if self.service else Service(self.url or "")

    def url_for(self, day: Day) -> str:
        start, end = (dt.datetime.fromtimestamp(moment, dt.UTC) for moment in (day.start, day.end))
        dates = {"date": day.date, "next_date": day.date + dt.timedelta(days=1), "start": start, "end": end}
        return (self.url or self.source.url).format(area=quote(self.area), key=quote(self.key), **dates)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.service not in SERVICES and (self.service or not self.url):
            raise ValueError(f"give a url, or as the service one of {', '.join(SERVICES)}")
        for name in ("area", "key"):
            if f"{{{name}}}" in (self.url or self.source.url) and not getattr(self, name):
                raise ValueError(f"this service needs the key `{name}`")
        try:
            without_secrets(self.url_for(Day(dt.date.today())))
        except InputError:
            raise ValueError("the url should begin with http:// or https://") from None
        except (LookupError, ValueError, AttributeError, TypeError):
            raise ValueError("the url may hold {date}, {next_date}, {start}, {end}, {area} and {key}") from None
        return self


class Feed:
    """Keeps a file in `folder` for each day that it is asked for, and asks the service no more often than it must."""

    def __init__(self, keys: FeedKeys, folder: Path, clock: Callable[[], float] = time.time) -> None:
        self.keys, self._folder, self._clock = keys, folder, clock
        self._due: dict[dt.date, tuple[float, int]] = {}
        """When each day is next asked for, and how many attempts at it have failed."""
        self._failures: dict[dt.date, str] = {}
        self._quiet_file, self._quiet_until = folder / "quiet-until", -math.inf
        """No request is made before the time of this file, so a restart does not break the service's limits."""
        with suppress(OSError):
            self._quiet_until = self._quiet_file.stat().st_mtime

    def file_for(self, day: Day, is_whole: Callable[[Path], bool]) -> Path:
        """The newest answer for the day. `is_whole` reads one, and raises InputError if it has no prices.

        Raises InputError, with what the service said, while there is none.
        """
        path, now = self._folder / f"{day.date}.txt", self._clock()
        due, failed = self._due.get(day.date, (now, 0))
        if now >= max(due, self._quiet_until):
            self._keep_quiet(self.keys.source.seconds_between)
            self._due[day.date] = now + min(_FIRST_PAUSE * 2**failed, _LONGEST_PAUSE), failed + 1
            try:
                if self._fetch(day, path, is_whole):
                    self._due[day.date] = now + _RECHECK_SECONDS, 0
            except InputError as error:
                self._failures[day.date] = error.cause
        if not path.exists():
            raise InputError(
                self._failures.get(day.date, "The service limits its requests, so it is not asked just now.")
            )
        return path

    def _keep_quiet(self, seconds: int) -> None:
        self._quiet_until = self._clock() + seconds
        self._folder.mkdir(parents=True, exist_ok=True)
        self._quiet_file.touch()
        os.utime(self._quiet_file, (self._quiet_until, self._quiet_until))

    def _fetch(self, day: Day, path: Path, is_whole: Callable[[Path], bool]) -> bool:
        """An answer without prices, such as an empty list or an error page, never replaces one that has some."""
        url, draft = self.keys.url_for(day), path.with_suffix(".draft")
        host = without_secrets(url)
        try:
            with requests.get(url, timeout=_PATIENCE_SECONDS, stream=True) as answer:
                self._require_success(answer, host)
                content = b""
                for chunk in answer.iter_content(2**16):
                    if len(content := content + chunk) > _MOST_BYTES:
                        raise InputError(f"{host} sends more than a day's prices can take.")
        except requests.RequestException:  # its message holds the URL, and so the key
            raise InputError(f"{host} does not answer.") from None
        draft.write_bytes(content)
        try:
            whole = is_whole(draft)
        except InputError as error:
            raise InputError(f"{host} answered without prices, so they may not be out yet. {error.cause}") from None
        draft.replace(path)
        return whole

    def _require_success(self, answer: requests.Response, host: str) -> None:
        if (status := answer.status_code) == 429:
            asked = answer.headers.get("Retry-After", "")
            self._keep_quiet(min(max(int(asked) if asked.isdecimal() else 0, _BAN_SECONDS), _RECHECK_SECONDS))
        if not answer.ok:
            meanings = {
                401: "refuses the key",
                403: "refuses access",
                404: "does not have them yet, or does not know the area",
                429: "was asked too often",
            }
            raise InputError(f"{host} {meanings.get(status, 'gave no prices')} (HTTP {status}).")
