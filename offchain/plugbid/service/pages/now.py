"""The operator's first page: what needs attention, and what each site and charger is doing."""

from importlib.resources import files

from fastapi import APIRouter, Request, Response

from plugbid.service.attention import KINDS, alerts_of
from plugbid.service.pages.access import OpenStore, TheGarage
from plugbid.service.pages.rendering import Form, go_to, render
from plugbid.service.watch import DISMISSED

router = APIRouter(prefix="/operator")


@router.get("")
def show_now(request: Request, garage: TheGarage, store: OpenStore) -> Response:
    overview, dismissed = garage.overview(), store.register.handled_alerts(DISMISSED)
    return render(
        request,
        "now",
        overview=overview,
        alerts=[each for each in alerts_of(garage, store, overview) if each.key not in dismissed],
        labels=KINDS,
        members=store.register.members(),
        cards=store.register.cards(),
        statuses={(each.charger, each.connector): each for each in store.journal.statuses()},
        webhook_failure=request.app.state.watch.webhook_failure,
    )


@router.get("/now.js")
def show_script() -> Response:
    return Response(files(__package__).joinpath("templates", "now.js").read_bytes(), media_type="text/javascript")


@router.post("/dismiss")
def dismiss(store: OpenStore, form: Form) -> Response:
    store.register.handle_alert(form.get("alert", ""), DISMISSED)
    return go_to("/operator")
