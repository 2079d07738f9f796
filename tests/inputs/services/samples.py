"""A small invented file for each known export, in its vendor's layout, with its right answer."""

import datetime as dt
import json
from collections.abc import Callable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

HOURS = range(24)
JUNE, AUTUMN_IN_TEXAS = dt.date(2025, 6, 17), dt.date(2025, 11, 2)
ARRIVALS = [dt.datetime(2025, 6, 17, 7 + at, 5, tzinfo=dt.UTC) for at in range(4)]
STAYS = [(at, arrival, 8 + at) for at, arrival in enumerate(ARRIVALS)]
"""Each lasts 9 hours and charges from the fifth to the seventh. The last number is its energy in kWh."""


def as_csv(records, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in [records[0], *(each.values() for each in records)])


def across(corner, separator, title=""):
    def write(records):
        rows = [[name, *(each[name] for each in records)] for name in records[0]]
        rows[0][0] = corner
        return title + "\n".join(separator.join(map(str, row)) for row in rows)

    return write


def within(*keys, **beside):
    def write(records):
        for key in reversed(keys):
            records = {key: records}
        return json.dumps(beside | records if keys else records)

    return write


def as_document(kind):
    """A time series for each record, whose points are the hours that its last value lists."""

    def write(records):
        series = ""
        for *described, (tag, amounts) in (list(each.items()) for each in records):
            if not isinstance(amounts, dict):
                described, tag, amounts = [*described, (tag, amounts)], "", {}
            points = "".join(
                f"<Point><position>{at}</position><{tag}>{of}</{tag}></Point>" for at, of in amounts.items()
            )
            span = "<timeInterval><start>2025-06-16T22:00Z</start><end>2025-06-17T22:00Z</end></timeInterval>"
            tags = "".join(f"<{name}>{text}</{name}>" for name, text in described)
            series += f"<TimeSeries>{tags}<Period>{span}<resolution>PT60M</resolution>{points}</Period></TimeSeries>"
        return f'<Publication_MarketDocument xmlns="urn:x"><type>{kind}</type>{series}</Publication_MarketDocument>'

    return write


@dataclass(frozen=True)
class Sample:
    """In a series, hour `h` of the day has the value 50 + `h`, per MWh or in MW."""

    holds: str
    records: list[dict]
    write: Callable[[list[dict]], str] = as_csv
    zone: str = "Europe/Brussels"
    currency: str | None = None
    node: str | None = None
    date: dt.date = JUNE


def after(arrival, hours, form="%Y-%m-%dT%H:%M:%SZ"):
    return (arrival + dt.timedelta(hours=hours)).strftime(form)


def hour(number, zone="Europe/Brussels", form=None):
    """The start of that hour of the day: in UTC, or with a `form` by the local clock."""
    local = dt.datetime.combine(JUNE, dt.time(), ZoneInfo(zone)) + dt.timedelta(hours=number)
    return local.strftime(form) if form else after(local.astimezone(dt.UTC), 0)


def table(header, rows):
    return [dict(zip(header.split(", "), row, strict=True)) for row in rows]


def oasis(header, rows):
    zone = "America/Los_Angeles"
    timed = ([hour(h, zone), hour(h + 1, zone), JUNE, h + 1, *row] for h in HOURS for row in rows(h))
    return table(f"INTERVALSTARTTIME_GMT, INTERVALENDTIME_GMT, OPR_DT, OPR_HR, {header}", timed)


def evcc(header):
    plain = "%Y-%m-%d %H:%M:%S"
    rows = (
        [after(at, 0, plain), after(at, 9, plain), f"P{n}", "", f"Car {n}", 900, 100, 100 + kwh, kwh, "2h0m0s", 40, 2.5]
        for n, at, kwh in STAYS
    )
    return Sample("sessions", table(header, rows), zone="UTC")


def _sessions(header, row, write=json.dumps):
    return Sample("sessions", table(header, (row(*stay) for stay in STAYS)), write, "UTC")


_TEXAS = [(1, "N"), (2, "N"), (2, "Y"), *((ending, "N") for ending in range(3, 25))]
_MTU = [f"{hour(h, form='%d/%m/%Y %H:%M:%S')} - {hour(h + 1, form='%d/%m/%Y %H:%M:%S')}" for h in HOURS]
_AUCTION = (
    "in_Domain.mRID, contract_MarketAgreement.type, classificationSequence_AttributeInstanceComponent.position, "
    "currency_Unit.name, price_Measure_Unit.name, curveType, price.amount"
)
_POINTS = {h + 1: 50 + h for h in HOURS}
_REGION_SUMS = (
    "I,DISPATCH,REGIONSUM,9,SETTLEMENTDATE,REGIONID,INTERVENTION,TOTALDEMAND\n"
    "D,DISPATCH,REGIONSUM,9,2025/06/17 01:00:00,SA1,0,7000"
)
_OMIE_TITLE = (
    "OMIE - Mercado de electricidad;Fecha Emisión :16/06/2025 - 13:00;;17/06/2025;Precio del mercado diario\n\n"
)

SAMPLES = {
    "ACN-Data sessions": _sessions(
        "connectionTime, disconnectTime, doneChargingTime, kWhDelivered, sessionID, timezone",
        lambda n, at, kwh: [after(at, 0), after(at, 9), after(at, 7), kwh, f"s{n}", "UTC"],
        within("_items"),
    ),
    "Easee sessions": _sessions(
        "carConnected, carDisconnected, kiloWattHours, costIncludingVat, actualDurationSeconds, "
        "firstEnergyTransferPeriodStarted, lastEnergyTransferPeriodEnd, id",
        lambda n, at, kwh: [after(at, 0), after(at, 9), kwh, 2.5, 7200, after(at, 5), after(at, 7), n],
    ),
    "evcc sessions": evcc(
        "Created, Finished, Charging point, Identifier, Vehicle, Mileage (km), Meter start (kWh), Meter stop (kWh), "
        "Energy (kWh), Duration, Solar (%), Cost"
    ),
    "evcc sessions from its API": _sessions(
        "id, created, finished, loadpoint, meterStart, meterStop, chargedEnergy, chargeDuration, price",
        lambda n, at, kwh: [n, after(at, 0), after(at, 9), f"P{n}", 100, 101 + kwh, kwh, 7200 * 10**9, 2.5],
        within("result"),
    ),
    "OCPI CDRs": _sessions(
        "id, start_date_time, end_date_time, charging_periods, total_energy, total_time, "
        "total_parking_time, last_updated",
        lambda n, at, kwh: [
            *(f"c{n}", after(at, 0)[:-1], after(at, 9)[:-1]),
            [
                {"start_date_time": after(at, hours), "dimensions": [{"type": "ENERGY", "volume": 4}]}
                for hours in (5, 6)
            ],
            *(kwh, 9, 7, after(at, 11)),
        ],
        within("data", status_code=1000, timestamp="2025-06-18T09:00:00Z"),
    ),
    "OCPI sessions": _sessions(
        "id, start_date_time, end_date_time, kwh, auth_method, evse_uid, connector_id, status, last_updated",
        lambda n, at, kwh: [
            *(f"s{n}", after(at, 0)[:-1], after(at, 9)[:-1], kwh),
            *("WHITELIST", f"E{n}", 1, "COMPLETED", after(at, 11)),
        ],
    ),
    "SteVe transactions": _sessions(
        "transaction_pk, charge_box_id, connector_id, id_tag, start_timestamp, start_value, stop_timestamp, stop_value",
        lambda n, at, kwh: [n, f"CB{n}", 1, "TAG", after(at, 0), 5000, after(at, 9), 5000 + 1000 * kwh],
        as_csv,
    ),
    "AEMO price and demand": Sample(
        "prices",
        table(
            "REGION, SETTLEMENTDATE, TOTALDEMAND, RRP, PERIODTYPE",
            (["NSW1", hour(h + 1, form="%Y/%m/%d %H:%M:%S"), 7000, 50 + h, "TRADE"] for h in range(-3, 27)),
        ),
        zone="Australia/Brisbane",
        currency="AUD",
    ),
    "AEMO report": Sample(
        "prices",
        table(
            "I, DISPATCH, PRICE, 5, SETTLEMENTDATE, REGIONID, INTERVENTION, RRP",
            (["D", "DISPATCH", "PRICE", 5, hour(h + 1, form="%Y/%m/%d %T"), "SA1", 0, 50 + h] for h in HOURS),
        ),
        lambda records: f"C,NEMP.WORLD,DISPATCHIS\n{as_csv(records)}\n{_REGION_SUMS}\nC,END OF REPORT,28",
        "Australia/Brisbane",
        "AUD",
    ),
    "AEMO dashboard's API": Sample(
        "prices",
        table(
            "SETTLEMENTDATE, REGIONID, RRP, TOTALDEMAND, PERIODTYPE",
            (
                [hour(minute / 60, form="%FT%T"), "SA1", 50 + (minute - 1) // 60, 7000, kind]
                for kind, minutes in (("ACTUAL", range(5, 730, 5)), ("FORECAST", range(750, 1470, 30)))
                for minute in minutes
            ),
        ),
        within("5MIN"),
        "Australia/Brisbane",
        "AUD",
    ),
    "AEMO forecast": Sample(
        "prices",
        table(
            "REGIONID, INTERVENTION, RRP, LASTCHANGED, DATETIME",
            (["SA1", 0, 50 + h, "2025/06/16 12:00:00", hour(h + 1, form="%Y/%m/%d %T")] for h in range(-3, 27)),
        ),
        zone="Australia/Brisbane",
        currency="AUD",
    ),
    "AEMO dashboard": Sample(
        "prices",
        table(
            "Settlement Date, Spot Price ($/MWh), Scheduled Demand (MW)",
            ([hour(h + 1, form="%d/%m/%Y %R"), 50 + h, 7000] for h in range(-3, 27)),
        ),
        zone="Australia/Brisbane",
        currency="AUD",
    ),
    "CAISO OASIS prices": Sample(
        "prices",
        oasis("NODE, LMP_TYPE, MW", lambda h: [["A", "MCC", 3], ["A", "LMP", 50 + h]]),
        zone="America/Los_Angeles",
        currency="USD",
    ),
    "CAISO OASIS demand": Sample(
        "load",
        oasis(
            "LOAD_TYPE, MARKET_RUN_ID, TAC_AREA_NAME, MW",
            lambda h: [[0, "ACTUAL", "AZPS", 9], [0, "DAM", "CA ISO-TAC", 7], [0, "ACTUAL", "CA ISO-TAC", 50 + h]],
        ),
        zone="America/Los_Angeles",
    ),
    "CAISO OASIS renewables": Sample(
        "solar",
        oasis(
            "TRADING_HUB, RENEWABLE_TYPE, MARKET_RUN_ID, MW",
            lambda h: [["N", "Solar", "ACTUAL", 50], ["S", "Solar", "ACTUAL", h], ["S", "Wind", "ACTUAL", 9]],
        ),
        zone="America/Los_Angeles",
    ),
    "CAISO Today's Outlook": Sample(
        "load",
        table("time, Hour-ahead forecast, Demand, Net demand", ([f"{h % 24}:00", 9, 50 + h, 7] for h in range(25))),
        across("Net Demand 06/17/2025", ","),
    ),
    "Energi Data Service prices": Sample(
        "prices",
        table(
            "HourUTC, HourDK, PriceArea, SpotPriceDKK, SpotPriceEUR",
            ([hour(h)[:-1], hour(h, form="%Y-%m-%dT%H:%M:%S"), "DK1", 7.5 * (50 + h), 50 + h] for h in HOURS),
        ),
        within("records", total=24, dataset="Elspotprices"),
        "Europe/Copenhagen",
        "EUR",
    ),
    "ENTSO-E day-ahead prices": Sample(
        "prices",
        table(
            "MTU (CET/CEST), Area, Sequence, Day-ahead Price (EUR/MWh), Intraday Price (EUR/MWh)",
            ([_MTU[h], "BZN|AT", f"Sequence {n}", 49 + h + n, 9] for h in HOURS for n in (2, 1)),
        ),
        currency="EUR",
    ),
    "ENTSO-E table": Sample(
        "load",
        table(
            "MTU (CET/CEST), Area, Actual Total Load (MW), Day-ahead Total Load Forecast (MW)",
            ([_MTU[h], "BZN|AT", 50 + h, 9] for h in HOURS),
        ),
    ),
    "ENTSO-E load, older table": Sample(
        "load",
        table(
            "Time (CET/CEST), Day-ahead Total Load Forecast [MW] - BZN|AT, Actual Total Load [MW] - BZN|AT",
            ([_MTU[h], 9, 50 + h] for h in HOURS),
        ),
    ),
    "ENTSO-E price document": Sample(
        "prices",
        table(
            _AUCTION,
            (
                ["10YAT-APG------L", "A07", 1, "EUR", "MWH", "A03", {1: 7}],
                ["10YAT-APG------L", "A01", 2, "EUR", "MWH", "A03", {1: 9}],
                ["10YAT-APG------L", "A01", 1, "EUR", "MWH", "A03", _POINTS],
            ),
        ),
        as_document("A44"),
        currency="EUR",
    ),
    "ENTSO-E load document": Sample(
        "load",
        table("outBiddingZone_Domain.mRID, quantity_Measure_Unit.name, quantity", [["10YAT", "MAW", _POINTS]]),
        as_document("A65"),
    ),
    "ERCOT real-time prices": Sample(
        "prices",
        table(
            "DeliveryDate, DeliveryHour, DeliveryInterval, SettlementPointName, SettlementPointType, "
            "SettlementPointPrice, DSTFlag",
            (
                ["11/02/2025", ending, quarter, "LZ_WEST", kind, 50 + h if kind == "LZ" else 9, again]
                for h, (ending, again) in enumerate(_TEXAS)
                for quarter in (1, 2, 3, 4)
                for kind in ("LZEW", "LZ")
            ),
        ),
        zone="America/Chicago",
        currency="USD",
        date=AUTUMN_IN_TEXAS,
    ),
    "ERCOT day-ahead prices": Sample(
        "prices",
        table(
            "DeliveryDate, HourEnding, SettlementPoint, SettlementPointPrice, DSTFlag",
            (["11/02/2025", f"{ending:02}:00", "HB_WEST", 50 + h, again] for h, (ending, again) in enumerate(_TEXAS)),
        ),
        zone="America/Chicago",
        currency="USD",
        date=AUTUMN_IN_TEXAS,
    ),
    "ERCOT prices by bus": Sample(
        "prices",
        table(
            "DeliveryDate, HourEnding, BusName, LMP, DSTFlag",
            (["11/02/2025", f"{ending:02}:00", "ADK", 50 + h, again] for h, (ending, again) in enumerate(_TEXAS)),
        ),
        zone="America/Chicago",
        currency="USD",
        date=AUTUMN_IN_TEXAS,
    ),
    "ERCOT system load": Sample(
        "load",
        table(
            "OperDay, HourEnding, COAST, TOTAL, DSTFlag",
            (["11/02/2025", f"{ending:02}:00", 9, 50 + h, again] for h, (ending, again) in enumerate(_TEXAS)),
        ),
        zone="America/Chicago",
        date=AUTUMN_IN_TEXAS,
    ),
    "Nord Pool market data": Sample(
        "prices",
        table("price, deliveryStart, deliveryEnd", ([50 + h, hour(h), hour(h + 1)] for h in HOURS)),
        within("prices", deliveryArea="SE4", unit="SEK/MWh", currency="SEK", averagePrice=61.5),
        "Europe/Oslo",
        "SEK",
    ),
    "Nord Pool data portal": Sample(
        "prices",
        table(
            "deliveryStart, deliveryEnd, entryPerArea",
            ([hour(h), hour(h + 1), {"NO1": 9, "NO2": 50 + h}] for h in HOURS),
        ),
        within("multiAreaEntries", deliveryDateCET="2025-06-17", deliveryAreas=["NO1", "NO2"], currency="NOK"),
        "Europe/Oslo",
        "NOK",
        "NO2",
    ),
    "Nord Pool table": Sample(
        "prices",
        table(
            "Delivery Start (CET), Delivery End (CET), NO1 Price (EUR), NO2 Price (EUR)",
            ([*(hour(h + n, form="%d.%m.%Y %H:%M:%S") for n in (0, 1)), "9,00", f"{50 + h},00"] for h in HOURS),
        ),
        lambda records: as_csv(records, ";"),
        currency="EUR",
        node="NO2",
    ),
    "OMIE daily report": Sample(
        "prices",
        table(
            "period, Precio marginal en el sistema español (EUR/MWh), "
            "Precio marginal en el sistema portugués (EUR/MWh)",
            ([f"H{h + 1}Q{quarter}", "9,00", f"{50 + h},00"] for h in HOURS for quarter in (1, 2, 3, 4)),
        ),
        across("", ";", _OMIE_TITLE),
        "Europe/Madrid",
        "EUR",
        "PT",
    ),
    "OMIE marginalpdbc": Sample(
        "prices",
        table("year, month, day, period, PT, ES", ([2025, "06", 17, h + 1, 50 + h, 9] for h in HOURS)),
        lambda records: (
            "MARGINALPDBC;\n" + "".join(f"{';'.join(map(str, each.values()))};\n" for each in records) + "*"
        ),
        "Europe/Madrid",
        "EUR",
        "PT",
    ),
    "Hva koster strømmen, or Elpriset just nu": Sample(
        "prices",
        table(
            "NOK_per_kWh, EUR_per_kWh, EXR, time_start, time_end",
            ([(50 + h) / 1000, 0.005, 11.2, hour(h), hour(h + 1)] for h in HOURS),
        ),
        within(),
        "Europe/Oslo",
        "NOK",
    ),
    "Tibber prices": Sample(
        "prices",
        table(
            "startsAt, total, energy, tax, currency",
            ([hour(h, form="%Y-%m-%dT%H:%M:%S.000+02:00"), (50 + h) / 1000, 0.03, 0.02, "SEK"] for h in HOURS),
        ),
        within("data", "viewer", "home", "currentSubscription", "priceInfo", "today"),
        "Etc/GMT-2",
        "SEK",
    ),
    "IESO hourly price": Sample(
        "prices",
        table("Date, Hour, HOEP, Hour 1 Predispatch", ([JUNE, h + 1, 50 + h, 9] for h in HOURS)),
        zone="Etc/GMT+5",
        currency="CAD",
    ),
    "IESO demand": Sample(
        "load",
        table("Date, Hour, Market Demand, Ontario Demand", ([JUNE, h + 1, 99, 50 + h] for h in HOURS)),
        zone="Etc/GMT+5",
    ),
    "JEPX spot prices": Sample(
        "prices",
        table(
            "受渡日, 時刻コード, 約定総量(kWh), システムプライス(円/kWh), エリアプライス東京(円/kWh)",
            (["2025/06/17", half + 1, 900, 9, (50 + half // 2) / 1000] for half in range(48)),
        ),
        zone="Asia/Tokyo",
        currency="JPY",
        node="Tokyo",
    ),
    "Elhub": Sample(
        "load",
        table(
            "Fra, Til, Målenavn, Volum, Enhet",
            (
                [hour(h), hour(h + 1), f"KWH 60 {name}", kwh, "kWh"]
                for h in HOURS
                for name, kwh in (("Forbruk", (51 + h) * 1000), ("Produksjon", 1000))
            ),
        ),
        zone="Europe/Oslo",
    ),
    "Elhub, by columns": Sample(
        "load",
        table(
            "Fra, Til, KWH 60 Forbruk, Kvalitet",
            ([*(hour(h + n, form="%d.%m.%Y %H:%M") for n in (0, 1)), (50 + h) * 1000, "Målt"] for h in HOURS),
        ),
        zone="Europe/Oslo",
    ),
    "Fluvius": Sample(
        "load",
        table(
            "Van (datum), Van (tijdstip), Tot (datum), Tot (tijdstip), EAN-code, Register, Volume, Eenheid",
            (
                [*(hour(h + n, form=form) for n in (0, 1) for form in ("%d-%m-%Y", "%H:%M:%S")), 54, name, kwh, "kWh"]
                for h in HOURS
                for name, kwh in (("Afname Dag", (51 + h) * 1000), ("Injectie Dag", 1000))
            ),
        ),
    ),
    "ESB Networks": Sample(
        "load",
        table(
            "MPRN, Read Value, Read Type, Read Date and End Time",
            (
                [1, kw, f"Active {name} Interval (kW)", hour(h + 1, "Europe/Dublin", "%d-%m-%Y %H:%M")]
                for h in reversed(HOURS)
                for name, kw in (("Import", (51 + h) * 1000), ("Export", 1000))
            ),
        ),
        zone="Europe/Dublin",
    ),
    "Smart Meter Texas": Sample(
        "load",
        table(
            "ESIID, USAGE_DATE, REVISION_DATE, USAGE_START_TIME, USAGE_KWH, CONSUMPTION_SURPLUSGENERATION",
            (
                [1, "06/17/2025", "06/18/2025 07:00:00", f"{h:02}:00", kwh * 1000, name]
                for h in HOURS
                for name, kwh in (("Consumption", 50 + h + h % 2 * 2), ("Surplus Generation", h % 2 * 2))
            ),
        ),
        zone="America/Chicago",
    ),
    "NEM12": Sample(
        "load",
        [{"kind": 300, "date": 20250617, **{half: (50 + half // 2) * 500 for half in range(48)}, "quality": "A"}],
        lambda records: "200,N1,E1,1,E1,,7,kWh,30,\n" + as_csv(records).partition("\n")[2],
        "Australia/Brisbane",
    ),
    "Tibber consumption": Sample(
        "load",
        table(
            "from, to, cost, unitPrice, consumption, consumptionUnit",
            ([hour(h), hour(h + 1), 9, 0.3, (50 + h) * 1000, "kWh"] for h in HOURS),
        ),
        within("data", "viewer", "home", "consumption", "nodes"),
    ),
}
