"""The README and the docs, tried as a reader would."""

import re
import shlex
import signal
import subprocess
import sys
import urllib.request
from contextlib import ExitStack

import pytest
import typer

from plugbid.cli.main import app
from tests.commands import in_a_new_process, in_this_process
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL = ROOT / "docs/operators/tutorial.md"
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)
FIGURE = re.compile(r"\*\*(.*?)\*\*")
SERVERS = ("devnet", "explore", "serve")
DEVNET = "http://127.0.0.1:8545"


def blocks(page, language):
    return [body for kind, body in BLOCK.findall(page.read_text()) if kind == language]


def anchor_of(heading):
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def by_name(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def stop(process):
    process.send_signal(signal.SIGINT)
    process.communicate()
    assert process.returncode == 0, process.args


def read_until(process, pattern):
    """All that a process says, up to the line that has the pattern."""
    said = ""
    for line in process.stdout:
        said += line
        if re.search(pattern, line):
            return said
    pytest.fail(said)


@pytest.fixture
def type_in(tmp_path, anvil_on_path, monkeypatch):
    """Run a line of a page, and give what it prints. One that keeps running is left so until the test ends.

    Servers take any free port, and later commands are pointed at the devnet that was started.
    """
    devnet = DEVNET

    def run(line):
        nonlocal devnet
        program, command, *arguments = shlex.split(line.replace(DEVNET, devnet), comments=True)
        assert program == "plugbid"
        if command not in (*SERVERS, "worker") and "--keep" not in arguments:
            plugbid = in_a_new_process if command == "pilot" else in_this_process
            return plugbid(command, *arguments, cwd=tmp_path).stdout
        words = [sys.executable, "-m", "plugbid", command, *arguments, *["--port", "0"] * (command in SERVERS)]
        process = subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        running.callback(stop, process)
        if command == "worker":
            said = process.stdout.readline()
            assert arguments[0] in said
            return said
        link = r"http://[\d.:]+\d" + "/driver" * (command == "pilot")
        url = re.search(link, said := read_until(process, link))[0]
        if command == "devnet":
            monkeypatch.setenv("PLUGBID_RPC", devnet := url)
        else:
            with urllib.request.urlopen(url) as home:
                assert b"plugbid" in home.read()
        return said

    with ExitStack() as running:
        yield run


@pytest.mark.slow
@by_name([page for page in PAGES if blocks(page, "sh")])
def test_the_commands_of_a_page_work_in_order_and_print_what_it_quotes(page, type_in):
    """An `output` block quotes the commands before it. Spacing does not count, and … stands for anything."""
    said = ""
    for kind, body in BLOCK.findall(page.read_text()):
        if kind == "sh":
            said = " ".join(word for line in body.splitlines() for word in type_in(line).split())
        elif kind == "output":
            for line in body.splitlines():
                pattern = re.escape(" ".join(line.split())).replace("…", ".*")
                assert re.search(rf"(?<!\S){pattern}(?!\S)", said), f"{line!r} is not in {said!r}"


def test_the_tutorial_cites_only_figures_that_it_quotes_and_buttons_that_exist():
    text, quoted = BLOCK.sub("", TUTORIAL.read_text()), "".join(blocks(TUTORIAL, "output"))
    assert set(re.findall(r"\d+\.\d+", text)) <= set(re.findall(r"\d+\.\d+", quoted))
    templates = "".join(each.read_text() for each in (ROOT / "offchain/plugbid/web/driver/templates").iterdir())
    for button in re.findall(r"\*\*(.*?)\*\*", text.split("Be a driver\n")[1]):
        assert f">{button}</button>" in templates


@pytest.mark.slow
@by_name([page for page in PAGES if blocks(page, "python")])
def test_the_python_of_a_page_runs(page, tmp_path):
    for code in blocks(page, "python"):
        if "def test_" not in code:  # tests/testing/test_plugin.py gives those to pytest
            assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)


@by_name(PAGES)
def test_every_command_and_flag_that_a_page_shows_exists(page):
    commands = typer.main.get_command(app).commands
    text = BLOCK.sub(lambda block: re.sub("(?m)^", "`", block[2]), page.read_text())  # each line as inline code
    for name, rest in re.findall(r"`plugbid ([a-z]+)\b([^`#\n]*)", text):
        offered = commands[name].commands.values() if name == "inspect" else [commands[name]]
        flags = {flag for command in offered for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        assert set(re.findall(r"(?<= )--[a-z-]+", rest)) <= {*flags, "--help"}, f"plugbid {name}{rest}"


@by_name(PAGES)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in map(anchor_of, headings)


def test_the_readmes_figures_are_those_of_the_benchmarks():
    """Each row links to a section, whose tables must have every figure that the row gives."""
    parts = re.split(r"^#+ (.*)", (ROOT / "docs" / "benchmarks.md").read_text(), flags=re.M)
    sections = dict(zip(map(anchor_of, parts[1::2]), parts[2::2], strict=True))
    rows = re.findall(r"^\| \[.*\]\(docs/benchmarks.md#(.*?)\) \|(.*)", (ROOT / "README.md").read_text(), re.M)
    assert rows
    for anchor, measured in rows:
        assert not re.search(r"\d", FIGURE.sub("", measured)), f"A figure is not in bold: {measured}"
        tables = "\n".join(re.findall(r"^\|.*", sections[anchor], re.M))
        for figure in FIGURE.findall(measured):
            assert re.search(rf"(?<![\d.,]){re.escape(figure)}(?![.,]?\d)", tables), figure
