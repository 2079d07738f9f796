"""Energy that a register shows and no bill has, with the reason.

For each connector, what is billed and what is recorded here add up to what its register has risen by.
"""

import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from plugbid.errors import InputError
from plugbid.gateway.journal import Journal, UnbilledEnergy
from plugbid.gateway.metering import RegisterReading, energy_by_slot, metered
from plugbid.gateway.store import BILLED, Stay, Store
from plugbid.live.log import log

NO_STAY = "it was drawn outside any stay"
NO_MANDATE = "the car charged plainly, with no mandate"
NOT_ALLOWED = "the charger let a refused car draw"
JUMP = "the register rose faster than the charger could deliver"
TOO_MUCH = "a bill holds only 14 days, and only so much in a slot"
LATE = "its readings came after the bill"


def account_for(store: Store, charger: str, connector: int, since: int) -> None:
    """Work out anew what is unbilled on a connector, from the last stay that began before `since`."""
    with store.writing():
        stays = store.stays_on(charger, connector, since)
        first = stays[0].arrival if stays and stays[0].arrival < since else 0
        found: Counter[tuple[int, int, str]] = Counter()
        for stay, at, reason, wh in _unbilled(store, charger, connector, stays, is_first=not first):
            found[stay, at, reason] += max(wh, 0)
        entries = [UnbilledEnergy(charger, connector, *key, wh) for key, wh in found.items() if wh]
        for new in store.journal.replace_unbilled(charger, connector, first, [each.id for each in stays], entries):
            words = "%s/%d: %.3f kWh%s is not billed, because %s."
            log.warning(words, charger, connector, new.wh / 1000, f" of stay {new.stay}" * bool(new.stay), new.reason)


def audit_sentences(path: Path) -> list[str]:
    """What the audit says of the store at `path`, which it only reads."""
    if not path.exists():
        raise InputError(
            "There is no such file.", "Check `store`. The gateway writes it when it first runs.", file=path
        )
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as sql:
            if sql.execute("SELECT value FROM meta WHERE key = 'format_version'").fetchone() == (1,):
                return ["The gateway's store is of version 1, which kept no record of unbilled energy."]
            entries = Journal(sql).unbilled_energy()
    except sqlite3.Error as error:
        raise InputError(f"This cannot be read as a gateway's store: {error}.", "Check `store`.", file=path) from None
    by_reason: Counter[str] = Counter()
    for entry in entries:
        by_reason[entry.reason] += entry.wh
    if not by_reason:
        return ["The gateway has recorded no unbilled energy. That is its own word, since the chain holds only bills."]
    total = f"{by_reason.total() / 1000:,.3f} kWh"
    return [
        f"The gateway has recorded {total} of unbilled energy. That is its own word, since the chain holds only bills.",
        *(f"{wh / 1000:,.3f} kWh was not billed, because {reason}." for reason, wh in by_reason.most_common()),
    ]


def _unbilled(
    store: Store, charger: str, connector: int, stays: Sequence[Stay], is_first: bool
) -> Iterator[tuple[int, int, str, int]]:
    """Each part's stay, time, reason and Wh. Energy between two stays is filed at the end of the first."""
    idle = store.outermost_idle_readings(charger, connector) if connector else []  # 0 is the main meter
    before, at = idle[:1] if is_first else [], idle[0].at if idle else 0
    for stay in stays:
        readings = store.readings(stay)
        if readings and connector:
            yield 0, min(at, stay.arrival), NO_STAY, _risen_wh(before, readings[0])
            before, at = readings[-3:], stay.departure or stay.arrival
        if stay.departure is not None or store.bill_of(stay)[0]:
            for reason, wh in _of_stay(store, stay, readings):
                yield stay.id, stay.departure or stay.billed_until, reason, wh
    if idle and all(stay.departure is not None for stay in stays):
        yield 0, at, NO_STAY, _risen_wh(before, idle[-1])


def _of_stay(store: Store, stay: Stay, readings: list[RegisterReading]) -> Iterator[tuple[str, int]]:
    shown, (outcome, billed_wh) = metered(readings, stay.rating_w), store.bill_of(stay)
    yield JUMP, shown.jumped_wh
    if stay.owner is None:
        yield NO_MANDATE if stay.is_allowed else NOT_ALLOWED, shown.drawn_wh
    elif outcome not in (None, BILLED):
        yield outcome, shown.drawn_wh
    else:
        billable_wh = int(energy_by_slot(readings, stay.rating_w, stay.arrival, stay.billed_until).sum())
        yield TOO_MUCH, shown.drawn_wh - billable_wh
        yield LATE, 0 if billed_wh is None else billable_wh - billed_wh


def _risen_wh(before: list[RegisterReading], after: RegisterReading) -> int:
    """What the register rose by from the last reading `before`. The earlier ones show if that one is a glitch."""
    if not before or after.at < before[-1].at:
        return 0
    without, including = metered(before, 0), metered([*before, after], 0)
    return including.drawn_wh + including.jumped_wh - without.drawn_wh - without.jumped_wh
