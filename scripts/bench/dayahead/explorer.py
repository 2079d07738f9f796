"""How long the explorer's pages take. The `dayahead.chain` benchmark calls this on the ledger of its large replay."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx

from plugbid.ledger.records import LAST, Window
from plugbid.ledger.store import Ledger
from plugbid.web.parameters import PAGE_SIZE
from scripts.bench.measure import REQUESTS, page_times


def measure(folder: Path) -> str:
    path = folder / "ledger.sqlite"
    with Ledger.open(path) as ledger:
        pages, events, transactions = _pages(ledger), ledger.count_events(), ledger.count_transactions()
    with _exploring(folder) as client:
        times = page_times(client.get, pages)
    return f"""### Explorer

That replay's ledger has {events:,} events in {transactions:,} transactions, and takes
{path.stat().st_size / 1e6:.0f} MB. Each page is fetched {REQUESTS} times over HTTP from a new `plugbid explore`, which
adds up each day's totals as it starts, and caches no page.

{times}"""


def _pages(ledger: Ledger) -> dict[str, str]:
    """Of each kind of page, the one with most behind it."""
    market, number = ledger.days()[-1]
    day, count = f"/day/{market}/{number}", ledger.count_bidders(market, number)
    (driver,) = ledger.bidders(market, number, LAST)
    first = Window(limit=1)
    bid, metered, closed = (
        next(ledger.events(market, number, name, window=first))
        for name in ("BidPlaced", "VehicleMetered", "EntryClosed")
    )
    deposited = next(ledger.events("vault", name="Deposited", window=first))
    return {
        "Home": "/",
        "The day": day,
        "The day, last page of drivers": f"{day}?page={-(-count // PAGE_SIZE)}",
        "The day as JSON": f"/api{day}",
        "A driver's statement": f"{day}/{driver}",
        "A driver's address": f"/address/{driver}",
        "The operator's address": f"/address/{ledger.deployment.parties.operator}",
        "The market's address": f"/address/{ledger.deployment.addresses[market]}",
        "A batch of deposits": f"/tx/{deposited.transaction}",
        "A batch of bids": f"/tx/{bid.transaction}",
        "A batch of readings": f"/tx/{metered.transaction}",
        "A batch of bills": f"/tx/{closed.transaction}",
        "A block": f"/block/{closed.block}",
        "Search for part of every name": "/search?q=v-",
    }


@contextmanager
def _exploring(folder: Path) -> Iterator[httpx.Client]:
    command = [sys.executable, "-m", "plugbid", "explore", str(folder), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = next(word for word in server.stdout.readline().split() if word.startswith("http"))
            hooks = {"response": [httpx.Response.raise_for_status]}
            with httpx.Client(base_url=url, trust_env=False, timeout=60, event_hooks=hooks) as client:
                client.get("/style.css")  # returns once the server has started
                yield client
        finally:
            server.terminate()
