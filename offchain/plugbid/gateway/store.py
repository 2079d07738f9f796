"""The gateway's SQLite file. Nothing leaves the gateway until all that it has written here is on the disk."""

import asyncio
import json
import os
import secrets
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from enum import StrEnum
from importlib.resources import files
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from plugbid.day import SLOT_SECONDS
from plugbid.errors import InputError
from plugbid.gateway.journal import Journal
from plugbid.gateway.metering import RegisterReading
from plugbid.gateway.register import Register
from plugbid.sites.model import MAX_STAY_SECONDS, UNKNOWN
from plugbid.spot.onchain import abi

_SCHEMAS = ("schema.sql", "schema_2.sql")
"""Each takes a store from one version to the next."""
FORMAT_VERSION = len(_SCHEMAS)
BILLED, ENROLLED = "billed", "enrolled"
RENUMBER_BY = 10**8
"""Added to a stay's number if the chain has already billed another stay under it."""

_STAYS_PER_STORE = 10**9


class ToldBy(StrEnum):
    """Who last stated a stay's departure or energy."""

    NOBODY = "nobody"
    TAG = "tag"
    PLAN = "standing plan"
    CHARGER = "charger"
    """The car over ISO 15118, or the operator's own system."""
    DRIVER = "driver"
    VERSION_1 = "version 1"
    """That version of the store did not say, and kept its guesses in the same columns."""


class Switch(StrEnum):
    """Whether the gateway has stopped a stay's transaction, to start another when the stay's turn comes."""

    ON = "on"
    STOPPING = "stopping"
    OFF = "off"


class Lesson(NamedTuple):
    """What an ended stay's readings teach. `PastStays` explains each."""

    energy_wh: int
    power_w: int
    was_full: bool
    slow_seconds: int


@dataclass(kw_only=True)
class Stay:
    id: int = 0
    """Also the transactionId in OCPP 1.6."""
    site: int
    charger: str
    connector: int
    """0 until the charger has said which."""
    reference: str
    """What the charger knows it by, so that a start that is sent twice makes one stay."""
    rating_w: int
    arrival: int
    departure: int | None = None
    tag: str | None = None
    is_allowed: bool = False
    owner: str | None = None
    nonce: int | None = None
    """With the owner, its mandate. A stay without one is charged plainly, and no contract bills it."""
    power_w: int = 0
    stated_departure: int = UNKNOWN
    wanted_wh: int = UNKNOWN
    """A limit that somebody has stated. Without one the car charges until it is full."""
    told_by: str = ToldBy.NOBODY
    believed_wh: int = 0
    believed_seconds: int = 0
    """With `believed_wh`, the configuration's first belief, for a driver with no history."""
    readiness: int = 0
    """The driver's choice, as a position in READINESS."""
    minimum_wh: int = 0
    charge_now: bool = False
    wishes: int = 0
    """How many signed wishes it has taken."""
    switch: str = Switch.ON
    later_reference: str | None = None
    """That of its newest transaction, once it has had more than one."""
    bill_after: int = 0
    """Until then, readings that are missing may still come."""

    @property
    def billed_until(self) -> int:
        """Its departure, or the end of its 14th day, which is the most that the contract takes."""
        longest = self.arrival + MAX_STAY_SECONDS
        return longest if self.departure is None else min(self.departure, longest)

    @property
    def leaves_about(self) -> int:
        """The stated departure, or else the first belief."""
        return self.arrival + self.believed_seconds if self.stated_departure == UNKNOWN else self.stated_departure

    @property
    def most_wh(self) -> int:
        """What its charger could give in the longest stay."""
        return self.rating_w * MAX_STAY_SECONDS // 3600

    max_starts: int | None = None


class SlotLoad(NamedTuple):
    """What a site's meter showed in one slot."""

    joules: int
    seconds: int
    """For how long it was heard."""
    has_chargers: bool
    """Whether it measures the chargers too."""

    @property
    def mean_w(self) -> float:
        return self.joules / self.seconds

    @property
    def is_whole(self) -> bool:
        """Whether it tells the building's mean. The chargers' energy can be taken off only for the whole slot."""
        return not self.has_chargers or self.seconds >= 0.9 * SLOT_SECONDS


_COLUMNS = [column.name for column in fields(Stay)]
_values_of = attrgetter(*_COLUMNS)
_INSERT_STAY = f"INSERT INTO stays ({', '.join(_COLUMNS)}) VALUES ({', '.join('?' * len(_COLUMNS))})"
_UPDATE_STAY = f"UPDATE stays SET ({', '.join(_COLUMNS)}) = ({', '.join('?' * len(_COLUMNS))}) WHERE id = ?1"


def _keep_private(path: Path) -> None:
    """The store holds card numbers. SQLite gives its other two files the rights of the first, when it makes them."""
    with suppress(OSError):
        path.touch(mode=0o600, exist_ok=False)
    for file in (path, Path(f"{path}-wal"), Path(f"{path}-shm")):
        with suppress(OSError):
            if (
                file.is_file() and (mode := file.stat().st_mode) & 0o007
            ):  # an owner who shuts out others may admit a group
                file.chmod(mode & 0o700)


class Store:
    """The gateway and the workers each open the file, on one machine."""

    def __init__(self, path: Path, fleet: str) -> None:
        """`fleet` names the chain, the contract and the fleet. A file serves one for good."""
        self._log, self._flushed, self._flushing = Path(f"{path.resolve()}-wal"), -1, asyncio.Lock()
        try:
            _keep_private(path.resolve())
            self._sql = sqlite3.connect(path, timeout=30, isolation_level=None, check_same_thread=False)
            with self.writing():
                if not self._sql.execute("SELECT 1 FROM sqlite_schema").fetchone():
                    self._lay_out(fleet)
                meta = dict(self._sql.execute("SELECT key, value FROM meta"))
                version, served = int(meta["format_version"]), meta["fleet"]
                if served == fleet:
                    self._upgrade(version)
            self._first_number, self.journal = int(meta["first_number"]), Journal(self._sql)
            self.register = Register(self._sql)
            self._sql.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        except (sqlite3.Error, KeyError, ValueError) as error:
            remedy = "Check the key `store` and the folder's permissions, or restore the file."
            raise InputError(f"This cannot be used as a gateway's store: {error}.", remedy, file=path) from None
        if version > FORMAT_VERSION:
            raise InputError("This store is from a later plugbid.", "Upgrade plugbid.", file=path)
        if served != fleet:
            raise InputError(f"This store belongs to {served}, not to {fleet}.", "Give another `store`.", file=path)

    def flush_on_request(self) -> None:
        """From now on a write is safe from a crash of this process at once, and from a power cut after `flushed`.

        One wait for the disk then serves many chargers, and holds up none that has nothing to be told.
        """
        self._sql.execute("PRAGMA synchronous = NORMAL")

    async def flushed(self) -> None:
        """Returns once all that has been written so far is on the disk."""
        written = self._sql.total_changes
        if self._flushed < written:
            async with self._flushing:
                if self._flushed < written:
                    written = self._sql.total_changes
                    await asyncio.to_thread(self._flush_log)
                    self._flushed = written

    def close(self) -> None:
        self._sql.close()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """All of the block's changes or none. Blocks may nest."""
        if self._sql.in_transaction:
            yield
            return
        self._sql.execute("BEGIN IMMEDIATE")
        with self._sql:
            yield

    def site_number(self, name: str) -> int:
        self._sql.execute("INSERT OR IGNORE INTO sites (number, name) SELECT count(*), ? FROM sites", (name,))
        return int(self._sql.execute("SELECT number FROM sites WHERE name = ?", (name,)).fetchone()[0])

    def site_name(self, number: int) -> str:
        return str(self._sql.execute("SELECT name FROM sites WHERE number = ?", (number,)).fetchone()[0])

    def loads(self, site: int, first_slot: int, end_slot: int) -> dict[int, SlotLoad]:
        """By slot, for those in which the site's meter was heard. loads.py has the building's part of them."""
        query = "SELECT slot, joules, seconds, has_chargers FROM loads WHERE site = ? AND slot >= ? AND slot < ?"
        return {slot: SlotLoad(*rest) for slot, *rest in self._sql.execute(query, (site, first_slot, end_slot))}

    def save_load(self, site: int, slot: int, load: SlotLoad) -> None:
        self._sql.execute("REPLACE INTO loads VALUES (?, ?, ?, ?, ?)", (site, slot, *load))

    def heard_until(self) -> int:
        """Every charger has had the chance to report the stays that began before this time."""
        row = self._sql.execute("SELECT value FROM meta WHERE key = 'heard_until'")
        return int((row.fetchone() or (0,))[0])

    def save_heard_until(self, moment: int) -> None:
        self._sql.execute("REPLACE INTO meta VALUES ('heard_until', ?)", (moment,))

    def number_of(self, stay: Stay) -> int:
        """Its number on the chain. Each store starts elsewhere, or a new store's stays would pass for billed."""
        return self._first_number + stay.id

    def save(self, stay: Stay) -> None:
        """A new stay gets its id."""
        values = _values_of(stay)
        if stay.id:
            self._sql.execute(_UPDATE_STAY, values)
        else:
            stay.id = self._sql.execute(_INSERT_STAY, (None, *values[1:])).lastrowid or 0

    def stay(self, charger: str, known_by: int | str) -> Stay | None:
        """By its id, or by its reference."""
        if isinstance(known_by, int) and not 0 < known_by < _STAYS_PER_STORE:
            return None
        columns = ["id"] if isinstance(known_by, int) else ["reference", "later_reference"]
        found = (stay for column in columns for stay in self._stays(f"charger = ? AND {column} = ?", charger, known_by))
        return next(found, None)

    def stays_on(self, charger: str, connector: int, since: int) -> list[Stay]:
        """In order of arrival, from the last that began before `since` and has a reading."""
        own, read = "charger = ?1 AND connector = ?2", "EXISTS (SELECT 1 FROM readings WHERE stay = id)"
        first = f"SELECT arrival FROM stays WHERE {own} AND arrival < ?3 AND {read} ORDER BY arrival DESC LIMIT 1"
        found = self._stays(f"{own} AND arrival >= ifnull(({first}), ?3)", charger, connector, since)
        return sorted(found, key=lambda each: each.arrival)

    def open_stays(self) -> list[Stay]:
        return self._stays("departure IS NULL")

    def ended_stays(self, site: int, since: int) -> list[Stay]:
        """Those that were allowed to charge."""
        return self._stays("site = ? AND departure > ? AND is_allowed", site, since)

    def stays_between(self, site: int, start: int, end: int) -> list[Stay]:
        """Those that were plugged in at some time from `start` to `end`, running or ended."""
        return self._stays("site = ? AND (departure > ? OR departure IS NULL) AND arrival < ?", site, start, end)

    def stays_ended_by(self, owner: str, since: int) -> list[Stay]:
        return self._stays("owner = ? AND departure > ?", owner, since)

    def lesson(self, stay: Stay) -> Lesson | None:
        row = self._sql.execute("SELECT * FROM lessons WHERE stay = ?", (stay.id,)).fetchone()
        return Lesson(*row[1:]) if row else None

    def save_lesson(self, stay: Stay, lesson: Lesson) -> None:
        self._sql.execute("REPLACE INTO lessons VALUES (?, ?, ?, ?, ?)", (stay.id, *lesson))

    def standing_plan(self, owner: str) -> Any:
        row = self._sql.execute("SELECT plan FROM standing_plans WHERE owner = ?", (owner,))
        return json.loads((row.fetchone() or ("{}",))[0])

    def save_standing_plan(self, owner: str, plan: object) -> None:
        self._sql.execute("REPLACE INTO standing_plans VALUES (?, ?)", (owner, json.dumps(plan)))

    def outcome(self, stay: Stay) -> str | None:
        """None until the meter has dealt with it."""
        return self._sql.execute("SELECT outcome FROM stays WHERE id = ?", (stay.id,)).fetchone()[0] or None

    def unbilled(self) -> list[Stay]:
        """Those under a mandate, running or ended."""
        return self._stays("owner IS NOT NULL AND outcome IS NULL")

    def not_billed(self, since: int) -> list[Stay]:
        """Those under a mandate that ended after that time, and that have no bill or none yet."""
        ended = "site IN (SELECT number FROM sites) AND departure > ?"
        return self._stays(f"{ended} AND owner IS NOT NULL AND outcome IS NOT ?", since, BILLED)

    def billed(self) -> list[Stay]:
        return self._stays("outcome = ?", BILLED)

    def bill_of(self, stay: Stay) -> tuple[str | None, int | None]:
        """Its outcome, and the Wh that were billed. Version 1 did not keep those."""
        outcome, billed_wh = self._sql.execute(
            "SELECT outcome, billed_wh FROM stays WHERE id = ?", (stay.id,)
        ).fetchone()
        return outcome, billed_wh

    def conclude(self, stay: Stay, outcome: str | None, billed_wh: int | None = None) -> None:
        """With None it is to be billed again."""
        self._sql.execute("UPDATE stays SET outcome = ?, billed_wh = ? WHERE id = ?", (outcome, billed_wh, stay.id))

    def unjudged(self, most: int) -> list[Stay]:
        """Some ended stays that the meter has dealt with, and of which it is not yet known whether they were short."""
        waiting = "outcome NOT NULL AND short_cause IS NULL AND departure NOT NULL"
        return self._stays(f"id IN (SELECT id FROM stays WHERE {waiting} LIMIT ?)", most)

    def left_short(self, since: int) -> list[tuple[Stay, int, str]]:
        """Those that ended after that time with less than was asked for, each with the Wh that it lacked and why."""
        ended = "site IN (SELECT number FROM sites) AND departure > ? AND short_wh > 0"
        query = "SELECT short_wh, short_cause FROM stays WHERE id = ?"
        found = ((stay, self._sql.execute(query, (stay.id,)).fetchone()) for stay in self._stays(ended, since))
        return [(stay, wh, cause) for stay, (wh, cause) in found]

    def judge(self, stay: Stay, short_wh: int | None, cause: str) -> None:
        self._sql.execute("UPDATE stays SET short_wh = ?, short_cause = ? WHERE id = ?", (short_wh, cause, stay.id))

    def add_readings(self, charger: str, connector: int, stay: int, readings: Iterable[RegisterReading]) -> None:
        rows = [(stay, charger, connector, *reading) for reading in readings]
        with self.writing():
            self._sql.executemany("INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?, ?)", rows)

    def readings(self, stay: Stay) -> list[RegisterReading]:
        """From its arrival to its departure. Energy outside those may be another car's."""
        rows = self._sql.execute(
            "SELECT at, register_wh FROM readings WHERE stay = ? AND at BETWEEN ? AND ifnull(?, at) ORDER BY at, rowid",
            (stay.id, stay.arrival, stay.departure),
        )
        return [RegisterReading(*row) for row in rows]

    def outermost_idle_readings(self, charger: str, connector: int) -> list[RegisterReading]:
        """The first and the last outside any stay, or none."""
        idle = "SELECT at, register_wh FROM readings WHERE stay = 0 AND charger = ? AND connector = ? ORDER BY at"
        ends = (self._sql.execute(f"{idle} {order} LIMIT 1", (charger, connector)) for order in ("ASC", "DESC"))
        return [RegisterReading(*row) for rows in ends for row in rows]

    def newest_rows(self) -> tuple[int, int]:
        """The last reading and the last stay so far, for `move_times`."""
        query = "SELECT (SELECT ifnull(max(rowid), 0) FROM readings), (SELECT ifnull(max(id), 0) FROM stays)"
        reading, stay = self._sql.execute(query).fetchone()
        return reading, stay

    def move_times(self, charger: str, after: tuple[int, int], seconds: int, now: int) -> list[Stay]:
        """Move a charger's readings that were stored `after`. Returns the stays that they belong to, unless billed."""
        newer = "rowid > ?1 AND charger = ?2"
        stays = self._stays(f"outcome IS NULL AND id IN (SELECT stay FROM readings WHERE {newer})", after[0], charger)
        billed = "EXISTS (SELECT 1 FROM stays WHERE id = stay AND outcome NOT NULL)"
        move = f"UPDATE OR REPLACE readings SET at = min(at + ?3, ?4) WHERE {newer} AND NOT {billed}"
        self._sql.execute(move, (after[0], charger, seconds, now))
        return stays

    def learnt(self, charger: str) -> Any:
        row = self._sql.execute("SELECT facts FROM learnt WHERE charger = ?", (charger,))
        return json.loads((row.fetchone() or ("null",))[0])

    def save_learnt(self, charger: str, facts: object) -> None:
        self._sql.execute("REPLACE INTO learnt VALUES (?, ?)", (charger, json.dumps(facts)))

    def hold(self, charger: str, connector: int) -> Any:
        row = self._sql.execute("SELECT hold FROM holds WHERE charger = ? AND connector = ?", (charger, connector))
        return json.loads((row.fetchone() or ("null",))[0])

    def save_hold(self, charger: str, connector: int, hold: object) -> None:
        self._sql.execute("REPLACE INTO holds VALUES (?, ?, ?)", (charger, connector, json.dumps(hold)))

    def add_mandate(self, mandate: abi.Mandate, signature: bytes) -> None:
        """It replaces one of the same nonce that is not enrolled."""
        self._sql.execute(
            "INSERT INTO mandates VALUES (?1, ?2, ?3, ?4, NULL) ON CONFLICT DO"
            " UPDATE SET mandate = ?3, signature = ?4, outcome = NULL WHERE outcome IS NOT ?5",
            (mandate["owner"], mandate["nonce"], json.dumps(mandate), signature, ENROLLED),
        )

    def mandates(self, outcome: str | None) -> list[tuple[abi.Mandate, bytes]]:
        """With None, those that wait for the operator."""
        rows = self._sql.execute("SELECT mandate, signature FROM mandates WHERE outcome IS ?", (outcome,))
        return [(json.loads(mandate), signature) for mandate, signature in rows]

    def conclude_mandate(self, signature: bytes, mandate: abi.Mandate, outcome: str | None) -> None:
        update = "UPDATE mandates SET outcome = ? WHERE owner = ? AND nonce = ? AND signature = ?"
        self._sql.execute(update, (outcome, mandate["owner"], mandate["nonce"], signature))

    def mandate_outcomes(self, owner: str) -> dict[int, str | None]:
        """By nonce. None while the operator has not dealt with it."""
        return dict(self._sql.execute("SELECT nonce, outcome FROM mandates WHERE owner = ?", (owner,)))

    def _flush_log(self) -> None:
        """Syncing the write-ahead log is all that `synchronous = FULL` adds to a commit."""
        try:
            with self._log.open("r+b") as log:
                os.fsync(log.fileno())
        except OSError as error:
            raise sqlite3.OperationalError(error.strerror) from error

    def _stays(self, condition: str, *values: object) -> list[Stay]:
        rows = self._sql.execute(f"SELECT {', '.join(_COLUMNS)} FROM stays WHERE {condition} ORDER BY id", values)
        return [Stay(**dict(zip(_COLUMNS, row, strict=True))) for row in rows]

    def _lay_out(self, fleet: str) -> None:
        self._run(_SCHEMAS[0])
        # A number stays below 2^53, so that JavaScript holds it exactly.
        meta = {"format_version": 1, "fleet": fleet}
        meta["first_number"] = (1 + secrets.randbelow(9_000_000)) * _STAYS_PER_STORE
        self._sql.executemany("INSERT INTO meta VALUES (?, ?)", meta.items())

    def _upgrade(self, version: int) -> None:
        for reached, schema in enumerate(_SCHEMAS[version:], version + 1):
            self._run(schema)
            self._sql.execute("UPDATE meta SET value = ? WHERE key = 'format_version'", (reached,))

    def _run(self, schema: str) -> None:
        """A statement at a time, since `executescript` would end the transaction."""
        for statement in files(__package__).joinpath(schema).read_text(encoding="utf-8").split(";\n"):
            self._sql.execute(statement)
