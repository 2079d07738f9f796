"""A run in Parquet serves wherever one in CSV does."""

import json
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

from plugbid import api
from plugbid.cli.main import app
from plugbid.errors import InputError, PlugbidError
from plugbid.inputs.formats import limits
from plugbid.inputs.formats.source import open_source
from plugbid.reports.folder import read_summary, write_run
from plugbid.reports.tables import read_rows

PRICES = "time,price_eur_per_mwh\n" + "".join(f"2025-10-26T{hour:02}:00Z,{90 - 3 * hour}\n" for hour in range(24))
SESSIONS = """id,arrival,departure,energy_kwh
=van,2025-10-26T02:30+02:00,2025-10-26T08:00+01:00,12
007,2025-10-26T02:30+01:00,2025-10-26T09:00+01:00,7.5
"""


def said(*arguments):
    version = ["--version", "2.1"] * (arguments[0] == "ocpp")
    done = CliRunner().invoke(app, [*map(str, arguments), *version], catch_exceptions=False)
    assert done.exit_code == 0 and done.stdout, done.output
    return done.stdout


def flags_of(market, folder):
    """The day-ahead day has 25 hours, an id that must be guarded and one that looks like a number."""
    (folder / "sessions.csv").write_text(SESSIONS)
    (folder / "prices.csv").write_text(PRICES + "2025-10-25T22:00Z,95\n2025-10-25T23:00Z,93\n")
    files = {name: folder / f"{name}.csv" for name in ("sessions", "prices")}
    return {"vpp": {"users": 6}, "community": {"users": 3}}.get(
        market, files | {"date": "2025-10-26", "timezone": "Europe/Oslo"}
    )


@pytest.mark.parametrize(
    "market", ["community", *(pytest.param(each, marks=pytest.mark.slow) for each in ("day-ahead", "vpp", "spot"))]
)
def test_a_replay_is_audited_and_read_back_as_it_is_from_csv(market, tmp_path):
    outcome = api.replay(market, out=(run := tmp_path / "run"), tables="parquet", **flags_of(market, tmp_path))
    summary = read_summary(run)
    assert summary["format_version"] == 2 and "bills.parquet" in summary["files"] and not list(run.glob("*.csv"))
    bills = pq.read_table(run / "bills.parquet")
    assert bills["total"].to_pylist() == list(outcome.tables["bills"]["total"])

    (run / "bills.csv").write_text("the user's own")
    assert any("bills.parquet" in sentence for sentence in api.audit(run))
    name = next(iter(json.loads(said("ocpp", run))))
    views = [("ocpp", run), ("statement", run, "--name", name)]
    from_parquet = [said(*view) for view in views]

    dearer = pa.array([total + Decimal("0.000001") for total in bills["total"].to_pylist()])
    pq.write_table(bills.set_column(bills.column_names.index("total"), "total", dearer), run / "bills.parquet")
    with pytest.raises(PlugbidError, match=r"bills\.parquet.*total"):
        api.audit(run)
    (run / "bills.parquet").write_bytes((run / "bills.parquet").read_bytes()[:-20])
    with pytest.raises(PlugbidError, match=r"bills\.parquet"):
        api.audit(run)

    (run / "bills.csv").unlink()
    write_run(run, outcome, {}, summary["chain"], (run / "ledger.sqlite").rename(tmp_path / "ledger.sqlite"))
    assert read_summary(run)["format_version"] == 1 and not list(run.glob("*.parquet"))
    assert [said(*view) for view in views] == from_parquet


def test_a_plans_tables_serve_as_sessions_readings_and_requests(tmp_path):
    flags, run, plain = flags_of("day-ahead", tmp_path), tmp_path / "run", tmp_path / "plain"
    first = api.plan("day-ahead", out=plain, **flags)
    api.plan("day-ahead", out=run, tables="parquet", **flags)
    assert list(read_rows(run / "schedule.parquet")) == list(read_rows(plain / "schedule.csv"))
    assert said("ocpp", run, "=van") == said("ocpp", plain, "=van")

    flags |= {"sessions": run / "bids.parquet", "meters": run / "schedule.parquet"}
    again = api.replay("day-ahead", out=tmp_path / "again", **flags)
    for table in ("bids", "schedule", "bills"):
        np.testing.assert_equal(again.tables[table], first.tables[table])


def test_an_unknown_format_is_refused_before_any_work(tmp_path):
    for command in (api.plan, api.replay):
        with pytest.raises(InputError, match="--tables xlsx is not a format"):
            command("vpp", out=tmp_path / "run", tables="xlsx")
    assert not list(tmp_path.iterdir())


def test_another_tools_parquet_is_read_with_its_types(tmp_path):
    columns = {
        "naive": pa.array([1_000_000_001_000, None], pa.timestamp("ns")),
        "offset": pa.array([0, 60], pa.timestamp("s", "-03:30")),
        "kwh": pa.array([0.1, 2.0], pa.float32()),
        "site": pa.array(["a", None]).dictionary_encode(),
        "tags": [["x"], []],
        "stay": pa.array([95_400 * 10**9, None], pa.duration("ns")),
        "id": pa.array([b"\xff" * 16, None], pa.uuid()),
        "geometry": [b"\x01\xfe", None],
    }
    pq.write_table(pa.table(columns), tmp_path / "export")
    uuid = "ffffffff-ffff-ffff-ffff-ffffffffffff"
    assert [cells for _, cells in open_source(tmp_path / "export").views[0].rows()][1:] == [
        ["1970-01-01T00:16:40.000001", "1969-12-31T20:30:00-03:30", "0.1", "a", "", "1 day, 2:30:00", uuid, "01fe"],
        ["", "1969-12-31T20:31:00-03:30", "2", "", "", "", "", ""],
    ]


def test_a_cut_file_and_one_that_unpacks_beyond_the_limit_are_refused(tmp_path, monkeypatch):
    pq.write_table(pa.table({"id": ["x" * 1_000] * 1_000}), path := tmp_path / "sessions.parquet")
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100_000)
    with pytest.raises(InputError, match="more than the limit of 100,000 bytes"):
        open_source(path)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="Parquet file cannot be read"):
        open_source(path)
