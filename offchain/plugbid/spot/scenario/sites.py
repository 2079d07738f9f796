"""The sites of a run: which stay is at which, and each one's limits and other load."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from plugbid.errors import InputError
from plugbid.inputs.hints import Hints
from plugbid.inputs.sessions import Sessions, column_advice
from plugbid.inputs.table import Field, read_table
from plugbid.options import Files
from plugbid.spot.scenario.keys import SitesSection
from plugbid.units import Ints
from plugbid.wording import counted, did_you_mean, listed

_UNNAMED = "site"
ONE_LIMIT = "All stays share one limit, because no column was read as their site."

_FIELDS = (
    Field("site", "text", aliases=("site id", "site name", "name", "location")),
    Field("limit_kw", "number", "kW", ("limit", "import limit", "site limit"), allow_empty=True),
    Field("export_limit_kw", "number", "kW", ("export limit",), False),
    Field("peak_price", "number", None, ("demand charge",), False),
    Field("min_power_kw", "number", "kW", ("min power", "minimum power"), False),
    Field("phases", "number", None, (), False),
    Field("reserve", "number", None, (), False),
    Field("base_load", "text", required=False),
)


def keys_by_site(
    sessions: Sessions, keys: SitesSection, hints: Hints
) -> tuple[dict[str, SitesSection], Ints, list[str]]:
    """The sites that have sessions, by name, each session's position among them, and notes on how they were read."""
    table, notes = _read_sites(keys.table, keys, hints) if keys.table else (None, [])
    only = next(iter(table)) if table and len(table) == 1 and not any(sessions.site) else _UNNAMED
    named = [name or only for name in sessions.site]
    places = {name: place for place, name in enumerate(sorted(set(named)))}
    if table is not None and (unknown := [name for name in places if name not in table]):
        raise _unknown_sites(sessions, named, unknown, list(table), keys)
    unnamed = [stay for stay, name in zip(sessions.ids, sessions.site, strict=True) if not name]
    if unnamed and any(sessions.site):
        whose = f"{counted(len(unnamed), 'session')} ({listed(unnamed, 3)})"
        notes.append(f"No site is given for {whose}. A separate site, named {_UNNAMED!r}, stands in for it.")
    site_keys = {name: table[name] if table else keys for name in places}
    return site_keys, np.array([places[name] for name in named]), notes


def one_limit_notes(sessions: Sessions) -> list[str]:
    """For a run with a limit. There is nothing to say if the sites are named, or no column is left to name them."""
    if "site" in sessions.reading.mapping or not (unused := sessions.reading.unused_columns):
        return []
    advice = column_advice("site", unused) or "If they are at several sites, give --column site=HEADER."
    return [f"{ONE_LIMIT} {advice}"]


def _read_sites(path: Path, defaults: SitesSection, hints: Hints) -> tuple[dict[str, SitesSection], list[str]]:
    table = read_table(path, _FIELDS, hints, strict=True)
    numbers = {each.name: table.numbers(each.name).tolist() for each in _FIELDS if each.kind == "number"}
    sites: dict[str, SitesSection] = {}
    for place, (name, load) in enumerate(zip(table.text("site"), table.text("base_load"), strict=True)):
        if name in sites:
            raise table.error(place, "site", f"Site {name} comes twice.", "Keep one row for each site.")
        given: dict[str, Any] = {key: column[place] for key, column in numbers.items() if not np.isnan(column[place])}
        if "phases" in given:
            given.setdefault("min_power_kw", None)
        if load:
            given["base_load"] = Files.of(path.parent / os.path.normpath(load))
        try:
            sites[name] = SitesSection.model_validate(dict(defaults) | given)
        except ValidationError as error:
            problem = error.errors()[0]
            cause = f"It is {problem['input']:g}, but {problem['msg'].replace('Input', 'it')}."
            raise table.error(place, str(problem["loc"][0]), cause, "Correct it.") from None
    return sites, table.reading.notes


def _unknown_sites(
    sessions: Sessions, named: list[str], unknown: list[str], known: list[str], keys: SitesSection
) -> InputError:
    path, column = sessions.reading.path, sessions.reading.mapping.get("site")
    if column is None:
        cause = f"No column names each session's site, and {keys.table} has {counted(len(known), 'site')}."
        return InputError(cause, "Give --column site=HEADER.", file=path)
    place = named.index(unknown[0])
    more = f" Nor has it {listed(unknown[1:])}." if unknown[1:] else ""
    cause = f"{keys.table} has no site {unknown[0]!r}." if sessions.site[place] else "The session names no site."
    remedy = did_you_mean(unknown[0], known) or "Add a row for it to the table of sites."
    return InputError(cause + more, remedy, file=path, row=int(sessions.rows[place]), column=column)
