"""Files that would take all memory or time, and names that would steer a terminal or reorder a page."""

import gzip
import json
import re
import resource
import subprocess
import sys
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from plugbid.errors import InputError
from plugbid.inputs.sessions import read_sessions
from plugbid.web.app import create_app
from plugbid.web.sources import run_source

HEADER = b"vehicle_id,arrival,departure,energy_kwh\n"
ACTIVE = re.compile("[\x07\x1b\x9b\u202e]")


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (400 << 20,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (10, 10))


@pytest.mark.parametrize(
    ("command", "start", "filling", "message"),
    [
        ("inspect sessions", HEADER + b"a,2020-01-13T18:00Z,2020-01-14T07:00Z,20\n", b",", "row 3.*limit is 20,000"),
        ("inspect sessions", HEADER, b"x", "row 2: The row is too long"),
        ("inspect sessions", b"[", b"{},", "limit of 5,000,000 JSON objects"),
        ("inspect prices", b"<A_MarketDocument>", b"<a/>", "limit of 5,000,000 XML elements"),
        ("plan day-ahead", b"a=" + b"[" * 5000 + b"]" * 5000, b"", "TOML is nested too deeply"),
    ],
    ids=["many commas", "long line", "many objects", "many elements", "deep TOML"],
)
@pytest.mark.slow
def test_a_refusal_holds_under_a_cap_on_memory_and_time(tmp_path, monkeypatch, command, start, filling, message):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    path = tmp_path / "input"
    millions = 450 if start.startswith(HEADER) else 20  # only delimited text is refused while it is unpacked
    path.write_bytes(gzip.compress(start) + gzip.compress(filling * 10**6) * millions if filling else start)
    arguments = [sys.executable, "-m", "plugbid", *command.split(), path]
    ended = subprocess.run(arguments, capture_output=True, text=True, cwd=tmp_path, preexec_fn=cap, check=False)
    assert (ended.returncode, bool(re.search(message, ended.stderr))) == (2, True), ended.stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[" * 100_000, "JSON is nested too deeply: the limit is 32"),
        (b'{"a":' + b"[" * 33 + b"]" * 33 + b"}", "JSON is nested too deeply"),
        (b'{"a":' * 33 + b"1" + b"}" * 33, "JSON is nested too deeply"),
        (json.dumps([{f"k{n}": 1} for n in range(20_001)]).encode(), "20,000 columns"),
        (json.dumps([{f"k{n}": 1} for n in range(8_000)]).encode(), "50,000,000 cells"),
        (b"<A_MarketDocument>" + b"<a>" * 100_000, "XML is nested too deeply"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><A_MarketDocument>&b;</A_MarketDocument>', "entities, which are not read"),
        (HEADER + b"x" * 200_000 + b",,,\n", "row 2: The row is too long"),
        (b"a;" * 20_000, "row 1: The row has too many columns"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_limit_is_named(write, content, message):
    with pytest.raises(InputError, match=message):
        read_sessions(write(content))


def test_a_long_dotted_key_is_too_deep_but_brackets_in_text_are_not(cli, write):
    assert "too deeply" in cli("plan", "vpp", write("a." * 5000 + "a = 1", name="a.toml"), expect=2).stderr
    assert "not known" in cli("plan", "vpp", write(f'a = "{"[." * 99}" # {"[" * 99}', name="a.toml"), expect=2).stderr


def test_inspect_and_errors_show_names_inert(cli, write):
    name = "\x1b]0;owned\x07\u202e"
    shown = cli("inspect", "meters", write(f"id,slot,energy_wh,{name}", f"{name},0,500,")).stdout
    assert ("owned" in shown, ACTIVE.search(shown)) == (True, None)
    refusal = cli("inspect", "prices", write("time,node,EUR/kWh", f"0:00,{name},1", "0:00,b,2"), expect=2).stderr
    assert ("owned" in refusal, ACTIVE.search(refusal)) == (True, None)


@pytest.mark.slow
def test_names_stay_inert_in_a_replay_its_report_its_profiles_and_the_explorer(cli, tmp_path):
    names, run = Path(__file__).with_name("sessions") / "names.csv", tmp_path / "run"
    replayed = cli("replay", "day-ahead", "--sessions", names, "--fold", "--out", run)
    refused = cli("ocpp", run, "\x1b[2J\x1b]0;owned\x07es", "--version", "1.6", expect=2)
    shaped = cli("ocpp", run, "--version", "1.6", expect=1)  # it names those who discharge
    with TestClient(create_app(run_source(run))) as explorer:
        day = explorer.get("/day/day-ahead/1").text
        statements = [explorer.get(link).text for link in set(re.findall(r'href="(/day/day-ahead/1/[^"]+)"', day))]
    assert ("owned" in day, "owned" in refused.stderr, bool(statements)) == (True, True, True)
    printed = [text for each in (replayed, refused, shaped) for text in (each.stdout, each.stderr)]
    for text in (*printed, (run / "report.html").read_text(), day, *statements):
        assert not ACTIVE.search(text)
        assert "<script>alert" not in text or text in printed
