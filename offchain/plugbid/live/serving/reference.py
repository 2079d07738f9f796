"""An API's reference page: Swagger UI, from the installed fastapi-offline package rather than from another host."""

from fastapi import FastAPI, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.staticfiles import StaticFiles

_ASSETS = "/docs/assets"
_POLICY = "default-src 'self' 'unsafe-inline'; img-src 'self' data:"
"""The page may load from, and send to, this server alone."""


def add_reference(app: FastAPI, *paths: str) -> None:
    """Serve it at each of `paths`. It reads /openapi.json, so it also shows the routes that are added later."""

    def page() -> Response:
        html = get_swagger_ui_html(
            openapi_url="/openapi.json",
            title=f"API · {app.title}",
            swagger_js_url=f"{_ASSETS}/swagger-ui-bundle.js",
            swagger_css_url=f"{_ASSETS}/swagger-ui.css",
            swagger_favicon_url=f"{_ASSETS}/favicon.png",
            swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        )
        html.headers["Content-Security-Policy"] = _POLICY
        return html

    app.mount(_ASSETS, StaticFiles(packages=[("fastapi_offline", "static")]))
    for path in paths:
        app.get(path, include_in_schema=False)(page)
