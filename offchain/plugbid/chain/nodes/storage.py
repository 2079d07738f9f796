"""The devnet's files: anvil's saved state, and the journal's lines. No write that fails leaves them at odds."""

import gzip
import io
import json
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from plugbid.errors import ChainError, InputError

FORMAT_VERSION = 1

Entry = dict[str, Any]

_HEADING = {"format_version": FORMAT_VERSION}
_ENTRY_BEGINS = re.compile(rb'\{"(format_version|transaction|block|edit|lead)": ')
_CHUNK = 2**20


class NotStored(ChainError):
    """The disk did not take a write."""

    def __init__(self, folder: Path, why: str | None) -> None:
        super().__init__(f"The chain cannot be stored in {folder}: {why}.", "See that the disk has room.")


class Storage:
    """A new state and its journal take the place of the old ones in three renames. The first of them decides."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.journal, self.state = folder, folder / "journal.jsonl", folder / "state.json"
        self._next_state, self._next_journal = folder / "state.next", folder / "journal.draft"
        self.length = 0
        """Of the journal's lines that are known to be whole, in bytes."""
        self._unwritten = b""

    @property
    def is_half_saved(self) -> bool:
        """Then the state that waits has all the journal's blocks, and a block added to that journal would be lost."""
        return self._next_state.exists()

    def entries(self, say: Callable[[str], None] = lambda line: None) -> Iterator[Entry]:
        """Read the journal, after which it can be added to. A line that was cut short was never acknowledged."""
        self.length, self._unwritten = 0, b""
        with suppress(FileNotFoundError), self.journal.open("rb") as file:
            for row, line in enumerate(file, 1):
                if line.endswith(b"\n"):
                    self.length += len(line)
                    yield self._entry_in(line, row, say)

    def add(self, *entries: Entry) -> None:
        """They are stored by the next `flush` that succeeds."""
        self._unwritten += _lines(entries)

    def flush(self) -> None:
        """Writes from the end of the last whole line, and so over whatever an earlier failure left."""
        if self._unwritten:
            lines = self._unwritten if self.length else _lines([_HEADING]) + self._unwritten
            with self._writing():
                _write_at(self.journal, self.length, lines)
            self.length, self._unwritten = self.length + len(lines), b""

    def unpack(self, packed: bytes, dump: Path) -> None:
        """Write a state as anvil's RPC gives it."""
        with self._writing(dump), gzip.open(io.BytesIO(packed)) as source, dump.open("wb") as file:
            shutil.copyfileobj(source, file, _CHUNK)
            file.flush()
            os.fsync(file.fileno())

    def check(self, dump: Path) -> None:
        """Raises unless a state that anvil wrote is whole. Anvil ends in good order even when it is not."""
        with self._writing(dump), dump.open("r+b") as file:
            still_open = sum(chunk.count(b"{") - chunk.count(b"}") for chunk in iter(lambda: file.read(_CHUNK), b""))
            if still_open or not file.tell():
                raise OSError(None, "the state was cut short, so the journal is kept")
            os.fsync(file.fileno())

    def replace(self, dump: Path | None, entries: Sequence[Entry]) -> None:
        """Make the dump the state, with a journal of these entries. With None, finish what `is_half_saved`."""
        lines = _lines([_HEADING, *entries])
        with self._writing(dump):
            _write_at(self._next_journal, 0, lines)
            if dump:
                self._rename(dump, self._next_state)
            self._rename(self._next_journal, self.journal)
            self._rename(self._next_state, self.state)
        self.length, self._unwritten = len(lines), b""

    def set_aside(self) -> Path:
        now = int(time.time())
        with self._writing():
            if self.journal.exists():
                self.journal.rename(self.journal.with_stem(f"journal-{now}"))
            return self.state.rename(self.state.with_stem(f"state-{now}"))

    def _entry_in(self, line: bytes, row: int, say: Callable[[str], None]) -> Entry:
        """After a failed write, release 2 went on in the middle of the line. Then the line's last entry is whole."""
        try:
            entry = dict(json.loads(line))
        except (ValueError, TypeError):
            start = max((found.start() for found in _ENTRY_BEGINS.finditer(line)), default=0)
            if not (start and line.startswith(b"{")):
                remedy = "Delete the lines from this one on, or give --fresh to set the chain aside."
                raise InputError("The journal is damaged.", remedy, file=self.journal, row=row) from None
            entry = self._entry_in(line[start:], row, say)
            say(f"Line {row:,} of {self.journal} begins with an entry that was cut short. The rest is kept.")
        if entry.get("format_version", 0) > FORMAT_VERSION:
            raise InputError("This journal is from a later plugbid.", "Upgrade plugbid.", file=self.journal)
        return entry

    def _rename(self, old: Path, new: Path) -> None:
        """It is on the disk before the next one begins. Windows has no call for that."""
        old.replace(new)
        if os.name != "nt":
            folder = os.open(self.folder, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    @contextmanager
    def _writing(self, draft: Path | None = None) -> Iterator[None]:
        """A draft that came to nothing gives its room back."""
        try:
            yield
        except OSError as error:
            if draft:
                with suppress(OSError):
                    draft.unlink()
            raise NotStored(self.folder, error.strerror) from None


def _lines(entries: Sequence[Entry]) -> bytes:
    return "".join(json.dumps(entry) + "\n" for entry in entries).encode()


def _write_at(path: Path, place: int, data: bytes) -> None:
    with path.open("r+b" if place else "wb") as file:
        file.seek(place)
        file.write(data)
        file.truncate()
        file.flush()
        os.fsync(file.fileno())
