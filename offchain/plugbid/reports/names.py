"""What people read in place of the keys that flags and files use, some of which are the papers' terms."""

import re

WAYS_OF_CHARGING = {
    "disordered": "charging on arrival",
    "off-peak": "charging off-peak",
    "orderly": "charging in the cheapest hours",
}
_LABELS = {
    "market": "With the market",
    "disordered": "On arrival",
    "off-peak": "Off-peak",
    "orderly": "In the cheapest hours",
}


def label_of(key: str) -> str:
    """A way of charging or a party, as it heads a row or names a series: `Homes (type 1)` becomes `Homes`."""
    return _LABELS.get(key) or re.sub(r" \(type \d\)$", "", key).capitalize()
