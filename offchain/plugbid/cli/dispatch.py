"""The `dispatch` command: unit commitment alone."""

import json
from pathlib import Path
from typing import Annotated

import typer

from plugbid.cli.status import shown_progress


def dispatch(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE.json]", help="A system in the PGLib-UC format.", show_default=False)
    ] = None,
    copies: Annotated[
        int,
        typer.Option(
            min=1, max=100, metavar="N", help="Take N of every unit, and N times the demand, reserve and renewables."
        ),
    ] = 1,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Stop then, with the best plan so far and its gap.")
    ] = 100,
    gap: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="Stop once proven this near the optimum: 0.005 is 0.5%. By default 0.00001 for up to 20 units. For "
            "more it is 0.0001, or 0.005 if ramp, start-up or shut-down limits restrict any unit.",
        ),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the whole plan as JSON. Progress stays on stderr.")
    ] = False,
) -> None:
    """Decide which generating units run in each hour, at the least cost.

    Without a file, it solves the ten-unit test system.
    """
    from rich.console import Console

    from plugbid.grid import display
    from plugbid.grid.commitment import commit
    from plugbid.grid.pglib import read_system
    from plugbid.grid.reference import ten_units

    system = (ten_units() if file is None else read_system(file)).copied(copies)
    with shown_progress() as progress, progress.stage("commitment", f"Committing {len(system.units)} units"):
        plan = commit(system, time_limit=time_limit, gap=gap, progress=progress)
    if as_json:
        typer.echo(json.dumps(display.as_json(plan, progress.seconds["commitment"])))
    else:
        display.show(plan, progress.seconds["commitment"], Console(highlight=False))
