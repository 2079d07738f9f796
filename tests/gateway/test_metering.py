import pytest
from hypothesis import given
from hypothesis import strategies as st

from plugbid.charging.ocpp import utc
from plugbid.gateway.metering import RegisterReading, energy_by_slot
from plugbid.gateway.protocol.samples import Register
from tests.gateway.nights import billable_wh, notices
from tests.gateway.test_ocpp import call, socket_of


def by_slot(*registers_wh):
    readings = [RegisterReading(900 * slot, wh) for slot, wh in enumerate(registers_wh)]
    return energy_by_slot(readings, 11_000, 0, readings[-1].at).tolist()


@pytest.mark.parametrize(
    ("registers_wh", "expected"),
    [
        pytest.param((50_000, 52_000, 52_000, 53_000), [2000, 0, 1000], id="plain"),
        pytest.param((50_000, 52_000, 700, 1700), [2000, 700, 1000], id="reset to zero"),
        pytest.param((50_000, 52_000, 700), [2000, 700], id="reset at the end"),
        pytest.param((50_000, 0, 52_000, 53_000), [1000, 1000, 1000], id="one zero"),
        pytest.param((50_000, 0, 0, 53_000, 54_000), [1000, 1000, 1000, 1000], id="two zeros"),
        pytest.param((50_000, 51_000_000, 52_000), [1000, 1000], id="one value off by 1,000"),
        pytest.param((500, 1500, 1499), [1000, 0], id="rounded down"),
        pytest.param((50_000, 51_000, 900_000, 901_000), [1000, 0, 1000], id="another meter"),
        pytest.param((50_000, 49_999, 49_999, 52_000), [0, 0, 2000], id="idle, just under the start"),
        pytest.param((0, 12_000, 24_000, 36_000), [12_000] * 3, id="a charger that is listed far too low"),
        pytest.param((50_000, 0, 0, 2000, 3000, 53_000), [0, 0, 2000, 1000, 0], id="samples count from the start"),
        pytest.param((50_000, 500, 500, 2000, 2500, 53_000), [500, 0, 1500, 500, 500], id="and miss both ends"),
        pytest.param((0, 50_000, 50_000, 53_000, 3000), [0, 0, 3000, 0], id="start and stop count from the start"),
        pytest.param((50_000, 50, 50, 52, 53, 53_000), [0, 0, 2000, 1000, 0], id="samples in kWh with no unit"),
        pytest.param((5000, 5_000_000, 7_000_000, 8_000_000, 8000), [0, 2000, 1000, 0], id="samples in Wh, as kWh"),
        pytest.param((50_000, 51_000, 0, 1, 54_000), [1000] * 4, id="a short run says nothing of the time"),
    ],
)
def test_a_register_that_misbehaves_never_overcharges(registers_wh, expected):
    assert by_slot(*registers_wh) == expected


def test_energy_between_readings_is_spread_evenly_over_the_slots():
    assert energy_by_slot([RegisterReading(600, 10), RegisterReading(2100, 1510)], 11_000, 600, 2100).tolist() == [
        300,
        900,
        300,
    ]
    assert energy_by_slot([], 11_000, 600, 901).tolist() == [0, 0]


@given(st.integers(0, 10**9), st.lists(st.tuples(st.integers(1, 4000), st.floats(0, 1)), min_size=1))
def test_the_slots_of_a_sound_register_sum_to_its_difference(first_wh, steps):
    readings = [RegisterReading(100, first_wh)]
    for seconds, load in steps:
        readings.append(RegisterReading(readings[-1].at + seconds, readings[-1].register_wh + int(load * 3 * seconds)))
    slots_wh = energy_by_slot(readings, 11_000, 100, readings[-1].at)
    assert slots_wh.min() >= 0 and slots_wh.sum() == readings[-1].register_wh - first_wh


@given(st.lists(st.tuples(st.integers(0, 900), st.sampled_from([0, 50_000, 10**9]), st.integers(0, 2000)), min_size=1))
def test_a_register_that_leaps_between_zeros_gives_no_slot_less_than_nothing(steps):
    readings, at, wh = [], 0, 0
    for seconds, zero_wh, step_wh in steps:
        readings.append(RegisterReading(at := at + seconds, zero_wh + (wh := wh + step_wh)))
    assert energy_by_slot(readings, 11_000, 0, at + 1).min() >= 0


@pytest.mark.parametrize("is_stopped", [True, False])
def test_a_reading_that_overtakes_the_offline_queue_does_not_bill_one_driver_for_the_next(garage, is_stopped):
    site = garage()
    station, start = site.stations[0], site.clock.now
    ann = station.plug_in("ann's", 1, "ann", start, [RegisterReading(start, 0)])
    site.clock.now += 7200
    station.record_on(1, [RegisterReading(start + 7200, 12_000)])
    station.record(ann, 1, [RegisterReading(start + 900, 2000)])
    if is_stopped:
        station.plug_out(ann, start + 900, [RegisterReading(start + 900, 2000)])
    station.plug_in("bob's", 1, "bob", start + 3600, [RegisterReading(start + 3600, 2000)])
    assert energy_by_slot(site.store.readings(ann), 11_000, ann.arrival, ann.departure).tolist() == [2000]


def test_a_reading_from_before_the_arrival_is_not_billed(garage):
    site = garage()
    station, start = site.stations[0], site.clock.now
    stay = station.plug_in("ann's", 1, "ann", start, [RegisterReading(start, 2000)])
    station.plug_out(stay, start + 900, [RegisterReading(start - 900, 0), RegisterReading(start + 900, 2500)])
    assert energy_by_slot(site.store.readings(stay), 11_000, start, stay.departure).tolist() == [500]


def registers(*samples, register=None, with_start=False):
    register = register or Register(on_unreadable=lambda: None)
    values = [{"timestamp": "2026-01-01T00:00:00Z", "sampledValue": list(samples)}]
    return [wh for _, wh in register.readings(values, int, with_start)]


def test_a_register_is_read_in_its_own_unit_and_from_its_phases():
    assert registers({"value": "12.5", "unit": "kWh"}, {"value": "7", "measurand": "Voltage"}) == [12_500]
    assert registers({"value": 125, "unitOfMeasure": {"unit": "kWh", "multiplier": -1}}) == [12_500]
    assert registers(*({"value": "10", "phase": phase} for phase in ("L1-N", "L2", "L3", "N"))) == [30]
    assert registers({"value": "10", "phase": "L1"}, {"value": "30"}) == [30]
    assert registers({"value": "AB01", "format": "SignedData"}) == []


def test_the_starts_value_counts_only_at_the_start_and_then_first():
    samples = {"value": "900"}, {"value": "100", "context": "Transaction.Begin"}
    assert (registers(*samples), registers(*samples, with_start=True)) == ([900], [100, 900])


@pytest.mark.parametrize("context", ["Sample.Clock", "Transaction.End", "transaction.begin"])
def test_a_stale_value_beside_the_live_one_is_left_out(context):
    live, stale = {"value": "900", "context": "Sample.Periodic"}, {"value": "100", "context": context}
    assert registers(live, stale) == registers(stale, live) == [900]


def test_the_operator_is_told_of_a_bill_that_rests_on_the_start_and_the_stop_alone(garage):
    site = garage(chargers=1)

    def told_after(socket, sample):
        stamp = lambda: utc(site.clock.now)  # noqa: E731
        first_wh = site.clock.now // 900 * 1000
        answer = call(socket, "StartTransaction", connectorId=1, idTag="ann", meterStart=first_wh, timestamp=stamp())
        stay = {"transactionId": answer[2]["transactionId"]}
        for wh in range(0, 4000, 1000):
            values = [{"timestamp": stamp(), "sampledValue": [sample(first_wh, wh)]}]
            call(socket, "MeterValues", connectorId=1, meterValue=values, **stay)
            site.clock.now += 900
        call(socket, "StopTransaction", meterStop=first_wh + 4000, timestamp=stamp(), **stay)
        site.clock.now += 900
        return notices(site, "c0").get("readings", "")

    with site.serving() as url, socket_of(url) as socket:
        assert "do not fit" in told_after(socket, lambda first_wh, wh: {"value": wh})
        assert "too few readings" in told_after(socket, lambda first_wh, wh: {"value": wh, "location": "EV"})
        assert not told_after(socket, lambda first_wh, wh: {"value": first_wh + wh})
    assert billable_wh(site.store) == {"c0": 12_000}


def test_a_worse_place_or_fewer_phases_are_not_mixed_in():
    own, inlet = Register(on_unreadable=lambda: None), {"value": "99", "location": "Inlet"}
    assert registers(inlet, {"value": "5", "location": "EV"}, register=own) == [99]
    assert registers(inlet, *({"value": "10", "phase": f"L{n}"} for n in (1, 2, 3)), register=own) == [30]
    assert registers(inlet, register=own) == registers({"value": "10", "phase": "L1"}, register=own) == []


@pytest.mark.parametrize(
    "sample", [{"value": "nan"}, {"value": "-1"}, {"value": "1e99"}, {"value": "x"}, {"value": "1", "unit": "A"}, {}]
)
def test_a_register_that_is_no_energy_is_left_out_with_a_word(sample):
    words = []
    assert registers(sample, register=Register(lambda: words.append(1))) == [] and words
