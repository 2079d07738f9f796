"""Ways in which real chargers are reported to differ, for a simulated one to take on."""

from enum import StrEnum

from plugbid.errors import InputError
from plugbid.wording import did_you_mean


class Oddity(StrEnum):
    ODD_ADDRESS = "odd-address"
    NO_PASSWORD = "no-password"
    NO_SUBPROTOCOL = "no-subprotocol"
    NO_PONG = "no-pong"
    LONG_SERIAL = "long-serial"
    ODD_SAMPLES = "odd-samples"
    REBOOTS = "reboots"
    SECOND_BEHIND = "second-behind"
    REMOTE_START = "remote-start"
    NO_TOKEN = "no-token"
    NO_AUTHORIZATION = "no-authorization"
    IGNORES_PROFILES = "ignores-profiles"
    NO_PROFILES = "no-profiles"
    RELATIVE_ONLY = "relative-only"
    NO_ZERO = "no-zero"
    FALSE_ROTATION = "false-rotation"
    DC = "dc"
    ABSENT = "absent"
    FAULTS = "faults"
    REPEATS_START = "repeats-start"
    BODY_REGISTER = "body-register"
    PHASE_REGISTERS = "phase-registers"
    HOUR_BEHIND = "hour-behind"
    UNDERRATED = "underrated"

    def exists_in(self, version: str) -> bool:
        only_16 = (Oddity.NO_SUBPROTOCOL, Oddity.FALSE_ROTATION)
        only_201 = (Oddity.NO_TOKEN, Oddity.NO_AUTHORIZATION, Oddity.DC)
        return self not in (only_201 if version == "1.6" else only_16)


NEEDS_OWN_TAG = frozenset({Oddity.REMOTE_START, Oddity.NO_TOKEN, Oddity.NO_AUTHORIZATION})
UNSTEERABLE = frozenset({Oddity.IGNORES_PROFILES, Oddity.NO_PROFILES, Oddity.NO_ZERO, Oddity.UNDERRATED})
"""With these a charger may pass its share of the limit until the gateway has stopped it."""


def oddities_named(text: str) -> list[Oddity]:
    """From names with commas between them. A pilot waits for every bill, so it has no charger that is `absent`."""
    if text == "all":
        return [each for each in Oddity if each != Oddity.ABSENT]
    names, known = [name.strip() for name in text.split(",")], [each.value for each in Oddity]
    for name in names:
        if name not in known:
            remedy = did_you_mean(name, known) or f"Choose from {', '.join(known)}."
            raise InputError(f"--oddities knows no {name!r}.", remedy)
    if Oddity.ABSENT in names:
        raise InputError("A car at a charger that never connects would never be billed.", "Leave out absent.")
    return [*map(Oddity, names)]
