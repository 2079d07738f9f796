"""The files that a run's report links to. Its links are relative, so the explorer serves them beside /report."""

from pathlib import PurePosixPath

from fastapi import FastAPI, Request
from fastapi.responses import FileResponse

from plugbid.reports.folder import SUMMARY, read_summary
from plugbid.reports.html import LINKED_SUFFIXES
from plugbid.web.parameters import not_found


def add_run_files(app: FastAPI) -> None:
    for suffix in LINKED_SUFFIXES:
        app.get(f"/{{stem}}{suffix}", include_in_schema=False)(_download)


def _download(request: Request) -> FileResponse:
    """Only what the run wrote. Its folder may hold other files, and may come from anyone, so no link is followed."""
    report, name = request.app.state.source.report, PurePosixPath(request.scope["path"]).name
    if report and report.with_name(SUMMARY).is_file() and name in read_summary(report.parent).get("files", []):
        path = report.with_name(name)
        if path.is_file() and not path.is_symlink():
            return FileResponse(path, filename=name, headers={"X-Content-Type-Options": "nosniff"})
    raise not_found(f"file {name} beside it")
