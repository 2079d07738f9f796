"""Today's code beside an earlier commit's, measured in turns and printed to the terminal.

A benchmark that can be compared has a function `trials() -> dict[str, Trial]`. A trial runs plugbid only in child
processes, so PYTHONPATH alone decides whose code it measures.
"""

import io
import os
import statistics
import subprocess
import zipfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

from scripts.bench.measure import ROOT

COMPARABLE = ("dayahead.speed", "dayahead.chain", "spot.depots", "spot.history")

Figures = dict[str, float]
Trial = Callable[[], Figures]


def compare(name: str, commit: str, times: int) -> None:
    """Print the median of each figure on both sides, and today's as a multiple of the commit's."""
    packages = ROOT / "offchain", package_of(commit)
    print(_line(name, "Today", commit, "Ratio"))
    for work, trial in import_module(f"scripts.bench.{name}").trials().items():
        today, before, trouble = [], [], ""
        for _ in range(times):
            today.append(_on(packages[0], trial))
            try:
                if not trouble:
                    before.append(_on(packages[1], trial))
            except subprocess.TimeoutExpired as error:
                trouble = f"over {error.timeout:g} s"
            except subprocess.CalledProcessError:
                trouble = "failed"
        for figure in today[0]:
            now = statistics.median(each[figure] for each in today)
            then = 0 if trouble else statistics.median(each[figure] for each in before)
            print(
                _line(
                    f"{work}: {figure}", f"{now:,.2f}", trouble or f"{then:,.2f}", f"{now / then:.2f}" if then else ""
                )
            )


def package_of(commit: str) -> Path:
    """A commit's package, out of git. It is kept, so that Python and numba compile it only once."""
    folder = ROOT / ".build" / commit
    if not folder.exists():
        packed = subprocess.check_output(["git", "archive", "--format=zip", f"{commit}:offchain"], cwd=ROOT)
        zipfile.ZipFile(io.BytesIO(packed)).extractall(folder)
    return folder


def _on(package: Path, trial: Trial) -> Figures:
    with patch.dict(os.environ, PYTHONPATH=str(package)):
        return trial()


def _line(label: str, *cells: str) -> str:
    return f"{label:<48}" + "".join(f"{cell:>12}" for cell in cells if cell)
