"""Prices and names as markets and people write them: second headers, standard time, encodings and typed tariffs."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import pytest

from plugbid import api
from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.hints import Hints
from plugbid.inputs.series import read_load, read_prices
from plugbid.inputs.sessions import read_sessions

CASES = Path(__file__).with_name("cases")
DAY = Day(dt.date(2025, 1, 14), "UTC")
HOURS = [f"2025-01-14 {hour:02}:00" for hour in range(24)]
STAY = "2025-01-14T18:00Z,2025-01-14T22:00Z,10"


def prices(path, day=DAY, **hints):
    return read_prices(path, day, Hints(day.timezone, one_file=True, **hints))


@pytest.fixture
def plan(cli, tmp_path):
    def run(*flags, expect=0):
        tariff = ("--prices", CASES / "typed-tariff.csv", "--timezone", "UTC")
        return cli("plan", "spot", *flags, *tariff, "--out", tmp_path / "out", expect=expect)

    return run


@pytest.mark.parametrize(
    ("name", "flags", "mean", "currency"),
    [
        ("energy-charts.csv", "--timezone Europe/Berlin", 0.073, "EUR"),
        ("jepx.csv", "--timezone Asia/Tokyo --node エリアプライス東京(円/kWh)", 12.5, "JPY"),
        ("jepx.csv", "--node 東京", 12.5, "JPY"),
        ("jepx.csv", "--node tokyo --encoding shift-jis", 12.5, "JPY"),
        ("typed-tariff.csv", "--timezone Europe/Oslo --date 2025-01-14", 0.2171, "EUR"),
    ],
)
def test_prices_have_their_right_mean(cli, name, flags, mean, currency):
    found = json.loads(cli("inspect", "prices", CASES / name, *flags.split(), "--json").stdout)
    assert (found["mean"], found["currency"]) == (pytest.approx(mean, abs=5e-5), currency)


@pytest.mark.parametrize(("date", "peak"), [("2024-11-01", "17:00"), ("2024-11-02", "17:00"), ("2024-11-03", "16:00")])
def test_ontario_keeps_standard_time(date, peak):
    day = Day(dt.date.fromisoformat(date), "America/Toronto")
    found = prices(CASES / "ieso.csv", day)
    assert (day.labels()[found.values.argmax()][11:16], found.currency) == (peak, "CAD")
    assert ["also taken for the hour before" in note for note in found.notes] == [True] * (date == "2024-11-01")


@pytest.mark.parametrize("dates", [("2024-03-10", "2024-06-01"), ("2024-11-03", "2024-06-01")])
@pytest.mark.parametrize(("header", "form"), [("Date{},HE", "{},{}"), ("Time{}", "{} {:02}:00")])
def test_an_unknown_market_that_ignores_a_clock_change_gets_a_warning_whose_advice_works(write, dates, header, form):
    first = int("HE" in header)
    rows = [f"{form.format(date, hour + first)},{hour}" for date in (*dates, "2024-05-31") for hour in range(24)]
    day = Day(dt.date(2024, 6, 1), "America/New_York")
    assert "add (UTC-5) to the header" in prices(write(f"{header.format('')},$/MWh", *rows), day).notes[-1]
    found = prices(write(f"{header.format(' (UTC-5)')},$/MWh", *rows), day)
    assert (found.values[4 * 17], found.notes) == (0.016, [])


@pytest.mark.parametrize(
    ("date", "hours"),
    [
        ("2024-10-27", range(1, 26)),
        ("2024-10-27", range(25)),
        ("2024-10-27", [1, 2, 3, 3, *range(4, 25)]),
        ("2024-10-27", [1, 2, "3A", "3B", *range(4, 25)]),
        ("2024-10-27", ["01", "02", "03", "03X", *range(4, 25)]),
        ("2024-10-27", [f"H{hour}" for hour in range(1, 26)]),
        ("2024-03-31", range(1, 24)),
        ("2024-03-31", [1, 2, *range(4, 25)]),
    ],
)
@pytest.mark.parametrize("header", ["Date;Hour;Price (EUR/MWh)", "Data;Ora;Prezzo (€/MWh)"])
def test_hours_are_numbered_through_a_clock_change(write, date, hours, header):
    day = Day(dt.date.fromisoformat(date), "Europe/Rome")
    written = date.replace("-", "") if "Ora" in header else date
    found = prices(write(header, *(f"{written};{hour};{50 + place}" for place, hour in enumerate(hours))), day)
    assert (found.values[::4] * 1000, found.notes) == (pytest.approx(50 + np.arange(len(hours))), [])


def test_a_second_header_row_gives_each_column_its_unit(write):
    names, units = "Date,Load,Solar,Day Ahead Auction", ',Power (MW),Power (MW),"Price (EUR/MWh, EUR/tCO2)"'
    path = write(names, units, *(f"{hour},60,9,80" for hour in HOURS))
    assert (prices(path).values[0], read_load(path, DAY).values[0]) == (0.08, 60_000)
    assert read_load(path, DAY, Hints(columns={"load": "Solar"})).values[0] == 9_000


@pytest.mark.parametrize("second", [",Price EUR/MWh", "yyyy-mm-dd hh:mm,EUR/MWh", ",[€/MWh]"])
def test_a_second_header_row_in_other_forms(write, second):
    found = prices(write("Date,DE-LU", second, *(f"{hour},80" for hour in HOURS)))
    assert (found.values[0], found.currency, found.notes) == (0.08, "EUR", [])


def test_a_second_header_row_with_the_times_last_and_a_trailing_separator(write):
    assert prices(write("DE-LU,Date,", "Price (EUR/MWh),,", *(f"80,{hour}," for hour in HOURS))).values[0] == 0.08


def test_a_header_under_a_title_is_no_second_row(write):
    assert prices(write("Report,", ",Price (EUR/MWh)", *(f"{hour},80" for hour in HOURS))).values[0] == 0.08


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("gbk", "时间,日前电价(元/kWh)"),
        ("big5", "時間,電價(元/kWh)"),
        ("euc-kr", "거래일시,가격(KRW/kWh)"),
        ("shift-jis", "日時,単価(円/kWh)"),
        ("cp1251", "Время,Цена (UAH/kWh)"),
    ],
)
def test_another_encoding_is_refused_with_the_flag_that_reads_it(write, encoding, header):
    path = write(header, *(f"{hour},0.5" for hour in HOURS), encoding=encoding)
    try:
        said = " ".join(prices(path).notes)
    except InputError as error:
        said = str(error)
    assert "not UTF-8" in said and "--encoding" in said
    found = prices(path, encoding=encoding)
    assert (found.values[0], found.reading.mapping["price"]) == (0.5, header.split(",")[1])
    with pytest.raises(InputError, match="is not known"):
        prices(path, encoding="klingon")


def test_ten_thousands_of_kw(write):
    assert read_load(write("time,実績(万kW)", *(f"{hour},3" for hour in HOURS)), DAY).values[0] == 30_000


@pytest.mark.parametrize(
    ("hours", "is_tariff"),
    [
        ((0, 1, 2, 3, 4, 7), True),
        ((6, 7, 8, 9, 10, 11, 17, 18, 19, 20), True),
        (range(12), False),
        ([0, *range(2, 24)], False),
    ],
)
def test_a_tariff_lists_its_changes_but_a_cut_profile_has_a_gap(write, hours, is_tariff):
    path = write("time,EUR/kWh", *(f"{hour:02}:00,0.{10 + hour}" for hour in hours))
    if is_tariff:
        assert prices(path).values[-1] == (10 + hours[-1]) / 100
    else:
        with pytest.raises(InputError, match="no price"):
            prices(path)


def test_an_entry_that_filters_on_a_header_that_the_file_lacks_says_so(write):
    path = write("Stamp,Kind,Val", *(f"{hour},final,80" for hour in HOURS))

    def read(rows):
        keys = 'name = "Ours"', 'columns = { time = "Stamp", price = "Val" }', 'units = { Val = "EUR/MWh" }'
        return prices(path, export_entry=write("[[export]]", *keys, f"rows = {{ {rows} }}", name="ours.toml"))

    with pytest.raises(InputError, match=r"(?s)'Knid' under rows.*Did you mean .?Kind"):
        read('Knid = "final"')
    assert "'Status' under rows" in read('Status = "final"').notes[0]
    assert read('Kind = "final"').notes == []


def test_invisible_characters_do_not_make_another_site(write):
    names = ("Hall A", "Hall\xa0A", "Hall\u202fA\u200b", "\xa0Hall A")
    assert set(read_sessions(write("site,arrival,departure,kWh", *(f"{each},{STAY}" for each in names))).site) == {
        "Hall A"
    }


def test_escape_codes_in_names_reach_no_file(plan, write, tmp_path):
    plan("--sessions", write("id,site,driver,arrival,departure,kWh", f"a\x1b[2J,b\x1b[31m,c\x9b\u202e,{STAY}"))
    written = {path.name: path.read_text() for path in (tmp_path / "out").glob("*.csv")}
    assert "\ufffd" in written["bills.csv"] and not set("\x1b\x9b\u202e") & set("".join(written.values()))


def test_half_a_surrogate_pair_is_refused_in_one_sentence(plan):
    assert "half of a character" in plan("--sessions", CASES / "lone-surrogate.json", expect=2).stderr


def test_whole_surrogate_pairs_and_escaped_backslashes_are_text(write):
    record = json.loads((CASES / "lone-surrogate.json").read_text())[0] | {"driver": "🚗 \\ud800"}
    assert read_sessions(write(json.dumps([record]), name="s.json")).driver == ["🚗 \\ud800"]


@pytest.mark.parametrize(
    "line",
    [None, f"seed = 0x{'f' * 5000}", f"[sites]\nlimit_kw = 0x{'f' * 5000}", f"format_version = 0x{'f' * 5000}"],
    ids=range(4),
)
def test_a_number_of_thousands_of_digits_is_refused_in_one_sentence(plan, write, line):
    scenario = write(line, name="scenario.toml") if line else CASES / "long-integer.toml"
    assert "too many digits" in plan(scenario, expect=2).stderr


def test_a_limit_in_amperes_is_a_fuse_and_only_an_empty_cell_is_no_limit(plan, write):
    stay = "garage,2025-01-14T18:00Z,2025-01-14T19:00Z,22,22"
    sessions = write("site,arrival,departure,kWh,max_charge_kw", stay, stay, stay)
    tariff, sites = CASES / "typed-tariff.csv", CASES / "sites-in-amperes.csv"
    found = api.plan("spot", {"sites": {"phases": 3}}, sessions=sessions, sites=sites, prices=tariff)
    assert found.summary["peak_kw"] == pytest.approx(3 * 63 * 0.23, abs=0.1)
    refused = plan("--sessions", sessions, "--sites", CASES / "sites-no-number.csv", expect=2)
    assert "Only an empty cell" in refused.stderr
