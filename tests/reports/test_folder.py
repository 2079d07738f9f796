import json
import re
from dataclasses import replace

import pytest

from plugbid.errors import InputError
from plugbid.reports.folder import check_free, write_run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_replay_leaves_its_summary_tables_report_and_ledger(tmp_path, outcome):
    ledger, out = tmp_path / "index.sqlite", tmp_path / "new" / "run"
    ledger.write_bytes(b"ledger")
    write_run(out, outcome, {"plan": 1.23456}, {"gas_used": 7}, ledger)

    files = contents(out)
    summary = json.loads(files["summary.json"], parse_constant=pytest.fail)
    assert set(files) == set(summary["files"]) == {"bills.csv", "ledger.sqlite", "report.html", "summary.json"}
    assert files["bills.csv"].splitlines() == [b"vehicle_id,total", b"'=1+1,-1.500000", b"b,2.000001"]
    assert files["ledger.sqlite"] == b"ledger" and not ledger.exists()
    expected = {"format_version": 1, "market": "day-ahead", "participants": 2, "seconds": {"plan": 1.235}}
    expected |= {"chain": {"gas_used": 7}, "gap": 0.25, "win_win": True, "bound": None, "by_slot": [0, 1]}
    assert {key: summary[key] for key in expected} == expected


def test_the_report_needs_no_other_file_and_keeps_names_as_text(tmp_path, outcome):
    write_run(tmp_path, outcome, {})
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;alert(1)" in page
    assert set(re.findall(r'(?:href|src)="(?!data:|#)([^"]*)"', page)) == {"bills.csv", "summary.json"}
    assert "src=" not in page
    assert "url(" not in page and "1.250000" in page


def test_earlier_results_are_refused_with_both_remedies(tmp_path, outcome):
    write_run(tmp_path, outcome, {})
    with pytest.raises(InputError, match=r"(?s)earlier run.*another --out.*--overwrite"):
        check_free(tmp_path, overwrite=False)
    check_free(tmp_path, overwrite=True)


def test_hidden_files_are_no_results_and_checking_creates_nothing(tmp_path):
    (tmp_path / ".replay.json").write_text("{}")
    check_free(tmp_path, overwrite=False)
    check_free(tmp_path / "a" / "b", overwrite=False)
    assert list(contents(tmp_path)) == [".replay.json"]


@pytest.mark.parametrize("out", ["file", "file/run", "x" * 300])
def test_a_place_that_cannot_be_a_folder_is_refused_before_any_work(tmp_path, out):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="--out"):
        check_free(tmp_path / out, overwrite=True)


@pytest.mark.parametrize(("text", "message"), [('{"format_version": 3}', "Upgrade"), ("[1", "not the summary")])
def test_a_newer_or_foreign_summary_is_never_overwritten(tmp_path, text, message):
    (tmp_path / "summary.json").write_text(text)
    with pytest.raises(InputError, match=message):
        check_free(tmp_path, overwrite=True)


def test_overwriting_drops_the_earlier_runs_files_and_keeps_the_users(tmp_path, outcome):
    write_run(tmp_path, outcome, {})
    (tmp_path / "analysis.csv").write_text("mine")
    write_run(tmp_path, replace(outcome, tables={"trades": {"slot": [1]}}), {})
    assert set(contents(tmp_path)) == {"analysis.csv", "trades.csv", "report.html", "summary.json"}


def test_a_users_file_under_a_tables_name_survives_and_so_do_the_results(tmp_path, outcome):
    (tmp_path / "bills.csv").write_text("mine")
    with pytest.raises(InputError, match="The results are in"):
        write_run(tmp_path, outcome, {})
    assert (tmp_path / "bills.csv").read_text() == "mine"
    assert len(list(tmp_path.glob("results-*/summary.json"))) == 1


def test_a_failure_halfway_leaves_the_earlier_results_as_they_were(tmp_path, outcome):
    write_run(tmp_path, outcome, {})
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="differ in length"):
        write_run(tmp_path, replace(outcome, tables={"bills": {"a": [1]}, "ragged": {"a": [1], "b": []}}), {})
    assert contents(tmp_path) == before
