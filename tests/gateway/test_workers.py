"""The workers when things fail: a kill at any step, a rollback, a restored store, a silent or a broken charger."""

import asyncio
import sqlite3
from contextlib import closing, suppress
from itertools import count

import pytest

from plugbid.chain.replay import ReplayChain
from plugbid.chain.sender import Sender
from plugbid.charging.ocpp import utc
from plugbid.gateway.limits import LATE_READINGS_SECONDS
from plugbid.gateway.metering import RegisterReading
from plugbid.gateway.store import ENROLLED, SlotLoad, Store
from plugbid.live.deployment import LiveDeployment
from plugbid.markets import CONTRACTS, options_for
from plugbid.progress import Progress
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.structs import Standing, local_wh_of
from plugbid.workers.spot.dispatcher import Dispatcher
from plugbid.workers.spot.meter import Meter
from plugbid.workers.spot.operator import Operator
from plugbid.workers.spot.prices import PriceSource
from tests.gateway.garage import ANN, BOB, CAT, DAY, HOUR, Garage, open_market
from tests.live.test_rollbacks import roll_back

CHANGES = ((Sender, "send_batches"), (Store, "conclude"), (Store, "conclude_mandate"))


class Killed(Exception):
    pass


def finishes(worker, fatal_moment, monkeypatch):
    """Whether a step ends before it is killed. Each change has two moments for that: just before it, and just after."""
    moments = count()

    def pass_by():
        if next(moments) == fatal_moment:
            raise Killed

    def mortal(change):
        def changed(*arguments):
            pass_by()
            result = change(*arguments)
            pass_by()
            return result

        return changed

    with monkeypatch.context() as patch, suppress(Killed):
        for owner, name in CHANGES:
            patch.setattr(owner, name, mortal(getattr(owner, name)))
        worker.step()
        return True
    return False


def test_each_mandate_is_enrolled_and_each_stay_billed_once_wherever_a_worker_is_killed(tmp_path, monkeypatch):
    market = open_market()
    chain, fleet, site = market.chain, market.view.fleet, Garage(tmp_path / "garage", market)
    station, store = site.stations[0], site.store
    workers = (
        lambda: Operator(fleet, chain.operator, site.config, store),
        lambda: Meter(fleet, chain.meter, store),
    )
    for moment in count():
        store.add_mandate(*fleet.sign(market.mandate(CAT, moment), CAT))
        arrival, site.clock.now = site.clock.now, site.clock.now + HOUR
        stay = station.plug_in(str(moment), 1, "ann", arrival, [RegisterReading(arrival, 0)])
        station.plug_out(stay, site.clock.now, [RegisterReading(site.clock.now, 1000)])
        site.clock.now += LATE_READINGS_SECONDS
        chain.node.advance_to(site.clock.now + 1)
        have_finished = []
        for started in workers:
            have_finished.append(finishes(started(), moment, monkeypatch))
            started().step()
        if all(have_finished):
            break

    assert moment == 6, "The operator publishes, enrols and notes it, and may die before or after each."
    assert list(store.mandate_outcomes(CAT.address).values()) == [ENROLLED] * 7 and not store.unbilled()
    assert [event.args["bill"]["energyWh"] for event in fleet.events(abi.StayBilled)] == [1000] * 7
    site.close()


@pytest.fixture
def site(tmp_path):
    """On a chain of its own."""
    with closing(Garage(tmp_path / "garage", open_market())) as made:
        yield made


def meter_of(site):
    return Meter(site.market.view.fleet, site.market.chain.meter, site.store)


def stay_for_an_hour(site, tag, wh):
    station, arrival, site.clock.now = site.stations[0], site.clock.now, site.clock.now + HOUR
    stay = station.plug_in(str(arrival), 1, tag, arrival, [RegisterReading(arrival, 0)])
    station.plug_out(stay, site.clock.now, [RegisterReading(site.clock.now, wh)])
    site.clock.now += LATE_READINGS_SECONDS
    site.market.chain.node.advance_to(site.clock.now + 1)


def billed_wh(site):
    return [event.args["bill"]["energyWh"] for event in site.market.view.fleet.events(abi.StayBilled)]


def test_two_cars_share_the_sun_of_the_slots_in_which_the_sites_meter_was_heard(site):
    """They draw 8 and 4 kW for an hour. The building gives 6 kW, takes 1 kW, is silent, and gives 20 kW."""
    arrival, node, stays = site.clock.now, site.market.chain.node, []
    for station, tag in zip(site.stations, ("ann", "bob"), strict=True):
        stays.append(station.plug_in(tag, 1, tag, arrival, [RegisterReading(arrival, 0)]))
    site.clock.now += HOUR
    for station, stay, wh in zip(site.stations, stays, (8000, 4000), strict=True):
        station.plug_out(stay, site.clock.now, [RegisterReading(site.clock.now, wh)])
    for slot, power_w in {0: -6000, 1: 1000, 3: -20_000}.items():
        site.store.save_load(stays[0].site, arrival // 900 + slot, SlotLoad(power_w * 900, 900, False))
    node.advance_to(site.clock.now + HOUR)
    meter_of(site).step()
    billed = [event.args["stay"] for event in site.market.view.fleet.events(abi.StayBilled)]
    assert local_wh_of(billed).tolist() == [1000, 0, 0, 2000, 500, 0, 0, 1000]


@pytest.mark.slow
@pytest.mark.parametrize("are_restarted", [False, True])
def test_the_workers_redo_what_a_rollback_has_undone(devnet, tmp_path, are_restarted):
    market = open_market(ReplayChain(CONTRACTS, Progress(), devnet.url, tmp_path / "deployments"))
    chain, fleet, view = market.chain, market.view.fleet, market.view
    rows = "".join(f"{utc(market.start + HOUR * hour)},200\n" for hour in range(72))
    (tmp_path / "prices.csv").write_text(f"time,price (EUR/MWh)\n{rows}")
    options = options_for("spot", {"prices": tmp_path / "prices.csv", "timezone": "UTC"})

    def started():
        dispatcher = Dispatcher(
            LiveDeployment(chain.node, chain.deployment), chain.dispatcher, PriceSource.of(options), "main"
        )
        return dispatcher, Operator(fleet, chain.operator, site.config, site.store), meter_of(site)

    def done():
        view.refresh()
        has_mandate = view.mandate(CAT.address, site.clock.now) is not None
        is_priced = view.is_priced((market.start + 2 * DAY) // 900)
        return billed_wh(site), has_mandate, is_priced, len(fleet.events(abi.SiteLimitSet))

    with closing(Garage(tmp_path / "garage", market)) as site:
        stay_for_an_hour(site, "ann", 1000)
        meter_of(site).step()
        site.clock.now += DAY + 13 * HOUR
        stay_for_an_hour(site, "ann", 2000)
        site.store.add_mandate(*fleet.sign(market.mandate(CAT), CAT))
        snapshot, workers = chain.node.request("evm_snapshot"), started()
        for worker in (*workers, workers[0]):
            worker.step()
        assert done() == ([1000, 2000], True, True, 1)
        roll_back(chain.node, snapshot)
        assert done() == ([1000], False, False, 0)
        for worker in 2 * (started() if are_restarted else workers):
            worker.step()
        assert done() == ([1000, 2000], True, True, 1) and not site.store.unbilled()


def test_a_restored_store_bills_its_new_stays_and_none_of_the_old_again(site, tmp_path):
    def copy(source, target):
        with closing(sqlite3.connect(source)) as one, closing(sqlite3.connect(target)) as other:
            one.backup(other)

    stay_for_an_hour(site, "ann", 1000)
    copy(site.config.store, tmp_path / "backup.sqlite")
    stay_for_an_hour(site, "ann", 2000)
    meter_of(site).step()
    for wh in (3000, 4000):
        copy(tmp_path / "backup.sqlite", site.config.store)
        site.restart()
        stay_for_an_hour(site, "ann", wh)
        for _ in range(2):
            meter_of(site).step()
    assert billed_wh(site) == [1000, 2000, 3000, 4000] and not site.store.unbilled()


def test_a_register_that_runs_wild_does_not_hold_up_the_bills_of_others(site):
    station, now = site.stations[1], site.clock.now
    wild = station.plug_in("wild", 1, "bob", now, [RegisterReading(now, 1000 * step) for step in range(9000)])
    station.plug_out(wild, now + 60, [])
    stay_for_an_hour(site, "ann", 1000)
    meter_of(site).step()
    assert billed_wh(site) == [106_875, 1000]


def test_a_reserve_is_kept_for_a_stay_that_a_silent_charger_has_yet_to_report(site):
    chain, view, arrival, meter = site.market.chain, site.market.view, site.clock.now, meter_of(site)

    def is_held_after(seconds, key):
        site.clock.now += seconds
        chain.node.advance_to(site.clock.now + 1)
        asyncio.run(site.gateway.look())
        meter.step()
        view.refresh()
        return view.fleet.enrolment(key.address, 0)["standing"] == Standing.ENROLLED

    def revoke(key):
        chain.node.advance_to(site.clock.now + 60)
        chain.node.give_gas(key.address)
        view.fleet.revoke(Sender(chain.node, key), 0)

    site.settle(but=[0])
    revoke(ANN)
    assert is_held_after(HOUR, ANN)
    site.settle()
    assert is_held_after(1, ANN)
    stay = site.stations[0].plug_in("queued", 1, "ann", arrival, [RegisterReading(arrival, 0)])
    site.stations[0].plug_out(stay, arrival + 900, [RegisterReading(arrival + 900, 1000)])
    assert not is_held_after(600, ANN) and billed_wh(site) == [1000]

    site.stations[0].reach(False)
    revoke(BOB)
    assert is_held_after(2 * DAY, BOB) and not is_held_after(600, BOB)
