"""docs/benchmarks.md: its head, its groups of sections, and the replacing of one section by a new measurement."""

import os
import platform
import re
import textwrap
from importlib import import_module

from scripts.bench.measure import ROOT

PAGE = ROOT / "docs" / "benchmarks.md"
GROUPS = {
    "What spot saves on real sessions": ("spot.savings", "spot.habits", "spot.acn"),
    "Running a fleet": (
        *("spot.speed", "spot.depots", "spot.chain", "spot.gateway", "spot.history", "spot.month"),
        "reading",
    ),
    "The day-ahead market": (
        *("dayahead.paper", "dayahead.pso_ga", "dayahead.solvers", "dayahead.speed", "dayahead.sizes"),
        *("dayahead.chain", "api", "grid.dispatch", "grid.beside_pypsa"),
    ),
    "The virtual power plant": ("vpp.paper", "vpp.speed"),
    "The community market": ("community.results", "community.speed"),
}
BENCHMARKS = tuple(name for names in GROUPS.values() for name in names)

_HEAD = """# Benchmarks

This page has plugbid's savings, speed and gas, with the method for each. Operators will want the first two parts, and
researchers the other three. The [glossary](reference/glossary.md) explains terms such as gap and gas.

{parts}

`make bench` measures everything and writes this page, and `make bench ONLY="spot.speed reading"` repeats two sections.
`python -m scripts.bench --help` shows how to compare with another commit. Compare times only within a section.
Times are wall-clock, from single runs unless a section says otherwise. Machine: {machine}."""


def renew(name: str) -> None:
    """Run a benchmark, print its section, and put that on the page."""
    benchmark = import_module(f"scripts.bench.{name}")
    section = f"### {benchmark.TITLE}\n\n{benchmark.run().strip()}"
    print(section)
    old = sections_of(PAGE.read_text(encoding="utf-8") if PAGE.exists() else "")
    PAGE.write_text(text_of(old | {name: section}), encoding="utf-8")


def sections_of(text: str) -> dict[str, str]:
    """Each benchmark's section, which runs from a comment with its name to the next such comment or group."""
    found = re.findall(r"^<!-- ([\w.]+) -->\n(.*?)(?=^<!-- |^## |\Z)", text, flags=re.M | re.S)
    return {name: section.strip() for name, section in found}


def text_of(sections: dict[str, str]) -> str:
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    machine = f"{os.cpu_count()} {platform.machine()} cores, {memory_gb:.0f} GB, {platform.system()}"
    links = "\n".join(f"- [{group}](#{group.lower().replace(' ', '-')})" for group in GROUPS)
    parts = [_wrapped(_HEAD.format(parts=links, machine=f"{machine}, Python {platform.python_version()}"))]
    for group, names in GROUPS.items():
        parts += [
            f"## {group}",
            *(f"<!-- {name} -->\n{_wrapped(sections[name])}" for name in names if name in sections),
        ]
    return "\n\n".join(parts) + "\n"


def _wrapped(text: str) -> str:
    """With its prose in lines of at most 120 characters. No link and no piece of code is split."""

    def filled(prose: str) -> str:
        joined = re.sub(r"`.*?`|\[.*?\]", lambda piece: piece[0].replace(" ", "\0"), " ".join(prose.split()))
        return textwrap.fill(joined, 120, break_long_words=False, break_on_hyphens=False).replace("\0", " ")

    return "\n\n".join(each if each.startswith(("|", "#", "- ")) else filled(each) for each in text.split("\n\n"))
