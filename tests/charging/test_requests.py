import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plugbid.charging.ocpp import VERSIONS, Charger
from plugbid.charging.schedule import Schedule
from plugbid.errors import InputError
from tests.charging.protocol import delivered_wh, followed, timetable_of

NOON = 1_579_694_400


def stay(*energy_wh, arrives=0, leaves=3600, rating_w=7400):
    by_slot = {NOON + 900 * slot: wh for slot, wh in enumerate(energy_wh)}
    return Schedule("van", NOON + arrives, NOON + leaves, by_slot, 900, rating_w, rating_w)


def limits(schedule, **charger):
    periods = timetable_of(Charger("1.6", **charger).request(schedule))["chargingSchedulePeriod"]
    return [(period["startPeriod"], period["limit"]) for period in periods]


@st.composite
def cases(draw):
    version, arrives = draw(st.sampled_from(VERSIONS)), draw(st.integers(0, 899))
    leaves, charge_w = arrives + draw(st.integers(1, 9000)), draw(st.integers(100, 50_000))
    discharge_w, energy_wh = draw(st.integers(0, 50_000)) * (version == "2.1"), {}
    for slot in range(0, leaves, 900):
        seconds = min(slot + 900, leaves) - max(slot, arrives)
        least, most = -(discharge_w * seconds // 3600), charge_w * seconds // 3600
        small = st.integers(max(least, -300), min(most, 300))
        energy_wh[NOON + slot] = draw(st.sampled_from([0, least, most]) | small | st.integers(least, most))
    schedule = Schedule("van", NOON + arrives, NOON + leaves, energy_wh, 900, charge_w, discharge_w)
    return Charger(version, draw(st.sampled_from([0, 1380, 4140, 11_000]))), schedule


@settings(max_examples=200)
@given(cases())
def test_a_profile_delivers_each_slots_energy_within_the_stay_and_between_the_minimum_and_the_rating(case):
    charger, schedule = case
    request = charger.request(schedule)
    start, watts = followed(request, charger.version)
    assert (start, start + len(watts)) == (schedule.arrival, schedule.departure)
    for running, rating_w in ((watts[watts > 0], schedule.max_charge_w), (-watts[watts < 0], schedule.max_discharge_w)):
        assert np.all((min(charger.min_power_w, rating_w) <= running) & (running <= rating_w))
    delivered = delivered_wh(request, charger.version)
    rounding_wh = max(900, charger.min_power_w) / 2 / 3600 + 1e-9
    assert delivered.keys() <= {slot for slot, wh in schedule.energy_wh.items() if wh}
    assert {slot: delivered.get(slot, 0) for slot in schedule.energy_wh} == pytest.approx(
        schedule.energy_wh, abs=rounding_wh
    )


def test_energy_below_the_minimum_runs_at_the_minimum_for_part_of_the_slot():
    assert limits(stay(115)) == [(0, 1380), (300, 0)]
    assert limits(stay(115), min_power_w=0) == [(0, 460), (900, 0)]


def test_short_runs_in_neighbouring_slots_join():
    assert limits(stay(115, 115, 115, 1000)) == [(0, 0), (600, 1380), (1200, 0), (2400, 1380), (2700, 4000)]


def test_a_slot_partly_inside_the_stay_is_delivered_while_plugged_in():
    assert limits(stay(500, 0, 100, arrives=600, leaves=1860)) == [(0, 6000), (300, 0), (1200, 6000)]


def test_a_schedule_beyond_the_rating_or_the_stay_is_refused():
    for schedule in (stay(1851), stay(0, 1, leaves=900)):
        with pytest.raises(InputError, match="do not allow"):
            limits(schedule)


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_an_older_version_refuses_discharge(version):
    with pytest.raises(InputError, match=f"discharges, which OCPP {version} cannot"):
        Charger(version).request(stay(1000, -500))


@pytest.mark.parametrize("version", VERSIONS)
def test_a_profile_is_a_default_for_the_stay_alone_unless_it_names_its_transaction(version):
    key = "csChargingProfiles" if version == "1.6" else "chargingProfile"
    default, bound = (Charger(version, transaction=each).request(stay(1000)) for each in (None, "41"))
    followed(bound, version)
    assert default[key]["chargingProfilePurpose"] == "TxDefaultProfile" and "transactionId" not in default[key]
    assert (default[key]["validFrom"], default[key]["validTo"]) == ("2020-01-22T12:00:00Z", "2020-01-22T13:00:00Z")
    assert (bound[key]["chargingProfilePurpose"], str(bound[key]["transactionId"])) == ("TxProfile", "41")


@pytest.mark.parametrize(("version", "transaction"), [("2.0", None), ("1.6", "abc"), ("2.1", "x" * 37), ("2.1", "")])
def test_what_no_charger_would_take_is_refused(version, transaction):
    with pytest.raises(InputError):
        Charger(version, transaction=transaction)
