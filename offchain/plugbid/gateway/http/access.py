"""Who is calling."""

import base64

from starlette.requests import HTTPConnection

from plugbid.gateway.journal import Notice
from plugbid.gateway.service import Gateway
from plugbid.gateway.station import Station
from plugbid.live.log import log

CHALLENGE = {"WWW-Authenticate": 'Basic realm="plugbid"'}
UNKNOWN = "The charger is unknown, or its password is wrong."

_STRANGERS = 100


def gateway_of(connection: HTTPConnection) -> Gateway:
    gateway: Gateway = connection.app.state.gateway
    return gateway


def station_of(connection: HTTPConnection, charger: str, protocol: str) -> Station | None:
    """By HTTP Basic authentication with the charger's id as the user, which is OCPP's security profile 1.

    The operator is told why a charger is refused. The caller is not.
    """
    gateway, (user, password) = gateway_of(connection), credentials_of(connection)
    if (station := gateway.stations.get(charger)) is None:
        _note_stranger(gateway, charger)
        return None
    if station.config.protocol != protocol:
        why = f'it came over {protocol.upper()}. Set its `protocol = "{protocol}"`.'
    elif station.config.without_password or (user == charger and station.config.has_password(password)):
        station.attention.withdraw("connection")
        return station
    elif not password:
        why = "it gave no password. Set one in the charger, or if it can hold none, see `without_password`."
    elif user != charger:
        why = "its user name is not its id. Make them the same in the charger."
    else:
        why = "its password is wrong. Give the charger the one in its entry."
    station.attention.tell("connection", f"was refused, because {why}")
    return None


def credentials_of(connection: HTTPConnection) -> tuple[str, bytes]:
    """The user name and the password, which are empty if there are none."""
    scheme, _, credentials = connection.headers.get("authorization", "").partition(" ")
    try:
        user, _, password = base64.b64decode(credentials if scheme.lower() == "basic" else "").partition(b":")
    except ValueError:
        return "", b""
    return user.decode(errors="replace"), password


def _note_stranger(gateway: Gateway, charger: str) -> None:
    """Anyone can make up names, so only the first few are told of."""
    name, strangers = ascii(charger[:48]), gateway.shared.strangers
    if name not in strangers and len(strangers) < _STRANGERS:
        strangers.add(name)
        is_listed = any(each.id == charger for each in gateway.config.chargers)
        why = "its entry has `installed = false`. Remove that" if is_listed else "no entry has that id. Add one for it"
        log.warning("%s", words := f"The charger {name} was refused, because {why}.")
        gateway.store.journal.add_notice(Notice("", "stranger", gateway.clock(), words))
