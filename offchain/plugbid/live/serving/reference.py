"""An API's reference page: Swagger UI, from the installed fastapi-offline package rather than from another host."""

from fastapi import FastAPI, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from jinja2 import Environment, PackageLoader

_ASSETS = "/docs/assets"
_POLICY = "default-src 'self' 'unsafe-inline'; img-src 'self' data:"
"""The page may load from, and send to, this server alone."""


def add_reference(app: FastAPI, *paths: str) -> None:
    """Serve it at each of `paths`. It reads /openapi.json, so it also shows the routes that are added later."""

    def page() -> Response:
        html = Environment(loader=PackageLoader(__package__), autoescape=True).get_template("reference.html")
        return HTMLResponse(html.render(title=app.title, assets=_ASSETS), headers={"Content-Security-Policy": _POLICY})

    app.mount(_ASSETS, StaticFiles(packages=[("fastapi_offline", "static")]))
    for path in paths:
        app.get(path, include_in_schema=False)(page)
