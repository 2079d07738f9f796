"""Why a stay left short, live. The first two hours cost 0.30, the next two 0.10, and the rest 0.20."""

import sqlite3
from contextlib import closing

import pytest

from plugbid.gateway.journal import Status
from plugbid.gateway.shortfalls import note_shortfalls
from plugbid.gateway.store import BILLED
from plugbid.simulation.hardware import Car
from tests.gateway.garage import HOUR


def judged(site, stay):
    site.plug_out(0)
    site.store.conclude(stay, BILLED)
    note_shortfalls(site.config, site.store)
    assert not site.store.unjudged(1)
    with closing(sqlite3.connect(site.config.store)) as sql:
        wh, cause = sql.execute("SELECT short_wh, short_cause FROM stays WHERE id = ?", (stay.id,)).fetchone()
    return wh and round(wh / 1000), cause


@pytest.mark.parametrize(
    ("limit_kw", "wanted_kwh", "room_kwh", "minutes", "absent", "expected"),
    [
        (3, 40, 60, 355, (), (22, "The limit of 3 kW at garage")),
        (15, 7, 60, 60, (), (7, "Left 5 h early")),
        (15, 60, 60, 360, (), (16, "Too short a stay for its charger")),
        (9, 40, 60, 360, (1,), (30, "Room was kept for chargers that were not connected")),
        (15, 7, 60, 360, (), (0, "")),
        (15, 30, 5, 360, (), (0, "")),
    ],
)
def test_a_stated_need(garage, limit_kw, wanted_kwh, room_kwh, minutes, absent, expected):
    """Each driver says that they leave in six hours. The last one's car is full before it has what they asked for."""
    site = garage(limit_kw=limit_kw, max_kw=7.36, site={"energy_kwh": wanted_kwh})
    site.settle(absent)
    stay = site.plug_in(0, "ann", Car(7_360, 1000 * room_kwh))
    site.stations[1].look()
    for _ in range(minutes // 5):
        site.run(300, but=absent)
        site.stations[1].look()
    assert judged(site, stay) == expected


def test_a_fault_that_lasts_until_the_driver_leaves_early_is_the_cause(garage):
    site = garage()
    site.settle()
    stay = site.plug_in(0, "ann", Car(11_000, 40_000))
    site.store.journal.add_status(Status("c0", 1, site.clock.now + 60, "Faulted", "GroundFailure"))
    site.clock.now += 3 * HOUR
    assert judged(site, stay) == (11, "The charger's fault GroundFailure")


@pytest.mark.parametrize(("limit_kw", "expected"), [(3, (None, "The limit of 3 kW at garage")), (15, (0, ""))])
def test_a_silent_drivers_car_is_short_only_if_it_was_held_back(garage, limit_kw, expected):
    site = garage(chargers=1, limit_kw=limit_kw, max_kw=7.36, site={"readiness": "at-once"})
    site.settle()
    stay = site.plug_in(0, "ann", Car(7_360, 60_000), is_silent=True)
    site.run(2 * HOUR)
    assert judged(site, stay) == expected
