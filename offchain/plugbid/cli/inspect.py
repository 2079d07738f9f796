"""`plugbid inspect`: how a file is read, before anything is planned with it."""

import datetime as dt
import inspect
import json
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from plugbid.cli.flags import COLUMN, UNIT, common_flag
from plugbid.inputs.hints import Hints, parse_columns
from plugbid.options import Files, parse_date
from plugbid.wording import counted, inert, listed

app = typer.Typer(help="Show how a file is read.", no_args_is_help=True, rich_markup_mode=None)

_Summary = dict[str, Any]
_Shown = tuple[_Summary, list[str]]
"""What a file holds, as data and as lines for the terminal."""
_Show = Callable[[Files, dt.date | None, Hints], _Shown]

_MOST_PARTICIPANTS = 20


def _run(
    show: _Show,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, TSV, xlsx, JSON, XML or Parquet.", show_default=False)
    ],
    more: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="More files of the series.", show_default=False)
    ] = None,
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The day to look at.")] = None,
    timezone: Annotated[str | None, common_flag("timezone")] = None,
    column: Annotated[list[str] | None, COLUMN] = None,
    date_format: Annotated[str | None, common_flag("date_format")] = None,
    unit: Annotated[list[str] | None, UNIT] = None,
    node: Annotated[str | None, common_flag("node")] = None,
    records: Annotated[str | None, common_flag("records")] = None,
    export_entry: Annotated[Path | None, common_flag("export_entry")] = None,
    encoding: Annotated[str | None, common_flag("encoding")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    hints = Hints(
        timezone, parse_columns(column or ()), date_format, ",".join(unit or ()), node, True, records, export_entry
    )
    hints = replace(hints, encoding=encoding)
    files, day, lead = Files([file, *(more or ())]), None if date is None else parse_date(date), list[str]()
    if show in (prices, load) and not (day or as_json):  # a program might take one day for the whole file
        day, lead = _first_of_several(files, hints)
    summary, lines = show(files, day, hints)
    typer.echo(json.dumps(summary, indent=2) if as_json else "\n".join([*lead, *lines, *_reading_lines(summary)]))


def _first_of_several(files: Files, hints: Hints) -> tuple[dt.date | None, list[str]]:
    """The day to show of a series that has several, and the lines that say so."""
    from plugbid.inputs.series import series_days

    if len(days := series_days(files, hints)) < 2:
        return None, []
    return days[0], [
        f"There are {len(days):,} days, from {days[0]} to {days[-1]}. This is the first; --date picks one.",
        "",
    ]


def _command(*, several_files: bool = False) -> Callable[[_Show], _Show]:
    """Make a command with the flags of `_run`."""

    def register(show: _Show) -> _Show:
        def command(**given: Any) -> None:
            _run(show, **given)

        _, *parameters = inspect.signature(_run).parameters.values()
        parameters = [each for each in parameters if several_files or each.name != "more"]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        app.command(show.__name__, help=show.__doc__)(command)
        return show

    return register


@_command()
def sessions(files: Files, date: dt.date | None, hints: Hints) -> _Shown:
    """Show the columns, usable sessions and skipped rows of a session file."""
    from plugbid.inputs.sessions import column_advice
    from plugbid.inputs.summary import summarise_sessions

    summary = summarise_sessions(files[0], date, hints)
    busiest = (f"{day['date']} ({day['sessions']:,})" for day in summary["busiest_days"])
    facts = {
        "Rows": f"{summary['rows']:,}, of which {summary['used']:,} usable",
        "Energy": f"{summary['energy_kwh']:,.2f} kWh",
        "Median": f"{summary['median_energy_kwh']:,.1f} kWh in a stay of {summary['median_stay_hours']:,.1f} h",
        "Arrivals": f"{_minute(summary['first_arrival'])} to {_minute(summary['last_arrival'])}, {summary['timezone']}",
        "Busiest": ", ".join(busiest),
    }
    if "stated_departure" in summary["columns"]:
        before, after = summary["left_before_stated"], summary["left_after_stated"]
        facts["Stated"] = f"{before:,} left before the time that they stated, and {after:,} after it"
    if summary["median_capacity_kwh"]:
        facts["Battery"] = f"{summary['median_capacity_kwh']:,.0f} kWh at the median"
    for field, without in (("site", "All count as one."), ("driver", "One for each session.")):
        if field not in summary["columns"] and (advice := column_advice(field, summary["unused_columns"])):
            facts[f"{field.title()}s"] = f"{without} {advice}"
    if day := summary.get("day"):
        facts[day["date"]] = f"{day['sessions']:,} arriving, with {day['energy_kwh']:,.2f} kWh"
    return summary, _heading(summary, facts)


@_command(several_files=True)
def prices(files: Files, date: dt.date | None, hints: Hints) -> _Shown:
    """Show one day of prices, per kWh and by quarter-hour."""
    from plugbid.inputs.summary import summarise_prices

    summary = summarise_prices(files, date, hints)
    unit = f"{summary['currency']} per kWh" if summary["currency"] else "per kWh, in no stated currency"
    return summary, _series_lines(summary, summary["prices"], "price", unit, ".5f")


@_command(several_files=True)
def load(files: Files, date: dt.date | None, hints: Hints) -> _Shown:
    """Show one day of load, in kW and by quarter-hour."""
    from plugbid.inputs.summary import summarise_load

    summary = summarise_load(files, date, hints)
    form = ",.0f" if max(map(abs, summary["load_kw"])) >= 1000 else ".3f"
    return summary, _series_lines(summary, summary["load_kw"], "load", f"kW, {summary['energy_kwh']:,.1f} kWh", form)


@_command()
def meters(files: Files, date: dt.date | None, hints: Hints) -> _Shown:
    """Show what each participant drew and gave back, on a day and in the 24 hours after it."""
    from plugbid.inputs.summary import summarise_meters

    def figures(of: _Summary) -> str:
        missing = f", {counted(of['missing_slots'], 'slot')} missing" if of["missing_slots"] else ""
        energy = f"{of['drawn_kwh']:,.2f} kWh drawn, {of['returned_kwh']:,.2f} given back"
        return f"{energy}, at most {of['peak_kw']:,.1f} kW{missing}"

    summary = summarise_meters(files[0], date, hints)
    everyone = list(summary["participants"].items())
    facts = {
        "Day": f"{summary['date']} and the 24 hours after it, {summary['timezone']}",
        "Rows": f"{summary['rows']:,}, of which {summary['used']:,} usable",
        "In all": figures(summary),
    }
    shown = {name: figures(each) for name, each in everyone[:_MOST_PARTICIPANTS]}
    title = counted(len(everyone), "participant") + (f", the first {len(shown)}" if len(shown) < len(everyone) else "")
    return summary, [*_heading(summary, facts), "", *_section(title, shown)]


def _series_lines(summary: _Summary, values: list[float], name: str, unit: str, form: str) -> list[str]:
    low, high, starts = min(values), max(values), summary["starts"]
    facts = {
        "Day": f"{summary['date']}, {summary['timezone']}, {len(values)} slots",
        **({"Node": summary["node"]} if summary["node"] else {}),
        "Mean": f"{summary['mean']:{form}} {unit}",
        "Lowest": f"{low:{form}} at {starts[values.index(low)][11:16]}",
        "Highest": f"{high:{form}} at {starts[values.index(high)][11:16]}",
    }
    per_character = ((max(high, 0) - min(low, 0)) or 1) / 36
    axis = round(-min(low, 0) / per_character)
    mark = "■" if "utf" in (sys.stdout.encoding or "").lower() else "#"
    hours = ["", typer.style(f"Mean {name} by hour", bold=True)]
    for slot in range(0, len(values), 4):
        mean = sum(values[slot : slot + 4]) / len(values[slot : slot + 4])
        bar = mark * round(abs(mean) / per_character)
        bar = typer.style(bar.rjust(axis), fg="green") if mean < 0 else " " * axis + typer.style(bar, fg="blue")
        hours.append(f"  {starts[slot][11:16]}  {mean:>10{form}}  {bar}")
    return [*_heading(summary, facts), *hours]


def _heading(summary: _Summary, facts: dict[str, str]) -> list[str]:
    origin = {"Export": summary["export"], "Read from": listed(summary["records"]).strip(".")}
    return _section(listed(summary["files"], 2), {name: fact for name, fact in origin.items() if fact} | facts)


def _reading_lines(summary: _Summary) -> list[str]:
    import shutil
    import textwrap

    from plugbid.inputs.columns.cells import rows_named

    units, width = summary["units"], min(shutil.get_terminal_size().columns, 110)
    columns = {
        name: header + (f", {'' if units[name].startswith('per ') else 'in '}{units[name]}" if name in units else "")
        for name, header in summary["columns"].items()
    }
    lines = ["", *_section("Columns", columns)]
    if skipped := summary["skipped_rows"]:
        digits = len(f"{max(summary['skipped'].values()):,}")
        lines += [
            "",
            *_section("Skipped", {why: f"{len(rows):{digits},}  {rows_named(rows)}" for why, rows in skipped.items()}),
        ]
    headers = list(map(repr, summary["unused_columns"]))
    unused = [f"The {'column' if len(headers) == 1 else 'columns'} {listed(headers, 40)}."] if headers else []
    wrapper = textwrap.TextWrapper(width, "  - ", "    ", break_on_hyphens=False)
    for title, colour, sentences in (
        ("Left out", None, [*summary["left_out"], *unused]),
        ("Warnings", "yellow", summary["warnings"]),
    ):
        if sentences:
            lines += ["", typer.style(title, fg=colour, bold=True), *map(wrapper.fill, map(inert, sentences))]
    return lines


def _section(title: str, facts: dict[str, str]) -> list[str]:
    width = max(map(len, facts))
    lines = (" ".join(f"  {name:{width}}  {fact}".splitlines()) for name, fact in facts.items())
    return [typer.style(inert(title), bold=True), *map(inert, lines)]


def _minute(iso: str) -> str:
    return iso[:16].replace("T", " ")
