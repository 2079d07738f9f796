"""The sites of a run: which stay is at which, and each one's circuits, limits and other load."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from plugbid.errors import InputError
from plugbid.inputs.columns.matching import missing_column
from plugbid.inputs.hints import Hints
from plugbid.inputs.sessions import Sessions, column_advice
from plugbid.inputs.table import Field, Table, read_table
from plugbid.options import Files
from plugbid.sites.keys import WiringError, feeders_of, sites_of
from plugbid.sites.model import PeakRule, Site
from plugbid.spot.scenario.keys import SitesSection
from plugbid.units import WH_PER_KWH
from plugbid.wording import counted, did_you_mean, listed

_UNNAMED = "site"
ONE_LIMIT = "All stays share one limit, because no column was read as their site."

_LIMIT = ("limit", "import limit", "site limit")
_AMPERES = ("a", "amp", "amps", "ampere", "amperes")
_FUSE = (
    *(f"{name} {unit}" for name in (*_LIMIT, "fuse", "main fuse", "max current") for unit in _AMPERES),
    "current limit",
)
_FIELDS = (
    Field("site", "text", aliases=("site id", "site name", "name", "location")),
    Field("parent", "text", required=False),
    Field("limit_a", "number", None, _FUSE, False, only_blank=True),
    Field("limit_kw", "number", "kW", _LIMIT, False, only_blank=True),
    Field("export_limit_kw", "number", "kW", ("export limit",), False, only_blank=True),
    Field("peak_price", "number", None, ("demand charge",), False),
    Field("peak_floor_kw", "number", "kW", required=False),
    Field("min_power_kw", "number", "kW", ("min power", "minimum power"), False),
    *(
        Field(name, required=False)
        for name in ("peak_minutes", "peak_days", "phases", "voltage", "reserve", "margin_minutes")
    ),
    Field("base_load", "text", required=False),
    Field("readiness", "text", required=False),
)


def keys_by_site(
    sessions: Sessions, keys: SitesSection, hints: Hints
) -> tuple[dict[str, SitesSection], list[str], list[str]]:
    """The sites that have sessions and their circuits by name, the name of each session's, and notes on the reading."""
    if keys.parent is not None:
        cause = "[sites] holds for every site, so it cannot have a parent."
        raise InputError(cause, "List the circuits in a table of sites, with a column named parent.")
    table, notes = _read_sites(keys.table, keys, hints) if keys.table else (None, [])
    roots = [name for name, row in (table or {}).items() if row.parent is None]
    only = roots[0] if len(roots) == 1 and not any(sessions.site) else _UNNAMED
    named = [name or only for name in sessions.site]
    names = sorted(set(named))
    if table is not None and (unknown := [name for name in names if name not in table]):
        raise _unknown_sites(sessions, named, unknown, list(table), keys)
    unnamed = [stay for stay, name in zip(sessions.ids, sessions.site, strict=True) if not name]
    if unnamed and any(sessions.site):
        whose = f"{counted(len(unnamed), 'session')} ({listed(unnamed, 3)})"
        notes.append(f"No site is given for {whose}. A separate site, named {_UNNAMED!r}, stands in for it.")
    if not (table and keys.table):
        return dict.fromkeys(names, keys), named, notes
    used = sorted({feeder for name in names for feeder in feeders_of(name, table)})
    if unused := sorted(table.keys() - used):
        notes.append(f"{keys.table.name}: No session is at {listed(unused, 30)}, so the run leaves that out.")
    return {name: table[name] for name in used}, named, notes


def idle_key_notes(sites: Sequence[Site]) -> list[str]:
    """Keys that do less than they may seem to."""
    unpriced = [site.name for site in sites if not site.peak.price and site.peak != PeakRule()]
    notes = [f"There is no peak_price at {listed(unpriced)}, so the other peak keys change nothing."] * bool(unpriced)
    fused = [site for site in sites if site.phases == 1 and _fuses_a(site)]
    if fused:
        most_kw = max(_fuses_a(fused[0])) * fused[0].voltage / WH_PER_KWH
        notes.append(
            f"The supply has one phase at {listed([site.name for site in fused])}, so {max(_fuses_a(fused[0])):g} A is "
            f"{most_kw:.3g} kW. If it has three, give phases = 3."
        )
    return notes


def _fuses_a(site: Site) -> list[float]:
    return [each for each in (site.limit_a, *(circuit.limit_a for circuit in site.circuits)) if each is not None]


def one_limit_notes(sessions: Sessions) -> list[str]:
    """For a run with a limit. There is nothing to say if the sites are named, or no column is left to name them."""
    if "site" in sessions.reading.mapping or not (unused := sessions.reading.unused_columns):
        return []
    advice = column_advice("site", unused) or "If they are at several sites, give --column site=HEADER."
    return [f"{ONE_LIMIT} {advice}"]


def _read_sites(path: Path, defaults: SitesSection, hints: Hints) -> tuple[dict[str, SitesSection], list[str]]:
    """A site has the `defaults` where its row is silent. A circuit has only what its row says."""
    table = read_table(path, _FIELDS, hints, strict=True)
    _check_columns(table)
    numbers = {each.name: table.numbers(each.name).tolist() for each in _FIELDS if each.kind == "number"}
    sites: dict[str, SitesSection] = {}
    texts = map(table.text, ("site", "parent", "base_load", "readiness"))
    for place, (name, parent, load, readiness) in enumerate(zip(*texts, strict=True)):
        if name in sites:
            raise table.error(place, "site", f"Site {name} comes twice.", "Keep one row for each site.")
        given: dict[str, Any] = {key: column[place] for key, column in numbers.items() if not np.isnan(column[place])}
        if "phases" in given:
            given.setdefault("min_power_kw", None)
        if readiness:
            given["readiness"] = readiness.lower()
        if load:
            given["base_load"] = Files.of(path.parent / os.path.normpath(load))
        try:
            sites[name] = SitesSection.model_validate(({"parent": parent} if parent else dict(defaults)) | given)
        except ValidationError as error:
            problem = error.errors()[0]
            rule = problem["msg"].removeprefix("Value error, ").replace("Input", "it")
            value = problem["input"]
            cause = f"It is {repr(value) if isinstance(value, str) else format(value, 'g')}, but {rule}."
            raise table.error(place, str(problem["loc"][0]), cause, "Correct it.") from None
    try:
        sites_of(sites, "UTC")
    except WiringError as error:
        raise table.error(list(sites).index(error.name), error.key, error.cause, error.remedy) from None
    return sites, [*table.reading.notes, *table.reading.unused_notes()]


def _check_columns(table: Table) -> None:
    reading = table.reading
    if "limit_kw" not in table and "limit_a" not in table:
        raise missing_column(reading.path, reading.headers, "limit_kw")
    for name, header in reading.mapping.items():
        if name.endswith("_kw") and set(re.findall("[a-z]+", header.lower())) & set(_AMPERES):
            remedy = "Give it in kW. Only limit_a, the fuse of each phase, is in amperes."
            raise InputError(f"It is in amperes, and {name} is a power.", remedy, file=reading.path, column=header)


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
