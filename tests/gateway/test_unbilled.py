"""Energy that is in no bill, and the wait for readings that may still come."""

import pytest

from plugbid.charging.ocpp import utc
from plugbid.gateway import limits, unbilled
from plugbid.gateway.clock import ChargerClock
from plugbid.gateway.metering import RegisterReading
from plugbid.spot.onchain import abi
from plugbid.workers.spot.meter import Meter
from tests.gateway.garage import DAY, HOUR, Garage, open_market
from tests.gateway.test_http import ask


def reasons(site):
    for station in site.stations:
        station.look()
    return sorted((each.reason, each.wh) for each in site.store.journal.unbilled_energy())


def test_each_wh_outside_a_bill_has_its_reason_and_the_audit_counts_them(garage, caplog):
    site = garage()
    station, start = site.stations[0], site.clock.now

    def at(quarter, wh):
        site.clock.now = start + 900 * quarter
        return [RegisterReading(site.clock.now, wh)]

    station.record_on(1, at(0, 1000))
    station.record_on(1, at(1, 1200))
    stay = station.plug_in("a", 1, "ann", start + 1800, at(2, 1500))
    station.record(stay, 1, at(3, 2500))
    station.record(stay, 1, at(4, 902_500))
    station.plug_out(stay, start + 4500, at(5, 903_500))
    stay = station.plug_in("b", 1, "stranger", start + 5400, at(6, 903_570))
    station.plug_out(stay, start + 6300, at(7, 903_900))
    for quarter, wh in ((8, 903_901), (9, 903_904)):
        station.record_on(1, at(quarter, wh))
        found = reasons(site)
    outside = [(unbilled.NO_STAY, wh) for wh in (4, 70, 500)]
    assert found == sorted([*outside, (unbilled.JUMP, 900_000), (unbilled.NOT_ALLOWED, 330)])
    assert caplog.text.count("kWh is not billed, because it was drawn outside") == 3
    total, largest, *_ = unbilled.audit_sentences(site.config.store)
    assert "900.904 kWh of unbilled" in total and largest == f"900.000 kWh was not billed, because {unbilled.JUMP}."


def test_readings_just_after_the_plug_out_give_the_same_bill_and_a_stay_that_the_contract_refuses_is_reported(tmp_path):
    market = open_market()
    site, start = Garage(tmp_path / "garage", market, protocol="http"), market.start
    meter = Meter(market.view.fleet, market.chain.meter, site.store)

    def bills_at(moment):
        site.clock.now = moment
        market.chain.node.advance_to(moment)
        meter.step()
        return [each.args["bill"]["energyCost"] for each in market.view.fleet.events(abi.StayBilled)]

    def reading(quarter, wh):
        return {"time": utc(start + 900 * quarter), "register_wh": wh}

    readings = [reading(quarter, 1000 * max(quarter - 8, 0)) for quarter in range(1, 16)]
    site.clock.now = end = start + 4 * HOUR
    with site.serving() as url:
        for name in ("c0", "c1"):
            ask(url, name, "stays/a/plug-in", reading(0, 0) | {"tag": "ann"})
        ask(url, "c0", "stays/a/readings", readings)
        for name in ("c0", "c1"):
            ask(url, name, "stays/a/plug-out", reading(16, 8000))
        assert bills_at(end + 60) == [800_000]
        ask(url, "c1", "stays/a/readings", readings)
    assert bills_at(end + limits.LATE_READINGS_SECONDS + 1) == [800_000] * 2 and reasons(site) == []

    site.site.on_change = lambda: None
    arrival = start + DAY
    stay = site.stations[0].plug_in("b", 1, "ann", arrival, [RegisterReading(arrival, 8000)])
    stay.nonce = 7  # no such mandate
    site.stations[0].plug_out(stay, arrival + 900, [RegisterReading(arrival + 900, 9000)])
    assert len(bills_at(arrival + HOUR)) == 2 and reasons(site) == [(site.store.bill_of(stay)[0], 1000)]


@pytest.mark.parametrize(
    ("messages", "offset"),
    [
        pytest.param([(0, -3597), (300, -3303)], -3600, id="an hour behind"),
        pytest.param([(0, 7200), (300, 7500)], 7200, id="two hours ahead"),
        pytest.param([(0, -899_999_950), (300, -899_999_650)], -899_999_950, id="never set, which is no time zone"),
        pytest.param([(0, -400), (300, -100)], -400, id="drifted"),
        pytest.param([(0, -3600), (1, -3300), (2, -3000), (3, 0), (300, 300)], 0, id="a queue"),
        pytest.param([(0, -3600), (1, -3600), (300, 300)], 0, id="sent twice"),
    ],
)
def test_only_messages_that_stay_equally_late_show_a_clock(messages, offset):
    clock = ChargerClock()
    for now, stamp in messages:
        clock.compare(stamp, now)
    assert clock.offset == offset
