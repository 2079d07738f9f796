"""The pytest plugin in somebody else's project. scripts/check_release.py uses it from the installed wheel."""

import os
import subprocess
import sys
import tomllib

import pytest

from tests.conftest import ROOT
from tests.test_docs import PAGES, blocks

PLUGIN = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]["pytest11"]["plugbid"]


def run_pytest(folder, code, *flags):
    (folder / "test_theirs.py").write_text(code)
    words = [sys.executable, "-m", "pytest", "-q", "-p", PLUGIN, *flags]
    done = subprocess.run(
        words, cwd=folder, env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_it_loads_nothing_into_a_run_that_does_not_use_it(tmp_path):
    code = f"""import sys
def test():
    loaded = {{name for name in sys.modules if name.startswith(("plugbid", "numpy", "eth", "web3"))}}
    assert loaded == {{"plugbid", "{PLUGIN}"}}"""
    run_pytest(tmp_path, code, "-W", "error")


@pytest.mark.slow
@pytest.mark.parametrize("where", ["eth-tester", "devnet"])
def test_the_tests_in_the_docs_pass(tmp_path, where, request):
    code = "\n".join(each for page in PAGES for each in blocks(page, "python") if "def test_" in each)
    flags = [f"--plugbid-rpc={request.getfixturevalue('shared_devnet').url}"] if where == "devnet" else []
    assert f"{code.count('def test_')} passed" in run_pytest(tmp_path, code, *flags)
