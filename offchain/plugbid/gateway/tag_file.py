"""Following the tags in the gateway's file, so that a new driver needs no restart."""

import asyncio
import time
from collections.abc import AsyncIterator
from pathlib import Path

from plugbid.errors import InputError
from plugbid.gateway.config import Config, TagConfig, load_as
from plugbid.live.log import log
from plugbid.wording import counted

_LOOK_SECONDS = 1
_SETTLE_SECONDS = 10
"""A file that is half saved can be valid, and lack its last tags. So a tag goes only once the file has rested."""


async def follow_tags(path: Path, running: Config) -> AsyncIterator[list[TagConfig]]:
    """Yields all the tags, whenever they have changed."""
    seen, tags, read, settled_at = _modified(path), running.tags, running.tags, 0.0
    while True:
        await asyncio.sleep(_LOOK_SECONDS)
        if seen != (seen := _modified(path)):
            settled_at = time.monotonic() + _SETTLE_SECONDS
            try:
                config = await asyncio.to_thread(load_as, type(running), path)
            except InputError as error:
                log.error("The tags stay as they were. %s", error.cause)
                read = tags
                continue
            read = config.tags
            log.info("Read %s from %s.", counted(len(read), "tag"), path)
            if config.model_copy(update={"tags": running.tags}) != running:
                log.warning("Its other changes take a restart.")
        kept = tags if time.monotonic() < settled_at else []
        if tags != (tags := list({tag.id.upper(): tag for tag in (*kept, *read)}.values())):
            yield tags


def _modified(path: Path) -> tuple[int, int] | None:
    try:
        return (status := path.stat()).st_mtime_ns, status.st_size
    except OSError:
        return None
