"""The templates and the stylesheet that the report and the explorer share, and the report itself."""

import re
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from jinja2 import BaseLoader, ChoiceLoader, Environment, PackageLoader, StrictUndefined

from plugbid.reports.cells import count_links, headline_of, key_column, numeric_columns, text_of, texts_of
from plugbid.reports.charts import colour, draw
from plugbid.reports.content import Outcome
from plugbid.wording import inert

LINKED_SUFFIXES = (".csv", ".parquet", ".json")
"""Of the files that a report links to: a run's tables and its summary."""

_TO_BE_TYPED = re.compile(r"(`[^`]+`|(?<!\S)--[a-z][a-z-]*)")
"""A key in backticks, or a flag. Splitting a note on it leaves those at every second place."""


def stylesheet() -> str:
    folder = files("plugbid.reports") / "templates"
    return "".join((folder / name).read_text(encoding="utf-8") for name in ("style.css", "charts.css"))


def environment(*loaders: BaseLoader) -> Environment:
    """Jinja with the shared macros. Text is escaped and inert. A page with links passes `href`, from Link to URL."""
    loader = ChoiceLoader([*loaders, PackageLoader("plugbid.reports")])
    jinja = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        finalize=_inert,
    )
    jinja.filters.update(
        text=text_of,
        texts=texts_of,
        headline=headline_of,
        numeric_columns=numeric_columns,
        key_column=key_column,
        count_links=count_links,
        draw=draw,
        colour=colour,
        split_at_code=_TO_BE_TYPED.split,
        kind=lambda value: type(value).__name__,
    )
    return jinja


def _inert(value: Any) -> Any:
    """Markup stays markup, so that it is not escaped twice."""
    return type(value)(inert(value)) if isinstance(value, str) and not value.isprintable() else value


def report(outcome: Outcome, summary: Mapping[str, Any]) -> str:
    """One page that needs no other file, no script and no network. It links to the run's files beside it."""
    linked = [name for name in summary["files"] if name.endswith(LINKED_SUFFIXES)]
    page = environment().get_template("report.html")
    return page.render(outcome=outcome, summary=summary, linked=linked, style=stylesheet())
