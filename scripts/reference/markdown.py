"""The Markdown that both pages are made of."""

import textwrap
from collections.abc import Iterable, Sequence


class Undescribed(Exception):
    """A command, flag or key has no description in the code."""


def described(text: str | None, what: str) -> str:
    """A description on one line. Raises Undescribed if there is none."""
    if not (text and text.strip()):
        raise Undescribed(f"{what} has no description.")
    return " ".join(text.split())


def document(source: str, blocks: Iterable[str]) -> str:
    note = f"<!-- `make reference` writes this page from {source}. -->"
    return "\n\n".join([note, *filter(None, blocks)]) + "\n"


def paragraph(*sentences: str) -> str:
    text = " ".join(" ".join(sentences).split())
    return textwrap.fill(text, 120, break_long_words=False, break_on_hyphens=False)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Nothing, if there are no rows."""
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row).replace("|  |", "| |") for row in (header, *rows)]
    return "\n".join([lines[0], "|".join(["---"] * len(header)), *lines[1:]]) if rows else ""


def link(heading: str, text: str | None = None) -> str:
    """To a heading of the same page."""
    return f"[{text or heading}](#{anchor(heading)})"


def anchor(heading: str) -> str:
    return heading.lower().replace(" ", "-")


def number(value: float) -> str:
    """With no exponent and no trailing zeros. Thousands are separated from 10,000 on, so a port has no comma."""
    return f"{value:{',' * (value >= 10_000)}.10f}".rstrip("0").rstrip(".")
