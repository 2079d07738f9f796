"""A synthetic site with phases and a circuit, through `plugbid ocpp`, the audit and the pilot."""

import csv
import json
import re
from contextlib import closing

import pytest

from plugbid import api
from plugbid.gateway.config import load_config, write_example
from plugbid.gateway.metering import RegisterReading
from plugbid.gateway.store import Store
from plugbid.gateway.unbilled import account_for
from tests.charging.protocol import timetable_of
from tests.charging.test_sharing import watts_from_noon
from tests.commands import in_a_new_process

FILES = {
    "sites.csv": "site,limit_a,limit_kw,phases,parent\nmain,16,,3,\nshed,,2,3,main\n",
    "prices.csv": "time,price (EUR/MWh)\n00:00,90\n12:00,10\n13:00,90\n",
    "sessions.csv": """id,site,phase,arrival,departure,energy_kwh,max_charge_kw
first,main,L1,2020-01-22T12:00Z,2020-01-22T12:05Z,0.3,3.68
second,main,L1,2020-01-22T12:00Z,2020-01-22T13:00Z,3.37,3.68
beside,shed,L2,2020-01-22T12:00Z,2020-01-22T13:00Z,2,3.68
later,main,L1+L2+L3,2020-01-22T13:00Z,2020-01-22T14:00Z,0.5,11
""",
}


@pytest.fixture
def files(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return {name.removesuffix(".csv"): tmp_path / name for name in FILES}


def test_profiles_keep_each_phase_and_circuit_at_every_moment(cli, files, tmp_path):
    """Spread evenly over their first slot, the two cars on L1 would draw 26 A together."""
    api.plan("spot", **files, out=tmp_path / "run")
    done = cli("ocpp", "run", "--version", "1.6")
    payloads = json.loads(done.stdout)
    first, second, beside, _ = watts_from_noon(
        [payloads[name] for name in ("first", "second", "beside", "later")], 7200
    )
    assert (first + second).max() <= 3680 and beside.max() == 2000
    assert (first + second + beside).sum() / 3600 == pytest.approx(5670, abs=10)
    assert {each["numberPhases"] for each in timetable_of(payloads["later"])["chargingSchedulePeriod"]} == {3}


@pytest.mark.parametrize(
    ("beside_wh", "words"),
    [(500, "every phase and circuit kept"), (600, "circuit in 1 slot, most by 0.400 kW at shed on 2020-01-22 12:00")],
)
def test_the_audit_reports_a_circuit_that_was_passed(files, tmp_path, on_anvil, beside_wh, words):
    readings = {"first,12:00": 300, "second,12:15": 920, "beside,12:00": beside_wh, "later,13:00": 500}
    rows = "".join(f"{key.replace(',', ',2020-01-22T')}Z,{wh}\n" for key, wh in readings.items())
    (meters := tmp_path / "meters.csv").write_text("vehicle_id,start,energy_wh\n" + rows)
    api.replay("spot", **files, meters=meters, accept_readings=True, out=tmp_path / "run", **on_anvil)
    assert words in " ".join(api.audit(tmp_path / "run", **on_anvil))


@pytest.mark.slow
@pytest.mark.usefixtures("files", "anvil_on_path")
def test_the_pilot_plays_the_building_the_wiring_and_the_tariff(tmp_path):
    """The panels give 3 kW until 12:30, and then the building takes 3 kW, which is 4.3 A of each phase."""
    loads = {0: 1, 48: -3, 49: -3, 50: 3, 51: 3}
    rows = "".join(f"2020-01-22T{slot // 4:02}:{slot % 4 * 15:02}Z,{loads.get(slot, 1)}\n" for slot in range(96))
    (tmp_path / "load.csv").write_text("time,load_kw\n" + rows)
    (tmp_path / "scenario.toml").write_text(
        '[fleet]\nsessions = "sessions.csv"\nminimum_kwh = 0.2\n[sites]\ntable = "sites.csv"\nbase_load = "load.csv"\n'
        '[market]\nprices = "prices.csv"\nvat = 0.25\nexport_charge = 0.004\n'
        '[[market.network_periods]]\nhours = [[12, 13]]\ndays = ["wed"]\ncharge = 0.07\n'
    )
    done = in_a_new_process("pilot", "spot", "scenario.toml", "--told", "all", "--out", "pilot", cwd=tmp_path)
    assert done.returncode == 0 and "recomputed every bill, and agrees" in done.stdout
    assert re.search(r"main L1 +16.0 A +1[56].\d A\n", done.stdout) and re.search(r"shed +2.0 kW +2.0 kW", done.stdout)
    config = load_config(tmp_path / "pilot" / "gateway.toml")
    assert config.sites[0].meter.worst_kw == 3 and {tag.minimum_kwh for tag in config.tags} == {0.2}
    with (tmp_path / "pilot" / "payments.csv").open() as file:
        bill = next(row for row in csv.DictReader(file) if row["id"] == "beside")
    kwh, bought, sold = int(bill["energy_wh"]) / 1000, (0.01 + 0.07) * 1.25, 0.01 - 0.004
    assert float(bill["plain_cost"]) == pytest.approx(kwh * bought, abs=1e-4)
    assert kwh * sold < float(bill["energy_cost"]) <= kwh * bought


@pytest.mark.parametrize(
    ("building_kw", "wh", "words"),
    [
        (-6, 1420, "every phase and circuit kept"),
        (-6, 1500, "by 0.320 kW at main L1"),
        (3, 920, "by 1.000 kW at main L1"),
    ],
)
def test_the_audit_counts_the_building_and_its_sun_on_each_phase(files, tmp_path, on_anvil, building_kw, wh, words):
    """The fuse takes 3.68 kW, and a third of the building is on L1."""
    files["sites"].write_text("site,limit_a,phases\nmain,16,3")
    header = "vehicle_id,site,phase,arrival,departure,energy_kwh,max_charge_kw"
    files["sessions"].write_text(f"{header}\ncar,main,L1,2020-01-22T12:00Z,2020-01-22T13:00Z,2,7.4")
    hours = "".join(f"2020-01-22T{hour:02}:00Z,{building_kw}\n" for hour in range(24))
    (load := tmp_path / "load.csv").write_text(f"time,load_kw\n{hours}")
    rows = f"car,2020-01-22T12:00Z,{wh}\ncar,2020-01-22T12:15Z,0\n"
    (meters := tmp_path / "meters.csv").write_text(f"vehicle_id,start,energy_wh\n{rows}")
    api.replay("spot", **files, base_load=load, meters=meters, accept_readings=True, out=tmp_path / "run", **on_anvil)
    assert words in " ".join(api.audit(tmp_path / "run", **on_anvil))


def test_the_audit_command_adds_a_gateways_unbilled_energy(cli, files, tmp_path, on_anvil):
    api.replay("spot", **files, out=tmp_path / "run", **on_anvil)
    write_example(path := tmp_path / "gateway.toml")
    command = "audit", "run", "--rpc", on_anvil["rpc"], "--deployments", on_anvil["deployments"], "--gateway", path
    assert "no such file" in cli(*command, expect=2).stderr
    with closing(Store(load_config(path).store, "a test")) as store:
        assert "has recorded no unbilled energy" in cli(*command).stdout
        store.add_readings("left", 1, 0, [RegisterReading(0, 1000), RegisterReading(900, 1250)])
        account_for(store, "left", 1, 0)
    assert "0.250 kWh was not billed, because it was drawn outside any stay" in cli(*command).stdout
