"""A service's log. It holds plugbid's own lines only, since web3's name the node's whole URL."""

import logging
import re
import sys

from plugbid.chain.nodes.node import NodeUnreachable
from plugbid.errors import PlugbidError
from plugbid.wording import inert

log = logging.getLogger("plugbid")


class _InertFormatter(logging.Formatter):
    """A name, or a reason from the chain, is another party's text."""

    def format(self, record: logging.LogRecord) -> str:
        return inert(super().format(record))


def log_to_stderr() -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_InertFormatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)


def in_words(error: Exception) -> str:
    """A failure on one line. Only our own messages are quoted, since another's may hold a secret."""
    if type(error) is NodeUnreachable:  # its remedy is to try again, which a service does by itself
        return error.cause
    return re.sub(r"\s*\n\s*", " ", str(error)) if isinstance(error, PlugbidError) else f"{type(error).__name__}."


def log_failure(subject: str, error: Exception, pause: float) -> None:
    """One line for a failure that we know, and a traceback for any other."""
    traceback = None if isinstance(error, PlugbidError) else error
    log.error("%s: %s Trying again in %g s.", subject, in_words(error), round(pause, 1), exc_info=traceback)


def pause_after(earlier_failures: int, poll: float) -> float:
    """Twice as long after each failure, up to half a minute."""
    return min(poll * 2.0 ** min(earlier_failures, 16), 30)
