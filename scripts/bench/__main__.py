"""`make bench`: run the benchmarks one after another, and write their sections of docs/benchmarks.md."""

import os
import platform
import re
import subprocess
import sys

from scripts.bench.measure import RELEASE_1, ROOT

BENCHMARKS = (
    *("dayahead.speed", "dayahead.sizes", "dayahead.solvers", "dayahead.pso_ga", "dayahead.paper", "dayahead.chain"),
    *("grid.dispatch", "grid.beside_pypsa"),
    *("vpp.speed", "vpp.paper", "community.speed", "community.results"),
    *("spot.speed", "spot.habits", "spot.depots", "spot.acn", "spot.chain", "spot.gateway"),
    *("spot.history", "spot.month", "reading", "api"),
)
PAGE = ROOT / "docs" / "benchmarks.md"


def main() -> None:
    chosen = sys.argv[1:] or BENCHMARKS
    if unknown := [name for name in chosen if name not in BENCHMARKS]:
        sys.exit(f"There is no benchmark {unknown[0]}. Choose from: {' '.join(BENCHMARKS)}")
    for name in chosen:
        print(f"Measuring {name}", file=sys.stderr)
        # Each has a process of its own, so that none inherits another's memory or warm caches.
        script = f"from scripts.bench.{name} import TITLE, run; print(f'## {{TITLE}}\\n\\n{{run().strip()}}')"
        section = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
        print(section)
        _write(_sections() | {name: section})


def _sections() -> dict[str, str]:
    parts = re.split(r"^<!-- ([\w.]+) -->\n", PAGE.read_text(encoding="utf-8") if PAGE.exists() else "", flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def _write(sections: dict[str, str]) -> None:
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    machine = f"{os.cpu_count()} {platform.machine()} cores, {memory_gb:.0f} GB, {platform.system()}"
    head = (
        "# Benchmarks\n\n"
        f"`make bench` measures everything here and writes this page. Machine: {machine}, Python"
        f" {platform.python_version()}.\nTimes are wall-clock, from single runs unless a section says otherwise."
        ' `make bench ONLY="spot.speed reading"` repeats only those sections.\n\n'
        f"Release 1 is commit {RELEASE_1}. Where a figure is compared with it, both were measured in the same run:\n"
        "\"4 s: 0.40 of release 1's 10 s\" means that today's code needs 40% of the time. The"
        " [glossary](reference/glossary.md) explains\nterms such as gap and gas.\n"
    )
    body = [f"<!-- {name} -->\n{sections[name].strip()}\n" for name in BENCHMARKS if name in sections]
    PAGE.write_text("\n".join([head, *body]), encoding="utf-8")


if __name__ == "__main__":
    main()
