"""A participant's side of the bid API."""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import requests

from plugbid.chain.contract import Call
from plugbid.chain.nodes.connection import tls_failure, tls_remedy, without_secrets
from plugbid.chain.nodes.node import to_hex
from plugbid.errors import PlugbidError
from plugbid.live.bids import limits
from plugbid.live.bids.queue import BidStanding

Item = TypeVar("Item")

_PATIENCE = {409: 3, 429: 60, 503: 60}
"""By status, the seconds for which a request is repeated. The API sees a day open a moment after the chain does."""
_PATIENCE_WITHOUT_ANSWER = 60
_FIRST_CONTACT_SECONDS = 3
_OUTCOME_SECONDS = 600


class ApiClient:
    """A client of the bid API. It repeats a request that gets no answer, since posting a bid twice is harmless."""

    def __init__(self, url: str, market: str) -> None:
        self._place, self._url, self._market = without_secrets(url, "--api"), url.rstrip("/"), market
        self._session = requests.Session()
        self._patience = _FIRST_CONTACT_SECONDS
        self._request("GET", "open-days")
        self._patience = _PATIENCE_WITHOUT_ANSWER

    def post(self, kind: str, signed: Sequence[tuple[Mapping[str, Any], bytes]]) -> list[BidStanding]:
        """Hand over bids or orders with their signatures."""
        bodies = [{"message": message, "signature": to_hex(signature)} for message, signature in signed]
        size = max(1, min(limits.BATCH, limits.BODY_BYTES // max((len(json.dumps(b)) + 4 for b in bodies), default=1)))
        return [
            BidStanding(**answer)
            for start in range(0, len(bodies), size)
            for answer in self._request("POST", f"{self._market}/{kind}s/batch", bodies[start : start + size])
        ]

    def outcome(self, standing: BidStanding) -> BidStanding:
        """Wait until the chain has placed or skipped it."""
        give_up, pause = time.monotonic() + _OUTCOME_SECONDS, 0.02
        while (standing := BidStanding(**self._request("GET", f"bids/{standing.id}"))).status in (
            "accepted",
            "relayed",
        ):
            if time.monotonic() > give_up:
                remedy = f"It is not lost. Follow it at {self._place}/api/bids/{standing.id}."
                raise PlugbidError(f"The bid is {standing.status}, and not yet on the chain.", remedy)
            time.sleep(pause := min(pause * 1.5, 2))
        return standing

    def wait_until_idle(self) -> None:
        """Until everything that the API has accepted, from anyone, has an outcome."""
        give_up = time.monotonic() + _OUTCOME_SECONDS
        while waiting := self._request("GET", "open-days")["waiting"]:
            if time.monotonic() > give_up:
                raise PlugbidError(f"The API still holds {waiting:,} bids that are not on the chain.")
            time.sleep(0.05)

    def send_batches(self, items: Sequence[Item], gas_each: int, call_for: Callable[[Sequence[Item]], Call]) -> None:
        """Stands in for a member's `Sender`: the signed orders go to the API, which pays for their gas."""
        if not items:
            return
        call = call_for(items)
        decoded = call.interface.decode(call.data) if call.interface else None
        assert decoded
        self.outcome(self.post("order", list(zip(*decoded[1].values(), strict=True)))[-1])  # relayed in turn

    def _request(self, method: str, path: str, body: object = None) -> Any:
        began = time.monotonic()
        while True:
            try:
                response = self._session.request(method, f"{self._url}/api/{path}", json=body, timeout=(5, 30))
                answer = response.json()
                if response.ok:
                    return answer
                patience = min(_PATIENCE.get(response.status_code, 0), self._patience)
                error = PlugbidError(f"The API at {self._place} refused: {answer['detail']}")
            except requests.exceptions.SSLError as failure:
                patience = self._patience
                error = PlugbidError(f"The API at {self._place} {tls_failure(failure)}.", tls_remedy("--api"))
            except (requests.RequestException, KeyError, TypeError):
                patience = self._patience
                error = PlugbidError(f"No plugbid API answers at {self._place}.", "Correct --api, or leave it out.")
            if time.monotonic() - began >= patience:
                raise error
            time.sleep(0.25)
