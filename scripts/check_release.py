"""Install plugbid as a user would, outside the checkout and with freshly resolved dependencies, and use it.

    python scripts/check_release.py [wheel|git|lowest] [PYTHON]

`wheel` builds one from the working tree; `git` installs the last commit from a local git URL. `lowest`
installs the wheel with the lowest versions that pyproject.toml allows, and ends with a replay without coincurve.
"""

import os
import re
import signal
import subprocess
import sys
import urllib.request
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

from check_platforms import ROOT, UV

REPLAYS = {
    "day-ahead": ("--vehicles", "10"),
    "vpp": ("--users", "10"),
    "community": ("--users", "7"),
    "spot": ("--date", "2025-01-13"),
}
PAGES = ("/", "/block/1", "{first}", "/api/days", "/docs")


def main(source: str = "wheel", python: str = sys.executable) -> None:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subprocess.check_call([python, "-m", "venv", folder / "env"])
        installed = folder / "env" / "bin" / "python"
        pip = [installed, "-m", "pip", "--quiet", "--disable-pip-version-check"]
        if source == "lowest":
            lowest = ["--resolution", "lowest-direct", "--only-binary", ":all:", "-r", ROOT / "pyproject.toml"]
            subprocess.check_call([*UV, "install", "--python", installed, *lowest])
        if source == "git":
            subprocess.check_call([*pip, "install", f"git+{ROOT.as_uri()}"])
        else:
            subprocess.check_call([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT])
            _check_contents(wheel := next(folder.glob("*.whl")))
            subprocess.check_call([*pip, "install", "--only-binary", ":all:", wheel])

        # With only the new environment on PATH there is no Node, no compiler and no anvil.
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        where = {"cwd": folder, "env": environment | {"PATH": str(folder / "env" / "bin")}, "text": True}
        for market, flags in REPLAYS.items():
            for command in (("replay", market, *flags, "--out", market), ("audit", market)):
                subprocess.run(["plugbid", *command], check=True, stdout=subprocess.DEVNULL, **where)
            with subprocess.Popen(
                ["plugbid", "explore", market, "--port", "0"], stdout=subprocess.PIPE, **where
            ) as explorer:
                try:
                    _browse(explorer, market)
                finally:
                    explorer.send_signal(signal.SIGTERM)
            print(f"{market}: replayed, audited and explored")

        subprocess.check_call([*pip, "install", "pytest"])
        shown = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/research/testing.md").read_text(), re.M | re.S)
        (folder / "test_shown.py").write_text("\n".join(shown))
        subprocess.run(["pytest", "--quiet", "test_shown.py"], check=True, **where)
        print("pytest: found the plugin, and passed the tests in docs/research/testing.md")

        if source == "lowest":
            subprocess.check_call([*pip, "uninstall", "--yes", "coincurve"])
            for command in (("replay", "vpp", "--users", "4", "--out", "slowly"), ("audit", "slowly")):
                subprocess.run(["plugbid", *command], check=True, stdout=subprocess.DEVNULL, **where)
            print("vpp: replayed and audited with the signer in Python")


def _check_contents(wheel: Path) -> None:
    """Templates, artifacts and other data must ship with the code."""
    tracked = subprocess.check_output(["git", "ls-files", "plugbid"], cwd=ROOT / "offchain", text=True).splitlines()
    with zipfile.ZipFile(wheel) as archive:
        if missing := sorted(set(tracked) - set(archive.namelist())):
            sys.exit(f"The wheel lacks {', '.join(missing)}.")


def _browse(explorer: subprocess.Popen[str], market: str) -> None:
    assert explorer.stdout
    url = next(word for word in explorer.stdout.readline().split() if word.startswith("http://"))
    first = "/fleet/1" if market == "spot" else f"/day/{market}/1"
    for page in PAGES:
        urllib.request.urlopen(url.rstrip("/") + page.format(first=first)).close()


if __name__ == "__main__":
    main(*sys.argv[1:])
