"""Drivers who tell nothing, or only when they leave. All sessions here are invented."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from plugbid import api
from plugbid.errors import InputError
from plugbid.sites.control import control
from plugbid.sites.habits import expected
from plugbid.sites.headroom import headroom_w
from plugbid.sites.history import History, PastStays
from plugbid.sites.model import READINESS_NAMES, UNKNOWN, Prices, Site, Tariff, Vehicles
from tests.sites.random_sites import HOUR, random_days
from tests.spot.files import plan
from tests.spot.test_rolling import before, rolled, told

DAY = 24 * HOUR
NOW = 60 * DAY + 18 * HOUR
CHEAP_NIGHTS = np.tile(np.repeat([60_000, 30_000, 90_000], [4, 16, 76]), 64)
"""Cheapest from 01:00 to 05:00."""


def evenings(hours, **columns):
    """A driver who came at 18:00 on each of the last days, and stayed for these hours."""
    arrival = NOW - DAY * np.arange(len(hours), 0, -1)
    columns = {"driver": 7, "energy_wh": 10_000, "power_w": 7_000} | columns
    if "stated_hours" in columns:
        columns["stated_departure"] = arrival + HOUR * columns.pop("stated_hours")
    return PastStays.of(arrival=arrival, departure=arrival + HOUR * np.array(hours), **columns)


def car(**columns):
    silent = {"stated_departure": UNKNOWN, "requested_wh": UNKNOWN, "max_charge_w": 7_000, "driver": 7}
    return Vehicles.of(arrival=[NOW], **silent | columns)


def kwh_by(hours, past, site=None, prices=CHEAP_NIGHTS, **columns):
    """What a car that has just come is offered within each of these hours from now."""
    made = control(site or Site("a"), Tariff(Prices(0, prices, prices)), car(**columns), History(stays=past), NOW)
    return [made.joules[made.times[made.period] < NOW + HOUR * each].sum() / 3.6e6 for each in hours]


def test_a_regular_driver_waits_for_the_night_and_a_newcomer_does_not():
    regular = evenings([13] * 30)
    evening, morning = kwh_by([6, 12], regular)
    assert evening == 0 and morning >= 28
    assert kwh_by([2], evenings([])) == [14]
    assert kwh_by([2], regular, driver=8)[0] > 10


def test_a_change_of_habit_is_followed_within_days():
    assert kwh_by([2], evenings([13] * 30 + [3] * 6))[0] > 5


def test_a_guess_never_stops_a_charge_and_a_drivers_own_limit_does():
    regular = evenings([13] * 30)
    assert kwh_by([36], regular, believed_wh=5_000)[0] > 90
    assert kwh_by([36], regular, requested_wh=12_000) == [pytest.approx(12)]


def test_the_safer_of_the_sites_readiness_and_the_drivers_holds():
    past = evenings([13] * 14 + [3] + [13] * 10)
    by_site = [kwh_by([3], past, Site("a", readiness=each))[0] for each in range(len(READINESS_NAMES))]
    assert by_site == sorted(by_site) and (by_site[0], by_site[-1]) == (0, 21)
    assert kwh_by([3], past, Site("a", readiness=0), readiness=3) == kwh_by([3], past, Site("a", readiness=3))


def test_one_setting_suits_any_currency():
    past = evenings([13, 13, 5, 13, 9, 13, 13] * 3)
    assert kwh_by(range(14), past) == kwh_by(range(14), past, prices=150 * CHEAP_NIGHTS)


@pytest.mark.parametrize("requested_wh", [10_000, UNKNOWN])
def test_a_stated_departure_is_trusted_as_far_as_it_has_held(requested_wh):
    stated = {"stated_departure": NOW + 13 * HOUR, "requested_wh": requested_wh}
    assert kwh_by([5], evenings([13] * 10, stated_hours=13), **stated) == [0]
    assert kwh_by([5], evenings([5] * 10, stated_hours=13), **stated)[0] >= 10


def test_a_slow_car_and_its_taper_are_learnt():
    stated = {"stated_departure": NOW + 9 * HOUR, "requested_wh": 7_000}
    assert kwh_by([8, 9], evenings([9] * 3), **stated) == pytest.approx([7, 7])
    assert kwh_by([9], evenings([9] * 3, power_w=3_500), **stated) == [pytest.approx(14)]  # it takes half of that
    assert kwh_by([7], evenings([9] * 3, slow_seconds=2 * HOUR), **stated) == [pytest.approx(7)]


def test_a_long_stay_ends_by_the_local_clock():
    """The clocks in Oslo went forward on 31 March 2019, and the driver still leaves at 07:00."""
    oslo = Site("a", timezone="Europe/Oslo")
    arrival = [int(dt.datetime.fromisoformat(f"2019-03-{day}T18:00+01:00").timestamp()) for day in range(11, 29)]
    past = PastStays.of(arrival=arrival, departure=np.add(arrival, 13 * HOUR), driver=7, energy_wh=9_000, power_w=7_000)
    now = int(dt.datetime.fromisoformat("2019-04-02T18:00+02:00").timestamp())
    assert expected(oslo, replace(car(), arrival=np.array([now])), past, now) == [(now + 13 * HOUR, 9_000, 18)]


KINDS = [{}, {"taper": True, "peak_price": 3_000_000}, {"wired": True, "max_starts": 2}, {"limit_w": None}]


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("tells", ["nothing", "departure"])
def test_a_stays_real_departure_and_energy_change_no_slot_before_they_could_be_seen(tells, kind):
    timeline, part = random_days(11, 14, **kind)
    stays = told(part.stays, driver=np.arange(14) % 3, minimum_wh=np.zeros(14, dtype=int))
    part, stay = replace(part, stays=stays, told=tells), 6 + int(stays.requested_wh[6:].argmax())
    whole, chosen = rolled(timeline, part), np.arange(14) == stay
    assert (whole.by_stay(whole.wh) <= stays.requested_wh).all() and whole.wh.sum() > 0.6 * stays.requested_wh.sum()

    leaves = (stays.arrival[stay] + 3 * stays.departure[stay]) // 4
    wanted_wh = whole.of(stay).sum() // 2
    seen_at = min(leaves // 900, stays.first_slot[stay] + np.searchsorted(whole.of(stay).cumsum(), wanted_wh))
    changed = told(stays, requested_wh=np.where(chosen, wanted_wh, stays.requested_wh))
    other = rolled(timeline, replace(part, stays=replace(changed, departure=np.where(chosen, leaves, stays.departure))))
    assert before(other, seen_at) == before(whole, seen_at) != []
    assert other.of(stay).sum() <= wanted_wh


def test_a_buildings_later_load_changes_no_earlier_slot():
    timeline, part = random_days(4, 10, peak_price=3_000_000)
    part, later = replace(part, told="nothing"), np.arange(len(part.building_w)) >= 170
    whole, other = (rolled(timeline, replace(part, building_w=part.building_w + more * later)) for more in (0, 7_000))
    assert before(whole, 170) == before(other, 170) != [] and before(whole, 1_000) != before(other, 1_000)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two drivers for three weeks. One of them sometimes leaves again in the evening."""
    folder, first = tmp_path_factory.mktemp("habits"), dt.datetime.fromisoformat("2026-02-02T00:00Z")
    rows = ["driver,arrival,departure,energy_kwh,max_charge_kw"]
    for day in range(21):
        for driver, hours in (("regular", 13), ("restless", 3 if day % 5 == 4 else 14)):
            times = [(first + dt.timedelta(day, hours=18 + each)).isoformat() for each in (0, hours)]
            rows.append(f"{driver},{times[0]},{times[1]},{8 + day % 4},7")
    (folder / "sessions.csv").write_text("\n".join(rows))
    prices = [
        f"{(first + dt.timedelta(hours=hour)).isoformat()},{CHEAP_NIGHTS[4 * hour] / 1000}" for hour in range(552)
    ]
    (folder / "prices.csv").write_text("\n".join(["time,price (EUR/MWh)", *prices]))
    return {"sessions": folder / "sessions.csv", "prices": folder / "prices.csv"}


def test_a_file_that_names_drivers_over_weeks_gets_both_answers_and_the_curve(files):
    outcome = api.plan("spot", **files)
    everything, nothing = outcome.summary["answers"].values()
    assert "If drivers tell everything" in outcome.verdict[0] and "If drivers tell nothing" in outcome.verdict[0]
    assert everything["saving"] > nothing["saving"] > 0 and everything["shortfall_kwh"] == 0
    curve = outcome.tables["readiness"]
    assert list(curve["readiness"]) == ["thrifty", "balanced", "careful"] and curve["saving"][1] == nothing["saving"]
    assert curve["saving"][0] > curve["saving"][2] and curve["shortfall_kwh"][0] >= curve["shortfall_kwh"][2]
    assert api.plan("spot", **files, told="nothing").summary["site_bill"] == nothing["site_bill"]


def test_sessions_before_the_first_day_are_learnt_from(files, tmp_path):
    lines = files["sessions"].read_text().splitlines()
    (tmp_path / "last.csv").write_text("\n".join([lines[0], *lines[-4:]]))
    flags = {"prices": files["prices"], "from_": "2026-02-21", "told": "nothing"}
    learnt, fresh = (api.plan("spot", sessions=each, **flags) for each in (files["sessions"], tmp_path / "last.csv"))
    assert learnt.summary["site_bill"] < 0.8 * fresh.summary["site_bill"]
    assert any("38 of them from before the first day" in note for note in learnt.notes)


def test_a_table_gives_a_site_its_readiness_unless_the_flag_does(files, tmp_path):
    def bill(cell, **flags):
        (tmp_path / "sites.csv").write_text(f"site,limit_kw,readiness\ngarage,20,{cell}")
        short = {"from_": "2026-02-21", "told": "nothing", "sites": tmp_path / "sites.csv"}
        return api.plan("spot", **files, **short, **flags).summary["site_bill"]

    assert bill("At-once") > bill("") == bill("at-once", readiness="balanced")
    with pytest.raises(InputError, match="It is 'bold', but it should be 'thrifty'"):
        bill("bold")


@pytest.mark.parametrize("flag", ["told", "readiness"])
def test_a_word_that_is_not_on_the_scale_is_refused(files, flag):
    with pytest.raises(InputError, match=f"--{flag}"):
        api.plan("spot", **files, **{flag: "some"})


def test_headroom_is_kept_by_the_local_clock():
    """The clocks in Oslo went forward on 31 March 2019. By 18:30, the one driver has come, as on every day before."""
    arrival = [int(dt.datetime.fromisoformat(f"2019-03-{day}T18:00+01:00").timestamp()) for day in range(11, 30)]
    past = PastStays.of(arrival=arrival, departure=np.add(arrival, 13 * HOUR), energy_wh=9_000, power_w=7_000)

    def kept_tonight(time):
        now = int(dt.datetime.fromisoformat(f"2019-04-01T{time}+02:00").timestamp())
        return headroom_w(past, now, 11_000, "Europe/Oslo")[: 4 * 16].any()

    assert kept_tonight("17:30") and not kept_tonight("18:30")


def test_the_curve_of_a_long_run_still_learns_from_before_the_first_day(files, monkeypatch):
    flags = {"from_": "2026-02-17", "told": "nothing"}
    monkeypatch.setattr("plugbid.spot.solver.trials._STAYS_IN_A_CURVE", 6)
    curve = api.plan("spot", **files, **flags).summary["readiness"]
    alone = api.plan("spot", **files, **flags | {"from_": "2026-02-19"}).summary["answers"]["nothing"]
    assert curve[1] == alone and alone["saving"] > 0


def test_both_answers_are_as_planned_whatever_the_meters_read(files, tmp_path):
    (tmp_path / "meters.csv").write_text("vehicle_id,start,energy_wh\nrow-42,2026-02-22T18:00Z,1000")
    flags = {"from_": "2026-02-22", "told": "nothing"}
    planned, metered = (
        api.plan("spot", **files, **flags, **more) for more in ({}, {"meters": tmp_path / "meters.csv"})
    )
    assert metered.summary["answers"] == planned.summary["answers"] and metered.summary["delivered_kwh"] == 1
    assert "not as metered" in metered.verdict[0] and "metered" not in planned.verdict[0]


@pytest.mark.parametrize(
    ("stated", "cause"),
    [("", "Needed more power than its charger was known to have"), ("11 07:00", "Too short a stay for its charger")],
)
def test_a_silent_drivers_shortfall_is_not_blamed_on_waiting_or_on_what_nobody_was_told(tmp_path, stated, cause):
    header = "vehicle_id,arrival,departure,energy_kwh,max_charge_kw,stated_departure"
    outcome = plan(tmp_path, [f"a,10 18:00,10 19:00,20,7,{stated}"], header=header, told="nothing")
    (section,) = (each for each in outcome.sections if each.title == "Shortfalls")
    assert section.blocks[0].rows[0][-2:] == [13, cause] and "same share" not in section.text
    assert any("as a newcomer's" in note for note in outcome.notes)


@pytest.mark.parametrize(("told", "knew"), [("all", "The plan knew how much"), ("nothing", "No plan knew when")])
def test_a_run_says_what_its_plan_knew(files, told, knew):
    assert any(note.startswith(knew) for note in api.plan("spot", **files, told=told).notes)
