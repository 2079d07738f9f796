"""`plugbid run`."""

import os
import sqlite3
from pathlib import Path
from typing import Annotated

import typer

from plugbid.cli.live import text_option
from plugbid.cli.status import until_stopped
from plugbid.errors import InputError


def run(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The garage's configuration.", show_default=False)],
    example: Annotated[bool, typer.Option("--example", help="Write FILE.toml to start from, and stop.")] = False,
    rpc: Annotated[
        str | None, typer.Option(metavar="URL", envvar="PLUGBID_RPC", help="Use this node, and no chain of its own.")
    ] = None,
    backup: Annotated[Path | None, text_option("ZIP", "Write a backup, and stop. The garage may be running.")] = None,
    restore: Annotated[Path | None, text_option("ZIP", "Unpack a backup into an empty state folder, and stop.")] = None,
    part: Annotated[str | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run a garage: its chain, workers, gateway and pages."""
    from plugbid.live.log import log, log_to_stderr
    from plugbid.service import backup as backups
    from plugbid.service.config import load_run_config, write_example

    if sum(map(bool, (example, backup, restore))) > 1:
        raise InputError("--example, --backup and --restore do not go together.", "Give one of them.")
    if not (example or restore or file.exists()):
        raise InputError("There is no such file.", "Check the path, or add --example to write one.", file=file)
    usual_mask = os.umask(0o077)  # the files hold keys and card numbers
    try:
        if example:
            write_example(file)
            typer.echo(f"Wrote {file}. Put in your price area, tariff and limit, and run it without --example.")
        elif restore:
            typer.echo(f"Restored {backups.restore(file, restore)}.")
        elif backup:
            backups.back_up(load_run_config(file), file, backup)
            typer.echo(f"Wrote {backup}. It holds the garage's keys and passwords, so keep it safe.")
        else:
            log_to_stderr()
            with until_stopped():
                _run(file, rpc, part)
            log.info("Stopped.")
    except OSError as error:
        raise InputError(
            f"{error.strerror}.", "Check the path, its rights and the disk.", file=error.filename
        ) from None
    except sqlite3.Error as error:
        raise InputError(f"The store cannot be used: {error}.", "Check the disk.") from None
    finally:
        os.umask(usual_mask)


def _run(file: Path, rpc: str | None, part: str | None) -> None:
    from plugbid.service.config import load_run_config

    if part and rpc:
        from plugbid.service.parts import run_part

        run_part(part, load_run_config(file), file, rpc)
    else:
        from plugbid.service.supervisor import supervise

        supervise(load_run_config(file), file, rpc)
