"""Each reported oddity of real chargers, in each version that has it, over a real WebSocket and to a real bill.

All share one night. Each car comes an hour before the cheap hours, wants 11 kWh, and should pay 0.10 for each.
"""

import datetime as dt
from types import SimpleNamespace

import pytest

from plugbid.simulation.oddities import Oddity
from plugbid.spot.onchain import abi
from plugbid.workers.spot.meter import Meter
from tests.gateway.garage import HOUR, Garage, open_market
from tests.gateway.nights import VERSIONS, assert_valid, charger, entries, notices, play, trip, unbilled_wh

CASES = [(oddity, version) for oddity in Oddity for version in VERSIONS if oddity.exists_in(version)]
DEAR_WH = {Oddity.IGNORES_PROFILES: 1833}
"""What is drawn at 0.30 before the gateway can know: two readings' worth."""

pytestmark = pytest.mark.slow
both = pytest.mark.parametrize("version", VERSIONS)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    market = open_market()
    chargers = {case: charger(f"{case[0]}@{case[1]}", case[1], case[0]) for case in CASES}
    folder, own = tmp_path_factory.mktemp("night") / "garage", list(chargers.values())
    site = Garage(folder, market, limit_kw=600, chargers=entries(own), site={"margin_minutes": 0})
    arrival = site.clock.now = market.start + HOUR
    trips = {
        case: trip(each, arrival + 300, arrival + 3 * HOUR) for case, each in chargers.items() if not each.is_cut_off
    }
    play(site, own, list(trips.values()), arrival + 3 * HOUR + 300)
    market.chain.node.advance_to(site.clock.now + HOUR)
    stays = site.store.unbilled()
    Meter(market.view.fleet, market.chain.meter, site.store).step()
    by_number = {each.args["stay"]["number"]: each.args["bill"] for each in market.view.fleet.events(abi.StayBilled)}
    bills = [(stay.charger, by_number[site.store.number_of(stay)]) for stay in stays]
    yield SimpleNamespace(site=site, chargers=chargers, trips=trips, bills=bills)
    site.close()


def profiles(night, oddity, version):
    sent = [payload for action, payload in night.chargers[oddity, version].requests if action == "SetChargingProfile"]
    found = [each.get("csChargingProfiles") or each["chargingProfile"] for each in sent]
    return [each | (each["chargingSchedule"] if version == "1.6" else each["chargingSchedule"][0]) for each in found]


@pytest.mark.parametrize(("oddity", "version"), [case for case in CASES if case[0] != Oddity.ABSENT])
def test_the_car_is_charged_in_the_cheap_hours_and_billed_once_for_all_of_it(night, oddity, version):
    own, drawn_wh = night.chargers[oddity, version], night.trips[oddity, version].car.charged_wh
    (bill,) = [bill for name, bill in night.bills if name == own.name]
    assert bill["energyWh"] == pytest.approx(drawn_wh, abs=1) and not unbilled_wh(night.site.store)[own.name]
    assert 10_900 <= drawn_wh <= (14_000 if oddity == Oddity.UNDERRATED else 12_000)
    if oddity != Oddity.UNDERRATED:
        assert bill["energyCost"] == pytest.approx(100 * drawn_wh + 200 * DEAR_WH.get(oddity, 0), abs=1000)
    assert_valid(own)


@both
def test_the_operator_is_told_of_what_needs_attention_and_of_nothing_else(night, version):
    told = {oddity: notices(night.site, f"{oddity}@{version}") for oddity in Oddity if oddity.exists_in(version)}
    assert {oddity: set(kinds) for oddity, kinds in told.items() if kinds} == {
        Oddity.REBOOTS: {"reboots"},
        Oddity.IGNORES_PROFILES: {"turns"},
        Oddity.NO_PROFILES: {"turns"},
        Oddity.ABSENT: {"absent"},
        Oddity.HOUR_BEHIND: {"clock"},
        Oddity.UNDERRATED: {"rating", "turns"} if version == "1.6" else {"rating"},
    }
    assert "60 minutes behind" in told[Oddity.HOUR_BEHIND]["clock"]
    assert "never connected, so the other chargers do without 11.0 of 600 kW" in told[Oddity.ABSENT]["absent"]
    faults = [each.fault for each in night.site.store.journal.faults() if each.charger == f"faults@{version}"]
    assert "GroundFailure" in faults[0]


@both
def test_a_stay_under_a_clock_an_hour_behind_has_its_true_times(night, version):
    (stay,) = [each for each in night.site.store.billed() if each.charger == f"hour-behind@{version}"]
    own = night.trips[Oddity.HOUR_BEHIND, version]
    assert (stay.arrival, stay.departure) == (own.arrival, own.departure)


@both
def test_profiles_begin_in_the_past_and_are_of_a_kind_that_the_charger_takes(night, version):
    first = next(each for each in profiles(night, Oddity.SECOND_BEHIND, version) if "transactionId" in each)
    slot_began = night.trips[Oddity.SECOND_BEHIND, version].arrival // 900 * 900
    assert dt.datetime.fromisoformat(first["startSchedule"]).timestamp() <= slot_began - 60
    kinds = [each["chargingProfileKind"] for each in profiles(night, Oddity.RELATIVE_ONLY, version)]
    assert kinds[0] == "Absolute" and set(kinds[1:]) == {"Relative"}
    assert min(each["chargingSchedulePeriod"][0]["limit"] for each in profiles(night, Oddity.NO_ZERO, version)) == 6


def test_a_limit_has_the_unit_and_the_phases_of_the_hardware(night):
    def periods(*case):
        return [period for each in profiles(night, *case) for period in each["chargingSchedulePeriod"]]

    assert max((each["limit"], each["numberPhases"]) for each in periods(Oddity.FALSE_ROTATION, "1.6")) == (32, 1)
    assert {each["chargingRateUnit"] for each in profiles(night, Oddity.DC, "2.0.1")} == {"W"}
    assert not any("numberPhases" in each for each in periods(Oddity.DC, "2.0.1"))
