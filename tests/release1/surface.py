"""Reading the public surface from the outside, in the form of surface.json."""

import inspect
import json
import tomllib
from contextlib import chdir

import typer

from plugbid import api
from plugbid.cli.main import app
from tests.release1.support import rows_of

_READING = {"columns": {"price": "cost"}, "date_format": "dmy", "unit": "price=EUR/MWh", "node": "A"}
_EVERY_MARKET = {"date": "2020-01-13", "timezone": "UTC", "seed": 1}
_HINTED = {"prices": "hinted-prices.csv", **_READING}

PLANS = {
    "day-ahead": [
        ("scenario.toml", {}),
        (
            "every-key.toml",
            _EVERY_MARKET
            | {"sessions": "two-sessions.csv", "fold": True, "base_load": "base-load.csv", "grid": "units.json"}
            | {"cost_factor": 7, "fallback": "orderly", "solver": "exact", "time_limit": 60},
        ),
        ("other-keys.toml", {"vehicles": 1, **_HINTED}),
    ],
    "vpp": [
        ("scenario.toml", {}),
        (
            "every-key.toml",
            _HINTED
            | {"date": "2020-01-13", "renewables": "renewables.csv", "procurement": "gradient", "look_ahead": 2},
        ),
        ("other-keys.toml", _EVERY_MARKET | {"users": 5, "meters": "meters.csv"}),
    ],
    "community": [
        ("scenario.toml", {}),
        ("every-key.toml", {"export_price": 0.05, "guarantee": False, "solver": "fast", "time_limit": 60}),
        ("other-keys.toml", _EVERY_MARKET | _HINTED | {"users": 4, "meters": "meters.csv"}),
        (None, {"users": 4, "all_scenarios": True}),
    ],
}
"""Scenarios and flags, to be planned in each market's example folder. Between them they use every key and flag."""
METERED_REPLAY = {"vehicles": 1, "grid": "units.json", "meters": "meters.csv"}
"""The day-ahead market takes `meters` only in a replay."""

_KEYED_BY_DATA = {"seconds", "refused", "failed", "area_kwh", "profit_by_look_ahead"}


def commands():
    def walk(name, command):
        yield name, dict(_parameters(command))
        for child, below in getattr(command, "commands", {}).items():
            yield from walk(f"{name} {child}", below)

    return dict(walk("plugbid", typer.main.get_command(app)))


def _parameters(command):
    position = 0
    for parameter in command.params:
        kind = "switch" if getattr(parameter, "is_flag", False) else parameter.type_descriptor.annotation.__name__
        facts = {"kind": kind, "required": parameter.required}
        if not parameter.required:
            facts["default"] = json.loads(json.dumps(parameter.default, default=str))
        if parameter.envvar:
            facts["env"] = parameter.envvar
        if parameter.param_type_name == "argument":
            position += 1
            yield f"argument {position}", facts
        else:
            yield from ((flag, facts) for flag in [*parameter.opts, *parameter.secondary_opts])


def routes(openapi):
    def resolved(schema):
        """Through references, lists and `X or null`, to the schema that has the fields."""
        if "$ref" in schema:
            return resolved(openapi["components"]["schemas"][schema["$ref"].rpartition("/")[2]])
        inner = schema.get("items") or next((each for each in schema.get("anyOf", []) if "$ref" in each), None)
        return resolved(inner) if inner else schema

    def sent(schema):
        schema = resolved(schema)
        return {
            name: {"required": name in schema.get("required", [])} | ({"fields": inner} if (inner := sent(of)) else {})
            for name, of in schema.get("properties", {}).items()
        }

    def answered(schema):
        for name, of in resolved(schema).get("properties", {}).items():
            yield name
            yield from (f"{name}.{inner}" for inner in answered(of))

    def json_schema(message):
        return message.get("content", {}).get("application/json", {}).get("schema", {})

    def parameter(described):
        default = {key: value for key, value in described["schema"].items() if key == "default"}
        return {"in": described["in"], "required": described["required"], **default}

    return {
        f"{method.upper()} {path}": {
            "parameters": {each["name"]: parameter(each) for each in operation.get("parameters", [])},
            "body": sent(json_schema(operation.get("requestBody", {}))),
            "responses": {code: list(answered(json_schema(each))) for code, each in operation["responses"].items()},
        }
        for path, operations in openapi["paths"].items()
        for method, operation in operations.items()
    }


def python_api():
    functions = {name: _signature(getattr(api, name)) for name in ("plan", "replay", "audit", "example")}
    outcome, error = api.plan("vpp", users=1), api.InputError("cause")
    documented = ("market", "participants", "verdict", "notes", "gains", "summary", "tables")
    attributes = {
        "Outcome": [name for name in documented if hasattr(outcome, name)],
        "InputError": [name for name in ("cause", "remedy") if hasattr(error, name)],
        "Progress": [name for name in ("seconds",) if hasattr(api.Progress(print), name)],
    }
    return {
        "names": [name for name in api.__all__ if hasattr(api, name)],
        "functions": functions,
        "attributes": attributes,
        "input_error_is_plugbid_error": isinstance(error, api.PlugbidError),
    }


def _signature(function):
    described = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_KEYWORD:
            described["**"] = {"required": False}
            continue
        required = parameter.default is parameter.empty
        described[parameter.name] = {"required": required} | ({} if required else {"default": parameter.default})
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            described[parameter.name]["position"] = position
    return described


def planning(market, examples, plans=PLANS):
    """Run the market's plans. A flag or key counts as accepted because a run that gives it succeeds."""
    flags, keys, folders = set(), set(), []
    with chdir(examples / market):
        for number, (scenario, given) in enumerate(plans[market]):
            folders.append(examples / market / f"plan-{number}")
            assert api.plan(market, scenario, out=folders[-1], **given).participants
            flags |= given.keys()
            if scenario:
                keys |= set(keys_of(examples / market / scenario))
        if market == "day-ahead":
            assert api.replay(market, out="metered", **METERED_REPLAY).participants
            flags |= METERED_REPLAY.keys()
    return {"flags": sorted(flags), "scenario_keys": sorted(keys), "files": files(*folders)}


def keys_of(toml_file):
    return sorted(set(_dotted(tomllib.loads(toml_file.read_text()))))


def files(*folders):
    """The columns of each CSV file and the keys of summary.json, over all these folders."""
    found = {}
    for path in sorted(path for folder in folders for path in folder.glob("[!.]*.*")):
        names = found.setdefault(path.name, set())
        if path.suffix == ".csv":
            names |= set(next(iter(rows_of(path)), ()))
        elif path.name == "summary.json":
            names |= set(_dotted(json.loads(path.read_text())))
    return {name: sorted(names) for name, names in found.items()}


def _dotted(table):
    for key, value in table.items():
        yield key
        for inner in value if isinstance(value, list) else [value]:
            if isinstance(inner, dict) and key not in _KEYED_BY_DATA:
                yield from (f"{key}.{name}" for name in _dotted(inner))


def losses(recorded, now, where=""):
    """Each way in which `now` breaks a user of what was recorded: something gone, changed or newly required."""
    if isinstance(recorded, dict) and isinstance(now, dict):
        for key in recorded:
            if key not in now:
                yield f"{where}/{key} is gone"
            elif not (key == "required" and now[key] is False):
                yield from losses(recorded[key], now[key], f"{where}/{key}")
        for key in now:
            if key not in recorded and isinstance(now[key], dict) and now[key].get("required") is True:
                yield f"{where}/{key} is new and required"
    elif isinstance(recorded, list) and isinstance(now, list):
        yield from (f"{where}/{name} is gone" for name in recorded if name not in now)
    elif recorded != now:
        yield f"{where} was {recorded!r}, and is {now!r}"
