"""The community market's results: the paper's six scenarios, two days of real homes, and the gas of a day."""

import csv
import datetime as dt
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from plugbid import api
from plugbid.community import accounts
from plugbid.community.model import VEHICLE
from plugbid.community.scenario import synthetic
from plugbid.community.scenario.members import Member, assemble, tariff_by_slot
from plugbid.community.solver.solve import solve
from plugbid.day import Day
from plugbid.units import MICRO, WH_PER_KWH, to_micro
from scripts.bench.measure import DATA, NO_DATA, table

TITLE = "Community market: results"

EXPORT_PRICE = 0.05
FIRST_DAY = dt.date(2016, 8, 1)
"""The files give no year. In this one, 1 August is the Monday that they say it is."""
TARIFF = "household-two-period"
CONTRACTED_KW = 10.35


def run() -> str:
    return "\n\n".join([_six_scenarios(), _real_homes() if (DATA / "homes").is_dir() else NO_DATA, _gas()])


def _six_scenarios() -> str:
    columns = api.plan("community", all_scenarios=True).tables["scenarios"]
    rows = []
    for row in (dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)):
        ours = [
            f"{row[name]:.2f}" for name in ("total_cost", "paper_total_cost", "mean_prosumer_cost", "mean_vehicle_cost")
        ]
        savings = [
            f"{row[name]:.2f}%" for name in ("saving_percent", "paper_saving_percent", "guaranteed_saving_percent")
        ]
        with_market = [*savings, row["members_worse_off"]] if row["market"] == "yes" else [""] * 4
        rows.append([row["scenario"], f"{row['export_price']:.3f}", row["market"], *ours, *with_market])
    header = ("Scenario", "Export price", "Market", "Cost", "Paper's cost", "Mean prosumer", "Mean vehicle")
    header += ("Saving", "Paper's saving", "Saving with the guarantee", "Members worse off without it")
    return (
        "`plugbid plan community --all-scenarios` on the synthetic case with seed 0, beside Table 3 of Faia et al. "
        "Costs are in EUR a day, without the guarantee as in the paper. A saving is against the cheapest plan without "
        f"the market, and assumes that the day's load, PV and trips are known.\n\n{table(header, rows)}"
    )


def _real_homes() -> str:
    homes = json.loads((DATA / "homes/schema.json").read_text())["buildings"]
    load_wh, pv_wh = np.stack([_year_of(home) for home in homes.values()], axis=1)
    by_sunshine = np.argsort(pv_wh.sum(axis=(0, 2)), kind="stable")
    rows = []
    for name, share in (("Sunny", 0.9), ("Dull", 0.1)):
        index = int(by_sunshine[int(share * len(by_sunshine))])
        day = Day(FIRST_DAY + dt.timedelta(days=index), "UTC", 3600)
        members = [_home(key, home, day) for key, home in homes.items()]
        members = [replace(each, load_wh=load_wh[i, index], pv_wh=pv_wh[i, index]) for i, each in enumerate(members)]
        vehicles = [each for each in synthetic.paper_members(day) if each.type == VEHICLE]
        members += [replace(each, home=each.home and each.home.replace("household-", "Building_")) for each in vehicles]
        result = solve(assemble(day, members, to_micro([EXPORT_PRICE] * day.slots)))
        fallback_cost = int(result.fallback_bills.sum())
        costs = (accounts.total_cost(result.community, result.cheapest), int(result.bills.sum()))
        energies = (load_wh[:, index].sum(), pv_wh[:, index].sum(), result.plan.trades.energy_wh.sum())
        rows.append(
            [
                f"{name}, {day.date.day} {day.date:%B}",
                *(f"{energy / WH_PER_KWH:.0f}" for energy in energies),
                f"{fallback_cost / MICRO:.2f}",
                *(f"{accounts.saving_percent(fallback_cost, cost):.2f}%" for cost in costs),
                f"{result.gap:.3%}",
            ]
        )
    header = ("Day", "Load, kWh", "PV, kWh", "Traded, kWh", "EUR without the market", "Saving")
    return (
        f"Next are the {len(homes)} real homes of CityLearn 2022, with their hourly load, PV and batteries, on the days"
        " at the 90th and 10th percentiles of PV. The 20 vehicles, the two-period tariff and the contracts for"
        f" {CONTRACTED_KW} kW are those of the synthetic case, and the export price is {EXPORT_PRICE}. The day is again"
        " known in advance. The energy traded and the gap are those with the guarantee.\n\n"
        + table((*header, "With the guarantee", "Gap"), rows)
    )


def _year_of(home: dict) -> np.ndarray:
    """Load and PV in Wh by day and hour. The first row is the last hour of 31 July."""
    with (DATA / "homes" / home["energy_simulation"]).open(newline="") as file:
        hours = [(row["non_shiftable_load"], row["solar_generation"]) for row in csv.DictReader(file)][1 : 1 + 364 * 24]
    wh = np.array(hours, dtype=float) * [WH_PER_KWH, home["pv"]["attributes"]["nominal_power"]]
    return np.rint(wh.T.reshape(2, -1, 24)).astype(np.int64)


def _home(name: str, home: dict, day: Day) -> Member:
    battery = home["electrical_storage"]["attributes"]
    return Member(
        id=name,
        type="household",
        tariff=TARIFF,
        retail_price=tariff_by_slot(synthetic.TARIFFS[TARIFF], day),
        contracted_kw=CONTRACTED_KW,
        fixed_cost=synthetic.FIXED_COSTS[CONTRACTED_KW],
        battery_kwh=battery["capacity"],
        charge_kw=battery["nominal_power"],
        efficiency=battery["efficiency"],
    )


def _gas() -> str:
    """Two plans for the same members differ only in their trades, which separates the two costs."""
    runs = []
    for guarantee in (True, False):
        with tempfile.TemporaryDirectory() as out:
            api.replay("community", out=out, export_price=EXPORT_PRICE, guarantee=guarantee)
            summary = json.loads((Path(out) / "summary.json").read_text())
        runs.append((summary["trades"], summary["chain"]["gas_used"], summary["chain"]["max_transaction_gas"]))
    (few, least, _), (many, most, largest) = runs
    per_trade = (most - least) / (many - few)
    per_member = (least - few * per_trade) / summary["participants"]
    return (
        f"A trade with its readings takes about {round(per_trade, -3):,.0f} gas (Prague), and a member"
        f" {round(per_member, -3):,.0f} from bid to payment. That follows from two replays of the paper's case, with"
        f" {few} and {many} trades delivered as agreed, which used {least:,} and {most:,} gas. The largest transaction"
        f" used {largest:,}."
    )
