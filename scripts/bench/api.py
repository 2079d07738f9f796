"""The bid API under load, under bad requests, and under Schemathesis."""

import asyncio
import json
import os
import signal
import time
from collections import Counter
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory

import aiohttp
import psutil
import requests
import schemathesis
from hypothesis import HealthCheck, given, settings

from plugbid.chain.days import MarketDay
from plugbid.chain.deployment import development_sender
from plugbid.chain.keys import development_key
from plugbid.chain.nodes.devnet import devnet
from plugbid.chain.nodes.node import to_hex
from plugbid.chain.replay import ReplayChain
from plugbid.dayahead.options import DayAheadOptions
from plugbid.live.bids.client import ApiClient
from plugbid.live.deployment import LiveDeployment
from plugbid.live.files import PartyFiles
from plugbid.live.opening import Opener, Timetable
from plugbid.live.processes import Processes
from plugbid.markets import CONTRACTS
from plugbid.progress import Progress
from scripts.bench.measure import ROOT, table, timed

TITLE = "The bid API"

_MARKET = "day-ahead"
_BIDS, _CLIENTS, _EXAMPLES = 5_000, 50, 25
_JSON = {"Content-Type": "application/json"}


def run() -> str:
    os.environ["PATH"] += os.pathsep + str(ROOT / "node_modules" / ".bin")
    with (
        TemporaryDirectory() as scratch,
        devnet(CONTRACTS, 0, folder := Path(scratch), folder) as chain,
        Processes(folder / "first") as first,
        Processes(folder / "second") as second,
    ):
        day, bodies = _signed_bids(LiveDeployment(chain.node, chain.deployment), chain.url, folder)

        def serve(processes: Processes) -> tuple[int, str]:
            flags = ["--rpc", chain.url, "--deployments", folder, "--state", folder, "--port", 0, "--rate", 100_000]
            processes.start("api", development_key("relay", "role"), ["serve", *flags])
            process = processes.id_of("api")
            return process, processes.wait_for_line("api", r"are at (\S+)\s")[1]

        process, url = serve(first)
        cpu_before = sum(psutil.Process(process).cpu_times()[:2])
        answers, seconds = timed(lambda: asyncio.run(_post_all(f"{url}/api/{_MARKET}/bids", bodies)))
        cpu = sum(psutil.Process(process).cpu_times()[:2]) - cpu_before
        os.kill(process, signal.SIGKILL)
        unplaced = _BIDS - len(day.bids())
        _, url = serve(second)
        ApiClient(url, _MARKET).wait_until_idle()
        lost = _BIDS - len(day.bids())
        refusals, fuzzed = _refusals(f"{url}/api/{_MARKET}/bids", bodies[0]), _fuzz(url)

    rate, slow = sum(status == 202 for status, _ in answers) / seconds, quantiles([s for _, s in answers], n=100)[98]
    errors = sum(count for status, count in fuzzed.items() if status >= 500)
    load = (f"{rate:,.0f}", f"{slow * 1000:.0f}", f"{cpu / _BIDS * 1000:.2f}", f"{unplaced:,}", f"{lost:,}")
    return f"""
`plugbid serve` on a devnet takes {_BIDS:,} signed day-ahead bids from {_CLIENTS} clients, one a request. It syncs each
to disk before it answers, and relays and indexes meanwhile. The clients and anvil share its machine, and `--rate` is
lifted. At the last answer the server is killed with SIGKILL, and started again.

{table(("Bids a second", "99% answered in, ms", "CPU a bid, ms", "Not on chain at the kill", "Lost"), [load])}

{table(("Bad request", "Status", "Median, ms"), refusals)}

Schemathesis sent {fuzzed.total():,} generated requests to all routes, and {errors:,} got a server error."""


def _signed_bids(live: LiveDeployment, rpc: str, records: Path) -> tuple[MarketDay, list[bytes]]:
    files = PartyFiles(_MARKET, DayAheadOptions(vehicles=_BIDS))
    Opener(live, development_sender(live.node, "dispatcher"), files, Timetable(bidding=3600)).open_what_is_due()
    day = live.day(_MARKET, 1)
    bids = {development_key(name): bid for name, bid in files.steps_for(day).bids(day).items()}
    ReplayChain(CONTRACTS, Progress(), rpc, records).fund(day, {key.address: lock for key, (_, lock) in bids.items()})
    messages, struct = {key: {**bid, "owner": key.address} for key, (bid, _) in bids.items()}, day.typed_struct()
    bodies = [{"message": bid, "signature": to_hex(key.sign(struct.digest(bid)))} for key, bid in messages.items()]
    return day, [json.dumps(body).encode() for body in bodies]


async def _post_all(url: str, bodies: list[bytes]) -> list[tuple[int, float]]:
    """The status and seconds of each answer. A client has one connection, and waits for each answer."""
    answers = []

    async def client(own: list[bytes]) -> None:
        async with aiohttp.ClientSession(headers=_JSON) as session:
            for body in own:
                began = time.perf_counter()
                async with session.post(url, data=body) as answer:
                    await answer.read()
                answers.append((answer.status, time.perf_counter() - began))

    await asyncio.gather(*(client(bodies[first::_CLIENTS]) for first in range(_CLIENTS)))
    return answers


def _refusals(url: str, good: bytes) -> list[tuple[str, int, str]]:
    bad = {
        "A body of 2 MB": b" " * 2_000_000,
        "Broken JSON": good[:-9],
        "A forged bid": good.replace(b'"nonce": 1', b'"nonce": 2'),
    }
    results = []
    for work, body in bad.items():
        answers = [timed(lambda body=body: requests.post(url, data=body, headers=_JSON)) for _ in range(9)]
        status, seconds = answers[0][0].status_code, median(seconds for _, seconds in answers)
        results.append((work, status, f"{seconds * 1000:.0f}"))
    return results


def _fuzz(url: str) -> Counter[int]:
    """How often each status came back, for requests both within the OpenAPI description and outside it."""
    statuses: Counter[int] = Counter()
    for found in schemathesis.openapi.from_url(f"{url}/openapi.json").get_all_operations():
        operation = found.ok()
        has_input = operation.body or operation.path_parameters or operation.query
        for mode in schemathesis.GenerationMode if has_input else [schemathesis.GenerationMode.POSITIVE]:

            @settings(max_examples=_EXAMPLES, deadline=None, database=None, suppress_health_check=list(HealthCheck))
            @given(operation.as_strategy(generation_mode=mode))
            def call(case: schemathesis.Case) -> None:
                statuses[case.call().status_code] += 1

            call()
    return statuses
