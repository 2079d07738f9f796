"""`make bench`: run benchmarks one after another, and write their sections of docs/benchmarks.md.

With `--beside COMMIT` they are compared with that commit's code in the terminal, and the page is left alone.
"""

import argparse
import subprocess
import sys

from scripts.bench import page
from scripts.bench.beside import COMPARABLE
from scripts.bench.measure import ROOT


def main() -> None:
    parser = argparse.ArgumentParser("python -m scripts.bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"By default all: {' '.join(page.BENCHMARKS)}")
    parser.add_argument("--beside", metavar="COMMIT", help=f"The commit to compare with, for {' '.join(COMPARABLE)}")
    parser.add_argument("--times", type=int, default=3, help="With --beside, the runs of each side (default: 3)")
    options = parser.parse_args()
    offered = COMPARABLE if options.beside else page.BENCHMARKS
    if unknown := [name for name in options.names if name not in offered]:
        parser.error(f"{unknown[0]} is not one of: {' '.join(offered)}")
    if options.times < 1:
        parser.error("--times must be at least 1")
    commit = options.beside and _hash_of(options.beside)

    failed = []
    for name in options.names or offered:
        print(f"Measuring {name}", file=sys.stderr)
        try:
            if commit:
                _apart(f"from scripts.bench.beside import compare; compare({name!r}, {commit!r}, {options.times})")
            else:
                _apart(f"from scripts.bench.page import renew; renew({name!r})")
        except subprocess.CalledProcessError:
            failed.append(name)
    if failed:
        sys.exit(f"These failed, and changed nothing: {' '.join(failed)}")


def _hash_of(commit: str) -> str:
    command = ["git", "rev-parse", "--quiet", "--verify", "--short", f"{commit}^{{commit}}"]
    found = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.strip()
    return found or sys.exit(f"There is no commit {commit}.")


def _apart(script: str) -> None:
    """Each benchmark has a process of its own, so that none inherits another's memory or warm caches."""
    subprocess.run([sys.executable, "-u", "-c", script], cwd=ROOT, check=True)


if __name__ == "__main__":
    main()
