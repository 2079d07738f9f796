"""Install plugbid as a user would, outside the checkout and with freshly resolved dependencies, and use it.

    python scripts/check_release.py [wheel|git] [PYTHON]

`wheel` builds one from the working tree; `git` installs the last commit from a local git URL.
"""

import os
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parent.parent
REPLAYS = {"day-ahead": ("--vehicles", "10"), "vpp": ("--users", "10"), "community": ("--users", "7")}
PAGES = ("/", "/block/1", "/day/{market}/1", "/api/days", "/docs")


def main(source: str = "wheel", python: str = sys.executable) -> None:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subprocess.check_call([python, "-m", "venv", folder / "env"])
        pip = [folder / "env" / "bin" / "python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
        if source == "wheel":
            subprocess.check_call([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT])
        subprocess.check_call(
            [*pip, "install", f"git+{ROOT.as_uri()}" if source == "git" else next(folder.glob("*.whl"))]
        )

        # With only the new environment on PATH there is no Node, no compiler and no anvil.
        where = {"cwd": folder, "env": os.environ | {"PATH": str(folder / "env" / "bin")}, "text": True}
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


def _browse(explorer: subprocess.Popen[str], market: str) -> None:
    assert explorer.stdout
    url = next(word for word in explorer.stdout.readline().split() if word.startswith("http://"))
    for page in PAGES:
        urllib.request.urlopen(url.rstrip("/") + page.format(market=market)).close()


if __name__ == "__main__":
    main(*sys.argv[1:])
