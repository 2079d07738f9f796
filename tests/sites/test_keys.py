"""The keys of sites and tariffs, which a scenario and the gateway's configuration share."""

import datetime as dt

import numpy as np
import pytest
from pydantic import ValidationError

from plugbid.day import SLOT_SECONDS, Day
from plugbid.sites.keys import SiteKeys, WiringError, phase_bits, places_in, sites_of
from plugbid.sites.model import Circuit, PeakRule
from plugbid.sites.tariff import TariffKeys


def sites(vat=0, **rows):
    return sites_of({name: SiteKeys(**keys) for name, keys in rows.items()}, "UTC", vat)


def test_circuits_are_numbered_within_their_site_whatever_the_order_of_the_rows():
    made = sites(
        bay={"parent": "floor", "limit_a": 16, "phases": 3},
        other={},
        floor={"parent": "main", "limit_kw": 11},
        main={"limit_a": 63, "phases": 3},
    )
    assert made[1].circuits == (Circuit("floor", 0, 11_000), Circuit("bay", 1, None, 16))
    assert places_in(made) == {"other": (0, 0), "main": (1, 0), "floor": (1, 1), "bay": (1, 2)}


def test_the_peak_price_includes_vat():
    keys = {"peak_price": 4, "peak_minutes": 60, "peak_days": 3, "peak_floor_kw": 2.5}
    assert sites(0.25, main=keys)[0].peak == PeakRule(5_000_000, 60, 3, 2_500)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"a": {"parent": "b"}, "b": {"parent": "a"}}, "loop: a → b → a"),
        ({"a": {"parent": "a"}}, "loop: a → a"),
        ({"main": {}, "a": {"parent": "mian"}}, "Did you mean main"),
        ({"main": {}, "a": {"parent": "main", "peak_price": 3}}, "only a site without a parent has peak_price"),
        ({"main": {"phases": 3}, "a": {"parent": "main", "phases": 1}}, "has phases"),
    ],
)
def test_rows_that_do_not_fit_together_are_refused(rows, words):
    with pytest.raises(WiringError, match=words):
        sites(**rows)


def test_phases_are_read_as_people_write_them():
    assert [phase_bits(text) for text in ("", "L1", "l3", "L2 + L1", "L1+L2+L3", "L1L2L3")] == [0, 1, 4, 3, 7, 7]
    for text in ("L4", "3", "L1+", "L12"):
        with pytest.raises(ValueError, match="L1, L2 or L3"):
            phase_bits(text)


def test_the_subsidy_comes_off_before_vat_and_exports_get_neither():
    keys = TariffKeys(network_charge=0.1, export_charge=0.01, vat=0.25, subsidy_above=0.75, subsidy_share=0.9)
    prices = keys.prices_from(np.array([0.5, 1.75]), 0, "UTC")
    assert prices.import_price.tolist() == [750_000, 1_187_500]
    assert prices.export_price.tolist() == [490_000, 1_740_000]


def test_the_last_period_that_matches_the_local_clock_day_and_month_holds():
    periods = [
        {"hours": [[6, 22]], "days": ["mon", "Friday"], "charge": 2},
        {"hours": [["21:30", 1]], "months": ["jan", 12], "charge": 3},
    ]
    friday = Day(dt.date(2025, 1, 31), "Europe/Oslo")
    keys = TariffKeys(network_charge=1, network_periods=periods)
    charges = keys.network_charges(friday.start // SLOT_SECONDS, 192, friday.timezone)
    assert charges.tolist() == [3] * 4 + [1] * 20 + [2] * 62 + [3] * 10 + [1] * 96


@pytest.mark.parametrize("period", [{"days": []}, {"days": ["t"]}, {"months": [13]}, {"hours": [[8, 8]]}])
def test_a_period_that_could_never_hold_is_refused(period):
    with pytest.raises(ValidationError):
        TariffKeys(network_periods=[{"charge": 1, **period}])
