"""A garage in one ZIP file: its configuration, its keys, its store and its own chain. The service may be running."""

import json
import os
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile
from zlib import error as BadCompression

from plugbid.errors import InputError
from plugbid.service.config import STORE, RunConfig, load_run_config
from plugbid.service.state import State

FORMAT_VERSION = 1

_ABOUT, _CONFIG, _STATE = "backup.json", "garage.toml", "state"
_CHAIN_FILES = ("state.json", "state.next", "journal.jsonl")


def back_up(config: RunConfig, file: Path, archive: Path) -> None:
    """The store is copied before the chain, so the chain's copy has every bill and price that the store's knows of."""
    state = State(config.state)
    if not config.store.exists():
        raise InputError("This garage has not run yet, so there is nothing to back up.", file=state.folder)
    if archive.exists():
        raise InputError("There is such a file already.", "Give a new name, such as one with the date.", file=archive)
    with TemporaryDirectory(dir=archive.parent, prefix=".plugbid-") as scratch:
        with closing(sqlite3.connect(config.store)) as store, closing(sqlite3.connect(Path(scratch, STORE))) as copy:
            store.backup(copy)
        chain = _copy_chain(state.chain, Path(scratch))
        with (draft := Path(scratch, "draft.zip")).open("wb") as output:
            with ZipFile(output, "w", ZIP_DEFLATED, strict_timestamps=False) as zipped:
                zipped.writestr(_ABOUT, json.dumps({"format_version": FORMAT_VERSION}))
                zipped.write(file, _CONFIG)
                zipped.write(Path(scratch, STORE), f"{_STATE}/{STORE}")
                for name in chain:
                    zipped.write(Path(scratch, name), f"{_STATE}/{state.chain.name}/{name}")
                for path in (state.seed_file, *state.deployments.glob("*.json"), *state.folder.glob("prices/*.txt")):
                    zipped.write(path, _STATE / path.relative_to(state.folder))
            output.flush()
            os.fsync(output.fileno())
        draft.replace(archive)


def restore(file: Path, archive: Path) -> Path:
    """Unpack into the state folder, which must be empty, and return it. A missing configuration is written too."""
    try:
        with ZipFile(archive) as zipped:
            if json.loads(zipped.read(_ABOUT))["format_version"] > FORMAT_VERSION:
                raise InputError("This backup is from a later plugbid.", "Upgrade plugbid.", file=archive)
            if damaged := zipped.testzip():
                raise BadZipFile(damaged)
            if not file.exists():
                file.write_bytes(zipped.read(_CONFIG))
            folder = load_run_config(file).state.resolve()
            if folder.exists() and any(folder.iterdir()):
                raise InputError("The state folder is not empty.", "Stop the service, and move it aside.", file=folder)
            folder.parent.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(dir=folder.parent, prefix=".plugbid-") as scratch:
                zipped.extractall(scratch)
                Path(scratch, _STATE).replace(folder)
    except (BadZipFile, BadCompression, KeyError, ValueError, TypeError):
        raise InputError("This is not a whole backup of a garage.", "Give one from --backup.", file=archive) from None
    return folder


def _copy_chain(folder: Path, to: Path) -> list[str]:
    """The journal only grows, until the chain is saved and these files are replaced. If that happens, begin again."""
    while True:
        before = _identities(folder)
        with suppress(FileNotFoundError):
            for name in before:
                shutil.copyfile(folder / name, to / name)
        if before == _identities(folder):
            return list(before)


def _identities(folder: Path) -> dict[str, int]:
    found = {}
    for name in _CHAIN_FILES:
        with suppress(FileNotFoundError):
            found[name] = (folder / name).stat().st_ino
    return found
