"""Who is calling."""

import base64

from starlette.requests import HTTPConnection

from plugbid.gateway.service import Gateway
from plugbid.gateway.station import Station

CHALLENGE = {"WWW-Authenticate": 'Basic realm="plugbid"'}
UNKNOWN = "The charger is unknown, or its password is wrong."


def gateway_of(connection: HTTPConnection) -> Gateway:
    gateway: Gateway = connection.app.state.gateway
    return gateway


def credentials_of(connection: HTTPConnection) -> tuple[bytes, bytes]:
    """The user and the password of HTTP Basic authentication. Both are empty if there is none."""
    scheme, _, credentials = connection.headers.get("authorization", "").partition(" ")
    try:
        user, _, password = base64.b64decode(credentials, validate=True).partition(b":")
    except ValueError:
        return b"", b""
    return (user, password) if scheme.lower() == "basic" else (b"", b"")


def station_of(connection: HTTPConnection, charger: str, protocol: str) -> Station | None:
    """By HTTP Basic authentication with the charger's id as the user, which is OCPP's security profile 1."""
    user, password = credentials_of(connection)
    station = gateway_of(connection).stations.get(charger)
    if station and user == charger.encode() and station.config.protocol == protocol:
        return station if station.config.has_password(password) else None
    return None
