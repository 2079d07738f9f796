"""The part of the store that the operator's page writes: drivers, cards, chargers, and who may sign in.

The gateway adds the cards and chargers to what its file lists, and follows each change without a restart.
"""

import json
import sqlite3
import time
from typing import Any, NamedTuple


class Member(NamedTuple):
    """A driver whom the operator has added. One who is removed keeps a row, so that old statements keep the name."""

    address: str
    name: str
    key_salt: str | None = None
    """With the service's seed it gives the driver's key. None for a driver with a wallet."""
    is_removed: bool = False


class Register:
    def __init__(self, sql: sqlite3.Connection) -> None:
        self._sql = sql

    def members(self) -> dict[str, Member]:
        """By address, in the order of their names."""
        return {row[0]: Member(*row) for row in self._sql.execute("SELECT * FROM drivers ORDER BY name COLLATE NOCASE")}

    def add_member(self, member: Member) -> None:
        self._sql.execute("REPLACE INTO drivers VALUES (?, ?, ?, ?)", member)

    def remove_member(self, address: str) -> None:
        self._sql.execute("DELETE FROM cards WHERE owner = ?", (address,))
        self.revoke_passes(address)
        self._sql.execute("UPDATE drivers SET is_removed = 1 WHERE address = ?", (address,))

    def cards(self) -> dict[str, str]:
        """Each card's owner, by its id in upper case."""
        return dict(self._sql.execute("SELECT id, owner FROM cards ORDER BY id"))

    def add_card(self, card: str, owner: str) -> None:
        self._sql.execute("INSERT INTO cards VALUES (?, ?)", (card.upper(), owner))

    def remove_card(self, card: str) -> None:
        self._sql.execute("DELETE FROM cards WHERE id = ?", (card.upper(),))

    def chargers(self) -> dict[str, dict[str, Any]]:
        """By id, the keys that each would have under `[[chargers]]`."""
        return {name: json.loads(keys) for name, keys in self._sql.execute("SELECT id, keys FROM added_chargers")}

    def add_charger(self, keys: dict[str, Any]) -> None:
        self._sql.execute("INSERT INTO added_chargers VALUES (?, ?)", (keys["id"], json.dumps(keys)))

    def remove_charger(self, charger: str) -> None:
        self._sql.execute("DELETE FROM added_chargers WHERE id = ?", (charger,))

    def add_pass(self, hashed: str, kind: str, holder: str, expires: int) -> None:
        self._sql.execute("DELETE FROM passes WHERE expires < ?", (time.time(),))
        self._sql.execute("INSERT INTO passes VALUES (?, ?, ?, ?)", (hashed, kind, holder, expires))

    def holder_of(self, hashed: str, kind: str) -> str | None:
        """None unless there is such a pass, and it has not expired."""
        query = "SELECT holder FROM passes WHERE hash = ? AND kind = ? AND expires > ?"
        return next((holder for (holder,) in self._sql.execute(query, (hashed, kind, time.time()))), None)

    def passes(self, kind: str) -> dict[str, int]:
        """By holder, when the last valid one expires."""
        query = "SELECT holder, max(expires) FROM passes WHERE kind = ? AND expires > ? GROUP BY holder"
        return dict(self._sql.execute(query, (kind, time.time())))

    def revoke_passes(self, hashed_or_holder: str) -> None:
        self._sql.execute("DELETE FROM passes WHERE ? IN (hash, holder)", (hashed_or_holder,))

    def handled_alerts(self, how: str) -> set[str]:
        return {key for (key,) in self._sql.execute("SELECT key FROM handled_alerts WHERE how = ?", (how,))}

    def handle_alert(self, key: str, how: str) -> None:
        self._sql.execute("INSERT OR IGNORE INTO handled_alerts VALUES (?, ?)", (key, how))

    def forget_alert(self, key: str) -> None:
        self._sql.execute("DELETE FROM handled_alerts WHERE key = ?", (key,))

    def revision(self) -> int:
        """It changes whenever another process has written to the store."""
        return int(self._sql.execute("PRAGMA data_version").fetchone()[0])
