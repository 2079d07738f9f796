"""The store's versions, and what it keeps for the operator."""

import itertools
import math
import sqlite3
import tarfile
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from plugbid.errors import InputError
from plugbid.gateway.journal import Status
from plugbid.gateway.metering import RegisterReading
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


def test_a_disk_that_is_full_at_any_write_of_a_stay_loses_and_repeats_nothing(garage, monkeypatch):
    """Each round fails one write later. The gateway then starts anew, and the charger repeats what was not answered."""
    writes_left = math.inf

    def write():
        nonlocal writes_left
        if (writes_left := writes_left - 1) == -1:
            raise sqlite3.OperationalError("database or disk is full")

    class Failing(sqlite3.Connection):
        def execute(self, query, *values):
            if query.startswith(("INSERT", "UPDATE", "REPLACE", "DELETE")):
                write()
            return super().execute(query, *values)

        def executemany(self, query, rows):
            write()
            return super().executemany(query, rows)

    monkeypatch.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=Failing))
    for failing in itertools.count():
        site = garage(chargers=1)
        start, writes_left = site.clock.now, failing
        readings = [RegisterReading(start + 900 * quarter, 1000 * quarter) for quarter in range(3)]

        def send(place, site=site, start=start, readings=readings):
            station, (site.clock.now, _), sent = site.stations[0], readings[place], [readings[place]]
            if place == 0:
                station.plug_in("a", 1, "ann", start, sent)
            elif place == 1:
                station.record(station.find("a"), 1, sent)
            else:
                station.plug_out(station.find("a"), site.clock.now, sent)

        for place in range(3):
            try:
                send(place)
            except sqlite3.OperationalError:
                site.restart()
                send(place)
        has_failed, writes_left = writes_left < 0, math.inf
        site.restart()
        (stay,) = site.store.unbilled()
        assert (stay.departure, site.store.readings(stay)) == (start + 1800, readings), failing
        assert not site.store.journal.unbilled_energy()
        if not has_failed:
            break
    assert failing >= 5
