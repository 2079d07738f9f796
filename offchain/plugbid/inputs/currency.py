"""The currency of a run against that of its prices. Nothing is converted without a rate."""

from dataclasses import dataclass

from plugbid.errors import InputError
from plugbid.inputs.columns.headers import DOLLAR, SHARED_SIGNS, currency_code
from plugbid.inputs.series import TimeSeries

PAPER_CURRENCY = "CNY"
PAPER_RATE = 7.0
"""Yuan for a dollar or a euro, in the day-ahead paper's case."""


@dataclass(frozen=True)
class Exchange:
    """A run is in `currency`, and its file's prices are multiplied by `rate`. `notes` are for its report."""

    currency: str
    rate: float
    notes: list[str]


def _meant_by(currency: str) -> tuple[str, ...]:
    """The codes that a run's `kr` or `¥` may stand for. Its `$` is the US dollar."""
    return () if currency == DOLLAR else SHARED_SIGNS.get(currency.lower(), ())


def exchange(
    prices: TimeSeries | None,
    stated: str | None,
    default: str,
    *,
    rate: float | None = None,
    rate_flag: str | None = None,
    paper_rate: bool = False,
) -> Exchange:
    """The run's currency: the one that the user `stated`, else that of the prices, else the market's `default`.

    Prices in another currency are refused, unless the user gave a `rate` (by `rate_flag`, where the market has one).
    With `paper_rate`, a run in the paper's yuan takes dollars, euros and prices of no stated currency at the paper's 7.
    """
    theirs = prices.currency if prices else None
    currency = stated or theirs or default
    if prices is None or rate is not None:
        return Exchange(currency, 1.0 if rate is None else rate, [])
    ours, name = currency_code(currency) or currency.upper(), prices.reading.name
    if paper_rate and ours == PAPER_CURRENCY and theirs in ("USD", "EUR", None):
        taken = theirs or "dollars or euros, as it names no currency"
        note = f"{name}: Prices in {taken} were multiplied by {PAPER_RATE:g} to give {currency}, as in the paper."
        return Exchange(currency, PAPER_RATE, [note])
    if theirs is None:
        return Exchange(currency, 1.0, [f"{name}: It names no currency, and was taken to be in {currency}."])
    if theirs == ours or ours in SHARED_SIGNS.get(prices.reading.currency or "", ()) or theirs in _meant_by(currency):
        return Exchange(currency, 1.0, [])
    convert = f"give {rate_flag} with the {currency} that one {theirs} buys" if rate_flag else "convert the prices"
    raise InputError(
        f"The prices are in {theirs}, and the run is in {currency}.",
        f'Write currency = "{theirs}" in the scenario, or {convert}.',
        file=prices.reading.path,
    )
