"""The part of the store that is kept for the operator: statuses, faults, notices, unbilled energy and VAT rates."""

import sqlite3
from typing import NamedTuple


class Status(NamedTuple):
    charger: str
    connector: int
    """0 for the charger as a whole."""
    at: int
    status: str
    """In OCPP's word, such as Charging or Faulted."""
    fault: str | None = None
    """The charger's error code and its own words."""


class Notice(NamedTuple):
    charger: str
    kind: str
    at: int
    words: str
    """Whole sentences that name the charger, the cause and the remedy."""


class UnbilledEnergy(NamedTuple):
    charger: str
    connector: int
    stay: int
    """Its id in the store, or 0 outside any stay."""
    at: int
    reason: str
    wh: int


class Absence(NamedTuple):
    """A time in which a charger was not connected."""

    site: int
    charger: str
    since: int
    until: int
    held_w: int
    """The room that the fuse kept for it."""


class Journal:
    def __init__(self, sql: sqlite3.Connection) -> None:
        self._sql = sql

    def add_status(self, status: Status) -> bool:
        """Whether it is news. One that repeats the connector's last is not stored."""
        newest = "SELECT status, fault FROM statuses WHERE charger = ? AND connector = ? ORDER BY rowid DESC LIMIT 1"
        if self._sql.execute(newest, status[:2]).fetchone() == (status.status, status.fault):
            return False
        self._sql.execute("INSERT INTO statuses VALUES (?, ?, ?, ?, ?)", status)
        return True

    def statuses(self) -> list[Status]:
        """The newest of each connector."""
        newest = "SELECT max(rowid) FROM statuses GROUP BY charger, connector"
        rows = self._sql.execute(f"SELECT * FROM statuses WHERE rowid IN ({newest}) ORDER BY charger, connector")
        return [Status(*row) for row in rows]

    def faults(self, since: int = 0) -> list[Status]:
        """The newest first."""
        rows = self._sql.execute(
            "SELECT * FROM statuses WHERE fault NOT NULL AND at >= ? ORDER BY rowid DESC", (since,)
        )
        return [Status(*row) for row in rows]

    def spells_of_fault(self, charger: str, connector: int, start: int, end: int) -> list[tuple[str, int, int]]:
        """Each fault of a connector or of its whole charger, with when it began and ended within that time."""
        spells = []
        for number in {0, connector}:
            query = "SELECT at, fault FROM statuses WHERE charger = ? AND connector = ? AND at < ? ORDER BY rowid DESC"
            until = end
            for at, fault in self._sql.execute(query, (charger, number, end)):
                spells += [(fault, max(at, start), until)] * bool(fault)
                if (until := at) <= start:
                    break
        return spells

    def note_absence(self, absence: Absence) -> None:
        self._sql.execute("REPLACE INTO absences VALUES (?, ?, ?, ?, ?)", absence)

    def absences(self, site: int, start: int, end: int) -> list[Absence]:
        query = "SELECT * FROM absences WHERE site = ? AND until > ? AND since < ?"
        return [Absence(*row) for row in self._sql.execute(query, (site, start, end))]

    def note_vat(self, since: int, rate: float) -> None:
        if [rate] != [known for _, known in self.vat_rates()[-1:]]:
            self._sql.execute("REPLACE INTO vat_rates VALUES (?, ?)", (since, rate))

    def vat_rates(self) -> list[tuple[int, float]]:
        """Each with the time from which it holds, the oldest first."""
        return self._sql.execute("SELECT * FROM vat_rates ORDER BY since").fetchall()

    def add_notice(self, notice: Notice) -> None:
        """It replaces the charger's last of that kind."""
        self._sql.execute("REPLACE INTO notices VALUES (?, ?, ?, ?)", notice)

    def withdraw_notice(self, charger: str, kind: str) -> None:
        self._sql.execute("DELETE FROM notices WHERE charger = ? AND kind = ?", (charger, kind))

    def notices(self, since: int = 0) -> list[Notice]:
        """The newest first."""
        rows = self._sql.execute("SELECT * FROM notices WHERE at >= ? ORDER BY at DESC, charger, kind", (since,))
        return [Notice(*row) for row in rows]

    def replace_unbilled(
        self, charger: str, connector: int, since: int, stays: list[int], entries: list[UnbilledEnergy]
    ) -> list[UnbilledEnergy]:
        """Replace a connector's entries for those stays, and for no stay after `since`. Returns the new ones."""
        old = f"charger = ? AND connector = ? AND (stay IN ({', '.join(map(str, stays))}) OR NOT stay AND at > ?)"
        delete = f"DELETE FROM unbilled_energy WHERE {old} RETURNING stay, at, reason"
        known = set(self._sql.execute(delete, (charger, connector, since)))
        self._sql.executemany("REPLACE INTO unbilled_energy VALUES (?, ?, ?, ?, ?, ?)", entries)
        return [each for each in entries if (each.stay, each.at, each.reason) not in known]

    def unbilled_energy(self, since: int = 0) -> list[UnbilledEnergy]:
        """The newest first."""
        rows = self._sql.execute("SELECT * FROM unbilled_energy WHERE at >= ? ORDER BY at DESC, charger", (since,))
        return [UnbilledEnergy(*row) for row in rows]
