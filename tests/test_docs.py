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
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SERVERS = ("devnet", "explore", "serve")
DEVNET = "http://127.0.0.1:8545"


def blocks(page, language):
    return [
        body for kind, body in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S) if kind == language
    ]


def by_name(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def stop(process):
    process.send_signal(signal.SIGINT)
    process.communicate()
    assert process.returncode == 0, process.args


@pytest.mark.slow
@by_name([page for page in PAGES if blocks(page, "sh")])
def test_the_commands_of_a_page_work_in_order(page, cli, tmp_path, anvil_on_path, monkeypatch):
    """Servers take any free port, and later commands are pointed at the devnet that was started."""
    devnet = DEVNET
    with ExitStack() as running:
        for line in "".join(blocks(page, "sh")).splitlines():
            program, command, *arguments = shlex.split(line.replace(DEVNET, devnet), comments=True)
            assert program == "plugbid"
            if command not in (*SERVERS, "worker"):
                cli(command, *arguments)
                continue
            words = [sys.executable, "-m", "plugbid", command, *arguments, *["--port", "0"] * (command in SERVERS)]
            process = subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
            running.callback(stop, process)
            if command == "worker":
                assert arguments[0] in process.stdout.readline()
                continue
            url = next(found[0] for said in process.stdout if (found := re.search(r"http://[\d.:]+\d", said)))
            if command == "devnet":
                monkeypatch.setenv("PLUGBID_RPC", devnet := url)
            else:
                with urllib.request.urlopen(url) as home:
                    assert b"plugbid" in home.read()


@pytest.mark.slow
@by_name([page for page in PAGES if blocks(page, "python")])
def test_the_python_of_a_page_runs(page, tmp_path):
    for code in blocks(page, "python"):
        assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)


@by_name(PAGES)
def test_every_command_and_flag_that_a_page_shows_exists(page):
    commands = typer.main.get_command(app).commands
    for name, rest in re.findall(r"(?:^|`)plugbid ([a-z]+)\b([^`#\n]*)", page.read_text(), re.M):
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
            assert anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
