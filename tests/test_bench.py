"""The scripts that write docs/benchmarks.md, and that compare today's code with an earlier commit's."""

import re
import subprocess
import sys
from importlib import import_module
from types import SimpleNamespace

import pytest

from scripts.bench import beside, page
from scripts.bench.measure import ROOT, python


def without_machine(text):
    return re.sub(r"Machine:\s.*?\n\n", "", text, count=1, flags=re.S)


def test_the_page_is_laid_out_as_the_scripts_write_it():
    text = page.PAGE.read_text(encoding="utf-8")
    sections = page.sections_of(text)
    assert tuple(sections) == page.BENCHMARKS
    assert without_machine(page.text_of(sections)) == without_machine(text)
    for name, section in sections.items():
        assert section.startswith(f"### {import_module(f'scripts.bench.{name}').TITLE}\n")


def test_a_new_measurement_replaces_only_its_own_section(tmp_path, monkeypatch):
    before = page.sections_of(page.PAGE.read_text(encoding="utf-8"))
    monkeypatch.setattr(page, "PAGE", tmp_path / "page.md")
    page.PAGE.write_text(page.text_of(before), encoding="utf-8")
    monkeypatch.setitem(sys.modules, "scripts.bench.spot.acn", SimpleNamespace(TITLE="New", run=lambda: "\nOne\nline."))
    page.renew("spot.acn")
    assert page.sections_of(page.PAGE.read_text(encoding="utf-8")) == before | {"spot.acn": "### New\n\nOne line."}


@pytest.fixture
def compared(tmp_path, monkeypatch, capsys):
    """Compares a trial with a commit whose whole plugbid is the given code, and gives the printed row's cells."""

    def compare(trial, code=""):
        (tmp_path / "plugbid.py").write_text(code)
        monkeypatch.setattr(beside, "package_of", lambda commit: tmp_path)
        monkeypatch.setitem(sys.modules, "scripts.bench.mine", SimpleNamespace(trials=lambda: {"Work": trial}))
        beside.compare("mine", "abc1234", 2)
        return re.split(r"\s{2,}", capsys.readouterr().out.splitlines()[1])

    return compare


def test_both_sides_take_turns_and_each_runs_its_own_code(compared):
    sizes = []

    def trial():
        sizes.append(int(python("-c", "import plugbid; print(getattr(plugbid, 'SIZE', 2))").output))
        return {"size": sizes[-1]}

    assert compared(trial, "SIZE = 8") == ["Work: size", "2.00", "8.00", "0.25"]
    assert sizes == [2, 8, 2, 8]


def test_a_commit_that_fails_is_said_to_and_not_tried_again(compared):
    started = []

    def trial():
        started.append(True)
        python("-c", "import plugbid")
        return {"size": 1}

    assert compared(trial, "raise SystemExit(1)") == ["Work: size", "1.00", "failed"]
    assert len(started) == 3


def test_a_run_that_never_ends_is_stopped():
    with pytest.raises(subprocess.TimeoutExpired):
        python("-c", "import signal; signal.pause()", most_seconds=0.1)


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (["nothing"], "nothing is not one of: spot.savings"),
        (["reading", "--beside", "HEAD"], "reading is not one of: dayahead.speed"),
        (["--beside", "no-such-commit"], "There is no commit no-such-commit."),
    ],
)
def test_what_cannot_be_measured_is_refused(arguments, error):
    done = subprocess.run([sys.executable, "-m", "scripts.bench", *arguments], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode and error in done.stderr
