"""Twenty simulated chargers at one site for two days, with the gateway and its workers as real processes."""

import asyncio
import csv
import datetime as dt
import os
import random
import re
import signal
from contextlib import closing

import numpy as np
import pytest

from plugbid.gateway.config import TermsConfig
from plugbid.gateway.market import identity_of
from plugbid.gateway.store import Store
from plugbid.live.processes import Processes
from plugbid.simulation.charger import SimulatedCharger
from plugbid.simulation.hardware import Car, Outlet
from plugbid.simulation.rig import GATEWAY, Rig, Tariff
from plugbid.simulation.world import Trip, World
from plugbid.sites.model import Prices
from plugbid.spot.onchain import abi
from tests.commands import in_a_new_process
from tests.gateway.garage import DAY, HOUR, PASSWORD
from tests.nodes.clients import free_port

pytestmark = pytest.mark.slow

LIMIT_W = 40_000
TAPERS, LEAVES_EARLY = 0, 1
"""Positions among the trips."""


def two_days(midnight):
    """Every car stays both nights. Charging on arrival would draw three times the limit."""
    dice = random.Random(1)
    outlets = [
        Outlet(*[(11_000, 3), (7360, 1)][n % 3 == 2], ("AW"[n % 5 == 0],), [4, 24][n % 4 > 0]) for n in range(20)
    ]
    chargers = [SimulatedCharger(f"c{n}", PASSWORD, ["1.6", "2.0.1"][n % 2], each) for n, each in enumerate(outlets)]
    trips = []
    for day in (0, 1):
        for number, charger in enumerate(chargers):
            arrival = midnight + day * DAY + 17 * HOUR + dice.randrange(2 * HOUR)
            departure, wanted_wh = arrival + 12 * HOUR + dice.randrange(HOUR), dice.randrange(8000, 22_000)
            car = Car(charger.outlet.rating_w, wanted_wh)
            times = {"arrival": arrival, "departure": departure, "stated_departure": departure}
            trips.append(
                Trip(
                    driver=f"driver-{number}", tag=f"T{number}", charger=charger, car=car, wanted_wh=wanted_wh, **times
                )
            )
    trips[TAPERS].car.taper_wh = 0.8 * trips[TAPERS].wanted_wh
    trips[LEAVES_EARLY].departure = trips[LEAVES_EARLY].arrival + 2 * HOUR
    return World({"garage": chargers}, {"garage": LIMIT_W}, trips, midnight + 8 * HOUR)


@pytest.fixture
def rig(devnet, tmp_path):
    midnight = (devnet.node.now() // DAY + 1) * DAY
    prices = np.rint(200_000 + 100_000 * np.cos((np.arange(4 * 96) / 96 - 15 / 24) * 2 * np.pi)).astype(np.int64)
    tariff = Tariff(Prices(midnight // 900, prices, prices), "EUR", "UTC", dt.time(13), TermsConfig())
    with Processes(tmp_path / "logs") as processes:
        rig = Rig(devnet, tmp_path / "deployments", tmp_path, processes, two_days(midnight), tariff)
        rig.open()
        yield rig


def assert_all_is_well(rig, cli):
    """Returns the bills."""
    world, fleet = rig.world, rig.view.fleet
    rig.wait_for_bills()
    assert 0.9 * LIMIT_W < world.peaks_w["garage"] <= LIMIT_W
    billed = [event.args for event in fleet.events(abi.StayBilled)]
    by_trip = {(each["owner"], each["stay"]["arrival"], each["stay"]["departure"]): each["bill"] for each in billed}
    assert len(billed) == len(world.trips)
    for trip in world.trips:
        assert by_trip[trip.key.address, trip.arrival, trip.departure]["energyWh"] == pytest.approx(
            trip.car.charged_wh, abs=1
        )
    with closing(Store(rig.folder / "gateway.sqlite", identity_of(fleet))) as store:
        for charger in world.chargers:
            stays = filter(None, (store.stay(charger.name, number) for number in range(1, len(world.trips) + 1)))
            assert {reading for stay in stays for reading in store.readings(stay)} == set(charger.acknowledged)
    assert "The audit passed" in cli("audit", "--rpc", rig.chain.url).stdout
    return list(by_trip.values())


def test_the_limit_holds_the_cars_are_charged_cheaply_and_every_stay_is_billed_once(rig, cli):
    async def run():
        for moment in rig.world.moments():
            await rig.step_to(moment)
        await rig.world.disconnect()

    asyncio.run(run())
    bills = assert_all_is_well(rig, cli)
    short_wh = [trip.wanted_wh - trip.car.charged_wh for trip in rig.world.trips]
    assert short_wh[LEAVES_EARLY] > 5000 and short_wh[TAPERS] < 0.05 * rig.world.trips[TAPERS].wanted_wh
    assert max(short_wh[2:]) < 150
    assert sum(bill["energyCost"] for bill in bills) < 0.7 * sum(bill["plainCost"] for bill in bills)
    assert "is counted at" not in rig.processes.log_of(GATEWAY).read_text()


def test_the_same_holds_when_processes_are_killed_and_chargers_drop_out(rig, cli):
    world, dice = rig.world, random.Random(2)
    moments = list(world.moments())
    arrivals, departures = sorted(trip.arrival for trip in world.trips), sorted(trip.departure for trip in world.trips)
    first_night = arrivals[0] - arrivals[0] % DAY + DAY
    # The gateway dies in mid-message, and stays away for this long.
    outages = {arrivals[5]: 0, first_night + HOUR: 3 * HOUR, departures[10]: 600, arrivals[30]: 900, departures[30]: 0}
    workers = {first_night + 13 * HOUR: "dispatcher", arrivals[2]: "operator", first_night + 6 * HOUR: "meter"}
    workers |= {first_night + DAY + 7 * HOUR: "meter"}
    dropouts = {first_night + DAY + HOUR: (4, 6 * HOUR), arrivals[20] - 60 - (arrivals[20] - 60) % 300: (7, 4 * HOUR)}
    reboots = {dice.choice(moments): dice.choice(world.chargers) for _ in range(10)}

    def kill(name):
        os.kill(rig.processes.id_of(name), signal.SIGKILL)
        os.waitpid(rig.processes.id_of(name), 0)

    async def kill_after_some_answers(count):
        count += sum(len(each.acknowledged) for each in world.chargers)
        while sum(len(each.acknowledged) for each in world.chargers) < count:
            await asyncio.sleep(0)
        kill(GATEWAY)

    def restart_gateway():
        starts = rig.processes.log_of(GATEWAY).read_text().count("is at http")
        rig.start(GATEWAY)
        rig.processes.wait_for_line(GATEWAY, f"(?s)(is at http.*){{{starts + 1}}}")

    async def run():
        back_at, returns = None, {}
        for moment in moments:
            if moment in dropouts:
                number, seconds = dropouts[moment]
                returns[world.chargers[number]] = moment + seconds
            for charger, until in returns.items():
                charger.is_cut_off = moment < until
            if moment in reboots:
                await reboots[moment].reboot()
            if moment in outages and back_at is None:
                killing, back_at = (
                    asyncio.create_task(kill_after_some_answers(1 if moment % 300 else 7)),
                    moment + outages[moment],
                )
                await world.step_to(moment, rig.url, rig.client)
                await killing
            elif back_at is None:
                await rig.step_to(moment)
            else:
                await world.step_to(moment, rig.url, rig.client)
            if back_at is not None and moment >= back_at:
                restart_gateway()
                back_at = None
            if moment in workers:
                rig.chain.node.advance_to(moment)
                await asyncio.sleep(dice.uniform(0, 0.4))  # about as long as it takes to notice and to send
                kill(workers[moment])
                rig.start(workers[moment])
        while any(charger.queue for charger in world.chargers):
            await world.catch_up(rig.url, rig.client)
        await world.disconnect()

    asyncio.run(run())
    assert_all_is_well(rig, cli)
    assert rig.processes.log_of(GATEWAY).read_text().count("is at http") == 1 + len(outages)
    assert sum(trip.car.charged_wh for trip in world.trips) > 0.95 * sum(trip.wanted_wh for trip in world.trips)


@pytest.mark.usefixtures("anvil_on_path")
def test_the_pilot_says_that_it_is_simulated_and_ends_in_bills_and_an_audit(cli, tmp_path):
    flags = ("--date", "2025-01-13", "--site-limit", "7", "--port", port := str(free_port()))
    done = in_a_new_process("pilot", "spot", *flags, "--out", "pilot", cwd=tmp_path)
    assert done.returncode == 0 and f"are at http://127.0.0.1:{port}\n" in done.stdout
    assert re.search(r"garage +13 +7.0 +7.0\n", done.stdout), "a peak that equals the limit passes"
    assert "No physical charger" in done.stdout and "recomputed every bill, and agrees" in done.stdout
    assert "arriving on 2025-01-13." in done.stdout
    assert "only its ledger was audited" in cli("audit", "pilot").stdout
    with (tmp_path / "pilot" / "payments.csv").open() as file:
        bills = list(csv.DictReader(file))
    assert bills and all(float(bill["paid"]) <= float(bill["plain_cost"]) for bill in bills)
