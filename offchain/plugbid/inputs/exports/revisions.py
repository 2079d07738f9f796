"""Lists within a JSON record that hold what a driver stated, and each later change to it."""

from functools import partial
from typing import Any

import numpy as np

from plugbid.inputs.columns.cells import rows_named
from plugbid.inputs.exports.entries import Export
from plugbid.inputs.formats.source import RowView, json_view
from plugbid.inputs.times.stamps import ABSENT, DAY_SECONDS, joined_stamps
from plugbid.wording import counted


def with_first_revisions(view: RowView, export: Export, warnings: list[str]) -> tuple[RowView, list[str]]:
    """The table with the earliest item of each such list as further columns, and the paths of those lists.

    A plan that is made on arrival cannot know what the driver says later.
    """
    if (table := view.lists) is None or not export.revisions:
        return view, []
    for key, time in export.revisions.items():
        if revised := [place + 1 for (place, name), items in table.lists.items() if name == key and len(items) > 1]:
            warnings.append(
                f"{key!r} was revised in {counted(len(revised), 'record')} ({rows_named(revised)}). The first "
                "statement of each was read, since a plan on arrival knows no other."
            )
        table = table.with_one_of(key, partial(_earliest, time))
    return json_view(table), [f"{part}.{key}".lstrip(".") for part in view.parts for key in export.revisions]


def _earliest(time: str, items: list[dict[str, Any]]) -> dict[str, Any]:
    """By the key `time`, or else by the list's order."""
    if len(items) == 1:
        return items[0]
    stamps = joined_stamps([[str(each.get(time) or "") for each in items]], None)
    days, dated = stamps.days("dmy")
    seconds = days * DAY_SECONDS + stamps.clock - np.where(stamps.offset == ABSENT, 0, stamps.offset)
    return items[int(seconds.argmin()) if dated.all() else 0]
