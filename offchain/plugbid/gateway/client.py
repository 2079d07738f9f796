"""A driver's side of the gateway's routes."""

from typing import Any

import requests

from plugbid.chain.keys import Key
from plugbid.chain.nodes.connection import without_secrets
from plugbid.chain.nodes.node import to_hex
from plugbid.errors import PlugbidError
from plugbid.gateway.signed import SAME_DEPARTURE, UNTIL_FULL, driver_types
from plugbid.gateway.standing import WEEKDAYS
from plugbid.sites.model import READINESS_NAMES
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.fleet import Fleet

_SIGNED_FOR_SECONDS = 600
_PATIENCE_SECONDS = 60


class GatewayUnreachable(PlugbidError):
    """The gateway gave no answer."""


class GatewayRefusal(PlugbidError):
    def __init__(self, status: int, detail: str) -> None:
        super().__init__(f"The gateway answered {status}: {detail}")
        self.status, self.detail = status, detail


class GatewayApi:
    """The routes of a gateway, or of a `plugbid serve` in front of one. `flag` is where the URL was given."""

    def __init__(self, url: str, flag: str = "--api", patience: float = _PATIENCE_SECONDS) -> None:
        self._place, self._url, self._patience = without_secrets(url, flag), url.rstrip("/"), patience
        self._session = requests.Session()

    def request(self, path: str, body: Any = None, headers: dict[str, str] | None = None) -> Any:
        """A POST if there is a body, and otherwise a GET."""
        method = "GET" if body is None else "POST"
        try:
            answer = self._session.request(method, self._url + path, json=body, headers=headers, timeout=self._patience)
            said = answer.json() if answer.content and answer.status_code != 500 else None
        except requests.RequestException:
            raise GatewayUnreachable(f"No gateway answers at {self._place}.") from None
        if not answer.ok:
            raise GatewayRefusal(
                answer.status_code, said.get("detail", "") if isinstance(said, dict) else answer.reason
            )
        return said


def unchanged(stay: Any) -> dict[str, Any]:
    """The wish that leaves a running stay as it is. What the gateway only assumes is not signed as a statement."""
    energy_wh = stay["energy_wh"] if stay["is_limited"] else UNTIL_FULL
    return {"departure": SAME_DEPARTURE, "energy_wh": energy_wh, "charge_now": stay["charge_now"]}


class GatewayClient(GatewayApi):
    """It signs for a driver. Times are by the gateway's clock."""

    def __init__(self, url: str, fleet: Fleet) -> None:
        super().__init__(url)
        self._fleet, self._types = fleet, driver_types(fleet)

    def hand_in(self, mandate: abi.Mandate, key: Key) -> None:
        self.request("/api/mandates", {"mandate": mandate, "signature": to_hex(self._fleet.sign(mandate, key)[1])})

    def read(self, key: Key, now: int) -> Any:
        """The owner's running stays, and what became of its mandates."""
        access = self._signed_by(key, now)
        token = f"Bearer {access['expires']}.{to_hex(key.sign(self._types.access.digest(access)))}"
        return self.request(f"/api/drivers/{key.address}", headers={"Authorization": token})

    def wish(self, key: Key, now: int, stay: Any, **changes: int | bool) -> Any:
        """Change the `departure`, `energy_wh` or `charge_now` of one of the stays that `read` gave."""
        wanted = unchanged(stay) | changes
        wish = self._signed_by(key, now) | {
            "stay": stay["stay"],
            "nonce": stay["wish_nonce"],
            "departure": wanted["departure"],
            "energyWh": wanted["energy_wh"],
            "chargeNow": wanted["charge_now"],
        }
        return self.request("/api/wishes", {"wish": wish, "signature": to_hex(key.sign(self._types.wish.digest(wish)))})

    def start(self, key: Key, now: int, waiting: Any) -> Any:
        """Start one of the waiting cars that `read` gave."""
        start = self._signed_by(key, now) | {"car": waiting["car"]}
        signature = to_hex(key.sign(self._types.start.digest(start)))
        return self.request("/api/starts", {"start": start, "signature": signature})

    def set_standing_plan(self, key: Key, now: int, **fields: int | str) -> Any:
        """Replace the owner's standing plan, as with `monday="07:00"`. What is left out is not stated."""
        nonce = self.read(key, now)["standing_plan"]["nonce"]
        silent = dict.fromkeys(WEEKDAYS, "") | {"energyWh": UNTIL_FULL, "readiness": READINESS_NAMES[0], "nonce": nonce}
        plan = self._signed_by(key, now) | silent | fields
        signature = to_hex(key.sign(self._types.plan.digest(plan)))
        return self.request("/api/standing-plans", {"plan": plan, "signature": signature})

    def _signed_by(self, key: Key, now: int) -> dict[str, Any]:
        return {"fleetId": self._fleet.id, "owner": key.address, "expires": now + _SIGNED_FOR_SECONDS}
