"""The state folder: all that a garage must keep, and the one secret from which its keys come."""

import hmac
import json
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

from filelock import FileLock, Timeout

from plugbid.chain.keys import Key
from plugbid.errors import InputError

FORMAT_VERSION = 1

_REPORT_SECONDS = 10

Report = list[tuple[str, str]]
"""What a process has to tell the operator: each alert's kind and words."""


class State:
    def __init__(self, folder: Path) -> None:
        self.folder, self.seed_file = folder, folder / "seed.json"
        self.chain, self.deployments = folder / "chain", folder / "deployments"
        self.logs, self.ledgers, self._health = folder / "logs", folder / "ledgers", folder / "health"
        self._reported: dict[str, tuple[Report, float]] = {}

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Be the only service on this folder. A new folder gets its seed."""
        try:
            self._health.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.folder.resolve() / "lock", timeout=0).acquire()
        except Timeout:
            raise InputError(
                "Another `plugbid run` is using this folder.", "Stop it first.", file=self.folder
            ) from None
        with lock:
            if not self.seed_file.exists() and not self.deployments.exists():
                with (draft := self.seed_file.with_suffix(".draft")).open("w") as file:
                    json.dump({"format_version": FORMAT_VERSION, "seed": secrets.token_hex(32)}, file)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(self.seed_file)
            self.token("")  # refuses a seed that is missing or damaged
            yield

    def key(self, name: str) -> Key:
        """That of a role, or of an invited driver by the salt in the register."""
        return Key(hmac.digest(self._seed, f"key {name}".encode(), "sha256"))

    def token(self, name: str) -> str:
        return hmac.digest(self._seed, f"token {name}".encode(), "sha256").hex()

    def report(self, part: str, report: Report) -> None:
        """Show that a process is alive, and what troubles it. On a full disk nothing is shown, which is noticed too."""
        last, at = self._reported.get(part, (None, 0))
        if report != last or time.monotonic() > at + _REPORT_SECONDS:
            with suppress(OSError):
                (draft := self._health / f"{part}.draft").write_text(json.dumps(report))
                draft.replace(draft.with_suffix(".json"))
                self._reported[part] = report, time.monotonic()

    def last_report(self, part: str) -> tuple[Report, float]:
        """With its time, which is zero if there is none."""
        try:
            path = self._health / f"{part}.json"
            return [(kind, words) for kind, words in json.loads(path.read_bytes())], path.stat().st_mtime
        except (OSError, ValueError):
            return [], 0

    @cached_property
    def _seed(self) -> bytes:
        try:
            stored = json.loads(self.seed_file.read_bytes())
            if stored["format_version"] > FORMAT_VERSION:
                raise InputError("This folder is from a later plugbid.", "Upgrade plugbid.", file=self.folder)
            return bytes.fromhex(stored["seed"])
        except (OSError, ValueError, KeyError, TypeError):
            cause = "This file holds the garage's keys, and cannot be read."
            raise InputError(cause, "Restore it from a backup.", file=self.seed_file) from None
