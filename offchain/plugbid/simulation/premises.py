"""A simulated site's building and fuses. It shares no code with the gateway's own count of them."""

import base64
import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import quote

from plugbid.day import SLOT_SECONDS
from plugbid.gateway.client import GatewayApi
from plugbid.simulation.hardware import Outlet
from plugbid.sites.keys import SiteKeys


class Fuse(NamedTuple):
    name: str
    limit: float
    unit: str


@dataclass
class Premises:
    """What a site has beside its chargers. The building loads its phases equally, and has a meter of its own."""

    name: str
    rows: Mapping[str, SiteKeys]
    """The site and its circuits, by name."""
    first_slot: int = 0
    building_w: Sequence[int] = ()
    """By slot. After the last, the last holds."""
    password: str = field(default_factory=lambda: secrets.token_hex(16))
    highest: dict[Fuse, float] = field(default_factory=dict)
    """The most that each phase and circuit has carried while a charger drew through it."""
    _told_w: int | None = None

    @property
    def meter_keys(self) -> dict[str, object]:
        """For gateway.toml. The worst case is the building's highest load, as an operator might take it from a bill."""
        site, worst_w = self.rows[self.name], max([0, *self.building_w])
        keys = {"measures": "building", "worst_kw": worst_w / 1000, "silent_seconds": SLOT_SECONDS}
        by_phase = {} if site.limit_a is None else {"worst_a": round(worst_w / site.phases / site.voltage, 3)}
        return {**keys, **by_phase, "password": self.password}

    def post_reading(self, gateway: GatewayApi, now: int) -> None:
        credentials = base64.b64encode(f"meter:{self.password}".encode()).decode()
        path = f"/api/sites/{quote(self.name, safe='')}/meter"
        gateway.request(path, {"power_w": self._load_w(now)}, {"Authorization": f"Basic {credentials}"})

    def settle(self, now: int) -> None:
        """The gateway has had its chance to answer the last reading."""
        self._told_w = self._load_w(now)

    def counted_w(self, now: int) -> int:
        """The building's load. A rise counts only once the gateway has had its chance to answer it."""
        return self._load_w(now) if self._told_w is None else min(self._load_w(now), self._told_w)

    def measure(self, outlets: Sequence[Outlet], now: int) -> None:
        drawing = [(outlet, power_w) for outlet in outlets if (power_w := outlet.power_w(now))]
        for fuse, load in self._loads(drawing, now):
            self.highest[fuse] = max(self.highest.get(fuse, 0), round(load, 6))

    def _loads(self, drawing: list[tuple[Outlet, float]], now: int) -> Iterator[tuple[Fuse, float]]:
        site = self.rows[self.name]
        for name, keys in self.rows.items():
            behind = [(outlet, power_w) for outlet, power_w in drawing if name in self._feeders(outlet.circuit)]
            if keys.parent and keys.limit_kw is not None and behind:
                yield Fuse(name, keys.limit_kw, "kW"), sum(power_w for _, power_w in behind) / 1000
            other_w = 0 if keys.parent else self.counted_w(now) / site.phases
            for phase in ("L1", "L2", "L3"):
                on_phase_w = [power_w / len(each.wires) for each, power_w in behind if phase in each.wires]
                if keys.limit_a is not None and on_phase_w:
                    yield Fuse(f"{name} {phase}", keys.limit_a, "A"), (other_w + sum(on_phase_w)) / site.voltage

    def _feeders(self, circuit: str | None) -> list[str]:
        return [circuit, *self._feeders(self.rows[circuit].parent)] if circuit else [self.name]

    def _load_w(self, now: int) -> int:
        place = min(max(now // SLOT_SECONDS - self.first_slot, 0), len(self.building_w) - 1)
        return self.building_w[place] if self.building_w else 0
