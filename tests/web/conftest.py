import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import sync_playwright

from plugbid.web.app import create_app
from plugbid.web.sources import run_source
from tests.ledger.history import history
from tests.live.children import Child

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("there is no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    return history().write(tmp_path_factory.mktemp("run")).parent


@pytest.fixture(scope="session")
def client(run):
    with TestClient(create_app(run_source(run))) as started:
        yield started


@pytest.fixture(scope="session")
def exploring(tmp_path_factory):
    """Run the real command until the block is left, giving the address that it prints."""

    @contextmanager
    def start(*arguments, cwd="."):
        log = tmp_path_factory.mktemp("explorer") / "log"
        explorer = Child(Path(cwd).resolve(), log, ["explore", *arguments, "--port", 0], {})
        try:
            yield explorer.says(r"(http://127\.0\.0\.1:\d+\S*)\s")[1]
        finally:
            explorer.stop()

    return start
