"""`plugbid backtest` and `sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from plugbid.cli.flags import MarketName, Out, Tables, takes_options
from plugbid.cli.status import shown_progress, until_stopped
from plugbid.errors import PlugbidError
from plugbid.options import Options, parse_date

if TYPE_CHECKING:
    from plugbid.reports.content import Outcome

_OUT, _SWEEP = Path("backtest"), Path("sweep")
_Afresh = Annotated[bool, typer.Option("--overwrite", help="Plan everything afresh, and do not resume.")]
_Jobs = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="How many plans to make at once. By default one for each core.")
]
_Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Plan on this Dask cluster.")]


@takes_options("parties", without=("date", "from_", "to", "jobs", "scheduler"))
def backtest(
    market: MarketName,
    options: Options,
    first: Annotated[str, typer.Option("--from", metavar="YYYY-MM-DD", help="The first day.")],
    last: Annotated[str, typer.Option("--to", metavar="YYYY-MM-DD", help="The last day, which is included.")],
    out: Out = _OUT,
    overwrite: _Afresh = False,
    tables: Tables = "csv",
    jobs: _Jobs = None,
    scheduler: _Scheduler = None,
) -> None:
    """Plan many days, and tabulate the gains. It resumes where it stopped. Spot plans the range as one run."""
    from plugbid import api
    from plugbid.backtest import run
    from plugbid.reports.terminal import show

    span, outcome = (parse_date(first, "--from"), parse_date(last, "--to")), None
    if "from_" in options.names():
        # Such a market carries stays and peaks over midnight, so days planned apart would break its site limits.
        flags: dict[str, Any] = dict(vars(options), from_=span[0], to=span[1], jobs=jobs, scheduler=scheduler)
        with shown_progress() as progress:
            whole = api.plan(market, out=out, overwrite=overwrite, tables=tables, progress=progress, **flags)
        show(whole, out)
        return
    with until_stopped(), shown_progress() as progress:
        outcome = run.backtest(
            market, options, *span, out, progress, overwrite=overwrite, tables=tables, jobs=jobs, scheduler=scheduler
        )
    _finish(outcome, out, "backtest", "days", overwrite)


@takes_options("parties", without=("jobs", "scheduler"))
def sweep(
    market: MarketName,
    options: Options,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="A scenario's key and its values. Repeatable.")
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Plan each combination with the seeds 0 to N - 1, and report the mean."),
    ] = None,
    out: Out = _SWEEP,
    overwrite: _Afresh = False,
    tables: Tables = "csv",
    jobs: _Jobs = None,
    scheduler: _Scheduler = None,
) -> None:
    """Plan every combination of some keys' values, and chart the gains. It resumes where it stopped."""
    from plugbid.backtest import sweep

    points, outcome = sweep.points_of(vary or (), seeds, options), None
    with until_stopped(), shown_progress() as progress:
        outcome = sweep.sweep(
            market, options, points, out, progress, overwrite=overwrite, tables=tables, jobs=jobs, scheduler=scheduler
        )
    _finish(outcome, out, "sweep", "points", overwrite)


def _finish(outcome: "Outcome | None", out: Path, command: str, runs: str, overwrite: bool) -> None:
    from plugbid.reports.terminal import show

    if outcome is None:
        resume = "Without --overwrite, the same command" if overwrite else "The same command"
        raise PlugbidError(f"The {command} was interrupted.", f"{resume} resumes it.")
    show(outcome, out)
    if failed := outcome.summary["failed"]:
        raise PlugbidError(f"{len(failed):,} of the {runs} failed.", "Resuming tries only those again.")
