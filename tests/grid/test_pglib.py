"""PGLib-UC files, from the reader to the command. The small system here is invented."""

import json
import re
from functools import reduce
from operator import getitem

import pytest

from plugbid.errors import InputError
from plugbid.grid.commitment import commit
from plugbid.grid.pglib import read_system
from plugbid.grid.system import Piecewise, Start, Unit
from tests.commands import in_a_new_process

COAL = ("thermal_generators", "coal")
MISSING = object()

# Coal gives 50 MW, then its ramp allows 80, then it backs down to 60 for the wind. Gas gives the other 25 MW in hour 2.
COST_BY_HAND = (500 + 900 + 600) + (25 * 40 + 90)


def small_system():
    def unit(points, starts, **fields):
        return {
            "power_output_minimum": points[0][0],
            "power_output_maximum": points[-1][0],
            "piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points],
            "startup": [{"lag": lag, "cost": cost} for lag, cost in starts],
            "must_run": 0,
            **fields,
        }

    ramps = ("ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit")
    times = ("time_up_minimum", "time_down_minimum", "unit_on_t0", "power_output_t0", "time_up_t0", "time_down_t0")
    coal = dict(zip(ramps + times, (30, 20, 45, 40, 4, 3, 1, 50, 2, 0), strict=True))
    gas = dict(zip(ramps + times, (50, 50, 50, 50, 1, 1, 0, 0, 0, 2), strict=True))
    return {
        "time_periods": 3,
        "demand": [50, 105, 90],
        "reserves": [5, 5, 5],
        "thermal_generators": {
            "coal": unit([(40, 400), (60, 600), (100, 1200)], [(3, 500)], **coal),
            "gas": unit([(10, 400), (50, 2000)], [(1, 30), (2, 90)], **gas),
        },
        "renewable_generators": {"wind": {"power_output_minimum": [0, 0, 0], "power_output_maximum": [0, 0, 70]}},
    }


@pytest.fixture
def write(tmp_path):
    def changed(path=(), value=MISSING, encoding="utf-8"):
        system = small_system()
        if path:
            parent = reduce(getitem, path[:-1], system)
            parent[path[-1]] = value
            if value is MISSING:
                del parent[path[-1]]
        (tmp_path / "grid.json").write_text(json.dumps(system), encoding)
        return tmp_path / "grid.json"

    return changed


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_every_field_is_read_in_any_encoding(write, encoding):
    system = read_system(write(encoding=encoding))
    curve = Piecewise((40, 60, 100), (400, 600, 1200))
    assert system.units[0] == Unit("coal", 40, 100, curve, (Start(3, 500),), 4, 3, 2, 50, 30, 20, 45, 40)
    assert system.units[1].initial_hours == -2
    assert system.required_reserve_mw.tolist() == [5, 5, 5]
    assert system.renewable_max_mw.tolist() == [0, 0, 70]


def test_a_curve_that_is_concave_only_by_rounding_is_straightened(write):
    system = read_system(write((*COAL, "piecewise_production", 1, "cost"), 666.67))
    assert system.units[0].cost == Piecewise((40, 100), (400, 1200))


def test_a_system_may_have_no_renewables(write):
    assert not read_system(write(("renewable_generators",))).renewable_max_mw.any()


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("demand",), MISSING, "key 'demand' is missing"),
        (("demand",), [1, 2], "'demand' must list 3 numbers"),
        (("demand", 1), "high", "'demand' in period 2 must be a number"),
        (("reserves", 2), float("nan"), "'reserves' in period 3 must be a number"),
        (("time_periods",), 0, "'time_periods' must be at least 1"),
        (("thermal_generators",), {}, "no unit that can generate"),
        (("thermal_generators",), [1], "an object for each unit"),
        ((*COAL, "ramp_up_limit"), MISSING, "unit 'coal': key 'ramp_up_limit' is missing"),
        ((*COAL, "ramp_up_limit"), None, "unit 'coal': key 'ramp_up_limit' must be a number"),
        ((*COAL, "power_output_maximum"), 30, "'power_output_maximum' must be at least 40"),
        ((*COAL, "time_up_minimum"), 1.5, "'time_up_minimum' must be a whole number"),
        ((*COAL, "unit_on_t0"), "yes", "'unit_on_t0' must be 0 or 1"),
        ((*COAL, "power_output_t0"), 0, "'power_output_t0' must be from 40 to 100"),
        ((*COAL, "startup"), [], "'startup' must be a list of at least one"),
        ((*COAL, "startup", 0, "lag"), MISSING, "unit 'coal': startup item 1: key 'lag' is missing"),
        ((*COAL, "piecewise_production", 1, "cost"), 900, "not convex at 60 MW"),
        ((*COAL, "piecewise_production", 1, "mw"), 120, "order of rising mw"),
        ((*COAL, "piecewise_production", 2, "mw"), 90, "must run from the unit's 40 to its 100 MW"),
        (("thermal_generators", "gas", "startup", 1, "cost"), 1, "unit 'gas': key 'startup' gets cheaper"),
        (("renewable_generators", "wind", "power_output_minimum", 1), 9, "renewable 'wind': key 'power_output_min"),
    ],
)
def test_a_malformed_file_names_the_unit_and_the_key(write, path, value, message):
    with pytest.raises(InputError, match=f"grid.json: .*{re.escape(message)}"):
        read_system(write(path, value))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is not JSON at line 1"),
        (b"[]", "where an object is expected"),
        (b"\x1f\x8b\x08\xe9", "is not text"),
        (b"[" * 100_000, "nested too deeply"),
        (json.dumps(small_system()).replace('"gas"', '"coal"').encode(), "'coal' stands 2 times"),
        (json.dumps(small_system()).replace("reserves", "reserve").encode(), "Did you mean 'reserves'"),
        (json.dumps(small_system()).replace("ramp_up_limit", "rampup_limit").encode(), "Is 'rampup_limit' meant"),
    ],
    ids=range(7),
)
def test_a_file_of_another_kind_or_with_a_slip_is_explained(tmp_path, content, message):
    (tmp_path / "grid.json").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_system(tmp_path / "grid.json")


@pytest.mark.parametrize("day", ["07-06", "01-27"])
def test_the_first_hours_of_a_published_system_are_served_in_full(data, day):
    system = read_system(data / "unit-commitment" / f"rts-2020-{day}.json")
    assert (len(system.units), system.hours) == (73, 48)
    plan = commit(system, system.demand_mw[:4], gap=0.05)
    assert plan.output_mw.sum(axis=0) + plan.renewable_mw == pytest.approx(system.demand_mw[:4])
    assert plan.shortfall_cost == 0


def test_dispatch_prints_the_plan_as_json(write):
    """In a new process, where anything that the solver printed would spoil the JSON."""
    plan = json.loads(in_a_new_process("dispatch", write(), "--json").stdout)
    assert plan["total_cost"] == pytest.approx(COST_BY_HAND)
    assert plan["gap"] <= 1e-5
    assert plan["units"]["coal"]["output_mw"] == [50, 80, 60]
    assert plan["units"]["gas"] == {"on": [0, 1, 0], "output_mw": [0, 25, 0]}


def test_dispatch_without_a_file_solves_the_ten_units(cli):
    assert "563,937.69" in cli("dispatch").stdout


@pytest.mark.parametrize(("encoding", "row"), [("utf-8", "· ▄ ·"), ("ascii", ". 4 .")])
def test_dispatch_draws_the_hours_and_tells_of_shortfalls(write, monkeypatch, encoding, row):
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    shown = in_a_new_process("dispatch", write(("reserves", 1), 40)).stdout
    assert re.search(rf"gas +{re.escape(row)} +25\n", shown)
    assert "Reserve is short by up to 15 MW, in hour 2." in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.json"], "absent.json: cannot be read"),
        (["--copies", 0], "--copies"),
        (["--time-limit", 0], "time limit must be above 0"),
        (["--gap", 5], "For 0.5%, give 0.005"),
    ],
)
def test_dispatch_refuses_bad_input(cli, arguments, message):
    assert message in cli("dispatch", *arguments, expect=2).stderr
