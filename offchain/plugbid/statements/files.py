"""A month's files: its tables, a statement for each driver, and month.json, which lists them."""

import io
import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

from plugbid.errors import InputError
from plugbid.reports.arrow import write_csv
from plugbid.statements.month import Month
from plugbid.statements.printed import printed
from plugbid.units import money

FORMAT_VERSION = 1
ABOUT = "month.json"


def write_folder(month: Month, out: Path, explorer: str | None, overwrite: bool = False) -> None:
    """With `overwrite` it replaces an earlier month's files. It never replaces any other."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        earlier = _earlier_files(out)
        if earlier and not overwrite:
            raise InputError(f"{out} already holds statements.", "Give another --out, or add --overwrite.")
        with TemporaryDirectory(dir=out, prefix=".plugbid-") as scratch:
            files = dict(_files(month, Path(scratch), explorer))
            if taken := [name for name in files if name not in earlier and (out / name).exists()]:
                raise InputError(f"{out} already holds a {taken[0]} of another kind.", "Give another --out.")
            for name, content in files.items():
                Path(scratch, name).write_bytes(content)
            for name in earlier - files.keys():
                (out / name).unlink()
            for name in reversed(files):  # month.json first, so that what a crash leaves can be overwritten
                Path(scratch, name).replace(out / name)
    except OSError as error:
        raise InputError(
            f"{out} cannot be written to: {error.strerror}.", "Check the disk, or give another --out."
        ) from None


def zipped(month: Month, explorer: str | None) -> bytes:
    archive = io.BytesIO()
    with TemporaryDirectory() as scratch, ZipFile(archive, "w", ZIP_DEFLATED, compresslevel=1) as output:
        for name, content in _files(month, Path(scratch), explorer):
            output.writestr(name, content)
    return archive.getvalue()


def _files(month: Month, scratch: Path, explorer: str | None) -> Iterator[tuple[str, bytes]]:
    tables, statements = month.tables(), {owner: _file_name(month, owner) for owner in month.drivers}
    tables["drivers"] = {**tables["drivers"], "statement": list(statements.values())}
    for name, columns in tables.items():
        write_csv(path := scratch / f"{name}.csv", columns)
        yield path.name, path.read_bytes()
    for owner, name in statements.items():
        yield name, printed(month, owner, explorer).encode()
    ledger, head = month.fleet.ledger, month.fleet.ledger.head()
    about = {
        "format_version": FORMAT_VERSION,
        "month": month.period.month,
        "timezone": month.fleet.opening["timezone"],
        "currency": month.currency,
        "total": f"{money(month.stays.paid.sum()):f}",
        "vat": f"{money(month.vat_paid.sum()):f}",
        "notes": month.notes(),
        "chain_id": ledger.deployment.chain_id,
        "contract": ledger.deployment.addresses[month.fleet.market],
        "fleet_id": month.fleet.id,
        "last_block": head and head.number,
        "files": [*(f"{name}.csv" for name in tables), *statements.values()],
    }
    yield ABOUT, json.dumps(about, indent=2).encode() + b"\n"


def _file_name(month: Month, owner: str) -> str:
    """Two names may be spelt alike here, so it has some of the address too."""
    name = unicodedata.normalize("NFKC", month.records.name_of(owner) or "").lower()
    words = "-".join(re.findall(r"[^\W_]+", name))[:40]
    return f"statement-{words}-{owner[2:10]}.html" if words else f"statement-{owner}.html"


def _earlier_files(out: Path) -> set[str]:
    with suppress(FileNotFoundError, ValueError, LookupError, TypeError):
        return {ABOUT, *json.loads((out / ABOUT).read_bytes())["files"]} & {path.name for path in out.iterdir()}
    return set()
