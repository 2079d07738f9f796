"""The driver's page in Chromium, with a real chain, gateway, workers and server, and a simulated charger."""

import datetime as dt
import json
import os
import re
import signal
from pathlib import Path

import numpy as np
import pytest
import requests
from anyio.from_thread import start_blocking_portal
from eth_account import Account
from playwright.sync_api import expect

from plugbid.chain.contract import Call
from plugbid.chain.keys import development_key
from plugbid.chain.nodes.node import from_hex, to_hex
from plugbid.chain.sender import Sender
from plugbid.gateway.client import GatewayClient, GatewayRefusal
from plugbid.gateway.config import TermsConfig
from plugbid.gateway.signed import driver_types
from plugbid.live.processes import Processes
from plugbid.simulation.charger import SimulatedCharger
from plugbid.simulation.hardware import Car, Outlet
from plugbid.simulation.rig import GATEWAY, Rig, Tariff
from plugbid.simulation.visitor import Visitor
from plugbid.simulation.world import Trip, World
from plugbid.sites.model import Prices
from plugbid.spot.onchain.structs import BILLING_WINDOW, saving_of
from tests.gateway.garage import DAY, HOUR, PASSWORD

pytestmark = pytest.mark.slow

WIDTH, PATIENCE_MS = 390, 120_000
ANNOUNCED = """
const provider = {
    async request(request) {
        const { result, error } = await askWallet(request);
        if (result === "never") await new Promise(() => {});
        if (error) throw error;
        return result;
    },
    on: (event, listener) => (window[event] = listener),
};
const detail = { info: { name: "Test Wallet", rdns: "org.example.wallet" }, provider };
const announce = () => dispatchEvent(new CustomEvent("eip6963:announceProvider", { detail }));
addEventListener("eip6963:requestProvider", announce);
"""


@pytest.fixture
def rig(devnet, tmp_path):
    """Power is dearest at 18:00, and cheapest at 06:00. One driver is enrolled, and never comes."""
    midnight = (devnet.node.now() // DAY + 1) * DAY
    prices = np.rint(250_000 + 150_000 * np.cos((np.arange(4 * 96) / 96 - 18 / 24) * 2 * np.pi)).astype(np.int64)
    tariff = Tariff(Prices(midnight // 900, prices, prices), "EUR", "UTC", dt.time(13), TermsConfig())
    charger = SimulatedCharger("left", PASSWORD, "1.6", Outlet(11_000))
    never = dict.fromkeys(("arrival", "departure", "stated_departure"), 0)
    trip = Trip(driver="neighbour", tag="N", charger=charger, car=Car(11_000, 40_000), wanted_wh=20_000, **never)
    with Processes(tmp_path / "logs") as processes:
        world = World({"garage": [charger]}, {"garage": 15_000}, [trip], midnight + 16 * HOUR)
        rig = Rig(devnet, tmp_path / "deployments", tmp_path, processes, world, tariff)
        rig.open()
        yield rig


class Phone:
    def __init__(self, browser):
        self.page = browser.new_page(viewport={"width": WIDTH, "height": 844})
        self.page.set_default_timeout(PATIENCE_MS)
        self.complaints, self.requested = [], []
        for kind in ("console", "pageerror", "dialog"):
            self.page.on(kind, lambda complaint: self.complaints.append(str(complaint)))
        self.page.on("request", lambda request: self.requested.append(request.url))

    def press(self, name):
        self.page.get_by_role("button", name=name).click()

    def sees(self, words):
        """With PLUGBID_SCREENSHOTS set to a folder, each state is also saved there, light and dark."""
        expect(self.page.get_by_text(words).first).to_be_visible(timeout=PATIENCE_MS)
        assert self.page.evaluate("document.documentElement.scrollWidth") <= WIDTH
        if folder := os.environ.get("PLUGBID_SCREENSHOTS"):
            for scheme in ("dark", "light"):
                self.page.emulate_media(color_scheme=scheme)
                name = f"{scheme}-{re.sub(r'[^A-Za-z]+', '-', str(words))[:40]}.png"
                self.page.screenshot(path=Path(folder, name), full_page=True, caret="initial")


@pytest.fixture
def phone(browser):
    phone = Phone(browser)
    yield phone
    phone.page.close()


class Wallet:
    """An EIP-1193 provider that signs with eth-account. It starts on chain 1, and knows no other."""

    def __init__(self, node, key):
        self.node, self.key, self.chain_id, self.added = node, key, 1, []
        self.accounts = [Account.from_key(key.secret).address]
        self.mishaps = {}
        """By method, what is to happen the next time: a function that gives the answer, or None to go on."""

    def ask(self, request):
        method, params = request["method"], request.get("params")
        if answer := self.mishaps.pop(method, lambda: None)():
            return answer
        match method:
            case "eth_chainId":
                result = hex(self.chain_id)
            case "wallet_switchEthereumChain" if not self.added:
                return {"error": {"code": 4902, "message": "Unrecognized chain ID."}}
            case "wallet_switchEthereumChain":
                result, self.chain_id = None, int(params[0]["chainId"], 16)
            case "wallet_addEthereumChain":
                result, self.added = None, params[0]["rpcUrls"]
            case "eth_accounts" | "eth_requestAccounts":
                result = self.accounts
            case "eth_signTypedData_v4":
                result = to_hex(Account.sign_typed_data(self.key.secret, full_message=json.loads(params[1])).signature)
            case "eth_sendTransaction":
                assert (params[0]["from"], params[0]["chainId"]) == (self.key.address, hex(self.chain_id))
                call = Call(method, params[0]["to"], from_hex(params[0]["data"]))
                result = Sender(self.node, self.key).send(call).transaction
            case _:
                result = self.node.request(method, *params)
        return {"result": result}


def money_of(rig, owner):
    """In the wallet, on deposit, and locked."""
    token, vault = (rig.chain.deployment.contract(rig.chain.node, name) for name in ("token", "vault"))
    return token.view("balanceOf", owner), *vault.view("accountOf", owner)


def test_a_driver_goes_from_deposit_to_withdrawal_without_a_wallet(phone, rig, tmp_path, cli):
    visitor, url, page = Visitor(rig), rig.serve(tmp_path / "api"), phone.page
    owner, outlet, fleet = visitor.trip.key.address, visitor.trip.charger.outlet, rig.view.fleet
    assert "script-src 'self';" in page.goto(f"{url}/driver").headers["content-security-policy"]
    phone.sees("Plug in as usual")
    phone.press("Connect your wallet")
    phone.sees("This browser has no wallet")
    phone.press("Try it without a wallet")
    phone.sees("Make a deposit")
    page.get_by_label("Amount").fill("50")
    phone.press(re.compile("^Deposit$"))
    page.get_by_label("Your car charges at").select_option("22")
    for words in ("70% of what is saved", "at up to 22 kW", "30.00 EUR of your deposit", "not allowed to discharge"):
        phone.sees(words)
    phone.press("Sign the mandate")
    phone.sees("Ready when you are")
    assert (money_of(rig, owner), fleet.enrolment(owner, 0)["powerW"]) == ((0, 50_000_000, 30_000_000), 22_000)

    with start_blocking_portal() as chargers:
        chargers.call(visitor.arrive)
        phone.sees("You are new here")
        page.get_by_text("Change departure").click()
        state(phone, visitor.trip.arrival + 10 * 60, "30")
        phone.sees("It will be 28.2 kWh short by then")
        page.get_by_text("Change departure").click()
        state(phone, visitor.trip.arrival + 37 * HOUR, "20")
        phone.sees(re.compile(r"Charging starts at 0\d:\d\d on"))  # in the cheap hours after midnight
        assert outlet.power_w(rig.world.now) == 0
        expect(page.locator(".key .c0")).to_have_css(
            "background-color", page.locator(".power").evaluate("bars => getComputedStyle(bars).fill")
        )
        refuse_strangers(GatewayClient(url, fleet), rig, visitor.trip.key)

        phone.press("Charge now")
        phone.sees("Back to the cheapest plan")
        for _ in range(3):
            chargers.call(visitor.step)
        assert outlet.power_w(rig.world.now) > 10_000
        phone.sees("It should have the 20 kWh at about 19:")
        phone.press("Back to the cheapest plan")
        phone.sees("Charging starts at")

        page.get_by_text("Change departure").click()
        state(phone, leaves := visitor.trip.arrival + 6 * HOUR, "18")
        phone.sees("of 18 kWh added. Planned for 00:00")
        while chargers.call(visitor.step):
            pass
        phone.sees("Your full statement")
        (billed,) = (event.args for event in fleet.billed(owner).values())
        assert billed["stay"]["departure"] == leaves
        assert billed["bill"]["energyWh"] == pytest.approx(18_000, abs=200)
        assert saving_of(billed) > 500_000
        phone.sees(f"saved {saving_of(billed) / 1e6:.2f} EUR")
        page.get_by_role("link", name="18:00").click()
        phone.sees("Your share of the saving")
        page.go_back()

        page.locator("summary", has_text="Your mandate").click()
        phone.sees("Revoke the mandate")
        phone.press("Revoke the mandate")
        phone.sees("Its reserve of 30.00 EUR is still held")
        chargers.call(visitor.move_on)
        phone.press(f"Withdraw {50 - billed['paid'] / 1e6:.2f}")
        phone.sees("Withdrawn to your wallet")
        chargers.call(rig.world.disconnect)
    assert money_of(rig, owner) == (50_000_000 - billed["paid"], 0, 0)
    assert not phone.complaints
    assert all(each.startswith(url) for each in phone.requested)
    said = cli("statement", "--rpc", rig.chain.url, "--name", "visitor").stdout
    assert re.search(rf"Paid +{billed['paid'] / 1e6:.2f}", said)


def state(phone, departure, energy_kwh):
    phone.page.get_by_label("Leaving").fill(f"{dt.datetime.fromtimestamp(departure, dt.UTC):%Y-%m-%dT%H:%M}")
    phone.page.get_by_label("Energy to add").fill(energy_kwh)
    phone.sees("Update the plan")
    phone.press("Update the plan")
    expect(phone.page.locator(".editor[open]")).to_have_count(0, timeout=PATIENCE_MS)


def test_a_standing_plan_is_signed_once_and_kept_on_the_next_two_evenings(phone, rig, tmp_path):
    visitor, page, signed = Visitor(rig), phone.page, []
    page.goto(f"{rig.serve(tmp_path / 'api')}/driver")
    phone.press("Try it without a wallet")
    phone.press(re.compile("^Deposit$"))
    phone.press("Sign the mandate")
    page.get_by_text("Set a standing plan").click()
    page.on("request", lambda request: "signTypedData" in (request.post_data or "") and signed.append(request))
    page.get_by_label("Ready by, on Monday").fill("05:00")
    for day in ("Saturday", "Sunday"):
        page.get_by_label(day, exact=True).check()
        page.get_by_label(f"Ready by, on {day}").fill("05:00")
    phone.sees("Have the car ready by")
    phone.press("Save the standing plan")
    phone.sees("Full by 05:00 every day")

    os.kill(rig.processes.id_of("meter"), signal.SIGSTOP)
    with start_blocking_portal() as chargers:
        for evening in (1, 2):
            chargers.call(visitor.arrive)
            visitor.trip.departure = leaves = visitor.trip.arrival + 11 * HOUR
            day = dt.datetime.fromtimestamp(leaves, dt.UTC)
            phone.sees(re.compile(rf"Planned for 05:00 on {day:%a}.*by your standing plan"))
            for moment in range(rig.world.now + 900, leaves, 900):
                chargers.call(rig.step_to, moment)
            phone.sees("Your car takes no more")
            expect(page.locator(".hero svg")).to_have_count(0)
            chargers.call(visitor.move_on)
            assert (rig.world.now, visitor.trip.car.charged_wh) == (leaves, 20_000)
            if evening == 1:
                phone.sees("Bill on its way")
                os.kill(rig.processes.id_of("meter"), signal.SIGCONT)
        expect(page.locator(".stays a")).to_have_count(2, timeout=PATIENCE_MS)
        chargers.call(rig.world.disconnect)
    assert all(saving_of(event.args) > 500_000 for event in rig.view.fleet.billed().values())
    assert len([each for each in signed if "Access" not in each.post_data]) == 1
    assert not phone.complaints


def refuse_strangers(server, rig, key):
    """Neither another driver nor someone unknown can change a wish, in their own name or in the owner's."""
    now = rig.world.now
    (stay,) = server.read(key, now)["stays"]
    wish = {"fleetId": rig.view.fleet.id, "expires": now + 60, "stay": stay["stay"], "nonce": stay["wish_nonce"]}
    wish |= {"departure": now + HOUR, "energyWh": 0, "chargeNow": True}
    for stranger, as_themselves in ((development_key("neighbour"), 404), (development_key("nobody"), 403)):
        for owner, status in ((key.address, 401), (stranger.address, as_themselves)):
            signature = to_hex(stranger.sign(driver_types(rig.view.fleet).wish.digest(wish | {"owner": owner})))
            with pytest.raises(GatewayRefusal) as refusal:
                server.request("/api/wishes", {"wish": wish | {"owner": owner}, "signature": signature})
            assert refusal.value.status == status
    assert server.read(key, now)["stays"] == [stay]


def test_a_wallet_is_told_each_trouble_plainly_and_gets_its_money_back_with_nobody_there(phone, rig, tmp_path):
    node, page = rig.chain.node, phone.page
    wallet = Wallet(node, development_key("ann"))
    page.expose_function("askWallet", wallet.ask)
    page.add_init_script(ANNOUNCED)
    page.goto(f"{rig.serve(tmp_path / 'api')}/driver")
    phone.press("Connect Test Wallet")
    wallet.mishaps["wallet_switchEthereumChain"] = lambda: {"error": {"code": 4001}}
    phone.press("Sign in")
    phone.sees(f"Your wallet is on another network. Switch it to chain {node.chain_id}.")
    wallet.mishaps["eth_signTypedData_v4"] = lambda: {"error": {"code": 4001}}
    phone.press("Sign in")
    phone.sees("You declined in your wallet")
    assert (wallet.added, wallet.chain_id) == ([rig.chain.url], node.chain_id)
    expect(page.locator("#news")).to_be_hidden(timeout=PATIENCE_MS)
    wallet.mishaps["eth_signTypedData_v4"] = lambda: {"result": "never"}
    phone.press("Sign in")
    phone.sees("Sign to see your charging")
    phone.press("Stop")
    phone.press("Sign in")
    phone.sees("First, link your card")

    page.route("**/parts", lambda _: None, times=1)  # is never answered
    phone.sees("This may be out of date")
    rig.add_tag("ANN", wallet.key.address)

    # The wallet locks itself between the two transactions of a deposit, and one look for a receipt fails.
    def lock():
        wallet.accounts = []
        return {"error": {"code": -32603, "message": "The node is busy."}}

    own, other = wallet.accounts, [development_key("bob").address]
    wallet.mishaps["eth_getTransactionReceipt"] = lock
    phone.press(re.compile("^Deposit$"))
    phone.sees("Your wallet is locked or disconnected. Open it to go on.")
    for wallet.accounts, words in ((other, "Switch back to"), (own, "Deposited.")):
        page.evaluate("accounts => void accountsChanged(accounts)", wallet.accounts)
        phone.sees(words)
    phone.press("Sign the mandate")
    phone.sees("Ready when you are")
    for accounts, words in (([], "Open it before you change"), (other, "so this page has too"), (own, "Ready when")):
        page.evaluate("accounts => void accountsChanged(accounts)", accounts)
        phone.sees(words)
    page.reload()

    for name in (GATEWAY, "meter", "dispatcher"):
        os.kill(rig.processes.id_of(name), signal.SIGKILL)
    phone.sees("The charging service does not answer")
    page.locator("summary", has_text="Your mandate").click()
    phone.press("Revoke the mandate")
    phone.sees("is still held")
    node.advance_to(node.now() + BILLING_WINDOW + 60)
    phone.press("Withdraw 60.00")
    phone.sees("Withdrawn to your wallet")
    assert money_of(rig, wallet.key.address) == (60_000_000, 0, 0)
    assert not phone.complaints


def test_a_mandate_is_signed_and_revoked_from_the_terminal(rig, cli, tmp_path):
    ann, url = development_key("ann").address, rig.serve(tmp_path / "api")
    me = ("spot", "--name", "ann", "--rpc", rig.chain.url)
    assert "/api/wishes" in requests.get(f"{url}/openapi.json", timeout=60).text
    assert "No tag belongs to" in cli("bid", *me, "--api", url, expect=1).stderr
    assert money_of(rig, ann) == (0, 0, 0)
    rig.add_tag("ANN", ann)
    rig.wait_until(lambda: "Read 2 tags" in rig.processes.log_of(GATEWAY).read_text())

    said = " ".join(cli("bid", *me, "--api", url, "--power-kw", 7.4).stdout.split())
    for words in ("is enrolled", "up to 7.4 kW", "Locked 30.00 EUR", "not allowed to discharge", f"/fleet/1/{ann}"):
        assert words in said
    assert "already have a mandate" in cli("bid", *me, "--api", rig.url).stdout
    assert money_of(rig, ann) == (0, 30_000_000, 30_000_000)
    assert "stays locked until the meter" in cli("cancel", *me).stdout
    assert rig.view.fleet.end_of(ann, 0) <= rig.chain.node.now()


def test_a_kept_pilot_plugs_a_car_in_for_whoever_follows_its_link(phone, tmp_path, anvil_on_path):
    sessions, prices = tmp_path / "synthetic-sessions.csv", tmp_path / "synthetic-prices.csv"
    sessions.write_text("arrival,departure,energy_kwh\n2025-03-04 14:00,2025-03-04 16:00,9\n")
    hours = (f"2025-03-04T{hour:02}:00Z,{0.1 if hour == 3 else 0.3}\n" for hour in range(24))
    prices.write_text("".join(["time,price (EUR/kWh)\n", *hours]))
    with Processes(tmp_path / "logs") as processes:
        words = ["pilot", "spot", "--keep", "--sessions", sessions, "--prices", prices, "--timezone", "UTC"]
        words += ["--out", tmp_path / "pilot"]
        processes.start("pilot", development_key("unused"), words)
        link = processes.wait_for_line("pilot", r"(http://\S+/driver)\s")[1]
        phone.page.goto(link)
        phone.press("Try it without a wallet")
        phone.press(re.compile("^Deposit$"))
        phone.press("Sign the mandate")
        phone.sees("Price, 0.10 to 0.30")
        phone.press("Charge now")
        phone.sees("as fast as the site allows")
        processes.check()
    assert not phone.complaints
