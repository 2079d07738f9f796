"""From an empty folder to a closed month, in Chromium at a phone's width. The charger and its car are simulated."""

import datetime as dt
import json
import time
from decimal import Decimal
from zipfile import ZipFile
from zoneinfo import ZoneInfo

import pytest
import requests
from anyio.from_thread import start_blocking_portal

from plugbid.chain.deployment import Parties
from plugbid.reports.tables import read_records
from plugbid.simulation.charger import SimulatedCharger
from plugbid.simulation.hardware import Car, Outlet
from plugbid.units import money
from tests.live.children import until
from tests.service.running import Running, adapt_example, answer
from tests.stand_in import StandIn
from tests.web.test_driver import Phone

pytestmark = pytest.mark.slow

CARD = "04A2B3C4"


@pytest.fixture
def stand_in():
    with StandIn(answer) as server:
        yield server


@pytest.fixture
def garage(cli, tmp_path, stand_in, anvil_on_path):
    cli("run", "garage.toml", "--example")
    adapt_example(tmp_path / "garage.toml", stand_in.url)
    running = Running(tmp_path / "garage.toml")
    try:
        running.wait()
        yield running
    finally:
        running.supervisor.stop()
    assert not [log for log in (tmp_path / "state" / "logs").iterdir() if "Traceback" in log.read_text()]


def reloads_until(phone, words):
    phone.page.wait_for_load_state()  # Chromium refuses to reload a page that a click is still opening
    until(lambda: phone.page.reload() and (words in phone.page.inner_text("main") or time.sleep(0.5)), words)
    phone.sees(words)


def test_an_operator_goes_from_an_empty_folder_to_a_closed_month(garage, stand_in, browser, cli, tmp_path):
    operator, ann = Phone(browser), Phone(browser)
    page = operator.page
    page.goto(garage.url)
    operator.sees("The operator’s page")
    page.get_by_label("Password").fill(garage.config.service.password)
    operator.press("Sign in")
    reloads_until(operator, "It has no chargers yet")

    page.get_by_role("link", name="Add one").click()
    page.get_by_label("Id, as the charger has it").fill("left")
    operator.press("Add")
    operator.sees("Put these into left")
    assert page.inner_text("#url") == f"ws{garage.gateway_url[4:]}/ocpp/left"
    charger = SimulatedCharger("left", page.inner_text("#password"), "1.6", Outlet(11_000))

    page.get_by_role("link", name="Drivers").click()
    page.get_by_label("Name").fill("Ann Berg")
    operator.press("Invite")
    operator.sees("Send this link to Ann Berg")
    ann.page.goto(page.inner_text("#link"))
    ann.sees("Welcome, Ann Berg")
    ann.press("I agree")
    ann.sees("Ready when you are")
    assert "Withdraw" not in ann.page.inner_text("main")

    with start_blocking_portal() as portal:

        def send():
            until(lambda: portal.call(charger.catch_up, garage.gateway_url), "the charger to connect")

        def is_accepted():
            return portal.call(charger.call, "Authorize", {"idTag": CARD})["idTagInfo"]["status"] == "Accepted"

        send()
        assert not is_accepted()
        page.get_by_role("link", name="Now").click()
        page.get_by_role("link", name="Link it").click()
        operator.sees("Cards that were just held up")
        page.get_by_role("button", name="Link", exact=True).click()
        until(lambda: is_accepted() or time.sleep(0.5), "the card to be accepted")

        charger.plug_in(Car(11_000, 40_000), CARD, int(time.time()))
        send()
        ann.press("Charge now")
        page.get_by_role("link", name="Now").click()
        reloads_until(operator, "Charging at up to")
        assert charger.outlet.power_w(int(time.time())) > 10_000 and "Ann Berg" in page.inner_text("main")
        until(lambda: requests.get(f"{garage.url}/healthz").ok, "health")

        fault = {"connectorId": 1, "status": "Faulted", "errorCode": "GroundFailure"}
        portal.call(charger.call, "StatusNotification", fault)
        reloads_until(operator, "left reported GroundFailure")
        assert "Stopped by the fault" in page.inner_text("main")
        (_, posted), *_ = until(lambda: [each for each in stand_in.requests if b"fault" in each[1]], "the webhook")
        assert "GroundFailure" in json.loads(posted)["text"]
        assert "fault" in requests.get(f"{garage.url}/healthz").json()["attention"]
        assert 'plugbid_alerts{kind="fault"} 1' in page.request.get(f"{garage.url}/metrics").text()

        charger.outlet.register_wh += 900
        charger.plug_out(int(time.time()))
        send()
        portal.call(charger.disconnect)

    fleet = garage.fleet()
    (billed,) = (event.args for event in until(fleet.billed, "the bill").values())
    assert billed["bill"]["energyWh"] == 900 and billed["paid"] == round(900 * (1.2 + 0.4) * 1.25 * 1000)
    ann.sees("1.80")
    ann.page.get_by_role("link", name="Your full statement").click()
    ann.sees("1.80")

    page.get_by_role("link", name="Month").click()
    began = dt.datetime.fromtimestamp(billed["stay"]["arrival"], ZoneInfo("Europe/Oslo"))
    page.get_by_label("Month").select_option(f"{began:%Y-%m}")
    operator.press("Show")
    page.wait_for_url("**/month?month=*")
    reloads_until(operator, "0.36 is VAT")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the month").click()
    ZipFile(download.value.path()).extractall(month := tmp_path / "month")
    for table in ("drivers", "sites", "stays"):
        (row,) = read_records(month / f"{table}.csv")
        assert (Decimal(row["total"]), row["vat"], row["energy_wh"]) == (money(billed["paid"]), "0.360000", "900")
    (statement,) = month.glob("statement-ann-berg-*.html")
    ann.page.goto(statement.as_uri())
    assert "To pay\n1.80 NOK" in ann.page.inner_text("body") and row["transaction"] in ann.page.inner_text("body")
    ann.page.locator("td a").click()
    ann.sees("Paid in transaction")

    assert not vars(fleet.deployment.parties).items() & vars(Parties.for_development()).items()
    assert "The audit passed" in cli("audit", "--rpc", garage.rpc, "--deployments", "state/deployments").stdout
    assert not operator.complaints + ann.complaints
