"""Looking over the garage every few seconds, for those who do not open the page: a webhook, /healthz and Prometheus."""

import sqlite3
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import NoReturn

import requests

from plugbid.gateway.http.overview import Overview
from plugbid.gateway.register import Register
from plugbid.live.log import in_words, log
from plugbid.service.attention import KINDS, Alert, alerts_of
from plugbid.service.garage import Garage

DISMISSED = "dismissed"

_SENT = "sent"
_ROUND_SECONDS = 3
_RETRY_SECONDS = 60
_LASTING_SECONDS = {"service": 60, "prices": 60, "silent": 300, "short": 300}
"""These often pass by themselves, as at a restart. The webhook hears of one only once it has lasted this long."""
_OVER_SECONDS = 600
"""An alert that has been gone for this long is new if it comes again."""


class Watch:
    def __init__(self, garage: Garage) -> None:
        self._garage, self._began = garage, time.monotonic()
        self.alerts = [Alert("service", "starting", "The service is starting.")]
        """Those that are not dismissed."""
        self.overview: Overview | None = None
        self.webhook_failure: str | None = None
        self._seen: dict[str, tuple[float, float]] = {}
        """When each alert was first and last seen."""
        self._sent: set[str] = set()
        """Beside the store's own note, which a full disk may refuse."""
        self._retry_at = 0.0

    def run(self) -> NoReturn:
        while True:
            self.look(time.monotonic())
            self._garage.state.report("pages", [])
            time.sleep(_ROUND_SECONDS)

    def look(self, now: float) -> None:
        garage = self._garage
        try:
            self.overview = garage.overview()
            with garage.store() as store:
                self._note(alerts_of(garage, store, self.overview), store.register, now)
                self._send_due(store.register, now)
        except Exception as error:
            alert = Alert("service", "watch", f"The garage cannot be looked over: {in_words(error)}")
            if self.alerts != [alert]:
                log.exception("%s", alert.words)
            self._note([alert], None, now)
            self._send_due(None, now)

    def counts(self) -> dict[str, int]:
        return dict(Counter(each.kind for each in self.alerts))

    def metrics(self) -> str:
        """In Prometheus's text format."""
        lines = []
        for name, words, values in self._gauges():
            lines += [f"# HELP plugbid_{name} {words}", f"# TYPE plugbid_{name} gauge"]
            lines += [f"plugbid_{name}{{{label}}} {value}" for label, value in values.items()]
        return "\n".join(lines) + "\n"

    def _gauges(self) -> Iterator[tuple[str, str, dict[str, int]]]:
        counts = self.counts()
        yield "alerts", "Alerts that are not dismissed.", {_label("kind", kind): counts.get(kind, 0) for kind in KINDS}
        sites = {_label("site", site.name): site for site in (self.overview.sites if self.overview else ())}
        yield "site_limit_watts", "The site's limit.", {label: site.limit_w for label, site in sites.items()}
        yield "site_allowed_watts", "What its cars may draw.", {label: site.charging_w for label, site in sites.items()}
        cars = {label: sum(bool(each.stay) for each in site.connectors) for label, site in sites.items()}
        yield "site_cars", "Cars that are plugged in.", cars

    def _note(self, alerts: list[Alert], register: Register | None, now: float) -> None:
        dismissed = register.handled_alerts(DISMISSED) if register else set()
        self.alerts = [each for each in alerts if each.key not in dismissed]
        self._seen |= {each.key: (self._seen.get(each.key, (now,))[0], now) for each in alerts}
        sent = register.handled_alerts(_SENT) if register else set()
        self._sent |= sent
        for key in self._seen.keys() | sent | dismissed:
            if now > (last := self._seen.get(key, (0, self._began))[1]) + _OVER_SECONDS and register:
                self._seen.pop(key, None)
                self._sent.discard(key)
                register.forget_alert(key)
            elif last < now and key in self._seen:
                self._seen[key] = now, last  # it must last anew

    def _send_due(self, register: Register | None, now: float) -> None:
        if not (url := self._garage.config.service.webhook) or now < self._retry_at:
            return
        for alert in self.alerts:
            if alert.key in self._sent or now < self._seen[alert.key][0] + _LASTING_SECONDS.get(alert.kind, 0):
                continue
            self.webhook_failure = _post(url, {"text": alert.words, "kind": alert.kind, "id": alert.key})
            if self.webhook_failure:
                log.warning("%s", self.webhook_failure)
                self._retry_at = now + _RETRY_SECONDS
                return
            self._sent.add(alert.key)
            with suppress(sqlite3.Error):
                if register:
                    register.handle_alert(alert.key, _SENT)


def _post(url: str, body: dict[str, str]) -> str | None:
    """What went wrong, if anything. The URL is often a secret, so it is not named."""
    try:
        status = requests.post(url, json=body, timeout=10, allow_redirects=False).status_code
    except requests.RequestException:
        return "The webhook does not answer."
    return None if status < 300 else f"The webhook answers with HTTP {status}."


def _label(name: str, value: str) -> str:
    escaped = value.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
    return f'{name}="{escaped}"'
