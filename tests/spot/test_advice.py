"""What a run tells someone who has left out a flag."""

import pytest

from tests.spot.files import plan

HEADER = "vehicle_id,Garage ID,arrival,departure,energy_kwh"
APART = ["a,north,10 18:00,11 06:00,7", "b,south,10 21:00,11 06:00,7"]


def said(outcome):
    return " ".join([*outcome.verdict, *outcome.notes])


def test_it_says_whose_zone_the_sessions_were_read_in(tmp_path):
    assert "read in Etc/GMT-1, the zone of prices.csv" in said(plan(tmp_path, APART, header=HEADER, timezone=None))
    assert "zone" not in said(plan(tmp_path, APART, header=HEADER))
    with_offsets = ["a,north,10 18:00+01:00,11 06:00+01:00,7"]
    assert "zone" not in said(plan(tmp_path, with_offsets, header=HEADER, timezone=None))


@pytest.mark.parametrize("limit", [{"site_limit": 100}, {"compare_limits": "100"}, {"sites": "site,limit_kw\nx,100"}])
def test_a_limit_over_unnamed_sites_names_the_likely_column_even_if_nobody_is_short(tmp_path, limit):
    outcome = plan(tmp_path, APART, header=HEADER, **limit)
    assert outcome.summary["shortfall_kwh"] == 0
    assert outcome.verdict[0].endswith("give --column 'site=Garage ID'.")
    assert said(outcome).count("share one limit") == 1


def test_no_column_of_sites_is_asked_for_without_a_limit_or_once_it_is_named(tmp_path):
    assert "--column" not in said(plan(tmp_path, APART, header=HEADER))
    assert "--column" not in said(plan(tmp_path, APART, header=HEADER, site_limit=9, columns={"site": "Garage ID"}))


def test_a_peak_that_rises_for_want_of_a_limit_brings_the_advice_to_give_one(tmp_path):
    def one_cheap_hour(hour):
        return 30 if 2 <= hour % 24 < 3 else 90

    outcome = plan(tmp_path, APART, header=HEADER, prices=one_cheap_hour)
    assert outcome.summary["peak_kw"] > outcome.summary["plain_peak_kw"] and "--site-limit" in said(outcome)
    assert "--site-limit" not in said(plan(tmp_path, APART, header=HEADER, prices=one_cheap_hour, site_limit=20))
    assert "--site-limit" not in said(plan(tmp_path, APART[:1], header=HEADER, prices=one_cheap_hour))


def test_a_misspelt_column_in_the_table_of_sites_is_named(tmp_path):
    outcome = plan(tmp_path, APART, header=HEADER, sites="site,limit_kw,peek_price\nx,100,5")
    assert "sites.csv: The column 'peek_price' was not used. Did you mean 'peak_price'?" in outcome.notes


def test_sessions_without_a_site_among_others_with_one_are_named(tmp_path):
    flags = {"header": HEADER, "site_limit": 9, "columns": {"site": "Garage ID"}}
    outcome = plan(tmp_path, [*APART, "c,,10 21:00,11 06:00,7"], **flags)
    assert outcome.tables["sites"]["site"] == ["north", "site", "south"]
    assert "No site is given for 1 session (c)" in said(outcome)
    assert "No site is given" not in said(plan(tmp_path, APART, header=HEADER))


def test_an_empty_stated_departure_flatters_the_result_too(tmp_path):
    outcome = plan(tmp_path, [f"{APART[0]},", f"{APART[1]},11 05:00"], header=f"{HEADER},stated_departure")
    assert "is the real one in 1 session, so the plan knew when those drivers really left. That flatters" in said(
        outcome
    )
