"""What a header says: a name, a unit and a time zone."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

from plugbid.wording import inert


@dataclass(frozen=True)
class ColumnUnit:
    """The unit in which a column is written.

    `scale` converts to the quantity's base: Wh, W, currency per kWh, a fraction, seconds, km or Wh per km.
    """

    quantity: str
    scale: float
    name: str

    @property
    def phrase(self) -> str:
        return self.name if self.name.startswith("per ") else f"in {self.name}"

    def serving(self, quantities: Collection[str]) -> "ColumnUnit | None":
        """This unit as one of those quantities. Beside a price, MWh means per MWh."""
        if self.quantity in quantities:
            return self
        if self.quantity == "energy" and "price" in quantities:
            return ColumnUnit("price", 1000 / self.scale, f"per {self.name}")
        return None


_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_ENERGY = {f"{prefix}wh".lower(): ColumnUnit("energy", scale, f"{prefix}Wh") for prefix, scale in _PREFIXES.items()}
_POWER = {f"{prefix}w".lower(): ColumnUnit("power", scale, f"{prefix}W") for prefix, scale in _PREFIXES.items()}
_UNITS = {
    **_ENERGY,
    **_POWER,
    **dict.fromkeys(("watt", "watts"), _POWER["w"]),
    "kwp": _POWER["kw"],
    **dict.fromkeys(("percent", "pct", "percentage", "prozent"), ColumnUnit("fraction", 0.01, "%")),
    "fraction": ColumnUnit("fraction", 1, "fraction"),
    **dict.fromkeys(("s", "sec", "secs", "seconds", "sekunden"), ColumnUnit("duration", 1, "s")),
    **dict.fromkeys(("min", "mins", "minutes", "minuten", "minutos"), ColumnUnit("duration", 60, "min")),
    **dict.fromkeys(
        ("h", "hr", "hrs", "hours", "std", "stunden", "heures", "horas"), ColumnUnit("duration", 3600, "h")
    ),
    "km": ColumnUnit("distance", 1, "km"),
    **dict.fromkeys(("mi", "miles"), ColumnUnit("distance", 1.609344, "mi")),
}
DOLLAR = "$"
"""The currency of prices that show only the sign, which is the US dollar unless something else says otherwise."""
SHARED_SIGNS = {DOLLAR: ("USD", "AUD", "CAD", "NZD", "SGD"), "kr": ("NOK", "SEK", "DKK", "ISK"), "¥": ("CNY", "JPY")}
"""Signs that stand for any of several currencies."""
_ISO_CODES = (
    "EUR USD GBP CHF NOK SEK DKK ISK PLN CZK HUF RON BGN RSD UAH CNY JPY KRW INR SGD AUD NZD CAD MXN BRL CLP ZAR ILS"
    " TRY MKD HKD TWD THB MYR IDR AED PHP COP ARS UYU VND NGN KES EGP SAR QAR PKR RUB KZT BAM MDL"
)
_CURRENCIES: dict[str, str | None] = {
    **{code.lower(): code for code in _ISO_CODES.split()},
    **{"euro": "EUR", "euros": "EUR", "rmb": "CNY", "yuan": "CNY", "dollar": DOLLAR, "dollars": DOLLAR},
    **{"kr": "kr", "yen": "¥", "currency": None},
}
_LOCAL_SIGNS = {
    **{"US$": "USD", "A$": "AUD", "AU$": "AUD", "C$": "CAD", "CA$": "CAD", "NZ$": "NZD", "S$": "SGD", "HK$": "HKD"},
    **{"NT$": "TWD", "R$": "BRL", "zł": "PLN", "Kč": "CZK", "Ft": "HUF", "lei": "RON", "лв": "BGN", "₴": "UAH"},
    **{"₺": "TRY", "₹": "INR", "₩": "KRW", "₪": "ILS", "฿": "THB", "元": "CNY", "円": "JPY"},
}
_LOCAL_SIGN = re.compile(rf"(?<![A-Za-z])(?!Ft\.? [A-Z])(?:{'|'.join(map(re.escape, _LOCAL_SIGNS))})(?![A-Za-z])")
_SUBUNITS = {
    **{"eurocent": "EUR", "eurocents": "EUR", "p": "GBP", "pence": "GBP", "rp": "CHF", "rappen": "CHF"},
    **{"ore": "kr", "oere": "kr"},
}
_HUNDREDTHS = {"c", "ct", "cts", "cent", "cents", "eurocent", "eurocents", "p", "pence", "ore", "oere", "rp", "rappen"}
_SYMBOLS = str.maketrans(
    {"€": " eur ", "$": " dollar ", "£": " gbp ", "¥": " yen ", "¢": " ct ", "%": " percent ", "/": " per "}
    | {"ø": "o", "ß": "ss", "æ": "ae", "ł": "l", "#": " number "}
)
_ZONES = {
    **dict.fromkeys(("utc", "gmt"), "UTC"),
    **dict.fromkeys(("cet", "cest", "mez", "mesz"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eest"), "Europe/Athens"),
    **dict.fromkeys(("pst", "pdt"), "America/Los_Angeles"),
    **dict.fromkeys(("edt", "ept"), "America/New_York"),
    **dict.fromkeys(("mst", "mdt"), "America/Denver"),
    "cdt": "America/Chicago",
    "bst": "Europe/London",
}
_ZONES_IN_CAPITALS = {"EST": "America/New_York", "WET": "Europe/Lisbon", "WEST": "Europe/Lisbon"}
"""These are words too, so they count only in capitals and at the end."""
_ZONE_NAME = re.compile(
    r"(?P<name>(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific)(?:/[A-Za-z_-]+)+)"
    r"|(?:UTC|GMT) ?(?P<hours>[+-]\d\d?)(?::?00)?(?![:\d])",
    re.IGNORECASE,
)
_FILLERS = {"per", "in", "of", "the", "de", "du", "d", "la", "di", "del", "der", "des", "local"}


@dataclass(frozen=True)
class Header:
    """What a column's header says.

    `names` are in lower case with no spaces: first with any words in brackets, then without.
    """

    text: str
    names: tuple[str, ...]
    names_without_unit: tuple[str, ...]
    unit: ColumnUnit | None
    zone: str | None
    is_money: bool
    currency: str | None

    def keys(self, quantities: Collection[str]) -> tuple[str, ...]:
        """The names that a field of those quantities sees. To a field in percent, `soc_min` has no minutes in it."""
        return self.names_without_unit if self.unit and self.unit.serving(quantities) else self.names


@lru_cache(maxsize=8192)
def header_of(text: str) -> Header:
    text = inert(" ".join(unicodedata.normalize("NFKC", text).split()))
    plain = _ZONE_NAME.sub(" ", text)
    forms = [words_of(plain), words_of(re.sub(r"\(.*?\)|\[.*?\]", " ", plain))]
    unit, unit_words = _unit_among(forms[0])
    if unit and unit.quantity in ("energy", "power") and re.search("[万萬] ?k", text):  # ten thousand
        unit = ColumnUnit(unit.quantity, unit.scale * 1e4, f"10 M{unit.name[1:]}")
    names = tuple(_key(words, ()) or "".join(words) for words in forms)
    without_unit = tuple(_key(words, unit_words) for words in forms)
    is_money = not _CURRENCIES.keys().isdisjoint(forms[0])
    return Header(
        text, names, without_unit, unit, _zone_in(text, forms[0]), is_money, _currency_in(forms[0], unit_words)
    )


def unit_named(text: str) -> ColumnUnit | None:
    """The unit that a text names, if it names nothing else."""
    header = header_of(text)
    return None if header.names_without_unit[0] else header.unit


def currency_code(text: str) -> str | None:
    """The ISO code that a text such as `eur`, `€` or `DKK/MWh` names."""
    found = header_of(text).currency
    return "USD" if found == DOLLAR else found


def is_currency(text: str) -> bool:
    return all(word in _CURRENCIES for word in words_of(text))


@lru_cache(maxsize=8192)
def squashed(text: str) -> str:
    """A text without its case, accents, spacing and punctuation."""
    return "".join(words_of(text))


def words_of(text: str) -> list[str]:
    """In lower case and without accents, with a unit or a sign as a word of its own."""
    text = _LOCAL_SIGN.sub(lambda sign: f" {_LOCAL_SIGNS[sign[0]]} ", text)
    text = re.sub(r"(?i)(?:(k)ilo|(m)ega)?[ _-]?watt[ _-]?hours?", r" \1\2wh ", text)
    text = re.sub(r"(?i)(?<=[km]wh)rs?\b|(?<=\b[km]) (?=w ?h?\b)", "", text)  # MWHr, K Wh
    text = re.sub(r"(?i)([kmg]wh)|(?<![a-z])(kwp?)(?![a-z])", r" \g<0> ", text)
    text = re.sub(
        r"(?<=[a-z]{2})(?=(?:Wh?|[kK][Ww]|MW|Percent|Pct|Seconds|Minutes|Hours|Km|EUR|Eur|DKK|NOK|SEK|GBP|CHF|USD)\b)",
        " ",
        text,
    )
    text = unicodedata.normalize("NFKD", text.lower().translate(_SYMBOLS))
    text = re.sub(r"\b(utc|gmt)|(utc|gmt)\b", r" \g<0> ", re.sub(r"[\u0300-\u036f]", "", text).replace("_", " "))
    return re.findall(r"[^\W_]+", re.sub(r"\b([kmg]?w) h\b", r"\1h", text))


def _key(words: list[str], without: Collection[str]) -> str:
    dropped = (without, _FILLERS, _CURRENCIES, _ZONES)
    return "".join(word for word in words if not any(word in group for group in dropped))


def _unit_among(words: list[str]) -> tuple[ColumnUnit | None, set[str]]:
    """The unit, and the words that spell it."""
    if energy := next((word for word in reversed(words) if word in _ENERGY), None):
        unit, at = _ENERGY[energy], words.index(energy)
        before, after = words[:at], "".join(words[at + 1 :])
        if distance := re.fullmatch(r"(?:per)?(100)?(km|mi|mile)", after):
            km = (100 if distance[1] else 1) * (1 if distance[2] == "km" else _UNITS["mi"].scale)
            return ColumnUnit("consumption", unit.scale / km, f"{unit.name}/{distance[1] or ''}{distance[2]}"), {
                *words[at:]
            }
        if cents := _HUNDREDTHS.intersection([word for word in before if word not in {"per", *_CURRENCIES}][-1:]):
            return ColumnUnit("price", 10 / unit.scale, f"cents per {unit.name}"), {energy, *cents}
        if before[-1:] == ["per"] or _CURRENCIES.keys() & words:
            return unit.serving({"price"}), {energy}
        return unit, {energy}
    found = [word for word in words if word in _UNITS and (len(word) > 3 or word in ("kw", "mw", "pct"))]
    word = words[-1] if words and words[-1] in _UNITS else found[-1] if found else None
    return (_UNITS[word], {word}) if word else (None, set())


def _currency_in(words: list[str], unit_words: set[str]) -> str | None:
    found = [*map(_CURRENCIES.get, words), *map(_SUBUNITS.get, unit_words)]
    return max(filter(None, found), key=lambda code: code not in SHARED_SIGNS, default=None)


def _zone_in(text: str, words: list[str]) -> str | None:
    if named := _ZONE_NAME.search(text):
        # The Etc zones count their hours westward.
        return named["name"].title() if named["name"] else f"Etc/GMT{-int(named['hours']):+}"
    if capitals := re.search(r"(?:^|[ _(\[])(EST|WES?T)[)\]]?$", text):
        return _ZONES_IN_CAPITALS[capitals[1]]
    return next((_ZONES[word] for word in words if word in _ZONES), None)
