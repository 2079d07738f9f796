"""What is known of a fleet beside its bills: names, VAT, and the stays that were short or not billed.

A replay notes these in its ledger. A live fleet has them in its gateway's store, which is only read here.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plugbid.errors import InputError
from plugbid.gateway.journal import Journal
from plugbid.gateway.market import identity_in
from plugbid.gateway.register import Register
from plugbid.gateway.store import BILLED, FORMAT_VERSION, RENUMBER_BY
from plugbid.ledger.database import Damaged
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.billed import BilledStays, billed_stays
from plugbid.spot.onchain.books import SHORT, VAT, LedgerFleet
from plugbid.spot.onchain.structs import Reason
from plugbid.units import Ints

_NOT_ON_CHAIN = "The chain does not know which stays were short, or which never reached it."


@dataclass(frozen=True)
class Office:
    """The operator's own side of a live fleet."""

    store: Path
    letterhead: str = ""
    all_on_credit: bool = False
    """Whether every driver's deposit is the operator's credit. Otherwise only an invited driver's is."""


class Lack(NamedTuple):
    """A stay that left short, or energy that is in no bill."""

    at: int
    """The arrival. Where that is not known, when it was noticed."""
    owner: str | None
    site: str
    charger: str
    wh: int | None
    """None where the amount is not known."""
    cause: str
    number: int | None = None
    """Of its bill."""
    is_waiting: bool = False
    """Whether its bill is still to come."""


class Records:
    """As far as the ledger has them."""

    letterhead = ""

    def __init__(self, fleet: LedgerFleet) -> None:
        self.fleet = fleet

    @property
    def gap(self) -> str:
        """What these records cannot tell, as a sentence."""
        if SHORT in self.fleet.labels:
            return ""
        return "This run is from before short stays were noted here." if "stay" in self.fleet.labels else _NOT_ON_CHAIN

    def name_of(self, owner: str) -> str | None:
        label = self.fleet.ledger.label_of(owner)
        return label.name if label else None

    def registered(self) -> dict[str, str]:
        """By address, the names that the operator gave to drivers. The ledger does not have these."""
        return {}

    def is_on_credit(self, owner: str) -> bool:
        return False

    def vat_rates(self) -> list[tuple[int, float]]:
        """Each with the time from which it holds. The first also holds before that. Empty if none is known."""
        with self._reading_labels():
            return [(0, float(rate)) for rate in self.fleet.labels.get(VAT, [])]

    def chargers(self, stays: BilledStays) -> list[str]:
        return [""] * len(stays)

    def short(self, stays: BilledStays) -> list[Lack]:
        with self._reading_labels():
            noted = {n: (int(wh), str(why)) for n, wh, why in map(json.loads, self.fleet.labels.get(SHORT, []))}
        rows = np.flatnonzero(np.isin(stays.number, np.array(list(noted), dtype=np.uint64))).tolist()
        return [self._lack(stays, row, "", *noted[int(stays.number[row])]) for row in rows]

    def unbilled(self, start: int, end: int) -> list[Lack]:
        """The chain knows only the stays that the contract skipped, and not when they began."""
        skipped = {event.args["number"]: event for event in self.fleet.events(abi.StaySkipped)}
        billed = set(billed_stays(self.fleet).number.tolist()) if skipped else set()
        return [
            Lack(at, event.args["owner"], "", "", None, _sentence(Reason(event.args["reason"]).in_words))
            for number, event in skipped.items()
            if number not in billed and start <= (at := self.fleet.time_of(event)) < end
        ]

    def _lack(self, stays: BilledStays, row: int, charger: str, wh: int | None, cause: str) -> Lack:
        site = self.fleet.label_of("site", int(stays.site[row]))
        return Lack(int(stays.arrival[row]), stays.owner[row], site, charger, wh, cause, int(stays.number[row]))

    @contextmanager
    def _reading_labels(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError):
            raise Damaged(f"The run's notes in {self.fleet.ledger.path} cannot be read.") from None


class _InStore(Records):
    def __init__(self, fleet: LedgerFleet, office: Office, sql: sqlite3.Connection) -> None:
        super().__init__(fleet)
        self._office, self._sql, self.letterhead = office, sql, office.letterhead
        self._members = Register(sql).members()

    @property
    def gap(self) -> str:
        return ""

    def name_of(self, owner: str) -> str | None:
        return self._members[owner].name if owner in self._members else super().name_of(owner)

    def registered(self) -> dict[str, str]:
        return {address: member.name for address, member in self._members.items()}

    def is_on_credit(self, owner: str) -> bool:
        return owner in self._members and (self._office.all_on_credit or bool(self._members[owner].key_salt))

    def vat_rates(self) -> list[tuple[int, float]]:
        return Journal(self._sql).vat_rates()

    def chargers(self, stays: BilledStays) -> list[str]:
        found = self._sql.execute("SELECT id, arrival, charger FROM stays WHERE arrival BETWEEN ? AND ?", _span(stays))
        known = {(id_, arrival): charger for id_, arrival, charger in found}
        return [known.get(key, "") for key in zip(_ids(stays).tolist(), stays.arrival.tolist(), strict=True)]

    def short(self, stays: BilledStays) -> list[Lack]:
        query = "SELECT id, arrival, charger, short_wh, short_cause FROM stays WHERE short_cause > ''"
        found = self._sql.execute(f"{query} AND arrival BETWEEN ? AND ?", _span(stays))
        noted, ids = {(id_, arrival): rest for id_, arrival, *rest in found}, _ids(stays)
        rows = np.flatnonzero(np.isin(ids, [id_ for id_, _ in noted])).tolist()
        keys = ((row, (int(ids[row]), int(stays.arrival[row]))) for row in rows)
        return [self._lack(stays, row, *noted[key]) for row, key in keys if key in noted]

    def unbilled(self, start: int, end: int) -> list[Lack]:
        """Energy is listed under the stay that it came in, so that a stay's month has all of it."""
        query = (
            "SELECT ifnull(arrival, at) AS began, owner, stay, site, u.charger, wh, reason FROM unbilled_energy u"
            " LEFT JOIN stays ON id = stay WHERE began >= ? AND began < ?"
        )
        lacks, told_of = [], set()
        for at, owner, stay, site, charger, wh, reason in self._sql.execute(query, (start, end)):
            lacks.append(Lack(at, owner, self._site_of(charger, site), charger, wh, _sentence(reason)))
            told_of.add((stay, reason))

        within = "FROM stays WHERE owner NOT NULL AND arrival >= ? AND arrival < ?"
        ids = np.array(
            json.loads(self._sql.execute(f"SELECT json_group_array(id) {within}", (start, end)).fetchone()[0])
        )
        for id_ in ids[~np.isin(ids, _ids(billed_stays(self.fleet)))].tolist():
            query = "SELECT arrival, departure, owner, site, charger, outcome FROM stays WHERE id = ?"
            arrival, departure, owner, site, charger, outcome = self._sql.execute(query, (id_,)).fetchone()
            if (id_, outcome) not in told_of:
                is_waiting = outcome in (None, BILLED)
                cause = (
                    outcome if not is_waiting else "it waits for its bill" if departure else "it is still plugged in"
                )
                site = self._site_of(charger, site)
                lacks.append(Lack(arrival, owner, site, charger, None, _sentence(cause), is_waiting=is_waiting))
        return lacks

    def _site_of(self, charger: str, site: int | None) -> str:
        site = self._last_sites.get(charger) if site is None else site
        return "" if site is None else self.fleet.label_of("site", site)

    @cached_property
    def _last_sites(self) -> dict[str, int]:
        """For energy outside any stay: where each charger's last stay was."""
        last = "SELECT max(id) FROM stays GROUP BY charger"
        return dict(self._sql.execute(f"SELECT charger, site FROM stays WHERE id IN ({last})"))


@contextmanager
def records_of(fleet: LedgerFleet, office: Office | None) -> Iterator[Records]:
    """The store counts only if it serves this fleet. The fleet then takes its sites' names from it."""
    if office is None:
        yield Records(fleet)
        return
    with _opened(office.store) as sql:
        meta = dict(sql.execute("SELECT key, value FROM meta"))
        if meta.get("fleet") != identity_in(fleet):
            yield Records(fleet)
            return
        fleet.labels["site"] = [name for (name,) in sql.execute("SELECT name FROM sites ORDER BY number")]
        yield _InStore(fleet, office, sql) if meta.get("format_version") == FORMAT_VERSION else Records(fleet)


def fleet_served_by(store: Path) -> str:
    """As `identity_in` words it."""
    with _opened(store) as sql:
        return str(dict(sql.execute("SELECT key, value FROM meta")).get("fleet"))


@contextmanager
def _opened(store: Path) -> Iterator[sqlite3.Connection]:
    """A store without its log is not in use. Reading it as `immutable` then leaves no new file beside it."""
    how = "mode=ro" if Path(f"{store.resolve()}-wal").exists() else "mode=ro&immutable=1"
    try:
        with closing(sqlite3.connect(f"{store.resolve().as_uri()}?{how}", uri=True, check_same_thread=False)) as sql:
            sql.execute("BEGIN")
            yield sql
    except sqlite3.Error as error:
        cause = f"This cannot be read as a gateway's store: {error}."
        raise InputError(cause, "See that the gateway has run, and that you may read it.", file=store) from None


def _ids(stays: BilledStays) -> Ints:
    """In the store."""
    return (stays.number % RENUMBER_BY).astype(np.int64)


def _span(stays: BilledStays) -> tuple[int, int]:
    return (int(stays.arrival.min()), int(stays.arrival.max())) if len(stays) else (1, 0)


def _sentence(clause: str) -> str:
    return clause[:1].upper() + clause[1:]
