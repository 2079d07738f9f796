"""Prices from files, and from stand-ins on loopback for the services. All prices are synthetic."""

import datetime as dt
import json
from dataclasses import replace
from urllib.parse import parse_qs, urlsplit

import pytest
from pydantic import ValidationError

from plugbid.chain.replay import ReplayChain
from plugbid.charging.ocpp import utc
from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.hints import Hints
from plugbid.live.deployment import LiveDeployment
from plugbid.markets import CONTRACTS, options_for
from plugbid.progress import Progress
from plugbid.sites.tariff import TariffKeys
from plugbid.workers.spot.dispatcher import Dispatcher
from plugbid.workers.spot.feeds import SERVICES, Feed, FeedKeys
from plugbid.workers.spot.prices import PriceSource
from tests.gateway.garage import DAY, HOUR
from tests.stand_in import StandIn

LONG_DAY = Day(dt.date(2026, 10, 25), "Europe/Oslo")
"""The clocks go back, so it has 25 hours."""


def test_what_is_known_is_posted_and_the_rest_and_a_correction_are_reported(tmp_path):
    chain = ReplayChain(CONTRACTS, Progress())
    live, midnight = LiveDeployment(chain.node, chain.deployment), (chain.node.now() // DAY + 1) * DAY
    options = options_for("spot", {"prices": tmp_path / "prices.csv", "timezone": "UTC"})

    def write(hours, dearer=()):
        rows = "".join(f"{utc(midnight + HOUR * hour)},{50 + hour + 100 * (hour in dearer)}\n" for hour in hours)
        (tmp_path / "prices.csv").write_text(f"time,price (EUR/MWh)\n{rows}")

    def posted_after_step(hour):
        chain.node.advance_to(midnight + hour * HOUR)
        dispatcher.step()
        prices, is_posted = dispatcher.view.fleet.prices(midnight // 900, midnight // 900 + 3 * 96)
        return [price // 1000 - 50 for price in prices.import_price[is_posted][::4]]

    write(range(24))
    chain.node.advance_to(midnight + 10 * HOUR)
    dispatcher = Dispatcher(live, chain.dispatcher, PriceSource.of(options), "main")
    assert posted_after_step(10) == posted_after_step(13) == list(range(24)) and not dispatcher.warnings
    assert len(posted_after_step(15)) == 24 and f"{utc(midnight + DAY)[:10]} are missing" in dispatcher.warnings[0]

    write(hours := [*range(44), *range(45, 48)])
    assert posted_after_step(15) == hours
    assert "no price for 4 quarter-hours" in dispatcher.warnings[0] and "first at 20:00" in dispatcher.warnings[0]

    write(range(72), dearer=[17])
    dispatcher = Dispatcher(live, chain.dispatcher, PriceSource.of(options), "main")
    assert posted_after_step(16) == list(range(48)) and dispatcher.view.fleet.id == 1
    (warning,) = dispatcher.warnings
    assert "first at 17:00) has changed since it was posted" in warning


def test_the_dispatcher_keeps_a_standing_price_and_cuts_a_price_to_the_ceiling(chain, tmp_path):
    live, midnight = LiveDeployment(chain.node, chain.deployment), (chain.node.now() // DAY + 1) * DAY
    prices = [100] * 10 + [300] + [100] * 13 + [110_000] + [200] * 23
    rows = "".join(f"{utc(midnight + HOUR * hour)},{price}\n" for hour, price in enumerate(prices))
    (tmp_path / "prices.csv").write_text(f"time,price (EUR/MWh)\n{rows}")
    source = PriceSource.of(options_for("spot", {"prices": tmp_path / "prices.csv", "timezone": "UTC"}))
    chain.node.advance_to(midnight + 10 * HOUR)
    dispatcher = Dispatcher(live, chain.dispatcher, source, "capped")
    dispatcher.step()
    chain.node.advance_to(midnight + 13 * HOUR)
    dispatcher.step()

    on_chain, _ = dispatcher.view.fleet.prices(midnight // 900, midnight // 900 + 3 * 96)
    opening, spike, unposted = on_chain.import_price[[40, 96, 192]]
    assert (opening, spike, unposted) == (300_000, 5_000_000, (5_000_000 + 23 * 200_000) // 24)
    assert "cut to the fleet's ceiling" in dispatcher.warnings[0]


def entsoe(day):
    points = "".join(
        f"<Point><position>{1 + 4 * n}</position><price.amount>{n}00</price.amount></Point>" for n in range(25)
    )
    start, end = (utc(moment)[:16] + "Z" for moment in (day.start, day.end))
    return (
        '<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"><type>A44</type>'
        "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        f"<curveType>A03</curveType><Period><timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
        f"<resolution>PT15M</resolution>{points}</Period></TimeSeries></Publication_MarketDocument>"
    )


def energinet(day):
    records = [
        {"TimeUTC": utc(at)[:19], "TimeDK": day.iso(at)[:19], "PriceArea": "DK1"}
        | {"DayAheadPriceEUR": 1.5, "DayAheadPriceDKK": 100.0 * (slot // 4)}
        for slot, at in enumerate(day.starts().tolist())
    ]
    return json.dumps({"total": len(records), "dataset": "DayAheadPrices", "records": records[::-1]})


def nordic(day, currency="NOK", but=()):
    hours = enumerate(range(day.start, day.end, HOUR))
    return json.dumps(
        [
            {f"{currency}_per_kWh": n / 10, "EUR_per_kWh": 0.5, "EXR": 11.2}
            | {"time_start": day.iso(at), "time_end": day.iso(at + HOUR)}
            for n, at in hours
            if n not in but
        ]
    )


@pytest.fixture
def service():
    with StandIn() as stand_in:
        yield stand_in


@pytest.fixture
def source_for(service, tmp_path):
    """A service's own path and query, at the stand-in's address, on a clock that the test moves."""

    def make(name, currency, **keys):
        own = urlsplit(SERVICES[name].url)
        keys = FeedKeys(service=name, url=f"{service.url}{own.path}?{own.query}".rstrip("?"), **keys)
        feed = Feed(keys, tmp_path, clock=lambda: make.now)
        return PriceSource(feed, TariffKeys(), "Europe/Oslo", dt.time(13), currency, Hints())

    make.now = 0
    return make


@pytest.mark.parametrize(
    ("name", "currency", "keys", "answer", "nothing", "asked"),
    [
        (
            "entsoe",
            "EUR",
            {"area": "10YNO-1--------2", "key": "secret-key"},
            entsoe(LONG_DAY),
            (
                200,
                "<Acknowledgement_MarketDocument><Reason><text>None</text></Reason></Acknowledgement_MarketDocument>",
            ),
            "securityToken=secret-key&documentType=A44&periodStart=202610242200&periodEnd=202610252300",
        ),
        (
            "energinet",
            "DKK",
            {"area": "DK1"},
            energinet(LONG_DAY),
            (200, '{"total": 0, "dataset": "DayAheadPrices", "records": []}'),
            'start=2026-10-25&end=2026-10-26&filter={"PriceArea":["DK1"]}',
        ),
        ("hvakosterstrommen", "NOK", {"area": "NO1"}, nordic(LONG_DAY), (404, "<html>"), "/2026/10-25_NO1.json"),
        ("elprisetjustnu", "SEK", {"area": "SE3"}, nordic(LONG_DAY, "SEK"), (200, "[]"), "/2026/10-25_SE3.json"),
    ],
    ids=list(SERVICES),
)
def test_each_service_is_asked_in_its_own_way_until_it_has_the_day(
    service, source_for, name, currency, keys, answer, nothing, asked
):
    source, service.answer = source_for(name, currency, **keys), nothing
    for source_for.now in (0, 29):
        with pytest.raises(InputError, match=r"not be out yet|does not have them yet") as refusal:
            source.files_for(LONG_DAY)
    assert len(service.requests) == 1 and "secret-key" not in str(refusal.value)

    source_for.now, service.answer = 61, (200, answer)
    read = source.read(source.files_for(LONG_DAY), LONG_DAY)
    assert read.is_known.all() and read.currency == currency
    assert read.prices.import_price[::4].tolist() == list(range(0, 2_500_000, 100_000))
    sent = urlsplit(service.requests[-1][0])
    assert (
        sent.path.endswith(asked) if asked.startswith("/") else parse_qs(asked).items() <= parse_qs(sent.query).items()
    )


def test_a_gap_is_asked_for_again_a_ban_is_waited_out_and_an_empty_answer_replaces_nothing(service, source_for):
    source = source_for("hvakosterstrommen", "EUR", area="NO1")

    def known_at(now, answer):
        source_for.now, service.answer = now, answer
        read = source.read(source.files_for(LONG_DAY), LONG_DAY)
        assert read.prices.import_price[0] == 500_000
        return int(read.is_known.sum()), len(service.requests)

    whole = (200, nordic(LONG_DAY))
    assert known_at(0, (200, nordic(LONG_DAY, but=[20]))) == (96, 1)
    assert known_at(30, (429, "")) == known_at(600, whole) == (96, 2)
    assert known_at(700, whole) == known_at(3 * HOUR, whole) == (100, 3)
    assert known_at(4 * HOUR, (200, "[]")) == (100, 4)


def test_a_service_that_takes_one_request_a_minute_gets_no_more(service, source_for):
    source, service.answer = source_for("energinet", "DKK", area="DK1"), (200, energinet(LONG_DAY))
    source.files_for(LONG_DAY)
    for each in (source, source_for("energinet", "DKK", area="DK1")):  # also after a restart
        with pytest.raises(InputError, match="not asked just now"):
            each.files_for(replace(LONG_DAY, date=dt.date(2026, 10, 26)))
    assert len(service.requests) == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "give a url"),
        ({"service": "entso"}, "one of entsoe"),
        ({"service": "entsoe", "area": "X"}, "needs the key `key`"),
        ({"url": "prices/{date}.csv"}, "begin with http"),
        ({"url": "http://127.0.0.1/{day}"}, "may hold {date}"),
    ],
)
def test_a_feed_that_cannot_work_is_explained(keys, words):
    with pytest.raises(ValidationError, match=words):
        FeedKeys(**keys)
