"""From a paper's name to the folder with its figures and tables."""

from collections.abc import Mapping
from pathlib import Path

from plugbid.errors import InputError
from plugbid.papers import chung, faia, wang
from plugbid.progress import Progress
from plugbid.reports.content import Outcome, Table
from plugbid.reports.folder import check_free, write_run

_PAPERS = {"wang": wang.reproduce, "chung": chung.reproduce, "faia": faia.reproduce}


def reproduce(name: str, settings: Mapping[str, str], out: Path, overwrite: bool, progress: Progress) -> Outcome:
    """`settings` change the paper's case, as `--set` does."""
    if name not in _PAPERS:
        raise InputError(f"There is no paper called {name!r}.", f"Choose one of {', '.join(_PAPERS)}.")
    check_free(out, overwrite)
    found = _PAPERS[name](settings, progress)
    files = {each.number: each.tables() for each in found.exhibits}
    contents = [
        [each.number, each.title, ", ".join(f"{name}.csv" for name in files[each.number])] for each in found.exhibits
    ]
    changed = ", ".join(f"{key} = {value}" for key, value in settings.items())
    outcome = Outcome(
        market=found.market,
        title=f"The results of {found.paper}, beside ours",
        participants=found.participants,
        verdict=[*found.verdict, *[f"This is not the paper's case, but has {changed}."] * bool(changed)],
        highlights=[Table("", ("In the paper", "Shows", "Data"), contents)],
        notes=found.notes,
        sections=[each.section() for each in found.exhibits],
        summary={
            "kind": "paper",
            "paper": name,
            "set": settings,
            "verdict": found.verdict,
            "exhibits": {
                each.number: {"published": each.published, "here": each.difference} for each in found.exhibits
            },
        },
        tables={name: columns for tables in files.values() for name, columns in tables.items()},
    )
    write_run(out, outcome, progress.seconds)
    return outcome
