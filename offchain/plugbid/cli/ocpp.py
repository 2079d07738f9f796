"""`plugbid ocpp`."""

import json
import os
from collections import defaultdict
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from plugbid.charging.supply import VOLTAGE, Unit
from plugbid.cli.explore import follow
from plugbid.cli.flags import DEPLOYMENTS, Deployments
from plugbid.errors import InputError, PlugbidError
from plugbid.markets import day_market_named, inspection_of, market_named
from plugbid.wording import counted, did_you_mean, inert, listed

if TYPE_CHECKING:
    from plugbid.charging.fleet import Requests
    from plugbid.charging.schedule import Schedule, SiteLimit
    from plugbid.ledger.store import Ledger

_MOST = 2**31 - 1
_Found = tuple[dict[str, "Schedule"], str | None]
"""Everyone's schedules, since profiles are fitted around each other, and the key of the one that was asked for."""


def ocpp(
    version: Annotated[str, typer.Option(metavar="1.6|2.0.1|2.1", help="The version of OCPP. Only 2.1 can discharge.")],
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="The folder of a replay or a plan.")] = None,
    vehicle: Annotated[
        str | None, typer.Argument(metavar="[VEHICLE]", help="A vehicle's name or address. By default all vehicles.")
    ] = None,
    min_power: Annotated[
        int | None,
        typer.Option(
            metavar="W",
            min=0,
            max=_MOST,
            help="The least that the charger can give, or 0. By default 1380, or 6 A on each of --phases.",
        ),
    ] = None,
    unit: Annotated[
        Unit, typer.Option(metavar="W|A", help="Give limits in whole watts, or in amperes per phase to one decimal.")
    ] = "W",
    phases: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=3, help="The phases that the charger always uses. By default it may switch."
        ),
    ] = None,
    voltage: Annotated[
        int, typer.Option(metavar="V", min=100, max=1000, help="The voltage from a phase to neutral.")
    ] = VOLTAGE,
    max_periods: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=3, help="The most periods (steps in power) that the charger stores. By default any number."
        ),
    ] = None,
    connector: Annotated[int, typer.Option(metavar="N", min=1, max=_MOST, help="The connectorId or evseId.")] = 1,
    stack_level: Annotated[
        int, typer.Option(metavar="N", min=0, max=_MOST, help="A profile at a higher level takes priority.")
    ] = 0,
    transaction: Annotated[
        str | None, typer.Option(metavar="ID", help="Bind the profile to this running transaction.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file for the JSON. By default it is printed.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file --out.")] = False,
    rpc: Annotated[
        str | None, typer.Option(metavar="URL", help="Read this node's chain. Without DIR, by default PLUGBID_RPC.")
    ] = None,
    market: Annotated[
        str | None, typer.Option(metavar="NAME", help="The market, if the chain has days of several.")
    ] = None,
    day: Annotated[
        int | None,
        typer.Option(metavar="N", help="The day's number in the explorer. By default DIR's, or the newest agreed."),
    ] = None,
    deployments: Deployments = DEPLOYMENTS,
) -> None:
    """Write agreed schedules as OCPP SetChargingProfile requests."""
    from plugbid.charging.fleet import Charger

    if folder and vehicle is None and str(folder).startswith("0x") and not folder.exists():
        folder, vehicle = None, str(folder)
    if transaction is not None and vehicle is None:
        raise InputError("A transaction is one vehicle's.", "Name the vehicle, or leave out --transaction.")
    charger = Charger(version, min_power, connector, stack_level, transaction, unit, phases, voltage, max_periods)
    rpc = rpc or (None if folder else os.environ.get("PLUGBID_RPC"))
    schedules, key = _schedules(folder, vehicle, rpc, deployments, market and day_market_named(market).name, day)
    requests = charger.requests(schedules, None if key is None else [key])
    if key in requests.refused:
        raise requests.refused[key]
    if not requests.made:
        raise InputError(_refusals(requests) or "No vehicle has a schedule on that day.")
    payloads = {name: request.payload for name, request in requests.made.items()}
    _write(payloads if key is None else payloads[key], out, overwrite)
    typer.echo(_distance(requests), err=True)
    if key is None and (peaks_w := requests.site_peaks_w()):
        typer.echo(_limits(peaks_w), err=True)
    if switching := sum(each.switches_phases for each in requests.made.values()):
        typer.echo(f"Weak periods are on one phase in {counted(switching, 'profile')}.", err=True)
        typer.echo("For a charger that cannot switch phases, give --phases 3.", err=True)
    if requests.refused:
        raise PlugbidError(
            f"Only {len(payloads):,} of {len(schedules):,} vehicles have a request.", _refusals(requests)
        )


def _schedules(
    folder: Path | None, vehicle: str | None, rpc: str | None, deployments: Path, market: str | None, day: int | None
) -> _Found:
    from plugbid.ledger.store import Ledger
    from plugbid.reports.folder import SUMMARY, read_summary
    from plugbid.web.sources import run_source

    if folder is None and not rpc:
        raise InputError("There is no day to read.", "Give the --out folder of a replay or a plan, or --rpc URL.")
    summary = read_summary(folder) if folder and (folder / SUMMARY).exists() else {}
    if folder and summary and "day_id" not in summary.get("chain", {}):
        if rpc or day is not None or market not in (None, summary.get("market")):
            raise InputError(f"{folder} holds schedules that are on no chain.", "Leave out --rpc, --market and --day.")
        return _planned(folder, summary, vehicle)
    if summary and market is None and day is None:
        market, day = summary["market"], summary["chain"]["day_id"]
    with ExitStack() as stack:
        source = run_source(folder) if folder else None
        if rpc:
            source = follow(stack, rpc, deployments, source)
        assert source is not None
        return _agreed(stack.enter_context(Ledger.open(source.ledger)), vehicle, market, day)


def _planned(folder: Path, summary: dict[str, Any], vehicle: str | None) -> _Found:
    if summary.get("kind") == "backtest":
        raise InputError(f"{folder} holds many days.", f"Give one of the folders in {folder / 'days'}.")
    schedules = market_named(str(summary.get("market"))).planned_schedules(folder)
    if vehicle is not None and vehicle not in schedules:
        raise _unknown(vehicle, schedules)
    why = "keeps its plan off chain" if "chain" in summary else "is a plan"
    typer.echo(f"{folder} {why}: no contract holds these schedules.", err=True)
    return schedules, vehicle


def _agreed(ledger: "Ledger", vehicle: str | None, market: str | None, number: int | None) -> _Found:
    """Those of the newest day that fits and is agreed."""
    from plugbid.charging.schedule import NotAgreed
    from plugbid.ledger.days import LedgerDay

    names, owner, days = ledger.names(), None, ledger.days()
    if vehicle is not None:
        owner = next((address for address, name in names.items() if name == vehicle), vehicle.lower())
        if not (days := ledger.days_of(owner)):
            raise _unknown(vehicle, names.values())
    fitting = [LedgerDay(ledger, *each) for each in days if market in (None, each[0]) and number in (None, each[1])]
    refusals = []
    for day in reversed(fitting):
        try:
            schedules = inspection_of(day).agreed_schedules(day, None)
        except NotAgreed as refusal:
            refusals.append(refusal)
            continue
        newer = " No newer day is agreed." if refusals else ""
        typer.echo(f"Day {day.id} of the {day.market} market, {day.day.date}.{newer}", err=True)
        if owner and owner not in schedules:
            raise InputError(f"{vehicle} has no charging schedule on that day.")
        by_name = {names.get(address, address): schedule for address, schedule in schedules.items()}
        return by_name, owner and names.get(owner, owner)
    if refusals:
        raise refusals[0]
    newest = ", ".join(f"--market {name} --day {each}" for name, each in days[-3:])
    cause = f"{vehicle} has no bid on such a day." if vehicle else "The ledger has no such day."
    raise InputError(cause, f"The newest: {newest}." if days else None)


def _unknown(vehicle: str, names: Collection[str]) -> InputError:
    return InputError(
        f"There is no vehicle {vehicle!r}.", did_you_mean(vehicle, names) or "Leave it out to see them all."
    )


def _refusals(requests: "Requests") -> str:
    """Who was refused and why."""
    refused = defaultdict(list)
    for name, refusal in requests.refused.items():
        refused[str(refusal)].append(name)
    return "\n".join(f"Refused: {inert(', '.join(names))}.\n{why}" for why, names in refused.items())


def _distance(requests: "Requests") -> str:
    """How far the profiles are from the schedules."""
    made = requests.made.values()
    moved_wh, missing_wh = map(sum, zip(*(each.distance_wh() for each in made), strict=True))
    scheduled_wh = sum(abs(wh) for each in made for wh in each.schedule.energy_wh.values())
    difference = f"{abs(missing_wh) / 1000:,.2f} kWh {'less' if missing_wh > 0 else 'more'}"
    by_profiles_w, by_plan_w = requests.peaks_w()
    return (
        f"Of {scheduled_wh / 1000:,.2f} kWh scheduled, {moved_wh / 1000:,.2f} moved to other slots, and"
        f" {'the same energy' if abs(missing_wh) < 5 else difference} is delivered.\n"
        f"The peak is {by_profiles_w / 1000:,.1f} kW, against {by_plan_w / 1000:,.1f} kW as scheduled."
    )


def _limits(peaks_w: dict["SiteLimit", float]) -> str:
    over = [
        f"{inert(site)} reaches {peak_w / 1000:,.1f} kW of {limit_w / 1000:,g}"
        for (site, limit_w), peak_w in peaks_w.items()
        if round(peak_w) > limit_w
    ]
    if over:
        return f"Warning: these profiles pass a limit: {listed(over)}. Vehicles that discharge do not give way."
    return "At every moment the profiles keep their site's limits. Its other load is not counted."


def _write(document: dict[str, Any], out: Path | None, overwrite: bool) -> None:
    text = json.dumps(document, indent=2)
    if out is None:
        typer.echo(text)
        return
    try:
        with out.open("w" if overwrite else "x", encoding="utf-8") as file:
            file.write(text + "\n")
    except OSError as error:
        remedy = "Give another file as --out, or add --overwrite" if out.is_file() else "Give another file as --out"
        raise InputError(f"{error.strerror}.", f"{remedy}.", file=out) from None
    typer.echo(f"Wrote {out}", err=True)
