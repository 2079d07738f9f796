"""A site's whole bill and its wiring, in cases with a known answer. Those in site_cases/ are synthetic."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from plugbid import api
from plugbid.errors import InputError
from tests.spot.files import load_kw, plan

CASES = Path(__file__).parent / "site_cases"
CARS = "vehicle_id,arrival,departure,energy_kwh,max_charge_kw"
ONE = ["a,10 18:00,11 06:00,11,11"]


def case(name):
    return api.plan("spot", CASES / name / "scenario.toml")


def added(summary, bill="site_bill"):
    """What charging adds to the site's bill."""
    return summary[bill] - summary["building_bill"]


def causes(outcome):
    (table,) = next(section for section in outcome.sections if section.title == "Shortfalls").blocks
    return {row[0]: row[-1] for row in table.rows}


@pytest.mark.parametrize(
    ("name", "cost", "plain_cost", "more"),
    [
        ("network-fee-by-hour", 1.00, 1.40, {}),
        ("subsidy-and-vat", 9.4375, 9.4375 + 1.50, {}),
        ("solar-surplus", 1.60, 3.925, {"peak_kw": 0}),
        ("discharge-into-building", -0.10, 1.15, {"battery_wear": 0.40}),
        ("hourly-capacity-tariff", 6.84, 7.20 + 5 * 9, {"billed_peak_kw": 4, "starts_per_stay": 1}),
        ("peak-floor", 0.75, 3.75 + 4 * 4.9, {"peak_kw": 2.5, "peak_cost": 10}),
        ("same-phase", 1.104, 1.472, {"peak_kw": 3.68}),
        ("nested-circuits", 1.45, 2.20, {"peak_kw": 15, "sites": 1}),
        ("losses", 2.50, 2.50, {"battery_wear": 0, "delivered_kwh": 10}),
        ("rating-from-stated-stay", 6, 6, {"delivered_kwh": 30}),
    ],
)
def test_a_case_has_its_right_value(name, cost, plain_cost, more):
    summary = case(name).summary
    assert added(summary) + summary["battery_wear"] == pytest.approx(cost, abs=1e-3)
    assert added(summary, "foresight_site_bill") + summary["foresight_wear"] == pytest.approx(cost, abs=1e-3)
    assert summary["foresight_cost"] + summary["foresight_wear"] == pytest.approx(cost, abs=1e-3)
    assert added(summary, "plain_site_bill") == pytest.approx(plain_cost, abs=1e-3)
    assert {key: summary[key] for key in more} == pytest.approx(more) and summary["shortfall_kwh"] == 0


@pytest.mark.parametrize("cap", ["1", ""])
def test_no_start_is_made_beyond_the_cap_or_for_a_trifle(tmp_path, cap):
    """One run at full power costs 2.657. Turning down in its dearer slots saves a little more."""
    shutil.copytree(CASES / "no-pauses", tmp_path, dirs_exist_ok=True)
    sessions = tmp_path / "sessions.csv"
    sessions.write_text(sessions.read_text().replace(",11,1", f",11,{cap}"))
    summary = api.plan("spot", tmp_path / "scenario.toml").summary
    assert summary["starts_per_stay"] == 1 and summary["delivered_kwh"] == 33 and 2.64 < summary["site_bill"] <= 2.657


def test_a_cap_on_starts_holds_where_a_second_start_would_pay(tmp_path):
    for cap, starts in ((1, 1), (2, 2)):
        sessions = [f"a,10 18:00,11 06:00,22,11,{cap}"]
        outcome = plan(
            tmp_path, sessions, header=f"{CARS},max_starts", prices=lambda h: 10 if h // 1 in (19, 28) else 90
        )
        assert (outcome.summary["starts_per_stay"], outcome.summary["delivered_kwh"]) == (starts, 22)


def test_a_car_with_one_start_still_keeps_under_the_peak_and_finds_the_sun(tmp_path):
    header = f"{CARS},max_starts"
    assert plan(tmp_path, ["a,10 18:00,11 06:00,24,11,1"], header=header, peak_price=5).summary["peak_kw"] == 2
    load = "time,load_kw\n" + "\n".join(f"{hour:02}:00,{-11 if hour == 12 else 0}" for hour in range(24))
    flags = {"header": header, "base_load": load, "scenario": "[market]\nnetwork_charge = 0.2"}
    assert added(plan(tmp_path, ["a,10 09:00,11 06:00,11,11,1"], **flags).summary) == pytest.approx(11 * 0.09)


def test_a_limit_under_the_minimum_power_gives_nothing_and_says_why():
    outcome = case("limit-under-minimum")
    assert outcome.summary["delivered_kwh"] == 0 and "less than a charger's minimum power" in outcome.verdict[-1]
    assert causes(outcome) == {"a": "The limit of 2.5 kW at site, under the charger's minimum"}


def test_a_one_phase_car_has_a_one_phase_minimum_at_a_three_phase_site(tmp_path):
    flags = {"header": f"{CARS},phase", "scenario": "[sites]\nlimit_kw = 2.5\nphases = 3"}
    assert plan(tmp_path, [f"{ONE[0]},L2"], **flags).summary["delivered_kwh"] == 11


def test_a_car_of_unknown_phase_counts_on_each_and_still_charges(tmp_path):
    sessions = ["a,10 18:00,11 06:00,11,7.4", "b,10 18:00,11 06:00,11,7.4"]
    outcome = plan(tmp_path, sessions, header=CARS, scenario="[sites]\nlimit_a = 16\nphases = 3")
    assert (outcome.summary["peak_kw"], outcome.summary["delivered_kwh"]) == (3.68, 22)
    assert "The phase is not known in 2 sessions" in " ".join(outcome.notes)


def cooperative(tmp_path, data, **flags):
    (tmp_path / "scenario.toml").write_text(
        "[sites]\nlimit_kw = 43\npeak_price = 6\npeak_minutes = 60\n[market]\nnetwork_charge = 0.03\nvat = 0.25\n"
        '[[market.network_periods]]\nhours = [[6, 22]]\ndays = ["mon", "tue", "wed", "thu", "fri"]\ncharge = 0.045'
    )
    files = {"sessions": "sites/co-op-sessions", "base_load": "sites/co-op-load", "prices": "prices/entsoe-2019"}
    files = {name: data / f"{path}.csv" for name, path in files.items()}
    return api.plan("spot", tmp_path / "scenario.toml", timezone="Europe/Oslo", **files, **flags)


@pytest.mark.slow
def test_a_housing_cooperative_whose_drivers_tell_nothing_gets_nearly_all_its_energy(tmp_path, data):
    summary = cooperative(tmp_path, data, told="nothing").summary
    assert summary["delivered_kwh"] >= 0.99 * 2_819.02 and summary["site_bill"] < summary["plain_site_bill"]


@pytest.mark.slow
def test_a_housing_cooperative(tmp_path, data):
    """The bills without chargers and with foresight are those of an independent linear program."""
    outcome = cooperative(tmp_path, data)
    summary = outcome.summary
    assert (summary["building_bill"], summary["foresight_site_bill"]) == pytest.approx((311.64, 482.70), abs=0.005)
    assert summary["site_bill"] <= 490 and summary["delivered_kwh"] == 2_819.02
    assert summary["site_bill"] == pytest.approx(sum(summary["site_bill_parts"].values()))
    assert re.search("on energy, .* on network charges, .* from the sun and .* on the peak", " ".join(outcome.verdict))


def test_the_bill_is_split_into_energy_network_and_sun():
    """All 20 kWh come from the sun, so its part cancels what they would have cost."""
    parts = case("solar-surplus").summary["site_bill_parts"]
    assert parts == pytest.approx({"energy": 20 * 0.08, "network": 20 * 0.15, "sun": -20 * 0.23, "peak": 0})


@pytest.mark.parametrize(("arrives", "beyond_kwh"), [("10 12:00", "2.00"), ("10 14:00", "6.00")])
def test_sun_beyond_the_export_limit_is_named(tmp_path, arrives, beyond_kwh):
    """The panels give 10 kW for an hour, and 4 may be exported. A car that is there takes 4 more."""
    load = "time,load_kw\n" + "\n".join(f"{hour:02}:00,{-10 if hour == 12 else 0}" for hour in range(24))
    scenario = "[sites]\nexport_limit_kw = 4\n[market]\nnetwork_charge = 0.2"
    outcome = plan(tmp_path, [f"a,{arrives},10 18:00,4,4"], header=CARS, base_load=load, scenario=scenario)
    assert f"passes the export limit at site, by {beyond_kwh} kWh" in outcome.verdict[-1]


def test_room_on_a_phase_that_is_under_the_minimum_power_adds_no_start(tmp_path):
    """In the cheap hour the three-phase car leaves 4 A of each phase, which the others cannot use."""
    sessions = [f"{on},10 18:00,11 06:00,3.68,3.68,{on}" for on in ("L1", "L2")]
    sessions.append("all,10 18:00,11 06:00,11.04,11.04,L1+L2+L3")
    flags = {"header": f"{CARS},phase", "scenario": "[sites]\nlimit_a = 20\nphases = 3"}
    summary = plan(tmp_path, sessions, prices=lambda hour: 50 if hour // 1 == 26 else 100, **flags).summary
    assert (summary["starts_per_stay"], summary["shortfall_kwh"]) == (1, 0)


def test_whole_wh_keep_each_phase_and_circuit(tmp_path):
    """25 A are 1,437.5 Wh in a slot."""
    wiring = {"L1": (1, 0, 0), "L2": (0, 1, 0), "L1+L2+L3": (1 / 3,) * 3, "L1+L3": (0.5, 0, 0.5)}
    cars = [(f"car{n}", list(wiring)[n % 4], ("main", "bay")[n % 3 == 0]) for n in range(9)]
    sessions = [
        f"{car},10 18:{7 * n:02},11 07:00,{9.123 + n:.3f},7.3,{on},{at}" for n, (car, on, at) in enumerate(cars)
    ]
    sites = "site,parent,limit_a,limit_kw,phases\nmain,,25,,3\nbay,main,,6.35,"
    outcome = plan(tmp_path, sessions, header=f"{CARS},phase,site", sites=sites)
    kw = np.array([[load_kw(outcome, car).get(slot, 0) for car, _, _ in cars] for slot in load_kw(outcome)])
    assert 5.7 < (kw @ [wiring[on] for _, on, _ in cars]).max() <= 5.75
    assert 6.3 < (kw @ [at == "bay" for _, _, at in cars]).max() <= 6.35
    assert outcome.summary["shortfall_kwh"] == 0 and "meters show" not in " ".join(outcome.verdict)


def test_meters_over_a_phase_are_reported(tmp_path):
    rows = [f"{car},2026-02-10T18:{minute}:00+01:00,900" for car in "ab" for minute in (15, 30)]
    meters = "\n".join(["vehicle_id,start,energy_wh", *rows])
    sessions = [f"{car},10 18:00,11 06:00,1.8,3.68,L2" for car in "ab"]
    scenario = "[sites]\nlimit_a = 16\nphases = 3"
    outcome = plan(tmp_path, sessions, header=f"{CARS},phase", scenario=scenario, meters=meters)
    assert outcome.verdict[-1] == "The meters show more than the limit at site L2."


@pytest.mark.parametrize(("leaves", "short_kwh"), [("11 06:00", 0), ("10 19:00", 20)])
def test_a_shortfall_counts_the_losses_of_discharge(tmp_path, leaves, short_kwh):
    """Giving back 8.1 kWh takes 9 from the battery, and 10 to make up for."""
    header = "vehicle_id,arrival,departure,stated_departure,capacity_kwh,initial_kwh,target_kwh,floor_kwh,efficiency"
    outcome = plan(
        tmp_path,
        [f"a,10 18:00,{leaves},11 06:00,80,40,49,31,0.9"],
        header=header,
        scenario="[fleet]\ndischarge_kw = 11",
        prices=lambda hour: 900 if 18 <= hour < 19 else 30,
    )
    assert outcome.summary["shortfall_kwh"] == short_kwh
    assert outcome.summary["delivered_kwh"] == pytest.approx(-8.1 if short_kwh else 11.9, abs=0.002)
    assert ("plan saves" in outcome.verdict[0]) != bool(short_kwh), "a drained battery is no saving"


def test_the_load_balancer_shares_equally_and_hands_on_what_a_car_cannot_use(tmp_path):
    """At 12 kW the slow car takes 2 and the others 5 each, so the dear hour takes 12 kWh, and the next the other 6."""
    sessions = ["a,10 18:00,11 06:00,7,11", "b,10 18:00,11 06:00,7,11", "slow,10 18:00,11 06:00,4,2"]
    prices = lambda hour: {18: 1000, 19: 100}.get(int(hour), 10)  # noqa: E731
    summary = plan(tmp_path, sessions, header=CARS, prices=prices, site_limit=12).summary
    assert (summary["plain_site_bill"], summary["site_bill"]) == pytest.approx((12.6, 0.18))


def test_the_load_balancer_queues_cars_whose_minimum_does_not_fit(tmp_path):
    """Two minimums of 4.14 kW pass 6, so `late` waits, and has left by the time that `first` is full."""
    sessions = ["first,10 18:00,11 06:00,12,11", "late,10 18:30,10 19:30,3,11"]
    summary = plan(tmp_path, sessions, header=CARS, scenario="[sites]\nlimit_kw = 6\nphases = 3").summary
    assert (summary["shortfall_kwh"], summary["plain_shortfall_kwh"]) == (0, 3)


def test_energy_that_the_load_balancer_has_no_room_for_is_on_its_bill(tmp_path):
    sessions = ["hurried,10 18:00,10 19:00,10,11", "patient,10 18:00,11 06:00,10,11"]
    outcome = plan(tmp_path, sessions, header=CARS, prices=lambda _: 100, site_limit=10)
    assert (outcome.summary["shortfall_kwh"], outcome.summary["plain_shortfall_kwh"]) == (0, 5)
    assert outcome.summary["plain_site_bill"] == pytest.approx(2) and "saves nothing" in outcome.verdict[0]
    assert "for 5.00 kWh that it cannot fit in" in outcome.verdict[1]


def test_undelivered_energy_is_no_saving_and_gets_no_percentage(tmp_path):
    sessions = ["kept,10 18:00,11 06:00,11,11,11 06:00", "gone,10 18:00,10 22:00,11,11,11 06:00"]
    outcome = plan(tmp_path, sessions, header=f"{CARS},stated_departure")
    assert outcome.summary["plain_site_bill"] - outcome.summary["site_bill"] == pytest.approx(11 * 0.06)
    assert "%" not in " ".join(outcome.verdict) and "A load balancer would deliver it all" in outcome.verdict[1]
    assert causes(outcome) == {"gone": "Left 8 h early"}


@pytest.mark.parametrize(
    ("sites", "cause"),
    [
        ("site,limit_kw\nbay,3", "The limit of 3 kW at bay"),
        ("site,parent,limit_kw\nmain,,3\nbay,main,11", "The limit of 3 kW at main"),
        ("site,limit_a,phases\nbay,13,3", "The limit of 13 A at bay L2"),
    ],
)
def test_a_driver_who_leaves_minutes_early_behind_a_tight_limit_is_not_blamed(tmp_path, sites, cause):
    sessions = ["a,10 18:00,10 23:53,40,7.4,11 00:00,bay,L2"]
    outcome = plan(tmp_path, sessions, header=f"{CARS},stated_departure,site,phase", sites=sites)
    assert outcome.summary["shortfall_kwh"] > 22 and causes(outcome) == {"a": cause}


@pytest.mark.parametrize("header", ["limit (A)", "limit_a", "Main fuse [amps]"])
def test_a_limit_in_amperes_is_a_fuse(tmp_path, header):
    outcome = plan(tmp_path, ["a,10 18:00,11 06:00,60,50"], header=CARS, sites=f"site,{header}\ngarage,63")
    assert outcome.summary["peak_kw"] == pytest.approx(63 * 0.23, abs=0.004)
    assert outcome.tables["sites"]["limit_kw"] == [None] and "give phases = 3" in " ".join(outcome.notes)
    by_site = next(section for section in outcome.sections if section.title == "Sites").blocks[-1]
    assert by_site.rows[0][by_site.header.index("Fuse, A")] == 63


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"sites": "site,limit_kw\nnorth,22\nsouth,n/a"}, "(?s)row 3.*'n/a' is not a number.*Only an empty cell"),
        ({"sites": "site,limit_a\nnorth,-"}, "'-' is not a number"),
        ({"sites": "site,limit\nnorth,63 A"}, "'63 A' is not a number"),
        ({"sites": "site,limit_a\nnorth,22 kW"}, "'22 kW' is not a number"),
        ({"sites": "site,limit_kw,export limit (A)\nnorth,22,16"}, "It is in amperes"),
        ({"sites": "site,peak_price\nnorth,2"}, "No column for limit_kw"),
        ({"sites": "site,limit_kw,parent\na,5,b\nb,5,a"}, "row 2, column 'parent'.*loop"),
        ({"sites": "site,limit_kw,parent,peak_price\na,5,,\nb,5,a,3"}, "row 3, column 'peak_price'.*circuit"),
        ({"sites": "site,limit_kw,peak_minutes\na,5,50"}, "It is 50, but it should be a number of quarter-hours"),
        ({"scenario": '[sites]\nparent = "main"'}, "cannot have a parent"),
        ({"scenario": "[market]\nvat = 25"}, "such as 0.25"),
    ],
)
def test_bad_wiring_and_tariffs_are_refused(tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        plan(tmp_path, ONE, header=CARS, **flags)


def test_whatever_a_run_leaves_unused_is_named(tmp_path):
    outcome = plan(
        tmp_path,
        [f"{ONE[0]},north,L4,0,red,9", "b,11 18:00,11 23:00,5,11,north,,,,"],
        header=f"{CARS},site,phase,max_starts,colour,max_cost",
        sites="site,limit_kw,parent,owner,peak_days\nnorth,5,,x,3\nsouth,5,,y,\nbay,3,north,,",
        scenario="[market]\nsubsidy_above = 0.5",
        date="2026-02-10",
    )
    for words in ("'colour', 'max_cost'", "'owner'", "at bay, south", "phase is not L1", "max_starts is not"):
        assert words in " ".join(outcome.notes)
    for words in ("leave out 1 session", "no subsidy_share", "no peak_price"):
        assert words in " ".join(outcome.notes)
