"""Asking sites' meters for their readings, at the addresses that the operator has given."""

import asyncio
import json
import math
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import requests

from plugbid.chain.nodes.connection import without_secrets
from plugbid.gateway import limits
from plugbid.gateway.config import MeterConfig
from plugbid.gateway.control.building import MAX_A, MAX_W, MeterReading
from plugbid.gateway.control.site import SiteControl
from plugbid.gateway.service import Gateway, stop_for
from plugbid.live.log import log

_PATIENCE_SECONDS = 5
"""A later answer is too old to steer by."""


class NoReading(Exception):
    """Why a meter's answer cannot be used, in words that hold no secret."""


async def poll_meters(gateway: Gateway) -> None:
    """Until it is cancelled."""
    meters = {site: meter for site in gateway.sites if (meter := site.config.meter) and meter.url}
    await asyncio.gather(*(_poll(gateway, site, meter) for site, meter in meters.items()))


async def _poll(gateway: Gateway, site: SiteControl, meter: MeterConfig) -> None:
    """Each meter has its own thread, so that one which hangs holds up neither the others nor the disk."""
    thread, session, last_fault = ThreadPoolExecutor(1), requests.Session(), ""
    session.trust_env = False
    try:
        while True:
            asking = asyncio.get_running_loop().run_in_executor(thread, ask, meter, session)
            try:
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    site.read_meter(await asking, gateway.clock())
                last_fault = ""
            except (NoReading, TimeoutError) as error:
                if last_fault != (last_fault := str(error) or "does not answer"):
                    where = without_secrets(meter.url or "")
                    log.warning("The meter of %s, at %s, %s.", site.config.name, where, last_fault)
            except sqlite3.Error as error:
                stop_for(error)
            await asyncio.sleep(meter.poll_seconds)
    finally:
        thread.shutdown(wait=False, cancel_futures=True)
        session.close()


def ask(meter: MeterConfig, session: requests.Session) -> MeterReading:
    """One GET, which follows no redirect. Raises NoReading."""
    headers = {"Authorization": f"Bearer {meter.token}"} if meter.token else {}
    try:
        with session.get(
            meter.url or "", headers=headers, timeout=_PATIENCE_SECONDS, allow_redirects=False, stream=True
        ) as answer:
            if answer.status_code != requests.codes.ok:
                raise NoReading(f"answers with status {answer.status_code}")
            body = b""
            for part in answer.iter_content(limits.MESSAGE_BYTES):
                if len(body := body + part) > limits.MESSAGE_BYTES:
                    raise NoReading(f"answers with more than {limits.MESSAGE_BYTES:,} bytes")
        said = json.loads(body)
    except requests.RequestException:
        raise NoReading("does not answer") from None
    except (ValueError, RecursionError):
        raise NoReading("does not answer in JSON") from None
    scale = 1000 if meter.power_unit == "kW" else 1
    currents_a = meter.currents and [_number(said, path, MAX_A) for path in meter.currents]
    return MeterReading(scale * _number(said, meter.power, MAX_W / scale), currents_a or None)


def _number(said: Any, path: str, most: float) -> float:
    """The value at a path such as `emeters.0.current`. Some meters write a number as text."""
    try:
        for key in path.split("."):
            said = said[int(key)] if isinstance(said, list) else said[key]
        value = math.nan if isinstance(said, bool) else float(said)
    except (LookupError, TypeError, ValueError, OverflowError):
        value = math.nan
    if not abs(value) <= most:
        raise NoReading(f"has no usable number at {path!r}")
    return value
