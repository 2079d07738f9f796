"""The store's versions, and what it keeps for the operator."""

import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from plugbid.errors import InputError
from plugbid.gateway.journal import Status
from plugbid.gateway.store import FORMAT_VERSION, Store


def query(path, text):
    with closing(sqlite3.connect(path)) as sql:
        return sql.execute(text).fetchall()


def meta(path):
    return dict(query(path, "SELECT key, value FROM meta"))


@pytest.fixture
def released(tmp_path):
    """Release 2's store, as a crash left it."""
    with tarfile.open(Path(__file__).parents[1] / "release2" / "stored" / "devnet.tar.xz") as archive:
        for name in ("gateway.sqlite", "gateway.sqlite-wal"):
            (tmp_path / name).write_bytes(archive.extractfile(name).read())
    return tmp_path / "gateway.sqlite"


def test_a_store_of_version_1_keeps_every_row_and_becomes_like_a_new_one(released, tmp_path):
    before, selects = meta(released), []
    for table in ("sites", "stays", "readings", "holds", "mandates"):
        columns = ", ".join(row[1] for row in query(released, f"PRAGMA table_info({table})"))
        selects.append(f"SELECT {columns} FROM {table}")
    rows = [query(released, select) for select in selects]
    assert before["format_version"] == 1 and all(rows)

    for _ in range(2):
        with closing(Store(released, before["fleet"])) as store:
            assert store.open_stays() and store.journal.faults() == []
    assert [query(released, select) for select in selects] == rows
    assert meta(released) == before | {"format_version": FORMAT_VERSION}
    Store(new := tmp_path / "new.sqlite", "a fleet").close()
    layout = "SELECT name, sql FROM sqlite_schema ORDER BY name"
    assert query(released, layout) == query(new, layout)


def test_a_store_is_left_at_version_1_if_it_is_another_fleets_or_a_step_fails(released):
    with pytest.raises(InputError, match="belongs to"):
        Store(released, "another fleet")
    query(released, "CREATE TABLE learnt (in_the_way)")
    with pytest.raises(InputError, match="cannot be used"):
        Store(released, meta(released)["fleet"])
    assert meta(released)["format_version"] == 1
    assert not query(released, "SELECT 1 FROM sqlite_schema WHERE name = 'statuses'")


def test_a_status_is_stored_when_it_changes(tmp_path):
    with closing(Store(tmp_path / "store.sqlite", "a fleet")) as store:
        fault, free = Status("left", 1, 10, "Faulted", "GroundFailure"), Status("left", 1, 30, "Available")
        assert [store.journal.add_status(each) for each in (fault, fault._replace(at=20), free)] == [True, False, True]
        assert (store.journal.statuses(), store.journal.faults()) == ([free], [fault])
