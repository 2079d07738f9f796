"""The signed bids and orders that the API has accepted, in SQLite. This is the one thing that the chain lacks."""

import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Literal

from filelock import FileLock, Timeout

from plugbid.errors import InputError

FORMAT_VERSION = 1

Status = Literal["accepted", "relayed", "placed", "skipped"]

_SCHEMA = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
CREATE TABLE IF NOT EXISTS signed (
    id TEXT PRIMARY KEY, market TEXT NOT NULL, kind TEXT NOT NULL, message TEXT NOT NULL, signature BLOB NOT NULL,
    status TEXT NOT NULL DEFAULT 'accepted', reason TEXT, tx TEXT
);
CREATE INDEX IF NOT EXISTS waiting ON signed (kind DESC) WHERE status IN ('accepted', 'relayed');
PRAGMA user_version = {FORMAT_VERSION};
"""
_SIGNED = "id, market, kind, message, signature"
_WAITING = "FROM signed WHERE status IN ('accepted', 'relayed')"
_ADD = """
INSERT INTO signed (id, market, kind, message, signature) VALUES (?, ?, ?, ?, ?)
ON CONFLICT (id) DO UPDATE SET status = 'accepted', reason = NULL, tx = NULL WHERE status = 'skipped'
"""
_MARK = "UPDATE signed SET status = ?, reason = ?, tx = ? WHERE id = ?"
_REOPEN = "UPDATE signed SET status = 'accepted', reason = NULL, tx = NULL WHERE tx IN (SELECT value FROM json_each(?))"


@dataclass(frozen=True, slots=True)
class Signed:
    id: str
    """The EIP-712 digest, so the same bid always has the same one."""
    market: str
    kind: str
    """bid or order."""
    message: Mapping[str, Any]
    signature: bytes


@dataclass(frozen=True, slots=True)
class BidStanding:
    """What has become of a bid that the API accepted."""

    id: str
    status: Status
    reason: str | None = None
    transaction: str | None = None


@dataclass(frozen=True, slots=True)
class _Write:
    statement: str
    rows: Sequence[Sequence[object]]
    done: Future[None]


class BidQueue:
    """The accepted bids and their outcomes, stored on disk.

    One thread writes. It commits all that has gathered since its last commit, so many bids share one fsync.
    """

    def __init__(self, path: Path) -> None:
        self._lock, self._reading = FileLock(path.with_suffix(".lock"), thread_local=False), threading.Lock()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(blocking=False)
            self._writer, self._reader = (sqlite3.connect(path, check_same_thread=False) for _ in range(2))
            if self._reader.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
                raise InputError("This queue of bids is from a later plugbid.", "Upgrade plugbid.", file=path)
            self._writer.executescript(_SCHEMA)
        except Timeout:
            raise InputError(
                "Another API is using this queue.", "Stop it, or give another --state.", file=path
            ) from None
        except (OSError, sqlite3.Error) as error:
            raise InputError(
                f"The queue of bids cannot be used: {error}.", "Give another --state.", file=path
            ) from None
        self._writes: SimpleQueue[_Write | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._write_until_closed, name="bid queue", daemon=True)
        self._thread.start()

    def add(self, items: Iterable[Signed]) -> Future[None]:
        """Store bids, finishing once they are on disk. A known bid is left alone, unless it was skipped before."""
        rows = [(each.id, each.market, each.kind, json.dumps(each.message), each.signature) for each in items]
        return self._write(_ADD, rows)

    def mark(self, standings: Iterable[BidStanding]) -> None:
        """Note what has become of these bids, and return once that is on disk."""
        self._write(_MARK, [(each.status, each.reason, each.transaction, each.id) for each in standings]).result()

    def standing(self, id_: str) -> BidStanding | None:
        rows = self._read("SELECT id, status, reason, tx FROM signed WHERE id = ?", id_)
        return BidStanding(*rows[0]) if rows else None

    def waiting(self, limit: int) -> list[Signed]:
        """What has no outcome yet. Orders, which have only seconds, come first, and each kind in order of arrival."""
        query = f"SELECT {_SIGNED} {_WAITING} ORDER BY kind DESC, rowid LIMIT ?"
        return [_signed(*row) for row in self._read(query, limit)]

    def transactions(self) -> Iterator[tuple[str, Signed]]:
        """The transactions that gave bids their outcomes, newest bid first, each with one of its bids."""
        query = "SELECT tx, max(rowid) AS last FROM signed WHERE tx IS NOT NULL GROUP BY tx ORDER BY last DESC"
        for transaction, last in self._read(query):
            yield transaction, _signed(*self._read(f"SELECT {_SIGNED} FROM signed WHERE rowid = ?", last)[0])

    def reopen(self, transactions: Sequence[str]) -> None:
        """Take back the outcomes of these transactions, so that their bids wait again."""
        self._write(_REOPEN, [(json.dumps(transactions),)]).result()

    def backlog(self) -> int:
        """How many accepted bids have no outcome yet."""
        return int(self._read(f"SELECT count(*) {_WAITING}")[0][0])

    def close(self) -> None:
        self._writes.put(None)
        self._thread.join()
        with self._reading:
            self._reader.close()
        self._writer.close()
        self._lock.release()

    def _read(self, query: str, *parameters: object) -> list[Any]:
        with self._reading:
            return self._reader.execute(query, parameters).fetchall()

    def _write(self, statement: str, rows: Sequence[Sequence[object]]) -> Future[None]:
        done: Future[None] = Future()
        done.set_running_or_notify_cancel()  # so that a client that hangs up cannot cancel it
        self._writes.put(_Write(statement, rows, done))
        return done

    def _write_until_closed(self) -> None:
        while True:
            gathered = [self._writes.get(), *(self._writes.get() for _ in range(self._writes.qsize()))]
            self._commit([write for write in gathered if write])
            if None in gathered:
                return

    def _commit(self, writes: Sequence[_Write]) -> None:
        try:
            with self._writer:
                for write in writes:
                    self._writer.executemany(write.statement, write.rows)
        except sqlite3.Error as error:
            for write in writes:
                write.done.set_exception(error)
        else:
            for write in writes:
                write.done.set_result(None)


def _signed(id_: str, market: str, kind: str, message: str, signature: bytes) -> Signed:
    return Signed(id_, market, kind, json.loads(message), signature)
