"""The generated pages, and the function that gives each one's text."""

from collections.abc import Callable
from pathlib import Path

from scripts.reference import commands, keys

_FOLDER = Path(__file__).parents[2] / "docs" / "reference"
PAGES: dict[Path, Callable[[], str]] = {_FOLDER / "commands.md": commands.page, _FOLDER / "keys.md": keys.page}
